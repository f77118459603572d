"""Where a family of cycles ends with infinite period, on one saddle or on several.

A cycle that closes in on a saddle lingers there, so its period grows as minus the logarithm of the parameter's distance
from the loop. The parameter therefore all but stops while the period goes on growing, and its last value is the loop's.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from isocline.analysis.continuation.cycles.periodic import Periodic
from isocline.analysis.continuation.events import Event
from isocline.analysis.continuation.linearisation import Linearisation

_CLOSE = 0.01  # of the cycle's size: it passes an equilibrium that it comes this near
_DEEP, _DEEPER = -10, 0.3  # in e-foldings: how far absent species fall beside a saddle on a face, and fall further
# The parameter's pace, in shares per e-folding of the period. The error of the mesh can put a floor under it.
_STOPPED, _HIGHEST_FLOOR = 3e-9, 2e-7
_BESIDE = 1e-5  # of the range, from the bifurcation of an equilibrium


def _approach(cycle: Periodic, point: np.ndarray) -> float:
    """How near the cycle comes: -inf or inf for an inner point; for one on a face, how deep the absent species get."""
    z, point = cycle.z[: cycle.sweep.n], point[: cycle.sweep.n]
    there, size = np.isfinite(point), min(1, np.ptp(cycle.y.reshape(-1, len(cycle.present)), axis=0).max())
    close = (np.abs(z[there] - point[there, None]) < _CLOSE * size).all(axis=0)
    depth = (z[~there] - np.nan_to_num(z[~there].max(axis=1, keepdims=True))).max(axis=0, initial=-np.inf)
    return float(depth[close].min(initial=np.inf))


def visited(earlier: Periodic, cycle: Periodic, resting: list[np.ndarray]) -> list[np.ndarray]:
    """The equilibria that the family closes in on. It may pass near one on a face without ever getting nearer."""
    return [point for point in resting if _closes_in(_approach(earlier, point), _approach(cycle, point))]


def _closes_in(before: float, now: float) -> bool:
    return now == -np.inf or (before < np.inf and now < min(before - _DEEPER, _DEEP))


def _is_saddle(cycle: Periodic, z: np.ndarray) -> bool:
    at = Linearisation(cycle.sweep, z[:, None])
    rates = np.concatenate([at.rates[0], *map(at.invasion, at.invaders)])
    return not at.exists[0] or bool(rates.min() < 0 < rates.max())


def _can_return(cycle: Periodic, z: np.ndarray) -> bool:
    """To leave a face and come back to the same saddle on it, some missing species must invade and some decline."""
    at = Linearisation(cycle.sweep, z[:, None])
    rates = [at.invasion(group)[0] for group in at.invaders if np.isin(group, cycle.present).all()]
    return not at.exists[0] or not rates or min(rates) < 0 < max(rates)


def saddle_loop(
    points: Sequence[Periodic],
    resting: Callable[[np.ndarray], list[np.ndarray]],
    steady: list[Event],
) -> Event | None:
    """The period must be growing while the parameter has stopped, beside a saddle. A canard has no saddle.

    `steady` are the folds and invasions of equilibria.
    """
    if len(points) < 4 or not all(p.stretch > 0 for p in points[-3:]):
        return None
    last, n = points[-1], points[-1].sweep.n
    pace = [np.abs(p.slope).max() / p.stretch for p in points[-2:]]  # of the parameter, per e-folding of the period
    attracts = bool(last.stable)
    stopped = max(pace) < _STOPPED or (max(pace) < _HIGHEST_FLOOR and pace[1] > 0.7 * pace[0])
    near = visited(points[-3], last, resting(last.shares)) if stopped else []
    saddles = [z for z in near if _is_saddle(last, z)]
    if len(saddles) > 1 or (saddles and _can_return(last, saddles[0])):
        kind, z = "homoclinic" if len(saddles) == 1 else "heteroclinic", np.append(saddles[0][:n], last.shares)
        return Event(kind, z, 0, last, attracts, of_cycle=True, saddles=tuple(saddles))
    # Through an equilibrium that is itself bifurcating, the period grows only as a power of the distance: -1/2 or -1.
    for event in steady:
        left, axis = event.z[n:] - last.shares, np.abs(last.slope).argmax()
        power = left[axis] * last.stretch / last.slope[axis]
        if np.abs(left).max() < _BESIDE and 0.4 < power < 1.3 and _approach(last, event.z) < _DEEP:
            return Event("homoclinic", event.z, 0, last, attracts, of_cycle=True, saddles=(event.z,))
    return None
