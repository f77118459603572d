"""The characteristic matrix of a delay model at rest, and how many of its roots lie to the right of a line.

A disturbance exp(z*t) solves the linearised equations where this matrix is singular. Its determinant is analytic, so
the turns that it makes along a closed path count the roots inside: the argument principle.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from isocline.engine import work
from isocline.engine.system import System

UNKNOWN = -1  # in place of a count
_MOST_INTERVALS = 200_000  # on the line of one point


@dataclass(frozen=True, eq=False)
class Characteristic:
    """For many points at once: z*I less each echo's matrix, times exp(-z*lag) and the mean of exp(-z*s) on each window.

    An integral enters by that mean, which is 1 at z = 0. So it plants no root there, as a further equation would.
    """

    matrices: np.ndarray  # (points, echoes, n, n); the first echo is the present
    lengths: np.ndarray  # (points, echoes, the lag and then the windows)

    @classmethod
    def at(cls, system: System, z: np.ndarray) -> Characteristic:
        matrices, lengths = system.echoes(z)
        return cls(np.nan_to_num(matrices, posinf=0, neginf=0), lengths)

    def __len__(self) -> int:
        return len(self.matrices)

    def __getitem__(self, points: Any) -> Characteristic:
        return Characteristic(self.matrices[points], self.lengths[points])

    def within(self, states: np.ndarray) -> Characteristic:
        return Characteristic(self.matrices[:, :, states][:, :, :, states], self.lengths)

    @property
    def n(self) -> int:
        return self.matrices.shape[2]

    @cached_property
    def _reach(self) -> np.ndarray:
        """(points, rows): how far back each equation looks."""
        return (np.abs(self.lengths).sum(axis=2)[:, :, None] * self.matrices.any(axis=3)).max(axis=1)

    @cached_property
    def span(self) -> np.ndarray:
        return self._reach.max(axis=1, initial=0)

    @cached_property
    def size(self) -> np.ndarray:
        return np.abs(self.matrices).max(axis=(1, 2, 3), initial=0)

    def _weights(self, owners: np.ndarray, z: np.ndarray, slopes: bool) -> tuple[np.ndarray, np.ndarray]:
        """Of each echo but the present, and if asked their derivatives by z."""
        lengths, z = self.lengths[owners, 1:], z[:, None]
        weights = np.exp(-z * lengths[:, :, 0])
        changes = -lengths[:, :, 0] * weights if slopes else weights
        for depth in range(1, lengths.shape[2]):
            used = np.flatnonzero(self.lengths[:, 1:, depth].any(axis=0))
            window = lengths[:, used, depth]
            x = z * window
            small, faded = np.abs(x) < 1e-2, np.exp(-x)
            mean = (1 - faded) / x
            slope = (faded - mean) / x if slopes else 0 * mean
            if small.any():
                slope[small] = np.polyval([1 / 840, -1 / 144, 1 / 30, -1 / 8, 1 / 3, -1 / 2], x[small])
                mean[small] = np.polyval([1 / 5040, -1 / 720, 1 / 120, -1 / 24, 1 / 6, -1 / 2, 1], x[small])
            if slopes:
                changes[:, used] = changes[:, used] * mean + weights[:, used] * slope * window
            weights[:, used] *= mean
        return weights, changes

    def _combined(self, owners: np.ndarray, weights: np.ndarray) -> np.ndarray:
        matrices = self.matrices[owners, 1:]
        return sum((weights[:, k, None, None] * matrices[:, k] for k in range(weights.shape[1])), start=np.zeros(1))

    def matrix(self, owners: np.ndarray, z: np.ndarray, slopes: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The matrix of each owner at its z, and if asked its derivative by z."""
        with np.errstate(all="ignore"):
            weights, changes = self._weights(owners, z, slopes)
            matrix = z[:, None, None] * np.eye(self.n) - self.matrices[owners, 0] - self._combined(owners, weights)
            return matrix, np.eye(self.n) - self._combined(owners, changes) if slopes else matrix

    def _mapped(self, owners: np.ndarray, z: np.ndarray, compute: Callable[..., np.ndarray]) -> np.ndarray:
        found = np.empty(len(z), dtype=complex)

        def job(first: int, stop: int) -> None:
            with np.errstate(all="ignore"):
                found[first:stop] = compute(owners[first:stop], z[first:stop])

        work.in_chunks(job, len(z), 1 + 60_000 // self.n**2)
        return found

    def determinant(self, owners: np.ndarray, z: np.ndarray) -> np.ndarray:
        return self._mapped(owners, z, lambda owners, z: _determinant(self.matrix(owners, z)[0]))

    def newton_step(self, owners: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The determinant over its derivative."""

        def step(owners: np.ndarray, z: np.ndarray) -> np.ndarray:
            matrix, slope = self.matrix(owners, z, slopes=True)
            rows = np.eye(self.n, dtype=bool)[:, :, None]
            value = _determinant(matrix)
            return np.where(value == 0, 0, value / sum(_determinant(np.where(row, slope, matrix)) for row in rows))

        return self._mapped(owners, z, step)

    def polished(self, z: np.ndarray) -> np.ndarray:
        """For each point the root that Newton's method reaches from its z, or NaN."""
        z, active = z.astype(complex), np.flatnonzero(np.isfinite(z))
        for _ in range(30):
            z[active] -= (step := self.newton_step(active, z[active]))
            if not (active := active[np.abs(step) > 1e-10 * np.abs(z[active]) + 1e-14 * self.size[active]]).size:
                break
        z[active] = np.nan
        return z

    def highest_frequency(self, line: np.ndarray) -> np.ndarray:
        """No root to the right of `line` has a larger imaginary part: beyond it, all feedback has a gain below 1."""
        diagonal, eye = np.einsum("pii->pi", self.matrices[:, 0]), np.eye(self.n)
        with np.errstate(all="ignore"):
            faded = np.exp(-line[:, None, None] * self.lengths)
            x = line[:, None, None] * self.lengths[:, :, 1:]
            means, sizes = np.where(x == 0, 1, -np.expm1(-x) / x), np.abs(self.matrices)
            sizes[:, 0] *= 1 - eye
            damping = np.maximum(line[:, None] - diagonal, 0)

            def gains(frequency: np.ndarray) -> np.ndarray:
                windows = np.fmin(
                    means, (1 + faded[:, :, 1:]) / np.abs(frequency[:, None, None] * self.lengths[:, :, 1:])
                )
                return np.einsum("pk,pkij->pij", faded[:, :, 0] * windows.prod(axis=2), sizes)

            high = np.log(1.02 * gains(0 * line).sum(axis=2).max(axis=1) + 1e-300)
            low = high - 24
            for _ in range(7):
                frequency = np.exp(middle := (low + high) / 2)
                loop = gains(frequency) / np.hypot(frequency[:, None], damping)[:, :, None]
                quiet = (_pivots(eye - 1.01 * loop) > 0).all(axis=1)
                low, high = np.where(quiet, low, middle), np.where(quiet, middle, high)
            return np.exp(high)

    def count_right_of(self, line: np.ndarray) -> np.ndarray:
        """By the argument principle, with the phase followed up the line in steps as short as it needs."""
        top, counts = self.highest_frequency(line), np.full(len(self), UNKNOWN)
        with np.errstate(invalid="ignore", over="ignore"):
            wanted = 8 + top * self._reach.sum(axis=1) / 2
        among = np.flatnonzero(wanted < _MOST_INTERVALS)
        for part in np.split(among, np.flatnonzero(np.diff(np.cumsum(wanted[among]) // 250_000)) + 1):
            if part.size:
                turned = self[part]._turning(line[part], top[part], wanted[part].astype(int))
                number = np.nan_to_num(self.n / 2 - turned / np.pi, nan=UNKNOWN)
                counts[part] = np.where(np.abs(number - number.round()) < 0.01, number.round(), UNKNOWN)
        return counts

    def _turning(self, line: np.ndarray, top: np.ndarray, intervals: np.ndarray) -> np.ndarray:
        """The phase that the determinant gains from the real axis up to infinity; NaN if a root lies on the line."""
        points = np.arange(len(self))
        owners = np.repeat(points, intervals + 1)
        place = np.arange(len(owners)) - np.searchsorted(owners, owners)
        heights = place * (top / intervals)[owners]
        values, lower = self.determinant(owners, line[owners] + 1j * heights), np.flatnonzero(place < intervals[owners])
        owners, low, high, first, last = (
            owners[lower],
            heights[lower],
            heights[lower + 1],
            values[lower],
            values[lower + 1],
        )
        with np.errstate(all="ignore"):
            own = (line + 1j * top)[:, None] - np.einsum("pii->pi", self.matrices[:, 0])
            rest = _pivots(self.matrix(points, line + 1j * top)[0] / own[:, :, None])
            total = (np.pi / 2 - np.angle(own) - np.angle(rest)).sum(axis=1)
            for _ in range(70):
                middle = (low + high) / 2
                value = self.determinant(owners, line[owners] + 1j * middle)
                ratios = np.array([value / first, last / value])
                turns = np.angle(ratios)
                # Two roots close together turn the phase a full circle, but they show in the modulus.
                smooth = (np.log(np.abs(ratios)) ** 2 + turns**2 < 1.2**2).all(axis=0)
                total += np.bincount(owners[smooth], turns.sum(axis=0)[smooth], len(self))
                hopeless = ~smooth & (~np.isfinite(ratios).all(axis=0) | (high - low < 1e-15 * high))
                total[owners[hopeless]] = np.nan
                total[np.bincount(owners[~smooth], minlength=len(self)) > 4 * intervals + 500] = np.nan
                if not (rough := np.flatnonzero(~smooth & np.isfinite(total[owners]))).size:
                    return total
                halves = ((owners, owners), (low, middle), (middle, high), (first, value), (value, last))
                owners, low, high, first, last = (np.concatenate([a[rough], b[rough]]) for a, b in halves)
        total[owners] = np.nan
        return total


def _determinant(m: np.ndarray) -> np.ndarray:
    """Closed forms up to three rows, which are several times faster than LAPACK."""
    if m.shape[1] == 1:
        return m[:, 0, 0]
    if m.shape[1] == 2:
        return m[:, 0, 0] * m[:, 1, 1] - m[:, 0, 1] * m[:, 1, 0]
    if m.shape[1] > 3:
        return np.linalg.det(m)
    (a, b, c), (d, e, f), (g, h, i) = m.transpose(1, 2, 0)
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


def _pivots(matrices: np.ndarray) -> np.ndarray:
    """Of elimination in the order given. For I - G they all lie within 1 of 1 if the loop gain of G is below 1."""
    matrices = matrices.copy()
    for c in range(matrices.shape[1] - 1):
        matrices[:, c + 1 :] -= matrices[:, c + 1 :, c, None] / matrices[:, c, None, c, None] * matrices[:, None, c]
    return np.einsum("pii->pi", matrices)
