"""One orbit of a stage-structured delay model against jitcdde, and its stability map."""

import contextlib
import tempfile
import time
import warnings

import numpy as np
from timing import is_present, seconds, show, use_one_core

import isocline
from isocline.analysis.equilibria.study import Study
from isocline.engine.delay.dynamics import compile_delayed

UNTIL = 4000


def peer(model):
    """jitcdde has no integral, so it carries one as a further equation."""
    import jitcdde
    import symengine

    p, y, t = model.parameters, jitcdde.y, jitcdde.t

    def uptake(when):
        return y(2, when) / (y(2, when) + 1 + p["sigma"] * y(1, when))

    now = y(2) / (y(2) + 1 + p["sigma"] * y(1))
    death, earlier = p["X"] / (now - p["Y"]), p["X"] / (uptake(t - p["T"]) - p["Y"])
    maturing = p["q"] * y(0, t - p["T"]) * symengine.exp(-y(3))
    rates = [
        maturing - p["mu"] * y(0),
        p["q"] * y(0) - maturing - death * y(1),
        p["r"] * y(2) * (1 - y(2) / p["K"]) - now * y(1),
        death - earlier,
    ]
    began = time.perf_counter()
    solver = jitcdde.jitcdde(rates, delays=[p["T"]], verbose=False)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # setuptools would read our pyproject.toml
        solver.compile_C(simplify=False)
    compiling = time.perf_counter() - began

    def run(tolerance):
        solver.purge_past()
        solver.constant_past([*Study(model).start.values(), p["di"] * p["T"]])
        solver.set_integration_parameters(rtol=tolerance, atol=1e-3 * tolerance, first_step=1e-4, min_step=1e-13)
        solver.adjust_diff(1e-9)
        return solver.integrate(UNTIL)[:3]

    return compiling, run


def orbit():
    model = isocline.load("stage-beddington")
    exact = Study(model).delayed_orbit(UNTIL, 1e-13)
    exact.run(UNTIL)

    def ours():
        return np.ravel(list(isocline.simulate(model, UNTIL, times=[UNTIL]).states.values()))

    def cold():
        compile_delayed.cache_clear()
        ours()

    def error(state):
        return np.abs(state / np.exp(exact.u) - 1).max()

    whole, warm = seconds(cold), seconds(ours)
    show(f"stage-beddington to t = {UNTIL}, error {error(ours()):.0e}", f"{warm:.2f} s")
    show("    with compilation", f"{whole:.2f} s")
    if not is_present("jitcdde"):
        return
    compiling, run = peer(model)
    with warnings.catch_warnings(action="ignore"):
        theirs, reached = seconds(lambda: run(1e-8), 3), error(run(1e-8))
    show(f"jitcdde at rtol 1e-8, error {reached:.0e}", f"{theirs:.2f} s")
    show("    times slower, compilation apart", f"{theirs / warm:.0f}", "2")
    show("    times slower, compilation included", f"{(theirs + compiling) / whole:.0f}", "1")


def stability():
    model, box = isocline.load("stage-beddington"), {"sigma": (1e-3, 100)}
    taken = seconds(lambda: isocline.stability_map(model, "K", "sigma", box=box, grid=128), 3)
    show("128 x 128 map of stage-beddington over K and sigma", f"{taken:.1f} s", "10 s")


if __name__ == "__main__":
    stability()
    use_one_core()
    orbit()
