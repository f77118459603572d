"""A paper by name."""

from __future__ import annotations

import multiprocessing
import os
import signal
from importlib import import_module
from pathlib import Path
from typing import Any

from isocline._errors import InputError, did_you_mean
from isocline._files import write_whole
from isocline.analysis.common.reproduction import Reproduction
from isocline.engine import work
from isocline.papers.notebook import Notebook
from isocline.views import files

PAPERS = ("ruxton1992", "beddington1976", "arditi2004", "freedman1986", "arino2004")
_CAVEATS = (
    "We worked from a scan without its figures, so ours follow the captions and were not compared with the originals.",
    "Every verdict was computed for this report. A claim that holds met no counter-example, which is no proof.",
)


def reproduce(paper: str, folder: str | os.PathLike[str] | None = None, *, quick: bool = False) -> Reproduction:
    """Draw a paper's figures and check its claims. With a `folder`, write the report and the figures there.

    The papers are arditi2004, arino2004, beddington1976, freedman1986 and ruxton1992. `quick` uses coarse grids,
    and leaves out the slowest figure.
    """
    if paper not in PAPERS:
        raise InputError(
            f"there is no paper '{paper}'.{did_you_mean(str(paper), PAPERS)} Choose from {', '.join(PAPERS)}."
        )
    if folder is not None:
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder '{folder}': {error.strerror}. Choose another.") from None
        files.check_destination(Path(folder, f"{paper}.html"), False)
    module = import_module(f"isocline.papers.{paper}")
    book = Notebook(paper, quick, module.STEPS)
    module.work_through(book)
    result = Reproduction(
        paper=paper,
        citation=module.CITATION,
        notes=(module.OURS, *_CAVEATS),
        figures=tuple(book.figures),
        claims=tuple(book.claims),
    )
    if folder is not None:
        for figure in result.figures:
            write_whole(Path(folder, figure.file), figure._png)
        files.save(result, Path(folder, f"{paper}.html"))
    return result


def reproduce_all(folder: Path, quick: bool) -> list[Reproduction]:
    """A process for each core, since much of the work is in Python. The longest papers go first."""
    context = multiprocessing.get_context("spawn")
    shares = context.Array("d", len(PAPERS))
    with context.Pool(min(work.threads(), len(PAPERS)), _begin, [shares]) as pool:
        waiting = pool.starmap_async(_one, [(k, folder, quick) for k in range(len(PAPERS))], chunksize=1)
        while not waiting.ready():
            work.report("Reproducing the papers", sum(shares[:]) / len(PAPERS))
            waiting.wait(0.2)
        return sorted(waiting.get(), key=lambda result: result.paper)


_shared: list[Any] = []


def _begin(shares: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends us
    _shared.append(shares)


def _one(k: int, folder: Path, quick: bool) -> Reproduction:
    def note(task: str, share: float) -> None:
        if task.startswith("Reproducing"):
            _shared[0][k] = share

    with work.watched_by(note):
        return reproduce(PAPERS[k], folder, quick=quick)
