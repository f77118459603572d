"""Claims as trees of comparisons. Truth has three values, so that what is unknown never counts either way.

With false, unknown and true as 0, 1/2 and 1, 'and' is the least of its parts, 'or' the greatest, and 'not' is one
minus its part (Kleene 1952). A comparison that rounding could decide is unknown.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from isocline._errors import InputError, ModelError
from isocline.model.definition import define
from isocline.model.delays import NearRest, with_means_at_zero
from isocline.model.expr import LEAVES, NUMERIC, ZERO, Expr, const, fold, parameter, substitute
from isocline.model.model import Model, definition_of
from isocline.model.syntax import Source
from isocline.model.text import plain_operators, tidy

FALSE, UNKNOWN, TRUE = 0.0, 0.5, 1.0
FACTS = ("coexists", "stable", "persistent")
LOCAL = ("trace", "determinant", "return_time", "oscillatory")  # of one equilibrium
WORDS = (*FACTS, "positive_equilibria", *LOCAL)
_SIGNS = {"≤": "<=", "≥": ">=", "≠": "!=", "=": "=="}
_ARROWS = {"<=>": "iff", "<->": "iff", "⇔": "iff", "=>": "implies", "->": "implies", "⇒": "implies"}
_SLIPS = {
    r"[#;&|]+": "Join conditions with 'and' or 'or'.",
    r"\bonly\s+if\b|\bif\b(?!\s*\()": "Write 'implies' or 'iff'.",
    r"\bunstable\b": "Write 'coexists and not stable'.",
    r"\b(STATE)\*\s*-": "It may be a star or a product. Put blanks around the minus, or leave the star out.",
}
_LONGEST = 1000  # characters
_TIE = 1e-9  # a smaller margin does not decide an inequality
_UNEQUAL = 1e-6  # a larger one refutes an equality


@dataclass(frozen=True)
class Claim:
    """`op` joins the `parts`; or it compares the two `sides`."""

    op: str
    parts: tuple[Claim, ...] = ()
    sides: tuple[Expr, ...] = ()

    def comparisons(self) -> Iterator[Claim]:
        if self.sides:
            yield self
        for part in self.parts:
            yield from part.comparisons()

    def conjuncts(self) -> Iterator[Claim]:
        if self.op == "and":
            for part in self.parts:
                yield from part.conjuncts()
        else:
            yield self

    @property
    def names(self) -> set[str]:
        """The parameters, states and words that it uses. A word is spelled with a leading '#'."""
        uses = (use for claim in self.comparisons() for side in claim.sides for use in side.uses)
        return {use.partition(" ")[2] for use in uses if " " in use}

    def margin(self, values: Mapping[str, Any]) -> Any:
        """Left less right, as a share of the terms that went into them, so that rounding is about 1e-16."""

        def visit(node: Expr, parts: list[tuple[Any, Any]]) -> tuple[Any, Any]:
            if node.op in LEAVES:
                return (value := node.value if node.op == "const" else values[node.value]), np.abs(value)
            value, (_, a), (right, b) = NUMERIC[node.op](*(part[0] for part in parts)), parts[0], parts[-1]
            sizes = {"add": a + b, "sub": a + b, "neg": a, "mul": a * b, "div": np.divide(a, np.abs(right))}
            return value, sizes.get(node.op, np.abs(value))

        with np.errstate(all="ignore"):
            (left, a), (right, b) = fold(self.sides, visit)
            gap = np.subtract(left, right)
            return np.where(left == right, 0.0, np.where(np.isinf(gap), np.sign(gap), gap / (a + b)))

    def truth(self, values: Mapping[str, Any]) -> Any:
        if self.sides:
            return self._compared(values)
        truths = np.broadcast_arrays(*(part.truth(values) for part in self.parts))
        if self.op in ("and", "or"):
            return (np.min if self.op == "and" else np.max)(truths, axis=0)
        a, b = truths[0], truths[-1]
        if self.op == "iff":
            return np.minimum(np.maximum(1 - a, b), np.maximum(a, 1 - b))
        return 1 - a if self.op == "not" else np.maximum(1 - a, b)

    def _compared(self, values: Mapping[str, Any]) -> Any:
        margin = self.margin(values)
        if self.op in ("==", "!="):
            same = np.where(np.abs(margin) < 10 * _TIE, TRUE, np.where(np.abs(margin) > _UNEQUAL, FALSE, UNKNOWN))
            return same if self.op == "==" else 1 - same
        way = 1 if ">" in self.op else -1
        above = margin * way
        tie = np.where(np.abs(margin) < _TIE / 100, float("=" in self.op), UNKNOWN)
        truth = np.where(above > _TIE, TRUE, np.where(above < -_TIE, FALSE, tie))
        more, less = self.sides[::way]
        # "N* > 0" is how papers say that the equilibrium exists.
        return np.where(values["#coexists"] == 0, FALSE, truth) if more.op == "state" and less is ZERO else truth


def read_claim(model: Model, text: Any, what: str) -> Claim:
    if not isinstance(text, str) or not text.strip() or len(text) > _LONGEST:
        raise InputError(f"{what} must be text of up to {_LONGEST} characters, such as 'stable iff K < 3'.")
    plain = plain_operators(tidy(text, what)).replace("\n", " ")
    for arrow, word in _ARROWS.items():
        plain = plain.replace(arrow, f" {word} ")
    # Papers write N* for the equilibrium. That star is followed by nothing that it could multiply.
    states = "|".join(map(re.escape, model.states))
    plain = re.sub(rf"\b({states})\*(?=\s*([<>=!≤≥≠)+/^,]|$|(and|or|iff|implies)\b)|\s+[-*]\s)", r"\1", plain)
    try:
        for pattern, remedy in _SLIPS.items():
            slip = re.search(pattern.replace("STATE", states), plain)
            if slip and not definition_of(model).declared.declares(slip[0]):
                raise InputError(f"'{slip[0]}' is not understood. {remedy}")
        depths = np.cumsum([(c == "(") - (c == ")") for c in plain])
        if depths[-1] or depths.min() < 0 or depths.max() > 30:
            raise InputError("its brackets do not match, or are nested more than 30 deep.")
        return _Reader(model).claim(plain)
    except InputError as error:
        problem = error.problem if isinstance(error, ModelError) else str(error)
        if problem.startswith("unknown name"):
            known = re.sub(r" (If it is new|For Euler).*", "", problem)
            problem = f"{known} A claim may use the model's names, and {', '.join(WORDS)}."
        raise InputError(f"in {what} {text[:80]!r}: {problem}") from None


def _split(text: str, pattern: str) -> list[str]:
    """At the matches outside all brackets, which are kept between the pieces."""
    pieces, last = [], 0
    for match in re.finditer(pattern, text):
        if text.count("(", 0, match.start()) == text.count(")", 0, match.start()):
            pieces += [text[last : match.start()], match[0]]
            last = match.end()
    return [*pieces, text[last:]]


class _Reader:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.words = [word for word in WORDS if not definition_of(model).declared.declares(word)]

    def claim(self, text: str) -> Claim:
        text = text.strip()
        for word in ("iff", "implies", "or", "and"):
            pieces = _split(text, rf"\b{word}\b")[::2]
            if len(pieces) > 2 and word in ("iff", "implies"):
                raise InputError(f"'{word}' twice in a row is ambiguous. Add brackets.")
            if len(pieces) > 1:
                return Claim(word, tuple(map(self.claim, pieces)))
        if negated := re.match(r"not\b", text):
            return Claim("not", (self.claim(text[negated.end() :]),))
        pieces = _split(text, r"<=|>=|==|!=|[<>=≤≥≠]")
        if not all(piece.strip() for piece in pieces):
            raise InputError("something is missing beside a comparison, or beside and, or, not, implies or iff.")
        if len(pieces) > 1:
            sides = [self.quantity(piece) for piece in pieces[::2]]
            pairs = zip(pieces[1::2], sides, sides[1:], strict=False)
            return Claim("and", tuple(Claim(_SIGNS.get(sign, sign), sides=(a, b)) for sign, a, b in pairs))
        if text.startswith("(") and len(_split(text, r"\(")) == 3 and text.endswith(")"):
            return self.claim(text[1:-1])
        if text in (*FACTS, "oscillatory") and text in self.words:
            return Claim(">", sides=(parameter(f"#{text}"), const(0.5)))
        self.quantity(text)
        raise InputError(f"'{text}' is a number, and neither true nor false. Compare it, as in {text} > 0.")

    def quantity(self, text: str) -> Expr:
        """The words are declared as parameters, and then renamed so that no name of the model's can be one."""
        lines = [self.model.text, *(f"{word} = 1" for word in self.words), f"claimed_quantity = {text}"]
        definition = define(Source("claim", "\n".join(lines)))
        if "claimed_quantity" in definition.defaults:
            return const(definition.defaults["claimed_quantity"])
        value = definition.meanings["claimed_quantity"]
        if "time" in value.uses:
            raise InputError("a claim is about equilibria, so it cannot use t.")
        near = NearRest(with_means_at_zero([value]))
        return substitute(near.at_rest(near.roots), {parameter(word): parameter(f"#{word}") for word in self.words})[0]
