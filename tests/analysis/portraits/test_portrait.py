import math

import numpy as np
import pytest
from pytest import approx

import isocline
from isocline import Model, portrait


def branches(result, state):
    return [curve.points for curve in result.isoclines if curve.state == state]


def test_every_branch_of_the_isoclines(rm):
    result = portrait(rm)
    axis, hump = branches(result, "N")
    assert not axis["N"].any()
    assert hump["P"] == approx((1 - hump["N"] / 4) * (1 + hump["N"]), abs=1e-10)
    assert (hump["N"].min(), hump["N"].max()) == approx((0, 4), abs=1e-6)
    axis, upright = branches(result, "P")
    assert not axis["P"].any()
    assert upright["N"] == approx(1)
    assert [(c.stable, c.period) for c in result.cycles] == [(True, approx(27.10731))]


def test_a_pole_is_no_isocline():
    result = portrait(Model("N' = N*(2 - N)/(P - 1.01); P' = P - 1.01"), box={"N": (0, 3), "P": (0, 3)})
    assert all(np.allclose(curve["N"], 2) or not curve["N"].any() for curve in branches(result, "N"))


def test_the_separatrix_of_a_symmetric_contest_is_the_diagonal():
    result = portrait(Model("A' = A*(1 - A - 2*B); B' = B*(1 - B - 2*A)"))
    stable = [s.points for s in result.separatrices if s.kind == "stable"]
    assert len(stable) == 2
    for points in stable:
        assert points["A"] == approx(points["B"], rel=1e-6)
    assert min(p["A"].min() for p in stable) < 0.01 and max(p["A"].max() for p in stable) > 1.5


@pytest.mark.parametrize("pace", [1e-4, 1])
def test_unstable_cycles(pace):
    model = Model(
        "x' = x*g - y; y' = y*g + x; g = -k*(R - 1)*(R - 2); R = x^2 + y^2; k = 1; x in [-3, 3]; y in [-3, 3]"
    )
    inner, outer = sorted(portrait(model.set(k=pace)).cycles, key=lambda cycle: cycle.max["x"])
    assert (inner.stable, inner.max["x"], outer.stable, outer.max["x"]) == (False, approx(1), True, approx(2**0.5))
    assert inner.multipliers == approx([math.exp(4 * math.pi * pace), 1], rel=1e-5)


def test_a_cobweb_has_unstable_cycles_too():
    result = portrait(Model("x[t+1] = 3.5*x*(1 - x); x in [0, 1]"))
    assert sorted((c.period, c.stable) for c in result.cycles) == [(2, False), (4, True)]
    assert result.flow.change["x"] == approx(2.5 * result.flow.at["x"] - 3.5 * result.flow.at["x"] ** 2, abs=1e-12)


def test_basins_parted_at_a_singular_origin_have_their_edge():
    result = portrait(isocline.load("hvh-logistic").set(a=5, r=3.6, m=1))
    assert "basin-edge" in {s.kind for s in result.separatrices}


def test_more_species_are_projected():
    result = portrait(isocline.load("infected-prey"), axes=["P", "S"])
    assert (result.axes, result.isoclines, len(result.equilibria)) == (("P", "S"), (), 5)
    with pytest.raises(isocline.InputError, match="2 different states"):
        portrait(isocline.load("infected-prey"), axes=["P", "P"])


def test_an_unstable_cycle_is_called_so_once():
    printed = str(isocline.portrait(Model("N[t+1] = N*exp(2.6*(1 - N))")))
    assert "unstable cycle of period 2" in printed and "unstable unstable" not in printed
