"""Families of cycles along one parameter: followed from where they are born, with their bifurcations and their ends."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from isocline.analysis.continuation import loop
from isocline.analysis.continuation.cycles.collocation import FlowCycle, FlowCycles
from isocline.analysis.continuation.cycles.curve import CycleCurve
from isocline.analysis.continuation.cycles.events import cycle_events
from isocline.analysis.continuation.cycles.loops_through_saddles import saddle_loop
from isocline.analysis.continuation.cycles.map_cycles import MapCycle, MapCycles
from isocline.analysis.continuation.cycles.periodic import Periodic
from isocline.analysis.continuation.equilibrium_curve import CLOSED
from isocline.analysis.continuation.events import Event
from isocline.analysis.continuation.loop import Path, follow
from isocline.analysis.continuation.sweep import Sweep
from isocline.engine import work

MOST_DOUBLINGS = 4  # the cycle after the fourth is followed, and so the fifth is found
_WORK = 1_000_000  # in the units of CycleCurve.work: about ten seconds
SHRINKS, HALVES, THINS = "shrinks to an equilibrium", "halves its period", "loses a species"
SEEN, _OTHER_HALF = "found by simulation", "the rest of the last family"
CURVES: dict[str, type[CycleCurve[Any]]] = {"curve": FlowCycles, "points": MapCycles}
UNSTABLE = "was not followed further, being unstable"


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
        for event in events:
            doubles = event.type in ("flip", "period-doubling")
            if event.type == "hopf" and event.criticality == "degenerate":
                if self.sets_out(event):
                    heapq.heappush(self._waiting, _Task((0, next(self._order)), event, 0))
            elif event.type == "hopf" or doubles or (event.of_cycle and event.invaders is not None):
                if doubles and event.of_cycle and (doublings >= MOST_DOUBLINGS or not event.changes_stability):
                    self.sweep.note(event.z[self.sweep.n :], "the cycle born in this period doubling was not followed")
                    continue
                # Depth first, so that one whole cascade is had before the work runs out.
                rank = (0, next(self._order)) if event.type == "hopf" else (1, -doublings * 10**6 + next(self._order))
                heapq.heappush(self._waiting, _Task(rank, event, doublings + (doubles and event.of_cycle)))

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
        assert origin.period
        end, period = (
            (SHRINKS, origin.period)
            if origin.type == "hopf"
            else (THINS, origin.period)
            if origin.invaders is not None
            else (HALVES, 2 * origin.period)
        )
        for family in self.found:
            last = family.path.points[-1]
            if family.path.ends[1] == end and abs(last.period / period - 1) < 1e-2:
                near = (
                    np.abs(last.z - np.where(np.isfinite(origin.z), origin.z, 0)[:, None])[np.isfinite(origin.z)]
                    .max(axis=0)
                    .min()
                )
                if abs(last.shares - origin.z[self.sweep.n :]).max() < 2e-3 and near < 0.3:
                    return True
        return False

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
        return bool(far and np.abs(far.shares - seed.shares).max() > 1e-9)

    def grow(self, origin: Event, doublings: int) -> bool:
        """Follow the family born at `origin`."""
        curve = self._curve()
        seed, step = self._seed(curve, origin, doublings)
        if seed is None:
            return False
        for shorter in step * 0.2 ** np.arange(6):
            first = curve.advance(seed, shorter)
            if first and origin.invaders is None and np.abs(first.multipliers - 1).min() > 0.3:
                continue  # a young cycle has a multiplier near 1, so this one may be past its next bifurcation
            if first and np.abs(first.shares - seed.shares).max() < 0.003 and np.abs(first.shares - 0.5).max() <= 0.5:
                halves = origin.type != "hopf" and origin.invaders is None
                self._follow(curve, first, shorter, doublings, halves, f"born in a {origin.type} bifurcation", seed)
                return True
        return False

    def adopt(self, seed: Periodic) -> bool:
        """Follow, both ways, the family of a cycle that was found by simulation."""
        curve = self._curve()
        first: Periodic | None = curve.unit(seed)
        for _ in range(1 if self.sweep.system.is_map else 3):  # each pass adapts the mesh further
            first = first and curve.advance(first, 0.0, (self.axis, float(seed.shares[self.axis])))
        if first is None or self._work > self._budget:
            return False
        if self._holds(first):
            return True
        halves = (
            round(first.period) % 2 == 0
            if self.sweep.system.is_map
            else first.norm(first.asymmetry()) < 0.3 * first.norm(first.swing)
        )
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
        share = float(cycle.shares[self.axis])
        for family in self.found:
            for end in (family.path.points[0], family.path.points[-1]):  # a family stops just short of where it is born
                if abs(end.shares[self.axis] - share) < 4e-3 and _is_twin(end, cycle, 1e3):
                    return True
            first = family.path.points[0]
            alike = not self.sweep.system.is_map or round(first.period) == round(cycle.period)
            if (
                alike
                and np.array_equal(first.present, cycle.present)
                and _passes_through(family.path, cycle, self.axis)
            ):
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
        def size(point: Periodic) -> float:
            return point.norm(point.asymmetry() if halves else point.swing)

        def is_shrinking(point: Periodic) -> bool:
            part = point.asymmetry() if halves else point.swing
            return bool(point.mean(part * point.direction).sum() < 0)

        least, ending = min(size(first), 0.01) / 2, list[Event]()

        def stop(points: list[Periodic]) -> str | None:
            last = points[-1]
            if size(last) < least or last.norm(last.swing) < 1e-7:
                return HALVES if halves else SHRINKS
            if doublings and sum(1 for _ in itertools.takewhile(lambda p: p.stable is False, points[::-1])) > (
                40 if self.sweep.system.is_map else 5
            ):
                return UNSTABLE
            if np.abs(last.multipliers).max(initial=0) > 1e12 and len(last.multipliers) > 1:
                return UNSTABLE
            if self._work + curve.work > 1.2 * self._budget:
                return loop.TOO_LONG
            if isinstance(last, FlowCycle) and (event := saddle_loop(points, self.resting, self.steady)):
                ending.append(event)
                return f"ends in a {event.type} loop"
            return _asymptote(points) or _closure(curve, points)

        def longest(point: Periodic) -> float:
            """Short enough not to pass through the point where the family ends, and come back along it."""
            if is_shrinking(point) and size(point) < 0.5:
                return 0.5 * size(point) / np.sqrt(1 + point.mean(point.swing**2).max())
            return min(1.0, 0.25 / max(abs(point.stretch), 1e-9))

        curve.stop, curve.limit = stop, longest
        path = follow(curve, first, step, birth)
        if path.ends[1] in (loop.LOST, loop.TOO_LONG, UNSTABLE) or path.ends[1].startswith("grows"):
            self.sweep.note(path.points[-1].shares, f"a family of cycles {path.ends[1]}")
        if cut := next(
            (p for p in path.points if isinstance(p, FlowCycle) and self.sweep.switches.separate(p.z)), None
        ):
            self.sweep.note(cut.shares, "a family of cycles crosses a switch in the rates, so its stability is unsure")
        events = cycle_events(self.sweep, path) + [replace(e, position=len(path.points) - 1) for e in ending]
        self._work += curve.work
        self.found.append(Family(path, events, seed))
        self.offer(events, doublings)
        return path


def _asymptote(points: list[Periodic]) -> str | None:
    """A family that goes on without the parameter: a species fades out of it, or it grows without bound."""
    last = points[-1]
    if last.y.max() > points[0].y.max() + 100:
        return "grows without bound"
    if last.period > 1e6 * points[0].period:
        return "grows in period without bound"
    if len(points) > 2 and all(np.abs(p.slope).max() < 1e-7 and abs(p.stretch) < 1e-5 for p in points[-2:]):
        drift = last.mean(last.direction)
        if last.norm(last.direction - drift) < 1e-3 * np.abs(drift).max():
            return THINS if drift.max() < 1e-3 * np.abs(drift).max() else "grows without bound"
    return None


def _is_twin(a: Periodic, b: Periodic, slack: float = 1) -> bool:
    same = np.array_equal(a.present, b.present) and abs(a.period / b.period - 1) < 1e-5 * slack
    return same and np.allclose(a.extremes(), b.extremes(), rtol=1e-4, atol=1e-4 * slack + 1e-3)


def _passes_through(path: Path[Any], cycle: Periodic, axis: int) -> bool:
    def beyond(point: Periodic) -> float:
        return float(point.shares[axis] - cycle.shares[axis])

    if len(path.points) < 2 or all(abs(point.period / cycle.period - 1) > 0.3 for point in path.points):
        return False
    found = loop.crossings(path, np.array([beyond(point) for point in path.points]), 0.0, beyond, 1e-7)[0]
    return any(_is_twin(crossing.point, cycle) for crossing in found)


def _closure(curve: CycleCurve[Any], points: list[Periodic]) -> str | None:
    first, axis = points[0], curve.varying[0]
    recent = [point.shares[axis] for point in points[-3:]]
    near = (
        len(points) > 6
        and abs(first.shares[axis] - recent[1]) < 2 * np.ptp(recent)
        and _is_twin(points[-2], first, 3e3)
    )
    return CLOSED if near and _passes_through(loop.joining(curve, points[-3:]), first, axis) else None
