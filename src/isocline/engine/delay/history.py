"""The past that an orbit starts with: constant, or given by the model's `history` statements."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from isocline._errors import InputError
from isocline.engine import forcing
from isocline.engine.delay.dynamics import Dynamics
from isocline.engine.delay.past import Past, nodes_of
from isocline.engine.delay.radau import HIGHEST, TO_MEANS, WIDTH, horner
from isocline.model.expr import TIME, Expr, evaluate, substitute

Signal = Callable[[np.ndarray], np.ndarray]
_MOST_PIECES = 20_000


def _reach(dynamics: Dynamics) -> float:
    return dynamics.span or 1e-30


def constant_pasts(dynamics: Dynamics, u: np.ndarray) -> list[Past]:
    """One for each column of `u`."""
    layout, n = dynamics.layout, len(u)
    size, count = len(layout.channels), len(layout.windows)
    inputs, signals = np.zeros((len(layout.equations.states), u.shape[1])), np.zeros((size + count, u.shape[1]))
    signals[:n] = u
    for k, lag in enumerate(layout.windows):
        inputs[list(layout.channels)] = signals[:size]
        for place, channel, _ in layout.earlier:
            inputs[place] = signals[channel]
        signs, logs, _ = dynamics.exact(inputs, 0.0)
        length = dynamics.lags[lag] or 1.0
        inputs[layout.scales[k]] = np.where(np.isfinite(logs[n + k]), logs[n + k] + np.log(length), 0.0)
        signals[size + k] = signs[n + k] / length
        signals[n + k] = signals[size + k] * dynamics.lags[lag]
    edges, scales = np.array([-_reach(dynamics), 0]), inputs[list(layout.scales)]
    return [
        Past.through(layout, edges, np.tile(column[:, None, None], WIDTH), own)
        for column, own in zip(signals.T, scales.T, strict=True)
    ]


def given_past(dynamics: Dynamics, start: np.ndarray, histories: Mapping[str, Expr]) -> tuple[Past, np.ndarray]:
    """The past, which is `start` for species without a history; and the times at which it may jump or bend."""
    system, layout = dynamics.system, dynamics.layout
    if not histories and not system.is_forced:
        return constant_pasts(dynamics, start[:, None])[0], np.zeros(1)
    reach, count = _reach(dynamics), len(layout.windows)
    echoes = system.near_rest.echoes
    depth = max(reach, *(float(sum(evaluate([echo.lag, *echo.windows], system.values))) for echo in echoes))
    mirrored = substitute([*histories.values(), *dynamics.timed], {TIME: -TIME})
    jumps = np.append(-forcing.moments(mirrored, dynamics.values, depth), 0.0)
    channels = [_species(dynamics, i, start[i], histories.get(name), depth) for i, name in enumerate(system.names)]
    edges = np.unique(np.clip(np.append(np.add.outer(jumps, [0, *dynamics.lags]), -depth), -depth, 0))
    integrands: list[Signal] = []
    for k, lag in enumerate(layout.windows):
        integrands.append(_integrand(dynamics, k, list(channels)))
        channels.append(_integral(integrands[k], _resolving(integrands[k:], edges, 0), dynamics.lags[lag]))
    edges = _resolving(channels + integrands, np.unique(np.maximum(edges, -reach)), system.n)
    signals = np.array([signal(nodes_of(edges)) for signal in channels + integrands])
    past = Past.through(layout, edges, signals, np.zeros(count))
    past.now[: system.n] = start
    return past, jumps


def _species(dynamics: Dynamics, i: int, start: float, history: Expr | None, depth: float) -> Signal:
    system = dynamics.system

    def signal(times: np.ndarray) -> np.ndarray:
        if history is None:
            return np.full(times.shape, start)
        times = np.maximum(times, -depth)
        x = np.broadcast_to(evaluate([history], system.values | {"t": times})[0], times.shape)
        negative = (x < -1e-14 * np.abs(x).max()) & ~system.signed[i]
        if (bad := negative | ~np.isfinite(x)).any():
            fault = "negative, which a population cannot be" if negative.any() else "undefined"
            raise InputError(
                f"at t = {times[bad].max():.6g} the history of {system.names[i]} is {fault}. "
                f"It is needed back to t = {-depth:g}; correct it, for instance with max(0, ...)."
            )
        with np.errstate(divide="ignore"):
            return np.arcsinh(x / system.sizes[i]) if system.signed[i] else np.log(np.where(x > 1e-290, x, 0))

    return signal


def _integrand(dynamics: Dynamics, k: int, channels: list[Signal]) -> Signal:
    """`channels` are the species and the integrals before this one, which are all that it can use."""
    layout = dynamics.layout

    def signal(times: np.ndarray) -> np.ndarray:
        inputs = np.zeros((len(layout.equations.states), times.size))
        for place, channel in zip(layout.channels, channels, strict=False):
            inputs[place] = channel(times).ravel()
        for place, source, lag in layout.earlier:
            if source < len(channels):
                inputs[place] = channels[source](times - dynamics.lags[lag]).ravel()
        signs, logs, _ = dynamics.exact(inputs, times.ravel())
        return (signs * np.exp(np.minimum(logs, 700)))[layout.species + k].reshape(times.shape)

    return signal


def _integral(integrand: Signal, edges: np.ndarray, window: float) -> Signal:
    means, widths = integrand(nodes_of(edges)) @ TO_MEANS.T, np.diff(edges)
    after = np.append(np.cumsum((horner(means, np.array(-1.0)) * widths)[:0:-1])[::-1], 0)

    def until_now(times: np.ndarray) -> np.ndarray:
        k = np.maximum(np.searchsorted(edges[:-1], times, side="right") - 1, 0)
        left = np.minimum(edges[k + 1] - times, widths[k])
        return horner(means[k], 1 - 2 * left / widths[k]) * left + after[k]

    return lambda times: until_now(times - window) - until_now(times)


def _resolving(signals: list[Signal], edges: np.ndarray, species: int) -> np.ndarray:
    """Halve pieces until every signal is a polynomial on each. The first `species` signals are coordinates."""
    edges = np.unique(np.append(edges, np.linspace(edges[0], 0, 17)))
    while len(edges) < _MOST_PIECES:
        values = np.array([signal(nodes_of(edges)) for signal in signals])
        absent = np.isneginf(values)
        values[absent] = 0
        sizes = np.abs(values).max(axis=(1, 2))[:, None] + 1e-300
        sizes[:species] = 1
        # A shorter piece may be rougher: near a zero of a density, its logarithm is mostly the rounding of t.
        allowed = 1e-10 + 1e-14 * np.abs(edges[0]) / np.diff(edges)
        rough = (np.abs(values @ HIGHEST) > allowed * sizes) | (absent.any(axis=2) & ~absent.all(axis=2))
        rough = rough.any(axis=0) & (np.diff(edges) > 1e-12 * np.abs(edges[0]))
        if not rough.any():
            return edges
        edges = np.union1d(edges, ((edges[:-1] + edges[1:]) / 2)[rough])
    raise InputError(f"the history needs more than {_MOST_PIECES:,} pieces to be followed. Give a smoother one.")
