"""A model's equations in the forms that the kernels need."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from isocline.model import expr
from isocline.model.calculus import Split, derivatives, gains_and_losses, per_capita, vanishes_with
from isocline.model.expr import COMPARISONS, ONE, ZERO, Expr, apply, walk

# A state held at zero is let go once its gains exceed its losses by this share. Any sooner, and its rate would be
# rounding error. What is lost by waiting is of the order of the square.
_RELEASE_MARGIN = 1e-6


@dataclass(frozen=True)
class Equations:
    """Everything that decides the machine code, and nothing else: equal instances share their kernels.

    A swept parameter is carried after the true states as one that never changes, so that each lane has its own value
    and derivatives by it come with the rest. Its coordinate is its share of the way through its range.
    """

    is_map: bool
    states: tuple[Expr, ...]
    rates: tuple[Expr, ...]  # for a map, the next values
    requirements: tuple[Expr, ...]
    signed: tuple[Expr, ...]
    constraints: tuple[Expr, ...] = ()  # further quantities that are zero at an equilibrium
    folds: tuple[Expr, ...] = ()  # inside conditions: where one can turn on and off again within a single step
    echoes: tuple[Expr, ...] = ()  # of a delay model at rest: for each echo, its Jacobian row by row

    @cached_property
    def dynamic(self) -> int:
        """The number of true states."""
        return sum(x.op == "state" for x in self.states)

    @cached_property
    def swept(self) -> tuple[Expr, ...]:
        return self.states[self.dynamic :]

    @cached_property
    def populations(self) -> frozenset[Expr]:
        return frozenset(self.states) - {*self.signed, *self.swept}

    @cached_property
    def sizes(self) -> dict[Expr, Expr]:
        """For each state that may be negative, a parameter that holds its typical size."""
        return {x: expr.parameter(f"size of {x.value}") for x in self.signed}

    @cached_property
    def is_forced(self) -> bool:
        return any("time" in part.uses for part in (*self.rates, *self.requirements))

    @cached_property
    def operations(self) -> int:
        return len(walk(self.rates))

    @cached_property
    def growth(self) -> list[Expr]:
        """The change of each state: per capita for a population, and in units of its size otherwise."""
        changes = []
        for x, rate in zip(self.states, self.rates, strict=True):
            if x in self.swept:
                changes.append(ZERO)
            elif x in self.sizes:
                changes.append((rate - x if self.is_map else rate) / self.sizes[x])
            else:
                changes.append(per_capita(rate, x) - 1 if self.is_map else per_capita(rate, x))
        return changes

    @cached_property
    def balance(self) -> list[Split]:
        return gains_and_losses([*self.growth, *self.constraints], self.sizes.items(), self.swept)

    @cached_property
    def stays_absent(self) -> list[bool]:
        return [
            x not in self.populations or vanishes_with(rate, x) for x, rate in zip(self.states, self.rates, strict=True)
        ]

    @cached_property
    def _flows(self) -> list[Split]:
        return gains_and_losses(self.rates, [(x, ZERO) for x in self.signed])

    @cached_property
    def inflow(self) -> list[Expr]:
        """For each state of a flow, 1 where it would leave zero."""
        return [apply("gt", gain * (1 - _RELEASE_MARGIN), loss) for gain, loss in self._flows]

    @cached_property
    def outflow(self) -> list[Expr]:
        """1 where it would sink below zero."""
        return [apply("gt", loss * (1 - _RELEASE_MARGIN), gain) for gain, loss in self._flows]

    @cached_property
    def jacobian(self) -> list[list[Expr]]:
        """[i][j] is the derivative of rate i by state j. A map's populations are cut off at zero."""
        rates = [
            apply("max", rate, 0) if self.is_map and x in self.populations else rate
            for x, rate in zip(self.states, self.rates, strict=True)
        ]
        return [list(row) for row in zip(*(derivatives(rates, x) for x in self.states), strict=True)]

    @cached_property
    def allowed(self) -> Expr:
        return math.prod(self.requirements, start=ONE)

    @cached_property
    def region(self) -> Expr:
        """A number that changes whenever a condition on the states does, and the rates may jump."""
        switches = [node for node in walk(self.rates) if node.op in COMPARISONS and "state" in node.uses]
        switches += [apply("gt", fold, 0) for fold in self.folds]
        return sum((math.log(k + 2.5) * switch for k, switch in enumerate(switches)), start=ZERO)

    @cached_property
    def has_edges(self) -> bool:
        """Whether an orbit can meet a switch, a requirement, or the release of an absent species."""
        return self.region is not ZERO or self.allowed is not ONE or not all(self.stays_absent)

    @cached_property
    def has_corners(self) -> bool:
        cornered = {"max", "min", "abs", "pick", *COMPARISONS}
        return any(node.op in cornered and "state" in node.uses for node in walk(self.rates))
