"""Timing and printing, shared by the benchmarks."""

import importlib.util
import os
import statistics
import time


def seconds(job, repeats=5):
    return statistics.median(timed(job)[0] for _ in range(repeats))


def timed(job):
    began = time.perf_counter()
    result = job()
    return time.perf_counter() - began, result


def in_turn(*jobs, repeats=5):
    """The median time of each. They take turns, so that a slow spell of the machine falls on all alike."""
    times = [[timed(job)[0] for job in jobs] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def show(what, figure, target=""):
    print(f"{what:<72}{figure:>12}   {target}", flush=True)


def use_one_core():
    """Before a peer starts its threads. Where a process cannot be pinned, only isocline is held to one."""
    os.environ["ISOCLINE_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])


def is_present(package):
    if not (found := importlib.util.find_spec(package)):
        show(package, "absent", "pip install '.[peers]'")
    return bool(found)
