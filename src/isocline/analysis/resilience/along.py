"""Resilience at one parameter value, or along a range of them."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.basins.basins import affordable_layout
from isocline.analysis.basins.layout import Grid, lay_out
from isocline.analysis.chunked.checkpoint import fingerprint
from isocline.analysis.chunked.records import Chunk, Stored
from isocline.analysis.chunked.sharing import shared
from isocline.analysis.common.arguments import whole_number
from isocline.analysis.common.result import Along, Frozen, read_only
from isocline.analysis.common.starts import Box
from isocline.analysis.continuation.sweep import stations
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.resilience.convergence import Convergence
from isocline.analysis.resilience.measures import measure
from isocline.analysis.resilience.results import Resilience, Resilient, Shock, Slice, SpeciesShocks
from isocline.engine import work
from isocline.model.model import Model

_USUAL_VALUES = 7  # few, since each needs its own basins and shocks


def resilience(
    model: Model,
    *,
    box: Mapping[str, Sequence[float]] | None = None,
    grid: Grid | None = None,
    samples: int | None = None,
    seed: int = 0,
    along: str | None = None,
    range: Sequence[float] | None = None,
    values: int | Sequence[float] | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Resilience:
    """For each attractor: how fast it recovers, how large its basin is, and the smallest shock that ends it.

    No one number is resilience, so the usual ones are all given; the manual defines each. `box`, `grid` and `samples`
    are those of `basins`. With `along`, all is repeated at `values` of that parameter: a list, or a count over
    `range`. `client` and `checkpoint` are those of `basins`, and serve those values.

    >>> allee = Model("dN/dt = N*(N - 1)*(4 - N); N in [0, 5]")
    >>> round(resilience(allee).attractors[0].shock.change["N"], 3)
    -3.0
    """
    study, seed = Study(model, box=box), whole_number(seed, "seed", 0)
    if len(study.totals) and grid is None and samples is None:  # a grid would cut across the totals
        samples = kind_of(study.system).effort.resilience_samples
    axis, places = stations(model, along, range, values, _USUAL_VALUES)
    if axis is None:
        if client is not None or checkpoint is not None:
            raise InputError(
                "resilience is cut into chunks by the values of a parameter. Name one with --along, or along= in "
                "Python, or leave out the scheduler and the checkpoint."
            )
        return measure(study, *affordable_layout(study, box, grid, samples, seed), seed)
    studies = [Study(model.set({axis.name: value}), box=box) for value in places]
    # One box for all, or the shares could not be compared.
    ends = np.array([list(s.box.values()) for s in (study, *studies)])
    common = {name: (float(ends[:, i, 0].min()), float(ends[:, i, 1].max())) for i, name in enumerate(model.states)}
    if grid is None and samples is None and len(common) == 2:
        grid = kind_of(study.system).effort.resilience_grid
    recipe = partial(_Slices, model, axis.name, places, box, common, grid, samples, seed)
    slices, chunks = recipe(), [(k,) for k, _ in enumerate(places)]
    slices.studies = dict(enumerate(studies))
    with shared(client, checkpoint, "resilience", model, partial(slices.settings, study)) as sharing:
        with work.part_of(task := f"Measuring along {axis.name}", 0):
            own = slices.measured(study)
        with sharing.answers(task, chunks, slices, recipe, side_by_side=False) as answers:
            found = tuple(
                _restored(each.model, float(x), part) for each, x, part in zip(studies, places, answers, strict=True)
            )
    return replace(
        own, along=Along(parameter=axis.name, logarithmic=axis.logarithmic, values=read_only(places), slices=found)
    )


@dataclass
class _Slices:
    """A chunk is the position of one of `values`."""

    model: Model
    parameter: str
    values: np.ndarray
    given_box: Any
    box: Box
    grid: Grid | None
    samples: int | None
    seed: int
    studies: dict[int, Study] = field(default_factory=dict)  # those whose equilibria are known already

    def settings(self, study: Study) -> dict[str, Any]:
        layout = lay_out(study.within(self.box), self.given_box, self.grid, self.samples, self.seed)
        return layout.settings() | {
            "choice of grid": "usual" if self.grid is None and self.samples is None else "given",
            "seed": self.seed,
            "sweep": f"{self.parameter}: {fingerprint(self.values)}",
        }

    def measured(self, study: Study) -> Resilience:
        study = study.within(self.box)
        return measure(study, *affordable_layout(study, self.given_box, self.grid, self.samples, self.seed), self.seed)

    def __call__(self, chunk: Chunk) -> Stored:
        changed = self.model.set({self.parameter: self.values[chunk[0]]})
        found = self.measured(self.studies.get(chunk[0]) or Study(changed, box=self.given_box))
        starts = {"axes": found._basins.axes, "sample": found._basins.sample, "labels": found._basins.labels}
        return {"attractors": _by_field(found.attractors), "persisting": found.persisting, **starts}


def _by_field(value: Any) -> Any:
    if is_dataclass(value):
        return {part.name: _by_field(getattr(value, part.name)) for part in fields(value) if part.name != "model"}
    if isinstance(value, Mapping):
        return Frozen({name: _by_field(item) for name, item in value.items()})
    return tuple(map(_by_field, value)) if isinstance(value, tuple) else value


def _restored(model: Model, value: float, stored: Stored) -> Slice:
    def shock(parts: Stored | None) -> Shock | None:
        return None if parts is None else Shock(**parts)

    def attractor(parts: Stored) -> Resilient:
        pairs, timed = parts["species_shocks"], parts["convergence"]
        nested = {
            "shock": shock(parts["shock"]),
            "proportional_shock": shock(parts["proportional_shock"]),
            "species_shocks": pairs
            and Frozen(
                {name: SpeciesShocks(shock(pair["decrease"]), shock(pair["increase"])) for name, pair in pairs.items()}
            ),
            "convergence": timed and Convergence(**timed),
        }
        return Resilient(model=model, **{**parts, **nested})

    return Slice(
        value=value,
        attractors=tuple(map(attractor, stored["attractors"])),
        persisting=stored["persisting"],
        _axes=stored["axes"],
        _sample=stored["sample"],
        _labels=stored["labels"],
    )
