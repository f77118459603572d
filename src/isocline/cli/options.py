"""The options that commands share, and how their text is read."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from isocline._errors import InputError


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


ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help="A .model or .ode file, or the name of a bundled model.")
]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter. May repeat.")]
Start = Annotated[
    list[str] | None, typer.Option("--start", metavar="STATE=VALUE", help="A starting density. May repeat.")
]
Box = Annotated[
    list[str] | None, typer.Option("--box", metavar="NAME=LOW:HIGH", help="The range of an axis. May repeat.")
]
Grid = Annotated[str | None, typer.Option("--grid", metavar="N|NxM", help="Points along each axis.")]
Seed = Annotated[int, typer.Option("--seed", metavar="N", help="Seed for whatever is random.")]
Range = Annotated[str | None, typer.Option("--range", metavar="LOW:HIGH", help="By default, the range in the model.")]
Samples = Annotated[
    int | None, typer.Option("--samples", metavar="N", help="Random starts in the box, in place of a grid.")
]
Time = Annotated[float | None, typer.Argument(metavar="[TIME]", help="The same as --until.")]
Until = Annotated[
    float | None, typer.Option("--until", metavar="TIME", help="The last time or generation. [default: 100]")
]
Along = Annotated[str | None, typer.Option("--along", metavar="PARAMETER", help="Repeat at several values of it.")]
Values = Annotated[
    str | None, typer.Option("--values", metavar="N|A,B,...", help="How many values, or a list of them.")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Work on the Dask cluster at this address.")
]
Checkpoint = Annotated[
    str | None,
    typer.Option(
        "--checkpoint",
        metavar="DIR",
        callback=_with_its_folder,
        help="Keep finished chunks here, and resume from them.",
    ),
]
TimeLimit = Annotated[float, typer.Option("--time-limit", metavar="SECONDS", help="For the algebra.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Output = Annotated[
    list[Path] | None,
    typer.Option(
        "-o", "--output", metavar="FILE", help="Write .png, .svg, .pdf, .csv, .json, .nc or .html. May repeat."
    ),
]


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


def start(texts: list[str] | None) -> dict[str, Any]:
    return assignments(texts, "--start", "N=2")


def box(texts: list[str] | None) -> dict[str, Any]:
    ranges = {name: value.split(":") for name, value in assignments(texts, "--box", "N=0:10").items()}
    for name, ends in ranges.items():
        if len(ends) != 2:
            raise InputError(f"--box takes two ends with a colon between, as in --box {name}=0:10.")
    return ranges


def ends(text: str | None) -> list[str] | None:
    if text is not None and text.count(":") != 1:
        raise InputError(f"--range takes two ends with a colon between, as in --range 1:10, not '{text}'.")
    return None if text is None else text.split(":")


def grid(text: str | None) -> int | list[int] | None:
    if text is None:
        return None
    if not re.fullmatch(r"[0-9]{1,18}(\s*[x×,]\s*[0-9]{1,18})*", text.strip()):
        raise InputError(
            f"--grid takes a count or a count for each axis, as in --grid 256 or --grid 200x100, not '{text}'."
        )
    counts = [int(count) for count in re.findall("[0-9]+", text)]
    return counts[0] if len(counts) == 1 else counts


def until(argument: float | None, option: float | None) -> float:
    if argument is not None and option is not None:
        raise InputError("the time is given twice. Keep --until, and remove the other.")
    return next(t for t in (argument, option, 100) if t is not None)


def sweep(along: str | None, range_text: str | None, values: str | None) -> dict[str, Any]:
    chosen: Any = values
    if values is not None:
        chosen = (
            int(values) if re.fullmatch("[0-9]{1,9}", values.strip()) else list(filter(str.strip, values.split(",")))
        )
    return {"along": along, "range": ends(range_text), "values": chosen}


def threshold(texts: list[str] | None) -> Any:
    if texts and len(texts) == 1 and "=" not in texts[0]:
        return texts[0]
    return assignments(texts, "--threshold", "N=0.01") or None
