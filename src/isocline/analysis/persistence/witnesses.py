"""Starts that lose a species. Each is rounded as it will be printed, and must then show the loss on its own.

One such start disproves persistence. A species is lost in one of three ways: the orbit ends on the boundary; one cohort
of a map drives out the others (Bulmer 1977); or a loop of communities draws the orbit in (May and Leonard 1975).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from isocline.analysis.attractors.aperiodic import FITFUL
from isocline.analysis.attractors.attractor import find_attractor
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.common import wording
from isocline.analysis.common.result import Frozen, named_state
from isocline.analysis.common.starts import coordinates
from isocline.analysis.common.tolerances import EMPTY_CLASS
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.persistence import criteria
from isocline.analysis.persistence.boundary import Exploration
from isocline.analysis.persistence.residents import several
from isocline.engine.lanes import Status
from isocline.engine.orbits import Orbits
from isocline.engine.system import System

Finding = dict[str, Any]  # fields of the result
_DIGITS, _MOST_CONFIRMED = 6, 6
_SEEN_FALL = math.log(1e3)  # a fall as 1/t or slower reaches rounding not far beyond this

# Cohorts are watched over windows of generations. Falls and depths are in e-foldings.
_WINDOW, _MOST_WINDOWS = 240, 40
_LEAST_FALL, _STEADY = 0.01, 0.2  # a fading cohort falls this much in a window, and as in the last to within this share
_SUNK = 200  # below the top of the box, where it is tested for recovery
_PUSH, _STILL_DOWN = 1e4, 9e3  # the test lowers it by the first, and it must stay lower by the second

_LOOP_DEPTH = 3000  # in the logarithm: an orbit beside a loop that sinks this far is taken to be drawn in


def find_witness(
    exploration: Exploration, graph: criteria.Graph, starts: np.ndarray, outcomes: list[Attractor]
) -> Finding | None:
    """From the `outcomes` of the `starts`, or failing that from the ways of loss that they would not show."""
    study = exploration.study
    if study.system.is_delayed:  # its fates are never extrapolated, so the orbit has shown the fall already
        return _lost_from_a_start(study, starts, outcomes, lambda study, fate: True)
    return (
        _lost_from_a_start(study, starts, outcomes, _is_seen_to_fall)
        or _lost_cohort(exploration, starts)
        or _lost_on_a_loop(exploration, graph)
    )


def _printed(system: System, u: np.ndarray) -> Frozen[float]:
    return Frozen({name: float(f"{x:.{_DIGITS}g}") for name, x in named_state(system, u).items()})


def _as_printed(system: System, starts: np.ndarray) -> np.ndarray:
    return np.column_stack([starts[:, :0], *(coordinates(system, _printed(system, u)) for u in starts.T)])


def _finding(start: Frozen[float], lost: tuple[str, ...], course: str) -> Finding:
    reason = f"from {wording.point(start, digits=_DIGITS)}{course}"
    return {"verdict": "not-persistent", "reason": reason, "witness": start, "lost": lost}


def _lost_from_a_start(
    study: Study, starts: np.ndarray, outcomes: list[Attractor], shows_fall: Callable[[Study, Attractor], bool]
) -> Finding | None:
    """The first start that loses a species, once it has done so again as `attractor` follows it."""
    for k in [k for k, outcome in enumerate(outcomes) if outcome.extinct][:_MOST_CONFIRMED]:
        own = study.starting(start := _printed(study.system, starts[:, k]))
        fate = find_attractor(own)
        if fate.extinct and shows_fall(own, fate):
            doubt = f", though {fate.reason}" if fate.reason == FITFUL else ""
            return _finding(start, fate.extinct, f", {fate._phrase()}{doubt}")
    return None


def _is_seen_to_fall(study: Study, fate: Attractor) -> bool:
    """Beside a point that is not strictly stable a rate may be zero, so the orbit itself must show the fall."""
    system, start = study.system, study.start_u
    if fate.type != "point" or fate.stable:
        return True
    orbit, peak = Orbits(system, start, limits=(start.min() - 1e4, 1e3)), start
    lost = np.isin(np.array(system.model.states)[system.owners], fate.extinct)
    for doublings in range(kind_of(system).effort.witness_doublings):
        orbit.run(1e200, steps=100 * 2**doublings)
        peak = np.maximum(peak, orbit.u[:, 0])
        if (orbit.u[:, 0] < peak - _SEEN_FALL)[lost].any():
            return True
    return False


def _agrees_with_attractor(study: Study, start: Frozen[float], lost: tuple[str, ...]) -> bool:
    """False if `attractor` finds that from this start all those species stay above some floor."""
    fate = find_attractor(study.starting(start))
    return fate.log10_min is None or any(fate.log10_min[name] is None for name in lost)


def _has_cohorts(exploration: Exploration) -> bool:
    """Whether an absence can pass from state to state for ever, as that of one year's brood does through the stages."""
    system = exploration.system
    if not system.is_map or (system.n == system.species and all(system.equations.stays_absent)):
        return False
    random = np.random.default_rng(3)
    present = (random.random((system.n, 512)) < random.random(512)) | system.signed[:, None]
    densities = exploration.tops[:, None] - random.uniform(1, 8, present.shape)
    for _ in range(system.n**2 + 2):  # by when a pattern that can fill up has done so (Wielandt's bound)
        before, present = present, ~np.isneginf(system.motion(np.where(present, densities, -np.inf)))
    return bool((present != before).any())


def _lost_cohort(exploration: Exploration, starts: np.ndarray) -> Finding | None:
    """In a map with stages or lags, one cohort can drive out the others, so that each stage is empty in turn."""
    if not _has_cohorts(exploration):
        return None
    system, tops, lows = exploration.system, exploration.tops[: exploration.system.species, None], []
    u = starts = _as_printed(system, starts)
    for turn in range(_MOST_WINDOWS):
        window = np.array([u := system.motion(u) for _ in range(_WINDOW)])[:, : system.species]
        lows.append(window.min(axis=0))
        if turn < 2:
            continue
        with np.errstate(invalid="ignore"):
            earlier, later = np.diff(lows[-3:], axis=0)
            falling = (later < -_LEAST_FALL) & (np.abs(later - earlier) < -_STEADY * later)
        falling &= window.max(axis=0) > tops - EMPTY_CLASS  # or it is the whole species that fades
        sunk = falling & (lows[-1] < tops - _SUNK)
        for k in np.flatnonzero(sunk.any(axis=0) & (turn > 3) & _stays_down(exploration, u, lows[-1]))[:1]:
            return _faded(exploration.study, starts[:, k], sunk[:, k])
        if not falling.any():
            return None
    return {"verdict": "undecided", "reason": "a cohort keeps fading, too slowly to be followed to its end"}


def _faded(study: Study, u: np.ndarray, sunk: np.ndarray) -> Finding:
    """The finding for a start from which the `sunk` species were seen to fade, if `attractor` does not gainsay it."""
    start = _printed(study.system, u)
    lost = tuple(name for name, gone in zip(study.system.model.states, sunk, strict=True) if gone)
    if not _agrees_with_attractor(study, start, lost):
        return {"verdict": "undecided", "reason": "a cohort seemed to fade, but recovered when followed further"}
    come = f"{wording.listed(lost)} {'comes' if len(lost) == 1 else 'come'}"
    return _finding(start, lost, f" a cohort fades, so that {come} ever closer to zero in some generations")


def _stays_down(exploration: Exploration, u: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Whether the rarest go on falling from far lower still, as they would not in a mere trough."""
    with np.errstate(invalid="ignore"):
        u = np.where(u < exploration.tops[:, None] - EMPTY_CLASS, u - _PUSH, u)
        lows = np.min([u := exploration.system.motion(u) for _ in range(4 * _WINDOW)], axis=1)
        first, second = lows.reshape(2, 2 * _WINDOW, -1).min(axis=1)
        return (second < first) & (first < low.min(axis=0) - _STILL_DOWN)


def _lost_on_a_loop(exploration: Exploration, graph: criteria.Graph) -> Finding | None:
    """A loop on which the missing species lose on the whole draws orbits in, as in rock-paper-scissors."""
    study, system = exploration.study, exploration.system
    for loop in graph.loops:
        if any(r.size for r in loop) or criteria.weights(loop, gaining=False) is None:
            continue
        starts = _as_printed(system, study.totals.admissible(exploration.beside(loop[:1])))
        orbits = Orbits(system, starts, 1e-10, limits=(-_LOOP_DEPTH, 1e3))
        orbits.run(1e200, steps=2e5)
        lost = tuple(name for i, name in enumerate(study.model.states) if not all(r.present[i] for r in loop))
        for k in np.flatnonzero(orbits.status == Status.TOO_DEEP)[:2]:
            if _agrees_with_attractor(study, start := _printed(system, starts[:, k]), lost):
                course = f"a loop through {several(loop[:6])}, on which {wording.listed(lost)} sink ever lower in turn"
                return _finding(start, lost, f" the orbit is drawn to {course}")
    return None
