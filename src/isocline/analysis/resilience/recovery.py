"""How disturbances of an attractor grow at first, and how soon they die away. Sizes are in the model's own units."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from isocline.analysis.attractors.delayed_oscillations import embedded
from isocline.analysis.attractors.limit_sets import LimitSet
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.attractors.routes import over_time
from isocline.analysis.common.conservation import Totals
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.numerics import hermite
from isocline.engine.delay.history import constant_pasts
from isocline.engine.delay.orbit import DelayedOrbit
from isocline.engine.orbits import Orbits
from isocline.engine.system import System, difference

NEAR = 0.01  # an orbit has converged within this share of the box
Peak = tuple[float, float]  # the greatest amplification, and its time
_MOST_TIMES = 400_000


def return_time(attractor: Attractor, neutral: int) -> float | None:
    """From the slowest rate at which orbits approach it. `neutral` directions belong to conserved totals."""
    kind = kind_of(attractor.model)
    if attractor.type == "point" or not attractor.stable:
        return attractor.return_time
    if attractor.period and attractor.multipliers:
        values = np.array(attractor.multipliers)
        free = np.abs(values[np.argsort(np.abs(values - 1))[neutral + kind.trivial_multipliers :]])
        rate = (
            math.log(free.max()) / attractor.period if free.size and free.max() > kind.least_multiplier else -math.inf
        )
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
    if not (np.abs(matrices) < 1e150).all() or not basis.size:
        return None
    return kind_of(system).reactivity(basis.T @ matrices @ basis)


def amplification(found: LimitSet, totals: Totals) -> Peak | None:
    """The most by which a small disturbance grows before it dies away. For a cycle, the worst over its phases."""
    system, attractor, basis = found.system, found.attractor, _basis(totals)
    if system.is_delayed or not attractor.stable or attractor.type not in ("point", "cycle") or not basis.size:
        return None
    if system.is_map or attractor.type == "point":
        matrices = _jacobians(system, found.cloud)
        if not (np.abs(matrices) < 1e100).all():
            return None
        matrices = basis.T @ matrices @ basis
        return _chain_peak(matrices, np.ones(len(matrices))) if system.is_map else _flow_peak(matrices[0])
    return _cycle_peak(found, basis)


def _flow_peak(matrix: np.ndarray) -> Peak | None:
    """Once the norm of exp(t*J) is below 1, no later one exceeds those before, so the search can end."""
    from scipy.linalg import expm
    from scipy.optimize import minimize_scalar

    if np.linalg.eigvalsh(matrix + matrix.T)[-1] <= 0:
        return 1.0, 0.0
    values = np.linalg.eigvals(matrix)
    times, norms, step = [np.zeros(1)], [np.ones(1)], 0.01 / np.linalg.norm(matrix, 2)
    while (norms[-1] >= 1).all() or len(norms) == 1:
        if sum(map(len, times)) > _MOST_TIMES:
            return None
        powers, factor = expm(matrix * (times[-1][-1] + step))[None], expm(matrix * step)
        for _ in range(7):
            powers, factor = np.concatenate([powers, factor @ powers]), factor @ factor
        times.append(times[-1][-1] + step * np.arange(1, len(powers) + 1))
        norms.append(np.linalg.norm(powers, 2, axis=(1, 2)))
        alive = values.real * times[-1][-1] > -30
        step = min(2 * step, 0.1 / np.abs(values.imag[alive]).max(initial=1e-300))
    time, norm = np.concatenate(times), np.concatenate(norms)
    crests = np.flatnonzero(norm[:-1] >= np.maximum(norm[1:], np.append(0, norm[:-2])))
    peaks = [(1.0, 0.0)]
    for k in crests[np.argsort(-norm[crests])[:8]]:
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
        if norms.max() > best[0] * (1 + 1e-12):
            best = float(norms.max()), float(elapsed[norms.argmax()])
        if k % count == 0 and norms.max() < 1:
            return best
        if not norms.max() < 1e100:
            break
    return None


def _cycle_peak(found: LimitSet, basis: np.ndarray) -> Peak | None:
    """Across the flow, since a shift along the cycle never dies away. Species that are absent take no part."""
    assert found.track and found.attractor.period
    system, period, present = found.system, found.attractor.period, ~found.lost
    even = np.linspace(0, period, 200)
    cuts = np.union1d(even, found.track.time[found.track.time < period][:: 1 + len(found.track.time) // 150])
    matrices, times = kind_of(system).propagators(
        found.track, period, cuts[np.diff(cuts, append=np.inf) > 1e-6 * period]
    )
    points, whole = found.track.at(times), np.zeros((len(matrices), system.n, system.n))
    whole[np.ix_(np.arange(len(whole)), present, present)] = matrices
    whole = _plain(system, whole, points[:, :-1], points[:, 1:])
    headings = (system.motion(points) * np.exp(system.log_units(points))).T[:-1]
    headings /= np.linalg.norm(headings, axis=1, keepdims=True)
    across = (basis @ basis.T * np.outer(present, present)) - headings[:, :, None] * headings[:, None, :]
    return _chain_peak(whole, np.diff(times), across) if (np.abs(whole) < 1e100).all() else None


@dataclass(frozen=True)
class Convergence:
    """Times until `starts` first come within 1% of the box of their attractor. `unfinished` ones were not seen to."""

    median: float | None
    quantile_90: float | None
    longest: float | None
    starts: int
    unfinished: int


def convergence(study: Study, found: LimitSet, starts: np.ndarray) -> Convergence:
    from scipy.spatial import KDTree

    system = study.system
    widths, span = np.array([high - low for low, high in study.box.values()])[:, None], 0.0
    if system.is_delayed:  # the past must be near too
        cloud, span = np.resize(found.cloud, (3 * system.n, found.cloud.shape[1])), study.dynamics.span
    else:
        cloud = np.hstack([found.cloud[:, -20_000:], over_time(found, 8000)])

    def scaled(u: np.ndarray) -> np.ndarray:
        parts = [system.to_states(part)[: system.species] / widths for part in np.split(u, len(u) // system.n)]
        return np.clip(np.vstack(parts), -1e100, 1e100).T

    tree, times = KDTree(scaled(cloud)), np.full(starts.shape[1], np.inf)

    def arrival(time: np.ndarray, u: np.ndarray) -> float:
        points = scaled(u)
        if not (near := tree.query(points, p=np.inf, distance_upper_bound=NEAR)[0] < NEAR).any():
            return math.inf
        k = int(near.argmax())
        if k == 0 or system.is_map:
            return float(time[k])
        closeness = -np.log(tree.query(points[k - 1 : k + 1], p=np.inf)[0] + 1e-300)
        return float(np.interp(-math.log(NEAR), closeness, time[k - 1 : k + 1]))

    if system.is_delayed:
        for k, past in enumerate(constant_pasts(study.dynamics, starts)):
            orbit = DelayedOrbit(study.dynamics, past, 1e-7, study.dynamics.breaks(np.zeros(1), math.inf))
            while np.isinf(times[k]) and orbit.steps < 100_000 and not orbit.status and orbit.time < 1e200:
                began, course = orbit.time, orbit.run(math.inf, 200 + orbit.steps)
                clock = np.maximum(course.since(began).subdivided(1), began)
                times[k] = arrival(clock, embedded(course, clock, span, np.zeros(system.n, dtype=bool)))
    else:
        orbits = Orbits(system, starts, 1e-7)
        for steps in 40 * 2 ** np.arange(9):
            if (among := np.flatnonzero(np.isinf(times))).size:
                clocks, points = _finely(orbits, among, int(steps))
                times[among] = [arrival(clocks[:, k], points[:, :, k]) for k in range(len(among))]
    ranked = np.sort(times)
    marks = (float(ranked[math.ceil(share * len(ranked)) - 1]) for share in (0.5, 0.9, 1))
    median, most, longest = (x if math.isfinite(x) else None for x in marks)
    return Convergence(median, most, longest, len(times), int(np.isinf(times).sum()))


def _finely(orbits: Orbits, among: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """A trace, with three more points within each step of a flow."""
    system, (clocks, points) = orbits.system, orbits.trace(among, steps)
    if system.is_map:
        return clocks, points
    spans, x = np.diff(clocks, axis=0)[:, None], np.arange(4)[:, None] / 4
    rates = np.nan_to_num(system.motion(points.reshape(system.n, -1)), posinf=0, neginf=0).reshape(points.shape)[
        :, :, None
    ]
    first, chord = (
        points[:, :-1, None],
        np.nan_to_num(difference(points[:, 1:], points[:, :-1]), posinf=0, neginf=0)[:, :, None],
    )
    inner = hermite.cubic(x, first, chord, rates[:, :-1] * spans, rates[:, 1:] * spans, most_bend=1)
    return (clocks[:-1, None] + x * spans).reshape(-1, len(among)), inner.reshape(system.n, -1, len(among))
