"""The populations through time, for a figure and for the explorer's page."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from isocline.analysis.simulation.simulate import Simulation
from isocline.views import style
from isocline.views.portrait_plot import LARGEST_DRAWN
from isocline.views.style import INK, LINES, Legend

_MOST_MARKED = 300  # generations; more dots than these run together
_LARGEST_LIVE = 1e300  # the page has no logarithmic axis, and the margins of a linear one must not overflow


def draw_simulation(result: Simulation, ax: Axes, legend: Legend) -> None:
    """On axes that are chosen to suit the values."""
    negative = any((values < 0).any() for values in result.states.values())
    logarithmic = _spans_many_decades(result) and not negative
    label = "value" if negative else "density"
    if len(result.states) == 1:
        label = result.model.states[0]
    marker = "." if result.model.kind == "map" and len(result.time) <= _MOST_MARKED else ""
    heights = result.log10_states if logarithmic else result.states
    _draw_series(result, ax, legend, heights, label, linewidth=1.3, marker=marker)
    ax.margins(x=0)
    if logarithmic:
        ax.yaxis.set(
            major_locator=MaxNLocator(integer=True),
            major_formatter=FuncFormatter(lambda power, _: f"$10^{{{power:g}}}$"),
        )
    elif not negative:
        ax.set_ylim(bottom=0)
    if result.stopped:
        legend.add(
            f"stopped: {result.stopped.reason}",
            ax.axvline(result.stopped.time, color=INK, linestyle=":", clip_on=False),
        )


def draw_live_simulation(result: Simulation, ax: Axes, legend: Legend, until: float, is_signed: bool) -> None:
    """On axes that keep their kind and their span of time while a slider moves."""
    label = "value" if is_signed else "density"
    _draw_series(result, ax, legend, result.states, label, below=_LARGEST_LIVE, linewidth=1.4)
    ax.set(xlim=(0, until), ylim=(None if is_signed else 0, None))


def _draw_series(
    result: Simulation,
    ax: Axes,
    legend: Legend,
    heights: Mapping[str, np.ndarray],
    label: str,
    below: float = np.inf,
    **look: Any,
) -> None:
    """A line for each state, with gaps where its size is not `below` the limit."""
    for k, (name, values) in enumerate(heights.items()):
        shown = np.where(np.abs(values) < below, values, np.nan)
        colour, dashes = LINES[k % len(LINES)], ("-", "--", "-.")[k % 3]
        legend.line(ax, name, result.time, shown, color=colour, linestyle=dashes, **look)
    style.label_axes(ax, "generation" if result.model.kind == "map" else "time", label)


def _spans_many_decades(result: Simulation) -> bool:
    """Such densities are drawn by their logarithms, which also reach beyond the range of a double."""
    logs = [values[np.isfinite(values)] for values in result.log10_states.values()]
    peaks = [values.max() for values in logs if values.size]
    highest, lowest = max(peaks, default=0), min(peaks, default=0)
    grows_far = any(values.size and values.max() - values[0] > 4 for values in logs)
    return highest - lowest > 2 or grows_far or highest > np.log10(LARGEST_DRAWN)
