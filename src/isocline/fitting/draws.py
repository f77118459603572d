"""One model at many draws of its fitted parameters: what the populations do, and where coexistence turns unstable."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from isocline._errors import InputError
from isocline.analysis.attractor import attractor
from isocline.analysis.cells import Cells
from isocline.analysis.continuation.local import Linearisation
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.reached import (
    EXPLOSION,
    OSCILLATION,
    STEADY,
    TYPES,
    UNDECIDED,
    reached,
    reached_with_delays,
)
from isocline.analysis.regions import Tally
from isocline.analysis.study import Study
from isocline.engine import work
from isocline.engine.system import Axis
from isocline.model.model import Model

OUTCOMES = ("stable coexistence", "cycles", "species lost", "explosion", "undecided")
_MOST_RETRIED, _STATIONS = 60, 32


class _Draws(Cells):
    """A row of cells for each draw. Its columns are values of one more parameter, if there is one."""

    def __init__(self, model: Model, draws: Mapping[str, np.ndarray], along: Axis | None = None) -> None:
        axes = [_spanning(name, values) for name, values in draws.items()]
        self.drawn = np.array([axis.share(draws[axis.name]) for axis in axes])
        x = np.linspace(0, 1, _STATIONS) if along else np.zeros(1)
        super().__init__(Sweep(model, axes + [along] if along else axes), x, np.arange(self.drawn.shape[1]))

    def shares(self, cells: np.ndarray) -> np.ndarray:
        rows, columns = np.divmod(cells, len(self.x))
        return np.vstack([self.drawn[:, rows], self.x[columns]])[: len(self.sweep.axes)]


def _spanning(name: str, values: np.ndarray) -> Axis:
    low, high = float(values.min()), float(values.max())
    return Axis(name, low, max(high, low + 1e-3 * (abs(low) or 1)), low > 0)


def outcomes(
    model: Model, draws: Mapping[str, np.ndarray], start: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    """For each draw its position in OUTCOMES, and the species lost as (species, draw)."""
    cells, count = _Draws(model, draws), len(model.states)
    if model.kind == "delay":
        kinds, lost = reached_with_delays(cells, start)
    else:
        own = model._definition.starts
        kinds, lost = reached(
            cells, {k: x for k, x in Study(model, start=start).start.items() if k in start or k not in own}
        )
        for done, k in enumerate(slow := np.flatnonzero(kinds == UNDECIDED)[:_MOST_RETRIED]):
            with work.part_of("Following slow orbits", done / len(slow)):
                try:
                    found = attractor(model.set({name: values[k] for name, values in draws.items()}), start=start)
                except InputError:
                    continue
            kinds[k], lost[:count, k] = TYPES.get(found.type, OSCILLATION), [s in found.extinct for s in model.states]
    lost = lost[:count] & (kinds != UNDECIDED)
    return np.select([kinds == UNDECIDED, lost.any(axis=0), kinds == EXPLOSION, kinds == STEADY], [4, 2, 3, 0], 1), lost


def thresholds(model: Model, draws: Mapping[str, np.ndarray], along: Axis) -> np.ndarray:
    """The least value at which there are positive equilibria and none is stable.

    Infinite if that lies beyond an end of the range, and NaN if the species have no equilibrium together in it.
    """
    cells = _Draws(model, draws, along)
    sweep, tally = cells.sweep, Tally(cells)
    unstable = ((tally.positive > 0) & (tally.stable == 0) & ~tally.neutral).reshape(cells.shape)
    first = unstable.argmax(axis=1)
    found = np.where((tally.stable > 0).reshape(cells.shape).any(axis=1), np.inf, np.nan)
    found[unstable[:, 0]] = -np.inf
    if (rows := np.flatnonzero(first)).size:
        above = rows * len(cells.x) + first[rows]
        z, low = np.vstack([tally.u[:, above], cells.shares(above)]), cells.x[first[rows] - 1]
        for _ in range(30):
            middle = (low + z[-1]) / 2
            root, is_root = sweep.bound.descend(np.vstack([z[:-1], middle]), 1e-12, 1e-6)
            is_root &= (np.abs(root[: sweep.n]) < 9e5).all(axis=0)
            if is_root.any():
                is_root[is_root] = Linearisation(sweep, root[:, is_root]).verdict > 0
            z[:, is_root], low = root[:, is_root], np.where(is_root, low, middle)
        found[rows] = along.value(z[-1])
    return found
