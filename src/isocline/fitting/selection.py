"""Which rows of a table are wanted, which lack a value, and which are summaries of the others."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from isocline._errors import InputError, did_you_mean
from isocline.fitting.cells import is_blank, is_number, is_word, text_of
from isocline.fitting.table import Table
from isocline.model.text import plain_operators

_ORDERS = {"<=": operator.le, "≤": operator.le, ">=": operator.ge, "≥": operator.ge, "<": operator.lt, ">": operator.gt}
_UNEQUAL = ("!=", "≠")
_SIGNS = "<=|>=|!=|==|[<>=≤≥≠]"
_STATISTICS: dict[str, Callable[[np.ndarray], Any]] = {
    r"(grand |sub ?)?(totals?|sum|summe|somme|gesamt)": np.sum,
    r"mean|average|avg|mittelwert|moyenne": np.mean,
    r"median": np.median,
    r"s\.?d\.?|st\.? ?dev|std": lambda x: np.std(x, ddof=len(x) > 1),
    r"s\.?e\.?m?|stderr": lambda x: np.std(x, ddof=len(x) > 1) / math.sqrt(len(x)),
}
# The other words above are also places, seasons and size classes.
_SURE_SUMMARY = re.compile(r"(grand |sub ?)?(totals?|summe|somme|gesamt|mean|mittelwert|moyenne|stdev)", re.IGNORECASE)


def meeting(table: Table, conditions: Any, option: str) -> tuple[np.ndarray, str]:
    """The rows that meet every column's conditions, and those in words. Nothing in them is evaluated.

    A condition is a value, or text such as '<= 200' or '!= sand'. In a list, any value and every comparison must hold.
    """
    if not isinstance(conditions, Mapping):
        raise InputError(f"{option} must map columns to conditions, as in {option}={{'sex': 'F', 'day': '<= 200'}}.")
    met, said = np.ones(len(table.rows), dtype=bool), []
    for name, given in conditions.items():
        column = table.column(str(name), option)
        is_list = isinstance(given, Iterable) and not isinstance(given, str)
        tests = [_parsed(table, column, item) for item in (given if is_list else [given])]
        if not tests:
            raise InputError(f"{option} gives no value for '{name}'. Give one, or leave the column out.")
        if values := [value for sign, value in tests if sign == "="]:
            met &= np.any([_having(table, column, value) for value in values], axis=0)
            said.append(f"{table.names[column]} = {' or '.join(value or 'NA' for value in values)}")
        for sign, value in tests:
            if sign != "=":
                met &= ~_equal(table, column, value) if sign in _UNEQUAL else _ordered(table, column, sign, value)
                said.append(f"{table.names[column]} {sign} {value}")
    return met, " and ".join(said)


def _parsed(table: Table, column: int, given: Any) -> tuple[str, str]:
    text = text_of(given)
    signed = re.fullmatch(f"({_SIGNS}) ?(.*)", text)
    if not signed or text in table.texts(column):  # a size class may be called '<5'
        return "=", text
    return signed[1].replace("==", "="), signed[2]


def _as_number(text: str) -> float:
    try:
        return float(plain_operators(text))
    except ValueError:
        return math.nan


def _equal(table: Table, column: int, value: str) -> np.ndarray:
    """Case counts only where the column has the value as written, as it would have the genotypes Aa and aa."""
    texts = table.texts(column)
    if is_blank(value) and value not in texts:
        return table.blanks(column)
    spelling = str if value in texts else str.casefold
    same = np.array([spelling(text) == spelling(value) for text in texts], dtype=bool)
    return same | (table.readable_numbers(column) == _as_number(value))


def _having(table: Table, column: int, value: str) -> np.ndarray:
    same = _equal(table, column, value)
    if not same.any():
        held = list(dict.fromkeys(filter(None, table.texts(column))))
        raise table.error(
            f"no row has '{value}' in '{table.names[column]}'.{did_you_mean(value, held)} "
            f"It holds {', '.join(held[:12]) or 'nothing'}{' and more' * (len(held) > 12)}."
        )
    return same


def _ordered(table: Table, column: int, sign: str, value: str) -> np.ndarray:
    bound, name = _as_number(value), table.names[column]
    if math.isnan(bound):
        raise InputError(f"'{sign} {value}' is no condition on '{name}'. Compare it with one number, as in '<= 200'.")
    if not table.is_numeric(column):
        raise table.error(f"'{name}' holds words, which cannot be compared by {sign}. Use = or !=.")
    return _ORDERS[sign](table.numbers(column), bound)


def select(table: Table, where: Any) -> Table:
    """The rows that meet `where`, with a note of how many did not, and of any that perhaps should have."""
    if where is None or (isinstance(where, Mapping) and not where):
        return table
    kept, said = meeting(table, where, "where")
    if not kept.any():
        raise table.error(f"no row has {said}. Loosen the conditions.")
    notes = [f"Only the rows with {said} are used: {kept.sum():,} of {len(kept):,}."]
    for name in where:
        column = table.column(str(name), "where")
        otherwise = ~kept & meeting(table, {k: v for k, v in where.items() if k != name}, "where")[0]
        unknown = table.gaps(column) if table.is_numeric(column) else table.blanks(column)
        if (otherwise & unknown).any():
            notes.append(f"Left out because '{name}' is missing: {table.named_rows(otherwise & unknown)}.")
        texts = np.array(table.texts(column), dtype=object)
        spelled = {text.casefold() for text in texts[kept]}
        if alike := sorted(text for text in set(texts[otherwise]) if text.casefold() in spelled):
            notes.append(f"Warning: rows with '{alike[0]}' in '{name}' are left out, though only its case differs.")
    return table.only(kept, *notes)


def complete_rows(table: Table, missing: Mapping[int, np.ndarray], skip: bool) -> tuple[np.ndarray, list[str]]:
    """The rows that lack no value, and notes of the others. `missing` marks the rows that lack each column's."""
    kept, notes = np.ones(len(table.rows), dtype=bool), []
    for column, rows in missing.items():
        if not rows.any():
            continue
        texts = table.texts(column)
        marks = list(dict.fromkeys(repr(texts[k][:20]) for k in np.flatnonzero(rows) if not is_blank(texts[k])))
        name, marked = table.names[column], f" (marked {', '.join(marks[:5])})" * bool(marks)
        if not skip:
            raise table.error(
                f"'{name}' is missing in {table.named_rows(rows, 10)}{marked}. "
                "Fill it in, or leave such rows out with --skip-missing, or skip_missing=True."
            )
        notes.append(f"Left out because '{name}' is missing{marked}: {table.named_rows(rows)}.")
        kept &= ~rows
    if not kept.any():
        raise table.error(f"every row lacks a value. {' '.join(notes)}")
    return kept, notes


def check_summaries(table: Table) -> list[str]:
    """Refuse a row of totals, means or deviations. Notes name the rows that only have such a label."""
    labelled: dict[tuple[int, str], list[int]] = {}
    suspects = {cell for row in table.rows for cell in row if isinstance(cell, str)}
    suspects = {cell for cell in suspects if _statistic(text_of(cell))}
    for k, row in enumerate(table.rows):
        for column, cell in enumerate(row):
            if isinstance(cell, str) and cell in suspects:
                labelled.setdefault((column, text_of(cell)), []).append(k)
    if not labelled:
        return []
    values = np.array([table.readable_numbers(column) for column in range(len(table.names))]).T
    is_plain = ~np.isin(np.arange(len(values)), np.concatenate(list(labelled.values())))
    notes = []
    for (column, label), (first, *others) in labelled.items():
        row = table.rows[first]
        is_rare = 1 + len(others) <= max(1, len(values) // 4)
        heads_row = not any(map(text_of, row[:column]))
        is_sure = (_SURE_SUMMARY.match if heads_row else _SURE_SUMMARY.fullmatch)(label)
        if (is_rare and (is_sure or table.is_numeric(column))) or _summarises(table, values, is_plain, first, label):
            raise table.error(
                f"this looks like a summary ('{label}'), not a trial. Remove the row, or leave it out with --where.",
                first,
            )
        if not others and sum(map(is_word, row[:column])) == 0:
            notes.append(f"Row {table.places[first]} is used: '{label}' is taken as a label, not as a summary.")
    return notes


def _statistic(label: str) -> Callable[[np.ndarray], Any] | None:
    return next((f for word, f in _STATISTICS.items() if re.fullmatch(rf"({word})(\W.*)?", label, re.IGNORECASE)), None)


def _summarises(table: Table, values: np.ndarray, is_plain: np.ndarray, row: int, label: str) -> bool:
    """Whether most numbers of a row are what its label says, of the block above it or of all the rows."""
    statistic, plain = _statistic(label), np.flatnonzero(is_plain)
    assert statistic
    above = plain[plain < row]
    block = np.split(above, np.flatnonzero(np.diff(above) > 1) + 1)[-1]
    for rows in (block, plain):
        agrees = []
        for column in np.flatnonzero(np.isfinite(values[row])):
            own, others = values[row, column], values[rows, column][np.isfinite(values[rows, column])]
            if len(others) > 1 and not (others == own).all():  # a value that they all share tells nothing
                agrees.append(abs(statistic(others) - own) <= _rounding(table.rows[row][column]) + 1e-9 * abs(own))
        if 2 * sum(agrees) > len(agrees):
            return True
    return False


def _rounding(cell: Any) -> float:
    """How far a written number may lie from what was computed. A whole number is taken as exact, as a count is."""
    decimals = re.search(r"[.,]([0-9]+)$", text_of(cell)) if is_number(cell) else None
    return 0.5 * 10.0 ** -len(decimals[1]) if decimals else 0
