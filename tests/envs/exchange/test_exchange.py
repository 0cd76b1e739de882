"""The kidney exchange, against kep_solver, brute force and its generator's published figures."""

import json
from copy import deepcopy
from itertools import pairwise, permutations
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_mctsvar import check_simulator, compare
from gym_mctsvar.cli import main
from gym_mctsvar.envs.exchange import rules
from gym_mctsvar.envs.exchange.matching import best_matching, programme
from gym_mctsvar.envs.exchange.population import compatible

POOLS = json.loads((Path(__file__).parent / "stored" / "pools.json").read_text())
"""With the optima of kep_solver 4.0.2, less each altruist's gift to the waiting list."""


def made(**keywords):
    return gym.make("KidneyExchange-v0", **keywords).unwrapped


def played(env, policy, seed):
    seen, steps = env.reset(seed=seed)[0], []
    for _ in range(env.horizon):
        steps.append(env.step(policy(seen)))
        seen = steps[-1][0]
    return steps


@pytest.mark.parametrize("case", POOLS, ids=range(len(POOLS)))
def test_myopic_matching_has_kep_solvers_optimum(case):
    keywords = {name: case[name] for name in ("pool", "cycle_cap", "chain_cap")}
    assert (
        played(made(failure=0, horizon=1, **keywords), rules.myopic, 0)[0][1] == case["transplants"]
    )


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.floats(0.3, 1), st.sampled_from([2, 3]), st.integers(0, 3))
def test_the_matching_is_the_best_of_all_under_any_weights(seed, success, cycle_cap, chain_cap):
    rng, altruists = np.random.default_rng(seed), np.arange(7) < 2
    arcs = (rng.random((7, 7)) < 0.5) & ~np.eye(7, dtype=bool) & ~altruists
    gains, options = ~altruists - rng.normal(0.2, 0.7, 7), []
    for route in (x for size in (2, 3, 4) for x in permutations(range(7), size)):
        if all(arcs[each] for each in pairwise(route)):
            own = gains[list(route)]
            if altruists[route[0]] and len(route) <= chain_cap + 1:
                options.append((set(route), own @ success ** np.arange(len(route)).clip(1)))
            elif len(route) <= cycle_cap and arcs[route[-1], route[0]]:
                options.append((set(route), own.sum() * success ** len(route)))
    best = {frozenset(): 0.0}
    for members, worth in options:
        for used, total in [each for each in best.items() if not each[0] & members]:
            best[used | members] = max(best.get(used | members, -np.inf), total + worth)
    found = best_matching(programme(arcs, altruists, gains, success, (cycle_cap, chain_cap)))
    assert found.worth == pytest.approx(max(best.values()), abs=1e-6)
    places = [x for each in (*found.cycles, *found.chains) for x in each]
    assert len(places) == len(set(places)) and all(altruists[each[0]] for each in found.chains)


def test_the_generator_has_the_known_density():
    pairs = made().population.draw(1500, 0, np.random.default_rng(0))
    pairs["number"] = 1 + np.arange(1500)
    assert compatible(pairs, pairs).mean() == pytest.approx(0.25, abs=0.02)


def test_transplants_are_as_many_as_the_matching_expects():
    env, totals = made(pool=POOLS[2]["pool"], failure=0.3, horizon=1), []
    for seed in range(200):
        seen, _ = env.reset(seed=seed)
        expected = env.matching(rules.myopic(seen)).worth
        totals.append(env.step(rules.myopic(seen))[1])
    assert np.mean(totals) == pytest.approx(expected, abs=3 * np.std(totals) / 200**0.5)


def test_everyone_is_accounted_for_and_nobody_beats_hindsight():
    env = made(altruist_rate=0, initial_altruists=0, capacity=20, sensitised_weight=2)
    steps = played(env, rules.myopic, 1)
    total = {key: sum(each[4][key] for each in steps) for key in steps[0][4]}
    gone = total["transplants"] + total["departures"] + total["turned_away"]
    assert gone + np.count_nonzero(env.pool["number"]) == env.entered and total["turned_away"]
    assert total["transplants"] == sum(total[f"transplants_{x}"] for x in ("O", "A", "B", "AB"))
    reward = sum(each[1] for each in steps)
    assert reward == total["transplants"] + total["transplants_sensitised"]
    assert reward <= rules.hindsight_bound(env, 1)


def test_hindsight_gains_nothing_where_nobody_stays():
    env = made(departure=1, failure=0, pair_rate=9, horizon=8)
    reward = sum(each[1] for each in played(env, rules.myopic, 0))
    assert reward - 1e-6 <= rules.hindsight_bound(env, 0) <= reward + 1


def test_a_weight_keeps_an_altruist_for_later():
    seen, _ = (env := made(pool=POOLS[2]["pool"])).reset(seed=0)
    assert "Chain: altruist d1" in env.describe(rules.myopic(seen))
    assert "Kept for later: altruist d14" in env.describe(rules.by_blood_type(seen, altruist=3))


@pytest.mark.filterwarnings("ignore:.*normalized space", "error::gym_mctsvar.PlanningWarning")
def test_it_passes_both_checkers_and_renders():
    check_env(env := made(horizon=5, render_mode="rgb_array"), skip_render_check=True)
    seen, _ = env.reset(seed=3)
    before = env.render()
    assert check_simulator(env).remaining == 5
    env.step(rules.myopic(seen))
    assert (env.render() != before).any() and before.dtype == np.uint8


def test_the_newer_format_and_several_donors():
    def donor(name, own, gives):
        arcs = [{"recipient": each, "score": 1} for each in gives]
        return {
            "id": name,
            "bloodtype": "A",
            "paired_recipients": own,
            "outgoing_transplants": arcs,
        }

    donors = [donor("a", [1], []), donor("b", [1], [2]), donor("c", [2], [1])]
    patients = [{"id": each, "bloodtype": "A", "cPRA": 95} for each in (1, 2)]
    env = made(pool={"schema": 2, "donors": donors, "recipients": patients}, failure=0, horizon=1)
    assert played(env, rules.myopic, 0)[0][4]["transplants_sensitised"] == 2


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda pool: pool.pop("data"), "not in kep_solver's JSON format"),
        (lambda pool: pool["data"]["d0"].pop("bloodtype"), 'Donor d0 needs a "bloodtype"'),
        (lambda pool: pool["recipients"]["r1"].update(pra=45), "Recipient r1 .* from 0 to 1"),
        (lambda pool: pool["recipients"].pop("r2"), "names recipient r2"),
        (lambda pool: pool["data"].pop("d3"), "r3 has no donor"),
        (lambda pool: pool["data"]["d0"].update(sources=["r0", "r1"]), "one is the most"),
    ],
)
def test_a_faulty_pool_is_named(spoil, cause):
    spoil(pool := deepcopy(POOLS[0]["pool"]))
    with pytest.raises(ValueError, match=cause):
        made(pool=pool)


def test_plan_prints_the_matching(capsys):
    assert (
        main(["plan", "KidneyExchange-v0", "--env=horizon=2", "--step-budget=300", "--seed=3"]) == 0
    )
    assert "gives to pair #" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::gym_mctsvar.PlanningWarning")
def test_compare_lines_up_the_fields_rules(monkeypatch):
    monkeypatch.setattr("gym_mctsvar.experiments.comparing.rules._TUNING_EPISODES", 200)
    env = made(horizon=2, initial_pairs=6, pair_rate=2)
    result = compare(env, planner=False, learners=[], episodes=6, workers=1)
    assert {"Myopic matching", "Matching in batches", "Tuned weights"} < set(result)
    assert "bound with hindsight" in str(result)
