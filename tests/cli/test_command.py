import json
import os
import signal
import subprocess
import sys

import pytest


def test_standard_output_carries_the_result_alone(run, tmp_path):
    status, out, err = run(
        "basins group-defence --set K=6,r=2 --box x=0:8 --box y=0:8 --grid 20x20 --json -o b.csv -o b.json"
    )
    assert (status, json.loads(out)["attractors"][0]["share"]) == (0, 0.6575)
    assert json.loads((tmp_path / "b.json").read_text()) == json.loads(out)
    assert "b.csv" in err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("equilibria ricker", "return time 2"),
        ("simulate ricker 3 --start N=1/4", "0.25"),
        ("attractor ricker --set r=2.4", "cycle of period 2"),
        ("portrait spruce-budworm", "stable node"),
        ("analyze spruce-budworm", "Two outcomes"),
        ("bifurcations spruce-budworm r --range 0.1:1 -o d.svg", "0.3839707"),
        ("map spruce-budworm r q --box q=1:10 --grid 8 --colour u -o m.nc", "cusp"),
        ("analyze ricker --along r --range 1:2.2 -o a.html", "flip at 2"),
        ("models", "hastings-powell"),
        ("models ricker", "N[t+1]"),
        ("--version", "isocline 0."),
    ],
)
def test_each_command(run, line, words):
    status, out, _ = run(line)
    assert status == 0 and words in out


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("analyze bad.model -o out.html", "bad.model:2:10: an operator is missing"),
        ("analyze rickr", "Did you mean 'ricker'"),
        ("analyze ricker --set R=2 -o out.html", "Did you mean 'r'"),
        ("analyze ricker --set r", "--set K=6"),
        ("analyze ricker --set r=1,5", "must be a number"),
        ("basins ricker --box N=3", "colon"),
        ("basins ricker --grid lots", "--grid 256"),
        ("basins group-defence --grid 100000", "limit"),
        ("analyze ricker -o out.png -o out.docx", ".html"),
        ("analyze ricker -o nowhere/out.png", "no folder"),
        ("equilibria ricker -o out.nc", "grids"),
        ("bifurcations ricker K", "no range"),
        ("bifurcations ricker r --range 3", "colon"),
        ("map ricker r r", "both axes"),
        ("analyze .", "cannot read"),
        ("basins ricker --grid lots --checkpoint new/run -o new/run/out.nc", "--grid 256"),
        ("basins ricker --checkpoint run -o run/deeper/out.nc", "no folder"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(run, tmp_path, line, words):
    (tmp_path / "bad.model").write_text("r = 1\ndN/dt = 2N\n")
    status, out, err = run(line)
    assert (status, out, err.count("error:")) == (2, "", 1)
    assert words in err
    assert os.listdir(tmp_path) == ["bad.model"]


def test_the_result_may_be_written_into_its_new_checkpoint(run, tmp_path):
    line = "basins spruce-budworm --grid 8 --checkpoint runs/first -o runs/first/"
    status, out, _ = run(line + "out.nc -o runs/out.csv")
    assert status == 0 and (tmp_path / "runs/first/out.nc").exists() and (tmp_path / "runs/out.csv").exists()
    assert run(line + "checkpoint.json")[0] == 2
    assert run(line + "out.nc")[:2] == (0, out)


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
def test_a_long_run_shows_progress_and_stops_on_ctrl_c(tmp_path):
    line = [sys.executable, "-m", "isocline", "basins", "hastings-powell", "--grid", "4096", "-o", "b.csv"]
    with subprocess.Popen(
        line,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert "%" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            assert "Traceback" not in process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, os.listdir(tmp_path)) == (130, [])


def test_help_imports_no_numerical_library():
    check = "import sys, isocline.cli; assert not {'numpy', 'llvmlite', 'matplotlib'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)


@pytest.mark.parametrize("line", ["fit", "equilibria", "bifurcations ricker"])
def test_a_missing_argument_is_named(run, line):
    status, _, errors = run(line)
    assert status == 2 and "Missing argument" in errors
