"""Confirming a cycle of a map.

Near returns of the last point suggest a period p. Newton's method then finds a fixed point of the p-th iterate, and the
product of the Jacobians along it holds the multipliers.
"""

from __future__ import annotations

import numpy as np

from isocline.analysis.common.conservation import Totals
from isocline.analysis.common.tolerances import EMPTY_CLASS
from isocline.analysis.numerics import variation
from isocline.analysis.numerics.cycles import Cycle, extent, newton_step, promising_returns, without_totals
from isocline.engine.orbits import Orbits
from isocline.engine.system import System, difference
from isocline.engine.track import Track, follow

_ON_THE_CYCLE = 1e-9  # a neutral cycle attracts nothing, so the orbit must be this close already
_CLOSED = 1e-12  # of the cycle's size: the miss that rounding leaves, before the cycle magnifies it
_SAME_RETURN = 1e-6  # a return this near the start shows a shorter period
_MOST_GROWTH = 30  # in e-foldings over one period, beyond which rounding swamps Newton's method


def find_cycle(track: Track, totals: Totals) -> Cycle | None:
    """A stable cycle that the track seems to approach, or the neutral one that it lies on."""
    for u, period in _guesses(track):
        if (cycle := refine_map_cycle(track.system, u, period, totals)) is None:
            continue
        is_on_it = np.abs(difference(cycle.track.u[:, 0], u)).max() < _ON_THE_CYCLE
        if cycle.stable or (cycle.stable is None and is_on_it):
            return cycle
    return None


def propagators(track: Track) -> np.ndarray:
    """The Jacobians along the track, among the species present."""
    present = variation.present_on(track)
    return track.system.tangent(track.u[:, :-1])[0][:, present][:, :, present]


def _guesses(track: Track) -> list[tuple[np.ndarray, int]]:
    u = track.u[:, len(track.time) // 2 :]
    # A year class may fade away while its species goes on, so whatever lies that far down is taken as zero.
    sunk = (u < u.max(axis=1, keepdims=True) - EMPTY_CLASS) & ~track.system.signed[:, None]
    readings, guesses = [u], []
    if (sunk & np.isfinite(u)).any():
        readings.append(np.where(sunk, -np.inf, u))
    for points in readings:
        gaps = (np.abs(difference(points[:, -2::-1], points[:, -1:])) / (extent(points)[:, None] + 1e-3)).max(axis=0)
        gaps = np.maximum(gaps, 1e-13)[: len(gaps) // 2]
        guesses += [(points[:, -1], k + 1) for k in promising_returns(gaps)]
    return guesses


def refine_map_cycle(system: System, u: np.ndarray, period: int, totals: Totals) -> Cycle | None:
    """The cycle near `u`, at its least period. A fixed point is none."""
    for _ in range(30):
        track = follow(Orbits(system, u), period)
        gap = difference(track.u[:, -1], u)
        if len(track.time) != period + 1 or not np.isfinite(gap).all():
            return None
        matrices, present = propagators(track), variation.present_on(track)
        if not present.any() or not np.isfinite(matrices).all():
            return None
        matrix, scale = variation.product(matrices)
        if scale > _MOST_GROWTH:
            return None
        if np.abs(gap).max() < _CLOSED * (1 + extent(track.u).max()) * max(1, np.exp(scale)):
            returns = np.abs(difference(track.u[:, 1:], u[:, None])).max(axis=0) < _SAME_RETURN
            if (least := int(returns.argmax()) + 1) < period and period % least == 0:
                return refine_map_cycle(system, u, least, totals)
            if period == 1:
                return None
            return Cycle(track, period, without_totals(variation.multipliers(matrices), totals, present))
        finite = np.isfinite(u)
        step = np.zeros(system.n)
        step[finite] = newton_step((matrix * np.exp(scale))[finite[present]][:, finite[present]], gap[finite])
        if not 0 < np.abs(step).max() < 1:
            return None
        u = totals.restore((u + step)[:, None])[:, 0]
    return None
