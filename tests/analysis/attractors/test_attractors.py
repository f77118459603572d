import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import isocline
from isocline import Model, attractor

RATIO = Model("dN/dt = N*(1 - N) - 1.5*N*P/(N + P); dP/dt = 0.75*N*P/(N + P) - 0.375*P")


def test_a_cycle_with_its_extremes_and_multipliers(rm):
    cycle = attractor(rm)
    assert (cycle.type, cycle.period) == ("cycle", approx(27.10731, rel=1e-6))
    assert (cycle.min["N"], cycle.max["N"]) == approx((0.114340, 3.197452), abs=1e-6)
    assert cycle.multipliers == approx([1, 0.017656], abs=1e-6)


def test_slow_passages_are_not_attractors(rm):
    cycle = attractor(rm.set(K=20))
    assert (cycle.type, cycle.extinct, cycle.period) == ("cycle", (), approx(105.2358, rel=1e-6))
    assert cycle.min["N"] == approx(3.49e-16, rel=2e-3, abs=0)
    ghost = attractor(Model("dN/dt = N*(1 - N) - 0.250001; N(0) = 1"))
    assert (ghost.type, ghost.extinct) == ("point", ("N",))


def test_a_trough_beyond_the_range_of_a_double_is_no_extinction(rm):
    cycle = attractor(rm.set(K=1000))
    assert (cycle.type, cycle.extinct, cycle.min["N"]) == ("cycle", (), 0)
    assert cycle.log10_min["N"] < -500


@pytest.mark.parametrize(("K", "kind"), [(2.9999, "point"), (3, "point"), (3.0001, "cycle")])
def test_around_a_hopf_point(rm, K, kind):
    found = attractor(rm.set(K=K))
    assert found.type == kind
    assert found.period is None or found.period == approx(2 * math.pi * math.sqrt(12), rel=1e-3)


def test_at_an_invasion_threshold(rm):
    assert attractor(rm.set(K=1)).extinct == ("P",)
    assert attractor(rm.set(K=1 + 1e-9)).state["P"] == approx(2e-9, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "period"),
    [
        ("dN/dt = N*(1 - P); dP/dt = P*(N - 1); N(0) = 40; P(0) = 1", 44.92294),
        ("dN/dt = 0.7*N - 0.3*N*P; dP/dt = 0.11*N*P - 0.9*P; N(0) = 4; P(0) = 1", 8.559824),
    ],
)
def test_closed_orbits_are_neutral(text, period):
    found = attractor(Model(text))
    assert (found.type, found.stable, found.period) == ("neutral", None, approx(period, rel=1e-6))


def test_a_very_slow_spiral_is_not_neutral():
    assert attractor(Model("N' = N*(1 - N/1e9 - P); P' = P*(N - 1); N(0) = 2; P(0) = 1")).type in ("point", "undecided")


def test_the_singular_origin():
    assert attractor(RATIO, start={"N": 0.3, "P": 0.2}).state == {"N": 0.25, "P": 0.25}
    collapse = attractor(RATIO, start={"N": 0.01, "P": 0.1})
    assert (collapse.type, collapse.extinct) == ("point", ("N", "P"))


def test_the_end_of_an_epidemic():
    found = attractor(Model("dS/dt = -3*S*I; dI/dt = 3*S*I - I; S(0) = 0.99; I(0) = 0.01"))
    assert (found.type, found.extinct, found.state["S"]) == ("point", ("I",), approx(0.0587974, rel=1e-6))


def test_a_conserved_total_follows_the_start():
    model = Model("dS/dt = I - 2*S*I; dI/dt = 2*S*I - I; S(0) = 0.9; I(0) = 0.1")
    assert attractor(model, start={"S": 2.9}).state == approx({"S": 0.5, "I": 2.5})


@pytest.mark.parametrize(
    "text",
    [
        "N' = N*(1 - N + 2*P); P' = P*(1 - P + 2*N)",
        "N' = N",
        "N' = 1",
        "N' = sqrt(N)",
        "N[t+1] = 1.01*N",
        "N[t+1] = N^2 + 1",
        "x' = -x^2; x in [-1, 1]; x(0) = -1",
        "x[t+1] = -x^2; x in [-1, 1]; x(0) = 2",
    ],
)
def test_explosion(text):
    found = attractor(Model(text))
    assert (found.type, found.extinct) == ("explosion", ())


@pytest.mark.parametrize(
    "text",
    ["N' = -N^2", "N' = -sqrt(N)", "N' = N*log(N); N(0) = 0.5", "N[t+1] = N^2; N(0) = 0.9", "N[t+1] = N/(1 + N)"],
)
def test_extinction_at_any_pace(text):
    assert attractor(Model(text)).extinct == ("N",)


@pytest.mark.parametrize("capacity", [1e-200, 1e200])
def test_a_distant_equilibrium_is_neither_extinction_nor_explosion(capacity):
    model = Model("N' = N*(K - N)/(K + N); K = 1; N(0) = 1").set(K=capacity)
    assert attractor(model).state["N"] == approx(capacity, rel=1e-9, abs=0)


def test_a_species_absent_from_the_start_stays_so(rm):
    found = attractor(rm, start={"P": 0})
    assert (found.state, found.extinct, found.stable) == ({"N": 4, "P": 0}, ("P",), False)


def test_a_competitor_is_lost_beside_a_cycle():
    model = Model("N' = N*(1 - N/4) - f*(P + Q); P' = P*(f/2 - 0.25); Q' = Q*(f/2 - 0.3); f = N/(1 + N)")
    cycle = attractor(model)
    assert (cycle.type, cycle.extinct, cycle.period) == ("cycle", ("Q",), approx(27.10731, rel=1e-6))
    # P's rate averages zero over the cycle, so Q's averages -0.05.
    assert cycle.multipliers == approx([1, math.exp(-0.05 * 27.10731), 0.017656], abs=2e-6)


def test_a_cycle_in_a_closed_ecosystem():
    closed = "P' = U - G; Z' = 0.5*G - 0.2*Z; U = N*P/(0.1 + N) - 0.1*P; G = Z*P/(1 + P); P(0) = 1; Z(0) = 1\n"
    whole = attractor(Model(closed + "N' = -U + 0.2*Z + 0.5*G; N(0) = 2"))
    reduced = attractor(Model(closed + "N = max(4 - P - Z, 0)"))
    assert (whole.type, whole.period) == ("cycle", approx(reduced.period, rel=1e-7))


def test_a_relaxation_oscillation():
    cycle = attractor(Model("x' = y; y' = 1000*(1 - x^2)*y - x; x in [-3, 3]; y in [-3, 3]; x(0) = 2; y(0) = 0"))
    asymptotic = (3 - 2 * math.log(2)) * 1000 + 3 * 2.338107 / 10  # Dorodnitsyn's first two terms
    assert cycle.period == approx(asymptotic, abs=0.01)


def test_a_cycle_across_a_jump_in_the_rates():
    """Each half turn of this damped oscillator is pushed by a constant, so period and multiplier are known."""
    cycle = attractor(Model("x' = y; y' = -x - 0.2*y + sign(y); x in [-9, 9]; y in [-9, 9]; x(0) = 3; y(0) = 1"))
    period = 2 * math.pi / math.sqrt(0.99)
    assert (cycle.period, cycle.multipliers[1]) == approx((period, math.exp(-0.1 * period)), rel=1e-5)


def test_widening_swings_are_undecided():
    found = attractor(
        Model("a' = a*(1 - a - 0.8*b - 1.3*c); b' = b*(1 - b - 0.8*c - 1.3*a); c' = c*(1 - c - 0.8*a - 1.3*b)")
    )
    assert (found.type, found.extinct) == ("undecided", ())
    assert "widening" in found.reason


def test_lyapunov_exponents_of_known_chaos():
    henon = attractor(Model("x[t+1] = 1 - 1.4*x^2 + y; y[t+1] = 0.3*x; x in [-2, 2]; y in [-1, 1]; x(0) = 0; y(0) = 0"))
    assert (henon.type, henon.lyapunov) == ("chaos", approx((0.4192, -1.6232), abs=5e-3))
    lorenz = attractor(
        Model("x' = 10*(y - x); y' = x*(28 - z) - y; z' = x*y - 8/3*z; x in [-20, 20]; y in [-25, 25]; z in [-1, 50]")
    )
    assert (lorenz.type, lorenz.lyapunov) == ("chaos", approx((0.9056, 0, -14.5723), abs=0.02))


def test_two_unrelated_rhythms_make_a_torus():
    ring = "x{0}' = x{0}*g{0} - {1}*y{0}; y{0}' = y{0}*g{0} + {1}*x{0}\n"
    ring += "g{0} = 1 - x{0}^2 - y{0}^2; x{0} in [-2, 2]; y{0} in [-2, 2]\n"
    found = attractor(Model(ring.format(1, 1) + ring.format(2, "sqrt(2)")))
    assert (found.type, found.lyapunov) == ("invariant-circle", approx((0, 0, -2, -2), abs=2e-3))


@pytest.mark.parametrize(("r", "period"), [(3.2, 2), (3.5, 4), (3.566, 16), (3.83, 3), (3.74, 5)])
def test_periods_of_the_logistic_map(r, period):
    found = attractor(Model("x[t+1] = r*x*(1 - x); r = 1; x(0) = 0.3").set(r=r))
    assert (found.type, found.period) == ("cycle", period)
    assert period != 2 or found.multipliers == approx([4 + 2 * r - r * r])


def test_a_year_class_that_fades_away():
    found = attractor(Model("J[t+1] = 5*A*exp(-0.1*A - J); A[t+1] = 0.5*J*exp(-0.1*J - A)"))
    assert (found.period, found.extinct, found.min) == (2, (), {"J": 0, "A": 0})


def test_exactly_at_a_flip():
    assert attractor(isocline.load("ricker").set(r=2)).state == {"N": 1}


def test_a_rotation_is_neutral():
    found = attractor(Model("x[t+1] = 0.6*x - 0.8*y; y[t+1] = 0.8*x + 0.6*y; x in [-2, 2]; y in [-2, 2]"))
    assert found.type == "neutral"
    assert np.abs(found.lyapunov).max() < 1e-4


@pytest.mark.parametrize(
    ("text", "survivors"),
    [
        ("N' = N*(1 - N/1e7 - P); P' = P*(N - 1)", "NP"),
        ("N' = N*(1 - N/1e8 - P); P' = P*(N - 1 - Q); Q' = Q*(0.5*P - 1)", "NP"),
        ("N' = 1e9*N*(1 - N); P' = P*(P - 1)*(4 - P); N(0) = 1; P(0) = 2", "NP"),
    ],
)
def test_a_slow_species_is_not_taken_to_be_at_rest(text, survivors):
    for found in isocline.basins(Model(text), samples=6, box={"P": (1.5, 3)}).attractors:
        assert not set(found.extinct) & set(survivors)


def test_a_very_slow_spiral_beside_a_lost_species_is_not_neutral():
    model = Model("N' = N*(1 - N/1e8 - P); P' = P*(N - 1 - Q); Q' = Q*(0.5*P - 1); N(0) = 2; P(0) = 1; Q(0) = 1")
    assert attractor(model).type in ("point", "undecided")


@pytest.mark.parametrize("text", ["N' = N*(N/20 - 1)*(1 - N/100)", "N' = N*(1 - N/100) - 16", "N[t+1] = 2*N - 20"])
def test_a_start_on_an_unstable_equilibrium_stays_there(text):
    found = attractor(Model(text), start={"N": 20})
    assert (found.state, found.stable) == ({"N": 20}, False)
    assert isocline.simulate(Model(text), 500, start={"N": 20}).states["N"] == approx(20)


@pytest.mark.parametrize(
    "text",
    [
        "H[t+1] = 2*H*exp(-0.1*P); P[t+1] = H*(1 - exp(-0.1*P))",
        "N' = N - f*P; P' = P*(0.5*f - 0.25); f = N/(1 + 0.1*N)",
    ],
)
def test_an_upswing_of_widening_oscillations_is_no_explosion(text):
    assert {a.type for a in isocline.basins(Model(text), grid=6).attractors} == {"undecided"}


@pytest.mark.parametrize(
    "text",
    [
        "A' = A*(1 - B); B' = B*(A - 1); C' = C*(2 - D); D' = D*(C - 1)",
        "H[t+1] = 2*H*f; P[t+1] = H*(1 - f); f = 1/(1 + 0.1*P)",
    ],
)
def test_nothing_attracts_where_volumes_are_preserved(text):
    assert {a.type for a in isocline.basins(Model(text), samples=100).attractors} == {"neutral"}


def test_growth_without_bound_beside_a_regulated_species():
    found = attractor(Model("S' = 0.1*S - 0.01*S*I + 0.08*I; I' = 0.01*S*I - 0.05*I"))
    assert (found.type, found.unbounded) == ("explosion", ("I",))


def test_an_equilibrium_at_the_edge_of_a_square_root():
    model = Model("N' = N*sqrt(1 - N/100); N(0) = 10")
    assert [(e.state["N"], e.type) for e in isocline.equilibria(model).equilibria] == [
        (0, "unstable node"),
        (approx(100, rel=1e-8), "no Jacobian"),
    ]
    assert attractor(model).state["N"] == approx(100, rel=1e-8)
    assert len(isocline.equilibria(Model("p' = 0.3*sqrt(p*(1 - p))*(0.5 - p)")).equilibria) == 3


def test_multipliers_stay_accurate_close_to_a_pole():
    """In the plane, the multiplier is the exponential of the divergence integrated over a period."""
    model = isocline.load("interference-sio").set(K=100, sigma=0.001)
    cycle = attractor(model)

    def rates(t, z):
        p, f, _ = z
        handling = f + 1 + 0.001 * p / (f + 1)
        excess, by_p, by_f = (
            f / handling - 0.1,
            -f * 0.001 / (f + 1) / handling**2,
            (handling - f + f * 0.001 * p / (f + 1) ** 2) / handling**2,
        )
        divergence = 0.002 * p * by_p / excess**2 - f / 100 - p * (by_f - 1 / handling)
        return [p * (0.21127 - 0.002 / excess), f * (1 - f / 100) - p * f / handling, divergence]

    orbit = solve_ivp(
        rates, (0, 60 + cycle.period), [1, 0.15, 0], "LSODA", [60, 60 + cycle.period], rtol=1e-12, atol=1e-14
    )
    assert cycle.multipliers[1] == approx(math.exp(np.diff(orbit.y[2])[0]), abs=1e-6)


@pytest.mark.parametrize("capacity", [3e5, 1e9])
def test_a_capacity_far_above_the_allee_threshold(capacity):
    found = isocline.attractor(Model(f"N' = N*(N - 1)*(1 - N/{capacity}); N(0) = 2e5"))
    assert found.state["N"] == pytest.approx(capacity)


def test_mutualists_that_blow_up_together():
    assert isocline.attractor(Model("x' = x*(1 - x + 1.01*y); y' = y*(1 - y + x)")).type == "explosion"


@pytest.mark.parametrize(("mixing", "stable"), [(0.02, False), (0.4, True)])
def test_patches_in_step_are_stable_only_if_a_difference_fades(mixing, stable):
    """The exponent across the diagonal is the Ricker map's, 0.386 at r = 3, plus log(1 - 2m)."""
    model = Model(
        "X[t+1] = (1 - m)*f + m*g; Y[t+1] = (1 - m)*g + m*f; f = X*exp(3*(1 - X)); g = Y*exp(3*(1 - Y)); m = 0.1"
    )
    found = isocline.attractor(model.set(m=mixing), start={"X": 0.3, "Y": 0.3})
    assert (found.type, found.stable, "unstable chaos" in str(found)) == ("chaos", stable, not stable)
    assert found.lyapunov == approx((0.386, 0.386 + np.log(1 - 2 * mixing)), abs=0.01)


def test_a_circle_that_repels_across_the_diagonal_is_no_chaos():
    """Two delayed logistic maps, whose difference is multiplied by 1.5 more in each generation."""
    model = Model("X[t+1] = 2.1*X*(1 - U)*(X/Y)^0.25; U[t+1] = X; Y[t+1] = 2.1*Y*(1 - V)*(Y/X)^0.25; V[t+1] = Y")
    found = isocline.attractor(model, start=dict.fromkeys("XUYV", 0.4))
    assert (found.type, found.stable) == ("invariant-circle", False)
