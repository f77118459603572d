"""How small changes to the past of a delayed orbit grow: multipliers, Lyapunov exponents and invasion rates."""

from __future__ import annotations

import numpy as np

from isocline.analysis.numerics.variation import Exponents, averaged
from isocline.engine.delay.orbit import DelayedOrbit
from isocline.engine.delay.past import Past, nodes_of
from isocline.engine.lanes import Status

_TOLERANCE = 1e-12
_LISTED, _MOST_VECTORS = 6, 200


class Neighbourhood:
    """Pasts near an orbit's own, as vectors on its mesh. The species in `lost` take no part."""

    def __init__(self, orbit: DelayedOrbit, lost: np.ndarray) -> None:
        self.orbit, self.past, n = orbit, orbit.past, len(lost)
        self.edges = np.unique(np.maximum(self.past.edges, -orbit.dynamics.span))
        self.times = nodes_of(self.edges)
        self.centre = self.past.signals(self.times)
        sizes = np.abs(self.centre[n:]).max(axis=(1, 2)) + 1e-300
        shares = np.sqrt(np.diff(self.edges) / orbit.dynamics.span / self.times.shape[1])
        self.weights = np.append(~lost, 1 / sizes)[:, None, None] * shares[:, None] + 0 * self.times
        self._species = n

    def vector(self, past: Past) -> np.ndarray:
        counted = self.weights > 0
        return (past.signals(self.times, self.past.scales)[counted] - self.centre[counted]) * self.weights[counted]

    def smooth(self, seed: int) -> np.ndarray:
        """A random change of the species alone."""
        random, waves = np.random.default_rng(seed), np.zeros(self.centre.shape)
        phases = self.times / self.orbit.dynamics.span
        for k in range(6):
            waves[: self._species] += np.cos(2 * k * phases + random.uniform(0, 6.3, (self._species, 1, 1))) / (1 + k)
        vector = (waves * self.weights)[self.weights > 0]
        return vector / np.linalg.norm(vector)

    def orbit_from(self, vector: np.ndarray) -> DelayedOrbit:
        signals, counted = self.centre.copy(), self.weights > 0
        signals[counted] += vector / self.weights[counted]
        return self.orbit.branch(Past.through(self.past.layout, self.edges, signals, self.past.scales), _TOLERANCE)


def multipliers(orbit: DelayedOrbit, period: float, lost: np.ndarray) -> np.ndarray | None:
    """The largest of a cycle, its own 1 among them, by Arnoldi's method on pairs of nearby orbits."""
    near = Neighbourhood(orbit, lost)

    def image(direction: np.ndarray, nudge: float) -> np.ndarray | None:
        pair = [near.orbit_from(way * nudge * direction) for way in (1, -1)]
        for twin in pair:
            twin.run(period, steps=200_000)
        if any(twin.time < period for twin in pair):
            return None
        return (near.vector(pair[0].past) - near.vector(pair[1].past)) / (2 * nudge)

    for nudge in (1e-5, 1e-7):  # close to a pole of the rates the first is too large
        # From two vectors, since one would see a double multiplier only once.
        basis = list(np.linalg.qr(np.column_stack([near.smooth(0), near.smooth(1)]))[0].T)
        projection = np.zeros((_MOST_VECTORS + 2, _MOST_VECTORS))
        for k in range(_MOST_VECTORS):
            if (vector := image(basis[k], nudge)) is None or not np.isfinite(vector).all():
                break
            for _ in range(2):
                parts = np.array(basis) @ vector
                vector, projection[: k + 2, k] = vector - parts @ np.array(basis), projection[: k + 2, k] + parts
            projection[k + 2, k] = np.linalg.norm(vector)
            basis.append(vector / (projection[k + 2, k] + 1e-300))
            if k % 4 == 3 and (values := _converged(projection[: k + 3, : k + 1])) is not None:
                if np.abs(values - 1).min(initial=1) < 1e-4:
                    return values
                break
    return None


def _converged(projection: np.ndarray) -> np.ndarray | None:
    values, vectors = np.linalg.eig(projection[:-2])
    order = np.lexsort((-values.imag, -np.abs(values)))
    values, doubts = values[order].astype(complex), np.linalg.norm(projection[-2:] @ vectors[:, order], axis=0)
    count = _LISTED + int(len(values) > _LISTED and values[_LISTED - 1].imag > 0)
    kept = np.flatnonzero(np.abs(values[:count]) > 1e-4)
    return values[kept] if len(values) > _LISTED and (doubts[kept] < 1e-7).all() else None


def lyapunov(orbit: DelayedOrbit, lost: np.ndarray, steps: int, directions: int = 3) -> Exponents | None:
    """The largest exponents, from nearby orbits whose offsets are made orthogonal again every few dozen steps."""
    nudge, orbit, stretches = 1e-6, orbit.branch(orbit.past, _TOLERANCE), list[np.ndarray]()
    orbit.run(np.inf, steps=2000)
    interval, began = max(orbit.time / 2000 * 100, 0.5 * orbit.dynamics.span), orbit.time
    near = Neighbourhood(orbit, lost)
    frame = np.linalg.qr(np.column_stack([near.smooth(k) for k in range(directions)]))[0]
    while orbit.steps < steps or len(stretches) < 85:
        twins = [near.orbit_from(nudge * direction) for direction in frame.T]
        orbit.run(orbit.time + interval)
        for twin in twins:
            twin.run(interval, steps=200_000)
        if orbit.status != Status.RUNNING or any(twin.time < interval for twin in twins):
            return None
        near = Neighbourhood(orbit, lost)
        offsets = np.column_stack([near.vector(twin.past) for twin in twins]) / nudge
        if not np.isfinite(offsets).all():
            return None
        frame, triangle = np.linalg.qr(offsets)
        stretches.append(np.abs(np.diag(triangle)))
    return averaged(np.array(stretches), orbit.time - began, least_stretch=1e-3)


def invasion_rate(
    orbit: DelayedOrbit, invaders: np.ndarray, lost: np.ndarray, period: float | None
) -> tuple[float, float] | None:
    """The mean growth rate of rare `invaders` along an attractor, and its error; None if they cannot be followed."""
    for depth in (-1e4, -1e6, -1e8):  # on a long cycle, invaders can rise from the first within a single turn
        if (found := _rise(orbit, invaders, lost, period, depth)) is None:
            return None
        levels, block = found
        if len(levels) > 3:
            rates = np.diff(levels[len(levels) // 3 :]) / block
            return float(rates.mean()), float(rates.std(ddof=1) / np.sqrt(len(rates)) + 1e-9 / block)
    return None


def _rise(
    orbit: DelayedOrbit, invaders: np.ndarray, lost: np.ndarray, period: float | None, depth: float
) -> tuple[list[float], float] | None:
    """The invaders' log density after each block of time while they stay rare, and the length of a block."""
    near, rows = Neighbourhood(orbit, invaders), np.flatnonzero(invaders)
    signals = near.centre.copy()
    signals[np.flatnonzero(lost)], signals[rows] = -np.inf, depth
    trial = orbit.branch(Past.through(near.past.layout, near.edges, signals, near.past.scales), 1e-10)
    trial.run(np.inf, steps=1000)
    block = trial.time if period is None else period * np.ceil(trial.time / period)
    block, levels = max(block, 2 * orbit.dynamics.span), []
    for _ in range(25):
        course = trial.run(trial.time + block, steps=200_000)
        level = trial.past.signals(np.linspace(-orbit.dynamics.span, 0, 64))[rows].max()
        if trial.status != Status.RUNNING or not np.isfinite(level):
            return None
        if max(level, course.u[rows].max()) > 0.1 * depth:  # they may have begun to matter
            break
        levels.append(level)
    return levels, block
