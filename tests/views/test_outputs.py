import dataclasses
import errno
import json
import os
import pickle
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import isocline
from isocline import Model
from isocline.views.mathml import typeset

HOSTILE = "<script>alert(1)</script> $x^$ =cmd()"


@pytest.fixture(scope="module")
def analysis():
    text = f"# {HOSTILE}\ndα/dt = α*(α - 1)*(4 - α) - α*_y # {HOSTILE}\n_y' = _y*(α - c)\nc = 3 # {HOSTILE}\nK = inf"
    return isocline.analyze(Model(text, name="<b>$\\bad$"), grid=32)


def parts(analysis):
    return [analysis, analysis.equilibria, analysis.attractor, analysis.basins, analysis.portrait, analysis.simulate]


def test_the_summary_is_in_plain_sentences():
    summary = isocline.analyze(isocline.load("group-defence").set(K=6), grid=20).summary
    assert summary.startswith("Two outcomes: a cycle of period 12.17 from 66% of starts; the predator y dies out")


def test_json_is_strict_and_names_its_origin(analysis):
    for result in parts(analysis):
        data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
        assert (data["version"], data["model"]) == (isocline.__version__, analysis.model.text)
        assert data["parameters"] == {"c": 3, "K": "inf"}


def test_results_are_immutable_and_can_be_pickled(analysis):
    with pytest.raises(dataclasses.FrozenInstanceError):
        analysis.summary = ""
    with pytest.raises(TypeError):
        analysis.equilibria.equilibria[0].state["α"] = 1
    with pytest.raises(ValueError, match="read-only"):
        analysis.basins.labels[0] = 1
    assert pickle.loads(pickle.dumps(analysis)).to_dict() == analysis.to_dict()


def test_figures_use_the_models_names_and_keep_the_legend_off_the_data(analysis):
    for result in parts(analysis):
        ax = isocline.plot(result)
        ax.figure.canvas.draw()
        labels = [ax.get_xlabel(), ax.get_ylabel(), *(text.get_text() for text in ax.get_legend().get_texts())]
        assert "α" in "".join(labels) and "_y" in "".join(labels)
        assert ax.get_legend().get_window_extent().x0 >= ax.get_window_extent().x1
        pyplot.close(ax.figure)


@pytest.mark.parametrize(
    "text",
    [
        "N' = N*(N - 1)*(4 - N)",
        "N[t+1] = N*exp(2.4*(1 - N))",
        "N[t+1] = N*exp(1.2*(1 - N[t-1]))",
        "N' = 1",
        "N' = N*(1 + sin(t) - N)",
        "S' = -3*S*I; I' = 3*S*I - I",
        "a' = 1 - a; b' = a - b; c' = b - c",
    ],
)
def test_every_kind_of_model_can_be_drawn_and_tabulated(text):
    for result in filter(None, parts(isocline.analyze(Model(text), grid=16))):
        ax = pyplot.subplots()[1]
        assert isocline.plot(result, ax=ax) is ax
        ax.figure.canvas.draw()
        pyplot.close(ax.figure)
        assert isinstance(result.to_frame(), pd.DataFrame) and str(result)


def test_the_report_is_self_contained_and_keeps_text_as_text(analysis, tmp_path):
    isocline.save(analysis, tmp_path / "report.html")
    tags, sources, text = [], [], []

    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.append(tag)
            sources.extend(value for name, value in attributes if name in ("src", "href"))

        def handle_data(self, data):
            text.append(data)

    Reader().feed((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert {"math", "table", "img"} <= set(tags) and not {"script", "link", "b"} & set(tags)
    assert all(source.startswith("data:") for source in sources)
    assert "".join(text).count(HOSTILE) == 6


def test_fractions_keep_their_meaning():
    def flat(expression):
        def spell(node):
            inner = [spell(child) for child in node]
            return f"[{inner[0]}|{inner[1]}]" if node.tag == "mfrac" else (node.text or "") + "".join(inner)

        markup = typeset(Model(f"x' = {expression}; a = 1; b = 1; alpha = 1"))[0][0]
        return spell(ElementTree.fromstring(markup)).partition("=")[2]

    assert flat("a*x/(1 + x)*b") == "[ax|1+x]⋅b"
    assert flat("-a/b/x - (alpha - x)") == "[−[a|b]|x]−(α−x)"
    assert flat("a*-x*2") == "a⋅(−x)⋅2"


def test_files_read_back(analysis, tmp_path):
    for extension in ("csv", "nc", "json", "png", "svg", "pdf"):
        isocline.save(analysis.basins, tmp_path / f"b.{extension}")
    table = pd.read_csv(tmp_path / "b.csv")
    with xr.open_dataset(tmp_path / "b.nc") as grid:
        row = table.iloc[700]
        assert grid.label.sel({"α": row["α"], "_y": row["_y"]}, method="nearest") == row["attractor"]
        assert (grid.label.values == json.loads((tmp_path / "b.json").read_text())["labels"]).all()
        assert grid.attrs["model"] == analysis.model.text
    assert [(tmp_path / f"b.{e}").read_bytes()[:4] for e in ("png", "pdf", "svg")] == [b"\x89PNG", b"%PDF", b"<?xm"]
    for result in parts(analysis):
        assert not re.search(r"(^|,)[=@+]", result.to_frame().to_csv(index=False), re.MULTILINE)


def test_a_failed_write_leaves_the_old_file(analysis, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "old.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(isocline.ComputationError, match="No space"):
        isocline.save(analysis, tmp_path / "old.json")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("old.json", "old")]
