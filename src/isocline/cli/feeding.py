"""The commands about functional responses."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import isocline
from isocline.cli.commands import ReadBy, command
from isocline.cli.options import Keywords, Model, Output, Range, Seed, Start, TimeLimit, assignments

app = typer.Typer()

Data = Annotated[
    str, typer.Argument(metavar="DATA", help="Feeding trials: .csv, .tsv, .xlsx, .RData or .rds; or compressed.")
]


def _columns(
    design: Annotated[
        str | None, typer.Option("--design", metavar="DESIGN", help="replaced, depleted or parasitoid.")
    ] = None,
    prey: Annotated[str | None, typer.Option(metavar="COLUMN", help="Prey offered.")] = None,
    predators: Annotated[str | None, typer.Option(metavar="COLUMN|N", help="Predators in a trial.")] = None,
    eaten: Annotated[str | None, typer.Option(metavar="COLUMN", help="Prey taken by all the predators.")] = None,
    time: Annotated[str | None, typer.Option(metavar="COLUMN|T", help="The length of a trial.")] = None,
    replicates: Annotated[str | None, typer.Option(metavar="COLUMN|N", help="Trials in each mean.")] = None,
) -> Keywords:
    return {
        "design": design,
        "prey": prey,
        "predators": predators,
        "eaten": eaten,
        "time": time,
        "replicates": replicates,
    }


Columns = Annotated[Keywords, ReadBy(_columns)]


def _conditions(texts: list[str] | None, flag: str) -> dict[str, list[str]]:
    """From ['sex=F', 'day<=200'] to each column's conditions, still as text."""
    found: dict[str, list[str]] = {}
    for text in texts or ():
        parts = re.fullmatch(r"\s*([^<>=!≤≥≠]+?)\s*(?:==?|(?=[<>≤≥≠]|!=))\s*(\S.*)", text)
        if not parts:
            raise isocline.InputError(
                f"{flag} takes a column and a condition, as in {flag} sex=F or {flag} \"day<=200\", not '{text}'."
            )
        found.setdefault(parts[1], []).append(parts[2])
    return found


def _rows(
    where: Annotated[
        list[str] | None, typer.Option(metavar="CONDITION", help='Keep the rows with sex=F, or "day<=200". May repeat.')
    ] = None,
    skip_missing: Annotated[
        bool, typer.Option("--skip-missing", help="Leave out, and list, rows that lack a value.")
    ] = False,
    controls: Annotated[
        list[str] | None, typer.Option(metavar="CONDITION", help="Rows with no predator, as for --where; or none.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="One of several sheets or data frames.")] = None,
) -> Keywords:
    return {
        "where": _conditions(where, "--where"),
        "skip_missing": skip_missing,
        "controls": False if controls == ["none"] else _conditions(controls, "--controls"),
        "sheet": sheet,
    }


Rows = Annotated[Keywords, ReadBy(_rows)]


def _fix(
    fix: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Hold a parameter, as in h=0. May repeat.")
    ] = None,
) -> dict[str, Any]:
    return assignments(fix, "--fix", "h=0")


Fix = Annotated[dict[str, Any], ReadBy(_fix)]


@command(app)
def responses(output: Output) -> None:
    """List the built-in functional responses."""
    output.deliver(isocline.responses, drawn=False)


@command(app)
def derive(
    *,
    scheme: Annotated[
        str, typer.Argument(metavar="SCHEME", help="A file or text, as in 'S + N -> H, a; H -> S, 1/h'.")
    ],
    prey: Annotated[str | None, typer.Option(metavar="NAME", help="What is eaten.")] = None,
    predators: Annotated[str, typer.Option(metavar="NAME", help="A name for all the predators together.")] = "P",
    time_limit: TimeLimit = 20,
    output: Output,
) -> None:
    """A functional response from the predators' activities."""
    output.deliver(
        lambda: isocline.derive(scheme, prey=prey, predators=predators, time_limit=time_limit), (scheme,), drawn=False
    )


@command(app)
def fit(
    *,
    data: Data,
    columns: Columns,
    response: Annotated[
        list[str] | None, typer.Option(metavar="NAME|FORMULA", help="By default, all the built-in ones. May repeat.")
    ] = None,
    fix: Fix,
    by: Annotated[list[str] | None, typer.Option(metavar="COLUMN", help="Fit each group too. May repeat.")] = None,
    rows: Rows,
    output: Output,
) -> None:
    """Fit functional responses to feeding trials."""
    output.deliver(lambda: isocline.fit(Path(data), responses=response, by=by, fix=fix, **columns, **rows), (data,))


@command(app)
def propagate(
    *,
    data: Data,
    columns: Columns,
    rows: Rows,
    fix: Fix,
    response: Annotated[
        str | None, typer.Option(metavar="NAME|FORMULA", help="By default, the one that the model contains.")
    ] = None,
    name: Annotated[
        list[str] | None, typer.Option(metavar="FITTED=OWN", help="The model's name for a parameter. May repeat.")
    ] = None,
    along: Annotated[
        str | None, typer.Option(metavar="PARAMETER", help="Find where coexistence turns unstable along it.")
    ] = None,
    ends: Range,
    draws: Annotated[int | None, typer.Option(metavar="N", help="By default 1000; with delays, 200.")] = None,
    model: Model,
    start: Start,
    seed: Seed = 0,
    output: Output,
) -> None:
    """From feeding trials to the chances of coexistence, cycles and loss."""
    names = assignments(name, "--name", "a=attack")

    def compute(loaded: isocline.Model) -> Any:
        found = isocline.fit(Path(data), responses=response, fix=fix, **columns, **rows)
        typer.echo("\n".join(found._opening()), err=True)
        return isocline.propagate(
            loaded, found, names=names, along=along, range=ends, draws=draws, start=start, seed=seed
        )

    output.answer(model, compute, also_read=(data,))
