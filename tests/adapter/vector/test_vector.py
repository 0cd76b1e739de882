"""Each member of a vector environment is planned for in its own state."""

from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv

from gym_mctsvar import MCTSVarAgent, PlanningError
from tests.adapter.toys import Outside

vec_env = pytest.importorskip("stable_baselines3.common.vec_env")

# Forking is safe here, and far quicker than importing torch again in each worker.
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


class Echo(gym.Env):
    """Pays 1 for naming the digit that it shows."""

    def __init__(self):
        self.action_space, self.observation_space = Discrete(3), Box(0, 2, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.draw(), {}

    def draw(self):
        self.digit = int(self.np_random.integers(3))
        return np.float32([self.digit])

    def step(self, action):
        reward = float(action == self.digit)
        return self.draw(), reward, False, False, {}


MAKERS = [lambda length=length: gym.wrappers.TimeLimit(Echo(), length) for length in (2, 3)]


def subprocesses(makers=MAKERS):
    return vec_env.SubprocVecEnv(makers, start_method="fork")


STABLE_BASELINES = {
    "dummy": lambda: vec_env.DummyVecEnv(MAKERS),
    "subprocesses": subprocesses,
    "normalised": lambda: vec_env.VecNormalize(vec_env.DummyVecEnv(MAKERS), clip_obs=0.5),
    "normalised subprocesses": lambda: vec_env.VecNormalize(vec_env.VecMonitor(subprocesses())),
    "stacked": lambda: vec_env.VecFrameStack(vec_env.DummyVecEnv(MAKERS), 2),
}


@pytest.mark.parametrize("kind", STABLE_BASELINES)
def test_stable_baselines_members_are_played_perfectly(kind):
    with closing(STABLE_BASELINES[kind]()) as env:
        agent = MCTSVarAgent(env, budget=100, seed=0)
        env.seed(0)
        observations = env.reset()
        for step in range(7):
            observations, rewards, *_ = env.step(agent.predict(observations)[0])
            assert (rewards > 0).all()
            # The second member's time limit came along, with its counter.
            assert agent.last_plan.q.max() == pytest.approx(3 - step % 3, abs=0.4)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("kind", [SyncVectorEnv, AsyncVectorEnv])
def test_gymnasium_members_are_played_perfectly(kind, mode):
    keywords = {"context": "fork"} if kind is AsyncVectorEnv else {}
    with closing(kind(MAKERS, autoreset_mode=mode, **keywords)) as env:
        agent, total = MCTSVarAgent(env, budget=100, seed=0), 0
        observations, _ = env.reset(seed=0)
        for _ in range(12):
            observations, rewards, *_ = env.step(agent.predict(observations)[0])
            total += rewards
    assert total.tolist() == ([8, 9] if mode == AutoresetMode.NEXT_STEP else [12, 12])


def test_gymnasiums_vector_normaliser_is_no_obstacle():
    env = gym.wrappers.vector.NormalizeObservation(SyncVectorEnv(MAKERS))
    observations, _ = env.reset(seed=0)
    actions, _ = MCTSVarAgent(env, budget=100, seed=0).predict(observations)
    assert env.step(actions)[1].tolist() == [1, 1]


def test_a_guide_is_shown_normalised_observations():
    class Model:
        def predict(self, observation, **keywords):
            seen.add(float(np.ravel(observation)[0]))
            return 0, None

    env, seen = vec_env.VecNormalize(vec_env.DummyVecEnv(MAKERS[1:])), set()
    MCTSVarAgent(env, budget=30, seed=0, rollout_policy=Model()).predict(env.reset())
    assert seen
    assert seen <= set(env.normalize_obs(np.float32([[0], [1], [2]])).ravel().tolist())


def test_a_worker_survives_an_environment_that_cannot_be_sent():
    class Streaming(Echo):
        def step(self, action):
            self.stream = getattr(self, "stream", None) or (n for n in range(99))
            return self.draw(), float(next(self.stream)), False, False, {}

    with closing(subprocesses([Streaming])) as env:
        env.reset()
        observations, *_ = env.step(np.array([0]))
        with pytest.raises(PlanningError, match="cannot be copied"):
            MCTSVarAgent(env, budget=20).predict(observations)
        assert env.step(np.array([0]))[1].tolist() == [1]


def test_state_outside_the_attributes_comes_along_from_a_worker():
    with closing(AsyncVectorEnv([Outside], context="fork")) as env:
        env.reset(seed=0)
        env.step([1])
        assert MCTSVarAgent(env, budget=60, seed=0).plan().q.tolist() == [1, 4]


def test_planning_for_workers_before_reset_is_refused():
    with closing(subprocesses()) as env, pytest.raises(PlanningError, match="reset"):
        MCTSVarAgent(env).plan()


def test_built_in_environments_are_planned_in_workers_too():
    with closing(AsyncVectorEnv([lambda: gym.make("InventoryMDP-v0")], context="fork")) as env:
        observations, _ = env.reset(seed=0)
        assert MCTSVarAgent(env, budget=3000, seed=0).predict(observations)[0].tolist() == [4]


def test_a_batch_of_the_wrong_size_is_refused():
    env = SyncVectorEnv(MAKERS)
    observations, _ = env.reset(seed=0)
    with pytest.raises(PlanningError, match="batch of 1 observations"):
        MCTSVarAgent(env).predict(observations[:1])


def test_a_vector_wrapper_that_changes_rewards_is_refused():
    with pytest.raises(PlanningError, match=r"ClipReward.*Wrap each member"):
        MCTSVarAgent(gym.wrappers.vector.ClipReward(SyncVectorEnv(MAKERS), 0, 0.5))


def test_predict_on_a_natively_vectorised_environment_names_the_ways_out():
    envs = gym.make_vec("CartPole-v1", 2, vectorization_mode="vector_entry_point")
    with pytest.raises(PlanningError, match=r"agent\.policy.*vectorization_mode"):
        MCTSVarAgent(envs).predict(envs.reset(seed=0)[0])


def test_a_vector_environments_own_autoreset_mode_counts():
    make = [lambda: gym.make("InventoryMDP-v0")] * 2
    envs = gym.vector.SyncVectorEnv(make, autoreset_mode=gym.vector.AutoresetMode.SAME_STEP)
    gym.vector.SyncVectorEnv(make)  # Some versions write its mode where the first reads its own.
    observations, _ = envs.reset(seed=0)
    agent = MCTSVarAgent(envs, budget=2000, seed=0)
    for _ in range(3):
        observations, *_ = envs.step(agent.predict(observations)[0])
    assert agent.predict(observations)[0].tolist() == [4, 4]


def test_gymnasiums_vector_observation_wrappers_are_accepted():
    members = gym.make_vec("InventoryMDP-v0", 2, vectorization_mode="sync")
    envs = gym.wrappers.vector.FlattenObservation(members)
    observations, _ = envs.reset(seed=0)
    assert MCTSVarAgent(envs, budget=2000, seed=0).predict(observations)[0].tolist() == [4, 4]
