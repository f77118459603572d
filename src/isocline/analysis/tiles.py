"""The grids of a stability map, computed tile by tile and joined."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.cells import Cells
from isocline.analysis.chunked.cluster import Recipe
from isocline.analysis.chunked.records import Chunk, Stored
from isocline.analysis.chunked.sharing import Sharing, spans
from isocline.analysis.reached import KINDS, reached
from isocline.analysis.regions import UNDEFINED, Tally, outcome_label
from isocline.analysis.result import Frozen, read_only
from isocline.analysis.roles import roles
from isocline.analysis.study import Study

_NUMBERS = ("positive_equilibria", "stable", "unstable_roots", "return_time")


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
        side = (128, 20)[follows] if system.is_delayed else 128 if follows or system.species > 3 else 256
        height = max(side, side**2 // len(self.x))
        rows, columns = spans(len(self.y), height), spans(len(self.x), side**2 // min(height, len(self.y)))
        return [(*down, *across) for down, across in product(rows, columns)]

    def __call__(self, chunk: Chunk) -> Stored:
        sweep, species = self.guide.sweep.afresh(), self.study.system.species
        cells = Cells(sweep, self.x[slice(*chunk[2:])], self.y[slice(*chunk[:2])], self.guide, len(self.chunks))
        for z in self.folds:
            nudge = 0.02 * np.pad(np.random.default_rng(13).normal(size=(sweep.n, z.shape[1])), ((0, 2), (0, 0)))
            cells.try_near(np.hstack([z + nudge, z - nudge]))
        tally = Tally(cells)
        stable = tally.stable > 0
        numbers = (tally.positive, stable, tally.unstable, -1 / np.where(stable, tally.leading, np.nan))
        found: dict[str, Any] = dict(zip(_NUMBERS, numbers, strict=True))
        found["state"] = sweep.system.to_states(tally.u)[:species]
        found["region"], found["regions"] = _in_words(tally.codes(), lambda code: tally.label(code, self.who))
        if self.start is not None:
            kinds, lost = reached(cells, self.study, self.start)
            codes = kinds + len(KINDS) * (lost[:species] << np.arange(species)[:, None]).sum(axis=0)
            found["reached"], found["outcomes"] = _in_words(
                codes, lambda code: outcome_label(sweep, *divmod(code, len(KINDS)), self.who)
            )
        return found


def _in_words(codes: np.ndarray, label: Callable[[int], str]) -> tuple[np.ndarray, tuple[str, ...]]:
    distinct, positions = np.unique(codes, return_inverse=True)
    return positions.astype(np.int16), tuple(label(int(code)) for code in distinct)


def survey_cells(tiles: Tiles, sharing: Sharing, recipe: Recipe) -> dict[str, Any]:
    """The fields of a StabilityMap that have an entry for each cell, with their legends."""
    chunks, model, whole = tiles.chunks, tiles.study.model, dict[str, np.ndarray]()
    words: dict[str, dict[str, int]] = {"region": {}, "reached": {}}
    with sharing.answers("Solving the cells", chunks, tiles, recipe, model.kind != "delay") as answers:
        for (top, bottom, left, right), stored in zip(chunks, answers, strict=True):
            parts = {name: stored[name] for name in (*_NUMBERS, "state")}
            for name, legend in (("region", "regions"), ("reached", "outcomes")):
                if name in stored:
                    positions = [words[name].setdefault(text, len(words[name])) for text in stored[legend]]
                    parts[name] = np.array(positions, dtype=np.int16)[stored[name]]
            for name, part in parts.items():
                if name not in whole:
                    whole[name] = np.empty((*part.shape[:-1], len(tiles.y), len(tiles.x)), dtype=part.dtype)
                whole[name][..., top:bottom, left:right] = part.reshape(*part.shape[:-1], bottom - top, right - left)
    if list(words["region"]) == [UNDEFINED]:
        raise InputError("the rates have no value anywhere on this grid. Choose other ranges.")

    def as_asked(grid: np.ndarray) -> np.ndarray:
        return read_only(grid.take(tiles.rows, axis=0).take(tiles.columns, axis=1))

    found: dict[str, Any] = {name: as_asked(whole.pop(name)) for name in _NUMBERS}
    found["state"] = Frozen(zip(model.states, map(as_asked, whole.pop("state")), strict=True))
    for name, legend in (("region", "regions"), ("reached", "outcomes")):
        found[name], found[legend] = (
            _by_share(as_asked(whole[name]), list(words[name])) if name in whole else (None, None)
        )
    return found


def _by_share(grid: np.ndarray, labels: list[str]) -> tuple[np.ndarray, tuple[Region, ...]]:
    counts = np.bincount(grid.ravel(), minlength=len(labels))
    order = np.argsort(-counts, kind="stable")
    regions = tuple(Region(labels[k], int(counts[k]) / grid.size) for k in order)
    return read_only(np.argsort(order).astype(np.int16)[grid]), regions
