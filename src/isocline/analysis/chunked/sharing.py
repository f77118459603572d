"""The one loop over chunks. How they are cut never depends on who computes them, and so neither does a result."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from isocline._errors import ComputationError, InputError
from isocline.analysis.chunked.checkpoint import Checkpoint
from isocline.analysis.chunked.cluster import Cluster, Compute, Recipe, connected
from isocline.analysis.chunked.records import Chunk, Stored
from isocline.analysis.chunked.threads import Threads
from isocline.engine import work
from isocline.model.model import Model


def spans(count: int, most: int) -> list[tuple[int, int]]:
    """Nearly equal parts of range(count), none longer than `most`."""
    parts = -(-count // most)
    return list(pairwise(k * count // parts for k in range(parts + 1)))


@dataclass(frozen=True)
class Sharing:
    """By default threads, and no checkpoint."""

    client: Any = None
    checkpoint: Checkpoint | None = None

    @property
    def is_plain(self) -> bool:
        return self.client is None and self.checkpoint is None

    @contextmanager
    def answers(
        self, task: str, chunks: Sequence[Chunk], compute: Compute, recipe: Recipe | None, side_by_side: bool = True
    ) -> Iterator[Iterator[Stored]]:
        """In the order of `chunks`. On a worker, `recipe` makes `compute` anew. Leaving abandons what is under way.

        Chunks that spend their time in Python are not run `side_by_side`, since threads would be in each other's way.
        """
        if self.is_plain and len(chunks) == 1:
            yield map(compute, chunks)
            return
        workers = Cluster(self.client, recipe) if self.client and recipe else Threads(compute, side_by_side)
        try:
            with closing(workers):
                yield self._collect(task, chunks, workers)
        except ComputationError as error:
            if not (self.checkpoint and self.checkpoint.has_chunks):
                raise
            kept = (
                f"The finished chunks are kept in '{self.checkpoint.folder}', and the same command goes on from them."
            )
            raise ComputationError(f"{error} {kept}") from error

    def _collect(self, task: str, chunks: Sequence[Chunk], workers: Cluster | Threads) -> Iterator[Stored]:
        running: dict[Future[Stored], int] = {}
        ready: dict[int, Stored] = {}
        begun = 0
        for wanted in range(len(chunks)):
            while wanted not in ready:
                while begun < min(wanted + workers.ahead, len(chunks)):
                    if self.checkpoint and (stored := self.checkpoint.load(chunks[begun])) is not None:
                        ready[begun] = stored
                    else:
                        running[workers.submit(chunks[begun])] = begun
                    begun += 1
                work.report(
                    task if workers.are_present() else "Waiting for workers", (wanted + len(ready)) / len(chunks)
                )
                for future in wait(running, 0.2 * (wanted not in ready), FIRST_COMPLETED).done:
                    ready[k := running.pop(future)] = workers.result(future)
                    if self.checkpoint:
                        self.checkpoint.store(chunks[k], ready[k])
            yield ready.pop(wanted)


ALONE = Sharing()


@contextmanager
def shared(
    client: Any, checkpoint: Any, verb: str, model: Model, settings: Callable[[], Mapping[str, Any]]
) -> Iterator[Sharing]:
    """`settings` are all else that decides the answer. A wrong address or folder is refused before any work."""
    with nullcontext() if client is None else connected(client) as own:
        folder = None if checkpoint is None else Checkpoint(checkpoint, verb, model, settings())
        try:
            yield Sharing(own, folder)
        except InputError:
            if folder:
                folder.withdraw()
            raise
