"""128 x 128 orbits against four other integrators, at matched measured error, on one core."""

import integrators
import numpy as np
from timing import in_turn, is_present, show, timed, use_one_core

STARTS = integrators.cell_centres(integrators.BOX, 128)
SAMPLE = np.ascontiguousarray(STARTS[:, np.random.default_rng(0).choice(STARTS.shape[1], 256, replace=False)])
TOLERANCES = 10 ** -np.arange(5, 13, 0.125)


class Matched:
    """An integrator at the loosest tolerance whose error is within `wanted`, for 99% of a sample of the starts."""

    def __init__(self, make, wanted, exact):
        def error(tolerance):
            return np.quantile(np.abs(make(tolerance)(SAMPLE) - exact).max(axis=0), 0.99)

        loose, tight = -1, len(TOLERANCES) - 1
        while tight - loose > 1:
            middle = (loose + tight) // 2
            loose, tight = (loose, middle) if error(TOLERANCES[middle]) <= wanted else (middle, tight)
        self.error = error(TOLERANCES[tight])
        making, self.run = timed(lambda: make(TOLERANCES[tight]))
        first, again = (timed(lambda: self.run(SAMPLE))[0] for _ in range(2))
        self.compiling = 0.0 if make is integrators.with_scipy else making + first - again


def reference():
    return integrators.with_scipy(3e-14)(SAMPLE)


def compare(wanted, peers, exact):
    ours = Matched(integrators.with_isocline, wanted, exact)
    for name, target in peers.items():
        if not is_present(name):
            continue
        peer, starts = (
            Matched(getattr(integrators, f"with_{name}"), wanted, exact),
            SAMPLE if name == "scipy" else STARTS,
        )
        own, theirs = in_turn(lambda: ours.run(STARTS), lambda: peer.run(starts), repeats=9 if target else 3)  # noqa: B023
        theirs *= STARTS.shape[1] / starts.shape[1]
        if target:
            show(f"128 x 128 orbits, error {ours.error:.0e}; compiling {ours.compiling:.2f} s", f"{own:.3f} s")
        what = f"    times faster than {name}: {theirs:.3g} s, error {peer.error:.0e}; compiling {peer.compiling:.2f} s"
        show(what, f"{theirs / own:.2f}", target)


if __name__ == "__main__":
    use_one_core()
    exact = reference()
    compare(1e-6, {"heyoka": "2", "numba": "", "diffrax": "", "scipy": ""}, exact)
    compare(1e-9, {"heyoka": "1"}, exact)
