"""Solving gain = loss for many starting points at once. A species absent from a start stays absent."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.analysis.conservation import Totals
from isocline.engine.system import System

REACH = 1e6  # the largest |log density| that is sought
_EPSILON = np.finfo(float).eps


@dataclass(frozen=True)
class Problem:
    """With `held`, absent species need not be at rest: they may be held at zero by a negative rate."""

    system: System
    totals: Totals
    held: bool = False

    def __call__(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Residuals (points, rows) and their derivatives (points, rows, n). A bad point has infinite residuals."""
        balance = self.system.balance(u)
        residual, slopes = balance.residual.T, balance.slopes
        if self.held:
            residual, slopes = (
                np.where(np.isneginf(u.T), 0, residual),
                np.where(np.isneginf(u.T)[:, :, None], 0, slopes),
            )
        error, gradients = self.totals.residual(u)
        residual, slopes = np.hstack([residual, error.T]), np.hstack([slopes, gradients])
        bad = ~((np.abs(residual) < 1e100).all(axis=1) & (np.abs(slopes) < 1e100).all(axis=(1, 2)))
        # A root exactly at a cusp or a square root has no slope, but is a root still.
        residual[bad & (residual != 0).any(axis=1)], slopes[bad] = np.inf, 0
        return residual, slopes


def noise(u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The residual that rounding alone can cause at each point."""
    size = np.abs(np.where(np.isfinite(u), u, 0)).max(axis=0)
    return 4 * _EPSILON * (4 + size) * np.clip(np.abs(slopes).sum(axis=2).max(axis=1), 1, 1e6)


def descend(problem: Problem, u: np.ndarray) -> np.ndarray:
    """Levenberg-Marquardt from each start. Returns the points that came close to a root."""
    residual, slopes = problem(u)
    cost = (residual**2).sum(axis=1)
    earlier, damping, found = cost.copy(), np.full(len(cost), 1e-3), []
    identity = np.eye(len(u))
    for iteration in range(1, 121):
        close = cost < np.maximum(1e-9, 10 * noise(u, slopes)) ** 2
        found.append(u[:, close])
        keep = ~close & np.isfinite(cost) & (damping < 1e5)
        if iteration % 12 == 0:
            keep &= cost < 0.97 * earlier
            earlier = cost
        u, residual, slopes = u[:, keep], residual[keep], slopes[keep]
        cost, earlier, damping = cost[keep], earlier[keep], damping[keep]
        if not len(cost):
            break
        transposed = slopes.transpose(0, 2, 1)
        normal = transposed @ slopes
        normal += identity * (1e-14 * normal + damping[:, None, None])
        step = np.linalg.solve(normal, transposed @ residual[:, :, None])[:, :, 0].T
        trial = np.where(np.isfinite(u), np.clip(u - step, -REACH, REACH), u)
        trial_residual, trial_slopes = problem(trial)
        trial_cost = (trial_residual**2).sum(axis=1)
        better = trial_cost < cost
        u, cost = np.where(better, trial, u), np.where(better, trial_cost, cost)
        residual[better], slopes[better] = trial_residual[better], trial_slopes[better]
        damping = np.where(better, np.maximum(damping / 20, 1e-24), damping * 12)
    return np.hstack(found)


def decompose(u: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The SVD of the slopes, with a row added for each absent species so that it is no free direction."""
    pins = np.isneginf(u.T)[:, :, None] * np.eye(len(u))
    left, singular, right = np.linalg.svd(np.hstack([slopes, pins]), full_matrices=False)
    return left[:, : slopes.shape[1]], singular, right


def polish(
    problem: Problem, u: np.ndarray, across: np.ndarray | None = None, rounds: int = 50
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method to full precision, moving only at right angles to `across` if that is given.

    Returns the points, and their residuals in units of the noise: at most 1 at a root.
    """
    u = u.copy()
    residual, slopes = problem(u)
    active = np.flatnonzero(np.isfinite(residual).all(axis=1))
    for _ in range(rounds):
        if not active.size:
            break
        here, matrix = u[:, active], slopes[active]
        if across is not None:
            direction = across[:, active].T
            matrix = matrix - (matrix @ direction[:, :, None]) * direction[:, None, :]
        left, singular, right = decompose(here, matrix)
        usable = singular > 8 * noise(here, slopes[active])[:, None]
        weights = np.einsum("prk,pr->pk", left, residual[active]) * usable / np.where(usable, singular, 1)
        trial = here - np.clip(np.einsum("pkn,pk->np", right, weights), -5, 5)
        trial_residual, trial_slopes = problem(trial)
        better = (trial_residual**2).sum(axis=1) < (residual[active] ** 2).sum(axis=1)
        active = active[better]
        u[:, active], residual[active], slopes[active] = trial[:, better], trial_residual[better], trial_slopes[better]
    return u, np.abs(residual).max(axis=1) / noise(u, slopes)


def spread(problem: Problem, u: np.ndarray) -> np.ndarray:
    """How far from each root the equations still hold to rounding: its uncertainty; infinite if not isolated."""
    slopes = problem(u)[1]
    _, singular, right = decompose(u, slopes)
    reach = noise(u, slopes) / np.maximum(singular[:, -1], 1e-100)
    # Linear theory fails at a multiple root, so there the weakest direction is probed.
    weak = np.flatnonzero(reach > 1e-9)
    reach[weak] = 1e-9
    for distance in (1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1):
        direction = np.hstack([right[weak, -1].T, -right[weak, -1].T])
        misfit = polish(problem, np.tile(u[:, weak], 2) + distance * direction, direction, rounds=8)[1]
        weak = weak[misfit.reshape(2, -1).min(axis=0) <= 1]
        reach[weak] = 10 * distance if distance < 0.1 else np.inf
        if not weak.size:
            break
    return reach
