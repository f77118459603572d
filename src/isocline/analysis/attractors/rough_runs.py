"""Long runs at many parameter values at once, summed up by their peaks and troughs.

`fates` holds the parameters fixed, and follows each orbit until its attractor is confirmed. Here each orbit has its
own parameters and runs for as long as the caller says. There is no catalogue and nothing is confirmed by Newton's
method, so callers send what is in doubt to `fates`. Lengths are in steps, which suit each orbit's own time scale.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.analysis.attractors.aperiodic import STEADY
from isocline.analysis.attractors.escapes import Leg, heading_away, is_negligible
from isocline.analysis.common.masks import patterns
from isocline.analysis.common.tolerances import AT_REST, EMPTY_CLASS
from isocline.analysis.kinds import kind_of
from isocline.analysis.numerics import hermite
from isocline.engine.lanes import Status
from isocline.engine.orbits import Orbits
from isocline.engine.system import System, difference

_TOLERANCE, _LIMITS, _KEPT = 1e-7, (-4e4, 3e3), 48
_ONE_WAY = 0.9  # the share of the peaks' whole movement that a drift has in one direction
_DRIFT, _LEAST_DRIFT = 2e-4, 1e-5  # of the swing, and outright: less may be the error of the peaks
_BALANCED = 2e-5  # of its gains and losses: a species whose net rate is smaller is at rest
_FADING = 1  # in e-foldings from one half of a window to the next, for both peaks and troughs
_NUDGE, _PARTS, _ALIGNING = 1e-6, 24, 4  # a twin is set back to this distance after each part; the first do not count


@dataclass(frozen=True)
class Window:
    """What some orbits did over a stretch. `low`, `high` and `turns` are (half, state, orbit)."""

    low: np.ndarray
    high: np.ndarray
    turns: np.ndarray
    extremes: np.ndarray  # (state, orbit, up to 48): the last peaks and troughs, or a map's last points; NaN if fewer

    @property
    def swing(self) -> np.ndarray:
        """(half, state, orbit)."""
        return np.nan_to_num(difference(self.high, self.low), posinf=1e3)

    @property
    def drifts(self) -> np.ndarray:
        """Whether the peaks still rise or fall steadily, as they do on the way to something else."""
        steps = difference(self.extremes[:, :, 2:], self.extremes[:, :, :-2])[:, :, ::2]
        steps = np.nan_to_num(steps, posinf=0, neginf=0)
        net = np.abs(steps.sum(axis=2))
        one_way = net > _ONE_WAY * np.abs(steps).sum(axis=2)
        far = net > _DRIFT * self.swing[1] + _LEAST_DRIFT
        return (one_way & far & ((steps != 0).sum(axis=2) >= 3)).any(axis=0)


class _FlowSteps:
    def __init__(self, system: System) -> None:
        self.system, self.n = system, system.dynamic

    def turns(self, time: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A value for each (state, step, orbit), and whether it is a peak or a trough."""
        values = u[: self.n, 1:].copy()
        rate = self.system.motion(u.reshape(len(u), -1)).reshape(u.shape)[: self.n]
        turning = (rate[:, :-1] > 0) != (rate[:, 1:] > 0)
        i, k, orbit = np.nonzero(turning)
        span = time[k + 1, orbit] - time[k, orbit]
        with np.errstate(invalid="ignore"):
            rise, fall = rate[i, k, orbit] * span, rate[i, k + 1, orbit] * span
            summits = _summit(u[i, k, orbit], values[i, k, orbit], rise, fall)
        values[i, k, orbit] = np.where(np.isfinite(summits), summits, values[i, k, orbit])
        return values, turning

    def tidy(self, orbits: Orbits, among: np.ndarray) -> None:
        """A flow has no cohorts."""


class _MapSteps:
    def __init__(self, system: System) -> None:
        self.system, self.n = system, system.dynamic

    def turns(self, time: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every point that an orbit reaches counts."""
        values = u[: self.n, 1:].copy()
        return values, np.broadcast_to(np.diff(time, axis=0) > 0, values.shape)

    def tidy(self, orbits: Orbits, among: np.ndarray) -> None:
        """Empty a cohort that has faded away while the classes that it passes through are refilled by another."""
        system = self.system
        if system.dynamic > system.species or (refilled := ~np.array(system.equations.stays_absent)).sum() < 2:
            return
        u = orbits.u[:, among]
        ahead, peak = u, u
        for _ in range(self.n):
            peak = np.fmax(peak, ahead := system.motion(ahead))
        if (sunk := refilled[:, None] & (u < peak - EMPTY_CLASS) & np.isfinite(u)).any():
            orbits.u[:, among] = np.where(sunk, -np.inf, u)
            freed = among[sunk.any(axis=0)]
            orbits.status[freed[orbits.status[freed] == Status.TOO_DEEP]] = Status.RUNNING


class Survey:
    def __init__(self, system: System, starts: np.ndarray) -> None:
        self.system, self.n = system, system.dynamic
        self.orbits = Orbits(system, starts, _TOLERANCE, limits=_LIMITS)
        self._steps = _MapSteps(system) if system.is_map else _FlowSteps(system)

    @property
    def going(self) -> np.ndarray:
        return self.orbits.status == Status.RUNNING

    def run(self, among: np.ndarray, steps: int) -> None:
        """Advance, and take away the species whose fall has become certain."""
        orbits, last = self.orbits, self.orbits.steps + steps
        for _ in range(self.n + 1):
            orbits.run(1e200, steps=last, among=among)
            self._steps.tidy(orbits, among)
            deep = among[orbits.status[among] == Status.TOO_DEEP]
            if not deep.size:
                return
            before, early = orbits.u[:, deep], orbits.time[deep]
            further = Orbits(self.system, before, _TOLERANCE, time=early, stiff=orbits.stiff[deep])
            further.run(kind_of(self.system).on_the_clock(1.2 * early, np.ceil), steps=500)
            away = heading_away(self.system, Leg(before, further.u, early, further.time))
            orbits.u[:, deep] = np.where(away < 0, -np.inf, before)
            rises, falls = (away > 0).any(axis=0), (away < 0).any(axis=0)
            orbits.status[deep] = np.select([rises, falls], [Status.EXPLODED, Status.RUNNING], Status.TOO_DEEP)
            orbits.step[deep] = 0

    def at_rest(self, among: np.ndarray) -> np.ndarray:
        u = self.orbits.u[:, among]
        residual = self.system.balance(u).residual[: self.n]
        resting = np.isneginf(u[: self.n]) & (residual <= 0) | (np.abs(residual) < _BALANCED)
        return resting.all(axis=0) & self.going[among]

    def watch(self, among: np.ndarray, steps: int) -> Window:
        batches = np.array_split(among, 1 + len(among) * steps * self.system.n // 2_000_000)
        parts = [self._watch(batch, steps) for batch in batches]
        low, high, turns, extremes = zip(*parts, strict=True)
        return Window(np.dstack(low), np.dstack(high), np.dstack(turns), np.hstack(extremes))

    def _watch(self, among: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        time, u = self.orbits.trace(among, steps)
        values, turning = self._steps.turns(time, u)
        from_end = np.cumsum(turning[:, ::-1], axis=1)[:, ::-1]
        i, k, orbit = np.nonzero(turning & (from_end <= _KEPT))
        extremes = np.full((self.n, len(among), _KEPT), np.nan)
        extremes[i, orbit, _KEPT - from_end[i, k, orbit]] = values[i, k, orbit]
        halves, turns = (np.stack(np.split(table, 2, axis=1)) for table in (values, turning))
        return halves.min(axis=2), halves.max(axis=2), turns.sum(axis=2), extremes

    def drop_fading(self, among: np.ndarray, window: Window) -> np.ndarray:
        """Take away species that sink steadily, too rare to matter, while the rest oscillate. Returns where any did."""
        orbits = self.orbits
        sinking = difference(window.high[1], window.high[0]) < -_FADING
        fading = sinking & (difference(window.low[1], window.low[0]) < -_FADING) & ~self.system.signed[: self.n, None]
        swing = window.swing
        steady = (window.turns.min(axis=0) >= 4) & (np.abs(swing[1] - swing[0]) < STEADY * swing[0] + AT_REST)
        resting = swing.max(axis=0) < AT_REST
        fading &= (fading | steady | resting).all(axis=0) & ~fading.all(axis=0) & self.going[among]
        fading &= np.isfinite(orbits.u[: self.n, among])
        dropped = np.zeros(len(among), dtype=bool)
        for rare, members in patterns(fading):
            if rare.any():
                rare, group = np.pad(rare, (0, self.system.n - self.n)), among[members]
                dropped[members] = sure = is_negligible(self.system, orbits.u[:, group], rare)
                orbits.u[np.ix_(rare, group[sure])] = -np.inf
        return dropped

    def e_foldings(self, among: np.ndarray, steps: int) -> np.ndarray:
        """By how many factors of e a tiny disturbance grows, once it has had time to align itself."""
        orbits, total = self.orbits, np.zeros(len(among))
        offset = np.zeros((self.system.n, len(among)))
        offset[: self.n] = np.cos(np.arange(self.n) * 2.4)[:, None]
        tolerance, orbits.tolerance = orbits.tolerance, 1e-10
        for part in range(_PARTS):
            twins = Orbits(
                self.system,
                orbits.u[:, among] + _NUDGE * offset,
                1e-10,
                time=orbits.time[among],
                stiff=orbits.stiff[among],
            )
            orbits.run(1e200, steps=orbits.steps + steps // _PARTS, among=among)
            twins.run(orbits.time[among], steps=steps)
            offset = np.nan_to_num(difference(twins.u, orbits.u[:, among]), posinf=0, neginf=0) / _NUDGE
            size = np.abs(offset).max(axis=0) + 1e-300
            offset = offset / size
            total = total + np.log(size) * (part >= _ALIGNING)
        orbits.tolerance = tolerance
        return total


def _summit(first: np.ndarray, last: np.ndarray, rise: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """The turning value of the cubic with these ends and end slopes."""
    return hermite.cubic(rise / (rise - fall), first, last - first, rise, fall)
