"""A 512 x 512 stability map against a loop of fsolve and eigvals, on one core."""

import numpy as np
from scipy.linalg import eigvals
from scipy.optimize import fsolve
from timing import in_turn, seconds, show, timed, use_one_core

import isocline
from isocline.engine.system import compile_kernel

MODEL, ROWS = isocline.load("hvh-logistic"), slice(8, None, 32)


def growth(u, r, m):
    """Per head and in logarithms, without which fsolve mostly finds the boundary."""
    prey, predators = np.exp(u)
    search = 0.5 * predators**-m
    eaten = search / (1 + 0.1 * search * prey)
    return np.array([r * (1 - prey / 70) - eaten * predators, 0.2 * eaten * prey - 0.9])


def with_scipy(rates, interferences):
    """One equilibrium in each cell, from that of the cell before."""
    stable = np.zeros((len(interferences), len(rates)), dtype=bool)
    for row, m in enumerate(interferences):
        guess = np.log([30.0 if m < 1 else 65.0, 1.0])
        for column, r in enumerate(rates):
            u, _, status, _ = fsolve(growth, guess, (r, m), full_output=True)
            if status == 1:
                jacobian = np.transpose([growth(u + step, r, m) - growth(u - step, r, m) for step in 1e-6 * np.eye(2)])
                guess, stable[row, column] = u, eigvals(jacobian).real.max() < 0
    return stable


def compare():
    def job(grid=512):
        return isocline.stability_map(MODEL, "r", "m", grid=grid)

    found = job()
    compile_kernel.cache_clear()
    cold, rates, some = timed(job)[0], found.axes["r"], found.axes["m"][ROWS]
    with np.errstate(all="ignore"):
        agreeing = np.mean(with_scipy(rates, some) == found.stable[ROWS])
        own, theirs = in_turn(job, lambda: with_scipy(rates, some))
    theirs *= 512 / len(some)
    fixed = seconds(lambda: job(1))
    show(f"512 x 512 map of hvh-logistic, of which curves {fixed:.2f} s; compiling {cold - own:.2f} s", f"{own:.2f} s")
    show(f"    times faster than fsolve: {theirs:.0f} s, {agreeing:.1%} alike", f"{theirs / own:.0f}", "100")


if __name__ == "__main__":
    use_one_core()
    compare()
