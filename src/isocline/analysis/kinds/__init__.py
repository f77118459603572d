"""What differs between flows, maps and delay models. `kind.py` lists the questions, and each folder answers them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

from isocline.analysis.kinds.delay.kind import Delay
from isocline.analysis.kinds.flow.kind import Flow
from isocline.analysis.kinds.kind import Kind
from isocline.analysis.kinds.map.kind import Map
from isocline.engine.system import System
from isocline.model.model import Model

T = TypeVar("T")
_KINDS: dict[str, Kind] = {"flow": Flow(), "map": Map(), "delay": Delay()}


def kind_of(subject: System | Model) -> Kind:
    """A model's kind is that of its text. Its system is a plain flow while every delay is zero."""
    if isinstance(subject, Model):
        return _KINDS[subject.kind]
    return _KINDS["map" if subject.is_map else "delay" if subject.is_delayed else "flow"]


def for_kind(subject: System | Model, choices: Mapping[type[Kind], T]) -> T:
    """Choose an algorithm. A kind that has none of its own gets that of the kind from which it derives."""
    return next(choices[kind] for kind in type(kind_of(subject)).__mro__ if kind in choices)
