"""Which trials had no predator, where labels say so and not a count."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from isocline.fitting.cells import is_blank
from isocline.fitting.columns import PREDATOR, Columns, words
from isocline.fitting.selection import meeting
from isocline.fitting.table import Table

_OF_PREDATORS = re.compile(rf"{PREDATOR}( (species|spp?|type|present|presence|id|name|identity))?")
_CONTROL = re.compile(r"\b(controls?|ctrl|ctl|blank)\b")
_ABSENT = re.compile(r"none|no|absent|without|false|nil|0")
_WITHOUT = re.compile(rf"(control )?((no|without|zero) ?{PREDATOR}|{PREDATOR} ?(free|absent)|prey only)( control)?")
_WITH = re.compile(rf"(with )?{PREDATOR}( present)?")


def find_controls(table: Table, columns: Columns, conditions: Any) -> tuple[np.ndarray, list[int], list[str]]:
    """The rows that are controls by their labels, the columns that say so, and notes.

    The user's `conditions` decide, if there are any. Otherwise the word 'control' is not enough, except where the
    column is about predators: as often it marks trials with a predator and without some treatment.
    `False` says that no label marks a control.
    """
    if conditions is False:
        return np.zeros(len(table.rows), dtype=bool), [], []
    if conditions:
        marked, said = meeting(table, conditions, "controls")
        if not marked.any():
            raise table.error(f"no row has {said}, so there are no such controls. Loosen the conditions.")
        telling = [table.column(str(name), "controls") for name in conditions]
        return marked, telling, [f"Rows with {said} are taken as controls, with no predator."]
    marked, telling, notes = np.zeros(len(table.rows), dtype=bool), [], []
    counted = columns.positions.get("predators")
    for column in range(len(table.names)) if counted is None else [counted]:
        if labels := _labels_of_controls(table, column, column == counted):
            marked |= np.isin(table.texts(column), labels)
            telling.append(column)
            said = " or ".join(f"'{label}'" for label in labels)
            notes.append(
                f"Rows with {said} in '{table.names[column]}' are taken as controls, with no predator. "
                "If they had one, give --controls none, or controls=False."
            )
    return marked, telling, notes


def _labels_of_controls(table: Table, column: int, counts_predators: bool) -> list[str]:
    labels = {label: words(label) for label in dict.fromkeys(table.texts(column))}
    is_about_predators = (
        counts_predators
        or _OF_PREDATORS.fullmatch(words(table.names[column]))
        or any(map(_WITH.fullmatch, labels.values()))
    )
    found = [label for label, said in labels.items() if _WITHOUT.fullmatch(said)]
    if is_about_predators:
        found += [label for label, said in labels.items() if _ABSENT.fullmatch(said) or _CONTROL.search(said)]
    if table.is_numeric(column):  # a count of 0 needs no label, and an identity of 0 is none
        found = [label for label in found if label != "0"]
    return list(dict.fromkeys(found)) if len(labels) > 1 else []


def possible_controls(table: Table) -> Iterator[str]:
    """Warnings about rows that are fitted as having a predator, though something about them suggests otherwise."""
    for column, name in enumerate(table.names):
        texts = table.texts(column)
        labels = list(dict.fromkeys(texts))
        if _CONTROL.fullmatch(words(name)):
            found = [label for label in labels if label.lower() in ("1", "y", "yes", "t", "true", "x")]
        else:
            found = [label for label in labels if _CONTROL.search(words(label))]
        said = set(map(words, labels))  # as 'no crab' beside 'crab'
        found += [label for label in labels if re.sub("^(no|without) ", "", words(label)) in said - {words(label)}]
        if re.search(rf"\b{PREDATOR}\b", words(name)):
            found += [label for label in labels if re.fullmatch("none|absent", words(label))]
        if _OF_PREDATORS.fullmatch(words(name)) and len(labels) > 1:
            found += [label for label in labels if is_blank(label) or label == "0"]
        if found:
            yield (
                f"Warning: '{name}' is '{found[0]}'{' or the like' * (len(found) > 1)} in "
                f"{table.named_rows(np.isin(texts, found), 10)}, fitted as having a predator. If there was none, "
                f'give --controls "{name}={found[0] or "NA"}", or controls=.'
            )
