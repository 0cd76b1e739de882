"""The agent under CVaR and constraints, and on vector environments written by hand."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from benchmarks.choosing.finite import PROBLEMS, best_cvar, best_within, cvar_of, return_and_cost
from benchmarks.choosing.vectorised import Shops, capped, mean_cost
from gym_mctsvar import Constraint, CVaR, MCTSVarAgent, PlanningError, PlanningWarning, select, tune
from gym_mctsvar.objectives.aims import TailMean
from gym_mctsvar.policies.constant import Constant
from gym_mctsvar.training.aims import Pricing

stakes = PROBLEMS["stakes"][0]
STORED = Path(__file__).parent / "stored"


def test_the_scores_of_a_tail_have_its_mean():
    returns = np.random.default_rng(0).normal(size=(1, 200))
    assert TailMean(1.0, 0.1).scores(returns).mean() == pytest.approx(
        np.sort(returns[0])[:20].mean()
    )


@pytest.fixture(scope="module")
def cautious():
    return MCTSVarAgent(
        gym.wrappers.RecordEpisodeStatistics(stakes()), objective=CVaR(0.4), seed=0
    ).learn(80_000)


def test_a_policy_for_a_tail_comes_near_the_exact_best(cautious):
    policy = cautious.policy
    value = cvar_of(stakes(), lambda seen, total: policy.predict(seen, accrued=total)[0], 0.4)
    assert value > 0.96 * best_cvar(stakes(), 0.4)
    assert abs(cautious.report.mean - value) < 3 * cautious.report.stderr + 1e-9
    assert "worst 60%" in str(cautious.report) and len(cautious.report.returns) > 100


def test_what_has_accrued_is_given_read_or_asked_for(cautious, tmp_path):
    cautious.save(path := tmp_path / "agent.json")
    for env in (gym.wrappers.RecordEpisodeStatistics(stakes()), stakes()):
        agent = MCTSVarAgent.load(path, env, step_budget=500)
        seen = env.step(agent.predict(env.reset(seed=0)[0])[0])[0]
        assert agent.plan(accrued=4).action in range(4) and "shortfall" in str(
            agent.last_plan.notes
        )
        if env is not env.unwrapped:
            assert agent.predict(seen)[0] in range(4)
    for each in (agent, agent.policy):
        with pytest.raises(PlanningError, match="accrued="):
            each.predict(seen)
    with pytest.raises(ValueError, match="another objective"):
        MCTSVarAgent.load(path, env, objective=None)


def test_a_constraint_is_kept_at_nearly_the_best_return():
    env, bound = stakes(), 5.0
    agent = MCTSVarAgent(env, constraints=[Constraint("cost", at_most=bound)], seed=0).learn(80_000)
    gain, cost = return_and_cost(env, agent.policy)
    assert gain > 0.97 * best_within(env, bound) and cost < 1.06 * bound
    assert agent.report.constraints["cost at most 5"].met
    agent.predict(env.reset(seed=0)[0])
    assert len(agent.last_plan.actions) == 1


@pytest.mark.parametrize("mishap", ["a constant wins", "the price is far too low"])
def test_a_constraint_is_kept_after_a_mishap_in_the_last_stage(mishap, monkeypatch):
    set_them = Pricing._set

    def upset(pricing, simulator, training, last):
        if last and mishap == "a constant wins":
            training.incumbent = Constant(simulator.layout, np.zeros(1))
        elif last:
            pricing.log_prices = pricing.log_prices - 2.4
        set_them(pricing, simulator, training, last)

    monkeypatch.setattr(Pricing, "_set", upset)
    make, bound = PROBLEMS["shop"]
    agent = MCTSVarAgent(env := make(), constraints=[Constraint("cost", at_most=bound)], seed=0)
    gain, cost = return_and_cost(env, agent.learn(60_000).policy)
    assert cost < 1.1 * bound and gain > 0.93 * best_within(env, bound)


def test_an_impossible_constraint_is_named():
    with pytest.warns(PlanningWarning, match="meets the constraint cost at least 50"):
        MCTSVarAgent(stakes(), constraints=[Constraint("cost", at_least=50)], seed=0).learn(6000)


def test_a_saved_agent_of_format_5_acts_as_it_did():
    policy = MCTSVarAgent.load(STORED / "agent-5.json", PROBLEMS["machine"][0]()).policy
    for *seen, accrued, action in json.loads((STORED / "agent-5-actions.json").read_text()):
        assert policy.predict(np.array(seen, float), accrued=accrued)[0] == action


@pytest.mark.parametrize("option", [{"method": "consistent"}, {"gamma": 0.9}, {"tolerance": 1}])
def test_what_cannot_honour_an_objective_refuses(option):
    with pytest.raises(ValueError, match="cannot be honoured"):
        MCTSVarAgent(stakes(), objective=CVaR(0.9), **option)


def test_endless_episodes_and_a_decision_without_learning_are_refused():
    (env := stakes()).reset(seed=0)
    with pytest.raises(PlanningError, match="learn first"):
        MCTSVarAgent(env, objective=CVaR(0.9), budget=10).plan()
    with pytest.raises(PlanningError, match="whole episodes"):
        MCTSVarAgent(gym.make("Pendulum-v1").unwrapped, objective=CVaR(0.9)).learn(3000)


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_a_vector_environment_is_selected_on_in_each_mode_and_left_alone(mode):
    env = Shops(64, 30, mode)
    env.reset(seed=0)
    before = env.np_random.bit_generator.state
    rules = {"low": lambda seen: capped(seen, 10), "good": lambda seen: int(capped(seen, 16))}
    rules["twin"] = lambda seen: capped(seen, 16)
    result = select(env, rules, seed=0, constraints=[Constraint("lost", at_most=99)])
    assert (
        result.best != "low" and result.certified and result.difference("good", "twin").stderr == 0
    )
    assert env.np_random.bit_generator.state == before and not env.day.any()


def test_tuning_and_learning_on_a_vector_environment():
    found = tune(Shops(200), capped, {"level": range(41)}, step_budget=200_000, seed=0)
    assert found.parameters["level"] in (15, 16, 17)
    agent = MCTSVarAgent(Shops(50), seed=0).learn(40_000)
    cost = mean_cost(lambda seen: agent.policy.predict(seen)[0], copies=100)
    assert cost < 1.03 * mean_cost(found.policy, copies=100) and agent.simulator_steps <= 40_000
    assert agent.report.mean == pytest.approx(-100 * cost, abs=4 * agent.report.stderr + 10)
    with pytest.raises(PlanningError, match=r"agent\.policy"):
        agent.predict(None)


def test_episodes_that_end_apart_in_gymnasiums_own_vector_cart_pole():
    env = gym.make_vec("CartPole-v1", 32, vectorization_mode="vector_entry_point")
    rules = {"left": lambda seen: 0, "lean": lambda seen: (seen[..., 2] > 0).astype(int)}
    result = select(env, rules, seed=0)
    assert result["left"].mean == pytest.approx(9.35, abs=0.7) and 30 < result["lean"].mean < 55


def test_state_that_is_not_in_arrays_is_refused():
    class Hidden(Shops):
        def step(self, orders):
            self.past = (*getattr(self, "past", ()), 1)
            seen, rewards, *rest = super().step(orders)
            return seen, rewards + len(self.past), *rest

    with pytest.raises(PlanningError, match="not all in NumPy arrays"):
        MCTSVarAgent(Hidden(8)).learn(1000)


def test_a_vector_environments_normalisers_do_not_move_under_a_policy():
    def cost(env):
        return select(env, {"rule": lambda seen: capped(seen, 17, 5)}, step_budget=3000, seed=0)

    plain = cost(Shops(20, 30))["rule"].mean
    scaled = gym.wrappers.vector.NormalizeReward(Shops(20, 30))
    assert cost(scaled)["rule"].mean == pytest.approx(plain)
    with pytest.raises(PlanningError, match="Give the one inside that wrapper"):
        cost(gym.wrappers.vector.NormalizeObservation(Shops(20, 30)))


def test_a_rule_that_is_kept_under_a_constraint_is_named():
    bound = [Constraint("cost", at_most=1e9)]
    agent = MCTSVarAgent(stakes(), constraints=bound, rollout_policy=lambda seen: 1, seed=0)
    agent.learn(3000)
    assert "rollout_policy" in repr(agent.policy)
    assert any("so that is the policy" in note for note in agent.report.notes)
