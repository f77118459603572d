"""What every command does: check the destinations, compute, print, and save."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import isocline


@dataclass(frozen=True)
class NamedModel:
    """A file or a bundled model, and the parameter values to change in it."""

    name: str
    changes: Mapping[str, Any]

    def load(self) -> isocline.Model:
        return isocline.load(self.name).set(self.changes)


@dataclass(frozen=True)
class Delivery:
    """How a result is printed, and the files that it is saved in."""

    paths: Sequence[Path]
    as_json: bool

    def answer(
        self,
        named: NamedModel,
        verb: Callable[[isocline.Model], Any],
        *,
        also_read: Sequence[str] = (),
        has_grid: bool = False,
        drawn: bool = True,
    ) -> None:
        """Load the model, and deliver what `verb` says of it."""
        from isocline.model.model import unused_parameters

        model = named.load()
        for unused in unused_parameters(model):
            state = unused.rstrip("0").rstrip("_")
            hint = f" For a starting value, write {state}(0) = ..." * (state in model.states)
            print(f"warning: the parameter {unused} is not used.{hint}", file=sys.stderr)
        self.deliver(lambda: verb(model), (named.name, *also_read), has_grid=has_grid, drawn=drawn)

    def deliver(
        self, compute: Callable[[], Any], inputs: Sequence[str] = (), *, has_grid: bool = False, drawn: bool = True
    ) -> None:
        """The files in `inputs` are never written over. netCDF needs `has_grid`, and a figure needs `drawn`."""
        from isocline.cli import progress
        from isocline.views import files

        for path in self.paths:
            files.check_destination(path, has_grid, drawn)
            if any(os.path.exists(path) and os.path.exists(name) and os.path.samefile(path, name) for name in inputs):
                raise isocline.InputError(f"'{path}' is the model itself, or its data. Choose another name.")
        with progress.shown():
            result = compute()
        try:
            print(files.to_json(result) if self.as_json else result, flush=True)
        except OSError as error:
            if sys.platform == "win32" and error.errno == errno.EINVAL:  # its word for a pipe that nobody reads
                raise BrokenPipeError(errno.EPIPE, error.strerror) from None
            raise
        finally:  # the files are wanted even if the reader of standard output has gone
            for path in self.paths:
                files.save(result, path)
                print(f"Wrote {path}", file=sys.stderr)
