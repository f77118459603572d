"""The grids of a stability map, computed tile by tile and joined."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.chunked.cluster import Recipe
from isocline.analysis.chunked.records import Chunk, Stored
from isocline.analysis.chunked.sharing import Sharing, spans
from isocline.analysis.common.result import Frozen, read_only
from isocline.analysis.equilibria.roles import roles
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.stability_maps.cells import Cells
from isocline.analysis.stability_maps.from_the_start import KINDS, outcomes_from_start
from isocline.analysis.stability_maps.regions import UNDEFINED, Tally, outcome_label

_NUMBERS = ("positive_equilibria", "stable", "unstable_roots", "return_time")
_MOST_REDONE = 2**18  # cells at a time
_LEGENDS = {"region": "regions", "reached": "outcomes"}


@dataclass(frozen=True)
class Region:
    label: str
    share: float


class Tiles:
    """A chunk is (first row, stop, first column, stop), among the distinct values of each axis in rising order.

    `guide` and `folds` give roots to set out from. With `start`, a tile also says what is reached from it.
    """

    def __init__(
        self, guide: Cells, values: list[np.ndarray], folds: list[np.ndarray], start: Mapping[str, float] | None
    ) -> None:
        self.guide, self.folds, self.start = guide, folds, start
        self.study = Study(guide.sweep.model, start=start)
        self.who = roles(self.study) if self.study.system.n == 2 else {}
        pairs = zip(guide.sweep.axes, values, strict=True)
        (self.x, self.columns), (self.y, self.rows) = (np.unique(a.share(v), return_inverse=True) for a, v in pairs)
        guide.telling_faces  # noqa: B018  (once, before the threads start)

    @cached_property
    def chunks(self) -> list[Chunk]:
        system, follows = self.guide.sweep.system, self.start is not None
        side = kind_of(system).effort.tile_side[follows]
        side = min(side, 128) if system.species > 3 else side
        height = max(side, side**2 // len(self.x))
        rows, columns = spans(len(self.y), height), spans(len(self.x), side**2 // min(height, len(self.y)))
        return [(*down, *across) for down, across in product(rows, columns)]

    def __call__(self, chunk: Chunk, hints: Sequence[np.ndarray] = ()) -> Stored:
        sweep, species = self.guide.sweep.afresh(), self.study.system.species
        cells = Cells(sweep, self.x[slice(*chunk[2:])], self.y[slice(*chunk[:2])], self.guide, len(self.chunks))
        for z in (*self.folds, *hints):
            nudge = 0.02 * np.pad(np.random.default_rng(13).normal(size=(sweep.n, z.shape[1])), ((0, 2), (0, 0)))
            cells.try_near(np.hstack([z + nudge, z - nudge]))
        tally = Tally(cells)
        stable = tally.stable > 0
        numbers = (tally.positive, stable, tally.unstable, -1 / np.where(stable, tally.leading, np.nan))
        found: dict[str, Any] = dict(zip(_NUMBERS, numbers, strict=True))
        found["state"] = sweep.system.to_states(tally.u)[:species]
        found["region"], found["regions"] = _in_words(tally.codes(), lambda code: tally.label(code, self.who))
        if self.start is not None:
            kinds, lost = outcomes_from_start(cells, self.study, self.start)
            codes = kinds + len(KINDS) * (lost[:species] << np.arange(species)[:, None]).sum(axis=0)
            found["reached"], found["outcomes"] = _in_words(
                codes, lambda code: outcome_label(sweep, *divmod(code, len(KINDS)), self.who)
            )
        return found


def _in_words(codes: np.ndarray, label: Callable[[int], str]) -> tuple[np.ndarray, tuple[str, ...]]:
    distinct, positions = np.unique(codes, return_inverse=True)
    return positions.astype(np.int16), tuple(label(int(code)) for code in distinct)


class Mosaic:
    """The tiles in their places. The grids of `_LEGENDS` hold positions among `words`."""

    def __init__(self, tiles: Tiles, sharing: Sharing, recipe: Recipe) -> None:
        self.tiles, self.grids = tiles, dict[str, np.ndarray]()
        self.words: dict[str, dict[str, int]] = {name: {} for name in _LEGENDS}
        side_by_side = kind_of(tiles.study.model).effort.chunks_side_by_side
        with sharing.answers("Solving the cells", tiles.chunks, tiles, recipe, side_by_side) as answers:
            for chunk, stored in zip(tiles.chunks, answers, strict=True):
                self._place(chunk, stored)
        if list(self.words["region"]) == [UNDEFINED]:
            raise InputError("the rates have no value anywhere on this grid. Choose other ranges.")

    def _place(self, chunk: Chunk, stored: Stored, where: np.ndarray | bool = True) -> None:
        top, bottom, left, right = chunk
        parts = {name: stored[name] for name in (*_NUMBERS, "state")}
        for name, legend in _LEGENDS.items():
            if name in stored:
                positions = [self.words[name].setdefault(text, len(self.words[name])) for text in stored[legend]]
                parts[name] = np.array(positions, dtype=np.int16)[stored[name]]
        for name, part in parts.items():
            if name not in self.grids:
                self.grids[name] = np.empty((*part.shape[:-1], len(self.tiles.y), len(self.tiles.x)), dtype=part.dtype)
            place = self.grids[name][..., top:bottom, left:right]
            np.copyto(place, part.reshape(place.shape), where=where)

    def redo(self, low: np.ndarray, high: np.ndarray, hints: Sequence[np.ndarray]) -> None:
        """Solve the cells between two corners again, with further roots to set out from. No cell loses a root."""
        left, right = np.searchsorted(self.tiles.x, [low[0], high[0]]).tolist()
        top, bottom = np.searchsorted(self.tiles.y, [low[1], high[1]]).tolist()
        if left == right or top == bottom:
            return
        # Across the seams, so that roots pass over them.
        for first, stop in spans(bottom - top, max(1, _MOST_REDONE // (right - left))):
            stored = self.tiles(chunk := (top + first, top + stop, left, right), hints)
            before = self.grids["positive_equilibria"][top + first : top + stop, left:right]
            self._place(chunk, stored, stored["positive_equilibria"].reshape(before.shape) >= before)

    def fields(self) -> dict[str, Any]:
        """Those of a StabilityMap that have an entry for each cell, with their legends. It empties the mosaic."""
        tiles, grids = self.tiles, self.grids

        def as_asked(grid: np.ndarray) -> np.ndarray:
            return read_only(grid.take(tiles.rows, axis=0).take(tiles.columns, axis=1))

        found: dict[str, Any] = {name: as_asked(grids.pop(name)) for name in _NUMBERS}
        found["state"] = Frozen(zip(tiles.study.model.states, map(as_asked, grids.pop("state")), strict=True))
        for name, legend in _LEGENDS.items():
            found[name], found[legend] = (
                _by_share(as_asked(grids.pop(name)), list(self.words[name])) if name in grids else (None, None)
            )
        return found


def _by_share(grid: np.ndarray, labels: list[str]) -> tuple[np.ndarray, tuple[Region, ...]]:
    counts = np.bincount(grid.ravel(), minlength=len(labels))
    order = np.argsort(-counts, kind="stable")
    regions = tuple(Region(labels[k], int(counts[k]) / grid.size) for k in order if counts[k])
    return read_only(np.argsort(order).astype(np.int16)[grid]), regions
