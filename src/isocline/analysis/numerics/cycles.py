"""A periodic orbit, and the steps that every kind of model takes to confirm one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from isocline.analysis.common.conservation import Totals
from isocline.analysis.common.tolerances import NEUTRAL_BY_SHOOTING
from isocline.engine.track import Track

_NEAR_RETURN = 0.05  # of the orbit's range: near enough for Newton's method to be worth trying


@dataclass(frozen=True, eq=False)
class Cycle:
    """`track` covers one period. `multipliers` leave out the flow's own 1, those of totals, and absent species."""

    track: Track
    period: float
    multipliers: np.ndarray

    @property
    def stable(self) -> bool | None:
        largest = np.abs(self.multipliers).max(initial=0)
        return None if abs(largest - 1) <= NEUTRAL_BY_SHOOTING else bool(largest < 1)


def extent(u: np.ndarray) -> np.ndarray:
    """The range of each state over the points where it is present."""
    finite = np.isfinite(u)
    return np.maximum(u.max(axis=1, where=finite, initial=-1e300) - u.min(axis=1, where=finite, initial=1e300), 0)


def promising_returns(gaps: np.ndarray) -> list[int]:
    """The first near return, then each later one that is much nearer."""
    chosen, bar = list[int](), _NEAR_RETURN
    while len(chosen) < 3 and (near := np.flatnonzero(gaps < bar)).size:
        chosen.append(int(near[0]))
        bar = gaps[near[0]] / 8
    return chosen


def without_totals(values: np.ndarray, totals: Totals, present: np.ndarray) -> np.ndarray:
    """Multipliers without the 1 that each conserved total brings."""
    fixed = totals.rank_on(np.flatnonzero(present))
    return values[np.argsort(np.abs(values - 1))[fixed:]]


def newton_step(monodromy: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Newton's step, with none along a neutral direction."""
    left, singular, right = np.linalg.svd(np.eye(len(gap)) - monodromy)
    usable = singular > NEUTRAL_BY_SHOOTING / 10
    return right.T @ (left.T @ gap * usable / np.where(usable, singular, 1))


def evenly_along(at: Callable[[np.ndarray], np.ndarray], times: np.ndarray) -> tuple[np.ndarray, float]:
    """Points at even distances along a cycle that `times` resolve, and a radius that bridges them."""
    lengths = np.cumsum(_strides(at(times)))
    cloud = at(np.interp(np.linspace(0, lengths[-1], 4096), [0, *lengths], times))
    return cloud, float(np.clip(1.5 * _strides(cloud).max(), 1e-3, 1e-2))


def _strides(points: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return (np.nan_to_num(np.abs(np.diff(points)), posinf=0) / scale_of(points)[:, None]).max(axis=0)


def scale_of(cloud: np.ndarray) -> np.ndarray:
    return np.ones(len(cloud)) if cloud.shape[1] == 1 else np.maximum(extent(cloud), 0.03)
