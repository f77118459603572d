"""A single expression in the model language, given apart from any model."""

from __future__ import annotations

from collections.abc import Sequence

from isocline._errors import InputError, ModelError
from isocline.model.definition import CONSTANTS, define
from isocline.model.expr import Expr
from isocline.model.syntax import Source, parse
from isocline.model.text import plain_operators, tidy

_HOLDER = "whole_formula"


def read_formula(text: str, states: Sequence[str] = ()) -> tuple[Expr, tuple[str, ...]]:
    """The expression, and its other names in the order written. These become parameters."""
    text = plain_operators(tidy(text, "the formula"))
    if not text.strip() or any(mark in text for mark in ";#\n"):
        raise InputError(f"cannot read the formula {text[:60]!r}. Write one expression on one line.")
    try:
        equation = f"{_HOLDER}' = {text}"
        right = parse(Source("formula", equation))[0].right
        assert right
        used = dict.fromkeys(node.text for node in right.descend() if node.kind == "name")
        if "t" in used:
            raise InputError(f"the formula {text[:60]!r} uses t, which is time. Choose another name.")
        names = tuple(name for name in used if name not in states and name not in CONSTANTS)
        lines = [equation, *(f"{name}' = 0" for name in states), *(f"{name} = 1" for name in names)]
        return define(Source("formula", "\n".join(lines))).rates[0], names
    except ModelError as error:
        raise InputError(f"in the formula {text[:60]!r}: {error.problem}") from None
