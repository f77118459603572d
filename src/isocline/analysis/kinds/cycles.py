"""Periodic orbits: noticed in a track, then refined by Newton's method and judged by their multipliers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.analysis.common.conservation import Totals
from isocline.analysis.numerics import variation
from isocline.analysis.numerics.returns import CLOSED, cross, height
from isocline.engine.lanes import Status
from isocline.engine.orbits import PRECISE, Orbits
from isocline.engine.system import System, difference
from isocline.engine.track import Track, follow

_MARGIN = 1e-6  # multipliers are good to about 1e-8


@dataclass(frozen=True, eq=False)
class Cycle:
    """`track` covers one period. `multipliers` leave out the flow's own 1, those of totals, and absent species."""

    track: Track
    period: float
    multipliers: np.ndarray

    @property
    def stable(self) -> bool | None:
        largest = np.abs(self.multipliers).max(initial=0)
        return None if abs(largest - 1) <= _MARGIN else bool(largest < 1)


def find_cycle(track: Track, totals: Totals) -> Cycle | None:
    """A stable cycle that the track seems to approach, or the neutral one that it lies on."""
    if len(track.time) < 8:
        return None
    guesses = _map_guesses(track) if track.system.is_map else _flow_guesses(track)
    for u, period, stiff in guesses:
        if track.system.is_map:
            cycle = refine_map_cycle(track.system, u, int(period), totals)
        else:
            cycle = _refine_flow_cycle(Orbits(track.system, u, stiff=stiff, backward=track.backward), period, totals)
        on_it = not track.system.is_map or (cycle and np.abs(difference(cycle.track.u[:, 0], u)).max() < 1e-9)
        if cycle and (cycle.stable or (cycle.stable is None and on_it)):
            return cycle
    return None


def extent(u: np.ndarray) -> np.ndarray:
    """The range of each state over the points where it is present."""
    finite = np.isfinite(u)
    return np.maximum(u.max(axis=1, where=finite, initial=-1e300) - u.min(axis=1, where=finite, initial=1e300), 0)


def _promising(gaps: np.ndarray) -> list[int]:
    """The first near return, then each later one that is much nearer."""
    chosen, bar = list[int](), 0.05
    while len(chosen) < 3 and (near := np.flatnonzero(gaps < bar)).size:
        chosen.append(int(near[0]))
        bar = gaps[near[0]] / 8
    return chosen


def _free(values: np.ndarray, totals: Totals, present: np.ndarray) -> np.ndarray:
    fixed = totals.rank_on(np.flatnonzero(present))
    return values[np.argsort(np.abs(values - 1))[fixed:]]


def _correction(monodromy: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Newton's step, with none along a neutral direction."""
    left, singular, right = np.linalg.svd(np.eye(len(gap)) - monodromy)
    usable = singular > _MARGIN / 10
    return right.T @ (left.T @ gap * usable / np.where(usable, singular, 1))


def _map_guesses(track: Track) -> list[tuple[np.ndarray, float, bool]]:
    u = track.u[:, len(track.time) // 2 :]
    # A year class may fade away while its species goes on, so whatever lies that far down is taken as zero.
    sunk = (u < u.max(axis=1, keepdims=True) - 100) & ~track.system.signed[:, None]
    guesses = []
    for points in [u, np.where(sunk, -np.inf, u)] if (sunk & np.isfinite(u)).any() else [u]:
        gaps = (np.abs(difference(points[:, -2::-1], points[:, -1:])) / (extent(points)[:, None] + 1e-3)).max(axis=0)
        gaps = np.maximum(gaps, 1e-13)[: len(gaps) // 2]
        guesses += [(points[:, -1], float(k + 1), False) for k in _promising(gaps)]
    return guesses


def refine_map_cycle(system: System, u: np.ndarray, period: int, totals: Totals) -> Cycle | None:
    """The cycle near `u`, at its least period. A fixed point is none."""
    for _ in range(30):
        track = follow(Orbits(system, u), period)
        gap = difference(track.u[:, -1], u)
        if len(track.time) != period + 1 or not np.isfinite(gap).all():
            return None
        matrices, present = variation.propagators(track)[0], variation.present_on(track)
        if not present.any() or not np.isfinite(matrices).all():
            return None
        matrix, scale = variation.product(matrices)
        if scale > 30:
            return None
        if np.abs(gap).max() < 1e-12 * (1 + extent(track.u).max()) * max(1, np.exp(scale)):
            returns = np.abs(difference(track.u[:, 1:], u[:, None])).max(axis=0) < 1e-6
            if (least := int(returns.argmax()) + 1) < period and period % least == 0:
                return refine_map_cycle(system, u, least, totals)
            return Cycle(track, period, _free(variation.multipliers(matrices), totals, present)) if period > 1 else None
        finite = np.isfinite(u)
        step = np.zeros(system.n)
        step[finite] = _correction((matrix * np.exp(scale))[finite[present]][:, finite[present]], gap[finite])
        if not 0 < np.abs(step).max() < 1:
            return None
        u = totals.restore((u + step)[:, None])[:, 0]
    return None


def _crossings(track: Track, anchor: np.ndarray, normal: np.ndarray, last: int = 64) -> Orbits:
    heights = height(track.u, anchor[:, None], normal[:, None])
    steps = np.flatnonzero((heights[:-1] < 0) & (heights[1:] >= 0))[-last:]
    before = track.restart(track.u[:, steps], steps)
    return cross(before, track.time[steps + 1] - track.time[steps], anchor[:, None], normal[:, None])


def _heading(track: Track, u: np.ndarray) -> np.ndarray:
    velocity = np.nan_to_num(track.system.motion(u.reshape(len(u), -1))) * (-1 if track.backward else 1)
    velocity /= np.abs(velocity).max(axis=0) + 1e-300
    return (velocity / (np.linalg.norm(velocity, axis=0) + 1e-300)).reshape(u.shape)


def _flow_guesses(track: Track) -> list[tuple[np.ndarray, float, bool]]:
    late = 2 * len(track.time) // 3
    size = extent(track.u[:, late:])
    if size.max() < 1e-6 or (size > 0).sum() < 2:
        return []
    # The section goes through the middle of a long step: clear of any switch, and not in the lull near a saddle.
    lengths = np.nan_to_num(np.abs(difference(track.u[:, late + 1 :], track.u[:, late:-1])), posinf=0)
    lengths = (lengths / (size[:, None] + 1e-3 * size.max())).max(axis=0)
    step = late + int(np.flatnonzero(lengths >= 0.7 * lengths.max())[-1])
    moment = track.time[step : step + 2].mean()
    anchor = track.at(np.array([moment]))[:, 0]
    returns = _crossings(track, anchor, _heading(track, anchor))
    earlier = np.flatnonzero(returns.time < track.time[step])[::-1]
    gaps = np.abs(difference(returns.u[:, earlier], anchor[:, None])) / (size[:, None] + 1e-3 * size.max())
    chosen = earlier[_promising(np.maximum(gaps.max(axis=0), 1e-8))]
    return [(anchor, moment - returns.time[k], bool(track.stiff[step + 1])) for k in chosen]


def _refine_flow_cycle(orbit: Orbits, period: float, totals: Totals) -> Cycle | None:
    system, u, stiff = orbit.system, orbit.u[:, 0], orbit.stiff
    first_size, misses = None, []
    for _ in range(16):
        orbit = Orbits(system, u, PRECISE / 10, stiff=stiff, backward=orbit.backward)
        track = follow(orbit, 1.2 * period, steps=400_000)
        size, heading = extent(track.u).max(), _heading(track, u)
        first_size = first_size or size
        if track.status != Status.RUNNING or size < max(first_size / 8, 1e-6) or not heading.any():
            return None
        returns = _crossings(track, u, heading)
        if not returns.time.size:
            return None
        gaps = difference(returns.u, u[:, None])
        nearest = np.abs(returns.time - period).argmin()
        # A guess of several turns may have converged on a cycle of one.
        if (again := np.abs(gaps[:, : nearest + 1]).max(axis=0) < 1e-6 * size).any():
            nearest = again.argmax()
        period, gap, present = returns.time[nearest], gaps[:, nearest], variation.present_on(track)
        misses.append(np.abs(gap).max())
        if not np.isfinite(gap).all() or (len(misses) > 2 and misses[-1] > 0.5 * misses[-3]):
            return None
        matrices, basis = _across_the_flow(track, period, present)
        cycle = Cycle(track, period, _free(variation.multipliers(matrices), totals, present))
        if cycle.stable is None:
            return cycle if np.abs(gap).max() < CLOSED * size + 3e-10 else None
        matrix, scale = variation.product(matrices)
        if np.abs(cycle.multipliers).max(initial=0) > 1.5:  # chaos passes close to many unstable cycles
            return None
        step = np.zeros(system.n)
        step[present] = basis @ _correction(matrix * np.exp(scale), basis.T @ gap[present])
        if np.abs(step).max() < 1e-8 * size + 1e-10 or np.abs(gap).max() < 1e-11 * (1 + size):
            return cycle
        u = totals.restore((u + step * min(1, 0.2 * size / np.abs(step).max()))[:, None])[:, 0]
    return None


def _across_the_flow(track: Track, period: float, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Propagators between planes across the flow, which removes the trivial multiplier; and the first plane."""
    matrices, times = variation.propagators(track, period)
    headings = _heading(track, track.at(times[:-1]))[present].T
    planes = np.linalg.svd(headings[:, :, None])[0][:, :, 1:]
    return np.roll(planes, -1, axis=0).transpose(0, 2, 1) @ matrices @ planes, planes[0]
