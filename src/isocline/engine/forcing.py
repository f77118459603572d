"""The moments at which a forced model must be looked at, so that no pulse falls between two steps.

Between two such moments every part of the forcing is monotone and keeps its sign.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from isocline._errors import InputError
from isocline.model.calculus import derivatives
from isocline.model.expr import COMPARISONS, TIME, Expr, evaluate, walk

MOST_MOMENTS = 200_000


def moments(roots: Sequence[Expr], values: Mapping[str, float], until: float) -> np.ndarray:
    """Sorted times in (0, until)."""
    found = np.array([0.0, until])
    for node in walk(roots):
        if "time" not in node.uses or node is TIME:
            continue
        # Inner parts come first, so each is sampled on a mesh that already resolves its arguments.
        watched = list(node.args)
        if node.op in COMPARISONS or node.op in ("min", "max"):
            watched.append(node.args[0] - node.args[1])
        if "state" not in node.uses:
            watched += [node, derivatives([node], TIME)[0]]
        for signal in watched:
            if "time" in signal.uses and "state" not in signal.uses:
                found = _with_roots(
                    found, _sampler(values, signal), node.op in ("sin", "cos", "tan") and signal in node.args
                )
    return found[1:-1]


def _sampler(values: Mapping[str, float], signal: Expr) -> Callable[[np.ndarray], np.ndarray]:
    return lambda times: evaluate([signal], {**values, "t": times})[0]


def _with_roots(mesh: np.ndarray, signal: Callable[[np.ndarray], np.ndarray], is_angle: bool) -> np.ndarray:
    """Add to `mesh` where `signal` changes sign or, for an angle, where it passes a multiple of pi/2."""
    parts = max(8, 2048 // len(mesh))
    times = np.interp(np.arange((len(mesh) - 1) * parts + 1) / parts, np.arange(len(mesh)), mesh)
    values = signal(times)
    if is_angle:
        quarters = np.floor(np.nan_to_num(values, posinf=0, neginf=0) / (math.pi / 2))
        passed = np.abs(np.diff(quarters))
        _check_count(passed.sum())
        cell = np.repeat(np.arange(len(passed)), passed.astype(int))
        within = np.arange(len(cell)) - np.searchsorted(cell, cell)
        level = (np.minimum(quarters[cell], quarters[cell + 1]) + 1 + within) * (math.pi / 2)
    else:
        signs = np.nan_to_num(np.sign(values))
        cell = np.flatnonzero(signs[:-1] != signs[1:])
        level = np.zeros(len(cell))
    if not len(cell):
        return mesh
    early, late = times[cell], times[cell + 1]
    side = np.sign(values[cell] - level)
    for _ in range(80):
        middle = (early + late) / 2
        same = np.sign(signal(middle) - level) == side
        early, late = np.where(same, middle, early), np.where(same, late, middle)
    merged = np.union1d(mesh, late[(late > 1e-20 * mesh[-1]) & (late < mesh[-1] * (1 - 1e-14))])
    merged = merged[np.diff(merged, prepend=-math.inf) > 1e-14 * merged]
    _check_count(len(merged))
    return merged


def _check_count(count: float) -> None:
    if count > MOST_MOMENTS:
        raise InputError(f"the forcing turns or switches more than {MOST_MOMENTS:,} times. Simulate a shorter time.")
