"""From a history to its confirmed attractor.

As in `fates`, an orbit runs in legs of growing length until it has arrived (see `arrivals`). But the state of a delay
model is a whole stretch of past, so each orbit is followed on its own and judged over the second half of each leg.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isocline.analysis.attractors import delayed_oscillations
from isocline.analysis.attractors.aperiodic import STEADY, is_chaotic, is_steady
from isocline.analysis.attractors.arrivals import Arrivals
from isocline.analysis.attractors.catalogue import MOST_SETS, Catalogue
from isocline.analysis.attractors.escapes import is_negligible, keeps_growing
from isocline.analysis.attractors.fates import LATEST_TIME, REASONS, overdrawn
from isocline.analysis.attractors.limit_sets import LimitSet
from isocline.analysis.attractors.neutral_families import CYCLES, REASON_OF, NeutralFamily
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.attractors.runaways import FURTHER_STEPS, LIFTED_LIMITS, read_runaway
from isocline.analysis.common.tolerances import AT_REST, SADDLE_STAY
from isocline.analysis.kinds.delay import disturbances
from isocline.analysis.kinds.delay.characteristic import Characteristic
from isocline.analysis.kinds.delay.roots import rightmost
from isocline.analysis.numerics.newton import is_at_rest
from isocline.engine import work
from isocline.engine.delay.dynamics import Dynamics
from isocline.engine.delay.history import constant_pasts
from isocline.engine.delay.orbit import RESIDUE, DelayedOrbit
from isocline.engine.delay.past import Course
from isocline.engine.lanes import Status
from isocline.engine.orbits import PRECISE
from isocline.engine.system import difference

MOST_STEPS = 4_000_000
_LEG_STEPS, _BOUNDLESS = 50_000, 700.0
_HISTORY_TOLERANCE = 1e-8  # for orbits from constant histories, until one is looked at closely
_FIRST_LOOK = 30_000  # the steps before an aperiodic set is sought, since that is costly
_MARGIN = 100  # in e-foldings beyond the start and every equilibrium: what lies further is deep, or huge
_SINKING = 0.01  # in e-foldings: a smaller fall from one half of a leg to the next is no decline
_STILL = 1e-7  # a swing that counts as rest where no root can confirm it
_ON_THE_MANIFOLD = 1e-9  # a swing beside a saddle that shows no sign of leaving it
_ON_APERIODIC = 0.8  # the share of a leg's points that must be near chaos or a torus, whose cloud has gaps
_LEAST_SWING, _LEAST_CHAOTIC_SWING = 1e-3, 1e-2  # an unnamed orbit that swings less is not taken for an oscillation
_LEVEL, _LEVEL_ONE_WAY = 0.02, 1e-3  # of the swing: how far a kept range may move, and less if always the same way
_ROUGH_CLOSURE = 1e-4  # of its swing: the miss at which a rough look takes a cycle for closed


class ConstantHistories:
    """Orbits whose populations have always been at their start."""

    def __init__(self, dynamics: Dynamics, tolerance: float = _HISTORY_TOLERANCE) -> None:
        self._dynamics, self._tolerance, self._breaks = dynamics, tolerance, dynamics.breaks(np.zeros(1), np.inf)

    def orbits(self, starts: np.ndarray) -> Iterator[DelayedOrbit]:
        for past in constant_pasts(self._dynamics, starts) if starts.size else ():
            yield DelayedOrbit(self._dynamics, past, self._tolerance, self._breaks)


@dataclass(frozen=True, eq=False)
class Stretch:
    """One leg of a delayed orbit. `low` and `high` are over its `late` half.

    `fall` is how far each species' peak sank from the first half to the second. `rare` ones sink unnoticed.
    """

    course: Course
    late: Course
    low: np.ndarray
    high: np.ndarray
    fall: np.ndarray
    rare: np.ndarray

    @property
    def lost(self) -> np.ndarray:
        return self.rare | np.isneginf(self.high)

    @property
    def swing(self) -> float:
        return float(difference(self.high, self.low)[~self.lost].max(initial=0))


class DelayedFate:
    """One orbit on its way. After `settle`, `label` is its position in the catalogue, or -1 if it matched none.

    A `rough` look takes a cycle for found once it nearly closes, and names neither chaos nor a torus.
    """

    def __init__(self, catalogue: Catalogue, orbit: DelayedOrbit, rough: bool = False) -> None:
        self.catalogue, self.system, self.orbit, self.rough = catalogue, catalogue.system, orbit, rough
        landmarks = np.concatenate([orbit.u, *(e.u for e in catalogue.known)])
        landmarks = landmarks[np.isfinite(landmarks)]
        self.depth, self.height = landmarks.min(initial=0) - _MARGIN, np.abs(landmarks).max(initial=0) + _MARGIN
        orbit.limits = -1e12, min(self.height + _BOUNDLESS, 600 if self.system.signed.any() else np.inf)
        self.label = -1
        self.leg: Stretch | None = None
        self._earlier: Stretch | None = None
        self._recent = deque[Course](maxlen=4)  # the last few legs
        self.example: Attractor | None = None  # the member of a continuum that was reached
        self._sinking, self._next_look = np.zeros(self.system.n, dtype=int), _FIRST_LOOK

    @property
    def attractor(self) -> Attractor:
        entry = self.catalogue.entries[self.label]
        if isinstance(entry, NeutralFamily) and self.leg:
            return self.catalogue.member(entry, self.leg.high, 0.0, False)
        return self.example or self.catalogue.attractor(self.label)

    @property
    def is_level(self) -> bool:
        """Whether an orbit that has not been named at least kept its range over the last two legs."""
        leg, earlier = self.leg, self._earlier
        if not leg or not earlier or leg.swing < _LEAST_SWING or self.orbit.status != Status.RUNNING:
            return False
        moved = np.abs(difference(np.array([leg.low, leg.high]), np.array([earlier.low, earlier.high])))[:, ~leg.lost]
        one_way = (earlier.fall * leg.fall > 0) & (leg.fall * difference(earlier.high, leg.high) > 0)
        allowed = _LEVEL_ONE_WAY if one_way[~leg.lost].all() else _LEVEL
        return bool(moved.max() < allowed * leg.swing)

    def is_chaotic(self) -> bool:
        """A quick test of an orbit that has not been named, by its largest Lyapunov exponent."""
        leg = self.leg
        if (
            not leg
            or leg.swing < _LEAST_CHAOTIC_SWING
            or self.orbit.status != Status.RUNNING
            or not is_steady(leg.late.u[~leg.lost], STEADY)
        ):
            return False
        rates = disturbances.lyapunov(self.orbit, leg.lost, 10_000, directions=1)
        return rates is not None and is_chaotic(rates, 0)

    def settle(self, most_steps: float = MOST_STEPS, discover: bool = True) -> DelayedFate:
        """Without `discover` the catalogue is left as it is, so that many orbits can be followed side by side."""
        orbit, length, arrivals = self.orbit, 8 * self.orbit.dynamics.span, Arrivals(self.catalogue, 1)
        if discover and self._starts_at_rest():
            return self
        while orbit.steps < most_steps and orbit.time < LATEST_TIME:
            began, steps = orbit.time, orbit.steps
            course = orbit.run(began + length, steps=min(_LEG_STEPS, most_steps - steps + 1000))
            self._recent.append(course.since(began))
            if orbit.status != Status.RUNNING:
                break
            length = (orbit.time - began) * (4 if orbit.steps - steps < 200 else 2)
            if orbit.time - began < 2 * orbit.dynamics.span:
                continue
            leg = self._summed_up(course.since(began))
            self._earlier, self.leg = self.leg, leg
            self._sinking = np.where(leg.fall > _SINKING, self._sinking + 1, 0)
            near = self._recognised(leg)
            if near < 0 and discover and len(self.catalogue.entries) < MOST_SETS:
                near = self._discovered(leg)
                if most_steps >= MOST_STEPS:
                    work.report("Following the orbit", orbit.steps / most_steps)
            if self.label >= 0 or arrivals.after_leg(0, near, orbit.time):
                self.label = near
                return self
        if discover:
            self.label = self._ending()
        return self

    def _starts_at_rest(self) -> bool:
        u, past = self.orbit.u, self.orbit.past
        constant = np.array_equal(past.signals(past.edges)[: len(u)], np.tile(u[:, None], len(past.edges)))
        for e in self.catalogue.known if constant and is_at_rest(self.system, u) else ():
            if not e.extent and np.abs(difference(e.u, u)).max() < 1e-12:
                self.label = self.catalogue.label_of_point(e)
        return self.label >= 0

    def _summed_up(self, course: Course) -> Stretch:
        middle = course.time[-1] - course.duration / 2
        times, even = course.subdivided(1), course.at(np.linspace(course.time[0], course.time[-1], 64))
        cut = np.searchsorted(times, middle)
        early, late = (
            np.hstack([course.sampled[:, :cut], even[:, :32]]),
            np.hstack([course.sampled[:, cut:], even[:, 32:]]),
        )
        low, high = late.min(axis=1), late.max(axis=1)
        fall = np.nan_to_num(difference(early.max(axis=1), high), posinf=0, neginf=-1)
        rare = (fall > _SINKING) & (difference(early.min(axis=1), low) > _SINKING) & ~self.system.signed
        while rare.any() and not is_negligible(self.system, high[:, None], rare)[0]:
            rare[np.where(rare, fall, np.inf).argmin()] = False
        spent = self.orbit.dynamics.stages & (high < self.orbit.peaks + RESIDUE) & np.isfinite(high) & ~rare
        if spent.any():
            # A stage that nothing enters or leaves any more holds only the error of its larger days.
            spent &= self.system.balance(np.where(rare, -np.inf, high)[:, None]).turnover[:, 0] == 0
            rare, fall = rare | spent, np.where(spent, 1.0, fall)
        return Stretch(course, course.since(middle), low, high, fall, rare)

    def _recognised(self, leg: Stretch) -> int:
        span, end, cloud = self.orbit.dynamics.span, leg.course.time[-1], None
        for label, entry in enumerate(self.catalogue.entries):
            if isinstance(entry, NeutralFamily):
                if (entry.lost == leg.lost).all() and leg.swing < _STILL and (self._sinking[leg.rare] > 2).all():
                    return label
            elif not isinstance(entry, LimitSet) or (entry.lost[: self.system.n] != leg.lost).any():
                continue
            elif entry.attractor.type == "point":
                near = entry.distance(np.column_stack([leg.low, leg.high])).max() < entry.radius
                if near and self._stays(entry, leg):
                    return label
            else:
                if cloud is None:
                    times = end - (leg.course.duration / 2 - span) * (np.arange(96) * 0.618034 % 1) ** 2
                    cloud = delayed_oscillations.embedded(leg.course, times, span, leg.lost)
                # On chaos a rare species' fall is a matter of chance, until it is very deep.
                sunk = (self._sinking > 1) & ((leg.high < self.depth) | bool(entry.attractor.period))
                inside = (entry.distance(cloud) < entry.radius).mean()
                if inside >= (1 if entry.attractor.period else _ON_APERIODIC) and sunk[leg.rare].all():
                    return label
        return -1

    def _stays(self, point: LimitSet, leg: Stretch) -> bool:
        """Whether an orbit beside an equilibrium is held by it, given the species that the orbit still has."""
        if point.attractor.stable:
            return True
        present = np.isfinite(leg.high)
        if point.attractor.stable is False and present.any():
            held = len(self.catalogue.totals)
            roots = rightmost(Characteristic.at(self.system, point.cloud).within(present), 1 + held, False)
            values = np.delete(roots.values[0], np.argsort(np.abs(roots.values[0]))[:held])
            if not values.size or values[0].real > 0:
                # Rounding alone carries an orbit off a saddle, unless it lies on the stable manifold.
                exact = bool(values.size) and not leg.rare.any() and leg.swing < _ON_THE_MANIFOLD
                return exact and bool(leg.late.duration * values[0].real > SADDLE_STAY)
            if values[0].real < -roots.errors.max():
                return True
        # Without roots to go by, only the orbit itself can tell.
        sunk = (self._sinking > 2) & (leg.high < self.depth)
        return bool(sunk[leg.rare].all() and leg.swing < _STILL)

    def _discovered(self, leg: Stretch) -> int:
        catalogue, orbit = self.catalogue, self.orbit
        if leg.swing < AT_REST:
            added = catalogue.discover_rest(np.where(leg.lost, -np.inf, orbit.u))
            return self._recognised(leg) if added else -1
        if not is_steady(leg.course.u[~leg.lost], STEADY) or (self._sinking[leg.rare] < 2).any():
            return -1
        if self.rough:
            again = delayed_oscillations.recurrence(leg.course, orbit.dynamics.span, leg.lost, _ROUGH_CLOSURE)
            if period := again.period:
                catalogue.entries.append(delayed_oscillations.rough_cycle(orbit, period, leg.lost))
                self.label = len(catalogue.entries) - 1
            return self.label
        orbit.tolerance, found = PRECISE, None
        again = delayed_oscillations.recurrence(leg.course, orbit.dynamics.span, leg.lost)
        if again.period and orbit.steps >= self._next_look - _FIRST_LOOK:
            found = delayed_oscillations.cycle_set(
                orbit, again.period, leg.lost, catalogue.totals.rank_on(np.flatnonzero(~leg.lost))
            )
        elif not again.period and again.gap > delayed_oscillations.NEARLY_CLOSED and orbit.steps >= self._next_look:
            found = delayed_oscillations.aperiodic_set(orbit, leg.lost)
        else:
            return -1
        if found is None:  # looking is costly, so the orbit must first run twice as long again
            self._next_look = _FIRST_LOOK + 2 * orbit.steps
            return -1
        if found.attractor.type == "neutral":
            self.example = found.attractor
            return catalogue.ending("neutral", leg.lost, REASON_OF[CYCLES])
        catalogue.add(found)
        return self._recognised(leg)

    def _ending(self) -> int:
        orbit, catalogue = self.orbit, self.catalogue
        self.example = None
        if orbit.status == Status.EXPLODED and (growing := self._boundless(orbit)).any():
            return catalogue.explosion(np.isneginf(orbit.u), growing)
        if orbit.status in (Status.EXPLODED, Status.TOO_DEEP):
            return self._runaway_ending()
        reason = overdrawn(orbit) if orbit.status == Status.OVERDRAWN else REASONS[orbit.status]
        return catalogue.undecided(reason)

    def _runaway_ending(self) -> int:
        further = self.orbit.branch(self.orbit.past, 1e-7)
        further.limits = LIFTED_LIMITS[0], self.orbit.limits[1]
        course = further.run(np.inf, FURTHER_STEPS).since(0)
        if further.status == Status.EXPLODED and (growing := self._boundless(further)).any():
            return self.catalogue.explosion(np.isneginf(further.u), growing)
        past = np.hstack([part.u for part in self._recent])
        return self.catalogue.runaway(read_runaway(self.system, past, course.u, self.height - _MARGIN))

    def _boundless(self, orbit: DelayedOrbit) -> np.ndarray:
        """The species that explode. One on the upswing of a wide oscillation does not."""
        signed = self.system.signed
        size = np.where(signed, np.abs(orbit.u), orbit.u)
        if size.max() < orbit.limits[1]:  # in finite time
            return orbit.culprits
        huge = size > self.height
        lasting = huge & (signed | keeps_growing(self.system, orbit.u[:, None], huge[:, None], 1)[:, 0])
        return lasting & lasting[orbit.culprits].all()
