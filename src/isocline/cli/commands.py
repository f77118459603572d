"""Makes a command from a function whose parameters arrive already read.

Typer has no way to share an option together with the code that reads its text, or to share a group of options.
Here a parameter of the type `Annotated[T, ReadBy(reader)]` stands for all the parameters of the function `reader`.
They take its place on the command line and in the help, and the command is given what `reader` returns.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import Parameter, Signature, signature
from typing import Any, get_args

import typer

Command = Callable[..., None]


@dataclass(frozen=True)
class ReadBy:
    reader: Callable[..., Any]


def command(app: typer.Typer, name: str | None = None) -> Callable[[Command], Command]:
    """Use it in place of `app.command`. Options are listed in the order of the parameters; MODEL is always first."""

    def register(function: Command) -> Command:
        def run(**given: Any) -> None:
            _call(function, given)

        parameters = sorted(_on_command_line(function), key=lambda parameter: parameter.name != "model")
        run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        app.command(name or function.__name__, help=function.__doc__)(run)
        return function

    return register


def _reader(parameter: Parameter) -> Callable[..., Any] | None:
    return next((mark.reader for mark in get_args(parameter.annotation) if isinstance(mark, ReadBy)), None)


def _on_command_line(function: Callable[..., Any]) -> list[Parameter]:
    found = []
    for parameter in signature(function, eval_str=True).parameters.values():
        reader = _reader(parameter)
        found += _on_command_line(reader) if reader else [parameter.replace(kind=Parameter.KEYWORD_ONLY)]
    return found


def _call(function: Callable[..., Any], given: Mapping[str, Any]) -> Any:
    arguments = {}
    for name, parameter in signature(function, eval_str=True).parameters.items():
        reader = _reader(parameter)
        arguments[name] = _call(reader, given) if reader else given[name]
    return function(**arguments)
