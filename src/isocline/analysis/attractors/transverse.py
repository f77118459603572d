"""How rare species fare beside chaos that lacks them.

The logarithm of a rare species moves as a random walk, whose drift is the invasion exponent. Where the drift is small
beside the steps, one long orbit cannot tell its sign, so many are followed. And a walk that drifts down may still
return: from a depth D the chance is exp(-2*|drift|*D/variance), as for Brownian motion with drift. So a species is
lost only from a depth that depends on both.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from isocline.analysis.attractors.escapes import is_negligible
from isocline.analysis.kinds import kind_of
from isocline.analysis.numerics import variation
from isocline.engine.lanes import Status
from isocline.engine.system import System
from isocline.engine.track import Track

_CLEAR, _SURE = 3.0, 4.5  # in standard errors: a sign that is believed, and one that needs no more orbits
_ORBITS, _DEPTH = 64, 2e4  # from this far down, no round of these orbits brings a species back
_MOST_COST = 4e8  # in evaluations of the rates


@dataclass(frozen=True)
class Drift:
    """The mean growth `rate` of the logarithm, its standard `error`, and the `variance` that it gains in unit time."""

    rate: float
    error: float
    variance: float

    @property
    def declines(self) -> bool:
        return self.rate < -_CLEAR * self.error

    @property
    def invades(self) -> bool:
        return self.rate > _CLEAR * self.error

    def depth(self, chance: float) -> float:
        """The e-foldings from which a species that declines has this chance to return."""
        return math.log(chance) * self.variance / (2 * self.rate) if self.declines else math.inf


def drift_along(track: Track, invaders: np.ndarray, may_scatter: bool) -> Drift | None:
    """Of the fastest of the `invaders`; None where the rates have no such derivative.

    With `may_scatter`, other orbits beside the track are as good as its own, as they are on attracting chaos.
    """
    if (matrices := kind_of(track.system).invasion(track, invaders)) is None:
        return None
    rates = variation.exponents(matrices, track.duration)
    rate, error = float(rates.values[0]), float(rates.errors[0])
    own = Drift(rate, error, error**2 * track.duration)
    return own if abs(rate) >= _SURE * error or not may_scatter else _of_many_orbits(track, invaders) or own


def _of_many_orbits(track: Track, invaders: np.ndarray) -> Drift | None:
    """Follow orbits that hold the invaders, far too rare to matter, until the sign is sure or the work is spent."""
    system, random = track.system, np.random.default_rng(9)
    starts = track.u[:, random.integers(len(track.time), size=_ORBITS)] + 1e-8 * random.normal(size=(system.n, _ORBITS))
    orbits = track.restart(starts, tolerance=1e-8)
    span = kind_of(system).on_the_clock(track.duration / 8, np.floor)
    orbits.u[invaders], gains, found = -_DEPTH, [], None
    orbits.run(orbits.time + span)  # in which the orbits part, and the stages find their proportions
    while orbits.cost.sum() * max(1, system.equations.operations / 60) < _MOST_COST:
        before = orbits.u[invaders]
        orbits.run(orbits.time + span)
        gains.append(orbits.u[invaders] - before)
        if (orbits.status != Status.RUNNING).any() or not np.isfinite(gains[-1]).all():
            return None
        fastest = max(np.hstack(gains), key=np.mean)
        variance = fastest.var(ddof=1) / span
        found = Drift(float(fastest.mean() / span), math.sqrt(variance / span / len(fastest)), float(variance))
        if abs(found.rate) >= _SURE * found.error:
            break
        orbits.u[invaders] -= orbits.u[invaders].max(axis=0) + _DEPTH
    return found


def rare_throughout(system: System, u: np.ndarray) -> np.ndarray:
    """The most states that are present, and yet too rare to matter at nearly all of the points `u`."""
    peaks, few = u.max(axis=1), u[:, :: 1 + u.shape[1] // 64]
    rarest_first = [i for i in np.argsort(peaks) if np.isfinite(peaks[i]) and not system.signed[i]]
    for count in range(len(rarest_first), 0, -1):
        rare = np.isin(np.arange(len(u)), rarest_first[:count])
        if (np.isfinite(peaks) & ~rare).any() and is_negligible(system, few, rare).mean() > 0.9:
            return rare
    return np.zeros(len(u), dtype=bool)
