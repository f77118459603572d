"""Time and peak memory at ten times the usual work, and with more species."""

import dataclasses
import tracemalloc
from collections.abc import Mapping

import numpy as np
from timing import seconds, show

import isocline

DEFENCE, INTERFERENCE = isocline.load("group-defence").set(K=6), isocline.load("hvh-logistic")
STAGES = isocline.load("stage-beddington")
JOBS = {
    "basin, 512 x 512 starts": lambda times: isocline.basins(DEFENCE, grid=round(512 * times**0.5)),
    "map, 512 x 512 cells": lambda times: isocline.stability_map(INTERFERENCE, "r", "m", grid=round(512 * times**0.5)),
    "risk, 100,000 runs": lambda times: isocline.extinction_risk(DEFENCE, 50, noise={"r": 0.2}, runs=times * 10**5),
    "risk, to t = 500": lambda times: isocline.extinction_risk(
        DEFENCE, 500 * times, noise={"r": 1e-3}, steps=5000 * times
    ),
    "orbit of a flow, to t = 10,000": lambda times: isocline.simulate(DEFENCE, times * 10**4),
    "orbit with delays, to t = 4000": lambda times: isocline.simulate(STAGES, times * 4000),
}


def food_web(species):
    """Prey that compete, each with a predator of its own but for the last of an odd number."""
    prey, lines = range(-(-species // 2)), []
    for k in prey:
        losses = "".join(f" - 0.05*N{j}" for j in prey if j != k)
        if 2 * k + 1 < species:
            losses += f" - P{k}/(1 + N{k})"
            lines.append(f"P{k}' = P{k}*(N{k}/(1 + N{k}) - q); P{k}(0) = 1")
        lines.append(f"N{k}' = N{k}*({1 + k / 20}*r - N{k}/2{losses}); N{k}(0) = 1")
    return isocline.Model("\n".join([*lines, "r = 1; q = 0.5"]))


def array_bytes(value):
    if dataclasses.is_dataclass(value):
        return sum(array_bytes(getattr(value, field.name)) for field in dataclasses.fields(value))
    if isinstance(value, Mapping | tuple):
        return sum(map(array_bytes, value.values() if isinstance(value, Mapping) else value))
    return value.nbytes if isinstance(value, np.ndarray) else 0


def measured(job):
    """Seconds once compiled; the peak of what Python and NumPy allocate; and the arrays of the result, both in MB."""
    job()
    taken = seconds(job, 3)
    tracemalloc.start()
    result, peak = job(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return taken, peak / 2**20, array_bytes(result) / 2**20


def report(what, cases):
    times, peaks, sizes = zip(*map(measured, cases), strict=True)
    parts = (" / ".join(f"{x:.{digits}f}" for x in row) for row, digits in ((times, 2), (peaks, 0), (sizes, 1)))
    show("{}: {} s; peak {} MB; result {} MB".format(what, *parts), "")


if __name__ == "__main__":
    for what, job in JOBS.items():
        report(f"{what}, and ten times that", [lambda job=job, times=times: job(times) for times in (1, 10)])
    for what, job in {
        "equilibria": isocline.equilibria,
        "basins of 65,536 samples": lambda model: isocline.basins(model, samples=2**16),
        "10,000 noisy runs": lambda model: isocline.extinction_risk(model, 50, noise={"r": 0.1}),
    }.items():
        report(f"{what}, 2 / 5 / 10 species", [lambda job=job, n=n: job(food_web(n)) for n in (2, 5, 10)])
