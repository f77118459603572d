"""The rates of a delay model as machine code, with the past as further inputs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from isocline.engine.equations import Equations
from isocline.engine.fields import Fields
from isocline.engine.lowering import Arithmetic, WideNumbers
from isocline.engine.tracer import Array, Module, Value, lift, maximum, minimum, where
from isocline.engine.wide import Wide
from isocline.model.calculus import derivatives
from isocline.model.expr import ONE, ZERO, Expr


@dataclass(frozen=True)
class InputPositions:
    """Where things stand among the states of `equations`, which are all the inputs of the rates.

    A channel is a species or, after those, an integral. The rate of an integral's symbol is its integrand.
    """

    equations: Equations
    species: int
    channels: tuple[int, ...]
    earlier: tuple[tuple[int, int, int], ...]  # an input, the channel that it recalls, and the number of its lag
    windows: tuple[int, ...]  # the number of each integral's lag
    scales: tuple[int, ...]  # the input that holds each integral's scale
    lags: int
    guards: tuple[int, ...]  # the input that is 1 while a species may not be held at zero
    drives: tuple[int, ...]  # inputs that take a new value at each break
    switches: tuple[Expr, ...]

    @property
    def rows(self) -> int:
        """Of a record: its start, its width, each channel, each integrand, and a running sum for each integral."""
        return 2 + len(self.channels) + 2 * len(self.windows)

    def integrand_row(self, integral: int) -> int:
        return 2 + len(self.channels) + integral

    def sum_row(self, integral: int) -> int:
        return self.integrand_row(integral) + len(self.windows)


class DelayedFields(Fields):
    def __init__(self, layout: InputPositions, module: Module) -> None:
        super().__init__(layout.equations, module)
        self.layout = layout

    def _change(self, at: Arithmetic[Any], i: int) -> Value:
        return self._velocity(at, i) if i < self.layout.species else at.double(at(self.equations.rates[i]))

    def define_changes(self) -> None:
        """du/dt of each species and each integrand; a number that is not 0 where no step can go on; the switches."""
        equations = self.equations

        def outputs(at: Arithmetic[Any]) -> list[Value]:
            trouble = (
                lift(0.0) if equations.allowed is ONE else where(abs(at.double(at(equations.allowed))) > 0, 0.0, 1.0)
            )
            for i in range(self.layout.species):
                if not equations.stays_absent[i]:
                    guard = equations.states[self.layout.guards[i]]
                    leaves = at.double(at(equations.inflow[i] + guard * equations.outflow[i]))
                    trouble = maximum(where(at.absent[i], leaves, 0.0), trouble)
            levels = [minimum(maximum(at.double(at(switch)), -1e300), 1e300) for switch in self.layout.switches]
            return [*(self._change(at, i) for i in self.layout.channels), trouble, *levels]

        self._define_guarded("changes", outputs)

    def define_slopes(self) -> None:
        """The derivatives of the changes by the present value of each channel, row by row."""
        equations, channels = self.equations, self.layout.channels
        per_capita = [equations.states[i] in equations.populations for i in channels]
        changes = [
            (equations.growth if own else equations.rates)[i] for i, own in zip(channels, per_capita, strict=True)
        ]
        columns = [derivatives(changes, equations.states[j]) for j in channels]

        def outputs(at: Arithmetic[Any]) -> list[Value]:
            units, entries = {i: at.unit(i) for i in channels}, []
            for row, i in enumerate(channels):
                for column, j in zip(columns, channels, strict=True):
                    slope = at(column[row]) * units[j]
                    entry = (
                        lift(0.0) if column[row] is ZERO else at.double(slope if per_capita[row] else slope / units[i])
                    )
                    if i == j and equations.states[i] in equations.sizes:
                        entry -= self._velocity(at, i) * self._curvature(at, i)
                    entries.append(where(at.absent[i] | at.absent[j], 0.0, entry))
            return entries

        self._define_guarded("slopes", outputs)

    def define_exact(self) -> int:
        """In any range: the sign of each channel's rate, then the logarithm of its size; then whether it is allowed."""
        equations, channels = self.equations, self.layout.channels
        with self.module.function("exact", ["ptr"] * 3) as (source, target, memory):
            at: WideNumbers = self._arithmetic(WideNumbers, Array(source), memory)
            signs, sizes = [], []
            for i in channels:
                rate = at(equations.rates[i])
                mantissa = lift(rate.mantissa)
                sign = where(rate.vanishes(), 0.0, mantissa / abs(mantissa))
                if i < self.layout.species and not equations.stays_absent[i]:
                    sign = where(at.absent[i], at(equations.inflow[i] - equations.outflow[i]).double(), sign)
                signs.append(sign)
                sizes.append(Wide(abs(mantissa), rate.exponent, rate.order).logarithm())
            Array(target).write([*signs, *sizes, at(equations.allowed).double()])
        return 2 * len(channels) + 1
