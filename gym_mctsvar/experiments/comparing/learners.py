"""Train Stable-Baselines3's learners. Importing this module needs the ``sb3`` extra."""

import random
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import gymnasium as gym
import numpy as np
import sb3_contrib
import stable_baselines3
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from gym_mctsvar.envs.compiled import CompiledEnv
from gym_mctsvar.experiments.comparing.features import LearnerView
from gym_mctsvar.experiments.comparing.lineup import HYPERPARAMETERS

_CLASSES: dict[str, Any] = {"PPO": PPO, "A2C": A2C, "DQN": DQN, "MaskablePPO": MaskablePPO}
_LONGEST_UNDISCOUNTED = 100  # Steps; over longer episodes, learners do better with a discount.
_GLOBAL_GENERATORS = threading.Lock()  # A Dask worker may run several chunks on threads.


class TrainedPolicy:
    """A learner, taking the environment's own observations and giving its own actions."""

    def __init__(self, model: Any, view: LearnerView, normaliser: VecNormalize) -> None:
        self.model = model
        self._view = view
        self._normaliser = normaliser

    def predict(self, observation: Any, action_masks: Any = None) -> tuple[Any, None]:
        """The greedy action, then None."""
        inputs = self._normaliser.normalize_obs(self._view.features(observation))
        options = {"action_masks": action_masks} if isinstance(self.model, MaskablePPO) else {}
        action, _ = self.model.predict(inputs, deterministic=True, **options)
        return self._view.real_action(action), None


def load(algorithm: str, path: str) -> Any:
    """A saved model of any algorithm in Stable-Baselines3 or sb3-contrib."""
    known = {
        name: kind
        for library in (stable_baselines3, sb3_contrib)
        for name, kind in vars(library).items()
        if isinstance(kind, type) and issubclass(kind, BaseAlgorithm)
    }
    if algorithm not in known:
        raise ValueError(f"Unknown algorithm {algorithm!r}; choose from {sorted(known)}.")
    return known[algorithm].load(path, device="cpu")


def train(
    learner: str,
    make_env: Callable[[], gym.Env],
    steps: int,
    seed: int,
    checkpoints: int,
    observe: Callable[[TrainedPolicy], None],
) -> TrainedPolicy:
    """Train for about ``steps`` simulator steps, calling ``observe`` at even intervals.

    The last of the ``checkpoints`` calls sees the finished policy.
    """
    options = dict(HYPERPARAMETERS[learner])
    views = [LearnerView(make_env()) for _ in range(options.pop("n_envs"))]
    gamma = _discount(views[0].unwrapped)
    envs = VecNormalize(
        DummyVecEnv([lambda view=view: view for view in views]),  # type: ignore[misc]
        norm_obs=views[0].features.needs_scaling,
        gamma=gamma,
    )
    options["learning_rate"] = LinearSchedule(options["learning_rate"], 0.0, 1.0)
    with closing(envs):
        model = _CLASSES[learner](
            "MlpPolicy", envs, gamma=gamma, seed=seed, device="cpu", **options
        )
        model.set_logger(Logger(None, []))  # The default one leaves a folder behind.
        policy = TrainedPolicy(model, views[0], envs)
        marks = [steps * part // checkpoints for part in range(1, checkpoints)]
        model.learn(steps, callback=_AtSteps(marks, lambda: observe(policy)), log_interval=None)
    observe(policy)
    return policy


@contextmanager
def isolated() -> Iterator[None]:
    """Run torch on one thread, and put back the global generators that the learners reseed."""
    with _GLOBAL_GENERATORS, torch.random.fork_rng(devices=[]), ExitStack() as restore:
        restore.callback(torch.set_num_threads, torch.get_num_threads())
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())
        torch.set_num_threads(1)
        yield


def _discount(env: gym.Env) -> float:
    """Returns are undiscounted, so train on just that where a short horizon is in view."""
    return 1.0 if isinstance(env, CompiledEnv) and env.horizon <= _LONGEST_UNDISCOUNTED else 0.99


class _AtSteps(BaseCallback):
    def __init__(self, marks: list[int], call: Callable[[], None]) -> None:
        super().__init__()
        self._marks, self._call = marks, call

    def _on_step(self) -> bool:
        while self._marks and self.num_timesteps >= self._marks[0]:
            del self._marks[0]
            self._call()
        return True
