"""Bifurcation diagrams."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from isocline.analysis.diagrams.results import Bifurcations, Branch
from isocline.views import style
from isocline.views.style import INK, LINES, Legend

MARKS: dict[str, tuple[str, str]] = {
    "fold": ("v", LINES[1]), "transcritical": ("s", LINES[2]), "pitchfork": ("P", LINES[2]), "hopf": ("o", LINES[4]),
    "flip": ("D", LINES[3]), "neimark-sacker": ("o", LINES[4]), "cycle-fold": ("^", LINES[1]),
    "period-doubling": ("D", LINES[3]), "torus": ("h", LINES[5]),
    "homoclinic": ("*", LINES[5]), "heteroclinic": ("X", LINES[5]), "boundary": ("d", LINES[1]),
    "bogdanov-takens": ("o", "white"), "cusp": ("^", "white"), "bautin": ("s", "white"),
}  # fmt: skip
_STROKES = {True: ("stable", "-", 1.8), False: ("unstable", (0, (4, 2)), 1.0), None: ("undecided", (0, (1, 1.5)), 1.2)}


def title(kind: str) -> str:
    proper = {
        "hopf": "Hopf",
        "neimark-sacker": "Neimark-Sacker",
        "bogdanov-takens": "Bogdanov-Takens",
        "bautin": "Bautin",
    }
    return proper.get(kind, kind.replace("-", " "))


def mark(ax: Axes, legend: Legend, kind: str, x: float, y: float, size: float = 6.5) -> None:
    shape, colour = MARKS[kind]
    look = {
        "markerfacecolor": colour,
        "markeredgecolor": INK,
        "markeredgewidth": 0.7,
        "markersize": size * (1.7 if shape == "*" else 1),
    }
    legend.line(ax, title(kind), [x], [y], linestyle="", marker=shape, zorder=6, clip_on=False, **look)


def runs(flags: Any) -> list[tuple[Any, slice]]:
    """Stretches of a curve with one value of a flag, each reaching to the start of the next."""
    edges = [0, *(k for k in range(1, len(flags)) if flags[k] != flags[k - 1]), len(flags)]
    return [(flags[a], slice(a, b + 1)) for a, b in zip(edges, edges[1:], strict=False)]


def draw_diagram(result: Bifurcations, ax: Axes, legend: Legend, state: str | None = None) -> None:
    name = state or result.model.states[0]
    low, high = _view(result, name)
    logarithmic = low > 0
    ax.set(
        xscale="log" if result.logarithmic else "linear",
        xlim=result.range,
        yscale="log" if logarithmic else "linear",
        ylim=(low, high),
    )
    style.label_axes(ax, result.parameter, name)
    for branch in sorted(result.branches, key=lambda branch: branch.kind == "cycle"):
        _draw_branch(
            branch,
            name,
            ax,
            legend,
            (low / 1e6 if logarithmic else low - 1e3 * (high - low), high + 1e3 * (high - low)),
        )
    if (seen := result.simulated.states[name]).size:
        ax.plot(
            result.simulated.values[name],
            seen,
            linestyle="",
            marker=".",
            markersize=3.5 if result.model.kind == "delay" else 1.4,
            markeredgewidth=0,
            color="#666666",
            rasterized=True,
            zorder=1,
        )
        legend.line(ax, "found by simulation", [], [], linestyle="", marker=".", color="#666666")
    for other in result.other_attractors:
        if other.states:
            look = {"linestyle": "", "marker": ".", "markersize": 3, "color": LINES[2], "zorder": 5}
            legend.line(ax, "steady state found by simulation", other.values, other.states[name], **look)
    for point in result.points:
        if low <= (y := (point._peaks if point._peaks and not point.saddles else point.state)[name]) <= high:
            mark(ax, legend, point.type, point.value, y, 4 if point.of_cycle and len(result.points) > 10 else 6.5)
    if result.gaps:
        places = [gap.at[result.parameter] for gap in result.gaps]
        look = {
            "transform": ax.get_xaxis_transform(),
            "clip_on": False,
            "marker": "|",
            "markersize": 9,
            "color": LINES[1],
        }
        legend.line(ax, "incomplete here", places, [1.0] * len(places), linestyle="", **look)


def _draw_branch(branch: Branch, name: str, ax: Axes, legend: Legend, limits: tuple[float, float]) -> None:
    if branch.states:
        curves = [branch.states[name]]
    else:
        curves = (
            list(branch._points[name].T)
            if branch._points
            else [ends[name] for ends in (branch.min, branch.max) if ends]
        )
    # A step between a bifurcation and an ordinary point takes after the ordinary one.
    steps = [
        a if b is None else b if a is None else a and b for a, b in zip(branch.stable, branch.stable[1:], strict=False)
    ]
    what = "equilibrium" if branch.states else "cycle" if branch._points else "cycle: least and greatest"
    for stable, part in runs(steps) if steps else ():
        word, dashes, width = _STROKES[stable]
        if stable is None and np.ptp(branch.values[part]) < 1e-5 * np.abs(branch.values).max():
            continue
        look = {
            "color": INK if branch.states else LINES[0],
            "linestyle": dashes,
            "linewidth": width if branch.states else 0.8 * width,
        }
        if len(curves) > 4 and not stable:  # so many would hide everything else
            legend.line(ax, f"{word} {what}", [], [], **look)
            look |= {"linewidth": 0.3, "alpha": 0.35}
        for curve in curves:
            legend.line(
                ax,
                f"{word} {what}",
                branch.values[part],
                np.clip(curve[part], *limits),
                zorder=3 + bool(stable),
                **look,
            )


def _view(result: Bifurcations, name: str) -> tuple[float, float]:
    """What most of the range needs, without a branch's last rush to infinity. Logarithmic if it starts above 0."""
    seen = [result.simulated.states[name], *(other.states[name] for other in result.other_attractors if other.states)]
    for branch in result.branches:
        values = np.log(branch.values) if result.logarithmic else branch.values
        way = np.cumsum(np.abs(np.diff(values, prepend=values[0])))
        first, last = (end.startswith(("runs", "grows")) for end in branch.ends)
        kept = (way >= 0.1 * way[-1] * first) & (way <= (1 - 0.1 * last) * way[-1])
        seen += [table[name][kept] for table in (branch.states, branch.min, branch.max) if table]
    values = np.concatenate([*seen, [0.0]])
    values = values[np.abs(values) < 1e290]
    low, high, marks = values.min(), values.max(), [p.state[name] for p in result.points if p.state[name] > 0]
    if low >= 0 and marks and high > 100 * max(marks):
        return min(marks) / 100, 2 * high
    span = (high - low) or 1.0
    return low - 0.03 * span, high + 0.05 * span
