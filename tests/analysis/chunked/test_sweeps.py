"""Large sweeps give one answer: in one thread or several, on a cluster, and across interruptions."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

import isocline
from isocline import ComputationError, InputError, Model
from isocline.analysis.basins.classifier import Classifier
from isocline.analysis.basins.delayed_classifier import DelayedClassifier
from isocline.analysis.chunked import cluster as remote
from isocline.analysis.chunked.records import packed, unpacked
from isocline.engine import work

needs_sigkill = pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="this system has no SIGKILL")

DEFENCE = isocline.load("group-defence").set(K=6)
ALLEE = Model("dN/dt = N*(N - A)*(4 - N); A = 1 in [0.5, 2]; N in [0, 5]; N(0) = 1.3")
DELAYED = Model("dN/dt = N*(N - A)*(4 - N(t - 0.05)); A = 1 in [0.5, 2]; N in [0, 5]; N(0) = 1.3")
ENRICHED = Model("N' = N*(1 - N/K) - N*P/(1 + N); P' = P*(N/(1 + N) - q); K = 4 in [0.5, 8]; q = 0.5 in [0.1, 0.9]")
QUESTIONS = {
    "basins": lambda **how: isocline.basins(DEFENCE, grid=200, **how),
    "sampled basins": lambda **how: isocline.basins(ALLEE, samples=40_000, seed=3, **how),
    "map": lambda **how: isocline.stability_map(ENRICHED, "K", "q", grid=300, **how),
    "coloured map": lambda **how: isocline.stability_map(
        isocline.load("threshold-predator"), "r", "a", box={"r": (0.5, 1.5)}, grid=(130, 3), colour="attractor", **how
    ),
    "resilience": lambda **how: isocline.resilience(DEFENCE, along="K", values=[6], grid=24, **how),
    "risk": lambda **how: isocline.extinction_risk(
        ALLEE, 2, noise={"A": 0.6}, correlation=0.5, runs=70_000, steps=20, along="A", values=2, start={"N": 1.3}, **how
    ),
    "delayed risk": lambda **how: isocline.extinction_risk(DELAYED, 1, noise={"A": 1}, runs=260, steps=10, **how),
}


def chunks_in(folder):
    return sorted(Path(folder).glob("chunk-*.npz"))


def started(workers=2):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    local = LocalCluster(n_workers=workers, threads_per_worker=1, silence_logs=50, **loopback)
    return local, Client(local, set_as_default=False)


@pytest.fixture(scope="module")
def client():
    local, connection = started()
    with local, connection:
        yield connection


@pytest.mark.parametrize("name", QUESTIONS)
def test_threads_cluster_and_checkpoint_agree(name, client, tmp_path, monkeypatch):
    ask = QUESTIONS[name]
    expected = ask()
    assert ask(client=client, checkpoint=tmp_path).to_dict() == expected.to_dict()
    *kept, lost = chunks_in(tmp_path)
    times = [path.stat().st_mtime_ns for path in kept]
    lost.unlink()
    monkeypatch.setenv("ISOCLINE_THREADS", "1")
    resumed = ask(checkpoint=tmp_path)
    assert (resumed.to_dict(), str(resumed)) == (expected.to_dict(), str(expected))
    assert [path.stat().st_mtime_ns for path in kept] == times and lost.exists()


def test_tiles_join_into_the_closed_form():
    """Coexistence needs K > N = q/(1 - q), and is stable up to K = 1 + 2N. The axes are out of order, with a repeat."""
    random = np.random.default_rng(0)
    K, q = random.uniform(0.5, 8, 600), np.append(random.uniform(0.1, 0.9, 270), [0.5, 0.5])
    found = isocline.stability_map(ENRICHED, "K", "q", grid={"K": K, "q": q})
    prey = (q / (1 - q))[:, None]
    np.testing.assert_array_equal(found.stable, (prey < K) & (1 + 2 * prey > K))
    np.testing.assert_allclose(found.state["N"], np.where(prey < K, prey, np.nan), rtol=1e-9)
    labels = np.array([region.label for region in found.regions])[found.region]
    np.testing.assert_array_equal(labels == "oscillation", 1 + 2 * prey < K)


@pytest.mark.parametrize(("model", "kind"), [(ALLEE, Classifier), (DELAYED, DelayedClassifier)], ids=["flow", "delay"])
def test_chunks_join_into_the_known_basins(model, kind, monkeypatch):
    monkeypatch.setattr(kind, "chunk", 7)
    found = isocline.basins(model, grid=20)
    assert [(a.state["N"], a.share) for a in found.attractors] == [(4, 0.8), (0, 0.2)]
    assert found.labels.tolist() == [1] * 4 + [0] * 16


def test_a_cycle_that_only_later_chunks_meet_is_listed_once(monkeypatch, tmp_path):
    """Too few starts for scouts. The radius has a stable point at 0, a threshold at 1 and a cycle at 2."""
    monkeypatch.setattr(Classifier, "chunk", 16)
    text = "x' = g*x - y; y' = x + g*y; g = (x^2 + y^2 - 1)*(4 - x^2 - y^2)/10; x in [-3, 3]; y in [-3, 3]"
    grid = {"x": np.linspace(0.01, 0.7, 16), "y": [0.1, 0.2, 1.5, 1.8, 2.5]}
    for _ in range(2):
        found = isocline.basins(Model(text), grid=grid, checkpoint=tmp_path)
        assert [(a.type, a.share) for a in found.attractors] == [("cycle", 0.6), ("point", 0.4)]
        assert found.attractors[0].period == pytest.approx(2 * np.pi)


def test_a_run_keeps_its_course_in_any_chunk(monkeypatch):
    def ask():
        return isocline.extinction_risk(ALLEE, 2, noise={"A": 1}, correlation=0.5, runs=140_000, steps=20)

    whole = ask()
    monkeypatch.setattr("isocline.analysis.risk.methods._CHUNK_STEPS", 2**18)
    assert 0 < whole.any.probability < 1 and ask().to_dict() == whole.to_dict()


@needs_sigkill
def test_a_killed_worker_changes_nothing(tmp_path):
    local, connection = started()
    victims = []

    def kill_one(task, share):
        if chunks_in(tmp_path) and not victims:
            victims.append(min(connection.run(os.getpid).values()))
            os.kill(victims[0], signal.SIGKILL)

    with local, connection, work.watched_by(kill_one):
        found = isocline.basins(DEFENCE, grid=600, client=local.scheduler_address, checkpoint=tmp_path)
    assert victims
    assert found.to_dict() == isocline.basins(DEFENCE, grid=600).to_dict()


@needs_sigkill
def test_a_killed_command_resumes(client, run, tmp_path):
    line = "basins group-defence --set K=6 --grid 700 --json"
    remotely = f"{line} --checkpoint saved --scheduler {client.scheduler.address}"
    with subprocess.Popen([sys.executable, "-m", "isocline", *remotely.split()], stdout=subprocess.DEVNULL) as process:
        while not chunks_in("saved") and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    done = {path: path.stat().st_mtime_ns for path in chunks_in("saved")}
    assert process.returncode == -signal.SIGKILL and 0 < len(done) < 30
    assert run(remotely)[:2] == run(line)[:2]
    assert done == {path: path.stat().st_mtime_ns for path in done}


def test_a_full_disk_keeps_what_was_done(tmp_path, monkeypatch):
    def full(descriptor):
        if chunks_in(tmp_path):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    ask = QUESTIONS["sampled basins"]
    with monkeypatch.context() as patch, pytest.raises(ComputationError, match="Free some space.*chunks are kept"):
        patch.setattr(os, "fsync", full)
        ask(checkpoint=tmp_path)
    assert len(os.listdir(tmp_path)) == 2
    assert ask(checkpoint=tmp_path).to_dict() == ask().to_dict()


def test_a_damaged_chunk_is_computed_again_and_a_foreign_one_refused(tmp_path):
    expected = isocline.basins(ALLEE, grid=50, checkpoint=tmp_path / "a").to_dict()
    (chunk,) = chunks_in(tmp_path / "a")
    whole = chunk.read_bytes()
    for damaged in (b"", whole[:100], whole[:70] + bytes(8) + whole[78:]):
        chunk.write_bytes(damaged)
        with pytest.warns(UserWarning, match="damaged"):
            assert isocline.basins(ALLEE, grid=50, checkpoint=tmp_path / "a").to_dict() == expected
    isocline.basins(ALLEE.set(A=2), grid=50, checkpoint=tmp_path / "b")
    shutil.copy(chunks_in(tmp_path / "b")[0], chunk)
    with pytest.raises(InputError, match="belongs to another run"):
        isocline.basins(ALLEE, grid=50, checkpoint=tmp_path / "a")


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ("basins ricker --grid 9", "basins spruce-budworm --grid 9", "another model"),
        ("basins ricker --grid 9", "basins ricker --grid 10", "another grid"),
        ("basins ricker --grid 9", "basins ricker --grid 9 --set r=1.1", "another r"),
        ("basins ricker --grid 9", "basins ricker --grid 9 --box N=0:7", "another box of N"),
        ("basins ricker --samples 9", "basins ricker --samples 9 --seed 1", "seed 1"),
        ("basins ricker --grid 9", "risk ricker --size 9", "is from 'basins'"),
        ("risk ricker --size 9 --runs 9", "risk ricker --size 9 --runs 9 --seed 1", "another seed"),
        ("risk ricker --size 9 --runs 9", "risk ricker --size 9 --runs 9 --threshold 0.01", "another threshold"),
        ("risk ricker --noise r=1 --runs 9", "risk ricker --noise r=2 --runs 9", "another noise"),
        ("resilience ricker --along r --values 1,1.5", "resilience ricker --along r --values 1,1.6", "another sweep"),
        ("map spruce-budworm r q --grid 4", "map spruce-budworm q r --grid 4", "another grid"),
        ("map spruce-budworm r q --grid 4", "map spruce-budworm r q --grid 4 --colour attractor", "another colouring"),
    ],
)
def test_another_run_is_refused_and_nothing_is_lost(run, first, second, words):
    assert run(f"{first} --checkpoint saved")[0] == 0
    before = {path: path.read_bytes() for path in Path("saved").iterdir()}
    status, out, err = run(f"{second} --checkpoint saved")
    assert (status, out, words in err) == (2, "", True), err
    assert before == {path: path.read_bytes() for path in Path("saved").iterdir()}


def test_comments_and_spacing_make_no_other_model(tmp_path):
    isocline.basins(ALLEE, grid=10, checkpoint=tmp_path)
    edited = Model(
        "# An Allee effect; strong\r\n" + ALLEE.text.replace(" - ", "-").replace(";", "\n") + "  # the start\r\n"
    )
    assert isocline.basins(edited, grid=10, checkpoint=tmp_path).attractors[0].share == 0.8


def test_the_own_value_of_a_swept_parameter_makes_no_other_map(run):
    line = "map spruce-budworm r q --grid 4 --checkpoint saved"
    assert run(line)[:2] == run(f"{line} --set r=0.41")[:2]


def test_a_refused_run_leaves_the_folder_free(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    model = Model("S' = -2*S*I; I' = 2*S*I - I; R' = I; S(0) = 0.9; I(0) = 0.1; R(0) = 0")
    with pytest.raises(InputError, match="Give a box nearer"):
        isocline.basins(model, box={"S": (2, 3), "I": (2, 3)}, grid=4, checkpoint="~/saved")
    assert not os.listdir(tmp_path / "saved")


def test_the_numbers_of_another_release_come_with_a_warning(tmp_path, monkeypatch):
    isocline.basins(ALLEE, grid=10, checkpoint=tmp_path)
    monkeypatch.setattr("isocline.analysis.chunked.checkpoint.__version__", "99")
    with pytest.warns(UserWarning, match=f"numbers of isocline {isocline.__version__}"):
        isocline.basins(ALLEE, grid=10, checkpoint=tmp_path)


def test_what_is_no_checkpoint_or_client_is_refused(tmp_path, monkeypatch):
    (tmp_path / "notes.txt").write_text("mine")
    for how, words in (
        ({"checkpoint": tmp_path}, "holds other files"),
        ({"checkpoint": tmp_path / "notes.txt"}, "is a file"),
        ({"checkpoint": True}, "path of a folder"),
        ({"client": 4}, "dask.distributed.Client"),
        ({"client": " "}, "address is empty"),
    ):
        with pytest.raises(InputError, match=words):
            isocline.basins(ALLEE, **how)
    with pytest.raises(InputError, match="--along"):
        isocline.resilience(ALLEE, checkpoint=tmp_path / "new")
    for manifest, words in (("{", "damaged"), ("[]", "damaged"), (json.dumps({"format": 2}), "has format 2")):
        (tmp_path / "checkpoint.json").write_text(manifest)
        with pytest.raises(InputError, match=words):
            isocline.basins(ALLEE, checkpoint=tmp_path)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"isocline\[cluster\]"):
        isocline.basins(ALLEE, client="tcp://127.0.0.1:8786")


def test_a_worker_of_another_version_is_refused(client, monkeypatch):
    monkeypatch.setattr(remote, "__version__", "0.0")
    with pytest.raises(ComputationError, match="a worker has isocline"):
        isocline.basins(ALLEE, client=client)


def test_a_worker_without_isocline_is_named_as_the_fault(tmp_path):
    def hide():
        sys.modules.update(dict.fromkeys(["isocline", *(n for n in sys.modules if n.startswith("isocline."))]))

    local, connection = started()
    with local, connection, pytest.raises(ComputationError, match="Install version .* for every worker.$"):
        connection.run(hide)
        isocline.basins(ALLEE, grid=10, client=connection, checkpoint=tmp_path)


def test_a_run_without_workers_says_that_it_waits():
    def interrupt(task, share):
        if task == "Waiting for workers":
            raise TimeoutError

    local, connection = started(workers=0)
    with local, connection, work.watched_by(interrupt), pytest.raises(TimeoutError):
        isocline.basins(ALLEE, grid=10, client=connection)


FIRST_FORMAT = {
    "basins": lambda **how: isocline.basins(ALLEE, grid=20, **how),
    "map": lambda **how: isocline.stability_map(ENRICHED, "K", "q", grid=3, colour="attractor", **how),
    "resilience": lambda **how: isocline.resilience(ALLEE, along="A", values=[0.5, 2], grid=20, **how),
    "risk": lambda **how: isocline.extinction_risk(
        Model("dN/dt = 2*N - N - N^2/100; N(0) = 1"), 10, size=1, runs=400, **how
    ),
}


@pytest.mark.filterwarnings("ignore:the chunks in")
def test_checkpoints_of_format_1_open_whole(tmp_path, monkeypatch):
    """The folders were written by the release that brought in that format, and must never be written again."""
    saved = shutil.copytree(Path(__file__).parents[2] / "checkpoints" / "format-1", tmp_path / "saved")
    monkeypatch.setattr("isocline.analysis.chunked.threads.Threads.submit", lambda *_: pytest.fail("computed again"))
    found = {name: ask(checkpoint=saved / name) for name, ask in FIRST_FORMAT.items()}
    assert found["basins"].labels.tolist() == [1] * 4 + [0] * 16
    K, q = np.meshgrid(*found["map"].axes.values())
    np.testing.assert_array_equal(found["map"].stable, (q / (1 - q) < K) & ((1 + q) / (1 - q) > K))
    shocks = [next(a for a in part.attractors if not a.extinct).shock for part in found["resilience"].along.slices]
    assert [shock.size for shock in shocks] == pytest.approx([3.5, 2], rel=1e-3)
    assert found["risk"].any.interval[0] < 0.5 < found["risk"].any.interval[1]


@pytest.mark.parametrize("cores", [1, 2])
def test_an_abandoned_chunk_stops_between_its_parts(cores):
    done = []

    def check():
        if done:
            raise TimeoutError

    with work.limited_to(lambda: cores), work.stopped_by(check), pytest.raises(TimeoutError):
        work.in_chunks(lambda first, stop: done.append(first), 100, 1)
    assert len(done) <= cores


def as_first_method(folder, but=0):
    """Rename the chunks of level 1, `but` the last few, to those of the first method, which had no level."""
    chunks = [unpacked(path.read_bytes()) for path in chunks_in(folder) if path.stem.endswith("-1")]
    for path in chunks_in(folder):
        path.unlink()
    for record in chunks[: len(chunks) - but]:
        chunk = record["chunk"][:3]
        (folder / "chunk-{}-{}-{}.npz".format(*chunk)).write_bytes(packed({**record, "chunk": chunk}))


@pytest.mark.filterwarnings("ignore:the chunks in")
def test_risk_by_the_first_method_says_that_it_is_unchecked(tmp_path):
    saved = shutil.copytree(Path(__file__).parents[2] / "checkpoints" / "format-1" / "risk", tmp_path / "saved")
    found, stored = FIRST_FORMAT["risk"](checkpoint=saved), unpacked(chunks_in(saved)[0].read_bytes())
    assert found.any.lost == len(stored["answer"]["any"]["lost"]) and len(chunks_in(saved)) == 1
    assert found.to_dict()["any"]["step_error"] is None and "Unchecked" in str(found)


def test_two_methods_of_risk_are_never_mixed(tmp_path):
    def ask(**how):
        model = Model("N' = b*N - (d + (b - d)*N/4)*N; b = 2; d = 1; N(0) = 4")
        return isocline.extinction_risk(model, 2, size=1, runs=200, along="b", values=[2, 3], **how)

    expected = ask(checkpoint=tmp_path / "whole").to_dict()
    shutil.copytree(tmp_path / "whole", tmp_path / "half")
    as_first_method(tmp_path / "whole")
    assert ask(checkpoint=tmp_path / "whole").births["N"] == "b*N + d*N/4*N"  # as that method read it
    as_first_method(tmp_path / "half", but=1)
    before = {path: path.read_bytes() for path in chunks_in(tmp_path / "half")}
    with pytest.warns(UserWarning, match="earlier method.*made anew"):
        assert ask(checkpoint=tmp_path / "half").to_dict() == expected
    assert ask(checkpoint=tmp_path / "half").to_dict() == expected
    assert len(before) == 2 and before == {path: path.read_bytes() for path in before}
