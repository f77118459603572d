"""Attractors that continuation has not reached, found by simulation along the parameter.

A family of cycles need not be born anywhere in the range, so orbits set out from all over the box at many values.
Each must be accounted for: it ends on a branch, gives a new family, is shown as simulated, or leaves a gap.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from isocline.analysis.attractors.limit_sets import LimitSet, lost_names
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.attractors.rough_runs import Survey
from isocline.analysis.common.masks import patterns
from isocline.analysis.continuation.branches import NOT_ISOLATED, EquilibriumBranch
from isocline.analysis.continuation.cycles.families import CURVES, Families
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.diagrams import close_look, scouts, sieve
from isocline.analysis.diagrams.known import Known
from isocline.analysis.equilibria.stability import jacobians
from isocline.analysis.kinds.effort import Sifting
from isocline.engine import work
from isocline.engine.lanes import Status

_MOST_ADOPTED = 6
_SHOWN_GENERATIONS = 48  # of a map's oscillation that is on no family
_MOST_LOOKS, _MOST_IDLE_LOOKS = 12, 4  # a look is idle if it finds no new oscillation
_UNSETTLED = "a simulated orbit had not settled, and no stable branch is known"
_DEEP = "some oscillations have troughs too deep to be simulated throughout"
_SLOW = "orbits settle so slowly that simulation may have missed an attractor"


@dataclass(frozen=True)
class Ending:
    """A steady state on no stable branch, or an explosion, with the points z at which orbits ended in it."""

    attractor: Attractor
    z: np.ndarray


@dataclass
class Overlay:
    """`turns` holds the share of each oscillation, and each state's peaks and troughs in u. NaN is padding."""

    values: int = 0
    starts: int = 0
    turns: list[tuple[float, Sequence[np.ndarray] | np.ndarray]] = field(default_factory=list)
    endings: list[Ending] = field(default_factory=list)


def simulate_along(sweep: Sweep, branches: list[EquilibriumBranch], families: Families) -> Overlay:
    """Stable cycles that belong to no known family are handed to `families`; what is left over is returned."""
    dimensions = sweep.n - len(sweep.totals)
    if sweep.kind.is_simple(dimensions + 1) and not sweep.system.equations.has_edges:
        return Overlay()  # on a line there is nothing but equilibria
    work.report("Simulating along the parameter", 0)
    plan = sieve.PLANAR if sweep.kind.is_simple(dimensions) else sweep.kind.effort.sifting
    return _OrbitAccount(sweep, branches, families, plan).run()


class _OrbitAccount:
    """Sends out the orbits, and accounts for each: still moving, at rest, or stopped."""

    def __init__(self, sweep: Sweep, branches: list[EquilibriumBranch], families: Families, plan: Sifting) -> None:
        self.sweep, self.families, self.plan, self.known = sweep, families, plan, Known(branches, families)
        random, shares = np.random.default_rng(9), scouts.sampled_shares(sweep, branches, plan.values)
        starts = [
            scouts.near_the_start(sweep, shares),
            scouts.beside_unstable_equilibria(sweep, branches, shares, random),
            scouts.over_the_box(sweep, branches, np.repeat(shares, plan.scouts), random),
        ]
        self.starts = sweep.totals.admissible(np.hstack(starts))
        self.found = Overlay(len(shares), self.starts.shape[1])

    def run(self) -> Overlay:
        survey = Survey(self.sweep.system, self.starts)
        if left := sieve.sift(self.sweep, survey, self.known, self.plan):
            self._account_for_moving(left)
        self._account_for_resting(survey)
        self._account_for_stopped(survey)
        return self.found

    def _account_for_moving(self, left: sieve.Leftovers) -> None:
        unexplained = self._adopt_cycles(left)
        if not self._is_neutral():
            slow = unexplained & ~left.settled & ~self.known.on_its_way(left.shares, left.spans)
            unexplained[slow] = self._look_at(left.z[:, slow], left.spans[:, :, slow])
        if self._is_neutral():
            return
        unexplained &= ~self.known.on_a_family(left.shares, left.spans)
        self.found.turns += [(left.shares[k], left.extremes[:, k]) for k in np.flatnonzero(unexplained & left.settled)]
        slow = unexplained & ~left.settled & ~self.known.on_its_way(left.shares, left.spans)
        values = np.setdiff1d(left.shares[slow], left.shares[left.settled])
        # Where a stable branch is known, a few slow orbits are only on their way there.
        supported = self.known.has_a_stable_branch(values)
        self._note(values[~supported], _UNSETTLED)
        if supported.sum() > self.found.values / 4:
            self._note(values[supported], _SLOW)

    def _is_neutral(self) -> bool:
        """In the plane, every orbit that still moves is then one of the neutral cycles."""
        return self.plan is sieve.PLANAR and self.sweep.has_noted(close_look.NEUTRAL)

    def _note(self, shares: np.ndarray, reason: str) -> None:
        for share in shares[:: 1 + len(shares) // 8]:
            self.sweep.note(np.array([share]), reason)

    def _adopt_cycles(self, left: sieve.Leftovers) -> np.ndarray:
        """Follow the families of orbits that repeat. Returns which orbits are still on none."""
        unexplained, untried = np.ones((2, len(left.shares)), dtype=bool)
        for attempt in range(_MOST_ADOPTED):
            periodic = np.flatnonzero(unexplained & untried & left.settled & left.repeats)
            if not periodic.size or self._is_neutral():
                break
            k = _spread_pick(periodic, left.shares, attempt)
            untried[k], seed = False, close_look.cycle_under(self.sweep, left.z[:, k])
            if seed and self.families.adopt(seed):
                unexplained &= ~self.known.on_a_family(left.shares, left.spans)
                unexplained[k] = False
        return unexplained

    def _look_at(self, z: np.ndarray, spans: np.ndarray | None = None) -> np.ndarray:
        """Follow some orbits to their ends, until that yields nothing new. Returns which are still unexplained."""
        unexplained, idle = np.ones(z.shape[1], dtype=bool), 0
        for attempt in range(_MOST_LOOKS):
            if not unexplained.any() or idle == _MOST_IDLE_LOOKS or self._is_neutral():
                break
            k = _spread_pick(np.flatnonzero(unexplained), z[-1], attempt)
            unexplained[k], families = False, len(self.families.found)
            self._follow(z[:, k])
            if len(self.families.found) == families:
                idle += 1
            elif spans is not None:
                unexplained &= ~self.known.on_a_family(z[-1], spans)
        return unexplained

    def _follow(self, z: np.ndarray) -> Attractor | None:
        """Follow one orbit to its end, and put what it meets into the diagram."""
        if (fate := close_look.fate_of(self.sweep, z)) is None:
            return None
        attractor, met = fate
        for limit_set in met:
            if limit_set.attractor.type != "point":
                self._add_oscillation(limit_set, z[-1])
            elif limit_set.attractor is attractor and attractor.stable is None:
                self.found.endings.append(Ending(attractor, np.vstack([limit_set.cloud, z[-1:]])))
        if attractor.type == "explosion":
            self.found.endings.append(Ending(attractor, z[:, None]))
        elif attractor.type == "undecided":
            self.sweep.note(z[-1:], f"in a simulation, {attractor.reason}")
        elif attractor.type == "neutral" and not self.sweep.has_noted(NOT_ISOLATED):
            close_look.note_neutral(self.sweep, z)
        return attractor

    def _add_oscillation(self, found: LimitSet, share: float) -> None:
        period, sweep = found.attractor.period, self.sweep
        if found.attractor.type == "cycle" and found.track and period:
            worthwhile = period <= CURVES[sweep.kind.cycle_form].longest_adopted
            seed = close_look.seed_of(sweep, found.track, period, share) if worthwhile else None
            if seed and self.families.adopt(seed):
                return
        ends = np.column_stack([found.cloud.min(axis=1), found.cloud.max(axis=1)])
        self.found.turns.append((share, found.cloud[:, -_SHOWN_GENERATIONS:] if sweep.system.is_map else ends))

    def _account_for_resting(self, survey: Survey) -> None:
        """No stable branch shows a state in which a species is held at zero, or in which there is no Jacobian."""
        system, n, orbits = self.sweep.system, self.sweep.n, np.arange(len(survey.going))
        orbits = orbits[survey.at_rest(orbits) & np.isneginf(survey.orbits.u).any(axis=0)]
        if not orbits.size:
            return
        z = survey.orbits.u[:, orbits]
        held = (np.isneginf(z) & (system.balance(z).residual[: system.n] < 0)).any(axis=0)
        orbits = orbits[held | ~jacobians(system, z)[1]]
        for _, members in patterns(np.isneginf(survey.orbits.u[:n, orbits])):
            self._confirm(orbits[members], survey, "point")

    def _account_for_stopped(self, survey: Survey) -> None:
        status = survey.orbits.status
        if (exploded := np.flatnonzero(status == Status.EXPLODED)).size:
            self._confirm(exploded, survey, "explosion")
        self._look_at(self.starts[:, status == Status.SLIDING])
        sunk = np.flatnonzero(status == Status.TOO_DEEP)
        sunk, shown = sunk[~self.known.beside_a_stable_state(survey.orbits.u[:, sunk])], len(self.found.turns)
        unexplained = self._look_at(self.starts[:, sunk])
        if len(self.found.turns) > shown:  # those looked at were on no family, so the others may not be either
            self._note(np.unique(self.starts[-1, sunk[unexplained]]), _DEEP)

    def _confirm(self, orbits: np.ndarray, survey: Survey, expected: str) -> None:
        """Orbits that ended alike are believed between two values at which one, followed with care, ends so too."""
        orbits, z = orbits[np.argsort(self.starts[-1, orbits], kind="stable")], survey.orbits.u
        lost = lost_names(self.sweep.system, np.isneginf(z[: self.sweep.n, orbits[0]]))
        confirmed: dict[int, Attractor] = {}
        for end, inward in ((0, 1), (len(orbits) - 1, -1)):
            for k in dict.fromkeys(end + inward * int(depth * len(orbits)) for depth in (0, 0.1, 0.45)):
                found = confirmed.get(k) or self._follow(self.starts[:, orbits[k]])
                if found and found.type == expected and (expected == "explosion" or found.extinct == lost):
                    confirmed[k] = found
                    break
        if confirmed:
            first, last = min(confirmed), max(confirmed)
            self.found.endings.append(Ending(confirmed[first], z[:, orbits[first : last + 1]]))


def _spread_pick(candidates: np.ndarray, shares: np.ndarray, attempt: int) -> int:
    """The middle one along the parameter, and at later attempts others that lie far apart."""
    ordered = candidates[np.argsort(shares[candidates], kind="stable")]
    return int(ordered[int(len(ordered) * ((0.5 + 0.618 * attempt) % 1))])
