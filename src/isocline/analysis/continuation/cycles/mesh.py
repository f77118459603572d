"""Periodic functions as piecewise polynomials on an adaptive mesh over [0, 1].

The highest coefficients of an interval's polynomial measure its error. A new mesh spreads that error evenly (de Boor
1973), so intervals crowd into an outbreak and thin out in a long trough.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

STAGES = 5
_points, _weights = np.polynomial.legendre.leggauss(STAGES)
NODES = np.concatenate([[0], (_points + 1) / 2])  # each interval's start, then its Gauss points
WEIGHTS = np.concatenate([[0], _weights / 2])
_TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
SLOPES = (np.vander(NODES, increasing=True)[:, :-1] * np.arange(1, STAGES + 1)) @ _TO_POWERS[1:]
AT_END = _TO_POWERS.sum(axis=0)
# The highest coefficient allowed in an interval. Values at mesh points are far better: about its square.
_ROUGHNESS = 1.5e-3


@dataclass(frozen=True, eq=False)
class Mesh:
    """A function on it is an array (intervals, nodes, states)."""

    edges: np.ndarray

    @cached_property
    def widths(self) -> np.ndarray:
        return np.diff(self.edges)

    @cached_property
    def times(self) -> np.ndarray:
        return self.edges[:-1, None] + self.widths[:, None] * NODES

    @cached_property
    def weights(self) -> np.ndarray:
        """Of each node in an integral over the period."""
        return self.widths[:, None] * WEIGHTS

    def __len__(self) -> int:
        return len(self.widths)

    def sample(self, function: np.ndarray, times: np.ndarray) -> np.ndarray:
        k = np.clip(np.searchsorted(self.edges, times, side="right") - 1, 0, len(self) - 1)
        powers = ((times - self.edges[k]) / self.widths[k])[..., None] ** np.arange(STAGES + 1)
        return ((powers @ _TO_POWERS)[..., None, :] @ function[k])[..., 0, :]

    def fine(self, function: np.ndarray, parts: int = 12) -> np.ndarray:
        """(points, states): the function at even times within each interval."""
        return (np.vander(np.arange(parts) / parts, STAGES + 1, increasing=True) @ _TO_POWERS @ function).reshape(
            -1, function.shape[2]
        )

    def extremes(self, function: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, ends = self.fine(function, 8), []
        for best in (values.argmin(axis=0), values.argmax(axis=0)):
            around = np.interp(
                (best[:, None] + np.linspace(-1, 1, 81)) % len(values) / 8, np.arange(len(self) + 1), self.edges
            )
            ends.append(np.einsum("iki->ik", self.sample(function, around)))
        return ends[0].min(axis=1), ends[1].max(axis=1)

    def through(self, times: np.ndarray) -> Mesh:
        """The same mesh with an edge at each of `times`, in place of any inner edge that lies close."""
        inner = self.edges[1:-1]
        room = 0.3 * np.minimum(self.widths[:-1], self.widths[1:])
        kept = inner[np.abs(inner[:, None] - times).min(axis=1) > room]
        edges = np.unique(np.concatenate([[0], kept, times[(times > 1e-9) & (times < 1 - 1e-9)]]))
        return Mesh(np.append(edges[np.diff(edges, append=1) > 1e-9], 1))

    def adapted(self, function: np.ndarray, pace: np.ndarray, most: int) -> Mesh:
        """A mesh with the same error in each interval. `pace` is the fastest linear rate in each, over the period."""
        size = np.clip(np.ptp(function, axis=(0, 1)), 1e-6, 1)
        rough = np.abs((_TO_POWERS[-2:] @ function) / np.maximum(size, 0.1 * size.max())).max(axis=2)
        wanted = np.maximum(
            (rough[:, 1] / _ROUGHNESS) ** (1 / STAGES), (rough[:, 0] / (10 * _ROUGHNESS)) ** (1 / (STAGES - 1))
        )
        # Near a saddle the orbit is flat, but disturbances must still be followed as they grow and shrink.
        stiff = np.minimum(pace * self.widths / 3, 10 * (wanted + self.widths))
        wanted = np.maximum(wanted, stiff * min(1, wanted.sum() / max(stiff.sum(), 1e-300))) + 3 * self.widths
        wanted = np.maximum(wanted, 0.25 * (np.roll(wanted, 1) + np.roll(wanted, -1)) + 0.5 * wanted)
        total = np.concatenate([[0], np.cumsum(wanted)])
        count = int(np.clip(4 * np.ceil(total[-1] / 4), 12, most))
        return Mesh(np.interp(np.linspace(0, total[-1], count + 1), total, self.edges))
