"""Chunks on this machine's cores."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor

from isocline.analysis.chunked.cluster import Compute
from isocline.analysis.chunked.records import Chunk, Stored
from isocline.engine import work


class _Abandoned(BaseException):
    """Not an Exception, so that no analysis takes it for a failure of its own."""


class Threads:
    """Cores that no chunk occupies are lent to the chunks that are running."""

    def __init__(self, compute: Compute, side_by_side: bool) -> None:
        self._compute, self._cores = compute, work.threads()
        self._pool = ThreadPoolExecutor(self._cores if side_by_side else 1)
        self._running, self._is_closed = set[Chunk](), False
        self.ahead = 2 * self._cores

    def submit(self, chunk: Chunk) -> Future[Stored]:
        return self._pool.submit(self._run, chunk)

    def _run(self, chunk: Chunk) -> Stored:
        self._running.add(chunk)
        try:
            with work.stopped_by(self._check), work.limited_to(lambda: self._cores // len(self._running)):
                return self._compute(chunk)
        finally:
            self._running.remove(chunk)

    def _check(self) -> None:
        if self._is_closed:
            raise _Abandoned

    def are_present(self) -> bool:
        return True

    def result(self, future: Future[Stored]) -> Stored:
        return future.result()

    def close(self) -> None:
        self._is_closed = True
        self._pool.shutdown(cancel_futures=True)
