"""What cycles of flows and of maps share: a chain of linear maps that closes on itself, and its multipliers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isocline.analysis.common.feeding import groups
from isocline.analysis.common.tolerances import NEUTRAL_BY_COLLOCATION
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.numerics import variation


def solve_cyclic(transfers: np.ndarray, columns: np.ndarray, rows: np.ndarray, right: np.ndarray) -> np.ndarray | None:
    """Solve transfers[k] @ x[k] - x[k+1] + columns[k] @ scalars = right[k], with the dense `rows` beneath.

    Neighbouring links are merged by orthogonal transformations, halving their number each time. Multiplying the
    transfers out instead would lose every direction but the fastest growing.
    """
    links, size, extra = columns.shape
    wanted = right.reshape(len(right), -1)
    # A link is [on its first x, on its last x, on the scalars, on each right side], and sums to zero.
    chain = np.concatenate(
        [
            transfers,
            np.broadcast_to(-np.eye(size), transfers.shape),
            columns,
            -wanted[: links * size].reshape(links, size, -1),
        ],
        axis=2,
    )
    if not (np.isfinite(chain).all() and np.isfinite(rows).all()):
        return None
    eliminated = []
    while len(chain) > 1:
        pairs = len(chain) // 2
        first, second = chain[0 : 2 * pairs : 2], chain[1::2]
        stacked = np.zeros((pairs, 2 * size, size + chain.shape[2]))
        stacked[:, :size, :size], stacked[:, size:, :size] = first[:, :, size : 2 * size], second[:, :, :size]
        stacked[:, :size, size : 2 * size], stacked[:, size:, 2 * size : 3 * size] = (
            first[:, :, :size],
            second[:, :, size : 2 * size],
        )
        stacked[:, :size, 3 * size :], stacked[:, size:, 3 * size :] = first[:, :, 2 * size :], second[:, :, 2 * size :]
        reduced = np.asarray(np.linalg.qr(stacked, mode="r"))
        eliminated.append(reduced[:, :size])
        chain = np.concatenate([reduced[:, size:, size:], chain[2 * pairs :]])
    unknowns = chain.shape[2] - size  # the first x, which is the last too; the scalars; the right sides
    x = np.tile(np.eye(size, unknowns), (2, 1, 1))
    try:
        for level in reversed(eliminated):
            pairs = len(level)
            known = level[:, :, size : 2 * size] @ x[:pairs] + level[:, :, 2 * size : 3 * size] @ x[1 : pairs + 1]
            known[:, :, size:] += level[:, :, 3 * size :]
            finer = np.empty((len(x) + pairs, size, unknowns))
            finer[0 : 2 * pairs : 2], finer[1 : 2 * pairs : 2], finer[2 * pairs :] = (
                x[:pairs],
                np.linalg.solve(level[:, :, :size], -known),
                x[pairs:],
            )
            x = finer
        x = x[:-1].reshape(links * size, unknowns)
        below = rows[:, : links * size] @ x
        below[:, size:] += np.hstack([rows[:, links * size :], -wanted[links * size :]])
        whole = np.vstack(
            [np.hstack([chain[0, :, :size] + chain[0, :, size : 2 * size], chain[0, :, 2 * size :]]), below]
        )
        solved = np.linalg.solve(whole[:, : size + extra], -whole[:, size + extra :])
    except np.linalg.LinAlgError:
        return None
    return np.vstack([x[:, : size + extra] @ solved + x[:, size + extra :], solved[size:]]).reshape(right.shape)


@dataclass(frozen=True, eq=False)
class Periodic:
    """A cycle on a face, with the tangent of its family. `y` holds the present states along it."""

    sweep: Sweep
    present: np.ndarray
    y: np.ndarray
    shares: np.ndarray
    period: float
    direction: np.ndarray  # the tangent in y,
    slope: np.ndarray  # in the shares,
    stretch: float  # and in log(period)
    jacobians: np.ndarray  # (points, n, n), at each point of y

    @cached_property
    def z(self) -> np.ndarray:
        return extend(self.sweep, self.present, self.y, self.shares)

    @property
    def weights(self) -> np.ndarray:
        """Of each point of y in a mean over the cycle."""
        raise NotImplementedError

    @property
    def raw_multipliers(self) -> np.ndarray:
        raise NotImplementedError

    def propagators(self, group: np.ndarray) -> np.ndarray:
        """Of rare species that feed one another, from each link to the next."""
        raise NotImplementedError

    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError

    def asymmetry(self) -> np.ndarray:
        """The difference between the two halves of the cycle, which vanishes where its period halves."""
        raise NotImplementedError

    def may_be_doubled(self) -> bool:
        """Whether its family could end by halving its period."""
        raise NotImplementedError

    def period_can_become(self, period: float) -> bool:
        """Whether a cycle of that period could belong to its family."""
        raise NotImplementedError

    def crosses_a_switch(self) -> bool:
        """Whether the rates jump along it, in a way that its multipliers leave out."""
        return False

    @property
    def generations(self) -> np.ndarray | None:
        """Its points in z, where it consists of separate ones."""
        return None

    @cached_property
    def multipliers(self) -> np.ndarray:
        """Within the face, largest first, without the flow's own 1 or those of conserved totals."""
        values, fixed = self.raw_multipliers, self.sweep.totals.rank_on(self.present)
        values = values[np.argsort(np.abs(values - 1))[fixed:]]
        return values[np.argsort(-np.abs(values))]

    @cached_property
    def invaders(self) -> list[np.ndarray]:
        absent = np.setdiff1d(np.arange(self.sweep.n), self.present)
        return [absent[group] for group in groups((self.jacobians[:, absent][:, :, absent] != 0).any(axis=0))]

    def invasion(self, group: np.ndarray) -> float:
        """The logarithm of the factor by which a rare group grows in one period; NaN without a Jacobian."""
        if not np.isfinite(self.jacobians[:, group][:, :, group]).all():
            return np.nan
        matrix, scale = variation.product(self.propagators(group))
        return float(np.log(max(np.abs(np.linalg.eigvals(matrix)).max(), 1e-300)) + scale)

    @cached_property
    def growth(self) -> np.ndarray:
        """The logarithms of the moduli of the multipliers, then of each group of invaders."""
        return np.concatenate([np.log(np.abs(self.multipliers) + 1e-300), [self.invasion(g) for g in self.invaders]])

    @property
    def stable(self) -> bool | None:
        if (self.growth > NEUTRAL_BY_COLLOCATION).any():
            return False
        return True if (self.growth < -NEUTRAL_BY_COLLOCATION).all() else None

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self.weights.ravel() @ values.reshape(self.weights.size, -1)

    def norm(self, values: np.ndarray) -> float:
        return float(np.sqrt(self.mean(values**2).sum()))

    @cached_property
    def swing(self) -> np.ndarray:
        return self.y - self.mean(self.y)


def extend(sweep: Sweep, present: np.ndarray, y: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Whole points z from the present states, which run along the last axis of `y`."""
    z = np.full((sweep.system.n, y.size // len(present)), -np.inf)
    z[present], z[sweep.n :] = y.reshape(-1, len(present)).T, shares[:, None]
    return z


def unfolding(sweep: Sweep, present: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A conserved total makes one equation of a cycle redundant. So each adds an equation that fixes it at the point
    `z`, and a leak that must come out as zero. Returns the leaks' directions, the residuals, and their derivatives.
    """
    weights = sweep.totals.weights[:, present]
    laws = np.flatnonzero(weights.any(axis=1))
    if not laws.size:
        return np.empty((len(present), 0)), np.empty(0), np.empty((0, len(z)))
    balance = sweep.bound.balance(z[:, None])
    return np.sign(weights[laws]).T, balance.residual[len(z) + laws, 0], balance.slopes[0, len(z) + laws]
