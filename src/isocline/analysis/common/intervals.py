"""Intervals for a probability that was estimated by counting."""

from __future__ import annotations

import numpy as np

_Z = 1.959963984540054


def wilson(count: np.ndarray | int, trials: int) -> np.ndarray:
    """The lower and upper end of Wilson's 95% score interval."""
    share, pull = np.asarray(count) / trials, _Z**2 / trials
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    ends = np.array([share + pull / 2 - half, share + pull / 2 + half]) / (1 + pull)
    return np.array([np.where(share == 0, 0, ends[0]), np.where(share == 1, 1, ends[1])])
