"""Which row names the columns, and which delimiter parts them.

Both are told from the file alone. A header is a row of words that stand over columns of numbers, which a row of data
never is, whatever its labels say; and the right delimiter is the one under which most rows line up with such a header.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from isocline.fitting.cells import UNIT, is_comment, is_number, is_word, text_of
from isocline.fitting.sheets import Sheet

IsUsual = Callable[[str], bool]
_ROWS_SEARCHED, _ROWS_SAMPLED, _COLUMNS_SAMPLED = 200, 400, 200
_UNITS = re.compile(rf"[(\[].*[)\]]|{UNIT}|units?|numbers?|%|°c|[mck]?[glm][23]?", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    sheet: Sheet
    at: int  # its position among the sheet's rows
    over_numbers: list[str]  # the names of the numeric columns
    lined_up: int  # rows below it that have numbers, and no words, in those columns

    @property
    def support(self) -> int:
        return len(self.over_numbers) * self.lined_up


def names_in(row: Sequence[Any]) -> list[str]:
    return [text_of(row[0]).lstrip("# "), *map(text_of, row[1:])] if row else []


def is_units(row: Sequence[Any]) -> bool:
    """Whether a row gives the units of the names above it."""
    if any(map(is_number, row)):
        return False
    words = [text_of(cell) for cell in row if is_word(cell)]
    if not words:
        return set(filter(None, map(text_of, row))) == {"-"}
    return 2 * sum(bool(_UNITS.fullmatch(word)) for word in words) > len(words)


def find_header(splits: Sequence[Sheet], is_usual: IsUsual) -> Header | None:
    """`splits` are one sheet, or one text under each delimiter, the likelier first.

    `is_usual` knows the names that such tables tend to have. They tell the table from a block of notes above it.
    """
    found = [header for sheet in splits if (header := _best_row(sheet, is_usual))]
    return max(found, key=lambda header: (len(header.over_numbers) >= 2, header.lined_up), default=None)


def _best_row(sheet: Sheet, is_usual: IsUsual) -> Header | None:
    sample = _Sample(sheet, is_usual)
    if sheet.is_headed:
        return sample.under(0, 0)
    found = {at: header for at in range(min(len(sample.rows), _ROWS_SEARCHED)) if (header := sample.candidate(at))}
    headers = [header for at, header in found.items() if not sample.is_title(header, found.get(at + 1))]
    return max(headers, key=sample.standing, default=None)


class _Sample:
    """The top of a sheet, and which of its cells are numbers and which are words."""

    def __init__(self, sheet: Sheet, is_usual: IsUsual) -> None:
        self.sheet, self.is_usual = sheet, is_usual
        self.rows = [row[:_COLUMNS_SAMPLED] for _, row in sheet.rows[:_ROWS_SAMPLED]]
        self.widths = np.array([len(row) for row in self.rows], dtype=int)
        self.numbers, self.words = np.zeros((2, len(self.rows), self.widths.max(initial=0) + 1), dtype=bool)
        for k, row in enumerate(self.rows):
            if sheet.is_headed or (row and not is_comment(row)):
                self.numbers[k, : len(row)] = list(map(is_number, row))
                self.words[k, : len(row)] = list(map(is_word, row))
        self.is_data = self.numbers.any(axis=1)

    def under(self, at: int, shift: int) -> Header:
        names = names_in(self.rows[at])
        numbers, words = (kind[at + 1 :, shift : shift + len(names)] for kind in (self.numbers, self.words))
        # Na is the number attacked, and only looks like NA.
        is_named = np.array([is_word(name) or (name == "Na" and not self.is_data[at]) for name in names], dtype=bool)
        numeric = is_named & numbers.any(axis=0) & (numbers.sum(axis=0) >= words.sum(axis=0))
        lined_up = numbers[:, numeric].any(axis=1) & ~words[:, numeric].any(axis=1)
        return Header(self.sheet, at, [names[j] for j in np.flatnonzero(numeric)], int(lined_up.sum()))

    def candidate(self, at: int) -> Header | None:
        names = set(filter(None, names_in(self.rows[at])))
        if len(names) < 2:
            return None
        # R's write.table leaves the column of row names out of the header.
        may_be_shifted = bool(self.sheet.delimiter) and self.widths[-1] == self.widths[at] + 1
        header = max((self.under(at, shift) for shift in range(1 + may_be_shifted)), key=lambda each: each.support)
        heads_nothing = not self.is_data.any() and sum(map(self.is_usual, names)) >= 2
        return header if header.over_numbers or heads_nothing else None

    def is_title(self, header: Header, following: Header | None) -> bool:
        """Whether the next row would do as well, and is not just the units."""
        if following is None or self.is_data[following.at] or following.support < header.support:
            return False
        return not is_units(self.rows[following.at]) and not is_comment(self.rows[following.at])

    def standing(self, header: Header) -> tuple[int, ...]:
        row, below = self.rows[header.at], slice(header.at + 1, None)
        has_usual_names = sum(map(self.is_usual, header.over_numbers)) >= 2
        # Spaces part any sentence, so there the number of cells must be right.
        extra = self.widths[below][self.is_data[below]] - len(row)
        is_shaped = self.sheet.delimiter != " " or bool(np.isin(extra, (0, 1)).any())
        is_plausible = is_shaped and (has_usual_names or not is_units(row))
        is_filled = (self.numbers | self.words)[below].any(axis=0)
        named = {name for name, filled in zip(names_in(row), is_filled, strict=False) if filled and is_word(name)}
        return is_plausible, has_usual_names, header.support, not is_comment(row), len(named), header.at
