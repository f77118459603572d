"""Stretches of an orbit as piecewise polynomials: the past that it carries, and the course that it has run."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isocline.engine.delay.radau import NODES, TO_MEANS, TO_POWERS, WIDTH, horner, to_powers
from isocline.engine.delay.rates import InputPositions
from isocline.engine.delay.recall import CHANNELS, LENGTH, START

_FROM_MEANS = TO_POWERS @ np.linalg.inv(TO_MEANS)


def _look_up(starts: np.ndarray, widths: np.ndarray, powers: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(row, time) from `powers`, which is (piece, row, power)."""
    k = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
    x = np.clip(2 * (times - starts[k]) / widths[k] - 1, -1, 1)
    return np.einsum("trp,tp->rt", powers[k], np.vander(x, WIDTH, increasing=True))


def nodes_of(edges: np.ndarray) -> np.ndarray:
    """(piece, node). The outer ones lie a rounding inside, so that a jump at an edge is seen from one side only."""
    margin = np.minimum(4e-16 * np.abs(edges).max(), np.diff(edges) / 4)[:, None]
    return np.clip(
        edges[:-1, None] + np.outer(np.diff(edges), NODES), edges[:-1, None] + margin, edges[1:, None] - margin
    )


@dataclass(frozen=True, eq=False)
class Past:
    """Records as the kernel reads them, at times counted back from the present, and the channels' values `now`.

    Its signals are the channels and then the integrands. Integrals and integrands are in units of exp(`scales`).
    """

    layout: InputPositions
    records: np.ndarray  # (record, row, lane)
    now: np.ndarray
    scales: np.ndarray

    @classmethod
    def through(cls, layout: InputPositions, edges: np.ndarray, signals: np.ndarray, scales: np.ndarray) -> Past:
        """From the signals (signal, piece, node) at the nodes between `edges`."""
        size, records = len(layout.channels), np.zeros((len(edges) - 1, layout.rows, WIDTH))
        records[:, START], records[:, LENGTH] = edges[:-1, None], np.diff(edges)[:, None]
        records[:, CHANNELS : CHANNELS + size] = to_powers(signals[:size]).transpose(1, 0, 2)
        records[:, CHANNELS + size : CHANNELS + len(signals)] = (signals[size:] @ TO_MEANS.T).transpose(1, 0, 2)
        return cls(layout, records, signals[:size, -1, -1].copy(), scales)

    @property
    def edges(self) -> np.ndarray:
        return np.unique(np.append(self.records[:, START, 0], 0.0))

    def signals(self, times: np.ndarray, scales: np.ndarray | None = None) -> np.ndarray:
        """(signal, *times.shape), in units of `scales` if they are given."""
        layout, size = self.layout, len(self.layout.channels)
        powers = self.records[:, CHANNELS : CHANNELS + size + len(self.scales)].copy()
        powers[:, size:] = powers[:, size:] @ _FROM_MEANS.T
        found = _look_up(self.records[:, START, 0], self.records[:, LENGTH, 0], powers, times.ravel())
        if scales is not None:
            found[layout.species :] *= np.tile(np.exp(np.minimum(self.scales - scales, 600)), 2)[:, None]
        return found.reshape(-1, *times.shape)

    def rescaled(self) -> Past:
        """With each integral's unit at its present size."""
        n, count = self.layout.species, len(self.scales)
        sizes = np.where(self.now[n:] == 0, 1.0, np.maximum(np.abs(self.now[n:]), 1e-300))
        records, rows = self.records.copy(), slice(CHANNELS + n, CHANNELS + n + 2 * count)
        with np.errstate(over="ignore"):
            records[:, rows] = np.clip(records[:, rows] / np.tile(sizes, 2)[:, None], -1e280, 1e280)
        return Past(self.layout, records, np.append(self.now[:n], self.now[n:] / sizes), self.scales + np.log(sizes))

    def followed_by(self, length: float, now: np.ndarray) -> Past:
        """After a moment in which all stood still, at whose end the species leap to `now`."""
        held = np.append(self.now, self.signals(np.zeros(1))[len(self.now) :, 0])
        last = Past.through(self.layout, np.array([0, length]), np.tile(held[:, None, None], WIDTH), self.scales)
        records = np.concatenate([self.records, last.records])
        records[:, START] -= length
        return replace(self, records=records, now=np.append(now, self.now[len(now) :]))


@dataclass(frozen=True, eq=False)
class Course:
    """The species' coordinates over some steps. It answers the same questions as the track of a flow."""

    starts: np.ndarray
    widths: np.ndarray
    powers: np.ndarray  # (step, species, power)

    @classmethod
    def of(cls, records: np.ndarray, species: int, origin: float) -> Course:
        powers = records[:, CHANNELS : CHANNELS + species].copy()
        return cls(origin + records[:, START, 0], records[:, LENGTH, 0].copy(), powers)

    @classmethod
    def still(cls, u: np.ndarray, moment: float) -> Course:
        return cls(
            np.array([moment - 1e-300]), np.array([1e-300]), np.pad(u[None, :, None], ((0, 0), (0, 0), (0, WIDTH - 1)))
        )

    @classmethod
    def joined(cls, parts: list[Course]) -> Course:
        return cls(
            *(np.concatenate([getattr(part, name) for part in parts]) for name in ("starts", "widths", "powers"))
        )

    @cached_property
    def time(self) -> np.ndarray:
        return np.append(self.starts, self.starts[-1] + self.widths[-1])

    @cached_property
    def u(self) -> np.ndarray:
        starts = np.einsum("srp,p->rs", self.powers, (-1.0) ** np.arange(WIDTH))
        return np.column_stack([starts, self.powers[-1].sum(axis=1)])

    @property
    def duration(self) -> float:
        return float(self.time[-1] - self.time[0])

    def since(self, moment: float) -> Course:
        first = max(int(np.searchsorted(self.starts, moment, side="right")) - 1, 0)
        return Course(self.starts[first:], self.widths[first:], self.powers[first:])

    def at(self, times: np.ndarray) -> np.ndarray:
        return _look_up(self.starts, self.widths, self.powers, times)

    def subdivided(self, parts: int) -> np.ndarray:
        """Steps here are about four times as long as a flow's, so each is cut into four times `parts`."""
        cuts = np.arange(4 * parts) / (4 * parts)
        return np.append(self.starts[:, None] + np.outer(self.widths, cuts), self.time[-1])

    @cached_property
    def sampled(self) -> np.ndarray:
        """The same as `at(subdivided(1))`, and much sooner."""
        inner = np.einsum("srp,kp->rsk", self.powers, np.vander([-1, -0.5, 0, 0.5], WIDTH, increasing=True))
        return np.column_stack([inner.reshape(len(inner), -1), self.powers[-1].sum(axis=1)])

    def turns(self, species: int, least: float = 1e-9) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times at which a species turns, its values there, and which are peaks. Slighter turns are rounding."""
        slopes, grid = self.powers[:, species, 1:] * np.arange(1, WIDTH), np.linspace(-1, 1, 7)
        rates = (slopes @ np.vander(grid, WIDTH - 1, increasing=True).T).ravel()
        k = np.flatnonzero((rates[:-1] > 0) != (rates[1:] > 0))
        step, place, peaks = k // len(grid), k % len(grid), rates[k] > 0
        low, high, slopes = grid[place], grid[np.minimum(place + 1, len(grid) - 1)], slopes[step]
        for _ in range(12):
            short = (horner(slopes, middle := (low + high) / 2) > 0) == peaks
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        before, after = horner(slopes, low), horner(slopes, high)
        x = low + (high - low) * np.clip(before / np.where(before == after, 1, before - after), 0, 1)
        clear = np.abs(rates.reshape(-1, len(grid))[step]).max(axis=1, initial=0) > least
        times, values = self.starts[step] + self.widths[step] * (x + 1) / 2, horner(self.powers[step, species], x)
        return times[clear], values[clear], peaks[clear]

    def turning_times(self) -> np.ndarray:
        return np.concatenate([self.turns(i)[0] for i in range(self.powers.shape[1])])
