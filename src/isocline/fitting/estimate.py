"""The best parameters of one response, which of them are limits, and their profile intervals."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from isocline._errors import ComputationError
from isocline.fitting.climbing import STEEPEST, best_of
from isocline.fitting.curves import ResponseCurve
from isocline.fitting.likelihood import Likelihood
from isocline.fitting.trials import Trials
from isocline.model.expr import evaluate
from isocline.model.rewriting import at_infinity

DROP_95 = 1.920729410347062  # half the 95% point of chi-square with one degree of freedom
_FAR = 36.0  # so far from its natural size, a parameter counts as at its limit
_LEVEL, _FINEST = 1e-7, 128
_PRECISE = 1e-5  # in the log-likelihood, between two rules of integration


@dataclass(frozen=True)
class Estimate:
    """`x` is always finite, and stands for the limit where `at_limit`, as (lower or upper, coordinate), says so."""

    likelihood: Likelihood
    x: np.ndarray
    loglik: float
    at_limit: np.ndarray
    ends: np.ndarray  # (drop, lower or upper, coordinate); infinite where open, NaN where not found
    dispersion: float
    is_rough: bool


def is_identifiable(likelihood: Likelihood) -> bool:
    """Whether the trials' densities could tell the parameters apart, whatever was eaten."""
    if not likelihood.curve.names:
        return True
    points = likelihood.centre(0.8) + 0.5 * np.random.default_rng(1).normal(size=(12, len(likelihood.curve.names)))
    slopes = likelihood.pressure(points)[1].transpose(1, 2, 0)
    slopes = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
    return bool(np.linalg.matrix_rank(slopes, 1e-6).max() == points.shape[1])


def estimate(curve: ResponseCurve, trials: Trials, simpler: Iterable[Estimate] = ()) -> Estimate:
    """`simpler` are fits of other responses. Any that may be nested in this one gives a start."""
    if not curve.names:
        return _as_given(curve, trials)
    likelihood = Likelihood(curve, trials)
    starts = np.array([*_scattered(likelihood), *(x for other in simpler for x in _borrowed(likelihood, other))])
    for _ in range(12):
        (x,), (loglik,) = best_of(likelihood, starts[:, None])
        if not np.isfinite(loglik):
            raise ComputationError(
                f"the response '{curve.formula}' is negative or undefined at some trial for all the values tried."
            )
        finer = Likelihood(curve, trials, 4 * likelihood.panels)
        is_rough = likelihood.is_approximate and not abs(finer(x[None]).value[0] - loglik) < _PRECISE
        if is_rough and likelihood.panels < _FINEST:
            likelihood, starts = finer, x[None]
            continue
        dispersion = likelihood.dispersion(x)
        profile = _Profile(likelihood, x, loglik)
        at_limit = profile.limits()
        ends = profile.ends([DROP_95, DROP_95 * dispersion] if dispersion > 1 else [DROP_95])
        if profile.highest < loglik + 1e-6:
            return Estimate(likelihood, profile.x, float(loglik), at_limit, ends, dispersion, is_rough)
        starts = profile.summit[None]
    raise ComputationError(f"the likelihood of '{curve.formula}' has no clear maximum. Use fewer parameters.")


def _as_given(curve: ResponseCurve, trials: Trials) -> Estimate:
    """With every parameter fixed there is only the likelihood to report."""
    likelihood, x = Likelihood(curve, trials, _FINEST), np.empty(0)
    loglik, coarser = (each(x[None]).value[0] for each in (likelihood, Likelihood(curve, trials, _FINEST // 4)))
    if not np.isfinite(loglik):
        raise ComputationError(f"the response '{curve.formula}' is negative or undefined at some trial.")
    is_rough = not abs(coarser - loglik) < _PRECISE
    no_limits, no_ends = np.zeros((2, 0), dtype=bool), np.empty((1, 2, 0))
    return Estimate(likelihood, x, float(loglik), no_limits, no_ends, likelihood.dispersion(x), is_rough)


def _scattered(likelihood: Likelihood) -> np.ndarray:
    curve, random = likelihood.curve, np.random.default_rng(0)
    centres = np.array([likelihood.centre(e) for e in ((1, 0.2, 2) if curve.is_exponent.any() else (1,))])
    size = len(curve.names)
    noise = random.normal(size=(40 * size, size)) * np.where(curve.is_exponent, 0.3, 2)
    tried = np.resize(centres, noise.shape) + noise
    ranked = tried[np.argsort(-likelihood(tried).value)]
    return np.vstack([centres, ranked[: 3 * size], ranked[3 * size : 27 * size : 8]])


def _borrowed(likelihood: Likelihood, other: Estimate) -> list[tuple[float, ...]]:
    curve, known = likelihood.curve, dict(zip(other.likelihood.curve.names, other.x, strict=True))
    if not known.keys() < set(curve.names) and other.likelihood.curve.names != curve.names:
        return []
    choices = [
        [known[name]] if name in known else [0, 1, 2] if is_exponent else [size - _FAR]
        for name, is_exponent, size in zip(curve.names, curve.is_exponent, likelihood.centre(), strict=True)
    ]
    points = list(product(*choices))
    heights = likelihood(np.array(points)).value
    return [point for point, height in zip(points, heights, strict=True) if height > other.loglik - 1e-6]


def pulled_back(likelihood: Likelihood, x: np.ndarray) -> np.ndarray:
    """A parameter at its limit has no slope to return by, so it needs a second start at an ordinary size."""
    exponents = likelihood.curve.is_exponent
    centre = likelihood.centre(float(np.clip(np.median(x[..., exponents]), -3, 3)) if exponents.any() else 1)
    return np.clip(x, centre - 2.5, centre + 2.5)


class _Profile:
    """The likelihood with one coordinate held, and the others at their best."""

    def __init__(self, likelihood: Likelihood, x: np.ndarray, loglik: float) -> None:
        self.likelihood, self.x, self.loglik = likelihood, x.copy(), loglik
        self.summit, self.highest = x, loglik
        self.is_exponent = exponents = likelihood.curve.is_exponent
        self.centre = likelihood.centre(float(x[exponents][0]) if exponents.any() else 1)
        far = _FAR * np.array([[-1], [1]])
        self.edges = np.where(exponents, np.sign(far) * STEEPEST, self.centre + far)

    def at(self, which: np.ndarray, values: np.ndarray, guesses: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        held = np.eye(len(self.x), dtype=bool)[which]
        starts = np.where(held, values[:, None], np.array([*guesses, pulled_back(self.likelihood, guesses[0])]))
        x, heights = best_of(self.likelihood, starts, held)
        if heights.max() > self.highest:
            self.summit, self.highest = x[heights.argmax()], heights.max()
        return x, self.loglik - heights

    def limits(self) -> np.ndarray:
        """Which coordinates can go to which end at no cost. `x` is moved there."""
        size = len(self.x)
        which, sign = np.tile(np.arange(size), 2), np.repeat([-1.0, 1.0], size)
        x, among = np.tile(self.x, (2 * size, 1)), np.arange(2 * size)
        before = x.copy()
        # From one limit, the way to the other must pass through ordinary sizes.
        first = np.where(self.is_exponent[which], -np.inf, sign * self.centre[which] - 8)
        # Each stage is twice the last, so that the others can follow along a ridge.
        for distance in (0.5, 1, 2, 4, 8):
            own = which[among]
            outward = np.maximum(sign[among] * x[among, own], first[among])
            target = sign[among] * (outward + distance)
            ahead, drop = self.at(own, target, [x[among], 3 * x[among] - 2 * before[among]])
            before[among], x[among] = x[among], ahead
            if not (among := among[drop < _LEVEL]).size:
                break
        found = np.isin(np.arange(2 * size), among).reshape(2, size)
        for side, k in zip(*np.nonzero(found & ~found[::-1]), strict=True):
            further = self.x.copy()
            further[k] = (min, max)[side](self.edges[side, k], further[k])
            if self.likelihood(further[None]).value[0] >= self.loglik - 1e-9:
                self.x = further
        self.is_open = found
        return found

    def ends(self, drops: Sequence[float]) -> np.ndarray:
        size, count = len(self.x), 2 * len(self.x) * len(drops)
        which, side = np.resize(np.arange(size), count), np.resize(np.repeat([0, 1], size), count)
        sign, wanted = 2.0 * side - 1, np.sqrt(np.repeat(drops, 2 * size))
        # Distances run outward from the estimate. The root of the drop is nearly linear in them.
        start = self.x[which]
        room = np.maximum(sign * (self.edges[side, which] - start), 10 * ~self.is_exponent[which])
        inner, outer = np.zeros((2, count)), np.full((2, count), np.inf)
        nearest, slope = np.tile(self.x, (count, 1)), np.zeros((count, size))
        found, among = sign * np.inf, np.flatnonzero(~self.is_open[side, which])
        tried = np.minimum(self._first_steps(which, sign, wanted), room)
        scattered = _scattered(self.likelihood)[::3, None]
        waiting, turns = among[:0], np.zeros(count, dtype=int)
        for _ in range(200):
            # An end stands only when other starts do no better there: a profile can have two ridges.
            if is_check := not among.size:
                among, waiting = waiting, among
            if not among.size:
                break
            guesses = [nearest[among], nearest[among] + slope[among] * (tried - inner[0])[among, None]]
            guesses += list(np.repeat(scattered, len(among), axis=1)) if is_check else []
            x, drop = self.at(which[among], (start + sign * tried)[among], guesses)
            root = np.sqrt(np.maximum(drop, 0))
            if is_check:
                beaten = root < wanted[among] - 2e-3
                among, x, root = among[beaten], x[beaten], root[beaten]
                found[among], outer[:, among], turns[among] = sign[among] * np.inf, np.inf, 0
            inside = root < wanted[among]
            moved = among[inside]
            slope[moved] = (x[inside] - nearest[moved]) / np.maximum((tried - inner[0])[moved, None], 1e-9)
            nearest[moved] = x[inside]
            inner[:, moved] = tried[moved], root[inside]
            outer[:, among[~inside]] = tried[among[~inside]], root[~inside]
            done = (np.abs(root - wanted[among]) < 2e-5) | ((outer[0] - inner[0])[among] < 1e-6 * outer[0, among])
            found[among[done]] = (start + sign * tried)[among[done]]
            waiting, among = np.append(waiting, among[done]), among[~done & (inner[0, among] < room[among])]
            tried[among] = np.minimum(_next_tries(inner, outer, wanted, turns), room)[among]
            turns[among] += 1
        found[among] = np.nan
        return found.reshape(len(drops), 2, size)

    def _first_steps(self, which: np.ndarray, sign: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        curvature = self.likelihood(self.x[None]).curvature[0]
        spread = np.sqrt(np.diag(np.linalg.inv(curvature * (1 + 1e-9 * np.eye(len(self.x))) + np.eye(len(self.x)))))
        back = sign * (self.centre - self.x)[which] - 6
        return np.maximum(np.sqrt(2) * wanted * spread[which], back * (self.is_open[0] | self.is_open[1])[which]).clip(
            1e-6
        )


def _next_tries(inner: np.ndarray, outer: np.ndarray, wanted: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """`inner` and `outer` are the distance and the root of the drop, on each side of the end sought."""
    with np.errstate(all="ignore"):
        hoped = inner[0] * (1.02 + 0.05 * turns**2) * wanted / inner[1]
        onward = np.minimum(hoped, inner[0] + np.clip(1.5 * inner[0], 0, 2 + turns))
        share = (wanted - inner[1]) / (outer[1] - inner[1])
        bolder = np.where(turns < 9, np.clip(2 * share, 0.1, 0.5), 0.5)
        share = np.where(np.isfinite(outer[1]) & (turns % 3 < 2), share, bolder)
        return np.where(np.isfinite(outer[0]), inner[0] + share * (outer[0] - inner[0]), onward)


def bootstrap(found: Estimate, draws: int, seed: int) -> np.ndarray:
    """The response's free parameters, fitted again to rows drawn with replacement, as (draw, parameter).

    Controls are drawn among themselves, so that no draw is without them.
    """
    likelihood, random = found.likelihood, np.random.default_rng(seed)
    is_control, parts = likelihood.trials.is_control, []

    def resampled() -> np.ndarray:
        weights = np.zeros(len(is_control))
        for kind in (~is_control, is_control):
            if rows := kind.sum():
                weights[kind] = random.multinomial(rows, np.full(rows, 1 / rows))
        return weights

    for batch in np.array_split(np.arange(draws), 1 + draws * len(likelihood.prey) // 200_000):
        weights = (resampled() for _ in batch)
        counts = np.stack([likelihood.tally(weight) for weight in weights], axis=1)
        starts = np.unique([found.x, pulled_back(likelihood, found.x), likelihood.centre()], axis=0)
        parts.append(best_of(likelihood, np.repeat(starts[:, None], len(batch), axis=1), counts=counts)[0])
    return likelihood.curve.values(np.vstack(parts))[:, : len(likelihood.curve.free)]


def with_infinities(found: Estimate, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The draws with each runaway value made infinite, and whether the response still has its values there.

    A huge stand-in would not do in a model, where it can make an equilibrium out of an extinction.
    """
    likelihood, curve = found.likelihood, found.likelihood.curve
    is_far = (draws > np.exp(likelihood.centre()[: len(curve.free)] + 13)) & ~curve.is_exponent.any()
    is_sound = np.ones(len(draws), dtype=bool)
    for pattern in np.unique(is_far[is_far.any(axis=1)], axis=0):
        rows = (is_far == pattern).all(axis=1)
        limit = at_infinity([curve.rate], {curve.symbols[k]: 1 for k in np.flatnonzero(pattern)})
        at = dict(zip(curve.free, draws[rows].T[:, :, None], strict=True))
        there, here = evaluate([*limit, curve.rate], at | likelihood.densities)
        is_sound[rows] = np.isclose(there, here, 1e-3, 0).all(axis=1)
    return np.where(is_far, np.inf, draws), is_sound
