"""Extinction risk from ensembles of noisy runs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.conservation import conserved_totals
from isocline.analysis.continuation.sweep import stations
from isocline.analysis.equilibria import finite_centre
from isocline.analysis.fates import REASONS
from isocline.analysis.layout import whole_number
from isocline.analysis.result import Along, Frozen, read_only
from isocline.analysis.risk.delayed import run_delayed
from isocline.analysis.risk.noise import Noise
from isocline.analysis.risk.results import Ensemble, Loss, Risk
from isocline.analysis.simulation import checked_times
from isocline.analysis.starts import by_state, coordinates
from isocline.analysis.study import Study
from isocline.engine import forcing, work
from isocline.engine.lanes import Status
from isocline.engine.noise.ensembles import MOST_STEPS, Plan, run_ensemble
from isocline.engine.system import System
from isocline.model.expr import COMPARISONS, walk
from isocline.model.model import Model, check_is_model, to_number

MOST_RUNS = 10_000_000
_USUAL_THRESHOLD = 0.01  # of the start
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
) -> Risk:
    """The chance that each species falls to its `threshold` by the time `until`, and how soon.

    `noise` gives the standard deviation of each noisy parameter: white unless there is a `correlation` time, and in
    the logarithm if `multiplicative`. `size`, the individuals in one unit of density, adds demographic noise. The
    threshold is then 0, and otherwise a hundredth of the start. A flow takes `steps` steps or more. With `along`, all
    is repeated at `values` of that parameter: a list, or a count over `range`.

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
    question = _Question(until, chosen, threshold, runs, int(steps), whole_number(seed, "seed", 0))
    axis, places = stations(model, along, range, values, 9)
    studies = [Study(each, start=start) for each in (model, *(model.set({axis.name: x}) for x in places if axis))]
    plans = [
        question.plan(study, "" if k == 0 or not axis else f" at {axis.name} = {places[k - 1]:g}")
        for k, study in enumerate(studies)
    ]
    if axis is None:
        return question.answer(studies[0], *plans[0])
    found = []
    for k, (study, plan) in enumerate(zip(studies, plans, strict=True)):
        with work.part_of(f"Following noisy runs along {axis.name}", k / len(studies)):
            found.append(question.answer(study, *plan))
    slices = tuple(
        Ensemble(value=float(value), species=part.species, any=part.any, unfinished=part.unfinished)
        for value, part in zip(places, found[1:], strict=True)
    )
    return replace(
        found[0],
        along=Along(parameter=axis.name, logarithmic=axis.logarithmic, values=read_only(places), slices=slices),
    )


def _refuse_shared_totals(system: System, u: np.ndarray) -> None:
    """One species whose births balance its deaths is no such total."""
    totals = conserved_totals(system, finite_centre(u))
    for total, weights in zip(totals.describe(), totals.weights, strict=True):
        if np.count_nonzero(weights) > 1:
            raise InputError(
                f"this model conserves {total}, which independent births and deaths would not. "
                "Use the total to remove one state, as in S = max(1 - I, 0)."
            )


@dataclass(frozen=True)
class _Question:
    until: float
    noise: Noise
    threshold: Any
    runs: int
    steps: int
    seed: int

    def plan(self, study: Study, where: str) -> tuple[Plan, dict[str, float], dict[str, float]]:
        """With the start and the thresholds by name. All that can be wrong with the question shows here."""
        system, size, start = study.system, self.noise.size, dict(study.start)
        if size is not None:
            _refuse_shared_totals(system, coordinates(system, start))
            for name in (name for name, x in start.items() if 0 < x * size < 0.5):
                raise InputError(
                    f"{name} starts with {start[name] * size:.2g} individuals{where}. Give a larger size or start."
                )
            start = {name: round(x * size) / size for name, x in start.items()}
        limits = self._thresholds(study, start, where)
        levels = system.to_coordinates(np.array([limits.get(name, math.nan) for name in study.model.states]))
        # Whole individuals that sit exactly on the threshold have reached it.
        levels, u = levels + 1e-12 * (size is not None), coordinates(system, start)
        own = u[: system.species]
        rare = np.where(np.isfinite(own), own, own.min(where=np.isfinite(own), initial=0)) - 12
        plan = Plan(
            self.until,
            self._longest_step(study),
            self.noise.correlation,
            size,
            u,
            levels,
            np.fmin(rare, np.where(np.isfinite(levels), levels, np.nan)),
            self.runs,
            self.seed,
        )
        return plan, start, limits

    def _thresholds(self, study: Study, start: dict[str, float], where: str) -> dict[str, float]:
        system, given = study.system, self.threshold
        present = [name for name, signed in zip(start, system.signed, strict=False) if start[name] > 0 and not signed]
        if isinstance(given, Mapping):
            named = by_state(system, given, "threshold", "0.01").items()
            limits = {name: to_number(value, f"the threshold of {name}") for name, value in named}
        elif given is None:
            limits = {name: 0.0 if self.noise.size else _USUAL_THRESHOLD * start[name] for name in present}
        else:
            limits = dict.fromkeys(present, to_number(given, "threshold"))
        for name, limit in limits.items():
            if limit < 0 and not system.signed[system.names.index(name)]:
                raise InputError(
                    f"the threshold of {name} is {limit:g}, which a population never reaches. Give 0 or more."
                )
            if limit >= start[name]:
                raise InputError(
                    f"the threshold of {name}, {limit:g}, is not below its start, {start[name]:g}{where}. Lower it, "
                    f"raise the start, or give each species its own threshold (--threshold {name}=...)."
                )
        if not limits:
            raise InputError("no population is present at the start, so none can be lost. Give a positive start.")
        return {name: limits[name] for name in start if name in limits}

    def _longest_step(self, study: Study) -> float:
        system, correlation = study.system, self.noise.correlation
        step = min(self.until / self.steps, correlation / 5 or math.inf)
        if system.is_forced and not system.is_map and not system.is_delayed:
            moments = forcing.moments(system.equations.rates, system.values, self.until)
            # Where the forcing only touches zero, rounding makes several moments of one.
            gaps = np.diff(moments)
            is_smooth = not any(
                n.op in ("where", "pick", "min", "max", *COMPARISONS) for n in walk(system.equations.rates)
            )
            step = min(step, gaps.min(where=gaps > 1e-7 * moments[1:] * is_smooth, initial=math.inf) / 10)
        if not system.is_map and self.until / step > MOST_STEPS / 2:
            cause = "the correlation time" if step == correlation / 5 else "a pulse of the forcing"
            raise InputError(
                f"{cause} is too short to follow until t = {self.until:g}. Lengthen it, or shorten the time."
            )
        return step

    def answer(self, study: Study, plan: Plan, start: dict[str, float], limits: dict[str, float]) -> Risk:
        model, noise = study.model, self.noise
        if study.system.is_delayed:
            outcomes = run_delayed(study, noise.axes(model), plan)
        else:
            system = System(model._undelayed(), noise.axes(model))
            outcomes = run_ensemble(noise.scheme(system), system.values, plan)
        time = np.linspace(0, self.until, 101)
        time = np.unique(time.round()) if model.kind == "map" else time
        stopped = np.where(outcomes.status == Status.ARRIVED, math.inf, outcomes.ended)
        crossed = {name: outcomes.crossed[model.states.index(name)] for name in limits}
        counts = np.bincount(outcomes.status[outcomes.status != Status.ARRIVED])
        births, deaths = noise.reading(model, start)
        return Risk(
            model=model,
            until=self.until,
            time=read_only(time),
            species=Frozen({name: Loss.counted(limits[name], crossed[name], stopped, time) for name in limits}),
            any=Loss.counted(None, np.min(list(crossed.values()), axis=0), stopped, time),
            unfinished=Frozen({_STOPS[Status(int(k))]: int(counts[k]) for k in np.flatnonzero(counts)}),
            runs=self.runs,
            seed=self.seed,
            steps=outcomes.steps,
            start=Frozen(start),
            noise=noise.spreads,
            correlation=noise.correlation,
            multiplicative=noise.multiplicative,
            size=noise.size,
            births=births,
            deaths=deaths,
            conventions=tuple(noise.in_words(model, start)),
        )
