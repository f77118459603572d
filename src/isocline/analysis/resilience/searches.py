"""One search for a smallest fatal shock: which shocks it allows, and the best that it has found.

A *step* is a shock in the search's own units: densities, or shares of each density. Arrays of steps have a row for each
species and a column for each shock.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from isocline.analysis.attractors.limit_sets import LimitSet, absent_throughout
from isocline.analysis.equilibria.study import Study
from isocline.engine.delay.history import constant_pasts
from isocline.engine.delay.orbit import DelayedOrbit

LEAST_LEFT = 1e-9  # the share of a species that a search leaves at least; removals are tried apart
_LEAST_DENSITY = 1e-280  # a deeper trough cannot be lowered by a share without underflow, so it is left alone
ROUNDING = 1e-13  # as a share of a density: a few hundred times the spacing of doubles
KEPT_TOTAL = 1e-9  # a shock keeps a total that it changes by less than this share of what it moves
_MOST_POINTS, _DELAYED_POINTS = 4096, 96  # of a site. With delays each holds a whole past


@dataclass(eq=False)
class Site:
    """Points of one attractor, in order of time, in u and in densities."""

    label: int
    u: np.ndarray
    x: np.ndarray
    signed: np.ndarray
    totals: np.ndarray  # the weights of the conserved totals, a row for each
    is_chaotic: bool
    orbits: list[DelayedOrbit] = field(default_factory=list)  # of a delay model, with the past of each point

    @property
    def count(self) -> int:
        return self.u.shape[1]

    @property
    def absent(self) -> np.ndarray:
        return absent_throughout(self.u[: len(self.x)])

    def rounding(self, points: np.ndarray) -> np.ndarray:
        """(species, point): the change that rounding could make. For an absent species, that of the rarest present."""
        x = np.abs(self.x[:, points])
        rarest = x[~self.absent].min(axis=0, initial=math.inf)
        return ROUNDING * np.where(self.absent[:, None], np.nan_to_num(rarest, posinf=0), x)


@dataclass(eq=False)
class SiteSearch:
    """Shocks to the `movable` species, of up to `reach`. With a `way` of 1 or -1, they only rise or only fall."""

    site: Site
    movable: np.ndarray
    proportional: bool
    reach: float
    way: int = 0
    point: int = 0
    step: np.ndarray | None = None  # the smallest fatal one so far
    radius: float = math.inf  # its size
    outcome: int = -1
    gap: float = 1.0  # the share of the radius that is still in doubt
    doubts: list[float] = field(default_factory=list)  # radii at which an orbit stayed undecided

    @property
    def freedom(self) -> int:
        """The number of independent directions."""
        totals = self.site.totals[:, self.movable]
        return int(self.movable.sum() - (np.linalg.matrix_rank(totals) if totals.size else 0))

    @property
    def change(self) -> np.ndarray:
        """Of the best shock so far, in densities."""
        assert self.step is not None
        return self.step * self.units(np.array([self.point]))[:, 0]

    @property
    def is_below_rounding(self) -> bool:
        """Whether the best shock is no more than rounding, which shows a riddled basin."""
        if self.step is None or not self.site.is_chaotic:
            return False
        return bool((np.abs(self.change) <= self.site.rounding(np.array([self.point]))[:, 0]).all())

    def units(self, points: np.ndarray) -> np.ndarray:
        x = self.site.x[:, points]
        return np.abs(x) if self.proportional else np.ones_like(x)

    def in_own_units(self, other: SiteSearch) -> np.ndarray:
        """The best shock of another search. It is infinite where that adds a share of nothing."""
        with np.errstate(all="ignore"):
            return np.where(other.change == 0, 0, other.change / self.units(np.array([other.point]))[:, 0])

    def offer(self, point: int, step: np.ndarray, outcome: int) -> None:
        """Keep a fatal shock if it is the smallest yet."""
        if (radius := math.hypot(*step)) < self.radius:
            self.point, self.step, self.radius, self.outcome = point, step, radius, outcome

    def branch(self, point: int, step: np.ndarray, outcome: int) -> SiteSearch:
        """A search of the same kind that sets out from this fatal shock."""
        return replace(self, point=point, step=step, radius=math.hypot(*step), outcome=outcome)

    def admitted(self, points: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The steps, cut short wherever they would take away more than there is; zero where the totals forbid that.

        Cutting, not discarding, is what reaches the faces: an absent species that a step would lower stays absent.
        """
        site, units = self.site, self.units(points)
        free = self.movable[:, None] & (units > 0)
        floor = -(1 - LEAST_LEFT) * site.x[:, points] / np.where(units > 0, units, 1)
        floor[site.signed] = -math.inf
        steps = np.where(free & (steps * self.way >= 0), steps, 0)
        if not len(site.totals):
            return np.maximum(steps, floor)
        weights = site.totals[None] * units.T[:, None, :]  # (point, total, species)
        for _ in range(len(steps)):  # the species that are still free make up the totals
            excess = weights @ steps.T[:, :, None]
            steps = steps - free * (np.linalg.pinv(weights * free.T[:, None, :]) @ excess)[:, :, 0].T
            if not (cut := steps < floor).any():
                break
            steps, free = np.maximum(steps, floor), free & ~cut
        columns = steps.T[:, :, None]
        return steps * (np.abs(weights @ columns) <= KEPT_TOTAL * np.abs(weights) @ np.abs(columns)).all(axis=(1, 2))


def site_of(study: Study, label: int, found: LimitSet) -> Site:
    """All round a cycle, or the latest points of any other attractor."""
    cloud = found.cloud
    u = cloud[:, :: 1 + cloud.shape[1] // (_MOST_POINTS + 1)] if found.attractor.period else cloud[:, -_MOST_POINTS:]
    return _site(study, label, found, u, [])


def delayed_site_of(study: Study, label: int, found: LimitSet) -> Site:
    orbits = _orbits_along(study, found)
    u = np.where(found.lost[: found.system.n, None], -np.inf, np.column_stack([orbit.u for orbit in orbits]))
    return _site(study, label, found, u, orbits)


def _site(study: Study, label: int, found: LimitSet, u: np.ndarray, orbits: list[DelayedOrbit]) -> Site:
    system, species = found.system, found.system.species
    x, totals = system.to_states(u)[:species], study.totals.weights[:, :species]
    x[np.abs(x) < _LEAST_DENSITY] = 0
    return Site(label, u, x, system.signed[:species], totals, found.attractor.type == "chaos", orbits)


def _orbits_along(study: Study, found: LimitSet) -> list[DelayedOrbit]:
    if found.orbit is None:
        return [DelayedOrbit(study.dynamics, constant_pasts(study.dynamics, found.cloud)[0])]
    orbit, orbits = found.orbit.branch(found.orbit.past), []
    for _ in range(_DELAYED_POINTS):
        orbit.run(orbit.time + (found.attractor.period or 50 * study.dynamics.span) / _DELAYED_POINTS)
        orbits.append(orbit.branch(orbit.past))
    return orbits
