"""The commands that analyse a model."""

from __future__ import annotations

from typing import Annotated, Any

import typer

import isocline
from isocline.cli.commands import ReadBy, command
from isocline.cli.options import (
    Box,
    Chunks,
    Grid,
    Keywords,
    Model,
    Output,
    Range,
    Samples,
    Seed,
    Start,
    Sweep,
    Until,
    assignments,
)

app = typer.Typer()


@command(app)
def analyze(
    *,
    model: Model,
    start: Start,
    box: Box,
    grid: Grid,
    until: Annotated[float | None, typer.Option(metavar="TIME", help="Length of the time series.")] = None,
    seed: Seed = 0,
    along: Annotated[str | None, typer.Option(metavar="PARAMETER", help="Add its bifurcation diagram.")] = None,
    ends: Range,
    output: Output,
) -> None:
    """Everything at once: equilibria, outcomes, persistence and resilience."""
    output.answer(
        model,
        lambda m: isocline.analyze(m, start=start, box=box, grid=grid, until=until, seed=seed, along=along, range=ends),
        has_grid=True,
    )


@command(app)
def equilibria(model: Model, output: Output) -> None:
    """Every equilibrium, with its stability and return time."""
    output.answer(model, lambda m: isocline.equilibria(m))


@command(app)
def simulate(until: Until, model: Model, start: Start, output: Output) -> None:
    """The populations through time."""
    output.answer(model, lambda m: isocline.simulate(m, until, start=start))


@command(app)
def attractor(model: Model, start: Start, output: Output) -> None:
    """Where one start leads: a point, a cycle, chaos or explosion."""
    output.answer(model, lambda m: isocline.attractor(m, start=start))


@command(app)
def basins(
    *,
    model: Model,
    box: Box,
    grid: Grid,
    samples: Samples = None,
    start: Start,
    seed: Seed = 0,
    chunks: Chunks,
    output: Output,
) -> None:
    """Which starts lead to which outcome."""
    output.answer(
        model,
        lambda m: isocline.basins(m, box=box, grid=grid, samples=samples, start=start, seed=seed, **chunks),
        has_grid=True,
    )


@command(app)
def portrait(
    *,
    model: Model,
    box: Box,
    axes: Annotated[str | None, typer.Option(metavar="X,Y", help="The two states to draw.")] = None,
    start: Start,
    output: Output,
) -> None:
    """Isoclines, flow, separatrices and cycles. Draw them with -o."""
    names = None if axes is None else [name.strip() for name in axes.split(",")]
    output.answer(model, lambda m: isocline.portrait(m, axes=names, box=box, start=start))


@command(app)
def bifurcations(
    parameter: Annotated[str, typer.Argument(metavar="PARAMETER", help="The parameter to sweep.")],
    ends: Range,
    model: Model,
    output: Output,
) -> None:
    """How equilibria and cycles change along a parameter."""
    output.answer(model, lambda m: isocline.bifurcations(m, parameter, range=ends))


@command(app, "map")
def stability_map(
    *,
    model: Model,
    x: Annotated[str, typer.Argument(metavar="X", help="The parameter across.")],
    y: Annotated[str, typer.Argument(metavar="Y", help="The parameter up.")],
    box: Box,
    grid: Grid,
    colour: Annotated[
        str,
        typer.Option("--colour", "--color", metavar="BY", help="region, return-time, attractor, or a state's name."),
    ] = "region",
    start: Start,
    chunks: Chunks,
    output: Output,
) -> None:
    """Stability over two parameters, with its bifurcation curves."""
    output.answer(
        model,
        lambda m: isocline.stability_map(m, x, y, box=box, grid=grid, colour=colour, start=start, **chunks),
        has_grid=True,
    )


@command(app)
def persistence(*, model: Model, box: Box, seed: Seed = 0, output: Output) -> None:
    """Whether every start keeps every species, and why."""
    output.answer(model, lambda m: isocline.persistence(m, box=box, seed=seed))


@command(app)
def resilience(
    *,
    model: Model,
    box: Box,
    grid: Grid,
    samples: Samples = None,
    seed: Seed = 0,
    sweep: Sweep,
    chunks: Chunks,
    output: Output,
) -> None:
    """Each attractor's recovery, basin and smallest fatal shock."""
    output.answer(
        model, lambda m: isocline.resilience(m, box=box, grid=grid, samples=samples, seed=seed, **sweep, **chunks)
    )


def _noise(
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
) -> Keywords:
    deviations = assignments(noise, "--noise", "r=0.2")
    return {"noise": deviations, "correlation": correlation, "multiplicative": multiplicative, "size": size}


def _threshold(
    threshold: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[STATE=]VALUE", help="A species is lost here. By default 1% of its start; with --size, 0."
        ),
    ] = None,
) -> Any:
    if threshold and len(threshold) == 1 and "=" not in threshold[0]:
        return threshold[0]
    return assignments(threshold, "--threshold", "N=0.01") or None


@command(app)
def risk(
    *,
    until: Until,
    noise: Annotated[Keywords, ReadBy(_noise)],
    threshold: Annotated[Any, ReadBy(_threshold)],
    runs: Annotated[int | None, typer.Option(metavar="N", help="By default 10,000; with delays, 1000.")] = None,
    steps: Annotated[
        int, typer.Option(metavar="N", help="The least number of steps in a run. More are taken as needed.")
    ] = 500,
    model: Model,
    start: Start,
    seed: Seed = 0,
    sweep: Sweep,
    chunks: Chunks,
    output: Output,
) -> None:
    """The chance of losing each species under noise, and how soon."""
    output.answer(
        model,
        lambda m: isocline.extinction_risk(
            m, until, threshold=threshold, runs=runs, steps=steps, start=start, seed=seed, **noise, **sweep, **chunks
        ),
    )
