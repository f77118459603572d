"""Locks that survive a fork."""

from __future__ import annotations

import os
import sys
import threading
from functools import cached_property


def fork_safe_lock() -> threading.Lock:
    """A fork waits until the lock is free. The child has no other thread, so nothing there could ever release it."""
    lock = threading.Lock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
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
