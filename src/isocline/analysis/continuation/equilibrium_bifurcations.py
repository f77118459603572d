"""Where a branch of equilibria bifurcates: Hopf points, folds, flips, invasions and crossings of branches.

The growth rates of the eigenvalues are sorted at each point of the branch, and a bifurcation is where one changes sign.
Each rate in turn is the test, so a neutral saddle can never pass for a bifurcation. `_Detector.classify` then names it
by the eigenvalue that crosses: a complex pair is a Hopf point, and a real one a fold unless another branch crosses
(Kuznetsov, Elements of Applied Bifurcation Theory).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from isocline.analysis.continuation.equilibrium_curve import Spot
from isocline.analysis.continuation.events import ABRUPT, UNLOCATED, Event
from isocline.analysis.continuation.linearisation import A_LINE, Linearisation, eigenvalues, normal_form, on_a_line
from isocline.analysis.continuation.loop import Crossing, Path, crossings, joining
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.kinds import for_kind
from isocline.analysis.kinds.delay.characteristic import Characteristic
from isocline.analysis.kinds.delay.kind import Delay
from isocline.analysis.kinds.delay.roots import MOST_UNSTABLE
from isocline.analysis.kinds.flow.kind import Flow
from isocline.analysis.kinds.map.kind import Map

COHORTS = "cycles in which some classes are empty are born here; they are simulated, but not followed"
SWINGING = "an absent species' equations turn unstable by oscillating around zero"

_JUMP = 1e-3  # a test that keeps this share of its size where it changes sign has jumped, and has no zero
_COMPLEX = 1e-7  # of the Jacobian: a smaller imaginary part may be the rounding of a double real eigenvalue,
_MOSTLY_IMAGINARY = 1e3  # unless it is this many times the growth rate
_TWINS = 1e-6  # eigenvalues that differ by this share cross as one
_ON_THE_CIRCLE = 1e-6  # an invader's multiplier this near 1 in size crosses with the leading one
_REGULAR = 1e-3  # with no singular value below this, the equations leave no room for a second branch
_NO_QUADRATIC = 1e-6  # a normal form with a smaller quadratic term is a pitchfork's
_MOST_TURN, _MOST_CUTS = 0.7, 1500  # radians by which a delayed term may turn in a step, and the cuts spent on that


def resolved(sweep: Sweep, path: Path[Spot]) -> tuple[Path[Spot], Linearisation]:
    """The path, in steps short enough to show each bifurcation, and its eigenvalues."""
    path = _detector(sweep).fine_enough(sweep, path)
    return path, Linearisation(sweep, _points(path)).covering()


def local_events(sweep: Sweep, path: Path[Spot], along: Linearisation) -> list[Event]:
    """The bifurcations on a path that has been `resolved`, in their order along it."""
    events = _detector(sweep)(sweep, path, along).events()
    return sorted(events, key=lambda event: event.position)


def _detector(sweep: Sweep) -> type[_Detector]:
    return for_kind(sweep.system, {Flow: _Detector, Map: _MapDetector, Delay: _DelayDetector})


class _Detector:
    """Along one path. `k` counts the eigenvalues within the face, from the least stable."""

    def __init__(self, sweep: Sweep, path: Path[Spot], along: Linearisation) -> None:
        self.sweep, self.path, self.along = sweep, path, along

    @staticmethod
    def fine_enough(sweep: Sweep, path: Path[Spot]) -> Path[Spot]:
        """The steps already keep the Jacobian from changing much."""
        return path

    def events(self) -> list[Event]:
        events: list[Event] = []
        for k in range(self.along.rates.shape[1]):
            events += self.crossings_of_eigenvalue(k)
        for group in self.along.invaders:
            events += self.invasions_by(group)
        return events

    def crossings_of_eigenvalue(self, k: int) -> list[Event]:
        rates, events = self.along.rates[:, k], list[Event]()
        second_of_a_pair = self.along.own[:, k].imag < 0  # which crosses with the first
        if (second_of_a_pair | np.isnan(rates)).all():
            return events
        for crossing in self.zeros(rates, lambda spot: self.at(spot, k).rates[0, k]):
            here = self.at(crossing.point, k + 5)
            if here.own[0, k].imag >= 0 and (event := self.classify(crossing, here, k)):
                events.append(self.with_counts(event, crossing, here, k) if event.type == "hopf" else event)
        return events

    def invasions_by(self, group: np.ndarray) -> list[Event]:
        found = self.zeros(self.along.invasion(group), lambda spot: self.at(spot).invasion(group)[0])
        events = (self.invasion(crossing, self.at(crossing.point), group) for crossing in found)
        return [event for event in events if event]

    def at(self, spot: Spot, k: int = 0) -> Linearisation:
        return Linearisation(self.sweep, spot.z[:, None], checked=False, roots=k + 1)

    def zeros(self, values: np.ndarray, test: Callable[[Spot], float]) -> list[Crossing[Spot]]:
        """Where the test passes smoothly through zero. Any other change of its sign is noted as a gap."""
        found, missed = crossings(self.path, values, self.along.error, test)
        for spot in missed:
            self.sweep.note(spot.shares, UNLOCATED)
        smooth = []
        for crossing in found:
            low, high = crossing.bracket
            size = np.abs(values[[math.floor(low), math.ceil(high)]]).max()
            if abs(test(crossing.point)) < _JUMP * size + self.along.error[int(low)]:
                smooth.append(crossing)
            else:
                self.sweep.note(crossing.point.shares, ABRUPT)
        return smooth

    def classify(self, crossing: Crossing[Spot], here: Linearisation, k: int) -> Event | None:
        """The bifurcation in which eigenvalue `k` crosses. This is where a Hopf point is recognised."""
        spot, value, is_pair = crossing.point, complex(here.own[0, k]), _is_complex(here, k)
        decisive = _is_decisive(here, 2 if is_pair else 1)
        event = Event("fold", spot.z, crossing.position, spot, decisive, eigenvalue=value)  # unless it proves more
        if born := self.sweep.kind.oscillation_born(value, is_pair):  # Hopf; in a map, flip or Neimark-Sacker
            name, period = born
            criticality = normal_form(self.sweep, spot.z, value).criticality
            return replace(event, type=name, period=period, criticality=criticality)
        before, after = map(self.path.at, crossing.bracket)
        if before and after:
            if before.orientation == after.orientation:  # no other branch crosses
                return event
            if before.slope @ after.slope < 0:  # the tip of a pitchfork, which its trunk reports
                return None
        if (z := self.branch_point(crossing, k)) is None:
            return None
        is_symmetric = normal_form(self.sweep, z, value).quadratic < _NO_QUADRATIC
        return replace(event, z=z, type="pitchfork" if is_symmetric else "transcritical")

    def branch_point(self, crossing: Crossing[Spot], k: int) -> np.ndarray | None:
        """Where another branch crosses this one. At a corner or on a line of equilibria, a gap is noted instead."""
        spot, inward = crossing.point, 1e-4 if crossing.position % 1 < 0.5 else -1e-4
        beside = self.path.at(crossing.position + inward) or spot
        if np.linalg.svd(beside.jacobian, compute_uv=False)[-1] > _REGULAR:
            self.sweep.note(spot.shares, ABRUPT)
            return None
        z = _crossing_point(self.sweep, self.path, crossing, k)
        if on_a_line(self.sweep, z):
            self.sweep.note(spot.shares, A_LINE)
            return None
        return z

    def with_counts(self, hopf: Event, crossing: Crossing[Spot], here: Linearisation, k: int) -> Event:
        """The Hopf point with the numbers of unstable roots below and above it."""
        low, high = crossing.bracket
        rates = self.along.rates[:, k]
        grows_along_path = rates[round(low)] < 0 if low % 1 == 0 else rates[math.ceil(high)] > 0
        twins = _twins(here, k)
        fewer = int((here.rates[0, ~twins] > 0).sum())
        more = fewer + int(twins.sum())
        grows_with_parameter = grows_along_path == (crossing.point.slope.sum() > 0)
        return replace(hopf, unstable=(fewer, more) if grows_with_parameter else (more, fewer))

    def invasion(self, crossing: Crossing[Spot], here: Linearisation, group: np.ndarray) -> Event | None:
        spot = crossing.point
        return Event("transcritical", spot.z, crossing.position, spot, _is_decisive(here, 1), invaders=group)


class _MapDetector(_Detector):
    def invasion(self, crossing: Crossing[Spot], here: Linearisation, group: np.ndarray) -> Event | None:
        """Year classes that never mix have several multipliers on the unit circle at once."""
        if (np.abs(eigenvalues(here.block(group))) > 1 - _ON_THE_CIRCLE).sum() > 1:
            self.sweep.note(crossing.point.shares, COHORTS)
        return super().invasion(crossing, here, group)


class _DelayDetector(_Detector):
    @staticmethod
    def fine_enough(sweep: Sweep, path: Path[Spot]) -> Path[Spot]:
        """As a delay changes, roots can come and go within a step, so it is cut finer."""
        z = _points(path)
        if not (present := np.isfinite(z[: sweep.n, 0])).any():
            return path
        block = Characteristic.at(sweep.system, z).within(present)
        fastest = np.nan_to_num(block.highest_frequency(np.zeros(len(block))), posinf=0)
        turns = np.abs(np.diff(block.lengths.sum(axis=2), axis=0)).max(axis=1) * np.maximum(fastest[:-1], fastest[1:])
        parts = np.ceil(turns / max(_MOST_TURN, turns.sum() / _MOST_CUTS)).astype(int)
        if not (parts > 1).any():
            return path
        places = [k + j / max(count, 1) for k, count in enumerate(parts) for j in range(max(count, 1))]
        return joining(path.curve, [*filter(None, map(path.at, places)), path.points[-1]], path.ends)

    def events(self) -> list[Event]:
        events = super().events()
        self.check_counts(events)
        return events

    def check_counts(self, events: list[Event]) -> None:
        """Every change in the number of unstable roots must have been accounted for."""
        counts, places = self.along.unstable, np.array([event.position for event in events if event.invaders is None])
        for k in np.flatnonzero((np.diff(counts) != 0) & (np.maximum(counts[:-1], counts[1:]) <= MOST_UNSTABLE)):
            if not self.along.exists[k : k + 2].all():
                continue
            shares = self.along.z[self.sweep.n :, k]
            if min(counts[k], counts[k + 1]) < 0:
                self.sweep.note(shares, "the characteristic roots could not be confirmed")
            elif 0 < k < len(counts) - 2:
                nearby = (np.abs(places - k - 0.5) <= 1.5).sum()
                if abs(counts[k + 1] - counts[k]) > max(2 * nearby, 1):
                    self.sweep.note(shares, UNLOCATED)

    def with_counts(self, hopf: Event, crossing: Crossing[Spot], here: Linearisation, k: int) -> Event:
        """The normal form is that of a single pair."""
        if (critical := int(_twins(here, k).sum())) > 2:
            hopf = replace(hopf, criticality="degenerate", changes_stability=_is_decisive(here, critical))
        return super().with_counts(hopf, crossing, here, k)

    def invasion(self, crossing: Crossing[Spot], here: Linearisation, group: np.ndarray) -> Event | None:
        event = super().invasion(crossing, here, group)
        if here.invading(group)[0, 0].imag:
            self.sweep.note(crossing.point.shares, SWINGING)
            return None
        return event


def _points(path: Path[Spot]) -> np.ndarray:
    return np.array([spot.z for spot in path.points]).T


def _is_complex(here: Linearisation, k: int) -> bool:
    frequency = abs(here.own[0, k].imag)
    if frequency > _COMPLEX * np.abs(here.block(here.present)).max():
        return True
    return bool(frequency > _MOSTLY_IMAGINARY * abs(here.rates[0, k]) + 1e-300)


def _twins(here: Linearisation, k: int) -> np.ndarray:
    """Which eigenvalues cross with number `k`: its conjugate, and in identical patches further pairs."""
    values = here.own[0]
    return np.abs(values.real + 1j * np.abs(values.imag) - values[k]) < _TWINS * abs(values[k])


def _is_decisive(here: Linearisation, critical: int) -> bool:
    """Whether every growth rate is negative but the `critical` ones nearest zero."""
    rates = np.concatenate([here.rates[0], *map(here.invasion, here.invaders)])
    return not (rates[np.argsort(np.abs(rates))][critical:] > here.error[0]).any()


def _crossing_point(sweep: Sweep, path: Path[Spot], crossing: Crossing[Spot], k: int) -> np.ndarray:
    """Where two branches cross, rounding blurs them over 1e-8; so the point is interpolated from either side."""
    base = replace(crossing.point, tangent=path.points[round(crossing.position)].tangent)
    width = 0.05 * path.steps[min(int(crossing.position), len(path.steps) - 1)]
    origin = path.points[int(crossing.position)]
    middle = path.curve.distance(origin, base)
    spots = [path.curve.advance(origin, middle + offset * width) for offset in (-2, -1, 1, 2)]
    if not all(spots):
        return base.z
    z = np.array([spot.z for spot in spots if spot]).T
    rates, free = Linearisation(sweep, z, checked=False, roots=k + 1).rates[:, k], np.isfinite(base.z)
    if abs(np.sign(np.diff(rates)).sum()) < 3:
        return base.z
    refined = base.z.copy()
    refined[free] = np.polynomial.polynomial.polyfit(rates / np.abs(rates).max(), z[free].T, 3)[0]
    return refined if np.abs(refined[free] - base.z[free]).max() < width else base.z
