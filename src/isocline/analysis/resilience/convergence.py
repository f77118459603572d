"""How long orbits take to come near their attractor.

The attractor is held as a cloud of points, in shares of the box. Each orbit is followed in ever longer legs until one
of its points lies near one of the cloud's. In continuous time, the moment of arrival is interpolated from there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from isocline.analysis.attractors.delayed_fates import ConstantHistories
from isocline.analysis.attractors.delayed_oscillations import embedded
from isocline.analysis.attractors.limit_sets import LimitSet
from isocline.analysis.attractors.routes import over_time
from isocline.analysis.equilibria.study import Study
from isocline.analysis.numerics import hermite
from isocline.engine.orbits import Orbits
from isocline.engine.system import difference

NEAR = 0.01  # an orbit has converged within this share of the box
_TOLERANCE = 1e-7  # of the orbits, far below NEAR
# An orbit is unfinished after these legs, or with delays after so many steps in all.
_LEGS, _MOST_DELAYED_STEPS = 40 * 2 ** np.arange(9), 100_000


@dataclass(frozen=True)
class Convergence:
    """Times until `starts` first come within 1% of the box of their attractor. `unfinished` ones were not seen to."""

    median: float | None
    quantile_90: float | None
    longest: float | None
    starts: int
    unfinished: int


def convergence(study: Study, found: LimitSet, starts: np.ndarray) -> Convergence:
    follow = _delayed_times if study.system.is_delayed else _times
    times = follow(study, found, starts)
    ranked = np.sort(times)
    marks = (float(ranked[math.ceil(share * len(ranked)) - 1]) for share in (0.5, 0.9, 1))
    median, most, longest = (x if math.isfinite(x) else None for x in marks)
    return Convergence(median, most, longest, len(times), int(np.isinf(times).sum()))


class _Target:
    """The neighbourhood of a cloud. A point may hold the states at several times, one below the other."""

    def __init__(self, study: Study, cloud: np.ndarray) -> None:
        from scipy.spatial import KDTree

        self.system = study.system
        self.widths = np.array([high - low for low, high in study.box.values()])[:, None]
        self.tree = KDTree(self._scaled(cloud))

    def _scaled(self, u: np.ndarray) -> np.ndarray:
        system = self.system
        parts = [system.to_states(part)[: system.species] / self.widths for part in np.split(u, len(u) // system.n)]
        return np.clip(np.vstack(parts), -1e100, 1e100).T

    def _first_near(self, points: np.ndarray) -> int | None:
        near = self.tree.query(points, p=np.inf, distance_upper_bound=NEAR)[0] < NEAR
        return int(near.argmax()) if near.any() else None

    def landing(self, time: np.ndarray, u: np.ndarray) -> float:
        """The time of the first point inside; infinite if there is none."""
        k = self._first_near(self._scaled(u))
        return math.inf if k is None else float(time[k])

    def crossing(self, time: np.ndarray, u: np.ndarray) -> float:
        """Likewise, but between that point and the one before, as if the distance shrank exponentially."""
        points = self._scaled(u)
        if (k := self._first_near(points)) is None:
            return math.inf
        if k == 0:
            return float(time[0])
        closeness = -np.log(self.tree.query(points[k - 1 : k + 1], p=np.inf)[0] + 1e-300)
        return float(np.interp(-math.log(NEAR), closeness, time[k - 1 : k + 1]))


def _times(study: Study, found: LimitSet, starts: np.ndarray) -> np.ndarray:
    target = _Target(study, np.hstack([found.cloud[:, -20_000:], over_time(found, 8000)]))
    trace, arrival = (Orbits.trace, target.landing) if study.system.is_map else (_fine_trace, target.crossing)
    orbits, times = Orbits(study.system, starts, _TOLERANCE), np.full(starts.shape[1], np.inf)
    for steps in _LEGS:
        if (among := np.flatnonzero(np.isinf(times))).size:
            clocks, points = trace(orbits, among, int(steps))
            times[among] = [arrival(clocks[:, k], points[:, :, k]) for k in range(len(among))]
    return times


def _fine_trace(orbits: Orbits, among: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """A flow's trace, with three more points within each step."""
    system = orbits.system
    clocks, points = orbits.trace(among, steps)
    spans, x = np.diff(clocks, axis=0)[:, None], np.arange(4)[:, None] / 4
    rates = np.nan_to_num(system.motion(points.reshape(system.n, -1)), posinf=0, neginf=0)
    rates = rates.reshape(points.shape)[:, :, None]
    first = points[:, :-1, None]
    chord = np.nan_to_num(difference(points[:, 1:], points[:, :-1]), posinf=0, neginf=0)[:, :, None]
    inner = hermite.cubic(x, first, chord, rates[:, :-1] * spans, rates[:, 1:] * spans, most_bend=1)
    return (clocks[:-1, None] + x * spans).reshape(-1, len(among)), inner.reshape(system.n, -1, len(among))


def _delayed_times(study: Study, found: LimitSet, starts: np.ndarray) -> np.ndarray:
    """The past must be near too, so each point holds the states at three times."""
    dynamics, n = study.dynamics, study.system.n
    target = _Target(study, np.resize(found.cloud, (3 * n, found.cloud.shape[1])))
    times = np.full(starts.shape[1], np.inf)
    for k, orbit in enumerate(ConstantHistories(dynamics, _TOLERANCE).orbits(starts)):
        while np.isinf(times[k]) and orbit.steps < _MOST_DELAYED_STEPS and not orbit.status and orbit.time < 1e200:
            began, course = orbit.time, orbit.run(math.inf, 200 + orbit.steps)
            clock = np.maximum(course.since(began).subdivided(1), began)
            times[k] = target.crossing(clock, embedded(course, clock, dynamics.span, np.zeros(n, dtype=bool)))
    return times
