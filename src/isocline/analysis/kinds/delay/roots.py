"""The rightmost characteristic roots, with a count that shows that none further right is missing.

Guesses come from a neighbouring point or from a discretisation, and are refined on the exact characteristic matrix.
A list is only returned as far as its length agrees with the argument principle.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isocline.analysis.common.feeding import groups
from isocline.analysis.kinds.delay.characteristic import UNKNOWN, Characteristic
from isocline.analysis.kinds.delay.discretisation import RADIUS, roots_near
from isocline.engine import work

MOST_UNSTABLE = 40  # roots that are located; beyond that they are only counted
_SPARE, _MOST_DISCS = 4, 300
_NONE = complex(np.nan, np.nan)
Guesses = dict[bytes, np.ndarray]  # for each set of states, the roots that it last had


@dataclass(frozen=True)
class Roots:
    """`values` is (points, roots), rightmost first and padded with NaN. No other lies right of `floor`.

    `unstable` may be UNKNOWN.
    """

    values: np.ndarray
    errors: np.ndarray
    floor: np.ndarray
    unstable: np.ndarray


def rightmost(whole: Characteristic, wanted: int, all_unstable: bool = True, guesses: Guesses | None = None) -> Roots:
    """At least `wanted` roots where that many can be confirmed. With `all_unstable`, also all up to a stable one."""
    linked = np.asarray(whole.matrices.any(axis=1))
    keys, members = np.unique(np.packbits(linked.reshape(len(whole), -1), axis=1), axis=0, return_inverse=True)
    found = []
    for key in range(len(keys) if whole.n else 0):
        points = np.flatnonzero(members.ravel() == key)
        blocks = groups(linked[points[0]])
        finders = [_Finder(whole[points].within(block), wanted, all_unstable) for block in blocks]
        for block, finder in zip(blocks, finders, strict=True):
            label = np.append(block, [whole.n, wanted, all_unstable]).tobytes()
            finder.solve(None if guesses is None else guesses.get(label))
            if guesses is not None:
                guesses[label] = finder.values[-1]
        values, errors = (np.hstack([getattr(finder, name) for finder in finders]) for name in ("values", "errors"))
        floor = np.max([finder.floor for finder in finders], axis=0)
        counts = np.array([finder.unstable for finder in finders])
        values = np.where(values.real > floor[:, None], values, _NONE)
        unstable = np.where((counts < 0).any(axis=0), UNKNOWN, counts.sum(axis=0))
        found.append((points, Roots(*_ordered(values, errors), floor, unstable)))
    shape = len(whole), max((int(np.isfinite(part.values).sum(axis=1).max()) for _, part in found), default=0)
    roots = Roots(np.full(shape, _NONE), np.zeros(shape), np.full(len(whole), -np.inf), np.zeros(len(whole), dtype=int))
    for points, part in found:
        kept = min(shape[1], part.values.shape[1])
        roots.values[points, :kept], roots.errors[points, :kept] = part.values[:, :kept], part.errors[:, :kept]
        roots.floor[points], roots.unstable[points] = part.floor, part.unstable
    return roots


def _ordered(values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.lexsort((-values.imag, -np.abs(values.imag), -values.real), axis=1)
    return np.take_along_axis(values, order, axis=1), np.take_along_axis(errors, order, axis=1)


def _refined(block: Characteristic, guesses: np.ndarray, rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method, with Aberth's repulsion so that two guesses share a root only if it is double."""
    scale = 1 / (block.span + 1 / block.size)[:, None]
    z = guesses + 1e-7 * (scale + np.abs(guesses)) * np.exp(2.4j * np.arange(1, guesses.shape[1] + 1))
    errors, (point, k) = np.full(z.shape, np.inf), np.nonzero(np.isfinite(z))
    with np.errstate(all="ignore"):
        for _ in range(rounds):
            if not point.size:
                break
            own = z[point, k]
            step, pull = block.newton_step(point, own), 1 / (own[:, None] - z[point])
            z[point, k] = own - step / (1 - step * pull.sum(axis=1, where=np.isfinite(pull)))
            errors[point, k] = np.abs(step)
            going = np.abs(step) > 1e-12 * np.abs(own) + 2e-15 * block.size[point]
            point, k = point[going], k[going]
        # At a multiple root rounding stops the iteration early.
        settled = errors < (1e-6 if rounds > 20 else 1e-11) * np.abs(z) + 1e-14 * block.size[:, None] + 1e-7 * scale * (
            rounds > 20
        )
    errors = np.where(settled, 4 * errors + 4e-15 * (np.abs(z) + block.size[:, None]), 0)
    real = settled & (np.abs(z.imag) <= errors + 1e-7 * np.abs(z))
    upper = settled & ~real & (z.imag > 0)
    values = np.hstack([np.where(real, z.real, np.where(upper, z, _NONE)), np.where(upper, z.conj(), _NONE)])
    return _ordered(values, np.tile(errors, 2))


class _Finder:
    """For states that all feed one another. Each point's `values` are complete to the right of its `floor`."""

    def __init__(self, block: Characteristic, wanted: int, all_unstable: bool) -> None:
        self.block, self.wanted, self.all_unstable = block, wanted, all_unstable
        self.values, self.errors = np.empty((len(block), 0), dtype=complex), np.empty((len(block), 0))
        self.floor, self.unstable = np.full(len(block), np.inf), np.full(len(block), UNKNOWN)

    def solve(self, guess: np.ndarray | None) -> None:
        block = self.block
        if (plain := block.span == 0).any():
            values = np.linalg.eigvals(block[plain].matrices.sum(axis=1)).astype(complex)
            errors = 4e-15 * (np.abs(values) + block.size[plain, None])
            self._keep(np.flatnonzero(plain), *_ordered(values, errors), np.full(len(values), -np.inf))
        among = np.flatnonzero(~plain)
        # Points come in order along a curve or a grid, so the ones already solved lie beside the rest.
        done = np.zeros(len(among), dtype=bool)
        for stride in 4 ** np.arange(12)[::-1]:
            if not (fresh := np.flatnonzero(~done & (np.arange(len(among)) % stride == 0))).size:
                continue
            left, solved = among[fresh], np.flatnonzero(done)
            if solved.size:
                beside = np.searchsorted(solved, fresh)
                sides = among[solved[np.clip([beside - 1, beside], 0, len(solved) - 1)]]
                for sources in sides:
                    unsolved = np.isposinf(self.floor[left])
                    self._try(left[unsolved], self.values[sources[unsolved]], 12)
            elif guess is not None:
                self._try(left, guess[None], 12)
            for point in left[np.isposinf(self.floor[left])]:
                self._search(point)
            done[fresh] = True
            if len(among) > 2000:
                work.report("Finding characteristic roots", float(done.mean()))
        self._count()

    def _keep(self, points: np.ndarray, values: np.ndarray, errors: np.ndarray, floor: np.ndarray) -> None:
        width = np.isfinite(values).sum(axis=1).max(initial=0)
        if (more := width - self.values.shape[1]) > 0:
            self.values = np.pad(self.values, ((0, 0), (0, more)), constant_values=_NONE)
            self.errors = np.pad(self.errors, ((0, 0), (0, more)))
        self.values[points] = _NONE
        self.values[points, :width], self.errors[points, :width] = values[:, :width], errors[:, :width]
        self.floor[points] = floor

    def _needed(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        unstable = (values.real >= -errors).sum(axis=1)
        return np.maximum(self.wanted, np.minimum(unstable + 1, MOST_UNSTABLE) * self.all_unstable)

    def _line(self, block: Characteristic, values: np.ndarray, errors: np.ndarray, needed: np.ndarray) -> np.ndarray:
        """In the first clear gap after the roots that are needed, and not far to the left of them."""
        reals = np.column_stack([np.where(np.isfinite(values), values.real, -np.inf), np.full(len(values), -np.inf)])
        with np.errstate(invalid="ignore"):
            gaps = reals[:, :-1] - reals[:, 1:]
        clear = (gaps > 100 * errors + 1e-9 * np.abs(reals[:, :-1])) & (
            np.arange(values.shape[1]) >= needed[:, None] - 1
        )
        last, rows = clear.argmax(axis=1), np.arange(len(values))
        return np.where(
            clear.any(axis=1), reals[rows, last] - np.minimum(gaps[rows, last] / 2, 0.1 / block.span), np.nan
        )

    def _try(self, points: np.ndarray, guesses: np.ndarray, rounds: int) -> None:
        if not guesses.size:
            return
        block = self.block[points]
        values, errors = _refined(block, guesses, rounds)
        self._confirm(points, values, errors, self._needed(values, errors))

    def _confirm(self, points: np.ndarray, values: np.ndarray, errors: np.ndarray, needed: np.ndarray) -> None:
        block = self.block[points]
        line = self._line(block, values, errors, needed)
        listed = (values.real > line[:, None]).sum(axis=1)
        good = np.isfinite(line)
        good[good] = block[good].count_right_of(line[good]) == listed[good]
        # A few more are kept, as guesses for the neighbours.
        spare = np.arange(values.shape[1]) < listed[:, None] + _SPARE
        self._keep(points[good], np.where(spare, values, _NONE)[good], errors[good], line[good])

    def _search(self, point: int) -> None:
        """A disc around zero; then more up the line where the count shows more, and to the left if roots are few."""
        points, one = np.array([point]), self.block[[point]]
        pool, covered = _first_guesses(one), {(0, 0)}
        for _ in range(12):
            pool = pool[np.argsort(-pool.real)]
            pool = pool[: min((pool.real > 0).sum(), MOST_UNSTABLE * self.all_unstable) + self.wanted + 4 * _SPARE]
            values, errors = _refined(one, np.append(pool, _NONE)[None], 60)
            needed, pool = self._needed(values, errors), values[np.isfinite(values)]
            self._confirm(points, values, errors, needed)
            if self.floor[point] < np.inf:
                return
            line = self._line(one, values, errors, np.minimum(needed, len(pool)))
            if not (discs := _discs(one, float(line[0]), len(pool) < needed[0]) - covered):
                break
            covered |= discs
            for column, row in sorted(discs):
                pool = _merged(one, pool, column, row)
        for fewer in range(min(int(needed[0]), len(pool)), 0, -1):
            if self.floor[point] == np.inf and (fewer <= self.wanted or fewer % 8 == 0):
                self._confirm(points, values, errors, np.array([fewer]))
        # Roots that cannot be told apart can still be bounded.
        for line in np.array([pool.real.max(initial=-np.inf) + 0.05 / one.span, -1e-3 / one.span]):
            if self.floor[point] == np.inf and np.isfinite(line[0]) and one.count_right_of(line)[0] == 0:
                self._keep(points, values[:, :0], errors[:, :0], line)

    def _count(self) -> None:
        located = self.floor < 0
        self.unstable[located] = (self.values.real > self.errors).sum(axis=1)[located]
        if self.all_unstable and not located.all():
            block = self.block[~located]
            self.unstable[~located] = block.count_right_of(1e-9 / (block.span + 1 / block.size))


def _first_guesses(one: Characteristic) -> np.ndarray:
    span, near = float(one.span[0]), roots_near(one, 0.0)
    if one.size[0] * span < 1e-4:  # the discretisation would drown these in its rounding
        return np.append(np.linalg.eigvals(one.matrices[0].sum(axis=0)), near[np.abs(near) * span > 0.1])
    undelayed = np.linalg.eigvals(one.matrices[0, 0])
    return np.append(near, undelayed[np.abs(undelayed) * span > RADIUS])


def _discs(one: Characteristic, line: float, too_few: bool) -> set[tuple[int, int]]:
    """Centres, in radii: along `line` as far as roots may lie, and where weak delayed terms begin to make roots."""
    unit, discs = RADIUS / float(one.span[0]), set()
    if np.isfinite(line):
        top = np.nan_to_num(one.highest_frequency(np.array([line]))[0] / unit, nan=0)
        discs = {(min(round(line / unit), 0), row) for row in range(int(min(top, _MOST_DISCS) + 2.5))}
    if too_few and not line > 0:
        lines = -np.arange(1, 176) / 4
        crowded = one[np.zeros(len(lines), dtype=int)].highest_frequency(lines * unit) > unit + 2 * one.size[0]
        column = round(lines[crowded.argmax()])
        discs |= {(column + shift, row) for shift in (0, 1) for row in (0, 1)}
    return discs


def _merged(one: Characteristic, pool: np.ndarray, column: int, row: int) -> np.ndarray:
    """The pool with the new roots of one disc."""
    unit = RADIUS / float(one.span[0])
    found = roots_near(one, complex(column, row) * unit if row else column * unit)
    found = found[found.imag >= 0]
    found = one[np.zeros(len(found), dtype=int)].polished(found)
    for z in found[np.isfinite(found)]:
        if not (np.abs(pool - z) < 1e-7 * (abs(z) + unit)).any():
            pool = np.append(pool, [z, z.conjugate()][: 1 + int(abs(z.imag) > 1e-9 * abs(z))])
    return pool
