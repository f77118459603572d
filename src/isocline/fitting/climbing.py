"""Maximum likelihood from many starts at once.

SciPy's optimisers take one start at a time. A fit, its profiles and its bootstrap need thousands,
which arrays make cheap.
"""

from __future__ import annotations

import numpy as np

from isocline.fitting.likelihood import Likelihood

STEEPEST = 20.0  # an exponent that reaches this counts as infinite
_LONGEST_STEP, _MOST_STEPS, _SETTLED = 3.0, 300, 1e-11


def climb(
    likelihood: Likelihood, starts: np.ndarray, held: np.ndarray | None = None, counts: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The summit reached from each start by Levenberg and Marquardt's method, and its log-likelihood.

    Coordinates marked in `held` do not move. A parameter whose best value is 0 or infinity stops where going further
    gains nothing.
    """
    wall = np.where(likelihood.curve.is_exponent, STEEPEST, np.inf)
    x = np.clip(starts, -wall, wall)
    free = np.ones(x.shape, dtype=bool) if held is None else ~held
    now, damping = likelihood(x, counts), np.full(len(x), 1e-3)
    among, identity = np.flatnonzero(np.isfinite(now.value)), np.eye(x.shape[1])
    rivals = held is None and counts is None
    for turn in range(_MOST_STEPS if held is None else _MOST_STEPS // 4):
        if not among.size:
            break
        moving = free[among] & (x[among] * np.sign(now.gradient[among]) < wall)
        gradient = now.gradient[among] * moving
        curvature = now.curvature[among] * (moving[:, :, None] & moving[:, None, :])
        # Adding |gradient| shortens each coordinate's step on its own, so one that is running off holds no other back.
        brake = damping[among, None] * np.einsum("pii->pi", curvature) + np.abs(gradient) / _LONGEST_STEP * (
            1 + damping[among, None]
        )
        matrix = curvature + identity * (brake + 1e-100)[:, None]
        scale = np.sqrt(np.einsum("pii->pi", matrix))
        step = (
            np.linalg.solve(matrix / scale[:, None] / scale[..., None], (gradient / scale)[..., None])[..., 0] / scale
        )
        step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / (2 * _LONGEST_STEP))
        step = np.clip(x[among] + step, -wall, wall) - x[among]
        hoped = (step * gradient).sum(axis=1) - np.einsum("pi,pij,pj->p", step, curvature, step) / 2
        ahead = likelihood(x[among] + step, None if counts is None else counts[:, among])
        gain = ahead.value - now.value[among]
        better = gain >= 0
        moved = among[better]
        x[moved] = np.clip(x[moved] + step[better], -wall, wall)
        for name, table in vars(now).items():
            table[moved] = getattr(ahead, name)[better]
        was = damping[among]
        damping[among] = np.where(gain > hoped / 4, np.maximum(was / 8, 1e-13), np.maximum(was * 4, 1e-9))
        settled = (np.abs(hoped) < _SETTLED + 2e-15 * abs(likelihood.constant)) & ((was < 1e-5) | ~better)
        hopeless = rivals & (turn > 25) & (np.maximum(gain, hoped) * _MOST_STEPS < now.value.max() - now.value[among])
        among = among[~settled & ~hopeless & (was < 1e8)]
    return x, now.value


def best_of(
    likelihood: Likelihood, starts: np.ndarray, held: np.ndarray | None = None, counts: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """`starts` is (try, problem, coordinate). The highest summit of each problem."""
    tries, problems, size = starts.shape
    x, value = climb(
        likelihood,
        starts.reshape(-1, size),
        None if held is None else np.tile(held, (tries, 1)),
        None if counts is None else np.tile(counts, (1, tries, 1)),
    )
    value = value.reshape(tries, problems)
    return x.reshape(starts.shape)[value.argmax(axis=0), np.arange(problems)], value.max(axis=0)
