"""Noisy runs of a delay model. Each noise is a path through random values at even times, and is followed exactly."""

from __future__ import annotations

import math

import numpy as np

from isocline._errors import InputError
from isocline.analysis.study import Study
from isocline.engine import work
from isocline.engine.delay.dynamics import Dynamics
from isocline.engine.delay.history import given_past
from isocline.engine.delay.orbit import DelayedOrbit
from isocline.engine.lanes import Status
from isocline.engine.noise.ensembles import MOST_STEPS, Outcomes, Plan
from isocline.engine.system import Axis, System
from isocline.model import expr, noisy
from isocline.model.model import Model

_TOLERANCE, _PIECE = 1e-6, 4096


def noisy_step(study: Study, plan: Plan) -> float:
    """A tenth of the fastest time scale on the orbit without noise, at the most."""
    course = study.opening(500)
    slopes = np.abs(np.nan_to_num(study.system.echoes(course.u)[0], posinf=0, neginf=0)).sum(axis=1)
    present = np.isfinite(course.u).T
    pace = np.abs(np.linalg.eigvals(slopes * present[:, :, None] * present[:, None, :])).max(axis=1)
    return min(plan.longest_step, max(0.1 / (np.median(pace) + 1e-300), plan.longest_step / 20))


def _driven(model: Model, axes: list[Axis], white: bool, spread: float) -> Dynamics:
    """The model with a further state for each noise, whose slope is set from outside."""
    for axis in axes:
        if any(delay.depends_on(expr.parameter(axis.name)) for delay, _, _ in model._definition.delays):
            raise InputError(f"{axis.name} sets a delay, which must be constant. Put the noise on another parameter.")
    values = {}
    for axis in axes:
        noise = expr.state(noisy.noise_name(axis.name))
        if axis.logarithmic:
            values[axis.name] = axis.low * expr.apply("exp", math.log(axis.high / axis.low) * noise)
        else:
            values[axis.name] = expr.parameter(axis.name) + (axis.high - axis.low) * noise
    drives = {noisy.drive_name(axis.name): 0.0 for axis in axes}
    system = System(model._redefined(noisy.with_noise(model._definition, values, white, 1000 * spread), drives))
    return Dynamics(system, tuple(drives))


def run_delayed(study: Study, axes: list[Axis], plan: Plan, runs: range) -> Outcomes:
    n = study.system.n
    # White noise dips between the times at which it is drawn, so it is drawn more often.
    count = math.ceil(plan.until / min(noisy_step(study, plan), plan.longest_step / (1 if plan.correlation else 4)))
    budget = min(MOST_STEPS, 15 * count + 5000)
    step, white = plan.until / count, not plan.correlation
    spread = 1 / math.sqrt(step) if white else 1.0
    dynamics = _driven(study.model, axes, white, spread)
    past, jumps = given_past(dynamics, np.append(study.start_u, np.zeros(len(axes))), study.histories)
    edges = np.arange(count + 1) * step
    breaks = np.union1d(edges[1:-1], dynamics.breaks(jumps, plan.until)[:200])
    kept = 0.0 if white else math.exp(-step / plan.correlation)

    def one(run: int) -> list[float]:
        from scipy.signal import lfilter

        random, crossed = (
            np.random.default_rng(np.random.SeedSequence(plan.seed, spawn_key=[runs[run]])),
            np.full(n, math.inf),
        )
        orbit, last, state = (
            DelayedOrbit(dynamics, past, _TOLERANCE, breaks),
            np.zeros(len(axes)),
            random.normal(size=len(axes)),
        )
        orbit.step, orbit.limits = step, (-1e12, max(plan.start.max(), 0) + 230)
        for first in range(0, count, _PIECE):
            times = edges[first : first + _PIECE + 1]
            fresh = random.normal(size=(len(times) - 1, len(axes))) * math.sqrt(1 - kept**2)
            path = np.vstack([last, spread * lfilter([1], [1, -kept], fresh, axis=0, zi=kept * state[None])[0]])
            orbit.drives, last, state = (times, np.diff(path, axis=0) / step), path[-1], path[-1] / spread
            began, course = (
                orbit.time,
                orbit.run(min(times[-1], plan.until) if first + _PIECE < count else plan.until, budget - orbit.steps),
            )
            if orbit.time > began:
                course = course.since(began)
                below = course.sampled[:n] <= plan.levels[:, None]
                crossed = np.minimum(
                    crossed, np.where(below.any(axis=1), course.subdivided(1)[below.argmax(axis=1)], math.inf)
                )
            # A population that reaches zero has crossed, though the run ends there.
            crossed = np.where(
                orbit.culprits[:n] & (orbit.status == Status.OVERDRAWN) & ~dynamics.stages[:n],
                np.minimum(crossed, orbit.time),
                crossed,
            )
            if (np.isfinite(crossed) | np.isnan(plan.levels)).all():
                return [Status.ARRIVED, orbit.time, orbit.steps, *crossed]
            if orbit.status != Status.RUNNING or orbit.steps >= budget:
                return [orbit.status or Status.SPENT, orbit.time, orbit.steps, *crossed]
        return [Status.ARRIVED, plan.until, orbit.steps, *crossed]

    dynamics.kernel("steps")
    status, ended, steps, *crossed = np.array(work.each("Following noisy runs", len(runs), one)).T
    return Outcomes(np.array(crossed), status.astype(int), ended, float(steps.sum()))
