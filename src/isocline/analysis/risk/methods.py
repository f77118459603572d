"""How noisy runs are made: by generations, by steps that are refined, or by steps that remember the past.

A chunk of runs is (ensemble, first run, stop, level). The level sets the length of the steps, so generations have none.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from isocline._errors import InputError
from isocline.analysis.chunked.records import Chunk, Stored
from isocline.analysis.chunked.sharing import spans
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import for_kind
from isocline.analysis.kinds.delay.kind import Delay
from isocline.analysis.kinds.flow.kind import Flow
from isocline.analysis.kinds.map.kind import Map
from isocline.analysis.risk.accuracy import LAST_LEVEL, coarseness
from isocline.analysis.risk.delayed import run_delayed
from isocline.analysis.risk.noise import DelayedNoise, GenerationNoise, Noise
from isocline.engine import forcing
from isocline.engine.noise.ensembles import MOST_STEPS, Outcomes, Plan, run_ensemble
from isocline.engine.system import System
from isocline.model.expr import COMPARISONS, walk
from isocline.model.model import Model, undelayed

# These set the names of the chunks in a checkpoint.
_CHUNK_STEPS = 2**25  # of all the runs of a chunk together
_FEWEST_RUNS, _MOST_RUNS, _DELAYED_RUNS = 64, 2**15, 250  # in a chunk


class RunMethod(ABC):
    noise: type[Noise]
    levels: Sequence[int | None]  # at which the runs are made, until their error is small enough

    def forcing(self, system: System, until: float) -> tuple[np.ndarray, bool]:
        """The times at which the forcing turns or switches, if the plan needs them, and whether it never switches."""
        return np.empty(0), True

    @abstractmethod
    def check_step(self, until: float, step: float, cause: str) -> None:
        """Refuse a `step` that `cause` has made too short."""

    @abstractmethod
    def chunks(self, ensemble: int, plan: Plan, level: int | None) -> list[Chunk]: ...

    @abstractmethod
    def outdated_chunks(self, ensemble: int, plan: Plan) -> list[Chunk]:
        """Those that the first release stored, if it made the runs in another way."""

    @abstractmethod
    def run(self, study: Study, noise: Noise, plan: Plan, chunk: Chunk) -> Outcomes: ...

    @abstractmethod
    def record(self, times: Stored, lost: np.ndarray) -> Stored:
        """What a chunk keeps of one loss, from its `times` and from which runs are `lost`."""


class Generations(RunMethod):
    """A map is followed exactly, so its runs are made once."""

    noise, levels = GenerationNoise, (None,)

    def check_step(self, until: float, step: float, cause: str) -> None:
        """The step is always one generation."""

    def chunks(self, ensemble: int, plan: Plan, level: int | None) -> list[Chunk]:
        return [(ensemble, *span) for span in spans(plan.runs, _runs_in_a_chunk(plan.until))]

    def outdated_chunks(self, ensemble: int, plan: Plan) -> list[Chunk]:
        return []

    def run(self, study: Study, noise: Noise, plan: Plan, chunk: Chunk) -> Outcomes:
        return _run_from_a_point(study.model, noise, plan, range(*chunk[1:3]), level=1)

    def record(self, times: Stored, lost: np.ndarray) -> Stored:
        return times


class Steps(RunMethod):
    """Steps of finite length leave an error, so the runs are made again with shorter ones (see accuracy.py)."""

    noise, levels = Noise, range(LAST_LEVEL + 1)

    def forcing(self, system: System, until: float) -> tuple[np.ndarray, bool]:
        if not system.is_forced:
            return super().forcing(system, until)
        rates = system.equations.rates
        is_smooth = not any(node.op in ("where", "pick", "min", "max", *COMPARISONS) for node in walk(rates))
        return forcing.moments(rates, system.values, until), is_smooth

    def check_step(self, until: float, step: float, cause: str) -> None:
        if until / step > MOST_STEPS / 2:
            raise InputError(f"{cause} is too short to follow until t = {until:g}. Lengthen it, or shorten the time.")

    def chunks(self, ensemble: int, plan: Plan, level: int | None) -> list[Chunk]:
        assert level is not None
        most = self._chunk_size(plan.until / (plan.longest_step * coarseness(level)))
        return [(ensemble, *span, level) for span in spans(plan.runs, most)]

    def outdated_chunks(self, ensemble: int, plan: Plan) -> list[Chunk]:
        return [(ensemble, *span) for span in spans(plan.runs, self._chunk_size(plan.until / plan.longest_step))]

    def _chunk_size(self, steps: float) -> int:
        return _runs_in_a_chunk(steps)

    def run(self, study: Study, noise: Noise, plan: Plan, chunk: Chunk) -> Outcomes:
        return _run_from_a_point(study.model, noise, plan, range(*chunk[1:3]), level=chunk[3])

    def record(self, times: Stored, lost: np.ndarray) -> Stored:
        """The step error compares two levels run by run."""
        return {**times, "which": lost}


class DelayedSteps(Steps):
    """Each run is an orbit with a past of its own (see delayed.py)."""

    noise = DelayedNoise

    def forcing(self, system: System, until: float) -> tuple[np.ndarray, bool]:
        return np.empty(0), True

    def _chunk_size(self, steps: float) -> int:
        return _DELAYED_RUNS

    def run(self, study: Study, noise: Noise, plan: Plan, chunk: Chunk) -> Outcomes:
        return run_delayed(study, noise.axes(study.model), plan, range(*chunk[1:3]), level=chunk[3])


_METHODS: dict[type, RunMethod] = {Map: Generations(), Flow: Steps(), Delay: DelayedSteps()}


def method_for(subject: Model | System) -> RunMethod:
    """The model's decides the noise and the levels. Each ensemble is run by its system's, as its delays may be zero."""
    return for_kind(subject, _METHODS)


def _runs_in_a_chunk(steps: float) -> int:
    return int(np.clip(_CHUNK_STEPS // 2 ** math.ceil(math.log2(steps)), _FEWEST_RUNS, _MOST_RUNS))


def _run_from_a_point(model: Model, noise: Noise, plan: Plan, runs: range, level: int) -> Outcomes:
    system = System(undelayed(model), noise.axes(model))
    return run_ensemble(noise.scheme(system), system.values, replace(plan, coarseness=coarseness(level)), runs)
