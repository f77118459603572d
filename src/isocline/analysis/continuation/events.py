"""Bifurcations as the analysis holds them. `equilibrium_bifurcations` and `cycles.events` detect them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

UNLOCATED = "a change of stability could not be located"
ABRUPT = "stability changes abruptly, at a corner of the rates or where they all vanish"


@dataclass(frozen=True, eq=False)
class Event:
    """A bifurcation at `z`, which is the fractional index `position` of its path. For a cycle, `z` is a point on it."""

    type: str
    z: np.ndarray
    position: float
    point: Any
    changes_stability: bool
    period: float | None = None
    criticality: str | None = None
    invaders: np.ndarray | None = None
    eigenvalue: complex | None = None
    of_cycle: bool = False
    saddles: tuple[np.ndarray, ...] = ()
    unstable: tuple[int, int] | None = None  # roots within the face, below and above a Hopf point
