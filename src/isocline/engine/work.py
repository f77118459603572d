"""Sharing work among cores, and telling whoever is watching how far it has got."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from isocline._errors import InputError

T = TypeVar("T")
Watcher = Callable[[str, float], None]
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_limit: ContextVar[Callable[[], int] | None] = ContextVar("limit", default=None)
_check: ContextVar[Callable[[], None]] = ContextVar("check", default=lambda: None)


@contextmanager
def _setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def watched_by(watcher: Watcher) -> AbstractContextManager[None]:
    return _setting(_watcher, watcher)


def stopped_by(check: Callable[[], None]) -> AbstractContextManager[None]:
    """For a thread that Ctrl-C does not reach. `check` may raise at each report, and between chunks."""
    return _setting(_check, check)


@contextmanager
def part_of(task: str, share_done: float) -> Iterator[None]:
    """Show the progress of a larger task in place of that of its steps."""
    report(task, share_done)
    outer = _watcher.get()  # it must still be called, since that is how it interrupts
    with watched_by(lambda step, share: outer(task, share_done) if outer else None):
        yield


def report(task: str, share_done: float) -> None:
    _check.get()()
    if watcher := _watcher.get():
        watcher(task, share_done)


def limited_to(cores: Callable[[], int]) -> AbstractContextManager[None]:
    return _setting(_limit, cores)


def threads() -> int:
    """The cores that this process may use, or ISOCLINE_THREADS, or this thread's share of those."""
    if limit := _limit.get():
        return max(1, limit())
    if given := os.environ.get("ISOCLINE_THREADS"):
        if not given.isdecimal() or not 1 <= int(given) <= 1024:
            raise InputError(f"ISOCLINE_THREADS is '{given}'. Unset it, or give a whole number from 1 to 1024.")
        return int(given)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_chunks(job: Callable[[int, int], None], total: int, chunk: int) -> None:
    """Run `job(first, stop)` over range(total) on all cores. Ctrl-C takes effect between chunks."""
    if total <= chunk:
        return job(0, total)
    ranges = [(first, min(first + chunk, total)) for first in range(0, total, chunk)]
    workers, check = min(threads(), len(ranges)), _check.get()
    if workers <= 1:
        for first, stop in ranges:
            check()
            job(first, stop)
        return None
    waiting = ranges[::-1]

    def drain() -> None:
        while True:
            try:
                first, stop = waiting.pop()
            except IndexError:
                return
            check()
            job(first, stop)

    with ThreadPoolExecutor(workers - 1) as pool:
        try:
            helpers = [pool.submit(drain) for _ in range(workers - 1)]
            drain()
        finally:
            waiting.clear()
        for helper in wait(helpers).done:
            helper.result()
    return None


def each(task: str, count: int, compute: Callable[[int], T]) -> list[T]:
    """`compute` for every position, on all cores."""
    found: dict[int, T] = {}

    def job(first: int, stop: int) -> None:
        found[first] = compute(first)
        report(task, len(found) / count)

    in_chunks(job, count, 1)
    return [found[k] for k in range(count)]
