"""Cycles of a flow, by Gauss collocation in the logarithms of the densities.

On each interval of a mesh the cycle is a polynomial that obeys the equations at the Gauss points (de Boor and Swartz
1973; Doedel, Keller and Kernevez 1991). No orbit is integrated, so an unstable cycle is as easy as a stable one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isocline.analysis.continuation.cycles.curve import CycleCurve, Linearised, Row
from isocline.analysis.continuation.cycles.loops_through_saddles import saddle_loop
from isocline.analysis.continuation.cycles.mesh import AT_END, SLOPES, STAGES, WEIGHTS, Mesh
from isocline.analysis.continuation.cycles.periodic import Periodic, extend
from isocline.analysis.continuation.events import Event
from isocline.analysis.continuation.sweep import Sweep
from isocline.analysis.numerics import variation
from isocline.engine.track import Track

MOST_INTERVALS = 1200
_ON_AN_EDGE = 1e-7  # of the period: a corner further from an edge of the mesh spoils the multipliers by as much
_ALIKE_HALVES = 0.3  # of its swing: a cycle whose halves differ by less may have come from a period doubling
_NO_SWING = 1e-9  # a cycle this small is still the equilibrium at which it is born
_TINY_MULTIPLIER = 1e-4  # one below this is taken from Liouville's formula, which keeps its relative accuracy


@dataclass(frozen=True, eq=False)
class FlowCycle(Periodic):
    """`y` is (intervals, nodes, states) on `mesh`. `transfers` carry a disturbance across each interval."""

    mesh: Mesh
    transfers: np.ndarray

    @classmethod
    def guessed(cls, sweep: Sweep, mesh: Mesh, z: np.ndarray, period: float) -> FlowCycle:
        """From points at the mesh's times, heading toward a larger parameter."""
        present, axes = np.flatnonzero(np.isfinite(z[: sweep.n, 0])), len(sweep.axes)
        y, jacobians = (
            z[present].T.reshape(len(mesh), STAGES + 1, -1),
            sweep.system.tangent(z)[0][:, : sweep.n, : sweep.n],
        )
        return cls(
            sweep, present, y, z[sweep.n :, 0], period, 0 * y, np.eye(axes)[0], 0.0, jacobians, mesh, np.empty(0)
        )

    @classmethod
    def at_hopf(cls, sweep: Sweep, z: np.ndarray, frequency: float) -> FlowCycle:
        """The cycle of no amplitude, heading along the critical eigenvector."""
        mesh = Mesh(np.linspace(0, 1, 13))
        point = cls.guessed(sweep, mesh, np.repeat(z[:, None], mesh.times.size, axis=1), 2 * math.pi / frequency)
        values, vectors = np.linalg.eig(point.jacobians[0][point.present][:, point.present])
        wave = np.exp(2j * math.pi * mesh.times)[:, :, None] * vectors[:, np.abs(values - 1j * frequency).argmin()]
        return replace(point, direction=wave.real, slope=0 * point.slope)

    @property
    def weights(self) -> np.ndarray:
        return self.mesh.weights

    @cached_property
    def divergence(self) -> float:
        """The logarithm of the product of the multipliers, by Liouville's formula."""
        return float(self.period * self.mean(self.jacobians[:, self.present, self.present]).sum())

    @property
    def raw_multipliers(self) -> np.ndarray:
        if len(self.present) == 2:
            return np.array([math.exp(min(max(self.divergence, -700), 700)) + 0j])
        # Between planes across the flow, which takes out the trivial multiplier and the shear that comes with it.
        headings = self.sweep.system.tangent(self.z[:, :: STAGES + 1])[1][self.present].T
        planes = np.linalg.qr(headings[:, :, None], mode="complete")[0][:, :, 1:]
        values = variation.multipliers(np.roll(planes, -1, axis=0).transpose(0, 2, 1) @ self.transfers @ planes)
        if not values.imag[last := np.abs(values).argmin()] and (others := np.abs(np.delete(values, last))).all():
            least = math.exp(min(max(self.divergence - np.log(others).sum(), -700), 700))
            values[last] = (
                math.copysign(least, np.delete(values, last).prod().real) if least < _TINY_MULTIPLIER else values[last]
            )
        return values

    def propagators(self, group: np.ndarray) -> np.ndarray:
        blocks = self.jacobians[:, group][:, :, group].reshape(len(self.mesh), STAGES + 1, len(group), len(group))
        scaled = blocks * (self.period * self.mesh.widths)[:, None, None, None]
        if len(group) == 1:
            return np.exp(np.clip(np.tensordot(WEIGHTS, scaled, (0, 1)), -300, 300))
        starts = np.tile(np.kron(-SLOPES[1:, :1], np.eye(len(group))), (len(scaled), 1, 1))
        return AT_END[0] * np.eye(len(group)) + _at_end(np.linalg.solve(_stage_matrices(scaled), starts))

    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        return self.mesh.extremes(self.y)

    def asymmetry(self) -> np.ndarray:
        return (self.y - self.mesh.sample(self.y, (self.mesh.times + 0.5) % 1)) / 2

    def may_be_doubled(self) -> bool:
        return self.norm(self.asymmetry()) < _ALIKE_HALVES * self.norm(self.swing)

    def period_can_become(self, period: float) -> bool:
        return True

    def crosses_a_switch(self) -> bool:
        return self.sweep.switches.separate(self.z)

    def kinks(self) -> np.ndarray:
        """The times, as shares of the period, at which the cycle crosses a corner or a switch of the rates."""
        if not self.sweep.switches.has_kinks:
            return np.empty(0)
        parts = 200  # between which straight lines are good to about 1e-7 of the period
        y = self.mesh.fine(self.y, parts)
        places = self.sweep.switches.kinks_along(extend(self.sweep, self.present, np.vstack([y, y[:1]]), self.shares))
        return np.interp(places / parts, np.arange(len(self.mesh) + 1), self.mesh.edges)

    def on(self, mesh: Mesh) -> FlowCycle:
        if mesh is self.mesh:
            return self
        y, direction = np.split(
            self.mesh.sample(np.concatenate([self.y, self.direction], axis=2), mesh.times), 2, axis=2
        )
        return replace(self, mesh=mesh, y=y, direction=direction)


def _stage_matrices(scaled: np.ndarray) -> np.ndarray:
    """The derivatives of an interval's collocation equations by its stage values; `scaled` is step times Jacobian."""
    links, _, size, _ = scaled.shape
    matrices = np.tile(np.kron(SLOPES[1:, 1:], np.eye(size)), (links, 1, 1)).reshape(links, STAGES, size, STAGES, size)
    stages = np.arange(STAGES)
    matrices[:, stages, :, stages, :] -= scaled[:, 1:].transpose(1, 0, 2, 3)
    return matrices.reshape(links, STAGES * size, STAGES * size)


def _at_end(stages: np.ndarray) -> np.ndarray:
    return np.tensordot(AT_END[1:], stages.reshape(len(stages), STAGES, -1, stages.shape[2]), (0, 1))


class FlowCycles(CycleCurve[FlowCycle]):
    """Each point keeps the mesh on which it was found. The step from it is taken on a mesh adapted to it."""

    most_points, most_unstable_points = 400, 5
    settling_passes, longest_adopted = 3, math.inf  # each pass adapts the mesh further

    def __init__(self, sweep: Sweep, varying: tuple[int, ...] = (0,)) -> None:
        super().__init__(sweep, varying)
        self._adapted: dict[FlowCycle, FlowCycle] = {}

    @staticmethod
    def from_track(sweep: Sweep, track: Track, period: float, share: float) -> FlowCycle:
        """The solver's own steps make the first mesh."""
        edges = track.time[track.time < 0.999 * period]
        mesh = Mesh(np.append(edges[:: 1 + len(edges) // 300] / period, 1))
        points = track.at(mesh.times.ravel() * period)
        return FlowCycle.guessed(sweep, mesh, np.vstack([points, np.full(points.shape[1], share)]), period)

    def end_on_saddles(
        self, points: list[FlowCycle], resting: Callable[[np.ndarray], list[np.ndarray]], steady: list[Event]
    ) -> Event | None:
        return saddle_loop(points, resting, steady)

    def prepared(self, point: FlowCycle) -> FlowCycle:
        if point not in self._adapted:
            own = np.abs(np.nan_to_num(point.jacobians[:, point.present][:, :, point.present], posinf=0, neginf=0))
            pace = np.sqrt((own * own.transpose(0, 2, 1)).sum(axis=(1, 2))).reshape(len(point.mesh), -1).mean(axis=1)
            mesh = (
                point.mesh.adapted(point.y, point.period * pace, MOST_INTERVALS)
                if np.ptp(point.swing) > _NO_SWING
                else point.mesh
            )
            if (kinks := point.kinks()).size:
                mesh = mesh.through(kinks)
            self._adapted[point] = self.unit(point.on(mesh))
        return self._adapted[point]

    def advance(self, base: FlowCycle, step: float, pin: tuple[int, float] | None = None) -> FlowCycle | None:
        point = super().advance(self.prepared(base), step, pin)
        # Polynomials cannot bend within an interval, so the mesh must follow each corner to where it has moved.
        for _ in range(3):
            kinks = point.kinks() if point else np.empty(0)
            if not point or not kinks.size or np.abs(kinks[:, None] - point.mesh.edges).min(axis=1).max() < _ON_AN_EDGE:
                break
            point = super().advance(self.unit(point.on(point.mesh.through(kinks))), 0.0, pin)
        return point

    def distance(self, base: FlowCycle, point: FlowCycle) -> float:
        base = self.prepared(base)
        return super().distance(base, point.on(base.mesh))

    def strain(self, base: FlowCycle, point: FlowCycle, step: float) -> float:
        base = self.prepared(base)
        return super().strain(base, point.on(base.mesh), step)

    def linearise(self, guess: FlowCycle, leaks: np.ndarray) -> Linearised | None:
        n, present, (links, nodes, size) = self.sweep.n, guess.present, guess.y.shape
        matrices, rates = self.sweep.system.tangent(guess.z)
        steps = (guess.period * guess.mesh.widths)[:, None, None, None]
        rows = matrices[:, present].reshape(links, nodes, size, -1)
        moves = steps * rates[present].T.reshape(links, nodes, size, 1)
        residual = moves - (SLOPES @ (guess.y - guess.y[:, :1]))[..., None]
        starts = np.broadcast_to(-SLOPES[:, :1, None] * np.eye(size), (links, nodes, size, size))
        leaking = guess.mesh.widths[:, None, None, None] * np.broadcast_to(leaks, (links, nodes, *leaks.shape))
        right = np.concatenate([starts, moves, steps * rows[..., n:], leaking, residual], axis=3)[:, 1:]
        scaled = steps * rows[..., present]
        if not (np.abs(right).max() < 1e100 and np.abs(scaled).max() < 1e100):
            return None
        try:
            stages = np.linalg.solve(_stage_matrices(scaled), right.reshape(links, STAGES * size, -1))
        except np.linalg.LinAlgError:
            return None
        first = np.broadcast_to(np.eye(size, stages.shape[2]), (links, size, stages.shape[2]))
        onward = AT_END[0] * first + _at_end(stages)
        onward[:, :, -1] += AT_END @ (guess.y - guess.y[:, :1]) + guess.y[:, 0] - np.roll(guess.y[:, 0], -1, axis=0)
        return Linearised(np.concatenate([first, stages], axis=1), onward, matrices[:, :n, :n])

    def conditions(self, guess: FlowCycle, base: FlowCycle, linear: Linearised) -> list[Row]:
        """The phase is the one that keeps the cycle closest to the last."""
        shape = base.y if np.ptp(base.swing) > _NO_SWING else base.direction
        pace = WEIGHTS[:, None] * (SLOPES @ shape) / (1 + base.mean(base.swing**2))
        pace /= np.abs(pace).sum()
        return [(pace, np.zeros(len(guess.shares) + 1), float((pace * (guess.y - base.y)).sum()))]

    def finished(self, guess: FlowCycle, linear: Linearised) -> FlowCycle:
        return replace(guess, jacobians=linear.jacobians, transfers=linear.onward[:, :, : len(guess.present)].copy())

    def doubled(self, point: FlowCycle) -> FlowCycle:
        edges = np.concatenate([point.mesh.edges[:-1], 1 + point.mesh.edges]) / 2
        return replace(super().doubled(point), mesh=Mesh(edges))

    def between_links(self, point: FlowCycle, values: np.ndarray) -> np.ndarray:
        return np.stack([np.interp(point.mesh.times, point.mesh.edges[:-1], v, period=1) for v in values.T], axis=2)
