"""Steps of one orbit of a delay model, with the eight nodes of a step in the lanes of one vector.

The kernel only accepts and rejects steps. Where none is accepted it stalls, and `orbit.py` finds out why.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from isocline.engine import vecmath
from isocline.engine.delay import radau
from isocline.engine.delay.radau import WIDTH
from isocline.engine.delay.rates import DelayedFields
from isocline.engine.delay.recall import CHANNELS, LENGTH, START, Recall, horner, up_to
from isocline.engine.lanes import Status
from isocline.engine.linear import ComplexSystem
from isocline.engine.tracer import Array, Value, Variable, call, lift, loop, maximum, minimum, multiply_add, when, where

# Rows of the orbit's state, each spread over a vector. From NOW on: channels, scales, guards and lags.
STATUS, CLOCK, STEP, ORIGIN, TOLERANCE, SPAN, FLOOR, CEILING, NOW = range(9)
SHORTEST = 1e-14  # step, as a share of the clock and the span of the past
RESCALE_BEYOND = 1e60
_MOST_ITERATIONS = 14
_NODES, _X, _REAL, _IMAG, _HIGHEST, _FIRST_SLOPE = range(6)


def _lanes(vector: Value) -> list[Value]:
    """Each lane, spread over a vector of its own."""
    cell = Array.local(1)
    cell[0] = vector
    return [Array(cell.pointer, "double").spread(k) for k in range(WIDTH)]


def _largest(vector: Value) -> Value:
    parts = _lanes(abs(vector))
    while len(parts) > 1:
        parts = [maximum(a, b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def _total(vector: Value) -> Value:
    parts = _lanes(vector)
    return sum(parts[1:], start=parts[0])


def define_steps(fields: DelayedFields) -> None:
    """`steps(state, records, [known, attempts], room, breaks, coefficients, tables)`.

    `breaks` are increasing times on which steps must end, each followed by the drives that hold until then. The orbit
    has arrived at the one before an infinity.
    """
    kinds = ["ptr", "ptr", "ptr", "int", "ptr", "ptr", "ptr"]
    with fields.module.function("steps", kinds, exported=True) as arguments:
        state, records, counts, room, breaks, memory, tables = arguments
        counters = Array(counts, "int")
        known, coming = Variable(counters[0], "int"), Variable(0, "int")
        step = _Step(fields, Array(state), Array(records), known, memory, Array(tables))
        with loop() as go_on_while:
            with loop() as pass_while:
                pass_while((Array(breaks, "double").spread(coming.value) <= step.state[CLOCK] + step.shortest()).any())
                coming.value += 1 + len(fields.layout.drives)
            limit = Array(breaks, "double").spread(coming.value)
            for k, place in enumerate(fields.layout.drives, 1):
                step.inputs[place] = Array(breaks, "double").spread(coming.value + k)
            step.stop(limit.equals(math.inf), Status.ARRIVED)
            go_on_while(step.state[STATUS].equals(Status.RUNNING).any() & (known.value < room) & (counters[1] > 0))
            counters[1] -= 1
            step.attempt(limit)
        counters[0] = known.value


class _Step:
    """The unknowns are each species' change since the step's start, and each integral, at the nodes."""

    def __init__(
        self, fields: DelayedFields, state: Array, table: Array, known: Variable, memory: Value, tables: Array
    ):
        layout = self.layout = fields.layout
        self.state, self.memory, self.tables = state, memory, tables
        self.n, self.size = layout.species, len(layout.channels)
        self.signed = [x in layout.equations.sizes for x in layout.equations.states]
        self.now, scales = state.after(NOW), state.after(NOW + self.size)
        self.recall = Recall(layout, table, known, scales.after(len(layout.scales) + self.n).read(layout.lags))
        self.inputs, self.changes = Array.local(fields.n + 2), Array.local(self.size + 1 + len(layout.switches))
        self.inputs.write([0.0] * fields.n + [0.0, 1.0])
        for k, place in enumerate(layout.scales + layout.guards):
            self.inputs[place] = scales[k]
        self.time_place, self.unknowns, self.before = fields.n, Array.local(self.size), Array.local(self.size)
        self.smooth = Variable(False, "mask")  # whether the last record can be extrapolated

    def stop(self, condition: Value, status: Status) -> None:
        self.state[STATUS] = where(condition & self.state[STATUS].equals(Status.RUNNING), status, self.state[STATUS])

    def shortest(self) -> Value:
        return multiply_add(abs(self.state[CLOCK]) + self.state[SPAN], SHORTEST, 1e-290)

    def vector(self, row: int) -> Value:
        return self.tables[list(radau.TABLES).index("vectors") * WIDTH + row]

    def product(self, table: str, lanes: Sequence[Value], first: int = 0) -> Value:
        columns = self.tables.after(list(radau.TABLES).index(table) * WIDTH)
        halves = [columns[k] * lanes[k] for k in (first, first + 1)]
        for k in range(first + 2, WIDTH):
            halves[k % 2] = multiply_add(columns[k], lanes[k], halves[k % 2])
        return halves[0] + halves[1]

    def attempt(self, limit: Value) -> None:
        state, recall = self.state, self.recall
        clock, shortest = state[CLOCK], self.shortest()
        h = maximum(recall.longest_step(clock, state[STEP]), shortest)
        end = where(limit - clock < 1.05 * h, limit, clock + h)
        h, record = end - clock, recall.record(recall.known.value)
        record[START], record[LENGTH] = clock, h
        ahead, margin = self.vector(_NODES) * h, minimum(0.4 * shortest, 0.01 * h)
        inside = minimum(maximum(ahead, margin), h - margin)
        moment = state[ORIGIN] + clock
        margin = minimum(multiply_add(abs(moment), 2e-15, margin), 0.25 * h)
        self.inputs[self.time_place] = moment + minimum(maximum(ahead, margin), h - margin)
        recall.fetch(clock, ahead, inside, self.inputs, self.before)
        self._predict(record, ahead)
        converged, pace, iterations = self._solve(record, ahead, inside)
        error = self._error(record, pace)
        sound = converged & (error < math.inf) & _largest(self.changes[self.size]).equals(0)
        sound &= ~self._near_a_switch() | (h < 1e4 * shortest)
        factor = 0.85 * vecmath.rough_power(minimum(maximum(error, 1e-20), 1e20), lift(-1 / 8))
        factor = where(sound, minimum(maximum(factor, 0.1), where(iterations > 9, 1.0, 3.0)), 0.35)
        accepted = sound & (error <= 1)
        # A step that something else cut short says little about how long the next may be.
        state[STEP] = where(accepted & (factor > 1), maximum(h * factor, minimum(state[STEP], 30.0 * h)), h * factor)
        self.smooth.value = (accepted & (end < limit)) | (self.smooth.value & sound & ~accepted)
        self.stop(~accepted & (h < 1.5 * shortest), Status.STALLED)
        with when(accepted.any()):
            self._accept(record, end)

    def _near_a_switch(self) -> Value:
        """Whether a switch changes its sign at the nodes, or comes so near zero that it may do so between them."""
        near, nodes = lift(False, "mask"), self.vector(_NODES)
        for k in range(len(self.layout.switches)):
            level = self.changes[self.size + 1 + k]
            size = abs(level)
            below = _largest(size) - size
            nearest, margin = below >= _largest(below), where((nodes > 0) & (nodes < 1), 0.1, 0.002) * below
            close = (nearest & (size < margin)) | ((level > 0) ^ (_lanes(level)[0] > 0))
            near |= _largest(where(close, 1.0, 0.0)) > 0
        return near

    def _predict(self, record: Array, ahead: Value) -> None:
        last = self.recall.record(self.recall.known.value - 1)
        usable = self.smooth.value & (record[LENGTH] < 3.5 * last[LENGTH])
        for i in range(self.size):
            change = horner(last, CHANNELS + i, 1.0 + 2.0 * ahead / last[LENGTH]) - self.now[i]
            change = where(usable & vecmath.is_finite(change) & (ahead > 0), change, 0.0)
            self.unknowns[i] = change if i < self.n else self.now[i] + change

    def _write_channels(self, record: Array) -> None:
        first = self.vector(_NODES).equals(0)
        for i in range(self.size):
            base = self.now[i] if i < self.n else _lanes(self.unknowns[i])[0]
            powers = self.product("powers", _lanes(self.unknowns[i] if i < self.n else self.unknowns[i] - base), 1)
            record[CHANNELS + i] = where(first, powers + base, powers)

    def _load(self, record: Array, ahead: Value, inside: Value) -> None:
        overlaps = lift(False, "mask")
        for lag in {lag for _, _, lag in self.layout.earlier}:
            overlaps |= inside >= self.recall.lags[lag]
        with when(overlaps.any()):
            self._write_channels(record)
            self.recall.fetch_within(ahead, inside, self.inputs)
        for i, place in enumerate(self.layout.channels):
            self.inputs[place] = self.now[i] + self.unknowns[i] if i < self.n else self.unknowns[i]

    def _linearise(self, h: Value) -> tuple[ComplexSystem, list[Value]]:
        """One Jacobian, from the middle of the step. In the method's eigenvectors each lane has its own system."""
        size, slopes = self.size, Array.local(self.size**2)
        call("slopes", self.inputs.pointer, slopes.pointer, self.memory)
        middle = Array(slopes.pointer, "double", WIDTH)
        real, imag, matrix, pace = self.vector(_REAL), self.vector(_IMAG), [], []
        for i in range(size):
            row = [h * Array(middle.address(i * size + j), "double").spread(WIDTH // 2) for j in range(size)]
            usable = lift(True, "mask") if i < self.n else self.recall.lags[self.layout.windows[i - self.n]] > 0.3 * h
            row = [where(usable & vecmath.is_finite(entry), entry, 0.0) for entry in row]
            matrix.append([(float(i == j) - real * entry, -(imag * entry)) for j, entry in enumerate(row)])
            pace.append(sum((abs(entry) for entry in row[1 : self.n]), start=abs(row[0])))
        return ComplexSystem(matrix), pace

    def _weight(self, i: int, h: Value) -> Value:
        if i < self.n:  # far down a trough the logarithm itself is large, and is held to a relative error
            return 1.0 / multiply_add(abs(self.now[i]), 1 / 40, 1.0)
        window = self.recall.lags[self.layout.windows[i - self.n]]
        return 1.0 / (_largest(self.unknowns[i]) + minimum(h, window) * _largest(self.changes[i]) + 1e-290)

    def _residual(self, i: int, record: Array, ahead: Value) -> Value:
        if i < self.n:
            return self.unknowns[i] - record[LENGTH] * self.product("integrate", _lanes(self.changes[i]), 1)
        k, row = i - self.n, self.layout.integrand_row(i - self.n)
        record[row] = self.product("means", _lanes(self.changes[i]))
        length = minimum(ahead, self.recall.lags[self.layout.windows[k]])
        return self.unknowns[i] - self.before[k] - up_to(record, row, self.vector(_X), length)

    def _solve(self, record: Array, ahead: Value, inside: Value) -> tuple[Value, list[Value], Value]:
        """Simplified Newton. Returns whether it converged, each row's stiffness over the step, and the iterations."""
        h, at_start = record[LENGTH], self.vector(_NODES).equals(0)
        for k in range(self.size - self.n):
            self.unknowns[self.n + k] = where(at_start, self.before[k], self.unknowns[self.n + k])
        self._load(record, ahead, inside)
        system, pace = self._linearise(h)
        last, converged, iterations = Variable(math.inf), Variable(False, "mask"), Variable(0.0)
        with loop() as go_on_while:
            call("changes", self.inputs.pointer, self.changes.pointer, self.memory)
            residuals = [_lanes(self._residual(i, record, ahead)) for i in range(self.size)]
            solved = system.solve(
                [(self.product("split real", r, 1), self.product("split imag", r, 1)) for r in residuals]
            )
            size, broken = lift(0.0), lift(0.0)
            for i, (real, imag) in enumerate(solved):
                change = self.product("join real", _lanes(real), 1) + self.product("join imag", _lanes(imag), 1)
                self.unknowns[i] -= change
                size, broken = maximum(size, abs(change) * self._weight(i, h)), multiply_add(change, 0.0, broken)
            size = (_largest(size) + _total(broken)) / self._allowance(h)
            iterations.value += 1.0
            stagnant = ~(size < 0.8 * last.value) & (iterations.value > 2)
            converged.value = (size < 0.03) | (stagnant & (size < 1))
            go_on_while(
                (~converged.value & ~stagnant & (size < math.inf) & (iterations.value < _MOST_ITERATIONS)).any()
            )
            last.value = size
            self._load(record, ahead, inside)
        return converged.value, pace, iterations.value

    def _allowance(self, h: Value) -> Value:
        """The tolerance, and what the rounding of the clock does to a rate that changes within so short a step."""
        stride = lift(0.0)
        for i in range(self.n):
            stride = maximum(stride, minimum(abs(self.unknowns[i]), 1.0))
        return multiply_add(_largest(stride), 0.01 * self.shortest() / h, self.state[TOLERANCE])

    def _error(self, record: Array, pace: list[Value]) -> Value:
        """Of the polynomials between the nodes, in units of the tolerance, since later steps read them there."""
        h, error, stride = record[LENGTH], lift(0.0), lift(0.0)
        for i in range(self.n):
            weight = self._weight(i, h)
            defect = _total(self.vector(_FIRST_SLOPE) * self.unknowns[i]) - h * _lanes(self.changes[i])[0]
            rough = 0.03 * abs(_total(self.vector(_HIGHEST) * self.unknowns[i]))
            error = maximum(error, weight * maximum(abs(defect) / (60.0 + pace[i]), rough)) + 0.0 * defect
            stride = maximum(stride, weight * abs(self.unknowns[i]))
        for k, lag in enumerate(self.layout.windows):
            i, window = self.n + k, self.recall.lags[lag]
            # Relative to the integral, and to the integrand too, which is all that will be left of it in a trough.
            size, value = _largest(self.changes[i]), _largest(self.unknowns[i])
            scale = minimum(size * multiply_add(window, 0.1, h), multiply_add(size, h, value)) + 1e-250
            error = maximum(error, 0.02 * h * abs(_total(self.vector(_HIGHEST) * self.changes[i])) / scale)
            if any(channel == i for _, channel, _ in self.layout.earlier):
                rough = 0.03 * h * abs(_total(self.vector(_HIGHEST) * self.unknowns[i]))
                error = maximum(error, rough / (value * multiply_add(window, 0.1, h) + 1e-250))
        # A steady rate shows no error, so the stride is capped too: no density range is crossed unseen.
        stride = _largest(stride) / 8.0
        stride = (stride * stride) * (stride * stride)
        return maximum(error / self._allowance(h), stride * stride)

    def _accept(self, record: Array, end: Value) -> None:
        self._write_channels(record)
        self.recall.finish()
        self.state[CLOCK] = end
        floor, ceiling = self.state[FLOOR], self.state[CEILING]
        for i in range(self.size):
            value = self.now[i] = _lanes(self.unknowns[i])[-1] + (self.now[i] if i < self.n else 0)
            if i >= self.n:
                extreme = (abs(value) > RESCALE_BEYOND) | ((abs(value) < 1 / RESCALE_BEYOND) & value.differs(0))
                self.stop(extreme, Status.SPENT)
            else:
                below = value < -ceiling if self.signed[i] else (value < floor) & (value > -math.inf)
                self.stop((value > ceiling) | below, Status.OUT_OF_RANGE)
