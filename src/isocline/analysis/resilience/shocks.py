"""The smallest sudden changes of density that take an orbit out of an attractor's basin.

The size of a fatal shock has many local minima: often one for each rival, on the face where the other absent species
stay absent. So rays are tried on every face, the best shock toward each rival becomes a lead, and each lead is
improved on its own until it is the least or falls behind. The idea of a minimal fatal shock, found by a random search
and then a local one, is Halekotte and Feudel's (2020). All searches of all attractors share each batch of orbits.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import replace

import numpy as np

from isocline.analysis.attractors.delayed_fates import DelayedFate
from isocline.analysis.attractors.fates import Fates, effort_for
from isocline.analysis.attractors.limit_sets import LimitSet
from isocline.analysis.basins.classifier import Classifier
from isocline.analysis.basins.labelling import AnyClassifier
from isocline.analysis.equilibria.study import Study
from isocline.analysis.resilience.normals import Verdicts, turn_to_normals
from isocline.analysis.resilience.proposals import Proposer, Trials
from isocline.analysis.resilience.searches import Site, SiteSearch, delayed_site_of, site_of
from isocline.engine import work
from isocline.engine.delay.orbit import DelayedOrbit

FARTHEST = 100.0  # shocks are sought up to this many times the box, or the density
_TASK = "Looking for the smallest fatal shocks"
_PRECISION, _MOST_ROUNDS = 2e-5, 16
_CHAOTIC_ROUNDS = 7  # chaos is only sampled, so further digits would mean nothing
_LEAST_COST = 2e4  # in evaluations of the rates: an orbit beside the basin's edge is slow to leave it
_LATER_LOOK = 600.0  # in steps. After the first batch few attractors are new, and looking for them is costly
_LEAST_EFFORT = 0.015  # however large the batch
_DELAYED_TOLERANCE, _DELAYED_STEPS = 1e-7, 40_000  # of a shocked orbit with delays, which is undecided after these
_USUAL_COST, _MOST_THRIFT = 3e4, 6  # where a start costs several times more, so many times fewer shocks are tried
_MOST_LEADS = 8
_ENLARGEMENTS = (1, 1 + _PRECISION, 1 + 10 * _PRECISION)
# For each turn toward the edge's normal: the width of the stencil, and how many times the least a lead may be to go on.
_TURNS = ((0.08, 1.6), (0.04, 1.15), (0.02, 1.04), (0.01, 1.01), (0.005, 1.002))


Batch = tuple[Site, np.ndarray, np.ndarray]  # a site, some of its points, and the changes of density there


class Shocker(ABC):
    """`tried` counts the shocks, and `faces` holds for each attractor the choices of absent species that they added."""

    def __init__(self, classifier: AnyClassifier, seed: int) -> None:
        self.catalogue, self.system = classifier.catalogue, classifier.catalogue.system
        self.thrift = int(np.clip(classifier.cost_per_start / _USUAL_COST, 1, _MOST_THRIFT))
        self.proposer = Proposer(seed, self.thrift)
        self.tried, self.faces = 0, defaultdict[Site, set[bytes]](set)

    @abstractmethod
    def site(self, study: Study, label: int, found: LimitSet) -> Site:
        """The points of an attractor at which it can be shocked."""

    @abstractmethod
    def _follow(self, batches: list[Batch], starts: list[np.ndarray]) -> list[np.ndarray]:
        """The labels of the shocked `starts` of each batch."""

    @abstractmethod
    def _confirm(self, searches: list[SiteSearch]) -> None:
        """Make sure of the best shocks, if they were found with less than full accuracy."""

    def outcomes(self, batches: list[Batch]) -> list[np.ndarray]:
        """For each batch, the labels of where its shocks lead."""
        system, starts = self.system, []
        for site, points, changes in batches:
            u = site.u[:, points].copy()
            # A trough too deep for a double is kept as it is, or any shock would remove that species.
            moved = system.to_coordinates(site.x[:, points] + changes)
            u[: system.species] = np.where(changes == 0, u[: system.species], moved)
            starts.append(u)
            self.tried += len(points)
            self.faces[site].update(map(np.ndarray.tobytes, (changes[site.absent] > 0).T))
        return self._follow(batches, starts)

    def run(self, searches: list[SiteSearch]) -> None:
        """Leave in each search the smallest fatal shock that can be found."""
        first = self._try(searches, [self.proposer.far_and_wide(search) for search in searches])
        self._try_tiny([search for search in searches if search.site.is_chaotic])
        _share(searches)
        wide = [s for s in searches if not s.way and s.freedom > 1 and not s.is_below_rounding]
        leads = self._leads(wide, [[first[searches.index(search)]] for search in wide])
        # With two directions, chance finds the normal soon enough. Beside chaos there may be none.
        steered = [search for search in wide if search.freedom > 2 and not search.site.is_chaotic]
        for width, slack in _TURNS[: 1 if self.thrift > 2 else None]:
            leads |= {search: _within(slack, leads[search]) for search in steered}
            turn_to_normals([lead for search in steered for lead in leads[search]], width, self._try)
        for search in steered:
            _take_best(search, leads.pop(search))
            search.gap = _TURNS[0][0]
        self._refine(searches, {search: _within(_TURNS[1][1], own)[1:3] for search, own in leads.items()})
        self._confirm([s for s in wide if s.step is not None and not s.site.is_chaotic])

    def _try_tiny(self, searches: list[SiteSearch]) -> None:
        """Go on downward for as long as far smaller shocks prove fatal, as they do in a riddled basin."""
        while searches:
            before = [search.radius for search in searches]
            self._try(searches, [self.proposer.tiny(search) for search in searches])
            searches = [s for s, r in zip(searches, before, strict=True) if s.radius < r / 10]
            searches = [search for search in searches if not search.is_below_rounding]

    def _leads(self, searches: list[SiteSearch], seen: list[list[Verdicts]]) -> dict[SiteSearch, list[SiteSearch]]:
        """For each search, the best fatal shock of each kind, as a search of its own."""
        for _ in range(2):  # the second time, around what the first found
            found = self._try(searches, [self.proposer.all_around(search) for search in searches])
            seen = [[*earlier, new] for earlier, new in zip(seen, found, strict=True)]
        leads = {}
        for search, verdicts in zip(searches, seen, strict=True):
            kinds: dict[tuple[int, ...], SiteSearch] = {}
            fatal = [(k, v) for v in verdicts for k in np.flatnonzero(v.fatal)]
            offers = [(int(v.points[k]), v.steps[:, k], int(v.labels[k])) for k, v in fatal]
            offers += [(search.point, search.step, search.outcome)] if search.step is not None else []
            for point, step, outcome in sorted(offers, key=lambda offer: math.hypot(*offer[1])):
                if (kind := _kind(search.site, point, step, outcome)) not in kinds:
                    kinds[kind] = search.branch(point, step, outcome)
                if len(kinds) >= _MOST_LEADS // self.thrift:
                    break
            leads[search] = list(kinds.values())
        return leads

    def _refine(self, searches: list[SiteSearch], rivals: dict[SiteSearch, list[SiteSearch]]) -> None:
        """Vary the best shock ever less, and its `rivals` while they could overtake it. This needs no smooth edge."""
        for turn in range(_MOST_ROUNDS):
            _share(searches)
            work.report(_TASK, turn / _MOST_ROUNDS)
            hopeful = [r for s, own in rivals.items() for r in own if r.radius * (1 - 3 * r.gap) < s.radius]
            if not (open_ := [search for search in searches + hopeful if self._is_open(search, turn)]):
                break
            before = [search.radius for search in open_]
            self._try(open_, [self.proposer.closer(search) for search in open_])
            for search, radius in zip(open_, before, strict=True):
                if search.site.count == 1 and search.freedom == 1:
                    search.gap *= radius / search.radius / 8  # a single ray, so the edge is bracketed
                elif search.radius > radius * (1 - search.gap / 2):
                    search.gap /= 3
        for search, own in rivals.items():
            _take_best(search, own)
        _share(searches)

    def _is_open(self, search: SiteSearch, turn: int) -> bool:
        if search.step is None or search.is_below_rounding or (search.site.is_chaotic and turn >= _CHAOTIC_ROUNDS):
            return False
        return search.gap > _PRECISION * self.thrift**2

    def _try(self, searches: list[SiteSearch], trials: list[Trials]) -> list[Verdicts]:
        """Follow each shock, as its search admits it, and let the search keep the smallest that is fatal."""
        admitted = [(points, s.admitted(points, steps)) for s, (points, steps) in zip(searches, trials, strict=True)]
        batches = [
            (search.site, points[steps.any(axis=0)], (steps * search.units(points))[:, steps.any(axis=0)])
            for search, (points, steps) in zip(searches, admitted, strict=True)
        ]
        outcomes, verdicts = self.outcomes(batches), []
        is_open = np.array(
            [self.catalogue.attractor(k).type == "undecided" for k in range(len(self.catalogue.entries))]
        )
        for search, (points, steps), outcome in zip(searches, admitted, outcomes, strict=True):
            labels, radii = np.full(len(points), search.site.label), np.hypot.reduce(np.abs(steps))
            labels[steps.any(axis=0)] = outcome
            search.doubts += radii[is_open[labels]].tolist()
            if (fatal := (labels != search.site.label) & ~is_open[labels]).any():
                k = int(np.where(fatal, radii, np.inf).argmin())
                search.offer(int(points[k]), steps[:, k], int(labels[k]))
            verdicts.append(Verdicts(points, steps, labels, fatal))
        return verdicts


class _BatchShocker(Shocker):
    """Where a point decides the future, all shocked orbits are followed together."""

    def __init__(self, classifier: Classifier, seed: int) -> None:
        super().__init__(classifier, seed)
        self.traps, self._first_look = classifier.traps, 0.0

    def site(self, study: Study, label: int, found: LimitSet) -> Site:
        return site_of(study, label, found)

    def _follow(self, batches: list[Batch], starts: list[np.ndarray]) -> list[np.ndarray]:
        if not (whole := np.hstack([np.empty((self.system.n, 0)), *starts])).size:
            return [np.empty(0, dtype=int) for _ in batches]
        effort = max(_LEAST_EFFORT, effort_for(_LEAST_COST, whole.shape[1]))
        fates = Fates(self.catalogue, whole, self.traps, effort)
        fates.next_look = max(fates.next_look, self._first_look)
        found, self._first_look = fates.settle(_TASK).labels, _LATER_LOOK
        return np.split(found, np.cumsum([u.shape[1] for u in starts])[:-1])

    def _confirm(self, searches: list[SiteSearch]) -> None:
        """Follow the best shocks again, in a batch small enough to get full accuracy, and enlarge them if need be."""
        steps = [(search, search.step) for search in searches if search.step is not None]
        trials = [(np.full(len(_ENLARGEMENTS), s.point), np.outer(step, _ENLARGEMENTS)) for s, step in steps]
        for search, verdicts in zip(searches, self._try(searches, trials), strict=True):
            for k in np.flatnonzero(verdicts.fatal)[:1]:
                search.radius = math.inf
                search.offer(search.point, verdicts.steps[:, k], int(verdicts.labels[k]))


class _DelayedShocker(Shocker):
    """A shock changes the present and leaves the past, so each orbit goes on alone from its own history."""

    def site(self, study: Study, label: int, found: LimitSet) -> Site:
        return delayed_site_of(study, label, found)

    def _follow(self, batches: list[Batch], starts: list[np.ndarray]) -> list[np.ndarray]:
        return [
            np.array([self._label(site.orbits[k], start) for k, start in zip(points, u.T, strict=True)], int)
            for (site, points, _), u in zip(batches, starts, strict=True)
        ]

    def _label(self, orbit: DelayedOrbit, u: np.ndarray) -> int:
        shocked = orbit.branch(replace(orbit.past, now=np.append(u, orbit.past.now[len(u) :])), _DELAYED_TOLERANCE)
        shocked.breaks = orbit.dynamics.breaks(np.zeros(1), math.inf)
        return DelayedFate(self.catalogue, shocked).settle(_DELAYED_STEPS).label

    def _confirm(self, searches: list[SiteSearch]) -> None:
        """Every orbit had the same accuracy, so a second try would show nothing new."""


def shocker_for(classifier: AnyClassifier, seed: int) -> Shocker:
    return _BatchShocker(classifier, seed) if isinstance(classifier, Classifier) else _DelayedShocker(classifier, seed)


def _kind(site: Site, point: int, step: np.ndarray, outcome: int) -> tuple[int, ...]:
    """Shocks that differ in their outcome, the species that rises most, or their part of a cycle, seldom meet."""
    risen = step * site.absent if (step * site.absent).any() else np.abs(step)
    return outcome, int(risen.argmax()), 4 * point // site.count


def _within(slack: float, leads: list[SiteSearch]) -> list[SiteSearch]:
    least = min((lead.radius for lead in leads), default=0.0)
    return [lead for lead in leads if lead.radius <= slack * least]


def _take_best(search: SiteSearch, leads: list[SiteSearch]) -> None:
    for lead in leads:
        assert lead.step is not None
        search.offer(lead.point, lead.step, lead.outcome)


def _share(searches: list[SiteSearch]) -> None:
    """Let each search of all species take over what another of the same attractor found, in its own units."""
    for search in (s for s in searches if not s.way):
        for other in (s for s in searches if s.step is not None and s.site is search.site and s is not search):
            search.offer(other.point, search.in_own_units(other), other.outcome)
