"""Bifurcation diagrams from a model's text against AUTO-07p, compilation included, on one core."""

import tempfile

import auto
import numpy as np
from timing import in_turn, seconds, show, use_one_core

import isocline
from isocline.engine.system import compile_kernel

ENRICHED = (
    "g = 2*u(1)/(1 + u(1))*u(2); f(1) = u(1)*(1 - u(1)/par(1)) - g; f(2) = 0.3d0*(g - u(2))",
    "par(1) = 0.101d0; u(1) = par(1); u(2) = 0",
)
CHAIN = (
    "g = 5*u(1)/(1 + par(1)*u(1))*u(2); h = 0.1d0*u(2)/(1 + 2*u(2))*u(3)\n"
    "f(1) = u(1)*(1 - u(1)) - g; f(2) = g - h - 0.4d0*u(2); f(3) = h - 0.01d0*u(3)",
    "par(1) = 2; u(1) = 0.75d0; u(2) = 0.125d0; u(3) = 13.75d0",
)


def enrichment():
    with tempfile.TemporaryDirectory() as folder:
        peer = auto.Auto(folder, 2, *ENRICHED, (0.1, 10))
        points = peer.run(IPS=1, ICP=[1], DS=0.01, DSMAX=0.2)
        return points + peer.run(points[-1], IPS=2, ICP=[1, 11], NTST=50, DS=0.01, DSMAX=0.2)


def cascade():
    with tempfile.TemporaryDirectory() as folder:
        peer = auto.Auto(folder, 3, *CHAIN, (1.99, 2.394))
        points = peer.run(IPS=1, ICP=[1], DS=0.01, DSMAX=0.1)
        for k in range(5):
            mesh = {"NTST": 30 * 2**k, "DS": 0.01 / 2**k, "DSMAX": 0.1 / 2**k}
            points += peer.run(points[-1], IPS=2, ICP=[1, 11], ISW=-1 if k else 1, **mesh)
        return points


def compare(name, parameter, ends, peer):
    text = isocline.load(name).text

    def warm():
        return isocline.bifurcations(isocline.Model(text), parameter, ends)

    def cold():
        compile_kernel.cache_clear()
        warm()

    found = [point.value for point in warm().points]
    whole, *theirs = in_turn(cold, *[peer] * bool(auto.is_installed()))
    show(f"diagram of {name}, of which compiling {whole - seconds(warm):.2f} s", f"{whole:.2f} s")
    if not theirs:
        return show("AUTO-07p", "absent", "apt-get install auto-07p gfortran")
    gap = np.abs(np.subtract(found, [point.value for point in peer()])).max()
    return show(
        f"    times faster than AUTO-07p: {theirs[0]:.2f} s, points within {gap:.0e}", f"{theirs[0] / whole:.2f}", "1"
    )


if __name__ == "__main__":
    use_one_core()
    compare("rosenzweig-macarthur", "K", (0.1, 10), enrichment)
    compare("hastings-powell", "b1", (2, 2.394), cascade)
