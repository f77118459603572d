"""Ways to take many starts of group-defence (K = 6) to t = 100. Each is made for one tolerance."""

import numpy as np
from scipy.integrate import DOP853, solve_ivp

import isocline
from isocline.engine.orbits import Orbits
from isocline.engine.system import System, compile_kernel

MODEL, BOX, UNTIL = isocline.load("group-defence").set(K=6), {"x": (0, 8), "y": (0, 6)}, 100.0


def rates(x, y):
    f = x / (x * x + 3.35 * x + 13.5)
    return 2 * x * (1 - x / 6) - 9 * f * y, y * (11.3 * f - 1)


def cell_centres(box, count):
    shares = (np.arange(count) + 0.5) / count
    return np.array(np.meshgrid(*(low + shares * (high - low) for low, high in box.values()))).reshape(2, -1)


def with_isocline(tolerance):
    compile_kernel.cache_clear()
    system = System(MODEL)

    def run(starts):
        orbits = Orbits(system, system.to_coordinates(starts), tolerance)
        orbits.run(UNTIL)
        return system.to_states(orbits.u)

    return run


def with_heyoka(tolerance, batch=16):
    """Of batches of 4 to 32, 16 is the fastest on AVX-512."""
    import heyoka

    heyoka.llvm_state.clear_memcache()
    if hasattr(heyoka.llvm_state, "set_diskcache_enabled"):
        heyoka.llvm_state.set_diskcache_enabled(False)
    states = heyoka.make_vars("x", "y")
    solver = heyoka.taylor_adaptive_batch(
        list(zip(states, rates(*states), strict=True)), np.ones((2, batch)), tol=tolerance
    )

    def run(starts):
        ends, state = np.empty_like(starts), solver.state
        for first in range(0, starts.shape[1], batch):
            state[:] = starts[:, first : first + batch]
            solver.set_time(0.0)
            solver.propagate_until(UNTIL)
            ends[:, first : first + batch] = state
        return ends

    return run


def with_scipy(tolerance):
    def run(starts):
        how = {"method": "DOP853", "rtol": tolerance, "atol": tolerance}
        return np.array([solve_ivp(lambda t, z: rates(*z), (0, UNTIL), z, **how).y[:, -1] for z in starts.T]).T

    return run


def with_diffrax(tolerance):
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    term = diffrax.ODETerm(lambda t, z, _: rates(*z))
    control = diffrax.PIDController(rtol=tolerance, atol=tolerance)

    def one(x, y):
        return diffrax.diffeqsolve(term, diffrax.Dopri8(), 0, UNTIL, 0.01, (x, y), stepsize_controller=control).ys

    many = jax.jit(jax.vmap(one))
    return lambda starts: np.hstack(
        [np.array(many(*part))[:, :, 0] for part in np.split(starts, starts.shape[1] // 256, 1)]
    )


def with_numba(tolerance):
    """Dormand and Prince's pair of order 8, one orbit after another."""
    import numba

    weights = np.vstack([DOP853.A, DOP853.B])
    high, low, slope = DOP853.E5, DOP853.E3, numba.njit(rates, inline="always")

    @numba.njit(fastmath=True)
    def run(starts):
        ends, k = np.empty_like(starts), np.empty((13, 2))
        for orbit in range(starts.shape[1]):
            x, y, t, h = starts[0, orbit], starts[1, orbit], 0.0, 0.01
            k[0, 0], k[0, 1] = slope(x, y)
            while t < UNTIL:
                h = min(h, UNTIL - t)
                for stage in range(1, 13):
                    p, q = x, y
                    for j in range(stage):
                        p, q = p + h * weights[stage, j] * k[j, 0], q + h * weights[stage, j] * k[j, 1]
                    k[stage, 0], k[stage, 1] = slope(p, q)
                a = b = c = d = 0.0
                for j in range(13):
                    a, b, c, d = (
                        a + high[j] * k[j, 0],
                        b + high[j] * k[j, 1],
                        c + low[j] * k[j, 0],
                        d + low[j] * k[j, 1],
                    )
                error = h * (a * a + b * b) / np.sqrt(a * a + b * b + 0.01 * (c * c + d * d) + 1e-300) / tolerance
                if error <= 1:
                    x, y, t, k[0, 0], k[0, 1] = p, q, t + h, k[12, 0], k[12, 1]
                h *= min(5.0, max(0.2, 0.8 * (error + 1e-20) ** -0.125))
            ends[0, orbit], ends[1, orbit] = x, y
        return ends

    return run
