"""Extinction risk over time, or along a parameter."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from isocline.analysis.common import wording
from isocline.analysis.risk.accuracy import TOLERANCE
from isocline.analysis.risk.results import Risk
from isocline.views import style
from isocline.views.style import INK, LINES, Legend


def draw_risk(result: Risk, ax: Axes, legend: Legend) -> None:
    along = result.along
    for k, (name, loss) in enumerate(result._losses(result).items()):
        x, (middle, low, high) = result.time, (loss.over_time, loss.low, loss.high)
        if along:
            losses = [result._losses(part).get(name) for part in along.slices]
            x = along.values
            middle, low, high = np.array(
                [(one.probability, *one.interval) if one else [np.nan] * 3 for one in losses]
            ).T
        whole = loss is result.any
        colour, dashes = INK if whole else LINES[k % (len(LINES) - 1)], ":" if whole else ("-", "--", "-.")[k % 3]
        ax.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
        legend.line(
            ax, name, x, middle, color=colour, linestyle=dashes, marker="o" * bool(along), markersize=3.5, clip_on=False
        )
    label = "generation" if result.model.kind == "map" else "time"
    by = f" by t = {wording.number(result.until)}" * bool(along)
    error, caveat = result._worst_error(), ""
    if error is None or error > TOLERANCE:
        caveat = "\n(step error not known)" if error is None else f"\n(step error up to {wording.number(error, 2)})"
    style.label_axes(ax, along.parameter if along else label, f"risk of loss{by}, with its 95% interval{caveat}")
    ax.set(xscale="log" if along and along.logarithmic else "linear", ylim=(0, min(1.0, ax.get_ylim()[1])))
    ax.margins(x=0)
