"""Extinction risk from ensembles of noisy runs."""

from __future__ import annotations

import math
import os
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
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
from isocline.analysis.chunked.sharing import Sharing, shared, spans
from isocline.analysis.common.arguments import whole_number
from isocline.analysis.common.result import Along, Frozen, read_only
from isocline.analysis.continuation.sweep import stations
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.risk.accuracy import LAST_LEVEL, REFINEMENT, coarseness, step_error, tolerance_for
from isocline.analysis.risk.delayed import run_delayed
from isocline.analysis.risk.noise import Noise
from isocline.analysis.risk.question import Question
from isocline.analysis.risk.results import Ensemble, Loss, Risk
from isocline.analysis.simulation.simulate import checked_times
from isocline.engine.lanes import Status
from isocline.engine.noise.ensembles import MOST_STEPS, Plan, run_ensemble
from isocline.engine.system import System
from isocline.model.model import Model, check_is_model, undelayed

MOST_RUNS = 10_000_000
_CHUNK_STEPS = 2**25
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
    chosen = Noise.checked(model, noise, correlation, multiplicative, size)
    question = Question(until, chosen, threshold, runs, int(steps), whole_number(seed, "seed", 0))
    axis, places = stations(model, along, range, values, 9)
    changes = [{}, *({axis.name: float(x)} for x in places if axis)]
    recipe = partial(_Runs, model, start, question, changes)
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


def _refined(ensembles: _Runs, sharing: Sharing, recipe: Recipe) -> list[Risk]:
    """Each ensemble at the first level whose error is small enough, or at the last that can be afforded."""
    found: dict[int, Risk] = {}
    coarse: dict[int, list[Stored]] = {}
    is_map, side_by_side = ensembles.model.kind == "map", kind_of(ensembles.model).effort.chunks_side_by_side
    for level in [None] if is_map else range(LAST_LEVEL + 1):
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


def _of_first_method(ensembles: _Runs, checkpoint: Checkpoint | None) -> list[Risk] | None:
    """A finished checkpoint of the first release, whose chunks have no level. Its runs cannot be mixed with today's,
    so an unfinished one is left as it is, and the runs are made beside it. Maps are run as they were then.
    """
    if checkpoint is None or ensembles.model.kind == "map":
        return None
    stored = [[checkpoint.load(chunk) for chunk in ensembles.chunks(k, None)] for k, _ in enumerate(ensembles.changes)]
    kept = [[part for part in parts if part is not None] for parts in stored]
    if not any(kept) or checkpoint.load(ensembles.chunks(0, 0)[0]) is not None:
        return None
    if list(map(len, kept)) == list(map(len, stored)):
        return [ensembles.summed_up(k, parts, None) for k, parts in enumerate(kept)]
    warnings.warn(
        f"'{checkpoint.folder}' holds unfinished runs by an earlier method, which could be biased. "
        "They are left there, and all runs are made anew",
        stacklevel=3,
    )
    return None


class _Runs:
    """The ensembles at the model's own values and after each of `changes`.

    A chunk is (ensemble, first run, stop, level). Those of a map have no level.
    """

    def __init__(self, model: Model, start: Any, question: Question, changes: list[dict[str, float]]) -> None:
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
        levels = () if level is None else (level,)
        steps = plan.until / (1 if study.system.is_map else plan.longest_step * math.prod(map(coarseness, levels)))
        most = (
            250
            if study.system.is_delayed
            else int(np.clip(_CHUNK_STEPS // 2 ** math.ceil(math.log2(steps)), 64, 2**15))
        )
        return [(k, *span, *levels) for span in spans(plan.runs, most)]

    def __call__(self, chunk: Chunk) -> Stored:
        (study, plan, _, limits), noise, runs = self.planned(chunk[0]), self.question.noise, range(*chunk[1:3])
        model, level = study.model, 1 if study.system.is_map else chunk[3]
        if study.system.is_delayed:
            outcomes = run_delayed(study, noise.axes(model), plan, runs, level)
        else:
            system, plan = System(undelayed(model), noise.axes(model)), replace(plan, coarseness=coarseness(level))
            outcomes = run_ensemble(noise.scheme(system), system.values, plan, runs)
        counts = np.bincount(outcomes.status[outcomes.status != Status.ARRIVED])
        stopped = np.where(outcomes.status == Status.ARRIVED, math.inf, outcomes.ended)

        def ends(crossed: np.ndarray) -> Stored:
            lost = np.isfinite(crossed)
            times = {"lost": crossed[lost], "unknown": stopped[~lost & np.isfinite(stopped)]}
            return times if study.system.is_map else times | {"which": lost}

        crossed = outcomes.crossed[[model.states.index(name) for name in limits]]
        return {
            "species": dict(zip(limits, map(ends, crossed), strict=True)),
            "any": ends(crossed.min(axis=0)),
            "unfinished": {_STOPS[Status(int(k))]: int(counts[k]) for k in np.flatnonzero(counts)},
            "steps": outcomes.steps,
        }

    def summed_up(self, k: int, parts: list[Stored], coarse: list[Stored] | None) -> Risk:
        """`coarse` are the chunks of the level before. A map has none, and nor has the first method."""
        (study, _, start, limits), question = self.planned(k), self.question
        model, noise, time = study.model, question.noise, np.linspace(0, question.until, 101)
        time = np.unique(kind_of(model).on_the_clock(time))

        unfinished = sum((Counter(part["unfinished"]) for part in parts), Counter[str]())
        is_first_method = coarse is None and model.kind != "map"

        def loss(name: str | None) -> Loss:
            def ends(chunks: list[Stored]) -> list[Stored]:
                return [part["species"][name] if name else part["any"] for part in chunks]

            lost, unknown = (np.concatenate([part[key] for part in ends(parts)]) for key in ("lost", "unknown"))
            counted = Loss.counted(limits[name] if name else None, question.runs, lost, unknown, time)
            if is_first_method:
                return counted
            error = step_error(ends(parts), ends(coarse), time) if coarse else 0.0
            given_up = min(counted.unknown, unfinished[_STOPS[Status.SPENT]]) / question.runs
            return replace(counted, step_error=max(error, given_up))

        births, deaths = noise.reading(model, start, every_bracket=is_first_method)
        return Risk(
            model=model,
            until=question.until,
            time=read_only(time),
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
