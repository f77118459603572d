"""The commands that analyse a model."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import isocline
from isocline.cli import options
from isocline.cli.answering import answer
from isocline.cli.options import (
    Along,
    Box,
    Checkpoint,
    Grid,
    Json,
    ModelName,
    Output,
    Range,
    Samples,
    Scheduler,
    Seed,
    Set,
    Start,
    Time,
    Until,
    Values,
)

app = typer.Typer()


def _answer(
    verb: str, name: str, changes: list[str] | None, outputs: list[Path] | None, as_json: bool, **arguments: Any
) -> None:
    has_grid = verb in ("basins", "analyze", "stability_map")
    answer(
        lambda model: getattr(isocline, verb)(model, **arguments), name, changes, outputs, as_json, has_grid=has_grid
    )


def _where(start: Start, box: Box, grid: Grid) -> dict[str, Any]:
    return {"start": options.start(start), "box": options.box(box), "grid": options.grid(grid)}


@app.command()
def analyze(
    model: ModelName,
    changes: Set = None,
    start: Start = None,
    box: Box = None,
    grid: Grid = None,
    until: Annotated[float | None, typer.Option(metavar="TIME", help="Length of the time series.")] = None,
    seed: Seed = 0,
    along: Annotated[str | None, typer.Option(metavar="PARAMETER", help="Add its bifurcation diagram.")] = None,
    ends: Range = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """Everything at once: equilibria, outcomes, persistence and resilience."""
    where = _where(start, box, grid)
    _answer(
        "analyze", model, changes, output, json, until=until, seed=seed, along=along, range=options.ends(ends), **where
    )


@app.command()
def equilibria(model: ModelName, changes: Set = None, output: Output = None, json: Json = False) -> None:
    """Every equilibrium, with its stability and return time."""
    _answer("equilibria", model, changes, output, json)


@app.command()
def simulate(
    model: ModelName,
    time: Time = None,
    until: Until = None,
    changes: Set = None,
    start: Start = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """The populations through time."""
    _answer("simulate", model, changes, output, json, until=options.until(time, until), start=options.start(start))


@app.command()
def attractor(
    model: ModelName, changes: Set = None, start: Start = None, output: Output = None, json: Json = False
) -> None:
    """Where one start leads: a point, a cycle, chaos or explosion."""
    _answer("attractor", model, changes, output, json, start=options.start(start))


@app.command()
def basins(
    model: ModelName,
    changes: Set = None,
    box: Box = None,
    grid: Grid = None,
    samples: Samples = None,
    start: Start = None,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """Which starts lead to which outcome."""
    where = _where(start, box, grid)
    _answer(
        "basins",
        model,
        changes,
        output,
        json,
        client=scheduler,
        checkpoint=checkpoint,
        samples=samples,
        seed=seed,
        **where,
    )


@app.command()
def portrait(
    model: ModelName,
    changes: Set = None,
    box: Box = None,
    axes: Annotated[str | None, typer.Option(metavar="X,Y", help="The two states to draw.")] = None,
    start: Start = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """Isoclines, flow, separatrices and cycles. Draw them with -o."""
    names = None if axes is None else [name.strip() for name in axes.split(",")]
    _answer("portrait", model, changes, output, json, axes=names, box=options.box(box), start=options.start(start))


@app.command()
def bifurcations(
    model: ModelName,
    parameter: Annotated[str, typer.Argument(metavar="PARAMETER", help="The parameter to sweep.")],
    ends: Range = None,
    changes: Set = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """How equilibria and cycles change along a parameter."""
    _answer("bifurcations", model, changes, output, json, parameter=parameter, range=options.ends(ends))


@app.command("map")
def stability_map(
    model: ModelName,
    x: Annotated[str, typer.Argument(metavar="X", help="The parameter across.")],
    y: Annotated[str, typer.Argument(metavar="Y", help="The parameter up.")],
    changes: Set = None,
    box: Box = None,
    grid: Grid = None,
    colour: Annotated[
        str,
        typer.Option("--colour", "--color", metavar="BY", help="region, return-time, attractor, or a state's name."),
    ] = "region",
    start: Start = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """Stability over two parameters, with its bifurcation curves."""
    where = _where(start, box, grid)
    _answer(
        "stability_map",
        model,
        changes,
        output,
        json,
        client=scheduler,
        checkpoint=checkpoint,
        x=x,
        y=y,
        colour=colour,
        **where,
    )


@app.command()
def persistence(
    model: ModelName, changes: Set = None, box: Box = None, seed: Seed = 0, output: Output = None, json: Json = False
) -> None:
    """Whether every start keeps every species, and why."""
    _answer("persistence", model, changes, output, json, box=options.box(box), seed=seed)


@app.command()
def resilience(
    model: ModelName,
    changes: Set = None,
    box: Box = None,
    grid: Grid = None,
    samples: Samples = None,
    seed: Seed = 0,
    along: Along = None,
    ends: Range = None,
    values: Values = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """Each attractor's recovery, basin and smallest fatal shock."""
    where = {"box": options.box(box), "grid": options.grid(grid), "samples": samples, "seed": seed}
    _answer(
        "resilience",
        model,
        changes,
        output,
        json,
        client=scheduler,
        checkpoint=checkpoint,
        **where,
        **options.sweep(along, ends, values),
    )


@app.command()
def risk(
    model: ModelName,
    time: Time = None,
    until: Until = None,
    noise: Annotated[
        list[str] | None, typer.Option(metavar="PARAMETER=SD", help="Environmental noise. May repeat.")
    ] = None,
    correlation: Annotated[float, typer.Option(metavar="TIME", help="Of the noise; 0 is white.")] = 0.0,
    multiplicative: Annotated[
        bool, typer.Option("--multiplicative", help="Noise in proportion to the parameter.")
    ] = False,
    size: Annotated[
        float | None, typer.Option(metavar="N", help="Demographic noise: individuals in a unit of density.")
    ] = None,
    threshold: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[STATE=]VALUE", help="A species is lost here. By default 1% of its start; with --size, 0."
        ),
    ] = None,
    runs: Annotated[int | None, typer.Option(metavar="N", help="By default 10,000; with delays, 1000.")] = None,
    steps: Annotated[
        int, typer.Option(metavar="N", help="The least number of steps in a run. More are taken as needed.")
    ] = 500,
    changes: Set = None,
    start: Start = None,
    seed: Seed = 0,
    along: Along = None,
    ends: Range = None,
    values: Values = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """The chance of losing each species under noise, and how soon."""
    chance = {"noise": options.assignments(noise, "--noise", "r=0.2"), "correlation": correlation, "size": size}
    effort = {"runs": runs, "steps": steps, "seed": seed, "multiplicative": multiplicative}
    question = {
        "until": options.until(time, until),
        "threshold": options.threshold(threshold),
        "start": options.start(start),
    }
    _answer(
        "extinction_risk",
        model,
        changes,
        output,
        json,
        client=scheduler,
        checkpoint=checkpoint,
        **chance,
        **effort,
        **question,
        **options.sweep(along, ends, values),
    )
