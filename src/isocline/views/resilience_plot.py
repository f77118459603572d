"""Basins with their smallest fatal shocks; along a parameter, stacked basins and each measure."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from isocline.analysis.common import wording
from isocline.analysis.common.result import Along
from isocline.analysis.common.starts import shares_of
from isocline.analysis.resilience.results import Resilience, Resilient, Slice, persists
from isocline.views import style
from isocline.views.basin_plot import draw_basins
from isocline.views.style import FAINT, INK, LINES, UNDECIDED, Legend

_MOST_STACKED, _SHEAR, _DEPTH = 9, 0.45, 0.88
_KINDS = (("a species is lost", "#F1F1F1"), ("all persist", "#7FA8DC"), ("undecided or unbounded", UNDECIDED))
_MEASURES: dict[str, Callable[[Resilient], float | None]] = {
    "return time": lambda a: a.return_time,
    "amplification": lambda a: a.amplification,
    "fatal shock, %": lambda a: a.proportional_shock.size * 100 if a.proportional_shock else None,
}


def draw_resilience(result: Resilience, ax: Axes, legend: Legend) -> None:
    if result.along:
        _stack(result, result.along, ax, legend)
        return
    draw_basins(result._basins, ax, legend)
    names = list(result.box)[:2]
    for shock in (a.shock for a in result.attractors if a.shock and a.shock.size):
        start, end = ([*(shock.at[name] + k * shock.change[name] for name in names), 0.5][:2] for k in (0, 1))
        if len(names) == 1:  # above the line for a rise and below it for a fall, so that two never overlap
            start[1] = end[1] = 0.5 + 0.25 * np.sign(shock.change[names[0]])
        ax.annotate(
            "",
            (end[0], end[1]),
            (start[0], start[1]),
            arrowprops={"arrowstyle": "-|>", "color": LINES[1], "lw": 1.8, "shrinkA": 0, "shrinkB": 0},
            zorder=8,
        )
        legend.line(ax, "smallest fatal shock", [], [], color=LINES[1], linewidth=1.8)


def _colours(part: Slice, legend: Legend) -> np.ndarray:
    kinds = [1 if persists(a) else 0 if a.extinct else 2 for a in part.attractors]
    for kind in sorted(set(kinds), reverse=True):
        legend.add(_KINDS[kind][0], Patch(facecolor=_KINDS[kind][1], edgecolor=INK, linewidth=0.4))
    return to_rgba_array([*(_KINDS[kind][1] for kind in kinds), "white"])[part._labels]


def _stack(result: Resilience, along: Along[Slice], ax: Axes, legend: Legend) -> None:
    """Beddington, Free and Lawton's persistence domain: one plane of starts for each value, seen from the side."""
    names = list(result.box)[:2]
    shown = [
        along.slices[k] for k in np.unique(np.linspace(0, len(along.slices) - 1, _MOST_STACKED).round().astype(int))
    ]
    shear = _SHEAR * (len(names) == 2)

    def placed(x: np.ndarray, y: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        return x + shear * y, level + _DEPTH * y + 0 * x

    for level, part in enumerate(shown):
        colours = _colours(part, legend)
        if part._sample:
            across = [shares_of(result.box[name], part._sample[name]) for name in names]
            ax.scatter(*placed(across[0], across[-1], level), s=4, c=colours, linewidths=0, rasterized=True)
        elif part._axes:
            while colours.ndim > 3:
                colours = colours[len(colours) // 2]
            orders = [np.argsort(part._axes[name]) for name in names]
            edges = [
                shares_of(result.box[n], style.cell_edges(part._axes[n][o], result.box[n]))
                for n, o in zip(names, orders, strict=True)
            ]
            cells = colours[np.ix_(*orders[::-1])].reshape(-1, len(orders[0]), 4)
            x, y = np.meshgrid(edges[0], edges[1] if shear else [0, 1])
            ax.pcolormesh(*placed(x, y, level), cells, rasterized=True)
        ax.plot(*placed(np.array([0, 1, 1, 0, 0]), np.array([0, 0, 1, 1, 0]), level), color=FAINT, linewidth=0.7)
        for points in (a._points for a in part.attractors if persists(a) and a._points):
            x, y = (
                shares_of(result.box[name], points[name][:: 1 + len(points[name]) // 4500])
                for name in (names[0], names[-1])
            )
            inside, lone = (np.abs(x - 0.5) <= 0.5) & (np.abs(y - 0.5) <= 0.5), len(x) < 100
            x, y = placed(x[inside], y[inside] if shear else np.array(0.5), level)
            ax.plot(
                x,
                y,
                linestyle="",
                marker=".",
                markersize=7 if lone else 1.2,
                markeredgewidth=0,
                color=INK,
                rasterized=not lone,
            )
            legend.line(ax, "attractor", [], [], linestyle="", marker=".", color=INK)
    ax.set_yticks(range(len(shown)), [wording.number(part.value) for part in shown])
    ax.set_xticks([0, 1], map(wording.number, result.box[names[0]]))
    style.label_axes(ax, f"starting {names[0]}", along.parameter)
    ax.spines["bottom"].set_bounds(0, 1)
    ax.xaxis.set_label_coords(0.5 / (1 + shear), -0.04)
    if shear:
        low, high = map(wording.number, result.box[names[1]])
        ax.text(1.03 + shear / 2, _DEPTH / 2, f"{names[1]}, {low} to {high}", va="top", fontsize=9, parse_math=False)
    ax.set(xlim=(-0.02, 1.02 + shear), ylim=(-0.1, len(shown)))


def draw_panels(result: Resilience, figure: Figure) -> None:
    """The stack, and beside it the measures of the attractors that keep every species."""
    assert result.along
    along, legend = result.along, Legend()
    figure.set_size_inches(10, 6.4)
    grid = figure.add_gridspec(1 + len(_MEASURES), 2, width_ratios=(5, 4))
    _stack(result, along, figure.add_subplot(grid[:, 0]), legend)
    top = figure.add_subplot(grid[0, 1])
    top.plot(
        along.values,
        [100 * part.persisting for part in along.slices],
        color=LINES[0],
        marker="o",
        markersize=4,
        clip_on=False,
    )
    top.set(ylim=(0, 100), xscale="log" if along.logarithmic else "linear")
    style.label_axes(top, "", "persisting, %")
    for row, (name, measure) in enumerate(_MEASURES.items(), 1):
        ax = figure.add_subplot(grid[row, 1], sharex=top)
        for kind, marker in (("point", "o"), ("cycle", "s"), ("invariant-circle", "D"), ("chaos", "X")):
            found = [
                (p.value, measure(a)) for p in along.slices for a in p.attractors if persists(a) and a.type == kind
            ]
            if found := [pair for pair in found if pair[1] is not None]:
                legend.line(
                    ax, kind, *zip(*found, strict=True), color=LINES[0], linestyle="", marker=marker, markersize=4.5
                )
        if name == "return time" and ax.lines:  # it grows without bound toward each loss of stability
            ax.set_yscale("log")
        else:
            ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
        style.label_axes(ax, along.parameter * (row == len(_MEASURES)), name)
    legend.draw(figure)
