"""``learn`` and ``policy``, against known best policies and exact solutions."""

import gymnasium as gym
import numpy as np
import pytest

from benchmarks.large.problems import TUNING
from benchmarks.large.scoring import policy_gap
from benchmarks.large.tuning import cooling
from gym_mctsvar import MCTSVarAgent, PlanningError, solve
from gym_mctsvar.learners.advantages import critic
from gym_mctsvar.learners.advantages.critic import Critic
from gym_mctsvar.learners.advantages.perceptron import Perceptron
from gym_mctsvar.learners.settings import ADVANTAGES
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.training.rounds import Training
from tests.agents.large import Barred, Ledge, Matching, Tracking, limited
from tests.agents.made import Steps, begun, figures, play
from tests.envs.made import started

pytestmark = pytest.mark.filterwarnings("ignore::gym_mctsvar.PlanningWarning")


def learnt(env, steps=20_000, **options):
    return MCTSVarAgent(env, seed=0, **options).learn(steps)


@pytest.mark.parametrize("form", ["Discrete", "Box", "MultiDiscrete", "Dict"])
def test_unordered_answers_are_learnt_from_any_kind_of_observation(form):
    env = limited(Matching(form))
    assert play(learnt(env).policy, env, seed=1)[1] == 30


@pytest.mark.parametrize(
    ("space", "least_loss"),
    [
        (gym.spaces.Box(-3, 3, (2,)), 0.0),
        (gym.spaces.Discrete(21, start=-10), 1 / 12),
        (gym.spaces.MultiDiscrete([7, 7], start=[-3, -3]), 2 / 12),
    ],
    ids=str,
)
def test_ordered_actions_are_learnt(space, least_loss):
    env = limited(Tracking(space))
    actions, total = play(learnt(env, 40_000).policy, env, seed=1)
    assert all(space.contains(action) for action in actions)
    assert -total / 30 < least_loss + 0.1  # The best constant loses 4/3 for each component.


def test_learning_and_the_policy_keep_to_masks():
    env = limited(Barred())
    policy = learnt(env).policy
    for card, answer in enumerate(Matching.ANSWERS):
        assert policy.predict(card + 7, action_masks=np.arange(4) != (answer + 1) % 4)[0] == answer
        assert policy.predict(card + 7, action_masks=np.arange(4) != answer)[0] != answer
    assert policy.predict(7, action_masks=np.zeros(4, bool))[0] == env.action_space.start


def test_a_policy_is_learnt_where_random_play_ends_at_once():
    env = limited(Ledge(), 60)
    assert play(learnt(env).policy, env, seed=1)[1] == pytest.approx(-6)


def test_a_stock_that_must_last_is_not_sold_off_early():
    class Rationing(Tracking):
        """Prices rise. The best constant earns about 66, selling fast 38, and the optimum 102."""

        observation_space = gym.spaces.Box(0, 200, (2,), np.float64)

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            self.stock, self.day = 20.0, 0
            return np.array([self.stock, self.day]), {}

        def step(self, action):
            sold = min(action * self.np_random.random() / 4, self.stock)
            self.stock, self.day = self.stock - sold, self.day + 1
            reward = sold * (1 + self.day / 30)
            return np.array([self.stock, self.day]), reward, False, False, {}

    env = limited(Rationing(gym.spaces.Discrete(4)), 150)
    assert play(learnt(env, 100_000).policy, env)[1] > 75


@pytest.fixture(scope="module")
def shop():
    env = started("LostSalesInventory-v0", lead_time=2, horizon=40)
    return env, learnt(env, 100_000)


def test_a_policy_for_lost_sales_is_near_the_exact_optimum(shop):
    env, agent = shop
    exact = solve(started("LostSalesInventory-v0", lead_time=2, horizon=40))
    ours, best = (
        np.mean([play(policy, env, seed)[1] for seed in range(60)])
        for policy in (agent.policy, exact.policy)
    )
    assert ours > 1.03 * best


def test_the_policy_stops_ordering_what_cannot_arrive():
    env = started("LostSalesInventory-v0", lead_time=2, horizon=20, order_cost=2)
    policy = learnt(env, 100_000).policy
    orders = np.mean([play(policy, env, seed)[0] for seed in range(10)], axis=0)
    assert orders[5:12].mean() > 3
    assert orders[-2:].mean() < 1


def test_the_policy_takes_batches_as_stable_baselines_gives_them():
    evaluate_policy = pytest.importorskip("stable_baselines3.common.evaluation").evaluate_policy
    env = pytest.importorskip("stable_baselines3.common.monitor").Monitor(limited(Matching("Box")))
    policy = learnt(env).policy
    assert evaluate_policy(policy, env, n_eval_episodes=2) == (30, 0)
    batch = np.eye(4, dtype=np.float32).reshape(4, 2, 2)
    assert tuple(policy.predict(batch)[0]) == Matching.ANSWERS
    with pytest.raises(PlanningError, match="observation"):
        policy.predict(np.zeros(3))


@pytest.mark.parametrize("steps", [1, 500, 7000])
def test_learning_keeps_to_its_steps_and_counts_them(monkeypatch, steps):
    counter, agent = Steps(monkeypatch, Matching), MCTSVarAgent(begun(Matching(), 30), seed=0)
    before = counter.count
    agent.learn(steps)
    assert counter.count - before <= steps
    assert agent.simulator_steps == counter.count


def test_learning_leaves_the_environment_and_repeats_with_its_seed():
    env = begun(Matching(), 30)
    before = (env.unwrapped.odometer, env.np_random.bit_generator.state)
    plans = [learnt(env, 5000, step_budget=2000).plan() for _ in range(2)]
    assert figures(plans[0]) == figures(plans[1])
    assert (env.unwrapped.odometer, env.np_random.bit_generator.state) == before


def test_an_environment_with_its_own_state_methods_need_not_have_been_reset():
    class Saving(Matching):
        def get_state(self):
            return self.card, self.odometer

        def set_state(self, state):
            self.card, self.odometer = state

    env = limited(Saving())
    assert play(learnt(env).policy, env)[1] == 30


def test_members_of_a_vector_environment_share_one_problems_learning():
    envs = gym.vector.SyncVectorEnv([lambda: limited(Matching())] * 3)
    seen, _ = envs.reset(seed=0)
    agent = learnt(envs, step_budget=200)
    assert agent.simulator_steps - MCTSVarAgent(envs).simulator_steps <= 20_000
    for policy in (agent.policy, agent):
        assert policy.predict(seen)[0].tolist() == [Matching.ANSWERS[card - 7] for card in seen]


def test_a_fit_that_breaks_down_costs_a_round_and_not_the_policy(monkeypatch):
    failures, train = iter([True] * 3), Perceptron.train

    def fragile(network, *arguments):
        train(network, *arguments)
        network.layers[0][:] *= np.nan if next(failures, False) else 1

    monkeypatch.setattr(Perceptron, "train", fragile)
    env = limited(Matching())
    assert play(learnt(env).policy, env)[1] == 30
    assert next(failures, "used up") == "used up"


def test_there_is_no_policy_until_something_has_been_learnt():
    assert MCTSVarAgent(begun(Matching())).policy is None


@pytest.mark.parametrize("steps", [0, -5, 1.5, "many"])
def test_a_bad_number_of_steps_is_refused(steps):
    with pytest.raises((ValueError, TypeError), match="total_timesteps"):
        MCTSVarAgent(begun(Matching())).learn(steps)


def test_the_papers_methods_refuse_to_learn():
    with pytest.raises(ValueError, match='method="auto"'):
        MCTSVarAgent(begun(Matching()), method="consistent").learn(100)


def test_most_walks_keep_close_to_the_policy():
    """With the chances of a detour spread evenly, nearly a quarter of late steps would be one."""
    agent = learnt(limited(Tracking(), 100), 60_000)
    latest = agent._planners[0].scenarios.learnt.training.learners[1]._batches[-1]
    assert 0.02 < np.mean(latest.followed[-5000:] > 0) < 0.17


def test_a_critic_that_keeps_losing_rests_and_is_tried_again(monkeypatch):
    fitted, fit = [], Critic.fit

    def counted(self, batches, simulator, calls, last, *rest):
        fitted.extend([self.discount] * last)
        fit(self, batches, simulator, calls, last, *rest)

    monkeypatch.setattr(Critic, "fit", counted)
    agent = learnt(TUNING["hotel pricing"].make(), 60_000)  # Short sight sells rooms too early.
    rounds = len(agent._planners[0].scenarios.learnt.training.history) - 1
    assert 1 < fitted.count(ADVANTAGES.short_sight) < rounds


def test_the_far_sighted_critic_has_traces_while_short_sight_leads(monkeypatch):
    """Without them it could never catch up."""
    agent = learnt(TUNING["hotel pricing"].make(), 8000)
    learner, traced = agent._planners[0].scenarios.learnt.training.learners[1], []
    learner._leader = next(each for each in learner._critics if each.discount < 1)
    fit = critic.iterate
    monkeypatch.setattr(critic, "iterate", lambda x, *rest: traced.append(x) or fit(x, *rest))
    agent.learn(8000)
    assert [data.traces is not None for data in traced[:2]] == [True, False]


def test_the_judge_leans_to_the_largest_share_whoever_the_incumbent_is():
    training = Training(Layout((0,), (2,), (0.0,), (1.0,)), 2**20)
    constants, large, _, small = training.learners

    def asked(author, challenger):
        training._author, training._authors = author, [author, large, small]
        return training._evidence_for(challenger, False)

    for author in (constants, large):
        assert asked(author, small) > 0 > asked(author, large)
    assert asked(small, small) < 0 and asked(small, large) < 0


def test_selling_out_at_once_seldom_wins_the_first_races():
    """The best constant rate is 22% short of the optimum, and the lowest 60%.

    So few calls leave one run in five past 35%. With races on cut paths, all are.
    """
    problem = TUNING["hotel pricing"]
    agents = [MCTSVarAgent(problem.make(), seed=seed).learn(16_000) for seed in range(5)]
    assert np.median([policy_gap(problem, each.policy, episodes=5) for each in agents]) < 35


def test_the_first_walks_stay_near_their_start_where_poor_policies_run_away():
    def reach(seed):
        agent = MCTSVarAgent(TUNING["rack cooling"].make(), seed=seed).learn(16_000)
        batches = agent._planners[0].scenarios.learnt.training.learners[1]._batches
        seen = np.concatenate([batch.observations for batch in batches])
        return np.quantile(np.abs(seen - cooling.SET_POINT).max(axis=1), 0.75)

    assert np.median([reach(seed) for seed in range(6)]) < 3.5


def test_a_loaded_agent_leaves_most_calls_to_planning_as_the_saved_one_would(tmp_path):
    env = limited(Tracking(), 10)
    learnt(env, 60_000).save(tmp_path / "agent.json")
    loaded = MCTSVarAgent.load(tmp_path / "agent.json", env, step_budget=100)
    play(loaded, env, 0)
    for_learning = loaded._planners[0].scenarios.memory.experience.training.calls
    assert 0 < for_learning < 0.4 * 10 * 100
