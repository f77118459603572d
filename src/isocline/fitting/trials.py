"""Feeding trials from a table: the rows wanted, their groups, and whether the counts can be true."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.common import wording
from isocline.fitting.cells import is_blank
from isocline.fitting.columns import ROLES, Columns, choose_columns, is_sought, is_usual, unused_columns
from isocline.fitting.controls import find_controls, possible_controls
from isocline.fitting.selection import check_summaries, complete_rows, select
from isocline.fitting.table import Table, read_table

DESIGNS = {
    "replaced": "prey were replaced as they were eaten",
    "depleted": "prey were not replaced, and ran down",
    "parasitoid": "hosts stayed, and could be attacked again",
}
_MOST_GROUPS = 50


@dataclass(frozen=True)
class Trials:
    """In a control, which has no predator, `eaten` counts the prey that died."""

    design: str
    prey: np.ndarray
    predators: np.ndarray
    eaten: np.ndarray
    time: np.ndarray
    replicates: np.ndarray

    def __len__(self) -> int:
        return len(self.prey)

    @property
    def is_control(self) -> np.ndarray:
        return self.predators == 0

    def only(self, rows: np.ndarray) -> Trials:
        return replace(self, **{name: getattr(self, name)[rows] for name in ROLES})


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user says of the file. `columns` gives each role a name, a number, or None to look for it."""

    design: Any
    columns: Mapping[str, Any]
    by: Sequence[str]
    where: Any
    controls: Any
    skip_missing: bool
    sheet: str | None


@dataclass(frozen=True)
class Reading:
    source: str
    trials: Trials
    places: np.ndarray  # of the trials, as the user would count rows
    columns: dict[str, str | float]  # a column's name, or the number that stands for it
    groups: dict[str, np.ndarray]  # which trials each has. A control may be in several
    notes: list[str]

    def only(self, rows: np.ndarray) -> Reading:
        groups = {label: members[rows] for label, members in self.groups.items()}
        return replace(self, trials=self.trials.only(rows), places=self.places[rows], groups=groups)


def read_trials(data: Any, request: Request) -> Reading:
    design = _design(request.design)
    whole = read_table(data, is_usual, lambda name: is_sought(name, request.columns), request.sheet)
    columns = choose_columns(whole, request.columns, design == "replaced")
    grouping = list(dict.fromkeys(whole.column(name, "by") for name in request.by))
    is_marked, telling, control_notes = find_controls(whole, columns, request.controls)
    marked = [place for place, mark in zip(whole.places, is_marked, strict=True) if mark]

    table = select(whole, request.where)
    notes = [*check_summaries(table), *control_notes, *_controls_unselected(whole, table, columns, is_marked)]
    missing = _missing(table, columns, grouping, np.isin(table.places, marked))
    complete, skipped = complete_rows(table, missing, request.skip_missing)
    table = table.only(complete, *skipped)
    trials = _trials(table, columns, design, np.isin(table.places, marked))
    _check(table, trials, columns.named(table))

    informative = (trials.prey > 0) & (trials.time > 0)
    empty = [f"Left out for having no prey or no time: {table.named_rows(~informative)}."] * (not informative.all())
    table, trials = table.only(informative), trials.only(informative)
    hunted = table.only(~trials.is_control)
    choosing = [*telling, *(table.column(str(name), "where") for name in request.where or ())]
    notes += unused_columns(hunted, columns, [*grouping, *(k for k in choosing if len(set(hunted.texts(k))) == 1)])
    if "predators" not in columns.positions and request.controls in (None, {}):
        notes += possible_controls(hunted)
    if (trials.eaten % 1 != 0)[trials.replicates == 1].any():
        notes.append(
            "Warning: some numbers eaten are not whole. They must be totals for all the predators of a trial. "
            "If they are means, give the number of replicates, or the intervals will be too wide."
        )
    groups = _groups(table, grouping, trials.is_control)
    source, notes = Path(table.source).name, [*empty, *table.notes, *notes]
    return Reading(source, trials, np.array(table.places), columns.named(table), groups, notes)


def _design(design: Any) -> str:
    if not isinstance(design, str) or design.lower() not in DESIGNS:
        choices = "; ".join(f"'{name}' if {meaning}" for name, meaning in DESIGNS.items())
        opening = "the design is needed" if design is None else f"there is no design '{design}'"
        raise InputError(f"{opening}. Give --design, or design=: {choices}.")
    return design.lower()


def _without_predators(table: Table, columns: Columns, is_marked: np.ndarray) -> np.ndarray:
    counted = columns.positions.get("predators")
    return is_marked if counted is None else is_marked | (table.readable_numbers(counted) == 0)


def _controls_unselected(whole: Table, table: Table, columns: Columns, is_marked: np.ndarray) -> Iterator[str]:
    """A condition on the predators, such as their sex, is apt to lose the controls unawares."""
    is_control = _without_predators(whole, columns, is_marked)
    if is_control.any() and not np.isin(whole.places, table.places)[is_control].any():
        yield f"No control meets the conditions ({whole.named_rows(is_control, 10)}), so none is used."


def _missing(table: Table, columns: Columns, grouping: list[int], is_marked: np.ndarray) -> dict[int, np.ndarray]:
    """The rows that lack each column's value. A control needs neither a count of predators nor a group."""
    is_control = _without_predators(table, columns, is_marked)
    missing = {column: table.blanks(column) & ~is_control for column in grouping}
    for role, column in columns.positions.items():
        missing[column] = table.gaps(column) & ~(is_control & (role == "predators"))
        if missing[column].all() and not table.blanks(column).all():
            example = next(text for text in table.texts(column) if not is_blank(text))
            raise table.error(
                f"'{table.names[column]}' holds words, such as '{example[:40]}', and {role} must be numbers. "
                f"Choose another column. {table.listing()}"
            )
    return missing


def _trials(table: Table, columns: Columns, design: str, is_marked: np.ndarray) -> Trials:
    values = {}
    for role, choice in columns.chosen.items():
        needed = ~is_marked if role == "predators" else np.ones(len(table.rows), dtype=bool)
        values[role] = np.zeros(len(table.rows))
        values[role][needed] = table.only(needed).numbers(choice) if isinstance(choice, int) else choice
    if columns.counts_survivors:
        values["eaten"] = values["prey"] - values["eaten"]
    return Trials(design, **values)


def _groups(table: Table, grouping: list[int], is_control: np.ndarray) -> dict[str, np.ndarray]:
    """A group for each set of labels that a trial with predators has.

    A control serves every group that it does not contradict. A label that no such trial has, as 'none' among the
    predator's species, contradicts nothing; unless other controls do have those labels, as at other temperatures.
    """
    if not grouping:
        return {}
    labels = np.array([table.texts(column) for column in grouping], dtype=object).T
    combinations = list(dict.fromkeys(map(tuple, labels[~is_control])))
    if len(combinations) > _MOST_GROUPS:
        names = wording.listed(f"'{table.names[column]}'" for column in grouping)
        raise table.error(
            f"grouping by {names} makes {len(combinations)} groups, and the limit is {_MOST_GROUPS}. "
            "Choose another column, or fewer rows with --where."
        )
    is_open = np.zeros(labels.shape, dtype=bool)
    for k, column in enumerate(grouping):
        is_apart = set(labels[is_control, k]).isdisjoint(labels[~is_control, k])
        is_open[:, k] = is_control & (table.blanks(column) | is_apart)
    return {_joined(own): ((labels == np.array(own, dtype=object)) | is_open).all(axis=1) for own in combinations}


def _joined(labels: tuple[str, ...]) -> str:
    return labels[0] if len(labels) == 1 else ", ".join(repr(text) if "," in text else text for text in labels)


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
        (trials.eaten > 0) & (trials.prey * trials.time == 0),
        "{eaten} were taken with {prey} prey and a time of {time}.|Correct it, or remove the row.",
    )
    if not trials.eaten[~trials.is_control].any():
        raise table.error("no prey was eaten in any trial with a predator, so there is nothing to fit.")
    if len(trials) > 4:
        is_total = [np.isclose(2 * counts, counts.sum(), 1e-9, 0) for counts in (trials.prey, trials.eaten)]
        refuse(is_total[0] & is_total[1], "its counts are the totals of all the others.|Remove the row.")
