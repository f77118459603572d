"""Losses that are easily missed or wrongly claimed, and the reasons given where there is no verdict."""

import numpy as np
import pytest

import isocline
from isocline import Model, attractor
from isocline.analysis.attractors import limit_sets
from isocline.analysis.attractors.catalogue import Catalogue
from isocline.analysis.equilibria.study import Study

EVOLVING = Model(
    "C' = b*C*(1 - C/100) - a*C*P; P' = 0.1*a*C*P - 0.1*P; b' = 0.01*(1 - C/100 - 0.2*b*P); a = 0.01 + 0.1*b^2"
)
CHAOS = "x[t+1] = 3.9*x*(1 - x); x in [0, 1]; x(0) = 0.3; "
# Chaos in x drives two patches of y, whose total is multiplied by exp(6*(x - c)) when rare.
DRIVEN = Model(
    CHAOS + "y1[t+1] = (0.9*y1 + 0.1*y2)*F; y2[t+1] = (0.1*y1 + 0.9*y2)*F; F = exp(6*(x - c))/(1 + y1 + y2);"
    "c = 0.595; y1 in [0, 1]; y2 in [0, 1]; y1(0) = 0.1; y2(0) = 0.2"
)
SIGNED = "; x in [-2, 2]; y in [-2, 2]; x(0) = 1; y(0) = 0.2"


def mean_of_the_logistic_map():
    x, total = np.random.default_rng(0).uniform(0.1, 0.9, 2000), 0.0
    for step in range(2100):
        x = 3.9 * x * (1 - x)
        total += x.mean() * (step >= 100)
    return total / 2000


def test_a_fall_that_rounding_made_is_no_loss():
    """In exact arithmetic this orbit recovers, at t = 3.5e9. In doubles, 1 - C/100 has the wrong sign at first."""
    found = attractor(EVOLVING, start={"C": 100, "P": 2e-15, "b": 8e-17})
    assert not found.extinct and "rounding" in found.reason
    assert isocline.persistence(EVOLVING).verdict != "not-persistent"


def test_a_rate_that_is_all_rounding_is_no_decline():
    """The true rate of P is 0.3 - 3*0.1 + P*(1 - P), but in doubles the constant is -6e-17."""
    model = Model("N' = N*(1 - N); P' = P*(0.3*N - 3*0.1 + P*(1 - P))")
    assert not attractor(model, start={"N": 1, "P": 1e-30}).extinct


def test_a_loss_at_a_rate_of_zero_is_a_witness_once_it_is_seen():
    """P falls as 1/t."""
    found = isocline.persistence(Model("N' = N*(1 - N - P); P' = P*(N - 1)"))
    assert (found.verdict, found.lost) == ("not-persistent", ("P",))


def test_a_witness_loses_the_species_as_it_is_printed():
    """The model's own start lies just below the threshold, and its six digits just above."""
    model = Model("N' = N*(N - 0.12345678)*(1 - N); N(0) = 0.1234567")
    found = isocline.persistence(model)
    printed = float(found.reason.split("N = ")[1].split(",")[0])
    assert printed == found.witness["N"] < 0.12345678
    assert attractor(model, start={"N": printed}).extinct == found.lost == ("N",)


def test_patches_that_are_lost_together_on_chaos():
    found = attractor(DRIVEN)
    assert (found.type, found.extinct, found.stable) == ("chaos", ("y1", "y2"), True)
    assert found.lyapunov[1] == pytest.approx(6 * (mean_of_the_logistic_map() - 0.595), abs=6e-3)  # 3 errors
    verdict = isocline.persistence(DRIVEN)
    assert verdict.lost == ("y1", "y2") and "cohort" not in str(verdict)


def test_a_species_that_invades_chaos_slowly_is_not_lost():
    model = DRIVEN.set(c=mean_of_the_logistic_map() - 0.001)
    assert not attractor(model, start={"y1": 1e-40, "y2": 1e-40}).extinct


def test_a_riddled_basin():
    """y declines on average when rare, but gains beside the unstable point of x, and once common it keeps itself."""
    model = Model(CHAOS + "y[t+1] = y*exp(40*(x - 0.6)/(1 + y^8))*(1 + 3*y)/(1 + y + y^2); y in [0, 1e-30]")
    found = isocline.resilience(model, samples=20)
    lost = next(a for a in found.attractors if a.extinct)
    assert lost.shock.size == lost.edge_distance == 0 and not lost.shock.extinct
    assert "any, however small: the basin is riddled" in str(found)
    assert "The basin in which y dies out is riddled" in isocline.analyze(model, grid=4).summary


def test_a_trough_too_deep_for_a_double_survives_a_shock_to_another_species():
    model = Model("N[t+1] = N*exp(9*(1 - N)); z[t+1] = 2*z/(1 + z)")
    found = isocline.resilience(model, grid=4).attractors[0]
    assert found.min["N"] == 0 and found.species_shocks["z"].increase is None


@pytest.mark.parametrize(
    ("text", "unbounded", "extinct"),
    [
        ("x' = x^2; y' = -y*x^3", "x", "y"),
        ("x' = x^2; y' = -y*exp(x)", "x", "y"),
        ("x' = x; y' = -x*y", "x", "y"),
        ("x' = x(t - 1); y' = -x*y", "x", "y"),
        ("x[t+1] = 2*x; y[t+1] = y*exp(-x)", "x", "y"),
        ("x[t+1] = 3*y; y[t+1] = 0.5*x; x(0) = 2; y(0) = 1", "xy", ""),
        ("x[t+1] = 1.1*y; y[t+1] = -x" + SIGNED, "xy", ""),
        ("x' = (x - y)*(x^2 + y^2); y' = (y + x)*(x^2 + y^2)" + SIGNED, "xy", ""),
        ("N' = N*(1 - P); P' = P*(N - 1); z' = z*(N - 0.5); N(0) = 2; P(0) = 1", "z", ""),
    ],
)
def test_growth_without_bound_is_no_widening_swing(text, unbounded, extinct):
    found = attractor(Model(text))
    assert (found.type, found.unbounded, found.extinct) == ("explosion", tuple(unbounded), tuple(extinct))


def test_a_rise_that_the_predator_ends_is_no_blow_up():
    """N rises as if to blow up, but P rises as its tenth power."""
    assert attractor(Model("N' = N*(1 + 0.1*N - P); P' = P*(N - 1)")).type == "undecided"


def test_an_orbit_that_only_tends_to_an_excluded_face_has_not_left():
    assert "F tends to zero" in attractor(Model("N' = N*(1 - N - F); F' = F*(N - 2); require F > 0")).reason


def test_chaos_that_many_orbits_linger_beside_is_measured_once(monkeypatch):
    measured, drift_along = [], limit_sets.drift_along
    monkeypatch.setattr(limit_sets, "drift_along", lambda *given: measured.append(given) or drift_along(*given))
    study = Study(DRIVEN)
    catalogue = Catalogue(study.system, study.totals, [])
    for x, y in [(0.3, 0.1), (0.4, 0.1), (0.5, 1e-200), (0.6, 1e-200)]:
        catalogue.discover(study.starting({"x": x, "y1": y, "y2": y}).start_u, 1000, 1000, stiff=False, thorough=True)
    assert [entry.attractor.extinct for entry in catalogue.entries] == [("y1", "y2")]
    assert len(measured) == 1
