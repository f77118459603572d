"""Which starts a basin is made of: a grid, a slice through more species, or a random sample of the whole box."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.chunked.checkpoint import fingerprint
from isocline.analysis.common.arguments import whole_number
from isocline.analysis.common.conservation import Totals
from isocline.analysis.common.starts import Box, by_state, check_density, coordinates, within
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.kinds.kind import Kind
from isocline.model.model import to_number

Grid = int | Sequence[int] | Mapping[str, int | Sequence[float]]


@dataclass(frozen=True)
class Layout:
    """A grid has `axes`, the first varying fastest; a sample has `sample`. `fixed` are the other states' values."""

    box: Box
    axes: dict[str, np.ndarray]
    sample: dict[str, np.ndarray]
    fixed: dict[str, float]
    derived: tuple[str, ...]  # states that make up the conserved totals
    totals: Totals
    seed: int | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(v) for v in reversed(self.axes.values())) or (len(next(iter(self.sample.values()))),)

    def settings(self) -> dict[str, Any]:
        """What tells these starts from others, for a checkpoint."""
        totals = () if self.totals.values is None else self.totals.values
        grid = [f"{name}: {fingerprint(values)}" for name, values in self.axes.items()]
        return {
            "conserved total": [f"{x:.10g}" for x in totals],
            "box": self.box,
            "grid": grid or f"{self.shape[0]} samples with seed {self.seed}",
            "start": {name: f"{x:.10g}" for name, x in self.fixed.items()},
        }

    def densities(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        places = np.unravel_index(cells, self.shape)[::-1]
        x = {name: values[place] for (name, values), place in zip(self.axes.items(), places, strict=False)}
        x |= {name: values[cells] for name, values in self.sample.items()}
        x |= {name: np.full(len(cells), value) for name, value in self.fixed.items()}
        if self.derived and self.totals.values is not None:
            names, weights = self.totals.system.names, self.totals.weights
            rest = self.totals.values[:, None] - sum(
                np.outer(weights[:, names.index(name)], v) for name, v in x.items()
            )
            x |= dict(
                zip(
                    self.derived, np.linalg.solve(weights[:, [names.index(n) for n in self.derived]], rest), strict=True
                )
            )
        return x

    def starts(self, cells: np.ndarray) -> np.ndarray:
        """In u. A cell that the conserved totals do not allow is NaN."""
        return coordinates(self.totals.system, self.densities(cells))


def _check_total(count: int, kind: Kind) -> None:
    side = kind.effort.longest_side
    if count > side**2:
        limit = f"{side**2:,} ({side} x {side}){kind.words.for_its_kind}"
        raise InputError(f"{count:,} starts are more than the limit of {limit}. Use a coarser grid.")


def lay_out(
    study: Study,
    box: Mapping[str, Any] | None,
    grid: Grid | None,
    samples: int | None,
    seed: int,
    held: Collection[str] = (),
) -> Layout:
    """States in `held` stay at their start, unless the box or the grid names them."""
    states, seed, kind = study.model.states, whole_number(seed, "seed", 0), kind_of(study.system)
    if grid is not None and samples is not None:
        raise InputError("give either a grid or a number of samples, not both.")
    named = list(by_state(study.system, box, "box", "(0, 10)"))
    free = [name for name in states if name in named or name not in held]
    if len(study.totals) or isinstance(grid, Mapping):
        free = list(states)
    if not free:
        raise InputError("start holds every species fixed, so none is left to vary. Name those to vary in the box.")
    if samples is not None or (grid is None and len(free) > 2 and len(named) != 2):
        count = whole_number(kind.effort.basin_samples if samples is None else samples, "samples")
        _check_total(count, kind)
        return _sample(study, free, count, seed)
    if isinstance(grid, Mapping):
        wanted = by_state(study.system, grid, "grid", "[1, 2, 3]")
        if len(wanted) == 1 and len(states) == 2:
            wanted = {name: wanted.get(name, kind.effort.basin_grid[1]) for name in states}
    else:
        wanted = _counts_by_axis(study, grid, named, free)
    if not wanted:
        raise InputError("grid names no state. Give a count, or values for at least one state.")
    _check_total(math.prod(len(v) if np.ndim(v) == 1 else whole_number(v, "grid") for v in wanted.values()), kind)
    return _grid(study, wanted)


def _counts_by_axis(study: Study, grid: Any, named: list[str], free: list[str]) -> dict[str, Any]:
    """From one count, a count for each axis, or none. The states `named` in the box are the first to be axes."""
    counts = list(grid) if isinstance(grid, Sequence | np.ndarray) and not isinstance(grid, str) else None
    size = len(counts) if counts else max(min(2, len(free)), len(named))
    varied = [*named, *(name for name in free if name not in named)][:size]
    axes = [name for name in study.model.states if name in varied]
    if counts is not None and not len(named) <= len(counts) == len(axes) >= min(2, len(free)):
        raise InputError(f"grid has {len(counts)} counts. Give one count for all axes, or one for each axis.")
    if counts:
        return dict(zip(axes, counts, strict=True))
    default = kind_of(study.system).effort.basin_grid[len(axes) > 1]
    return dict.fromkeys(axes, default if grid is None else grid)


def _grid(study: Study, wanted: Mapping[str, Any]) -> Layout:
    axes, box = {}, {}
    for name, given in wanted.items():
        if np.ndim(given) == 1:
            axes[name] = np.array([to_number(value, f"a grid value of {name}") for value in given])
            if not len(given):
                raise InputError(f"the grid of {name} is empty. Give at least one value.")
            box[name] = float(axes[name].min()), float(axes[name].max())
            for end in box[name]:
                check_density(study.system, name, end, "a grid value")
        else:
            box[name] = study.box[name]
            axes[name] = within(box[name], (np.arange(int(given)) + 0.5) / int(given))
    others = [name for name in study.model.states if name not in axes]
    derived, totals = _made_up(study, others)
    return Layout(box, axes, {}, {name: study.start[name] for name in others if name not in derived}, derived, totals)


def _sample(study: Study, free: list[str], count: int, seed: int) -> Layout:
    derived, totals = _made_up(study, list(study.model.states)[1:])
    box = {name: ends for name, ends in study.box.items() if name in free and name not in derived}
    fixed = {name: study.start[name] for name in study.model.states if name not in free}
    # Drawn by name, so that reordering the equations changes nothing.
    shares = dict(zip(sorted(box), np.random.default_rng(seed).uniform(size=(len(box), count)), strict=True))
    return Layout(
        box, {}, {name: within(ends, shares[name]) for name, ends in box.items()}, fixed, derived, totals, seed
    )


def _made_up(study: Study, free: list[str]) -> tuple[tuple[str, ...], Totals]:
    """States that can keep the conserved totals at their starting values. Failing that, each start has its own."""
    totals, chosen = study.totals, list[int]()
    for i in map(study.system.names.index, reversed(free)):
        if len(chosen) < len(totals) and totals.rank_on([*chosen, i]) > len(chosen):
            chosen.append(i)
    if len(chosen) < len(totals) or study.system.n > study.system.species:
        return (), Totals(study.system, totals.weights)
    return tuple(study.system.names[i] for i in chosen), totals
