"""How small disturbances of an attractor grow at first, and how fast they die away. Sizes are in the model's own units.

A small disturbance is carried by products of Jacobians, so its greatest growth up to any time is the norm of such a
product. Reactivity is how fast that norm first grows, and amplification is its peak (Neubert and Caswell 1997).
"""

from __future__ import annotations

import math

import numpy as np

from isocline.analysis.attractors.limit_sets import LimitSet
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.common.conservation import Totals
from isocline.analysis.kinds import kind_of
from isocline.engine.system import System

Peak = tuple[float, float]  # the greatest amplification, and its time
_MOST_TIMES = 400_000
_HUGE_ENTRY, _HUGE_FACTOR = 1e150, 1e100  # beyond these, the square of a matrix, or a longer product, may overflow
_FIRST_STEP = 0.01  # of the time in which the fastest disturbance changes
_LONGEST_TURN, _DIED_AWAY = 0.1, 30  # a step turns no mode by more radians, until it has shrunk by so many e-foldings
_CRESTS = 8  # the highest ones sampled, whose peaks are then located
_HIGHER = 1 + 1e-12  # a later peak must exceed an earlier one by more than rounding
_SHORTEST_LINK = 1e-6  # of a period: cuts that lie closer are one


def return_time(attractor: Attractor, neutral: int) -> float | None:
    """From the slowest rate at which orbits approach it. `neutral` directions belong to conserved totals."""
    kind = kind_of(attractor.model)
    if attractor.type == "point" or not attractor.stable:
        return attractor.return_time
    if attractor.period and attractor.multipliers:
        values = np.array(attractor.multipliers)
        free = np.abs(values[np.argsort(np.abs(values - 1))[neutral + kind.trivial_multipliers :]])
        rate = -math.inf
        if free.size and free.max() > kind.least_multiplier:
            rate = math.log(free.max()) / attractor.period
    else:
        along = 1 + neutral + kind.trivial_multipliers  # the exponents that are zero or positive at the least
        rate = next((x for x in (attractor.lyapunov or ())[along:] if x < 0), math.nan)
    return kind.return_time(rate)


def _plain(system: System, matrices: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """From coordinates to densities, for matrices that carry a disturbance from the points `before` to `after`."""
    with np.errstate(all="ignore"):
        shifts = system.log_units(after).T[:, :, None] - system.log_units(before).T[:, None, :]
        return np.sign(matrices) * np.exp(np.log(np.abs(matrices)) + shifts)


def _jacobians(system: System, u: np.ndarray) -> np.ndarray:
    matrices, changes = system.tangent(u)
    kind, bend = kind_of(system), np.where(system.signed[:, None], np.tanh(u), np.isfinite(u))
    with np.errstate(invalid="ignore"):
        drift = changes * bend
    return _plain(system, kind.without_curvature(matrices, drift), u, kind.image(system, u))


def _basis(totals: Totals) -> np.ndarray:
    """Of the disturbances that keep the conserved totals."""
    return np.linalg.svd(totals.weights)[2][len(totals) :].T if len(totals) else np.eye(totals.system.n)


def reactivity(found: LimitSet, totals: Totals) -> float | None:
    """The fastest initial growth of a small disturbance, at the worst point of the attractor."""
    system, basis = found.system, _basis(totals)
    matrices = _jacobians(system, found.cloud[: system.n, -20_000:])
    if not (np.abs(matrices) < _HUGE_ENTRY).all() or not basis.size:
        return None
    return kind_of(system).reactivity(basis.T @ matrices @ basis)


def amplification(found: LimitSet, totals: Totals) -> Peak | None:
    """The most by which a small disturbance grows before it dies away. For a cycle, the worst over its phases."""
    system, attractor, basis = found.system, found.attractor, _basis(totals)
    if system.is_delayed or not attractor.stable or attractor.type not in ("point", "cycle") or not basis.size:
        return None
    if system.is_map:
        chain = _free_jacobians(found, basis)
        return None if chain is None else _chain_peak(chain, np.ones(len(chain)))
    if attractor.type == "cycle":
        return _cycle_peak(found, basis)
    at_rest = _free_jacobians(found, basis)
    return None if at_rest is None else _flow_peak(at_rest[0])


def _free_jacobians(found: LimitSet, basis: np.ndarray) -> np.ndarray | None:
    """At each point of the attractor, for disturbances that keep the totals. None if they are too large to multiply."""
    matrices = _jacobians(found.system, found.cloud)
    return basis.T @ matrices @ basis if (np.abs(matrices) < _HUGE_FACTOR).all() else None


def _flow_peak(matrix: np.ndarray) -> Peak | None:
    """Once the norm of exp(t*J) is below 1, no later one exceeds those before, so the search can end."""
    from scipy.linalg import expm
    from scipy.optimize import minimize_scalar

    if np.linalg.eigvalsh(matrix + matrix.T)[-1] <= 0:
        return 1.0, 0.0
    values = np.linalg.eigvals(matrix)
    times, norms, step = [np.zeros(1)], [np.ones(1)], _FIRST_STEP / np.linalg.norm(matrix, 2)
    while (norms[-1] >= 1).all() or len(norms) == 1:
        if sum(map(len, times)) > _MOST_TIMES:
            return None
        powers, factor = expm(matrix * (times[-1][-1] + step))[None], expm(matrix * step)
        for _ in range(7):
            powers, factor = np.concatenate([powers, factor @ powers]), factor @ factor
        times.append(times[-1][-1] + step * np.arange(1, len(powers) + 1))
        norms.append(np.linalg.norm(powers, 2, axis=(1, 2)))
        alive = values.real * times[-1][-1] > -_DIED_AWAY
        step = min(2 * step, _LONGEST_TURN / np.abs(values.imag[alive]).max(initial=1e-300))
    time, norm = np.concatenate(times), np.concatenate(norms)
    crests = np.flatnonzero(norm[:-1] >= np.maximum(norm[1:], np.append(0, norm[:-2])))
    peaks = [(1.0, 0.0)]
    for k in crests[np.argsort(-norm[crests])[:_CRESTS]]:
        ends = time[max(k - 1, 0)], time[k + 1]
        best = minimize_scalar(
            lambda t: -np.linalg.norm(expm(matrix * t), 2),
            bounds=ends,
            method="bounded",
            options={"xatol": 1e-9 * ends[1]},
        )
        peaks.append((float(-best.fun), float(best.x)))
    return max(peaks)


def _chain_peak(matrices: np.ndarray, lengths: np.ndarray, ends: np.ndarray | None = None) -> Peak | None:
    """Over all runs of a closed chain. `ends` project a disturbance at the start of each link."""
    count, eye = len(matrices), np.eye(matrices.shape[1])
    ends = np.tile(eye, (count, 1, 1)) if ends is None else ends
    places = np.arange(0, count, 1 + count // 128)
    carried, elapsed, best = ends[places], np.zeros(len(places)), (1.0, 0.0)
    for k in range(1, _MOST_TIMES // 4):
        carried, elapsed = ends[(places + 1) % count] @ matrices[places] @ carried, elapsed + lengths[places]
        places, norms = (places + 1) % count, np.linalg.norm(carried, 2, axis=(1, 2))
        if norms.max() > best[0] * _HIGHER:
            best = float(norms.max()), float(elapsed[norms.argmax()])
        if k % count == 0 and norms.max() < 1:
            return best
        if not norms.max() < _HUGE_FACTOR:
            break
    return None


def _cycle_peak(found: LimitSet, basis: np.ndarray) -> Peak | None:
    """Across the flow, since a shift along the cycle never dies away. Species that are absent take no part."""
    assert found.track and found.attractor.period
    system, period, present = found.system, found.attractor.period, ~found.lost
    even = np.linspace(0, period, 200)
    cuts = np.union1d(even, found.track.time[found.track.time < period][:: 1 + len(found.track.time) // 150])
    cuts = cuts[np.diff(cuts, append=np.inf) > _SHORTEST_LINK * period]
    matrices, times = kind_of(system).propagators(found.track, period, cuts)
    points, whole = found.track.at(times), np.zeros((len(matrices), system.n, system.n))
    whole[np.ix_(np.arange(len(whole)), present, present)] = matrices
    whole = _plain(system, whole, points[:, :-1], points[:, 1:])
    headings = (system.motion(points) * np.exp(system.log_units(points))).T[:-1]
    headings /= np.linalg.norm(headings, axis=1, keepdims=True)
    across = (basis @ basis.T * np.outer(present, present)) - headings[:, :, None] * headings[:, None, :]
    return _chain_peak(whole, np.diff(times), across) if (np.abs(whole) < _HUGE_FACTOR).all() else None
