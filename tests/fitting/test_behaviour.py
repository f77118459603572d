"""Responses derived from activity states."""

import json
from pathlib import Path

import pytest

import isocline
from isocline import ComputationError, InputError, Model, derive

CASES = json.loads((Path(__file__).parents[1] / "reference" / "ruxton1992.json").read_text("utf-8"))["cases"]
SEARCHING = "S + F -> H, V; H -> S, 1/th; S + S -> 2 W, V; W -> S, 1/tw"
HANDLING = SEARCHING + "; S + H -> W + Z, V; Z -> H, 1/tw"
SCHEMES = {
    "searching": SEARCHING,
    "searching+handling": HANDLING,
    "all": HANDLING + "; S + W -> 2 W, V; S + Z -> W + Z, V",
}


@pytest.mark.parametrize("name", SCHEMES)
def test_the_schemes_of_ruxton_gurney_and_de_roos(name):
    rows = next(case["expect"] for case in CASES if case["kind"] == "uptake")
    model = Model(f"{derive(SCHEMES[name])}\nx' = exact(1, 1) - x; y' = weak(1, 1) - y; V = 1; th = 1; tw = 1")
    for row in (row for row in rows if row["scheme"] == name):
        (rest,) = isocline.equilibria(model.set(th=row["C"], tw=row["D"])).equilibria
        assert rest.state == pytest.approx({"x": row["exact"], "y": row["weak"]}, abs=1e-10)


def test_a_fighting_pair_counts_as_two():
    assert derive("S + F → H: V\nH -> S: 1/th\n2 S -> C: V\nC -> 2 S: 1/tw").exact == derive(SEARCHING).exact


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ("S + N -> H", "line 1: cannot read"),
        ("S + N -> H, a", "never leave H"),
        ("S + N -> H, a; H -> 2 S, b", "make or lose predators"),
        ("S + N -> H, a; H -> S, S", "'S' has two meanings"),
        ("S -> H, a; H -> S, b", "what is eaten"),
        ("S + N -> H, -a; H -> S, 0", "do not settle"),
    ],
)
def test_faulty_schemes(scheme, message):
    with pytest.raises(InputError, match=message):
        derive(scheme)


def test_the_time_limit():
    with pytest.raises(ComputationError, match="time limit"):
        derive(SEARCHING, time_limit=0.01)


def test_hunting_in_pairs():
    assert derive("S + S -> F, k; F -> 2 S, u; F + N -> F, a").weak == "N*P*a*k/u"
