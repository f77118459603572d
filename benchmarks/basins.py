"""512 x 512 basins against peers that only move the same starts, on one core."""

import integrators
import numpy as np
from orbits import Matched, reference
from timing import in_turn, is_present, show, timed, use_one_core

import isocline
from isocline.engine.system import compile_kernel

THRESHOLD, GENERATIONS = isocline.load("threshold-predator"), 500
THRESHOLD_BOX, ATTACK = {"N": (0, 30), "P": (0, 10)}, THRESHOLD.parameters["a"]


def own_basin(name, model, box):
    def job():
        return isocline.basins(model, box=box, grid=512)

    found = job()
    compile_kernel.cache_clear()
    cold, warm = timed(job)[0], in_turn(job)[0]
    show(f"512 x 512 basin of {name}; compiling {cold - warm:.2f} s", f"{warm:.3f} s")
    return job, np.array([bool(a.extinct) for a in found.attractors])[found.labels].ravel()


def against(name, job, peer, agrees, compiling, target):
    agreeing = np.mean(agrees(*peer()))
    own, theirs = in_turn(job, peer, repeats=3)
    what = f"    times faster than {name}: {theirs:.2f} s, {agreeing:.2%} alike; compiling {compiling:.2f} s"
    show(what, f"{theirs / own:.1f}", target)


def flow():
    job, lost = own_basin("group-defence", integrators.MODEL, integrators.BOX)
    if is_present("heyoka"):
        peer, starts = (
            Matched(integrators.with_heyoka, 1e-6, reference()),
            integrators.cell_centres(integrators.BOX, 512),
        )
        # Beyond the saddle at x = 5.49 the predator is fading.
        against("heyoka", job, lambda: peer.run(starts), lambda x, y: (x > 5.49) == lost, peer.compiling, "4")


def with_jax():
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def generation(_, state):
        prey, predators = state
        escaping = jnp.exp(-ATTACK * predators)
        return prey * jnp.exp(1 - prey / 10) * escaping, jnp.maximum(0, prey * (1 - escaping) - predators)

    iterate = jax.jit(lambda starts: jax.lax.fori_loop(0, GENERATIONS, generation, (starts[0], starts[1])))
    return lambda starts: np.array(iterate(starts))


def with_numba():
    import numba

    @numba.njit(fastmath=True)
    def iterate(starts):
        state = starts.copy()
        for first in range(0, state.shape[1], 512):
            for _ in range(GENERATIONS):
                for k in range(first, first + 512):
                    prey, predators = state[0, k], state[1, k]
                    escaping = np.exp(-ATTACK * predators)
                    state[0, k] = prey * np.exp(1 - prey / 10) * escaping
                    state[1, k] = max(0.0, prey * (1 - escaping) - predators)
        return state

    return iterate


def discrete():
    job, lost = own_basin("threshold-predator", THRESHOLD, THRESHOLD_BOX)
    starts = integrators.cell_centres(THRESHOLD_BOX, 512)
    for name, make in (("jax", with_jax), ("numba", with_numba)):
        if is_present(name):
            iterate = make()
            first, again = (timed(lambda: iterate(starts))[0] for _ in range(2))  # noqa: B023
            against(name, job, lambda: iterate(starts), lambda N, P: (P < 0.01) == lost, max(first - again, 0), "5")  # noqa: B023


if __name__ == "__main__":
    use_one_core()
    flow()
    discrete()
