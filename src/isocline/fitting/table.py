"""A table of named columns, found among titles, comments and blank rows, with its numbers read as they were meant."""

from __future__ import annotations

import contextlib
import math
import numbers
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from isocline._errors import InputError, did_you_mean
from isocline.analysis.common import wording
from isocline.fitting.cells import is_blank, is_comment, is_number, is_word, key, lacks_number, text_of
from isocline.fitting.header import Header, IsUsual, find_header, is_units, names_in
from isocline.fitting.sheets import MOST_ROWS, Sheet, from_frame, read_sheets
from isocline.model.text import plain_operators

_THOUSANDS = r"[+-]?[1-9][0-9]{0,2}(%s[0-9]{3})+"
Rows = list[tuple[int, list[Any]]]


def spans(places: Iterable[int], most: int | None = None) -> str:
    """Row numbers, as in '3, 7-12, 20'; after `most` runs, only how many more there are."""
    runs = [[place for _, place in run] for _, run in groupby(enumerate(places), lambda pair: pair[1] - pair[0])]
    shown = [f"{run[0]}-{run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs[:most]]
    more = sum(map(len, runs[len(shown) :]))
    return ", ".join(shown) + f" and {more} more" * bool(more)


@dataclass(frozen=True)
class Table:
    source: str
    names: list[str]
    places: list[int]  # of the rows, as the user would count them
    rows: list[list[Any]]
    delimiter: str
    decimal_marks: frozenset[str]  # those that some cell uses in a way that only a decimal mark can be
    notes: tuple[str, ...]  # what has been passed over on the way to these rows

    def error(self, problem: str, row: int | None = None) -> InputError:
        return InputError(f"{self.source}{'' if row is None else f', row {self.places[row]}'}: {problem}")

    def only(self, kept: np.ndarray, *notes: str) -> Table:
        rows = np.flatnonzero(kept)
        places = [self.places[k] for k in rows]
        return replace(self, places=places, rows=[self.rows[k] for k in rows], notes=(*self.notes, *notes))

    def named_rows(self, chosen: np.ndarray, most: int | None = None) -> str:
        """As in 'row 3' or 'rows 3, 7-12'."""
        places = [self.places[k] for k in np.flatnonzero(chosen)]
        return f"row{'s' * (len(places) > 1)} {spans(places, most)}"

    def listing(self) -> str:
        return f"The columns are {', '.join(name for name in self.names[:30] if name)}."

    def column(self, name: str, purpose: str) -> int:
        """The position of the column that the user calls `name`."""
        for spelling in (str, str.casefold, key):
            found = [k for k, own in enumerate(self.names) if own and spelling(own) == spelling(name.strip())]
            if len(found) > 1:
                raise self.error(f"{len(found)} columns are called '{name}'. Rename all but one.")
            if found:
                return found[0]
        raise self.error(f"there is no column '{name}' for {purpose}.{did_you_mean(name, self.names)} {self.listing()}")

    def texts(self, column: int) -> list[str]:
        return [text_of(row[column]) for row in self.rows]

    def is_numeric(self, column: int) -> bool:
        """A column of words is a label. A stray word or two does not make one of a column of numbers."""
        tally = Counter(self.texts(column))
        count = sum(n for text, n in tally.items() if is_number(text))
        words = [n for text, n in tally.items() if is_word(text)]
        return count > 0 and (count >= sum(words) or count > len(words))

    def blanks(self, column: int) -> np.ndarray:
        return np.array([is_blank(row[column]) for row in self.rows], dtype=bool)

    def gaps(self, column: int) -> np.ndarray:
        """The rows that have no number in a column of numbers."""
        return np.array([lacks_number(row[column]) for row in self.rows], dtype=bool)

    def numbers(self, column: int) -> np.ndarray:
        """NaN in the gaps. A cell that is neither a gap nor a number is refused."""
        return np.array([math.nan if gap else self._number(k, column) for k, gap in enumerate(self.gaps(column))])

    def readable_numbers(self, column: int) -> np.ndarray:
        """NaN wherever a cell cannot be read. This is for looking at a column, not for using it."""
        texts = self.texts(column)
        values = dict.fromkeys(texts, math.nan)
        for text, row in {text: row for row, text in enumerate(texts)}.items():
            if is_number(text) and not lacks_number(text):
                with contextlib.suppress(InputError):
                    values[text] = self._number(row, column)
        return np.array([values[text] for text in texts])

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
                if text.count(mark) > 1 or self.decimal_marks == {other}:
                    text = text.replace(mark, "")
                elif self.decimal_marks != {mark} and (mark == "," or self.delimiter == ";"):
                    raise self.error(
                        f"in '{name}', {text} may be {text.replace(mark, '')} or a decimal. Save the file with commas "
                        "between columns, decimal points, and no thousands separators; or as .xlsx.",
                        row,
                    )
        if is_number(text) and re.fullmatch(r"[^.,' ]*[.,]?[^.,' ]*", text):
            value = float(text.replace(",", "."))
            if math.isfinite(value):
                return value
        raise self.error(f"'{name}' is {text[:40]!r}, which is not a number. Correct it, or remove the row.", row)


def read_table(data: Any, is_usual: IsUsual, is_sought: Callable[[str], bool], sheet: str | None = None) -> Table:
    """The table in a file, a DataFrame or a mapping of columns.

    `is_usual` knows the customary names of columns, and owes nothing to the user's options. Of several sheets, the
    table is in the one called `sheet`, or in the one with two numeric columns that `is_sought` accepts.
    """
    source, sheets = _sheets_of(data)
    names = list(dict.fromkeys(each.name for each in sheets if each.name))
    if sheet is not None:
        sheets = [each for each in sheets if each.name and each.name.casefold() == str(sheet).casefold()]
        if not sheets:
            have = f"It has {wording.listed(names)}." if names else "It has none; leave the sheet out."
            raise InputError(f"{source} has no sheet '{sheet}'.{did_you_mean(str(sheet), names)} {have}")
    by_name = (list(splits) for _, splits in groupby(sheets, lambda each: each.name))
    headers = [header for splits in by_name if (header := find_header(splits, is_usual))]
    if not headers:
        raise InputError(f"{source} holds no table. It needs a row of column names, then rows of numbers.")

    def wanted(header: Header) -> int:
        return sum(map(is_sought, header.over_numbers))

    if len(rivals := [header.sheet.name for header in headers if wanted(header) >= 2]) > 1:
        raise InputError(f"{source} has data in {wording.listed(rivals)}. Choose one with --sheet, or sheet=.")
    chosen = max(headers, key=lambda header: (wanted(header), header.support))
    table = _table(chosen, f"{source} ({chosen.sheet.name})" if len(names) > 1 else source)
    if others := [header.sheet.name for header in headers if header is not chosen and header.support]:
        return replace(table, notes=(*table.notes, f"Sheets or data frames not used: {', '.join(others)}."))
    return table


def _sheets_of(data: Any) -> tuple[str, list[Sheet]]:
    if isinstance(data, str | os.PathLike):
        return os.fspath(data), read_sheets(Path(data))
    import pandas as pd

    try:
        frame = pd.DataFrame(data) if isinstance(data, Mapping) else data
    except ValueError:
        raise InputError("the columns of the data differ in length. Give each a value for every row.") from None
    if not isinstance(frame, pd.DataFrame):
        raise InputError("the data must be a file's path or a DataFrame, with a row for each trial.")
    return "the data", [from_frame(frame)]


def _table(header: Header, source: str) -> Table:
    sheet = header.sheet
    names, body, notes = _body(header, source)
    if not 0 < len(body) <= MOST_ROWS:
        raise InputError(f"{source} must have from 1 to {MOST_ROWS:,} rows of trials. Many trials may share a mean.")
    if not sheet.delimiter:
        names += [""] * (max(len(row) for _, row in body) - len(names))
    elif _has_row_names(names, [row for _, row in body], source):
        names = ["", *names]
        notes.append("The first column has no heading, and is taken as row names.")
    rows = [(row + [None] * len(names))[: len(names)] for _, row in body]
    places = [place for place, _ in body]
    table = Table(source, names, places, rows, sheet.delimiter, _decimal_marks(rows), (*notes, *sheet.notes))
    for k, (_, row) in enumerate(body):
        if any(map(text_of, row[len(names) :])):
            raise table.error("it has more cells than the header. Name each column, or remove a stray separator.", k)
        if len(row) < len(names) and sheet.delimiter == " ":
            raise table.error("it has fewer cells than the header. Write NA in an empty one.", k)
        if any(isinstance(cell, str) and cell.count("\n") and re.search(r"\n.*\d[,;\t]\d", cell) for cell in row):
            raise table.error("a quotation mark above it is never closed, and swallows rows. Remove it.", k)
    return table


def _body(header: Header, source: str) -> tuple[list[str], Rows, list[str]]:
    """The names, the rows of data, and a note of every other row that may hold some."""
    sheet = header.sheet
    names = names_in(sheet.rows[header.at][1])
    below = [(place, row) for place, row in sheet.rows[header.at + 1 :] if any(map(text_of, row))]
    if sheet.is_headed:
        return names, below, []
    body = [(place, row) for place, row in below if not is_comment(row) and names_in(row) != names]
    comments = [place for place, row in below if is_comment(row) and any(map(is_number, row))]
    if comments and not body:
        raise InputError(
            f"{source}: every row begins with #, which marks a comment. Remove the # from the first column."
        )
    footnotes: list[int] = []
    while len(body) > 1 and _is_footnote(body[-1][1], names, header):
        footnotes.insert(0, body.pop()[0])
    above = [place for place, row in sheet.rows[: header.at] if any(map(is_number, row)) and not is_comment(row)]
    passed = {
        "lie above the header": above,
        "repeat the header": [place for place, row in below if names_in(row) == names],
        "end the table with text alone": footnotes,
        "begin with #": comments,
    }
    notes = [f"Rows that {reason} are left out: {spans(places)}." for reason, places in passed.items() if places]
    if body and is_units(body[0][1]):
        place, units = body.pop(0)
        for k, unit in enumerate(units[: len(names)]):
            if names[k] and not is_blank(unit):
                names[k] += f" ({text_of(unit).strip('()[]')})"
        notes.append(f"Row {place} is taken as the units of the columns.")
    return names, body, notes


def _is_footnote(row: list[Any], names: list[str], header: Header) -> bool:
    """A phrase and no number, in a row that has not the shape of the others."""
    has_phrase = is_word(row[0]) and " " in text_of(row[0])
    is_ragged = len(row) < len(names) or not any(map(text_of, row[1:]))
    return has_phrase and not any(map(is_number, row)) and (is_ragged or names[0] in header.over_numbers)


def _decimal_marks(rows: list[list[Any]]) -> frozenset[str]:
    cells = {text_of(cell) for row in rows for cell in row if isinstance(cell, str) and is_number(cell)}
    return frozenset(
        mark
        for mark in ".,"
        for text in cells
        if re.search(rf"[{mark}][0-9]+([eE].*)?$", text) and not re.fullmatch(_THOUSANDS % f"[{mark}]", text)
    )


def _has_row_names(names: list[str], rows: list[list[Any]], source: str) -> bool:
    """R's write.table leaves its first column out of the header."""
    first = [text_of(row[0]) for row in rows]
    is_counted = first == [str(k + 1) for k in range(len(rows))]
    if any(len(row) != len(names) + 1 for row in rows) or len(set(first)) < len(rows):
        return False
    is_label = is_counted or not any(map(is_number, first))
    if is_label and not any(text_of(row[-1]) for row in rows):
        raise InputError(
            f"{source}: every row has one cell more than the header, which may be its first or its last. "
            "Give that column a name."
        )
    return is_label
