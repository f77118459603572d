"""Invasion rates, the singular origin, verdicts and the exclusion of cycles, on models whose answers are known."""

import math

import numpy as np
import pytest

import isocline
from isocline import InputError, Model
from isocline.analysis.persistence.exclusion import second_compound

EXAMPLE_X = {"alpha_S": 2, "alpha_I": 2.5, "k": 0.4, "lambda": 0.3, "delta2": 0.6}
# The loop through the three species attracts exactly when a + b > 2 (May and Leonard).
LOOP = "x' = x*(1 - x - a*y - b*z); y' = y*(1 - y - a*z - b*x); z' = z*(1 - z - a*x - b*y); a = 0.8; b = 1.3"
COMPETITORS = "x' = x*(1 - x - a*y); y' = y*(1 - y - b*x); a = 0.5; b = 0.5"


def test_every_boundary_equilibrium_is_invaded_and_yet_all_die_out():
    model = isocline.load("infected-prey").set(EXAMPLE_X)
    found = isocline.persistence(model)
    assert all(row.invades for row in found.invasion if any(row.state.values()))
    assert found.verdict == "not-persistent" and found.origin.attracts and min(found.witness.values()) > 0
    assert isocline.attractor(model, start=found.witness).extinct == ("S", "I", "P")
    assert isocline.persistence(isocline.load("infected-prey")).verdict == "persistent"


@pytest.mark.parametrize(
    ("b", "verdict"), [(1.3, "not-persistent"), (1.21, "not-persistent"), (1.19, "persistent"), (1.2, "undecided")]
)
def test_rock_paper_scissors(b, verdict):
    found = isocline.persistence(Model(LOOP).set(b=b))
    assert found.verdict == verdict
    assert found.criterion == ("weighted invasion" if verdict == "persistent" else None)
    assert sorted(len(c.leads_to) for c in found.graph) == [1, 1, 1, 3]
    if found.witness:
        assert isocline.simulate(Model(LOOP).set(b=b), 1e5, start=found.witness).log10_states["x"].min() < -30


@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        (COMPETITORS, "persistent"),
        (COMPETITORS.replace("a = 0.5", "a = 1.5"), "not-persistent"),
        (COMPETITORS.replace("0.5", "1.5"), "not-persistent"),
        ("N' = N*(N - 1e-9)*(1 - N)/(N + 1e-9)", "not-persistent"),  # an Allee threshold far below any usual start
        ("N' = N*(1 - N) - 1e-5", "not-persistent"),
        ("N' = N*(1 - N) - sqrt(N)*P; P' = P*(sqrt(N) - 0.8)", "not-persistent"),
        ("N' = 1 - N", "persistent"),
        ("N' = N*(1 - P); P' = P*(N - 1)", "undecided"),
        ("N[t+1] = 2*N*exp(-P); P[t+1] = N*(1 - exp(-P))", "undecided"),
        ("N[t+1] = N*exp(1.5*(1 - N[t-1]))", "persistent"),
        ("S' = 0.02 - 0.6*S*I - 0.02*S; E' = 0.6*S*I - 0.32*E; I' = 0.3*E - 0.22*I; R' = 0.2*I - 0.02*R", "persistent"),
        ("S' = -3*S*I; I' = 3*S*I - I", "not-persistent"),
        ("S' = I - 2*S*I; I' = 2*S*I - I; S(0) = 0.9; I(0) = 0.1", "persistent"),
        ("N' = N*(1 - N(t - 2) - P); P' = P*(N - 1.05)", "not-persistent"),
        ("N' = N*(1 - N(t - 2) - P); P' = P*(N - 0.95 - P)", "persistent"),
    ],
)
def test_verdicts(text, verdict):
    found = isocline.persistence(Model(text))
    assert found.verdict == verdict, found.reason
    assert bool(found.sampled) == (verdict == "persistent") and bool(found.witness) == (verdict == "not-persistent")
    if found.witness:
        assert isocline.attractor(Model(text), start=found.witness).extinct == found.lost


def test_an_infinite_invasion_rate():
    found = isocline.persistence(isocline.load("group-defence-interference"))
    (row,) = [row for row in found.invasion if row.state["x"] > 0]
    assert (found.verdict, row.rate, row.invades) == ("persistent", None, True)


@pytest.mark.parametrize(
    ("text", "kind", "rate"),
    [
        # Whatever N does, its mean is 1.
        ("N[t+1] = N*exp(2.3*(1 - N) - P); P[t+1] = P*exp(N - 0.9 - P)", "cycle", math.exp(0.1)),
        ("N[t+1] = N*exp(3*(1 - N) - P); P[t+1] = P*exp(N - 0.9 - P)", "chaos", math.exp(0.1)),
        ("N' = N*(1 - N(t - 2) - P); P' = P*(N - 0.9 - P)", "cycle", 0.1),
        # The mean of N/(1 + N) on the cycle is 1/2.
        ("N' = N*(1 - N/4) - f*Q - f*P; Q' = Q*(f/2 - 0.25); P' = P*(f - 0.4 - P); f = N/(1 + N)", "cycle", 0.1),
    ],
)
def test_invasion_rates_are_averaged_over_oscillations(text, kind, rate):
    (row,) = [row for row in isocline.persistence(Model(text)).invasion if row.type == kind and row.invader == "P"]
    assert row.rate == pytest.approx(rate, rel=1e-3 if kind == "chaos" else 1e-5) and row.invades


def test_stages_invade_together():
    found = isocline.persistence(Model("J' = 3*A - 2*J; A' = J - A - A^2"))
    assert [row.rate for row in found.invasion] == pytest.approx([(math.sqrt(13) - 3) / 2] * 2)


def test_the_homogeneous_part_of_a_map():
    """P/N = z keeps its ratio where 2z*exp(-z) = 1 - exp(-z), and every such direction multiplies N by 2*exp(-z)."""
    found = isocline.persistence(Model("N[t+1] = 2*N*exp(-N - P/N); P[t+1] = N*(1 - exp(-P/N))")).origin
    (inner,) = [d for d in found.directions if min(d.direction.values()) > 0]
    z = inner.direction["P"] / inner.direction["N"]
    assert 2 * z == pytest.approx(math.expm1(z)) and inner.mu == pytest.approx(2 * math.exp(-z))


def test_terms_that_cancel_at_the_origin_keep_their_slope():
    found = isocline.persistence(Model("N' = 1 - exp(-N) - N^2 - 3*N*P/(N + P); P' = P*(N/(N + P) - 0.5)")).origin
    assert sorted(d.mu for d in found.directions) == pytest.approx([-0.5, 0.25, 1])
    assert found.attracts and "exp" not in found.homogeneous_part["N"]


def test_without_a_homogeneous_part_orbits_decide():
    found = isocline.persistence(Model("N' = N*(1 - N) - 2*sqrt(N*P)/(N + P)^0.5; P' = P*(N - 0.5)")).origin
    assert found.homogeneous_part is None and found.attracts and "no part of degree one" in found.description


def test_dulac(rm):
    found = isocline.persistence(Model(COMPETITORS), box={"x": (0.5, 2), "y": (0.25, 2)}).cycles
    assert found.excluded and found.bound == pytest.approx(-0.75)  # with B = 1/(xy) the test is -x - y
    assert isocline.persistence(rm.set(K=2.5)).cycles.excluded
    assert not isocline.persistence(rm.set(K=3.1)).cycles.excluded
    assert not isocline.persistence(Model("N' = N*(1 - P); P' = P*(N - 1)")).cycles.excluded


def test_the_second_compound_has_the_sums_of_pairs_as_eigenvalues():
    matrix = np.random.default_rng(0).normal(size=(4, 4))
    values = np.linalg.eigvals(matrix)
    sums = [values[i] + values[j] for i in range(4) for j in range(i)]
    assert np.poly(second_compound(matrix[None])[0]) == pytest.approx(np.poly(sums).real)


def test_li_muldowney():
    weak = isocline.persistence(Model(LOOP).set(a=0.1, b=0.2), box=dict.fromkeys("xyz", (0.5, 1.2))).cycles
    assert weak.excluded and weak.criterion == "Li-Muldowney"
    chain = isocline.persistence(isocline.load("infected-prey").set(K=12).set({"lambda": 0.4})).cycles
    assert not chain.excluded and chain.bound > 0 and set(chain.at) == {"S", "I", "P"}


def test_units_and_order_change_nothing():
    found = isocline.persistence(Model("y' = 1e-5*y*(1 - y/1e-7 - 0.5*x/1e9); x' = 1e-5*x*(1 - x/1e9 - 0.5*y/1e-7)"))
    assert found.verdict == "persistent" and min(row.rate for row in found.invasion) == pytest.approx(5e-6)


def test_what_has_no_population_is_refused():
    with pytest.raises(InputError, match="no population"):
        isocline.persistence(Model("x' = -x; x in [-1, 1]"))


def test_sudden_enrichment():
    model = isocline.load("group-defence")
    before = isocline.attractor(model.set(K=4)).state
    assert [isocline.attractor(model.set(K=K), start=before).extinct for K in (6.8, 6.85)] == [(), ("y",)]


@pytest.mark.parametrize(
    "text", ["J[t+1] = 4*A/(1 + 0.2*A + 3*J); A[t+1] = 0.7*J/(1 + 0.5*J + 2*A)", "N[t+1] = 3*N[t-1]/(1 + N[t-1] + 3*N)"]
)
def test_a_cohort_that_drives_out_the_others(text):
    found = isocline.persistence(Model(text))
    assert found.verdict == "not-persistent" and "cohort" in found.reason
    late = isocline.simulate(Model(text), 600, start=found.witness).states[found.lost[0]][-2:]
    assert late.min() < 1e-50 and late.max() > 0.1


def test_a_cycle_around_a_narrow_feature_is_not_excluded():
    model = Model("x' = x*(1 - x) - x*y*(1 + 0.02*tanh((0.5 - x)/1e-4)); y' = y*(x - 0.5)")
    assert not isocline.persistence(model).cycles.excluded


def test_a_tiny_fixed_harvest_has_a_witness():
    assert isocline.persistence(Model("N' = N*(1 - N/1e9) - 100")).witness["N"] < 100
