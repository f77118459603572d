"""Noisy orbits, each in its own lane and with its own clock, and the times at which their species cross a threshold."""

from __future__ import annotations

import math

from isocline.engine import vecmath
from isocline.engine.fields import FORBIDDEN, RELEASED
from isocline.engine.lanes import Status
from isocline.engine.noise.draws import Stream, rounded
from isocline.engine.noise.rates import NoisyFields
from isocline.engine.tracer import (
    Array,
    Value,
    Variable,
    call,
    count,
    lift,
    loop,
    maximum,
    minimum,
    multiply_add,
    when,
    where,
)

# Rows of the table of runs. From U on: the coordinates and the noises, then each species' time of crossing.
STATUS, CLOCK, STEP, STEPS, KEY, U = range(6)
# Positions in the settings. From LEVELS on: each species' threshold, NaN if it has none; then the u of a first arrival.
UNTIL, LONGEST, FINENESS, FORGETTING, LOG_SIZE, LEVELS = range(6)
_FEW_EVENTS = 12.0  # in a step, below which they are drawn one by one


def define_ensemble(fields: NoisyFields) -> None:
    """`ensemble(table, stride, first block, stop block, budget of steps, coefficients, settings)`."""
    outputs = fields.define_noisy()
    kinds = ["ptr", "int", "int", "int", "int", "ptr", "ptr"]
    with fields.module.function("ensemble", kinds, exported=True) as arguments:
        table, stride, first, stop, budget, memory, settings = arguments
        scheme = fields.scheme
        kind = _Generations if scheme.equations.is_map else _Individuals if scheme.counted else _Densities
        with count(first, stop) as block:
            stored = Array(Array(table).address(block), stride=stride)
            runs, left = kind(fields, outputs, stored, memory, Array(settings, "double")), Variable(budget, "int")
            with loop() as go_on_while:
                go_on_while(runs.running().any() & (left.value > 0))
                left.value -= 1
                runs.advance()
            runs.store()


class _Runs:
    def __init__(self, fields: NoisyFields, outputs: int, stored: Array, memory: Value, settings: Array) -> None:
        self.scheme, self.stored, self.memory, self.settings = fields.scheme, stored, memory, settings
        equations = self.scheme.equations
        self.n, self.states, self.species = fields.n, equations.dynamic, self.scheme.species
        self.signed = [x in equations.sizes for x in equations.states]
        self.rows = Array.local(U + self.n + self.species)
        self.rows.write(stored.read(U + self.n + self.species))
        self.u, self.crossed = self.rows.after(U), self.rows.after(U + self.n)
        self.stream = Stream(self.rows[KEY].reinterpret("bits"))
        self._point, self._found = Array.local(self.n + 2), Array.local(outputs)
        self._outputs = outputs

    def store(self) -> None:
        self.rows[KEY] = self.stream.state.value.reinterpret("vec")
        self.stored.write(self.rows.read(U + self.n + self.species))

    def setting(self, place: int) -> Value:
        return self.settings.spread(place)

    def running(self) -> Value:
        return self.rows[STATUS].equals(Status.RUNNING)

    def stop(self, condition: Value, status: Status) -> None:
        self.rows[STATUS] = where(condition & self.running(), status, self.rows[STATUS])

    def evaluate(self, u: list[Value], clock: Value) -> list[Value]:
        self._point.write([*u, clock, where(self.running(), 1.0, 0.0)])
        call("noisy", self._point.pointer, self._found.pointer, self.memory)
        return self._found.read(self._outputs)

    def noises_after(self, h: Value) -> list[Value]:
        """The exact step of an Ornstein-Uhlenbeck process with unit variance. White noise in a flow stays at zero."""
        now = self.u.read(self.n)[self.states :]
        if self.scheme.white or not now:
            return now
        kept = vecmath.exp(-h * self.setting(FORGETTING))
        fresh = vecmath.sqrt(1.0 - kept * kept)
        return [multiply_add(fresh, self.stream.normal(), kept * noise) for noise in now]

    def note(self, i: int, crossing: Value, time: Value) -> None:
        self.crossed[i] = where(crossing & self.running() & (self.crossed[i] > time), time, self.crossed[i])

    def move(self, u: list[Value], clock: Value) -> None:
        """Take the step, and stop the runs that have nothing left to tell."""
        open_ = lift(False, "mask")
        for i, coordinate in enumerate(u[: self.states]):
            self.stop(vecmath.is_nan(coordinate), Status.UNDEFINED)
            self.stop(abs(coordinate) > 700 if self.signed[i] else coordinate > 1e6, Status.EXPLODED)
        running = self.running()
        for i, coordinate in enumerate(u):
            self.u[i] = where(running, coordinate, self.u[i])
        self.rows[CLOCK] = where(running, clock, self.rows[CLOCK])
        self.rows[STEPS] += where(running, 1.0, 0.0)
        for i in range(self.species):
            open_ |= self.crossed[i].equals(math.inf) & ~vecmath.is_nan(self.setting(LEVELS + i))
        self.stop(~open_ | (clock >= self.setting(UNTIL)), Status.ARRIVED)

    def advance(self) -> None:
        raise NotImplementedError


class _Generations(_Runs):
    """With individuals, each species' next number is a Poisson draw around what the map gives."""

    def advance(self) -> None:
        found, clock = self.evaluate(self.u.read(self.n), self.rows[CLOCK]), self.rows[CLOCK] + 1.0
        self.stop(found[self.n + 1].equals(FORBIDDEN), Status.OUTSIDE)
        for i in range(self.species):
            if self.scheme.counted:
                mean = vecmath.exp(found[i] + self.setting(LOG_SIZE))
                drawn = self.stream.poisson(mean, self.running() & (mean < 1e30))
                found[i] = where(mean < 1e30, vecmath.log(drawn) - self.setting(LOG_SIZE), found[i])
            self.note(i, found[i] <= self.setting(LEVELS + i), clock)
        self.move(found[: self.states] + self.noises_after(lift(1.0)), clock)


class _Flowing(_Runs):
    """Each step's length is chosen before its noise is drawn, so that no outcome is favoured."""

    def pushes(self, found: list[Value], i: int) -> list[Value]:
        count = self.scheme.noises * self.scheme.white
        return found[self.n + 2 + i * count :][:count]

    def variance(self, found: list[Value], i: int) -> Value:
        total = lift(0.0)
        for push in self.pushes(found, i):
            total = multiply_add(push, push, total)
        return total

    def kicks(self, found: list[Value], h: Value) -> list[Value]:
        steps = [self.stream.normal() * vecmath.sqrt(h) for _ in range(self.scheme.noises * self.scheme.white)]
        return [
            sum((push * step for push, step in zip(self.pushes(found, i), steps, strict=True)), start=lift(0.0))
            for i in range(self.species)
        ]

    def length(self, pace: Value) -> tuple[Value, Value]:
        """The step, and the clock after it."""
        clock, until = self.rows[CLOCK], self.setting(UNTIL)
        h = minimum(minimum(self.rows[STEP], self.setting(LONGEST)), self.setting(FINENESS) / pace)
        last = until - clock < 1.0001 * h
        return where(last, until - clock, h), where(last, until, clock + h)

    def adapt(self, h: Value, bend: Value, moved: Value, noises: list[Value]) -> None:
        """`bend` is how much the rates changed over a distance `moved`. Their ratio is the fastest rate in play."""
        for k, after in enumerate(noises if not self.scheme.white else (), self.states):
            moved = maximum(moved, 0.1 * abs(after - self.u[k]))
        wanted = self.setting(FINENESS) * (moved + 1e-9) / (bend + 1e-300)
        self.rows[STEP] = where(self.running(), minimum(2.0 * h, maximum(wanted, 0.1 * h)), self.rows[STEP])


class _Densities(_Flowing):
    """Heun's method for the drift in the logarithms, with Ito's noise; between steps, a Brownian bridge."""

    def drift(self, found: list[Value], u: list[Value], i: int) -> Value:
        if not self.scheme.white:
            return found[i]
        half = 0.5 * self.variance(found, i)
        return found[i] - (half * vecmath.tanh(u[i]) if self.signed[i] else half)

    def advance(self) -> None:
        u, clock, species = self.u.read(self.n), self.rows[CLOCK], range(self.species)
        here = self.evaluate(u, clock)
        self.stop(here[self.n + 1].equals(FORBIDDEN), Status.OUTSIDE)
        first, pace = [self.drift(here, u, i) for i in species], lift(1e-300)
        # Far below its threshold, or in any deep trough, a steady rate needs no short steps.
        weights = [1.0 / (2.0 + 0.2 * maximum(self.setting(LEVELS + self.species + i) - u[i], 0.0)) for i in species]
        weights = [where(u[i] > -math.inf, weights[i], 0.0) for i in species]
        for i in species:
            pace = maximum(pace, multiply_add(8.0, self.variance(here, i), abs(first[i])) * weights[i])
        h, later = self.length(pace)
        kicks, noises = self.kicks(here, h), self.noises_after(h)
        guess = [multiply_add(first[i], h, u[i]) + kicks[i] for i in species] + noises
        there = self.evaluate(guess, later)
        bend, moved, new = lift(0.0), lift(0.0), []
        for i in species:
            change = self.drift(there, guess, i) - first[i]
            new.append(multiply_add(0.5 * h, change, guess[i]))
            # Noise whose strength changes with the state is followed less exactly than the drift, so it counts more.
            for before, after in zip(self.pushes(here, i), self.pushes(there, i), strict=True):
                bend = maximum(bend, 12.0 * abs((after - before) * before) * weights[i])
            bend = maximum(bend, abs(change) * weights[i])
            moved = maximum(moved, abs(multiply_add(first[i], h, kicks[i])) * weights[i])
        self.adapt(h, bend, moved, noises)
        stalled = h < 1e-13 * clock
        for i in species:
            new[i] = self._at_zero(i, new[i], first[i], here, stalled, h)
            self._watch(i, u[i], new[i], self.variance(here, i) * h, clock, h)
        self.move(new + noises, later)

    def _at_zero(self, i: int, new: Value, rate: Value, found: list[Value], stalled: Value, h: Value) -> Value:
        """A species that falls ever faster has reached zero, and one that climbs so, infinity."""
        steep = stalled & (abs(rate) * h > 1e-3)
        self.stop(
            steep & ((rate > 0) & (new > self.setting(LEVELS + self.species + i)) | self.signed[i]), Status.EXPLODED
        )
        if self.signed[i]:
            return new
        self.rows[STEP] = where(steep & (rate < 0), 1e-6 * self.setting(LONGEST), self.rows[STEP])
        if not self.scheme.equations.stays_absent[i]:
            arriving = self.u[i].equals(-math.inf) & found[self.n + 1].equals(RELEASED)
            new = where(arriving, self.setting(LEVELS + self.species + i) - 6.0, new)
        return where(steep & (rate < 0), -math.inf, new)

    def _watch(self, i: int, before: Value, after: Value, variance: Value, clock: Value, h: Value) -> None:
        level = self.setting(LEVELS + i)
        product = (before - level) * (after - level)
        close = ((after <= level) | (product < 10.0 * variance)) & self.crossed[i].equals(math.inf)
        with when(close.any()):
            crossing = after <= level
            if self.scheme.white:
                crossing |= close & (self.stream.uniform(close) < vecmath.exp(-2.0 * product / variance))
            share = (before - level) / (abs(before - level) + abs(after - level))
            self.note(i, crossing, multiply_add(where(share < 1, share, 1.0), h, clock))


class _Individuals(_Flowing):
    """Anderson and Koyama's trapezoidal leap: half a step at the present rates, then half at rates carried forward
    through the point reached. Few events are drawn one by one, and many as their sum.
    """

    def advance(self) -> None:
        u, clock, species, log_size = self.u.read(self.n), self.rows[CLOCK], range(self.species), self.setting(LOG_SIZE)
        here, pace = self.evaluate(u, clock), lift(1e-300)
        self.stop(here[self.n + 1].equals(FORBIDDEN), Status.OUTSIDE)
        numbers = [rounded(vecmath.exp(u[i] + log_size)) for i in species]
        first = [self._events(here, i, numbers[i]) for i in species]
        for i in species:
            pace = maximum(pace, self._pace(i, numbers[i], here, *first[i]))
        h, later = self.length(pace)
        kicks, noises = self.kicks(here, h), self.noises_after(h)
        middles = [self._born_and_died(i, numbers[i], *first[i], clock, 0.5 * h) for i in species]
        halfway = [vecmath.log(middle) - log_size for middle in middles]
        halfway += [0.5 * (before + after) for before, after in zip(u[self.states :], noises, strict=True)]
        there, bend, moved, new = self.evaluate(halfway, clock + 0.5 * h), lift(0.0), lift(0.0), []
        for i in species:
            present = (numbers[i] > 0) & (middles[i] > 0)
            bend = maximum(bend, where(present, abs(there[i] - here[i]), 0.0))
            moved = maximum(moved, where(present, maximum(abs(halfway[i] - u[i]), abs(0.5 * h * here[i])), 0.0))
            gains, deaths = self._events(there, i, middles[i])
            gains, deaths = (
                _at_least_zero(2.0 * gains - first[i][0]),
                where(present, _at_least_zero(2.0 * deaths - first[i][1]), deaths),
            )
            number = self._born_and_died(i, middles[i], gains, deaths, clock + 0.5 * h, 0.5 * h)
            if self.scheme.white:
                number = number * vecmath.exp(kicks[i] - 0.5 * h * self.variance(here, i))
                number = rounded(number + self.stream.uniform() - 0.5)
            self.stop(~(number < 1e300) & ~vecmath.is_nan(number), Status.EXPLODED)
            new.append(vecmath.log(maximum(number, 0.0)) - log_size)
            self.note(i, new[i] <= self.setting(LEVELS + i), later)
        self.adapt(h, bend, moved, noises)
        self.move(new + noises, later)

    def _events(self, found: list[Value], i: int, number: Value) -> tuple[Value, Value]:
        """Births and deaths per head; but all arrivals together, for a species that others can refill."""
        births, deaths = found[len(found) - 2 * (self.species - i) :][:2]
        if self.scheme.equations.stays_absent[i]:
            return births, deaths
        return births * where(number > 0, number, vecmath.exp(self.setting(LOG_SIZE))), deaths

    def _lowest(self, i: int) -> Value:
        return rounded(vecmath.exp(self.setting(LEVELS + i) + self.setting(LOG_SIZE)) - 0.5 + 1e-9)

    def _pace(self, i: int, number: Value, found: list[Value], gains: Value, deaths: Value) -> Value:
        events = deaths * number + (gains * number if self.scheme.equations.stays_absent[i] else gains)
        own = maximum(abs(found[i]), 0.5 * events / maximum(number * number * 0.05, 0.5 * maximum(number, 1.0)))
        # Near the threshold, a step must be too short to dip below it unseen.
        room = number - self._lowest(i)
        spread = multiply_add(number * number, self.variance(found, i), events)
        near = self.setting(FINENESS) * spread / maximum(room * room / 16.0, _FEW_EVENTS)
        near = where(self.crossed[i].equals(math.inf) & (room > 0), near, 0.0)
        arriving = where(number > 0, 0.0, 0.2 * gains)
        return where(
            number > 0,
            maximum(own + 4.0 * self.variance(found, i), near),
            minimum(arriving, 1e4 / self.setting(LONGEST)),
        )

    def _born_and_died(self, i: int, number: Value, gains: Value, deaths: Value, clock: Value, h: Value) -> Value:
        own = self.scheme.equations.stays_absent[i]
        arrivals = gains * number if own else gains
        events, rate = (arrivals + deaths * number) * h, (gains - deaths if own else -deaths) * h
        many, current = self.running() & (events >= _FEW_EVENTS), Variable(number)
        with when(many.any()):
            # The mean is exact for constant rates, and the variance to second order.
            mean = (arrivals - deaths * number) * h * where(abs(rate) > 1e-12, vecmath.expm1(rate) / rate, 1.0)
            variance = events * vecmath.exp(1.5 * rate) if own else events * vecmath.exp(rate) - 0.5 * rate * mean
            drawn = maximum(number + self.stream.count_near(mean, variance, many), 0.0)
            current.value = where(many, drawn, number)
            self.note(i, many & (drawn <= self._lowest(i)), clock + h)
        elapsed, going = Variable(0.0), Variable(self.running() & (events < _FEW_EVENTS) & (events > 0), "mask")
        lowest = self._lowest(i)
        with loop() as go_on_while:
            go_on_while(going.value.any())
            gaining = gains * current.value if own else gains
            total = multiply_add(deaths, current.value, gaining)
            elapsed.value -= vecmath.log(self.stream.uniform(going.value)) / total
            going.value &= elapsed.value < h
            birth = self.stream.uniform(going.value) * total < gaining
            current.value += where(going.value, where(birth, 1.0, -1.0), 0.0)
            self.note(i, going.value & (current.value <= lowest), clock + elapsed.value)
        return where(vecmath.is_nan(events), events, current.value)


def _at_least_zero(x: Value) -> Value:
    """NaN stays, so that undefined rates stop the run."""
    return where(x < 0, 0.0, x)
