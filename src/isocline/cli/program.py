"""The program as a whole: its commands, its streams and its exit status."""

from __future__ import annotations

import codecs
import io
import os
import sys
import unicodedata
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


_IN_ASCII = {"±": "+/-", "Δ": "d", "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "→": "->", "λ": "lambda"}


def _spelling(character: str) -> str:
    if character in _IN_ASCII:
        return _IN_ASCII[character]
    words = unicodedata.name(character, "").split()
    if len(words) == 4 and words[0] == "GREEK" and words[2] == "LETTER":
        return words[3].capitalize() if character.isupper() else words[3].lower()
    return character.encode("ascii", "backslashreplace").decode()


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelling, error.object[error.start : error.end])), error.end


def _prepare_streams() -> None:
    """Windows gives a pipe or a file a code page without Greek, so UTF-8 is used unless another was asked for."""
    codecs.register_error("isocline-spelled-out", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_imposed = stream.encoding.startswith("cp") and not os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding="utf-8" if is_imposed else None, errors="isocline-spelled-out")


def main() -> None:
    _prepare_streams()
    warnings.formatwarning = lambda message, *_: f"warning: {message}\n"  # type: ignore[assignment]
    try:
        app(prog_name="isocline")
    except isocline.IsoclineError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, isocline.InputError) else 1)
    except MemoryError:
        print("error: out of memory. Use a coarser grid or a shorter time.", file=sys.stderr)
        sys.exit(1)
