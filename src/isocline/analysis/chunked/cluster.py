"""Chunks on a Dask cluster. A worker is sent the model's text and the question, and compiles for its own processor."""

from __future__ import annotations

import logging
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any, NamedTuple

from isocline._errors import ComputationError, InputError
from isocline._locks import fork_safe_lock
from isocline._version import __version__
from isocline.analysis.chunked.records import Chunk, Stored
from isocline.engine import work

Compute = Callable[[Chunk], Stored]
Recipe = Callable[[], Compute]  # can be pickled, and so holds no machine code
_CONNECTING_SECONDS, _COUNTING_SECONDS = 10, 1
_preparing = fork_safe_lock()


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """The caller's own client, which is left open, or one for the address of a scheduler."""
    if not isinstance(client, str):
        if not hasattr(client, "get_executor") or client.asynchronous:
            raise InputError("client takes a synchronous dask.distributed.Client, or the address of its scheduler.")
        if client.status != "running":
            raise InputError(f"the Dask client is {client.status}. Connect a new one.")
        yield client
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask. Install it with: pip install 'isocline[cluster]'") from None
    if not client.strip():  # Dask would start a cluster of its own
        raise InputError("the scheduler's address is empty. Give one, as in tcp://127.0.0.1:8786.")
    try:
        own = Client(client.strip(), timeout=_CONNECTING_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at '{client}' ({error}). Start one, and give the address that it prints."
        ) from None
    # Dask logs pages about a lost connection, which `Cluster.result` reports in one line.
    with _muted("distributed", "distributed.client", "asyncio"), own:
        yield own


@contextmanager
def _muted(*names: str) -> Iterator[None]:
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


class _Call(NamedTuple):
    """Unpickling it computes the chunk. A worker without isocline so fails the task, where it would otherwise die."""

    version: str
    recipe: bytes
    chunk: Chunk

    def __reduce__(self) -> tuple[Any, ...]:
        return _on_worker, tuple(self)


class Cluster:
    ahead = 1024  # chunks under way, or waiting for an earlier one

    def __init__(self, client: Any, recipe: Recipe) -> None:
        self.client, self._recipe = client, pickle.dumps(recipe)
        self._executor = client.get_executor(pure=False)
        self._are_present, self._counted = True, time.monotonic()

    def submit(self, chunk: Chunk) -> Future[Stored]:
        return self._executor.submit(pickle.loads, pickle.dumps(_Call(__version__, self._recipe, chunk)))

    def are_present(self) -> bool:
        if time.monotonic() > self._counted + _COUNTING_SECONDS and self.client.status == "running":
            with suppress(CancelledError, OSError):  # a lost scheduler shows in the chunks' futures
                self._are_present = bool(self.client.nthreads())
            self._counted = time.monotonic()
        return self._are_present

    def result(self, future: Future[Stored]) -> Stored:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            return future.result()
        except KilledWorker:
            raise ComputationError("one chunk has killed several workers in a row. Give them more memory.") from None
        except (CancelledError, OSError) as error:
            if isinstance(error, CancelledError | CommClosedError) or self.client.status != "running":
                raise ComputationError("the connection to the Dask scheduler was lost. Start it again.") from None
            raise ComputationError(f"a worker failed ({error}). Mend that on its machine.") from error
        except ImportError as error:
            raise ComputationError(
                f"a worker could not run isocline ({error}). Install version {__version__} for every worker."
            ) from error

    def close(self) -> None:
        if self.client.status == "running":
            self._executor.shutdown(wait=False)


def _on_worker(version: str, recipe: bytes, chunk: Chunk) -> Stored:
    if version != __version__:
        raise ComputationError(f"a worker has isocline {__version__}, not {version}. Install the same everywhere.")
    with work.limited_to(lambda: 1):  # Dask gives each of the worker's threads a chunk
        with _preparing:
            compute = _prepared(recipe)
        return compute(chunk)


@lru_cache(maxsize=2)
def _prepared(recipe: bytes) -> Compute:
    return pickle.loads(recipe)()
