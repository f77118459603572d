"""The program as a whole: its commands, its streams and its exit status."""

from __future__ import annotations

import codecs
import io
import sys
import warnings
from typing import Annotated

import typer

import isocline
from isocline.cli import analyses, claims, feeding, models

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"isocline {isocline.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Will these populations persist? Try: isocline analyze group-defence --set K=6 -o report.html"""


for group in (analyses, models, feeding, claims):
    app.add_typer(group.app)


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].replace("±", "+/-").replace("Δ", "d")
    return text.encode("ascii", "backslashreplace").decode(), error.end


def main() -> None:
    codecs.register_error("isocline-spelled-out", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows code page has no Greek
            stream.reconfigure(errors="isocline-spelled-out")
    warnings.formatwarning = lambda message, *_: f"warning: {message}\n"  # type: ignore[assignment]
    try:
        app(prog_name="isocline")
    except isocline.IsoclineError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, isocline.InputError) else 1)
    except MemoryError:
        print("error: out of memory. Use a coarser grid or a shorter time.", file=sys.stderr)
        sys.exit(1)
