"""The commands about functional responses."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import isocline
from isocline.cli import options
from isocline.cli.answering import answer, deliver
from isocline.cli.options import Json, ModelName, Output, Range, Seed, Set, Start, TimeLimit

app = typer.Typer()

Data = Annotated[
    str, typer.Argument(metavar="DATA", help="Feeding trials: .csv, .tsv, .xlsx, .RData or .rds; or compressed.")
]
Design = Annotated[str | None, typer.Option("--design", metavar="DESIGN", help="replaced, depleted or parasitoid.")]
Prey = Annotated[str | None, typer.Option("--prey", metavar="COLUMN", help="Prey offered.")]
Eaten = Annotated[str | None, typer.Option("--eaten", metavar="COLUMN", help="Prey taken by all the predators.")]
Predators = Annotated[str | None, typer.Option("--predators", metavar="COLUMN|N", help="Predators in a trial.")]
Duration = Annotated[str | None, typer.Option("--time", metavar="COLUMN|T", help="The length of a trial.")]
Replicates = Annotated[str | None, typer.Option("--replicates", metavar="COLUMN|N", help="Trials in each mean.")]
Sheet = Annotated[str | None, typer.Option("--sheet", metavar="NAME", help="One of several sheets or data frames.")]
Where = Annotated[
    list[str] | None,
    typer.Option("--where", metavar="CONDITION", help='Keep the rows with sex=F, or "day<=200". May repeat.'),
]
SkipMissing = Annotated[bool, typer.Option("--skip-missing", help="Leave out, and list, rows that lack a value.")]
Controls = Annotated[
    list[str] | None,
    typer.Option("--controls", metavar="CONDITION", help="Rows with no predator, as for --where; or none."),
]
Fix = Annotated[
    list[str] | None, typer.Option("--fix", metavar="NAME=VALUE", help="Hold a parameter, as in h=0. May repeat.")
]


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


def _choices(where: list[str] | None, controls: list[str] | None, fix: list[str] | None) -> dict[str, Any]:
    return {
        "where": _conditions(where, "--where"),
        "controls": False if controls == ["none"] else _conditions(controls, "--controls"),
        "fix": options.assignments(fix, "--fix", "h=0"),
    }


@app.command()
def responses(output: Output = None, json: Json = False) -> None:
    """List the built-in functional responses."""
    deliver(isocline.responses, (), output, json, drawn=False)


@app.command()
def derive(
    scheme: Annotated[
        str, typer.Argument(metavar="SCHEME", help="A file or text, as in 'S + N -> H, a; H -> S, 1/h'.")
    ],
    prey: Annotated[str | None, typer.Option(metavar="NAME", help="What is eaten.")] = None,
    predators: Annotated[str, typer.Option(metavar="NAME", help="A name for all the predators together.")] = "P",
    time_limit: TimeLimit = 20,
    output: Output = None,
    json: Json = False,
) -> None:
    """A functional response from the predators' activities."""
    named: dict[str, Any] = {"prey": prey, "predators": predators, "time_limit": time_limit}
    deliver(lambda: isocline.derive(scheme, **named), (scheme,), output, json, drawn=False)


@app.command()
def fit(
    data: Data,
    design: Design = None,
    prey: Prey = None,
    predators: Predators = None,
    eaten: Eaten = None,
    time: Duration = None,
    replicates: Replicates = None,
    response: Annotated[
        list[str] | None, typer.Option(metavar="NAME|FORMULA", help="By default, all the built-in ones. May repeat.")
    ] = None,
    fix: Fix = None,
    by: Annotated[list[str] | None, typer.Option(metavar="COLUMN", help="Fit each group too. May repeat.")] = None,
    where: Where = None,
    skip_missing: SkipMissing = False,
    controls: Controls = None,
    sheet: Sheet = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """Fit functional responses to feeding trials."""
    columns: dict[str, Any] = {"prey": prey, "predators": predators, "eaten": eaten, "time": time}
    columns |= {"replicates": replicates, "sheet": sheet, "design": design, "skip_missing": skip_missing}
    columns |= _choices(where, controls, fix)
    deliver(lambda: isocline.fit(Path(data), responses=response, by=by, **columns), (data,), output, json)


@app.command()
def propagate(
    model: ModelName,
    data: Data,
    design: Design = None,
    prey: Prey = None,
    predators: Predators = None,
    eaten: Eaten = None,
    time: Duration = None,
    replicates: Replicates = None,
    where: Where = None,
    skip_missing: SkipMissing = False,
    controls: Controls = None,
    sheet: Sheet = None,
    fix: Fix = None,
    response: Annotated[
        str | None, typer.Option(metavar="NAME|FORMULA", help="By default, the one that the model contains.")
    ] = None,
    name: Annotated[
        list[str] | None, typer.Option(metavar="FITTED=OWN", help="The model's name for a parameter. May repeat.")
    ] = None,
    along: Annotated[
        str | None, typer.Option(metavar="PARAMETER", help="Find where coexistence turns unstable along it.")
    ] = None,
    ends: Range = None,
    draws: Annotated[int | None, typer.Option(metavar="N", help="By default 1000; with delays, 200.")] = None,
    changes: Set = None,
    start: Start = None,
    seed: Seed = 0,
    output: Output = None,
    json: Json = False,
) -> None:
    """From feeding trials to the chances of coexistence, cycles and loss."""
    columns: dict[str, Any] = {"prey": prey, "predators": predators, "eaten": eaten, "time": time}
    columns |= {"replicates": replicates, "sheet": sheet, "design": design, "skip_missing": skip_missing}
    columns |= _choices(where, controls, fix)
    question: dict[str, Any] = {"along": along, "range": options.ends(ends), "draws": draws, "seed": seed}
    question |= {"names": options.assignments(name, "--name", "a=attack"), "start": options.start(start)}

    def compute(loaded: isocline.Model) -> Any:
        found = isocline.fit(Path(data), responses=response, **columns)
        typer.echo("\n".join(found._opening()), err=True)
        return isocline.propagate(loaded, found, **question)

    answer(compute, model, changes, output, json, also_read=(data,))
