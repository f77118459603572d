"""A time series as a short table that hides nothing between its rows.

Values at even times can all fall on one phase of a cycle, and so show it as constant. Where a state goes beyond the
values in two neighbouring rows, each row gives the range over its stretch of time instead.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from isocline.analysis.common import wording

_STRETCHES = 10
_VISIBLE = 2e-6  # a relative change that shows in six digits
_SLIGHT = 0.05  # of the change between two rows: an excursion beyond them that misleads nobody


@dataclass(frozen=True)
class _Series:
    values: np.ndarray
    log10: np.ndarray

    @property
    def order(self) -> np.ndarray:
        """Ranks the values, also beyond the range of a double."""
        return self.values if (self.values < 0).any() else np.nan_to_num(self.log10, nan=-np.inf, neginf=-np.inf)

    def text(self, k: int) -> str:
        return wording.number(self.values[k], 6, self.log10[k] if np.isfinite(self.log10[k]) else None)

    def extremes(self, marks: list[int]) -> list[tuple[int, int]]:
        """Where it is least and greatest between each two marks."""
        order = self.order
        return [(a + int(order[a : b + 1].argmin()), a + int(order[a : b + 1].argmax())) for a, b in pairwise(marks)]

    def span(self, low: int, high: int) -> str:
        return " to ".join(dict.fromkeys([self.text(low), self.text(high)]))

    def hides_a_swing(self, marks: list[int]) -> bool:
        """Apart from its least and greatest of all, which have rows of their own."""
        order = self.order
        shown = {int(order.argmin()), int(order.argmax())}
        visible = _VISIBLE * (np.abs(order[marks]).max() if order is self.values else 1)
        for (a, b), (low, high) in zip(pairwise(marks), self.extremes(marks), strict=True):
            lower, upper = sorted(order[[a, b]].tolist())
            slack = visible + (_SLIGHT * (upper - lower) if np.isfinite(lower) else 0)
            sinks, rises = order[low] < lower - slack, order[high] > upper + slack
            if (sinks and low not in shown) or (rises and high not in shown) or (sinks and rises):
                return True
        return False


def table(time: np.ndarray, states: Mapping[str, np.ndarray], logs: Mapping[str, np.ndarray]) -> list[list[str]]:
    if not time.size:
        return [["t", *states]]
    columns = [_Series(values, logs[name]) for name, values in states.items()]
    marks = sorted({int(np.abs(time - t).argmin()) for t in np.linspace(time[0], time[-1], _STRETCHES + 1)})
    rows = [[wording.number(time[k], 6), *(column.text(k) for column in columns)] for k in marks]
    if any(column.hides_a_swing(marks) for column in columns):
        stretches = [f"{before[0]} to {after[0]}" for before, after in pairwise(rows)]
        spans = [[column.span(*ends) for ends in column.extremes(marks)] for column in columns]
        rows[1:-1] = map(list, zip(stretches, *spans, strict=True))
    least = [column.text(int(column.order.argmin())) for column in columns]
    greatest = [column.text(int(column.order.argmax())) for column in columns]
    return [["t", *states], *rows, ["least", *least], ["greatest", *greatest]]


def outermost(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The columns in which some row of `values` is least or greatest within its group. `groups` must not fall."""
    edges = [*np.flatnonzero(np.diff(groups, prepend=-1)), len(groups)]
    kept = [a + pick(values[:, a:b], axis=1) for a, b in pairwise(edges) for pick in (np.argmin, np.argmax)]
    return np.unique(np.concatenate([np.empty(0, dtype=int), *kept]))
