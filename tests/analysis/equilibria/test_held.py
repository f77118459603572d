"""A state that is kept from turning negative is named wherever that bears on the answer, and nowhere else."""

import json

import pytest

import isocline
from isocline import Model
from isocline.views.files import render, to_json

TRAIT = "N' = N*(1 - N - (z - c)^2); z' = -0.1*(z - c); c = -0.5"
HARVEST = "N' = N*(1 - N) - 0.1; N(0) = 0.5"


def held(result):
    names = [state.state for state in result.held_at_zero]
    assert [state["state"] for state in json.loads(to_json(result))["held_at_zero"]] == names
    for text in (str(result), result._repr_html_()):
        assert [name for name in result.model.states if f"{name} is held at zero" in text] == names
        assert all(text.count(f"{name} in [-1, 1]") == 1 for name in names)
    return names


@pytest.mark.parametrize(
    "ask",
    [
        isocline.equilibria,
        isocline.attractor,
        isocline.persistence,
        isocline.portrait,
        lambda model: isocline.basins(model, grid=6),
        lambda model: isocline.simulate(model, 100),
        lambda model: isocline.bifurcations(model.set(c=0.5), "c", (-0.6, 0.6)),
    ],
    ids=["equilibria", "attractor", "persistence", "portrait", "basins", "simulate", "bifurcations"],
)
def test_every_verb_says_so(ask):
    assert held(ask(Model(TRAIT))) == ["z"]


def test_the_summary_and_the_report_say_so_and_the_remedy_works():
    result = isocline.analyze(Model(TRAIT), grid=6)
    assert held(result) == ["z"] and result.summary.splitlines()[1].startswith("z is held at zero")
    assert render(result.equilibria, "html").decode().count("z is held at zero") == 1
    mended = isocline.attractor(Model(TRAIT + "; z in [-1, 1]"))
    assert not held(mended) and mended.state == pytest.approx({"N": 1, "z": -0.5})


@pytest.mark.parametrize(
    "text",
    [
        "z[t+1] = 0.5*z - 0.25; z(0) = 1",
        "z' = -(z(t - 1) + 0.5); z(0) = 1",
        "N' = N*(1 - N/1e12); z' = 1 - N/1e11 - z; N(0) = 1e11; z(0) = 1",
    ],
)
def test_maps_delays_and_other_units(text):
    model = Model(text)
    assert held(isocline.equilibria(model)) == held(isocline.simulate(model, 50)) == ["z"]
    assert held(isocline.attractor(model)) == ["z"]


@pytest.mark.parametrize(
    "text", ["z[t+1] = -1.5*z; z(0) = 1", "z' = -z(t - 1); z(0) = 1", "z' = cos(t/10) - 1; z(0) = 1"]
)
def test_orbits_that_would_swing_through_zero(text):
    assert held(isocline.simulate(Model(text), 20, times=[20])) == ["z"]


def test_a_harvest_is_named_only_where_it_takes_the_last():
    model = Model(HARVEST)
    assert held(isocline.simulate(model, 50)) == held(isocline.attractor(model)) == []
    assert held(isocline.attractor(model, start={"N": 0.1})) == held(isocline.basins(model, grid=20)) == ["N"]


@pytest.mark.parametrize(
    "text",
    [
        "S' = (1 - S - I)/8 - 3*S*I; I' = 3*S*I - I",
        "x[t+1] = 3.2*x*(1 - x); x(0) = 0.2",
        "N' = N*(1 - N) - if(N > 0, 0.1, 0)",
        "N' = 1 - sqrt(N)",
        TRAIT.replace("-0.5", "0.5"),
    ],
)
def test_ordinary_models_are_left_alone(text):
    model = Model(text)
    assert not held(isocline.equilibria(model)) + held(isocline.attractor(model)) + held(isocline.basins(model, grid=6))
