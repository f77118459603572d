"""Answers must survive a change of units and a reordering of the equations."""

import re

import numpy as np
import pytest
from pytest import approx

import isocline
from isocline import Model

# Rates, starts and boxes, in natural units. The first start of each is varied by the seed.
MODELS = {
    "group defence": (
        False,
        {"X": "2*X*(1 - X/6) - 9*X*Y/(X^2 + 3.35*X + 13.5)", "Y": "Y*(11.3*X/(X^2 + 3.35*X + 13.5) - 1)"},
        6,
    ),
    "ratio": (False, {"X": "X*(1 - X) - 1.5*X*Y/(X + Y)", "Y": "0.75*X*Y/(X + Y) - 0.375*Y"}, 0.7),
    "harvest": (False, {"X": "X*(1 - X/4) - X*Y/(1 + X)", "Y": "Y*(0.5*X/(1 + X) - 0.2) - 0.02"}, 2),
    "closed": (False, {"X": "Z - 3*X*Y", "Y": "3*X*Y - Y", "Z": "Y - Z"}, 1),
    "chain": (
        False,
        {
            "X": "X*(1 - X) - 5*X*Y/(1 + 2.2*X)",
            "Y": "5*X*Y/(1 + 2.2*X) - Y*Z/(1 + 2*Y) - 0.4*Y",
            "Z": "0.1*Y*Z/(1 + 2*Y) - 0.01*Z",
        },
        1,
    ),
    "threshold": (True, {"X": "X*exp(1 - X/10 - 0.2758*Y)", "Y": "max(0, X*(1 - exp(-0.2758*Y)) - Y)"}, 7),
}


def rescaled(name, order, units, pace, start):
    """The model with each state multiplied by its unit, and time running `pace` times as fast."""
    is_map, rates, top = MODELS[name]
    lines = []
    for state in order:
        rate = re.sub("[XYZ]", lambda match: f"({match[0]}/u{match[0]})", rates[state])
        lines.append(f"{state}[t+1] = u{state}*({rate})" if is_map else f"{state}' = pace*u{state}*({rate})")
        lines.append(f"u{state} = {units[state]}; {state}(0) = {start[state]}*u{state}; {state} in [0, {top}*u{state}]")
    return Model("\n".join([*lines, f"pace = {pace}"]))


def natural(state, units):
    return [state[name] / units[name] for name in sorted(units)]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", MODELS)
def test_units_and_order(name, seed):
    is_map, rates, top = MODELS[name]
    random, names = np.random.default_rng(seed), list(rates)
    powers = random.uniform(-9, 9, len(names) + 1) if seed > 1 else (-1) ** seed * np.array([9, -9, 9, -9])
    units, pace = dict(zip(names, 10.0**powers, strict=False)), 1 if is_map else 10.0 ** powers[-1]
    start, ones = dict(zip(names, top * random.uniform(0.1, 0.9, len(names)), strict=True)), dict.fromkeys(names, 1)
    plain = rescaled(name, names, ones, 1, start)
    scaled = rescaled(name, names[::-1] if seed % 2 else np.roll(names, 1), units, pace, start)

    expected = sorted(isocline.equilibria(plain).equilibria, key=lambda e: natural(e.state, ones))
    got = isocline.equilibria(scaled).equilibria
    assert len(got) == len(expected)
    for a in expected:
        (b,) = (e for e in got if natural(e.state, units) == approx(natural(a.state, ones), rel=1e-9, abs=0))
        assert (b.type, b.stable) == (a.type, a.stable)
        assert [z / pace for z in b.eigenvalues or ()] == approx(a.eigenvalues or [], rel=1e-7, abs=1e-10)

    a, b = isocline.attractor(plain), isocline.attractor(scaled)
    assert (b.type, sorted(b.extinct)) == (a.type, sorted(a.extinct))
    assert a.type != "undecided"
    assert (b.period or 0) * pace == approx(a.period or 0, rel=1e-7)
    assert natural(b.min, units) == approx(natural(a.min, ones), rel=1e-6, abs=0)

    a, b = isocline.simulate(plain, 20), isocline.simulate(scaled, 20 / pace)
    ends = [{state: values[-1] for state, values in result.states.items()} for result in (a, b)]
    assert natural(ends[1], units) == approx(natural(ends[0], ones), rel=1e-7, abs=0)

    if name != "closed":
        shares = [
            {(x.type, frozenset(x.extinct)): x.share for x in isocline.basins(m, samples=60).attractors}
            for m in (plain, scaled)
        ]
        assert shares[1] == shares[0]


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_equilibria_need_no_hint_of_the_scale(unit):
    model = Model("N[t+1] = N*exp(1 - N/(10*u) - 0.2758*P*u); P[t+1] = max(0, N*(1 - exp(-0.2758*P*u))/u^2 - P); u = 1")
    plain, scaled = (isocline.equilibria(model.set(u=u)).equilibria for u in (1, unit))
    assert [e.state["N"] / unit for e in scaled] == approx([e.state["N"] for e in plain])
