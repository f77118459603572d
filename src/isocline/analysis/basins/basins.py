"""Which starting densities lead to which outcome."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.basins.labelling import AnyClassifier, Labeller, classifier_for, classifier_type, label_starts
from isocline.analysis.basins.layout import Grid, Layout, lay_out
from isocline.analysis.chunked.cluster import Recipe
from isocline.analysis.chunked.sharing import ALONE, Sharing, shared
from isocline.analysis.common import wording
from isocline.analysis.common.result import Frozen, Result, beside, read_only
from isocline.analysis.common.starts import Box, by_state
from isocline.analysis.equilibria.results import Equilibrium
from isocline.analysis.equilibria.roles import roles
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.model.model import Model

if TYPE_CHECKING:
    import xarray as xr

_AFFORDABLE = 3e8  # evaluations of the rates
_MOST_NAMED = 6  # outcomes in one sentence


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Basins(Result):
    """`labels` gives each start's position in `attractors`, largest share first.

    For a grid it is indexed [y][x], with the values in `axes`; for a sample it follows `sample`. It is -1 where the
    conserved totals allow no such start. `fixed` holds the states that a slice does not vary.
    """

    attractors: tuple[Attractor, ...]
    starts: int
    box: Frozen[tuple[float, float]]
    axes: Frozen[np.ndarray] | None
    sample: Frozen[np.ndarray] | None
    seed: int | None
    fixed: Frozen[float]
    conserved: Frozen[float]
    labels: np.ndarray
    _equilibria: tuple[Equilibrium, ...]

    def to_xarray(self) -> xr.Dataset:
        """The labels as a labelled grid, with the attractors' types, shares and descriptions beside them."""
        import xarray as xr

        def free(name: str) -> str:
            return free(name + "_") if name in self.model.states else name

        dimensions = tuple(reversed(self.axes)) if self.axes else (free("start"),)
        places: dict[str, Any] = (
            dict(self.axes) if self.axes else {k: (dimensions, v) for k, v in (self.sample or Frozen()).items()}
        )
        variables: dict[str, Any] = {free("label"): (dimensions, self.labels.astype(np.int32))}
        columns = {"type": [a.type for a in self.attractors], "share": [a.share for a in self.attractors]}
        columns["outcome"] = [a._phrase() for a in self.attractors]
        variables |= {free(name): (free("attractor"), values) for name, values in columns.items()}
        origin = {name: str(value) for name, value in self._origin().items()}
        return xr.Dataset(variables, places, origin | {"fixed": wording.point(self.fixed)})

    def _table(self) -> dict[str, Any]:
        places = np.meshgrid(*reversed(self.axes.values()), indexing="ij")[::-1] if self.axes else None
        states = (
            dict(zip(self.axes, (p.ravel() for p in places), strict=True))
            if self.axes and places
            else dict(self.sample or {})
        )
        labels = self.labels.ravel()
        kinds = np.array([a.type for a in self.attractors] + [""], dtype=object)
        losses = np.array([" ".join(a.extinct) for a in self.attractors] + [""], dtype=object)
        return beside(states | self.fixed, {"attractor": labels, "type": kinds[labels], "extinct": losses[labels]})

    def _rows(self) -> list[list[str]]:
        rows = [["share", "outcome", "range"]]
        for a in self.attractors:
            spans = ", ".join(f"{name} {span}" for name, span in a._ranges().items())
            rows.append([wording.percent(a.share or 0), a._phrase(brief=a.type != "undecided"), spans])
        return rows

    def _sentences(self) -> list[str]:
        decided = [a for a in self.attractors if a.type != "undecided"]
        parts = [f"{a._phrase()} from {wording.percent(a.share or 0)}" for a in decided[:_MOST_NAMED]]
        if len(self.attractors) == len(decided) == 1:
            sentences = [f"One outcome, from every start: {decided[0]._phrase()}."]
        elif decided:
            parts[0] += " of starts"
            if len(decided) > _MOST_NAMED:
                parts.append(f"and {len(decided) - _MOST_NAMED} more")
            count = wording.counted(len(decided), "known outcome" if len(decided) < len(self.attractors) else "outcome")
            sentences = [wording.sentence(f"{count}: {'; '.join(parts)}")]
        else:
            sentences = []
        sentences += [
            f"Undecided from {wording.percent(a.share or 0)} of starts: {a.reason}."
            for a in self.attractors
            if a not in decided
        ]
        sentences += [f"Where {a._losses()} on chaos, {a.reason}." for a in decided if a.type == "chaos" and a.reason]
        if not self.axes:
            how = f"{self.starts:,} random points"
        elif len(self.axes) == 1:
            how = f"{self.starts:,} points"
        else:
            how = f"a grid of {' x '.join(str(len(v)) for v in self.axes.values())}"
        held = f", at {wording.point(self.fixed | self.conserved)}" if self.fixed or self.conserved else ""
        what = kind_of(self.model).words.starts
        return [*sentences, f"The starts are {what}{how} with {wording.spans(self.box)}{held}."]

    def __str__(self) -> str:
        return "\n".join([wording.table(self._rows()), "", *self._sentences()])


def basins(
    model: Model,
    *,
    box: Mapping[str, Sequence[float]] | None = None,
    grid: Grid | None = None,
    samples: int | None = None,
    start: Mapping[str, float] | None = None,
    seed: int = 0,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Basins:
    """Every outcome that starts in `box` lead to, each with its share of them.

    `grid` is a count, a count for each axis, or {name: values}; a count gives cell centres. Beyond two species the
    default is `samples` random starts in the whole box. A grid is then a slice: along the states that `box` or `grid`
    names, with the others at their start. Species named in `start` are held there. An attractor that no start reaches
    is not listed. For a delay model each start is a constant history. Forced models are refused.

    With a Dask `client` the work is done on its cluster. With a `checkpoint` folder, a run that was ended resumes.

    >>> allee = Model("dN/dt = N*(N - 1)*(4 - N)")
    >>> [(a.state["N"], a.share) for a in basins(allee, box={"N": (0, 5)}, grid=100).attractors]
    [(4.0, 0.8), (0.0, 0.2)]
    """
    study = Study(model, start=start, box=box)
    asked = (start, box, grid, samples, seed)
    layout = _laid_out(study, *asked)
    with shared(client, checkpoint, "basins", model, layout.settings) as sharing:
        return find_basins(study, layout, None, sharing, partial(_from_text, model, study.box, *asked))


def _laid_out(study: Study, start: Any, box: Any, grid: Grid | None, samples: int | None, seed: int) -> Layout:
    return lay_out(study, box, grid, samples, seed, by_state(study.system, start, "start", "1"))


def _from_text(model: Model, whole_box: Box, start: Any, box: Any, *rest: Any) -> Labeller:
    study = Study(model, start=start, box=box).within(whole_box)
    layout = _laid_out(study, start, box, *rest)
    return Labeller(layout, classifier_for(study, layout))


def affordable_layout(
    study: Study, box: Mapping[str, Sequence[float]] | None, grid: Grid | None, samples: int | None, seed: int
) -> tuple[Layout, AnyClassifier]:
    """Unless the caller gives their number, as many starts as a couple of seconds of work allow."""
    chosen = grid is not None or samples is not None
    if not chosen and study.system.species == 2:
        grid = classifier_type(study).ample_grid
    layout = lay_out(study, box, grid, samples, seed)
    classifier = classifier_for(study, layout)
    if chosen or (least := classifier.fewest_affordable(layout)) is None:
        return layout, classifier
    affordable, count = _AFFORDABLE / classifier.cost_per_start, layout.shape[0]
    while count > max(least, 8) and count ** len(layout.shape) > affordable:
        count //= 2
    grid, samples = (None, count) if layout.sample else (count, None)
    return lay_out(study, box, grid, samples, seed), classifier


@dataclass(frozen=True)
class CataloguedBasins:
    basins: Basins
    entries: tuple[int, ...]  # the positions of its attractors in the classifier's catalogue


def find_basins(
    study: Study,
    layout: Layout,
    classifier: AnyClassifier | None = None,
    sharing: Sharing = ALONE,
    recipe: Recipe | None = None,
) -> Basins:
    return catalogued_basins(study, layout, classifier or classifier_for(study, layout), sharing, recipe).basins


def catalogued_basins(
    study: Study, layout: Layout, classifier: AnyClassifier, sharing: Sharing = ALONE, recipe: Recipe | None = None
) -> CataloguedBasins:
    catalogue, labels = classifier.catalogue, label_starts(layout, classifier, sharing, recipe)
    counts = np.bincount(labels[labels >= 0], minlength=len(catalogue.entries))
    if not counts.any():
        raise InputError("no start in the box has the conserved totals of the model's start. Give a box nearer to it.")
    order = [int(label) for label in np.argsort(-counts, kind="stable") if counts[label]]
    renumbered = np.full(len(counts) + 1, -1, dtype=np.int16)
    renumbered[order] = np.arange(len(order))
    totals, who = layout.totals, roles(study)
    found = Basins(
        model=study.model,
        attractors=_told_apart(
            [replace(catalogue.attractor(k), share=float(counts[k] / counts.sum()), _roles=who) for k in order]
        ),
        starts=int(counts.sum()),
        box=Frozen(layout.box),
        axes=Frozen({name: read_only(values) for name, values in layout.axes.items()}) or None,
        sample=Frozen({name: read_only(values) for name, values in layout.sample.items()}) or None,
        seed=layout.seed,
        fixed=Frozen(layout.fixed),
        conserved=Frozen(zip(totals.describe(), [] if totals.values is None else totals.values.tolist(), strict=False)),
        labels=read_only(renumbered[labels].reshape(layout.shape)),
        _equilibria=study.equilibria.equilibria,
    )
    return CataloguedBasins(found, tuple(order))


def _told_apart(attractors: list[Attractor]) -> tuple[Attractor, ...]:
    """Attractors that would read alike each name a point on them, or have more digits."""
    alike = Counter(a._phrase(brief=True) for a in attractors)
    return tuple(replace(a, _ambiguous=alike[a._phrase(brief=True)] > 1) for a in attractors)
