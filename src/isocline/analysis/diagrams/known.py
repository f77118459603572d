"""Which simulated orbits the diagram already accounts for, judged by the range that each spans."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isocline.analysis.common.masks import patterns
from isocline.analysis.continuation.branches import EquilibriumBranch
from isocline.analysis.continuation.cycles.families import Families, Family
from isocline.analysis.continuation.events import Event
from isocline.analysis.continuation.linearisation import Linearisation

_SAME_RANGE = 0.01  # of a cycle's swing: what a watched orbit may miss of its peaks and troughs
_NEAR_RANGE = 0.1  # and how far off one may be that is still settling on it
_FADED = 20.0  # e-foldings below its start, at which a species hardly affects the others
_BESIDE = 0.02  # of the parameter's range: this close to a change of stability, every approach is slow
_SUPPORTED = 0.03  # of the range: a stable branch with a point this near is taken to reach the value
_BALANCED = 1e-3  # the residual at which the species that have not faded are at rest
_LEAST_ROOM = 5e-4  # in u: what an orbit may miss of even the smallest cycle


@dataclass(frozen=True)
class _Stretch:
    """Stable cycles between two values. `least` and `most` bound their (low or high end, present state)."""

    first: float
    last: float
    present: np.ndarray
    least: np.ndarray
    most: np.ndarray
    swing: np.ndarray


class Known:
    """`spans` are (low or high end, state, orbit) in u, for orbits at `shares`. The families may still grow."""

    def __init__(self, branches: list[EquilibriumBranch], families: Families) -> None:
        self._branches, self._families = branches, families
        self._stretches: dict[Family, list[_Stretch]] = {}

    def on_a_family(self, shares: np.ndarray, spans: np.ndarray, slack: float = _SAME_RANGE) -> np.ndarray:
        """Whether each orbit spans the same range as a cycle that is known to be stable at its parameter value."""
        on, species = np.zeros(len(shares), dtype=bool), np.isfinite(spans[1]).sum(axis=0)
        for family in self._families.found:
            if family not in self._stretches:
                self._stretches[family] = list(_stable_stretches(family))
            for stretch in self._stretches[family]:
                there = (shares >= stretch.first) & (shares <= stretch.last) & (species == len(stretch.present))
                if there.any():
                    own, room = spans[:, :, there][:, stretch.present], slack * stretch.swing + _LEAST_ROOM
                    least, most = (stretch.least - room)[..., None], (stretch.most + room)[..., None]
                    on[there] |= ((own >= least) & (own <= most)).all(axis=(0, 1))
        return on

    def on_its_way(self, shares: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """Whether each orbit, though it has not settled, is too close to something known to be worth following."""
        return self.creeping(shares, spans) | self.on_a_family(shares, spans, _NEAR_RANGE)

    def creeping(self, shares: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """Whether each orbit is close to something that changes its stability, and so too slow to show any drift."""
        creeps = np.zeros(len(shares), dtype=bool)
        for event in self._changes():
            present, span = _span_of(event, spans.shape[1])
            reach = 0.5 + 0.3 * np.ptp(span, axis=0)[:, None]
            alike = (np.abs(spans[:, present] - span[..., None]) < reach).all(axis=(0, 1))
            creeps |= alike & (np.abs(shares - event.z[-1]) < _BESIDE)
        return creeps

    def _changes(self) -> list[Event]:
        """Without those that give birth to a torus, which only simulation shows."""
        groups = [family.events for family in self._families.found] + [branch.events for branch in self._branches]
        changes = [event for events in groups for event in events if event.changes_stability]
        return [event for event in changes if event.type not in ("neimark-sacker", "torus")]

    def beside_a_stable_state(self, z: np.ndarray) -> np.ndarray:
        """Whether each point is a stable equilibrium but for some species that are fading away."""
        sweep, stable = self._families.sweep, np.zeros(z.shape[1], dtype=bool)
        faded = (z < np.append(sweep.centre, 0)[:, None] - _FADED) & ~sweep.system.signed[:, None]
        among = np.flatnonzero(faded.any(axis=0))
        if not among.size:
            return stable
        z = np.where(faded, -np.inf, z)
        among = among[(np.abs(sweep.bound.balance(z[:, among]).residual) < _BALANCED).all(axis=0)]
        for _, members in patterns(faded[:, among]):
            stable[among[members]] = Linearisation(sweep, z[:, among[members]]).verdict < 0
        return stable

    def has_a_stable_branch(self, shares: np.ndarray) -> np.ndarray:
        stable = [branch.along.z[-1, branch.along.verdict < 0] for branch in self._branches]
        stable += [np.array([p.shares[0] for p in f.path.points if p.stable]) for f in self._families.found]
        return (np.abs(np.concatenate([*stable, [np.inf]])[:, None] - shares) < _SUPPORTED).any(axis=0)


def _span_of(event: Event, states: int) -> tuple[np.ndarray, np.ndarray]:
    if event.of_cycle:
        return event.point.present, np.array(event.point.extremes())
    present = np.flatnonzero(np.isfinite(event.z[:states]))
    return present, np.tile(event.z[present], (2, 1))


def _stable_stretches(family: Family) -> Iterator[_Stretch]:
    points = family.path.points
    spans = [np.array(point.extremes()) for point in points]
    attracts = [bool((np.abs(point.multipliers) < 1 + 1e-6).all()) for point in points]
    for k in range(len(points) - 1):
        ends = [points[k].shares[0], points[k + 1].shares[0]]
        changes = [e for e in family.events if k <= e.position < k + 1 and e.invaders is None]
        if not (attracts[k] or attracts[k + 1] or changes):
            continue
        if len(changes) == 1 and changes[0].type not in ("cycle-fold", "fold") and not changes[0].saddles:
            ends[attracts[k]] = changes[0].z[-1]  # in place of the unstable end
        least, most = np.minimum(spans[k], spans[k + 1]), np.maximum(spans[k], spans[k + 1])
        yield _Stretch(min(ends), max(ends), points[k].present, least, most, np.ptp(spans[k], axis=0))
