"""Pseudo-arclength continuation: the one loop that follows every kind of curve, and finds where a test changes sign.

Each step goes along the tangent, and Newton's method brings it back to the curve at right angles to that tangent.
The parameter is an unknown like any other, so a fold is passed like any other point (Keller 1977).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic, Protocol, TypeVar

import numpy as np

RANGE, LOST, TOO_LONG = "end of the range", "could not be followed further", "was not followed further"

# In shares of a parameter's range.
_ROUNDING = 1e-12  # a point no further outside than this is inside
_AT_THE_END = 1e-10  # a curve this near an end has reached it,
_FAR = 10  # unless the end is still this far off along the curve, as it is down an asymptote
_STUCK_AT_THE_END = 1e-7  # one that can go no further this near an end has reached it too

_AIMED_STRAIN, _MOST_GROWTH = 0.75, 1.8  # the next step aims below the limit of 1, so that few are taken twice
_NEARLY_ZERO = 1e-5  # of a test's size around it: taken for its zero, where the corrector fails at the zero itself
_DIP = 1.5  # a test that is this many times larger at a neighbouring point may reach zero in between


class OnCurve(Protocol):
    @property
    def shares(self) -> np.ndarray:
        """Of each swept parameter."""

    @property
    def slope(self) -> np.ndarray:
        """The shares' rate of change along the curve."""


P = TypeVar("P", bound=OnCurve)
Pin = tuple[int, float]  # an axis, and the share at which to hold it


class Curve(Generic[P]):
    least_step, most_points, widest = 1e-8, 3000, 1 / 64

    def advance(self, base: P, step: float, pin: Pin | None = None) -> P | None:
        """The point `step` along the tangent at `base` and corrected at right angles to it, or with `pin` held."""
        raise NotImplementedError

    def between(self, a: P, b: P, step: float, part: float) -> P | None:
        """The point `part` of the way along the step from `a` to `b`."""
        return self.advance(a, part * step)

    def distance(self, base: P, point: P) -> float:
        """The `step` at which `advance` gives `point`."""
        raise NotImplementedError

    def strain(self, base: P, point: P, step: float) -> float:
        """How bold the step was; above 1 it is taken again, shorter."""
        raise NotImplementedError

    def ending(self, points: list[P]) -> str | None:
        return None

    def stuck(self, point: P) -> str:
        """Why no step from here succeeds."""
        return LOST

    def longest(self, point: P) -> float:
        return np.inf


@dataclass
class Path(Generic[P]):
    """`steps[k]` leads from `points[k]` to the next. `ends` say why the path starts and stops."""

    curve: Curve[P]
    points: list[P]
    steps: list[float]
    ends: tuple[str, str]

    def at(self, position: float) -> P | None:
        """The point at a fractional index."""
        k = min(int(position), len(self.steps) - 1)
        if position in (k, k + 1):
            return self.points[int(position)]
        return self.curve.between(self.points[k], self.points[k + 1], self.steps[k], position - k)


def follow(curve: Curve[P], start: P, step: float, beginning: str = "") -> Path[P]:
    """From `start` until the curve ends, leaves the range or allows no step. `step` is the first to try."""
    points, steps = [start], list[float]()
    while not (end := _ending(curve, points)):
        base = points[-1]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            step = min(step, curve.longest(base), curve.widest / np.abs(base.slope).max())
        axis, edge, room = _end_ahead(base)
        if abs(edge - base.shares[axis]) < _AT_THE_END and room < max(step, _FAR):
            end = RANGE
            break
        # The model may be undefined beyond the range, so the last step lands exactly on its end.
        pin = (axis, edge) if room <= step else None
        step = min(step, room)
        point = _advance_within_range(curve, base, step, pin)
        length = curve.distance(base, point) if point else 0.0
        strain = curve.strain(base, point, length) if point and 0 < length < 2 * step else np.inf
        if point and strain <= 1 and _is_within_range(point):
            points.append(point)
            steps.append(length)
            step *= min(_MOST_GROWTH, _AIMED_STRAIN / max(strain, 0.1))
            continue
        step = step * (0.3 if strain > 2 else 0.5)
        if step < curve.least_step:
            end = _why_stuck(curve, base)
            break
    return Path(curve, points, steps, (beginning, end))


def _ending(curve: Curve[P], points: list[P]) -> str | None:
    if end := curve.ending(points):
        return end
    return TOO_LONG if len(points) >= curve.most_points else None


def _end_ahead(point: OnCurve) -> tuple[int, float, float]:
    """The axis whose range the tangent leaves first, the share there (0 or 1), and the step that leads to it."""
    edges = point.slope > 0
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        room = np.where(point.slope == 0, np.inf, (edges - point.shares) / point.slope)
    axis = int(room.argmin())
    return axis, float(edges[axis]), room[axis]


def _advance_within_range(curve: Curve[P], base: P, step: float, pin: Pin | None) -> P | None:
    """A step that the corrector carries out of the range is taken again, onto its end."""
    point = curve.advance(base, step, pin)
    if point and (outside := np.abs(point.shares - 0.5) > 0.5 + _ROUNDING).any():
        axis = int(outside.argmax())
        return curve.advance(base, step, (axis, float(point.shares[axis] > 1)))
    return point


def _is_within_range(point: OnCurve) -> bool:
    return bool((np.abs(point.shares - 0.5) <= 0.5 + _ROUNDING).all())


def _why_stuck(curve: Curve[P], point: P) -> str:
    at_an_end = np.abs(point.shares - 0.5) > 0.5 - _STUCK_AT_THE_END
    return RANGE if at_an_end[point.slope != 0].any() else curve.stuck(point)


def joining(curve: Curve[P], points: list[P], ends: tuple[str, str] = ("", "")) -> Path[P]:
    return Path(curve, points, [curve.distance(a, b) for a, b in pairwise(points)], ends)


@dataclass(frozen=True)
class Crossing(Generic[P]):
    """A zero of a test at the fractional index `position`, and the only one found between `bracket`."""

    position: float
    point: P
    bracket: tuple[float, float]


class _OffTheCurve(Exception):
    """The corrector failed between two points that it had reached."""


def crossings(
    path: Path[P], values: np.ndarray, errors: np.ndarray | float, test: Callable[[P], float], precision: float = 1e-13
) -> tuple[list[Crossing[P]], list[P]]:
    """Where `test`, whose `values` at the path's points are given, changes sign; and where that could not be located.

    Values within `errors` of zero have no sign. Two zeros within one step show as a dip, which is searched.
    """
    from scipy.optimize import brentq

    tried: dict[float, tuple[float, P]] = {}

    def value(position: float) -> float:
        if position % 1 == 0:
            return float(values[int(position)])
        point = path.at(position)
        if point is None or not np.isfinite(result := test(point)):
            raise _OffTheCurve
        tried[position] = abs(result), point
        return result

    errors = np.broadcast_to(errors, values.shape)
    signed = np.flatnonzero(np.abs(values) > errors)
    changes = [(a, b) for a, b in zip(signed, signed[1:], strict=False) if (values[a] > 0) != (values[b] > 0)]
    brackets = [(float(a), float(b)) for a, b in changes if np.isfinite(values[a:b]).all()]
    found, missed = [], []
    for bracket in brackets + _hidden_pairs(values, errors, value):
        tried.clear()
        try:
            position = brentq(value, *bracket, xtol=precision)
        except _OffTheCurve:  # the corrector is singular at the very point where two curves cross
            scale = np.abs(values[[math.floor(bracket[0]), math.ceil(bracket[1])]]).max()
            nearly = [k for k in tried if tried[k][0] < _NEARLY_ZERO * scale]
            position = min(nearly, key=lambda k: tried[k][0], default=np.nan)
        if np.isfinite(position) and (point := tried[position][1] if position in tried else path.at(position)):
            found.append(Crossing(position, point, bracket))
        else:
            missed.append(path.points[int(bracket[0])])
    return found, missed


def _hidden_pairs(values: np.ndarray, errors: np.ndarray, value: Callable[[float], float]) -> list[tuple[float, float]]:
    """Brackets on either side of each dip of the test that reaches through zero."""
    from scipy.optimize import minimize_scalar

    brackets = []
    for k in range(len(values) if len(values) > 2 else 0):
        low, high = max(k - 1, 0), min(k + 1, len(values) - 1)
        sign = np.sign(values[k])
        near = sign * values[low : high + 1]
        if not (near > errors[low : high + 1]).all() or near.argmin() != k - low or near.max() < _DIP * near.min():
            continue
        try:
            if high - low == 1 and sign * value(k + (low + high - 2 * k) / 50) > near.min():
                continue  # at an end of the path, and still falling there
            least = minimize_scalar(
                lambda x, s=sign: s * value(x), bounds=(low, high), method="bounded", options={"xatol": 1e-6}
            )
        except _OffTheCurve:
            continue
        if least.fun < -errors[k] - 1e-7 * near.max():
            brackets += [(float(low), least.x), (least.x, float(high))]
    return brackets
