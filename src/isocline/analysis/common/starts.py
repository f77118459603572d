"""Starting densities and boxes: what the user gave, checked, and what the model implies where nothing was given."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from isocline._errors import InputError, did_you_mean
from isocline.engine.system import System
from isocline.model.model import ranges_of, starts_of, to_number
from isocline.model.syntax import normal_name

Box = dict[str, tuple[float, float]]
_ROUND_NUMBERS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)


def by_state(system: System, given: Any, what: str, example: str) -> dict[str, Any]:
    """`given` with its names checked against the model's states."""
    if given is None:
        return {}
    states = system.model.states
    if not isinstance(given, Mapping):
        raise InputError(f"{what} must map names to values, as in {what}={{'{states[0]}': {example}}}.")
    for name in given:
        if normal_name(str(name)) not in states:
            hint = did_you_mean(str(name), states)
            raise InputError(f"{what} names '{name}', which is not a state.{hint} The states are {', '.join(states)}.")
    return {normal_name(str(name)): value for name, value in given.items()}


def check_density(system: System, name: str, value: float, what: str) -> None:
    if not math.isfinite(value):
        raise InputError(f"{what} of {name} is {value:g}. Give a finite number, or other parameter values.")
    if value < 0 and not system.signed[system.names.index(name)]:
        remedy = f"If {name} is no population, give it a range that starts below zero: {name} in [-1, 1]."
        raise InputError(f"{what} of {name} is {value:g}, but a population cannot be negative. {remedy}")


def known_start(system: System, start: Mapping[str, float] | None = None) -> dict[str, float]:
    """The starting values that the model or the caller gives, which may not be all."""
    given = by_state(system, start, "start", "1.5")
    values = starts_of(system.model) | {name: to_number(value, f"the start of {name}") for name, value in given.items()}
    for name, value in values.items():
        check_density(system, name, value, "the start")
    return values


def known_box(system: System, box: Mapping[str, Sequence[float]] | None = None) -> Box:
    """The ranges that the model or the caller gives, the caller's first."""
    ranges: Box = {}
    for name, ends in by_state(system, box, "box", "(0, 10)").items():
        if isinstance(ends, str) or np.ndim(ends) != 1 or len(ends) != 2:
            raise InputError(f"the box of {name} must be a pair (low, high).")
        low, high = (to_number(end, f"an end of the box of {name}") for end in ends)
        for end in (low, high):
            check_density(system, name, end, "an end of the box")
        if low >= high:
            raise InputError(
                f"the box of {name} is {low:g} to {high:g}. Put the lower end first, and make them differ."
            )
        ranges[name] = low, high
    for name, ends in ranges_of(system.model).items():
        if name in system.model.states and all(map(math.isfinite, ends)):
            ranges.setdefault(name, ends)
    return ranges


def is_logarithmic(low: float, high: float) -> bool:
    return low > 0 and high >= 999.999 * low


def within(ends: tuple[float, float], shares: Any) -> Any:
    """The values at `shares` of the way through a range, along its own kind of axis."""
    low, high = ends
    return (
        np.exp(math.log(low) + shares * (math.log(high) - math.log(low)))
        if is_logarithmic(*ends)
        else low + shares * (high - low)
    )


def shares_of(ends: tuple[float, float], values: np.ndarray) -> np.ndarray:
    """The inverse of `within`."""
    low, high = ends
    with np.errstate(divide="ignore", over="ignore"):
        return np.log(values / low) / math.log(high / low) if is_logarithmic(*ends) else (values - low) / (high - low)


def generic_point(system: System, box: Box) -> dict[str, float]:
    """A point inside the box that lies on no diagonal or other line of symmetry."""
    shares = {name: 0.3 + 0.4 * ((k + 1) * 0.618034 % 1) for k, name in enumerate(sorted(system.model.states))}
    return {name: float(f"{within(ends, shares[name]):.6g}") for name, ends in box.items()}


def coordinates(system: System, state: Mapping[str, Any]) -> np.ndarray:
    """u for densities by name. A map's lags start at their species' value."""
    return system.to_coordinates(np.array([state[system.names[owner]] for owner in system.owners], dtype=float))


def rough_start(system: System) -> np.ndarray:
    """The model's own start, with ones where it has neither a start nor a box. It needs no equilibria."""
    ones = dict.fromkeys(system.model.states, 1.0)
    return coordinates(system, ones | generic_point(system, known_box(system)) | known_start(system))


def box_around(system: System, resting: np.ndarray) -> Box:
    """A round box that holds the model's start and the equilibria `resting` (in u), with room for cycles."""
    box: Box = {}
    start, densities = known_start(system), system.to_states(resting)
    inside = np.isfinite(resting).all(axis=0)
    for i, name in enumerate(system.model.states):
        usable = (np.abs(densities[i]) > 1e-290) & (np.abs(densities[i]) < 1e290)
        sizes, alone = np.abs(densities[i][usable]), ~inside[usable]
        # What a species reaches without its enemies bounds it; a coexistence density is only the middle of its swing.
        wanted = max(
            4 / 3 * sizes.max(initial=0),
            0 if alone.any() else 2 * sizes.max(initial=0),
            4 / 3 * abs(start.get(name, 0)),
        )
        high = round_up(wanted or 1.0)
        box[name] = (-high if system.signed[i] else 0.0, high)
    return box


def round_up(value: float) -> float:
    power = math.floor(math.log10(value))
    return next(r for r in (float(f"{digits}e{power}") for digits in _ROUND_NUMBERS) if r >= value * (1 - 1e-9))
