"""Delay models against closed forms: the method of steps, Lambert's W, and cycles that are known exactly."""

import math

import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import isocline
from isocline import InputError, Model

HUTCHINSON = "N' = r*N*(1 - N(t - T)); r = 1 in [0.1, 3]; T = 1 in [0, 10]; N(0) = 0.5"
MEAN = "N' = r*N*(1 - integral(N, T)/T); r = 1 in [0.5, 4]; T = 2 in [0, 12]; N(0) = 0.1"
# On the unit circle, with period 2 pi. The radius obeys Hutchinson's equation in its square, at twice the rate.
CIRCLE = """
x' = -y + x*(1 - R(t - T)); y' = x + y*(1 - R(t - T)); R = x^2 + y^2
T = 0.7; x in [-2, 2]; y in [-2, 2]; x(0) = 0.5; y(0) = 0
"""
MACKEY_GLASS = "x' = 0.2*x(t - T)/(1 + x(t - T)^10) - 0.1*x; T = 17; x(0) = 1.2"


def at_end(text, until, **options):
    result = isocline.simulate(Model(text), until, **options)
    assert result.stopped is None and result.time[-1] == until
    return {name: values[-1] for name, values in result.states.items()}


def positive(model):
    return isocline.equilibria(model).equilibria[-1]


@pytest.mark.parametrize(
    ("text", "until", "expected"),
    [
        ("N' = N(t - 1); N(0) = 1", 2, 7 / 2),
        ("N' = N(t - 1); N(0) = 1", 3, 37 / 6),
        ("N' = N(t - 1); history N = 1 + t", 2, 8 / 3),
        ("N' = N(t - 1); history N = 0; N(0) = 1", 3, 7 / 2),
        ("N' = N(t - 1); history N = if(t > -0.31, if(t < -0.3, 1, 0), 0)", 1, 0.01),
        ("N' = N(t - 1) + N(t - 1.5); N(0) = 1", 2, 5 + 1 + 0.25),
        ("N' = g(t - 1); g = h(t - 1); h = N^2; N(0) = 1", 3, 3 + 7 / 3),
        ("N' = -N(t - pi/2); N in [-2, 2]; history N = cos(t)", 100, math.cos(100)),
        ("N' = integral(N, 1); N(0) = 1", 1, 1 + math.sinh(1)),
        ("N' = integral(N, 1)/(1 - exp(-1)); history N = exp(t)", 20, math.exp(20)),
        ("N' = integral(integral(N, 1), 1)/(1 - exp(-1))^2; history N = exp(t)", 20, math.exp(20)),
        ("N' = J(t - 2)*exp(2)/(1 - exp(-1)); J = integral(N, 1); history N = exp(t)", 20, math.exp(20)),
        ("N' = N(t - 0.001)*exp(0.001); history N = exp(t)", 50, math.exp(50)),
        ("N' = N*(1 - N(t - 0)); N(0) = 0.1", 5, 1 / (1 + 9 * math.exp(-5))),
        ("N' = N*(1 - integral(N, T)/T) + 0*N(t - 1); T = 0; N(0) = 0.1", 5, 1 / (1 + 9 * math.exp(-5))),
        ("N' = N*(1 - integral(N, T)/T); T = 1e-12; N(0) = 0.1", 5, 1 / (1 + 9 * math.exp(-5))),
        ("A' = -A; B' = A(t - 1); N' = B(t - 1); history A = 0; A(0) = 1; B(0) = 0; N(0) = 0", 4, 1 + math.exp(-2)),
        ("N' = N*(1 - N(t - 1)) - if(50 < t < 50.01, 10, 0)*N; N(0) = 1", 50.5, math.exp(-0.1)),
        ("N' = f(t - 1); f = 2*t; N(0) = 5", 3, 8),
        ("N' = integral(t^2, 1); N(0) = 0", 3, 9 - 4.5 + 1),
        ("N' = if(abs(y(t - 1) - 50) < 0.1, 1, 0); y' = 1; y(0) = 0; N(0) = 0", 100, 0.2),
        ("N' = N(t - 1); history N = exp(-((t + 0.5)/0.01)^2); N(0) = 1", 1, 1 + 0.01 * math.sqrt(math.pi)),
        ("N' = N*(1 - N(t - 1e16)); N(0) = 0.5", 5, 0.5 * math.exp(2.5)),
        ("N' = 1e6*(M(t - 1) - N); M' = -M; N(0) = 1; M(0) = 1", 5, math.exp(-4) / (1 - 1e-6)),
    ],
)
def test_orbits_match_closed_forms(text, until, expected):
    assert at_end(text, until)["N"] == pytest.approx(expected, rel=2e-9)


def test_a_start_replaces_the_history():
    assert at_end("N' = N(t - 1); history N = 1 + t", 2, start={"N": 2})["N"] == pytest.approx(7, rel=1e-10)


def test_an_integral_keeps_its_accuracy_beyond_the_range_of_a_double():
    """exp(-t) solves this, and it is the rightmost mode."""
    result = isocline.simulate(Model("N' = integral(N, 1)/(exp(1) - 1) - 2*N; history N = exp(-t)"), 4000)
    assert result.log10_states["N"][-1] * math.log(10) == pytest.approx(-4000, abs=1e-6)


def test_an_integral_does_not_drift():
    """Larvae are the surviving eggs of the last T time units, for ever."""
    model = isocline.load("stage-beddington").set(K=2)
    times = np.linspace(3995, 4000, 20_001)
    adults, larvae, food = isocline.simulate(model, 4000, times=times).states.values()
    death = 0.002 / (food / (food + 1 + 0.1 * larvae) - 0.1)
    exposure = np.append(0, np.cumsum((death[1:] + death[:-1]) / 2 * np.diff(times)))
    assert np.trapezoid(22 * adults * np.exp(exposure - exposure[-1]), times) == pytest.approx(larvae[-1], rel=1e-6)


def test_a_passage_through_the_pole_is_survived():
    """Until t = T the past is constant, so that this is an ordinary, very stiff, differential equation."""
    model = isocline.load("stage-beddington").set(K=10, sigma=0, Li=6)
    result = isocline.simulate(model, 4.9)
    adults, larvae, food = (values[0] for values in result.states.values())

    def rates(t, z):
        a, ell, f, exposure = z
        uptake = f / (f + 1)
        death, maturing = 0.002 / max(uptake - 0.1, 1e-9), 22 * adults * math.exp(-exposure)
        return [maturing - 7.65 * a, 22 * a - maturing - death * ell, f * (1 - f / 10) - uptake * ell, death - 0.1]

    peer = solve_ivp(rates, (0, 4.9), [adults, larvae, food, 0.5], method="Radau", rtol=1e-10, atol=1e-14)
    assert (result.states["F"] / (result.states["F"] + 1)).min() < 0.1 + 1e-9
    assert [values[-1] for values in result.states.values()] == pytest.approx(peer.y[:3, -1], rel=1e-5)
    assert isocline.simulate(model, 1000).stopped is None


def test_a_stage_that_loses_members_it_never_had_stops_the_run():
    model, start = isocline.load("stage-beddington").set(q=5), {"A": 0.05, "L": 0, "F": 0.5}
    result = isocline.simulate(model, 50, start=start)
    assert "L would turn negative" in result.stopped.reason and "history" in result.stopped.reason
    assert result.time[-1] == pytest.approx(result.stopped.time) and result.states["L"].min() >= 0
    assert "L would turn negative" in isocline.attractor(model, start=start).reason


@pytest.mark.parametrize(
    ("text", "time", "reason"),
    [
        ("N' = -N(t - 2); N(0) = 1", 1, "would turn negative"),
        ("N' = -sqrt(N)*N(t - 5); N(0) = 1", 2, "reaches zero in finite time"),
        ("N' = -M(t - 2); M' = 0; N(0) = 0; M(0) = 1", 0, "would turn negative"),
        ("N' = N(t - 2)*N^2; N(0) = 1", 1, "explode"),
        ("N' = N(t - 2); N(0) = 1; require N < 2", 1, "requires"),
        ("N' = N(t - 2)*(1 - 2*(N > 2)); N(0) = 1", 1, "slides"),
    ],
)
def test_a_run_stops_where_it_must(text, time, reason):
    stopped = isocline.simulate(Model(text), 10).stopped
    assert stopped.time == pytest.approx(time, abs=1e-5) and reason in stopped.reason


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("N' = N(t - T); T = -1", "must not be negative"),
        ("N' = N(t + 1)", "future"),
        ("N' = integral(N, -1)", "must not be negative"),
        ("N' = N(t - T); T = inf", "infinite"),
        ("N' = N(t - N)", "state-dependent"),
        ("N' = integral(N, N)", "state-dependent"),
        ("N' = N(t/2)", "time-dependent"),
        ("N' = N'(t - 1)", "neutral"),
        ("N' = dN(t - 1)/dt", "neutral"),
        ("N' = dN/dt(t - 1)", "neutral"),
        ("N' = (dN/dt)(t - 1)", "neutral"),
        ("N' = N(t - 2); history N = 1 + t", "history of N is negative"),
        ("N' = N(t - 2); history N = sqrt(1 + t)", "history of N is undefined"),
        ("N' = " + " + ".join(f"N(t - {k})" for k in range(1, 23)), "at most 20 different delays"),
    ],
)
def test_bad_delays_are_named(text, message):
    with pytest.raises(InputError, match=message):
        isocline.simulate(Model(text), 1)


def test_a_sweep_into_negative_delays_is_refused():
    with pytest.raises(InputError, match="at T = -0.01 a delay is negative"):
        isocline.bifurcations(Model(HUTCHINSON), "T", (-0.01, 3))


@pytest.mark.parametrize("delay", [1e-9, 1e-3, 0.3, 1, 2, 30, 1e4])
def test_roots_are_those_of_lamberts_function(delay):
    found = positive(Model(HUTCHINSON).set(T=delay))
    exact = sorted((complex(lambertw(-delay, k)) / delay for k in range(-3, 3)), key=lambda z: (-z.real, -z.imag))
    assert sorted(found.eigenvalues, key=lambda z: (-z.real, -z.imag)) == pytest.approx(exact, rel=1e-10)
    assert found.unstable_roots == 2 * math.ceil((delay - math.pi / 2) / (2 * math.pi))
    assert found.stable == (delay < math.pi / 2)


def test_no_delay_and_the_edge_of_stability():
    assert positive(Model(HUTCHINSON).set(T=0)).eigenvalues == (-1,)
    assert positive(Model(HUTCHINSON).set(T=math.pi / 2)).stable is None


def test_a_fast_oscillation_far_up_the_spectrum_is_not_missed():
    """x + iy obeys z' = (-1 + 300i) z + b z(t - 10), whose rightmost root is Lambert's."""
    text = "x' = -x - 300*y + b*x(t - 10); y' = 300*x - y + b*y(t - 10); x in [-1, 1]; y in [-1, 1]; b = 1.05"
    a = mpmath.mpc(-1, 300)
    exact = max((a + mpmath.lambertw(10.5 * mpmath.exp(-10 * a), k) / 10 for k in range(-3, 4)), key=lambda z: z.real)
    found = positive(Model(text))
    assert found.eigenvalues[0] == pytest.approx(complex(exact), abs=1e-10) and found.stable is False


def test_weak_and_stiff_delayed_terms():
    assert positive(Model("x' = 1e-20*x(t - 1) - x")).eigenvalues[1].real == pytest.approx(-49.94, abs=0.01)
    assert positive(Model("x' = x(t - 1) - 1e6*x")).stable is True


def test_an_integral_plants_no_root_at_zero():
    """z + (1 - exp(-2z))/(2z) = 0 has no root at zero, although z^2 + (1 - exp(-2z))/2 has."""
    found = positive(Model(MEAN))
    assert found.stable and min(map(abs, found.eigenvalues)) > 0.5
    for z in found.eigenvalues:
        assert abs(z + (1 - np.exp(-2 * z)) / (2 * z)) < 1e-12


def test_a_total_counts_as_conserved_only_if_nothing_is_in_transit():
    closed = isocline.equilibria(Model("S' = I - 2*S*I(t - 1); I' = 2*S*I(t - 1) - I; S(0) = 0.9; I(0) = 0.1"))
    assert closed.conserved[0].total == "S + I" and closed.equilibria[-1].stable
    transit = Model("S' = I(t - 1) - 2*S*I; I' = 2*S*I - I; S(0) = 0.9; I(0) = 0.1")
    assert not isocline.equilibria(transit).conserved
    # S + I + integral(I, 1) stays 1.1
    assert dict(isocline.attractor(transit).state) == pytest.approx({"S": 0.5, "I": 0.3}, rel=1e-6)


def test_elasticities_of_hutchinsons_root():
    """With z*T = W(-r*T), dz/dlog(r) = z/(1 + z*T), and z*T depends on r*T alone."""
    found = positive(Model(HUTCHINSON).set(T=2))
    z = found.eigenvalues[0]
    by_rate = (z / (1 + 2 * z)).imag / z.imag
    assert dict(found.elasticities[0]) == pytest.approx({"r": by_rate, "T": by_rate - 1}, abs=2e-6)


def test_elasticity_tells_generation_cycles_from_prey_escape():
    found = positive(isocline.load("stage-beddington").set(K=10, sigma=0.01))
    assert [found.elasticities[k]["r"] for k in (0, 2)] == pytest.approx([0.493, 0.0], abs=1e-3)
    assert found.unstable_roots == 4 and len(isocline.equilibria(isocline.load("stage-sio")).equilibria) == 2


def test_a_deep_cycle():
    found = isocline.attractor(Model(HUTCHINSON).set(T=4))
    assert found.type == "cycle" and found.period == pytest.approx(55.64, abs=0.005)
    assert (found.min["N"], found.max["N"]) == pytest.approx((1.518e-20, 20.2726), rel=1e-4)


def test_multipliers_of_a_known_cycle():
    found = isocline.attractor(Model(CIRCLE))
    radial = np.exp(2 * math.pi * complex(lambertw(-1.4)) / 0.7)
    assert found.period == pytest.approx(2 * math.pi, rel=1e-7) and found.stable
    assert found.multipliers[0] == 1 and min(abs(z - radial) for z in found.multipliers) < 1e-5


def test_a_cycle_with_several_peaks_gets_its_true_period():
    model = Model(MACKEY_GLASS).set(T=15)
    found = isocline.attractor(model)
    times = np.linspace(6000, 6200, 400)
    now, half, whole = (
        isocline.simulate(model, 7000, times=times + shift * found.period).states["x"] for shift in (0, 0.5, 1)
    )
    assert np.abs(whole - now).max() < 1e-6 and np.abs(half - now).max() > 0.05


def test_chaos_and_a_torus():
    """The peer is the trapezoidal rule on a fixed mesh, for an orbit and its linearisation."""
    x, v, growth = [1.2] * 171, [1.0] * 171, 0.0
    for k in range(400_000):
        gains = [0.2 * y / (1 + y**10) for y in x[-171:-169]]
        pushes = [0.2 * (1 - 9 * y**10) / (1 + y**10) ** 2 * w for y, w in zip(x[-171:-169], v[-171:-169], strict=True)]
        x.append((0.995 * x[-1] + 0.05 * sum(gains)) / 1.005)
        v.append((0.995 * v[-1] + 0.05 * sum(pushes)) / 1.005)
        if k % 10_000 == 9999:
            size = max(map(abs, v[-171:]))
            x, v, growth = x[-171:], [w / size for w in v[-171:]], growth + math.log(size)
    chaos = isocline.attractor(Model(MACKEY_GLASS))
    assert chaos.type == "chaos" and chaos.lyapunov[0] == pytest.approx(growth / 40_000, abs=6e-4)
    assert isocline.attractor(Model(CIRCLE).set(T=0.9)).type == "invariant-circle"


@pytest.mark.parametrize(("death", "extinct"), [(1.05, ("P",)), (0.95, ())])
def test_a_predator_on_cycling_prey_lives_by_the_mean(death, extinct):
    """The mean of N over any cycle of Hutchinson's equation is 1."""
    model = Model(f"N' = N*(1 - N(t - 2) - P); P' = P*(N - {death}); N(0) = 0.5; P(0) = 0.1")
    found = isocline.attractor(model)
    assert (found.type, found.extinct, found.stable) == ("cycle", extinct, True)
    assert isocline.attractor(model, start={"P": 0}).stable == bool(extinct)


@pytest.mark.parametrize(
    ("text", "kind", "extinct"),
    [
        ("N' = N(t - 1); N(0) = 1", "explosion", ()),
        ("N' = N*N(t - 1); N(0) = 1", "explosion", ()),
        ("x' = -x(t - 2); x in [-2, 2]; x(0) = 1", "explosion", ()),
        ("x' = x*(1 - x(t - 2)); y' = y*(1 - y(t - 2)); x(0) = 0.5; y(0) = 0.4", "neutral", ()),
        ("N' = 0.5*N(t - 1) - N; N(0) = 1", "point", ("N",)),
        ("N' = N*(1 - N(t - 1)); N(0) = 0", "point", ("N",)),
        ("N' = N*(1 - P); P' = P*(N(t - 0.5) - 1); N(0) = 2; P(0) = 1", "undecided", ()),
        (
            "N' = N*(1 - N - 3*P/(N + P)); P' = P*(g(t - 0.2) - 0.2); g = N/(N + P); N(0) = 0.1; P(0) = 1",
            "point",
            ("N", "P"),
        ),
    ],
)
def test_fates(text, kind, extinct):
    found = isocline.attractor(Model(text))
    assert (found.type, found.extinct) == (kind, extinct)


def test_basins_over_constant_histories(monkeypatch):
    """Feedback is positive, so histories keep their order and the threshold at 1 parts the basins."""
    model = Model("N' = 5*N(t - 2)^2/(4 + N(t - 2)^2) - N")
    found = isocline.basins(model, box={"N": (0, 5)}, grid=100)
    assert [(a.state["N"], a.share) for a in found.attractors] == [(4, 0.8), (0, 0.2)]
    monkeypatch.setenv("ISOCLINE_THREADS", "1")
    assert np.array_equal(isocline.basins(model, box={"N": (0, 5)}, grid=100).labels, found.labels)


def test_a_diagram_along_the_delay_from_zero():
    found = isocline.bifurcations(Model(HUTCHINSON), "T", (0, 8))
    assert [p.value for p in found.points] == pytest.approx([math.pi / 2, 5 * math.pi / 2], rel=1e-10)
    assert [p.unstable_roots for p in found.points] == [(0, 2), (2, 4)]
    assert [(p.criticality, p.changes_stability) for p in found.points] == [
        ("supercritical", True),
        ("supercritical", False),
    ]
    # Near its birth the amplitude is sqrt(40 (T - pi/2)/(3 pi - 2)).
    cycles = next(b for b in found.branches if b.kind == "cycle")
    amplitude = (cycles.max["N"][1] - cycles.min["N"][1]) / 2
    assert amplitude == pytest.approx(math.sqrt(40 * (cycles.values[1] - math.pi / 2) / (3 * math.pi - 2)), rel=0.05)


def test_stability_switches():
    """z^2 + 0.1 z + 1 + 0.2 exp(-zT): one frequency destabilises, and another restores, until they overtake."""
    model = Model("x' = y; y' = -0.1*y - x - 0.2*x(t - T) - y^3; x in [-1, 1]; y in [-1, 1]; T = 0 in [0, 40]")
    expected = []
    for w in np.sqrt(np.roots([1, -1.99, 0.96])):
        phase = -np.angle(-(1 - w * w + 0.1j * w) / 0.2) % (2 * math.pi)
        expected += [delay for k in range(9) if (delay := (phase + 2 * math.pi * k) / w) < 40]
    assert [p.value for p in isocline.bifurcations(model, "T").points] == pytest.approx(sorted(expected), rel=1e-9)


def test_a_distributed_delay_has_its_hopf_point():
    (point,) = isocline.bifurcations(Model(MEAN), "T").points
    assert (point.value, point.period) == pytest.approx((math.pi**2 / 2, math.pi**2), rel=1e-10)


def test_a_map_has_a_curve_for_each_root_and_counts_them():
    found = isocline.stability_map(Model(HUTCHINSON), "r", "T", grid=24)
    curves = sorted(found.curves, key=lambda curve: curve.at["r"][0] * curve.at["T"][0])
    assert len(curves) == 5 and not found.gaps
    for k, curve in enumerate(curves):
        assert curve.at["r"] * curve.at["T"] == pytest.approx((0.5 + 2 * k) * math.pi, rel=1e-8)
        assert curve.period == pytest.approx(2 * math.pi / curve.at["r"], rel=1e-8)
        assert curve.elasticity["r"] - curve.elasticity["T"] == pytest.approx(1, abs=1e-5)
        assert set(curve.changes_stability) == {k == 0}
    product = np.outer(found.axes["T"], found.axes["r"])
    assert np.array_equal(found.unstable_roots, 2 * np.ceil((product - math.pi / 2) / (2 * math.pi)))


def test_criticality_changes_at_a_bautin_point():
    """For x' = -a x(t-1) + c x(t-1)^3 the sign of c alone decides."""
    model = Model("x' = -a*x(t - 1) + c*x(t - 1)^3; x in [-1, 1]; a = 1 in [1, 2]; c = 0 in [-0.1, 0.2]")
    found = isocline.stability_map(model, "a", "c", grid=4)
    (curve,) = [c for c in found.curves if c.type == "hopf" and np.allclose(c.at["a"], math.pi / 2)]
    for c, kind in zip(curve.at["c"], curve.criticality, strict=True):
        assert abs(c) < 1e-3 or kind == ("supercritical" if c > 0 else "subcritical")


def test_a_bogdanov_takens_point():
    """z = 2x + b exp(-z) has a double root at zero for b = -1, x = 1/2, where a = 1/4."""
    model = Model("x' = a + x^2 + b*x(t - 1); x in [-3, 3]; a = 0 in [-0.5, 1]; b = 0 in [-1.8, -0.2]")
    found = isocline.stability_map(model, "a", "b", grid=4)
    assert [dict(p.at) for p in found.points if p.type == "bogdanov-takens"] == [pytest.approx({"a": 0.25, "b": -1})]
    assert {curve.type for curve in found.curves} == {"fold", "hopf"} and not found.gaps


def test_a_map_coloured_by_attractor():
    grid = {"r": [1], "T": [0, 1, 2]}
    found = isocline.stability_map(Model(HUTCHINSON), "r", "T", grid=grid, colour="attractor")
    assert [found.outcomes[k].label for k in found.reached.ravel()] == ["steady state", "steady state", "oscillation"]


def test_units_change_nothing():
    slow = Model("N' = 1e-4*N*(1 - N(t - 2e4)/1e9); N(0) = 5e8")
    assert isocline.attractor(slow).period == pytest.approx(1e4 * isocline.attractor(Model(HUTCHINSON).set(T=2)).period)


def test_analyze_and_its_report(tmp_path):
    result = isocline.analyze(Model(HUTCHINSON).set(T=2), grid=8)
    assert (
        "a cycle of period" in result.summary and "T may fall 21% before the equilibrium turns stable" in result.summary
    )
    assert result.portrait.axes == ("N", "N(t - 2)")
    isocline.save(result, tmp_path / "report.html")
    assert "rightmost roots" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("births", [0.1, 0.2, 0.5, 0.8])
def test_a_stage_dies_out_whatever_the_sign_of_its_rounding(births):
    text = (
        "J' = b*A - M - 0.1*J; A' = M - A - A^2; M = b*A(t - 1)*exp(-0.1); b = 1; A(0) = 1; J(0) = 10*b*(1 - exp(-0.1))"
    )
    assert isocline.attractor(Model(text).set(b=births)).extinct == ("J", "A")
    text = (
        "S' = -f; E' = f - f(t - 4); I' = f(t - 4) - I/4; f = b*S*I; b = 1; S(0) = 0.99; I(0) = 0.01; E(0) = 0.0396*b"
    )
    assert isocline.attractor(Model(text).set(b=births + 0.3)).extinct == ("E", "I")


def test_a_cycle_with_corners_keeps_its_extremes():
    found = isocline.attractor(Model("x' = -sign(x(t - 1)); x(0) = 0.5; x in [-2, 2]"))
    assert (found.period, found.min["x"], found.max["x"]) == pytest.approx((4, -1, 1), rel=1e-7)


def test_pairs_that_cross_together_are_all_counted():
    found = isocline.bifurcations(Model("x' = x*(1 - x(t - T)); y' = y*(1 - y(t - T)); T = 1"), "T", (1, 1.6))
    (both,) = [point for point in found.points if all(point.state.values())]
    assert (both.unstable_roots, both.criticality, both.changes_stability) == ((0, 4), "degenerate", True)


def test_basins_with_cycles_and_a_saddle():
    found = isocline.basins(Model("x' = x*(1 - x(t - 2) - 1.5*y); y' = y*(1 - y(t - 2) - 1.5*x)"), grid=4)
    lost = np.array([a.extinct for a in found.attractors])[found.labels, 0]
    assert (lost != lost.T)[np.triu_indices(4, 1)].all()  # the model is symmetric


def test_a_threshold_that_is_only_grazed_is_seen():
    text = "N' = (x > 0.9999); x' = -x(t - pi/2); x in [-2, 2]; history x = sin(t); N(0) = 0"
    assert at_end(text, 60)["N"] == pytest.approx(20 * math.acos(0.9999), abs=1e-7)


def test_the_invasion_of_a_delayed_cycle_with_huge_bursts():
    """Alone, x averages 1.5/0.59 whatever the delay."""
    model = Model("x' = x*(1.5 - 0.59*x(t - T) - y); y' = y*(0.98*x - 0.15); T = 6.667")
    assert isocline.persistence(model).invasion[-1].rate == pytest.approx(0.98 * 1.5 / 0.59 - 0.15, rel=1e-4)
