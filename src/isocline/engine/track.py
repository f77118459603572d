"""One orbit with all its steps, from which any time in between can be recovered to the same accuracy."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from isocline.engine.lanes import Status
from isocline.engine.orbits import Log, Orbits
from isocline.engine.system import System


@dataclass(frozen=True, eq=False)
class Track:
    system: System
    time: np.ndarray
    u: np.ndarray
    stiff: np.ndarray
    status: Status
    tolerance: float
    backward: bool

    @property
    def duration(self) -> float:
        return float(self.time[-1] - self.time[0])

    def restart(self, u: np.ndarray, index: np.ndarray | int = 0, tolerance: float | None = None) -> Orbits:
        """Orbits from other points, with the time and the method of this track at `index`."""
        time, stiff = self.time[index], self.stiff[np.minimum(np.add(index, 1), len(self.time) - 1)]
        return Orbits(self.system, u, tolerance or self.tolerance, time=time, stiff=stiff, backward=self.backward)

    def index(self, times: np.ndarray) -> np.ndarray:
        return np.maximum(np.searchsorted(self.time, times, side="right") - 1, 0)

    def at(self, times: np.ndarray) -> np.ndarray:
        """The coordinates at `times`, each by a fresh step from the last point before it."""
        index = self.index(times)
        orbits = self.restart(self.u[:, index], index)
        orbits.step[:] = times - self.time[index]
        orbits.run(times, steps=2000)
        return orbits.u

    def subdivided(self, parts: int) -> np.ndarray:
        """The track's times, with each step cut into `parts`."""
        return np.interp(np.arange((len(self.time) - 1) * parts + 1) / parts, np.arange(len(self.time)), self.time)

    def turning_times(self, outermost: bool = False) -> np.ndarray:
        """When each state of a flow peaks or bottoms out; with `outermost`, only near its highest and lowest."""
        rates = self.system.motion(self.u, self.time)
        with np.errstate(invalid="ignore"):
            turns = np.sign(rates[:, :-1]) * np.sign(rates[:, 1:]) < 0
            turns &= np.abs(rates[:, 1:] - rates[:, :-1]) * np.diff(self.time) > 100 * self.tolerance
            if outermost:
                low, high = self.u.min(axis=1, keepdims=True), self.u.max(axis=1, keepdims=True)
                turns &= np.abs(self.u[:, 1:] - (low + high) / 2) > 0.3 * (high - low)
        state, step = np.nonzero(turns)
        early, late = self.time[step], self.time[step + 1]
        before, after = rates[state, step], rates[state, step + 1]
        for k in range(8):
            times = early + (late - early) * (0.5 if k % 3 == 0 else before / (before - after))
            rate = self.system.motion(self.at(times), times)[state, np.arange(len(step))]
            short = np.sign(rate) == np.sign(before)
            early, before = np.where(short, times, early), np.where(short, rate, before)
            late, after = np.where(short, late, times), np.where(short, after, rate)
        return times[np.isfinite(times)]


def follow(orbit: Orbits, until: float = math.inf, steps: float = math.inf) -> Track:
    """Advance a single orbit by at most `steps` further steps, keeping each."""
    log = Log()
    log.add(orbit.time, orbit.u, bool(orbit.stiff[0]))
    orbit.run(min(until, 1e300), steps=orbit.steps + steps, log=log)
    time, u, stiff = np.concatenate(log.times), np.concatenate(log.points, axis=1), np.concatenate(log.stiff)
    return Track(orbit.system, time, u, stiff, Status(orbit.status[0]), orbit.tolerance, orbit.backward)
