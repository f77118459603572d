"""Between our expressions and SymPy's."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Collection
from fractions import Fraction
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv, "neg": operator.neg,
    "pow": operator.pow, "abs": sp.Abs, "min": sp.Min, "max": sp.Max,
    **{name: getattr(sp, name) for name in ("exp", "log", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")},
}  # fmt: skip
_WRITABLE = (sp.Symbol, sp.Rational, sp.Add, sp.Mul, sp.Pow, type(sp.pi), type(sp.E))


def _exact(value: float) -> Any:
    if value == math.pi:
        return sp.pi
    simple = Fraction(value).limit_denominator(1000)
    return sp.Rational(simple if float(simple) == value else Fraction(repr(value)))


def unpacked(packed: dict[str, Any], signed: Collection[str] = ()) -> list[Any]:
    """Names are taken as positive, unless `signed`."""
    made: list[Any] = []
    for op, value, arguments in packed["nodes"]:
        if op == "const":
            made.append(_exact(value))
        else:
            made.append(_OPERATIONS[op](*(made[k] for k in arguments)) if arguments else symbol(value, value in signed))
    return [made[k] for k in packed["roots"]]


def symbol(name: str, is_signed: bool = False) -> Any:
    return sp.Symbol(name, real=True) if is_signed else sp.Symbol(name, positive=True)


def is_writable(expression: Any) -> bool:
    """Whether the model language has words for it."""
    return all(isinstance(p, _WRITABLE) or p.func in _OPERATIONS.values() for p in sp.preorder_traversal(expression))


class _GainsFirst:
    def _as_ordered_terms(self, expression: Any, order: Any = None) -> list[Any]:
        return sorted(expression.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())


class _Latex(_GainsFirst, LatexPrinter):
    pass


class _Printer(_GainsFirst, StrPrinter):
    def _print_Exp1(self, expression: Any) -> str:
        return "exp(1)"

    def _named(self, expression: Any) -> str:
        return f"{type(expression).__name__.lower()}({self.stringify(expression.args, ', ')})"

    _print_Abs = _print_Max = _print_Min = _named


def text(expression: Any) -> str:
    return _Printer().doprint(expression).replace("**", "^")


def latex(expression: Any) -> str:
    return _Latex().doprint(expression)
