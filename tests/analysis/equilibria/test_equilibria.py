import math

import numpy as np
import pytest
from pytest import approx

import isocline
from isocline import Model


def found(model):
    return isocline.equilibria(Model(model) if isinstance(model, str) else model).equilibria


def states(model):
    return sorted(tuple(e.state.values()) for e in found(model))


def test_a_centre_is_not_a_spiral():
    centre = found("dN/dt = 0.7*N - 0.3*N*P; dP/dt = 0.11*N*P - 0.9*P")[-1]
    assert centre.state == approx({"N": 90 / 11, "P": 7 / 3}, rel=1e-13)
    assert (centre.type, centre.stable, centre.return_time) == ("centre", None, None)
    assert centre.eigenvalues == approx([0.63**0.5 * 1j, -(0.63**0.5) * 1j])


def test_a_hopf_point_is_not_a_centre(rm):
    assert [(e.type, e.stable) for e in found(rm.set(K=3))][-1] == ("non-hyperbolic", None)


@pytest.mark.parametrize(("K", "stable"), [(3 - 1e-9, True), (3 + 1e-9, False)])
def test_stability_is_decided_a_billionth_from_a_hopf_point(rm, K, stable):
    assert found(rm.set(K=K))[-1].stable is stable


def test_very_weak_damping_and_very_slow_predators_are_still_stable(rm):
    assert found("N' = N*(1 - N/1e12 - P); P' = P*(N - 1)")[-1].return_time == approx(2e12, rel=1e-2)
    assert found(rm.set(K=2, eps=1e-12))[-1].return_time == approx(4e12, rel=1e-2)


def test_at_an_invasion_threshold_there_is_no_false_interior_point(rm):
    assert [(tuple(e.state.values()), e.stable) for e in found(rm.set(K=1))] == [((0, 0), False), ((1, 0), None)]
    assert found(rm.set(K=1 + 1e-9))[-1].state["P"] == approx(2e-9, rel=1e-5)
    assert len(found(rm.set(K=1 - 1e-9))) == 2


def test_zero_over_zero_at_the_origin():
    origin, prey, both = found("dN/dt = N*(1 - N) - 1.5*N*P/(N + P); dP/dt = 0.75*N*P/(N + P) - 0.375*P")
    assert (origin.type, origin.stable, origin.eigenvalues) == ("no Jacobian", None, None)
    assert (prey.state, prey.type) == ({"N": 1, "P": 0}, "saddle")
    assert both.state == {"N": 0.25, "P": 0.25}
    assert both.eigenvalues[0] == approx(-0.03125 + 0.214239j, abs=1e-6)


def test_a_corner_has_no_jacobian():
    assert [e.type for e in found("N' = N*min(1 - N, 2*(1 - N))")] == ["unstable node", "no Jacobian"]


@pytest.mark.parametrize(
    ("harvest", "expected"),
    [(0.250001, []), (0.25 + 1e-12, []), (0.25, [0.5]), (0.25 - 1e-12, [0.5 - 1e-6, 0.5 + 1e-6])],
)
def test_near_a_fold(harvest, expected):
    roots = found(Model("dN/dt = N*(1 - N) - H; H = 0").set(H=harvest))
    assert [e.state["N"] for e in roots] == approx(expected, abs=5e-8)
    assert [e.stable for e in roots] == {0: [], 1: [None], 2: [False, True]}[len(expected)]


def test_multiple_roots_are_listed_once():
    assert [(round(e.state["N"], 3), e.stable) for e in found("N' = (2 - N)^3")] == [(2, None)]
    assert [(round(e.state["N"], 3), e.stable) for e in found("N' = -N*(N - 1)^2")] == [(0, True), (1, None)]


def test_no_root_with_a_hidden_negative_component():
    model = Model("dA/dt = A*(1 - A - a*B); dB/dt = B*(1 - B - 0.5*A); a = 3")
    assert states(model) == [(0, 0), (0, 1), (1, 0)]
    assert states(model.set(a=0.5))[2] == approx((2 / 3, 2 / 3))


def test_a_line_of_equilibria_and_where_it_attracts():
    line = next(e for e in found("dS/dt = -3*S*I; dI/dt = 3*S*I - I") if e.extent)
    assert (line.type, line.stable) == ("line of equilibria", None)
    assert line.extent == {"S": (0, math.inf), "I": (0, 0)}
    assert [stretch["S"] for stretch in line.attracting] == [approx((0, 1 / 3))]


def test_a_surface_of_equilibria():
    kinds = [e.type for e in found("a' = a*(1 - T); b' = 2*b*(1 - T); c' = 3*c*(1 - T); T = a + b + c")]
    assert kinds.count("line of equilibria") == 3
    assert kinds[-1] == "2-dimensional surface of equilibria"


def test_a_conserved_total_counts_in_neither_stability_nor_return_time():
    result = isocline.equilibria(Model("dS/dt = I - 2*S*I; dI/dt = 2*S*I - I; S(0) = 0.9; I(0) = 0.1"))
    assert [(c.total, c.value) for c in result.conserved] == [("S + I", 1)]
    healthy, endemic = result.equilibria
    assert (healthy.state, healthy.stable) == ({"S": 1, "I": 0}, False)
    assert (endemic.state, endemic.stable) == ({"S": 0.5, "I": 0.5}, True)
    assert (endemic.return_time, endemic.eigenvalues) == (approx(1), approx([0, -1]))


def test_a_slight_leak_is_no_conserved_total():
    result = isocline.equilibria(Model("S' = I - 2*S*I + 1e-7*(1 - S); I' = 2*S*I - I - 1e-7*I"))
    assert not result.conserved
    assert result.equilibria[-1].return_time == approx(1e7, rel=1e-5)


def test_names_that_clash_with_symbols():
    healthy, endemic = found(
        """dS/dt = mu*N - lambda*S - mu*S; dE/dt = lambda*S - (e + mu)*E; dI/dt = e*E - (gamma + mu)*I
        lambda = beta*I/N; N = 1; beta = 0.6; gamma = 0.2; e = 0.3; mu = 0.02"""
    )
    assert (healthy.state, healthy.stable) == ({"S": 1, "E": 0, "I": 0}, False)
    assert list(endemic.state.values()) == approx([0.391111, 0.0380556, 0.0518939], rel=2e-6)
    assert endemic.eigenvalues == approx([-0.0215437 + 0.0594602j, -0.0215437 - 0.0594602j, -0.548049], rel=2e-6)


def test_states_that_may_be_negative():
    roots = found("x' = y; y' = a + b*x + x^2 - x*y; a = -0.1; b = -0.5; x in [-3, 3]; y in [-3, 3]")
    assert [e.state for e in roots] == [approx({"x": 0.25 + way * 0.1625**0.5, "y": 0}, abs=1e-13) for way in (-1, 1)]
    assert roots[0].log10_state == {"x": None, "y": None}


def test_require_removes_equilibria():
    assert states("N' = N*(N - 1)*(4 - N); require N > 0.5") == [(1,), (4,)]


def test_infinite_parameters_are_limits():
    assert found("N' = N*(K - N)/K - N*P; P' = P*(N - 2); K = inf")[-1].state == {"N": 2, "P": 1}
    may = "N[t+1] = 2*N*f; P[t+1] = N*(1 - f); f = (1 + P/k)^(-k); k = inf"
    assert found(may)[-1].state == approx({"N": 2 * math.log(2), "P": math.log(2)})


def test_return_time_and_reactivity():
    (flow,) = found("a' = 1 - a + 10*b; b' = 2 - 2*b")
    assert (flow.return_time, flow.reactivity) == approx((1, -1.5 + math.hypot(0.5, 5)))
    (step,) = found("a[t+1] = 1 + 0.5*a + 3*b; b[t+1] = 1 + 0.2*b")
    assert (step.return_time, step.reactivity) == approx((2, math.log(np.linalg.norm([[0.5, 3], [0, 0.2]], 2))))


def test_a_lag_adds_an_eigenvalue():
    assert found("N[t+1] = N*exp(0.5*(1 - N[t-1]))")[-1].eigenvalues == approx([0.5 + 0.5j, 0.5 - 0.5j])


@pytest.mark.parametrize("seed", range(8))
def test_every_root_of_a_random_polynomial(seed):
    roots = np.sort(10 ** np.random.default_rng(seed).uniform(-8, 8, 6))
    model = "N' = N*" + "*".join(f"(1 - N/{root})" for root in roots)
    assert [x for (x,) in states(model)] == approx([0, *roots], rel=1e-9, abs=0)


@pytest.mark.parametrize("n", [4, 7, 10])
def test_every_face_of_a_random_lotka_volterra_community(n):
    random = np.random.default_rng(n)
    matrix = (random.uniform(-0.2, 0.7, (n, n)) + np.eye(n)) * 10 ** random.uniform(-4, 4, n)
    model = ";".join(
        f"x{i}' = x{i}*(1" + "".join(f" - {a}*x{j}" for j, a in enumerate(row)) + ")" for i, row in enumerate(matrix)
    )
    expected = {}
    for code in range(2**n):
        face = np.array([code >> i & 1 for i in range(n)], dtype=bool)
        x = np.linalg.solve(matrix[face][:, face], np.ones(face.sum()))
        if (x > 0).all():
            expected[tuple(face)] = x
    got = states(model)
    assert len(got) == len(expected)
    for x in map(np.array, got):
        assert x[x > 0] == approx(expected[tuple(x > 0)], rel=1e-8)


def test_many_equilibria_in_one_face():
    assert len(found(";".join(f"x{i}' = x{i}*(x{i} - {i + 1})*({3 * i + 5} - x{i})" for i in range(5)))) == 3**5


def test_an_endless_supply_of_equilibria_is_called_incomplete():
    result = isocline.equilibria(Model("N' = sin(N)"))
    assert not result.search.saturated
    assert "INCOMPLETE" in str(result)


def test_forced_models_are_refused():
    for verb in (isocline.equilibria, isocline.attractor, isocline.basins, isocline.portrait):
        with pytest.raises(isocline.InputError, match="forced"):
            verb(Model("N' = N*(1 + sin(t) - N)"))


def test_rates_that_are_nowhere_defined_are_refused():
    with pytest.raises(isocline.InputError, match="no value"):
        found("N' = sqrt(-1 - N)")


@pytest.mark.parametrize(
    "eaten",
    ["(N + P + 1 - sqrt((N + P + 1)^2 - 4*N*P))/2", "-(sqrt(b*b - 4*N*P) - b)/2", "0.5*(b - sqrt(-4*N*P + b^2))"],
)
def test_the_quadratic_formula_keeps_its_accuracy_for_a_rare_predator(eaten):
    """For a rare predator, each eats N/(N + 1)."""
    model = Model(f"N' = N*(1 - N/3) - g; P' = g - 0.5*P; g = {eaten}; b = N + P + 1")
    origin, prey, both = found(model)
    assert (prey.eigenvalues, both.stable) == (approx([0.25, -1]), True)
    grown = isocline.simulate(model, 4, start={"N": 3, "P": 1e-40}).states["P"][-1]
    assert grown == approx(math.e * 1e-40, rel=1e-8, abs=0)
