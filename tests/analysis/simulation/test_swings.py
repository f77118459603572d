"""No table or drawn line shows a cycle as constant."""

import math

import numpy as np
import pytest
from pytest import approx

import isocline
from isocline import Model
from isocline.analysis.simulation import sampling
from isocline.explorer.answers import View, series
from isocline.views.files import render

SEASONAL = "N' = 2*pi*N*cos(2*pi*t); N(0) = 1"  # N = exp(sin(2 pi t))
CIRCLE = "x' = -2*pi*y; y' = 2*pi*x; x in [-2, 2]; y in [-2, 2]; x(0) = 1; y(0) = 0"
FLIP = "N[t+1] = 6/N; N(0) = 2"
DELAYED = "z' = -pi/2*z(t - 1); z in [-2, 2]; z(0) = 1; history z = cos(pi*t/2)"


def ranges(result):
    """Of the first state, in each row that covers a stretch of time."""
    lines = [line.split() for line in str(result).splitlines()]
    return [(float(line[3]), float(line[5])) for line in lines if line[1:2] == line[4:5] == ["to"]]


@pytest.mark.parametrize(
    ("text", "until", "swing"),
    [(SEASONAL, 10, (1 / math.e, math.e)), (CIRCLE, 1000, (-1, 1)), (FLIP, 20, (2, 3)), (DELAYED, 40, (-1, 1))],
)
def test_each_row_gives_the_true_range(text, until, swing):
    assert ranges(isocline.simulate(Model(text), until)) == [approx(swing, rel=1e-5)] * 10


def test_analyze_and_its_report_give_it_too():
    result = isocline.analyze(Model(SEASONAL), until=20)
    assert ranges(result) == [approx((1 / math.e, math.e), rel=1e-5)] * 10
    assert render(result, "html").decode().count("<td>0.367879 to 2.71828</td>") == 10


def test_a_course_without_swings_keeps_its_values():
    rows = str(isocline.simulate(Model("N' = N*(3.5 - t); N(0) = 1"), 10)).splitlines()
    expected = [math.exp(3.5 * t - t * t / 2) for t in (*range(11), 10, 3.5)]
    assert [float(row.split()[1]) for row in rows[1:]] == approx(expected, rel=1e-5)


def test_chosen_times_are_said_to_be_only_those():
    assert "may go further in between" in str(isocline.simulate(Model(SEASONAL), 3, times=[1, 2, 3]))


def test_a_run_too_long_to_keep_every_peak_keeps_the_range(monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_STEP_POINTS", 0)
    monkeypatch.setattr(sampling, "_MOST_TURNS", 0)
    result = isocline.simulate(Model(CIRCLE.replace("x(0) = 1; y(0) = 0", "x(0) = 0.6; y(0) = 0.8")), 4000)
    assert len(result.time) < 6000
    assert ranges(result) == [approx((-1, 1), rel=1e-5)] * 10


def test_the_explorer_thins_a_long_series_without_losing_its_swing():
    (line,) = series(View({"text": FLIP, "until": 7000}))["lines"]
    heights = np.array(line["points"][1][-50:])
    assert heights.max() / heights.min() == approx(1.5, rel=1e-3)
