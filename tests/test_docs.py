"""Every example in the manual and in docstrings runs, and prints what it says."""

import doctest
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import isocline
from isocline.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(model|console|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if FENCE.search(p.read_text("utf-8"))], ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "docs" / "simulated-trials.csv", tmp_path)
    for language, code in FENCE.findall(page.read_text("utf-8")):
        if language == "model":
            Path("my.model").write_text(code, "utf-8")
            assert isocline.equilibria(isocline.load("my.model")).equilibria
        elif language == "python":
            exec(code, {})
            pyplot.close("all")
        else:
            for example in code.split("$ ")[1:]:
                line, _, expected = example.partition("\n")
                monkeypatch.setattr(sys, "argv", shlex.split(line))
                capsys.readouterr()
                with pytest.raises(SystemExit) as stopped:
                    main()
                assert not stopped.value.code
                out = capsys.readouterr().out
                assert doctest.OutputChecker().check_output(expected, out, doctest.ELLIPSIS), out


@pytest.mark.parametrize("name", [name for name in isocline.__all__ if name != "__version__"])
def test_docstrings(name):
    public = getattr(isocline, name)
    assert public.__doc__
    for example in doctest.DocTestFinder().find(
        public, name, globs=vars(sys.modules[public.__module__]) | {"isocline": isocline}
    ):
        assert not doctest.DocTestRunner().run(example).failed


def test_the_citation_names_this_version():
    assert f"\nversion: {isocline.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)\)", re.sub(r"`[^`]*`", "", page.read_text("utf-8"))):
            assert (page.parent / target).exists(), target
