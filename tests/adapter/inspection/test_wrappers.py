"""Wrappers that shape the problem are kept, and those that watch it see nothing of planning."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from gym_mctsvar import InventoryEnv, MCTSVarAgent, PlanningError, solve
from tests.adapter.toys import Toy, assert_follows, plan, situation, started

SHAPING = {
    "reward": lambda env: wrappers.TransformReward(env, lambda reward: 3 * reward - 1),
    "clipped": lambda env: wrappers.ClipReward(env, -1.0, 0.0),
    "rescaled": lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
    "discretised": lambda env: wrappers.DiscretizeAction(env, 5),
    "sticky": lambda env: wrappers.StickyAction(env, 0.5),
    "skipping": lambda env: wrappers.MaxAndSkipObservation(env, 3),
    "stacked": lambda env: wrappers.FrameStackObservation(env, 3),
    "delayed": lambda env: wrappers.DelayObservation(env, 2),
    "timed": wrappers.TimeAwareObservation,
}


@pytest.mark.filterwarnings("ignore:.*observation_queue")  # A delay does hide the state.
@pytest.mark.parametrize("wrapper", SHAPING)
def test_shaping_wrappers_are_followed_exactly(wrapper):
    if wrapper == "discretised" and not hasattr(wrappers, "DiscretizeAction"):
        pytest.skip("This Gymnasium is too old to have it.")
    env = SHAPING[wrapper](gym.make("Pendulum-v1"))
    assert_follows(started(env, env.action_space.sample() * 0))


def test_a_time_limit_is_kept_with_its_counter():
    env = started(gym.make("CartPole-v1", max_episode_steps=5), 0, 1)
    assert plan(env).q.tolist() == [3, 3]


def test_a_wrapper_still_sees_the_time_limit_inside_it():
    class Bonus(gym.Wrapper):
        def step(self, action):
            observation, reward, terminated, truncated, info = self.env.step(action)
            return observation, reward + 10 * truncated, terminated, truncated, info

    env = started(Bonus(gym.make("CartPole-v1", max_episode_steps=4)), 0)
    assert plan(env).q.tolist() == [13, 13]


def test_an_ending_by_truncation_alone_ends_the_path():
    class Truncating(Toy):
        def step(self, action):
            observation, reward, terminated, _, info = super().step(action)
            return observation, reward, False, terminated, info

    assert plan(started(Truncating())).q.tolist() == [1, 4]


def test_autoreset_does_not_carry_a_path_into_the_next_episode():
    assert plan(started(wrappers.Autoreset(Toy()))).q.tolist() == [1, 4]


def test_recorders_see_no_simulated_episode(tmp_path):
    monitor = pytest.importorskip("stable_baselines3.common.monitor")
    env = wrappers.RecordEpisodeStatistics(monitor.Monitor(Toy(), str(tmp_path / "log")))
    log = tmp_path / "log.monitor.csv"
    header = log.read_text()
    assert plan(started(env, 1)).q.tolist() == [1, 4]
    assert (log.read_text(), env.episode_count, env.env.total_steps) == (header, 0, 1)
    env.close()


def test_a_video_gets_no_simulated_frame():
    pytest.importorskip("pygame")

    class Camera(wrappers.RecordVideo):
        def __init__(self, env):  # The real one needs a video encoder.
            gym.Wrapper.__init__(self, env)
            self.recording, self.recorded_frames, self.render_history = True, [], []
            self.step_trigger, self.step_id, self.video_length = None, 0, 99

    env = Camera(started(gym.make("CartPole-v1", render_mode="rgb_array")))
    env.step(0)
    assert plan(env, 20, horizon=3).q.tolist() == [3, 3]
    assert len(env.recorded_frames) == 1
    env.recorded_frames.clear()


def test_normalisers_are_frozen_in_the_copy_and_run_on_in_the_original():
    env = wrappers.NormalizeReward(wrappers.NormalizeObservation(gym.make("CartPole-v1")))
    started(env, 0, 1, 0, 1)
    scale, count = np.sqrt(env.return_rms.var + env.epsilon), env.env.obs_rms.count
    assert plan(env, horizon=3).q == pytest.approx(3 / scale)
    env.step(0)
    assert env.env.obs_rms.count == count + 1


def test_a_wrappers_closure_reads_the_copy():
    toy = Toy()
    env = wrappers.TransformReward(toy, lambda reward: toy.saved)
    assert plan(started(env)).q.tolist() == [3, 6]


def test_a_wrappers_global_name_for_the_environment_reads_the_copy():
    names = {"toy": Toy()}
    env = wrappers.TransformReward(names["toy"], eval("lambda reward: toy.saved", names))
    assert plan(started(env)).q.tolist() == [3, 6]


def test_a_step_that_reaches_the_real_environment_is_refused():
    toy = Toy()

    class Peeking(gym.RewardWrapper):
        def reward(self, reward):
            return toy.saved

    with pytest.raises(PlanningError, match="outer variable 'toy'"):
        plan(started(Peeking(toy)))


CERTAIN = {"demand": [2], "horizon": 3}


def inventory(**keywords):
    return gym.make("InventoryMDP-v0", **CERTAIN, **keywords)


def test_a_built_in_environment_runs_compiled_under_wrappers_that_only_watch():
    env = started(wrappers.RecordEpisodeStatistics(inventory()))
    assert situation(env).compiled is not None
    assert plan(env, 3000).q.max() == pytest.approx(solve(env).value)


def test_a_reward_wrapper_on_a_built_in_environment_is_honoured():
    env = started(wrappers.TransformReward(inventory(), lambda reward: 2 * reward + 1))
    assert situation(env).compiled is None
    assert plan(env, 3000).q.max() == pytest.approx(2 * solve(started(inventory())).value + 3)


def test_a_shorter_time_limit_on_a_built_in_environment_is_honoured():
    exact = solve(started(InventoryEnv(demand=[2], horizon=1)))
    assert plan(started(inventory(max_episode_steps=1)), 300).q == pytest.approx(exact.q)


class Subsidised(InventoryEnv):
    def step(self, action):
        observation, reward, *rest = super().step(action)
        return observation, reward + 7, *rest


def test_a_subclasses_step_is_honoured():
    env = started(Subsidised(**CERTAIN))
    assert situation(env).compiled is None
    assert plan(env, 3000).q.max() == pytest.approx(solve(started(inventory())).value + 21)


def test_a_step_patched_onto_the_instance_is_honoured():
    env = started(InventoryEnv(**CERTAIN))
    step = env.step
    env.step = lambda action: (step(action)[0], 1.0, env.remaining_steps() == 0, False, {})
    assert plan(env, 3000).q.max() == 3


@pytest.mark.parametrize("make", [lambda: gym.make("FrozenLake-v1"), inventory, Toy])
def test_planning_before_reset_is_refused_and_works_after_it(make):
    env = make()
    agent = MCTSVarAgent(env, budget=200, seed=0)
    with pytest.raises(PlanningError, match="reset"):
        agent.plan()
    assert env.action_space.contains(agent.predict(env.reset(seed=0)[0])[0])


@pytest.mark.parametrize(
    "name", ["FrozenLake-v1", "CartPole-v1", "Blackjack-v1", "InventoryMDP-v0"]
)
def test_planning_after_the_end_is_refused(name):
    env = started(name)
    agent = MCTSVarAgent(env, budget=200)
    while not any(env.step(1)[2:4]):
        pass
    with pytest.raises(PlanningError, match=r"ended|reset"):
        agent.plan()


@pytest.mark.parametrize("name", ["FrozenLake-v1", "CartPole-v1", "Pendulum-v1", "InventoryMDP-v0"])
def test_the_observation_of_another_state_is_refused(name):
    env = started(name)
    env.observation_space.seed(1)
    with pytest.raises(PlanningError, match="not that of the agent's environment"):
        MCTSVarAgent(env, budget=200).predict(env.observation_space.sample())
