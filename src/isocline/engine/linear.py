"""Small linear systems, one in each lane."""

from __future__ import annotations

from isocline.engine.tracer import Array, Value, count, multiply_add, where


class LinearSystem:
    """Gaussian elimination with pairwise pivoting, which every lane can do with the same instructions.

    `matrix` holds n*n entries row by row, then `spare` more for the caller.
    """

    def __init__(self, n: int, spare: int = 0) -> None:
        self.n, self.matrix, self._swapped = n, Array.local(n * n + spare), Array.local(n * n)

    def factor(self) -> None:
        n, matrix = self.n, self.matrix
        with count(0, n) as c, count(c + 1, n) as r:
            upper, lower = matrix.after(c * n), matrix.after(r * n)
            swap = abs(lower[c]) > abs(upper[c])
            pivot = where(swap, lower[c], upper[c])
            multiplier = where(pivot.equals(0), 0.0, where(swap, upper[c], lower[c]) / pivot)
            with count(c, n) as j:
                upper[j], lower[j] = _eliminate(swap, multiplier, upper[j], lower[j])
            lower[c] = multiplier
            self._swapped[r * n + c] = where(swap, 1.0, 0.0)

    def solve(self, x: Array) -> None:
        """Overwrite the right side `x` with the solution."""
        n, matrix = self.n, self.matrix
        with count(0, n) as c, count(c + 1, n) as r:
            x[c], x[r] = _eliminate(self._swapped[r * n + c] > 0, matrix[r * n + c], x[c], x[r])
        with count(0, n) as from_end:
            r = (n - 1) - from_end
            with count(r + 1, n) as j:
                x[r] -= matrix[r * n + j] * x[j]
            x[r] /= matrix[r * n + r]


def _eliminate(swap: Value, multiplier: Value, upper: Value, lower: Value) -> tuple[Value, Value]:
    top = where(swap, lower, upper)
    return top, where(swap, upper, lower) - multiplier * top


Complex = tuple[Value, Value]


class ComplexSystem:
    """Elimination without pivoting, written out in full. That is fast, and good enough to steer an iteration."""

    def __init__(self, matrix: list[list[Complex]]) -> None:
        self.factors = rows = [list(row) for row in matrix]
        for c, pivot_row in enumerate(rows):
            real, imag = pivot_row[c]
            scale = 1.0 / multiply_add(real, real, imag * imag)
            pivot_row[c] = real * scale, -(imag * scale)
            for row in rows[c + 1 :]:
                row[c] = _times(row[c], pivot_row[c])
                for j in range(c + 1, len(rows)):
                    row[j] = _less_product(row[j], row[c], pivot_row[j])

    def solve(self, right: list[Complex]) -> list[Complex]:
        x, n = list(right), len(right)
        for r in range(n):
            for c in range(r):
                x[r] = _less_product(x[r], self.factors[r][c], x[c])
        for r in reversed(range(n)):
            for c in range(r + 1, n):
                x[r] = _less_product(x[r], self.factors[r][c], x[c])
            x[r] = _times(x[r], self.factors[r][r])
        return x


def _times(a: Complex, b: Complex) -> Complex:
    return multiply_add(a[0], b[0], -(a[1] * b[1])), multiply_add(a[0], b[1], a[1] * b[0])


def _less_product(total: Complex, a: Complex, b: Complex) -> Complex:
    real = multiply_add(a[1], b[1], multiply_add(-a[0], b[0], total[0]))
    return real, multiply_add(-a[1], b[0], multiply_add(-a[0], b[1], total[1]))
