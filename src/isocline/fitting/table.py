"""A table of named columns, found among titles, comments and blank rows, with its numbers read as they were meant."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from isocline._errors import InputError, did_you_mean
from isocline.analysis import wording
from isocline.fitting.sheets import MOST_ROWS, Sheet
from isocline.model.text import plain_operators

_MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "-", "?", "<na>"})
_NUMBER_LIKE = re.compile(r"[+-]?[0-9.,' ]*[0-9][.,]?([eE][+-]?[0-9]+)?")
_THOUSANDS = r"[+-]?[1-9][0-9]{0,2}(%s[0-9]{3})+"
_SUMMARY = re.compile(
    r"(grand |sub ?)?(totals?|sum|summe|somme|gesamt|mean|average|avg|median|mittelwert|moyenne)\b.*|sd|sem?|stdev",
    re.IGNORECASE,
)
IsWanted = Callable[[str], bool]


def text_of(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else " ".join(str(cell).split())


def _is_number(cell: Any) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(plain_operators(text_of(cell))))


def _is_comment(row: Sequence[Any]) -> bool:
    return bool(re.match(r"#(?!N/A|REF!|VALUE!|DIV/0!|NUM!|NAME\?)", text_of(row[0])))


@dataclass(frozen=True)
class Table:
    source: str
    names: list[str]
    places: list[int]  # of the rows, as the user would count them
    rows: list[list[Any]]
    delimiter: str
    comments: list[int]  # rows below the header that begin with # and hold numbers
    has_row_names: bool

    def error(self, problem: str, row: int | None = None) -> InputError:
        return InputError(f"{self.source}{'' if row is None else f', row {self.places[row]}'}: {problem}")

    def labels(self, column: int) -> list[str]:
        labels = [text_of(row[column]) for row in self.rows]
        self._refuse_missing(column, [label.lower() in _MISSING - {"none"} for label in labels])
        return labels

    def numbers(self, column: int) -> np.ndarray:
        self._refuse_missing(column, [text_of(row[column]).lower() in _MISSING for row in self.rows])
        return np.array([self._number(k, column) for k in range(len(self.rows))])

    def _refuse_missing(self, column: int, missing: list[bool]) -> None:
        if rows := [self.places[k] for k in np.flatnonzero(missing)]:
            where = ", ".join(map(str, rows[:10])) + f" and {len(rows) - 10} more" * (len(rows) > 10)
            raise self.error(
                f"'{self.names[column]}' is missing in row{'s' * (len(rows) > 1)} {where}. "
                "Fill it in, or remove the row."
            )

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell uses in a way that only a decimal mark can be."""
        cells = {text_of(cell) for row in self.rows for cell in row if isinstance(cell, str) and _is_number(cell)}
        return {
            mark
            for mark in ".,"
            for text in cells
            if re.search(rf"[{mark}][0-9]+([eE].*)?$", text) and not re.fullmatch(_THOUSANDS % f"[{mark}]", text)
        }

    def _number(self, row: int, column: int) -> float:
        cell, name = self.rows[row][column], self.names[column]
        if isinstance(cell, numbers.Real) and not isinstance(cell, bool) and math.isfinite(cell):
            return float(cell)
        text = plain_operators(text_of(cell))
        if re.fullmatch(_THOUSANDS % "[ ']" + "([.,][0-9]*)?", text):
            text = re.sub("[ ']", "", text)
        for mark, other in (".,", ",."):
            if re.fullmatch(_THOUSANDS % f"[{mark}]" + f"[{other}][0-9]+", text):
                text = text.replace(mark, "")
            elif re.fullmatch(_THOUSANDS % f"[{mark}]", text):
                if text.count(mark) > 1 or self._decimal_marks == {other}:
                    text = text.replace(mark, "")
                elif self._decimal_marks != {mark} and (mark == "," or self.delimiter == ";"):
                    raise self.error(
                        f"in '{name}', {text} may be {text.replace(mark, '')} or a decimal. Save the file with commas "
                        "between columns, decimal points, and no thousands separators; or as .xlsx.",
                        row,
                    )
        if _is_number(text) and re.fullmatch(r"[^.,' ]*[.,]?[^.,' ]*", text):
            value = float(text.replace(",", "."))
            if math.isfinite(value):
                return value
        raise self.error(f"'{name}' is {text[:40]!r}, which is not a number. Correct it, or remove the row.", row)


def find_table(sheets: list[Sheet], source: str, is_wanted: IsWanted, chosen: str | None = None) -> Table:
    """`is_wanted` tells the names of the columns sought, which mark the header and the sheet."""
    names = [sheet.name for sheet in sheets if sheet.name]
    if chosen is not None:
        sheets = [sheet for sheet in sheets if sheet.name and sheet.name.casefold() == str(chosen).casefold()]
        if not sheets:
            have = f"It has {wording.listed(names)}." if names else "It has none; leave the sheet out."
            raise InputError(f"{source} has no sheet '{chosen}'.{did_you_mean(str(chosen), names)} {have}")
    headed = [(found, sheet) for sheet in sheets if (found := _header(sheet, is_wanted))]
    if not headed:
        raise InputError(f"{source} holds no table. It needs a row of column names, then a row for each trial.")
    (_, at), sheet = max(headed, key=lambda item: item[0][0])
    rivals = [other.name for ((wanted, *_), _), other in headed if other.name and wanted >= 2]
    if len(rivals) > 1:
        raise InputError(f"{source} has trials in {wording.listed(rivals)}. Choose one with --sheet, or sheet=.")
    return _table(sheet, at, f"{source} ({sheet.name})" if len(names) > 1 else source)


def _header(sheet: Sheet, is_wanted: IsWanted) -> tuple[tuple[int, ...], int] | None:
    """How good the best header is, and its position."""
    rows = [row for _, row in sheet.rows[:200]]
    numeric = [k for k, row in enumerate(rows) if not _is_comment(row) and sum(map(_is_number, row)) >= 2]
    candidates = []
    for k in range(1 if sheet.is_headed else len(rows)):
        filled = [text for cell in rows[k] if (text := text_of(cell).lstrip("# "))]
        wanted = sum(map(is_wanted, filled))
        if sheet.is_headed or (len(filled) >= 2 and (wanted >= 2 or (numeric and k < numeric[0]))):
            alike = sum(len(rows[j]) - len(rows[k]) in (0, 1) for j in numeric)
            candidates.append(((min(wanted, 2), alike, wanted, not _is_comment(rows[k]), -k if wanted >= 2 else k), k))
    return max(candidates, default=None)


def _table(sheet: Sheet, at: int, source: str) -> Table:
    names = [text_of(cell) for cell in sheet.rows[at][1]]
    names[0] = names[0].lstrip("# ")
    below = [(place, row) for place, row in sheet.rows[at + 1 :] if any(map(text_of, row))]
    body = [(place, row) for place, row in below if sheet.is_headed or not _is_comment(row)]
    comments = [p for p, row in below if not sheet.is_headed and _is_comment(row) and any(map(_is_number, row))]
    if comments and not body:
        raise InputError(
            f"{source}: every row begins with #, which marks a comment. Remove the # from the first column."
        )
    if not 0 < len(body) <= MOST_ROWS:
        raise InputError(f"{source} must have from 1 to {MOST_ROWS:,} rows of trials. Many trials may share a mean.")
    if has_row_names := bool(sheet.delimiter) and _has_row_names(names, [row for _, row in body], source):
        names = ["", *names]
    rows = [(row + [None] * len(names))[: len(names)] for _, row in body]
    table = Table(source, names, [place for place, _ in body], rows, sheet.delimiter, comments, has_row_names)
    for k, (_, row) in enumerate(body):
        if sheet.delimiter and any(map(text_of, row[len(names) :])):
            raise table.error("it has more cells than the header. Name each column, or remove a stray separator.", k)
        if sheet.delimiter and len(row) < len(names) and sheet.delimiter == " ":
            raise table.error("it has fewer cells than the header. Write NA in an empty one.", k)
        if any(isinstance(cell, str) and cell.count("\n") and re.search(r"\n.*\d[,;\t]\d", cell) for cell in row):
            raise table.error("a quotation mark above it is never closed, and swallows rows. Remove it.", k)
        for column, cell in enumerate(row[: len(names)]):
            if _SUMMARY.fullmatch(text_of(cell)) and 2 * sum(other[column] == cell for other in rows) <= max(
                2, len(rows) // 2
            ):
                raise table.error(f"this looks like a summary ('{text_of(cell)}'), not a trial. Remove the row.", k)
    return table


def _has_row_names(names: list[str], rows: list[list[Any]], source: str) -> bool:
    """R's write.table leaves its first column out of the header."""
    first = [text_of(row[0]) for row in rows]
    is_counted = first == [str(k + 1) for k in range(len(rows))]
    if any(len(row) != len(names) + 1 for row in rows) or len(set(first)) < len(rows):
        return False
    is_label = is_counted or not any(map(_is_number, first))
    if is_label and not any(text_of(row[-1]) for row in rows):
        raise InputError(
            f"{source}: every row has one cell more than the header, which may be its first or its last. "
            "Give that column a name."
        )
    return is_label
