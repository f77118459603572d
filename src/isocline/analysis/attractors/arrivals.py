"""When an orbit has arrived: it is near the same attractor at the end of two legs in a row, and has been for as long
as that attractor's patience asks. One visit may be a passage, and a saddle or leaky chaos can hold an orbit for long.
"""

from __future__ import annotations

import numpy as np

from isocline.analysis.attractors.catalogue import Catalogue
from isocline.analysis.attractors.limit_sets import LimitSet


class Arrivals:
    """For each of `count` orbits, the entry of the catalogue that it was last near, and since when."""

    def __init__(self, catalogue: Catalogue, count: int) -> None:
        self._catalogue, self._near, self._since = catalogue, np.full(count, -1), np.zeros(count)

    def after_leg(self, orbits: np.ndarray | int, near: np.ndarray | int, now: np.ndarray | float) -> np.ndarray:
        """Note the label that each of these orbits is `near`, or -1. Returns which of them have arrived."""
        again = (near >= 0) & (near == self._near[orbits])
        self._near[orbits], self._since[orbits] = near, np.where(again, self._since[orbits], now)
        patience = np.array([e.patience if isinstance(e, LimitSet) else 0 for e in self._catalogue.entries] + [0])
        return again & (now - self._since[orbits] >= patience[near])
