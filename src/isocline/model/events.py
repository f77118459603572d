"""Births and deaths, read from a rate as the terms that it is written with."""

from __future__ import annotations

from isocline.model.expr import Expr, fold, walk

_MOST_TERMS = 64


def _is_one_factor(bracket: Expr) -> bool:
    """A share such as 1 - p or 1 - exp(-a*P) is one factor, and not a gain less a loss."""
    parts = [part.args[0] if part.op == "neg" else part for part in bracket.args]
    if not any(part.op == "const" for part in parts):
        return False
    return "state" not in bracket.uses or any(part.op in ("exp", "pow", "div") and _saturates(part) for part in parts)


def _saturates(part: Expr) -> bool:
    if part.op == "div":
        return not part.args[1].is_fixed
    return part.op == "exp" or any(node.op == "add" for node in walk(part.args[:1]))


def terms(rate: Expr) -> list[Expr]:
    """The rate multiplied out. Wherever a term is positive it gives births, and where it is negative, deaths."""

    def visit(node: Expr, parts: list[list[Expr]]) -> list[Expr]:
        if node.op in ("add", "sub") and (node is rate or not _is_one_factor(node)):
            found = parts[0] + [term if node.op == "add" else -term for term in parts[1]]
        elif node.op == "neg":
            found = [-term for term in parts[0]]
        elif node.op == "mul":
            found = [_product(a, b) for a in parts[0] for b in parts[1]]
        elif node.op == "div":
            found = [-(a.args[0] / node.args[1]) if a.op == "neg" else a / node.args[1] for a in parts[0]]
        else:
            found = [node]
        return found if len(found) <= _MOST_TERMS else [node]

    return fold([rate], visit)[0]


def _product(a: Expr, b: Expr) -> Expr:
    if "neg" in (a.op, b.op):
        return -(_product(a.args[0], b) if a.op == "neg" else _product(a, b.args[0]))
    return a * b
