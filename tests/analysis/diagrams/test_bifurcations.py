import math

import numpy as np
import pytest
from pytest import approx

import isocline
from isocline import InputError, Model, bifurcations
from isocline.analysis.continuation.cycles import families

SIGNED = "; x in [-3, 3]; y in [-3, 3]"


def ring(growth, turning="1"):
    """In polar coordinates, r' = r*growth and angle' = turning, with Q = r^2."""
    return f"x' = x*g - ({turning})*y; y' = y*g + ({turning})*x; Q = x^2 + y^2; g = {growth}; a = 0" + SIGNED


def points(model, ends, parameter="a"):
    result = bifurcations(Model(model) if isinstance(model, str) else model, parameter, ends)
    return [(point.type, approx(point.value, abs=1e-9)) for point in result.points]


def test_enrichment_has_no_false_bifurcation_of_its_cycle(rm):
    result = bifurcations(rm, "K")
    assert [(p.type, p.value) for p in result.points] == [
        ("transcritical", approx(1, rel=1e-12)),
        ("hopf", approx(3, rel=1e-12)),
    ]
    invasion, hopf = result.points
    assert (invasion.invaders, hopf.criticality, hopf.period) == (
        ("P",),
        "supercritical",
        approx(2 * math.pi * 12**0.5),
    )
    assert not result.gaps and not result.simulated.values["N"].size
    cycles = bifurcations(rm, "K", (2, 4)).branches[-1]
    assert (cycles.values[-1], cycles.period[-1], cycles.multipliers[-1][1]) == approx(
        (4, 27.10731, 0.017656), abs=5e-6
    )
    assert (cycles.min["N"][-1], cycles.max["N"][-1]) == approx((0.114340, 3.197452), rel=1e-4)
    assert all(cycles.stable[1:])


def test_a_neutral_saddle_is_no_hopf_point():
    assert points("N' = N*(1 - N/a) - N*P; P' = N*P - 0.5*P; a = 1", (0.1, 3)) == [("transcritical", 0.5)]
    assert points("x' = y; y' = a + 0.5*x + x^2 - x*y; a = 0" + SIGNED, (-1, 1)) == [("fold", 0.0625)]


def test_the_diagram_does_not_depend_on_the_parameters_own_value():
    model = Model("dI/dt = beta*I*(1 - I) - I; beta = 0.5 in [0.1, 3]")
    first, *others = (bifurcations(model.set(beta=beta), "beta").to_dict() for beta in (0.5, 1, 2, math.inf))
    assert all(other["branches"] == first["branches"] for other in others)
    endemic = first["branches"][1]
    assert endemic["states"]["I"] == approx(1 - 1 / np.array(endemic["values"]), abs=1e-12)


def test_no_branch_has_a_hidden_negative_component():
    result = bifurcations(Model("A' = A*(1 - A - a*B); B' = B*(1 - B - 0.5*A); a = 0.5 in [0, 3]"), "a")
    (inside,) = (branch for branch in result.branches if not branch.extinct)
    assert (inside.values.min(), inside.values.max()) == approx((0, 1), abs=1e-8)
    assert inside.ends == ("end of the range", "reaches zero in A")


@pytest.mark.parametrize(
    ("text", "ends", "expected"),
    [
        ("N' = 1e-6 - (N - 2)^2 - (a - 0.37)^2; a = 0", (0, 1), [("fold", 0.369), ("fold", 0.371)]),
        ("x' = a*x - x^3; a = 0; x in [-2, 2]", (-1, 1.3), [("pitchfork", 0)]),
        ("x' = a*x - x^3; a = 0", (-1, 1.3), [("pitchfork", 0)]),
        ("N' = (N - 1)*(a - N); a = 0", (0.2, 3), [("transcritical", 1)]),
        ("N' = (N - a^2)*(2 - a - N); a = 0", (0.2, 1.9), [("transcritical", 1)]),
        ("N' = (N - 1)*(a - N) + 1e-10; a = 0", (0.2, 3), []),
        ("N' = (N - 1)*(a - N) - 1e-10; a = 0", (0.2, 3), [("fold", 1 - 2e-5), ("fold", 1 + 2e-5)]),
        ("N' = a - 1 + 3e-4*(N - 2) - (N - 2)^3; a = 0", (0, 3), [("fold", 1 - 2e-6), ("fold", 1 + 2e-6)]),
        (ring("1e-8 - (a - 0.3)^2 - Q"), (0, 1), [("hopf", 0.2999), ("hopf", 0.3001)]),
        (ring("a + Q - Q^2"), (-1, 1), [("cycle-fold", -0.25), ("hopf", 0)]),
    ],
)
def test_closed_forms(text, ends, expected):
    assert points(text, ends) == expected


def test_unstable_cycles_are_followed():
    family = bifurcations(Model(ring("a + Q - Q^2")), "a", (-1, 1)).branches[-1]
    square = family.max["x"] ** 2
    assert family.values == approx(square**2 - square, abs=1e-4)
    assert all(stable is None or stable == (q > 0.5) for stable, q in zip(family.stable, square, strict=True))


def test_a_loop_through_a_saddle_node():
    assert sorted(points(ring("1 - Q", "a - y"), (0.5, 2)), key=str) == [("fold", 1), ("homoclinic", 1)]


def test_a_canard_is_no_homoclinic_loop(rm):
    assert [kind for kind, _ in points(rm.set(eps=0.005), (2.9, 3.3), "K")] == ["hopf"]


def test_a_torus_point_on_a_cycle_that_no_hopf_point_leads_to():
    second = "; p' = p*h - sqrt(2)*q; q' = q*h + sqrt(2)*p; h = a - 1.5 + Q - p^2 - q^2; p in [-2, 2]; q in [-2, 2]"
    result = bifurcations(Model(ring("1 - Q") + second), "a", (0, 1))
    assert [(p.type, p.value, p.period) for p in result.points] == [("torus", approx(0.5), approx(2 * math.pi))]
    assert result.simulated.values["p"].min() > 0.5


def test_invasion_of_a_cycle():
    """P's mean rate over the cycle is zero, so Q's is 0.25 - a."""
    text = "N' = N*(1 - N/4) - f*(P + Q); P' = P*(f/2 - 0.25); Q' = Q*(f/2 - a - Q); f = N/(1 + N); a = 1"
    (point,) = (p for p in bifurcations(Model(text), "a", (0.24, 0.26)).points if p.of_cycle)
    assert (point.type, point.invaders, point.value, point.period) == (
        "transcritical",
        ("Q",),
        approx(0.25, rel=1e-7),
        approx(27.10731),
    )


def test_the_flip_cascade_of_the_logistic_map():
    result = bifurcations(Model("x[t+1] = r*x*(1 - x); r = 1"), "r", (0, 3.6))
    flips = [(p.period, p.value) for p in result.points if p.type == "flip"]
    assert flips[:5] == [
        (1, approx(3)),
        (2, approx(1 + 6**0.5)),
        (4, approx(3.544090360)),
        (8, approx(3.564407266)),
        (16, approx(3.568759420)),
    ]
    assert result.simulated.values["x"].min() > 3.5696
    assert "Incomplete" in str(result)


def test_a_conserved_total_follows_the_swept_start():
    model = Model("S' = I - 2*S*I; I' = 2*S*I - I; S(0) = 0.9*a; I(0) = 0.1*a; a = 1")
    assert points(model, (0.1, 3)) == [("transcritical", 0.5)]


def test_branches_that_run_away_say_so():
    ends = {
        end for branch in bifurcations(isocline.load("hvh-malthus"), "m", (0.6, 1.5)).branches for end in branch.ends
    }
    assert ends == {"end of the range", "runs to infinity in N and P", "runs into the singular origin"}


def test_a_branch_that_vanishes_with_the_parameter():
    result = bifurcations(Model("N' = N*(1 - N) - a; a = 0"), "a", (0, 1))
    assert (len(result.branches), result.gaps) == (1, ())


@pytest.mark.parametrize(
    ("text", "words"), [("S' = -a*S*I; I' = a*S*I - I", "line"), ("N' = N*(a - P); P' = P*(N - 1)", "neutral cycles")]
)
def test_what_is_not_followed_is_said(text, words):
    assert words in bifurcations(Model(text + "; a = 2"), "a", (1, 3)).gaps[0].reason


def test_units_change_nothing():
    text = "N' = 1e-7*(N*(1 - N/K) - N*P*1e9/(1 + N/1e9)); P' = 1e-7*P*(0.5*N/(1e9 + N) - 0.25); K = 1"
    assert [p.value for p in bifurcations(Model(text), "K", (5e8, 8e9)).points] == approx([1e9, 3e9], rel=1e-11)


def random_community(random):
    """Prey with an Allee effect, and up to two consumers with assorted responses."""
    c = iter(random.uniform(0.3, 1.5, 30).round(3))
    responses = [
        f"{next(c)}*N/(1 + {next(c)}*N)",
        f"{next(c)}*N^2/(1 + N^2)",
        f"2*N/(1 + {next(c)}*N^2)",
        f"N/(1 + N + {next(c)}*P)",
    ]
    f, g = random.choice(responses, 2)
    second = random.random() < 0.4
    text = f"N' = N*(1 - N/a)*(N + {next(c) - 0.6})/(N + 1) - ({f})*P" + f" - ({g})*Q" * second
    text += f"; P' = P*({f} - {0.3 * next(c)} - {0.05 * next(c)}*P); a = 1"
    return Model(text + f"; Q' = Q*({g} - {0.3 * next(c)} - {0.2 * next(c)}*Q)" * second)


@pytest.mark.parametrize("seed", range(8))
def test_the_diagram_agrees_with_equilibria_at_random_values(seed, monkeypatch):
    monkeypatch.setattr(families, "_WORK", 20_000)  # the cycles of three species are not at issue, and take long
    random = np.random.default_rng(seed)
    model = random_community(random)
    result = bifurcations(model, "a", (0.5, 8))
    for value in random.uniform(0.5, 8, 4):
        drawn = []
        for branch in (b for b in result.branches if b.kind == "equilibrium"):
            for k in np.flatnonzero((branch.values[:-1] < value) != (branch.values[1:] < value)):
                part = (value - branch.values[k]) / (branch.values[k + 1] - branch.values[k])
                state = {name: x[k] + part * (x[k + 1] - x[k]) for name, x in branch.states.items()}
                drawn.append((state, {branch.stable[k], branch.stable[k + 1]}))
        found = isocline.equilibria(model.set(a=value)).equilibria
        assert len(drawn) == len(found)
        for e in found:
            assert any(state == approx(e.state, rel=0.02, abs=2e-3) and e.stable in stable for state, stable in drawn)


@pytest.mark.parametrize(
    ("parameter", "ends", "words"),
    [
        ("k", None, "Did you mean 'K'"),
        ("N", None, "is a state"),
        ("eps", None, "has no range"),
        ("K", (3, 1), "reversed"),
        ("K", (2, 2), "empty"),
        ("K", (1, math.inf), "not finite"),
        ("K", 5, "pair"),
    ],
)
def test_bad_arguments_are_refused(rm, parameter, ends, words):
    with pytest.raises(InputError, match=words):
        bifurcations(rm, parameter, ends)


def test_a_range_in_which_the_model_is_undefined_is_refused():
    with pytest.raises(InputError, match="undefined with a from -1 to 1"):
        bifurcations(Model("N' = sqrt(a) - N; a = 1"), "a", (-1, 1))


def test_margins_in_the_summary(rm):
    result = isocline.analyze(rm.set(K=2), grid=8, along="K")
    assert "rise 50% before oscillations begin (at 3)" in result.summary
    assert "fall 50% before P is lost (at 1)" in result.summary
    assert sorted(margin.value for margin in result.margins) == approx([1, 3])
    assert [point["type"] for point in result.to_dict()["bifurcations"]["points"]] == ["transcritical", "hopf"]


TREATED = "S' = 1 - b*S*I - 0.1*S; I' = b*S*I - 0.6*I - c*I/(1 + 5*I); b = 0.2; c = 2"
ALLEE = "x' = x*(x - A)*(1 - x) - x*y; y' = y*(x - m); A = 0.2; m = 0.7"


def test_no_loop_returns_to_a_saddle_whose_stable_manifold_is_an_axis():
    result = bifurcations(Model(TREATED).set(c=3.9), "b", (0.3, 0.6))
    assert not [p for p in result.points if p.type == "homoclinic" and abs(p.value - 0.45046) < 5e-6]


def test_a_loop_through_an_invasion_threshold():
    assert ("homoclinic", 0.26) in points(TREATED, (0, 0.5), "b")


def test_a_loop_through_a_very_slow_saddle():
    """The value is from shooting the two manifolds with SciPy."""
    (loop,) = (p for p in bifurcations(Model(ALLEE).set(A=0.01), "m", (0, 1.2)).points if p.saddles)
    assert (loop.type, loop.value) == ("heteroclinic", approx(0.27639943, abs=1e-6))


def test_a_cascade_in_a_narrow_window():
    result = bifurcations(Model("x[t+1] = r*x*(1 - x); r = 2"), "r", (3.7, 3.75))
    assert {5, 10, 20, 40, 80} <= {p.period for p in result.points if p.type == "flip"}
    assert sum(branch.kind == "cycle" and branch.period[0] == 5 for branch in result.branches) == 1


def test_a_branch_with_a_corner_is_listed_once():
    text = "R' = (S - R)/4 - m*N; Q' = (5 - Q)/4 - m*N; N' = N*(m - 0.25); m = min(R/(1 + R), Q/(2 + Q)); S = 3"
    assert len(bifurcations(Model(text), "S", (0, 10)).branches) == 2


def test_single_cohort_cycles_are_simulated():
    """Alone, a cohort settles where (b/2)*exp(-J/2) = 1."""
    result = bifurcations(Model("J[t+1] = b*A*exp(-A - J); A[t+1] = 0.5*J; b = 3"), "b", (0, 12))
    values, young = result.simulated.values["J"], result.simulated.states["J"]
    assert values.min() < 3 and values.max() > 11.9 and (young == 0).mean() == approx(0.5, abs=0.01)
    assert young[young > 0] == approx(2 * np.log(values[young > 0] / 2), rel=1e-6)
    assert "classes are empty" in str(result)


def test_a_line_of_equilibria_at_one_value_is_no_pitchfork():
    result = bifurcations(Model("x' = x*(1 - x - a*y); y' = y*(1 - y - a*x); a = 0.5"), "a", (0, 2))
    assert {p.type for p in result.points} == {"transcritical"}
    assert [(gap.at["a"], "line" in gap.reason) for gap in result.gaps] == [(approx(1), True)]
