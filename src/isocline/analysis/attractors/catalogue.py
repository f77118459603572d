"""The attractors known so far: recognising orbits that have reached one, and discovering new ones.

Recognising is cheap, being a distance to a cloud of points. Discovering is dear, so it is done for few orbits: one is
followed precisely, and tried as a point, a cycle and an aperiodic set in turn. Each is confirmed before it is entered.
"""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np

from isocline.analysis.attractors.aperiodic import FITFUL, RETURN_CHANCE, find_aperiodic, preserves_volume
from isocline.analysis.attractors.escapes import Leg, is_negligible
from isocline.analysis.attractors.limit_sets import LimitSet, absent_throughout, cycle_set, lost_names, point_set
from isocline.analysis.attractors.neutral_families import CYCLES, POINTS, RECURRENT, SLOW_SPIRAL, NeutralFamily
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.attractors.rings import Ring, rings_around
from isocline.analysis.attractors.runaways import Runaway
from isocline.analysis.attractors.transverse import rare_throughout
from isocline.analysis.common.conservation import Totals
from isocline.analysis.common.masks import patterns
from isocline.analysis.common.tolerances import SAME_POINT
from isocline.analysis.equilibria.rest_points import RestPoint, describe_points
from isocline.analysis.equilibria.results import CENTRE
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.numerics.cycles import Cycle, extent
from isocline.analysis.numerics.newton import Problem, polish, spread
from isocline.engine.lanes import Status
from isocline.engine.orbits import PRECISE, Orbits
from isocline.engine.system import System, difference
from isocline.engine.track import Track, follow

MOST_SETS = 2000
_COMPARED = 50  # the last points of a track, which tell whether it ends on a known set
_STILL = 1e-5  # a precise track that spans less than this in its second half is tried as a point
_FADING = 0.3  # in e-foldings: a species whose peak falls so far along a track may be on its way out
_SMALL_SPIRAL, _SHRINKING = 0.1, 0.99  # below this extent and this share of its first, an oscillation is dying away
_MOST_NEUTRAL = 4  # aperiodic sets: beyond these, every start would have its own
# The share of some points that must be near a set. The cloud of an aperiodic one has gaps, and a cycle's has none.
_ON_APERIODIC, _ON_PERIODIC = 0.5, 0.99


class Catalogue:
    """`entries` only grows, so a position in it is a lasting label."""

    def __init__(self, system: System, totals: Totals, known: list[RestPoint], backward: bool = False) -> None:
        self.system, self.totals, self.known, self.backward = system, totals, known, backward
        self.kind = kind_of(system)
        self.entries: list[LimitSet | NeutralFamily | Attractor] = []
        self.stiff = False
        self.needed_cost = 0.0  # the most that a decided orbit has been seen to take
        self.usual_time = 0.0  # by which most orbits have been decided
        self._recurrence_time, self._examples = 0.0, dict[bytes, Attractor]()
        self._rings: list[tuple[Ring, int]] | None = None
        self._totals_vary = bool(len(totals)) and totals.values is None
        self._resting = np.array([e.u for e in known]).reshape(-1, system.n).T
        self._endings: dict[tuple[object, ...], int] = {}
        if not self._totals_vary:
            self.entries += [self._point_set(e) for e in known if e.stable and not backward]

    @classmethod
    def of(cls, study: Study, totals: Totals | None = None) -> Catalogue:
        """One that knows the study's equilibria. `totals` replace its own, where the starts do not keep those."""
        return cls(study.system, study.totals if totals is None else totals, list(study.rest_points))

    def explosion(self, lost: np.ndarray, growing: np.ndarray) -> int:
        return self._ending("explosion", lost_names(self.system, lost), None, lost_names(self.system, growing))

    def undecided(self, reason: str) -> int:
        return self.ending("undecided", np.zeros(self.system.n, dtype=bool), reason)

    def runaway(self, end: Runaway) -> int:
        if end.reason is None:
            return self.explosion(np.array(end.lost), np.array(end.growing))
        return self.undecided(end.reason)

    def ending(self, kind: str, lost: np.ndarray, reason: str) -> int:
        """The label of an outcome that is held by its words alone."""
        return self._ending(kind, lost_names(self.system, lost), reason, None)

    def _ending(self, kind: str, extinct: tuple[str, ...], reason: str | None, growing: tuple[str, ...] | None) -> int:
        if (key := (kind, extinct, reason, growing)) not in self._endings:
            self._endings[key] = len(self.entries)
            self.entries.append(
                Attractor(model=self.system.model, type=kind, extinct=extinct, reason=reason, unbounded=growing)
            )
        return self._endings[key]

    def copy(self) -> Catalogue:
        """One that can grow on its own."""
        other = copy(self)
        other.entries, other._endings, other._examples = list(self.entries), dict(self._endings), dict(self._examples)
        return other

    def signature(self, label: int) -> dict[str, Any]:
        """Plain data, by which another catalogue of the same system can `identify` this entry."""
        entry, found = self.entries[label], self.attractor(label)
        words = {"type": found.type, "extinct": found.extinct, "reason": found.reason, "unbounded": found.unbounded}
        if isinstance(entry, LimitSet):
            return words | {"points": _some_points(entry)}
        return words | ({"family": entry.form, "lost": entry.lost} if isinstance(entry, NeutralFamily) else {})

    def identify(self, signature: Mapping[str, Any]) -> int | None:
        """The label here of what another catalogue holds, or None for a set that is not known here."""
        if "points" in signature:
            label = self._set_under(signature["points"])
            return label if label is not None and self.attractor(label).type == signature["type"] else None
        if "family" in signature:
            return self._label_of(NeutralFamily.of(self.system, signature["lost"], signature["family"]))
        return self._ending(*(signature[key] for key in ("type", "extinct", "reason", "unbounded")))

    def attractor(self, label: int) -> Attractor:
        entry = self.entries[label]
        return entry if isinstance(entry, Attractor) else entry.attractor

    def recognise(self, leg: Leg, first: int = 0) -> np.ndarray:
        """For each orbit, the label (from `first` on) of a set that it is now near, or -1."""
        labels = np.full(len(leg.late), -1)
        for ring, label in self._rings or ():
            labels[ring.contains(leg.after)] = label
        # Isolated sets are asked first: an orbit on one of them is closed, or at rest, too.
        for wanted in (LimitSet, NeutralFamily):
            for label, entry in enumerate(self.entries[first:], first):
                if isinstance(entry, wanted) and (unknown := np.flatnonzero(labels < 0)).size:
                    part = leg[unknown] if unknown.size < len(labels) else leg
                    labels[unknown[self._holds(entry, part)]] = label
        return labels

    def _holds(self, entry: object, leg: Leg) -> np.ndarray:
        if isinstance(entry, NeutralFamily):
            return entry.holds(self.system, self.totals, leg, self._recurrence_time)
        assert isinstance(entry, LimitSet)
        return self._near(entry, leg)

    @property
    def has_rings(self) -> bool:
        return bool(self._rings)

    def survey_rings(self) -> None:
        """For a planar flow, once: find the cycles around each focus, and the rings that lead to them or to it."""
        system = self.system
        if self._rings is not None or not self.kind.is_simple(2) or system.n != 2 or len(self.totals):
            return
        self._rings = []
        foci = [e for e in self.known if e.eigenvalues and e.eigenvalues[0].imag and np.isfinite(e.u).all()]
        for focus in foci[:20]:
            for ring in rings_around(system, focus, [e for e in self.known if e is not focus], self.backward):
                if (label := self._end_of(ring)) is not None:
                    self._rings.append((ring, label))

    def _end_of(self, ring: Ring) -> int | None:
        found: LimitSet | NeutralFamily
        if ring.towards is not None:
            cycle = self.kind.find_cycle(
                follow(Orbits(self.system, ring.towards, backward=self.backward), steps=1500), self.totals
            )
            if not cycle or not cycle.stable or not ring.contains(cycle.track.u).all():
                return None
            found = cycle_set(cycle)
        elif ring.centre.type == CENTRE:
            found = NeutralFamily.of(self.system, np.zeros(2, dtype=bool), CYCLES)
        else:
            found = replace(self._point_set(ring.centre), patience=0.0)
        self.add(found)
        return self._label_of(found)

    def likely_losses(self, leg: Leg) -> np.ndarray:
        """For orbits that can be followed no further: the label of chaos on which a fitful loss is likely, or -1."""
        labels = np.full(len(leg.late), -1)
        for label, entry in enumerate(self.entries):
            if isinstance(entry, LimitSet) and entry.attractor.reason == FITFUL:
                labels[self._near(entry, leg, 0.5)] = label
        return labels

    def _near(self, entry: LimitSet, leg: Leg, return_chance: float = RETURN_CHANCE) -> np.ndarray:
        distance = entry.distance(leg.after)
        near = distance < entry.radius
        if entry.must_approach:
            near &= distance <= np.maximum(entry.distance(leg.before), 1e-9)
        among = np.flatnonzero(near)
        for invaders, members in patterns(np.isfinite(leg.after[:, among]) & entry.lost[:, None]):
            group = among[members]
            if invaders.any() and (self.backward or not entry.resists(invaders)):
                near[group] = False
            elif invaders.any():
                for rise in {0.0, entry.safe_depth(invaders, return_chance)}:
                    near[group] &= is_negligible(self.system, leg.after[:, group] + rise * invaders[:, None], invaders)
        return near

    def discover(self, u: np.ndarray, elapsed: float, steps: float, stiff: bool, thorough: bool) -> bool:
        """Look closely at one orbit, and add what it seems to approach. Whether it does is for `recognise` to say."""
        if len(self.entries) >= MOST_SETS:
            return False
        track = self._watch(u, elapsed, steps, stiff)
        if track.status != Status.RUNNING or (thorough and self._lingers_beside_known(track)):
            return False
        if self.add(self._identify(track, thorough)):
            return True
        if self.backward:
            return False
        early = late = u
        if len(track.time) > 1:
            early, late = (half.max(axis=1) for half in np.array_split(track.u, 2, axis=1))
        fading = (difference(late, early) < -_FADING) & np.isfinite(late) & ~self.system.signed
        if not fading.any() or not is_negligible(self.system, track.u[:, -1:], fading)[0]:
            # Beside chaos, a species on its way out need not have fallen of late.
            fading = rare_throughout(self.system, track.u) if thorough else np.zeros_like(fading)
        if not fading.any():
            return False
        track = self._watch(np.where(fading, -np.inf, track.u[:, -1]), elapsed, steps, stiff)
        return track.status == Status.RUNNING and self.add(self._identify(track, thorough))

    def discover_rest(self, u: np.ndarray) -> bool:
        """Add the point, or the continuum of points, at which an orbit seems to have come to rest."""
        return len(self.entries) < MOST_SETS and self.add(self._point(u[:, None]))

    def _watch(self, u: np.ndarray, elapsed: float, steps: float, stiff: bool) -> Track:
        orbit = Orbits(self.system, u, PRECISE, stiff=stiff, backward=self.backward, limits=(-1e12, 1e7))
        wanted = max(4 * steps, 400)
        return follow(orbit, 4 * elapsed, steps=min(30 * wanted, 60_000) if stiff else min(wanted, 20_000))

    def _identify(self, track: Track, thorough: bool) -> LimitSet | NeutralFamily | None:
        if self._set_under(track.u[:, -_COMPARED:]) is not None:
            return None
        if extent(track.u[:, len(track.time) // 2 :]).max() < _STILL:
            return self._point(track.u[:, -1:])
        if cycle := self.kind.find_cycle(track, self.totals):
            if cycle.stable is None or self._totals_vary:
                return self._neutral(cycle)
            return cycle_set(cycle) if self._set_under(cycle.track.u) is None else None
        if thorough and not self.backward:
            return self._slow_spiral(track) or self._aperiodic(track)
        return None

    def _aperiodic(self, track: Track) -> LimitSet | NeutralFamily | None:
        if sum(isinstance(e, LimitSet) and e.attractor.type == "neutral" for e in self.entries) >= _MOST_NEUTRAL:
            return None
        found = find_aperiodic(track, self.totals, self._aperiodic_under)
        if found is None or found.attractor.type != "neutral":
            return found
        if preserves_volume(self.system, found.cloud):
            self._recurrence_time = found.track.duration / 200 if found.track else 0.0
            self._examples[found.lost.tobytes()] = found.attractor
            return NeutralFamily.of(self.system, found.lost, RECURRENT)
        return None if any(e.stable for e in self._enclosed(found.cloud)) else found

    def _lingers_beside_known(self, track: Track) -> bool:
        """Whether the orbit only waits for rare species to sink far enough, beside an aperiodic set that resists."""
        if not any(_is_aperiodic(entry) and entry.lost.any() for entry in self.entries):
            return False
        late = track.u[:, len(track.time) // 2 :]
        rare = rare_throughout(self.system, late)
        face = self._aperiodic_under(np.where(rare[:, None], -np.inf, late)) if rare.any() else None
        return face is not None and face.resists(rare)

    def _aperiodic_under(self, u: np.ndarray) -> LimitSet | None:
        label = self._set_under(u[:, -_COMPARED:])
        entry = None if label is None else self.entries[label]
        return entry if _is_aperiodic(entry) else None

    def _set_under(self, u: np.ndarray) -> int | None:
        """The label of the known set that the points `u` lie on."""
        lost = absent_throughout(u)
        for label, entry in enumerate(self.entries):
            if isinstance(entry, LimitSet) and np.array_equal(entry.lost, lost):
                enough = _ON_APERIODIC if _is_aperiodic(entry) else _ON_PERIODIC
                if (entry.distance(u) < entry.radius).mean() > enough:
                    return label
        return None

    def _label_of(self, found: LimitSet | NeutralFamily) -> int | None:
        if isinstance(found, LimitSet):
            return self._set_under(_some_points(found))
        twins = (
            k
            for k, e in enumerate(self.entries)
            if isinstance(e, NeutralFamily) and (e.lost == found.lost).all() and e.form == found.form
        )
        return next(twins, None)

    def add(self, found: LimitSet | NeutralFamily | None) -> bool:
        if found is None or self._label_of(found) is not None:
            return False
        self.entries.append(found)
        return True

    def label_of_point(self, e: RestPoint) -> int:
        self.add(found := self._point_set(e))
        label = self._label_of(found)
        assert label is not None
        return label

    def _point_set(self, e: RestPoint) -> LimitSet:
        gaps = np.abs(difference(self._resting, e.u[:, None])).max(axis=0)
        return point_set(self.system, e, min(SAME_POINT, 0.3 * gaps[gaps > 1e-7].min(initial=1)))

    def _point(self, end: np.ndarray) -> LimitSet | NeutralFamily | None:
        system = self.system
        problem = Problem(system, self.totals, held=True)
        u, misfit = polish(problem, end, rounds=30)
        if misfit[0] > 1 or np.abs(difference(u, end)).max() > SAME_POINT:
            return None
        uncertainty, lost = spread(problem, u), np.isneginf(u[:, 0])
        if np.isfinite(uncertainty[0]):
            return self._point_set(describe_points(system, self.totals, u, uncertainty)[0])
        return NeutralFamily.of(self.system, lost, POINTS)

    def _enclosed(self, u: np.ndarray) -> list[RestPoint]:
        low, high = u.min(axis=1) - 1e-6, u.max(axis=1) + 1e-6
        return [e for e in self.known if ((e.u >= low) & (e.u <= high)).all()]

    def _neutral(self, cycle: Cycle) -> LimitSet | NeutralFamily | None:
        system, lost = self.system, absent_throughout(cycle.track.u)
        if system.is_map:
            # Near a flip, a slow alternation around the fixed point passes for a neutral cycle.
            return cycle_set(cycle) if extent(cycle.track.u).max() > SLOW_SPIRAL else None
        return None if self._may_be_a_spiral(cycle, lost) else NeutralFamily.of(system, lost, CYCLES)

    def _may_be_a_spiral(self, cycle: Cycle, lost: np.ndarray) -> bool:
        """In a plane, closed orbits surround a centre. Around a focus they are a very slow spiral."""
        enclosed, in_a_plane = self._enclosed(cycle.track.u), len(cycle.multipliers) == 1
        if in_a_plane and not len(self.totals) and not lost.any():
            return not any(e.type == CENTRE or e.extent or e.eigenvalues is None for e in enclosed)
        if in_a_plane and not self._totals_vary and not any(_is_marginal(e) for e in enclosed):
            return True
        return extent(cycle.track.u).max() < SLOW_SPIRAL and not any(e.type == CENTRE for e in enclosed)

    def _slow_spiral(self, track: Track) -> LimitSet | None:
        """Exactly at a Hopf, flip or Neimark-Sacker point, an oscillation dies away too slowly to be followed.

        With no linear term to stop it, a small one that shrinks will go on shrinking.
        """
        first, *_, last = np.array_split(track.u, 4, axis=1) if len(track.time) > 100 else (track.u, track.u)
        if not extent(last).max() < min(_SMALL_SPIRAL, _SHRINKING * extent(first).max()):
            return None
        for e in self._enclosed(last):
            spectrum = e.spectrum
            if spectrum and e.stable is None and not (spectrum.free == self.kind.neutral).any():
                radius = np.abs(difference(last, e.u[:, None])).max(axis=0).min()
                return replace(point_set(self.system, e, radius), must_approach=False)
        return None

    def member(self, continuum: NeutralFamily, u: np.ndarray, elapsed: float, stiff: bool) -> Attractor:
        """The one point or closed orbit of a continuum that the orbit at `u` has reached."""
        system, u = self.system, np.where(continuum.lost, -np.inf, u)
        if continuum.form == RECURRENT:
            return self._examples[continuum.lost.tobytes()]
        if continuum.form == CYCLES:
            for stretch in (1, 8, 64):
                if cycle := self.kind.find_cycle(self._watch(u, stretch * elapsed, 1000 * stretch, stiff), self.totals):
                    return cycle_set(cycle).attractor
            return continuum.attractor
        rest = polish(Problem(system, self.totals, held=True), u[:, None])[0]
        point = point_set(system, describe_points(system, self.totals, rest, np.array([1e-12]))[0], 0.0).attractor
        return replace(point, stable=None, return_time=None, reason="one of a continuum of equilibria")


def _is_aperiodic(entry: object) -> TypeGuard[LimitSet]:
    return isinstance(entry, LimitSet) and entry.attractor.lyapunov_error is not None


def _some_points(found: LimitSet) -> np.ndarray:
    return found.cloud[:, :: 1 + found.cloud.shape[1] // 500]


def _is_marginal(e: RestPoint) -> bool:
    return e.spectrum is None or not e.spectrum.signs.all()
