import json
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from gym_mctsvar.common.files import write_atomically
from gym_mctsvar.experiments.running import store
from gym_mctsvar.experiments.running.runner import Chunk, run_chunks


def draw(seed):
    return {"draws": np.random.default_rng(seed).random(3), "process": np.array(os.getpid())}


def fail():
    raise AssertionError("A finished chunk was computed again.")


def chunks(count=4, size=3, compute=None):
    return [Chunk(f"c{i}", {"size": size}, compute or partial(draw, i)) for i in range(count)]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_finished_run_is_read_back_without_computing(tmp_path):
    run_chunks(chunks(), "", tmp_path, workers=1)
    again = run_chunks(chunks(compute=fail), "", tmp_path, workers=1)
    for seed in range(4):
        np.testing.assert_array_equal(again[f"c{seed}"]["draws"], draw(seed)["draws"])


def test_the_progress_bar_counts_the_chunks_of_an_earlier_run(tmp_path, capsys):
    run_chunks(chunks(count=3), "", tmp_path, workers=1)
    capsys.readouterr()
    run_chunks(chunks(count=4), "Drawing", tmp_path, workers=1)
    shown = capsys.readouterr().err
    assert "Drawing:  75%" in shown
    assert "100%" in shown


@pytest.mark.parametrize(
    ("other", "message"),
    [(chunks(size=5), "size was 3 and is now 5"), (chunks(count=2), "c2.npz belongs to a run")],
)
def test_other_settings_are_refused_and_nothing_is_touched(tmp_path, other, message):
    run_chunks(chunks(), "", tmp_path, workers=1)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=message):
        run_chunks(other, "", tmp_path, workers=1)
    assert contents(tmp_path) == before


def test_a_chunk_that_another_run_wrote_meanwhile_is_not_overwritten(tmp_path):
    def overtaken():
        run_chunks(chunks(count=1, size=5), "", tmp_path, workers=1)
        return draw(0)

    with pytest.raises(ValueError, match="size was 5"):
        run_chunks(chunks(count=1, compute=overtaken), "", tmp_path, workers=1)
    assert store.read_chunk(tmp_path / "chunks/c0.npz")[0]["settings"] == {"size": 5}


@pytest.mark.parametrize("keep", [0, 3, 200])
def test_a_damaged_chunk_is_named(tmp_path, keep):
    run_chunks(chunks(), "", tmp_path, workers=1)
    path = tmp_path / "chunks/c1.npz"
    path.write_bytes(path.read_bytes()[:keep])
    with pytest.raises(ValueError, match=r"c1\.npz is damaged"):
        run_chunks(chunks(), "", tmp_path, workers=1)


def test_a_chunk_that_holds_a_pickle_is_not_opened(tmp_path):
    np.savez(tmp_path / "c.npz", header=json.dumps({"format": 1}), draws=np.array([{}]))
    with pytest.raises(ValueError, match="not a chunk"):
        store.read_chunk(tmp_path / "c.npz")


def test_a_later_format_is_refused(tmp_path):
    np.savez(tmp_path / "c.npz", header=json.dumps({"format": store.FORMAT + 1}))
    with pytest.raises(ValueError, match="Upgrade"):
        store.read_chunk(tmp_path / "c.npz")


def test_a_chunk_of_format_1_from_an_earlier_release_still_opens(tmp_path):
    (tmp_path / "chunks").mkdir()
    shutil.copy(Path(__file__).with_name("stored") / "format-1.npz", tmp_path / "chunks/c0.npz")
    with pytest.warns(UserWarning, match=r"from gym-mctsvar 0\.0\.1"):
        results = run_chunks(chunks(count=1, compute=fail), "", tmp_path, workers=1)
    assert results["c0"]["draws"].tolist() == [0.25, 0.5, 0.75]


def test_a_write_that_fails_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("No space left on device")

    write_atomically(tmp_path / "table", "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        write_atomically(tmp_path / "table", "new")
    assert contents(tmp_path) == {"table": b"old"}


def test_a_table_may_be_written_to_a_folder_that_does_not_exist_yet(tmp_path):
    write_atomically(tmp_path / "new/folder/table", "rows")
    assert (tmp_path / "new/folder/table").read_text() == "rows"


STALLING_RUN = """
import signal, sys, time
from functools import partial
import numpy as np
from gym_mctsvar.experiments.running.runner import Chunk, run_chunks

def draw(seed):
    time.sleep(600 if seed in (0, 3) else 0)
    return {"draws": np.random.default_rng(seed).random(3), "first_run": np.array(True)}

signal.signal(signal.SIGINT, signal.default_int_handler)
chunks = [Chunk(f"c{i}", {"size": 3}, partial(draw, i)) for i in range(4)]
run_chunks(chunks, "", sys.argv[1], workers=2)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_stopped_run_resumes_with_every_finished_chunk(tmp_path, stop):
    command = [sys.executable, "-c", STALLING_RUN, str(tmp_path)]
    with subprocess.Popen(command, start_new_session=True, stderr=subprocess.DEVNULL) as run:
        try:
            while run.poll() is None and len(list(tmp_path.glob("chunks/*.npz"))) < 2:
                time.sleep(0.05)
        finally:
            os.killpg(run.pid, getattr(signal, stop))
    results = run_chunks(chunks(), "", tmp_path, workers=1)
    assert {name for name, arrays in results.items() if "first_run" in arrays} == {"c1", "c2"}
    for seed in range(4):
        np.testing.assert_array_equal(results[f"c{seed}"]["draws"], draw(seed)["draws"])


def test_a_missing_extra_gets_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[dask\]"'):
        run_chunks(chunks(), "", scheduler="tcp://127.0.0.1:0")


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"workers": 0}, ValueError),
        ({"workers": 1.5}, TypeError),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:0"}, ValueError),
    ],
)
def test_bad_workers_are_refused(options, error):
    with pytest.raises(error, match="workers"):
        run_chunks(chunks(), "", **options)
