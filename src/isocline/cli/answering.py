"""What every command does: check the destinations, compute, print, and save."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import isocline
from isocline.cli import options


def deliver(
    compute: Callable[[], Any],
    inputs: Sequence[str],
    outputs: list[Path] | None,
    as_json: bool,
    has_grid: bool = False,
    drawn: bool = True,
) -> Any:
    from isocline.cli import progress
    from isocline.views import files

    for path in outputs or ():
        files.check_destination(path, has_grid, drawn)
        if any(os.path.exists(path) and os.path.exists(name) and os.path.samefile(path, name) for name in inputs):
            raise isocline.InputError(f"'{path}' is the model itself, or its data. Choose another name.")
    with progress.shown():
        result = compute()
    try:
        print(files.to_json(result) if as_json else result, flush=True)
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL:  # its word for a pipe that nobody reads
            raise BrokenPipeError(errno.EPIPE, error.strerror) from None
        raise
    finally:  # the files are wanted even if the reader of standard output has gone
        for path in outputs or ():
            files.save(result, path)
            print(f"Wrote {path}", file=sys.stderr)
    return result


def answer(
    compute: Callable[[isocline.Model], Any],
    name: str,
    changes: list[str] | None,
    outputs: list[Path] | None,
    as_json: bool,
    also_read: Sequence[str] = (),
    **kind: bool,
) -> Any:
    from isocline.model.model import unused_parameters

    model = isocline.load(name).set(options.assignments(changes, "--set"))
    for unused in unused_parameters(model):
        state = unused.rstrip("0").rstrip("_")
        hint = f" For a starting value, write {state}(0) = ..." * (state in model.states)
        print(f"warning: the parameter {unused} is not used.{hint}", file=sys.stderr)
    return deliver(lambda: compute(model), (name, *also_read), outputs, as_json, **kind)
