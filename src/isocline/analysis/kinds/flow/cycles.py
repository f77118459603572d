"""Confirming a cycle of a flow.

A plane is laid across the orbit, and its near returns to that plane give guesses. Newton's method on the return map
(shooting) then closes the orbit, and the derivative of that map holds the multipliers. See Kuznetsov, Elements of
Applied Bifurcation Theory, chapter 10.
"""

from __future__ import annotations

import numpy as np

from isocline.analysis.common.conservation import Totals
from isocline.analysis.common.tolerances import CLOSED_ORBIT
from isocline.analysis.kinds.flow.disturbances import propagators
from isocline.analysis.numerics import variation
from isocline.analysis.numerics.cycles import Cycle, extent, newton_step, promising_returns, without_totals
from isocline.analysis.numerics.returns import cross, height
from isocline.engine.lanes import Status
from isocline.engine.orbits import PRECISE, Orbits
from isocline.engine.system import difference
from isocline.engine.track import Track, follow

_LEAST_SIZE = 1e-6  # an orbit that spans less is at rest
_SAME_RETURN = 1e-6  # of the cycle's size: a return this near the start has closed the orbit
_MOST_SHOTS, _MOST_STEPS = 16, 400_000
_REPELS = 1.5  # chaos passes close to many unstable cycles, so one with a larger multiplier is dropped at once
_BOLDEST = 0.2  # of the cycle's size: the longest of Newton's steps, lest it jump to another attractor


def find_cycle(track: Track, totals: Totals) -> Cycle | None:
    """A stable cycle that the track seems to approach, or the neutral one that it lies on."""
    for u, period, stiff in _guesses(track):
        cycle = _closed_by_shooting(Orbits(track.system, u, stiff=stiff, backward=track.backward), period, totals)
        if cycle and cycle.stable is not False:
            return cycle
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


def _guesses(track: Track) -> list[tuple[np.ndarray, float, bool]]:
    """A point late in the track, with each time after which it nearly recurred, and whether it is stiff there."""
    late = 2 * len(track.time) // 3
    size = extent(track.u[:, late:])
    if size.max() < _LEAST_SIZE or (size > 0).sum() < 2:
        return []
    scale = size[:, None] + 1e-3 * size.max()
    # The section goes through the middle of a long step: clear of any switch, and not in the lull near a saddle.
    lengths = np.nan_to_num(np.abs(difference(track.u[:, late + 1 :], track.u[:, late:-1])), posinf=0)
    lengths = (lengths / scale).max(axis=0)
    step = late + int(np.flatnonzero(lengths >= 0.7 * lengths.max())[-1])
    moment = track.time[step : step + 2].mean()
    anchor = track.at(np.array([moment]))[:, 0]

    returns = _crossings(track, anchor, _heading(track, anchor))
    earlier = np.flatnonzero(returns.time < track.time[step])[::-1]
    gaps = np.abs(difference(returns.u[:, earlier], anchor[:, None])) / scale
    chosen = earlier[promising_returns(np.maximum(gaps.max(axis=0), 1e-8))]
    return [(anchor, moment - returns.time[k], bool(track.stiff[step + 1])) for k in chosen]


def _closed_by_shooting(guess: Orbits, period: float, totals: Totals) -> Cycle | None:
    system, u = guess.system, guess.u[:, 0]
    first_size, misses = None, []
    for _ in range(_MOST_SHOTS):
        orbit = Orbits(system, u, PRECISE / 10, stiff=guess.stiff, backward=guess.backward)
        track = follow(orbit, 1.2 * period, steps=_MOST_STEPS)
        size = extent(track.u).max()
        first_size = first_size or size
        has_collapsed = size < max(first_size / 8, _LEAST_SIZE)  # onto an equilibrium
        if track.status != Status.RUNNING or has_collapsed or not (found := _return_to(u, track, period, size)):
            return None
        period, gap = found
        misses.append(miss := np.abs(gap).max())
        has_stalled = len(misses) > 2 and misses[-1] > 0.5 * misses[-3]
        if not np.isfinite(gap).all() or has_stalled:
            return None

        present = variation.present_on(track)
        matrices, basis = _across_the_flow(track, period, present)
        cycle = Cycle(track, period, without_totals(variation.multipliers(matrices), totals, present))
        if cycle.stable is None:  # Newton's method has nothing to correct a neutral cycle with
            return cycle if miss < CLOSED_ORBIT * size + 3e-10 else None
        if np.abs(cycle.multipliers).max(initial=0) > _REPELS:
            return None

        matrix, scale = variation.product(matrices)
        step = np.zeros(system.n)
        step[present] = basis @ newton_step(matrix * np.exp(scale), basis.T @ gap[present])
        if np.abs(step).max() < 1e-8 * size + 1e-10 or miss < PRECISE * (1 + size):
            return cycle
        u = totals.restore((u + step * min(1, _BOLDEST * size / np.abs(step).max()))[:, None])[:, 0]
    return None


def _return_to(u: np.ndarray, track: Track, period: float, size: float) -> tuple[float, np.ndarray] | None:
    """When, at about `period`, the track comes back to the plane through its start `u`; and by what it misses."""
    if not (heading := _heading(track, u)).any():
        return None
    returns = _crossings(track, u, heading)
    if not returns.time.size:
        return None
    gaps = difference(returns.u, u[:, None])
    nearest = np.abs(returns.time - period).argmin()
    # A guess of several turns may have converged on a cycle of one.
    if (again := np.abs(gaps[:, : nearest + 1]).max(axis=0) < _SAME_RETURN * size).any():
        nearest = again.argmax()
    return returns.time[nearest], gaps[:, nearest]


def _across_the_flow(track: Track, period: float, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Propagators between planes across the flow, which removes the trivial multiplier; and the first plane."""
    matrices, times = propagators(track, period)
    headings = _heading(track, track.at(times[:-1]))[present].T
    planes = np.linalg.svd(headings[:, :, None])[0][:, :, 1:]
    return np.roll(planes, -1, axis=0).transpose(0, 2, 1) @ matrices @ planes, planes[0]
