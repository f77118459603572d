"""Extinction risk from ensembles of noisy runs."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.chunked.records import Chunk, Stored
from isocline.analysis.chunked.sharing import shared, spans
from isocline.analysis.continuation.sweep import stations
from isocline.analysis.fates import REASONS
from isocline.analysis.layout import whole_number
from isocline.analysis.result import Along, Frozen, read_only
from isocline.analysis.risk.delayed import run_delayed
from isocline.analysis.risk.noise import Noise
from isocline.analysis.risk.question import Question
from isocline.analysis.risk.results import Ensemble, Loss, Risk
from isocline.analysis.simulation import checked_times
from isocline.analysis.study import Study
from isocline.engine.lanes import Status
from isocline.engine.noise.ensembles import MOST_STEPS, Plan, run_ensemble
from isocline.engine.system import System
from isocline.model.model import Model, check_is_model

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
    threshold is then 0, and otherwise a hundredth of the start. A flow takes `steps` steps or more. With `along`, all
    is repeated at `values` of that parameter: a list, or a count over `range`. `client` and `checkpoint` are those
    of `basins`.

    >>> births = Model("dN/dt = 2*N - N - N^2/100; N(0) = 1")
    >>> round(extinction_risk(births, 10, size=1).species["N"].probability, 1)
    0.5
    """
    check_is_model(model)
    until = checked_times(model.kind == "map", until, None)[0]
    runs = whole_number((1000 if model.kind == "delay" else 10_000) if runs is None else runs, "runs")
    if runs > MOST_RUNS or whole_number(steps, "steps") > MOST_STEPS // 2:
        raise InputError(f"there may be at most {MOST_RUNS:,} runs of {MOST_STEPS // 2:,} steps. Ask for fewer.")
    chosen = Noise.checked(model, noise, correlation, multiplicative, size)
    question = Question(until, chosen, threshold, runs, int(steps), whole_number(seed, "seed", 0))
    axis, places = stations(model, along, range, values, 9)
    changes = [{}, *({axis.name: float(x)} for x in places if axis)]
    recipe = partial(_Runs, model, start, question, changes)
    ensembles = recipe()
    chunks = [ensembles.chunks(k) for k, _ in enumerate(changes)]
    with (
        shared(client, checkpoint, "risk", model, ensembles.settings) as sharing,
        sharing.answers("Following noisy runs", [*chain(*chunks)], ensembles, recipe, model.kind != "delay") as answers,
    ):
        found = [ensembles.summed_up(k, list(islice(answers, len(own)))) for k, own in enumerate(chunks)]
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


class _Runs:
    """The ensembles at the model's own values and after each of `changes`. A chunk is (ensemble, first run, stop)."""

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

    def chunks(self, k: int) -> list[Chunk]:
        study, plan, *_ = self.planned(k)
        steps = plan.until / (1 if study.system.is_map else plan.longest_step)
        most = (
            250
            if study.system.is_delayed
            else int(np.clip(_CHUNK_STEPS // 2 ** math.ceil(math.log2(steps)), 64, 2**15))
        )
        return [(k, *span) for span in spans(plan.runs, most)]

    def __call__(self, chunk: Chunk) -> Stored:
        (study, plan, _, limits), noise, runs = self.planned(chunk[0]), self.question.noise, range(*chunk[1:])
        model = study.model
        if study.system.is_delayed:
            outcomes = run_delayed(study, noise.axes(model), plan, runs)
        else:
            system = System(model._undelayed(), noise.axes(model))
            outcomes = run_ensemble(noise.scheme(system), system.values, plan, runs)
        counts = np.bincount(outcomes.status[outcomes.status != Status.ARRIVED])
        stopped = np.where(outcomes.status == Status.ARRIVED, math.inf, outcomes.ended)

        def ends(crossed: np.ndarray) -> Stored:
            return {"lost": crossed[np.isfinite(crossed)], "unknown": stopped[np.isinf(crossed) & np.isfinite(stopped)]}

        crossed = outcomes.crossed[[model.states.index(name) for name in limits]]
        return {
            "species": dict(zip(limits, map(ends, crossed), strict=True)),
            "any": ends(crossed.min(axis=0)),
            "unfinished": {_STOPS[Status(int(k))]: int(counts[k]) for k in np.flatnonzero(counts)},
            "steps": outcomes.steps,
        }

    def summed_up(self, k: int, parts: list[Stored]) -> Risk:
        (study, _, start, limits), question = self.planned(k), self.question
        model, noise, time = study.model, question.noise, np.linspace(0, question.until, 101)
        time = np.unique(time.round()) if model.kind == "map" else time

        def loss(threshold: float | None, ends: list[Stored]) -> Loss:
            lost, unknown = (np.concatenate([part[key] for part in ends]) for key in ("lost", "unknown"))
            return Loss.counted(threshold, question.runs, lost, unknown, time)

        births, deaths = noise.reading(model, start)
        return Risk(
            model=model,
            until=question.until,
            time=read_only(time),
            species=Frozen({name: loss(limits[name], [part["species"][name] for part in parts]) for name in limits}),
            any=loss(None, [part["any"] for part in parts]),
            unfinished=Frozen(sum((Counter(part["unfinished"]) for part in parts), Counter())),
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
            conventions=tuple(noise.in_words(model, start)),
        )
