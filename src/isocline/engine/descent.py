"""Levenberg-Marquardt on the balance of gains and losses, from a different start in each lane."""

from __future__ import annotations

import math

from isocline.engine import vecmath
from isocline.engine.fields import Fields
from isocline.engine.linear import LinearSystem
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
    where,
)

REACH = 1e6  # the largest |log density| that is sought
_ROUNDS, _ITERATIONS = 10, 12  # a start is dropped after a round that gains less than 3%


def define_descent(fields: Fields, balance_outputs: int) -> int:
    """Inputs: u, the time, the residual that suffices, the first damping, and 1 if swept parameters may move too.

    Outputs: u, then 1 if it is a root. Returns their number.
    """
    n, rows, states = fields.n, len(fields.equations.balance), fields.equations.dynamic
    with fields.module.function("descent", ["ptr"] * 3) as (source, target, memory):
        given, best, trial, found = Array(source), Array(target), Array.local(n + 1), Array.local(balance_outputs)
        normal, gradient, linear, step = Array.local(n * n), Array.local(n), LinearSystem(n), Array.local(n)
        trial.write(given.read(n + 1))
        best.write([*given.read(n), 0.0])
        cost, damping, going = Variable(math.inf), Variable(given[n + 2] * 20.0), Variable(True, "mask")
        curvature = Variable(0.0)
        normal.write([0.0] * n * n)
        gradient.write([0.0] * n)

        def iterate() -> None:
            call("balance", trial.pointer, found.pointer, memory)
            slopes = found.after(2 * rows)
            with count(0, rows) as r, count(states, n) as j:
                slopes[r * n + j] = where(given[n + 3] > 0, slopes[r * n + j], 0.0)
            new_cost, steepness = _dot(found, found, rows), _dot(slopes, slopes, rows * n)
            better = going.value & (new_cost < cost.value) & ((steepness < 1e200) | new_cost.equals(0))
            cost.value, curvature.value = where(better, new_cost, cost.value), where(better, steepness, curvature.value)
            damping.value = where(better, maximum(damping.value / 20.0, 1e-24), damping.value * 12.0)
            # A step out of the rates' domain is shortened at once, so that a root on its very edge is reached.
            damping.value = where(
                vecmath.is_nan(new_cost), maximum(damping.value, 1.2 * curvature.value), damping.value
            )
            size = lift(4.0)
            for k in range(n):
                best[k] = where(better, trial[k], best[k])
                size += where(vecmath.is_finite(best[k]), abs(best[k]), 0.0)
            enough = maximum(given[n + 1], 1e-14 * size * minimum(maximum(vecmath.sqrt(steepness), 1.0), 1e6))
            arrived = better & (new_cost <= enough * enough)
            best[n] = where(arrived & (abs(found[balance_outputs - 1]) > 0), 1.0, best[n])
            going.value &= ~arrived & (cost.value < math.inf) & (damping.value < 1e5 * (1.0 + curvature.value))
            with count(0, n) as i:
                gradient[i] = step[i] = where(better, _dot(_column(slopes, i, n), found, rows), gradient[i])
                with count(0, n) as j:
                    product = _dot(_column(slopes, i, n), _column(slopes, j, n), rows)
                    normal[i * n + j] = linear.matrix[i * n + j] = where(better, product, normal[i * n + j])
                linear.matrix[i * n + i] += multiply_add(normal[i * n + i], 1e-14, damping.value)
            linear.factor()
            linear.solve(step)
            for k in range(n):
                moved = minimum(maximum(best[k] - step[k], -REACH), REACH)
                trial[k] = where(vecmath.is_finite(best[k]) & going.value, moved, best[k])

        with count(0, _ROUNDS):
            earlier, left = cost.value, Variable(_ITERATIONS, "int")
            with loop() as go_on_while:
                go_on_while(going.value.any() & (left.value > 0))
                left.value -= 1
                iterate()
            going.value &= cost.value < 0.97 * earlier
    return n + 1


def _column(matrix: Array, j: Value, n: int) -> Array:
    return Array(matrix.address(j), stride=matrix.stride * n)


def _dot(a: Array, b: Array, length: int) -> Value:
    total = Variable(0.0)
    with count(0, length) as k:
        total.value = multiply_add(a[k], b[k], total.value)
    return total.value
