"""Timing and printing, shared by the benchmarks."""

import statistics
import time


def seconds(job, repeats=5):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        job()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def show(what, figure, target=""):
    print(f"{what:<64}{figure:>12}   {target}", flush=True)
