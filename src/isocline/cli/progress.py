"""Progress on standard error, for runs long enough to need it."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from isocline.engine import work

_QUIET_SECONDS, _LOG_SECONDS = 1.5, 3.0


@contextmanager
def shown() -> Iterator[None]:
    """A bar on a terminal, and otherwise a line now and then."""
    latest, finished = ["Working", 0.0], threading.Event()

    def watch(task: str, share: float) -> None:
        latest[:] = task, share

    def show_bar() -> None:
        from rich.console import Console
        from rich.progress import Progress, TimeElapsedColumn

        columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task("", total=1)
            while not finished.wait(0.1):
                bar.update(task, description=str(latest[0]), completed=float(latest[1]))  # type: ignore[arg-type]

    def show() -> None:
        if not sys.stderr.isatty():
            while not finished.wait(_LOG_SECONDS):
                print(f"{latest[0]}: {latest[1]:.0%}", file=sys.stderr, flush=True)
        elif not finished.wait(_QUIET_SECONDS):
            show_bar()

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        with work.watched_by(watch):
            yield
    finally:
        finished.set()
        thread.join()
