"""Stability maps."""

from __future__ import annotations

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, to_rgba_array
from matplotlib.patches import Patch

from isocline.analysis.stability_maps.stability_map import StabilityMap
from isocline.analysis.stability_maps.tiles import Region
from isocline.views import style
from isocline.views.diagram_plot import mark, runs, title
from isocline.views.style import FILLS, INK, LINES, UNDECIDED, Legend

_CURVES = {
    "fold": (INK, "-"), "transcritical": (LINES[2], "-."), "pitchfork": (LINES[3], "-."), "hopf": (LINES[0], "-"),
    "neimark-sacker": (LINES[0], "-"), "flip": (LINES[1], "--"), "cycle-fold": (LINES[3], "-"),
    "homoclinic": (LINES[1], (0, (1.5, 1))), "heteroclinic": ("#882255", (0, (1.5, 1))),
}  # fmt: skip
_USUAL = {
    "stable coexistence": FILLS[0],
    "stable": FILLS[0],
    "oscillation": FILLS[1],
    "two outcomes": FILLS[3],
    "predator absent": FILLS[2],
    "extinction": FILLS[7],
    "chaos": FILLS[5],
    "no positive equilibrium": FILLS[4],
    "unstable equilibrium only": FILLS[6],
} | {
    f"oscillation: {count} unstable roots": shade
    for count, shade in zip(
        (2, 4, 6, 8, "10 or more"), (FILLS[1], "#FBC180", "#EFA064", "#DB7F4F", "#BF6142"), strict=True
    )
}


def draw_map(result: StabilityMap, ax: Axes, legend: Legend) -> None:
    names = list(result.axes)
    style.frame(ax, names, result.box)
    style.label_axes(ax, *names)
    ax.set_box_aspect(1)
    orders = [np.argsort(values) for values in result.axes.values()]
    centres = [values[order] for values, order in zip(result.axes.values(), orders, strict=True)]
    edges, cells = (
        [style.cell_edges(c, result.box[name]) for name, c in zip(names, centres, strict=True)],
        np.ix_(*orders[::-1]),
    )
    if result.colour in result.state or result.colour == "return-time":
        _draw_values(result, ax, legend, centres, edges, result.state.get(result.colour, result.return_time)[cells])
    else:
        grid, regions = (
            (result.region, result.regions) if result.reached is None else (result.reached, result.outcomes or ())
        )
        ax.pcolormesh(*edges, _colours(regions, legend)[grid[cells]], rasterized=True)
    for curve in result.curves:
        colour, dashes = _CURVES[curve.type]
        x, y = curve.at.values()
        decisive = curve.changes_stability or (True,) * len(x)
        for (changes, criticality), part in runs(list(zip(decisive, curve.criticality or ("",) * len(x), strict=True))):
            if len(x[part]) > 2 or len(x) <= 2 or criticality != "degenerate":
                subcritical = criticality == "subcritical" and curve.type != "flip"
                label = title(curve.type) + ", subcritical" * subcritical + " of an unstable state" * (not changes)
                look = {
                    "color": colour,
                    "linestyle": "--" if subcritical else dashes,
                    "linewidth": 1.7 if changes else 0.7,
                }
                halo = [patheffects.withStroke(linewidth=3, foreground="white")] * (
                    changes and result.colour not in ("region", "attractor")
                )
                legend.line(ax, label, x[part], y[part], path_effects=halo, **look)
    for point in result.points:
        mark(ax, legend, point.type, *point.at.values())
    if result.gaps:
        x, y = np.array([list(gap.at.values()) for gap in result.gaps]).T
        legend.line(ax, "incomplete here", x, y, linestyle="", marker="x", color=LINES[1], zorder=5, clip_on=False)


def _colours(regions: tuple[Region, ...], legend: Legend) -> np.ndarray:
    taken = {FILLS[0], FILLS[1], *(_USUAL.get(region.label) for region in regions)}
    spare = sorted((fill for fill in FILLS if fill not in taken), key=lambda fill: fill in _USUAL.values())
    colours = []
    for region in regions:
        label = region.label
        if "undecided" in label or "undefined" in label:
            colour = UNDECIDED if "undecided" in label else "white"
        else:
            colour, label = (
                (_USUAL.get(label) or spare.pop(0), label) if spare or label in _USUAL else ("#5A5A5A", "other")
            )
        legend.add(label + " ", Patch(facecolor=colour, edgecolor=INK, linewidth=0.4))
        colours.append(colour)
    return to_rgba_array(colours)


def _draw_values(
    result: StabilityMap, ax: Axes, legend: Legend, centres: list[np.ndarray], edges: list[np.ndarray], grid: np.ndarray
) -> None:
    timed, seen = result.colour not in result.state, grid[np.isfinite(grid)]
    legend.add(f"no {'stable ' * timed}positive equilibrium", Patch(facecolor="white", edgecolor=INK, linewidth=0.4))
    if not seen.size:
        return
    low, high = np.quantile(seen, [0 if timed else 0.03, 0.97])
    norm = LogNorm(low, high * 1.0001) if low > 0 and (timed or high > 30 * low) else Normalize(low, high)
    mesh = ax.pcolormesh(
        *edges,
        np.ma.masked_invalid(np.clip(grid, low, high)),
        norm=norm,
        cmap="cividis_r" if timed else "cividis",
        rasterized=True,
    )
    bar = ax.figure.colorbar(
        mesh, ax=ax, location="top", shrink=0.6, extend="max" if timed else "both", format="%g" if timed else None
    )
    bar.set_label("return time" if timed else f"{result.colour} at equilibrium", parse_math=False)
    if timed and min(grid.shape) > 2:
        levels = [
            x
            for power in range(int(np.log10(low)) - 1, int(np.log10(high)) + 1)
            for d in (1, 2, 5)
            if low < (x := d * 10.0**power) < high
        ]
        if levels:
            bar.set_ticks(levels)
            bar.minorticks_off()
            lines = ax.contour(*centres, np.ma.masked_invalid(grid), levels, colors="white", linewidths=0.7)
            for text in ax.clabel(lines, fmt="%g", fontsize=8):
                text.set_path_effects([patheffects.withStroke(linewidth=1.5, foreground=INK)])
