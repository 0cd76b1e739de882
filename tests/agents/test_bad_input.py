import math

import gymnasium as gym
import numpy as np
import pytest

from gym_mctsvar import MCTSVarAgent, PlanningError, PlanningWarning
from tests.agents.made import Bandit, Patience, begun, plan_for, play
from tests.envs.made import started


@pytest.mark.parametrize(
    ("name", "values"),
    {
        "rule": ["ucb", None, ["ocba"], np.array([1, 2])],
        "method": ["best", 1],
        "budget": [0, -5, 2.5, math.nan, math.inf, "100", True, 2**63],
        "time_limit": [0, -1.0, math.nan, math.inf, "1s"],
        "horizon": [0, 1.5, 10**9],
        "gamma": [-0.1, 1.01, math.nan, None],
        "confidence": [0, 1, 95],
        "tolerance": [-1, math.nan],
        "seed": [-1, 0.5, np.random.default_rng(0)],
        "warmup": [0, (4, 0), (1, 2, 3), None, 10**30],
        "rollout_policy": [3, "random"],
        "leaf_value": ["zero", [1.0], math.nan, math.inf, True],
        "state_key": [3],
        "redraw_hidden": ["deck"],
        "reuse": ["no", None],
        "max_memory": [0, 512, "1 GB"],
        "n_jobs": [0, -2, 1.5],
    }.items(),
)
def test_a_bad_option_is_refused_at_once_by_name(name, values):
    for value in values:
        with pytest.raises((ValueError, TypeError), match=name):
            MCTSVarAgent(Patience(), **{"budget": 10, name: value})


def test_an_unknown_rule_lists_the_known_ones():
    with pytest.raises(ValueError, match="'ocba', 'ucb1-tuned', 'uct'"):
        MCTSVarAgent(Patience(), rule="puct")


def test_numbers_may_be_numpys_or_whole_floats():
    plan = plan_for(begun(Patience()), budget=1e2, gamma=np.float32(0.5), seed=np.int64(1))
    assert plan.paths == 100


def test_the_largest_budget_leaves_the_ending_to_another_limit():
    assert plan_for("KidneyPairedDonation-v0", budget=2**63 - 1, tolerance=5.0).certified


@pytest.mark.parametrize("env_id", ["InventoryMDP-v0", "FrozenLake-v1", "Blackjack-v1"])
def test_the_whole_result_of_reset_is_not_an_observation(env_id):
    env = gym.make(env_id)
    with pytest.raises(PlanningError, match="Unpack"):
        MCTSVarAgent(env).predict(env.reset(seed=0))


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"confidence": 0.95}, "tolerance="), ({"tolerance": 1, "method": "baseline"}, "baseline")],
)
def test_a_certificate_that_cannot_come_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        MCTSVarAgent(Patience(), **options)


@pytest.mark.parametrize("env", ["InventoryMDP-v0", Patience, None])
def test_something_that_is_no_environment_is_refused(env):
    with pytest.raises(TypeError, match=r"gymnasium\.Env"):
        MCTSVarAgent(env)


def test_options_can_be_read_but_not_changed():
    agent = MCTSVarAgent(Patience(), budget=10, warmup=3)
    assert (agent.budget, agent.warmup, agent.rule) == (10, (3, 3), "ocba")
    assert "budget" in dir(agent)
    assert repr(agent) == "MCTSVarAgent(budget=10, warmup=(3, 3))"
    with pytest.raises(AttributeError, match="new agent"):
        agent.budget = 20


def test_plan_takes_no_observation():
    with pytest.raises(TypeError):
        MCTSVarAgent(begun(Patience())).plan(0)


@pytest.mark.parametrize("member", [1, -1, 0.5, np.array([0, 1])])
def test_a_member_that_does_not_exist_is_refused(member):
    with pytest.raises((TypeError, ValueError), match="member"):
        MCTSVarAgent(begun(Patience())).plan(member=member)


def test_a_budget_too_small_to_try_each_action_warns_the_caller():
    agent = MCTSVarAgent(started("InventoryMDP-v0"), budget=5, seed=0)
    with pytest.warns(PlanningWarning, match="budget is too small .* 16 feasible") as caught:
        plan = agent.plan()
    assert caught[0].filename == __file__
    untried = plan.visits == 0
    assert untried.sum() == 11 and not untried[plan.action]
    assert np.isnan(plan.q[untried]).all()
    assert np.isinf(np.array(plan.interval())[:, untried]).all()


@pytest.mark.parametrize(("reward", "shown"), [(math.nan, "NaN"), (-math.inf, "-inf")])
def test_a_reward_that_is_not_finite_is_named_with_its_action(reward, shown):
    with pytest.raises(PlanningError, match=f"reward of {shown} for action 1"):
        plan_for(begun(Bandit([0.0, reward])))


def test_a_present_state_without_a_feasible_action_is_an_error():
    class Stuck(Patience):
        def action_masks(self):
            return np.full(2, False)

        def step(self, action):
            return 0, 0.0, False, False, {}

    with pytest.raises(PlanningError, match="no feasible action in the present state"):
        plan_for(begun(Stuck()))


@pytest.mark.parametrize("env_id", ["InventoryMDP-v0", "FrozenLake-v1"])
@pytest.mark.parametrize("mask", [[False], [True, True]], ids=["empty", "short"])
def test_a_bad_mask_is_refused(env_id, mask):
    env = started(env_id)
    mask = mask * env.action_space.n if mask == [False] else mask
    with pytest.raises(ValueError, match=r"mask"):
        MCTSVarAgent(env).predict(None, action_masks=mask)


@pytest.mark.parametrize("time_limit", [None, 1000])
@pytest.mark.parametrize("env_id", ["InventoryMDP-v0", "FrozenLake-v1", "CartPole-v1"])
def test_planning_outside_an_episode_says_to_reset(env_id, time_limit):
    env = gym.make(env_id, max_episode_steps=3)
    agent = MCTSVarAgent(env, budget=30, time_limit=time_limit, seed=0)
    with pytest.raises(PlanningError, match="reset"):
        agent.plan()
    play(agent, env)
    with pytest.raises(PlanningError, match=r"ended.*reset"):
        agent.plan()
    env.reset()
    assert agent.plan().paths == 30
