"""A model's equations, rewritten once into the form that is computed.

In order: delays are given a constant past; differences that would cancel are rewritten; each swept parameter becomes a
function of its share of its range; infinite parameters become limits; and the rates are given a value at the edges
of their domain. `rewriting` and `delays` hold the steps themselves.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Protocol

from isocline.model import expr
from isocline.model.calculus import derivatives, switches
from isocline.model.delays import NearRest, with_means_at_zero
from isocline.model.expr import Expr, apply, walk
from isocline.model.model import Model, definition_of, numbers_for, ranges_of
from isocline.model.rewriting import at_infinity, emptied_by_a_quota, forgiving, without_cancellation


class SweptParameter(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def low(self) -> float: ...
    @property
    def high(self) -> float: ...
    @property
    def logarithmic(self) -> bool: ...


class FinishedEquations:
    """All that the engine needs of a model.

    `written` holds the rates and then the requirements, delays and all. `rates` and `requirements` are their finished
    forms, in the `states`, the `shares` of the swept parameters, and the parameters that `values` names.
    `signed` are the states that may be negative, and `bounds` gives each state's range.
    """

    def __init__(self, model: Model, axes: Sequence[SweptParameter] = ()) -> None:
        definition = self.definition = definition_of(model)
        # With every delay at zero, the equations for a constant past are the whole model.
        self.is_delayed = definition.is_delayed and (
            bool(axes) or any(numbers_for(model, [length for length, _, _ in definition.delays]))
        )
        ranges = ranges_of(model)
        self.bounds = [ranges.get(definition.states[owner], (0.0, 1.0)) for owner in definition.owners]
        self.states = tuple(map(expr.state, definition.states))
        self.signed = tuple(x for x, (low, _) in zip(self.states, self.bounds, strict=True) if low < 0)

        self.values = dict(model.parameters)
        self._infinite = {expr.parameter(k): math.copysign(1, v) for k, v in self.values.items() if math.isinf(v)}
        self.shares = tuple(expr.parameter(f"share of {axis.name}") for axis in axes)
        self._sweeps = {
            expr.parameter(axis.name): self._along(axis, share) for axis, share in zip(axes, self.shares, strict=True)
        }

        self.written = [*definition.rates, *definition.requirements]
        self.near_rest: NearRest | None = None
        if definition.is_delayed:
            self.written = with_means_at_zero(self.written)
            self.near_rest = NearRest(self.written)
        self.rates, self.requirements = self._rates_and_requirements()
        self.echoes = self._echo_slopes(self.near_rest) if self.near_rest and self.is_delayed else ()
        self.folds = () if definition.is_delayed else self._folds()

    def prepared(self, parts: Sequence[Expr]) -> list[Expr]:
        """With swept parameters in terms of their shares, and infinite ones as limits."""
        return at_infinity(expr.substitute(parts, self._sweeps), self._infinite)

    def accurate(self, parts: Sequence[Expr], signed: Sequence[Expr]) -> list[Expr]:
        """As the kernels compute them."""
        return forgiving(self.prepared(without_cancellation(parts)), [(x, expr.ZERO) for x in signed])

    def _along(self, axis: SweptParameter, share: Expr) -> Expr:
        """The ends are parameters too, so that another range needs no new machine code."""
        low, high = expr.parameter(f"least {axis.name}"), expr.parameter(f"most {axis.name}")
        self.values |= {low.value: axis.low, high.value: axis.high}
        if axis.logarithmic:
            return low * apply("exp", share * apply("log", high / low))
        return (1 - share) * low + share * high

    def _rates_and_requirements(self) -> tuple[tuple[Expr, ...], tuple[Expr, ...]]:
        undelayed = self.near_rest.at_rest(self.near_rest.roots) if self.near_rest else self.written
        parts = self.accurate(undelayed, self.signed)
        for i, x in enumerate(self.states):
            if self.definition.is_map and x not in self.signed:
                parts[i] = emptied_by_a_quota(parts[i])
        return tuple(parts[: len(self.states)]), tuple(parts[len(self.states) :])

    def _echo_slopes(self, near: NearRest) -> tuple[Expr, ...]:
        """For each echo, the Jacobian at rest by the states that it recalls, row by row."""
        n = len(self.states)
        rates = self.prepared(without_cancellation(near.roots[:n]))
        slopes = [expr.ZERO] * (len(near.echoes) * n * n)
        for symbol, (k, state) in near.copies.items():
            first = k * n * n + self.states.index(state)
            slopes[first : (k + 1) * n * n : n] = near.at_rest(derivatives(rates, symbol))
        return tuple(slopes)

    def _folds(self) -> tuple[Expr, ...]:
        """The corners inside conditions, where one can turn on and off again within a single step."""
        conditions = [node for node in walk(self.definition.rates) if node.op in expr.COMPARISONS]
        return tuple(self.prepared(switches(conditions, ("abs", "min", "max"))))
