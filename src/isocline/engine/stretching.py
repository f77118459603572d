"""Repeated QR along a chain of matrices: the one step of a Lyapunov spectrum that cannot be done in parallel."""

from __future__ import annotations

from functools import cache

import numpy as np

from isocline.engine import jit, vecmath
from isocline.engine.tracer import Array, Module, Value, Variable, count, multiply_add, where


def stretches(matrices: np.ndarray) -> np.ndarray:
    """(length, n): the factor by which each matrix in turn stretches each direction of a frame carried along."""
    length, n, _ = matrices.shape
    frame = np.ascontiguousarray(np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0])
    chain, result = np.ascontiguousarray(np.clip(matrices, -1e150, 1e150)), np.empty((length, n))
    _code(jit.processor()).call("stretch", chain, length, n, frame, np.empty((n, n)), result)
    return result


@cache
def _code(cpu: jit.Processor) -> jit.MachineCode:
    module = Module(lanes=1)
    with module.function("stretch", ["ptr", "int", "int", "ptr", "ptr", "ptr"], exported=True) as arguments:
        chain, length, n, *rest = arguments
        frame, image, result = map(Array, rest)  # the frame is held transposed
        with count(0, length) as k:
            with count(0, n) as i, count(0, n) as j:
                total = Variable(0.0)
                with count(0, n) as m:
                    total.value = multiply_add(Array(chain)[(k * n + i) * n + m], frame[j * n + m], total.value)
                image[i * n + j] = total.value
            with count(0, n) as i, count(0, n) as j:
                frame[i * n + j] = where(i.equals(j), 1.0, 0.0)
            with count(0, n) as c:
                with count(c + 1, n) as r:
                    _rotate([image, frame], n, c, r)
                result[k * n + c] = abs(image[c * n + c])
    return jit.MachineCode(module, cpu)


def _rotate(matrices: list[Array], n: Value, c: Value, r: Value) -> None:
    """Apply to each matrix the Givens rotation that clears entry (r, c) of the first."""
    a, b = matrices[0][c * n + c], matrices[0][r * n + c]
    size = vecmath.sqrt(a * a + b * b)
    cosine, sine = where(size > 0, a / size, 1.0), where(size > 0, b / size, 0.0)
    for matrix in matrices:
        with count(0, n) as j:
            upper, lower = matrix[c * n + j], matrix[r * n + j]
            matrix[c * n + j], matrix[r * n + j] = cosine * upper + sine * lower, cosine * lower - sine * upper
