"""Derivatives, per-capita rates, and the split of a rate into gains and losses."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence

from isocline.model.expr import COMPARISONS, ONE, ZERO, Expr, apply, fold, walk

_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "exp": lambda z, node: node,
    "expm1": lambda z, node: apply("exp", z),
    "log": lambda z, node: 1 / z,
    "log1p": lambda z, node: 1 / (1 + z),
    "sin": lambda z, node: apply("cos", z),
    "cos": lambda z, node: -apply("sin", z),
    "tan": lambda z, node: 1 + node * node,
    "atan": lambda z, node: 1 / (1 + z * z),
    "sinh": lambda z, node: apply("cosh", z),
    "cosh": lambda z, node: apply("sinh", z),
    "tanh": lambda z, node: apply("cosh", z) ** -2,
}


def derivatives(roots: Sequence[Expr], symbol: Expr) -> list[Expr]:
    """The derivative of each root. At a corner it is that of the branch in force; a jump contributes nothing."""

    def visit(node: Expr, d: list[Expr]) -> Expr:
        if not d:
            return ONE if node is symbol else ZERO
        op, a, b = node.op, node.args[0], node.args[-1]
        if op in ("add", "sub", "neg"):
            return apply(op, *d)
        if op == "mul":
            return d[0] * b + a * d[1]
        if op == "div":
            return (d[0] - node * d[1]) / b
        if op == "pow":
            return b * a ** (b - 1) * d[0] + node * apply("log", a) * d[1]
        if op in ("max", "min"):
            return apply("pick", a - b if op == "max" else b - a, d[0], d[1])
        if op == "abs":
            return apply("pick", a, d[0], -d[0])
        if op in ("where", "pick"):
            return apply(op, a, d[1], d[2])
        return ZERO if op in COMPARISONS else _SLOPES[op](a, node) * d[0]

    return fold(roots, visit, lambda node: not node.depends_on(symbol))


def per_capita(rate: Expr, x: Expr) -> Expr:
    """`rate / x` for a positive `x`, cancelled term by term wherever `x` is a factor."""

    # Each part comes with how far x cancelled in it: in no term (0), in some (1), or in all (2).
    def visit(node: Expr, parts: list[tuple[Expr, int]]) -> tuple[Expr, int]:
        if node is x or node is ZERO:
            return (ONE if node is x else ZERO), 2
        if not any(cancelled for _, cancelled in parts):
            return node / x, 0
        op, a, b = node.op, node.args[0], node.args[-1]
        if op in ("add", "sub", "neg", "max", "min", "abs", "where", "pick"):
            test, terms = ((a,), parts[1:]) if op in ("where", "pick") else ((), parts)
            return apply(op, *test, *(term for term, _ in terms)), max(1, min(cancelled for _, cancelled in terms))
        if op == "mul":
            return (parts[0][0] * b, parts[0][1]) if parts[0][1] >= parts[1][1] else (a * parts[1][0], parts[1][1])
        if op == "div" and parts[0][1]:
            return parts[0][0] / b, parts[0][1]
        if op == "pow" and a is x and b.op == "const" and b.value >= 1:
            return x ** (b.value - 1), 2
        return node / x, 0

    return fold([rate], visit, lambda node: not node.depends_on(x))[0][0]


def vanishes_with(rate: Expr, x: Expr) -> bool:
    """Whether the form of `rate` alone shows that it is zero where `x` is. False means unknown."""

    def visit(node: Expr, zero: list[bool]) -> bool:
        if not zero:
            return node is x or node is ZERO
        if node.op == "mul":
            return any(zero)
        if node.op in ("where", "pick"):
            return all(zero[1:])
        if node.op == "div":
            return zero[0] and not zero[1]
        if node.op == "pow":
            return zero[0] and node.args[1].op == "const" and node.args[1].value > 0
        return node.op in ("add", "sub", "neg", "max", "min", "abs", *_SIGN_KEEPING) and all(zero)

    return fold([rate], visit, lambda node: not node.depends_on(x))[0]


def switches(roots: Sequence[Expr], kinds: Collection[str] = ("min", "max", "abs", *COMPARISONS)) -> list[Expr]:
    """The quantities at whose zeros the roots jump or bend."""
    found = [n.args[0] if n.op == "abs" else n.args[0] - n.args[1] for n in walk(roots) if n.op in kinds]
    return [signal for signal in dict.fromkeys(found) if "state" in signal.uses]


Split = tuple[Expr, Expr]
_SIGN_KEEPING = ("expm1", "log1p", "tanh", "atan", "sinh")


def gains_and_losses(
    rates: Sequence[Expr], signed: Collection[tuple[Expr, Expr]] = (), varying: Collection[Expr] = ()
) -> list[Split]:
    """Write each rate as gain - loss, both non-negative.

    log(gain/loss) is then nearly piecewise linear in the logarithms of the states, which lets Newton's method reach a
    root from hundreds of decades away. `signed` pairs each state that may be negative with its typical size.
    `varying` are non-negative parameters to be treated as states, so that the split is smooth in them.
    """
    sizes = dict(signed)

    def visit(node: Expr, parts: list[Split]) -> Split:
        op = node.op
        if op == "state" or node in varying:
            return _by_sign(node, sizes[node]) if node in sizes else (node, ZERO)
        if not parts:
            return _by_sign(node)
        (g, lo), (g2, lo2) = parts[0], parts[-1]
        if op in ("add", "sub", "neg"):
            return {"add": (g + g2, lo + lo2), "sub": (g + lo2, lo + g2), "neg": (lo, g)}[op]
        if op == "mul":
            return _product(parts[0], parts[1])
        if op == "div":
            return _product(parts[0], (1 / g2, ZERO) if lo2 is ZERO else _by_sign(1 / node.args[1]))
        if op == "pow":
            return _power(node, parts[0])
        if op in ("where", "pick", "max", "min", "abs"):
            return _branches(node, parts)
        if op in ("exp", "cosh") or op in COMPARISONS:
            return node, ZERO
        # A function that crosses zero gets the same padding on both sides, so that neither side vanishes there.
        if op in _SIGN_KEEPING:
            return _by_sign(node, ZERO if ZERO in (g, lo) else apply("tanh", apply("min", g, lo)))
        return _by_sign(node, ONE if op in ("log", "cos") else apply("tanh", g + lo))

    return fold(rates, visit, lambda node: "state" not in node.uses and not any(map(node.depends_on, varying)))


def _by_sign(node: Expr, padding: Expr = ZERO) -> Split:
    return apply("max", node, 0) + padding, apply("max", -node, 0) + padding


def _product(a: Split, b: Split) -> Split:
    return a[0] * b[0] + a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _power(node: Expr, base: Split) -> Split:
    exponent = node.args[1]
    if base[1] is ZERO:
        return node, ZERO
    if exponent.op == "const" and exponent.value in range(2, 7):
        result = base
        for _ in range(int(exponent.value) - 1):
            result = _product(result, base)
        return result
    # (g - l)^p crosses zero where g = l, so pad it by l^p or g^p.
    lesser = apply("min", *base)
    return _by_sign(node, apply("pick", exponent, apply("pick", lesser, lesser**exponent, 0), 0))


def _branches(node: Expr, parts: list[Split]) -> Split:
    a, b = node.args[0], node.args[-1]
    if node.op == "abs":
        op, test, first, second = "pick", a, parts[0], parts[0][::-1]
    elif node.op in ("max", "min"):
        op, test, first, second = "pick", a - b if node.op == "max" else b - a, parts[0], parts[1]
    else:
        op, test, first, second = node.op, a, parts[1], parts[2]
    return apply(op, test, first[0], second[0]), apply(op, test, first[1], second[1])
