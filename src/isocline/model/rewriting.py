"""Rewrites that keep an expression's meaning where floating-point arithmetic would lose it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import permutations

import numpy as np

from isocline.model.calculus import derivatives, gains_and_losses
from isocline.model.expr import (
    COMPARISONS,
    INFINITY,
    ONE,
    ZERO,
    Expr,
    apply,
    const,
    evaluate,
    fold,
    rebuild,
    substitute,
    walk,
)

_MOST_PARTS = 16  # longer sums and products are left as written
Term = tuple[int, Expr]  # a sign and what it multiplies


def without_cancellation(roots: Sequence[Expr]) -> list[Expr]:
    """Rewrite differences such as 1 - exp(-a*P) or N - N*(1 + P/k)^-k, which are 0 in doubles once P < 1e-16."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        node = rebuild(node, args)
        if node.op == "log" and (excess := _beyond_one(node.args[0])):
            return apply("log1p", excess)
        if node.op == "pow" and node.args[1].op != "const" and (excess := _beyond_one(node.args[0])):
            # The power may be huge (1 + x/k)^k, so x/k must not be rounded against the 1.
            return apply("pick", 0.25 - excess * excess, apply("exp", node.args[1] * apply("log1p", excess)), node)
        return _join_close_terms(node) if node.op in ("add", "sub") else node

    return _through_slopes(fold(roots, visit))


def _through_slopes(roots: list[Expr]) -> list[Expr]:
    """Any other difference that vanishes with a state x, as 1 - K/(K + x) does, is x times its slope at x/2 when x is
    small. That form is used where the terms nearly cancel and the two agree to rounding.
    """
    nodes = walk(roots)
    sums = [node for node in nodes if node.op in ("add", "sub") and "state" in node.uses]
    symbols = [node for node in nodes if node.op in ("state", "parameter", "time")]
    trial = dict(
        zip((s.value for s in symbols), np.random.default_rng(0).uniform(0.3, 0.9, (len(symbols), 3)), strict=True)
    )
    vanishing: dict[Expr, list[Expr]] = {}
    for x in (symbol for symbol in symbols if symbol.op == "state"):
        values = evaluate([*sums, *(node.args[0] for node in sums)], trial | {x.value: np.zeros(3)})
        for node, whole, part in zip(sums, values, values[len(sums) :], strict=False):
            if np.all(np.abs(whole) < 1e-14 * np.abs(part)):
                vanishing.setdefault(node, []).append(x)

    def visit(node: Expr, args: list[Expr]) -> Expr:
        result = written = rebuild(node, args)
        for x in vanishing.get(node, ()):
            small = x * substitute(derivatives([written], x), {x: x / 2})[0]
            misfit = apply("max", apply("abs", small - written), 1e-11 * apply("abs", written))
            result = apply("pick", 2e-15 * apply("abs", args[0]) - misfit, small, result)
        return result

    return fold(roots, visit) if vanishing else roots


def _terms(node: Expr) -> list[Term]:
    terms: list[Term] = []
    pending = [(1, node)]
    while pending:
        sign, part = pending.pop()
        if part.op in ("add", "sub") and len(terms) + len(pending) < _MOST_PARTS:
            pending += [(sign if part.op == "add" else -sign, part.args[1]), (sign, part.args[0])]
        elif part.op == "neg":
            pending.append((-sign, part.args[0]))
        else:
            terms.append((sign, part))
    return terms


def _total(terms: list[Term]) -> Expr:
    total = ZERO
    for sign, term in terms:
        total = total + term if sign > 0 else total - term
    return total


def _factors(node: Expr) -> Counter[tuple[Expr, int]]:
    factors: Counter[tuple[Expr, int]] = Counter()
    pending = [(node, 1)]
    while pending:
        part, power = pending.pop()
        if part.op in ("mul", "div") and factors.total() + len(pending) < _MOST_PARTS:
            pending += [(part.args[0], power), (part.args[1], power if part.op == "mul" else -power)]
        elif part is not ONE:
            factors[part, power] += 1
    return factors


def _beyond_one(node: Expr) -> Expr | None:
    """z, if `node` is written 1 + z."""
    terms = _terms(node)
    if len(terms) < 2 or (1, ONE) not in terms:
        return None
    terms.remove((1, ONE))
    return _total(terms)


def _less_one(factor: Expr, power: int) -> Expr | None:
    """An accurate form of factor^power - 1, if the factor has a shape that can lie close to 1."""
    if factor.op == "exp":
        return apply("expm1", factor.args[0] if power > 0 else -factor.args[0])
    if factor.op == "pick" and factor.args[2].op == "pow":
        factor = factor.args[2]
    if factor.op == "pow" and (excess := _beyond_one(factor.args[0])):
        close = apply("expm1", power * factor.args[1] * apply("log1p", excess))
        return apply("pick", 0.25 - excess * excess, close, factor**power - 1)
    if power < 0 and (excess := _beyond_one(factor)):
        return -excess / factor
    return None


def _join_close_terms(node: Expr) -> Expr:
    terms = _terms(node)
    factors = [_factors(term) for _, term in terms]
    for i, j in permutations(range(len(terms)), 2):
        extra = factors[j] - factors[i]
        if terms[i][0] == terms[j][0] or extra.total() != 1 or factors[i] - factors[j]:
            continue
        if difference := _less_one(*next(iter(extra))):
            rest = [term for k, term in enumerate(terms) if k not in (i, j)]
            return _total([*rest, (terms[j][0], terms[i][1] * difference)])
    return node


Growth = tuple[Expr, float]  # coefficient * infinity^order


def at_infinity(roots: Sequence[Expr], signs: Mapping[Expr, float]) -> list[Expr]:
    """The limit of each root as the given parameters go to infinity, so that (K - N)/K is 1 and not NaN."""

    def visit(node: Expr, parts: list[Growth]) -> Growth:
        if node in signs or (node.op == "const" and math.isinf(node.value)):
            return const(signs.get(node) or math.copysign(1, node.value)), 1
        if all(order == 0 for _, order in parts):
            return rebuild(node, [c for c, _ in parts]), 0
        (a, first), (b, second) = parts[0], parts[-1]
        if node.op in ("add", "sub", "neg"):
            top = max(first, second)
            leading = apply(node.op, *(c if order == top else ZERO for c, order in parts))
            return (const(math.nan), 0) if leading is ZERO and top > 0 else (leading, top)
        if node.op in ("mul", "div"):
            return apply(node.op, a, b), first + second if node.op == "mul" else first - second
        if node.op == "pow" and b.op == "const" and second == 0:
            return a**b, first * b.value
        if node.op == "pow" and second > 0 and first == 0 and any(map(node.args[0].depends_on, signs)):
            return const(math.nan), 0  # may be 1^inf, whose limit the leading terms do not give
        if first < 0 and node.op in ("expm1", "log1p", "sin", "tan", "atan", "sinh", "tanh"):
            return a, first
        return apply(node.op, *map(_value, parts)), 0

    return [_value(growth) for growth in fold(roots, visit)]


def _value(growth: Growth) -> Expr:
    coefficient, order = growth
    return coefficient if order == 0 else ZERO if order < 0 else coefficient * INFINITY


_SAME = 1e-12  # densities pass through logarithms, so 20 may come back as 19.999999999999996


def forgiving(roots: Sequence[Expr], signed: Collection[tuple[Expr, Expr]]) -> list[Expr]:
    """Let values that differ only by rounding count as equal, at a threshold and at the edge of a root's domain."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        node = rebuild(node, args)
        if "state" not in node.uses:
            return node
        if node.op in COMPARISONS:
            gain, loss = gains_and_losses([args[0] - args[1]], signed)[0]
            reaches = apply("ge", gain * (1 + _SAME), loss)
            exceeds = apply("gt", gain, loss * (1 + _SAME))
            return {"gt": exceeds, "ge": reaches, "eq": reaches - exceeds}[node.op]
        whole = node.op != "pow" or (args[1].op == "const" and args[1].value.is_integer())
        if not whole and any(
            part.op == "sub" for part in walk(args[:1], lambda part: "state" not in part.uses) if "state" in part.uses
        ):
            base, size = args[0], sum(gains_and_losses(args[:1], signed)[0], start=ZERO)
            return apply("pick", base, node, apply("pick", base + 10 * _SAME * size, ZERO ** args[1], node))
        return node

    return fold(roots, visit)


def emptied_by_a_quota(following: Expr) -> Expr:
    """A map's next value, made exactly zero where a fixed harvest takes all that there is but for rounding."""
    clamped = following.op == "max" and ZERO in following.args
    inner = following.args[following.args[0] is ZERO] if clamped else following
    if inner.op == "sub" and "state" not in inner.args[1].uses:
        return apply("pick", inner - _SAME * apply("abs", inner.args[1]), inner, apply("min", following, 0))
    return following
