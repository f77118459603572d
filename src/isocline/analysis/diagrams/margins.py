"""How far each ranged parameter is from a change of stability.

The equilibrium is followed from the present value, up and down each parameter in turn, as far as its first
bifurcation that changes stability or the end of its branch.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from isocline.analysis.attractors.results import Attractor
from isocline.analysis.common import wording
from isocline.analysis.common.result import Frozen
from isocline.analysis.continuation.branches import vanishing
from isocline.analysis.continuation.equilibrium_bifurcations import local_events, resolved
from isocline.analysis.continuation.equilibrium_curve import ASYMPTOTE, SWITCH, EquilibriumCurve, Spot
from isocline.analysis.continuation.events import Event
from isocline.analysis.continuation.loop import RANGE, follow
from isocline.analysis.continuation.sweep import Sweep, make_axis
from isocline.analysis.equilibria.rest_points import RestPoint
from isocline.analysis.equilibria.study import Study
from isocline.engine import work
from isocline.model.model import ranges_of

_TOGETHER = 8  # parameters compiled into one kernel


@dataclass(frozen=True, eq=False)
class Margin:
    """The first change that befalls the equilibrium `state` as `parameter` moves one way. `type` may be undecided."""

    parameter: str
    value: float
    change: float | None  # relative to the present value
    type: str
    state: Frozen[float]
    _event: str = ""


class _Margins(EquilibriumCurve):
    widest = 1 / 24

    def ending(self, points: list[Spot]) -> str | None:
        turned = len(points) > 1 and points[-1].slope @ points[0].slope < 0
        return "turned back" if turned else super().ending(points)


def reference(study: Study, fate: Attractor) -> RestPoint | None:
    """The equilibrium that the start reaches; failing that, one that it swings around, or any stable one."""
    regular = [e for e in study.rest_points if e.stable is not None and not e.extent]
    if fate.state:
        reached = [e for e in regular if e.stable and e.state == fate.state]
    elif fate.min and fate.max:
        low, high = fate.min, fate.max
        reached = [e for e in regular if all(low[name] <= x <= high[name] for name, x in e.state.items())]
    else:
        reached = []
    return next(iter(reached[::-1] + [e for e in regular[::-1] if e.stable]), None)


def margins(study: Study, e: RestPoint) -> list[Margin]:
    model, found = study.model, []
    ranges = {
        k: ends
        for k, ends in ranges_of(model).items()
        if k in model.parameters and math.isfinite(ends[1] - ends[0] + model.parameters[k])
    }
    axes = [
        make_axis(model, k, (min(low, model.parameters[k]), max(high, model.parameters[k])))
        for k, (low, high) in ranges.items()
    ]
    for first in range(0, len(axes), _TOGETHER):
        sweep = Sweep(model, axes[first : first + _TOGETHER], around=study.totals)
        z = np.append(e.u, [axis.share(model.parameters[axis.name]) for axis in sweep.axes])
        for k, axis in enumerate(sweep.axes):
            work.report("Looking for the nearest changes of stability", (first + k) / len(axes))
            curve = _Margins(sweep, z, [k])
            start = curve.start(z) if curve.is_isolated else None
            for spot in (start, start.turned()) if start else ():
                if change := _first_change(sweep, curve, spot, bool(e.stable)):
                    place, name, words = change
                    value, now = float(axis.value(place[sweep.n + k])), model.parameters[axis.name]
                    relative = (value - now) / abs(now) if now else None
                    found.append(Margin(axis.name, value, relative, name, e.state, words))
    return sorted(found, key=lambda margin: abs(margin.change) if margin.change is not None else math.inf)


def _first_change(sweep: Sweep, curve: _Margins, start: Spot, stable: bool) -> tuple[np.ndarray, str, str] | None:
    path = follow(curve, start, 0.01)
    last = path.points[-1]
    if len(path.points) > 1:
        path, along = resolved(sweep, path)
        for event in local_events(sweep, path, along):
            if event.changes_stability or event.type == "fold":
                return event.z, event.type, _in_words(sweep, event, stable)
        if (changed := np.flatnonzero(along.verdict * along.verdict[0] < 0)).size:
            return path.points[changed[0]].z, "undecided", "stability has changed"
    if path.ends[1] == ASYMPTOTE:
        lost = [name for name, gone in zip(sweep.model.states, vanishing(sweep, last), strict=False) if gone]
        if not lost:
            return last.z, "infinity", "the equilibrium runs to infinity"
        return last.z, "loss", f"{wording.listed(lost)} {'is' if len(lost) == 1 else 'are'} lost"
    if path.ends[1] == SWITCH:
        return curve.onto_switch(last), "boundary", "the equilibrium meets a switch in the rates"
    return None if path.ends[1] == RANGE else (last.z, "undecided", "the equilibrium can no longer be followed")


def _in_words(sweep: Sweep, event: Event, stable: bool) -> str:
    if event.invaders is not None:
        names = wording.listed(name for i, name in enumerate(sweep.model.states) if i in event.invaders)
        return f"{names} can {'' if stable else 'no longer '}invade"
    if event.type == "fold":
        return "the equilibrium vanishes in a fold"
    if not stable:
        return "the equilibrium turns stable"
    if event.type in ("hopf", "flip", "neimark-sacker"):
        return "stability is lost abruptly" if event.criticality == "subcritical" else "oscillations begin"
    return "another equilibrium takes over"


def sentences(study: Study, e: RestPoint, found: list[Margin]) -> list[str]:
    ranged = [
        name
        for name in ranges_of(study.model)
        if name in study.model.parameters and math.isfinite(study.model.parameters[name])
    ]
    kind, at = "stable" if e.stable else "unstable", wording.point(e.state, e.log10_state)
    lines = [f"Margins of the {kind} equilibrium at {at}, one parameter at a time:"]
    for name in dict.fromkeys(margin.parameter for margin in found):
        parts = []
        for margin in (m for m in found if m.parameter == name):
            way = "rise" if margin.value > study.model.parameters[name] else "fall"
            by = "" if margin.change is None else f" {wording.number(100 * abs(margin.change), 2)}%"
            parts.append(f"{way}{by} before {margin._event} (at {wording.number(margin.value)})")
        lines.append(f"{name} may {', or '.join(parts)}.")
    if unmoved := [name for name in ranged if all(margin.parameter != name for margin in found)]:
        lines.append(f"Its stability does not change inside the range of {wording.listed(unmoved)}.")
    if not e.stable:
        lines.append("An oscillation around it may collapse sooner than that; 'bifurcations' follows the cycles too.")
    return lines if ranged else []
