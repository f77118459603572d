"""How models and results show in Jupyter."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

import isocline


def test_the_example_notebook(monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(Path(__file__).parents[2] / "docs" / "example.ipynb", 4)
    NotebookClient(notebook, timeout=120).execute()
    model, table, diagram, figure = (cell.outputs[-1].data for cell in notebook.cells if cell.cell_type == "code")
    assert r"\frac{dN}{dt}" in model["text/latex"] and r"\frac{a\,N}{1 + a\,h\,N}" in model["text/latex"]
    assert ">unstable focus</td>" in table["text/html"] and ">hopf</td>" in diagram["text/html"]
    assert "image/png" in figure


def test_typesetting():
    shown = isocline.Model("N[t+1] = 2*3*lambda_1*N^(1 - m)/1e-3; lambda_1 = 1; m = 0")._repr_latex_()
    assert r"{N}_{t + 1} &= \frac{2 \cdot 3\,{{\lambda}}_{1}\,{N}^{1 - m}}{1 \times 10^{-3}}" in shown


def test_a_result_without_a_table_is_shown_as_text():
    assert "<pre>" in isocline.attractor(isocline.load("ricker"))._repr_html_()
