"""Fitted responses over their trials, and the cloud of estimates over a stability map."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from isocline.analysis import wording
from isocline.fitting.likelihood import Likelihood
from isocline.fitting.propagation import Propagation
from isocline.fitting.results import Fit
from isocline.views import style
from isocline.views.map_plot import draw_map
from isocline.views.style import INK, LINES, UNDECIDED, Legend

_MARKERS = "os^Dv<>"


def draw_fit(result: Fit, ax: Axes, legend: Legend) -> None:
    """The best response, as what a trial of the usual length should show."""
    trials = result._trials
    duration = float(np.median(trials.time))
    if result.groups:
        series = [(f"{label}: {g.best}", g, np.ones(g.rows, dtype=bool)) for label, g in result.groups.items()]
    else:
        series = [(label, result, rows) for label, rows in _by_predators(trials.predators)]
        legend.line(ax, result.best, [], [], color=INK)
    for k, (label, part, rows) in enumerate(series):
        shown, found, colour = part._trials.only(rows), part.fits[part.best]._estimate, LINES[k % len(LINES)]
        eaten = shown.eaten / shown.predators * (duration / shown.time if trials.design == "replaced" else 1)
        look = {"marker": _MARKERS[k % len(_MARKERS)], "markersize": 4.5, "alpha": 0.65, "markeredgewidth": 0}
        aside = 0.008 * trials.prey.max() * (k - (len(series) - 1) / 2) * (len(series) < 5)  # so that ties show
        legend.line(ax, label, shown.prey + aside, eaten, linestyle="", color=colour, clip_on=False, **look)
        prey, one = np.linspace(1e-4, 1, 200) * trials.prey.max(), np.ones(200)
        levels = np.unique(shown.predators)
        for level in levels if result.groups and len(levels) < 5 else [np.median(shown.predators)]:
            line = replace(shown, prey=prey, predators=level * one, eaten=0 * one, time=duration * one, replicates=one)
            ax.plot(prey, Likelihood(found.likelihood.curve, line, 8).expected(found.x) / level, color=colour)
    taken = "hosts parasitised" if trials.design == "parasitoid" else "prey eaten"
    timed = f" in a time of {wording.number(duration)}" * (duration != 1)
    if trials.design != "replaced" and np.ptp(trials.time):
        timed = f"\n(curves: for a time of {wording.number(duration)})"
    style.label_axes(
        ax, "hosts offered" if trials.design == "parasitoid" else "prey offered", f"{taken} per predator{timed}"
    )
    ax.set(xlim=(0, None), ylim=(0, None))


def _by_predators(predators: np.ndarray) -> list[tuple[str, np.ndarray]]:
    levels, bands = np.unique(predators), []
    for part in np.array_split(levels, len(levels) if len(levels) <= 6 else 4):
        rows = np.isin(predators, part)
        low, high, middle = map(wording.number, (part[0], part[-1], np.median(predators[rows])))
        single = f"{low} predator{'s' * (low != '1')}"
        bands.append((single if low == high else f"{low} to {high} predators (curve for {middle})", rows))
    return bands


def draw_propagation(result: Propagation, ax: Axes, legend: Legend) -> None:
    colours = (LINES[0], LINES[1], INK, LINES[3], UNDECIDED)
    if result._map is None:
        ax.barh(list(result.chances), [c.probability for c in result.chances.values()], color=colours)
        style.label_axes(ax, "probability", "")
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.invert_yaxis()
        return
    draw_map(result._map, ax, legend)
    x, y = result._map.axes
    for k, (name, chance) in enumerate(result.chances.items()):
        if chance.probability:
            label, chosen = f"draws: {name}, {wording.percent(chance.probability)}", result.outcome == k
            look = {"linestyle": "", "marker": _MARKERS[k], "markersize": 3, "markeredgewidth": 0, "alpha": 0.7}
            legend.line(ax, label, result.draws[x][chosen], result.draws[y][chosen], color=colours[k], **look)
    best = result.model.parameters
    legend.line(ax, "best fit", [best[x]], [best[y]], linestyle="", marker="*", markersize=13, color="white", mec=INK)
    if held := {name: best[name] for name in result.draws if name not in (x, y)}:
        ax.set_title(f"map at {wording.point(held)}, which varies among the draws", fontsize=9, parse_math=False)
