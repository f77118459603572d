"""Bifurcations along a family of cycles, from its multipliers.

A multiplier leaves the unit circle at 1 (a fold), at -1 (a period doubling) or as a complex pair (a torus). Each has a
product over the multipliers that changes sign there (Kuznetsov, Elements of Applied Bifurcation Theory).
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from isocline.analysis.common.tolerances import NEUTRAL_BY_COLLOCATION
from isocline.analysis.continuation.cycles.periodic import Periodic
from isocline.analysis.continuation.events import ABRUPT, UNLOCATED, Event
from isocline.analysis.continuation.loop import Crossing, Path, crossings
from isocline.analysis.continuation.sweep import Sweep

_ON_THE_CIRCLE = 1e-3  # how near 1 in size the critical multiplier is, at a bifurcation that has been located
_STILL = 1e-7  # the parameter's part of the tangent, below which its sign cannot tell a fold from a crossing
_MIRRORED, _SAME_SPREAD = 1e-5, 1e-7  # how exact a symmetry must be: in u, and as a share of a variance


def _product(factors: Any) -> float:
    """Its sign, with a size that stays moderate: a multiplier can swing from 1e6 to -1e6 within one step."""
    factors = np.array(list(factors), dtype=complex)
    return float((np.exp(1j * np.angle(factors)) * np.arcsinh(np.abs(factors))).prod().real)


_TESTS: dict[str, Callable[[Periodic], float]] = {
    "cycle-fold": lambda cycle: _product(cycle.multipliers - 1),
    "period-doubling": lambda cycle: _product(cycle.multipliers + 1),
    "torus": lambda cycle: _product(a * b - 1 for a, b in combinations(np.clip(cycle.multipliers, -1e150, 1e150), 2)),
}


def cycle_events(sweep: Sweep, path: Path[Any]) -> list[Event]:
    events: list[Event] = []
    if len(path.points) < 2:
        return events

    def locate(test: Callable[[Periodic], float]) -> list[Crossing[Any]]:
        found, missed = crossings(
            path, np.array([test(point) for point in path.points]), NEUTRAL_BY_COLLOCATION, test, 1e-9
        )
        for point in missed:
            sweep.note(point.shares, UNLOCATED)
        return found

    def record(kind: str, crossing: Crossing[Any], critical: int, invaders: np.ndarray | None = None) -> None:
        cycle = crossing.point
        growth = cycle.growth[np.argsort(np.abs(cycle.growth))]
        # A steep multiplier is still far from 1 where the parameter has long been pinned down.
        if abs(growth[0]) > _ON_THE_CIRCLE and sweep.system.equations.has_corners:
            sweep.note(cycle.shares, ABRUPT)
            return
        kind, period = sweep.kind.cycle_bifurcation(kind), sweep.kind.period(cycle.period)
        peak = cycle.z[:, cycle.z[cycle.present[0]].argmax()]
        decisive = bool((growth[critical:] < NEUTRAL_BY_COLLOCATION).all())
        events.append(Event(kind, peak, crossing.position, cycle, decisive, period, invaders=invaders, of_cycle=True))

    for kind, test in _TESTS.items():
        for crossing in locate(test):
            values = crossing.point.multipliers
            if kind == "torus" and not (values.imag != 0)[np.abs(np.abs(values) - 1) < _ON_THE_CIRCLE].any():
                continue  # two real multipliers whose product is 1
            name = _at_one(path, crossing) if kind == "cycle-fold" else kind
            # Where a family is born or ends, a multiplier is 1 by nature, and its errors decide the side.
            if name == kind or 2 < crossing.position < len(path.points) - 3:
                record(name, crossing, 2 if kind == "torus" else 1)
    for group in path.points[len(path.points) // 2].invaders:
        for crossing in locate(lambda cycle, group=group: cycle.invasion(group)):  # type: ignore[misc]
            record("transcritical", crossing, 1, group)
    return sorted(events, key=lambda event: event.position)


def _at_one(path: Path[Any], crossing: Crossing[Any]) -> str:
    """A multiplier of 1 is a fold, unless the family goes straight on; then another crosses it."""
    ends = [point.slope.sum() for point in map(path.at, crossing.bracket) if point]
    if len(ends) < 2 or ends[0] * ends[1] <= 0 or min(map(abs, ends)) < _STILL:
        return "cycle-fold"
    return "pitchfork" if _is_symmetric(crossing.point) else "transcritical"


def _is_symmetric(cycle: Periodic) -> bool:
    """Whether some state mirrors itself half a period later, or two states run through the same values."""
    mirrored = np.sqrt(cycle.mean((cycle.swing - cycle.asymmetry()) ** 2)) < _MIRRORED
    spreads = np.sort(cycle.mean(cycle.swing**2))
    return bool(mirrored.any() or (np.diff(spreads) < _SAME_SPREAD * spreads[1:]).any())
