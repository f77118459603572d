"""The five papers at low resolution. The verdicts and numbers are from independent work with mpmath and SciPy."""

import ast
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import isocline
from isocline.papers.notebook import label_contours

FAILING = {
    "arditi2004": [
        "eq. 8", "3.1.1", "3.1.1", "B.1", "3", "3.2.1", "C.1", "before C.2", "3.2.2, 5", "3.2.2", "4", "4", "4", "C.2",
    ],
    "arino2004": [
        "3", "3", "eq. 4", "4, case 2b(i)", "4, case 2b(ii)", "Theorem 4", "Theorem 4, with 'no'",
        "Theorem 5, with 'no'", "Remark 6", "Remark 6", "after Theorem 7", "Theorem 8", "conditions 25-27", "8",
    ],
    "beddington1976": ["eq. 19", "Fig. 4", "Fig. 5", "Figs 7, 9", "Fig. 8"],
    "freedman1986": ["2", "3", "eq. 13", "1"],
    "ruxton1992": ["eqs 20, A26", "discussion", "Fig. 1d", "Fig. 3"],
}  # fmt: skip
NUMBERS = {
    "arditi2004": {("C.1", "limit"): 40.1177, ("3.1.1", "c"): 0.3025},
    "arino2004": {("eq. 18", "found"): 0.06875, ("conditions 25-27", "period"): 5.46118199},
    "beddington1976": {("eq. 19", "slope"): 0.0758328, ("Fig. 9", "period"): 11},
    "freedman1986": {("2", "loop"): 6.874478384, ("Fig. 4", "period"): 12.16788585},
    "ruxton1992": {("eqs 20, A26", "exact"): 0.49950075, ("Fig. 1c", "higher"): 10.364},
}


@pytest.mark.parametrize("paper", FAILING)
def test_verdicts(paper, tmp_path):
    result = isocline.reproduce(paper, tmp_path, quick=True)
    assert [claim.where for claim in result.claims if claim.verdict == "fails"] == FAILING[paper]
    assert sum(claim.verdict == "not checkable" for claim in result.claims) == (paper != "arino2004")
    numbers = {(claim.where, name): x for claim in result.claims for name, x in claim.numbers.items()}
    assert {key: numbers[key] for key in NUMBERS[paper]} == pytest.approx(NUMBERS[paper], rel=1e-5)
    assert (tmp_path / f"{paper}.html").read_text("utf-8").count("<img") == len(list(tmp_path.glob("*.png"))) > 1


@pytest.mark.parametrize("paper", FAILING)
def test_only_the_public_interface_is_used(paper):
    for node in ast.walk(ast.parse((Path(isocline.__file__).parent / "papers" / f"{paper}.py").read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("isocline"):
            assert node.module == "isocline.papers.notebook"
        assert not (isinstance(node, ast.Attribute) and node.attr.startswith("_"))


def test_an_unknown_paper():
    with pytest.raises(isocline.InputError, match="Did you mean 'arino2004'"):
        isocline.reproduce("arino")


def test_a_legend_calls_a_cycle_unstable_once():
    model = isocline.Model("x' = (1 - y) + (x - 1)*g; y' = (x - 1) + (y - 1)*g; g = (x - 1)^2 + (y - 1)^2 - 0.25")
    portrait = isocline.portrait(model, box={"x": (0, 2), "y": (0, 2)})
    legend = isocline.plot(portrait, Figure().add_subplot()).get_legend()
    text = " ".join(label.get_text() for label in legend.get_texts())
    assert "unstable cycle" in text and "unstable unstable" not in text


def test_labels_of_crowded_contours_do_not_touch():
    ax, x = Figure(figsize=(3.4, 3.4)).add_subplot(), np.geomspace(0.1, 100, 60)
    contours = ax.contour(x, x, np.log10(np.outer(x, x)), np.arange(-1, 3.1, 0.25))
    ax.set(xscale="log", yscale="log")
    label_contours(ax, contours)
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) > 12 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
