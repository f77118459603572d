"""The populations through time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.common import wording
from isocline.analysis.common.result import Frozen, HeldState, Result, beside, log10_states, named_series, read_only
from isocline.analysis.equilibria import held
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.kinds.kind import Kind
from isocline.analysis.numerics.newton import is_at_rest
from isocline.analysis.simulation import swings
from isocline.analysis.simulation.followers import Stop, follower_for
from isocline.analysis.simulation.sampling import TimeChooser
from isocline.engine.delay.past import Course
from isocline.engine.system import System
from isocline.engine.track import Track
from isocline.model.model import Model, definition_of, to_number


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
        table = wording.table(self._rows())
        return "\n".join([table, "", *closing]) if closing else table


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
    follower = follower_for(study, until)
    moments, points, extinctions, stopped = [], [], [], None
    if _starts_at_rest(study):
        moments, points = [wanted], [np.tile(study.start_u[:, None], len(wanted))]
    else:
        sampler = follower.sampler(wanted) if times is None else TimeChooser(wanted)
        for track in follower.pieces():
            chosen = sampler.times(track)
            chosen = chosen[(chosen >= 0) & (chosen <= until)]
            moments.append(chosen)
            points.append(kind_of(system).points_at(track, chosen))
            extinctions += _extinctions(system, track)
        stopped = follower.stop()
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
        stopped=stopped,
        _held=frozenset(follower.held),
        _is_sampled=times is not None,
    )


def _starts_at_rest(study: Study) -> bool:
    """Then it is not followed, as rounding alone would carry it off an unstable equilibrium."""
    if study.system.is_forced or definition_of(study.model).histories:
        return False
    return is_at_rest(study.system, study.start_u)


def _extinctions(system: System, track: Track | Course) -> list[Extinction]:
    u = track.u[: system.species]
    state, step = np.nonzero(np.isneginf(u[:, 1:]) & np.isfinite(u[:, :-1]))
    return [Extinction(float(track.time[k + 1]), system.names[i]) for k, i in sorted(zip(step, state, strict=True))]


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
