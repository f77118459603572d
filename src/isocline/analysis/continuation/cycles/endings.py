"""Where a family of cycles stops, and why.

A family ends where its cycles shrink to an equilibrium, where their two halves become the same, where a species fades
out of them, in a loop through saddles, or by closing on itself. Each shows in its last few points.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from isocline.analysis.continuation import loop
from isocline.analysis.continuation.cycles.curve import CycleCurve
from isocline.analysis.continuation.cycles.periodic import Periodic
from isocline.analysis.continuation.equilibrium_curve import CLOSED
from isocline.analysis.continuation.events import Event
from isocline.analysis.continuation.loop import Path

SHRINKS, HALVES, THINS = "shrinks to an equilibrium", "halves its period", "loses a species"
UNSTABLE = "was not followed further, being unstable"

_SMALL, _NO_SWING = 0.01, 1e-7  # in u: a family ends at half of the first, or of its size at birth; and at the second
_HOPELESS = 1e12  # beside a multiplier this large, the others are lost in rounding
_UNBOUNDED_PEAK, _UNBOUNDED_PERIOD = 100, 1e6  # growth since the first cycle: in e-foldings, and as a factor
_STILL_PARAMETER, _STILL_PERIOD = 1e-7, 1e-5  # their parts of the unit tangent, along an asymptote
_NEGLIGIBLE = 1e-3  # of the drift along an asymptote

# A family stops just short of the bifurcation in which it ends: this near in relative period, in share, and in u.
_NEAR_PERIOD, _NEAR_SHARE, _NEAR_STATE = 1e-2, 2e-3, 0.3
_SAME_PERIOD, _SAME_EXTREMES = 1e-5, 1e-4  # of one cycle that was computed twice
_OTHER_PERIOD = 0.3  # a family whose periods all differ from a cycle's by this share is not searched for it


class Shrinking:
    """Watches the part of a cycle that vanishes where its family ends: its swing, or what tells its `halves` apart."""

    def __init__(self, first: Periodic, halves: bool) -> None:
        self._halves = halves
        self._least = min(first.norm(self._part(first)), _SMALL) / 2

    def _part(self, cycle: Periodic) -> np.ndarray:
        return cycle.asymmetry() if self._halves else cycle.swing

    def ending(self, last: Periodic) -> str | None:
        if last.norm(self._part(last)) < self._least or last.norm(last.swing) < _NO_SWING:
            return HALVES if self._halves else SHRINKS
        return None

    def longest_step(self, cycle: Periodic) -> float:
        """Short enough not to pass through the point where the family ends, and come back along it."""
        part = self._part(cycle)
        is_shrinking = cycle.mean(part * cycle.direction).sum() < 0
        if is_shrinking and (size := cycle.norm(part)) < 0.5:
            return 0.5 * size / np.sqrt(1 + cycle.mean(cycle.swing**2).max())
        return min(1.0, 0.25 / max(abs(cycle.stretch), 1e-9))


def unstable_run(points: list[Periodic]) -> int:
    """How many of the last points are unstable."""
    return sum(1 for _ in itertools.takewhile(lambda point: point.stable is False, points[::-1]))


def is_hopelessly_unstable(cycle: Periodic) -> bool:
    return np.abs(cycle.multipliers).max(initial=0) > _HOPELESS and len(cycle.multipliers) > 1


def stops_at(path: Path[Any], origin: Event) -> bool:
    """Whether the path ends where the family of `origin` is born."""
    assert origin.period
    if origin.type == "hopf":
        end, period = SHRINKS, origin.period
    elif origin.invaders is not None:
        end, period = THINS, origin.period
    else:
        end, period = HALVES, 2 * origin.period
    last = path.points[-1]
    if not (path.ends[1] == end and abs(last.period / period - 1) < _NEAR_PERIOD):
        return False
    present = np.isfinite(origin.z)
    closest = np.abs(last.z[present] - origin.z[present, None]).max(axis=0).min()
    return np.abs(last.shares - origin.z[last.sweep.n :]).max() < _NEAR_SHARE and closest < _NEAR_STATE


def asymptote(points: list[Periodic]) -> str | None:
    """A family that goes on without the parameter: a species fades out of it, or it grows without bound."""
    last = points[-1]
    if last.y.max() > points[0].y.max() + _UNBOUNDED_PEAK:
        return "grows without bound"
    if last.period > _UNBOUNDED_PERIOD * points[0].period:
        return "grows in period without bound"
    if len(points) > 2 and all(
        np.abs(p.slope).max() < _STILL_PARAMETER and abs(p.stretch) < _STILL_PERIOD for p in points[-2:]
    ):
        drift = last.mean(last.direction)
        if last.norm(last.direction - drift) < _NEGLIGIBLE * np.abs(drift).max():
            return THINS if drift.max() < _NEGLIGIBLE * np.abs(drift).max() else "grows without bound"
    return None


def is_twin(a: Periodic, b: Periodic, slack: float = 1) -> bool:
    same = np.array_equal(a.present, b.present) and abs(a.period / b.period - 1) < _SAME_PERIOD * slack
    return same and np.allclose(a.extremes(), b.extremes(), rtol=_SAME_EXTREMES, atol=_SAME_EXTREMES * slack + 1e-3)


def passes_through(path: Path[Any], cycle: Periodic, axis: int) -> bool:
    def beyond(point: Periodic) -> float:
        return float(point.shares[axis] - cycle.shares[axis])

    if len(path.points) < 2 or all(abs(point.period / cycle.period - 1) > _OTHER_PERIOD for point in path.points):
        return False
    found = loop.crossings(path, np.array([beyond(point) for point in path.points]), 0.0, beyond, 1e-7)[0]
    return any(is_twin(crossing.point, cycle) for crossing in found)


def closure(curve: CycleCurve[Any], points: list[Periodic]) -> str | None:
    first, axis = points[0], curve.varying[0]
    recent = [point.shares[axis] for point in points[-3:]]
    near = (
        len(points) > 6 and abs(first.shares[axis] - recent[1]) < 2 * np.ptp(recent) and is_twin(points[-2], first, 3e3)
    )
    return CLOSED if near and passes_through(loop.joining(curve, points[-3:]), first, axis) else None
