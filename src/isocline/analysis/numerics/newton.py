"""Solving gain = loss for many starting points at once. A species absent from a start stays absent.

This is Newton's method on log(gain/loss), through the singular value decomposition, so that a direction in which the
equations are flat is left alone. A point is a root when its residual is no more than rounding could make it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.analysis.common.conservation import Totals
from isocline.engine.system import System

_EPSILON = np.finfo(float).eps
DOUBTFUL = 1e-9  # a root that rounding can move this far is nearly multiple, and may hide others


@dataclass(frozen=True)
class Problem:
    """With `held`, absent species need not be at rest: they may be held at zero by a negative rate."""

    system: System
    totals: Totals
    held: bool = False

    def __call__(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Residuals (points, rows) and their derivatives (points, rows, n). A bad point has infinite residuals."""
        balance = self.totals.bound.balance(u)
        residual, slopes = balance.residual.T, balance.slopes
        if self.held:
            residual[:, : len(u)][np.isneginf(u.T)], slopes[:, : len(u)][np.isneginf(u.T)] = 0, 0
        bad = ~((np.abs(residual) < 1e100).all(axis=1) & (np.abs(slopes) < 1e100).all(axis=(1, 2)))
        # A root exactly at a cusp or a square root has no slope, but is a root still.
        residual[bad & (residual != 0).any(axis=1)], slopes[bad] = np.inf, 0
        return residual, slopes


def noise(u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The residual that rounding alone can cause at each point."""
    size = np.abs(np.where(np.isfinite(u), u, 0)).max(axis=0)
    return 4 * _EPSILON * (4 + size) * np.clip(np.abs(slopes).sum(axis=2).max(axis=1), 1, 1e6)


def is_at_rest(system: System, u: np.ndarray) -> bool:
    """A start on an unstable equilibrium must stay there, though rounding would carry it off."""
    balance = system.balance(u[:, None])
    slopes = np.nan_to_num(balance.slopes, posinf=0, neginf=0)
    return bool(balance.allowed[0] and slopes.any() and np.abs(balance.residual).max() <= noise(u[:, None], slopes)[0])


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
        trial = _stepped(u[:, active], residual[active], slopes[active], None if across is None else across[:, active])
        trial_residual, trial_slopes = problem(trial)
        better = (trial_residual**2).sum(axis=1) < (residual[active] ** 2).sum(axis=1)
        active = active[better]
        u[:, active], residual[active], slopes[active] = trial[:, better], trial_residual[better], trial_slopes[better]
    return u, np.abs(residual).max(axis=1) / noise(u, slopes)


def _stepped(u: np.ndarray, residual: np.ndarray, slopes: np.ndarray, across: np.ndarray | None = None) -> np.ndarray:
    matrix = slopes
    if across is not None:
        matrix = slopes - (slopes @ across.T[:, :, None]) * across.T[:, None, :]
    left, singular, right = decompose(u, matrix)
    usable = singular > 8 * noise(u, slopes)[:, None]
    weights = np.einsum("prk,pr->pk", left, residual) * usable / np.where(usable, singular, 1)
    return u - np.clip(np.einsum("pkn,pk->np", right, weights), -5, 5)


def persevere(problem: Problem, u: np.ndarray, rounds: int = 40) -> np.ndarray:
    """The roots that Newton's method reaches if its steps need not lower the residual.

    Towards a nearly multiple root in a curved valley, each good step climbs the valley's side, so `polish` stalls.
    Here each step is taken, and followed by a descent to the valley's floor.
    """
    roots = [u[:, :0]]
    for _ in range(rounds):
        if not u.size:
            break
        residual, slopes = problem(u)
        along = decompose(u, slopes)[2][:, -1].T
        u, misfit = polish(problem, _stepped(u, residual, slopes), along, rounds=2)
        roots.append(u[:, misfit <= 1])
        u = u[:, (misfit > 1) & np.isfinite(misfit)]
    return np.hstack(roots)


def spread(problem: Problem, u: np.ndarray) -> np.ndarray:
    """How far from each root the equations still hold to rounding: its uncertainty; infinite if not isolated."""
    slopes = problem(u)[1]
    _, singular, right = decompose(u, slopes)
    reach = noise(u, slopes) / np.maximum(singular[:, -1], 1e-100)
    # Linear theory fails at a multiple root, so there the weakest direction is probed.
    weak = np.flatnonzero(reach > DOUBTFUL)
    reach[weak] = DOUBTFUL
    for distance in (1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1):
        direction = np.hstack([right[weak, -1].T, -right[weak, -1].T])
        misfit = polish(problem, np.tile(u[:, weak], 2) + distance * direction, direction, rounds=8)[1]
        weak = weak[misfit.reshape(2, -1).min(axis=0) <= 2]  # the root's own misfit may be all but 1
        reach[weak] = 10 * distance if distance < 0.1 else np.inf
        if not weak.size:
            break
    return reach
