"""The commands that check what papers say."""

from __future__ import annotations

from dataclasses import replace
from json import dumps
from pathlib import Path
from typing import Annotated, Any

import typer

import isocline
from isocline.cli.answering import NamedModel
from isocline.cli.commands import command
from isocline.cli.options import Json, ModelName, Output, Seed, TimeLimit, assignments, ranges

app = typer.Typer()


@command(app)
def conditions(
    *,
    model: ModelName,
    latex: Annotated[bool, typer.Option("--latex", help="Print the formulas in LaTeX.")] = False,
    time_limit: TimeLimit = 20,
    output: Output,
) -> None:
    """Formulas for the equilibria, their existence and their stability."""

    def compute(loaded: isocline.Model) -> Any:
        return replace(isocline.conditions(loaded, time_limit=time_limit), _form="latex" if latex else "text")

    output.answer(NamedModel(model, {}), compute, drawn=False)


@command(app)
def check(
    *,
    model: ModelName,
    claim: Annotated[str, typer.Argument(metavar="CLAIM", help="As in 'stable iff K < 3'. Put it in quotes.")],
    given: Annotated[list[str] | None, typer.Option(metavar="CONDITION", help="Assume it. May repeat.")] = None,
    changes: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Hold a parameter fixed. May repeat.")
    ] = None,
    box: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LOW:HIGH", help="The range of a parameter. May repeat.")
    ] = None,
    trials: Annotated[int | None, typer.Option(metavar="N", help="By default 10,000; fewer if they are slow.")] = None,
    seed: Seed = 0,
    output: Output,
) -> None:
    """Look for a counter-example to a claim."""
    ends, held = ranges(box), assignments(changes, "--set")
    assumed = " and ".join(f"({text})" if len(given or ()) > 1 else text for text in given or ()) or None
    output.answer(
        NamedModel(model, held),
        lambda m: isocline.check(m, claim, given=assumed, fixed=list(held), box=ends, trials=trials, seed=seed),
        drawn=False,
    )


@command(app)
def reproduce(
    paper: Annotated[
        str,
        typer.Argument(metavar="PAPER", help="arditi2004, arino2004, beddington1976, freedman1986, ruxton1992 or all."),
    ],
    to: Annotated[Path, typer.Option(metavar="FOLDER", help="For the report and the figures.")] = Path("papers"),
    quick: Annotated[bool, typer.Option("--quick", help="Use coarse grids.")] = False,
    json: Json = False,
) -> None:
    """A classic paper's figures, and a verdict on each of its claims."""
    from isocline.cli import progress
    from isocline.papers.reproduce import reproduce_all

    with progress.shown():
        results = reproduce_all(to, quick) if paper == "all" else [isocline.reproduce(paper, to, quick=quick)]
    whole = [result.to_dict() for result in results]
    print(dumps(whole if paper == "all" else whole[0]) if json else "\n\n".join(map(str, results)))
    for result in results:
        typer.echo(f"Wrote {to / result.paper}.html and {len(result.figures)} figures", err=True)
