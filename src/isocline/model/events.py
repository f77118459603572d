"""Births and deaths, read from a rate as the terms that it is written with.

The same rate can come from few events or from many, and their sum sets the noise. Multiplying out a bracket without
states would add a birth and a death that cancel, so that is done only where the bracket is the net growth per head.
"""

from __future__ import annotations

from collections.abc import Callable

from isocline.model.expr import Expr, fold, state, walk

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


def terms(rate: Expr, species: str) -> list[Expr]:
    """The terms of a species' rate. Wherever one is positive it gives births, and where it is negative, deaths."""
    whole = multiplied_out(rate, lambda bracket: "state" in bracket.uses)
    found = []
    for k, term in enumerate(whole):
        differences = [factor for factor in _factors(term) if _is_difference(factor) or factor is rate]
        if len(differences) == 1 and _is_net_rate(term, whole[:k] + whole[k + 1 :], state(species)):
            found += multiplied_out(term, _sums_in(differences[0]).__contains__)
        else:
            found.append(term)
    return found


def _factors(term: Expr) -> list[Expr]:
    """Without the sign. A divisor d is given as 1/d."""
    found, pending = list[Expr](), [term]
    while pending and len(found) <= _MOST_TERMS:
        node = pending.pop()
        if node.op == "div":
            found.append(1 / node.args[1])
            pending.append(node.args[0])
        elif node.op in ("mul", "neg"):
            pending += node.args
        else:
            found.append(node)
    return found + pending


def _sums_in(bracket: Expr) -> set[Expr]:
    """The nodes that join its own terms. In b - (d - s), the inner bracket is one term."""
    found, pending = set(), [bracket]
    while pending:
        if (node := pending.pop()).op in ("add", "sub") and node not in found:
            found.add(node)
            pending += node.args[: 2 if node.op == "add" else 1]
    return found


def _is_difference(factor: Expr) -> bool:
    if factor.op not in ("add", "sub") or "state" in factor.uses or _is_one_factor(factor):
        return False
    return any(node.op == "sub" or any(part.op == "neg" for part in node.args) for node in _sums_in(factor))


def _is_net_rate(term: Expr, others: list[Expr], x: Expr) -> bool:
    """Whether the bracket in `term` holds the species' births and deaths, and is not a part of either."""

    def is_per_head(part: Expr) -> bool:
        return [factor for factor in _factors(part) if "state" in factor.uses] == [x]

    is_bare = sum(factor.op != "const" and factor is not x for factor in _factors(term)) == 1
    if "state" not in term.uses:  # arrivals less departures
        return is_bare and term.op != "neg"
    if not is_per_head(term):
        return False
    if term.op == "neg":
        return not any(other.op != "neg" and other.depends_on(x) for other in others)
    return is_bare or not any(map(is_per_head, others))


def multiplied_out(rate: Expr, opens: Callable[[Expr], bool] = lambda bracket: True) -> list[Expr]:
    """The terms of a rate, with the brackets opened that `opens` accepts and that are no shares."""

    def visit(node: Expr, parts: list[list[Expr]]) -> list[Expr]:
        if node.op in ("add", "sub") and opens(node) and (node is rate or not _is_one_factor(node)):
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
