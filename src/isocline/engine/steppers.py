"""One step of a map, of an explicit Runge-Kutta pair, or of a Rosenbrock method, in every lane at once."""

from __future__ import annotations

import math

from isocline.engine import vecmath
from isocline.engine.lanes import CLOCK, CROSSINGS, DIRECTION, END, METHOD, STEP, TOLERANCE, Lanes, Status, U
from isocline.engine.linear import LinearSystem
from isocline.engine.tableaus import MOST_STAGES, RODAS_GAMMA
from isocline.engine.tracer import Array, Value, Variable, count, lift, maximum, minimum, multiply_add, when, where


class MapStepper:
    burst = 8

    def __init__(self, lanes: Lanes) -> None:
        self.lanes, self.motion = lanes, Array.local(lanes.n + 2)

    def begin(self) -> None:
        self._look_ahead()

    def _look_ahead(self) -> None:
        lanes = self.lanes
        lanes.evaluate("motion", lanes.u.read(lanes.n), lanes.rows[CLOCK], self.motion)
        lanes.obey(self.motion)

    def attempt(self) -> Value:
        lanes, following = self.lanes, self.motion.read(self.lanes.n)
        for coordinate in following:
            lanes.stop(vecmath.is_nan(coordinate), Status.UNDEFINED)
        moved = lanes.running()
        for i, coordinate in enumerate(following):
            lanes.update(U + i, moved, coordinate)
        lanes.update(CLOCK, moved, lanes.rows[CLOCK] + 1.0)
        self._look_ahead()
        return moved


class _FlowStepper:
    """Step control and the location of switches, for any method that can `propose` a step."""

    burst = 4

    def __init__(self, lanes: Lanes) -> None:
        self.lanes, self.n = lanes, lanes.n
        self.here = Array.local(lanes.n + 2)
        self.method = lanes.settings.after(METHOD)

    def propose(self, u: list[Value], h: Value, weights: list[Value]) -> tuple[list[Value], Array, Value]:
        """The new coordinates, the motion there, and the weighted error."""
        raise NotImplementedError

    def row(self, table: int, stage: Value | int) -> Array:
        """A row of one of the method's square tables, which follow its two numbers for step control."""
        return self.method.after(2 + (table * MOST_STAGES + stage) * MOST_STAGES)

    def combine(self, coefficients: Array, stages: Array, terms: Value) -> list[Value]:
        totals = [Variable(0.0) for _ in range(self.n)]
        with count(0, terms) as j, when(coefficients[j].differs(0)):
            coefficient, stage = coefficients.spread(j), stages.after(j * (self.n + 2))
            for i, total in enumerate(totals):
                total.value = multiply_add(coefficient, stage[i], total.value)
        return [total.value for total in totals]

    def begin(self) -> None:
        lanes = self.lanes
        lanes.evaluate("motion", lanes.u.read(self.n), lanes.rows[CLOCK], self.here)
        lanes.obey(self.here)
        for rate in self.here.read(self.n):
            lanes.stop(~vecmath.is_finite(rate), Status.UNDEFINED)

    def attempt(self) -> Value:
        lanes, n, rows = self.lanes, self.n, self.lanes.rows
        running, u, tolerance = lanes.running(), lanes.u.read(n), lanes.settings.spread(TOLERANCE)
        # Far down a trough the logarithm itself is large, and is held to a relative error.
        weights = [1.0 / multiply_add(abs(coordinate), 1 / 40, 1.0) for coordinate in u]
        speed = _largest(self.here.read(n), weights) + 1e-300
        # A steady rate shows no error, so the stride is capped too: no density range is crossed unseen.
        longest = 8.0 / speed
        wanted = minimum(where(rows[STEP] > 0, rows[STEP], longest * (0.05 / 8)), longest)
        left = rows[END] - rows[CLOCK]
        h = minimum(wanted, left)
        new, there, error = self.propose(u, h, weights)
        error = error * (1.0 / tolerance)
        exponent, caution = self.method.spread(0), self.method.spread(1)
        factor = caution * vecmath.rough_power(minimum(maximum(error, 1e-20), 1e20), exponent)
        factor = where(error < math.inf, minimum(maximum(factor, 0.2), 5.0), 0.2)

        moved = running & (error <= 1)
        if lanes.equations.has_edges:
            # A step across a switch, or out of the free region, is shortened until its place is known.
            crossed = (there[n].differs(self.here[n]) | there[n + 1].differs(0)) & (error < math.inf)
            brief = (h * maximum(speed, _largest(there.read(n), weights)) < tolerance) & (h < 1e-9 * rows[END])
            located = brief | (h < 1e-13 * rows[CLOCK])
            moved = where(crossed, running & located, moved)
            factor = where(crossed, where(located, 1e3, minimum(factor, 0.25)), factor)
            lanes.update(CROSSINGS, moved & crossed, rows[CROSSINGS] + 1.0)

        for i in range(n):
            lanes.update(U + i, moved, new[i])
        self.here.write([where(moved, there[i], self.here[i]) for i in range(n + 2 * lanes.equations.has_edges)])
        lanes.update(CLOCK, moved, where(h >= left, rows[END], rows[CLOCK] + h))
        lanes.update(STEP, running, where(moved & (h >= left), wanted, h * factor))
        lanes.obey(self.here)
        lanes.stop((rows[STEP] < multiply_add(rows[CLOCK], 1e-14, 1e-290)) & (h < left), Status.STALLED)
        return moved


def _largest(values: list[Value], weights: list[Value]) -> Value:
    largest = lift(0.0)
    for value, weight in zip(values, weights, strict=True):
        largest = maximum(largest, abs(value) * weight)
    return largest


def _square_norm(values: list[Value], weights: list[Value], scale: Value | float = 1.0) -> Value:
    total = lift(0.0)
    for value, weight in zip(values, weights, strict=True):
        scaled = value * scale * weight
        total = multiply_add(scaled, scaled, total)
    return total


class ExplicitStepper(_FlowStepper):
    """An embedded pair whose last stage is the next step's first. The tableau is data, read at run time."""

    def __init__(self, lanes: Lanes) -> None:
        super().__init__(lanes)
        self.slopes = self.here = Array.local(MOST_STAGES * (lanes.n + 2))

    def propose(self, u: list[Value], h: Value, weights: list[Value]) -> tuple[list[Value], Array, Value]:
        lanes, n = self.lanes, self.n
        signed = h * lanes.settings.spread(DIRECTION)
        with count(1, lanes.stages) as stage:
            slope = self.combine(self.row(0, stage), self.slopes, stage)
            point = [multiply_add(signed, slope[i], u[i]) for i in range(n)]
            clock = minimum(multiply_add(h, self.row(1, 0).spread(stage), lanes.rows[CLOCK]), lanes.rows[END])
            lanes.evaluate_again("motion", point, clock, self.slopes.after(stage * (n + 2)))
        high, low = (_square_norm(self.combine(self.row(1, k), self.slopes, lanes.stages), weights, h) for k in (1, 2))
        error = high / vecmath.sqrt(multiply_add(low, 0.01, high) + 1e-300)
        return lanes.point.read(n), self.slopes.after((lanes.stages - 1) * (n + 2)), error


class RosenbrockStepper(_FlowStepper):
    """A linearly implicit method for stiff orbits, with the exact Jacobian."""

    def __init__(self, lanes: Lanes) -> None:
        super().__init__(lanes)
        n = lanes.n
        self.increments, self.there = Array.local(MOST_STAGES * (n + 2)), Array.local(n + 2)
        self.linear = LinearSystem(n, spare=n)
        self.matrix = self.linear.matrix

    def propose(self, u: list[Value], h: Value, weights: list[Value]) -> tuple[list[Value], Array, Value]:
        lanes, n = self.lanes, self.n
        signed, new = h * lanes.settings.spread(DIRECTION), Array.local(n)
        inverse = 1.0 / signed
        lanes.evaluate("jacobian", u, lanes.rows[CLOCK], self.matrix)
        for i in range(n):
            self.matrix[i * n + i] -= inverse / RODAS_GAMMA
        self.linear.factor()
        self.there.write(self.here.read(n))
        with count(0, lanes.stages) as stage:
            memory = self.combine(self.row(2, stage), self.increments, stage)
            drift, increment = h * self.row(1, 1).spread(stage), self.increments.after(stage * (n + 2))
            increment.write([-(self.there[i] + inverse * memory[i] + drift * self.matrix[n * n + i]) for i in range(n)])
            self.linear.solve(increment)
            shift = self.combine(self.row(0, stage + 1), self.increments, stage + 1)
            new.write([u[i] + shift[i] for i in range(n)])
            clock = minimum(multiply_add(h, self.row(1, 0).spread(stage + 1), lanes.rows[CLOCK]), lanes.rows[END])
            lanes.evaluate("motion", new.read(n), clock, self.there)
        last = self.increments.after((lanes.stages - 1) * (n + 2)).read(n)
        error = vecmath.sqrt(_square_norm(last, weights))
        for rate in self.there.read(n):
            error = where(vecmath.is_finite(rate), error, math.nan)
        return new.read(n), self.there, error
