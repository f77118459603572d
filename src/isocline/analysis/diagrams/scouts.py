"""Where the simulations along a parameter set out: at which values, and from which densities."""

from __future__ import annotations

import math

import numpy as np

from isocline.analysis.common.starts import known_box, within
from isocline.analysis.continuation.branches import EquilibriumBranch
from isocline.analysis.continuation.sweep import Sweep

_MOST_BRANCHES, _MOST_STRETCHES = 30, 12
_ROOM = 2.0  # the box of starts reaches this many times the largest density at an equilibrium, as in `basins`
_RAREST, _DENSEST = 1e-5, 10.0  # of the box, for the starts that are spread over magnitudes
_NUDGE, _REACH = 0.03, 0.012  # a start lies this far in u from an unstable equilibrium, known this near in share


def sampled_shares(sweep: Sweep, branches: list[EquilibriumBranch], count: int) -> np.ndarray:
    """Even values with both ends, and more where a wide range would squeeze what happens into a corner."""
    axis, shares = sweep.axes[0], [np.linspace(0, 1, count)]
    if not axis.logarithmic and axis.high > 10 * axis.low >= 0:
        shares.append(axis.share(np.geomspace(max(axis.low, 1e-3 * axis.high), axis.high / 5, count // 3)))
    events = np.unique([0.0, *(event.z[-1] for branch in branches for event in branch.events)] + [1.0])
    for first, last in list(zip(events, events[1:], strict=False))[:_MOST_STRETCHES]:
        if 1e-6 < last - first < 4 / count:
            shares.append(np.linspace(first, last, 6)[1:-1])
    # A model may degenerate exactly at an end, as when a rate is zero there.
    return np.unique(np.clip(np.concatenate(shares), 1e-6, 1 - 1e-6))


def near_the_start(sweep: Sweep, shares: np.ndarray) -> np.ndarray:
    return np.vstack([np.tile(sweep.centre[:, None], len(shares)), shares])


def beside_unstable_equilibria(
    sweep: Sweep, branches: list[EquilibriumBranch], shares: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    starts = [np.empty((sweep.n + 1, 0))]
    for branch in branches[:_MOST_BRANCHES]:
        z, repels = branch.along.z, (branch.along.rates[:, :1] > 0).any(axis=1)
        if np.isfinite(z[: sweep.n, 0]).sum() > sweep.kind.trivial_multipliers and repels.any():
            distances = np.abs(z[-1, repels][:, None] - shares)
            beside = z[:, repels][:, distances.argmin(axis=0)] + _NUDGE * random.normal(size=(len(z), len(shares)))
            beside[-1] = shares
            starts.append(beside[:, distances.min(axis=0) < _REACH])
    return np.hstack(starts)


def over_the_box(
    sweep: Sweep, branches: list[EquilibriumBranch], shares: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """One start for each of `shares`. Half are even over the box that `basins` would take, and half over magnitudes."""
    system, given = sweep.system, known_box(sweep.system)
    tops, rows = _ROOM * _largest_densities(sweep, branches, shares), []
    over_magnitudes = np.arange(len(shares)) % 2 == 1
    for name, top, signed in zip(system.model.states, tops, system.signed, strict=False):
        places = random.random(len(shares))
        even = within(given[name], places) if name in given else top * places
        wide = top * np.exp(math.log(_RAREST) + places * math.log(_DENSEST / _RAREST))
        rows.append(even if signed else np.where(over_magnitudes, wide, even))
    return np.vstack([system.to_coordinates(np.array(rows)[system.owners]), shares])


def _largest_densities(sweep: Sweep, branches: list[EquilibriumBranch], shares: np.ndarray) -> np.ndarray:
    """(state, value): at any equilibrium there, or for a species that has none, at the model's start."""
    largest = np.full((sweep.n, len(shares)), -np.inf)
    for branch in branches:
        z = branch.along.z
        steps, values = np.nonzero(np.diff(z[-1, :, None] <= np.clip(shares, 1e-6, 1 - 1e-6), axis=0))
        np.maximum.at(largest.T, values, np.maximum(z[: sweep.n, steps], z[: sweep.n, steps + 1]).T)
    return np.exp(np.clip(np.where(np.isfinite(largest), largest, sweep.centre[:, None]), -600, 600))
