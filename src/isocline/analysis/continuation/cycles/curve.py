"""Newton's method and step control for a family of cycles, whether of a flow or of a map.

A cycle is a chain of links: the intervals of a flow's mesh, or a map's generations. A subclass linearises each link.
Here the chain is closed, the conditions that single out one cycle are added, and the whole is solved for both the
correction and the family's tangent.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from isocline.analysis.continuation.cycles.periodic import Periodic, solve_cyclic, unfolding
from isocline.analysis.continuation.events import Event
from isocline.analysis.continuation.loop import Curve, Pin
from isocline.analysis.continuation.sweep import Sweep
from isocline.engine.track import Track

C = TypeVar("C", bound=Periodic)
Row = tuple[np.ndarray | float, np.ndarray, float]  # coefficients of y, of (log period, shares), and the residual

_MOST_TURN, _MOST_PLANAR_TURN = 0.45, 0.3  # of the tangent in one step, in radians
_MOST_MISS = 0.3  # of the step: how far the corrector may move the prediction
_MOST_CORRECTIONS = 9
_STALLED = 1e-6  # corrections below this that have stopped shrinking are rounding
_UNFELT = 1e-3  # an invader that moves nothing by more than this in a period barely matters


@dataclass(frozen=True)
class Linearised:
    """Changes in y within a link, and at its end, as linear in [its start, log period, shares, leaks, 1]."""

    inside: np.ndarray  # (links, values in a link, unknowns)
    onward: np.ndarray  # (links, states, unknowns)
    jacobians: np.ndarray


class CycleCurve(Curve[C], Generic[C]):
    least_step, widest = 1e-6, 1 / 32
    tolerance = 1e-8
    settling_passes: int  # of the corrector, over a cycle that comes from a simulation
    longest_adopted: float  # the period of a simulated cycle whose family is still worth following
    most_unstable_points: int  # in a row, after which a family in a cascade of doublings is given up

    def __init__(self, sweep: Sweep, varying: Sequence[int] = (0,)) -> None:
        self.sweep, self.varying = sweep, list(varying)
        self.work = 0  # links linearised, with an allowance for each call
        self.stop: Callable[[list[C]], str | None] = lambda points: None
        self.limit: Callable[[C], float] = lambda point: np.inf

    @staticmethod
    def from_track(sweep: Sweep, track: Track, period: float, share: float) -> Periodic:
        """A first guess, from a simulation of one period."""
        raise NotImplementedError

    def end_on_saddles(
        self, points: list[C], resting: Callable[[np.ndarray], list[np.ndarray]], steady: list[Event]
    ) -> Event | None:
        """The loop through saddles in which the family ends, if its period can grow and has."""
        return None

    def linearise(self, guess: C, leaks: np.ndarray) -> Linearised | None:
        raise NotImplementedError

    def conditions(self, guess: C, base: C, linear: Linearised) -> list[Row]:
        """What fixes the phase and the period, and whatever else defines the curve."""
        raise NotImplementedError

    def finished(self, guess: C, linear: Linearised) -> C:
        return replace(guess, jacobians=linear.jacobians)

    def ending(self, points: list[C]) -> str | None:
        return self.stop(points)

    def longest(self, point: C) -> float:
        return self.limit(point)

    def _metric(self, base: C) -> np.ndarray:
        """Deep troughs move by hundreds in the logarithm, so a state's changes count relative to its swing."""
        return base.weights[..., None] / (1 + base.mean(base.swing**2))

    def inner(self, base: C, y: np.ndarray, stretch: float, shares: np.ndarray) -> float:
        """The component of a change along the tangent at `base`."""
        return float((self._metric(base) * base.direction * y).sum() + base.stretch * stretch + base.slope @ shares)

    def unit(self, point: C) -> C:
        size = np.sqrt(self.inner(point, point.direction, point.stretch, point.slope))
        return replace(point, direction=point.direction / size, stretch=point.stretch / size, slope=point.slope / size)

    def distance(self, base: C, point: C) -> float:
        return self.inner(base, point.y - base.y, np.log(point.period / base.period), point.shares - base.shares)

    def strain(self, base: C, point: C, step: float) -> float:
        turn = np.sqrt(max(0.0, 2 - 2 * self.inner(base, point.direction, point.stretch, point.slope)))
        miss = np.sqrt((self._metric(base) * (point.y - base.y - step * base.direction) ** 2).sum()) / step
        is_planar = len(base.present) == 2 and len(self.varying) == 1
        most_turn = _MOST_PLANAR_TURN if is_planar else _MOST_TURN
        stride = np.abs(point.shares - base.shares).max()
        return float(max(turn / most_turn, miss / _MOST_MISS, stride / (1.5 * self.widest)))

    def advance(self, base: C, step: float, pin: Pin | None = None) -> C | None:
        shares = base.shares + step * base.slope
        across: Row = (self._metric(base) * base.direction, np.append(base.stretch, base.slope), 0.0)
        if pin:
            shares[pin[0]], across = pin[1], (0.0, np.eye(len(shares) + 1)[1 + pin[0]], 0.0)
        guess = replace(
            base, y=base.y + step * base.direction, shares=shares, period=base.period * np.exp(step * base.stretch)
        )
        last = np.inf
        for _ in range(_MOST_CORRECTIONS):
            if (found := self._newton_step(guess, base, across)) is None:
                return None
            linear, (change, tangent), (scalars, slopes) = found
            size = max(np.abs(change / (1 + np.abs(guess.swing))).max(), np.abs(scalars).max())
            if not size < min(2 * last, 3):
                return None
            guess = replace(
                guess, y=guess.y + change, shares=guess.shares + scalars[1:], period=guess.period * np.exp(scalars[0])
            )
            if size < self.tolerance or (size < _STALLED and size > last / 3):
                if pin:
                    guess.shares[pin[0]] = pin[1]
                way = np.sign(self.inner(base, tangent, slopes[0], slopes[1:])) or 1
                guess = replace(guess, direction=way * tangent, stretch=way * slopes[0], slope=way * slopes[1:])
                return self.unit(self.finished(guess, linear))
            last = size
        return None

    def _newton_step(self, guess: C, base: C, across: Row) -> tuple[Linearised, np.ndarray, np.ndarray] | None:
        """The correction and the tangent, first in y and then in (log period, shares)."""
        sweep, size, axes = self.sweep, len(guess.present), len(guess.shares)
        leaks, errors, gradients = unfolding(sweep, guess.present, guess.z[:, 0])
        if (linear := self.linearise(guess, leaks)) is None:
            return None
        links = len(linear.onward)
        self.work += links * size + 60
        conditions = self.conditions(guess, base, linear)
        for error, gradient in zip(errors, gradients, strict=True):
            first = np.zeros(guess.y.shape)
            first.reshape(-1, size)[0] = gradient[guess.present]
            conditions.append((first, np.append(0, gradient[sweep.n :]), error))
        conditions += [(0.0, np.eye(axes + 1)[1 + k], 0.0) for k in range(axes) if k not in self.varying] + [across]
        rows, right = [], np.zeros((links * size + len(conditions), 2))
        right[: links * size, 0], right[-1, 1] = -linear.onward[:, :, -1].ravel(), 1
        for k, (on_y, on_scalars, residual) in enumerate(conditions):
            reduced = (np.broadcast_to(on_y, guess.y.shape).reshape(links, 1, -1) @ linear.inside)[:, 0]
            tail = reduced[:, size:].sum(axis=0)
            tail[: axes + 1] += on_scalars
            rows.append(np.concatenate([reduced[:, :size].ravel(), tail[:-1]]))
            right[links * size + k, 0] = -residual - tail[-1]
        solved = solve_cyclic(linear.onward[:, :, :size], linear.onward[:, :, size:-1], np.array(rows), right)
        if solved is None or not np.isfinite(solved).all():
            return None
        scalars = np.vstack([solved[links * size :], [1, 0]])
        changes = (
            linear.inside[:, :, :size] @ solved[: links * size].reshape(links, size, 2)
            + linear.inside[:, :, size:] @ scalars
        )
        return linear, np.moveaxis(changes, 2, 0).reshape(2, *guess.y.shape), scalars[: axes + 1].T

    def mode(self, point: C, multiplier: float) -> np.ndarray:
        """The disturbance along the cycle that comes back multiplied by `multiplier`."""
        linear, size = self.linearise(point, np.empty((len(point.present), 0))), len(point.present)
        assert linear
        transfers = linear.onward[:, :, :size].copy()
        transfers[-1] /= multiplier
        random = np.random.default_rng(8)
        columns, row = random.normal(size=(len(transfers), size, 1)), random.normal(size=(1, transfers[:, 0].size + 1))
        solved = solve_cyclic(transfers, columns, row, np.eye(1, row.size, row.size - 1)[0])
        starts = np.ones(row.size) if solved is None else solved
        return (linear.inside[:, :, :size] @ starts[:-1].reshape(-1, size, 1)).reshape(point.y.shape)

    def doubled(self, point: C) -> C:
        """The start of the family of twice the period, at a multiplier of -1."""
        mode = self.mode(point, -1.0)
        twice = replace(
            point, y=np.concatenate([point.y] * 2), direction=np.concatenate([mode, -mode]), period=2 * point.period
        )
        return replace(twice, jacobians=np.concatenate([point.jacobians] * 2), stretch=0.0, slope=0 * point.slope)

    def invaded(self, point: C, group: np.ndarray) -> C | None:
        """The start of the family in which `group` is present, so rare that it barely matters."""
        propagators = point.propagators(group)
        shape = np.ones(len(group))
        for _ in range(40 if len(group) > 1 else 0):
            for matrix in propagators:
                shape = matrix @ shape / max((matrix @ shape).max(), 1e-300)
        logs, level = [], 0.0
        for matrix in propagators:
            logs.append(np.log(np.maximum(shape, 1e-300)) + level)
            shape = matrix @ shape
            shape, level = shape / max(shape.max(), 1e-300), level + np.log(max(shape.max(), 1e-300))
        profile = self.between_links(point, np.array(logs) - np.max(logs))
        system, z = self.sweep.system, point.z.copy()
        for depth in np.arange(60.0, -200, -2):
            z[group] = profile.reshape(-1, len(group)).T + depth
            rarer = z - 30.0 * np.isin(np.arange(len(z)), group)[:, None]
            with np.errstate(all="ignore"):
                if np.abs(system.velocity(z) - system.velocity(rarer)).max() * point.period < _UNFELT:
                    break
        else:
            return None
        present = np.union1d(point.present, group)
        y = z[present].T.reshape(*point.y.shape[:-1], -1)
        return replace(
            point, present=present, y=y, direction=np.isin(present, group) + 0 * y, stretch=0.0, slope=0 * point.slope
        )

    def between_links(self, point: C, values: np.ndarray) -> np.ndarray:
        """Values at the start of each link, spread over the points of y."""
        return values
