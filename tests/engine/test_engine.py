import math

import mpmath
import numpy as np
import pytest

import isocline
from isocline import Model
from isocline.engine import jit, vecmath
from isocline.engine.orbits import Orbits
from isocline.engine.system import System, compile_kernel
from isocline.engine.tracer import Array, count

HOST = jit.processor()
LEVELS = [level for level, flag in (("x86-64", "+sse2"), ("x86-64-v3", "+avx2")) if flag in HOST.features.split(",")]


@pytest.fixture(params=["", *LEVELS], ids=lambda level: level or "host")
def cpu(request, monkeypatch):
    monkeypatch.setenv("ISOCLINE_CPU", request.param)
    return jit.processor()


def compiled(function, cpu, *arguments):
    module = cpu.module()
    with module.function("f", ["int"] + ["ptr"] * (len(arguments) + 1), exported=True) as arrays:
        blocks, out, *given = arrays
        with count(0, blocks) as k:
            Array(out)[k] = function(*(Array(pointer)[k] for pointer in given))
    padded = [np.resize(np.asarray(a, dtype=float), len(a) + 8) for a in arguments]
    result = np.empty_like(padded[0])
    jit.MachineCode(module, cpu).call("f", len(result) // cpu.doubles, result, *padded)
    return result[:-8]


SPECIAL = [0.0, -0.0, 1.0, -1.0, math.inf, -math.inf, math.nan, 5e-324, 1e-310, 1.7e308, 709.78, 709.79, 800, -800]


@pytest.mark.parametrize("name", [*vecmath.UNARY, "asinh"])
def test_functions_agree_with_numpy_to_a_few_ulp(name, cpu):
    random = np.random.default_rng(0)
    magnitudes = random.choice([-1, 1], 4000) * 10 ** random.uniform(-300, 300, 4000)
    x = np.concatenate([random.uniform(-700, 700, 4000), random.uniform(-2, 2, 4000), magnitudes, SPECIAL])
    x = x[~((np.abs(x) > 709.781) & (np.abs(x) < 711) & (name in ("sinh", "cosh")))]
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    got = compiled(vecmath.UNARY.get(name, vecmath.asinh), cpu, x)
    np.testing.assert_allclose(got, expected, rtol=4 * np.finfo(float).eps, atol=1e-307)


def test_density_is_as_exact_as_its_logarithm(cpu):
    random = np.random.default_rng(0)
    u = np.concatenate([random.uniform(-707, 709, 4000), random.uniform(-2, 2, 4000)])
    errors = np.abs(compiled(vecmath.density, cpu, u) / np.exp(u) - 1)
    assert (errors < np.finfo(float).eps * (2.5 + 0.7 * np.abs(u))).all()  # half an ulp of u, and that of log(2)
    edges = compiled(vecmath.density, cpu, [0, -800, -1e300, -math.inf, math.nan])
    np.testing.assert_array_equal(edges, [1, 0, 0, 0, math.nan])


def test_power_agrees_with_numpy(cpu):
    random = np.random.default_rng(1)
    bases, exponents = np.meshgrid(
        [0, 1, -1, -2, 0.5, 2, 1e300, 1e-310, math.inf, math.nan], [0, 1, 2, -3, 0.5, 4000, math.nan]
    )
    x = np.concatenate([10 ** random.uniform(-100, 100, 5000), bases.ravel()])
    p = np.concatenate([random.uniform(-4, 4, 5000), exponents.ravel()])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(vecmath.power, cpu, x, p), x**p, rtol=5 * np.finfo(float).eps, atol=1e-307)


def random_expression(random, depth):
    """Model text, and the same formula for mpmath."""
    if depth == 0:
        leaf = random.choice(["x", "y", "x", "y", "a", "0.7", "2"])
        return leaf, lambda at: at.get(leaf) or mpmath.mpf(leaf)
    (s, f), (t, g) = (random_expression(random, random.integers(depth)) for _ in range(2))
    forms = [
        (f"({s} + {t})", lambda at: f(at) + g(at)),
        (f"({s} - {t})", lambda at: f(at) - g(at)),
        (f"({s}*{t})", lambda at: f(at) * g(at)),
        (f"({s}/(0.1*x + {t}^2))", lambda at: f(at) / (at["x"] / 10 + g(at) ** 2)),
        (f"((y + abs({s}))^a)", lambda at: (at["y"] + abs(f(at))) ** at["a"]),
        (f"(x^(-a)*{s})", lambda at: at["x"] ** -at["a"] * f(at)),
        (f"(1 - exp(-{s}^2))", lambda at: -mpmath.expm1(-min(f(at) ** 2, 1e5))),
        (f"log(1 + {s}^2)", lambda at: mpmath.log1p(f(at) ** 2)),
        (f"sqrt(x + {s}^2)", lambda at: mpmath.sqrt(at["x"] + f(at) ** 2)),
        (f"tanh({s})", lambda at: mpmath.tanh(max(-1e5, min(f(at), 1e5)))),
        (f"sin(atan({s}))", lambda at: mpmath.sin(mpmath.atan(f(at)))),
        (f"max({s}, {t})", lambda at: max(f(at), g(at))),
        (f"if(x > y, {s}, {t})", lambda at: f(at) if at["x"] > at["y"] else g(at)),
    ]
    return forms[random.integers(len(forms))]


@pytest.mark.parametrize("seed", range(12))
def test_compiled_model_agrees_with_mpmath(seed, cpu):
    """Rates, Jacobian and balance, at ordinary densities and at those beyond the range of a double."""
    random = np.random.default_rng(seed)
    (s, f), (t, g) = random_expression(random, 5), random_expression(random, 5)
    system = System(Model(f"x' = x*({s} + 0.3); y' = {t}*y - 0.2*y; a = 0.6"))
    u = np.hstack([random.normal(size=(2, 12)), random.normal(size=(2, 4)) - 1000])

    def rates(p, q):
        at = {"x": mpmath.exp(p), "y": mpmath.exp(q), "a": mpmath.mpf(0.6)}
        return f(at) + 0.3, g(at) - 0.2

    with mpmath.workdps(60):
        expected = np.array([[float(rate) for rate in rates(*point)] for point in u.T]).T
        slopes = [
            [
                [
                    float(mpmath.diff(lambda p, q, i=i: rates(p, q)[i], tuple(point), order))
                    for order in ((1, 0), (0, 1))
                ]
                for i in (0, 1)
            ]
            for point in u.T[:12]
        ]
    np.testing.assert_allclose(system.motion(u), expected, rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(system.tangent(u[:, :12])[0], slopes, rtol=1e-10, atol=1e-12)
    balance = system.balance(u[:, :12])
    np.testing.assert_allclose(
        balance.turnover * np.tanh(balance.residual / 2), expected[:, :12], rtol=1e-9, atol=1e-11
    )


@pytest.mark.parametrize(
    ("stiff", "tolerances", "order"), [(False, (1e-5, 1e-7), 5), (False, (1e-9, 1e-13), 8), (True, (1e-6, 1e-9), 4)]
)
def test_methods_have_their_order_and_meet_their_tolerance(stiff, tolerances, order, cpu):
    system = System(Model("N' = N*(cos(t) - N) + N^2; P' = P*(N*cos(t) - P) + P^2"))
    exact = np.array([math.sin(30), math.exp(math.sin(30)) - 1])
    steps = []
    for tolerance in tolerances:
        orbit = Orbits(system, np.zeros(2), tolerance, stiff=stiff)
        for until in np.arange(3.0, 31, 3):  # short legs, so that the method is never reconsidered
            orbit.stiff[:] = stiff
            orbit.run(until)
        assert np.abs(orbit.u[:, 0] - exact).max() < 200 * tolerance
        steps.append(orbit.steps[0])
    assert math.log(tolerances[0] / tolerances[1]) / math.log(steps[1] / steps[0]) > order - 0.7


def test_whole_answers_on_every_instruction_set(cpu):
    found = isocline.basins(isocline.load("group-defence").set(K=6), box={"x": (0, 8), "y": (0, 8)}, grid=20)
    assert [a.share for a in found.attractors] == [263 / 400, 137 / 400]
    assert found.attractors[0].period == pytest.approx(12.16788585, rel=1e-8)
    chaos = isocline.attractor(Model("x[t+1] = 4*x*(1 - x); x(0) = 0.3"))
    assert chaos.lyapunov[0] == pytest.approx(math.log(2), abs=2e-3)
    stiff = isocline.simulate(Model("N' = 1e9*(2 + cos(t) - N); N(0) = 3"), 10)
    assert stiff.states["N"][-1] == pytest.approx(2 + math.cos(10), rel=1e-8)


def test_an_orbit_does_not_depend_on_its_neighbours_or_on_the_threads(monkeypatch):
    system = System(isocline.load("hvh-logistic").set(m=1, a=5, r=3.6))
    starts = np.random.default_rng(2).normal(size=(2, 3000)) * 2
    ends = []
    for threads, order in (("1", slice(None)), ("3", slice(None, None, -1))):
        monkeypatch.setenv("ISOCLINE_THREADS", threads)
        orbits = Orbits(system, starts[:, order], 1e-6)
        orbits.run(300.0)
        ends.append(orbits.u[:, order])
    assert ends[0].min() < -200
    np.testing.assert_array_equal(*ends)


def test_a_new_parameter_value_does_not_recompile():
    model = isocline.load("bazykin")
    isocline.simulate(model, 5)
    before = compile_kernel.cache_info().misses
    isocline.simulate(model.set(alpha=0.5, delta=0), 5)
    assert compile_kernel.cache_info().misses == before
