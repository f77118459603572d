"""Approximate characteristic roots, as eigenvalues of a Chebyshev discretisation of the space of histories.

The method is that of Breda, Maset and Vermiglio. Centred on a shift, one small discretisation resolves the roots in a
disc around it, wherever that lies.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev, legendre

from isocline.analysis.kinds.delay.characteristic import Characteristic

RADIUS = 16.0  # of the disc, times the longest delay
_DEGREE = 20
_NODES = np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_SLOPES = chebyshev.chebvander(_NODES, _DEGREE - 1) @ chebyshev.chebder(_TO_COEFFICIENTS)
_GAUSS = legendre.leggauss(16)


def _reading(lengths: np.ndarray, span: float, shift: complex) -> np.ndarray:
    """The weights with which an echo reads a past that is exp(shift*time) times the polynomial through the nodes."""
    ages, weights = lengths[:1], np.ones(1)
    for window in lengths[1:][lengths[1:] != 0]:
        # The weight may turn many times within the window, so the quadrature is cut into as many pieces.
        pieces = 1 + min(int(abs(shift * window) / 8), 4000 // len(ages) // 16)
        shares = (np.add.outer(np.arange(pieces), (_GAUSS[0] + 1) / 2) / pieces).ravel()
        ages = np.add.outer(ages, window * shares).ravel()
        weights = np.outer(weights, np.tile(_GAUSS[1] / 2 / pieces, pieces)).ravel()
    return (weights * np.exp(-shift * ages)) @ chebyshev.chebvander(1 - 2 * ages / span, _DEGREE) @ _TO_COEFFICIENTS


def roots_near(one: Characteristic, shift: complex) -> np.ndarray:
    """Of a single point. Around a real shift, all that lie further right are among them too."""
    n, span, matrices = one.n, float(one.span[0]), one.matrices[0]
    recalled = np.flatnonzero(matrices[1:].any(axis=(0, 1)))  # only these states need a past
    size = n + _DEGREE * len(recalled)
    generator = np.zeros((size, size), dtype=type(shift))
    generator[:n, :n] = matrices[0] - shift * np.eye(n)
    with np.errstate(all="ignore"):
        readings = [
            _reading(lengths, span, shift) if matrix.any() else np.zeros(_DEGREE + 1)
            for matrix, lengths in zip(matrices[1:], one.lengths[0, 1:], strict=True)
        ]
        for k, j in enumerate(recalled):
            past = n + k * _DEGREE + np.arange(_DEGREE)
            generator[:n, [j, *past]] += matrices[1:, :, j].T @ readings
            generator[np.ix_(past, [j, *past])] = 2 / span * _SLOPES[1:]
    if not np.isfinite(generator).all():
        return np.empty(0, dtype=complex)
    values = np.linalg.eigvals(generator).astype(complex)
    resolved = (np.abs(values) < RADIUS / span) | ((values.real > 0.5 * RADIUS / span) & (shift == 0))
    return values[resolved] + shift
