"""The populations through time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.attractors.fates import REASONS, overdrawn
from isocline.analysis.common import wording
from isocline.analysis.common.result import Frozen, HeldState, Result, beside, log10_states, named_series, read_only
from isocline.analysis.equilibria import held
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.kinds.kind import Kind
from isocline.analysis.numerics.newton import is_at_rest
from isocline.analysis.simulation import swings
from isocline.engine import work
from isocline.engine.delay.orbit import DelayedOrbit
from isocline.engine.delay.past import Course
from isocline.engine.lanes import Status
from isocline.engine.orbits import Orbits
from isocline.engine.track import Track, follow
from isocline.model.model import Model, definition_of, to_number

MOST_STEPS = 20_000_000
_MOST_STEP_POINTS, _MOST_TURNS = 200_000, 1_000_000


@dataclass(frozen=True)
class Stop:
    time: float
    reason: str


@dataclass(frozen=True)
class Extinction:
    """A species reached zero in finite time. It stays there unless its rate turns positive."""

    time: float
    state: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Result):
    """A density beyond the range of a double is 0 or infinite in `states`; `log10_states` holds its value."""

    time: np.ndarray
    states: Frozen[np.ndarray]
    log10_states: Frozen[np.ndarray]
    start: Frozen[float]
    extinctions: tuple[Extinction, ...]
    stopped: Stop | None
    _held: frozenset[str] = frozenset()
    _is_sampled: bool = False  # at times that the caller chose

    def _table(self) -> dict[str, Any]:
        wide = {f"log10 {k}": v for k, v in self.log10_states.items() if (np.abs(v[np.isfinite(v)]) > 300).any()}
        return {"t": self.time} | beside(self.states, wide)

    def _sentences(self) -> list[str]:
        sentences = [f"{e.state} reaches zero at t = {wording.number(e.time, 7)}." for e in self.extinctions[:6]]
        if len(self.extinctions) > 6:
            sentences.append(f"A species reaches zero {len(self.extinctions) - 6:,} more times.")
        if self.stopped:
            sentences.append(f"Stopped at t = {wording.number(self.stopped.time, 7)}: {self.stopped.reason}.")
        if self._is_sampled:
            sentences.append("These are the values at the times asked for; the states may go further in between.")
        return sentences

    def _find_held(self) -> tuple[HeldState, ...]:
        return held.described(self.model, self._held)

    def _rows(self) -> list[list[str]]:
        return swings.table(self.time, self.states, self.log10_states)

    def __str__(self) -> str:
        closing = [*self._sentences(), *self._notices()]
        return "\n".join([wording.table(self._rows()), *[""] * bool(closing), *closing])


def simulate(
    model: Model, until: float, *, start: Mapping[str, float] | None = None, times: Sequence[float] | None = None
) -> Simulation:
    """Follow the populations from t = 0 to `until`, with a relative error of about 1e-9 however rare they become.

    A map gives every generation. A flow gives 1001 even times, and between them every peak, trough and step of the
    solver, unless `times` lists those wanted. If the orbit explodes or leaves the model's domain, `stopped` says when.

    >>> round(float(simulate(Model("dN/dt = -N; N(0) = 1"), 100).states["N"][-1] / math.exp(-100)), 9)
    1.0
    """
    return run_simulation(Study(model, start=start), until, times)


def run_simulation(study: Study, until: float, times: Sequence[float] | None = None) -> Simulation:
    system = study.system
    until, wanted = checked_times(kind_of(system), until, times)
    orbit = study.delayed_orbit(until) if system.is_delayed else Orbits(system, study.start_u)
    moments, points, extinctions, held_states = [], [], [], set[str]()
    sampler = _Sampler(wanted, adds_turns=times is None and not system.is_map)
    resting = not system.is_forced and not definition_of(study.model).histories and is_at_rest(system, study.start_u)
    if resting:
        moments, points = [wanted], [np.tile(study.start_u[:, None], len(wanted))]
    pieces = _courses(orbit, until) if isinstance(orbit, DelayedOrbit) else _tracks(orbit, until)
    for track in () if resting else pieces:
        chosen = sampler.times(track)
        moments.append(chosen := chosen[(chosen >= 0) & (chosen <= until)])
        points.append(kind_of(system).points_at(track, chosen))
        state, step = np.nonzero(
            np.isneginf(track.u[: system.species, 1:]) & np.isfinite(track.u[: system.species, :-1])
        )
        extinctions += [
            Extinction(float(track.time[k + 1]), system.names[i]) for k, i in sorted(zip(step, state, strict=True))
        ]
        if isinstance(track, Track):
            held_states |= {system.names[i] for i in np.flatnonzero(held.held_along(track).any(axis=1))}
    if isinstance(orbit, DelayedOrbit):
        held_states |= held.overdrawn_states(orbit)
    time, first = np.unique(np.concatenate(moments), return_index=True)
    u = np.where(time == 0, study.start_u[:, None], np.hstack(points)[:, first])
    series = named_series(system, u)
    return Simulation(
        model=study.model,
        time=read_only(time),
        states=Frozen({name: read_only(np.where(time == 0, x, series[name])) for name, x in study.start.items()}),
        log10_states=Frozen(zip(study.model.states, map(read_only, log10_states(system, u)), strict=True)),
        start=Frozen(study.start),
        extinctions=tuple(extinctions),
        stopped=None if resting else _stop(orbit, until),
        _held=frozenset(held_states),
        _is_sampled=times is not None,
    )


@dataclass
class _Sampler:
    """Chooses the times to keep. Even times alone could all fall on one phase of a cycle, so turns are added."""

    wanted: np.ndarray
    adds_turns: bool
    added: int = 0

    def times(self, track: Track | Course) -> np.ndarray:
        first = np.searchsorted(self.wanted, track.time[0] * (1 - 1e-14))
        own = self.wanted[first : np.searchsorted(self.wanted, track.time[-1] * (1 + 4e-16), "right")]
        if not self.adds_turns:
            return own
        turns = track.turning_times()
        if self.added < _MOST_STEP_POINTS:
            self.added += 2 * len(track.time)
            return np.concatenate([own, track.subdivided(2), turns])
        turns = np.sort(np.append(turns, track.time[-1]))  # at a jump of the forcing, a state turns between pieces
        if self.added >= _MOST_TURNS:  # the highest peak and the lowest trough between two even times stand for all
            turns = turns[swings.outermost(track.at(turns), np.searchsorted(self.wanted, turns))]
        self.added += len(turns)
        return np.concatenate([own, turns])


def checked_times(kind: Kind, until: float, times: Sequence[float] | None) -> tuple[float, np.ndarray]:
    until = to_number(until, "until")
    if not 0 < until < math.inf:
        raise InputError(f"until is {until:g}. Give a positive, finite time.")
    kind.check_times(until)
    if times is None:
        return until, kind.even_times(until)
    try:
        wanted = np.array(times, dtype=float).ravel()
    except (TypeError, ValueError):
        wanted = np.array([math.nan])
    if not (wanted.size and (wanted >= 0).all() and (wanted <= until).all() and (np.diff(wanted) > 0).all()):
        raise InputError(f"times must be increasing numbers from 0 to until ({until:g}).")
    kind.check_times(until, wanted)
    return until, wanted


def _courses(orbit: DelayedOrbit, until: float) -> Iterator[Course]:
    while orbit.time < until and orbit.status == Status.RUNNING and orbit.steps < MOST_STEPS:
        work.report("Simulating", orbit.time / until)
        before = orbit.time
        course = orbit.run(until, steps=20_000)
        # An orbit that stops at once has only its start to show.
        yield course.since(before) if orbit.time > before else Course.still(orbit.u, before)


def _tracks(orbit: Orbits, until: float) -> Iterator[Track]:
    """The orbit in pieces of bounded length, none of which spans a turn or a jump of the forcing."""
    breaks = kind_of(orbit.system).breaks(orbit.system, until)
    # The pieces stop a few roundings short of each break, so that no stage is evaluated on the wrong side of a jump.
    for first, last in zip([0, *breaks * (1 + 2e-15)], [*breaks * (1 - 2e-15), until], strict=True):
        orbit.time[:], orbit.step[:] = first, min(orbit.step[0], last - first)
        while orbit.time[0] < last:
            work.report("Simulating", orbit.time[0] / until)
            yield follow(orbit, last, steps=20_000)
            if orbit.status[0] != Status.RUNNING or orbit.steps[0] > MOST_STEPS:
                return


def _stop(orbit: Orbits | DelayedOrbit, until: float) -> Stop | None:
    time, status = float(np.ravel(orbit.time)[0]), Status(np.ravel(orbit.status)[0])
    if isinstance(orbit, DelayedOrbit) and status == Status.OVERDRAWN:
        return Stop(time, overdrawn(orbit))
    if status == Status.EXPLODED:
        return Stop(time, "the populations explode")
    if status == Status.RUNNING:
        return None if time >= until else Stop(time, f"the limit of {MOST_STEPS:,} steps is reached")
    return Stop(time, REASONS[status])
