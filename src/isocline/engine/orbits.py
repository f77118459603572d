"""Many orbits advanced together. The kernels step; whatever is rare (extinction, explosion, stiffness) is done here."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from isocline.engine import lanes, tableaus, work
from isocline.engine.lanes import Status
from isocline.engine.lowering import SAFE_LOG
from isocline.engine.system import System, difference
from isocline.model.expr import ZERO

PRECISE = 1e-11
_HIGH_ORDER_BELOW = 1e-7
_FIRST_BUDGET = 600  # steps before an orbit is first checked for stiffness
_CHUNK_WORK = 40_000_000  # lanes * steps * operations in one call: a few hundredths of a second
_NO_TRAPS = np.empty((0, 2, 1))


@dataclass
class Log:
    """Every step of a single orbit, and the moments at which a species reached or left zero."""

    times: list[np.ndarray] = field(default_factory=list)
    points: list[np.ndarray] = field(default_factory=list)
    stiff: list[np.ndarray] = field(default_factory=list)

    def add(self, times: np.ndarray, points: np.ndarray, stiff: bool) -> None:
        self.times.append(times.copy())
        self.points.append(points.copy())
        self.stiff.append(np.full(len(times), stiff))


class Orbits:
    """`status` is RUNNING while an orbit can go on; `run` leaves no other value below OUTSIDE."""

    def __init__(
        self,
        system: System,
        u: np.ndarray,
        tolerance: float = PRECISE,
        *,
        time: np.ndarray | float = 0.0,
        stiff: np.ndarray | bool = False,
        backward: bool = False,
        limits: tuple[float, float] = (-1e250, 1e250),
    ) -> None:
        assert not system.is_delayed, "a point does not decide the motion of a delay model"
        self.system, self.tolerance, self.backward, self.limits = system, tolerance, backward, limits
        self.u = np.array(u, dtype=float, order="C").reshape(system.n, -1)
        count = self.u.shape[1]
        self.time, self.stiff = np.full(count, time, dtype=float), np.full(count, stiff)
        self.status = np.zeros(count, dtype=np.int32)
        self.step, self.steps = np.zeros(count), np.zeros(count)
        self.cost = np.zeros(count)  # in evaluations of the rates, roughly
        self._stalls = np.zeros(count, dtype=np.int8)

    def run(
        self,
        until: np.ndarray | float,
        *,
        steps: np.ndarray | float = math.inf,
        among: np.ndarray | None = None,
        traps: np.ndarray = _NO_TRAPS,
        log: Log | None = None,
    ) -> None:
        """Advance to the time `until`, or until about `steps` steps have been tried since the start.

        `among` is in rising order. `traps` is (count, 2, n): boxes in u that stop an orbit on entry.
        """
        until, steps = np.broadcast_to(until, self.time.shape), np.broadcast_to(steps, self.time.shape)
        active = np.arange(len(self.time)) if among is None else among
        budget = _FIRST_BUDGET
        while True:
            at = self.at(active)
            going = (self.status[at] == Status.RUNNING) & (self.time[at] < until[at]) & (self.steps[at] < steps[at])
            if not (active := active[going]).size:
                return
            stiff = self.stiff[self.at(active)]
            for group, implicit in ((active[~stiff], False), (active[stiff], True)):
                if group.size:
                    at = self.at(group)
                    entries = self._launch(group, implicit, until[at], budget, steps[at], traps, log is not None)
                    if log is not None:
                        log.add(entries[:, 0, 0], entries[:, 1:, 0].T, implicit)
                        if len(entries) == 0 or not np.array_equal(entries[-1, 1:], self.u):  # a species came or went
                            log.add(self.time, self.u, implicit)
            budget = min(2 * budget, max(_FIRST_BUDGET, 500_000 // self.system.equations.operations))

    def trace(self, among: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Try `steps` steps, and return the times (steps + 1, orbit) and points (state, steps + 1, orbit) passed.

        A point repeats where a step was rejected, and after its orbit has stopped.
        """
        passed = np.tile(np.vstack([self.time[among], self.u[:, among]]), (steps + 1, 1, 1))
        going, stiff = self.status[among] == Status.RUNNING, self.stiff[among]
        for chosen, implicit in ((going & ~stiff, False), (going & stiff, True)):
            if (group := among[chosen]).size:
                far = np.full(group.size, 1e200)
                entries = self._launch(group, implicit, far, steps, self.steps[group] + steps, _NO_TRAPS, True)
                if len(entries):
                    passed[1:, :, chosen] = entries[np.minimum(np.arange(steps), len(entries) - 1)]
        return passed[:, 0], passed[:, 1:].transpose(1, 0, 2)

    def at(self, group: np.ndarray) -> np.ndarray | slice:
        """An index for these orbits, in rising order. For all of them it is a slice, which copies nothing."""
        return slice(None) if group.size == len(self.time) else group

    def step_cost(self, group: np.ndarray) -> np.ndarray:
        explicit = 2 if self.system.is_map else 12 if self.tolerance < _HIGH_ORDER_BELOW else 6
        at, wide = self.at(group), np.zeros(group.size, dtype=bool)
        for row in self.u:
            wide |= ((size := np.abs(row[at])) > SAFE_LOG) & (size < math.inf)
        cost = np.full(group.size, explicit, dtype=np.int8)
        cost[self.stiff[at]] = 16
        cost[wide] *= 5
        return cost

    def _launch(
        self,
        group: np.ndarray,
        stiff: bool,
        until: np.ndarray,
        budget: int,
        steps: np.ndarray,
        traps: np.ndarray,
        logged: bool,
    ) -> np.ndarray:
        """One call of a kernel. If `logged`, returns (steps, time and coordinates, orbit)."""
        at = self.at(group)
        # Rows a power of two apart would all fall into one set of the cache.
        table = np.zeros((lanes.U + self.system.n, group.size + 24))[:, : group.size]
        head_start, before = np.maximum(0, budget - (steps - self.steps[at])), self.u.take(group, axis=1)
        table[lanes.STEPS], table[lanes.STEP], table[lanes.ORIGIN] = head_start, self.step[at], self.time[at]
        origin, span = table[lanes.ORIGIN], table[lanes.END]
        span[:], table[lanes.U :] = until - origin, before
        entries = self._call(table, stiff, budget, traps, logged)

        clock, status, taken = table[lanes.CLOCK], table[lanes.STATUS].astype(np.int32), table[lanes.STEPS] - head_start
        self.time[at], self.step[at] = np.where(clock >= span, until, origin + clock), table[lanes.STEP]
        for own, row in zip(self.u, table[lanes.U :], strict=True):
            own[at] = row
        self.steps[at] += taken
        self.cost[at] += taken * self.step_cost(group)
        self.status[at] = status * (status > Status.OUT_OF_RANGE)
        entries[:, 0] = np.where(entries[:, 0] >= span, until, origin + entries[:, 0])

        spent = (status == Status.SPENT) & (taken >= _FIRST_BUDGET / 2)
        if spent.any() and not self.system.is_map:
            self._review(group[spent], table[:, spent], before[:, spent])
        for rare, handle in (
            (Status.STALLED, self._after_stall),
            (Status.OUT_OF_RANGE, self._beyond_range),
            (Status.RELEASED, self._release),
        ):
            if (hit := status == rare).any():
                handle(group[hit], span[hit])
        return entries

    def _call(self, table: np.ndarray, stiff: bool, budget: int, traps: np.ndarray, logged: bool) -> np.ndarray:
        system, count = self.system, table.shape[1]
        kernel, coefficients = system.stepper(stiff, count, budget - table[lanes.STEPS, 0])
        explicit = tableaus.EIGHTH_ORDER if self.tolerance < _HIGH_ORDER_BELOW else tableaus.FIFTH_ORDER
        method = tableaus.RODAS if stiff else explicit
        direction = -1 if self.backward else 1
        settings = np.concatenate([[budget, self.tolerance, direction, *self.limits], method.coefficients])
        traps, rows, logs = np.ascontiguousarray(traps, dtype=float), system.n + 1, {}

        def job(first: int, stop: int) -> None:
            log = np.empty(1 + logged * ((budget + 1) * rows * (stop - first) + kernel.code.lanes))
            written = log[:1].view(np.int64)
            written[0] = 0 if logged else -1
            kernel.code.call(
                "run",
                table,
                table.strides[0] // 8,
                first,
                stop,
                coefficients,
                settings,
                method.stages,
                traps,
                len(traps),
                log,
            )
            if logged:
                entries = log[1 : 1 + written[0]].reshape(-1, rows, stop - first)
                logs[first] = (
                    entries
                    if len(entries) or count == 1
                    else table[None, [lanes.CLOCK, *range(lanes.U, len(table))], first:stop]
                )

        affordable = _CHUNK_WORK // (budget * system.equations.operations * (system.n if stiff else 1))
        chunk = min(affordable, max(100_000 // budget, count // (2 * work.threads())))  # a thread must earn its start
        work.in_chunks(job, count, kernel.code.lanes if logged else max(kernel.code.lanes, chunk))
        if not logged:
            return np.empty((0, rows, count))
        steps = np.arange(max(map(len, logs.values())))
        return np.concatenate([logs[k][np.minimum(steps, len(logs[k]) - 1)] for k in sorted(logs)], axis=2)

    def _review(self, group: np.ndarray, table: np.ndarray, before: np.ndarray) -> None:
        """Choose the method for orbits that used a whole budget, and stop those that are getting nowhere."""
        u = self.u[:, group]
        present = np.isfinite(u).T
        jacobians = self.system.tangent(u, self.time[group])[0]
        jacobians = np.where(present[:, :, None] & present[:, None, :] & np.isfinite(jacobians), jacobians, 0)
        # An explicit step cannot much exceed the fastest time scale, so one that reaches it is held back by stability.
        reach = _spectral_radius(jacobians) * table[lanes.CLOCK] / table[lanes.STEPS]
        self.stiff[group] = reach > np.where(self.stiff[group], 0.05, 1.5)
        moved = np.nan_to_num(np.abs(self.system.motion(u, self.time[group]))).max(axis=0) * table[lanes.CLOCK]
        # Steps far shorter than both the motion and the Jacobian call for are spent on something that is not smooth.
        crawls = (reach + moved / table[lanes.STEPS] < 100 * self.tolerance) & (moved > 0)
        if self.system.equations.region is not ZERO:
            chatters = (table[lanes.CROSSINGS] >= 5) & (moved < 1e-3 * table[lanes.CROSSINGS])
            self.status[group[crawls | chatters]] = Status.SLIDING
        elif not self.system.is_forced:
            self.status[group[crawls]] = Status.UNDEFINED
        still = np.abs(difference(u, before)).max(axis=0) < 1e-6
        self.status[group[still & (table[lanes.CLOCK] < 1e-11 * self.time[group])]] = Status.UNDEFINED

    def _running_away(self, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which species fall, and which grow, ever faster: looking far along its course, the rate only steepens."""
        system, u, time = self.system, self.u[:, group], self.time[group]
        sign = -1 if self.backward else 1
        with np.errstate(all="ignore"):
            rate = sign * system.velocity(u, time)
            speed = np.abs(rate) / (1 + np.abs(u) / 40)
            course, fast = np.nan_to_num(rate / speed.max(axis=0)), speed > 1e-3 * speed.max(axis=0)

            def steepens(course: np.ndarray) -> np.ndarray:
                always, steepest = fast, np.abs(rate)
                for distance in (10.0, 100.0, 1000.0, 1e5):
                    ahead = sign * system.velocity(u + distance * course, time) * np.sign(rate)
                    ahead = np.where(np.isnan(ahead) & (distance > 100), math.inf, ahead)
                    always, steepest = always & (ahead >= 1.05 * steepest), ahead
                return always

            # A crash that only steepens while an enemy multiplies will end when the enemy does.
            falling = (rate < 0) & ~system.signed[:, None]
            return falling & steepens(course * falling), ~falling & steepens(course)

    def _after_stall(self, group: np.ndarray, span: np.ndarray) -> None:
        """The clock stood still: a species reached zero or infinity, or a passage is merely fast.

        The next launch starts its clock from zero, and so resolves fourteen more decades.
        """
        falling, growing = self._running_away(group)
        self.u[:, group] = np.where(falling, -math.inf, self.u[:, group])
        lost = falling.any(axis=0)
        self._stalls[group] = np.where(lost, 0, self._stalls[group] + 1)
        self.step[group[lost]] = 0
        self.status[group[self._stalls[group] > 100]] = Status.UNDEFINED
        self.status[group[(self.step[group] < 1e-280) & ~lost]] = Status.UNDEFINED
        self.status[group[growing.any(axis=0)]] = Status.EXPLODED

    def _beyond_range(self, group: np.ndarray, span: np.ndarray) -> None:
        u, signed = self.u[:, group], self.system.signed[:, None]
        deep = (u < self.limits[0]) & np.isfinite(u) & ~signed
        falling = deep & self._running_away(group)[0]
        self.u[:, group], self.step[group] = np.where(falling, -math.inf, u), 0
        self.status[group[(deep & ~falling).any(axis=0)]] = Status.TOO_DEEP
        outward = np.where(signed, np.abs(u), u) > self.limits[1]
        if self.system.is_map:  # one huge generation may be followed by a crash
            with np.errstate(all="ignore"):
                following = self.system.motion(u)
            lasting = ~(np.where(signed, np.abs(following), following) < self.limits[1]).all(axis=0)
            self.status[group[outward.any(axis=0)]] = Status.TOO_DEEP
            outward &= lasting
        self.status[group[outward.any(axis=0)]] = Status.EXPLODED

    def _release(self, group: np.ndarray, span: np.ndarray) -> None:
        """Give a species that has begun to gain what it would gain in a moment, since log(0) cannot be stepped."""
        u, time = self.u[:, group], self.time[group]
        if self.backward:  # its past lies below zero
            self.status[group] = Status.OUTSIDE
            return
        jacobians, gains = self.system.tangent(u, time)
        pace = np.nan_to_num(
            np.abs(np.einsum("pii->ip", jacobians)) + np.where(np.isfinite(u), np.abs(gains), 0), posinf=0
        )
        moment = 1e-14 / (pace.max(axis=0) + 1 / span)
        gaining = np.isneginf(u) & (gains > 0) & np.isfinite(gains)
        self.u[:, group] = np.where(gaining, np.log(np.where(gaining, gains, 1)) + np.log(moment), u)
        self.step[group] = 0
        self.status[group[~gaining.any(axis=0)]] = Status.UNDEFINED


def _spectral_radius(matrices: np.ndarray) -> np.ndarray:
    """Within a small factor, by repeated squaring: far cheaper than eigenvalues for many small matrices."""
    radius = np.ones(len(matrices))
    for k in range(5):
        size = np.abs(matrices).max(axis=(1, 2)) + 1e-300
        radius *= size ** (0.5**k)
        matrices = matrices / size[:, None, None]
        matrices = matrices @ matrices
    return radius
