"""``select`` and ``tune`` on problems whose answers are known."""

import json
from pathlib import Path

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from gym_mctsvar import (
    Constraint,
    CVaR,
    MCTSVarAgent,
    PlanningError,
    PlanningWarning,
    compare,
    select,
    tune,
)
from gym_mctsvar.cli import main
from gym_mctsvar.selection.parameters import Space, best_setting


class Stall(gym.Env):
    """One day: a unit costs 1 and sells for 3, and demand is normal about 20."""

    observation_space, action_space = gym.spaces.Discrete(1), gym.spaces.Box(0, 60, (), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, stock):
        demand = self.np_random.normal(20, 5)
        return 0, 3 * min(stock, demand) - stock, True, False, {"short": demand > stock}


def stocking(*levels):
    return {str(level): lambda seen, level=level: level for level in levels}


def profit(stock):
    z = (stock - 20) / 5
    return 3 * (20 - 5 * (stats.norm.pdf(z) - z * stats.norm.sf(z))) - stock


def test_the_best_is_certified_and_the_close_ones_get_the_episodes():
    result = select(Stall(), stocking(10, 20, 22, 25, 40), seed=0)
    assert (result.best, result.certified) == ("22", True)
    assert result["20"].episodes > 4 * result["40"].episodes
    low, high = result.difference("25", "22").interval()
    assert low < profit(25) - profit(22) < high < 0
    assert "Best: 22 (certified" in str(result) and len(result.plot().axes) == 3
    plt.close("all")
    again = select(Stall(), stocking(10, 20, 22, 25, 40), seed=0)
    assert str(again) == str(result)


def test_a_tolerance_ends_it_sooner_and_a_small_budget_certifies_nothing():
    rules = stocking(21.5, 22, 22.5)
    loose, cut = (
        select(Stall(), rules, tolerance=1, seed=0),
        select(Stall(), rules, step_budget=400, seed=0),
    )
    assert loose.certified and loose.steps < 400 and not cut.certified and cut.steps <= 400
    assert "ran out" in cut.notes[0]


def test_an_objective_or_a_constraint_changes_the_choice():
    rules = stocking(11, 22, 28, 35)
    assert select(Stall(), rules, objective=CVaR(0.9), seed=0).best == "11"
    result = select(Stall(), rules, constraints=[Constraint("short", at_most=0.1)], seed=0)
    low, high = result["28"].constraints["short at most 0.1"].interval()
    assert (result.best, result.certified) == ("28", True) and low < stats.norm.sf(1.6) < high


def test_a_constraint_that_cannot_be_met_is_named():
    with pytest.warns(PlanningWarning, match="No policy meets the constraint short at most 0.1"):
        result = select(
            Stall(), stocking(10, 20), constraints=[Constraint("short", at_most=0.1)], seed=0
        )
    assert (result.best, result.certified) == ("20", False)


def test_the_newsvendors_quantile_is_found_with_how_flat_it_is():
    result = tune(Stall(), lambda seen, stock: stock, {"stock": (0, 60)}, step_budget=8000, seed=0)
    best = stats.norm.ppf(2 / 3, 20, 5)
    assert profit(found := result.parameters["stock"]) > 0.997 * profit(best)
    assert result.interval()[0] < profit(found) < result.interval()[1] and result.steps <= 8000
    for stock, change in result.sensitivity["stock"]:
        assert change.mean == pytest.approx(profit(stock) - profit(found), abs=2 * change.stderr)
    assert result.policy(0) == found and "stock=" in result.plot().get_suptitle()
    plt.close("all")


@pytest.mark.parametrize(
    ("aims", "best"),
    [({"objective": CVaR(0.7)}, 0.2), ({"constraints": [Constraint("short", at_most=0.1)]}, 0.9)],
)
def test_tuning_for_a_tail_and_under_a_chance_constraint(aims, best):
    result = tune(
        Stall(), lambda seen, stock: stock, {"stock": (0, 60)}, step_budget=15_000, seed=0, **aims
    )
    assert result.parameters["stock"] == pytest.approx(stats.norm.ppf(best, 20, 5), abs=1.2)
    marked = [line for line in str(result).splitlines() if "past a bound" in line]
    stocks = [float(line.partition("=")[2].partition(",")[0]) for line in marked]
    assert bool(marked) == ("constraints" in aims) and all(x < 27 for x in stocks)
    assert all(float(line.split()[-3]) > 0.1 for line in marked)  # Each shows its own chance.


def test_whole_real_and_categorical_parameters_together():
    def rule(seen, base, more, sign):
        return {"plus": base + more, "none": 0}[sign] + 10 * abs(base - 20)

    parameters = {"base": range(10, 26), "more": (0.0, 4.0), "sign": ["none", "plus"]}
    found = tune(Stall(), rule, parameters, step_budget=10_000, seed=0).parameters
    assert profit(rule(0, **found)) > 0.99 * profit(22.15) and type(found["base"]) is int


@pytest.mark.parametrize("seed", range(4))
def test_a_narrow_valley_is_found_beside_a_broad_plateau(seed):
    def rule(seen, level, switch):
        return level if switch < 0.15 else 12

    parameters = {"level": (0.0, 60.0), "switch": (0.0, 1.0)}
    found = tune(Stall(), rule, parameters, step_budget=3000, seed=seed).parameters
    assert profit(rule(0, **found)) > 0.95 * profit(22.15)


@settings(max_examples=10)
@given(st.integers(0, 999), st.integers(0, 9), st.sampled_from("abc"))
def test_without_noise_the_search_is_exact(x, y, letter):
    space = Space.of({"a": range(1000), "b": range(10), "c": list("abc")})
    found = best_setting(space, lambda a, b, c: -abs(a - x) - (b - y) ** 2 - 3 * (c != letter))
    assert found == {"a": x, "b": y, "c": letter}


def test_a_tuned_rule_guides_the_agent_and_learnt_policies_can_enter():
    env = gym.make("LostSalesInventory-v0", lead_time=1, horizon=20)
    tuned = tune(
        env, lambda seen, level: level - seen[0], {"level": range(30)}, step_budget=12_000, seed=0
    )
    assert abs(tuned.parameters["level"] - 13) <= 1
    agent = MCTSVarAgent(env, rollout_policy=tuned.policy, seed=0).learn(4000)
    policies = {"learnt": agent.policy, "tuned": tuned.policy, "none": lambda seen: 0}
    assert select(env, policies, step_budget=3000, seed=0).best != "none"


def test_a_model_enters_and_workers_give_the_same_result(monkeypatch):
    model = pytest.importorskip("stable_baselines3").PPO("MlpPolicy", "CartPole-v1", seed=0)
    policies = {"untrained": model, "lean": lambda seen: int(seen[2] + seen[3] > 0)}
    alone = select("CartPole-v1", policies, step_budget=8000, seed=0)
    monkeypatch.setattr("gym_mctsvar.simulators.workers.Workers.least_seconds", 0)
    rules = stocking(15, 22, 30)
    assert alone.best == "lean"
    assert str(select(Stall(), rules, seed=0, n_jobs=2)) == str(select(Stall(), rules, seed=0))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: select(Stall(), [len]), "map names"),
        (lambda: select(Stall(), {"a": lambda seen: "x"}), "'a' gave 'x'"),
        (
            lambda: select(Stall(), stocking(1), constraints=[Constraint("lost", at_most=1)]),
            r"\['short'\]",
        ),
        (lambda: select(Stall(), stocking(1), objective="cvar"), r"CVaR\(0.9\)"),
        (lambda: tune(Stall(), lambda seen: 0, {"x": (0, 1)}), "observation and then x"),
        (lambda: tune(Stall(), lambda seen, x: 0, {"x": (1, 0)}), "lower first"),
        (lambda: tune(Stall(), lambda seen, x: 0, {"x": 3}), "a range, a list"),
        (
            lambda: tune(Stall(), lambda seen, x: 0, {"x": (0, 1)}, step_budget=20),
            "too small|Give more",
        ),
        (
            lambda: tune(gym.make("CartPole-v1"), lambda seen, x: x, {"x": (0, 1)}),
            "give whole parameters as a range",
        ),
        (
            lambda: tune(
                gym.make("Pendulum-v1"), lambda seen, x: [x], {"x": (0, 1)}, step_budget=128
            ),
            "about 200 calls",
        ),
        (lambda: CVaR(90), "worst tenth"),
        (lambda: Constraint("x", at_most=1, at_least=0), "make two"),
        (lambda: compare("InventoryMDP-v0", planner={"objective": CVaR(0.5)}), "use select"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises((TypeError, ValueError, PlanningError), match=cause):
        call()


def forms(record, path=()):
    """The type at each path of keys."""
    if not isinstance(record, dict):
        return {(path, type(record))}
    return {each for key, value in record.items() for each in forms(value, (*path, key))}


def test_the_commands(tmp_path, capsys):
    (rule := tmp_path / "mine.py").write_text("def up_to(seen, level): return level - seen[0]")
    shop = ["LostSalesInventory-v0", "--env=lead_time=1", "--env=horizon=20", "--seed=0"]
    policies = ["--policy=base-stock:5", "--policy=Good=base-stock:13"]
    assert main(["select", *shop, *policies, "--json", "--cvar=0.5"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert (
        record["best"] == "Good" and record["policies"]["base-stock:5"]["less_the_best"]["high"] < 0
    )
    tuning = [
        f"{rule}:up_to",
        "--parameter=level=10:16",
        "--step-budget=9000",
        f"--plot={tmp_path}/a.png",
    ]
    assert main(["tune", *shop, *tuning, "--json"]) == 0
    tuned = json.loads(capsys.readouterr().out)
    assert abs(tuned["parameters"]["level"] - 13) <= 1
    for name, now in {"select-1": record, "tune-1": tuned}.items():
        stored = json.loads((Path(__file__).parent / "stored" / f"{name}.json").read_text())
        assert forms(stored) <= forms(now)
    without = [
        "--no-planner",
        "--no-learners",
        "--episodes=5",
        "--workers=1",
        f"--output={tmp_path}",
    ]
    assert main(["compare", *shop, *policies, *without]) == 0
    assert "Good" in (out := capsys.readouterr().out) and "Planner" not in out


def test_compare_gives_a_repeated_warning_once():
    with pytest.warns(PlanningWarning) as said:
        compare("InventoryMDP-v0", planner={"budget": 3}, learners=[], episodes=8, workers=1)
    texts = [str(each.message) for each in said]
    assert len(texts) == len(set(texts))


class Fumes(gym.Env):
    """Every setting pays the same, and only its fumes differ."""

    observation_space, action_space = gym.spaces.Discrete(1), gym.spaces.Discrete(21)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, heat):
        return 0, 1.0, True, False, {"fumes": float(heat)}


def test_neighbours_that_score_alike_each_show_their_own_sum():
    bound = [Constraint("fumes", at_most=1.5)]
    result = tune(
        Fumes(), lambda seen, a: a, {"a": range(21)}, constraints=bound, step_budget=6000, seed=0
    )
    rows = [line for line in str(result).splitlines() if line.startswith("change at a=")]
    assert len(rows) > 1
    for row in rows:
        heat = int(row.partition("=")[2].split()[0].rstrip(","))
        assert (float(row.split()[-3]), "past a bound" in row) == (heat, heat > 1.5)
