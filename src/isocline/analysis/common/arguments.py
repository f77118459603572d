"""Checks of arguments that several verbs take."""

from __future__ import annotations

import numbers
from typing import Any

from isocline._errors import InputError


def whole_number(value: Any, what: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not (value % 1 == 0 and least <= float(value)):
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(float(value))
