"""What all results share: immutability, strict JSON, and states under the model's own names."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, wraps
from html import escape
from typing import TYPE_CHECKING, Any, Generic, NoReturn, TypeVar

import numpy as np

from isocline._version import __version__
from isocline.engine.system import System
from isocline.model.model import Model

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")
_MOST_SHOWN = 60


class Frozen(dict[str, T]):
    """A dictionary that cannot be changed."""

    def _refuse(self, *arguments: Any, **named: Any) -> NoReturn:
        raise TypeError("results cannot be changed; copy this with dict(...) first")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse  # type: ignore[assignment]

    def __reduce__(self) -> tuple[Any, ...]:
        return Frozen, (dict(self),)


def read_only(array: np.ndarray) -> np.ndarray:
    array = np.array(array)
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """An answer that can be printed, drawn and saved."""

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: plain numbers, lists and text, with no NaN or infinity."""
        return self._origin() | plain(self)

    def _origin(self) -> dict[str, Any]:
        return {"version": __version__}

    def to_frame(self) -> pd.DataFrame:
        """The main table, as `-o table.csv` writes it."""
        import pandas as pd

        return pd.DataFrame(self._table())

    def _rows(self) -> list[list[str]]:
        """The table in words, under its header. Some results have none."""
        return []

    def _table(self) -> Any:
        header, *rows = self._rows()
        return [dict(zip(header, row, strict=True)) for row in rows]

    def _notices(self) -> list[str]:
        """Sentences that close the answer wherever it is shown."""
        return []

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        """For notebooks. The classes keep a dollar sign in a label from being typeset."""
        rows = self._rows()
        sentences: list[str] = [*getattr(self, "_sentences", list)(), *self._notices()]
        body = f"<pre>{escape(str(self))}</pre>"
        if len(rows) > 1 and not getattr(self, "groups", None):
            cells = (
                "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in row)
                for k, row in enumerate(rows[:_MOST_SHOWN])
                for tag in ["td" if k else "th"]
            )
            more = [f"{len(rows) - _MOST_SHOWN} more rows are in to_frame()."] * (len(rows) > _MOST_SHOWN)
            body = f"<table><tr>{'</tr><tr>'.join(cells)}</tr></table>"
            body += "".join(
                f"<p>{escape(text)}</p>" for text in (*more, *getattr(self, "_opening", list)(), *sentences)
            )
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


@dataclass(frozen=True)
class HeldState:
    state: str
    description: str


def _with_notices(show: Callable[[Any], str]) -> Callable[[Any], str]:
    @wraps(show)
    def shown(result: Record) -> str:
        text = show(result)
        return "\n".join([text, *(notice for notice in result._notices() if notice not in text)])

    return shown


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Record):
    """The answer to one question about `model`."""

    model: Model

    def __init_subclass__(cls) -> None:
        """Every kind of result prints its notices, so that none can forget to."""
        if "__str__" in vars(cls):
            cls.__str__ = _with_notices(cls.__str__)  # type: ignore[method-assign, assignment]

    @cached_property
    def held_at_zero(self) -> tuple[HeldState, ...]:
        """The states that are kept from turning negative somewhere in what this result is about."""
        return self._find_held()

    def _find_held(self) -> tuple[HeldState, ...]:
        from isocline.analysis.equilibria import held  # it follows orbits, and so builds on results itself

        return held.held_within(self.model, held.scope_of(self))

    def _notices(self) -> list[str]:
        return [state.description for state in self.held_at_zero]

    def _origin(self) -> dict[str, Any]:
        parameters = {name: str(value) if math.isinf(value) else value for name, value in self.model.parameters.items()}
        return {
            "version": __version__,
            "model_name": self.model.name,
            "model": self.model.text,
            "parameters": parameters,
            "held_at_zero": plain(self.held_at_zero),
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class Along(Generic[T]):
    """A question repeated at several values of a parameter."""

    parameter: str
    logarithmic: bool
    values: np.ndarray
    slices: tuple[T, ...]


def plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        return {name: plain(getattr(value, name)) for name in names if name != "model" and name[0] != "_"}
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray):
        return (np.ma.masked_invalid(value) if value.dtype.kind == "f" else value).tolist()
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if isinstance(value, float):
        return float(value) + 0.0 if math.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value


def named_state(system: System, u: np.ndarray) -> Frozen[float]:
    """Densities by name. One that differs from a short decimal only by the rounding of exp(log(x)) is that decimal."""
    state = {}
    for name, x, coordinate in zip(system.model.states, system.to_states(u), u, strict=False):
        short = float(f"{x:.9g}")
        state[name] = short if x and math.isclose(short, x, rel_tol=1e-15 * (2 + abs(coordinate))) else float(x)
    return Frozen(state)


def log10_states(system: System, u: np.ndarray) -> np.ndarray:
    """log10 of each species; not finite where it is absent or negative."""
    logs = u[: system.species] / math.log(10)
    signed = system.signed[: system.species]
    with np.errstate(divide="ignore", invalid="ignore"):
        logs[signed] = np.log10(system.to_states(u)[: system.species][signed])
    return logs


def named_logs(system: System, u: np.ndarray) -> Frozen[float | None]:
    logs = zip(system.model.states, log10_states(system, u), strict=True)
    return Frozen({name: float(value) if math.isfinite(value) else None for name, value in logs})


def named_series(system: System, u: np.ndarray) -> Frozen[np.ndarray]:
    """Densities by name, a map's lags included."""
    return Frozen(zip(system.names, map(read_only, system.to_states(u)), strict=True))


def beside(states: Mapping[str, Any], others: Mapping[str, Any]) -> dict[str, Any]:
    """Table columns for the states and the others. A state keeps its name even if it is `time` or `type`."""
    return dict(states) | {(f"({name})" if name in states else name): value for name, value in others.items()}
