"""Rules of thumb in a comparison, paired differences, and names that stay text."""

import csv
import io
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from gym_mctsvar import InventoryEnv, compare, study
from gym_mctsvar.common.text import comma_separated, for_markdown
from gym_mctsvar.envs.rules import BASE_STOCK, CAPPED, MIN_MAX, OrderUpTo, tuned_rules
from gym_mctsvar.exact import evaluation
from gym_mctsvar.exact.evaluation import policy_value

QUICK = {"planner": {"budget": 60}, "learners": [], "episodes": 6, "workers": 1}


def tuned(env_id="InventoryMDP-v0", **keywords):
    env = gym.make(env_id, **keywords).unwrapped
    env.reset(seed=0)
    return env, tuned_rules(env, env.horizon, seed=0)


@pytest.mark.parametrize("mean", [5, 3000])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_with_backorders_base_stock_finds_the_newsvendors_quantile(mean):
    problem = {"capacity": None, "backorder_cost": 9, "lead_time": 2, "horizon": 300}
    _, rules = tuned(demand=stats.poisson(mean), **problem)
    total = stats.poisson(3 * mean)
    assert rules[BASE_STOCK].level == pytest.approx(total.ppf(0.9), abs=0.06 * total.std())


def test_the_level_follows_a_forecast():
    env, rules = tuned(forecast=[[2], [30], [9]], initial_inventory=0)
    assert [policy_value(env, rule) for rule in rules.values()] == [0, 0, 0]


@pytest.mark.parametrize(
    ("kind", "setting", "costs"),
    [(CAPPED, "cap", {"lost_sale_cost": 4}), (MIN_MAX, "least", {"fixed_order_cost": 8})],
)
def test_tuning_finds_the_best_of_every_setting(kind, setting, costs, monkeypatch):
    env, rules = tuned(demand=[0, 1, 2, 4], capacity=11, lead_time=2, horizon=25, **costs)
    table = evaluation.tabulate(*evaluation.model_of(env, None, 1.0), masked=False)
    monkeypatch.setattr(evaluation, "tabulate", lambda *_, **__: table)
    every = [OrderUpTo(env, level, **{setting: n}) for level, n in product(range(12), range(1, 8))]
    best = max(policy_value(env, rule) for rule in every)
    assert policy_value(env, rules[kind]) == pytest.approx(best, rel=0.002)
    assert policy_value(env, rules[BASE_STOCK]) < 1.002 * best


def test_a_function_plays_as_the_built_in_rule_that_it_restates():
    mine = {"mine": lambda seen: 9 - seen[0], "greedy": lambda seen, action_masks: 99.0}
    result = compare("InventoryMDP-v0", mine, **QUICK)
    assert result["mine"].returns.tolist() == result["Tuned base-stock"].returns.tolist()
    assert result["mine"].exact and result["mine"].gap.value == 0
    assert "Tuned base-stock orders up to 9." in str(result)
    assert "Some orders of greedy were cut" in str(result) and "of mine" not in str(result)


@pytest.mark.parametrize(
    ("function", "words"),
    [(lambda seen: 2.5, "gave 2.5"), (lambda seen: None, "gave None"), (lambda a, b: 0, "one obs")],
)
def test_a_faulty_function_is_named(function, words):
    with pytest.raises((ValueError, TypeError), match=f"'mine' .*{words}"):
        compare("InventoryMDP-v0", {"mine": function}, **QUICK)


def test_kidney_donation_has_its_four_fixed_policies():
    env = gym.make("KidneyPairedDonation-v0", horizon=4)
    mine = {str(action): lambda seen, action=action: action for action in range(4)}
    result = compare(env, mine, **QUICK)
    fixed = [name for name in result if name.startswith("Match")]
    assert [result[name].gap for name in fixed] == [result[name].gap for name in mine]
    assert len({result[name].gap for name in fixed}) == 4
    assert list(compare(env, rules=False, **QUICK)) == ["Optimum", "Planner", "Random"]


def test_without_an_optimum_each_policy_is_paired_with_the_planner(tmp_path):
    env = gym.wrappers.TransformReward(InventoryEnv(), lambda reward: 2 * reward)
    result = compare(env, {"mine": lambda seen: 7 - seen[0]}, **QUICK)
    expected = stats.ttest_rel(result["mine"].returns[0], result["Planner"].returns[0])
    assert result.difference("mine")[1:] == pytest.approx(expected.confidence_interval())
    assert "Less the planner's" in str(result) and "usual rules are left out" in str(result)
    result.to_csv(tmp_path / "result.csv")
    row = list(csv.DictReader((tmp_path / "result.csv").read_text().splitlines()))[1]
    assert float(row["difference_low"]) == result.difference("mine").low


def test_a_changed_file_is_not_taken_for_the_same_run(tmp_path):
    def run(days):
        (tmp_path / "sales.csv").write_text("units\n" + "4\n" * days + "5\n")
        env = gym.make("InventoryMDP-v0", demand=tmp_path / "sales.csv")
        compare(env, folder=tmp_path, **QUICK)

    run(5000)
    run(5000)
    with pytest.raises(ValueError, match="other settings"):
        run(5001)


def test_names_stay_text_in_tables_and_plots():
    names = ["=1+1", "two\nlines", "<b>x</b>", "cost $5^$", "_mine"]
    result = compare("InventoryMDP-v0", dict.fromkeys(names, lambda seen: 0), rules=False, **QUICK)
    cells = [line.split("|")[1].strip() for line in str(result).splitlines() if line[:1] == "|"]
    assert cells[4:-1] == ["=1+1", "two lines", "&lt;b>x&lt;/b>", r"cost \$5^\$", r"\_mine"]
    result.plot().savefig(io.BytesIO())
    procedures = {name: {} for name in names[3:]}
    figure = study("InventoryMDP-v0", procedures, paths=70, replications=2, workers=1).plot()
    figure.savefig(io.BytesIO())
    assert [text.get_text() for text in figure.legends[0].get_texts()] == names[3:]


@given(st.text("=+-@\t\r\n \"',a1", min_size=1))
def test_no_csv_cell_is_a_formula_and_numbers_stay_numbers(name):
    written = comma_separated([{name: name, "gap": np.float64(-1.5)}])
    (heading, _), (cell, number) = csv.reader(io.StringIO(written, newline=""))
    assert heading == cell and cell.strip()[:1] not in set("=+-@") and number == "-1.5"
    assert cell.lstrip("'").split() == name.lstrip("'").split()


def test_markdown_keeps_what_is_no_markup():
    assert for_markdown("my_rule (s, S) [1, 2] R&D") == "my_rule (s, S) [1, 2] R&D"
    assert for_markdown("# *a* [b](c) &amp;") == r"\# \*a\* [b]\(c) &amp;amp;"


@settings(max_examples=12)
@given(st.data(), st.sampled_from([4, 3000]), st.booleans())
def test_a_compiled_rule_gives_the_rules_own_orders(data, mean, follows):
    demand = {"forecast": [[mean], [2 * mean]] * 3} if follows else {"demand": [mean]}
    env = InventoryEnv(capacity=None, lead_time=3, backorder_cost=1, **demand)
    units = st.integers(1, env.max_order)
    setting = data.draw(st.dictionaries(st.sampled_from(["cap", "least"]), units, max_size=1))
    rule = OrderUpTo(env, data.draw(units), follows=follows, **setting)
    observation, _ = env.reset(seed=0)
    for _ in range(env.horizon):
        assert rule.compiled()(observation) == rule.predict(observation)[0]
        observation = env.step(data.draw(units) // 4)[0]
