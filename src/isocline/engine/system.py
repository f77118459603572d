"""A model with its parameter values, ready to be evaluated at many points at once.

Arrays of points have one row for each state and one column for each point, in the coordinates of `lowering`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.engine import jit, work
from isocline.engine.descent import define_descent
from isocline.engine.equations import Equations
from isocline.engine.fields import Fields
from isocline.engine.lanes import define_run
from isocline.engine.steppers import ExplicitStepper, MapStepper, RosenbrockStepper
from isocline.model import expr
from isocline.model.delays import NearRest
from isocline.model.expr import Expr, evaluate, walk
from isocline.model.finished import FinishedEquations
from isocline.model.model import Model, check_is_model


@dataclass(frozen=True, eq=False)
class Kernel:
    code: jit.MachineCode
    coefficients: list[Expr]
    outputs: dict[str, int]

    def loaded(self, values: Mapping[str, float]) -> tuple[Kernel, np.ndarray]:
        """With the values of its coefficients."""
        return self, np.array([*evaluate(self.coefficients, values), 0], dtype=float)

    def evaluate(
        self, name: str, coefficients: np.ndarray, u: np.ndarray, rest: Sequence[np.ndarray | float], effort: int
    ) -> np.ndarray:
        """Apply an exported function to each column of `u`, with the `rest` of its inputs beneath."""
        lanes, points = self.code.lanes, u.shape[1]
        blocks = -(-points // lanes)
        inputs, outputs = np.zeros((len(u) + len(rest), blocks * lanes)), np.empty((self.outputs[name], blocks * lanes))
        inputs[: len(u), :points] = u
        for row, values in enumerate(rest, len(u)):
            inputs[row, :points] = values

        def job(first: int, stop: int) -> None:
            self.code.call(f"evaluate_{name}", inputs, outputs, blocks * lanes, first, stop, coefficients)

        work.in_chunks(job, blocks, 1 + 800_000 // (effort * lanes))
        return outputs[:, :points]


@lru_cache(maxsize=128)
def compile_kernel(equations: Equations, name: str, cpu: jit.Processor) -> Kernel:
    """`name` is motion (with its stepper), narrow (the same in fewer lanes), stiff, tangent, echoes or balance."""
    n = len(equations.states)
    # Several registers to a vector hide the latency of exp and division, but lengthen compilation.
    registers = 1 if name != "motion" or equations.operations > 200 else 4 if equations.operations <= 60 else 2
    fields = Fields(equations, cpu.module(registers))
    if name == "tangent":
        fields.export(name, 2 * n + 1, fields.define_tangent())
    elif name == "echoes":
        fields.export(name, n + 1, fields.define_echoes())
    elif name == "balance":
        fields.export(name, n + 1, outputs := fields.define_balance())
        fields.export("descent", n + 4, define_descent(fields, outputs))
    elif name == "stiff":
        fields.define_motion()
        fields.define_stiff_jacobian()
        define_run(fields, RosenbrockStepper)
    else:
        fields.define_motion()
        fields.export("motion", n + 2, n + 2)
        define_run(fields, MapStepper if equations.is_map else ExplicitStepper)
    return Kernel(jit.MachineCode(fields.module, cpu), list(fields.coefficients.positions), fields.outputs)


@dataclass(frozen=True)
class Balance:
    residual: np.ndarray  # (rows, points): log(gain/loss) of each state, then of each constraint
    turnover: np.ndarray  # (n, points): gain + loss, per capita
    slopes: np.ndarray  # (points, rows, n): derivatives of the residual
    allowed: np.ndarray  # (points,)


@dataclass(frozen=True)
class Axis:
    """A parameter and the range over which it is swept."""

    name: str
    low: float
    high: float
    logarithmic: bool

    def value(self, share: Any) -> Any:
        if self.logarithmic:
            return self.low * np.exp(share * math.log(self.high / self.low))
        return (1 - share) * self.low + share * self.high

    def share(self, value: Any) -> Any:
        if self.logarithmic:
            return np.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def _with_shares_as_states(finished: FinishedEquations) -> Equations:
    is_map = finished.definition.is_map
    unchanging = tuple(share if is_map else expr.ZERO for share in finished.shares)
    states, rates = finished.states + finished.shares, finished.rates + unchanging
    return Equations(
        is_map, states, rates, finished.requirements, finished.signed, folds=finished.folds, echoes=finished.echoes
    )


def _signs_and_sizes(finished: FinishedEquations) -> tuple[np.ndarray, np.ndarray]:
    """For each row of a point: whether it may be negative, and its typical size."""
    signed = [x in finished.signed for x in finished.states]
    sizes = [max((abs(end) for end in ends if 0 < abs(end) < math.inf), default=1) for ends in finished.bounds]
    shares = len(finished.shares)
    return np.array(signed + [True] * shares), np.array(sizes + [1] * shares, dtype=float)


class System:
    """`n` counts the rows of a point: the `dynamic` states (the `species`, then lags), then a share for each axis.

    For a delay model the equations are those of a constant past, so they give its equilibria but not its motion.
    """

    def __init__(self, model: Model, axes: Sequence[Axis] = ()) -> None:
        check_is_model(model)
        finished = self._finished = FinishedEquations(model, axes)
        definition = finished.definition
        self.model, self.axes, self.written = model, tuple(axes), finished.written
        self.is_map, self.is_forced, self.is_delayed = definition.is_map, definition.is_forced, finished.is_delayed
        self.names, self.owners = definition.states, np.array(definition.owners)
        self.species, self.dynamic, self.n = len(definition.species), len(self.names), len(self.names) + len(axes)
        self.equations = _with_shares_as_states(finished)
        self.signed, self.sizes = _signs_and_sizes(finished)
        self.values = finished.values | self._values_of_sizes()
        self._loaded: dict[str, tuple[Kernel, np.ndarray]] = {}
        self._lone_steps = 0
        if not axes:
            self._check_coefficients()

    def _values_of_sizes(self) -> dict[str, float]:
        return {size.value: self.sizes[self.equations.states.index(x)] for x, size in self.equations.sizes.items()}

    @property
    def near_rest(self) -> NearRest:
        assert self._finished.near_rest, "only a model with delays has echoes"
        return self._finished.near_rest

    def prepared(self, parts: Sequence[Expr]) -> list[Expr]:
        """The model's expressions, with swept parameters in terms of their shares and infinite ones as limits."""
        return self._finished.prepared(parts)

    def accurate(self, parts: Sequence[Expr], signed: Sequence[Expr]) -> list[Expr]:
        """The model's expressions as the kernels compute them."""
        return self._finished.accurate(parts, signed)

    def echoes(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At rest at each point: the Jacobian by each echo (points, echoes, n, n), and each echo's lag and windows."""
        echoes, n = self.near_rest.echoes, self.dynamic
        lengths = np.zeros((u.shape[1], len(echoes), 1 + max(len(echo.windows) for echo in echoes)))
        values = self.values | {axis.name: axis.value(share) for axis, share in zip(self.axes, u[n:], strict=True)}
        for k, echo in enumerate(echoes):
            for d, length in enumerate(evaluate([echo.lag, *echo.windows], values)):
                lengths[:, k, d] = length
        return self._evaluate("echoes", u, 0.0).T.reshape(-1, len(echoes), n, n), lengths

    def with_values(self, values: Mapping[str, float]) -> System:
        """The same equations with other finite parameter values, far sooner than a new system is made."""
        other = copy(self)
        other.values, other._loaded = self.values | dict(values), {}
        return other

    def constrained(self, constraints: Sequence[Expr], values: Mapping[str, float]) -> System:
        """The same system with more rows in its balance. `values` are those of the parameters that they bring."""
        other = copy(self)
        other.equations, other._loaded = replace(self.equations, constraints=tuple(constraints)), {}
        other.values = self.values | dict(values)
        return other

    def _check_coefficients(self) -> None:
        for name, rate in zip(self.names, self.equations.rates, strict=True):
            reached = walk([rate], lambda node: node.is_fixed or node.op in ("where", "pick"))
            fixed = [node for node in reached if node.is_fixed]
            divisors = {node.args[1] for node in reached if node.op == "div"}
            for node, value in zip(fixed, evaluate(fixed, self.values), strict=True):
                if math.isnan(value) or (value == 0 and node in divisors):
                    used = [k for k in self.model.parameters if node.depends_on(expr.parameter(k))]
                    at = ", ".join(f"{k} = {self.values[k]:g}" for k in used) or "these parameter values"
                    fault = "divides by zero" if value == 0 else "has no value (0/0, inf - inf, or the like)"
                    raise InputError(f"the equation of {name} {fault} at {at}. Choose other values.")

    def kernel(self, name: str) -> tuple[Kernel, np.ndarray]:
        """The machine code, and the values of its coefficients."""
        if name not in self._loaded:
            self._loaded[name] = compile_kernel(self.equations, name, jit.processor()).loaded(self.values)
        return self._loaded[name]

    def stepper(self, stiff: bool, orbits: int, steps: float) -> tuple[Kernel, np.ndarray]:
        """A lone orbit gives the same numbers faster in fewer lanes, which is worth compiling for after a while."""
        lone = orbits <= 2 and not stiff
        self._lone_steps += int(steps) * lone
        return self.kernel("stiff" if stiff else "narrow" if lone and self._lone_steps > 50_000 else "motion")

    def _evaluate(self, name: str, u: np.ndarray, *rest: np.ndarray | float) -> np.ndarray:
        kernel, coefficients = self.kernel("balance" if name == "descent" else name)
        effort = self.dynamic * self.equations.operations * (10 if name == "descent" else 1)
        return kernel.evaluate(name, coefficients, u, rest, effort)

    def motion(self, u: np.ndarray, time: np.ndarray | float = 0.0) -> np.ndarray:
        """du/dt for a flow, the next u for a map."""
        return self._evaluate("motion", u, time, 1.0)[: self.n]

    def velocity(self, u: np.ndarray, time: np.ndarray | float = 0.0) -> np.ndarray:
        """The change in u over a unit of time; zero for a species that is and stays absent."""
        moved = self.motion(u, time)
        return difference(moved, u) if self.is_map else moved

    def tangent(
        self, u: np.ndarray, time: np.ndarray | float = 0.0, approach: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobians (points, n, n) and changes (n, points) of `Fields.define_tangent`."""
        found = self._evaluate("tangent", u, time, *(np.ones(self.n) if approach is None else approach))
        return found[: self.n**2].T.reshape(-1, self.n, self.n), found[self.n**2 :]

    def balance(self, u: np.ndarray, time: np.ndarray | float = 0.0) -> Balance:
        rows, found = len(self.equations.balance), self._evaluate("balance", u, time)
        slopes = found[2 * rows : -1].T.reshape(-1, rows, self.n)
        return Balance(found[:rows], found[rows : rows + self.n], slopes, np.abs(found[-1]) > 0)

    def descend(
        self, u: np.ndarray, enough: float = 1e-9, damping: float = 1e-3, free: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Solve the balance from each start: where it ended, and whether at a root. With `free`, shares move too."""
        found = self._evaluate("descent", u, 0.0, enough, damping, float(free))
        return found[:-1], found[-1] > 0

    def _by_state(self, values: np.ndarray, like: np.ndarray) -> np.ndarray:
        return values[: len(like)].reshape(-1, *[1] * (like.ndim - 1))

    def to_coordinates(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            if not self.signed[: len(x)].any():
                return np.log(x)
            return np.where(self._by_state(self.signed, x), np.arcsinh(x / self._by_state(self.sizes, x)), np.log(x))

    def to_states(self, u: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", under="ignore"):
            if not self.signed[: len(u)].any():
                return np.exp(u)
            return np.where(self._by_state(self.signed, u), self._by_state(self.sizes, u) * np.sinh(u), np.exp(u))

    def log_units(self, u: np.ndarray) -> np.ndarray:
        """log(dx/du), with 0 for an absent species."""
        u = np.where(np.isneginf(u), 0.0, u)
        stretched = np.log(self._by_state(self.sizes, u) / 2) + np.logaddexp(u, -u)
        return np.where(self._by_state(self.signed, u), stretched, u)


def difference(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a - b for coordinates: zero where a species is absent from both."""
    with np.errstate(invalid="ignore"):
        return np.where(a == b, 0.0, a - b)
