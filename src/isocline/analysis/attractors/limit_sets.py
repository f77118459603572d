"""The sets that orbits settle on, as the analysis holds them: each can tell which orbits have come near it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from isocline.analysis.attractors.results import Attractor
from isocline.analysis.attractors.transverse import Drift, drift_along
from isocline.analysis.common.result import named_logs, named_series, named_state
from isocline.analysis.common.tolerances import ALL_BUT_ABSENT, NEUTRAL_BY_SHOOTING, ROUNDED_RATE, SADDLE_STAY
from isocline.analysis.equilibria.rest_points import RestPoint
from isocline.analysis.kinds import kind_of
from isocline.analysis.numerics import variation
from isocline.analysis.numerics.cycles import Cycle, scale_of
from isocline.engine.delay.orbit import DelayedOrbit
from isocline.engine.system import System
from isocline.engine.track import Track

_BELOW = 60.0  # this far under a set's lowest log density, a species counts as absent from it
_NO_GROWTH = 1e-9  # a growth rate below this share of the Jacobian has no known sign
_DECLINE = 1e-7  # how far below 1 a rare species' multiplier must lie, for a cycle to resist it


@dataclass(eq=False)
class LimitSet:
    """An orbit is near when, in units of `scale`, it lies within `radius` of the cloud in every species not lost."""

    system: System
    attractor: Attractor
    cloud: np.ndarray
    radius: float
    track: Track | None = None
    patience: float = 0.0  # how long an orbit must stay near before it is believed
    must_approach: bool = False  # where the set may repel on one side
    orbit: DelayedOrbit | None = None  # on it, for a delay model
    drifts: dict[bytes, Drift | None] = field(default_factory=dict)  # of the invaders that have been asked about
    _resisted: dict[bytes, bool] = field(default_factory=dict)

    @cached_property
    def lost(self) -> np.ndarray:
        return absent_throughout(self.cloud)

    @cached_property
    def scale(self) -> np.ndarray:
        return scale_of(self.cloud)

    def _scaled(self, u: np.ndarray) -> np.ndarray:
        floor = self.cloud.min(axis=1, where=np.isfinite(self.cloud), initial=1e300, keepdims=True) - _BELOW
        return (np.clip(u, floor, 1e300) / self.scale[:, None])[~self.lost].T

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._scaled(self.cloud))

    def distance(self, u: np.ndarray, bound: float | None = None) -> np.ndarray:
        """From each point to the cloud; beyond `bound` (by default the radius) it may be given as infinite."""
        if self.cloud.shape[1] == 1:
            return np.abs(self._scaled(u) - self._scaled(self.cloud)).max(axis=1, initial=0)
        return self._tree.query(self._scaled(u), p=np.inf, distance_upper_bound=bound or self.radius)[0]

    def resists(self, invaders: np.ndarray) -> bool:
        """Whether these lost species, when rare, decline on average."""
        if invaders.tobytes() not in self._resisted:
            self._resisted[invaders.tobytes()] = self._declines(invaders)
        return self._resisted[invaders.tobytes()]

    def drift(self, invaders: np.ndarray) -> Drift | None:
        """How these lost species fare beside an aperiodic set."""
        assert self.track
        if invaders.tobytes() not in self.drifts:
            may_scatter = self.attractor.type == "chaos" and not self.attractor._repels
            self.drifts[invaders.tobytes()] = drift_along(self.track, invaders, may_scatter)
        return self.drifts[invaders.tobytes()]

    def safe_depth(self, invaders: np.ndarray, chance: float) -> float:
        """How far below mattering these species, which the set resists, have only this chance to return."""
        drift = self.drift(invaders) if self.track and self.attractor.type == "chaos" else None
        return drift.depth(chance) if drift else 0.0

    def _declines(self, invaders: np.ndarray) -> bool:
        if self.track is None:
            matrix = self.system.tangent(self.cloud)[0][0][invaders][:, invaders]
            if self.attractor.stable is None or not np.isfinite(matrix).all():
                return False
            # A rate that is what rounding leaves of its gains and losses is no decline.
            turnover = self.system.balance(np.where(invaders[:, None], ALL_BUT_ABSENT, self.cloud)).turnover[invaders]
            noise = max(
                _NO_GROWTH * np.abs(np.diag(matrix)).max(), ROUNDED_RATE * np.nan_to_num(turnover, posinf=0).min()
            )
            return bool(self.attractor.stable or kind_of(self.system).growth(np.linalg.eigvals(matrix)).max() < -noise)
        if not self.attractor.period:
            return (drift := self.drift(invaders)) is not None and drift.declines
        matrices = kind_of(self.system).invasion(self.track, invaders, self.attractor.period)
        return matrices is not None and bool(np.abs(variation.multipliers(matrices)).max() < 1 - _DECLINE)


def absent_throughout(u: np.ndarray) -> np.ndarray:
    return u.max(axis=1) == -np.inf


def lost_names(system: System, lost: np.ndarray) -> tuple[str, ...]:
    return tuple(name for i, name in enumerate(system.model.states) if lost[system.owners == i].all())


def outline(system: System, kind: str, cloud: np.ndarray, extremes: np.ndarray | None = None) -> Attractor:
    """An attractor with its range and its points filled in."""
    reach = cloud if extremes is None else np.hstack([cloud, extremes])
    return Attractor(
        model=system.model,
        type=kind,
        extinct=lost_names(system, absent_throughout(cloud)),
        min=named_state(system, reach.min(axis=1)),
        max=named_state(system, reach.max(axis=1)),
        log10_min=named_logs(system, reach.min(axis=1)),
        _points=named_series(system, cloud[:, -20_000:]),
    )


def _by_size(values: np.ndarray) -> tuple[complex, ...]:
    return tuple(complex(z) for z in values[np.lexsort((-values.imag, -np.abs(values).round(12)))])


def point_set(system: System, e: RestPoint, radius: float) -> LimitSet:
    cloud = e.u[:, None]
    point = replace(outline(system, "point", cloud), state=e.state, log10_state=e.log10_state)
    point = replace(point, stable=e.stable, return_time=e.return_time)
    kind, matrix, values = kind_of(system), system.tangent(cloud)[0][0], np.array(e.eigenvalues or ())
    if not values.size and np.isfinite(matrix).all():
        values = np.linalg.eigvals(matrix)  # from inside, for want of a Jacobian
    if (exponents := kind.lyapunov(values, 1)) is not None:
        point = replace(point, multipliers=e.eigenvalues, lyapunov=exponents or None)
    present = np.isfinite(e.u)
    matrix, repels, patience = np.nan_to_num(matrix, posinf=0, neginf=0), False, 0.0
    if e.stable is False:
        fastest = kind.growth(kind.eigenvalues_among(system, e.u, matrix, present)).max(initial=-1)
        if repels := fastest > _NO_GROWTH * np.abs(matrix[present][:, present]).max(initial=0):
            patience = SADDLE_STAY / kind.exponent_of_growth(fastest)
    point = replace(point, _repels=repels)
    return LimitSet(system, point, cloud, radius, patience=patience, must_approach=e.stable is None and present.any())


def cycle_set(cycle: Cycle) -> LimitSet:
    track, period = cycle.track, cycle.period
    system, lost = track.system, ~variation.present_on(track)
    kind = kind_of(system)
    cloud, extremes, radius = kind.outline_of(cycle)
    # One multiplier of 1 for the flow's own direction, and one for each conserved total.
    values = np.concatenate([cycle.multipliers, np.ones((~lost).sum() - len(cycle.multipliers))])
    values = kind.settled_multipliers(values)
    stable = cycle.stable
    if lost.any() and (invading := kind.invasion(track, lost, period)) is not None:
        values = np.concatenate([values, outside := variation.multipliers(invading)])
        stable = False if np.abs(outside).max() > 1 + NEUTRAL_BY_SHOOTING else stable
    attractor = replace(
        outline(system, "cycle" if cycle.stable is not None else "neutral", cloud, extremes),
        stable=stable,
        period=kind.period(period),
        multipliers=_by_size(values),
        lyapunov=kind.lyapunov(values, period),
    )
    return LimitSet(system, attractor, cloud, radius, track)
