"""Speed, as ratios to a peer timed in the same run where there is one. Run it on an otherwise idle machine."""

import platform
import resource
import subprocess
import sys
import tempfile

import delays
import explorer
import fits
import numpy as np
import risk
from scipy.integrate import solve_ivp
from timing import seconds, show

import isocline
from isocline.engine import jit, work
from isocline.engine.system import System, compile_kernel

BOX = {"x": (0, 8), "y": (0, 6)}


def process(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "isocline", *arguments], cwd=folder, check=True, capture_output=True)


def group_defence(t, z):
    x, y = z
    f = x / (x * x + 3.35 * x + 13.5)
    return [2 * x * (1 - x / 6) - 9 * f * y, y * (11.3 * f - 1)]


def basin():
    model = isocline.load("group-defence").set(K=6)

    def compile_again():
        compile_kernel.cache_clear()
        System(model).kernel("motion")

    def cold():
        compile_kernel.cache_clear()
        isocline.basins(model, box=BOX, grid=512)

    starts = np.random.default_rng(0).uniform(*np.transpose(list(BOX.values())), (100, 2))
    sample = seconds(lambda: [solve_ivp(group_defence, (0, 100), z, rtol=1e-6, atol=1e-9) for z in starts], 3)
    peer = sample / len(starts) * 512**2
    show("compiling the stepper of group-defence", f"{seconds(compile_again):.2f} s", "0.3 s")
    show("solve_ivp loop to t = 100, rtol 1e-6, scaled to 512 x 512", f"{peer:.0f} s")
    whole, warm = seconds(cold), seconds(lambda: isocline.basins(model, box=BOX, grid=512))
    show("512 x 512 basin, kernels compiled", f"{warm:.2f} s")
    show("    times faster than the loop", f"{peer / warm:.0f}", "3000")
    show("512 x 512 basin, compiling every kernel", f"{whole:.2f} s")
    show("    times faster than the loop", f"{peer / whole:.0f}")


CLAIM = "stable iff r*h/(e - h*q) < m < 1"


def parameter_space():
    """Kernels are compiled in the first of the repeats, so the median is the time once loaded."""
    enrichment, chain, interference = map(isocline.load, ("rosenzweig-macarthur", "hastings-powell", "hvh-logistic"))
    for what, job, target in (
        ("Rosenzweig-MacArthur diagram with its cycles", lambda: isocline.bifurcations(enrichment, "K"), "1 s"),
        ("Hastings-Powell through four doublings", lambda: isocline.bifurcations(chain, "b1", (2, 2.394)), "5 s"),
        ("512 x 512 map of hvh-logistic", lambda: isocline.stability_map(interference, "r", "m", grid=512), "2 s"),
        ("1024 x 1024 map", lambda: isocline.stability_map(interference, "r", "m", grid=1024), "4 times that"),
        (
            "10,000 trials of a claim",
            lambda: isocline.check(isocline.load("hvh-malthus"), CLAIM, given="e > h*q"),
            "2 s",
        ),
    ):
        show(what, f"{seconds(job):.2f} s", target)


def peak_memory():
    process("basins", "group-defence", "--set", "K=6", "--grid", "512")
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    show("peak memory of isocline basins --grid 512", f"{peak:.0f} MB", "300 MB")


def commands():
    for line, target in (
        ("--help", ""),
        ("equilibria group-defence", "1.5 s"),
        ("analyze group-defence --set K=6 -o report.html", "5 s"),
    ):
        show(f"isocline {line}", f"{seconds(lambda line=line: process(*line.split())):.2f} s", target)


if __name__ == "__main__":
    print(f"{jit.processor().name}, {work.threads()} threads, Python {platform.python_version()}; medians of 5")
    show("", "measured", "target")
    peak_memory()  # first, while it is the only child process
    basin()
    parameter_space()
    delays.orbit()
    delays.stability()
    risk.ensemble()
    explorer.redraw()
    fits.ten_responses()
    commands()
