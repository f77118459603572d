"""The commands that list, translate and explore models."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

import isocline
from isocline.cli.answering import NamedModel
from isocline.cli.commands import command
from isocline.cli.options import Changes, Model, ModelName

app = typer.Typer()


@command(app)
def models(name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The model to print.")] = None) -> None:
    """List the bundled models, or print one to start your own from."""
    from isocline._errors import did_you_mean
    from isocline.model.model import bundled_models

    texts = {title: path.read_text(encoding="utf-8") for title, path in bundled_models().items()}
    if name is None:
        for title, text in texts.items():
            print(f"{title:<28}{text.splitlines()[0].lstrip('# ')}")
    elif name in texts:
        print(texts[name], end="")
    else:
        raise isocline.InputError(
            f"there is no bundled model '{name}'.{did_you_mean(name, texts)} 'isocline models' lists them."
        )


@command(app)
def convert(
    model: Model,
    target: Annotated[
        Path | None, typer.Argument(metavar="[TARGET]", help="A .model or .ode file. By default the other is printed.")
    ] = None,
) -> None:
    """Translate between model files and XPPAUT's .ode files."""
    from isocline.views import files

    loaded = model.load()
    if target is None:
        print(files.model_file(loaded, ".model" if model.name.lower().endswith(".ode") else ".ode"), end="")
    elif target.exists():
        raise isocline.InputError(f"'{target}' exists already. Remove it, or choose another name.")
    else:
        files.save(loaded, target)
        print(f"Wrote {target}", file=sys.stderr)


@command(app)
def explore(
    *,
    model: ModelName = "group-defence",
    changes: Changes,
    port: Annotated[int | None, typer.Option(metavar="N", help="By default 8765, or the next that is free.")] = None,
    browser: Annotated[bool, typer.Option(help="Open the page.")] = True,
) -> None:
    """A live page: drag the parameters and watch."""
    from isocline.explorer.server import serve

    serve(NamedModel(model, changes).load(), port, browser)
