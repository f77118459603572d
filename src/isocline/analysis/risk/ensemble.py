"""Extinction risk from ensembles of noisy runs.

The risk is the share of runs that fall to a threshold. The runs are made in chunks, which workers can share and a
checkpoint can keep. methods.py says how they are made, and accuracy.py when they must be made again with shorter steps.
"""

from __future__ import annotations

import math
import os
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.attractors.fates import REASONS
from isocline.analysis.chunked.checkpoint import Checkpoint
from isocline.analysis.chunked.cluster import Recipe
from isocline.analysis.chunked.records import Chunk, Stored
from isocline.analysis.chunked.sharing import Sharing, shared
from isocline.analysis.common.arguments import whole_number
from isocline.analysis.common.result import Along, Frozen, read_only
from isocline.analysis.continuation.sweep import stations
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.risk.accuracy import LAST_LEVEL, REFINEMENT, step_error, tolerance_for
from isocline.analysis.risk.methods import method_for
from isocline.analysis.risk.question import RiskQuestion
from isocline.analysis.risk.results import Ensemble, Loss, Risk
from isocline.analysis.simulation.simulate import checked_times
from isocline.engine.lanes import Status
from isocline.engine.noise.ensembles import MOST_STEPS, Plan
from isocline.model.model import Model, check_is_model

MOST_RUNS = 10_000_000
_REPORTED_TIMES = 101  # at which the risk so far is given
_STOPS = REASONS | {
    Status.EXPLODED: "the populations explode",
    Status.SPENT: "the steps become too short to finish",
    Status.OVERDRAWN: "a population reaches zero in finite time, where a delay model stops",
}


def extinction_risk(
    model: Model,
    until: float,
    *,
    noise: Mapping[str, float] | None = None,
    correlation: float = 0.0,
    multiplicative: bool = False,
    size: float | None = None,
    threshold: float | Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    runs: int | None = None,
    steps: int = 500,
    seed: int = 0,
    along: str | None = None,
    range: Sequence[float] | None = None,
    values: int | Sequence[float] | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Risk:
    """The chance that each species falls to its `threshold` by the time `until`, and how soon.

    `noise` gives the standard deviation of each noisy parameter: white unless there is a `correlation` time, and in
    the logarithm if `multiplicative`. `size`, the individuals in one unit of density, adds demographic noise. The
    threshold is then 0, and otherwise a hundredth of the start. A flow takes `steps` steps or more, and shortens them
    until each loss's `step_error` is under 0.01; the result says so if it is not. With `along`, all is repeated at
    `values` of that parameter: a list, or a count over `range`. `client` and `checkpoint` are those of `basins`.

    >>> births = Model("dN/dt = 2*N - N - N^2/100; N(0) = 1")
    >>> round(extinction_risk(births, 10, size=1).species["N"].probability, 1)
    0.5
    """
    check_is_model(model)
    until = checked_times(kind_of(model), until, None)[0]
    runs = whole_number(kind_of(model).effort.noisy_runs if runs is None else runs, "runs")
    if runs > MOST_RUNS or whole_number(steps, "steps") > MOST_STEPS // 2:
        raise InputError(f"there may be at most {MOST_RUNS:,} runs of {MOST_STEPS // 2:,} steps. Ask for fewer.")
    chosen = method_for(model).noise.checked(model, noise, correlation, multiplicative, size)
    question = RiskQuestion(until, chosen, threshold, runs, int(steps), whole_number(seed, "seed", 0))
    axis, places = stations(model, along, range, values, 9)
    changes = [{}, *({axis.name: float(x)} for x in places if axis)]
    recipe = partial(_Ensembles, model, start, question, changes)
    ensembles = recipe()
    with shared(client, checkpoint, "risk", model, ensembles.settings) as sharing:
        found = _of_first_method(ensembles, sharing.checkpoint) or _refined(ensembles, sharing, recipe)
    if axis is None:
        return found[0]
    slices = tuple(
        Ensemble(value=float(value), species=part.species, any=part.any, unfinished=part.unfinished)
        for value, part in zip(places, found[1:], strict=True)
    )
    return replace(
        found[0],
        along=Along(parameter=axis.name, logarithmic=axis.logarithmic, values=read_only(places), slices=slices),
    )


def _refined(ensembles: _Ensembles, sharing: Sharing, recipe: Recipe) -> list[Risk]:
    """Each ensemble at the first level whose error is small enough, or at the last that can be afforded."""
    found: dict[int, Risk] = {}
    coarse: dict[int, list[Stored]] = {}
    side_by_side = kind_of(ensembles.model).effort.chunks_side_by_side
    for level in method_for(ensembles.model).levels:
        chunks = {k: ensembles.chunks(k, level) for k, _ in enumerate(ensembles.changes) if k not in found}
        if not chunks:
            break
        with sharing.answers(_task(level), [*chain(*chunks.values())], ensembles, recipe, side_by_side) as answers:
            for k, own in chunks.items():
                parts = list(islice(answers, len(own)))
                if level != 0:
                    risk = ensembles.summed_up(k, parts, coarse.pop(k, None))
                    if level in (None, LAST_LEVEL) or not _needs_shorter_steps(risk):
                        found[k] = risk
                        continue
                coarse[k] = parts
    return [found[k] for k in sorted(found)]


def _task(level: int | None) -> str:
    if level == 0:
        return "Trying long steps"
    return "Following noisy runs" if level in (None, 1) else f"Shortening the steps {REFINEMENT ** (level - 1)} times"


def _needs_shorter_steps(risk: Risk) -> bool:
    effort = kind_of(risk.model).effort
    tolerance = tolerance_for(effort, risk.runs)
    if (
        risk.steps * REFINEMENT > effort.noisy_steps
        or risk.unfinished.get(_STOPS[Status.SPENT], 0) > tolerance * risk.runs
    ):
        return False
    return any((loss.step_error or 0) > tolerance for loss in (*risk.species.values(), risk.any))


def _of_first_method(ensembles: _Ensembles, checkpoint: Checkpoint | None) -> list[Risk] | None:
    """A finished checkpoint of the first release, whose chunks have no level. Its runs cannot be mixed with today's,
    so an unfinished one is left as it is, and the runs are made beside it.
    """
    if checkpoint is None:
        return None
    stored = [list(map(checkpoint.load, ensembles.outdated_chunks(k))) for k, _ in enumerate(ensembles.changes)]
    kept = [[part for part in parts if part is not None] for parts in stored]
    if not any(kept) or checkpoint.load(ensembles.chunks(0, 0)[0]) is not None:
        return None
    if list(map(len, kept)) == list(map(len, stored)):
        return [ensembles.summed_up_unchecked(k, parts) for k, parts in enumerate(kept)]
    warnings.warn(
        f"'{checkpoint.folder}' holds unfinished runs by an earlier method, which could be biased. "
        "They are left there, and all runs are made anew",
        stacklevel=3,
    )
    return None


class _Ensembles:
    """The ensembles at the model's own values and after each of `changes`."""

    def __init__(self, model: Model, start: Any, question: RiskQuestion, changes: list[dict[str, float]]) -> None:
        self.model, self.start, self.question, self.changes = model, start, question, changes
        self._planned: dict[int, tuple[Study, Plan, dict[str, float], dict[str, float]]] = {}

    def planned(self, k: int) -> tuple[Study, Plan, dict[str, float], dict[str, float]]:
        if k not in self._planned:
            study = Study(self.model.set(self.changes[k]), start=self.start)
            where = "".join(f" at {name} = {value:g}" for name, value in self.changes[k].items())
            self._planned[k] = study, *self.question.plan(study, where)
        return self._planned[k]

    def settings(self) -> dict[str, Any]:
        question, noise, (_, _, start, limits) = self.question, self.question.noise, self.planned(0)
        return {
            "time": question.until,
            "noise": list(noise.spreads.items()),
            "correlation time": noise.correlation,
            "kind of noise": "multiplicative" if noise.multiplicative else "additive",
            "size": noise.size,
            "start": start,
            "list of species given a start": sorted(self.start or ()),
            "threshold": limits,
            "choice of thresholds": "usual" if question.threshold is None else "given",
            "number of runs": question.runs,
            "number of steps": question.steps,
            "seed": question.seed,
            "sweep": [f"{name} = {value:.10g}" for change in self.changes for name, value in change.items()],
        }

    def chunks(self, k: int, level: int | None) -> list[Chunk]:
        study, plan, *_ = self.planned(k)
        return method_for(study.system).chunks(k, plan, level)

    def outdated_chunks(self, k: int) -> list[Chunk]:
        study, plan, *_ = self.planned(k)
        return method_for(study.system).outdated_chunks(k, plan)

    def __call__(self, chunk: Chunk) -> Stored:
        study, plan, _, limits = self.planned(chunk[0])
        model, method = study.model, method_for(study.system)
        outcomes = method.run(study, self.question.noise, plan, chunk)
        counts = np.bincount(outcomes.status[outcomes.status != Status.ARRIVED])
        stopped = np.where(outcomes.status == Status.ARRIVED, math.inf, outcomes.ended)

        def ends(crossed: np.ndarray) -> Stored:
            lost = np.isfinite(crossed)
            times = {"lost": crossed[lost], "unknown": stopped[~lost & np.isfinite(stopped)]}
            return method.record(times, lost)

        crossed = outcomes.crossed[[model.states.index(name) for name in limits]]
        return {
            "species": dict(zip(limits, map(ends, crossed), strict=True)),
            "any": ends(crossed.min(axis=0)),
            "unfinished": {_STOPS[Status(int(k))]: int(counts[k]) for k in np.flatnonzero(counts)},
            "steps": outcomes.steps,
        }

    def summed_up(self, k: int, parts: list[Stored], coarse: list[Stored] | None) -> Risk:
        """`coarse` are the chunks of the level before, if there are levels."""
        spent = sum(part["unfinished"].get(_STOPS[Status.SPENT], 0) for part in parts)

        def loss(name: str | None) -> Loss:
            counted = self._counted(k, parts, name)
            error = step_error(_ends(parts, name), _ends(coarse, name), self._time) if coarse else 0.0
            given_up = min(counted.unknown, spent) / self.question.runs
            return replace(counted, step_error=max(error, given_up))

        return self._risk(k, parts, loss, every_bracket=False)

    def summed_up_unchecked(self, k: int, parts: list[Stored]) -> Risk:
        """From the chunks of the first method, whose step error is not known."""
        return self._risk(k, parts, partial(self._counted, k, parts), every_bracket=True)

    @property
    def _time(self) -> np.ndarray:
        return np.unique(kind_of(self.model).on_the_clock(np.linspace(0, self.question.until, _REPORTED_TIMES)))

    def _counted(self, k: int, parts: list[Stored], name: str | None) -> Loss:
        *_, limits = self.planned(k)
        lost, unknown = (np.concatenate([end[key] for end in _ends(parts, name)]) for key in ("lost", "unknown"))
        return Loss.counted(limits[name] if name else None, self.question.runs, lost, unknown, self._time)

    def _risk(self, k: int, parts: list[Stored], loss: Callable[[str | None], Loss], every_bracket: bool) -> Risk:
        study, _, start, limits = self.planned(k)
        model, question, noise = study.model, self.question, self.question.noise
        unfinished = sum((Counter(part["unfinished"]) for part in parts), Counter[str]())
        births, deaths = noise.reading(model, start, every_bracket)
        return Risk(
            model=model,
            until=question.until,
            time=read_only(self._time),
            species=Frozen({name: loss(name) for name in limits}),
            any=loss(None),
            unfinished=Frozen(unfinished),
            runs=question.runs,
            seed=question.seed,
            steps=sum(part["steps"] for part in parts) / question.runs,
            start=Frozen(start),
            noise=noise.spreads,
            correlation=noise.correlation,
            multiplicative=noise.multiplicative,
            size=noise.size,
            births=births,
            deaths=deaths,
            conventions=tuple(noise.in_words(model, births, deaths)),
        )


def _ends(chunks: list[Stored], name: str | None) -> list[Stored]:
    """What each chunk holds of the loss of one species or, without a `name`, of any."""
    return [chunk["species"][name] if name else chunk["any"] for chunk in chunks]
