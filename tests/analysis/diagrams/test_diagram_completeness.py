"""A diagram holds every attractor that `basins` finds, and a map explains every change, or they say what is missing."""

import numpy as np
import pytest
from pytest import approx

from isocline import Model, analyze, basins, bifurcations, equilibria, stability_map

HUMPED = Model("x' = x*(1 - x/K - y/D); y' = y*(1.8*x/D - 0.37); D = 0.45*x^2 - 0.75*x + 1; K = 1")
SPRAYED = "N' = 0.95*N*(1 - N/2000) - 0.01*N*P - {}; P' = 0.006*N*P - 0.4*P; H = 100 in [10, 200]"


@pytest.mark.parametrize("ends", [(1, 6), (0.01, 5.55), (5.5, 5.6)])
def test_cycles_that_no_equilibrium_gives_birth_to(ends):
    """The fold is from SciPy's return map."""
    result = bifurcations(HUMPED, "K", ends)
    assert [(p.type, p.value) for p in result.points if p.of_cycle] == [("cycle-fold", approx(5.539201, abs=1e-6))]
    assert {True, False} <= set(result.branches[-1].stable) and not result.gaps
    assert f"{result.search.starts:,} starts" in str(result) and "missed" in str(result)


def humped(random):
    """Group defence: a large cycle often surrounds a stable focus."""
    a, b, c, d = random.uniform([0.3, 0.3, 1.5, 0.3], [0.6, 0.9, 2.1, 0.6]).round(3)
    return f"x' = x*(1 - x/K - y/D); y' = y*({c}*x/D - {d}); D = {a}*x^2 - {b}*x + 1; K = 1", (0.5, 7)


def two_rings(random):
    """A second cycle, far from the start, that exists only within a window of K."""
    centre, width, radius = random.uniform([2, 0.3, 1], [6, 1, 2]).round(3)
    growth = f"(1 - ((K - {centre})/{width})^2 - 4*(Q - {radius})^2)/(1 + Q^2)"
    text = f"x' = x*(u*g - v); y' = y*(v*g + u); u = log(x); v = log(y); Q = u^2 + v^2; g = {growth}"
    return text + "; K = 1; x(0) = 1.1; y(0) = 1; x in [0, 6]; y in [0, 6]", (0.5, 8)


def allee_map(random):
    r, a = random.uniform([1.2, 0.2], [1.9, 0.5]).round(3)
    return f"N[t+1] = N*exp({r}*(1 - N/K)*(N - {a})/(N + {a})*1.6); K = 1; N(0) = 0.01", (0.6, 8)


def host_and_parasitoid(random):
    r, c = random.uniform([1.5, 0.8], [2.6, 1.5]).round(3)
    return f"H[t+1] = H*exp({r}*(1 - H/K) - P); P[t+1] = {c}*H*(1 - exp(-P)); K = 1", (0.3, 4)


def chain(random):
    a, d = random.uniform([0.08, 0.008], [0.12, 0.012]).round(4)
    rates = f"x' = x*(1 - x/K) - f*y; y' = y*(f - 0.4) - g*z; z' = z*(g - {d})"
    return f"{rates}; f = 5*x/(1 + 2*x); g = {a}*y/(1 + 2*y); K = 1", (0.3, 1.1)


def harvested(random):
    h, d = random.uniform([0.01, 0.3], [0.05, 0.5]).round(3)
    return f"x' = x*(1 - x/K) - x*y/(1 + x); y' = y*(x/(1 + x) - {d}) - {h}; K = 1", (0.5, 5)


def between(branch, value):
    """The steps of a branch that span `value`, and are stable at one end or both."""
    steps = np.flatnonzero((branch.values[:-1] < value) != (branch.values[1:] < value))
    return [k for k in steps if branch.stable[k] or branch.stable[k + 1]]


def is_drawn(diagram, value, attractor):
    def spans(series, k, wanted):
        low, high = np.sort(series[k : k + 2])
        return low - 0.02 * abs(low) - 1e-6 <= wanted <= high + 0.02 * abs(high) + 1e-6

    for branch in (b for b in diagram.branches if b.extinct == attractor.extinct):
        drawn, found = (branch.states, attractor.state) if attractor.type == "point" else (branch.max, attractor.max)
        if drawn and any(all(spans(drawn[name], k, found[name]) for name in found) for k in between(branch, value)):
            return True
    reach = 0.02 * np.ptp(diagram.range)
    for other in diagram.other_attractors:
        if other.type == attractor.type and other.values[0] - reach < value < other.values[-1] + reach:
            return other.type == "explosion" or other.extinct == attractor.extinct
    name = diagram.model.states[0]
    peaks = diagram.simulated.states[name][np.abs(diagram.simulated.values[name] - value) < reach]
    return attractor.type != "point" and bool(np.isclose(peaks, attractor.max[name], rtol=0.1).any())


def missing_attractors(family, seed, values):
    random = np.random.default_rng(seed)
    text, (low, high) = family(random)
    ends = low * random.uniform(0.2, 1), high * random.uniform(0.7, 1)
    model, missing = Model(text), []
    diagram = bifurcations(model, "K", ends)
    for value in random.uniform(*ends, values):
        found = basins(model.set(K=value), samples=48).attractors
        missing += [(value, a) for a in found if a.type != "undecided" and not is_drawn(diagram, value, a)]
    return missing


@pytest.mark.parametrize("family", [humped, two_rings, allee_map, harvested, host_and_parasitoid, chain])
def test_the_diagram_holds_what_basins_finds(family):
    assert not missing_attractors(family, seed=1, values=8)


def test_a_large_cycle_of_a_delay_model_beside_a_stable_state():
    """Small disturbances feel a feedback of 1, too weak to swing; large ones feel a strong one."""
    model = Model("N' = -N*(u + 4*u^3)/(1 + u^4); u = log(N(t - T)); T = 1; N(0) = 1.01; N in [0, 20]")
    diagram = bifurcations(model, "T", (0.9, 1.1))
    (cycle,) = (a for a in basins(model, grid=8).attractors if a.type == "cycle")
    assert is_drawn(diagram, 1.001, cycle) and not diagram.points


def test_extinction_under_a_constant_harvest_is_in_the_diagram():
    (lost,) = bifurcations(Model("N' = N*(1 - N) - H; H = 0"), "H", (0.1, 1)).other_attractors
    assert (lost.type, lost.extinct) == ("point", ("N",))
    assert lost.values[[0, -1]] == approx([0.1, 1], abs=0.02) and not lost.states["N"].any()


@pytest.mark.parametrize("rate", [0.5, 0.0005])
def test_an_equilibrium_that_jumps_at_a_switch(rate):
    """N rests at 0.4/0.006, and P at (0.95*(1 - N/2000) - rate)/0.01."""
    result = bifurcations(Model(SPRAYED.format(f"if(N > H, {rate}*N, 0)")), "H")
    assert [(p.type, p.value) for p in result.points] == [("boundary", approx(200 / 3, rel=1e-10))] * 2
    assert sorted(p.state["P"] for p in result.points) == approx([275.5 / 3 - 100 * rate, 275.5 / 3])
    assert any(gap.at["H"] == approx(200 / 3) and "switch" in gap.reason for gap in result.gaps)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("N' = N*(1 - N/K) - 0.3*N*heaviside(N - 2)", [2, 2 / 0.7]),
        ("N' = N*(1 - N/K) - if(K > 2, 0.1, 0)*N", [2, 2]),
        ("N' = N*(1 - N/K) - if(abs(K - 2) < 0.001, 0.1, 0)*N", [1.999, 1.999, 2.001, 2.001]),
        ("N[t+1] = N*exp(1 - N/K + if(N > 2, 0.1, 0))", [2 / 1.1, 2]),
        ("N' = N*(1 - N/K) - if(N > 2, 0.5*(N - 2), 0)", []),
    ],
)
def test_other_switches(text, values):
    result = bifurcations(Model(text + "; K = 1"), "K", (1, 5))
    assert [(p.type, p.value) for p in result.points] == [("boundary", approx(value, rel=1e-9)) for value in values]


def test_a_margin_ends_at_a_switch():
    (margin,) = analyze(Model("N' = N*(1 - N/K) - if(N > 2, 0.3*N, 0); K = 1 in [0.5, 5]"), grid=8).margins
    assert (margin.type, margin.value) == ("boundary", approx(2))


@pytest.mark.parametrize("idle", ["min(1, 100/x)", "max(1, x/100)", "if(x < 100, 1, 2)"])
def test_an_idle_corner_hides_no_hopf_curve(idle):
    model = Model(f"x' = x*(1 - x/K) - x*y/(1 + x); y' = y*({idle}*x/(1 + x) - d); K = 3; d = 0.5")
    assert equilibria(model).equilibria[-1].eigenvalues == approx([6**-0.5 * 1j, 6**-0.5 * -1j])
    result = stability_map(model, "K", "d", box={"K": (1, 8), "d": (0.2, 0.7)}, grid=32)
    (hopf,) = (curve for curve in result.curves if curve.type == "hopf")
    assert hopf.at["K"] == approx((1 + hopf.at["d"]) / (1 - hopf.at["d"])) and not result.gaps


def test_a_change_of_region_at_a_corner_is_a_gap():
    """Beyond N = 1 the harvest is constant. Two equilibria meet in a fold at N = K/2, and two at the corner."""
    model = Model("N' = N*(1 - N/K) - H*min(N, 1); H = 1; K = 1")
    result = stability_map(model, "H", "K", box={"H": (0.05, 0.95), "K": (2.5, 8)}, grid=64)
    (fold,) = result.curves
    assert (fold.type, fold.at["K"]) == ("fold", approx(4 * fold.at["H"]))
    assert len(result.gaps) > 2 and "Incomplete" in str(result)
    assert all(gap.at["H"] == approx(1 - 1 / gap.at["K"], abs=0.02) for gap in result.gaps)


def test_a_region_that_ends_at_infinity_says_so():
    """N = 1/(b - a)."""
    result = stability_map(Model("N' = 1 + (a - b)*N; a = 0 in [0, 1]; b = 1 in [0.1, 1.2]"), "a", "b", grid=50)
    assert not result.curves and len(result.gaps) > 2
    assert all(gap.at["a"] == approx(gap.at["b"], abs=0.02) and "runs to infinity" in gap.reason for gap in result.gaps)


@pytest.mark.parametrize("capacity", [1e-300, 1e300])
def test_a_branch_at_the_edge_of_the_range_of_doubles(capacity):
    result = bifurcations(Model("N' = r*N*(1 - N/K); r = 1; K = 1").set(K=capacity), "r", (0.5, 2))
    assert result.branches[-1].states["N"] / capacity == approx(1) and all(result.branches[-1].stable)


@pytest.mark.parametrize("ends", [(3, 6), (2, 10), (0.6, 20)])
def test_a_fold_of_cycles_that_cross_a_corner(ends):
    """The value is from SciPy's return map."""
    result = bifurcations(Model("x' = x*(1 - x/K) - min(x, 1)*y; y' = y*(min(x, 1) - 0.5); K = 4"), "K", ends)
    assert [(p.type, p.value) for p in result.points] == [("cycle-fold", approx(4.22618, abs=1e-5))]
    assert sum(branch.kind == "cycle" for branch in result.branches) == 1 and not result.gaps


def test_a_corner_beside_a_hopf_curve_changes_nothing_until_it_is_reached():
    """Below the corner this is Rosenzweig-MacArthur, whose Hopf points are all supercritical."""
    model = Model("x' = x*(1 - x/K) - x*y/(1 + x); y' = y*(min(x/(1 + x), 0.55) - d); K = 4; d = 0.54998")
    assert [p.criticality for p in bifurcations(model, "K", (3, 3.5)).points if p.type == "hopf"] == ["supercritical"]
    result = stability_map(model, "K", "d", box={"K": (1, 8), "d": (0.2, 0.7)}, grid=16)
    assert not result.points and any(gap.at["d"] == approx(0.55) for gap in result.gaps)
