"""The planning agent."""

import os
import warnings
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from copy import deepcopy
from dataclasses import fields, replace
from time import perf_counter
from typing import Any, Self

import numpy as np

from gym_mctsvar.adapter import normalising
from gym_mctsvar.adapter.episodes.endings import NoEpisodeError
from gym_mctsvar.adapter.inspection.wrappers import recorded_return
from gym_mctsvar.adapter.restarts import StateMissed
from gym_mctsvar.adapter.spaces.actions import ActionSet
from gym_mctsvar.adapter.vector.members import Members
from gym_mctsvar.agents import storage
from gym_mctsvar.agents.guides import LeafValue, RolloutPolicy
from gym_mctsvar.agents.learnt import spaces
from gym_mctsvar.agents.learnt.report import Report
from gym_mctsvar.agents.options import Options, step_count
from gym_mctsvar.agents.plan import Plan
from gym_mctsvar.agents.planning import learning, simulating
from gym_mctsvar.agents.planning.planner import Outcome, Planner
from gym_mctsvar.agents.planning.scenario_planner import Learnt
from gym_mctsvar.agents.planning.settings import PLANNER
from gym_mctsvar.agents.policy import NEEDS_ACCRUED, Policy, refuse_result_of_reset
from gym_mctsvar.common.checks import number
from gym_mctsvar.common.workers import cores, in_parallel
from gym_mctsvar.errors import PlanningError, PlanningWarning
from gym_mctsvar.objectives.aims import Constraint, CVaR
from gym_mctsvar.sampling.faults import DeadEnd
from gym_mctsvar.search.search import load_kernels

_OPTION_NAMES = frozenset(field.name for field in fields(Options))


class MCTSVarAgent:
    """Chooses actions by simulating a private copy of an environment.

    It searches a graph of states where that can cover the problem. Elsewhere it learns a policy,
    and compares actions on shared scenarios.

    The settings can be read as attributes, but not changed.

    Args:
        env: The environment to plan for, or a vector environment. The agent reads its present
            state at each decision, and never steps or changes it.
        rule: How a node shares its samples: ``"ocba"``, ``"ucb1-tuned"``, ``"uct"``, or a function
            ``rule(counts, means, variances)`` that gives the index of the action to sample next.
        method: ``"auto"``, the strongest that we have measured; ``"consistent"``, the paper's
            Algorithm 1; or ``"baseline"``, the paper's summary statistics.
        budget: Paths per decision, each of at most ``horizon`` simulator steps. If no limit is
            given: 1,000 paths at most, or ten million steps when a certificate is sought.
        step_budget: The most simulator calls for one decision, learning included.
        time_limit: Seconds per decision.
        horizon: Steps to look ahead. By default the rest of the episode; 100 where its length is
            unknown or over 2,000. With Box actions or more than 256 feasible ones, those figures
            are 30 and 50, unless the environment is compiled.
        gamma: The discount.
        confidence: Stop once the chosen action is within ``tolerance`` of the best with this
            confidence; 0.95 if only ``tolerance`` is given.
        tolerance: The loss that is acceptable, in units of reward.
        reward_range: ``(low, high)``, the bounds on one step's reward. With them a certificate
            allows for outcomes that were never drawn.
        seed: The same seed and state give the same plan.
        warmup: Samples of each action before the rule applies: ``(at the root, below)``.
        rollout_policy: A policy to improve on, which is left only on evidence: a function of the
            observation, or a model with ``predict``.
        leaf_value: Values new states in place of a rollout, and states at a cut horizon: a number,
            a function of the observation, or a Stable-Baselines3 model.
        state_key: A function of the environment that is equal only for states that behave alike.
        redraw_hidden: ``redraw_hidden(env, rng)`` draws afresh what the agent may not know.
        known: Names of attributes that the agent may know though no observation shows them, such
            as a published tariff. They get no warning of foresight.
        feasible: ``feasible(observation, action)`` says whether an action is allowed, where a mask
            cannot: a shared budget, for instance.
        entities: The problem's like things, such as jobs or products, where they are not found:
            their number; or ``{"observation": ..., "action": ...}``, with the entity that each
            number belongs to. False makes policies treat no two alike.
        objective: Such as ``CVaR(0.9)``, in place of the mean return.
        constraints: Such as ``[Constraint("lost", at_most=4)]``.
        reuse: Whether ``predict`` builds on its earlier decisions.
        max_memory: Bytes that one environment's search graph, or its learning, may take.
        n_jobs: Workers for a vector environment's members, or for one search or ``learn``; -1 for
            all cores.
        scheduler: The address of a Dask scheduler, whose workers take over in ``learn`` and in
            decisions by scenarios.

    Attributes:
        last_plan: The latest plan; after a batch, the last member's.
        report: What the last ``learn`` achieved; None until one has finished. Of a vector
            environment, it is the first member's.

    Example:
        >>> env = gym.make("InventoryMDP-v0")
        >>> observation, _ = env.reset(seed=0)
        >>> MCTSVarAgent(env, budget=5000, seed=0).predict(observation)
        (4, None)
    """

    def __init__(
        self,
        env: Any,
        *,
        rule: str | Callable[..., Any] = "ocba",
        method: str = "auto",
        budget: int | None = None,
        step_budget: int | None = None,
        time_limit: float | None = None,
        horizon: int | None = None,
        gamma: float = 1.0,
        confidence: float | None = None,
        tolerance: float | None = None,
        reward_range: tuple[float, float] | None = None,
        seed: int | None = None,
        warmup: int | tuple[int, int] = (4, 2),
        rollout_policy: Any = None,
        leaf_value: Any = None,
        state_key: Callable[[Any], Hashable] | None = None,
        redraw_hidden: Callable[[Any, np.random.Generator], None] | None = None,
        known: str | Iterable[str] = (),
        feasible: Callable[[Any, Any], bool] | None = None,
        entities: Any = None,
        objective: CVaR | None = None,
        constraints: Iterable[Constraint] = (),
        reuse: bool = True,
        max_memory: int = 2**30,
        n_jobs: int = 1,
        scheduler: str | None = None,
    ) -> None:
        given = locals()
        self._options = Options(**{name: given[name] for name in _OPTION_NAMES})
        self._members = members = Members(env)
        self._workers = self._options.n_jobs if n_jobs != -1 else cores()
        guides: dict[str, Any] = {}
        if rollout_policy is not None:
            guides["rollout_policy"] = RolloutPolicy(rollout_policy, members)
        if leaf_value is not None:
            guides["leaf_value"] = LeafValue(leaf_value, members)
        self._planners = [
            Planner(members.fetch(i, now=False), self._options, i, guides)
            for i in range(len(members))
        ]
        idle = ActionSet(
            members.flattening.flat if members.flattening else members.action_space
        ).idle
        self._idle = members.flattening.action(idle) if members.flattening else idle
        self._steps = 0
        self.last_plan: Plan | None = None
        self.report: Report | None = None
        self._prepared = time_limit is None
        self._prepare()

    @property
    def simulator_steps(self) -> int:
        """All simulator calls so far, with those that checked the copy of the environment."""
        return self._steps + sum(planner.check_steps for planner in self._planners)

    @property
    def policy(self) -> Policy | None:
        """The best policy that ``learn`` or ``predict`` has found; None until there is one.

        It is ``rollout_policy`` until another is clearly better. Of a vector environment, it is the
        first member's.
        """
        policy = self._planners[0].scenarios.policy()
        return self._for_users(policy) if policy else None

    def learn(self, total_timesteps: int, progress_bar: bool = False) -> Self:
        """Learn a policy ahead of time, on private copies, and return the agent.

        The environment need not have been reset, and is not changed. A second call goes on from
        the first, and Ctrl-C or an exception keeps what has been learnt. See ``report``.

        Args:
            total_timesteps: The most simulator calls to spend.
            progress_bar: Whether to show one.
        """
        from tqdm.auto import tqdm

        steps = step_count("total_timesteps", total_timesteps)
        if self._options.method != "auto":
            raise ValueError(
                f'method="{self._options.method}" is the paper\'s, and learns no policy. Make the '
                'agent with method="auto".'
            )
        envs = [self._members.fetch(i, now=False) for i in range(len(self._planners))]
        self.report = None
        self._warn_of_moving_statistics(envs[0])
        with tqdm(total=steps, unit="step", unit_scale=True, disable=not progress_bar) as bar:

            def progress(calls: int) -> None:
                self._steps += calls
                bar.update(calls)

            first, *others = self._planners
            if self._options.aims or self._members.arrays is not None:
                reports = [
                    learning.learn_on_one(first, self._members, steps, self._workers, progress)
                ]
                for planner in others:
                    planner.scenarios.take(first.scenarios.learnt)
            else:
                reports = learning.learn(self._planners, envs, steps, self._workers, progress)
            bar.update(max(steps - bar.n, 0))
        self.report = reports[0]
        for message in dict.fromkeys(alarm for each in reports for alarm in each._alarms):
            warnings.warn(message, PlanningWarning, stacklevel=2)
        return self

    def plan(self, *, member: int = 0, accrued: float | None = None) -> Plan:
        """Plan afresh from the present state. It builds on ``learn``, and never on ``predict``.

        Args:
            member: Which of a vector environment's members to plan for.
            accrued: As for ``predict``.
        """
        count = len(self._planners)
        member = number(f"from 0 to {count - 1}", range(count).__contains__, int)("member", member)
        self._prepare()
        began = perf_counter()
        planner, env = self._planners[member], self._members.fetch(member)
        planner.look(env)
        self._heed_aims({member: env}, accrued)
        return self._announce(planner.decide_surely(env, began, self._workers, in_episode=False))

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
        accrued: Any = None,
    ) -> tuple[Any, None]:
        """The best action found for the present state, in Stable-Baselines3's manner.

        Args:
            observation: The environment's latest observation, or a batch of them. It is only
                checked: the state is read from the environment.
            state: Ignored.
            episode_start: Ignored.
            deterministic: Ignored.
            action_masks: Limits this decision further than the environment's own mask does.
            accrued: The episode's return so far, which ``CVaR`` needs. It is read from a
                ``RecordEpisodeStatistics`` or ``Monitor`` wrapper if there is one.

        Returns:
            The action, or a batch of them, and None.

        Raises:
            PlanningError: The observation is not the bound environment's.
        """
        self._prepare()
        began, members = perf_counter(), self._members
        refuse_result_of_reset(observation, members.observation_space)
        batched, observations, masks = members.split(observation, action_masks)
        envs = {i: members.fetch(i) for i in range(len(members)) if not members.awaiting_reset(i)}
        for i, env in envs.items():
            self._planners[i].look(env, observations[i], masks[i])
        self._heed_aims(envs, accrued)
        space, flattening = members.action_space, members.flattening
        actions = [self._idle] * len(members)  # For members whose next step only resets them.
        for i, outcome in self._decide(envs, began).items():
            self._planners[i].keep(outcome)
            actions[i] = deepcopy(self._announce(outcome).action)
            members.shadows[i].action = self.last_plan and self.last_plan.action
        if batched and flattening:
            return flattening.batch(actions), None
        return np.array(actions, space.dtype) if batched else actions[0], None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the settings and the policy to a JSON file. Functions and models are only named."""
        scenarios = self._planners[0].scenarios
        experience = scenarios.memory.experience
        tails = experience.training.tails if experience else scenarios.learnt.tails
        learnt = Learnt(scenarios.policy(), scenarios.calls_learnt(ever=True), tails)
        learnt = replace(learnt, shared=scenarios.shared_policy())
        storage.write(path, self._options, learnt, self._spaces())

    @classmethod
    def load(cls, path: str | os.PathLike[str], env: Any, **overrides: Any) -> Self:
        """A saved agent, for ``env``; keywords replace some settings, or supply functions."""
        settings, learnt, saved = storage.read(path, overrides)
        agent = cls(env, **settings)
        if learnt.policy is None:
            return agent
        coding = agent._planners[0].scenarios.coding
        policy, remarks = spaces.fitted(learnt.policy, saved, agent._spaces(), coding)
        if policy is None and learnt.shared:
            policy, remarks = spaces.fitted(learnt.shared, saved, agent._spaces(), coding)
        if policy and agent._options.aims and policy is not learnt.policy:
            policy, remarks = None, ["is left out: its aims were checked for other spaces"]
        for planner in agent._planners if policy else ():
            planner.scenarios.take(replace(learnt, policy=policy))
        for remark in remarks:
            warnings.warn(f"The policy in {path} {remark}.", PlanningWarning, stacklevel=2)
        return agent

    def __repr__(self) -> str:
        defaults = MCTSVarAgent.__init__.__kwdefaults__ or {}
        settings = ((name, getattr(self._options, name)) for name in defaults)
        changed = (f"{name}={value!r}" for name, value in settings if value != defaults[name])
        return f"{type(self).__name__}({', '.join(changed)})"

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *_OPTION_NAMES]

    def __getattr__(self, name: str) -> Any:
        if name not in _OPTION_NAMES:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self._options, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _OPTION_NAMES:
            raise AttributeError(f"An agent's {name} is fixed; make a new agent with {name}=.")
        super().__setattr__(name, value)

    def _for_users(self, policy: Any) -> Policy:
        members, planner = self._members, self._planners[0]
        reached = range(len(members) if members.in_this_process else 1)
        moments = [normalising.moments_of(members.fetch(i, now=False)) for i in reached]
        rest = (members.own_observations, members.flattening, planner.simulator.feasibility)
        return Policy(policy, planner.scenarios.coding, *rest, moments)

    def _milestones(self) -> list[tuple[int, Policy]]:
        """The best policy after each round of ``learn``, with the calls until then."""
        training = self._planners[0].scenarios.learnt.training
        return [
            (x.calls, self._for_users(x.policy)) for x in (training.history if training else ())
        ]

    def _spaces(self) -> dict[str, Any]:
        coding, env = self._planners[0].scenarios.coding, self._members.fetch(0, now=False)
        normalisation = normalising.statistics(normalising.moments_of(env), coding)
        return spaces.described(coding, self._members.action_space, normalisation)

    def _warn_of_moving_statistics(self, env: Any) -> None:
        if normalising.cannot_undo(env, self._members.in_this_process):
            warnings.warn(normalising.CANNOT_UNDO, PlanningWarning, stacklevel=3)

    def _checkpoints(self, paths: Iterable[int]) -> list[Plan]:
        """The plans after so many paths of one search, which looking does not disturb."""
        planner = self._planners[0]
        planner.look(self._members.fetch(0))
        plans, steps = planner.checkpoints(paths, self._workers)
        self._steps += steps
        return list(map(self._unflattened, plans))

    def _heed_aims(self, envs: dict[int, Any], accrued: Any) -> None:
        """Their threshold and prices come from learning, so some must come first."""
        if not self._options.aims:
            return
        if self._planners[0].scenarios.learnt.policy is None:
            if self._options.limited:
                raise PlanningError(
                    "An objective or a constraint is about whole episodes, which one decision's "
                    "budget cannot learn. Call agent.learn first."
                )
            self.learn(PLANNER.first_calls)
        for member, env in envs.items() if self._options.aims.tail else ():
            planner = self._planners[member]
            given = np.broadcast_to(np.array(accrued, float), len(self._planners))[member]
            total = recorded_return(env) if accrued is None else float(given)
            if total is None and (planner.situation.remaining or 0) != planner.situation.length:
                raise PlanningError(
                    f"{NEEDS_ACCRUED} Or wrap the environment in RecordEpisodeStatistics."
                )
            planner.scenarios.accrued = total or 0.0

    def _decide(self, envs: dict[int, Any], began: float) -> dict[int, Outcome]:
        planners = [self._planners[i] for i in envs]
        if len(envs) > 1 and self._workers > 1:
            threads = all(planner.compiled for planner in planners)
            for planner in planners:
                planner.prepare_scenarios()
            tasks = [(planner, None, simulating.ALONE, True) for planner in planners]
            try:
                outcomes = in_parallel(Planner.decide, tasks, self._workers, threads)
                return dict(zip(envs, outcomes, strict=True))
            except (StateMissed, DeadEnd) as fault:  # Only this process's simulators can learn.
                missed = fault if isinstance(fault, StateMissed) else StateMissed()
                for planner, env in zip(planners, envs.values(), strict=True):
                    planner.heed(missed)
                    planner.look_again(env)
        start, workers = (began, self._workers) if len(self._planners) == 1 else (None, 1)
        return {
            i: self._planners[i].decide_surely(env, start, workers, in_episode=True)
            for i, env in envs.items()
        }

    def _announce(self, outcome: Outcome) -> Plan:
        self._steps += outcome.plan.steps
        self.last_plan = plan = self._unflattened(outcome.plan)
        for message in outcome.warnings:
            warnings.warn(message, PlanningWarning, stacklevel=3)
        return plan

    def _unflattened(self, plan: Plan) -> Plan:
        if (flattening := self._members.flattening) is None:
            return plan
        actions = [flattening.action(each) for each in plan.actions]
        nested = isinstance(actions[0], dict | tuple)
        listed = np.fromiter(actions, object, len(actions)) if nested else np.array(actions)
        return replace(plan, action=flattening.action(plan.action), actions=listed)

    def _prepare(self) -> None:
        """Under a time limit, do what is needed only once before any decision's clock starts."""
        if self._prepared or self._members.arrays is not None:
            return
        planner = self._planners[0]
        load_kernels(None)
        simulating.load_kernels(None)
        try:
            planner.look(self._members.fetch(0))
        except PlanningError as error:  # The decision will raise it again, if it still holds.
            self._prepared = not isinstance(error, NoEpisodeError)
            return
        if planner.compiled:
            load_kernels(planner.situation.compiled)
            simulating.load_kernels(planner.situation.compiled)
        elif self._workers > 1:
            in_parallel(_settle_in, [(planner,)] * self._workers, self._workers, threads=False)
        self._prepared = True


def _settle_in(planner: Planner) -> None:
    """Ready a worker. Receiving the planner imports the environment's and the guides' libraries."""
    load_kernels(None)
    simulating.load_kernels(None)
    with suppress(PlanningError):
        planner.begin(None, in_episode=False)
