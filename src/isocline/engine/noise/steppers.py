"""Noisy orbits, each in its own lane and with its own clock, and the times at which their species cross a threshold."""

from __future__ import annotations

import math
from functools import reduce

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

# Rows of the table of runs. From U on: the coordinates and the noises, then each species' time of crossing,
# then the fraction of an individual that white noise owes it.
STATUS, CLOCK, STEP, STEPS, KEY, U = range(6)
# Positions in the settings. From LEVELS on: each species' threshold, NaN if it has none; then the u of a first arrival.
UNTIL, PAUSE, LONGEST, COARSENESS, FORGETTING, LOG_SIZE, LEVELS = range(7)
RARE = 12.0  # how far below its start, in the logarithm, a species matters to no other
_FINENESS = 0.1  # of the fastest time scale, in one step of coarseness 1
_FAR = 10.0  # a bridge whose ends' distances from a level multiply to so many variances touches it once in e^20 times
_FEW_EVENTS = 12.0  # in a step, below which they are drawn one by one
_BOLD = 3.0  # times the length that the rates halfway allow, beyond which a step ends there
_APPROACH = 0.25  # of the way to a threshold, in one step of coarseness 1; times _BOLD, it still stops short
_CLOSE = 1e-4  # the relative distance from a threshold at which steps stop shrinking, so that they can cross it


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


class _RunsInLanes:
    def __init__(self, fields: NoisyFields, outputs: int, stored: Array, memory: Value, settings: Array) -> None:
        self.scheme, self.stored, self.memory, self.settings = fields.scheme, stored, memory, settings
        equations = self.scheme.equations
        self.n, self.states, self.species = fields.n, equations.dynamic, self.scheme.species
        self.signed = [x in equations.sizes for x in equations.states]
        self._height = U + self.n + 2 * self.species
        self.rows = Array.local(self._height)
        self.rows.write(stored.read(self._height))
        self.u, self.crossed = self.rows.after(U), self.rows.after(U + self.n)
        self.stream = Stream(self.rows[KEY].reinterpret("bits"))
        self._point, self._found = Array.local(self.n + 2), Array.local(outputs)
        self._outputs = outputs

    def store(self) -> None:
        self.rows[KEY] = self.stream.state.value.reinterpret("vec")
        self.stored.write(self.rows.read(self._height))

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

    def memory_over(self, h: Value) -> tuple[Value, Value]:
        """The exact step of an Ornstein-Uhlenbeck process with unit variance: the weights of the old and the new."""
        kept = vecmath.exp(-h * self.setting(FORGETTING))
        return kept, vecmath.sqrt(1.0 - kept * kept)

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
        self.stop(~open_ | (clock >= self.setting(PAUSE)), Status.ARRIVED)

    def advance(self) -> None:
        raise NotImplementedError


class _Generations(_RunsInLanes):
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
        kept, fresh = self.memory_over(lift(1.0))
        noises = [multiply_add(fresh, self.stream.normal(), kept * now) for now in self.u.read(self.n)[self.states :]]
        self.move(found[: self.states] + noises, clock)


class _Flowing(_RunsInLanes):
    """The weak trapezoidal method: half a step with the present drift and variance, then half with both carried
    forward through the point reached. That is of second order in the weak sense, however the noise depends on the
    state, and needs no derivatives (Anderson and Mattingly 2011, Commun. Math. Sci. 9, 301).

    Each step's length is chosen before its noise is drawn, so that no outcome is favoured. Every limit on it is in
    proportion to the coarseness, so that runs of another coarseness show the error.

    That fails if a step lands on far faster rates, as beyond a switch, and applies them for its second half: long and
    short steps would then kill alike. Such a step ends halfway, and the next is chosen for those rates. What was drawn
    is kept, and the choice looks at no later noise, so it too favours no outcome.
    """

    def fineness(self) -> Value:
        return _FINENESS * self.setting(COARSENESS)

    def pushes(self, found: list[Value], i: int) -> list[Value]:
        count = self.scheme.noises * self.scheme.white
        return found[self.n + 2 + i * count :][:count]

    def draw(self, h: Value) -> tuple[list[list[Value]], list[list[Value]]]:
        """For each half of the step: the increments of white noise, and the noises at its end, zero if white."""
        now = self.u.read(self.n)[self.states :]
        pairs = [self.stream.two_normals() for _ in now]
        if self.scheme.white:
            root = vecmath.sqrt(0.5 * h)
            return [[pair[half] * root for pair in pairs] for half in (0, 1)], [now, now]
        (kept, fresh), noises = self.memory_over(0.5 * h), []
        for half in (0, 1):
            now = [multiply_add(fresh, pair[half], kept * noise) for pair, noise in zip(pairs, now, strict=True)]
            noises.append(now)
        return [[], []], noises

    def length(self, pace: Value) -> tuple[Value, Value]:
        """The step, and the clock after it."""
        clock, until = self.rows[CLOCK], self.setting(PAUSE)
        h = minimum(minimum(self.rows[STEP], self.setting(LONGEST)), self.fineness() / pace)
        last = until - clock < 1.0001 * h
        return where(last, until - clock, h), where(last, until, clock + h)

    def at_start(self, u: list[Value]) -> list[Value]:
        """The rates just after the clock, since a step may start on a switch of the forcing."""
        found = self.evaluate(u, multiply_add(self.setting(LONGEST), 1e-7, self.rows[CLOCK]))
        self.stop(found[self.n + 1].equals(FORBIDDEN), Status.OUTSIDE)
        return found

    def approach(self, i: int, room: Value, drift: Value, variance: Value, least: Value) -> Value:
        """The pace at which drift alone carries no step across the threshold, since it may cease on the way. Closer
        than variance/drift, it is the noise that crosses.
        """
        pace = (_FINENESS / _APPROACH) * drift * drift / maximum(-drift * maximum(room, least), variance)
        return where((drift < 0) & (room > 0) & (pace > 0) & self.crossed[i].equals(math.inf), pace, 0.0)

    def distance(self, moves: list[Value], noises: list[Value]) -> Value:
        """How far the first half of the step went, in the species and in noises that have a memory."""
        remembered = enumerate(noises if not self.scheme.white else (), self.states)
        return _largest(moves + [0.1 * abs(after - self.u[k]) for k, after in remembered]) + 1e-9

    def is_bold(self, h: Value, paces: list[Value], speedups: list[Value], moved: Value) -> Value:
        """Whether the rates halfway are too fast for the step, or would throw it further than it has come."""
        return (h * _largest(paces) > _BOLD * self.fineness()) | (h * _largest(speedups) > moved)

    def finish(self, new: list[Value], noises: list[list[Value]], bold: Value, h: Value, later: Value) -> None:
        ends = [where(bold, halfway, end) for halfway, end in zip(*noises, strict=True)]
        self.move(new + ends, where(bold, self.rows[CLOCK] + 0.5 * h, later))

    def adapt(self, h: Value, bend: Value, moved: Value) -> None:
        """`bend` is how much the rates changed over a distance `moved`. Their ratio is the fastest rate in play."""
        wanted = self.fineness() * moved / (bend + 1e-300)
        self.rows[STEP] = where(self.running(), minimum(2.0 * h, maximum(wanted, 0.1 * h)), self.rows[STEP])

    def lowest_between(self, before: Value, after: Value, variance: Value, among: Value) -> Value:
        """A draw of the minimum of a Brownian bridge."""
        reach = -2.0 * variance * vecmath.log(self.stream.uniform(among))
        return 0.5 * (before + after - vecmath.sqrt(multiply_add(after - before, after - before, reach)))


class _Densities(_Flowing):
    """Species are stepped in u, where noise in proportion to the density is constant; but a plain one, whose noise
    goes on at zero, in its density. Within each half of a step, a Brownian bridge finds the dips.
    """

    def advance(self) -> None:
        u, clock, species = self.u.read(self.n), self.rows[CLOCK], range(self.species)
        here, places = self.at_start(u), [self._place(i, u[i]) for i in species]
        pushes = [self.pushes(here, i) for i in species]
        first = [self._drift(here, u, i) for i in species]
        units, weights = zip(*(self._measure(i, places[i], pushes[i]) for i in species), strict=True)
        rooms = [places[i] - self._place(i, self.setting(LEVELS + i)) for i in species]

        def pace(i: int, drift: Value, found: list[Value]) -> Value:
            variance = _variance(self.pushes(found, i))
            own = multiply_add(8.0 * units[i], variance, abs(drift)) * weights[i]
            return maximum(own, self.approach(i, rooms[i], drift, variance, _CLOSE / units[i]))

        h, later = self.length(_largest([pace(i, first[i], here) for i in species]))
        (increments, noises), half = self.draw(h), 0.5 * h
        middles = [self._go(i, here, places[i], first[i], pushes[i], increments[0], clock, half) for i in species]
        halfway = [self._coordinate(i, middles[i]) for i in species] + noises[0]
        there = self.evaluate(halfway, clock + half)
        second = [self._drift(there, halfway, i) for i in species]
        moves = [abs(multiply_add(first[i], half, _dot(pushes[i], increments[0]))) * weights[i] for i in species]
        speedups = [(abs(second[i]) - abs(first[i])) * weights[i] for i in species]
        moved, bend, swing, new = self.distance(moves, noises[0]), lift(0.0), lift(0.0), []
        bold = self.is_bold(h, [pace(i, second[i], there) for i in species], speedups, moved)
        for i in species:
            change, further = second[i] - first[i], self.pushes(there, i)
            drift, *carried = _unless(
                bold, [multiply_add(2.0, change, first[i]), *_carried_forward(pushes[i], further)]
            )
            end = self._go(i, there, middles[i], drift, carried, increments[1], clock + half, half)
            new.append(self._at_extremes(i, self._coordinate(i, end), first[i] * units[i], here, h))
            # Noise whose strength changes with the state is followed less exactly than the drift, so it counts more.
            for before, after in zip(pushes[i], further, strict=True):
                bend = maximum(bend, 12.0 * abs((after - before) * before) * units[i] * weights[i])
                swing = maximum(swing, abs(after - before) * weights[i])
            bend = maximum(bend, abs(change) * weights[i])
        if self.scheme.white:  # nor may a step leap over a point at which the noise vanishes
            bend = maximum(bend, 4.0 * swing * swing / moved)
        self.adapt(h, bend, moved)
        self.finish(new, noises, bold, h, later)

    def _place(self, i: int, u: Value) -> Value:
        return vecmath.exp(u) if i in self.scheme.plain else u

    def _coordinate(self, i: int, place: Value) -> Value:
        return vecmath.log(place) if i in self.scheme.plain else place

    def _plain_rates(self, found: list[Value], i: int) -> list[Value]:
        """The rate, and the rate at zero."""
        return found[self.n + 2 + self.species * self.scheme.noises + 2 * self.scheme.plain.index(i) :][:2]

    def _drift(self, found: list[Value], u: list[Value], i: int) -> Value:
        """With Ito's term for the bend of the coordinate."""
        if i in self.scheme.plain:
            return self._plain_rates(found, i)[0]
        if not self.scheme.white:
            return found[i]
        half = 0.5 * _variance(self.pushes(found, i))
        return found[i] - (half * vecmath.tanh(u[i]) if self.signed[i] else half)

    def _measure(self, i: int, place: Value, pushes: list[Value]) -> tuple[Value, Value]:
        """The factor that makes a change of place a relative one, and its weight in the choice of the step."""
        rare = self.setting(LEVELS + self.species + i)
        if i in self.scheme.plain:
            # A density that starts tiny is soon as large as its noise makes it.
            usual = maximum(vecmath.exp(rare + RARE), vecmath.sqrt(1e-3 * self.setting(UNTIL) * _variance(pushes)))
            unit = 1.0 / (place + usual)
            return unit, 0.5 * unit
        # Far below its threshold, or in any deep trough, a steady rate needs no short steps.
        return lift(1.0), where(place > -math.inf, 1.0 / (2.0 + 0.2 * maximum(rare - place, 0.0)), 0.0)

    def _go(
        self,
        i: int,
        found: list[Value],
        before: Value,
        drift: Value,
        pushes: list[Value],
        increments: list[Value],
        clock: Value,
        h: Value,
    ) -> Value:
        """The place after a time h, with any crossing noted. At zero a plain species stays, unless its rate there is
        positive. It then rises by as much as it would have sunk below, which is Skorokhod's reflection.
        """
        after, variance = multiply_add(drift, h, before) + _dot(pushes, increments), _variance(pushes) * h
        is_plain, level = i in self.scheme.plain, self._place(i, self.setting(LEVELS + i))
        close = (after <= level) | ((before - level) * (after - level) < _FAR * variance)
        close &= self.crossed[i].equals(math.inf)
        if is_plain:
            close |= (after <= 0) | (before * after < _FAR * variance)
        result = Variable(after)
        with when(close.any()):
            lowest = self.lowest_between(before, after, variance, close) if self.scheme.white else after
            share = (before - level) / (abs(before - level) + abs(after - level))
            crossing = close & ((lowest <= level) | (after <= level))
            self.note(i, crossing, multiply_add(where(share < 1, share, 1.0), h, clock))
            if is_plain:
                from_zero = where(self._plain_rates(found, i)[1] > 0, maximum(after - lowest, 0.0), 0.0)
                result.value = where(close & (lowest <= 0), from_zero, maximum(after, 0.0))
        return result.value

    def _at_extremes(self, i: int, new: Value, rate: Value, found: list[Value], h: Value) -> Value:
        """A species that falls ever faster has reached zero, and one that climbs so, infinity."""
        clock, rare = self.rows[CLOCK], self.setting(LEVELS + self.species + i)
        steep = (h < 1e-13 * clock) & (abs(rate) * h > 0.01 * self.fineness())
        self.stop(steep & ((rate > 0) & (new > rare) | self.signed[i]), Status.EXPLODED)
        if self.signed[i] or i in self.scheme.plain:
            return new
        emptied = steep & (rate < 0)
        with when(emptied.any()):
            self.note(i, emptied & ~vecmath.is_nan(self.setting(LEVELS + i)), clock + h)
            self.rows[STEP] = where(emptied, 1e-6 * self.setting(LONGEST), self.rows[STEP])
        if not self.scheme.equations.stays_absent[i]:
            new = where(self.u[i].equals(-math.inf) & found[self.n + 1].equals(RELEASED), rare - 6.0, new)
        return where(emptied, -math.inf, new)


class _Individuals(_Flowing):
    """The same method with births and deaths is Anderson and Koyama's trapezoidal leap. Few events are drawn one by
    one, and many as their sum.
    """

    def advance(self) -> None:
        u, clock, species, log_size = self.u.read(self.n), self.rows[CLOCK], range(self.species), self.setting(LOG_SIZE)
        here, numbers = self.at_start(u), [rounded(vecmath.exp(u[i] + log_size)) for i in species]
        first = [self._events(here, i, numbers[i]) for i in species]
        pushes = [[push * numbers[i] for push in self.pushes(here, i)] for i in species]
        h, later = self.length(_largest([self._pace(i, numbers[i], here, *first[i]) for i in species]))
        (increments, noises), half = self.draw(h), 0.5 * h
        middles = [self._go(i, numbers[i], first[i], pushes[i], increments[0], clock, half) for i in species]
        halfway = [vecmath.log(middle) - log_size for middle in middles] + noises[0]
        there, new = self.evaluate(halfway, clock + half), []
        second = [self._events(there, i, middles[i]) for i in species]
        paces = [self._pace(i, numbers[i], there, *second[i]) for i in species]
        paces = [where((numbers[i] > 0) & middles[i].equals(0), 0.0, paces[i]) for i in species]
        present = [(numbers[i] > 0) & (middles[i] > 0) for i in species]
        moves = [where(present[i], maximum(abs(halfway[i] - u[i]), abs(half * here[i])), 0.0) for i in species]
        speedups = [where(present[i], abs(there[i]) - abs(here[i]), 0.0) for i in species]
        bend = _largest([where(present[i], abs(there[i] - here[i]), 0.0) for i in species])
        moved = self.distance(moves, noises[0])
        bold = self.is_bold(h, paces, speedups, moved)
        for i in species:
            gains, deaths = second[i]
            gains = _at_least_zero(2.0 * gains - first[i][0])
            deaths = where(present[i], _at_least_zero(2.0 * deaths - first[i][1]), deaths)
            carried = _carried_forward(pushes[i], [push * middles[i] for push in self.pushes(there, i)])
            gains, deaths, *carried = _unless(bold, [gains, deaths, *carried])
            number = self._go(i, middles[i], (gains, deaths), carried, increments[1], clock + half, half)
            self.stop(~(number < 1e300) & ~vecmath.is_nan(number), Status.EXPLODED)
            new.append(vecmath.log(maximum(number, 0.0)) - log_size)
            self.note(i, new[i] <= self.setting(LEVELS + i), later)
        self.adapt(h, bend, moved)
        self.finish(new, noises, bold, h, later)

    def _go(
        self,
        i: int,
        number: Value,
        rates: tuple[Value, Value],
        pushes: list[Value],
        increments: list[Value],
        clock: Value,
        h: Value,
    ) -> Value:
        """The number after a time h. White noise adds up until it amounts to whole individuals, since rounding at
        each step would be a noise of its own, and the greater the shorter the steps.
        """
        number = self._born_and_died(i, number, *rates, clock, h)
        if not self.scheme.white:
            return number
        owed, lowest = self.crossed.after(self.species), self._lowest(i)
        growth = 1.0 + 0.5 * h * self._growth(i, *rates)  # of what the noise brings, over half of the time
        due, variance = multiply_add(growth, _dot(pushes, increments), owed[i]), _variance(pushes) * h
        before, after = number + owed[i], number + due
        whole = vecmath.with_sign(rounded(maximum(abs(due) - 0.5, 0.0)), due)
        result = Variable(where(number.equals(0), 0.0, maximum(number + whole, 0.0)))
        close = ((before - lowest) * (after - lowest) < _FAR * variance) & self.crossed[i].equals(math.inf)
        with when(close.any()):
            crossing = close & (self.lowest_between(before, after, variance, close) <= lowest)
            self.note(i, crossing, clock + h)
            result.value = where(crossing & lowest.equals(0), 0.0, result.value)
        owed[i] = where(result.value > 0, due - whole, 0.0)
        return result.value

    def _growth(self, i: int, gains: Value, deaths: Value) -> Value:
        return gains - deaths if self.scheme.equations.stays_absent[i] else -deaths

    def _events(self, found: list[Value], i: int, number: Value) -> tuple[Value, Value]:
        """Births and deaths per head; but all arrivals together, for a species that others can refill."""
        births, deaths = found[len(found) - 2 * (self.species - i) :][:2]
        if self.scheme.equations.stays_absent[i]:
            return births, deaths
        return births * where(number > 0, number, vecmath.exp(self.setting(LOG_SIZE))), deaths

    def _lowest(self, i: int) -> Value:
        """The threshold in individuals."""
        return rounded(vecmath.exp(self.setting(LEVELS + i) + self.setting(LOG_SIZE)) - 0.5 + 1e-9)

    def _pace(self, i: int, number: Value, found: list[Value], gains: Value, deaths: Value) -> Value:
        events = deaths * number + (gains * number if self.scheme.equations.stays_absent[i] else gains)
        own = maximum(abs(found[i]), 0.5 * events / maximum(number * number * 0.05, 0.5 * maximum(number, 1.0)))
        # Near the threshold, a step must be too short to dip below it unseen.
        room = number - self._lowest(i)
        variance = _variance(self.pushes(found, i))
        spread = multiply_add(number * number, variance, events)
        near = _FINENESS * spread / maximum(room * room / 16.0, _FEW_EVENTS)
        near = where(self.crossed[i].equals(math.inf) & (room > 0), near, 0.0)
        near = maximum(near, self.approach(i, room, found[i] * number, spread, maximum(_CLOSE * number, 1.0)))
        arriving = where(number > 0, 0.0, 0.2 * gains)
        return where(
            number > 0,
            maximum(own + 4.0 * variance, near),
            minimum(arriving, 1e4 * self.setting(COARSENESS) / self.setting(LONGEST)),
        )

    def _born_and_died(self, i: int, number: Value, gains: Value, deaths: Value, clock: Value, h: Value) -> Value:
        own = self.scheme.equations.stays_absent[i]
        arrivals = gains * number if own else gains
        events, rate = (arrivals + deaths * number) * h, self._growth(i, gains, deaths) * h
        few = _FEW_EVENTS * maximum(0.5 * self.setting(COARSENESS), 1.0)  # no half step near a threshold holds more
        many, current = self.running() & (events >= few), Variable(number)
        with when(many.any()):
            # The mean is exact for constant rates, and the variance to second order.
            mean = (arrivals - deaths * number) * h * where(abs(rate) > 1e-12, vecmath.expm1(rate) / rate, 1.0)
            variance = events * vecmath.exp(1.5 * rate) if own else events * vecmath.exp(rate) - 0.5 * rate * mean
            drawn = maximum(number + self.stream.count_near(mean, variance, many), 0.0)
            current.value = where(many, drawn, number)
            self.note(i, many & (drawn <= self._lowest(i)), clock + h)
        elapsed, going = Variable(0.0), Variable(self.running() & (events < few) & (events > 0), "mask")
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


def _largest(sizes: list[Value]) -> Value:
    """Never zero, so that it can divide."""
    return reduce(maximum, sizes, lift(1e-300))


def _unless(condition: Value, rates: list[Value]) -> list[Value]:
    return [where(condition, 0.0, rate) for rate in rates]


def _dot(pushes: list[Value], others: list[Value]) -> Value:
    total = pushes[0] * others[0] if pushes else lift(0.0)
    for push, other in zip(pushes[1:], others[1:], strict=True):
        total = multiply_add(push, other, total)
    return total


def _variance(pushes: list[Value]) -> Value:
    return _dot(pushes, pushes)


def _carried_forward(first: list[Value], halfway: list[Value]) -> list[Value]:
    """Pushes whose variances lie as far beyond those halfway as the first ones lie before."""
    return [
        vecmath.with_sign(vecmath.sqrt(_at_least_zero(2.0 * middle * middle - early * early)), middle)
        for early, middle in zip(first, halfway, strict=True)
    ]


def _at_least_zero(x: Value) -> Value:
    """NaN stays, so that undefined rates stop the run."""
    return where(x < 0, 0.0, x)
