"""Cycles, tori and chaos of a delay model, recognised in the course of an orbit.

The state is a whole stretch of past, so an orbit has closed when that stretch returns, at upward crossings of one
level. Floquet multipliers then say whether the cycle attracts. An orbit that never returns is named by its largest
Lyapunov exponents, found on the discretised past (Farmer 1982).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from isocline.analysis.attractors.aperiodic import (
    PATIENCE_PARTS,
    STEADY,
    STEADY_TORUS,
    covering_radius,
    is_chaotic,
    is_steady,
    repelling_subspace,
)
from isocline.analysis.attractors.limit_sets import LimitSet, outline
from isocline.analysis.attractors.neutral_families import SLOW_SPIRAL
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.common.result import Frozen, read_only
from isocline.analysis.kinds.delay import disturbances
from isocline.analysis.numerics.cycles import evenly_along, extent
from isocline.engine.delay.dynamics import Dynamics
from isocline.engine.delay.orbit import DelayedOrbit
from isocline.engine.delay.past import Course
from isocline.engine.lanes import Status

_MOST_PEAKS = 256  # in one period
_LONG_STEPS = 60_000  # over which Lyapunov exponents are averaged
NEARLY_CLOSED = 1e-4  # of its swing: an orbit that returns so closely may be settling on a cycle, and is not aperiodic
_LEAST_SWING = 1e-5  # anything smaller is not searched for a period
_SAME_PERIOD = 1e-5  # relative: ten times the miss at which an orbit has closed
_ZERO, _NEGATIVE = 5, -20  # in e-foldings over the long orbit: a torus has two exponents of the one, then the other


def embedded(course: Course, times: np.ndarray, span: float, lost: np.ndarray) -> np.ndarray:
    """The species now, half the longest delay ago, and a whole one ago. One moment alone does not fix an orbit."""
    return np.vstack([np.where(lost[:, None], -np.inf, course.at(times - age)) for age in (0, span / 2, span)])


def lagged_name(dynamics: Dynamics) -> str:
    return f"{dynamics.system.names[0]}(t - {dynamics.span:.6g})"


@dataclass(frozen=True)
class Recurrence:
    """`gap` is the least miss of any return of the whole past, and `period` is known if the orbit has closed."""

    gap: float
    period: float | None = None


def recurrence(course: Course, span: float, lost: np.ndarray, closure: float = 1e-6) -> Recurrence:
    """The true period is the first return of the whole past, however many peaks lie between."""
    late = course.since(course.time[-1] - course.duration / 2)
    swing = extent(late.u) * ~lost
    leader = int(swing.argmax())
    values = late.u[leader]
    # A little off the middle, where a symmetric orbit might only touch.
    level = values.min() + 0.618 * swing[leader]
    times = late.subdivided(1)
    heights = late.sampled[leader] - level
    rising = np.flatnonzero((heights[:-1] < 0) & (heights[1:] >= 0) & (times[:-1] > course.time[0] + span))
    if len(rising) < 3 or swing[leader] < _LEAST_SWING:
        return Recurrence(np.inf)
    rising = rising[-4 * _MOST_PEAKS :]
    early, later, under, over = times[rising], times[rising + 1], heights[rising], heights[rising + 1]
    for k in range(12):
        middle = early + (later - early) * (0.5 if k % 4 == 0 else under / (under - over - 1e-300))
        below = (height := course.at(middle)[leader] - level) < 0
        early, under = np.where(below, middle, early), np.where(below, height, under)
        later, over = np.where(below, later, middle), np.where(below, over, height)
    later = middle
    pasts = course.at((later[:, None] - np.linspace(0, span, 24)).ravel())[~lost].reshape(-1, len(later), 24)
    scale = (swing + 1e-3 * swing[leader])[~lost, None, None]
    gaps = (np.abs(pasts - pasts[:, -1:]) / scale).max(axis=(0, 2))[-2::-1]
    tried = gaps[: min(len(gaps) // 2, _MOST_PEAKS)]
    # While a disturbance fades by alternating, a multiple of the period closes sooner than the period itself.
    turns = int((tried < 30 * closure).argmax()) + 1
    if gaps[turns - 1 :: turns].max() > closure:
        return Recurrence(float(tried.min()))
    repeats = max(1, len(gaps) // turns // 2)
    return Recurrence(float(tried.min()), float(later[-1] - later[-1 - repeats * turns]) / repeats)


def _described(orbit: DelayedOrbit, kind: str, course: Course, cloud: np.ndarray, lost: np.ndarray) -> Attractor:
    system, n = orbit.dynamics.system, len(lost)
    extremes = np.where(lost[:, None], -np.inf, np.hstack([course.u, course.at(course.turning_times())]))
    found = outline(system, kind, cloud[:n], extremes)
    if n > 1 or not found._points:
        return found
    earlier = read_only(system.to_states(cloud[-1:, -len(found._points[system.names[0]]) :])[0])
    return replace(found, _points=Frozen(found._points | {lagged_name(orbit.dynamics): earlier}))


def _resists(orbit: DelayedOrbit, lost: np.ndarray, period: float | None) -> bool | None:
    if not lost.any():
        return True
    found = disturbances.invasion_rate(orbit, lost, lost, period)
    return None if found is None or abs(found[0]) < 3 * found[1] else found[0] < 0


def rough_cycle(orbit: DelayedOrbit, period: float, lost: np.ndarray) -> Attractor:
    """Its range, with no further test than that the orbit has closed on it."""
    course = orbit.branch(orbit.past).run(period)
    cloud = embedded(course, course.since(0).subdivided(1), orbit.dynamics.span, lost)
    stable = _resists(orbit, lost, period) if np.isneginf(orbit.u).any() else True
    return replace(_described(orbit, "cycle", course.since(0), cloud, lost), period=period, stable=stable)


def cycle_set(orbit: DelayedOrbit, period: float, lost: np.ndarray, totals: int) -> LimitSet | None:
    """The cycle that the orbit has closed on, unless it repels."""
    span, values = orbit.dynamics.span, disturbances.multipliers(orbit, period, lost)
    kind = "cycle"
    if values is not None:
        order = np.argsort(np.abs(values - 1))
        error = max(1e-6, 10 * abs(values[order[0]] - 1))
        largest = np.abs(values[order[1 + totals :]]).max(initial=0)
        values[order[: 1 + totals]] = 1
        if largest > 1 + error:
            return None
        kind = "cycle" if largest < 1 - error else "neutral"
    elif not _comes_back(orbit, period, lost):
        return None
    course = orbit.branch(orbit.past).run(period)
    cloud, radius = evenly_along(lambda times: embedded(course, times, span, lost), course.since(0).subdivided(2))
    if kind == "neutral" and extent(cloud).max() < SLOW_SPIRAL:
        return None
    found = replace(
        _described(orbit, kind, course.since(0), cloud, lost),
        period=period,
        stable=_resists(orbit, lost, period) if kind == "cycle" else None,
        multipliers=None if values is None else tuple(complex(z) for z in sorted(values, key=lambda z: -abs(z))),
    )
    return LimitSet(orbit.dynamics.system, found, cloud, radius, orbit=orbit.branch(orbit.past))


def _comes_back(orbit: DelayedOrbit, period: float, lost: np.ndarray) -> bool:
    """For a cycle so sharp that its multipliers cannot be had: whether an orbit pushed off it closes on it again."""
    near = disturbances.Neighbourhood(orbit, lost)
    pushed = near.orbit_from(1e-4 * near.smooth(0))
    pushed.run(orbit.time, steps=2 * orbit.steps)
    again = recurrence(
        pushed.run(pushed.time + 12 * period + 4 * orbit.dynamics.span), orbit.dynamics.span, lost
    ).period
    return again is not None and abs(again / period - 1) < _SAME_PERIOD


def _pushed(orbit: DelayedOrbit, lost: np.ndarray, size: float) -> np.ndarray:
    near = disturbances.Neighbourhood(orbit, lost)
    return near.orbit_from(size * near.smooth(0)).run(np.inf, steps=_LONG_STEPS).since(0).u[~lost]


def aperiodic_set(orbit: DelayedOrbit, lost: np.ndarray) -> LimitSet | None:
    """Chaos or a torus, by the three largest Lyapunov exponents. None if it repels, or is still changing its ways."""
    span, ahead = orbit.dynamics.span, orbit.branch(orbit.past, 1e-9)
    course = ahead.run(np.inf, steps=_LONG_STEPS).since(0)
    if ahead.status != Status.RUNNING or course.duration < 20 * span or not is_steady(course.u[~lost], STEADY):
        return None
    if recurrence(course, span, lost).gap < NEARLY_CLOSED:
        return None
    if repelling_subspace(course.u[~lost], partial(_pushed, orbit, lost)) is not None:
        return None
    if not (rates := disturbances.lyapunov(orbit, lost, _LONG_STEPS)):
        return None
    folds = rates.values * rates.duration
    if is_chaotic(rates, 0):
        kind = "chaos"
    elif (np.abs(folds[:2]) < _ZERO).all() and folds[2] < _NEGATIVE and is_steady(course.u[~lost], STEADY_TORUS):
        kind = "invariant-circle"
    else:
        return None
    cloud = embedded(course, np.linspace(span, course.time[-1], 4 * len(course.time)), span, lost)
    if (radius := covering_radius(orbit.dynamics.system, cloud)) is None:
        return None
    found = replace(
        _described(orbit, kind, course, cloud, lost),
        stable=_resists(orbit, lost, None),
        lyapunov=tuple(rates.values[rates.resolved].tolist()),
        lyapunov_error=float(rates.errors[0]),
    )
    patience = course.duration / PATIENCE_PARTS if kind == "chaos" else 0.0
    return LimitSet(orbit.dynamics.system, found, cloud, radius, patience=patience, orbit=orbit.branch(orbit.past))
