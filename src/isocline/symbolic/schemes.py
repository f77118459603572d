"""The steady state of predators that switch among activities."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import sympy as sp

from isocline.symbolic.convert import symbol, text, unpacked


def answer(formulas: dict[str, Any], states: list[str], prey: str, total: str) -> Iterator[dict[str, Any]]:
    """`formulas` are the uptake, then equations that fix each state's share of the predators."""
    uptake, *equations = unpacked(formulas)
    shares, predators = [symbol(name) for name in states], symbol(total)
    yield {"weak": text(_weak(uptake, equations, shares, symbol(prey), predators))}
    known, left = _eliminate(equations, shares)
    if len(left) != 1:
        return
    first = shares[0]
    for factor, _ in sp.factor_list(left[0])[1]:
        polynomial = sp.Poly(factor, first)
        if polynomial.degree() < 1 or polynomial.eval(0) == 0:
            continue
        scaled = [sp.factor(-c / polynomial.eval(0)) for c in polynomial.all_coeffs()[::-1]]
        equation = " + ".join(text(c * first**k) for k, c in enumerate(scaled) if k and c != 0)
        rate = sp.factor(uptake.subs(known))
        found = {"equation": f"{equation} = 1".replace("+ -", "- ")}
        if polynomial.degree() == 1:
            yield found | {"exact": text(sp.factor(rate.subs(first, 1 / scaled[1])))}
        elif polynomial.degree() == 2:
            # This form of the root stays accurate as interference vanishes.
            root = 2 / (scaled[1] + sp.sqrt(scaled[1] ** 2 + 4 * scaled[2]))
            yield found | {"exact": text(rate.subs(first, root))}
        else:
            yield found


def _weak(uptake: Any, equations: list[Any], shares: list[Any], prey: Any, predators: Any) -> Any:
    """The time taken for each prey, to first order in the density of predators."""
    system = sp.Matrix(equations)
    alone = system.subs(predators, 0)
    rest = dict(zip(shares, next(iter(sp.linsolve(list(alone), shares))), strict=True))
    pushed = alone.jacobian(shares) * sp.Matrix(shares) + system.diff(predators).subs(predators, 0).subs(rest)
    shift = next(iter(sp.linsolve([sp.together(row) for row in pushed], shares)))
    level = sp.factor(uptake.subs(predators, 0).subs(rest))
    change = uptake.diff(predators) + sum(uptake.diff(x) * dx for x, dx in zip(shares, shift, strict=True))
    if level == 0:
        return sp.factor(change.subs(predators, 0).subs(rest)) * predators
    top, bottom = sp.fraction(level)
    loss = sp.factor(-change.subs(predators, 0).subs(rest) / level * bottom)
    return top / (sp.collect(sp.expand(bottom), prey) + loss * predators)


def _eliminate(equations: list[Any], shares: list[Any]) -> tuple[dict[Any, Any], list[Any]]:
    """Every share but the first in terms of the first, as far as each can be had from a linear equation."""
    known: dict[Any, Any] = {}
    left = [sp.numer(sp.together(equation)).expand() for equation in equations]
    while options := [
        (sp.Poly(e, x).LC().has(*shares), sp.count_ops(e), k, shares.index(x))
        for k, e in enumerate(left)
        for x in shares[1:]
        if sp.degree(e, x) == 1
    ]:
        *_, k, which = min(options)
        slope, level = sp.Poly(left.pop(k), x := shares[which]).all_coeffs()
        value = sp.cancel(-level / slope)
        known = {other: sp.cancel(e.subs(x, value)) for other, e in known.items()} | {x: value}
        left = [sp.numer(sp.cancel(e.subs(x, value))).expand() for e in left]
    return known, left
