"""Feeding trials: which column is which, and whether the counts can be true."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from isocline._errors import InputError, did_you_mean
from isocline.analysis import wording
from isocline.fitting.sheets import from_frame, read_sheets
from isocline.fitting.table import Table, find_table

DESIGNS = {
    "replaced": "prey were replaced as they were eaten",
    "depleted": "prey were not replaced, and ran down",
    "parasitoid": "hosts stayed, and could be attacked again",
}
_COUNT, _TAKEN = "(n|no|num|number|numberof|noof)?", "(eaten|consumed|killed|kills|parasiti[sz]ed|attacked)"
_USUAL = {
    "prey": rf"{_COUNT}(initial)?(prey|hosts?)(density|offered|number|count|initial)?"
    rf"|(initial)?density|n0|{_COUNT}offered",
    "predators": rf"{_COUNT}(pred|predator|parasitoid|consumer)s?(density|number|count)?",
    "eaten": rf"(mean)?{_COUNT}(prey|hosts?)?{_TAKEN}(mean)?|ne|consumption",
    "time": r"(time|duration|exposure)(h|hrs?|hours|d|days|min|minutes|s)?|hours|days|minutes",
}
_LETTERS = {"prey": "n", "predators": "p", "time": "t"}  # only where no fuller name is found
_REPLICATES = "n|n?replicates|n?reps|n?trials|samplesize"
_PLAIN_UNIT = (
    r"h|hrs?|hours?|d|days?|w|weeks?|min|minutes?|s|secs?|seconds?|n|no\.?|#|ind\.?|individuals|counts?|per arena"
)
_MOST_GROUPS = 50


@dataclass(frozen=True)
class Trials:
    design: str
    prey: np.ndarray
    predators: np.ndarray
    eaten: np.ndarray
    time: np.ndarray
    replicates: np.ndarray

    def __len__(self) -> int:
        return len(self.prey)

    def only(self, rows: np.ndarray) -> Trials:
        return replace(self, **{name: getattr(self, name)[rows] for name in (*_USUAL, "replicates")})


@dataclass(frozen=True)
class Reading:
    source: str
    trials: Trials
    columns: dict[str, str | float]  # a column's name, or the number that stands for it
    groups: list[str] | None
    notes: list[str]


def _key(name: str) -> str:
    """A name without case, punctuation or a unit in brackets."""
    return re.sub(r"[\W_]", "", re.sub(r"(?<=.)[(\[].*?[)\]]", "", name.casefold()))


def read_trials(data: Any, design: Any, asked: Mapping[str, Any], by: str | None, sheet: str | None) -> Reading:
    """`asked` gives each role a column's name, a number, or None to look for it."""
    if not isinstance(design, str) or design.lower() not in DESIGNS:
        choices = "; ".join(f"'{name}' if {meaning}" for name, meaning in DESIGNS.items())
        opening = "the design is needed" if design is None else f"there is no design '{design}'"
        raise InputError(f"{opening}. Give --design, or design=: {choices}.")
    table = _open(data, [_key(name) for name in asked.values() if isinstance(name, str)], sheet)
    chosen = _choose_columns(table, asked)
    values = {
        role: table.numbers(choice) if isinstance(choice, int) else np.full(len(table.rows), choice)
        for role, choice in chosen.items()
    }
    columns = {role: table.names[choice] if isinstance(choice, int) else choice for role, choice in chosen.items()}
    trials = Trials(design.lower(), **values)
    _check(table, trials, columns)
    grouping = None if by is None else _column(table, str(by), "by")
    groups = None if grouping is None else table.labels(grouping)
    if groups and len(set(groups)) > _MOST_GROUPS:
        raise table.error(f"'{by}' makes {len(set(groups))} groups, and the limit is {_MOST_GROUPS}. Choose another.")
    used = [choice for choice in (*chosen.values(), grouping) if isinstance(choice, int)]
    informative = (trials.prey > 0) & (trials.predators > 0) & (trials.time > 0)
    notes = _notes(table, trials, used, informative)
    groups = groups and [label for label, kept in zip(groups, informative, strict=True) if kept]
    return Reading(Path(table.source).name, trials.only(informative), columns, groups, notes)


def _open(data: Any, keys: list[str], sheet: str | None) -> Table:
    def is_wanted(name: str) -> bool:
        key = _key(name)
        return key in (*keys, *_LETTERS.values()) or any(re.fullmatch(usual, key) for usual in _USUAL.values())

    if isinstance(data, str | os.PathLike):
        return find_table(read_sheets(Path(data)), os.fspath(data), is_wanted, sheet)
    import pandas as pd

    try:
        frame = pd.DataFrame(data) if isinstance(data, Mapping) else data
    except ValueError:
        raise InputError("the columns of the data differ in length. Give each a value for every trial.") from None
    if not isinstance(frame, pd.DataFrame):
        raise InputError("the data must be a file's path or a DataFrame, with a row for each trial.")
    return find_table([from_frame(frame)], "the data", is_wanted, sheet)


def _listing(table: Table) -> str:
    return f"The columns are {', '.join(name for name in table.names[:30] if name)}."


def _column(table: Table, name: str, role: str) -> int:
    for spelling in (str, str.casefold, _key):
        found = [k for k, own in enumerate(table.names) if own and spelling(own) == spelling(name.strip())]
        if len(found) > 1:
            raise table.error(f"{len(found)} columns are called '{name}'. Rename all but one.")
        if found:
            return found[0]
    raise table.error(f"there is no column '{name}' for {role}.{did_you_mean(name, table.names)} {_listing(table)}")


def _given(table: Table, role: str, given: Any) -> int | float:
    """A column's position as an int, or a constant as a float."""
    if role not in ("prey", "eaten") and not (isinstance(given, str) and given in table.names):
        try:
            number = float(given)
        except (TypeError, ValueError):
            return _column(table, str(given), role)
        if not 0 < number < math.inf:
            raise InputError(f"{role} must be a column's name or a positive number, not {given}.")
        return number
    return _column(table, str(given), role)


def _is_doubtful(table: Table, column: int, role: str) -> bool:
    """A percentage, an unusual unit, a serial number or a proportion is no count."""
    name = table.names[column].casefold()
    if "%" in name or not all(re.fullmatch(_PLAIN_UNIT, u.strip()) for u in re.findall(r".[(\[](.*?)[)\]]", name)):
        return True
    if role != "predators" or _key(name) not in ("p", "predator", "parasitoid", "consumer"):
        return False
    values = table.numbers(column)
    return bool(values.max() < 1 or (len(values) > 4 and np.array_equal(np.sort(values), 1 + np.arange(len(values)))))


def _choose_columns(table: Table, asked: Mapping[str, Any]) -> dict[str, int | float]:
    chosen = {role: _given(table, role, given) for role, given in asked.items() if given is not None}

    def look(role: str, pattern: str) -> None:
        taken = [choice for choice in chosen.values() if isinstance(choice, int)]
        found = [k for k, name in enumerate(table.names) if k not in taken and re.fullmatch(pattern, _key(name))]
        if role not in chosen and found:
            if len(found) > 1:
                names = wording.listed(f"'{table.names[k]}'" for k in found)
                raise table.error(f"{names} could each be {role}. Choose one with --{role}, or {role}=.")
            if _is_doubtful(table, found[0], role):
                raise table.error(
                    f"'{table.names[found[0]]}' is named like {role}, but may hold something else. Confirm it with "
                    f"--{role}, or {role}=; or give another column{' or a number' * (role in ('predators', 'time'))}."
                )
            chosen[role] = found[0]

    for role, pattern in (*_USUAL.items(), *_LETTERS.items()):
        look(role, pattern)
    for role, meaning in (("prey", "prey offered"), ("eaten", "prey eaten")):
        if role not in chosen:
            raise table.error(
                f"no column is named like {meaning}. Choose it with --{role}, or {role}=. {_listing(table)}"
            )
    if "mean" in (name := table.names[int(chosen["eaten"])]).lower():
        look("replicates", _REPLICATES)
        if "replicates" not in chosen:
            raise table.error(f"'{name}' holds means. Say of how many trials with --replicates, or replicates=.")
    columns = [choice for choice in chosen.values() if isinstance(choice, int)]
    if len(set(columns)) < len(columns):
        raise table.error(f"'{table.names[max(columns, key=columns.count)]}' is given two roles. Choose another.")
    return {role: chosen.get(role, 1.0) for role in (*_USUAL, "replicates")}


def _check(table: Table, trials: Trials, columns: Mapping[str, str | float]) -> None:
    def refuse(wrong: np.ndarray, problem: str) -> None:
        if wrong.any():
            row, more = int(wrong.argmax()), int(wrong.sum()) - 1
            shown = {role: wording.number(getattr(trials, role)[row], 8) for role in columns}
            others = f" So it is in {wording.counted(more, 'other row')}." * bool(more)
            first, _, remedy = problem.partition("|")
            raise table.error(first.format(**shown) + others + " " + remedy, row)

    for role, name in columns.items():
        quoted = re.sub(r"[{}|]", " ", str(name))
        refuse(getattr(trials, role) < 0, f"'{quoted}' is negative ({{{role}}}).|Correct it, or remove the row.")
    whole = (trials.replicates >= 1) & (trials.replicates % 1 == 0)
    refuse(~whole, "the mean is of {replicates} trials.|That must be a whole number from 1 up.")
    if trials.design != "replaced":
        refuse(
            trials.eaten > trials.prey,
            "{eaten} were taken of {prey} offered.|Correct it; or, if prey were replaced, use the design 'replaced'.",
        )
    refuse(
        (trials.eaten > 0) & (trials.prey * trials.predators * trials.time == 0),
        "{eaten} were taken with {prey} prey, {predators} predators and a time of {time}.|"
        "Deaths from other causes are not modelled: remove the controls.",
    )
    if not trials.eaten.any():
        raise table.error("no prey was eaten in any trial, so there is nothing to fit.")
    if len(trials) > 4:
        is_total = [np.isclose(2 * counts, counts.sum(), 1e-9, 0) for counts in (trials.prey, trials.eaten)]
        refuse(is_total[0] & is_total[1], "its counts are the totals of all the others.|Remove the row.")


def _notes(table: Table, trials: Trials, used: list[int], informative: np.ndarray) -> list[str]:
    notes = ["The first column has no heading, and is taken as row names."] * table.has_row_names
    if unused := [name for k, name in enumerate(table.names) if name and k not in used]:
        notes.append(f"Columns not used: {', '.join(unused[:30])}.")
    for rows, reason in (
        ([table.places[k] for k in np.flatnonzero(~informative)], "have no prey, predators or time"),
        (table.comments, "begin with #"),
    ):
        if rows:
            places = ", ".join(map(str, rows[:10])) + f" and {len(rows) - 10} more" * (len(rows) > 10)
            notes.append(f"Rows that {reason} are left out: {places}.")
    if (trials.eaten % 1 != 0)[trials.replicates == 1].any():
        notes.append(
            "Warning: some numbers eaten are not whole. They must be totals for all the predators of a trial. "
            "If they are means, give the number of replicates, or the intervals will be too wide."
        )
    return notes
