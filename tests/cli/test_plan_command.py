import json
import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import gymnasium as gym
import matplotlib.image
import numba
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from gym_mctsvar import CompiledEnv, MCTSVarAgent
from gym_mctsvar.cli import main
from tests.agents.made import Bandit, Patience, plan_for

COMMAND = [sys.executable, "-c", "from gym_mctsvar.cli import main; raise SystemExit(main())"]


@pytest.fixture
def run(capsys):
    def command(*arguments):
        try:
            status = main([str(each) for each in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command


@pytest.fixture
def planned(run):
    def record(*arguments):
        status, out, err = run("plan", "--json", "--seed", 0, *arguments)
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return record


@pytest.fixture
def register(monkeypatch):
    def as_mine(make):
        monkeypatch.setitem(gym.registry, "Mine-v0", EnvSpec("Mine-v0", make))
        return "Mine-v0"

    return as_mine


def test_the_plan_is_printed_beside_the_exact_answer(run):
    status, out, _ = run("plan", "InventoryMDP-v0", "--seed", 0, "--budget", 5000)
    lines = out.splitlines()
    assert status == 0 and lines[0].startswith("Plan: action 4 (5,000 paths")
    action, star, q, *_, exact = lines[6].split()
    assert (action, star, float(exact)) == ("4", "*", -13.5)
    assert float(q) == pytest.approx(-13.5, abs=0.3)
    assert lines[-1] == "Exact: action 4, value -13.5"


def test_every_key_of_a_stored_version_1_record_keeps_its_meaning(planned):
    stored = json.loads((Path(__file__).parent / "stored" / "plan-version-1.json").read_text())
    record = planned("InventoryMDP-v0", "--budget", 5000)
    assert {key: type(record[key]) for key in stored} == {k: type(v) for k, v in stored.items()}
    for key in ("version", "env", "action", "actions", "paths", "horizon", "certified"):
        assert record[key] == stored[key]
    assert record["exact"]["q"] == pytest.approx(stored["exact"]["q"])
    assert record["q"][4] == pytest.approx(stored["q"][4], abs=0.3)


def test_a_large_problem_is_planned_by_a_policy_that_may_be_learnt_first(planned):
    arguments = ("LostSalesInventory-v0", "--env", "horizon=40", "--step-budget", 4000)
    fresh, learnt = planned(*arguments), planned(*arguments, "--learn", 100_000)
    assert (fresh["basis"], learnt["basis"]) == ("policy", "policy")
    assert max(fresh["steps"], learnt["steps"]) <= 4000
    assert "following the learnt policy" in " ".join(learnt["notes"])


def test_a_warning_of_learning_is_given_once(run):
    *_, said = run("plan", "InventoryMDP-v0", "--budget", 50, "--learn", 3)
    assert said.count("no better than the best constant") == 1


def test_the_json_holds_the_librarys_plan(planned):
    record = planned("KidneyPairedDonation-v0", "--budget", 2000)
    plan = plan_for("KidneyPairedDonation-v0", budget=2000)
    low, high = plan.interval()
    exact = record.pop("exact")
    assert record == {
        "version": 1,
        "env": "KidneyPairedDonation-v0",
        "action": 2,
        "actions": [0, 1, 2, 3],
        "q": plan.q.tolist(),
        "stderr": plan.stderr.tolist(),
        "visits": plan.visits.tolist(),
        "paths": 2000,
        "steps": plan.steps,
        "nodes": plan.nodes,
        "horizon": 10,
        "certified": False,
        "basis": "optimal",
        "notes": [],
        "interval": {"level": 0.95, "low": low.tolist(), "high": high.tolist()},
        "variance_sources": {name: part.tolist() for name, part in plan.variance_sources.items()},
    }
    assert (exact["action"], round(exact["value"], 3), exact["q"][2]) == (
        2,
        -58.607,
        exact["value"],
    )


def test_every_flag_reaches_the_agent(planned, monkeypatch):
    options = {
        "rule": "uct",
        "method": "consistent",
        "budget": 200,
        "time_limit": 600.0,
        "horizon": 2,
        "gamma": 0.5,
        "confidence": 0.9,
        "tolerance": 0.25,
        "max_memory": 10**7,
        "n_jobs": 2,
    }
    agents, plan = [], MCTSVarAgent.plan
    monkeypatch.setattr(MCTSVarAgent, "plan", lambda agent: agents.append(agent) or plan(agent))
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    planned("InventoryMDP-v0", *flags, "--warmup", 3, 1)
    expected = options | {"warmup": (3, 1), "seed": 0}
    assert {name: getattr(agents[0], name) for name in expected} == expected


@pytest.mark.parametrize("false", ["False", "false"])
def test_keywords_reach_the_environment_and_the_discount_the_exact_answer(planned, false):
    keywords = ["--env", f"is_slippery={false}", "--env", "map_name=4x4"]
    record = planned("FrozenLake-v1", *keywords, "--gamma", 0.5, "--horizon", 6)
    assert record["exact"]["value"] == max(record["q"]) == 0.5**5


def test_a_tolerance_stops_the_search_with_a_certificate(run, planned):
    arguments = ["KidneyPairedDonation-v0", "--confidence", 0.9, "--tolerance", 1, "--budget"]
    sure, unsure = planned(*arguments, 100_000), planned(*arguments, 20)
    assert sure["certified"] and sure["paths"] < 100_000
    assert not unsure["certified"] and "without a certificate" in unsure["notes"][-1]
    assert "action 2, certified" in run("plan", *arguments, 100_000, "--seed", 0)[1]


def test_a_small_budget_warns_and_leaves_nulls(run):
    status, out, err = run("plan", "InventoryMDP-v0", "--budget", 3, "--json", "--seed", 0)
    record = json.loads(out, parse_constant=pytest.fail)
    assert status == 0 and "gym-mctsvar: warning: The budget is too small" in err
    assert record["q"].count(None) == 13
    pairs = zip(record["q"], record["interval"]["low"], strict=True)
    assert all(low is None for q, low in pairs if q is None)


def test_box_actions_are_lists_and_have_no_exact_answer(planned):
    record = planned("Pendulum-v1", "--budget", 20, "--horizon", 2)
    assert record["action"] in record["actions"] and len(record["action"]) == 1
    assert record["exact"] is None


def test_a_model_too_large_to_solve_is_still_planned_on(run, monkeypatch):
    monkeypatch.setattr("gym_mctsvar.exact.table.MOST_CHOICES", 50)
    status, out, err = run("plan", "InventoryMDP2-v0", "--seed", 0)
    assert status == 0 and out.startswith("Plan: action") and "exact Q" not in out
    assert "No exact answer" in err and "too large" in err


def test_what_an_environment_prints_does_not_spoil_the_json(planned, register):
    class Talkative(Patience):
        def move(self, action):
            print("moving")
            return super().move(action)

    assert planned(register(Talkative), "--budget", 20)["q"] == [1.0, 10.0]


def test_a_module_in_the_present_folder_can_register_the_environment(
    planned, tmp_path, monkeypatch
):
    (tmp_path / "my_problems.py").write_text(
        "import gymnasium\ngymnasium.register('Patience-v0', 'tests.agents.made:Patience')"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    assert planned("my_problems:Patience-v0", "--budget", 20)["action"] == 1


def test_a_discount_of_zero_has_an_exact_answer_too(planned):
    record = planned("InventoryMDP-v0", "--gamma", 0)
    # Nine in stock meet any demand from 0 to 9, and leave 4.5 to hold on average.
    assert (record["exact"]["action"], record["exact"]["value"]) == (4, pytest.approx(-4.5))


def test_plot_writes_a_picture(planned, tmp_path):
    planned("KidneyPairedDonation-v0", "--plot", tmp_path / "plan.PNG")
    pixels = matplotlib.image.imread(tmp_path / "plan.PNG")[..., :3]
    assert (np.ptp(pixels, axis=2) > 0.5).mean() > 0.01  # Coloured, not blank.


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--rule puct", "ucb1-tuned"),
        ("--budget 0", "budget must be"),
        ("--budget many", "--budget"),
        ("--seed -1", "seed must be"),
        ("--time-limit nan", "time_limit must be"),
        ("--confidence 95 --tolerance 1", "such as 0.95"),
        ("--confidence 0.95", "tolerance"),
        ("--env demand={1:0.5,2:0.2}", "sum to one"),
        ("--env price=NaN", "price"),
        ("--env colour=red", "colour"),
        ("--env capacity", "KEY=VALUE"),
        ("--plot nowhere/plan.png", "no folder"),
        ("--plot plan.xyz", ".png"),
        ("--plot plan", ".png"),
    ],
)
def test_bad_arguments_get_a_line_that_names_the_cause(run, arguments, cause):
    status, out, err = run("plan", "InventoryMDP-v0", *arguments.split())
    assert status in (1, 2) and out == ""
    assert "error: " in err.splitlines()[-1] and cause in err.splitlines()[-1]
    assert "Traceback" not in err and "environment creator" not in err


@pytest.mark.parametrize(
    ("env_id", "cause"), [("InventoryMPD-v0", "InventoryMDP"), ("absent:Env-v0", "absent")]
)
def test_an_unknown_environment_is_an_error(run, env_id, cause):
    status, _, err = run("plan", env_id)
    assert status == 1 and cause in err


class Masked(Patience):
    def action_masks(self):
        return np.zeros(2, bool)

    def move(self, action):
        return 0, 0.0, False


def failing(failure):
    class Failing(Patience):
        def move(self, action):
            raise failure

    return Failing


@pytest.mark.parametrize(
    ("make", "status", "cause"),
    [
        (lambda: Bandit([0.0, np.nan]), 1, "reward of NaN"),
        (Masked, 1, "no feasible action"),
        (failing(KeyError("stock")), 1, "KeyError('stock'). Run with --debug"),
        (failing(KeyboardInterrupt), 130, "interrupted"),
    ],
)
def test_a_faulty_environment_gets_no_traceback(run, register, make, status, cause):
    result = run("plan", register(make))
    assert result[:2] == (status, "") and cause in result[2].splitlines()[-1]
    assert "\x1b" not in result[2]


def test_debug_shows_the_traceback(register):
    with pytest.raises(KeyError, match="stock"):
        main(["plan", register(failing(KeyError("stock"))), "--debug"])


def test_version_and_help(run):
    assert run("--version")[:2] == (0, f"{version('gym-mctsvar')}\n")
    status, out, _ = run("--help")
    assert status == 0 and all(name in out for name in ("plan", "reproduce", "compare"))
    assert run()[0] == 2


def test_a_second_run_says_nothing_even_to_a_reader_that_stops_early(run):
    run("plan", "InventoryMDP-v0")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "plan", "InventoryMDP-v0"], **pipes) as process:
        process.stdout.close()
        assert process.stderr.read() == ""
    assert process.returncode == 0


def test_the_first_compilation_is_announced_before_the_wait(tmp_path):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [*COMMAND, "plan", "InventoryMDP-v0"]
    with subprocess.Popen(command, env=variables, stderr=subprocess.PIPE, text=True) as process:
        notice = process.stderr.readline()
        process.kill()
    assert notice.startswith("Compiling for the first time")


def test_compiling_a_users_own_function_is_not_announced(run, register):
    def make():
        step = numba.njit(lambda state, action, rng, params: (action, False))
        return CompiledEnv(step, initial_state=[0], n_actions=2, horizon=2)

    run("plan", register(make))
    status, _, err = run("plan", register(make))
    assert status == 0 and "Compiling" not in err
