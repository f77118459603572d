"""Expression graphs as traced arithmetic: in doubles, which is fast, or in wide numbers, which is always right.

The engine's coordinate for a population x is u = log(x), with -inf for absence. For a state that may be negative it is
u = asinh(x/size). So an error in u is a relative error, and no population can turn negative.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Generic, TypeVar

from isocline.engine import vecmath, wide
from isocline.engine.equations import Equations
from isocline.engine.tracer import Array, Operand, Value, lift, maximum, minimum, multiply_add, where
from isocline.engine.wide import Wide
from isocline.model.expr import COMPARISONS, ONE, TIME, Expr, fold

Number = TypeVar("Number", Value, Wide)

SAFE_LOG = 120.0  # five such densities can be multiplied within the range of a double
_OPERATORS: dict[str, Callable[..., object]] = {
    "add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv, "neg": operator.neg,
}  # fmt: skip


class Coefficients:
    """The parts that depend on parameters alone. Python computes them, so a new value never recompiles."""

    def __init__(self) -> None:
        self.positions: dict[Expr, int] = {}

    def load(self, node: Expr, memory: Array) -> Value:
        return memory.spread(self.positions.setdefault(node, len(self.positions)))


class Arithmetic(Generic[Number]):
    """Evaluates expressions at one point in each lane, computing each shared part once."""

    def __init__(self, equations: Equations, fixed: Callable[[Expr], Value], u: Sequence[Value], time: Value) -> None:
        self.equations, self.fixed, self.u = equations, fixed, u
        self.absent = [coordinate.equals(-math.inf) for coordinate in u]
        self.logs = {x: u[i] for i, x in enumerate(equations.states) if x in equations.populations}
        self.done: dict[Expr, Number] = {TIME: self.number(time)}
        self.done |= dict(zip(equations.swept, map(self.number, u[equations.dynamic :]), strict=True))
        self._varying = {"state", "time", *(f"parameter {x.value}" for x in equations.swept)}

    def is_fixed(self, node: Expr) -> bool:
        return node.uses.isdisjoint(self._varying)

    def __call__(self, root: Expr) -> Number:
        def visit(node: Expr, args: list[Number]) -> Number:
            if node not in self.done:
                if self.is_fixed(node):
                    self.done[node] = self.number(node.value if node.op == "const" else self.fixed(node))
                elif node in self.equations.sizes:
                    u = self.u[self.equations.states.index(node)]
                    self.done[node] = self(self.equations.sizes[node]) * self.function("sinh", self.number(u))
                else:
                    self.done[node] = self.operate(node, args)
            return self.done[node]

        return fold([root], visit, lambda node: node in self.done or self.is_fixed(node))[0]

    def operate(self, node: Expr, args: list[Number]) -> Number:
        if node.op == "state":
            return self.population(self.equations.states.index(node))
        if node.op in _OPERATORS:
            return _OPERATORS[node.op](*args)  # type: ignore[return-value]
        if node.op == "pow" and node.args[1].op == "const" and abs(node.args[1].value) in range(1, 9):
            product = args[0]
            for _ in range(int(abs(node.args[1].value)) - 1):
                product = product * args[0]
            return product if node.args[1].value > 0 else self(ONE) / product
        return self.function(node.op, args[0]) if node.op in vecmath.UNARY else self.special(node, args)

    def unit(self, i: int) -> Number:
        """dx/du for state i; 1 where it is absent."""
        x = self.equations.states[i]
        if x in self.equations.swept:
            return self(ONE)
        if x in self.equations.sizes:
            return self(self.equations.sizes[x]) * self.function("cosh", self.number(self.u[i]))
        return self.function("exp", self.number(where(self.absent[i], 0.0, self.u[i])))

    def number(self, value: Operand) -> Number:
        raise NotImplementedError

    def population(self, i: int) -> Number:
        raise NotImplementedError

    def function(self, name: str, x: Number) -> Number:
        raise NotImplementedError

    def special(self, node: Expr, args: list[Number]) -> Number:
        """Powers, comparisons and choices."""
        raise NotImplementedError

    def double(self, x: Number) -> Value:
        raise NotImplementedError

    def log_of_positive_part(self, node: Expr) -> Value:
        raise NotImplementedError


class Doubles(Arithmetic[Value]):
    """Plain doubles, with a record of what could make their range too small."""

    def __init__(self, equations: Equations, fixed: Callable[[Expr], Value], u: Sequence[Value], time: Value) -> None:
        super().__init__(equations, fixed, u, time)
        self._divisors: list[Value] = []
        self._exponents: list[Value] = []

    def suspect(self, results: Sequence[Value]) -> Value:
        """A cheap test that holds wherever `doubtful` does, and at ordinary densities does not."""
        size = reduce(operator.add, map(abs, [*self.u[: self.equations.dynamic], *self._exponents]))
        return ~(multiply_add(reduce(operator.add, results), 0.0, size) <= SAFE_LOG)

    def doubtful(self, results: Sequence[Value], may_be_absent: int) -> Value:
        """The lanes whose `results` cannot be trusted. The first few of those may rightly be -inf."""
        equations, doubt, deep = self.equations, lift(False, "mask"), lift(False, "mask")
        for coordinate in self.u[: equations.dynamic]:
            doubt |= coordinate > SAFE_LOG
            deep |= (coordinate < -SAFE_LOG) & (coordinate > -math.inf)
        # In a flow, a density may underflow unharmed, unless something magnifies it again or branches on it.
        if equations.is_map or equations.has_corners or equations.signed or equations.requirements:
            doubt |= deep
        for divisor in self._divisors:
            doubt |= deep & (abs(divisor) < 1e-20)
        for exponent in self._exponents:
            doubt |= (exponent < -SAFE_LOG) & (exponent > -math.inf)
        for k, result in enumerate(results):
            doubt |= ~(result < math.inf if k < may_be_absent else vecmath.is_finite(result))
        return doubt

    def number(self, value: Operand) -> Value:
        return lift(value)

    def double(self, x: Value) -> Value:
        return x

    def population(self, i: int) -> Value:
        return vecmath.density(self.u[i])

    def function(self, name: str, x: Value) -> Value:
        if name == "exp" and self.equations.is_map:  # an underflow would read as extinction
            self._exponents.append(x)
        return vecmath.UNARY[name](x)

    def operate(self, node: Expr, args: list[Value]) -> Value:
        if node.op == "div" and self.is_fixed(node.args[1]):
            return args[0] * self(1 / node.args[1])
        if node.op == "log" and node.args[0] in self.logs:
            return self.logs[node.args[0]]
        if node.op in ("div", "log"):
            self._divisors.append(args[-1])
        elif node.op == "pow" and not (node.args[1].op == "const" and node.args[1].value >= 1):
            self._divisors.append(args[0])
        return super().operate(node, args)

    def special(self, node: Expr, args: list[Value]) -> Value:
        op, a, b = node.op, args[0], args[-1]
        if op == "pow":
            if node.args[1].value == 0.5:
                return vecmath.sqrt(a)
            return (
                self.function("exp", b * self.logs[node.args[0]]) if node.args[0] in self.logs else vecmath.power(a, b)
            )
        if op == "abs":
            return abs(a)
        if op in ("where", "pick"):
            result = where(a > 0 if op == "pick" else a.differs(0), args[1], b)
            return where(vecmath.is_nan(a), a, result)
        if op in COMPARISONS:
            result = where({"gt": a.__gt__, "ge": a.__ge__, "eq": a.equals}[op](b), 1.0, 0.0)
        else:
            result = maximum(a, b) if op == "max" else minimum(a, b)
        return where(vecmath.is_nan(a) | vecmath.is_nan(b), math.nan, result)

    def log_of_positive_part(self, node: Expr) -> Value:
        known, rest, pending = lift(0.0), ONE, [node]
        while pending:  # factors whose logarithm is at hand need neither exp nor log
            factor = pending.pop()
            if factor.op == "mul" and not factor.is_fixed:
                pending += factor.args
            elif factor in self.logs or factor.op == "exp":
                known += self.logs[factor] if factor in self.logs else self(factor.args[0])
            else:
                rest *= factor
        return known if rest is ONE else known + vecmath.log(maximum(self(rest), 0.0))


class WideNumbers(Arithmetic[Wide]):
    """Wide numbers, in which an absent species is infinitesimal.

    With `approach`, species i is epsilon^approach[i], and conditions are judged just inside the face, as derivatives
    need. Without it they are judged on the face itself, where `N > 0` is false.
    """

    approach: Sequence[Value] | None = None

    def number(self, value: Operand) -> Wide:
        return Wide(value)

    def double(self, x: Wide) -> Value:
        return x.double()

    def population(self, i: int) -> Wide:
        order = self.approach[i] if self.approach else 1.0
        return Wide(1.0, where(self.absent[i], 0.0, self.u[i]), where(self.absent[i], order, 0.0))

    def function(self, name: str, x: Wide) -> Wide:
        return wide.function(name, x)

    def special(self, node: Expr, args: list[Wide]) -> Wide:
        op, a, b = node.op, args[0], args[-1]
        if op == "pow":
            return a**b
        if op == "abs":
            return Wide(abs(lift(a.mantissa)), a.exponent, a.order)
        test = a if op in ("where", "pick") else b - a if op == "min" else a - b
        sign = lift(test.mantissa)
        if (op == "where" or op in COMPARISONS) and not self.approach:
            sign = where(test.vanishes(), 0.0, sign)
        if op in COMPARISONS:
            result = Wide(where({"gt": sign.__gt__, "ge": sign.__ge__, "eq": sign.equals}[op](0), 1.0, 0.0))
        else:
            result = wide.choose(sign.differs(0) if op == "where" else sign > 0, args[-2], b)
        return Wide(where(vecmath.is_nan(sign), sign, result.mantissa), result.exponent, result.order)

    def log_of_positive_part(self, node: Expr) -> Value:
        value = self(node)
        return where(lift(value.mantissa) < 0, -math.inf, value.logarithm())
