"""Many noisy runs of a flow or a map, of which only the times of crossing are kept."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from isocline.engine import jit, work
from isocline.engine.lanes import Status
from isocline.engine.noise import steppers
from isocline.engine.noise.rates import NoisyFields, Scheme
from isocline.engine.system import Kernel

MOST_STEPS = 2_000_000  # of one run
_BURST, _BLOCK = 2048, 2**17
# No step is taken back, so the first must suit a far faster model than can finish. The next ones double.
_FIRST_STEP = 2.0**-22  # of the longest


@dataclass(frozen=True)
class Plan:
    """`levels` are the thresholds in u, or NaN for none. Below `rare`, a species matters to no other.

    Every limit on the steps, `longest_step` too, is multiplied by `coarseness`. A step ends at each of `switches`,
    where the forcing may jump.
    """

    until: float
    longest_step: float
    correlation: float
    size: float | None
    start: np.ndarray
    levels: np.ndarray
    rare: np.ndarray
    runs: int
    seed: int
    switches: tuple[float, ...] = ()
    coarseness: float = 1.0


@dataclass(frozen=True)
class Outcomes:
    """For each run: when each species crossed (infinity if never), how it ended, and when."""

    crossed: np.ndarray
    status: np.ndarray
    ended: np.ndarray
    steps: float  # of all together


@lru_cache(maxsize=32)
def compile_ensemble(scheme: Scheme, cpu: jit.Processor) -> Kernel:
    registers = 1 if scheme.counted or scheme.equations.operations > 100 else 2
    fields = NoisyFields(scheme, cpu.module(registers))
    steppers.define_ensemble(fields)
    return Kernel(jit.MachineCode(fields.module, cpu), list(fields.coefficients.positions), fields.outputs)


def run_ensemble(scheme: Scheme, values: dict[str, float], plan: Plan, runs: range) -> Outcomes:
    """Some of the plan's runs. Each has the same course whichever others go with it."""
    kernel, coefficients = compile_ensemble(scheme, jit.processor()).loaded(values)
    forgetting = 1 / plan.correlation if plan.correlation else math.inf
    longest = plan.longest_step * plan.coarseness
    scalars = [plan.until, plan.until, longest, plan.coarseness, forgetting, math.log(plan.size or 1)]
    settings, n = np.concatenate([scalars, plan.levels, plan.rare]), len(scheme.equations.states)
    table = np.zeros((steppers.U + n + 2 * scheme.species, len(runs)))
    drawn = _drawn(plan, scheme.noises * (not scheme.white), runs)
    table[steppers.STEP], table[steppers.KEY] = longest * _FIRST_STEP, drawn[0]
    table[steppers.U : steppers.U + len(plan.start)] = plan.start[:, None]
    table[steppers.U + len(plan.start) :][: len(drawn) - 1] = drawn[1:]
    crossed = table[steppers.U + n :][: scheme.species]
    crossed[:] = math.inf
    watched = ~np.isnan(plan.levels[: scheme.species])
    for end in (*plan.switches, plan.until):
        settings[steppers.PAUSE] = end
        waiting = (table[steppers.STATUS] == Status.ARRIVED) & np.isinf(crossed[watched]).any(axis=0)
        table[steppers.STATUS, waiting] = Status.RUNNING
        _follow(partial(_burst, kernel, coefficients, settings), table, plan.until, scheme.equations.is_map)
    status, steps = table[steppers.STATUS].astype(int), float(table[steppers.STEPS].sum())
    return Outcomes(crossed.copy(), status, table[steppers.CLOCK], steps)


def _follow(burst: Callable[[np.ndarray], np.ndarray], table: np.ndarray, until: float, is_map: bool) -> None:
    """Advance the runs in `table` until none is running."""
    crawls = np.zeros(table.shape[1], dtype=int)
    while (open_ := np.flatnonzero(table[steppers.STATUS] == Status.RUNNING)).size:
        before = table[steppers.CLOCK, open_]
        work.report("Following noisy runs", before.mean() / until)
        table[:, open_] = burst(table[:, open_])
        # A run that keeps crawling at a pace at which it could never finish is given up early.
        slow = (table[steppers.CLOCK, open_] - before) * MOST_STEPS < 0.3 * _BURST * until
        crawls[open_] = (crawls[open_] + 1) * slow
        hopeless = (table[steppers.STEPS] >= MOST_STEPS) | (crawls > 15)
        if not is_map:
            table[steppers.STATUS, hopeless & (table[steppers.STATUS] == Status.RUNNING)] = Status.SPENT


def _drawn(plan: Plan, noises: int, runs: range) -> np.ndarray:
    """For each run, the key of its random numbers and then its noises' first values."""
    parts, blocks = [], range(runs.start // _BLOCK, (runs.stop - 1) // _BLOCK + 1)
    for block in blocks:
        random, count = np.random.default_rng([plan.seed, block]), min(_BLOCK, plan.runs - block * _BLOCK)
        keys = random.integers(2**64, size=count, dtype=np.uint64).view(float)
        parts.append(np.vstack([keys, random.normal(size=(noises, count))]))
    return np.hstack(parts)[:, runs.start - blocks.start * _BLOCK :][:, : len(runs)]


def _burst(kernel: Kernel, coefficients: np.ndarray, settings: np.ndarray, runs: np.ndarray) -> np.ndarray:
    lanes = kernel.code.lanes
    count, blocks = runs.shape[1], -(-runs.shape[1] // lanes)
    table = np.zeros((len(runs), blocks * lanes))
    table[:, :count], table[steppers.STATUS, count:] = runs, Status.ARRIVED

    def job(first: int, stop: int) -> None:
        kernel.code.call("ensemble", table, table.shape[1], first, stop, _BURST, coefficients, settings)

    work.in_chunks(job, blocks, max(1, min(1024 // lanes, blocks // 8)))
    return table[:, :count]
