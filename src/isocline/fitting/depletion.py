"""How far prey run down in a trial.

With n = N*exp(-u), the predator time needed to reach u = z is the integral of 1/risk(n) over u from 0 to z. That is
solved for log z. Nothing in it overflows, as Lambert's W in Rogers' equation does.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from isocline.fitting.curves import N, ResponseCurve
from isocline.model.expr import evaluate

DEEPEST = np.log(200.0)  # of log z: exp(-200) of the prey are left
Needed = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
Values = Mapping[str, np.ndarray]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def _solve(needed: Needed, effort: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log z by Newton's method inside a bracket, and the derivative there of the time needed."""
    found, steepness = np.minimum(first, DEEPEST), np.full(len(effort), np.nan)
    among = np.flatnonzero(np.isfinite(found))
    x, low, high = found[among], np.full(len(among), -np.inf), np.full(len(among), np.inf)
    for turn in range(80):
        if not among.size:
            break
        time, wait = needed(among, z := np.exp(x))
        excess = np.log(time / effort[among])
        short = (excess < 0) & (wait > 0)
        low, high = np.where(short, x, low), np.where(short, high, x)
        step = -excess * time / (wait * z)
        ahead = np.minimum(x + np.clip(step, -20, 3), DEEPEST)
        middle = np.where(np.isfinite(low), (low + np.minimum(high, DEEPEST)) / 2, x - 3)
        sound = (ahead >= low) & (ahead <= high) & (turn < 12 or turn % 2 == 0)
        ahead = np.where(sound, ahead, middle)
        found[among], steepness[among] = ahead, wait * z
        going = np.abs(ahead - x) > np.where(sound, 1e-8, 1e-12)
        among, x, low, high = among[going], ahead[going], low[going], high[going]
    found[among] = np.nan
    return found, steepness


def _shrink(x: np.ndarray) -> np.ndarray:
    """(1 - exp(-x))/x."""
    return np.where(x == 0, 1, -np.expm1(-x) / x)


class ExactIntegral:
    """The integral in closed form, where 1/risk is a sum of powers of n."""

    def __init__(self, curve: ResponseCurve) -> None:
        assert curve.wait
        self.count = len(curve.wait)
        self.roots = curve.with_slopes([*(c * N**e for e, c in curve.wait.items()), *curve.wait])

    def __call__(self, values: Values, effort: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log z, and its derivative by each coordinate."""
        table = np.array(np.broadcast_arrays(effort, *evaluate(self.roots, values))[1:])
        table = table.reshape(-1, 2, self.count, len(effort))
        sizes, exponents = table[0]

        def needed(among: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            size, x = sizes[:, among], exponents[:, among] * z
            return (size * _shrink(x)).sum(axis=0) * z, (size * np.exp(-x)).sum(axis=0)

        found, steepness = _solve(needed, effort, np.log(effort / sizes.sum(axis=0)))
        shrunk = _shrink(x := exponents * (z := np.exp(found)))
        bend = np.where(np.abs(x) < 1e-5, x / 3 - 0.5, (np.exp(-x) - shrunk) / x)
        slopes = (table[1:, 0] * shrunk + table[1:, 1] * sizes * bend * z).sum(axis=1) * z
        return found, -slopes / steepness


class Quadrature:
    """Gauss's rule in log(1 + u), on so many panels."""

    def __init__(self, curve: ResponseCurve, panels: int) -> None:
        self.roots = curve.with_slopes([1 / curve.risk])
        self.nodes = np.append((np.arange(panels)[:, None] + (_NODES + 1) / 2).ravel() / panels, 1)[:, None]
        self.weights = np.append(np.tile(_WEIGHTS, panels) / (2 * panels), 0)[:, None]

    def __call__(self, values: Values, effort: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def along(count: int, among: np.ndarray, z: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
            u = np.expm1(self.nodes * (span := np.log1p(z)))
            here = {name: value[among] for name, value in values.items()}
            here["N"] = here["N"] * np.exp(-u)
            return list(np.broadcast_arrays(u, *evaluate(self.roots[:count], here))[1:]), self.weights * (1 + u) * span

        def needed(among: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            (wait,), weights = along(1, among, z)
            return np.where((wait > 0).all(axis=0), (wait * weights).sum(axis=0), np.inf), wait[-1]

        found, steepness = _solve(needed, effort, np.log(effort / evaluate(self.roots[:1], values)[0]))
        waits, weights = along(len(self.roots), np.arange(len(effort)), np.exp(found))
        slopes = np.reshape([(slope * weights).sum(axis=0) for slope in waits[1:]], (len(waits) - 1, len(effort)))
        return found, -slopes / steepness
