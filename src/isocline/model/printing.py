"""Expressions written out again in the model language."""

from __future__ import annotations

import math
from collections.abc import Sequence

from isocline.model.expr import Expr, fold

_COMPARED, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_OPERATORS = {
    "add": (" + ", _SUM), "sub": (" - ", _SUM), "mul": ("*", _PRODUCT), "div": ("/", _PRODUCT),
    "gt": (" > ", _COMPARED), "ge": (" >= ", _COMPARED), "eq": (" == ", _COMPARED),
}  # fmt: skip
_LONGEST = 100_000  # shared parts are written at each use, which can grow without measure
Text = tuple[str, int]  # and how tightly it binds


def number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return str(value) if math.isinf(value) else repr(float(value)).removesuffix(".0")


def written(roots: Sequence[Expr]) -> list[str]:
    return [text for text, _ in fold(roots, _write)]


def _inside(part: Text, least: int) -> str:
    return part[0] if part[1] >= least else f"({part[0]})"


def _write(node: Expr, parts: list[Text]) -> Text:
    op = node.op
    if sum(len(text) for text, _ in parts) > _LONGEST:
        return "...", _ATOM
    if op == "const":
        return number(node.value), _SUM if node.value < 0 else _ATOM
    if not parts:
        return node.value, _ATOM
    if op in ("add", "sub") and node.args[1].op == "neg" and parts[1][1] == _SUM:
        return f"{_inside(parts[0], _SUM)} {'-' if op == 'add' else '+'} {parts[1][0][1:]}", _SUM
    if op in _OPERATORS:
        sign, level = _OPERATORS[op]
        left = parts[0][0] if level == _PRODUCT and node.args[0].op == "neg" else _inside(parts[0], max(level, _SUM))
        signed = left.startswith("-") and level == _PRODUCT
        right = _inside(parts[1], level + (op != "mul" and (op != "add" or parts[1][0].startswith("-"))))
        return left + sign + right, _SUM if signed else level
    if op == "neg":
        return "-" + _inside(parts[0], _PRODUCT), _SUM
    if op == "pow":
        return f"{_inside(parts[0], _ATOM)}^{_inside(parts[1], _ATOM)}", _POWER
    texts = [text for text, _ in parts]
    if op == "pick":
        texts[0] = f"{_inside(parts[0], _SUM)} > 0"
    if op in ("expm1", "log1p"):
        return (f"exp({texts[0]}) - 1", _SUM) if op == "expm1" else (f"log(1 + {_inside(parts[0], _PRODUCT)})", _ATOM)
    return f"{'if' if op in ('pick', 'where') else op}({', '.join(texts)})", _ATOM
