"""What one cell of a table holds: a number, a word, or nothing."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from isocline.model.text import plain_operators

_BLANKS = frozenset({"", "na", "n/a", "#n/a", "nan", "null", ".", "-", "?", "<na>"})
_NUMBER_LIKE = re.compile(r"[+-]?[0-9.,' ]*[0-9][.,]?([eE][+-]?[0-9]+)?")
# Among numbers, a spreadsheet's error and the archives' -99 or -9999 also say that there is none.
_NO_NUMBER = re.compile(r"\D*|#DIV/0!|-99+([.,](0*|9*))?")
UNIT = r"h|hrs?|hours?|d|days?|w|weeks?|min|minutes?|s|secs?|seconds?|n|no\.?|#|ind\.?|individuals|counts?|per arena"


def text_of(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else " ".join(str(cell).split())


def is_number(cell: Any) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(plain_operators(text_of(cell))))


def is_blank(cell: Any) -> bool:
    """Empty, or a mark such as NA that is no label either."""
    return text_of(cell).lower() in _BLANKS


def is_word(cell: Any) -> bool:
    return not is_blank(cell) and not is_number(cell)


def lacks_number(cell: Any) -> bool:
    """Whether a cell that should hold a number holds none, however that is marked: NA, n.d., 'escaped' or -999."""
    return bool(_NO_NUMBER.fullmatch(plain_operators(text_of(cell))))


def is_comment(row: Sequence[Any]) -> bool:
    return bool(re.match(r"#(?!N/A|REF!|VALUE!|DIV/0!|NUM!|NAME\?)", text_of(row[0])))


def key(name: str) -> str:
    """A name without case, punctuation or a unit in brackets."""
    return re.sub(r"[\W_]", "", re.sub(r"(?<=.)[(\[].*?[)\]]", "", name.casefold()))
