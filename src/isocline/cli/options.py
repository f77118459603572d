"""The options that commands share, each with the function that reads its text.

A type with `ReadBy` brings its own defaults. One that holds `Keywords` is passed on to a verb with `**`.
"""

from __future__ import annotations

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from isocline._errors import InputError
from isocline.cli.answering import Delivery, NamedModel
from isocline.cli.commands import ReadBy

Keywords = dict[str, Any]

ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help="A .model or .ode file, or the name of a bundled model.")
]
Seed = Annotated[int, typer.Option("--seed", metavar="N", help="Seed for whatever is random.")]
Samples = Annotated[
    int | None, typer.Option("--samples", metavar="N", help="Random starts in the box, in place of a grid.")
]
TimeLimit = Annotated[float, typer.Option("--time-limit", metavar="SECONDS", help="For the algebra.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def assignments(texts: list[str] | None, flag: str, example: str = "K=6") -> dict[str, Any]:
    """From ['K=6', 'r=1,m=2'] to names and their values, still as text."""
    found = {}
    for item in (item for text in texts or () for item in re.split(r"[,;](?=[^,;=]+=)", text)):
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} takes a name and a value, as in {flag} {example}, not '{item}'.")
        if name in found:
            raise InputError(f"{flag} gives '{name}' twice. Remove one.")
        found[name] = value
    return found


def ranges(texts: list[str] | None) -> dict[str, Any]:
    """From ['N=0:10'] to names and their two ends, still as text."""
    found = {name: value.split(":") for name, value in assignments(texts, "--box", "N=0:10").items()}
    for name, ends in found.items():
        if len(ends) != 2:
            raise InputError(f"--box takes two ends with a colon between, as in --box {name}=0:10.")
    return found


def _changes(
    changes: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter. May repeat.")
    ] = None,
) -> dict[str, Any]:
    return assignments(changes, "--set")


Changes = Annotated[dict[str, Any], ReadBy(_changes)]


def _model(model: ModelName, changes: Changes) -> NamedModel:
    return NamedModel(model, changes)


Model = Annotated[NamedModel, ReadBy(_model)]


def _output(
    output: Annotated[
        list[Path] | None,
        typer.Option(
            "-o", "--output", metavar="FILE", help="Write .png, .svg, .pdf, .csv, .json, .nc or .html. May repeat."
        ),
    ] = None,
    json: Json = False,
) -> Delivery:
    return Delivery(output or (), json)


Output = Annotated[Delivery, ReadBy(_output)]


def _start(
    start: Annotated[
        list[str] | None, typer.Option(metavar="STATE=VALUE", help="A starting density. May repeat.")
    ] = None,
) -> dict[str, Any]:
    return assignments(start, "--start", "N=2")


Start = Annotated[dict[str, Any], ReadBy(_start)]


def _box(
    box: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LOW:HIGH", help="The range of an axis. May repeat.")
    ] = None,
) -> dict[str, Any]:
    return ranges(box)


Box = Annotated[dict[str, Any], ReadBy(_box)]


def _grid(
    grid: Annotated[str | None, typer.Option(metavar="N|NxM", help="Points along each axis.")] = None,
) -> int | list[int] | None:
    if grid is None:
        return None
    if not re.fullmatch(r"[0-9]{1,18}(\s*[x×,]\s*[0-9]{1,18})*", grid.strip()):
        raise InputError(
            f"--grid takes a count or a count for each axis, as in --grid 256 or --grid 200x100, not '{grid}'."
        )
    counts = [int(count) for count in re.findall("[0-9]+", grid)]
    return counts[0] if len(counts) == 1 else counts


Grid = Annotated[int | list[int] | None, ReadBy(_grid)]


def _range(
    ends: Annotated[
        str | None, typer.Option("--range", metavar="LOW:HIGH", help="By default, the range in the model.")
    ] = None,
) -> list[str] | None:
    if ends is not None and ends.count(":") != 1:
        raise InputError(f"--range takes two ends with a colon between, as in --range 1:10, not '{ends}'.")
    return None if ends is None else ends.split(":")


Range = Annotated[Any, ReadBy(_range)]  # Any, since the verbs also take their numbers as text


def _until(
    time: Annotated[float | None, typer.Argument(metavar="[TIME]", help="The same as --until.")] = None,
    until: Annotated[
        float | None, typer.Option(metavar="TIME", help="The last time or generation. [default: 100]")
    ] = None,
) -> float:
    if time is not None and until is not None:
        raise InputError("the time is given twice. Keep --until, and remove the other.")
    return next(t for t in (time, until, 100) if t is not None)


Until = Annotated[float, ReadBy(_until)]


def _sweep(
    *,
    along: Annotated[str | None, typer.Option(metavar="PARAMETER", help="Repeat at several values of it.")] = None,
    ends: Range,
    values: Annotated[str | None, typer.Option(metavar="N|A,B,...", help="How many values, or a list of them.")] = None,
) -> Keywords:
    chosen: int | list[str] | None = None
    if values is not None:
        is_count = re.fullmatch("[0-9]{1,9}", values.strip())
        chosen = int(values) if is_count else list(filter(str.strip, values.split(",")))
    return {"along": along, "range": ends, "values": chosen}


Sweep = Annotated[Keywords, ReadBy(_sweep)]


def _with_its_folder(context: typer.Context, checkpoint: str | None) -> str | None:
    """The folder is made at once, so that `-o` may write into it. If nothing is put there, it is removed again."""
    folder = Path(os.path.realpath(os.path.expanduser(checkpoint or "")))
    new = [path for path in (folder, *folder.parents) if not os.path.exists(path)]

    def remove_if_empty() -> None:
        for path in new:
            with suppress(OSError):
                path.rmdir()

    context.find_root().call_on_close(remove_if_empty)
    with suppress(OSError):  # the checkpoint itself says what is wrong
        folder.mkdir(parents=True, exist_ok=True)
    return checkpoint


def _chunks(
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Work on the Dask cluster at this address.")
    ] = None,
    checkpoint: Annotated[
        str | None,
        typer.Option(metavar="DIR", callback=_with_its_folder, help="Keep finished chunks here, and resume from them."),
    ] = None,
) -> Keywords:
    return {"client": scheduler, "checkpoint": checkpoint}


Chunks = Annotated[Keywords, ReadBy(_chunks)]
