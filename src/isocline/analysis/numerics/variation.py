"""How small disturbances grow along an orbit: Floquet multipliers, Lyapunov exponents, and invasion by rare species."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.engine.stretching import stretches
from isocline.engine.system import difference
from isocline.engine.track import Track

LEAST_EXPONENT = -745.0  # stands for a multiplier of zero: the logarithm of the smallest double
_NUDGES = (3e-5, 2e-6, 1e-7)


def present_on(track: Track) -> np.ndarray:
    return np.isfinite(track.u).any(axis=1)


def propagators(
    track: Track, until: float | None = None, cuts: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Matrices that carry a disturbance of the present species from each of the returned times to the next.

    For a flow they come from pairs of nearby orbits, which holds for stiff rates and across switches alike.
    """
    system, present = track.system, present_on(track)
    if system.is_map:
        return system.tangent(track.u[:, :-1])[0][:, present][:, :, present], track.time
    end = track.time[-1] if until is None else until
    # Cuts are made in the middle of long steps, since a switch is approached by short ones.
    lengths = np.nan_to_num(np.abs(difference(track.u[:, 1:], track.u[:, :-1])), posinf=0).max(axis=0)
    long = np.flatnonzero((lengths >= min(1e-3, 0.01 * lengths.max())) & (track.time[1:] < end))
    long = long[1 :: max(2, len(long) // 200 if track.stiff.any() and until else 0)]
    times = np.concatenate([track.time[:1], (track.time[long] + track.time[long + 1]) / 2, [end]])
    times = times if cuts is None else cuts
    points, size = track.at(times), int(present.sum())
    directions = np.hstack([np.eye(system.n)[:, present], -np.eye(system.n)[:, present]])
    slopes, rough = np.empty((len(times) - 1, size, size)), np.arange(len(times) - 1)
    for nudge in _NUDGES:
        pairs = (points[:, rough, None] + nudge * directions[:, None, :]).reshape(system.n, -1)
        orbits = track.restart(pairs, np.repeat(track.index(times[rough]), 2 * size), tolerance=1e-12)
        orbits.time[:] = 0
        orbits.run(np.repeat(np.diff(times)[rough], 2 * size), steps=20_000)
        ends = orbits.u[present].reshape(size, len(rough), 2, size)
        up, down = (
            np.nan_to_num(difference(ends[:, :, k], points[present][:, rough + 1, None]), posinf=0, neginf=0) / nudge
            for k in (0, 1)
        )
        slopes[rough] = (up - down).transpose(1, 0, 2) / 2
        # Close to a pole of the rates even this nudge is too large, which shows as a lopsided response.
        if not (rough := rough[np.abs(up + down).max(axis=(0, 2)) > 1e-3 * (1 + np.abs(up).max(axis=(0, 2)))]).size:
            break
    return slopes, times


def invasion(track: Track, invaders: np.ndarray, until: float | None = None) -> np.ndarray | None:
    """The propagators of rare `invaders` along the track, or None where the rates have no such derivative."""
    system = track.system
    if system.is_map:
        matrices, changes = system.tangent(track.u[:, :-1])
    else:
        edges = np.minimum(track.subdivided(8 if len(track.time) < 2000 else 1), until or np.inf)
        times = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
        matrices, changes = system.tangent(track.at(times))
    matrices = matrices[:, invaders][:, :, invaders]
    if not np.isfinite(matrices).all() or changes[invaders].any():
        return None
    if system.is_map:
        return matrices
    from scipy.linalg import expm

    h = (times[2::2] - times[:-2:2])[:, None, None]
    first, middle, last = matrices[:-2:2], matrices[1::2], matrices[2::2]
    exponent = h * (first + 4 * middle + last) / 6
    if not (matrices * (1 - np.eye(invaders.sum()))).any():
        return np.exp(np.clip(exponent, -300, 300)) * np.eye(invaders.sum())
    twist = h * h * (last @ first - first @ last) / 12  # the Magnus correction, useless for long steps
    gentle = np.abs(np.einsum("pii->pi", exponent)).max(axis=1)[:, None, None] < 1
    return np.nan_to_num(expm(exponent + twist * gentle))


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
