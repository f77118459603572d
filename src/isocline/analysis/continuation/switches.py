"""The conditions in a model's rates, across which an equilibrium may jump."""

from __future__ import annotations

import numpy as np

from isocline.engine.system import System
from isocline.model.expr import COMPARISONS, apply, evaluate, walk


class Switches:
    """Conditions on the states or on the swept parameters. Without any, the rates are continuous."""

    def __init__(self, system: System) -> None:
        equations, self._system = system.equations, system
        conditions = [
            node
            for node in walk(equations.rates)
            if node.op in COMPARISONS and any(map(node.depends_on, equations.states))
        ]
        # A condition such as abs(N - 5) < 0.01 turns on and off again, but what is inside it changes sign.
        inner = [node.args[0] for node in walk(conditions) if node.op == "abs"]
        self._conditions = conditions + [apply("gt", node, 0) for node in inner]

    def separate(self, *points: np.ndarray) -> bool:
        """Whether some condition holds at some of the points in z, and not at others."""
        if not self._conditions:
            return False
        system, z = self._system, np.column_stack(points)
        rows = np.vstack([system.to_states(z[: system.dynamic]), z[system.dynamic :]])
        values = system.values | {x.value: row for x, row in zip(system.equations.states, rows, strict=True)}
        return any((holds == 1).any() and (holds == 0).any() for holds in evaluate(self._conditions, values))
