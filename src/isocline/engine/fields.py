"""The model's own functions as machine code: its motion, its Jacobian, and its balance of gains and losses.

Each takes rows of lanes: the coordinates u, then the time, then any further inputs.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from isocline.engine import vecmath, wide
from isocline.engine.equations import Equations
from isocline.engine.lowering import Arithmetic, Coefficients, Doubles, WideNumbers
from isocline.engine.tracer import Array, Module, Value, call, count, lift, maximum, minimum, when, where
from isocline.engine.wide import Wide
from isocline.model.calculus import derivatives
from isocline.model.expr import ONE, TIME, ZERO, Expr

# What `motion` says of a point, after the n rates and the region.
FREE, FORBIDDEN, RELEASED = 0.0, 1.0, 2.0
Outputs = Callable[[Arithmetic[Any]], list[Value]]


class Fields:
    """Traces a model's functions into a module."""

    def __init__(self, equations: Equations, module: Module) -> None:
        self.equations, self.n = equations, len(equations.states)
        self.module, self.coefficients = module, Coefficients()
        self.outputs: dict[str, int] = {}  # of each exported function

    def _arithmetic(self, kind: type[Arithmetic[Any]], inputs: Array, memory: Value) -> Any:
        def fixed(node: Expr) -> Value:
            return self.coefficients.load(node, Array(memory, "double"))

        return kind(self.equations, fixed, inputs.read(self.n), inputs[self.n])

    def _define_guarded(self, name: str, outputs: Outputs, may_be_absent: int = 0) -> None:
        """`name(inputs, outputs, coefficients)`: in doubles, and again in wide numbers for the lanes that need it.

        The input after the time is 1 in the lanes that matter. A lane's result never depends on its neighbours.
        """
        with self.module.function(f"{name}.wide", ["ptr"] * 3) as (source, target, memory):
            results = outputs(self._arithmetic(WideNumbers, Array(source), memory))
            Array(target).write(results)
        with self.module.function(name, ["ptr"] * 3) as (source, target, memory):
            doubles = self._arithmetic(Doubles, Array(source), memory)
            results = outputs(doubles)
            Array(target).write(results)
            with when(doubles.suspect(results).any()):
                doubtful = doubles.doubtful(results, may_be_absent) & Array(source)[self.n + 1].equals(1)
                with when(doubtful.any()):
                    exact = Array.local(len(results))
                    call(f"{name}.wide", source, exact.pointer, memory)
                    with count(0, len(results)) as row:
                        Array(target)[row] = where(doubtful, exact[row], Array(target)[row])

    def define_motion(self) -> None:
        """du/dt, or a map's next u; then the region, and whether the point is FREE."""
        self._define_guarded("motion", self._motion, self.n if self.equations.is_map else 0)

    def _motion(self, at: Arithmetic[Any]) -> list[Value]:
        equations = self.equations
        moves = [self._next(at, i) if equations.is_map else self._velocity(at, i) for i in range(self.n)]
        verdict = lift(FREE)
        for i in range(self.n):
            if not equations.is_map and not equations.stays_absent[i]:
                verdict = maximum(where(at.absent[i], at.double(at(equations.inflow[i])) * RELEASED, FREE), verdict)
        if equations.allowed is not ONE:
            allowed = at.double(at(equations.allowed))
            verdict = where(allowed.equals(0), FORBIDDEN, where(vecmath.is_nan(allowed), allowed, verdict))
        return [*moves, at.double(at(ZERO if equations.is_map else equations.region)), verdict]

    def _velocity(self, at: Arithmetic[Any], i: int) -> Value:
        if self.equations.states[i] in self.equations.sizes:
            return at.double(at(self.equations.rates[i]) / at.unit(i))
        return where(at.absent[i], 0.0, at.double(at(self.equations.growth[i])))

    def _next(self, at: Arithmetic[Any], i: int) -> Value:
        rate, size = self.equations.rates[i], self.equations.sizes.get(self.equations.states[i])
        if i >= self.equations.dynamic:
            return at.u[i]
        if size:
            return maximum(vecmath.asinh(at.double(at(rate / size))), -1e300)  # -inf would read as absence
        following = at.log_of_positive_part(rate)
        return where(at.absent[i], -math.inf, following) if self.equations.stays_absent[i] else following

    def define_stiff_jacobian(self) -> None:
        """The derivatives of du/dt by u, row by row, then by time. Absent species take no part."""

        def outputs(at: Arithmetic[Any]) -> list[Value]:
            units = [at.unit(i) for i in range(self.n)]
            entries = []
            for i, row in enumerate(self.equations.jacobian):
                for j, slope in enumerate(row):
                    entry = at.double(at(slope) * units[j] / units[i]) if slope is not ZERO else lift(0.0)
                    if i == j:
                        entry -= self._velocity(at, i) * self._curvature(at, i)
                    entries.append(where(at.absent[i] | at.absent[j], 0.0, entry))
            drifts = derivatives(self.equations.rates, TIME)
            return entries + [where(at.absent[i], 0.0, at.double(at(drifts[i]) / units[i])) for i in range(self.n)]

        self._define_guarded("jacobian", outputs)

    def _curvature(self, at: Arithmetic[Any], i: int) -> Value:
        """d log(dx/du) / du."""
        if self.equations.states[i] in self.equations.sizes:
            return vecmath.tanh(at.u[i])
        return where(at.absent[i], 0.0, float(i < self.equations.dynamic))

    def define_tangent(self) -> int:
        """The Jacobian in u, where an absent species keeps its own density as coordinate; then each state's change.

        Both are limits from inside, along the n orders of approach that follow the time. Only a true divergence is
        infinite. Returns the number of outputs.
        """
        n, equations = self.n, self.equations
        with self.module.function("tangent", ["ptr"] * 3) as (source, target, memory):
            at: WideNumbers = self._arithmetic(WideNumbers, Array(source), memory)
            at.approach = Array(source).after(n + 1).read(n)
            units, results = [at.unit(i) for i in range(n)], Array(target)
            for i, (x, rate) in enumerate(zip(equations.states, equations.rates, strict=True)):
                value, unit = at(rate), units[i]
                change = (value - at(x) if equations.is_map else value) / unit
                results[n * n + i] = change.double()
                if equations.is_map and x in equations.sizes:
                    unit = at((equations.sizes[x] ** 2 + rate**2) ** 0.5)
                elif equations.is_map and x in equations.populations:
                    unit = wide.choose(value.vanishes() | (lift(value.mantissa) < 0), Wide(1.0), value)
                for j, slope in enumerate(equations.jacobian[i]):
                    entry = lift(0.0) if slope is ZERO else _saturated(at(slope) * units[j] / unit)
                    if i == j and not equations.is_map:
                        bend = self._curvature(at, i)
                        entry -= where(bend.equals(0), 0.0, results[n * n + i] * bend)
                    results[i * n + j] = entry
        return n * n + n

    def define_echoes(self) -> int:
        """The Jacobian of a delay model at rest by each echo, in the coordinates of `tangent`."""
        n, slopes = self.equations.dynamic, self.equations.echoes
        with self.module.function("echoes", ["ptr"] * 3) as (source, target, memory):
            at: WideNumbers = self._arithmetic(WideNumbers, Array(source), memory)
            at.approach = [lift(1.0)] * self.n
            units = [at.unit(i) for i in range(n)]
            for k, slope in enumerate(slopes):
                Array(target)[k] = 0.0 if slope is ZERO else _saturated(at(slope) * units[k % n] / units[k // n % n])
        return len(slopes)

    def define_balance(self) -> int:
        """For each state and constraint log(gain/loss), which is zero at rest; then gain + loss, per capita; then the
        derivatives of the first by u, row by row; then whether the point is allowed. Returns the number of outputs.
        """
        n, equations, rows = self.n, self.equations, len(self.equations.balance)
        sides = [side for split in equations.balance for side in split]
        slopes = [derivatives(sides, x) for x in equations.states]
        with self.module.function("balance", ["ptr"] * 3) as (source, target, memory):
            at: WideNumbers = self._arithmetic(WideNumbers, Array(source), memory)
            units, results = [at.unit(i) for i in range(n)], Array(target)
            for i, split in enumerate(equations.balance):
                gain, loss = map(at, split)
                turnover = gain + loss
                per_capita = i < n and equations.states[i] in equations.populations
                idle = (turnover * at(equations.states[i]) if per_capita else turnover).vanishes()
                results[i] = where(idle, 0.0, (gain / loss).logarithm())
                results[rows + i] = turnover.double()
                for j in range(n):
                    up, down = slopes[j][2 * i], slopes[j][2 * i + 1]
                    entry = lift(0.0)
                    if up is not ZERO:
                        entry += (at(up) * units[j] / gain).double()
                    if down is not ZERO:
                        entry -= (at(down) * units[j] / loss).double()
                    results[2 * rows + i * n + j] = where(idle | at.absent[j], 0.0, entry)
            results[rows * (n + 2)] = at(equations.allowed).double()
        return rows * (n + 2) + 1

    def export(self, name: str, inputs: int, outputs: int) -> None:
        """`evaluate_name(inputs, outputs, stride, first, stop, coefficients)` applies `name` to blocks of columns."""
        self.outputs[name] = outputs
        kinds = ["ptr", "ptr", "int", "int", "int", "ptr"]
        with self.module.function(f"evaluate_{name}", kinds, exported=True) as arguments:
            source, target, stride, first, stop, memory = arguments
            given, found = Array.local(inputs), Array.local(outputs)
            with count(first, stop) as block:
                with count(0, inputs) as row:
                    given[row] = Array(Array(source).address(block), stride=stride)[row]
                call(name, given.pointer, found.pointer, memory)
                with count(0, outputs) as row:
                    Array(Array(target).address(block), stride=stride)[row] = found[row]


def _saturated(number: Wide) -> Value:
    value = number.double()
    finite = ~number.is_infinite() & vecmath.is_finite(lift(number.mantissa))
    return where(finite, minimum(maximum(value, -1e300), 1e300), value)
