"""The paper's study: search one state many times over, and see how often the search is right."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.agents.mcts import MCTSVarAgent
from gym_mctsvar.common import checks
from gym_mctsvar.common.checks import real, whole
from gym_mctsvar.errors import PlanningError
from gym_mctsvar.exact.solution import solve
from gym_mctsvar.experiments.running.description import describe
from gym_mctsvar.experiments.running.problem import EnvSource, Problem, check_planner, derive_seed
from gym_mctsvar.experiments.running.runner import Chunk, run_chunks
from gym_mctsvar.experiments.running.store import Arrays, Folder
from gym_mctsvar.experiments.studies.curves import PROCEDURES, Study

Procedures = Mapping[str, Mapping[str, Any]]

# Of the whole budget. At 20,000 paths they include every point that the paper's text names.
_CHECKPOINTS_PER_MILLE = (10, 25, 50, 75, 100, 150, 200, 250, 300, 400, 500, 625, 750, 875, 1000)
_MOST_PATHS = 10**10  # Hours for each search, in compiled code.
_FEWEST_PATHS = 100  # At a checkpoint; fewer would be spent on the warm-up alone.
# Replications: little to lose in a stop, and worth a file. Stored results rest on it.
_MOST_REPLICATIONS = 10**6  # Days of work, and a gigabyte of results.
_CHUNK_SIZE = 25
_TIE = 1e-10  # Of the largest Q: exact values that differ by less differ by rounding.
_STUDYS_OWN = ("budget", "time_limit", "confidence", "tolerance", "seed")


def study(
    env: EnvSource,
    procedures: Procedures | None = None,
    *,
    paths: int | Sequence[int] = 20_000,
    replications: int = 1000,
    best_action: Any = None,
    local_variance: float | None = None,
    seed: int = 0,
    folder: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Study:
    """Measure how often planners choose the best first action, as their paths grow.

    Args:
        env: An id, an environment, or a function that builds one. The state studied is the one
            after ``reset(seed=seed)``; an environment that is passed is copied, not changed.
        procedures: ``MCTSVarAgent`` options by name, such as ``{"UCT": {"rule": "uct"}}``. By
            default the paper's four and ``method="auto"``.
        paths: The budget, along which checkpoints are spread; or the checkpoints themselves.
        replications: Independent searches for each procedure.
        best_action: The optimal first action, where ``solve`` cannot find it.
        local_variance: With ``best_action``, the exact variance of its reward plus the optimal
            value of the next state. Without it there is no MAPE.
        seed: Fixes the state and every search.
        folder: Where finished chunks are kept, so that the same call resumes a stopped run.
        workers: Local processes; by default one for each core. The result does not depend on it.
        scheduler: The address of a Dask scheduler to use instead.

    Returns:
        The curves, with ``pcs``, ``mape``, ``plot`` and ``to_csv``.
    """
    design = Design.of(env, procedures, paths, replications, seed, best_action, local_variance)
    chunks = design.chunks("study")
    return design.collect("study", run_chunks(chunks, "Searching", folder, workers, scheduler))


@dataclass(frozen=True)
class Answer:
    """The optimal first actions, and the exact local variance of the first of them."""

    actions: Sequence[Any]
    """Any of them counts as correct."""
    local_variance: float
    """NaN where it is unknown."""


@dataclass(frozen=True)
class Design:
    """A study whose arguments have been checked, ready to be cut into chunks."""

    problem: Problem
    """The environment."""
    procedures: Procedures
    """The agent's keywords, by the procedure's name."""
    answers: Mapping[str, Answer]
    """By procedure, since a horizon or a discount changes them."""
    paths: tuple[int, ...]
    """The checkpoints, in rising order."""
    replications: Mapping[str, int]
    """By procedure."""
    seed: int
    """Of the starting state and of every search."""

    @classmethod
    def of(
        cls,
        env: EnvSource,
        procedures: Procedures | None,
        paths: int | Sequence[int],
        replications: int,
        seed: int,
        best_action: Any = None,
        local_variance: float | None = None,
    ) -> "Design":
        procedures = PROCEDURES if procedures is None else procedures
        if not (isinstance(procedures, Mapping) and procedures):
            raise TypeError('procedures must map names to options, as in {"UCT": {"rule": "uct"}}.')
        checkpoints = _checkpoints(paths)
        replications, seed = (
            checks.size("replications", replications, 2, _MOST_REPLICATIONS),
            whole("seed", seed, 0),
        )
        if best_action is None and local_variance is not None:
            raise ValueError("local_variance is that of the best action: give best_action too.")
        problem = Problem.of(env)
        with problem.started(seed) as started:
            for name, options in procedures.items():
                check_planner(started, name, options, reserved=_STUDYS_OWN)
            if best_action is None:
                answers = {name: _solved(started, each) for name, each in procedures.items()}
            else:
                variance = (
                    np.nan if local_variance is None else real("local_variance", local_variance, 0)
                )
                answers = dict.fromkeys(procedures, Answer([best_action], variance))
        counts = dict.fromkeys(procedures, replications)
        return cls(problem, procedures, answers, checkpoints, counts, seed)

    def chunks(self, prefix: str, cost: int = 1) -> list[Chunk]:
        """The searches, a few replications of one procedure at a time."""
        chunks = []
        for name, procedure, runs in self._pieces(prefix):
            options, answer = self.procedures[procedure], self.answers[procedure]
            settings = {
                "env": self.problem.settings,
                "procedure": procedure,
                "options": describe(options),
                "best_actions": describe(answer.actions),
                "paths": self.paths,
                "replications": self.replications[procedure],
                "runs": [runs.start, runs.stop],
                "seed": self.seed,
            }
            chunks.append(
                Chunk(name, settings, partial(self._search, procedure, runs), cost * len(runs))
            )
        return chunks

    def collect(self, prefix: str, results: Mapping[str, Arrays]) -> Study:
        """Put the chunks' results together."""
        correct, error = {}, {}
        for procedure, answer in self.answers.items():
            own = [results[name] for name, each, _ in self._pieces(prefix) if each == procedure]
            correct[procedure] = np.concatenate([arrays["correct"] for arrays in own])
            estimated = np.concatenate([arrays["local_variance"] for arrays in own])
            exact = answer.local_variance or np.nan
            error[procedure] = 100 * np.abs(estimated - exact) / exact
        return Study(np.array(self.paths), correct, error)

    def _pieces(self, prefix: str) -> list[tuple[str, str, range]]:
        return [
            (f"{prefix}-{number}-{first:06}", procedure, range(first, count)[:_CHUNK_SIZE])
            for number, (procedure, count) in enumerate(self.replications.items())
            for first in range(0, count, _CHUNK_SIZE)
        ]

    def _search(self, procedure: str, runs: range) -> Arrays:
        correct = np.empty((len(runs), len(self.paths)), bool)
        variance = np.empty(correct.shape)
        options, best = self.procedures[procedure], self.answers[procedure].actions
        with self.problem.started(self.seed) as env:
            for row, run in enumerate(runs):
                # The name is in the seed, so that procedures are independent of one another.
                seed = derive_seed(self.seed, f"{self.problem.name} {procedure}", run)
                agent = MCTSVarAgent(env, budget=self.paths[-1], seed=seed, **options)
                plans = agent._checkpoints(list(self.paths))
                correct[row] = _among([plan.action for plan in plans], best)
                for column, plan in enumerate(plans):
                    found = plan.local_variance[_among(plan.actions, best[:1])]
                    if not found.size and column == len(plans) - 1:
                        raise ValueError(
                            f"best_action {best[0]!r} is not among the actions that were "
                            f"searched: {plan.actions}."
                        )
                    variance[row, column] = found[0] if found.size else np.nan
        return {"correct": correct, "local_variance": variance}


def _among(actions: Any, wanted: Any) -> NDArray[np.bool_]:
    """Which of some actions, numbers or vectors, are among the wanted ones."""
    rows, targets = (np.reshape(each, (len(each), -1)) for each in (actions, wanted))
    return (rows[:, None] == targets).all(axis=2).any(axis=1)


def _checkpoints(paths: int | Sequence[int]) -> tuple[int, ...]:
    if np.ndim(paths) == 0:
        budget = checks.size("paths", paths, 1, _MOST_PATHS)
        spread = (budget * share // 1000 for share in _CHECKPOINTS_PER_MILLE)
        return tuple(sorted({budget, *(each for each in spread if each >= _FEWEST_PATHS)}))
    checkpoints = tuple(
        checks.size("Each of paths", each, 1, _MOST_PATHS) for each in np.ravel(paths).tolist()
    )
    if not checkpoints or list(checkpoints) != sorted(set(checkpoints)):
        raise ValueError(f"paths must be a budget or increasing checkpoints, not {paths!r}.")
    return checkpoints


def _solved(env: gym.Env, options: Mapping[str, Any]) -> Answer:
    """The exact answer to the problem that these options pose."""
    try:
        exact = solve(env, horizon=options.get("horizon"), gamma=options.get("gamma", 1.0))
    except PlanningError as error:
        raise PlanningError(f"{error} If you know the answer, pass best_action=.") from error
    tied = exact.actions[exact.q >= exact.value - _TIE * abs(exact.q).max()].tolist()
    return Answer(tied, float(exact.local_variance[exact.actions == tied[0]][0]))
