"""A delay model whose noisy parameters have become states, so that their past is kept like any other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from isocline.model import expr
from isocline.model.calculus import derivatives
from isocline.model.definition import Definition
from isocline.model.expr import PAST, ZERO, Expr, apply, fold, rebuild, substitute, walk


def noise_name(parameter: str) -> str:
    return f"noise in {parameter}"


def drive_name(parameter: str) -> str:
    """The parameter that holds the slope of its noise, which changes from one moment to the next."""
    return f"drive of {parameter}"


def remembered(definition: Definition, name: str) -> bool:
    """Whether the parameter acts through the past too."""
    inner = [node.args[0] for node in walk(definition.rates) if node.op in PAST]
    return any(part.depends_on(expr.parameter(name)) for part in inner)


def with_noise(definition: Definition, values: Mapping[str, Expr], white: bool, bound: float) -> Definition:
    """`values` give each parameter in terms of the state that holds its noise, which stays within `bound`."""
    changed = {expr.parameter(name): value for name, value in values.items()}
    rates = _linearised(definition, changed) if white else substitute(definition.rates, changed)
    names = tuple(map(noise_name, values))
    return replace(
        definition,
        species=definition.species + names,
        states=definition.states + names,
        owners=tuple(range(len(definition.states) + len(names))),
        rates=(*rates, *(expr.parameter(drive_name(name)) for name in values)),
        ranges=definition.ranges | dict.fromkeys(names, (expr.const(-bound), expr.const(bound))),
    )


def _slopes(roots: Sequence[Expr], symbol: Expr) -> list[Expr]:
    """With the past held as it is."""
    held = {node: expr.state(f"past {k}") for k, node in enumerate(walk(roots)) if node.op in PAST}
    return substitute(derivatives(substitute(roots, held), symbol), {stand_in: node for node, stand_in in held.items()})


def _linearised(definition: Definition, changed: Mapping[Expr, Expr]) -> list[Expr]:
    """White noise only has a meaning where it enters linearly. Each delayed part gets the noise of its own time."""

    def noisy(root: Expr) -> Expr:
        return sum((_slopes([root], p)[0] * (value - p) for p, value in changed.items()), start=root)

    def visit(node: Expr, args: list[Expr]) -> Expr:
        return apply(node.op, noisy(args[0]), args[1]) if node.op in PAST else rebuild(node, args)

    plain = fold(definition.rates, visit)
    rates, states = [noisy(rate) for rate in plain], list(map(expr.state, definition.states))
    for p, value in changed.items():
        if remembered(definition, p.value):
            continue
        # A smooth noise gives Stratonovich's solution, and this term turns it into Ito's.
        strength = derivatives([value], expr.state(noise_name(p.value)))[0]
        pushes = [slope * strength for slope in _slopes(plain, p)]
        for i, push in enumerate(pushes):
            rates[i] -= sum((by * _slopes([push], x)[0] for x, by in zip(states, pushes, strict=True)), start=ZERO) / 2
    return rates
