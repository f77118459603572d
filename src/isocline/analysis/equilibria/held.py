"""States that are held at zero, where the equations as written would take them below it.

Every state is a population unless its range says otherwise. That is right under a constant harvest, and wrong for a
trait; only the user knows which was meant, so every result on which it bears says so.

That a rate is negative somewhere at zero is not enough: so is that of S in S' = 1 - S - I - b*S*I, but only beyond
I = 1, where no orbit goes. A state counts if it is held while the others rest, or on an orbit that the result is about.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from isocline._errors import IsoclineError
from isocline.analysis.common import starts, wording
from isocline.analysis.common.result import HeldState, Result
from isocline.analysis.equilibria.equilibria import finite_centre
from isocline.analysis.equilibria.study import ROUGH_LIMITS, Study
from isocline.analysis.kinds import for_kind, kind_of
from isocline.analysis.kinds.delay.kind import Delay
from isocline.analysis.kinds.flow.kind import Flow
from isocline.analysis.kinds.map.kind import Map
from isocline.analysis.numerics.newton import Problem, polish
from isocline.engine.delay.orbit import DelayedOrbit
from isocline.engine.lanes import Status
from isocline.engine.system import System
from isocline.engine.track import Track
from isocline.model.expr import evaluate
from isocline.model.model import Model, definition_of, ranges_of
from isocline.model.xpp.signs import may_turn_negative

_SEEDS = 400  # from which points of rest are sought
_MOST_ABSENT = 0.7  # the greatest chance that a species is left out of a seed
_GAINING = 1e-9  # log(gain/loss) of an absent species that would not stay so
_STEPS = 1500  # of each orbit
_DELAYS = 1000  # the longest time of an orbit with a past, in lengths of that past
_RECURRING = 3  # arrivals at zero, from which they are no longer put down to an odd start
_SWEPT = {1: (0, 0.25, 0.5, 0.75, 1), 2: (0, 0.5, 1)}  # where one or two swept parameters are tried
_SPREADS = (1, 4, 15)  # of the logarithms of the densities at which rates are sampled, so that any units are covered


@dataclass(frozen=True)
class Scope:
    """What a result is about."""

    start: Mapping[str, float] | None = None  # the orbit from here; if empty, from the model's own start
    box: Mapping[str, Sequence[float]] | None = None  # the long run of starts in here
    resting: Sequence[str] = ()  # points of rest at which these states are held
    sweeps: Mapping[str, Sequence[float]] = field(default_factory=dict)  # all that over these ranges of parameters


def scope_of(result: Result) -> Scope:
    """Read from the public fields, which mean the same in every result that has them."""
    states, box = result.model.states, dict(getattr(result, "box", {}))
    sweeps = {name: ends for name, ends in box.items() if name not in states}
    if name := getattr(result, "parameter", None):
        sweeps[name] = result.range  # type: ignore[attr-defined]
    if along := getattr(result, "along", None):
        sweeps[along.parameter] = along.values.min(), along.values.max()
    start = getattr(result, "start", None) or getattr(result, "fixed", {})
    plane = {name: ends for name, ends in box.items() if name in states}
    return Scope(start, plane or None, getattr(result, "extinct", states), sweeps)


def held_within(model: Model, scope: Scope) -> tuple[HeldState, ...]:
    found: dict[str, HeldState] = {}
    for values in _settings(scope.sweeps):
        try:
            changed = model.set(values)
            suspects = _suspects(changed) - found.keys()
            names = _held(Study(changed, scope.start, scope.box), scope, suspects) if suspects else set()
        except IsoclineError:  # the model has no meaning at these values, which its own verb reports
            continue
        found |= {state.state: state for state in described(model, names, values)}
    return tuple(found[name] for name in model.states if name in found)


def described(model: Model, names: Collection[str], values: Mapping[str, float] | None = None) -> tuple[HeldState, ...]:
    at = f" (as at {wording.point(values)})" if values else ""
    stops = kind_of(model).words.at_zero
    return tuple(
        HeldState(
            name,
            f"{name} is held at zero where the equations as written would take it below{at}{stops}. That is right for "
            f"a population, as under a constant harvest, but such a point is no equilibrium. If {name} may be "
            f"negative, as a trait may, give it a range that starts below zero: {name} in [-1, 1].",
        )
        for name in model.states
        if name in names
    )


def held_along(track: Track) -> np.ndarray:
    """(species, point): where each is held. For a map, where its next value is cut off."""
    system = track.system
    can_leave = ~np.array(system.equations.stays_absent[: system.species])[:, None]
    absent = _holding(system).candidates(np.isneginf(track.u[: system.species]), can_leave)
    points = np.flatnonzero(absent.any(axis=0))
    absent[:, points] &= _sinks(system, track.u[:, points], track.time[points])
    return absent


def overdrawn_states(orbit: DelayedOrbit) -> set[str]:
    """Those that stopped the orbit by reaching zero."""
    names = np.array(orbit.dynamics.system.model.states)
    return set(names[orbit.culprits].tolist()) if orbit.status == Status.OVERDRAWN else set()


def _sinks(system: System, u: np.ndarray, time: np.ndarray | float) -> np.ndarray:
    """(species, point): whether the rate, or a map's next value, is negative by more than rounding."""
    if not u.size:
        return np.zeros((system.species, 0), dtype=bool)
    values = {**system.values, **dict(zip(system.names, system.to_states(u), strict=True)), "t": time}
    outflows = evaluate(system.equations.outflow[: system.species], values)
    return np.array([np.broadcast_to(outflow == 1, u.shape[1]) for outflow in outflows])


def _settings(sweeps: Mapping[str, Sequence[float]]) -> Iterator[dict[str, float]]:
    """The model's own values, then some across the ranges; with many ranges, along their diagonal."""
    yield {}
    count = len(sweeps)
    if not count:
        return
    grid = product(_SWEPT[count], repeat=count) if count in _SWEPT else ((x,) * count for x in _SWEPT[1])
    for shares in grid:
        ranges = zip(sweeps.items(), shares, strict=True)
        yield {name: float(starts.within((low, high), share)) for (name, (low, high)), share in ranges}


def _suspects(model: Model) -> set[str]:
    """Most models have none, and so cost no more than this."""
    signed = {name for name, (low, _) in ranges_of(model).items() if low < 0}
    values = {name: float(np.clip(value, -1e30, 1e30)) for name, value in model.parameters.items()}
    return may_turn_negative(definition_of(model), values, signed, _SPREADS)


def _held(study: Study, scope: Scope, suspects: set[str]) -> set[str]:
    found = set[str]()
    if not study.system.is_forced and (resting := suspects & set(scope.resting)):
        found |= _held_at_rest(study, resting)
    # A start that isocline chose for itself is only one of the box's.
    if scope.start is not None and suspects - found:
        found |= _holding(study.system).on_orbit(study, lasting=not study.given_start)
    if scope.box is not None and suspects - found:
        found |= _held_from_box(study, list(scope.box or study.box))
    return found & suspects


def _held_from_box(study: Study, varied: list[str]) -> set[str]:
    count = kind_of(study.system).effort.starts_for_held_states
    random = np.random.default_rng(8)
    spread = {name: starts.within(study.box[name], (random.permutation(count) + 0.5) / count) for name in varied}
    sample = [{name: float(values[k]) for name, values in spread.items()} for k in range(count)]
    holding = _holding(study.system)
    each = [holding.on_orbit(study.starting(study.start | start), lasting=True) for start in sample]
    return (set.union(*each) - holding.overshooting(study)) | set.intersection(*each)


def _held_at_rest(study: Study, suspects: set[str]) -> set[str]:
    system, random = study.system, np.random.default_rng(7)
    species, centre = system.species, finite_centre(starts.rough_start(system))
    absent = random.random((species, _SEEDS)) < random.uniform(0, _MOST_ABSENT, _SEEDS)
    absent[random.choice(sorted(map(system.names.index, suspects)), _SEEDS), np.arange(_SEEDS)] = True
    seeds = centre[:species, None] + random.normal(size=absent.shape) * random.choice(_SPREADS, _SEEDS)
    seeds = np.where(absent & ~system.signed[:species, None], -np.inf, seeds)[system.owners]
    u, misfit = polish(Problem(system, study.totals, held=True), seeds)
    balance = system.balance(u)
    held = np.isneginf(u[:species]) & _sinks(system, u, 0.0)
    gaining = np.isneginf(u) & (balance.residual > _GAINING)
    at_rest = (misfit <= 1) & balance.allowed & ~gaining.any(axis=0)
    return {name for name, row in zip(study.model.states, held[:, at_rest], strict=True) if row.any()} & suspects


class _InFlows:
    """A state slides along zero for as long as its rate is negative there."""

    def candidates(self, absent: np.ndarray, can_leave: np.ndarray) -> np.ndarray:
        """(species, point): where along a track each may be held."""
        return absent & can_leave

    def overshooting(self, study: Study) -> set[str]:
        """The states that only count if they are held from every start."""
        return set()

    def on_orbit(self, study: Study, lasting: bool) -> set[str]:
        """With `lasting`, a state must end at zero or keep returning there."""
        track = study.opening(_STEPS)
        assert isinstance(track, Track)
        held = held_along(track).any(axis=1)
        if lasting:
            absent = np.isneginf(track.u[: study.system.species])
            arrivals = (absent[:, 1:] & ~absent[:, :-1]).sum(axis=1)
            held &= absent[:, -1] | (arrivals >= _RECURRING)
        return set(np.array(study.model.states)[held].tolist())


class _InMaps(_InFlows):
    """A state's next value is cut off at zero."""

    def candidates(self, absent: np.ndarray, can_leave: np.ndarray) -> np.ndarray:
        absent_next = np.column_stack([absent[:, 1:], np.zeros(len(absent), dtype=bool)])
        return absent_next & (can_leave | ~absent)

    def overshooting(self, study: Study) -> set[str]:
        """The logistic map and its kin only overshoot from starts that are too dense, and zero itself is at rest."""
        pairs = zip(study.model.states, study.system.equations.stays_absent, strict=False)
        return {name for name, stays in pairs if stays}


class _WithDelays(_InFlows):
    """The orbit stops where a state would go below zero."""

    def on_orbit(self, study: Study, lasting: bool) -> set[str]:
        orbit = study.delayed_orbit(tolerance=1e-6)
        orbit.limits = ROUGH_LIMITS
        orbit.run(_DELAYS * orbit.dynamics.span, _STEPS)
        return overdrawn_states(orbit)


def _holding(system: System) -> _InFlows:
    ways: dict[type, type[_InFlows]] = {Flow: _InFlows, Map: _InMaps, Delay: _WithDelays}
    return for_kind(system, ways)()
