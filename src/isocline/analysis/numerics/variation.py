"""Floquet multipliers and Lyapunov exponents, from the chain of matrices that carries a disturbance along an orbit.

The multipliers are the eigenvalues of the chain's product, rescaled as it is formed so that it cannot overflow.
The exponents are the mean stretches of a frame that is made orthogonal after each link (Benettin et al. 1980).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.engine.stretching import stretches
from isocline.engine.track import Track

LEAST_EXPONENT = -745.0  # stands for a multiplier of zero: the logarithm of the smallest double


def present_on(track: Track) -> np.ndarray:
    return np.isfinite(track.u).any(axis=1)


def product(matrices: np.ndarray) -> tuple[np.ndarray, float]:
    """The product, last matrix first, as a matrix of moderate size and the logarithm of its scale."""
    scale = 0.0
    while True:
        sizes = np.abs(matrices).max(axis=(1, 2), initial=0)
        sizes[sizes == 0] = 1
        matrices, scale = matrices / sizes[:, None, None], scale + np.log(sizes).sum()
        if len(matrices) == 1:
            return matrices[0], float(scale)
        matrices = np.concatenate([matrices[1::2] @ matrices[:-1:2], matrices[len(matrices) // 2 * 2 :]])


def multipliers(matrices: np.ndarray) -> np.ndarray:
    """The eigenvalues of the product."""
    if not (matrices * (1 - np.eye(matrices.shape[1]))).any():  # uncoupled: each keeps its own scale
        diagonal = np.einsum("pii->pi", matrices)
        with np.errstate(divide="ignore"):
            return np.sign(diagonal).prod(axis=0) * np.exp(np.minimum(np.log(np.abs(diagonal)).sum(axis=0), 700)) + 0j
    matrix, scale = product(matrices)
    return np.linalg.eigvals(matrix).astype(complex) * np.exp(min(scale, 700))


@dataclass(frozen=True)
class Exponents:
    values: np.ndarray  # largest first
    errors: np.ndarray  # standard errors, from 16 blocks
    late: np.ndarray  # over the last block alone
    resolved: np.ndarray  # False where a direction contracts too fast to be measured
    duration: float


def exponents(matrices: np.ndarray, duration: float, least_stretch: float = 0.0) -> Exponents:
    """Lyapunov exponents of a long chain."""
    return averaged(stretches(matrices), duration, least_stretch)


def averaged(stretch: np.ndarray, duration: float, least_stretch: float) -> Exponents:
    """From the stretches of a frame, leaving out the first seventeenth while it aligns itself."""
    block = len(stretch) // 17
    with np.errstate(divide="ignore"):
        logs = np.maximum(np.log(stretch[-16 * block :]), LEAST_EXPONENT)
    rates = logs.reshape(16, block, -1).mean(axis=1) * len(stretch) / duration
    order = np.argsort(-rates.mean(axis=0))
    resolved = (stretch < least_stretch).mean(axis=0) < 0.01
    return Exponents(
        rates.mean(axis=0)[order], rates.std(axis=0, ddof=1)[order] / 4, rates[-1, order], resolved[order], duration
    )
