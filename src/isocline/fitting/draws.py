"""One model at many draws of its fitted parameters: what the populations do, and where coexistence turns unstable."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from isocline._errors import InputError
from isocline.analysis.attractors.attractor import attractor
from isocline.analysis.common.masks import patterns
from isocline.analysis.continuation.linearisation import Linearisation
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.equilibria.study import Study
from isocline.analysis.stability_maps.cells import ScatteredCells
from isocline.analysis.stability_maps.from_the_start import (
    EXPLOSION,
    OSCILLATION,
    STEADY,
    TYPES,
    UNDECIDED,
    outcomes_from_start,
)
from isocline.analysis.stability_maps.regions import Tally
from isocline.engine import work
from isocline.engine.system import Axis
from isocline.model.model import Model

OUTCOMES = ("stable coexistence", "cycles", "species lost", "explosion", "undecided")
Group = tuple[np.ndarray, Model, dict[str, np.ndarray]]
_MOST_RETRIED, _STATIONS = 60, 32


def _cells(model: Model, draws: Mapping[str, np.ndarray], along: Axis | None = None) -> ScatteredCells:
    axes = [_spanning(name, values) for name, values in draws.items()]
    drawn = np.array([axis.share(draws[axis.name]) for axis in axes])
    if along is None:
        return ScatteredCells(Sweep(model, axes), drawn)
    return ScatteredCells(Sweep(model, [*axes, along]), drawn, _STATIONS, inside_only=True)


def _spanning(name: str, values: np.ndarray) -> Axis:
    low, high = float(values.min()), float(values.max())
    return Axis(name, low, max(high, low + 1e-3 * (abs(low) or 1)), low > 0)


def by_limits(model: Model, draws: Mapping[str, np.ndarray], sound: np.ndarray) -> Iterator[Group]:
    """The sound draws, in groups that share their infinite parameters: the rows, the model, and the other values."""
    for _, members in patterns(np.isinf(np.array(list(draws.values()))[:, sound])):
        rows = np.flatnonzero(sound)[members]
        finite = {name: values[rows] for name, values in draws.items() if np.isfinite(values[rows[0]])}
        yield rows, model.set({name: values[rows[0]] for name, values in draws.items()}), finite


def outcomes(
    model: Model, draws: Mapping[str, np.ndarray], start: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    """For each draw its position in OUTCOMES, and the species lost as (species, draw)."""
    cells, count = _cells(model, draws), len(model.states)
    kinds, lost = outcomes_from_start(cells, Study(model, start=start), start)
    if model.kind != "delay":  # those are followed one by one already
        for done, k in enumerate(slow := np.flatnonzero(kinds == UNDECIDED)[:_MOST_RETRIED]):
            with work.part_of("Following slow orbits", done / len(slow)):
                try:
                    found = attractor(model.set({name: values[k] for name, values in draws.items()}), start=start)
                except InputError:
                    continue
            kinds[k], lost[:count, k] = TYPES.get(found.type, OSCILLATION), [s in found.extinct for s in model.states]
    lost = lost[:count] & (kinds != UNDECIDED)
    return np.select([kinds == UNDECIDED, lost.any(axis=0), kinds == EXPLOSION, kinds == STEADY], [4, 2, 3, 0], 1), lost


def is_unstable_below(model: Model, values: Mapping[str, np.ndarray], along: Axis) -> bool:
    """Whether coexistence at one draw begins unstable, and turns stable as the parameter rises."""
    tally = Tally(_cells(model, values, along))
    stable = tally.stable[(tally.positive > 0) & ~tally.neutral] > 0
    return bool(stable.any() and not stable[0])


def thresholds(model: Model, draws: Mapping[str, np.ndarray], along: Axis, way: int) -> np.ndarray:
    """Going up (1) or down (-1), the first value at which there are positive equilibria and none is stable.

    Infinite if that lies beyond an end of the range, and NaN if the species have no equilibrium together in it.
    """
    cells = _cells(model, draws, along)
    sweep, tally = cells.sweep, Tally(cells)
    unstable = ((tally.positive > 0) & (tally.stable == 0) & ~tally.neutral).reshape(cells.shape)[:, ::way]
    first = unstable.argmax(axis=1)
    found = np.where((tally.stable > 0).reshape(cells.shape).any(axis=1), way * np.inf, np.nan)
    found[unstable[:, 0]] = -way * np.inf
    if (rows := np.flatnonzero(first)).size:
        first = np.arange(len(cells.x))[::way][first]
        above = rows * len(cells.x) + first[rows]
        z, low = np.vstack([tally.u[:, above], cells.shares(above)]), cells.x[first[rows] - way]
        for _ in range(30):
            middle = (low + z[-1]) / 2
            root, is_root = sweep.bound.descend(np.vstack([z[:-1], middle]), 1e-12, 1e-6)
            is_root &= (np.abs(root[: sweep.n]) < 9e5).all(axis=0)
            if is_root.any():
                is_root[is_root] = Linearisation(sweep, root[:, is_root]).verdict > 0
            z[:, is_root], low = root[:, is_root], np.where(is_root, low, middle)
        found[rows] = along.value(z[-1])
    return found
