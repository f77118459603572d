"""Closed forms and claims, against results worked out by hand."""

import math

import numpy as np
import pytest

import isocline
from isocline import InputError, Model, check, conditions, load

MALTHUS = load("hvh-malthus")


def value(text, **names):
    return eval(text.replace("^", "**"), {"sqrt": np.sqrt, "exp": np.exp, "log": np.log}, names)


def test_the_conditions_of_malthusian_bda():
    found = conditions(load("bda-malthus"))
    rest = found.equilibria[-1]
    v = dict(zip("rwaheq", np.exp(np.random.default_rng(0).normal(size=(6, 5000))), strict=True))
    stable = np.all([value(c.text, **v) for c in rest.exists + rest.stable], axis=0)
    np.testing.assert_array_equal(stable, value("(h/e < w)*(w < (e - h*q)/(e*r))", **v))
    assert found.complete and stable.any() and rest.state["N"].latex.startswith(r"\frac")


def test_jury_conditions_with_a_lag():
    """The delayed logistic map is stable for 1 < r < 2."""
    origin, rest = conditions(Model("N[t+1] = r*N*(1 - N[t-1]); r = 1.5")).equilibria
    assert [[c.text for c in part] for part in (origin.stable, rest.exists, rest.stable)] == [
        ["1 > r"],
        ["r > 1"],
        ["2 > r"],
    ]


def test_routh_hurwitz_conditions_of_three_species():
    """Goodwin's loop with equal rates turns unstable at a gain of 8."""
    text = "x' = 1 - x - g*z; y' = x - y; z' = y - z; g = 2 in [0.1, 20]"
    (rest,) = conditions(Model(text)).equilibria
    assert [c.text for c in rest.stable] == ["8 > g"]


def test_names_that_mean_something_to_python_or_sympy():
    (_, rest) = conditions(Model("S' = lambda*S*(1 - S/E); lambda = 2; E = 3")).equilibria
    assert (rest.state["S"].text, rest.jacobian[0][0].latex) == ("E", r"- \lambda")


def test_where_there_is_no_closed_form():
    (rest,) = conditions(Model("x' = a*cos(x) - x; a = 1 in [0.1, 1]")).equilibria
    assert not rest.state and value(rest.equation.text[:-4].replace("cos(x)", "c"), x=0.3, a=1, c=0.3) == 0
    late = conditions(load("hastings-powell"), time_limit=0.01)
    assert not late.equilibria and not late.complete and "stopped after" in str(late)
    assert "rates jump" in str(conditions(Model("x' = if(x > 1, 2, 3) - x")))


@pytest.mark.parametrize(
    ("model", "claim", "given"),
    [
        (MALTHUS, "stable iff r*h/(e - h*q) < m < 1", "e > h*q"),
        (MALTHUS, "N* - q*P*/(e*r) = 0 and (not stable => trace > 0 or determinant < 0)", None),
        (load("hvh-logistic"), "positive_equilibria == 1", "m < 1 and e > h*q"),  # P runs off as m nears 1
        (load("hutchinson"), "stable iff r*T < pi/2", None),
        (load("ricker"), "abs(return_time*(1 - abs(1 - r)) - 1) < 1e-6", "stable"),
        (load("threshold-predator"), "coexists iff a*alpha*K > 1 + alpha*beta", None),
    ],
)
def test_true_claims(model, claim, given):
    found = check(model, claim, given=given, trials=1500)
    assert found.holds and found.trials > 500 and found.counterexample is None
    assert "No counter-example in" in str(found) and "prove" not in str(found)


def test_a_counterexample_is_short_and_true():
    found = check(MALTHUS, "stable iff r*h/e < m < 1", given="e > h*q", trials=1000)
    v = found.counterexample
    assert found.holds is False and value("r*h/e < m < r*h/(e - h*q)", **v)
    assert all(x == float(f"{x:.3g}") for x in v.values())


def test_a_boundary_that_is_wrong_by_one_part_in_ten_thousand(rm):
    assert 3 < check(rm, "stable iff 1 < K < 3.0003", trials=1000).counterexample["K"] < 3.0003


def test_fixed_parameters(rm):
    assert check(load("hvh-logistic"), "stable", given="m = 0", trials=100).counterexample["m"] == 0
    assert (found := check(rm.set(K=2), "stable and N == 1")).holds and found.trials == 1
    assert check(rm, "stable", fixed=["K"]).holds is False


def test_persistence_in_a_claim():
    model = Model("N' = N*(1 - N - P); P' = P*(e*N - 1); e = 2 in [0.2, 4]")
    assert check(model, "persistent iff e > 1", trials=8).holds
    assert check(model, "persistent", trials=8).counterexample["e"] < 1


def test_a_conserved_total_and_extreme_densities():
    sis = Model("S' = I - b*S*I; I' = b*S*I - I; b = 2 in [0.1, 5]; S(0) = 0.9; I(0) = 0.1")
    assert check(sis, "not stable", trials=100).facts["stable"] is True
    far = check(MALTHUS.set(m=0.999), "P < 1e200", fixed=list("rahqe"))
    assert math.log10(far.facts["P"]) == pytest.approx(1000 * math.log10(0.1 / 0.055))


@pytest.mark.parametrize(
    ("claim", "given", "message"),
    [
        ("stable", "K > 100", "no trial met"),
        ("N > 1", "K < 1", "no trial met"),
        ("N*-K < 0", None, "a star or a product"),
        ("stable if K < 3", None, "Write 'implies'"),
        ("stabel", None, "Did you mean 'stable'"),
        ("K", None, "neither true nor false"),
        ("stable and", None, "something is missing"),
        ("(stable", None, "brackets"),
        ("stable iff coexists iff stable", None, "ambiguous"),
        ("__import__('os') > 0", None, "in the claim"),
        ("sqrt(-K) > 1", None, "undecided in every trial"),
    ],
)
def test_faulty_claims(rm, claim, given, message):
    with pytest.raises(InputError, match=message):
        check(rm, claim, given=given, trials=50)


def test_reports(rm, tmp_path):
    isocline.save(check(rm, "K<3 implies stable", trials=50), tmp_path / "check.html")
    assert "K&lt;3" in (tmp_path / "check.html").read_text("utf-8")


def test_a_requirement_and_an_infinite_parameter():
    _, low, high = conditions(Model("N' = N*(N - A)*(K - N); A = 1; K = 10; require N < 5")).equilibria
    assert {e.state["N"].text: e.exists[0].text for e in (low, high)} == {"A": "5 > A", "K": "5 > K"}
    found = conditions(Model("N' = r*N*(1 - N/K) - N*P; P' = P*(N - q); r = 2; q = 3; K = inf"))
    assert found.complete and [e.state["P"].text for e in found.equilibria] == ["0", "r"]


def test_a_positive_density_means_that_it_exists(rm):
    assert check(rm, "P* > 0 iff K > 1", trials=200).holds
    assert 0.7 < check(rm, "P* > 0 iff K > 0.7", trials=200).counterexample["K"] < 1


def test_a_tie_is_an_equality(rm):
    assert check(rm, "N >= 1", trials=100).holds and check(rm, "N > 1", trials=100).holds is False
