"""Families of cycles along one parameter: followed from where they are born, with their bifurcations and their ends.

A cycle is born at a Hopf point, at a period doubling, or where a species invades another cycle. There its shape is
known from the critical eigenvector, which gives the first step; `loop.follow` takes the rest. Its own bifurcations give
birth to further families, which wait in a queue until all are followed or the work runs out.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from isocline.analysis.continuation import loop
from isocline.analysis.continuation.cycles import endings
from isocline.analysis.continuation.cycles.collocation import FlowCycle, FlowCycles
from isocline.analysis.continuation.cycles.curve import CycleCurve
from isocline.analysis.continuation.cycles.events import cycle_events
from isocline.analysis.continuation.cycles.map_cycles import MapCycle, MapCycles
from isocline.analysis.continuation.cycles.periodic import Periodic
from isocline.analysis.continuation.equilibrium_curve import CLOSED
from isocline.analysis.continuation.events import Event
from isocline.analysis.continuation.loop import Path, follow
from isocline.analysis.continuation.sweep import Sweep
from isocline.engine import work

MOST_DOUBLINGS = 4  # the cycle after the fourth is followed, and so the fifth is found
_WORK = 1_000_000  # in the units of CycleCurve.work: about ten seconds
_OVERRUN = 1.2  # of that work, up to which a family that has been begun goes on
SEEN, _OTHER_HALF = "found by simulation", "the rest of the last family"
CURVES: dict[str, type[CycleCurve[Any]]] = {"curve": FlowCycles, "points": MapCycles}

_SETS_OUT = 1e-9  # of the range: a family whose parameter moves less stands still
_YOUNG_MULTIPLIER, _YOUNG_SHARE = 0.3, 0.003  # a family's first cycle: how near 1, and how near its birth
_SHORT_OF_ITS_END = 4e-3  # of the range: a family stops just short of where it is born


@dataclass(eq=False)
class Family:
    path: Path[Any]
    events: list[Event]
    birth: Periodic | None  # the cycle at the bifurcation that the family springs from


@dataclass(order=True)
class _Task:
    priority: tuple[int, int]
    origin: Event = field(compare=False)
    doublings: int = field(compare=False)


class Families:
    """Follows each family that a known bifurcation gives birth to, then those that its own bifurcations do."""

    def __init__(
        self,
        sweep: Sweep,
        resting: Callable[[np.ndarray], list[np.ndarray]],
        steady: list[Event],
        axis: int = 0,
        effort: float = 1.0,
    ) -> None:
        self.sweep, self.resting, self.steady, self.axis = sweep, resting, steady, axis
        self.found: list[Family] = []
        self._waiting: list[_Task] = []
        self._order, self._work, self._budget = itertools.count(), 0, effort * _WORK

    def _curve(self) -> CycleCurve[Any]:
        return CURVES[self.sweep.kind.cycle_form](self.sweep, (self.axis,))

    def offer(self, events: list[Event], doublings: int = 0) -> None:
        """Queue those that give birth to cycles. They lie on equilibria, or on a family after so many `doublings`."""
        for event in events:
            doubles = event.type in ("flip", "period-doubling")
            if event.type == "hopf":
                if event.criticality != "degenerate" or self.sets_out(event):
                    heapq.heappush(self._waiting, _Task((0, next(self._order)), event, 0))
            elif doubles and event.of_cycle:
                if doublings < MOST_DOUBLINGS and event.changes_stability:
                    self._queue_behind_hopf_points(event, doublings, doublings + 1)
                else:
                    self.sweep.note(event.z[self.sweep.n :], "the cycle born in this period doubling was not followed")
            elif doubles or (event.of_cycle and event.invaders is not None):
                self._queue_behind_hopf_points(event, doublings, doublings)

    def _queue_behind_hopf_points(self, origin: Event, depth: int, doublings: int) -> None:
        """Depth first, so that one whole cascade is had before the work runs out."""
        heapq.heappush(self._waiting, _Task((1, -depth * 10**6 + next(self._order)), origin, doublings))

    def run(self) -> None:
        while self._waiting:
            task = heapq.heappop(self._waiting)
            work.report("Following cycles", len(self.found) / (len(self.found) + len(self._waiting) + 1))
            if self._is_reached(task.origin):
                continue
            if self._work > self._budget:
                self.sweep.note(
                    task.origin.z[self.sweep.n :],
                    "the cycle born here was not followed, the limit of work being reached",
                )
            elif not self.grow(task.origin, task.doublings):
                self.sweep.note(task.origin.z[self.sweep.n :], "the cycle born here could not be followed")

    def _is_reached(self, origin: Event) -> bool:
        """Whether a family that was followed from its other end already stops at this bifurcation."""
        return any(endings.stops_at(family.path, origin) for family in self.found)

    def _seed(self, curve: CycleCurve[Any], origin: Event, doublings: int) -> tuple[Periodic | None, float]:
        """The cycle at its birth, and a first step."""
        step = 0.01
        if origin.type == "hopf":
            assert origin.eigenvalue
            seed: Periodic | None = FlowCycle.at_hopf(self.sweep, origin.z, origin.eigenvalue.imag)
        elif origin.invaders is not None:
            seed, step = curve.invaded(origin.point, origin.invaders), 0.3
        else:
            seed = curve.doubled(origin.point if origin.of_cycle else MapCycle.through(self.sweep, origin.z[:, None]))
            step = 0.004 * 0.5**doublings
        return seed and curve.unit(seed), step

    def sets_out(self, origin: Event) -> bool:
        """Whether the family born at `origin` leaves that parameter value. Around a centre, every amplitude closes."""
        curve = self._curve()
        if (seed := self._seed(curve, origin, 0)[0]) is None:
            return False
        far = curve.advance(seed, 0.1) or curve.advance(seed, 0.03) or curve.advance(seed, 0.003)
        return bool(far and np.abs(far.shares - seed.shares).max() > _SETS_OUT)

    def grow(self, origin: Event, doublings: int) -> bool:
        """Follow the family born at `origin`."""
        curve = self._curve()
        seed, step = self._seed(curve, origin, doublings)
        if seed is None:
            return False
        for shorter in step * 0.2 ** np.arange(6):
            first = curve.advance(seed, shorter)
            if first and origin.invaders is None and np.abs(first.multipliers - 1).min() > _YOUNG_MULTIPLIER:
                continue  # a young cycle has a multiplier near 1, so this one may be past its next bifurcation
            if (
                first
                and np.abs(first.shares - seed.shares).max() < _YOUNG_SHARE
                and np.abs(first.shares - 0.5).max() <= 0.5
            ):
                halves = origin.type != "hopf" and origin.invaders is None
                self._follow(curve, first, shorter, doublings, halves, f"born in a {origin.type} bifurcation", seed)
                return True
        return False

    def adopt(self, seed: Periodic) -> bool:
        """Follow, both ways, the family of a cycle that was found by simulation."""
        curve = self._curve()
        first: Periodic | None = curve.unit(seed)
        for _ in range(curve.settling_passes):
            first = first and curve.advance(first, 0.0, (self.axis, float(seed.shares[self.axis])))
        if first is None or self._work > self._budget:
            return False
        if self._holds(first):
            return True
        halves = first.may_be_doubled()
        if self._follow(self._curve(), first, 0.02, 0, halves, SEEN).ends[1] != CLOSED:
            back = replace(first, direction=-first.direction, slope=-first.slope, stretch=-first.stretch)
            self._follow(self._curve(), back, 0.02, 0, halves, _OTHER_HALF)
        self.run()
        return True

    def whole(self) -> list[Family]:
        """For display: the families, with the two halves of an adopted one joined. They cannot be stepped along."""
        families: list[Family] = []
        for family in self.found:
            if family.path.ends[0] != _OTHER_HALF:
                families.append(family)
                continue
            ahead, shift = families.pop(), len(family.path.points) - 1
            path = Path(
                ahead.path.curve,
                family.path.points[:0:-1] + ahead.path.points,
                [],
                (family.path.ends[1], ahead.path.ends[1]),
            )
            events = [replace(e, position=shift - e.position) for e in family.events]
            families.append(
                Family(path, events + [replace(e, position=shift + e.position) for e in ahead.events], None)
            )
        return families

    def _holds(self, cycle: Periodic) -> bool:
        """Whether the cycle lies on a family that has been followed."""
        share = float(cycle.shares[self.axis])
        for family in self.found:
            first, last = family.path.points[0], family.path.points[-1]
            for end in (first, last):
                if abs(end.shares[self.axis] - share) < _SHORT_OF_ITS_END and endings.is_twin(end, cycle, slack=1e3):
                    return True
            alike = first.period_can_become(cycle.period) and np.array_equal(first.present, cycle.present)
            if alike and endings.passes_through(family.path, cycle, self.axis):
                return True
        return False

    def _follow(
        self,
        curve: CycleCurve[Any],
        first: Periodic,
        step: float,
        doublings: int,
        halves: bool,
        birth: str,
        seed: Periodic | None = None,
    ) -> Path[Any]:
        """Follow one family to its end, keep it, and queue the families that it gives birth to."""
        shrinking, loops = endings.Shrinking(first, halves), list[Event]()

        def stop(points: list[Periodic]) -> str | None:
            if end := shrinking.ending(points[-1]) or self._given_up(curve, points, doublings):
                return end
            if event := curve.end_on_saddles(points, self.resting, self.steady):
                loops.append(event)
                return f"ends in a {event.type} loop"
            return endings.asymptote(points) or endings.closure(curve, points)

        curve.stop, curve.limit = stop, shrinking.longest_step
        path = follow(curve, first, step, birth)
        self._note_gaps(path)
        events = cycle_events(self.sweep, path) + [replace(e, position=len(path.points) - 1) for e in loops]
        self._work += curve.work
        self.found.append(Family(path, events, seed))
        self.offer(events, doublings)
        return path

    def _given_up(self, curve: CycleCurve[Any], points: list[Periodic], doublings: int) -> str | None:
        if doublings and endings.unstable_run(points) > curve.most_unstable_points:
            return endings.UNSTABLE
        if endings.is_hopelessly_unstable(points[-1]):
            return endings.UNSTABLE
        if self._work + curve.work > _OVERRUN * self._budget:
            return loop.TOO_LONG
        return None

    def _note_gaps(self, path: Path[Any]) -> None:
        end = path.ends[1]
        if end in (loop.LOST, loop.TOO_LONG, endings.UNSTABLE) or end.startswith("grows"):
            self.sweep.note(path.points[-1].shares, f"a family of cycles {end}")
        if cut := next((point for point in path.points if point.crosses_a_switch()), None):
            self.sweep.note(cut.shares, "a family of cycles crosses a switch in the rates, so its stability is unsure")
