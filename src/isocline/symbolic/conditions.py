"""Existence and stability of each equilibrium as inequalities, simplest first so that a time limit leaves the most."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any

import sympy as sp

from isocline.symbolic.convert import is_writable, latex, symbol, text, unpacked
from isocline.symbolic.rests import Solution, Table, solve, without_functions

_SOME = sp.Dummy(positive=True)
_LONGEST_BLOCK = 80  # operations, beyond which the conditions of three or more states name the entries


def answer(
    formulas: dict[str, Any], states: list[str], signed: list[str], faces: list[list[bool]], kind: str
) -> Iterator[dict[str, Any]]:
    """`formulas` are the rates, then what the model requires to be positive. Answers with one `key` add up."""
    x, found = [symbol(name, name in signed) for name in states], []
    parts = unpacked(formulas, signed)
    branches, required = list(_branches(parts[: len(x)])), parts[len(x) :]
    for face, (rates, choices) in product(faces, branches):
        place = _Face(rates, x, face, kind == "map")
        for solution in place.solutions():
            existence = _Positives()
            if (described := place.describe(solution, choices, required, existence)) is not None:
                found.append((place, solution, existence))
                yield {"key": len(found), "present": face} | described
    linearised = []
    for key, (place, solution, existence) in enumerate(found if kind != "delay" else (), 1):
        if (jacobian := place.jacobian(solution)) is not None:
            linearised.append((key, jacobian, existence))
            yield {"key": key, "jacobian": [[_both(existence.tidied(e)) for e in row] for row in jacobian.tolist()]}
    for key, jacobian, existence in sorted(linearised, key=lambda item: sp.count_ops(item[1])):
        known, (plain, by_entry) = len(existence.shown), _stability(jacobian, kind == "map")
        existence.add_all(plain)
        yield {"key": key, "stable": [_inequality(e) for e in existence.shown[known:] + by_entry]}


def _both(expression: Any) -> dict[str, str]:
    return {"text": text(expression), "latex": latex(expression)}


def _inequality(positive: Any) -> dict[str, str]:
    terms = sp.Add.make_args(positive)
    less = -sp.Add(*(term for term in terms if term.could_extract_minus_sign()))
    more, less = (_both(min(side, sp.factor_terms(side), key=sp.count_ops)) for side in (positive + less, less))
    return {form: f"{more[form]} > {less[form]}" for form in more}


def _branches(rates: list[Any]) -> Iterator[tuple[list[Any], list[Any]]]:
    """The rates with each max, min and abs decided, and what must be positive for that."""
    corners = sorted({c for rate in rates for c in rate.atoms(sp.Max, sp.Min, sp.Abs)}, key=sp.default_sort_key)
    if not corners:
        yield rates, []
        return
    corner = corners[0]
    options = [corner.args[0], -corner.args[0]] if isinstance(corner, sp.Abs) else corner.args
    for chosen in options:
        gaps = [(chosen - other) * (-1 if isinstance(corner, sp.Min) else 1) for other in options if other != chosen]
        for decided, more in _branches([rate.xreplace({corner: chosen}) for rate in rates]):
            yield decided, gaps + more


class _Positives:
    """Expressions that are all positive, each reduced by those before it. -1 among them means never."""

    def __init__(self) -> None:
        self.shown: list[Any] = []

    def add_all(self, expressions: list[Any]) -> None:
        while expressions:
            reduced = [self._reduced(e) for e in expressions]
            simplest = min(reduced, key=lambda e: (len(sp.Mul.make_args(e)), sp.count_ops(e)))
            self.shown += [simplest] * (simplest != 1 and simplest not in self.shown)
            expressions = [e for e in reduced if e != simplest]

    def _reduced(self, expression: Any) -> Any:
        if expression == 0:
            return sp.S.NegativeOne
        sign, left = 1, []
        for part in sp.Mul.make_args(sp.factor(expression) if not _has_roots(expression) else sp.together(expression)):
            base, power = part.as_base_exp() if part.is_Pow else (part, sp.S.One)
            base = base.args[0] - 1 if isinstance(base, sp.log) else base
            bare = base.replace(lambda e: isinstance(e, sp.exp) and e.args[0].is_positive, lambda _: 1 + _SOME)
            if bare != base and _is_plain(-bare) and power.is_odd:
                sign = -sign
                continue
            if not power.is_Integer or power.is_even or _is_plain(base) or self._is_known(base):
                continue
            if _is_plain(-base) or self._is_known(-base):
                sign = -sign
            else:
                left.append(base)
        return sp.Mul(sign, *left)

    def tidied(self, expression: Any) -> Any:
        """The same product, with each bracket turned so that it is positive where that is known."""
        number, parts = expression.as_coeff_mul()
        factors = []
        for base, power in (part.as_base_exp() if part.is_Pow else (part, sp.S.One) for part in parts):
            if not power.is_Integer:
                base = self.tidied(base)
            elif base.is_Add and not _has_roots(base) and self._is_known(-base):
                base, number = -base, number * (-1) ** power
            factors.append([base, power])
        for factor in factors:
            if (
                number < 0
                and factor[0].is_Add
                and factor[1].is_odd
                and not (_is_plain(factor[0]) or self._is_known(factor[0]))
            ):
                factor[0], number = -factor[0], -number
        return sp.Mul(number, *(base**power for base, power in factors))

    def _is_known(self, expression: Any) -> bool:
        """Whether it is a known positive, times or plus something plainly positive."""
        terms = sp.Add.make_args(expression)
        for known in (k for k in self.shown if k.is_Add and k.free_symbols <= expression.free_symbols):
            if known == expression:
                return True
            if len(terms) < 30 and not _has_roots(expression + known):
                factors = {term / known.args[0] for term in terms}
                if any(f.is_positive and _is_plain(sp.expand(expression - f * known)) for f in factors):
                    return True
        return False


def _is_plain(expression: Any) -> bool:
    """Whether no term is negative. SymPy's own reasoning about a long sum takes seconds."""
    return all(term.is_nonnegative for term in sp.Add.make_args(expression))


def _has_roots(expression: Any) -> bool:
    return any(not power.exp.is_Integer for power in expression.atoms(sp.Pow))


class _Face:
    def __init__(self, rates: list[Any], states: list[Any], present: list[bool], is_map: bool) -> None:
        self.rates, self.meanings = without_functions(rates, states)
        self.states, self.is_map = states, is_map
        self.present = [x for x, there in zip(states, present, strict=True) if there]
        self.zeros: Table = {x: 0 for x in states if x not in self.present}
        self.open: Table = {}
        for name, meaning in self.meanings.items():
            there = 0 if meaning.is_Pow and meaning.base.subs(self.zeros) == 0 else meaning.subs(self.zeros)
            if sp.sympify(there).has(*self.present, *self.open):
                self.open[name] = there
            else:
                self.zeros[name] = there

    def _on_face(self, expression: Any) -> Any:
        top, bottom = sp.fraction(sp.cancel(sp.together(expression)))
        return top.subs(self.zeros) / bottom.subs(self.zeros)

    def solutions(self) -> Iterator[Solution]:
        equations = [
            self._on_face(rate - x * int(self.is_map)) for rate, x in zip(self.rates, self.states, strict=True)
        ]
        if not self.present and sp.nan in equations:
            yield Solution()
        elif not any(e.has(sp.nan, sp.zoo) for e in equations):
            yield from solve(equations, self.present, self.open)

    def _at(self, expression: Any, solution: Solution) -> Any:
        value = sp.factor(expression.subs(solution.known))
        return value.subs(list(self.open.items())[::-1]).subs(
            {x: v for x, v in solution.known.items() if x in self.states}
        )

    def describe(
        self, solution: Solution, choices: list[Any], required: list[Any], existence: _Positives
    ) -> dict[str, Any] | None:
        values = {x: self._at(x, solution) if x in self.present else sp.S.Zero for x in self.states}
        if any(v.has(sp.nan, sp.zoo) or not is_writable(v) for v in values.values()):
            return None
        if solution.root is not None:
            values[solution.kept] = solution.root
        wanted = [
            values[x]
            for x in self.present
            if x.is_positive and not (x == solution.kept and (values[x].is_Pow or not solution.needs))
        ]
        gaps = [self._at(gap.subs(self.zeros), solution) for gap in choices + required]
        existence.add_all([*solution.needs, *wanted, *(gap for gap in gaps if gap != 0 and is_writable(gap))])
        if -1 in existence.shown or not all(map(is_writable, values.values())):
            return None
        is_implicit = solution.kept is not None and solution.root is None
        return {
            "state": {
                x.name: _both(existence.tidied(value))
                for x, value in values.items()
                if not (is_implicit and x == solution.kept)
            },
            "through": solution.kept and solution.kept.name,
            "equation": {form: f"{side} = 0" for form, side in _both(solution.equation).items()}
            if is_implicit
            else None,
            "regime": bool(choices),
            "exists": [_inequality(e) for e in existence.shown],
        }

    def _slope(self, expression: Any, x: Any) -> Any:
        """By the chain rule, with each function's derivative written through its own symbol."""
        total = expression.diff(x)
        for name in expression.free_symbols & self.meanings.keys():
            meaning = self.meanings[name]
            if isinstance(meaning, sp.exp):
                inner = name * self._slope(meaning.args[0], x)
            elif meaning.is_Pow and not meaning.exp.has(*self.states, *self.meanings):
                inner = name * meaning.exp * self._slope(meaning.base, x) / meaning.base
            else:
                inner = meaning.subs(list(self.meanings.items())[::-1]).diff(x)
            total += expression.diff(name) * inner
        return total

    def jacobian(self, solution: Solution) -> Any:
        """None where the rates have no derivative."""
        rows = []
        for rate, own in zip(self.rates, self.states, strict=True):
            # A rate is zero at rest, so it may be differentiated per head, which is far shorter.
            per_head = sp.cancel(sp.together((rate - own * int(self.is_map)) / own))
            is_there = own in self.present and own.is_positive
            slopes = [
                own * self._slope(per_head, x) + int(x == own and self.is_map) if is_there else self._slope(rate, x)
                for x in self.states
            ]
            rows.append([self._at(self._on_face(slope), solution) for slope in slopes])
        matrix = sp.Matrix(rows)
        return None if matrix.has(sp.nan, sp.zoo) or not all(map(is_writable, matrix)) else matrix


def _stability(jacobian: Any, is_map: bool) -> tuple[list[Any], list[Any]]:
    """Routh and Hurwitz's conditions for each block; after z = (1 + s)/(1 - s) they are Jury's.

    Those of small blocks are written out, and the others are in terms of the entries.
    """
    s, plain, by_entry = sp.Dummy(), [], []
    for block in jacobian.strongly_connected_components():
        size = len(block)
        entries = sp.Matrix([[sp.Symbol(f"J_{i + 1}{j + 1}") if jacobian[i, j] else 0 for j in block] for i in block])
        back = {e: v for e, v in zip(entries, jacobian.extract(block, block), strict=True) if e != 0}
        a = entries.charpoly(s).all_coeffs()
        if is_map:
            turned = sp.expand(sum(c * (1 + s) ** (size - k) * (1 - s) ** k for k, c in enumerate(a)))
            a = [turned.coeff(s, size - k) for k in range(size + 1)]
        hurwitz = sp.Matrix(size, size, lambda i, j, a=a: a[2 * j - i + 1] if 0 <= 2 * j - i + 1 < len(a) else 0)
        # Lienard and Chipart: every other coefficient, and every other determinant.
        conditions = [a[0], *a[size:0:-2], *(hurwitz[:k, :k].det() for k in range(size - 1, 0, -2))]
        if size > 2 and sp.count_ops(list(back.values())) > _LONGEST_BLOCK:
            by_entry += [sp.expand(condition) for condition in conditions if condition != 1]
        else:
            plain += [sp.sympify(condition).xreplace(back) for condition in conditions]
    return plain, by_entry
