"""Where a model's rates are not smooth: switches, across which they may jump, and corners, where their slopes do."""

from __future__ import annotations

import numpy as np

from isocline.engine.system import System
from isocline.model.expr import COMPARISONS, Expr, apply, evaluate, walk
from isocline.model.model import definition_of, undelayed


class Switches:
    """Those that depend on the states or on the swept parameters."""

    def __init__(self, system: System) -> None:
        self._system = system
        conditions = self._varying(list(system.equations.rates), COMPARISONS)
        # A condition such as abs(N - 5) < 0.01 turns on and off again, but what is inside it changes sign.
        inner = [node.args[0] for node in walk(conditions) if node.op == "abs"]
        self._conditions = conditions + [apply("gt", node, 0) for node in inner]
        # The kernels' own rates are rewritten for accuracy, with corners that bend nothing.
        written = [] if system.is_delayed else system.prepared(definition_of(undelayed(system.model)).rates)
        kinks = self._varying(written, frozenset({"min", "max", "abs", *COMPARISONS}))
        self._signals = [node.args[0] if node.op == "abs" else node.args[0] - node.args[1] for node in kinks]

    def _varying(self, rates: list[Expr], operations: frozenset[str]) -> list[Expr]:
        states = self._system.equations.states
        return [node for node in walk(rates) if node.op in operations and any(map(node.depends_on, states))]

    def _evaluate(self, parts: list[Expr], z: np.ndarray) -> np.ndarray:
        system = self._system
        rows = np.vstack([system.to_states(z[: system.dynamic]), z[system.dynamic :]])
        values = system.values | {x.value: row for x, row in zip(system.equations.states, rows, strict=True)}
        return np.array(evaluate(parts, values)).reshape(len(parts), z.shape[1])

    def separate(self, *points: np.ndarray) -> bool:
        """Whether some condition holds at some of the points in z, and not at others."""
        if not self._conditions:
            return False
        holds = self._evaluate(self._conditions, np.column_stack(points))
        return bool(((holds == 1).any(axis=1) & (holds == 0).any(axis=1)).any())

    @property
    def has_kinks(self) -> bool:
        return bool(self._signals)

    def kinks_along(self, z: np.ndarray) -> np.ndarray:
        """The fractional positions at which a row of points crosses a corner or a switch."""
        if not self.has_kinks:
            return np.empty(0)
        signals = self._evaluate(self._signals, z)
        with np.errstate(all="ignore"):
            which, step = np.nonzero(np.sign(signals[:, :-1]) * np.sign(signals[:, 1:]) < 0)
            before, after = signals[which, step], signals[which, step + 1]
            return np.sort(step + np.nan_to_num(before / (before - after), nan=0.5))
