"""Basins as a coloured grid, a strip for one species, or coloured points for a sample."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Patch

from isocline.analysis.basins.basins import Basins
from isocline.analysis.common import wording
from isocline.views import style
from isocline.views.style import FILLS, INK, LINES, UNDECIDED, Legend

_COOL = (FILLS[0], FILLS[2], FILLS[4], FILLS[5])


def draw_basins(result: Basins, ax: Axes, legend: Legend, marked: bool = True, by_fate: bool = False) -> None:
    """Colours go by share, or `by_fate`: cool where all persist, so that none changes as the shares do."""
    names = list(result.box)[:2]
    colours = _colours(result, legend, LINES[:-1] if result.sample else FILLS, by_fate)
    box = {name: ends if ends[0] < ends[1] else (ends[0] - 0.5, ends[1] + 0.5) for name, ends in result.box.items()}
    style.frame(ax, names, box)
    style.label_axes(ax, *[f"starting {name}" for name in names], *[""] * (len(names) == 1))
    fixed = dict(result.fixed)
    if result.sample:
        heights = result.sample[names[1]] if len(names) == 2 else np.full(result.labels.shape, 0.5)
        ax.scatter(result.sample[names[0]], heights, s=7, c=colours[result.labels], linewidths=0, rasterized=True)
    elif result.axes:
        labels = result.labels
        for name in reversed(list(result.axes)[2:]):  # a grid of more axes is shown by its middle slice
            fixed[name], labels = result.axes[name][len(labels) // 2], labels[len(labels) // 2]
        orders = [np.argsort(result.axes[name]) for name in names]
        edges = [
            style.cell_edges(result.axes[name][order], box[name]) for name, order in zip(names, orders, strict=True)
        ]
        cells = np.atleast_2d(labels[np.ix_(*orders[::-1])])
        ax.pcolormesh(*edges, *[[0, 1]] * (len(names) == 1), colours[cells], rasterized=True)
    if fixed or result.sample and len(result.box) > 2:
        ax.set_title(f"at {wording.point(fixed)}" if fixed else "other species at random", fontsize=9, parse_math=False)
    if len(names) == 1:
        ax.set(yticks=[], ylim=(0, 1), box_aspect=0.2)
        ax.spines["left"].set_visible(False)
    if len(result.model.states) == 1:
        style.mark_equilibria(ax, legend, [(e, e.state[names[0]], 0.5) for e in result._equilibria])
    elif marked and len(result.model.states) == len(names):
        ax.set_box_aspect(1)
        for attractor in result.attractors:
            if not attractor.state:
                style.trace_attractor(ax, legend, attractor, names)
        style.mark_in_plane(ax, legend, result._equilibria, names)


def _colours(result: Basins, legend: Legend, palette: tuple[str, ...], by_fate: bool) -> np.ndarray:
    """A colour for each label, and last the one for -1."""
    unused, colours = list(palette), []
    for attractor in result.attractors:
        label = f"{wording.percent(attractor.share or 0)}: {attractor._phrase(brief=True)}"
        if attractor.type == "undecided":
            share = sum(a.share or 0 for a in result.attractors if a.type == "undecided")
            colour, label = UNDECIDED, f"{wording.percent(share)}: undecided"
        else:
            if by_fate:
                unused.sort(key=lambda fill: (fill in _COOL) == bool(attractor.extinct or attractor.unbounded))
            colour, label = (unused.pop(0), label) if unused else ("#5A5A5A", "other outcomes")
        colours.append(colour)
        legend.add(label, Patch(facecolor=colour, edgecolor=INK, linewidth=0.4))
    if (result.labels < 0).any():
        legend.add("not possible at this total", Patch(facecolor="white", edgecolor=INK, linewidth=0.4))
    return to_rgba_array([*colours, "white"])
