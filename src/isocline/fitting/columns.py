"""Which column of a table of feeding trials is which, and what should be said of the others."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from isocline._errors import InputError
from isocline.analysis.common import wording
from isocline.fitting.cells import UNIT, is_blank, key
from isocline.fitting.table import Table

ROLES = ("prey", "predators", "eaten", "time", "replicates")
PREDATOR = "(pred|predator|parasitoid|consumer)s?"
_COUNT, _TAKEN = "(n|no|num|number|numberof|noof)?", "(eaten|consumed|killed|kills|parasiti[sz]ed|attacked)"
# A whole name, without case or punctuation. These are looked for first, then the letters, then the hints.
_USUAL = {
    "prey": rf"{_COUNT}(initial)?(prey|hosts?)(density|offered|number|count|initial)?"
    rf"|(initial)?density|n0|{_COUNT}offered",
    "predators": rf"{_COUNT}{PREDATOR}(density|number|count)?",
    "eaten": rf"(mean)?{_COUNT}(prey|hosts?)?{_TAKEN}(mean)?|ne|consumption",
    "time": r"(time|duration|exposure)(h|hrs?|hours|d|days|min|minutes|s)?|hours|days|minutes",
}
_LETTERS = {"prey": "n", "predators": "p", "time": "t"}
_REPLICATES = "n|n?replicates|n?reps|n?trials|samplesize"
# Searched for in a name's words, so that any species may stand beside them, as in Clam_Consumed or eggs_start.
_AMOUNT = "(n|no|num|number|count|dens|density|abundance|initial|start|present|presence|0)"
_HINTS = {
    "prey": r"\b(n?(init|initial|start)|starting|offered|provided|supplied|stocked|dens|density|n 0)\b"
    r"|^(no|ni|prey n)$",
    "predators": rf"^(p ?[0o]|({_AMOUNT} (of )?)+{PREDATOR}( {_AMOUNT})*|{PREDATOR}( {_AMOUNT})+)$",
    "eaten": rf"\bn?({_TAKEN}|consumption|predated|ingested|captured)\b|^(n ?a|{_COUNT} ?(prey )?dead)$",
    "time": r"^(t ?(end|t|total)|((trial|total|exp\w*|test|assay|elapsed) )+(time|duration)( \w+)?|duration \w+)$",
    "left": r"\bn?(alive|surviv\w+|remain\w*|left|final|end|uneaten)\b",
}
_NO_COUNT = re.compile(
    r"\b(prop\w*|per|perc\w*|pct|frac\w*|ratio|rate|log\w*|ln|s[de]m?|var|id|not|partial\w*|partly|mass|biomass"
    r"|weight|wt|length|size|width|temp\w*|volume|area|date|day|handling)\b"
)
_RIVALS = {
    "prey": rf"\b({PREDATOR}|con|p|time|hour|t)\b|{_HINTS['left']}|{_HINTS['eaten']}",
    "eaten": r"\b(p|time)\b",
    "left": rf"\b({PREDATOR}|p|time|hour|t)\b",
}
_MOST_LEVELS = 6  # a label with more is taken for a remark or an identity, not a treatment


@dataclass(frozen=True)
class Columns:
    """`chosen` gives each role a column's position as an int, or a constant as a float."""

    chosen: dict[str, int | float]
    assumed: tuple[str, ...]  # predators and time, if they are 1 only for want of anything better
    counts_survivors: bool  # the column for eaten holds the prey that were left

    @property
    def positions(self) -> dict[str, int]:
        return {role: choice for role, choice in self.chosen.items() if isinstance(choice, int)}

    def named(self, table: Table) -> dict[str, str | float]:
        names: dict[str, str | float] = self.chosen | {role: table.names[k] for role, k in self.positions.items()}
        return names | ({"eaten": f"{names['prey']} - {names['eaten']}"} if self.counts_survivors else {})


def words(name: str) -> str:
    """A name as lower-case words with a space between, without a unit in brackets."""
    bare = re.sub(r"(?<=.)[(\[].*?[)\]]", " ", name)
    parted = re.sub(r"(?<=[a-z])(?=[A-Z0-9])|(?<=[A-Z])(?=[A-Z][a-z]|[0-9])", " ", bare)
    return " ".join(re.findall(r"[^\W_]+", parted.casefold()))


def _is_hinted(name: str, role: str) -> bool:
    said = words(name)
    is_other = _NO_COUNT.search(said) or (role in _RIVALS and re.search(_RIVALS[role], said))
    return bool(re.search(_HINTS[role], said)) and not is_other


def _roles_named(name: str) -> list[str]:
    return [role for role, usual in _USUAL.items() if re.fullmatch(usual, key(name)) or _is_hinted(name, role)]


def is_usual(name: str) -> bool:
    return key(name) in _LETTERS.values() or any(re.fullmatch(usual, key(name)) for usual in _USUAL.values())


def is_sought(name: str, asked: Mapping[str, Any]) -> bool:
    """Whether a column of this name could have a role."""
    named = [key(given) for given in asked.values() if isinstance(given, str)]
    return key(name) in named or is_usual(name) or bool(_roles_named(name))


def _given(table: Table, role: str, given: Any) -> int | float:
    if role in ("prey", "eaten"):
        return table.column(str(given), role)
    try:
        number = float(given)
    except (TypeError, ValueError):
        return table.column(str(given), role)
    if not 0 < number < math.inf:
        raise InputError(f"{role} must be a column's name or a positive number, not {given}.")
    return number


def _known(table: Table, column: int) -> np.ndarray:
    values = table.readable_numbers(column)
    return values[np.isfinite(values)]


def _varies(table: Table, column: int) -> bool:
    return len(np.unique(_known(table, column))) > 1


def _is_serial(values: np.ndarray) -> bool:
    return len(values) > 1 and np.array_equal(np.sort(values), 1 + np.arange(len(values)))


def _is_row_number(table: Table, column: int) -> bool:
    """'No' is N0 to some, and the number of the row to others."""
    return key(table.names[column]) == "no" and _is_serial(_known(table, column))


def _may_be_identity(name: str) -> bool:
    return bool(re.fullmatch(r"p|(pred|predator|parasitoid|consumer)(no|num)?", key(name)))


def _is_doubtful(table: Table, column: int, role: str) -> bool:
    """A percentage, an unusual unit, a serial number or a proportion is no count."""
    name = table.names[column].casefold()
    if "%" in name or not all(re.fullmatch(UNIT, u.strip()) for u in re.findall(r".[(\[](.*?)[)\]]", name)):
        return True
    if role != "predators" or not _may_be_identity(name) or not (values := _known(table, column)).size:
        return False
    return bool(values.max() < 1 or (len(values) > 4 and _is_serial(values)))


class _RoleAssignment:
    """Gives out the numeric columns, each to one role."""

    def __init__(self, table: Table, chosen: dict[str, int | float]) -> None:
        self.table, self.chosen = table, chosen

    def _free(self, found: list[int]) -> list[int]:
        taken = [choice for choice in self.chosen.values() if isinstance(choice, int)]
        return [k for k in found if k not in taken and self.table.is_numeric(k)]

    def by_name(self, role: str, pattern: str) -> None:
        self._take(role, self._free([k for k, name in enumerate(self.table.names) if re.fullmatch(pattern, key(name))]))

    def by_hint(self, role: str) -> None:
        table = self.table
        found = self._free([k for k, name in enumerate(table.names) if _is_hinted(name, role)])
        found = [k for k in found if not _is_row_number(table, k) and not _may_be_identity(table.names[k])]
        sure = [k for k in found if not _is_doubtful(table, k, role)]
        if role in ("prey", "eaten"):
            self._take(role, sure or found)
        # A hint is too little to change the unit of time by, where nothing else would change.
        elif len(sure) == 1 and (role != "time" or _varies(table, sure[0])):
            self._take(role, sure)

    def _take(self, role: str, found: list[int]) -> None:
        table = self.table
        if role in self.chosen or not found:
            return
        if len(found) > 1:
            names = wording.listed(f"'{table.names[k]}'" for k in found)
            raise table.error(f"{names} could each be {role}. Choose one with --{role}, or {role}=.")
        if _is_doubtful(table, found[0], role):
            raise table.error(
                f"'{table.names[found[0]]}' is named like {role}, but may hold something else. Confirm it with "
                f"--{role}, or {role}=; or give another column{' or a number' * (role in ('predators', 'time'))}."
            )
        self.chosen[role] = found[0]


def choose_columns(table: Table, asked: Mapping[str, Any], is_replaced: bool) -> Columns:
    """`asked` gives each role a column's name, a number, or None to look for it."""
    chosen = {role: _given(table, role, given) for role, given in asked.items() if given is not None}
    search = _RoleAssignment(table, chosen)
    for role, pattern in _USUAL.items():
        search.by_name(role, pattern)
    search.by_hint("eaten")
    holds_means = "eaten" in chosen and "mean" in table.names[int(chosen["eaten"])].lower()
    if holds_means:  # beside means, n is more likely their number than the prey
        search.by_hint("prey")
    for role, letter in _LETTERS.items():
        search.by_name(role, letter)
        search.by_hint(role)
    if counts_survivors := "eaten" not in chosen and not is_replaced:
        search.by_hint("left")
        if "left" in chosen:
            chosen["eaten"] = chosen.pop("left")
            holds_means = "mean" in table.names[int(chosen["eaten"])].lower()
    if lacking := [role for role in ("prey", "eaten") if role not in chosen]:
        meanings = " or ".join({"prey": "prey offered", "eaten": "prey eaten"}[role] for role in lacking)
        flags, keywords = (" and ".join(form.format(role) for role in lacking) for form in ("--{}", "{}="))
        raise table.error(
            f"no column is named like {meanings}, and holds numbers. "
            f"Say which is which with {flags}, or {keywords}. {table.listing()}"
        )
    if holds_means:
        search.by_name("replicates", _REPLICATES)
        if "replicates" not in chosen:
            name = table.names[int(chosen["eaten"])]
            raise table.error(f"'{name}' holds means. Say of how many trials with --replicates, or replicates=.")
    columns = [choice for choice in chosen.values() if isinstance(choice, int)]
    if len(set(columns)) < len(columns):
        raise table.error(f"'{table.names[max(columns, key=columns.count)]}' is given two roles. Choose another.")
    assumed = tuple(role for role in ("predators", "time") if role not in chosen)
    return Columns({role: chosen.get(role, 1.0) for role in ROLES}, assumed, counts_survivors)


def unused_columns(table: Table, columns: Columns, sorting: Collection[int]) -> Iterator[str]:
    """Notes on the columns that have no role, with a warning wherever one could change the answer.

    Those in `sorting` have served to group the rows or to choose among them.
    """
    used = {*columns.positions.values(), *sorting}
    unused = [k for k in range(len(table.names)) if k not in used and (table.names[k] or not table.blanks(k).all())]
    names = {k: table.names[k] or f"column {k + 1}" for k in unused if table.names[k] or k > 0}
    if unused[:1] == [0] and 0 not in names and not _counts_rows(table):
        names = {0: "column 1"} | names
    if names:
        yield f"Columns not used: {', '.join(names.values())}."
    numeric = [k for k in names if table.is_numeric(k)]
    varying = [k for k in numeric if _varies(table, k) and not _holds_survivors(table, columns, k)]
    if columns.assumed and varying:
        assumed = " and ".join(columns.assumed)
        flags = " or ".join(f"--{role}" for role in columns.assumed)
        yield (
            f"Warning: {assumed} {'is' if assumed == 'time' else 'are'} taken as 1 in every row, while "
            f"{wording.listed(names[k] for k in varying)} {'vary' if varying[1:] else 'varies'} unused. "
            f"Give {flags} a column, or a number to confirm it."
        )
    for k in names:
        yield from _lookalike(table, columns, k, k in numeric)
    levels = {names[k]: _treatments(table, k) for k in names if k not in numeric}
    if pooled := [f"{name} ({', '.join(labels)})" for name, labels in levels.items() if labels]:
        yield f"The trials are pooled over {wording.listed(pooled)}. --by or --where would part them."
    if "predators" in columns.positions:
        yield from _identities(table, columns.positions["predators"])
    if (time := columns.positions.get("time")) is not None and table.names[time] == "T" and _varies(table, time):
        yield "Warning: 'T' is read as the time. If it is the temperature, give --time 1, and --by T to compare."
    for k in numeric:
        if _is_hinted(table.names[k], "left") and not _holds_survivors(table, columns, k):
            prey, eaten = (table.names[columns.positions[role]] for role in ("prey", "eaten"))
            yield (
                f"Warning: '{eaten}' is read as the prey eaten, but with '{names[k]}' it does not add up to '{prey}'. "
                "If it counts something else, such as prey that died uneaten, name another column with --eaten."
            )


def _identities(table: Table, column: int) -> Iterator[str]:
    """Animals are numbered one after another, while their numbers in a trial seldom are."""
    name, levels = table.names[column], np.unique(_known(table, column))
    is_serial = len(levels) > (2 if _may_be_identity(name) and len(name) > 1 else 4) and (np.diff(levels) == 1).all()
    if re.fullmatch(f"{PREDATOR}(no|num|number)?", key(name)) and is_serial:
        yield f"Warning: '{name}' is read as how many predators. If it says which one, give --predators 1."


def _treatments(table: Table, column: int) -> list[str]:
    """The labels of a column, if they are few and each stands for several trials."""
    labels = [text[:30] for text in table.texts(column) if not is_blank(text)]
    levels = sorted(set(labels))
    return levels if 1 < len(levels) <= min(_MOST_LEVELS, len(labels) / 2) else []


def _counts_rows(table: Table) -> bool:
    """Whether the first column could be the row names of R or pandas."""
    texts = table.texts(0)
    return len(set(texts)) == len(texts)


def _holds_survivors(table: Table, columns: Columns, column: int) -> bool:
    prey, eaten = (table.readable_numbers(columns.positions[role]) for role in ("prey", "eaten"))
    return _is_hinted(table.names[column], "left") and np.array_equal(prey - eaten, table.readable_numbers(column))


def _lookalike(table: Table, columns: Columns, column: int, is_numeric: bool) -> Iterator[str]:
    """A column that is named like a role, and was passed over."""
    name = table.names[column]
    for role in [] if _is_row_number(table, column) else _roles_named(name):
        choice = columns.chosen[role]
        if not is_numeric:
            has_digits = any(re.match("[0-9]", text) for text in table.texts(column))
            if role in columns.assumed and has_digits:
                yield f"Warning: '{name}' is named like {role}, but does not hold plain numbers, and is not used."
            continue
        values = table.readable_numbers(column)
        instead = table.readable_numbers(choice) if isinstance(choice, int) else choice
        is_overruled = not isinstance(choice, int) and role not in columns.assumed and not _varies(table, column)
        if not is_overruled and (values != instead)[np.isfinite(values)].any():
            yield f"Warning: '{name}' is named like {role}, but is not used. To use it, give --{role}."
