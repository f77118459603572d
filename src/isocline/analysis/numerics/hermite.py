"""The cubic through two points with given slopes there (Hermite's)."""

from __future__ import annotations

import numpy as np


def cubic(
    x: np.ndarray,
    first: np.ndarray,
    chord: np.ndarray,
    first_slope: np.ndarray,
    last_slope: np.ndarray,
    most_bend: float = np.inf,
) -> np.ndarray:
    """Its value at the share `x` of the way from `first` to `first + chord`. Slopes are by that share."""
    bend = (1 - x) * (first_slope - chord) - x * (last_slope - chord)
    return first + x * chord + x * (1 - x) * np.clip(bend, -most_bend, most_bend)
