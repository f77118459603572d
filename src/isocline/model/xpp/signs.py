"""Which states stay non-negative of their own accord. XPP has no notion of a population."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from isocline.model.definition import Definition
from isocline.model.expr import PAST, evaluate, state, substitute, walk

_SAMPLES = 3000


def may_turn_negative(
    definition: Definition, values: Mapping[str, float], signed: Collection[str], spreads: Sequence[float] = (1, 4)
) -> set[str]:
    """The states, apart from the `signed` ones, that some rate takes below zero. This samples, and is no proof.

    `spreads` are the standard deviations of the logarithms of the densities that are tried.
    """
    random, names = np.random.default_rng(0), definition.states
    past = {state(name): state(f"past {name}") for name in names}
    delayed = [node for node in walk(definition.rates) if node.op in PAST]
    rates = list(definition.rates)
    for node in reversed(delayed):  # the past may differ from the present
        rates = substitute(rates, {node: node.args[0] if _is_nested(node) else substitute(node.args[:1], past)[0]})
    # A parameter that is 0 in the file is there to be raised.
    at: dict[str, Any] = {name: x or random.choice([0, 0.5], _SAMPLES) for name, x in values.items()}
    at["t"] = np.round(random.uniform(0, 1000, _SAMPLES), 0 if definition.is_map else 9)
    for name in (*names, *(f"past {name}" for name in names)):
        sign = random.choice([-1, 1], _SAMPLES) if name.removeprefix("past ") in signed else 1
        at[name] = sign * np.exp(random.normal(size=_SAMPLES) * random.choice(spreads, _SAMPLES))
    found = set()
    for name, rate in zip(definition.species, rates, strict=False):
        if name not in signed and np.any(evaluate([rate], at | ({} if definition.is_map else {name: 0.0}))[0] < 0):
            found.add(name)
    return found


def _is_nested(node: Any) -> bool:
    return not node.args[0].uses.isdisjoint(PAST)


def overshoots_only(definition: Definition, values: Mapping[str, float], start: Mapping[str, float]) -> set[str]:
    """Of a map: states that zero holds, and that the orbit from the start keeps positive, as in the logistic map."""
    now: dict[str, Any] = {**values, **start}
    lowest = dict(start)
    for t in range(300):
        now |= zip(definition.states, evaluate(definition.rates, now | {"t": t}), strict=True)
        lowest = {name: np.minimum(x, now[name]) for name, x in lowest.items()}
    generic = {**values, **{name: 0.37 + k / 9 for k, name in enumerate(definition.states)}, "t": 1}
    at_zero = (
        evaluate([rate], generic | {name: 0.0})[0]
        for name, rate in zip(definition.states, definition.rates, strict=True)
    )
    return {name for name, x in zip(definition.states, at_zero, strict=True) if x == 0 and lowest[name] > 0}
