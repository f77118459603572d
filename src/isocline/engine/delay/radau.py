"""Collocation at seven Radau points, as tables that act on one vector of eight nodes: a step's start and its stages.

The method is Radau IIA of order 13 (Hairer & Wanner, Solving Ordinary Differential Equations II, section IV.5). It is
stable however stiff the rates, and its polynomial of degree 7 is the past that later steps look up.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial

WIDTH = 8
# Polynomials are in x, which runs from -1 to 1 over a step.
X = np.concatenate([[-1], np.sort(legendre.legroots([0] * (WIDTH - 2) + [-1, 1]).real)[:-1], [1]])
NODES = (X + 1) / 2
TO_POWERS = np.linalg.inv(np.vander(X, increasing=True))
# From an integrand's values to the powers of its mean between x and the step's end.
TO_MEANS = np.array([polynomial.polydiv(polynomial.polyint(column, lbnd=1), [-1, 1])[0] for column in TO_POWERS.T]).T
HIGHEST = np.linalg.inv(chebyshev.chebvander(X, WIDTH - 1))[-1]  # from values to the last Chebyshev coefficient

_SLOPES = 2 * (np.vander(X, increasing=True)[:, :-1] * np.arange(1, WIDTH)) @ TO_POWERS[1:]
_BUTCHER = np.linalg.inv(_SLOPES[1:, 1:])
_values, _vectors = np.linalg.eig(_BUTCHER)
_back = np.linalg.inv(_vectors)

# Each is (column, lane), so that a product is a sum of vectors.
TABLES = {
    "powers": TO_POWERS.T,
    "means": TO_MEANS.T,
    "integrate": np.pad(_BUTCHER, (1, 0)).T,
    "split real": np.pad(_back.real, (1, 0)).T,
    "split imag": np.pad(_back.imag, (1, 0)).T,
    "join real": np.pad(_vectors.real, (1, 0)).T,
    "join imag": np.pad(-_vectors.imag, (1, 0)).T,
    "vectors": np.pad(
        [NODES, X, np.append(0, _values.real), np.append(0, _values.imag), HIGHEST, _SLOPES[0]], ((0, 2), (0, 0))
    ),
}
PACKED = np.ascontiguousarray(list(TABLES.values()))


def horner(coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Polynomials whose powers run along the last axis."""
    total = coefficients[..., -1]
    for k in range(coefficients.shape[-1] - 2, -1, -1):
        total = total * x + coefficients[..., k]
    return total


def to_powers(values: np.ndarray) -> np.ndarray:
    """From values at the nodes. A species that is absent at any of them is absent throughout."""
    absent = np.isneginf(values).any(axis=-1, keepdims=True)
    values = np.where(absent, 0.0, values)
    powers = (values - values[..., :1]) @ TO_POWERS.T
    powers[..., :1] += np.where(absent, -np.inf, values[..., :1])
    return powers
