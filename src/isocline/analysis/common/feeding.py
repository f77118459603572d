"""Which states feed one another."""

from __future__ import annotations

import numpy as np


def upstream(linked: np.ndarray) -> np.ndarray:
    """[i, j]: whether j is i, or feeds it directly or through others."""
    return np.linalg.matrix_power(linked + np.eye(len(linked)), len(linked)) > 0


def groups(linked: np.ndarray) -> list[np.ndarray]:
    """The sets of states that feed one another, as the stages of one species do."""
    reach = upstream(linked)
    return [np.flatnonzero(row) for row in np.unique(reach & reach.T, axis=0)] if len(linked) else []
