"""The verdict: a start that loses a species, or a criterion that is met, or the reason for neither.

A model with bounded orbits is permanent if its boundary repels, and the rates at which missing species invade what
lasts there can show that (Hofbauer and Sigmund 1998). So the residents of the boundary are listed first. Then a start
that loses a species is sought, and only if none is found are the criteria tried.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from isocline._errors import InputError
from isocline.analysis.attractors.catalogue import Catalogue
from isocline.analysis.attractors.fates import OVERDRAWN, REASONS
from isocline.analysis.attractors.results import Attractor
from isocline.analysis.common import wording
from isocline.analysis.common.arguments import whole_number
from isocline.analysis.common.result import Frozen
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import kind_of
from isocline.analysis.persistence import criteria
from isocline.analysis.persistence.boundary import FARTHEST, Exploration
from isocline.analysis.persistence.exclusion import exclude_cycles
from isocline.analysis.persistence.origin import Origin, examine_origin
from isocline.analysis.persistence.residents import Resident, several
from isocline.analysis.persistence.results import Community, Invasion, Persistence
from isocline.analysis.persistence.witnesses import Finding, find_witness
from isocline.engine.lanes import Status
from isocline.engine.system import System
from isocline.model.model import Model, definition_of, redefined

_UNCONFIRMED = "some starts seemed to lose a species, but none did so again when followed on its own"
_APERIODIC = ("chaos", "invariant-circle")
_NARROW, _NARROW_AT_ZERO = 1e-5, 1e-6  # bounds this close are quoted as one rate: relatively, and around zero
_MOST_DOUBTFUL = 40  # residents that nothing surely invades, beside which starts are placed


def persistence(model: Model, *, box: Mapping[str, Sequence[float]] | None = None, seed: int = 0) -> Persistence:
    """Whether every start with all species present keeps them all, above some common floor.

    `not-persistent` comes with a `witness`, a start that loses a species. `persistent` names the criterion that the
    invasion rates on the boundary meet, and what in it was only sampled. Anything else is `undecided`. `box` is where
    starts are drawn first, and the region from which `cycles` tries to exclude cycles. Forced models are refused.

    >>> persistence(Model("dN/dt = N*(1 - N - P); dP/dt = P*(2*N - 1)")).verdict
    'persistent'
    """
    study = Study(model, box=box)
    if study.system.signed.all():
        raise InputError("every state of this model may be negative, so it has no population that could be lost.")
    return judge(study, whole_number(seed, "seed", 0))


def judge(study: Study, seed: int, catalogue: Catalogue | None = None) -> Persistence:
    cycles, whole = exclude_cycles(study), _with_its_faces(study)
    exploration = Exploration(whole, seed, catalogue if whole is study else None)
    residents, others = exploration.on_faces
    origin, blown_up = examine_origin(whole)
    graph = criteria.Graph([r for r in residents if r.present.any() or not blown_up] + blown_up)
    trial = _Trial(exploration, graph)
    if origin and origin.attracts is None and origin.singular:
        origin = trial.origin_by_orbits(origin)
    finding = find_witness(exploration, graph, trial.starts, trial.outcomes) or trial.criterion(others)
    return Persistence(
        model=study.model,
        invasion=tuple(row for resident in residents for row in _invasions(study.system, resident)),
        graph=_communities(study.system, graph),
        origin=origin,
        cycles=cycles,
        **finding,
    )


def _with_its_faces(study: Study) -> Study:
    """A requirement such as F > 0 only cuts away a face. Orbits can still come close, so its dynamics are needed."""
    system = study.system
    points = np.random.default_rng(18).normal(size=(system.n, 400)) * np.geomspace(1, 60, 400)
    if not system.equations.requirements or not system.balance(points).allowed.all():
        return study
    return Study(redefined(study.model, replace(definition_of(study.model), requirements=()))).within(study.box)


def _invasions(system: System, resident: Resident) -> list[Invasion]:
    rows, averaged = [], resident.type in _APERIODIC
    for i in np.flatnonzero(~resident.present[: system.species]):
        low, high = float(resident.low[i]), float(resident.high[i])
        rate = _single_rate(low, high, averaged)
        rate, error = kind_of(system).quoted_rate(rate, (high - low) / 6 if averaged else math.nan)
        rows.append(
            Invasion(
                state=resident.state,
                type=resident.type,
                period=resident.period,
                invader=system.names[i],
                rate=float(f"{rate:.12g}") if math.isfinite(rate) else None,
                error=error if math.isfinite(error) else None,
                invades=_invades(low, high),
                _resident=str(resident),
            )
        )
    return rows


def _single_rate(low: float, high: float, averaged: bool) -> float:
    """The middle of the bounds, if they are close or are the error of a mean. Otherwise NaN."""
    if low == high:
        return (low + high) / 2
    allowed = _NARROW * max(abs(low), abs(high))
    if low <= 0 <= high:
        allowed += _NARROW_AT_ZERO
    if math.isfinite(high - low) and (averaged or high - low < allowed):
        return (low + high) / 2
    return math.nan


def _invades(low: float, high: float) -> bool | None:
    if low > 0:
        return True
    return False if high < 0 else None


def _communities(system: System, graph: criteria.Graph) -> tuple[Community, ...]:
    closed = graph.closed
    return tuple(
        Community(
            tuple(name for name, there in zip(system.model.states, members[0].present, strict=False) if there),
            members[0].size is not None,
            members not in closed,
            tuple(np.flatnonzero(graph.edges[k]).tolist()),
        )
        for k, members in enumerate(graph.communities)
    )


class _Trial:
    """Starts with every species present: the model's own, in the box, far and wide, and where a loss is likely."""

    def __init__(self, exploration: Exploration, graph: criteria.Graph) -> None:
        self.exploration, self.graph = exploration, graph
        self.study, self.system = exploration.study, exploration.system
        self.sinking, falling = exploration.sinking()
        doubtful = [r for members in graph.closed for r in members if not (r.low > 0).any()][:_MOST_DOUBTFUL]
        chosen = [exploration.scattered(exploration.count, False), exploration.beside(doubtful), falling]
        starts = np.hstack([self.study.start_u[:, None], *chosen, exploration.scattered(exploration.count, True)])
        self.starts = self.study.totals.admissible(starts[:, np.isfinite(starts).all(axis=0)])
        self.outcomes = exploration.outcomes(self.starts, "Looking for a start that loses a species")

    def origin_by_orbits(self, origin: Origin) -> Origin:
        count = self.exploration.count
        random, depths = self.exploration.random, np.log(np.geomspace(1e-3, 1e-30, count))
        shifts = (random.normal(size=(self.system.species, count)) * np.geomspace(1, 10, count))[self.system.owners]
        starts = self.study.totals.admissible(self.exploration.tops[:, None] + depths + shifts)
        outcomes = self.exploration.outcomes(starts, "Following starts near the origin")
        self.starts, self.outcomes = np.hstack([self.starts, starts]), self.outcomes + outcomes
        dead = sum(len(a.extinct) == self.system.species for a in self.outcomes)
        open_ = sum(a.type == "undecided" for a in outcomes)
        told = f" Of {len(self.outcomes)} orbits, {len(outcomes)} of them from close by, {dead or 'none'} died out"
        if open_:
            told += f" and {open_} stayed undecided"
        attracts = None if open_ and not dead else bool(dead)
        return replace(origin, attracts=attracts, description=f"{origin.description}{told}.")

    def criterion(self, others: list[Attractor]) -> Finding:
        graph, weights = self.graph, None
        unconfirmed, doubt = any(a.extinct for a in self.outcomes), self._doubt(others)
        if not doubt and (graph.closed or graph.loops) and (weights := criteria.weights(graph.residents)) is None:
            doubt = self._unmet()
        if doubt:
            kept = sum(a.type != "undecided" for a in self.outcomes)
            if unconfirmed:
                doubt += f"; {_UNCONFIRMED}"
            elif kept:
                doubt += f"; but none of {kept} starts with a known fate lost a species"
            return {"verdict": "undecided", "reason": doubt}
        if unconfirmed:
            return {"verdict": "undecided", "reason": _UNCONFIRMED}
        found = {"verdict": "persistent", "sampled": self._sampled()}
        if weights is None:
            reason = "every community on the boundary can be invaded, and the invasion graph has no loop"
            reason = f"orbits are bounded, {reason if graph.residents else 'and no species can stay absent'}"
            return found | {"reason": reason, "criterion": "acyclic invasion graph"}
        named = Frozen(zip(self.study.model.states, (weights / weights.max()).tolist(), strict=False))
        reason = f"orbits are bounded, and with the weights {wording.point(named, digits=3)} the missing species "
        reason += "together gain everywhere on the boundary"
        return found | {"reason": reason, "criterion": "weighted invasion", "weights": named}

    def _doubt(self, others: list[Attractor]) -> str | None:
        """Why the criteria do not apply."""
        if self.sinking.any():
            names = wording.listed(
                name for name, able in zip(self.study.model.states, self.sinking, strict=False) if able
            )
            return f"the loss of {names} per head has no bound when rare, so that zero may be reached in finite time"
        if not self.study.equilibria.search.saturated:
            return "the search for equilibria is incomplete"
        # A slow orbit in the interior is bounded at least. With delays, a history that overdraws a stage is no start.
        inside = [a for a in self.outcomes if a.type == "explosion" or a.reason and a.reason != REASONS[Status.RUNNING]]
        for where, outcomes in (("", inside), ("on the boundary ", others)):
            for found in (a for a in outcomes if OVERDRAWN not in (a.reason or "")):
                if found.type == "explosion":
                    return f"{where}{replace(found, extinct=())._phrase()}, and the criteria need bounded orbits"
                if where or found.type == "undecided":
                    opening = "there are " if found.type == "neutral" else ""
                    return f"{where}{opening}{found.reason}".replace("are a ", "is a ")
        if not self.outcomes or all(
            a.type == "undecided" and a.reason != REASONS[Status.RUNNING] for a in self.outcomes
        ):
            return "no start could be followed"
        return None

    def _unmet(self) -> str:
        if self.graph.closed:
            return f"no one species is sure to invade {several(self.graph.closed[0][:3])}"
        loop = several(self.graph.loops[0][:6])
        return f"the invasion graph has a loop through {loop}, and no weights make it repel"

    def _sampled(self) -> tuple[str, ...]:
        sampled = [
            f"that orbits are bounded, from {len(self.outcomes)} starts of up to {FARTHEST:g} times the box",
            f"that nothing else lasts on the boundary, from the equilibria and {self.exploration.face_starts} starts",
        ]
        if not kind_of(self.system).is_simple(self.system.species):
            sampled.append("unstable cycles on the boundary were not sought")
        if any(r.type in _APERIODIC for r in self.graph.residents):
            sampled.append("rates on aperiodic attractors are means over one long orbit")
        return tuple(sampled)
