"""The smallest sudden changes of density that take an orbit out of an attractor's basin.

The size of a fatal shock has many local minima: often one for each rival, on the face where the other absent species
stay absent. So rays are tried on every face, the best shock toward each rival becomes a lead, and each lead is
improved on its own until it is the least or falls behind. The idea of a minimal fatal shock, found by a random search
and then a local one, is Halekotte and Feudel's. All searches of all attractors share each batch of orbits.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from isocline.analysis.attractors.delayed_fates import DelayedFate
from isocline.analysis.attractors.fates import Fates, effort_for
from isocline.analysis.basins.classifier import Classifier
from isocline.analysis.basins.labelling import AnyClassifier
from isocline.analysis.resilience.normals import Verdicts, turn_to_normals
from isocline.analysis.resilience.proposals import Proposer, Trials
from isocline.analysis.resilience.searches import Search, Site
from isocline.engine import work
from isocline.engine.delay.orbit import DelayedOrbit

FARTHEST = 100.0  # shocks are sought up to this many times the box, or the density
_TASK = "Looking for the smallest fatal shocks"
_PRECISION, _MOST_ROUNDS = 2e-5, 16
_CHAOTIC_ROUNDS = 7  # chaos is only sampled, so further digits would mean nothing
_LEAST_COST = 2e4  # in evaluations of the rates: an orbit beside the basin's edge is slow to leave it
_LATER_LOOK = 600.0  # in steps. After the first batch few attractors are new, and looking for them is costly
_MOST_LEADS = 8
_ENLARGEMENTS = (1, 1 + _PRECISION, 1 + 10 * _PRECISION)
# For each turn toward the edge's normal: the width of the stencil, and how many times the least a lead may be to go on.
_TURNS = ((0.08, 1.6), (0.04, 1.15), (0.02, 1.04), (0.01, 1.01), (0.005, 1.002))


class Shocker:
    """`tried` counts the shocks, and `faces` holds for each attractor the choices of absent species that they added."""

    def __init__(self, classifier: AnyClassifier, seed: int) -> None:
        self.catalogue, self.system = classifier.catalogue, classifier.catalogue.system
        self.traps = classifier.traps if isinstance(classifier, Classifier) else None
        self.thrift = int(np.clip(classifier.cost_per_start / 3e4, 1, 6))
        self.proposer = Proposer(seed, self.thrift)
        self.tried, self.faces = 0, defaultdict[Site, set[bytes]](set)
        self._first_look = 0.0

    def outcomes(self, batches: list[tuple[Site, np.ndarray, np.ndarray]]) -> list[np.ndarray]:
        """For each (site, its points, the changes of density): the labels of where they lead."""
        system, starts = self.system, []
        for site, points, changes in batches:
            u = site.u[:, points].copy()
            # A trough too deep for a double is kept as it is, or any shock would remove that species.
            moved = system.to_coordinates(site.x[:, points] + changes)
            u[: system.species] = np.where(changes == 0, u[: system.species], moved)
            starts.append(u)
            self.tried += len(points)
            self.faces[site].update(map(np.ndarray.tobytes, (changes[site.absent] > 0).T))
        if system.is_delayed:
            return [
                np.array([self._delayed(site.orbits[k], start) for k, start in zip(points, u.T, strict=True)], int)
                for (site, points, _), u in zip(batches, starts, strict=True)
            ]
        if not (whole := np.hstack([np.empty((system.n, 0)), *starts])).size:
            return [np.empty(0, dtype=int) for _ in batches]
        effort = max(0.015, effort_for(_LEAST_COST, whole.shape[1]))
        fates = Fates(self.catalogue, whole, self.traps, effort)
        fates.next_look = max(fates.next_look, self._first_look)
        found, self._first_look = fates.settle(_TASK).labels, _LATER_LOOK
        return np.split(found, np.cumsum([u.shape[1] for u in starts])[:-1])

    def _delayed(self, orbit: DelayedOrbit, u: np.ndarray) -> int:
        shocked = orbit.branch(replace(orbit.past, now=np.append(u, orbit.past.now[len(u) :])), 1e-7)
        shocked.breaks = orbit.dynamics.breaks(np.zeros(1), math.inf)
        return DelayedFate(self.catalogue, shocked).settle(40_000).label

    def run(self, searches: list[Search]) -> None:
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
        if not self.system.is_delayed:
            self._confirm([s for s in wide if s.step is not None and not s.site.is_chaotic])

    def _confirm(self, searches: list[Search]) -> None:
        """Follow the best shocks again, in a batch small enough to get full accuracy, and enlarge them if need be."""
        steps = [(search, search.step) for search in searches if search.step is not None]
        trials = [(np.full(len(_ENLARGEMENTS), s.point), np.outer(step, _ENLARGEMENTS)) for s, step in steps]
        for search, verdicts in zip(searches, self._try(searches, trials), strict=True):
            for k in np.flatnonzero(verdicts.fatal)[:1]:
                search.radius = math.inf
                search.offer(search.point, verdicts.steps[:, k], int(verdicts.labels[k]))

    def _try_tiny(self, searches: list[Search]) -> None:
        """Go on downward for as long as far smaller shocks prove fatal, as they do in a riddled basin."""
        while searches:
            before = [search.radius for search in searches]
            self._try(searches, [self.proposer.tiny(search) for search in searches])
            searches = [s for s, r in zip(searches, before, strict=True) if s.radius < r / 10]
            searches = [search for search in searches if not search.is_below_rounding]

    def _leads(self, searches: list[Search], seen: list[list[Verdicts]]) -> dict[Search, list[Search]]:
        """For each search, the best fatal shock of each kind, as a search of its own."""
        for _ in range(2):  # the second time, around what the first found
            found = self._try(searches, [self.proposer.all_around(search) for search in searches])
            seen = [[*earlier, new] for earlier, new in zip(seen, found, strict=True)]
        leads = {}
        for search, verdicts in zip(searches, seen, strict=True):
            kinds: dict[tuple[int, ...], Search] = {}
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

    def _refine(self, searches: list[Search], rivals: dict[Search, list[Search]]) -> None:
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

    def _is_open(self, search: Search, turn: int) -> bool:
        if search.step is None or search.is_below_rounding or (search.site.is_chaotic and turn >= _CHAOTIC_ROUNDS):
            return False
        return search.gap > _PRECISION * self.thrift**2

    def _try(self, searches: list[Search], trials: list[Trials]) -> list[Verdicts]:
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


def _kind(site: Site, point: int, step: np.ndarray, outcome: int) -> tuple[int, ...]:
    """Shocks that differ in their outcome, the species that rises most, or their part of a cycle, seldom meet."""
    risen = step * site.absent if (step * site.absent).any() else np.abs(step)
    return outcome, int(risen.argmax()), 4 * point // site.count


def _within(slack: float, leads: list[Search]) -> list[Search]:
    least = min((lead.radius for lead in leads), default=0.0)
    return [lead for lead in leads if lead.radius <= slack * least]


def _take_best(search: Search, leads: list[Search]) -> None:
    for lead in leads:
        assert lead.step is not None
        search.offer(lead.point, lead.step, lead.outcome)


def _share(searches: list[Search]) -> None:
    """Let each search of all species take over what another of the same attractor found, in its own units."""
    for search in (s for s in searches if not s.way):
        for other in (s for s in searches if s.step is not None and s.site is search.site and s is not search):
            search.offer(other.point, search.in_own_units(other), other.outcome)
