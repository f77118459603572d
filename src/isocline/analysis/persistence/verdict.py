"""The verdict: a start that loses a species, or a criterion that is met, or the reason for neither."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis import wording
from isocline.analysis.attractor import find_attractor
from isocline.analysis.attractors import Attractor
from isocline.analysis.catalogue import Catalogue
from isocline.analysis.fates import OVERDRAWN, REASONS
from isocline.analysis.layout import whole_number
from isocline.analysis.persistence import criteria
from isocline.analysis.persistence.boundary import FARTHEST, Exploration
from isocline.analysis.persistence.exclusion import exclude_cycles
from isocline.analysis.persistence.origin import Origin, examine_origin
from isocline.analysis.persistence.residents import Resident
from isocline.analysis.persistence.results import Community, Invasion, Persistence
from isocline.analysis.result import Frozen, named_state
from isocline.analysis.settling import admissible
from isocline.analysis.study import Study
from isocline.engine.lanes import Status
from isocline.engine.orbits import Orbits
from isocline.engine.system import System
from isocline.model.model import Model

Finding = dict[str, Any]  # fields of the result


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
    (residents, others), origin = exploration.on_faces, examine_origin(whole)
    blown_up = list(origin._residents) if origin else []
    graph = criteria.Graph([r for r in residents if r.present.any() or not blown_up] + blown_up)
    trial = _Trial(exploration, graph)
    if origin and origin.attracts is None and origin.singular:
        origin = trial.origin_by_orbits(origin)
    finding = trial.witness() or trial.cohort_witness() or trial.loop_witness() or trial.criterion(others)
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
    system, points = (
        study.system,
        np.random.default_rng(18).normal(size=(study.system.n, 400)) * np.geomspace(1, 60, 400),
    )
    if not system.equations.requirements or not system.balance(points).allowed.all():
        return study
    return Study(study.model._redefined(replace(study.model._definition, requirements=()))).within(study.box)


def _invasions(system: System, resident: Resident) -> list[Invasion]:
    rows, averaged = [], resident.type in ("chaos", "invariant-circle")
    for i in np.flatnonzero(~resident.present[: system.species]):
        low, high = float(resident.low[i]), float(resident.high[i])
        exact = low == high or averaged or high - low < 1e-5 * max(abs(low), abs(high)) + 1e-6 * (low <= 0 <= high)
        rate = (low + high) / 2 if exact and (math.isfinite(high - low) or low == high) else math.nan
        rate = math.exp(min(rate, 700)) if system.is_map and rate != math.inf else rate
        error = (high - low) / 6 * (rate if system.is_map else 1) if averaged else math.nan
        rows.append(
            Invasion(
                state=resident.state,
                type=resident.type,
                period=resident.period,
                invader=system.names[i],
                rate=float(f"{rate:.12g}") if math.isfinite(rate) else None,
                error=error if math.isfinite(error) else None,
                invades=True if low > 0 else False if high < 0 else None,
                _resident=str(resident),
            )
        )
    return rows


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


def _several(residents: list[Resident]) -> str:
    return wording.listed(f"({r})" if "," in str(r) and len(residents) > 1 else str(r) for r in residents)


class _Trial:
    """Starts with every species present: the model's own, in the box, far and wide, and where a loss is likely."""

    def __init__(self, exploration: Exploration, graph: criteria.Graph) -> None:
        self.exploration, self.graph, self.study, self.system = (
            exploration,
            graph,
            exploration.study,
            exploration.system,
        )
        self.sinking, falling = exploration.sinking()
        doubtful = [r for members in graph.closed for r in members if not (r.low > 0).any()][:40]
        chosen = [exploration.scattered(exploration.count, False), exploration.beside(doubtful), falling]
        starts = np.hstack([self.study.start_u[:, None], *chosen, exploration.scattered(exploration.count, True)])
        self.starts = admissible(self.study, starts[:, np.isfinite(starts).all(axis=0)])
        self.outcomes = exploration.outcomes(self.starts, "Looking for a start that loses a species")

    def origin_by_orbits(self, origin: Origin) -> Origin:
        count = self.exploration.count
        random, depths = self.exploration.random, np.log(np.geomspace(1e-3, 1e-30, count))
        shifts = (random.normal(size=(self.system.species, count)) * np.geomspace(1, 10, count))[self.system.owners]
        starts = admissible(self.study, self.exploration.tops[:, None] + depths + shifts)
        outcomes = self.exploration.outcomes(starts, "Following starts near the origin")
        self.starts, self.outcomes = np.hstack([self.starts, starts]), self.outcomes + outcomes
        dead = sum(len(a.extinct) == self.system.species for a in self.outcomes)
        open_ = sum(a.type == "undecided" for a in outcomes)
        told = f" Of {len(self.outcomes)} orbits, {len(outcomes)} of them from close by, {dead or 'none'} died out"
        attracts = True if dead else None if open_ else False
        return replace(
            origin,
            attracts=attracts,
            description=f"{origin.description}{told}{f' and {open_} stayed undecided' * bool(open_)}.",
        )

    def witness(self) -> Finding | None:
        """The first start that loses a species, once it has done so again on its own at full accuracy."""
        for k in [k for k, outcome in enumerate(self.outcomes) if outcome.extinct][:6]:
            start = named_state(self.system, self.starts[:, k])
            if (fate := find_attractor(self.study.starting(start))).extinct:
                reason = f"from {wording.point(start, digits=6)}, {fate._phrase()}"
                return {"verdict": "not-persistent", "reason": reason, "witness": start, "lost": fate.extinct}
        return None

    def cohort_witness(self) -> Finding | None:
        """In a map with stages or lags, one cohort can drive out the others, so that each stage is empty in turn."""
        system, u, lows = self.system, self.starts, []
        if not system.is_map or (system.n == system.species and all(system.equations.stays_absent)):
            return None
        for turn in range(40):
            lows.append(np.min([u := system.motion(u) for _ in range(240)], axis=0)[: system.species])
            if turn < 2:
                continue
            with np.errstate(invalid="ignore"):
                earlier, later = np.diff(lows[-3:], axis=0)
                falling = (later < -0.01) & (np.abs(later - earlier) < -0.2 * later)
            sunk = falling & (lows[-1] < self.exploration.tops[: system.species, None] - 200)
            for k in np.flatnonzero(sunk.any(axis=0) & (turn > 3) & self._stays_down(u, lows[-1]))[:1]:
                start = named_state(system, self.starts[:, k])
                lost = tuple(name for name, gone in zip(self.study.model.states, sunk[:, k], strict=True) if gone)
                reason = f"from {wording.point(start, digits=6)} a cohort fades, so that {wording.listed(lost)} "
                reason += "come" + "s" * (len(lost) == 1) + " ever closer to zero in some generations"
                return {"verdict": "not-persistent", "reason": reason, "witness": start, "lost": lost}
            if not falling.any():
                return None
        return {"verdict": "undecided", "reason": "a cohort keeps fading, too slowly to be followed to its end"}

    def _stays_down(self, u: np.ndarray, low: np.ndarray) -> np.ndarray:
        """Whether the rarest go on falling from far lower still, as they would not in a mere trough."""
        with np.errstate(invalid="ignore"):
            u = np.where(u < self.exploration.tops[:, None] - 100, u - 1e4, u)
            lows = np.min([u := self.system.motion(u) for _ in range(960)], axis=1)
            first, second = lows.reshape(2, 480, -1).min(axis=1)
            return (second < first) & (first < low.min(axis=0) - 9e3)

    def loop_witness(self) -> Finding | None:
        """A loop on which the missing species lose on the whole draws orbits in, as in rock-paper-scissors."""
        for loop in () if self.system.is_delayed else self.graph.loops:
            if any(r.size for r in loop) or criteria.weights(loop, gaining=False) is None:
                continue
            starts = admissible(self.study, self.exploration.beside(loop[:1]))
            orbits = Orbits(self.system, starts, 1e-10, limits=(-3000, 1e3))
            orbits.run(1e200, steps=2e5)
            for k in np.flatnonzero(orbits.status == Status.TOO_DEEP)[:1]:
                start = named_state(self.system, starts[:, k])
                lost = tuple(
                    name for i, name in enumerate(self.study.model.states) if not all(r.present[i] for r in loop)
                )
                reason = (
                    f"from {wording.point(start, digits=6)} the orbit is drawn to a loop through "
                    f"{_several(loop[:6])}, on which {wording.listed(lost)} sink ever lower in turn"
                )
                return {"verdict": "not-persistent", "reason": reason, "witness": start, "lost": lost}
        return None

    def criterion(self, others: list[Attractor]) -> Finding:
        graph, weights = self.graph, None
        doubt = self._doubt(others)
        if not doubt and (graph.closed or graph.loops) and (weights := criteria.weights(graph.residents)) is None:
            doubt = self._unmet()
        if doubt:
            kept = sum(a.type != "undecided" for a in self.outcomes)
            evidence = f"; but none of {kept} starts with a known fate lost a species" * bool(kept)
            return {"verdict": "undecided", "reason": doubt + evidence}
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
                    return f"{where}{'there are ' * (found.type == 'neutral')}{found.reason}".replace("are a ", "is a ")
        if not self.outcomes or all(
            a.type == "undecided" and a.reason != REASONS[Status.RUNNING] for a in self.outcomes
        ):
            return "no start could be followed"
        return None

    def _unmet(self) -> str:
        if self.graph.closed:
            return f"no one species is sure to invade {_several(self.graph.closed[0][:3])}"
        loop = _several(self.graph.loops[0][:6])
        return f"the invasion graph has a loop through {loop}, and no weights make it repel"

    def _sampled(self) -> tuple[str, ...]:
        sampled = [
            f"that orbits are bounded, from {len(self.outcomes)} starts of up to {FARTHEST:g} times the box",
            f"that nothing else lasts on the boundary, from the equilibria and {self.exploration.face_starts} starts",
        ]
        if self.system.species > 2 or self.system.is_map or self.system.is_delayed:
            sampled.append("unstable cycles on the boundary were not sought")
        if any(r.type in ("chaos", "invariant-circle") for r in self.graph.residents):
            sampled.append("rates on aperiodic attractors are means over one long orbit")
        return tuple(sampled)
