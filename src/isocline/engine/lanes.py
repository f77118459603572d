"""The loop that every stepper runs in: one orbit to a lane, and a lane refilled as soon as its orbit stops."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Protocol

from isocline.engine.equations import Equations
from isocline.engine.fields import FORBIDDEN, RELEASED, Fields
from isocline.engine.tracer import Array, Operand, Value, Variable, call, count, loop, when, where

# Rows of the table of orbits, which has a column for each. The coordinates follow from U.
STATUS, STEPS, CLOCK, END, STEP, ORIGIN, CROSSINGS, U = range(8)
# Positions in the settings. A stepper's own coefficients follow from METHOD.
BUDGET, TOLERANCE, DIRECTION, FLOOR, CEILING, METHOD = range(6)


class Status(IntEnum):
    RUNNING = 0
    ARRIVED = 1  # at the time asked for
    SPENT = 2  # the budget of steps
    STALLED = 3  # steps too short to advance the clock
    RELEASED = 4  # an absent species has begun to gain
    OUT_OF_RANGE = 5
    OUTSIDE = 6  # of what the model requires
    UNDEFINED = 7
    EXPLODED = 8
    TOO_DEEP = 9
    SLIDING = 10  # along a switch in the rates
    OVERDRAWN = 11  # a population of a delay model would turn negative
    TRAPPED = 16  # plus the trap's number


class Lanes:
    """The orbits now in the lanes, as a stepper sees them."""

    def __init__(self, equations: Equations, memory: Value, settings: Value, stages: Value) -> None:
        self.equations, n = equations, len(equations.states)
        self.n, self.memory, self.stages = n, memory, stages
        self.settings = Array(settings, "double")
        self.rows = Array.local(U + n)
        self.u = self.rows.after(U)
        self.point = Array.local(n + 2)

    def running(self) -> Value:
        return self.rows[STATUS].equals(Status.RUNNING)

    def stop(self, condition: Value, status: Operand) -> None:
        self.rows[STATUS] = where(condition & self.running(), status, self.rows[STATUS])

    def update(self, row: int, condition: Value, value: Operand) -> None:
        self.rows[row] = where(condition, value, self.rows[row])

    def evaluate(self, function: str, u: Sequence[Value], clock: Value, results: Array) -> None:
        self.point[self.n + 1] = where(self.running(), 1.0, 0.0)
        self.evaluate_again(function, u, clock, results)

    def evaluate_again(self, function: str, u: Sequence[Value], clock: Value, results: Array) -> None:
        """For the lanes that were running at the last `evaluate`. `point` keeps `u`."""
        self.point.write([*u, self.rows[ORIGIN] + clock] if self.equations.is_forced else u)
        call(function, self.point.pointer, results.pointer, self.memory)

    def obey(self, motion: Array) -> None:
        """Stop the lanes whose present point, where `motion` was evaluated, is not free."""
        if not self.equations.has_edges:
            return
        verdict = motion[self.n + 1]
        self.stop(verdict.equals(FORBIDDEN), Status.OUTSIDE)
        self.stop(verdict.equals(RELEASED), Status.RELEASED)


class Stepper(Protocol):
    burst: int  # steps between refills

    def begin(self) -> None:
        """Prepare after a refill."""

    def attempt(self) -> Value:
        """Try one step in every running lane, and return the mask of those that moved."""


def define_run(fields: Fields, make_stepper: Callable[[Lanes], Stepper]) -> None:
    """`run(table, stride, first, stop, coefficients, settings, stages, traps, trap count, log)`.

    A trap is n lower bounds on u, then n upper bounds. If `log[0]` is not negative, the orbits must
    fit in the lanes: after each step, all their clocks, then each coordinate, are appended from `log[1]`, and `log[0]`
    becomes the number of doubles written. The log needs one vector of spare room.
    """
    n, signed = fields.n, [x in fields.equations.sizes for x in fields.equations.states]
    kinds = ["ptr", "int", "int", "int", "ptr", "ptr", "int", "ptr", "int", "ptr"]
    with fields.module.function("run", kinds, exported=True) as arguments:
        table, stride, first, stop, memory, settings, stages, traps, trap_count, log = arguments
        lanes = Lanes(fields.equations, memory, settings, stages)
        stepper = make_stepper(lanes)
        refill = _refiller(lanes, fields.module.lanes, Array(table, "double"), stride, first, stop)
        logged = Array(log, "int")
        with loop() as go_on_while:
            with when((~lanes.running()).any()):
                more = refill()
                go_on_while(lanes.running().any() | more)
                stepper.begin()
            with count(0, stepper.burst):
                lanes.update(STEPS, lanes.running(), lanes.rows[STEPS] + 1.0)
                moved = stepper.attempt()
                with when(moved.any() & (logged[0] >= 0)):
                    # Each row is stored as a whole vector, whose surplus lanes the next row overwrites.
                    rows = Array(Array(log, "double").address(logged[0] + 1), stride=stop - first)
                    rows.write([lanes.rows[CLOCK], *lanes.u.read(n)])
                    logged[0] += (stop - first) * (n + 1)
                _retire(lanes, signed, Array(traps, "double"), trap_count)


def _refiller(lanes: Lanes, width: int, table: Array, stride: Value, first: Value, stop: Value) -> Callable[[], Value]:
    owners, waiting = Array.local(width, "int"), Variable(first, "int")
    with count(0, width) as lane:
        owners[lane] = -1
    lanes.rows.write([Status.ARRIVED] + [0.0] * (U + lanes.n - 1))

    def refill() -> Value:
        with count(0, width) as lane:
            own = Array(Array(lanes.rows.pointer, "double").address(lane), "double", width)
            with when(own[STATUS].differs(Status.RUNNING)):
                with when(owners[lane] >= 0):
                    Array(table.address(owners[lane]), "double", stride).write(own.read(U + lanes.n))
                    owners[lane] = -1
                with when(waiting.value < stop):
                    own.write(Array(table.address(waiting.value), "double", stride).read(U + lanes.n))
                    owners[lane] = waiting.value
                    waiting.value += 1
        return waiting.value < stop

    return refill


def _retire(lanes: Lanes, signed: list[bool], traps: Array, trap_count: Value) -> None:
    n, u = lanes.n, lanes.u.read(lanes.n)
    floor, ceiling = lanes.settings.spread(FLOOR), lanes.settings.spread(CEILING)
    for coordinate, may_be_negative in zip(u, signed, strict=True):
        below = coordinate < -ceiling if may_be_negative else (coordinate < floor) & (coordinate > -math.inf)
        lanes.stop((coordinate > ceiling) | below, Status.OUT_OF_RANGE)
    label = Variable(float(Status.TRAPPED))
    with count(0, trap_count) as k:
        bounds, inside = traps.after(k * (2 * n)), lanes.running()
        for i, coordinate in enumerate(u):
            inside &= (coordinate >= bounds.spread(i)) & (coordinate <= bounds.spread(n + i))
        lanes.update(STATUS, inside, label.value)
        label.value += 1.0
    lanes.stop(lanes.rows[CLOCK] >= lanes.rows[END], Status.ARRIVED)
    lanes.stop(lanes.rows[STEPS] >= lanes.settings.spread(BUDGET), Status.SPENT)
