"""The attractors of a delay model at many parameter values, by simulation.

Its cycles are not continued. At each value, orbits set out from the model's start, from beside each equilibrium that
swings apart, and from far away. Cycles at neighbouring values are then joined where their periods and ranges agree.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from isocline._errors import InputError
from isocline.analysis.attractors.catalogue import Catalogue
from isocline.analysis.attractors.delayed_fates import DelayedFate
from isocline.analysis.attractors.fates import REASONS
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.common.conservation import Totals
from isocline.analysis.continuation.branches import EquilibriumBranch, equilibria_at
from isocline.analysis.continuation.linearisation import Linearisation
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.diagrams import scouts
from isocline.analysis.diagrams.overlay import Overlay
from isocline.analysis.equilibria.study import Study
from isocline.engine import work
from isocline.engine.delay.history import constant_pasts
from isocline.engine.delay.orbit import DelayedOrbit
from isocline.engine.lanes import Status

SAMPLES, _STEPS, _PEAKS = 36, 50_000, 48
_SCOUTS = 2  # constant histories from all over the box, at each value
UNSETTLED = "a simulated orbit had not settled"
_TOLERANCE = 1e-7  # of the solver
_NUDGE = 0.02  # in u, off an unstable equilibrium
_SAME_RANGE = 0.01  # in u, and as a share of it: oscillations whose ranges differ by less are one
_PERIOD_JUMP = 0.4  # in the logarithm: less than the 0.69 of a doubling, which so starts a new chain


@dataclass(frozen=True, eq=False)
class Sighting:
    """What one orbit ended in at one parameter value. `turns` are the last peaks and troughs of each species, in u."""

    share: float
    attractor: Attractor
    turns: list[np.ndarray]


class DelayedRuns:
    """Single orbits at any point of a sweep."""

    def __init__(self, sweep: Sweep, start: Mapping[str, float] | None = None) -> None:
        self.sweep, self.study = sweep, Study(sweep.model, start=start)
        self.study.delayed_orbit().run(1e-300)  # compiled once, before the threads start

    def at(self, shares: np.ndarray) -> Study:
        return self.study.with_values(self.sweep.values(shares))

    def follow(self, study: Study, beside: np.ndarray | None = None) -> DelayedFate:
        """From the model's start, or from a constant past just `beside` an equilibrium."""
        if beside is None:
            orbit = study.delayed_orbit(tolerance=_TOLERANCE)
        else:
            orbit = DelayedOrbit(
                study.dynamics, constant_pasts(study.dynamics, beside[:, None] + _NUDGE)[0], _TOLERANCE
            )
        totals = Totals(study.system, self.sweep.totals.weights[:, : self.sweep.n]).through(orbit.u)
        return DelayedFate(Catalogue(study.system, totals, []), orbit, rough=True).settle(_STEPS)


@dataclass
class _Findings:
    """At one parameter value."""

    seen: list[Sighting] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)  # for which orbits stayed undecided
    starts: int = 0


def simulate_along(sweep: Sweep, branches: list[EquilibriumBranch]) -> tuple[list[list[Sighting]], Overlay]:
    """Chains of like cycles at neighbouring values, and the oscillations that are on no chain."""
    findings = _sightings(sweep, branches)
    chains = _chains([found.seen for found in findings])
    rest = [s for found in findings for s in found.seen if not any(s in chain for chain in chains)]
    return chains, Overlay(len(findings), sum(found.starts for found in findings), [(s.share, s.turns) for s in rest])


def _sightings(sweep: Sweep, branches: list[EquilibriumBranch]) -> list[_Findings]:
    """The oscillations at each of some values, which crowd around the points where they are born."""
    births = np.array([e.z[-1] for b in branches for e in b.events if e.type == "hopf" and e.changes_stability])
    crowd = np.add.outer(births[:6], np.array([-4, -1, 1, 4]) / (8 * SAMPLES)).ravel()
    shares = np.unique(np.append(np.linspace(0, 1, SAMPLES + 1), crowd[np.abs(crowd - 0.5) < 0.5]))
    runs, swinging = DelayedRuns(sweep), [_swinging(sweep, branches, share) for share in shares]
    far = scouts.over_the_box(sweep, branches, np.repeat(shares, _SCOUTS), np.random.default_rng(9))
    far = sweep.totals.admissible(far)

    def at(k: int) -> _Findings:
        return _seen(runs, shares[k], swinging[k], list(far[:-1, far[-1] == shares[k]].T))

    findings = work.each("Simulating along the parameter", len(shares), at)
    changes = np.array([*(e.z[-1] for branch in branches for e in branch.events if e.changes_stability), np.inf])
    for share, found in zip(shares, findings, strict=True):
        for reason in [] if found.seen else found.reasons:
            # Right beside a change of stability every orbit is slow.
            if reason != UNSETTLED or np.abs(changes - share).min() > 1 / SAMPLES:
                sweep.note(np.array([share]), reason)
    return findings


def _swinging(sweep: Sweep, branches: list[EquilibriumBranch], share: float) -> list[np.ndarray]:
    resting = equilibria_at(branches, float(np.clip(share, 1e-9, 1 - 1e-9)))
    roots = [Linearisation(sweep, z[:, None]).own[0] for z in resting]
    return [z[:-1] for z, own in zip(resting, roots, strict=True) if ((own.real > 0) & (own.imag > 0)).any()][::-1]


def _seen(runs: DelayedRuns, share: float, swinging: list[np.ndarray], far: list[np.ndarray]) -> _Findings:
    """From the model's start, from beside the `swinging` equilibria, and from the constant histories `far`."""
    findings, spanned, near = _Findings(), list[tuple[np.ndarray, np.ndarray]](), [None, *swinging[:4]]
    for k, beside in enumerate([*near, *far]):
        if beside is not None and any(((low <= beside) & (beside <= high)).all() for low, high in spanned):
            continue
        try:
            study = runs.at(np.array([share]))
            if not study.dynamics.span:
                break
            fate = runs.follow(study, beside)
        except InputError:  # the model's own start has no meaning at this value
            continue
        found, leg = fate.attractor, fate.leg
        findings.starts += 1
        if leg and (found.period or (found.type == "undecided" and (fate.is_level or fate.is_chaotic()))):
            low, high = (np.where(leg.lost, -np.inf, end) for end in (leg.low, leg.high))
            if not any(np.allclose([low, high], other, rtol=_SAME_RANGE, atol=_SAME_RANGE) for other in spanned):
                turns = [leg.late.turns(i)[1][-_PEAKS:] for i in range(len(leg.lost))]
                turns = [peaks[:0] if lost else peaks for peaks, lost in zip(turns, leg.lost, strict=True)]
                findings.seen.append(Sighting(share, found, turns))
            spanned.append((low, high))
        # A history from far away may be one that the model cannot have had, so its failure says nothing.
        elif found.type == "undecided" and k < len(near) and (swinging or fate.orbit.status != Status.RUNNING):
            unsettled = found.reason == REASONS[Status.RUNNING]
            reason = UNSETTLED if unsettled else f"in a simulation, {str(found.reason).partition('. ')[0]}"
            findings.reasons.append(reason)
    return findings


def _chains(found: list[list[Sighting]]) -> list[list[Sighting]]:
    """Cycles at neighbouring values, joined where they are alike."""
    chains, open_ = list[list[Sighting]](), list[list[Sighting]]()
    for seen in found:
        extended = []
        for cycle in (sighting for sighting in seen if sighting.attractor.type == "cycle"):
            chain = next((c for c in open_ if _continues(c, cycle) and c not in extended), None)
            if chain is None:
                chains.append(chain := [])
            chain.append(cycle)
            extended.append(chain)
        open_ = extended
    return [chain for chain in chains if len(chain) > 1]


def _continues(chain: list[Sighting], cycle: Sighting) -> bool:
    a, b = chain[-1].attractor, cycle.attractor
    assert a.period and b.period and a.min and a.max and b.min and b.max
    overlap = all(a.min[name] <= b.max[name] and b.min[name] <= a.max[name] for name in a.min)
    expected = np.array([a.period, a.period])
    if len(chain) > 1:  # along a delay the period grows with it
        slope = (a.period - (chain[-2].attractor.period or 0)) / (chain[-1].share - chain[-2].share)
        expected[1] = max(a.period + slope * (cycle.share - chain[-1].share), a.period / 2)
    return a.extinct == b.extinct and overlap and bool(np.abs(np.log(expected / b.period)).min() < _PERIOD_JUMP)
