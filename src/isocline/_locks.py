"""Locks that survive a fork."""

from __future__ import annotations

import os
import sys
import threading
from contextlib import AbstractContextManager
from functools import cached_property, partial
from typing import Any


def hold_during_forks(lock: AbstractContextManager[Any]) -> None:
    """A fork waits until the lock is free. The child has no other thread, so nothing there could ever release it.

    Where one lock is taken inside another, give the inner one first.
    """
    if hasattr(os, "register_at_fork"):
        release = partial(lock.__exit__, None, None, None)
        os.register_at_fork(before=lock.__enter__, after_in_parent=release, after_in_child=release)


def fork_safe_lock() -> threading.Lock:
    lock = threading.Lock()
    hold_during_forks(lock)
    return lock


def _free_cached_properties() -> None:
    """Python 3.11 has one lock for each cached property of a class, and a thread that compiles often holds some."""
    modules = [module for name, module in sys.modules.items() if name.startswith("isocline.") and module]
    for kind in {item for module in modules for item in vars(module).values() if isinstance(item, type)}:
        for member in vars(kind).values():
            if isinstance(member, cached_property):
                member.lock = threading.RLock()  # type: ignore[attr-defined]


if sys.version_info < (3, 12) and hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_cached_properties)
