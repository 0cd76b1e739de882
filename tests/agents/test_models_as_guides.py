"""PyTorch and Stable-Baselines3 models as rollout policies and leaf values."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import ARS, QRDQN, MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from gym_mctsvar import MCTSVarAgent
from tests.agents.made import Drift, Lock, Patience, begun, plan_for, play
from tests.envs.made import started


def untrained(algorithm, env, **keywords):
    small = {"buffer_size": 1} if algorithm in (DQN, QRDQN, SAC, TD3) else {}
    return algorithm("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [8]}, **small, **keywords)


class Steady(Drift):
    def step(self, action):
        self.place += 4.0
        return np.array([self.place]), 0.0, False, False, {}


def test_a_leaf_value_may_come_from_a_torch_network():
    weight = torch.tensor([3.0], requires_grad=True)
    plan = plan_for(begun(Patience()), horizon=1, leaf_value=lambda state: weight * state)
    assert plan.q == pytest.approx([1.0, 3.0])


def test_a_model_as_rollout_policy_is_followed():
    env = begun(Drift(), steps=200)
    model = untrained(PPO, Drift())
    for action in (0, 1):
        model.policy.action_net.bias.data = 100 * torch.eye(2)[action]
        plan = plan_for(env, budget=2, rollout_policy=model)
        assert plan.q == pytest.approx([200 * action] * 2, abs=40)  # Chance would earn 100.


def test_a_maskable_model_chooses_among_the_feasible_actions():
    class Three(Drift):
        action_space = gym.spaces.Discrete(3)

        def action_masks(self):
            return np.array([True, True, False])

    model = untrained(MaskablePPO, Three())
    model.policy.action_net.bias.data = torch.tensor([0.0, 5.0, 10.0])
    assert plan_for(begun(Three(), 200), budget=2, rollout_policy=model).q.min() > 160


@pytest.mark.parametrize(
    ("space", "mask", "likings", "choice"),
    [
        (gym.spaces.MultiDiscrete([2, 3]), [1, 1, 1, 1, 0], [0, 5, 0, 5, 10], [1, 1]),
        (gym.spaces.MultiBinary(2), [1, 1, 1, 0], [0, 5, 0, 5], [1, 0]),
    ],
)
def test_a_maskable_model_gets_a_mask_for_each_component(space, mask, likings, choice):
    class Compound(Drift):
        action_space = space

        def action_masks(self):
            return np.array(mask, bool)

        def step(self, action):
            return super().step(np.array_equal(action, choice))

    model = untrained(MaskablePPO, Compound())
    model.policy.action_net.bias.data = torch.tensor(likings, dtype=torch.float32)
    assert plan_for(begun(Compound(), 100), budget=4, rollout_policy=model).q.min() > 80


def test_a_rollout_policys_box_action_is_clipped_to_the_space():
    class Throttle(Drift):
        action_space = gym.spaces.Box(0.0, 1.0, (1,))

        def step(self, action):
            return super().step(action[0])

    plan = plan_for(begun(Throttle(), 50), budget=4, rollout_policy=lambda _: 7.0)
    assert 40 < np.nanmax(plan.q) <= 50


def test_a_loaded_model_sees_observations_as_the_agents_vec_normalize_shows_them():
    class Recorder:
        def predict(self, observation):
            seen.append(observation.item())
            return 0, None

    seen, envs = [], VecNormalize(DummyVecEnv([Steady]), training=False)
    envs.obs_rms.mean[:], envs.obs_rms.var[:] = -1000.0, 1e6
    MCTSVarAgent(envs, budget=2, horizon=50, rollout_policy=Recorder()).predict(envs.reset())
    assert max(seen) == pytest.approx((49 * 4.0 + 1000) / 1000)


def make_constant(network, value):
    last = [each for each in network.modules() if isinstance(each, torch.nn.Linear)][-1]
    last.weight.data.zero_()
    last.bias.data[:] = torch.as_tensor(value)


@pytest.mark.parametrize(
    ("algorithm", "critics"),
    [
        (PPO, lambda policy: [(policy.value_net, 7.0)]),
        (DQN, lambda policy: [(policy.q_net, [7.0, -3.0])]),
        (QRDQN, lambda policy: [(policy.quantile_net, 7.0)]),
        (SAC, lambda policy: zip(policy.critic.q_networks, (7.0, 9.0), strict=True)),
        (TD3, lambda policy: zip(policy.critic.q_networks, (9.0, 7.0), strict=True)),
    ],
)
def test_a_model_as_leaf_value_gives_its_critics_estimate(algorithm, critics):
    env = started("Pendulum-v1" if algorithm in (SAC, TD3) else "CartPole-v1")
    model = untrained(algorithm, env.spec.id)
    for network, value in critics(model.policy):
        make_constant(network, value)
    guided, bare = (plan_for(env, horizon=1, budget=8, leaf_value=each) for each in (model, 0))
    assert guided.q - bare.q == pytest.approx(7.0)


def test_a_model_trained_under_vec_normalize_is_read_in_its_own_units():
    training = VecNormalize(DummyVecEnv([Steady]))
    training.obs_rms.mean[:], training.obs_rms.var[:], training.ret_rms.var = 1.0, 4.0, 100.0
    model = untrained(PPO, training)
    expected = 10 * model.policy.predict_values(torch.tensor([[(4.0 - 1.0) / 2]])).item()
    assert plan_for(begun(Steady()), horizon=1, budget=4, leaf_value=model).q == pytest.approx(
        [expected] * 2
    )


@pytest.mark.parametrize("role", ["rollout_policy", "leaf_value"])
def test_a_model_of_another_environment_is_refused(role):
    model = untrained(PPO, "FrozenLake8x8-v1")
    with pytest.raises(ValueError, match=rf"{role} .*Discrete\(64\).*Discrete\(16\)"):
        MCTSVarAgent(gym.make("FrozenLake-v1"), **{role: model})


@pytest.mark.parametrize("role", ["rollout_policy", "leaf_value"])
def test_a_recurrent_model_is_refused(role):
    with pytest.raises(TypeError, match=f"{role} .*recurrent"):
        MCTSVarAgent(Lock(), **{role: RecurrentPPO("MlpLstmPolicy", Lock())})


def test_a_model_without_a_critic_is_refused_as_leaf_value():
    with pytest.raises(TypeError, match="no value function"):
        MCTSVarAgent(Drift(), leaf_value=ARS("LinearPolicy", Drift()))


@pytest.mark.parametrize("role", ["rollout_policy", "leaf_value"])
def test_the_search_improves_on_a_weak_model(role):
    env = gym.make("InventoryMDP2-v0")
    model = untrained(PPO, "InventoryMDP2-v0", n_steps=128).learn(128)

    class Alone:
        def predict(self, observation):
            return int(model.predict(observation, deterministic=True)[0]), None

    agent = MCTSVarAgent(env, budget=150, seed=0, **{role: model})
    gains = [play(agent, env, seed)[1] - play(Alone(), env, seed)[1] for seed in range(3)]
    assert np.mean(gains) > 10


def test_a_model_goes_to_other_processes_without_the_real_environment(tmp_path):
    with Monitor(Drift(), str(tmp_path / "log")) as env:
        model = untrained(PPO, env)
        make_constant(model.policy.value_net, 7.0)
        plan = plan_for(begun(env), horizon=1, budget=20, leaf_value=model, n_jobs=2)
    assert plan.q == pytest.approx([7.0, 8.0])
