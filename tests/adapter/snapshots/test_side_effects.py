"""Simulated steps leave files and logs alone, and nothing of that reaches real code."""

import builtins
import bz2
import gzip
import logging
import os
import random
import shutil
import sys
import tempfile
import threading
from functools import lru_cache
from os import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from gym_mctsvar import MCTSVarAgent, PlanningWarning

pytestmark = pytest.mark.filterwarnings("ignore::gym_mctsvar.PlanningWarning")


class Doing(gym.Env):
    action_space, observation_space = gym.spaces.Discrete(2), gym.spaces.Discrete(4)

    def __init__(self, in_step=tuple, in_reset=tuple):
        self.in_step, self.in_reset = in_step, in_reset

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.in_reset()
        self.day = 0
        return 0, {}

    def step(self, action):
        self.in_step()
        self.day += 1
        return self.day, float(action), self.day == 3, False, {}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def planned(in_step):
    (env := Doing(in_step)).reset(seed=0)
    return MCTSVarAgent(env, budget=20, seed=0).plan().action


def synced_and_renamed():
    with open("new.tmp", "w") as file:
        file.write("simulated")
        file.flush()
        os.fsync(file.fileno())
    replace("new.tmp", "kept.txt")


def by_a_temporary_file():
    with tempfile.NamedTemporaryFile("w", dir=".", delete=False) as file:
        file.write("simulated")
    Path(file.name).replace("kept.txt")


def in_a_temporary_folder():
    with tempfile.TemporaryDirectory(dir=".") as folder:
        Path(folder, "input").write_text("3")
        assert Path(folder, "input").read_text() == "3"


def in_a_new_folder():
    Path("runs/first").mkdir(parents=True, exist_ok=True)
    Path("runs/first/log").write_text("simulated")
    shutil.copy2("runs/first/log", "kept.txt")


def compressed():
    for module in (gzip, bz2):
        with module.open("kept.txt", "wt") as file:
            file.write("simulated")


HABITS = {
    "savez": lambda: np.savez_compressed("episode.npz", days=np.arange(3)),
    "save": lambda: np.save("episode.npy", np.arange(3)),
    "savetxt": lambda: np.savetxt("kept.txt", np.arange(3)),
    "descriptor": lambda: os.close(os.open("kept.txt", os.O_WRONLY | os.O_TRUNC)),
    "touch": lambda: Path("done").touch(),
    "remove": lambda: os.remove("kept.txt"),
    "rotate": lambda: shutil.move("kept.txt", "kept.1"),
    "clear": lambda: shutil.rmtree("old"),
    **{f.__name__: f for f in (synced_and_renamed, by_a_temporary_file, in_a_temporary_folder)},
    **{f.__name__: f for f in (in_a_new_folder, compressed)},
}


@pytest.mark.parametrize("habit", HABITS)
def test_a_step_that_changes_files_is_planned_and_changes_none(habit):
    Path("kept.txt").write_text("real")
    Path("old").mkdir()
    assert planned(HABITS[habit]) == 1
    assert sorted(os.listdir()) == ["kept.txt", "old"] and Path("kept.txt").read_text() == "real"


def test_a_log_that_is_first_set_up_while_learning_gets_the_real_lines_once():
    logger = logging.getLogger("a shop")

    def set_up():
        if not logger.handlers:
            logger.addHandler(logging.FileHandler("run.log"))
            logger.setLevel(logging.INFO)

    env = Doing(lambda: logger.info("a step"), set_up)
    MCTSVarAgent(env, seed=0).learn(300)
    env.reset()
    env.step(0)
    logger.handlers.pop().close()
    assert Path("run.log").read_text() == "a step\n"


@lru_cache
def ledger():
    return open("ledger.txt", "a")


def test_a_file_that_a_cache_keeps_from_a_simulated_step_gets_what_is_really_written():
    planned(lambda: ledger().write("simulated"))
    with ledger() as file:
        file.write("real")
    assert Path("ledger.txt").read_text() == "real"


def test_a_module_that_is_first_imported_in_a_simulated_step_works_as_usual(monkeypatch):
    Path("late.py").write_text("from io import open\nfrom random import random\n")
    monkeypatch.syspath_prepend(".")
    usual = builtins.open
    planned(lambda: __import__("late"))
    late = sys.modules.pop("late")
    Doing(lambda: late.open("real.txt", "w").close()).in_step()
    random.seed(1)
    assert late.random() == random.Random(1).random()
    assert Path("real.txt").exists() and builtins.open is usual


def test_a_real_environment_in_another_thread_keeps_its_files_and_its_log(caplog):
    def note():
        logging.getLogger("a shop").warning("a step")
        with open("steps.txt", "a") as file:
            file.write("x")

    threads, real, planned_env = [], Doing(note), Doing(note)
    real.reset()
    planned_env.reset()

    def guide(observation):
        if len(threads) < 5:
            threads.append(threading.Thread(target=real.step, args=(0,)))
            threads[-1].start()
            threads[-1].join()
        return 0

    MCTSVarAgent(planned_env, budget=50, rollout_policy=guide, seed=0).plan()
    assert (
        Path("steps.txt").read_text() == "x" * len(threads)
        and len(caplog.records) == len(threads) > 1
    )


def test_what_cannot_be_held_back_is_named():
    import sqlite3

    with pytest.warns(PlanningWarning, match="uses sqlite3.* for real"):
        planned(lambda: sqlite3.connect(":memory:").close())
