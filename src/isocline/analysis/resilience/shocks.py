"""The smallest sudden changes of density that take an orbit out of an attractor's basin.

Rays from points of the attractor are tried at radii of every size. Then the best ray is shortened, and its direction
and its point are varied ever less. All searches of all attractors share each batch of orbits.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from isocline.analysis.classifier import Classifier
from isocline.analysis.conservation import Totals
from isocline.analysis.delay.fates import DelayedFate
from isocline.analysis.fates import Fates
from isocline.analysis.labelling import AnyClassifier
from isocline.analysis.limit_sets import LimitSet
from isocline.analysis.study import Study
from isocline.engine import work
from isocline.engine.delay.history import constant_pasts
from isocline.engine.delay.orbit import DelayedOrbit

FARTHEST = 100.0  # shocks are sought up to this many times the box, or the density
_PRECISION, _MOST_ROUNDS = 2e-5, 16


@dataclass(eq=False)
class Site:
    """Points of one attractor, in order of time, in u and in densities."""

    label: int
    u: np.ndarray
    x: np.ndarray
    orbits: list[DelayedOrbit] = field(default_factory=list)  # of a delay model, with the past of each point


@dataclass(eq=False)
class Search:
    """Shocks x + radius*unit*direction, where the unit is 1 or, if `proportional`, the density itself.

    `basis` spans the directions allowed. With `one_way` it is a single direction, which is not reversed.
    """

    site: Site
    basis: np.ndarray
    proportional: bool
    reach: float
    one_way: bool = False
    point: int = 0
    direction: np.ndarray | None = None
    radius: float = math.inf
    outcome: int = -1
    gap: float = 1.0
    doubts: list[float] = field(default_factory=list)  # radii at which an orbit stayed undecided

    @property
    def change(self) -> np.ndarray:
        """Of the best shock so far, in densities."""
        assert self.direction is not None
        return self.radius * self.direction * (np.abs(self.site.x[:, self.point]) if self.proportional else 1)

    def densities(self, points: np.ndarray, directions: np.ndarray, radii: np.ndarray) -> np.ndarray:
        x = self.site.x[:, points]
        return x + radii * directions * (np.abs(x) if self.proportional else 1)


def site_of(study: Study, label: int, found: LimitSet) -> Site:
    system = found.system
    if system.is_delayed:
        orbits = _orbits_along(study, found)
        u = np.where(found.lost[: system.n, None], -np.inf, np.column_stack([orbit.u for orbit in orbits]))
        return Site(label, u, system.to_states(u), orbits)
    u = found.cloud[:, :: 1 + found.cloud.shape[1] // 4097] if found.attractor.period else found.cloud[:, -4096:]
    return Site(label, u, system.to_states(u)[: system.species])


def _orbits_along(study: Study, found: LimitSet) -> list[DelayedOrbit]:
    if found.orbit is None:
        return [DelayedOrbit(study.dynamics, constant_pasts(study.dynamics, found.cloud)[0])]
    orbit, orbits = found.orbit.branch(found.orbit.past), []
    for _ in range(96):
        orbit.run(orbit.time + (found.attractor.period or 50 * study.dynamics.span) / 96)
        orbits.append(orbit.branch(orbit.past))
    return orbits


def directions_keeping(totals: Totals, species: int, units: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the shocks, in `units`, that keep the totals. A species whose unit is 0 is left out."""
    from scipy.linalg import null_space

    rows = np.vstack([totals.weights[:, :species] * units, np.eye(species)[units == 0]])
    return null_space(rows / np.abs(rows).max(axis=1, keepdims=True).clip(1e-300)) if len(rows) else np.eye(species)


class Shocker:
    """Where orbits are costly, `thrift` says how many times fewer shocks are tried."""

    def __init__(self, classifier: AnyClassifier, seed: int) -> None:
        self.catalogue, self.system = classifier.catalogue, classifier.catalogue.system
        self.traps = classifier.traps if isinstance(classifier, Classifier) else None
        self.random, self.thrift = np.random.default_rng(seed), int(np.clip(classifier.cost_per_start / 3e4, 1, 6))

    def labels(self, batches: list[tuple[Site, np.ndarray, np.ndarray]]) -> list[np.ndarray]:
        """For each (site, its points, the densities after the shock): where each leads."""
        system, starts = self.system, []
        for site, points, x in batches:
            u = site.u[:, points].copy()
            u[: system.species] = system.to_coordinates(x)
            starts.append(u)
        if system.is_delayed:
            return [
                np.array(
                    [self._delayed(site.orbits[k], column) for k, column in zip(points, u.T, strict=True)], dtype=int
                )
                for (site, points, _), u in zip(batches, starts, strict=True)
            ]
        if not (whole := np.hstack([np.empty((system.n, 0)), *starts])).size:
            return [np.empty(0, dtype=int) for _ in batches]
        found = (
            Fates(self.catalogue, whole, self.traps, effort=0.015)
            .settle("Looking for the smallest fatal shocks")
            .labels
        )
        return np.split(found, np.cumsum([u.shape[1] for u in starts])[:-1])

    def _delayed(self, orbit: DelayedOrbit, u: np.ndarray) -> int:
        shocked = orbit.branch(replace(orbit.past, now=np.append(u, orbit.past.now[len(u) :])), 1e-7)
        shocked.breaks = orbit.dynamics.breaks(np.zeros(1), math.inf)
        return DelayedFate(self.catalogue, shocked).settle(40_000).label

    def run(self, searches: list[Search]) -> None:
        self._try(searches, [self._far_and_wide(search) for search in searches])
        for turn in range(_MOST_ROUNDS):
            for search in (s for s in searches if not s.one_way):
                self._adopt(search, searches)
            work.report("Looking for the smallest fatal shocks", turn / _MOST_ROUNDS)
            open_ = [s for s in searches if s.direction is not None and s.gap > _PRECISION * self.thrift**2]
            if not open_:
                break
            before = [search.radius for search in open_]
            self._try(open_, [self._closer(search) for search in open_])
            for search, radius in zip(open_, before, strict=True):
                if search.site.u.shape[1] == 1 and (search.one_way or search.basis.shape[1] == 1):
                    search.gap *= radius / search.radius / 8  # a single ray, so the edge is bracketed
                elif search.radius > radius * (1 - search.gap / 2):
                    search.gap /= 3
        for search in (s for s in searches if not s.one_way):
            self._adopt(search, searches)

    def _adopt(self, search: Search, others: list[Search]) -> None:
        """Take over a shock that another search of the same attractor found, if it is smaller in this one's units."""
        for other in (s for s in others if s.direction is not None and s.site is search.site):
            x, change = search.site.x[:, other.point], other.change
            with np.errstate(all="ignore"):
                change = np.where(change == 0, 0, change / np.abs(x)) if search.proportional else change
            if (radius := float(np.linalg.norm(change))) < search.radius * (1 - 1e-12):
                search.point, search.direction, search.radius, search.outcome = (
                    other.point,
                    change / radius,
                    radius,
                    other.outcome,
                )

    def _far_and_wide(self, search: Search) -> tuple[np.ndarray, ...]:
        count, size = search.site.u.shape[1], search.basis.shape[1]
        if search.one_way or size == 1:
            directions = search.basis if search.one_way else np.hstack([search.basis, -search.basis])
        else:
            turns = np.arange(24 // self.thrift * 2) * math.pi / (24 // self.thrift) + 0.03
            own = (
                np.array([np.cos(turns), np.sin(turns)])
                if size == 2
                else self.random.normal(size=(size, 40 * size // self.thrift))
            )
            directions = search.basis @ (own / np.linalg.norm(own, axis=0))
        # Each direction at a few points, and between them all at many.
        each = min(count, max(1, (24 if directions.shape[1] <= 2 else 3) // self.thrift))
        directions = np.repeat(directions, each, axis=1)
        points = (
            np.arange(directions.shape[1]) * (0.618034 if directions.shape[1] > each else 1 / each) % 1 * count
        ).astype(int)
        x, unit = search.site.x[:, points], np.abs(search.site.x[:, points]) if search.proportional else 1
        with np.errstate(all="ignore"):
            falls = (directions * unit < 0) & ~self.system.signed[: len(x), None]
            room = np.where(falls, -x / (directions * unit), np.inf).min(axis=0)
        rungs = 12 if self.thrift == 1 else 6
        inward = np.concatenate(
            [
                np.geomspace(1e-3, 0.1, rungs // 4),
                np.linspace(0.2, 0.9, rungs // 2),
                1 - np.geomspace(3e-2, 1e-9, rungs // 4),
            ]
        )
        outward = search.reach * np.geomspace(1e-5, 1, len(inward))
        radii = np.where(room[:, None] < search.reach, room[:, None] * inward, outward)
        return np.repeat(points, len(inward)), np.repeat(directions, len(inward), axis=1), radii.ravel()

    def _closer(self, search: Search) -> tuple[np.ndarray, ...]:
        assert search.direction is not None
        count, spread = search.site.u.shape[1], 0.7 * math.sqrt(search.gap)
        turnable = not search.one_way and search.basis.shape[1] > 1
        rays = (10 * search.basis.shape[1] if turnable else 12 if count > 1 else 0) // self.thrift
        directions = np.tile(search.direction[:, None], rays)
        if turnable:
            directions += (
                search.basis
                @ self.random.normal(size=(search.basis.shape[1], rays))
                * spread
                * self.random.random(rays)
            )
            directions /= np.linalg.norm(directions, axis=0)
        points = self._points_near(search, rays, spread)
        own, beside = 1 - search.gap * np.arange(1, 8) / 8, 1 - search.gap * np.array([0.03, 0.2, 0.6])
        return (
            np.append(np.full(len(own), search.point), np.repeat(points, len(beside))),
            np.hstack([np.tile(search.direction[:, None], len(own)), np.repeat(directions, len(beside), axis=1)]),
            search.radius * np.append(own, np.tile(beside, rays)),
        )

    def _points_near(self, search: Search, count: int, spread: float) -> np.ndarray:
        site = search.site
        away = np.linalg.norm(
            (site.x - site.x[:, [search.point]]) / (np.ptp(site.x, axis=1, keepdims=True) + 1e-300), axis=0
        )
        nearest = np.argsort(away)[: max(3, int(0.5 * spread * len(away)))]
        return self.random.choice(nearest, count)

    def _try(self, searches: list[Search], rays: list[tuple[np.ndarray, ...]]) -> None:
        batches, kept = [], []
        for search, (points, directions, radii) in zip(searches, rays, strict=True):
            x = search.densities(points, directions, radii)
            before = search.site.x[:, points]
            possible = ((x > 0) | (x == before) | self.system.signed[: len(x), None]).all(axis=0) & (radii > 0)
            batches.append((search.site, points[possible], x[:, possible]))
            kept.append((points[possible], directions[:, possible], radii[possible]))
        for search, (points, directions, radii), labels in zip(searches, kept, self.labels(batches), strict=True):
            undecided = np.array([self.catalogue.attractor(k).type == "undecided" for k in labels], dtype=bool)
            search.doubts += radii[undecided].tolist()
            fatal = np.where((labels != search.site.label) & ~undecided, radii, np.inf)
            if fatal.min(initial=np.inf) < search.radius:
                k = int(fatal.argmin())
                search.point, search.direction = int(points[k]), directions[:, k]
                search.radius, search.outcome = float(radii[k]), int(labels[k])
