"""Looking up the past in machine code, for all the nodes of a step at once.

The past is a table of records, one for each step taken, laid out as `InputPositions.rows` says. Each row is one vector.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from isocline.engine.delay.radau import WIDTH
from isocline.engine.delay.rates import InputPositions
from isocline.engine.tracer import Array, Value, Variable, count, loop, maximum, minimum, multiply_add, when, where

START, LENGTH, CHANNELS = range(3)
_MOST_SPANNED = 6  # records under one step, so that no narrow feature of the past falls between its nodes


def horner(record: Array, row: int, x: Value) -> Value:
    powers = Array(record.address(row), "double")
    total = powers.spread(WIDTH - 1)
    for k in reversed(range(WIDTH - 1)):
        total = multiply_add(total, x, powers.spread(k))
    return total


def whole(record: Array, row: int) -> Value:
    """The integral over a record, from the row of its integrand."""
    return horner(record, row, record[LENGTH] * 0.0 - 1.0) * record[LENGTH]


def up_to(record: Array, row: int, x: Value, length: Value) -> Value:
    """The integral over `length` before x, within one record. A divided difference keeps a short one accurate."""
    powers, y = Array(record.address(row), "double"), x - 2.0 * length / record[LENGTH]
    value, slope = powers.spread(WIDTH - 1), x * 0.0
    for k in reversed(range(WIDTH - 1)):
        slope, value = multiply_add(slope, x, value), multiply_add(value, y, powers.spread(k))
    return length * (value - (1.0 - x) * slope)


class Recall:
    """`known` counts the finished records. The step being tried is written to the one after them.

    An integral is never updated by subtraction, which would let it drift and would lose it in a trough. It is the sum
    of the records in its window: those before `split` hold the sum from their end to there, and `since` is the rest.
    """

    def __init__(self, layout: InputPositions, table: Array, known: Variable, lags: Sequence[Value]) -> None:
        self.layout, self.table, self.known, self.lags = layout, table, known, lags
        self.first = [Variable(0, "int") for _ in lags]
        self.split = [Variable(0, "int") for _ in layout.windows]
        self.since = [Variable(0.0) for _ in layout.windows]

    def record(self, index: Value) -> Array:
        return self.table.after(index * self.layout.rows)

    def _move_on(self, index: Variable, moment: Value) -> None:
        """To the last finished record that has begun by `moment`."""
        with loop() as go_on_while:
            go_on_while(index.value + 1 < self.known.value)
            go_on_while((self.record(index.value + 1)[START] <= moment).any())
            index.value += 1

    def longest_step(self, clock: Value, wanted: Value) -> Value:
        longest = Variable(wanted)
        for first, lag in zip(self.first, self.lags, strict=True):
            self._move_on(first, clock - lag)
            with when(first.value + _MOST_SPANNED < self.known.value):
                longest.value = minimum(longest.value, self.record(first.value + _MOST_SPANNED)[START] - clock + lag)
        return longest.value

    @contextmanager
    def _spanned(
        self, lag: int, clock: Value, ahead: Value, inside: Value
    ) -> Iterator[tuple[Array, Value, Value, Value]]:
        """Each finished record that the nodes reach back to: which do, their x in it, and their distance to its end.

        A later record overrides an earlier. `inside` are the nodes moved off the step's ends, where the past may jump.
        """
        index, offset = Variable(self.first[lag].value, "int"), ahead - self.lags[lag]
        with loop() as go_on_while:
            go_on_while(index.value < self.known.value)
            record = self.record(index.value)
            begins = record[START] - clock
            reached = where(index.value.equals(self.first[lag].value), -1e300, begins) <= inside - self.lags[lag]
            go_on_while(reached.any())
            left = (self.record(index.value + 1)[START] - clock) - offset
            left = minimum(maximum(left, 0.0), record[LENGTH])
            yield record, reached, 1.0 - 2.0 * left / record[LENGTH], left
            index.value += 1

    def fetch(self, clock: Value, ahead: Value, inside: Value, inputs: Array, integrals: Array) -> None:
        """Fill in the earlier values among `inputs`, and the part of each integral that lies before the step."""
        for lag in sorted({lag for _, _, lag in self.layout.earlier}):
            with self._spanned(lag, clock, ahead, inside) as (record, reached, x, _):
                for place, channel, _ in (entry for entry in self.layout.earlier if entry[2] == lag):
                    inputs[place] = where(reached, horner(record, CHANNELS + channel, x), inputs[place])
        for k, lag in enumerate(self.layout.windows):
            last = Variable(self.first[lag].value, "int")
            self._move_on(last, clock + self.record(self.known.value)[LENGTH] - self.lags[lag])
            with when(self.split[k].value <= last.value + 1):
                self._sum_again(k, self.first[lag].value)
            with self._spanned(lag, clock, ahead, inside) as (record, reached, x, left):
                own = horner(record, self.layout.integrand_row(k), x) * left
                integrals[k] = where(reached, own + record[self.layout.sum_row(k)], integrals[k])
            integrals[k] = where(ahead < self.lags[lag], integrals[k] + self.since[k].value, 0.0)

    def _sum_again(self, k: int, first: Value) -> None:
        total = Variable(0.0)
        with count(first, self.known.value) as turn:
            record = self.record(self.known.value - 1 - turn + first)
            record[self.layout.sum_row(k)] = total.value
            total.value += whole(record, self.layout.integrand_row(k))
        self.split[k].value, self.since[k].value = self.known.value, 0.0

    def fetch_within(self, ahead: Value, inside: Value, inputs: Array) -> None:
        """Where a lag is shorter than the step, the earlier values come from the step itself."""
        record = self.record(self.known.value)
        for place, channel, lag in self.layout.earlier:
            x = maximum(2.0 * (ahead - self.lags[lag]) / record[LENGTH] - 1.0, -1.0)
            inputs[place] = where(inside >= self.lags[lag], horner(record, CHANNELS + channel, x), inputs[place])

    def finish(self) -> None:
        for k, since in enumerate(self.since):
            since.value += whole(self.record(self.known.value), self.layout.integrand_row(k))
        self.known.value += 1
