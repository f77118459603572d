"""Small linear systems, one in each lane."""

from __future__ import annotations

from isocline.engine.tracer import Array, Value, count, where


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
