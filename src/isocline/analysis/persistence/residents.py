"""What can last on the boundary, where some species are missing, and how fast each of those grows when rare.

Rare invaders do not disturb the resident, so their growth is linear. Its rate is the leading eigenvalue at a point, the
Floquet exponent on a cycle, and a mean over a long orbit otherwise (Metz, Nisbet and Geritz 1992).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from isocline.analysis.attractors.limit_sets import LimitSet
from isocline.analysis.attractors.routes import over_time
from isocline.analysis.common import wording
from isocline.analysis.common.feeding import groups, upstream
from isocline.analysis.common.result import Frozen, named_state
from isocline.analysis.common.tolerances import ALL_BUT_ABSENT
from isocline.analysis.equilibria.rest_points import RestPoint
from isocline.analysis.kinds import kind_of
from isocline.analysis.kinds.delay import disturbances
from isocline.analysis.numerics import variation
from isocline.engine.system import System

Bounds = tuple[float, float]
UNKNOWN: Bounds = -np.inf, np.inf
_DIVERGED = 1e20  # far down, a rate that diverges is beyond any that a model would hold
_RATE_ERROR = 1e-9  # relative, allowed for in a rate that is evaluated far down
_MULTIPLIER_ERROR = 1e-7  # relative, allowed for in an invader's multiplier over one period
_ERRORS = 3  # the bounds of a mean lie this many of its errors to either side


@dataclass(frozen=True, eq=False)
class Resident:
    """`low` and `high` bound each missing state's rate of growth, in the logarithm. They are 0 for those present.

    A direction at a singular origin is a resident too. There `size` bounds the rate of the whole, and the others are
    rates of shares.
    """

    type: str
    state: Frozen[float]
    u: np.ndarray
    low: np.ndarray
    high: np.ndarray
    period: float | None = None
    size: Bounds | None = None

    @property
    def present(self) -> np.ndarray:
        return np.isfinite(self.u)

    def __str__(self) -> str:
        there = {name: x for name, x, kept in zip(self.state, self.state.values(), self.present, strict=False) if kept}
        if self.size:
            return f"the origin along {wording.listed(there)}"
        if self.type == "point":
            return wording.point(there) or "the origin"
        return f"the {self.type} of {wording.listed(there)}"


def several(residents: list[Resident]) -> str:
    return wording.listed(f"({r})" if "," in str(r) and len(residents) > 1 else str(r) for r in residents)


def _through_groups(linked: np.ndarray, absent: np.ndarray, bounds: Callable[[np.ndarray], Bounds]) -> np.ndarray:
    """(low and high, state). A stage grows as fast as the fastest of the groups that feed it."""
    rows, own = np.flatnonzero(absent), np.zeros((2, len(absent)))
    linked = linked[np.ix_(rows, rows)]
    for group in groups(linked):
        own[:, rows[group]] = np.array(bounds(rows[group]))[:, None]
    own[:, rows] = np.where(upstream(linked), own[:, None, rows], -np.inf).max(axis=2, initial=-np.inf)
    return own


def _by_approach(system: System, points: np.ndarray, mean: bool = True) -> np.ndarray:
    """Where the rates have no derivative: the least and the greatest growth over many ways of being rare."""
    random, absent = np.random.default_rng(14), np.isneginf(points[:, 0])
    ratios = random.normal(size=(system.species, 200)) * random.choice([1, 4, 30], 200)
    depths = (ratios - 300 * np.where(random.random(ratios.shape) < 0.3, 30, 1))[system.owners]
    near = np.where(absent[:, None, None], depths[:, :, None], points[:, None, :])
    with np.errstate(all="ignore"):
        each = system.velocity(near.reshape(system.n, -1))
        rates = each.reshape(near.shape).mean(axis=2) if mean else each
        ends = np.array([rates.min(axis=1), rates.max(axis=1)])
        widened = ends + np.array([[-_RATE_ERROR], [_RATE_ERROR]]) * np.abs(ends)
        bounds = np.where(np.abs(ends) > _DIVERGED, ends * np.inf, widened)
    known = (np.array(system.equations.stays_absent) | (bounds[0] > 0)) & ~np.isnan(bounds).any(axis=0)
    return np.where(absent, np.where(known, bounds, np.array(UNKNOWN)[:, None]), 0.0)


def at_equilibrium(system: System, e: RestPoint) -> Resident:
    u, absent = e.u, np.isneginf(e.u)
    if e.extent and e.line:
        along = system.to_coordinates(np.array(list(e.line.values())))
        along = along[:, (np.isfinite(along) == ~absent[:, None]).all(axis=0)]
        return Resident("line", e.state, u, *_by_approach(system, along[:, :: 1 + along.shape[1] // 40], mean=False))
    if e.extent or e.eigenvalues is None:
        bounds = np.where(absent, np.array(UNKNOWN)[:, None], 0) if e.extent else _by_approach(system, u[:, None])
        return Resident("point", e.state, u, *bounds)
    kind, matrix = kind_of(system), system.tangent(u[:, None])[0][0]
    turnover = system.balance(np.where(absent, ALL_BUT_ABSENT, u)[:, None]).turnover[:, 0]

    def rate(group: np.ndarray) -> Bounds:
        rates = kind.exponent(kind.eigenvalues_among(system, u, matrix, group))
        error = kind.exponent_error(turnover[group])
        return (rates.max() - error, rates.max() + error) if rates.size else UNKNOWN

    linked = kind.links(system, u[:, None])[0]
    return Resident("point", e.state, u, *_through_groups(linked != 0, absent, rate))


def on_attractor(found: LimitSet) -> Resident:
    """Averages over a cycle, a torus or chaos. Its `state` is the mean."""
    system, attractor, points = found.system, found.attractor, over_time(found, 4000)
    absent, period = found.lost[: system.n], attractor.period
    few = points[:, :: 1 + points.shape[1] // 64]
    linked = (kind_of(system).links(system, few) != 0).any(axis=0)

    def rate(group: np.ndarray) -> Bounds:
        invaders = np.isin(np.arange(system.n), group)
        if found.orbit:
            mean, error = disturbances.invasion_rate(found.orbit, invaders, absent, period) or (0.0, np.inf)
            return mean - _ERRORS * error, mean + _ERRORS * error
        assert found.track
        if not period and (drift := found.drift(invaders)):
            return drift.rate - _ERRORS * drift.error, drift.rate + _ERRORS * drift.error
        if period and (matrices := kind_of(system).invasion(found.track, invaders, period)) is not None:
            matrix, scale = variation.product(matrices)
            with np.errstate(divide="ignore"):
                mean = (np.log(np.abs(np.linalg.eigvals(matrix)).max()) + scale) / period
            return mean - _MULTIPLIER_ERROR / period, mean + _MULTIPLIER_ERROR / period
        bounds = _by_approach(system, points[:, :: 1 + points.shape[1] // 500])[:, group]
        return bounds[0].min(), bounds[1].max()

    mean = named_state(system, system.to_coordinates(system.to_states(points).mean(axis=1)))
    low, high = _through_groups(linked, absent, rate)
    return Resident(attractor.type, mean, points[:, 0], low, high, period)
