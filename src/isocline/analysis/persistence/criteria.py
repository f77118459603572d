"""Tests of persistence that need only the invasion rates at every resident of the boundary.

One is an acyclic invasion graph in which every community can be invaded (Hofbauer and Schreiber 2022). The other is a
set of weights under which the missing species together gain at every resident, so that the weighted sum of the
logarithms rises near the boundary (Schreiber 2000). The weights are found by linear programming.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isocline.analysis.persistence.residents import Resident

_STEEPEST = 1e3  # times the largest finite rate: what stands in for an infinite one
_LEAST_WEIGHT = 1e-6  # of at most 1, since every species must count
_LEAST_GAIN = 1e-10  # as a share of a resident's largest rate: a smaller gain is not trusted


def _table(residents: list[Resident]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(resident, species): present, low and high. The size of the whole is a last species, missing at the origin."""
    present = np.array([[*r.present, r.size is None] for r in residents])
    sizes = [r.size or (0, 0) for r in residents]
    low = np.array([[*r.low, size[0]] for r, size in zip(residents, sizes, strict=True)])
    high = np.array([[*r.high, size[1]] for r, size in zip(residents, sizes, strict=True)])
    return present, low, high


@dataclass(frozen=True, eq=False)
class Graph:
    """Residents with the same species form one community."""

    residents: list[Resident]

    @cached_property
    def communities(self) -> list[list[Resident]]:
        found: dict[tuple[bytes, bool], list[Resident]] = {}
        for r in self.residents:
            found.setdefault((r.present.tobytes(), r.size is None), []).append(r)
        return list(found.values())

    @cached_property
    def _signs(self) -> tuple[np.ndarray, ...]:
        """For each community and species: present, surely grows, may grow, may decline."""
        tables = [_table(members) for members in self.communities]
        signs = [
            (p[0], (low > 0).all(axis=0), (high >= 0).any(axis=0), (low <= 0).any(axis=0)) for p, low, high in tables
        ]
        return tuple(map(np.array, zip(*signs, strict=True)))

    @cached_property
    def edges(self) -> np.ndarray:
        """[a, b]: the species that b adds may invade a, and those that it lacks may be kept out of b."""
        if not self.residents:
            return np.zeros((0, 0), dtype=bool)
        present, _, grows, declines = self._signs
        barred = (~present & ~grows) * 1.0 @ present.T + present * 1.0 @ (~present & ~declines).T
        return (barred == 0) & ~np.eye(len(present), dtype=bool)

    @property
    def closed(self) -> list[list[Resident]]:
        """The communities that no one species surely invades."""
        return [c for k, c in enumerate(self.communities) if not self._signs[1][k].any()]

    @cached_property
    def loops(self) -> list[list[Resident]]:
        """The residents of each set of communities that lead back to one another."""
        if not self.edges.any():
            return []
        from scipy.sparse.csgraph import connected_components

        labels = connected_components(self.edges, connection="strong")[1]
        shared = [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]
        return [[r for k in members for r in self.communities[k]] for members in shared]


def weights(residents: list[Resident], gaining: bool = True) -> np.ndarray | None:
    """Positive weights, if there are any, under which the missing species together gain at every resident, or lose."""
    from scipy.optimize import linprog

    _, low, high = _table(residents)
    rates = low if gaining else -high
    finite = np.abs(rates).max(where=np.isfinite(rates), initial=0) or 1.0
    if np.isneginf(rates).any():
        return None
    rates = np.minimum(rates, _STEEPEST * finite)
    rates /= np.abs(rates).max(axis=1, keepdims=True) + 1e-300
    count = rates.shape[1]
    found = linprog(
        np.append(np.zeros(count), -1),
        np.column_stack([-rates, np.ones(len(rates))]),
        np.zeros(len(rates)),
        bounds=[(_LEAST_WEIGHT, 1)] * count + [(None, 1)],
    )
    return found.x[:-1] if found.status == 0 and (rates @ found.x[:-1] > _LEAST_GAIN).all() else None
