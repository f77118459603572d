"""Delays and integrals rewritten as ordinary expressions in further symbols, for rest and for motion."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from isocline.model import expr
from isocline.model.expr import PAST, TIME, ZERO, Expr, apply, fold, rebuild, substitute, walk

MOST_ECHOES = 20
MOST_NESTED_INTEGRALS = 3
_Context = TypeVar("_Context", bound=Hashable)


class TooManyDelays(Exception):
    """The delays combine in more ways than the limit."""


@dataclass(frozen=True)
class Echo:
    """One way in which the past acts: averaged over each of the `windows` in turn, and `lag` ago."""

    lag: Expr = ZERO
    windows: tuple[Expr, ...] = ()


def _rewriter(
    replace: Callable[[Expr, _Context], Expr],
) -> Callable[[Sequence[Expr], _Context], list[Expr]]:
    """Rewrites states, time, delays and integrals by `replace`, once in each context."""
    done: dict[tuple[Expr, _Context], Expr] = {}

    def rewrite(roots: Sequence[Expr], context: _Context) -> list[Expr]:
        def visit(node: Expr, args: list[Expr]) -> Expr:
            if node.op not in ("state", "time", *PAST):
                return rebuild(node, args)
            if (node, context) not in done:
                done[node, context] = replace(node, context)
            return done[node, context]

        return fold(roots, visit, lambda node: node.op in PAST)

    return rewrite


class NearRest:
    """`roots` with a copy of the states for each echo. They agree with the true ones to first order around a rest.

    `copies` gives each copy's echo, as a position in `echoes`, and its state. The first echo is the present.
    """

    def __init__(self, roots: Sequence[Expr]) -> None:
        self.echoes, self.copies = [Echo()], dict[Expr, tuple[int, Expr]]()
        self._rewrite = _rewriter(self._replace)
        self.roots = self._rewrite(roots, Echo())

    def _replace(self, node: Expr, echo: Echo) -> Expr:
        if echo not in self.echoes:
            self.echoes.append(echo)
        if len(self.echoes) > MOST_ECHOES + 1 or len(echo.windows) > MOST_NESTED_INTEGRALS:
            raise TooManyDelays
        if node.op == "time":
            return node
        if node.op == "state":
            position = self.echoes.index(echo)
            copy = expr.state(f"{node.value}@{position}") if position else node
            self.copies[copy] = position, node
            return copy
        inner, length = node.args
        if node.op == "delay":
            return self._rewrite([inner], Echo(echo.lag + length, echo.windows))[0]
        return length * self._rewrite([inner], Echo(echo.lag, (*echo.windows, length)))[0]

    def at_rest(self, roots: Sequence[Expr]) -> list[Expr]:
        return substitute(roots, {copy: state for copy, (_, state) in self.copies.items()})


@dataclass(frozen=True)
class Integral:
    """Its value is `symbol * exp(scale)`, so that it can follow a population beyond the range of a double."""

    symbol: Expr
    scale: Expr
    integrand: Expr  # in the same unit as the symbol
    window: Expr


class InMotion:
    """`roots` with a symbol for each integral, and for each earlier value of a state or an integral.

    `earlier` gives each such value's present symbol and its lag. Inner integrals come before those that hold them.
    """

    def __init__(self, roots: Sequence[Expr]) -> None:
        self.earlier: dict[Expr, tuple[Expr, Expr]] = {}
        self.integrals: dict[Expr, Integral] = {}
        self._rewrite = _rewriter(self._replace)
        self.roots = self._rewrite(roots, ZERO)

    def _replace(self, node: Expr, lag: Expr) -> Expr:
        if node.op == "time":
            return TIME - lag
        if node.op == "state":
            return self._ago(node, lag)
        if node.op == "delay":
            return self._rewrite(node.args[:1], lag + node.args[1])[0]
        if node not in self.integrals:
            integrand = self._rewrite(node.args[:1], ZERO)[0]
            symbol, scale = (expr.parameter(f"{what} {len(self.integrals)}") for what in ("integral", "scale"))
            self.integrals[node] = Integral(symbol, scale, integrand * apply("exp", -scale), node.args[1])
        integral = self.integrals[node]
        return self._ago(integral.symbol, lag) * apply("exp", integral.scale)

    def _ago(self, symbol: Expr, lag: Expr) -> Expr:
        if lag is ZERO:
            return symbol
        kind = expr.state if symbol.op == "state" else expr.parameter
        known = next((s for s, source in self.earlier.items() if source == (symbol, lag)), None)
        earlier = known or kind(f"{symbol.value}@{len(self.earlier)}")
        self.earlier[earlier] = symbol, lag
        return earlier


def with_means_at_zero(roots: Sequence[Expr]) -> list[Expr]:
    """A mean such as integral(N, T)/T is 0/0 at T = 0. There T becomes negligible instead, which gives the limit."""
    nodes = walk(roots)
    lengths = walk(node.args[1] for node in nodes if node.op == "integral")
    divisors = [node.args[1] for node in nodes if node.op == "div"]
    divisors += [node.args[0] for node in nodes if node.op == "pow" and node.args[1] is expr.const(-1)]
    divided = [p for p in lengths if p.op == "parameter" and any(d.is_fixed and d.depends_on(p) for d in divisors)]
    return substitute(roots, {p: apply("pick", apply("abs", p), p, 1e-30) for p in divided})
