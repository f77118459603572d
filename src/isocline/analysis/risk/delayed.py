"""Noisy runs of a delay model. Each noise is a path through random values at even times, and is followed exactly.

The model gains a state for each noise, so that the usual solver for delays can follow it. Such a path is smoother than
white noise, so the crossings that it would hide between those times are drawn from a Brownian bridge.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from isocline._errors import InputError
from isocline.analysis.equilibria.study import Study
from isocline.analysis.risk.accuracy import REFINEMENT
from isocline.engine import work
from isocline.engine.delay.dynamics import Dynamics
from isocline.engine.delay.history import given_past
from isocline.engine.delay.orbit import DelayedOrbit
from isocline.engine.delay.past import Course
from isocline.engine.lanes import Status
from isocline.engine.noise.ensembles import MOST_STEPS, Outcomes, Plan
from isocline.engine.system import Axis, System
from isocline.model import expr, noisy
from isocline.model.model import Model, definition_of, redefined

_TOLERANCE = 1e-6  # of the solver: far less than the length of the noise's steps leaves
_PIECE = 4096  # steps whose noise is drawn at once
_SHARE_OF_TIME_SCALE = 0.1  # the longest step, so that the noise is fine beside the model's own motion
_MOST_SHORTENING = 20  # of the planned step for that reason
_LOWEST, _EXPLOSION = -1e12, 230  # in u. A run has exploded once it has grown about 1e100 times
_SOLVER_STEPS, _SPARE_STEPS = 15, 5000  # the budget of a run: for each step of the noise, and in addition
_MOST_BREAKS = 200  # of the model's own that the steps end on
_WINDOW = 17  # steps from which the strength of white noise is read: few enough to be local, and enough to be sure


def noisy_step(study: Study, plan: Plan) -> float:
    """A tenth of the fastest time scale on the orbit without noise, at the most."""
    course = study.opening(500)
    slopes = np.abs(np.nan_to_num(study.system.echoes(course.u)[0], posinf=0, neginf=0)).sum(axis=1)
    present = np.isfinite(course.u).T
    pace = np.abs(np.linalg.eigvals(slopes * present[:, :, None] * present[:, None, :])).max(axis=1)
    wanted = _SHARE_OF_TIME_SCALE / (np.median(pace) + 1e-300)
    return min(plan.longest_step, max(wanted, plan.longest_step / _MOST_SHORTENING))


def _driven(model: Model, axes: list[Axis], white: bool, spread: float) -> Dynamics:
    """The model with a further state for each noise, whose slope is set from outside."""
    for axis in axes:
        if any(delay.depends_on(expr.parameter(axis.name)) for delay, _, _ in definition_of(model).delays):
            raise InputError(f"{axis.name} sets a delay, which must be constant. Put the noise on another parameter.")
    values = {}
    for axis in axes:
        noise = expr.state(noisy.noise_name(axis.name))
        if axis.logarithmic:
            values[axis.name] = axis.low * expr.apply("exp", math.log(axis.high / axis.low) * noise)
        else:
            values[axis.name] = expr.parameter(axis.name) + (axis.high - axis.low) * noise
    drives = {noisy.drive_name(axis.name): 0.0 for axis in axes}
    system = System(redefined(model, noisy.with_noise(definition_of(model), values, white, 1000 * spread), drives))
    return Dynamics(system, tuple(drives))


def _normals(seed: int, run: int, level: int, count: int, noises: int) -> Iterator[np.ndarray]:
    """Pieces of `count` rows of standard normal numbers. Each is split into those of the next level as an increment of
    Brownian motion would be, so a run meets the same noise at every level.
    """
    streams = [np.random.default_rng([seed, run, 1, k]) for k in range(level + 1)]
    for first in range(0, count, _PIECE):
        values = streams[0].normal(size=(min(_PIECE, count - first) // REFINEMENT**level, noises))
        for stream in streams[1:]:
            detail = stream.normal(size=(len(values), REFINEMENT, noises))
            split = values[:, None] / math.sqrt(REFINEMENT) + detail - detail.mean(axis=1, keepdims=True)
            values = split.reshape(len(values) * REFINEMENT, noises)
        yield values


def _first_time(happens: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.where(happens.any(axis=1), times[happens.argmax(axis=1)], math.inf)


def _dips(
    course: Course, edges: np.ndarray, levels: np.ndarray, plain: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """When each species would first have crossed, had the white noise not been smoothed.

    Noise that is straight between the edges makes the course a quadratic spline, whose control points are the random
    walk itself. A Brownian bridge joins these, with the variance of the increments nearby. `plain` species, which noise
    can take to zero, are judged by their densities, and the others in u.
    """
    from scipy.ndimage import convolve1d

    if len(edges) < 4:
        return np.full(len(levels), math.inf)
    middles = (edges[:-1] + edges[1:]) / 2
    with np.errstate(all="ignore"):
        ends, halfway, level = (
            np.where(plain[:, None], np.exp(u[: len(levels)]), u[: len(levels)])
            for u in (course.at(edges), course.at(middles), levels[:, None])
        )
        walk = 2 * halfway - (ends[:, :-1] + ends[:, 1:]) / 2
        squares = np.pad(np.diff(walk, 2) ** 2 / 2, ((0, 0), (1, 0)), "edge")  # second differences, to leave the drift
        variance, room = convolve1d(squares, np.full(_WINDOW, 1 / _WINDOW)), walk - level
        chance = np.exp(-2 * np.maximum(room[:, :-1], 0) * np.maximum(room[:, 1:], 0) / variance)
    return _first_time(random.random(chance.shape) < chance, edges[1:-1])


def run_delayed(study: Study, axes: list[Axis], plan: Plan, runs: range, level: int) -> Outcomes:
    from scipy.signal import lfilter

    n, white = study.system.n, not plan.correlation
    # White noise dips between the times at which it is drawn, so it is drawn more often.
    usual = min(noisy_step(study, plan), plan.longest_step / (2 if white else 1))
    count = math.ceil(plan.until / usual / REFINEMENT) * REFINEMENT**level
    budget = min(MOST_STEPS, _SOLVER_STEPS * max(count, int(plan.until / usual)) + _SPARE_STEPS)
    step = plan.until / count
    spread = 1 / math.sqrt(step) if white else 1.0
    dynamics = _driven(study.model, axes, white, spread)
    past, jumps = given_past(dynamics, np.append(study.start_u, np.zeros(len(axes))), study.histories)
    edges = np.linspace(0, plan.until, count + 1)
    breaks = np.union1d(edges[1:-1], dynamics.breaks(jumps, plan.until)[:_MOST_BREAKS])
    kept = 0.0 if white else math.exp(-step / plan.correlation)
    plain = ~np.array(study.system.equations.stays_absent)

    def one(run: int) -> list[float]:
        random, crossed = np.random.default_rng([plan.seed, runs[run], 0]), np.full(n, math.inf)
        orbit, last = DelayedOrbit(dynamics, past, _TOLERANCE, breaks), np.zeros(len(axes))
        state = random.normal(size=len(axes))
        orbit.step, orbit.limits = step, (_LOWEST, max(plan.start.max(), 0) + _EXPLOSION)
        for piece, normals in enumerate(_normals(plan.seed, runs[run], level, count, len(axes))):
            times, fresh = edges[piece * _PIECE :][: _PIECE + 1], normals * math.sqrt(1 - kept**2)
            path = np.vstack([last, spread * lfilter([1], [1, -kept], fresh, axis=0, zi=kept * state[None])[0]])
            orbit.drives = times, np.diff(path, axis=0) / step
            last, state = path[-1], path[-1] / spread
            began, course = orbit.time, orbit.run(times[-1], budget - orbit.steps)
            if orbit.time > began:
                course = course.since(began)
                below = course.sampled[:n] <= plan.levels[:, None]
                crossed = np.minimum(crossed, _first_time(below, course.subdivided(1)))
                if white and axes:
                    crossed = np.minimum(crossed, _dips(course, times[times <= orbit.time], plan.levels, plain, random))
            # A population that reaches zero has crossed, though the run ends there.
            emptied = orbit.culprits[:n] & (orbit.status == Status.OVERDRAWN)
            crossed = np.where(emptied, np.minimum(crossed, orbit.time), crossed)
            if (np.isfinite(crossed) | np.isnan(plan.levels)).all():
                return [Status.ARRIVED, orbit.time, orbit.steps, *crossed]
            if orbit.status != Status.RUNNING or orbit.steps >= budget:
                return [orbit.status or Status.SPENT, orbit.time, orbit.steps, *crossed]
        return [Status.ARRIVED, plan.until, orbit.steps, *crossed]

    dynamics.kernel("steps")
    status, ended, steps, *crossed = np.array(work.each("Following noisy runs", len(runs), one)).T
    return Outcomes(np.array(crossed), status.astype(int), ended, float(steps.sum()))
