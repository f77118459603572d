"""Whether a Hopf point of a delay model is supercritical, by balancing the harmonics of a small oscillation."""

from __future__ import annotations

from typing import Any

import numpy as np

from isocline.analysis.kinds.delay.characteristic import Characteristic
from isocline.engine.system import System
from isocline.model.expr import NUMERIC, PAST, Expr, fold

_PHASES = 16
_HARMONICS = np.arange(_PHASES // 2 + 1)
_WAVE = np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)


def _rates(system: System, values: dict[str, float], x: np.ndarray, frequency: float) -> np.ndarray:
    """The harmonics of the rates along the periodic orbit `x`. For each, a delay or an integral is a mere factor."""
    values = values | dict(zip(system.names, x, strict=True))

    def visit(node: Expr, args: list[Any]) -> Any:
        if not args:
            return node.value if node.op == "const" else values[node.value]
        if node.op not in PAST:
            return NUMERIC[node.op](*args)
        turn = -1j * _HARMONICS * frequency * args[1]
        factor = np.exp(turn) if node.op == "delay" else args[1] * np.where(turn == 0, 1, np.expm1(turn) / turn)
        return np.fft.irfft(np.fft.rfft(args[0]) * factor)

    with np.errstate(all="ignore"):
        return (
            np.fft.rfft(np.broadcast_arrays(_WAVE.real, *fold(system.written[: system.dynamic], visit))[1:]) / _PHASES
        )


def first_lyapunov(system: System, z: np.ndarray, frequency: float) -> float:
    """The coefficient relative to its terms: negative if supercritical, and 0 if it has no clear sign."""
    n, present = system.dynamic, np.flatnonzero(np.isfinite(z[: system.dynamic]))
    values = system.values | {axis.name: axis.value(share) for axis, share in zip(system.axes, z[n:], strict=True)}
    values = {name: float(np.clip(value, -1e100, 1e100)) for name, value in values.items()}
    rest, units = system.to_states(z)[:n], np.exp(system.log_units(z)[present])
    rest[np.isneginf(z[:n])] = 1e-100  # so that 0/0 takes its limit
    block = Characteristic.at(system, z[:, None]).within(present)
    (steady, critical, doubled), slopes = block.matrix(np.zeros(3, dtype=int), 1j * frequency * np.arange(3), True)
    if not np.isfinite(critical).all():
        return 0.0
    left, _, right = np.linalg.svd(critical)
    q, p = right[-1].conj(), left[:, -1].conj()
    p = p / (p @ slopes[1] @ q)

    def harmonics(swing: np.ndarray) -> np.ndarray:
        x = np.tile(rest[:, None], _PHASES)
        x[present] += units[:, None] * swing
        return _rates(system, values, x, frequency)[present] / units[:, None]

    def terms(size: float) -> np.ndarray:
        """What the cubic terms add to the growth of the oscillation, then its shifted mean and second harmonic."""
        first = 2 * size * np.outer(q, _WAVE).real
        alone = harmonics(first)
        if not np.isfinite(alone).all():
            return np.full(3, np.nan)
        mean = np.linalg.lstsq(steady.real, alone[:, 0].real, rcond=1e-12)[0]
        second = 2 * np.outer(np.linalg.lstsq(doubled, alone[:, 2], rcond=1e-12)[0], _WAVE**2).real
        linear = size * (1j * frequency * q - critical @ q)
        added = [harmonics(first + part)[:, 1] - alone[:, 1] for part in (mean[:, None], second)]
        return np.array([alone[:, 1] - linear, *added]) @ p / size**3

    # Extrapolated to no amplitude, from the sizes at which that agrees best with the next.
    found, parts, doubt = [terms(4e-3), terms(2e-3)], np.zeros(3), np.inf
    for size in 1e-3 / 2.0 ** np.arange(4):
        found.append(terms(size))
        coarse, fine = (4 * found[-2] - found[-3]) / 3, (4 * found[-1] - found[-2]) / 3
        if (gap := abs((coarse - fine).sum().real)) < doubt:
            parts, doubt = coarse, gap
        if doubt < 1e-3 * abs(parts.sum().real):
            break
    if not abs(parts.sum().real) > 4 * doubt + 1e-6 * frequency:
        return 0.0
    return float(parts.sum().real / (np.abs(parts).sum() + 0.01 * frequency))
