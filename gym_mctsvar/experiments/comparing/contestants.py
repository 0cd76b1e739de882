"""Measure each kind of policy in a comparison. Any worker can do so for itself."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.agents.mcts import MCTSVarAgent
from gym_mctsvar.agents.planning.graph_report import UNFINISHED
from gym_mctsvar.envs.players import Player
from gym_mctsvar.envs.rules import OrderUpTo
from gym_mctsvar.errors import PlanningError, PlanningWarning
from gym_mctsvar.exact.evaluation import policy_value, random_value
from gym_mctsvar.experiments.comparing.episodes import decisions, play
from gym_mctsvar.experiments.comparing.optimum import Optimum
from gym_mctsvar.experiments.running.problem import Problem, derive_seed
from gym_mctsvar.experiments.running.random_policy import RandomPolicy
from gym_mctsvar.experiments.running.store import Arrays

_CURVE_POINTS = 12  # Enough to show whether learning has levelled off.
_CURVE_EPISODES = 20  # At each point; few, so that the curve costs less than the training.
_REPLAYED_EPISODES = 50  # Each decision in them is a search, so not all are judged.


@dataclass(frozen=True)
class Arena:
    """A problem and the episodes that every policy plays on it.

    Each method returns the arrays of ``play``, and ``exact_value`` if the policy has one.

    Attributes:
        problem: The environment.
        seeds: One for each episode.
        unsolved: Why there is no exact model; empty if there is one.
        enumerable: Whether there is a model and one start, so that a policy has one exact value.
    """

    problem: Problem
    seeds: Sequence[int]
    unsolved: str
    enumerable: bool

    @classmethod
    def of(cls, problem: Problem, episodes: int, seed: int) -> "Arena":
        seeds = [derive_seed(seed, "episode", number) for number in range(episodes)]
        with problem.started(seeds[0]) as env:
            try:
                Optimum(env)
            except PlanningError as error:
                return cls(problem, seeds, str(error), enumerable=False)
            starts = {tuple(np.ravel(env.reset(seed=each)[0])) for each in seeds}
        return cls(problem, seeds, "", enumerable=len(starts) == 1)

    def optimum(self) -> Arrays:
        """Play the exact solution."""
        with self._opened() as (env, optimum):
            arrays = play(env, optimum, self.seeds, optimum)
        return {**arrays, "exact_value": arrays["optimal_value"].mean()}

    def random(self, feasible: Any = None) -> Arrays:
        """Play feasible actions at random."""
        with self._opened() as (env, optimum):
            exact = {"exact_value": np.array(random_value(env))} if self.enumerable else {}
            return exact | play(
                env, RandomPolicy(env, _own(self.seeds[0]), feasible), self.seeds, optimum
            )

    def planner(self, options: Mapping[str, Any], episodes: slice, rule: Any = None) -> Arrays:
        """Plan through some of the episodes, with any rule as the policy to beat."""
        seeds = self.seeds[episodes]
        options = {**options, "rollout_policy": rule.compiled()} if rule else options
        with self._opened() as (env, optimum):
            # A first decision, so that compiling is not timed.
            next(decisions(env, env.reset(seed=seeds[0]), MCTSVarAgent(env, seed=0, **options)))
            agent = MCTSVarAgent(env, seed=_own(seeds[0]), **options)
            return play(env, agent, seeds, optimum)

    def learner(self, name: str, steps: int, seed: int) -> Arrays:
        """Train a learner and play it, with its value at points along the way."""
        from gym_mctsvar.experiments.comparing import learners

        curve = []
        with learners.isolated(), self._opened() as (env, optimum):

            def observe(policy: learners.TrainedPolicy) -> None:
                curve.append((policy.model.num_timesteps, self._worth(env, policy)))

            policy = learners.train(name, self.problem.make, steps, seed, _CURVE_POINTS, observe)
            arrays = play(env, policy, self.seeds, optimum)
        arrays |= {"training_steps": np.array(curve[-1][0]), "curve": np.array(curve)}
        return arrays | ({"exact_value": np.array(curve[-1][1])} if self.enumerable else {})

    def learnt(self, options: Mapping[str, Any], steps: int, seed: int) -> Arrays:
        """Let the planner learn ahead of time, and play its policy alone, then and on the way."""
        with self._opened() as (env, optimum):
            agent = MCTSVarAgent(env, seed=seed, **options).learn(steps)
            arrays = play(
                env, agent.policy or RandomPolicy(env, seed, agent.feasible), self.seeds, optimum
            )
            # Every training seed must have the same points, and their rounds end at others.
            points, rounds = np.linspace(0, steps, _CURVE_POINTS + 1)[1:], agent._milestones()
            latest = np.searchsorted([calls for calls, _ in rounds], points, "right").clip(1) - 1
            worth = {
                i: self._mean_return(env, rounds[i][1]) for i in set(latest.tolist()) if rounds
            }
        curve = np.column_stack([points, [worth.get(i, np.nan) for i in latest.tolist()]])
        return arrays | {"training_steps": np.array(agent.simulator_steps), "curve": curve}

    def rule(self, rule: Any) -> Arrays:
        """Play one of the built-in rules, which keep no state and take batches."""
        with self._opened() as (env, optimum):
            exact = {"exact_value": np.array(policy_value(env, rule))} if self.enumerable else {}
            arrays = exact | play(env, rule, self.seeds, optimum)
        # Tuning is no training run, but nor is it free.
        return arrays | {
            "training_steps": np.array(
                np.nan if isinstance(rule, OrderUpTo) or getattr(rule, "parameters", None) else 0
            )
        }

    def given(self, policy: Any) -> Arrays:
        """Play a user's policy."""
        with self._opened() as (env, optimum):
            arrays = play(env, policy, self.seeds, optimum)
            arrays["training_steps"] = np.array(getattr(policy, "num_timesteps", np.nan))
            if self.enumerable and self._is_fixed_rule(env, policy):
                env.reset(seed=self.seeds[0])
                arrays["exact_value"] = np.array(policy_value(env, _OneByOne(policy)))
        return arrays

    @contextmanager
    def _opened(self) -> Iterator[tuple[gym.Env, Optimum | None]]:
        with self.problem.started(self.seeds[0]) as env:
            yield env, None if self.unsolved else Optimum(env)

    def _mean_return(self, env: gym.Env, policy: Any) -> float:
        return play(env, policy, self.seeds[:_CURVE_EPISODES], None)["return"].mean()

    def _worth(self, env: gym.Env, policy: Any) -> float:
        if not self.enumerable:
            return self._mean_return(env, policy)
        env.reset(seed=self.seeds[0])
        return policy_value(env, _OneByOne(policy))

    def _is_fixed_rule(self, env: gym.Env, policy: Any) -> bool:
        """Whether the policy, asked out of turn, repeats its actions and keeps no state."""
        steps = [
            step
            for seed in self.seeds[:_REPLAYED_EPISODES]
            for step in decisions(env, env.reset(seed=seed), policy)
        ]
        for index in np.random.default_rng(0).permutation(len(steps)):
            step, player = steps[index], Player(policy)
            if player.act(step.observation, step.mask) != step.action or player.state is not None:
                return False
        return True


def is_large(env: gym.Env, options: Mapping[str, Any]) -> bool:
    """Whether a planner with these options meets too many states for a graph."""
    with warnings.catch_warnings(action="ignore", category=PlanningWarning):
        plan = MCTSVarAgent(env, seed=0, **options).plan()
    return plan.basis == "policy" and UNFINISHED not in plan.notes


class _OneByOne:
    """Answers the batches of exact evaluation from a policy that takes single observations."""

    def __init__(self, policy: Any) -> None:
        self._policy = policy

    def predict(
        self, observations: Any, action_masks: Any, deterministic: bool
    ) -> tuple[Any, None]:
        pairs = zip(observations, action_masks, strict=True)
        return [Player(self._policy).act(*pair) for pair in pairs], None


def _own(episode_seed: int) -> int:
    """A policy seeded like its environment would draw the same numbers, and so foresee it."""
    return derive_seed(episode_seed, "policy", 0)
