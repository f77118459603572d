"""The matrices that carry small disturbances, and rare invaders, along the orbit of a flow."""

from __future__ import annotations

import numpy as np

from isocline.analysis.numerics.variation import present_on
from isocline.engine.system import difference
from isocline.engine.track import Track

_NUDGES = (3e-5, 2e-6, 1e-7)


def propagators(
    track: Track, until: float | None = None, cuts: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Matrices that carry a disturbance of the present species from each of the returned times to the next.

    They come from pairs of nearby orbits, which holds for stiff rates and across switches alike.
    """
    system, present = track.system, present_on(track)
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
    edges = np.minimum(track.subdivided(8 if len(track.time) < 2000 else 1), until or np.inf)
    times = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
    matrices, changes = system.tangent(track.at(times))
    matrices = matrices[:, invaders][:, :, invaders]
    if not np.isfinite(matrices).all() or changes[invaders].any():
        return None
    from scipy.linalg import expm

    h = (times[2::2] - times[:-2:2])[:, None, None]
    first, middle, last = matrices[:-2:2], matrices[1::2], matrices[2::2]
    exponent = h * (first + 4 * middle + last) / 6
    if not (matrices * (1 - np.eye(invaders.sum()))).any():
        return np.exp(np.clip(exponent, -300, 300)) * np.eye(invaders.sum())
    twist = h * h * (last @ first - first @ last) / 12  # the Magnus correction, useless for long steps
    gentle = np.abs(np.einsum("pii->pi", exponent)).max(axis=1)[:, None, None] < 1
    return np.nan_to_num(expm(exponent + twist * gentle))
