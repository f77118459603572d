"""What differs between systems: processors, encodings, forks, threads and search paths."""

import errno
import multiprocessing
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import llvmlite.binding as llvm
import matplotlib
import pytest
from matplotlib.figure import Figure

import isocline
from isocline import Model
from isocline.analysis.chunked.cluster import Cluster
from isocline.engine import jit

LOGISTIC = "N' = N*(1 - N)"


@pytest.mark.parametrize(
    ("host", "remedy"),
    [
        (jit.Processor("neoverse-n1", "+neon,+fp-armv8", 2), "Unset it: it is for x86-64 only"),
        (jit.Processor("nehalem", "+sse2,+sse4.2,+popcnt,-avx2", 2), "use one of x86-64, x86-64-v2.$"),
    ],
)
def test_an_instruction_set_that_the_processor_lacks_is_refused(host, remedy, monkeypatch):
    monkeypatch.setattr(jit, "_host", lambda: host)
    monkeypatch.setenv("ISOCLINE_CPU", "x86-64-v3")
    with pytest.raises(isocline.InputError, match=remedy):
        isocline.equilibria(Model(LOGISTIC))


def printed(folder, encoding, prelude=""):
    (folder / "greek.model").write_text("dα/dt = λ - Ω*α; λ = 1; Ω = 2", "utf-8")
    code = f"import sys, isocline.cli; {prelude}isocline.cli.main()"
    line = [sys.executable, "-c", code, "convert", "greek.model", "--set", "β=1"]
    settings = os.environ | {"PYTHONIOENCODING": encoding}
    return subprocess.run(line, cwd=folder, env=settings, capture_output=True, stdin=subprocess.DEVNULL).stderr


def test_greek_is_spelled_out_in_an_encoding_without_it(tmp_path):
    message = printed(tmp_path, "cp1252")
    assert b"'beta'" in message and b"lambda" in message and b"Omega" in message and b"\\u" not in message


def test_a_pipe_on_windows_gets_utf_8(tmp_path):
    as_on_windows = "sys.stderr.reconfigure(encoding='cp1252'); "
    assert "'β'" in printed(tmp_path, "", as_on_windows).decode("utf-8")


def test_a_reader_that_has_gone_costs_no_file(tmp_path):
    line = [sys.executable, "-m", "isocline", "responses", "-o", "out.json"]
    with subprocess.Popen(line, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert b"Error" not in process.stderr.read()
    assert (tmp_path / "out.json").exists()


def test_a_file_that_windows_holds_for_a_moment_is_still_replaced(tmp_path, monkeypatch):
    model, replace, refusals = Model(LOGISTIC), os.replace, [PermissionError(errno.EACCES, "Access is denied")] * 2

    def held(draft, target):
        if refusals:
            raise refusals.pop()
        replace(draft, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", held)
        patch.setattr(sys, "platform", "win32")
        isocline.save(model, tmp_path / "my.model")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("my.model", LOGISTIC)]


def test_the_algebra_takes_the_standard_library_before_its_neighbours(tmp_path):
    """Old backports in site-packages bear the names of standard modules."""
    site = tmp_path / "site"
    shutil.copytree(Path(isocline.__file__).parent, site / "isocline")
    (site / "fractions.py").write_text("raise ImportError('a stale backport')")
    code = f"""
import sys
sys.path.insert(sys.path.index({os.path.dirname(os.__file__)!r}) + 1, {str(site)!r})
import isocline
assert isocline.__file__.startswith({str(site)!r})
print(isocline.derive("S + N -> H, a; H -> S, 1/h", time_limit=600).exact)
"""
    settings = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=settings, capture_output=True, text=True)
    assert "/(" in done.stdout, done.stderr


def test_drawing_in_threads_keeps_the_users_settings(tmp_path, monkeypatch):
    result, savefig = isocline.simulate(Model(LOGISTIC), 1), Figure.savefig

    def meanwhile(figure, *arguments, **named):
        matplotlib.rcParams["lines.markersize"] = 11  # as the user's own thread might
        savefig(figure, *arguments, **named)

    monkeypatch.setattr(Figure, "savefig", meanwhile)
    with matplotlib.rc_context({"pdf.fonttype": 3, "savefig.dpi": 50}), ThreadPoolExecutor(4) as pool:
        wanted = dict(matplotlib.rcParams.copy()) | {"lines.markersize": 11}
        list(pool.map(lambda k: isocline.save(result, tmp_path / f"{k}.svg"), range(4)))
        assert dict(matplotlib.rcParams.copy()) == wanted


@pytest.mark.skipif(sys.platform != "linux", reason="only there is a fork without exec usual")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    "job",
    [lambda: isocline.simulate(Model("before' = -before"), 1), llvm.get_process_triple],
    ids=["compiling", "other"],
)
def test_a_child_forked_while_a_thread_is_in_llvm_can_compile(job):
    thread, inside, forked = threading.Thread(target=job), threading.Event(), threading.Event()

    def linger():
        if threading.current_thread() is thread and not inside.is_set():
            inside.set()
            forked.wait(0.5)  # the fork must wait for this, so the time runs out

    isocline.simulate(Model(LOGISTIC), 1)  # so that no import is under way at the fork
    child = multiprocessing.get_context("fork").Process(target=isocline.simulate, args=(Model("after' = -after"), 1))
    llvm.ffi.register_lock_callback(linger, linger)
    try:
        thread.start()
        assert inside.wait(120)
        child.start()
    finally:
        forked.set()
        thread.join()
        llvm.ffi.unregister_lock_callback(linger, linger)
    child.join(60)
    status = child.exitcode
    child.kill()
    assert status == 0


@pytest.mark.parametrize(
    ("status", "words"), [("running", r"a worker failed \(.*Too many open files"), ("closed", "connection .* was lost")]
)
def test_a_workers_own_fault_is_no_lost_connection(status, words):
    future = Future()
    future.set_exception(OSError(errno.EMFILE, "Too many open files"))
    pytest.importorskip("distributed")
    with pytest.raises(isocline.ComputationError, match=words):
        Cluster(SimpleNamespace(status=status, get_executor=dict), None).result(future)
