"""One orbit of a delay model. The kernel steps; whatever is rare (a stall, a species at zero) is done here."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from isocline.engine.delay import radau, stepper
from isocline.engine.delay.dynamics import Dynamics
from isocline.engine.delay.past import Course, Past
from isocline.engine.delay.recall import START
from isocline.engine.lanes import Status
from isocline.engine.orbits import PRECISE
from isocline.model.expr import ZERO

_BURST = 4096  # steps in one call of the kernel
_MOST_RECORDS = 100_000  # steps within one delay
RESIDUE = math.log(1e-6)  # of a stage's peak
_LEAP = 300 * stepper.SHORTEST
_NONE = np.empty(0)


class DelayedOrbit:
    """`status` is RUNNING while the orbit can go on. If it is OVERDRAWN or EXPLODED, `culprits` are the species."""

    def __init__(
        self,
        dynamics: Dynamics,
        past: Past,
        tolerance: float = PRECISE,
        breaks: np.ndarray = _NONE,
        limits: tuple[float, float] = (-1e250, 1e250),
    ) -> None:
        self.dynamics, self.past, self.tolerance, self.breaks, self.limits = dynamics, past, tolerance, breaks, limits
        self.time, self.steps, self.status = 0.0, 0, Status.RUNNING
        self.step = 1e-2 * dynamics.span or 1e-3
        self.culprits = np.zeros(dynamics.layout.species, dtype=bool)
        self.peaks, self._guards = self.u.copy(), np.ones(len(self.u))
        self.drives: tuple[np.ndarray, np.ndarray] | None = (
            None  # times, which are among the breaks, and values between
        )
        self._leaps, self._horizon = 0, math.inf

    @property
    def u(self) -> np.ndarray:
        return self.past.now[: self.dynamics.layout.species]

    def branch(self, past: Past, tolerance: float | None = None) -> DelayedOrbit:
        """Another orbit with a clock of its own, from this past or a like one."""
        other = DelayedOrbit(self.dynamics, past, tolerance or self.tolerance, limits=self.limits)
        other.step, other.peaks, other._guards = self.step, self.peaks, self._guards
        return other

    def run(self, until: float, steps: float = math.inf) -> Course:
        """Advance to `until`, or by about `steps` steps. The course begins with the past that the orbit had."""
        self._horizon = min(self.dynamics.span, 1e3 * until)
        parts, last = [Course.of(self.past.records, len(self.u), self.time)], self.steps + steps
        while self.status == Status.RUNNING and self.time < until and self.steps < last:
            before = self.time
            status, course = self._launch(min(until, 1e290), int(min(_BURST, last - self.steps + 1)))
            parts.append(course)
            if status == Status.STALLED and self.time - before <= self.dynamics.span:  # else the clock was too coarse
                parts += self._after_stall(until)
            elif status == Status.SPENT:
                self.past = self.past.rescaled()
            elif status == Status.OUT_OF_RANGE:
                self.culprits = np.where(self.dynamics.system.signed, np.abs(self.u), self.u) > self.limits[1]
                self.status = Status.EXPLODED if self.culprits.any() else Status.TOO_DEEP
            elif len(self.past.records) > _MOST_RECORDS:
                self.status = Status.SPENT
            elif status == Status.RUNNING and last - self.steps > 1 and self._crawls(course):
                self.status = Status.UNDEFINED if self.dynamics.layout.equations.region is ZERO else Status.SLIDING
        return Course.joined(parts)

    def _crawls(self, course: Course) -> bool:
        """Whether a whole burst of steps has got nowhere."""
        if not len(course.starts):
            return True
        moved = np.abs(np.subtract(*course.u[np.isfinite(course.u).all(axis=1)][:, [0, -1]].T)).max(initial=0)
        return bool(moved < 1e-4 and course.duration < 1e-5 * max(self.dynamics.span, 1e-3 * self.time))

    def _launch(self, until: float, attempts: int) -> tuple[Status, Course]:
        """One call of the kernel, whose clock starts from zero so that it is as fine as can be."""
        dynamics, past, known = self.dynamics, self.past, len(self.past.records)
        kernel, coefficients = dynamics.kernel("steps")
        records = np.empty((known + attempts + 1, *past.records.shape[1:]))
        records[:known] = past.records
        settings = [Status.RUNNING, 0, self.step, self.time, self.tolerance, self._horizon, *self.limits]
        state = np.repeat(
            np.concatenate([settings, past.now, past.scales, self._guards, dynamics.lags])[:, None], radau.WIDTH, 1
        )
        first, stop = np.searchsorted(self.breaks, [self.time * (1 + 4e-16), until])
        breaks = np.append(self.breaks[first : min(stop, first + attempts + 1)], [until, math.inf]) - self.time
        if self.drives:
            times, values = self.drives
            rows = np.clip(np.searchsorted(times - self.time, breaks) - 1, 0, len(values) - 1)
            breaks = np.column_stack([breaks, values[rows]])
        counts = np.array([known, attempts], dtype=np.int64)
        kernel.code.call("steps", state, records, counts, known + attempts, breaks, coefficients, radau.PACKED)
        status, clock = Status(state[stepper.STATUS, 0]), state[stepper.CLOCK, 0]
        course, records = Course.of(records[known : counts[0]], len(self.u), self.time), records[: counts[0]]
        kept = records[
            max(np.searchsorted(records[:, START, 0], clock - 1.001 * dynamics.span, "right") - 1, 0) :
        ].copy()
        kept[:, START] -= clock
        self.past = replace(past, records=kept, now=state[stepper.NOW : stepper.NOW + len(past.now), 0].copy())
        self.time = until if status == Status.ARRIVED else self.time + clock
        self.step, self.steps = state[stepper.STEP, 0], self.steps + attempts - int(counts[1])
        self.peaks = np.maximum(self.peaks, course.powers[:, :, 0].max(axis=0, initial=-np.inf))
        self._leaps *= bool(clock < 1e4 * self._leap())
        return status, course

    def _leap(self) -> float:
        return max(_LEAP * self._horizon, 3e-14 * self.time, 1e-40)

    def _after_stall(self, until: float) -> list[Course]:
        """Look a moment ahead. If a species only begins to gain, or a rate jumps, leap there; otherwise stop."""
        dynamics, system, u, leap = self.dynamics, self.dynamics.system, self.u, self._leap()
        layout, n = dynamics.layout, len(u)
        inputs = np.zeros(len(layout.equations.states))
        inputs[list(layout.channels)], inputs[list(layout.scales)] = self.past.now, self.past.scales
        earlier = self.past.signals(leap - dynamics.lags)
        for place, channel, lag in layout.earlier:
            inputs[place] = earlier[channel, lag] if dynamics.lags[lag] > leap else self.past.now[channel]
        # Beside the point itself, each species a little further along its way.
        signs, logs, _ = dynamics.exact(inputs[:, None], self.time + leap)
        signs, points = signs[:n, 0], np.tile(inputs[:, None], n + 2)
        with np.errstate(all="ignore"):
            share = np.where(signs == 0, -np.inf, logs[:n, 0] + math.log(leap) - system.log_units(u))
            points[:n, :n] += np.diag(np.nan_to_num(signs))
            points[:n, n] += np.where(np.isfinite(u) & (share < 0), signs * np.exp(share), 0)
            ahead, further, allowed = dynamics.exact(points, self.time + leap)
            steepens = np.diag(further)[:n] - np.diag(system.log_units(points[:n, :n])) > share - math.log(leap) + 0.01
        abrupt = (share > math.log(1e-4)) & np.isfinite(u)
        outward = np.where(system.signed, signs == np.sign(u), signs > 0)
        self._leaps += 1
        signs[np.isneginf(u) & (signs < 0) & (self._guards == 0)] = 0
        overdrawn = (signs < 0) & ~system.signed & (np.isneginf(u) | abrupt & steepens)
        # What is left of a stage that has all but died out is the error of its larger days, and may have either sign.
        if (
            overdrawn.any()
            and (logs[:n, 0] + math.log(self._horizon or 1) < self.peaks + RESIDUE)[overdrawn].all()
            and dynamics.stages[overdrawn].all()
        ):
            self._guards, self.step = np.where(overdrawn, 0.0, self._guards), 0.01 * self._horizon
            self.past = self.past.followed_by(leap, np.where(overdrawn, -np.inf, u))
            self.time = min(self.time + leap, until)
            return [Course.of(self.past.records[-1:], n, self.time)]
        if overdrawn.any():
            self.status, self.culprits = Status.OVERDRAWN, overdrawn
        elif (growing := abrupt & outward & (steepens | (self._leaps > 5))).any():
            self.status, self.culprits = Status.EXPLODED, growing
        elif (swinging := abrupt & system.signed & (self.peaks > 25)).any():  # through zero, from 1e11 times its range
            self.status, self.culprits = Status.EXPLODED, swinging
        elif np.isnan(signs).any() or np.isnan(ahead[:, n]).any() or np.isposinf(share).any():
            self.status = Status.UNDEFINED
        elif not allowed[n:].all():
            self.status = Status.OUTSIDE
        elif self._leaps > 100 or (abrupt & ((signs < 0) | system.signed)).any():
            self.status = Status.UNDEFINED if layout.equations.region is ZERO else Status.SLIDING
        else:
            gained = np.logaddexp(u, np.where(signs > 0, logs[:n, 0] + math.log(leap), -np.inf))
            self.past = self.past.followed_by(leap, np.where((signs > 0) & ~system.signed, gained, points[:n, n]))
            self.time, self.step, self.steps = min(self.time + leap, until), leap / 4, self.steps + 100

            return [Course.of(self.past.records[-1:], n, self.time)]
        return []
