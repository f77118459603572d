"""Where a family of cycles ends with infinite period, on one saddle or on several."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from isocline.analysis.continuation.cyclic import Periodic
from isocline.analysis.continuation.events import Event
from isocline.analysis.continuation.local import Linearisation


def _approach(cycle: Periodic, point: np.ndarray) -> float:
    """How near the cycle comes: -inf or inf for an inner point; for one on a face, how deep the absent species get."""
    z, point = cycle.z[: cycle.sweep.n], point[: cycle.sweep.n]
    there, size = np.isfinite(point), min(1, np.ptp(cycle.y.reshape(-1, len(cycle.present)), axis=0).max())
    close = (np.abs(z[there] - point[there, None]) < 0.01 * size).all(axis=0)
    return float(z[~there].max(axis=0, initial=-np.inf)[close].min(initial=np.inf))


def visited(earlier: Periodic, cycle: Periodic, resting: list[np.ndarray]) -> list[np.ndarray]:
    """The equilibria that the family closes in on. It may pass near one on a face without ever getting nearer."""
    depths = [(_approach(earlier, point), _approach(cycle, point), point) for point in resting]
    return [point for before, now, point in depths if now == -np.inf or now < before - 0.3 and before < np.inf]


def _is_saddle(cycle: Periodic, z: np.ndarray) -> bool:
    at = Linearisation(cycle.sweep, z[:, None])
    rates = np.concatenate([at.rates[0], *map(at.invasion, at.invaders)])
    return not at.exists[0] or bool(rates.min() < 0 < rates.max())


def saddle_loop(
    points: Sequence[Periodic], resting: Callable[[np.ndarray], list[np.ndarray]], folds: list[Event]
) -> Event | None:
    """The period must be growing while the parameter has stopped, beside a saddle. A canard has no saddle."""
    if len(points) < 4 or not all(p.stretch > 0 for p in points[-3:]):
        return None
    last, n = points[-1], points[-1].sweep.n
    pace = [np.abs(p.slope).max() / p.stretch for p in points[-2:]]  # of the parameter, per e-folding of the period
    attracts = bool(last.stable)
    if max(pace) < 3e-9 and (
        saddles := [z for z in visited(points[-3], last, resting(last.shares)) if _is_saddle(last, z)]
    ):
        kind, z = "homoclinic" if len(saddles) == 1 else "heteroclinic", np.append(saddles[0][:n], last.shares)
        return Event(kind, z, 0, last, attracts, of_cycle=True, saddles=tuple(saddles))
    # A loop through a saddle-node: the period grows as the inverse square root of the distance to the fold.
    for fold in folds:
        left = fold.z[n:] - last.shares
        remaining, foreseen = np.abs(left).max(), last.slope / last.stretch / 2
        if remaining < 1e-5 and np.abs(foreseen - left).max() < 0.1 * remaining and visited(points[-3], last, [fold.z]):
            return Event("homoclinic", fold.z, 0, last, attracts, of_cycle=True, saddles=(fold.z,))
    return None
