"""Stability over two parameters at once.

The equilibria are first found on a fixed seed grid, from which the bifurcation curves are followed. Both guide the
user's cells, which are solved tile by tile. A second look then checks the cells and the curves against each other.
"""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from isocline._errors import InputError, did_you_mean
from isocline.analysis.basins.layout import Grid
from isocline.analysis.chunked.checkpoint import fingerprint
from isocline.analysis.chunked.sharing import shared
from isocline.analysis.common import wording
from isocline.analysis.common.arguments import whole_number
from isocline.analysis.common.result import Frozen, Result, beside, read_only
from isocline.analysis.common.starts import by_state
from isocline.analysis.continuation.sweep import Gap, Sweep, gap_sentences, make_axis
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.stability_maps.curves import BifurcationCurve, Curves, SpecialPoint, seed_grid
from isocline.analysis.stability_maps.second_look import look_again
from isocline.analysis.stability_maps.tiles import Mosaic, Region, Tiles
from isocline.engine.system import Axis
from isocline.model.model import Model, check_is_model, to_number
from isocline.model.syntax import normal_name

if TYPE_CHECKING:
    import xarray as xr

_COLOURS = ("region", "return-time", "attractor")
_SEARCH = (
    "Regions come from the equilibria alone, so a cycle may lie beside a stable one. "
    "Equilibria that exist only in a region under about 1/32 of the ranges wide may be missed."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StabilityMap(Result):
    """Grids are indexed [y][x]. `region` and `reached` hold positions in `regions` and `outcomes`."""

    axes: Frozen[np.ndarray]
    box: Frozen[tuple[float, float]]
    logarithmic: Frozen[bool]
    colour: str
    positive_equilibria: np.ndarray
    stable: np.ndarray
    unstable_roots: np.ndarray  # of the positive equilibrium that is most stable; -1 where there is none
    return_time: np.ndarray
    state: Frozen[np.ndarray]  # the positive equilibrium that is most stable
    region: np.ndarray
    regions: tuple[Region, ...]
    reached: np.ndarray | None
    outcomes: tuple[Region, ...] | None
    curves: tuple[BifurcationCurve, ...]
    points: tuple[SpecialPoint, ...]
    search: str  # what may have been missed
    gaps: tuple[Gap, ...]

    def _grids(self) -> dict[str, np.ndarray]:
        grids = {
            "positive_equilibria": self.positive_equilibria,
            "stable": self.stable,
            "return_time": self.return_time,
        }
        if self.model.kind == "delay":
            grids["unstable_roots"] = self.unstable_roots
        for name, grid, legend in (("region", self.region, self.regions), ("reached", self.reached, self.outcomes)):
            if grid is not None and legend:
                grids[name] = np.array([region.label for region in legend], dtype=object)[grid]
        return grids

    def to_xarray(self) -> xr.Dataset:
        """The grids, labelled by the two parameters."""
        import xarray as xr

        grids = beside(self.axes | self.state, self._grids())
        variables = {name: (tuple(reversed(self.axes)), grid) for name, grid in grids.items() if name not in self.axes}
        return xr.Dataset(variables, dict(self.axes), {name: str(value) for name, value in self._origin().items()})

    def _table(self) -> dict[str, Any]:
        places = dict(zip(self.axes, np.meshgrid(*self.axes.values()), strict=True))
        return {name: grid.ravel() for name, grid in beside(places | self.state, self._grids()).items()}

    def _rows(self) -> list[list[str]]:
        shown = self.outcomes or self.regions
        return [["share", "reached from the start" if self.outcomes else "equilibria"]] + [
            [wording.percent(r.share), r.label] for r in shown
        ]

    def _sentences(self) -> list[str]:
        size = " x ".join(str(len(values)) for values in self.axes.values())
        kinds = [curve.type for curve in self.curves]
        curves = wording.listed(wording.counted(kinds.count(kind), f"{kind} curve") for kind in dict.fromkeys(kinds))
        sentences = [f"A grid of {size} with {wording.spans(self.box)}, crossed by {curves or 'no bifurcation curve'}."]
        return (
            [*sentences, self.search]
            + [f"A {point.type} point lies at {wording.point(point.at, digits=7)}." for point in self.points]
            + gap_sentences(self.gaps)
        )

    def __str__(self) -> str:
        return "\n".join([wording.table(self._rows()), "", *self._sentences()])


def stability_map(
    model: Model,
    x: str,
    y: str,
    *,
    box: Mapping[str, Sequence[float]] | None = None,
    grid: Grid | None = None,
    colour: str = "region",
    start: Mapping[str, float] | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> StabilityMap:
    """The positive equilibria and their stability over two parameters, with the exact curves on which they change.

    `box` defaults to the parameters' ranges. `grid` is a count, one for each axis, or {name: values}. `colour` picks
    what a figure shows: 'region', 'return-time', a state's name for its density, or 'attractor', which also follows
    the orbit from `start` in every cell. `client` and `checkpoint` are those of `basins`, and serve the cells.

    >>> found = stability_map(isocline.load("spruce-budworm"), "r", "q", grid=32)
    >>> [(point.type, round(point.at["q"] ** 2, 4)) for point in found.points]
    [('cusp', 27.0)]
    """
    check_is_model(model)
    default = kind_of(model).effort.map_grid[colour == "attractor"]
    axes, values = _lay_out(model, (x, y), box, grid, default)
    colour = _checked_colour(model, colour)
    if start and colour != "attractor":
        raise InputError("a start only matters when colouring by attractor. Ask for that, or leave the start out.")
    sweep = Sweep(model, axes)
    start = (start or {}) if colour == "attractor" else None
    study = Study(sweep.model, start=start)

    def settings() -> dict[str, Any]:
        swept = {axis.name for axis in axes}
        return {
            "parameters": {name: repr(value) for name, value in model.parameters.items() if name not in swept},
            "box": {axis.name: (axis.low, axis.high) for axis in axes},
            "grid": [f"{axis.name}: {fingerprint(np.unique(along))}" for axis, along in zip(axes, values, strict=True)],
            "colouring": "by equilibria" if start is None else "by attractor",
            "start": {name: study.given_start[name] for name in by_state(study.system, start, "start", "1")},
        }

    with shared(client, checkpoint, "map", model, settings) as sharing:
        guide, curves = seed_grid(sweep), Curves(sweep)
        rest = values, curves.search(guide), start
        mosaic = Mosaic(Tiles(guide, *rest), sharing, partial(_from_text, model, axes, *rest))
    look_again(mosaic, curves)
    return StabilityMap(
        model=model,
        axes=Frozen({axis.name: read_only(along) for axis, along in zip(axes, values, strict=True)}),
        box=Frozen({axis.name: (axis.low, axis.high) for axis in axes}),
        logarithmic=Frozen({axis.name: axis.logarithmic for axis in axes}),
        colour=colour,
        **mosaic.fields(),
        curves=curves.completed(),
        points=curves.points(),
        search=_SEARCH,
        gaps=tuple(sweep.gaps),
    )


def _checked_colour(model: Model, colour: str) -> str:
    colour = normal_name(str(colour))
    if colour not in (*_COLOURS, *model.states):
        choices = ", ".join((*_COLOURS, *model.states))
        raise InputError(
            f"cannot colour by '{colour}'.{did_you_mean(colour, [*_COLOURS, *model.states])} Choose from {choices}."
        )
    return colour


def _from_text(model: Model, axes: list[Axis], *rest: Any) -> Tiles:
    return Tiles(seed_grid(Sweep(model, axes)), *rest)


def _by_axis(given: Any, names: Sequence[str], what: str) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"{what} must map names to ranges, as in {what}={{'{names[0]}': (1, 10)}}.")
    table = {normal_name(str(name)): value for name, value in given.items()}
    for name in table.keys() - set(names):
        raise InputError(f"{what} names '{name}', which is not an axis. The axes are {wording.listed(names)}.")
    return table


def _lay_out(
    model: Model, given: tuple[str, str], box: Any, grid: Any, default: int
) -> tuple[list[Axis], list[np.ndarray]]:
    names = [make_axis(model, name, (0, 1)).name for name in given]
    if names[0] == names[1]:
        raise InputError(f"both axes are {names[0]}. Name two different parameters.")
    ranges = _by_axis({} if box is None else box, names, "box")
    if isinstance(grid, Mapping):
        wanted = [_by_axis(grid, names, "grid").get(name, default) for name in names]
    elif np.ndim(grid) == 1:
        wanted = list(grid)
    else:
        wanted = [default if grid is None else grid] * 2
    if len(wanted) != 2:
        raise InputError(f"grid has {len(wanted)} counts. Give one count for both axes, or one for each.")
    count = math.prod(len(v) if np.ndim(v) == 1 else whole_number(v, "grid") for v in wanted)
    most = kind_of(model).effort.most_cells // 2 ** max(0, len(model.states) - 3)
    if not 0 < count <= most:
        raise InputError(f"the grid has {count:,} cells, but must have from 1 to {most:,} for this model. Change it.")
    axes, values = [], []
    for name, along in zip(names, wanted, strict=True):
        if np.ndim(along) == 1:
            values.append(np.array([to_number(value, f"a grid value of {name}") for value in along]))
            covered = [*values[-1], *map(float, ranges.get(name, ()))]
            low, high = min(covered), max(covered)
            axes.append(make_axis(model, name, (low, high if high > low else low + (abs(low) or 1) * 1e-3)))
        else:
            axes.append(make_axis(model, name, ranges.get(name), f"--box {name}=1:10"))
            values.append(axes[-1].value((np.arange(int(along)) + 0.5) / int(along)))
    return axes, values
