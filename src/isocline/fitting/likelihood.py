"""The likelihood of the trials under one response, at many points at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from isocline.fitting.curves import N, ResponseCurve
from isocline.fitting.depletion import DEEPEST, ExactIntegral, Quadrature
from isocline.fitting.trials import Trials
from isocline.model.expr import apply, evaluate

_BATCH = 200_000


@dataclass
class Height:
    """The log-likelihood of each point, its gradient, and a positive estimate of its curvature."""

    value: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray


class Likelihood:
    """Rows that share their prey, predators and time form one cell. `counts` are each cell's trials and prey eaten.

    The prey's own mortality acts in every cell, beside the predators, and alone in the controls: see Rosenbaum and
    Rall (2018), Methods in Ecology and Evolution 9: 2076-2090.
    """

    def __init__(self, curve: ResponseCurve, trials: Trials, panels: int = 2) -> None:
        self.curve, self.trials, self.panels = curve, trials, panels
        conditions = np.array([trials.prey, trials.predators, trials.time])
        (self.prey, self.predators, self.time), cell = np.unique(conditions, axis=1, return_inverse=True)
        self.cell = cell.ravel()
        self.is_hunted = self.predators > 0
        self.densities = {"N": self.prey[self.is_hunted], "P": self.predators[self.is_hunted]}
        self.counts = self.tally(np.ones(len(trials)))
        self.is_poisson = trials.design == "replaced"
        self.is_approximate = trials.design == "depleted" and not curve.wait
        self._depletion = Quadrature(curve, panels) if not curve.wait else ExactIntegral(curve)
        self._roots = curve.with_slopes([apply("log", curve.risk * N if self.is_poisson else curve.risk)])
        y, offered = trials.eaten, trials.prey
        ways = 0 if self.is_poisson else gammaln(offered + 1) - gammaln(offered - y + 1)
        self.constant = float(trials.replicates @ (ways - gammaln(y + 1)))

    def tally(self, weights: np.ndarray) -> np.ndarray:
        repeats = weights * self.trials.replicates
        return np.array([np.bincount(self.cell, repeats), np.bincount(self.cell, repeats * self.trials.eaten)])

    def centre(self, exponent: float = 1) -> np.ndarray:
        typical = {name: np.exp(np.log(values).mean()) for name, values in self.densities.items()}
        trials, eaten = self.counts
        rate = max(eaten @ self.is_hunted, 0.5) / (trials @ (self.predators * self.time))
        centre = self.curve.centre(typical, rate, exponent)
        if not self.curve.fits_mortality:
            return centre
        exposure = trials @ (self.prey * self.time * ~self.is_hunted)
        return np.append(centre, np.log(max(eaten @ ~self.is_hunted, 0.5) / exposure))

    def pressure(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The logarithm of the mean eaten, or of the hazard to one prey, as (point, cell); and its derivatives."""
        if self.is_hunted.all():
            return self._with_predators(x)
        level, slopes = np.empty((len(x), len(self.prey))), np.zeros((x.shape[1], len(x), len(self.prey)))
        if self.is_hunted.any():
            level[:, self.is_hunted], slopes[..., self.is_hunted] = self._with_predators(x)
        exposure = (self.time * (self.prey if self.is_poisson else 1))[~self.is_hunted]
        level[:, ~self.is_hunted], slopes[-1][:, ~self.is_hunted] = x[:, -1:] + np.log(exposure), 1
        return level, slopes

    def _with_predators(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shape = (len(x), int(self.is_hunted.sum()))
        values = {
            name: np.repeat(v, shape[1]) for name, v in zip(self.curve.names, self.curve.values(x).T, strict=True)
        }
        values |= {name: np.tile(density, len(x)) for name, density in self.densities.items()}
        effort = np.tile((self.predators * self.time)[self.is_hunted], len(x))
        with np.errstate(all="ignore"):
            if self.trials.design == "depleted":
                level, slopes = self._depletion(values, effort)
                slopes = np.where(level < DEEPEST, slopes, 0)
            else:
                level, *rest = np.broadcast_arrays(effort, *evaluate(self._roots, values))[1:]
                level, slopes = level + np.log(effort), np.array(rest)
        return level.reshape(shape), np.nan_to_num(slopes, posinf=0, neginf=0).reshape(x.shape[1], *shape)

    def __call__(self, x: np.ndarray, counts: np.ndarray | None = None) -> Height:
        """`counts` may differ from point to point, as (2, point, cell)."""
        if len(x) > 1 and len(x) * len(self.prey) * (10 * self.panels if self.is_approximate else 1) > _BATCH:
            halves = [self(x[part], None if counts is None else counts[:, part]) for part in _halves(len(x))]
            return Height(*(np.concatenate(pair) for pair in zip(*(vars(h).values() for h in halves), strict=True)))
        (trials, eaten), (level, slopes) = self.counts if counts is None else counts, self.pressure(x)
        with np.errstate(all="ignore"):
            level = np.maximum(level, -700)
            z = np.exp(level if self.is_poisson else np.minimum(level, 300))
            if self.is_poisson:
                value, slope, bend = eaten * level - trials * z, eaten - trials * z, trials * z
            else:
                left, taken = np.maximum(trials * self.prey - eaten, 0), -np.expm1(-z)
                odds = z * np.exp(-z) / taken
                value, slope = eaten * np.log(taken) - left * z, eaten * odds - left * z
                bend = left * z + eaten * odds * np.maximum(z / taken - 1, 0)
            height = Height(
                value.sum(axis=1) + self.constant,
                np.einsum("ipc,pc->pi", slopes, slope),
                (slopes * bend).transpose(1, 0, 2) @ slopes.transpose(1, 2, 0),
            )
            sound = np.isfinite(height.value + height.gradient.sum(axis=1) + height.curvature.sum(axis=(1, 2)))
        height.value[~sound], height.gradient[~sound], height.curvature[~sound] = -np.inf, 0, 0
        return height

    def expected(self, x: np.ndarray) -> np.ndarray:
        """The mean eaten in each row, at one point."""
        with np.errstate(over="ignore"):
            z = np.exp(self.pressure(x[None])[0][0, self.cell])
        return z if self.is_poisson else -np.expm1(-z) * self.trials.prey

    def dispersion(self, x: np.ndarray) -> float:
        """Pearson's chi-square for each degree of freedom. Controls scatter little, and would dilute it."""
        mean, trials = self.expected(x), self.trials
        variance = mean if self.is_poisson else mean * (1 - mean / trials.prey)
        squares = trials.replicates * (trials.eaten - mean) ** 2 / np.maximum(variance, 1e-12)
        return float(squares[~trials.is_control].sum() / self.spare) if self.spare > 0 else np.nan

    @property
    def spare(self) -> int:
        """The rows with predators, less the response's free parameters."""
        return int((~self.trials.is_control).sum()) - len(self.curve.free)


def _halves(count: int) -> tuple[slice, slice]:
    return slice(count // 2), slice(count // 2, None)
