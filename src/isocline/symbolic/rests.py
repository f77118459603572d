"""Equilibria in closed form, by elimination. SymPy's own `solve` gives up or runs on for ever on most of these.

Each power or function of a state is treated as one more unknown, which leaves rational equations.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

Table = dict[Any, Any]


@dataclass(frozen=True)
class Solution:
    """`known` is rational in at most one `kept` state, which is the `root` of `equation` if that has a closed form."""

    known: Table = field(default_factory=dict)
    kept: Any = None
    equation: Any = None
    root: Any = None
    needs: tuple[Any, ...] = ()  # positive wherever the root is real


def without_functions(rates: list[Any], states: list[Any]) -> tuple[list[Any], Table]:
    """The rates in new symbols, and what each of those stands for."""
    symbols: Table = {}

    def is_function(part: Any) -> bool:
        is_irrational = isinstance(part, sp.Function) or (part.is_Pow and not part.exp.is_Integer)
        return is_irrational and part.has(*states, *symbols.values())

    def symbol_for(part: Any) -> Any:
        flipped = bool(part.is_Pow and part.exp.could_extract_minus_sign())
        part = part.base**-part.exp if flipped else part
        symbol: Any = symbols.setdefault(part, sp.Dummy(positive=True if part.is_Pow or part.is_positive else None))
        return 1 / symbol if flipped else symbol

    return [sp.sympify(rate).replace(is_function, symbol_for) for rate in rates], {v: k for k, v in symbols.items()}


def solve(equations: list[Any], states: list[Any], meanings: Table, known: Table | None = None) -> Iterator[Solution]:
    """Every solution in which the positive `states` are not zero."""
    known = known or {}
    unknowns = [x for x in (*states, *meanings) if x not in known]
    equations = [e for equation in equations if (e := sp.numer(sp.cancel(sp.together(equation.subs(known))))) != 0]
    for symbol, meaning in meanings.items():
        rest = {other: m for other, m in meanings.items() if other is not symbol}
        if symbol not in known and not meaning.subs(known).has(*unknowns):
            yield from solve(equations, states, rest, _with(known, symbol, meaning.subs(known)))
            return
        is_fixed = symbol in known and not known[symbol].has(*unknowns)
        if is_fixed and (undone := _undone(meaning, known[symbol])) is not None:
            yield from solve([*equations, undone], states, rest, known)
            return
    if not equations:
        yield from _last(known, unknowns, meanings)
        return
    factored = [[f for f, _ in sp.factor_list(e)[1] if f.has(*unknowns) and not _has_one_sign(f)] for e in equations]
    if not all(factored):
        return
    if several := [k for k, factors in enumerate(factored) if len(factors) > 1]:
        for factor in factored[several[0]]:
            yield from solve([*equations[: several[0]], factor, *equations[several[0] + 1 :]], states, meanings, known)
        return
    equations = [factors[0] for factors in factored]
    inside = set().union(*(meaning.free_symbols for meaning in meanings.values()))
    options = [
        (x in inside, len(e.free_symbols & set(unknowns)), sp.Poly(e, x).LC().has(*unknowns), sp.count_ops(e), k, -j)
        for k, e in enumerate(equations)
        for j, x in enumerate(unknowns)
        if sp.degree(e, x) == 1
    ]
    if options:
        *_, k, j = min(options)
        slope, level = sp.Poly(equations.pop(k), unknowns[-j]).all_coeffs()
        value = sp.factor(-level / slope)
        if not (unknowns[-j].is_positive and value.is_nonpositive):
            yield from solve(equations, states, meanings, _with(known, unknowns[-j], value))
    elif len(unknowns) == len(equations) == 1 and not meanings:
        yield from _roots(Solution(known, unknowns[0], sp.collect(equations[0].expand(), unknowns[0], sp.factor)))
    elif len(equations) == 1 and len(free := [x for x in unknowns if x in states]) == 1 and len(meanings) == 1:
        ((symbol, meaning),) = meanings.items()
        if symbol not in known:
            yield Solution(known, free[0], equations[0].subs(symbol, meaning.subs(known)))


def _has_one_sign(factor: Any) -> bool:
    return bool(factor.is_positive or factor.is_negative)


def _with(known: Table, unknown: Any, value: Any) -> Table:
    return {x: sp.factor(v.subs(unknown, value)) for x, v in known.items()} | {unknown: value}


def _undone(meaning: Any, value: Any) -> Any:
    """An equation free of the function, given the function's value."""
    if isinstance(meaning, sp.exp):
        return meaning.args[0] - sp.expand_log(sp.log(value))
    if isinstance(meaning, sp.log):
        return meaning.args[0] - sp.exp(value)
    if meaning.is_Pow and not meaning.exp.free_symbols & meaning.base.free_symbols:
        return meaning.base - value ** (1 / meaning.exp)
    return None


def _last(known: Table, unknowns: list[Any], meanings: Table) -> Iterator[Solution]:
    if not unknowns and not meanings:
        yield Solution(known)
    elif len(unknowns) == len(meanings) == 1 and unknowns[0] not in meanings:
        ((symbol, meaning),), x = meanings.items(), unknowns[0]
        found = Solution(known, x, known[symbol] - meaning.subs(known))
        coefficient, power = known[symbol].as_coeff_exponent(x)
        if meaning.is_Pow and meaning.base == x and not coefficient.has(x):
            found = replace(found, root=coefficient ** (1 / (meaning.exp - power)), needs=(coefficient,))
        yield found


def _roots(found: Solution) -> Iterator[Solution]:
    polynomial = sp.Poly(found.equation, found.kept)
    if len(polynomial.terms()) == 2:
        power = sp.factor(-polynomial.TC() / polynomial.LC())
        for sign in (1, -1)[: 1 + (not found.kept.is_positive and polynomial.degree() % 2 == 0)]:
            yield replace(found, root=sign * power ** sp.Rational(1, polynomial.degree()), needs=(power,))
    elif polynomial.degree() == 2:
        a, b, c = (
            sp.factor(k * (-1 if polynomial.LC().could_extract_minus_sign() else 1)) for k in polynomial.all_coeffs()
        )
        square = b**2 - 4 * a * c
        one_of_each = (a * c).is_negative and found.kept.is_positive and a.is_positive
        for sign in (1,) if one_of_each else (-1, 1):
            yield replace(found, root=(sign * sp.sqrt(square) - b) / (2 * a), needs=() if one_of_each else (square,))
    else:
        yield found
