"""Fitted responses over their trials, and the cloud of estimates over a stability map."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from isocline.analysis.common import wording
from isocline.fitting.likelihood import Likelihood
from isocline.fitting.propagation import Propagation
from isocline.fitting.results import Fit
from isocline.fitting.trials import Trials
from isocline.model.expr import ZERO
from isocline.views import style
from isocline.views.map_plot import draw_map
from isocline.views.style import INK, LINES, UNDECIDED, Legend

_MARKERS = "os^Dv<>P"
_DASHES = ("-", "--", "-.")


def draw_fit(result: Fit, ax: Axes, legend: Legend) -> None:
    """The best response, as what a trial of the usual length should show."""
    trials = result._trials
    hunted = trials.only(~trials.is_control)
    duration = float(np.median(hunted.time))
    if result.groups:
        series = [(f"{label}: {_named(g)}", g, ~g._trials.is_control) for label, g in result.groups.items()]
    else:
        series = [(label, result, rows) for label, rows in _by_predators(trials.predators)]
        legend.line(ax, _named(result), [], [], color=INK)
    prey = np.linspace(1e-4, 1, 200) * trials.prey.max()
    for k, (label, part, rows) in enumerate(series):
        shown, colour = part._trials.only(rows), LINES[k % len(LINES)]
        # Beyond the colours, groups differ by their dashes too.
        dashes = _DASHES[k // len(LINES) % len(_DASHES)]
        look: dict[str, Any] = {"marker": _MARKERS[k % len(_MARKERS)], "color": colour, "markersize": 4.5, "mew": 0}
        aside = 0.008 * trials.prey.max() * (k - (len(series) - 1) / 2) * (len(series) < 5)  # so that ties show
        eaten = _lost(shown, duration) / shown.predators
        ax.plot(shown.prey + aside, eaten, linestyle="", clip_on=False, alpha=0.65, **look)
        legend.line(ax, label, [], [], linestyle=dashes if result.groups else "", **look)
        levels = np.unique(shown.predators)
        for level in levels if result.groups and len(levels) < 5 else [np.median(shown.predators)]:
            ax.plot(prey, _expected(part, prey, level, duration) / level, color=colour, linestyle=dashes)
    if result.groups and 1 < len(levels := np.unique(hunted.predators)) < 5:
        counts = wording.listed(map(wording.number, levels))
        legend.line(ax, f"a curve for each of {counts} predators", [], [], linestyle="")
    if result.controls:
        controls = trials.only(trials.is_control)
        cross: dict[str, Any] = {"marker": "x", "markersize": 4.5, "color": UNDECIDED}
        ax.plot(controls.prey, _lost(controls, duration), linestyle="", clip_on=False, **cross)
        ax.plot(prey, _expected(result, prey, 0, duration), color=UNDECIDED, linestyle=":")
        legend.line(ax, "controls: prey dead in a trial with no predator", [], [], linestyle=":", **cross)
    taken = "hosts parasitised" if trials.design == "parasitoid" else "prey eaten"
    taken += " or dead," * (result.fits[result.best]._estimate.likelihood.curve.mortality is not ZERO)
    timed = f" in a time of {wording.number(duration)}" * (duration != 1)
    if trials.design != "replaced" and np.ptp(trials.time):
        timed = f"\n(curves: for a time of {wording.number(duration)})"
    style.label_axes(
        ax, "hosts offered" if trials.design == "parasitoid" else "prey offered", f"{taken} per predator{timed}"
    )
    ax.set(xlim=(0, None), ylim=(0, None))


def _named(result: Fit) -> str:
    best = result.fits[result.best]
    fixed = wording.point({name: best.parameters[name] for name in best.fixed})
    return f"{result.best} with {fixed}" if fixed else result.best


def _lost(trials: Trials, duration: float) -> np.ndarray:
    return trials.eaten * (duration / trials.time if trials.design == "replaced" else 1)


def _expected(result: Fit, prey: np.ndarray, predators: float, duration: float) -> np.ndarray:
    found, one = result.fits[result.best]._estimate, np.ones(len(prey))
    line = Trials(result.design, prey, predators * one, 0 * one, duration * one, one)
    return Likelihood(found.likelihood.curve, line, 8).expected(found.x)


def _by_predators(predators: np.ndarray) -> list[tuple[str, np.ndarray]]:
    levels, bands = np.unique(predators[predators > 0]), []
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
    if held := {
        name: best[name] for name, drawn in result.draws.items() if name not in (x, y) and (drawn != drawn[0]).any()
    }:
        ax.set_title(f"map at {wording.point(held)}, which varies among the draws", fontsize=9, parse_math=False)
