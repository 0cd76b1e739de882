"""Compare the planner with rules of thumb, trained learners and the exact optimum."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from gym_mctsvar.agents.mcts import MCTSVarAgent
from gym_mctsvar.agents.planning.graph_planner import DEFAULT_BUDGET
from gym_mctsvar.common import checks
from gym_mctsvar.common.checks import whole
from gym_mctsvar.common.extras import require
from gym_mctsvar.envs.inventory import InventoryEnv
from gym_mctsvar.envs.players import FunctionPolicy
from gym_mctsvar.envs.rules import usual_kind
from gym_mctsvar.experiments.comparing.contestants import Arena, is_large
from gym_mctsvar.experiments.comparing.lineup import HYPERPARAMETERS, choose_learners
from gym_mctsvar.experiments.comparing.rules import bound_with_hindsight, field_rules, rule_to_beat
from gym_mctsvar.experiments.comparing.standings import OPTIMUM, PLANNER, RANDOM, Comparison, score
from gym_mctsvar.experiments.running.description import describe
from gym_mctsvar.experiments.running.problem import EnvSource, Problem, check_planner, derive_seed
from gym_mctsvar.experiments.running.runner import Chunk, run_chunks
from gym_mctsvar.experiments.running.store import Arrays, Folder

LEARNT = "Learnt policy"
# By whether the planner learns as it plays, which takes longer and gains from a long run.
# Each is days of work; more is a slip of the finger.
_MOST_EPISODES, _MOST_TRAINING_STEPS, _MOST_TRAININGS = 10**7, 10**10, 10**4
_EPISODES = {False: 500, True: 40}
_PLANNER_CHUNKS = {False: 20, True: 2}
_LONGEST_EPISODE = 1000  # Where no limit is stated: the longest that Gymnasium commonly uses.
_STEPS_A_COST = 400  # Training steps that take about as long as planning one episode.
_COST_A_DECISION = 5  # On a large problem.

_IN_SAMPLE = (
    "Any saving here is in-sample: demand is drawn from the history that the policies were fitted "
    "to. For savings on periods that they have not seen, run gym-mctsvar backtest."
)


def compare(
    env: EnvSource,
    policies: Mapping[str, Any] | None = None,
    *,
    planner: Mapping[str, Any] | Literal[False] | None = None,
    learners: Sequence[str] | None = None,
    rules: bool = True,
    episodes: int | None = None,
    training_steps: int = 400_000,
    training_seeds: int = 3,
    seed: int = 0,
    folder: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Comparison:
    """Play the planner, rules of thumb, trained learners and the optimum on the same episodes.

    Args:
        env: An id, an environment (which is copied, not changed), or a function that builds one.
            If it states no limit on its episodes, they are cut at 1,000 steps.
        policies: More contestants by name. Each is a function, a trained model or any object
            with ``predict``, which is given the environment's own observations one at a time; or
            a dict of ``MCTSVarAgent`` options, for another planner.
        planner: ``MCTSVarAgent`` options, such as ``{"budget": 2000}``; or False to leave it out.
        learners: Which of "PPO", "A2C", "DQN" and "MaskablePPO" to train; by default, all that
            suit the environment. They need the ``sb3`` extra. Pass ``[]`` for none.
        rules: Whether the field's own rules play. For an inventory they are base-stock, capped
            base-stock and (s, S), each tuned by simulation; for kidney donation, the four fixed
            matching policies; for a kidney exchange, myopic matching, batches and tuned weights.
            On a large inventory with a history or a forecast, the planner
            then starts from the usual one.
        episodes: How many each policy plays: 500, or 40 where the problem is too large for a
            search graph.
        training_steps: Simulator steps for each training.
        training_seeds: Independent trainings of each learner.
        seed: Fixes the episodes, the searches and the trainings.
        folder: Where finished chunks are kept, so that the same call resumes a stopped run.
        workers: Local processes; by default one for each core. Only the times depend on it.
        scheduler: The address of a Dask scheduler to use instead.

    Returns:
        A mapping from each policy's name to its score, with ``difference``, ``plot`` and
        ``to_csv``.
    """
    episodes = None if episodes is None else checks.size("episodes", episodes, 2, _MOST_EPISODES)
    seed = whole("seed", seed, 0)
    steps = checks.size("training_steps", training_steps, 1, _MOST_TRAINING_STEPS)
    trainings = range(checks.size("training_seeds", training_seeds, 1, _MOST_TRAININGS))
    planners, given = _sorted_out(planner, policies)
    settings = (each for each in planners.values() if isinstance(each, Mapping))
    feasible = next((each.get("feasible") for each in settings), None)
    problem, notes = Problem.of(env, feasible), []
    if problem.settings["time_limit"] is None:
        problem = problem.cut_at(_LONGEST_EPISODE)
        notes.append(f"No time limit is stated, so episodes are cut at {_LONGEST_EPISODE:,} steps.")
    with problem.started(seed) as started:
        for name, options in planners.items():
            if isinstance(options, Mapping) and (
                options.get("objective") or options.get("constraints")
            ):
                raise ValueError(
                    "compare is by the mean alone. For CVaR or constraints, use select."
                )
            check_planner(started, name, options, reserved=["seed"])
        large = {name: is_large(started, options) for name, options in planners.items()}
        given = {
            name: policy if _predicts(policy) else FunctionPolicy(name, policy, started)
            for name, policy in given.items()
        }
        length, tuning_seed = problem.settings["time_limit"], derive_seed(seed, "tuning", 0)
        usual, on_rules = field_rules(started, length, tuning_seed) if rules else ({}, [])
        to_beat = {
            name: rule
            for name, options in planners.items()
            if rules
            and large[name]
            and (rule := rule_to_beat(started, options, length, tuning_seed))
        }
        chosen, left_out = choose_learners(started, learners)
        fitted = isinstance(shop := started.unwrapped, InventoryEnv) and shop.history is not None
    if chosen:
        require("sb3", "Training the learners (skip them with --no-learners, or learners=[])")
    episodes = episodes or _EPISODES[large.get(PLANNER, False)]
    arena = Arena.of(problem, episodes, seed)
    notes += left_out + on_rules + [_IN_SAMPLE] * fitted
    with problem.started(seed) as started:
        notes += bound_with_hindsight(started, arena.seeds) if rules else []
    if arena.unsolved:
        notes.append(f"The optimum is unknown: {arena.unsolved}")

    def chunk(name: str, compute: Callable[[], Arrays], cost: int = 1, **own: Any) -> Chunk:
        shared = {"env": problem.settings, "episodes": episodes, "seed": seed}
        return Chunk(name, shared | describe(own), compute, cost)

    trained = {
        name: [
            chunk(
                f"learner-{name.lower()}-{number}",
                partial(arena.learner, name, steps, derive_seed(seed, name, number)),
                cost=1 + steps // _STEPS_A_COST,
                training_steps=steps,
                hyperparameters=HYPERPARAMETERS[name],
            )
            for number in trainings
        ]
        for name in chosen
    }
    if large.get(PLANNER) and LEARNT not in planners | given:
        own = {
            LEARNT: [
                chunk(
                    f"learnt-policy-{number}",
                    partial(
                        arena.learnt, planners[PLANNER], steps, derive_seed(seed, LEARNT, number)
                    ),
                    cost=1 + steps // _STEPS_A_COST,
                    training_steps=steps,
                    options=planners[PLANNER],
                )
                for number in trainings
            ]
        }
        trained = own | trained
        notes.append(f"{LEARNT} is the planner's own, after learn({steps:_}), with no planning.")
    sizes = {name: -(-episodes // _PLANNER_CHUNKS[large[name]]) for name in planners}
    planned = {
        name: [
            chunk(
                f"planner-{zlib.crc32(name.encode()):08x}-{first:06}",
                partial(
                    arena.planner, options, slice(first, first + sizes[name]), to_beat.get(name)
                ),
                cost=sizes[name] * (_COST_A_DECISION * length if large[name] else 1),
                options=options,
                **({"rule": repr(to_beat[name])} if name in to_beat else {}),
            )
            for first in range(0, episodes, sizes[name])
        ]
        for name, options in planners.items()
    }
    references = {RANDOM: [chunk("reference-random", partial(arena.random, feasible))]}
    if not arena.unsolved:
        references[OPTIMUM] = [chunk("reference-optimum", arena.optimum)]

    usual = {
        name: [chunk(f"rule-{number}", partial(arena.rule, rule), rule=repr(rule))]
        for number, (name, rule) in enumerate(usual.items())
        if name not in planners | given
    }

    # A user's own objects stay in this process. They go first, so that a fault shows at once.
    runs = {name: [arena.given(policy)] for name, policy in given.items()}
    for name, policy in given.items():
        if isinstance(policy, FunctionPolicy) and policy.cut:
            notes.append(f"Some orders of {name} were cut to max_order; raise that to allow them.")
    groups = references | usual | trained | planned
    chunks = [each for group in groups.values() for each in group]
    results = run_chunks(chunks, "Comparing", folder, workers, scheduler)
    for name, group in groups.items():
        parts = [results[each.name] for each in group]
        runs[name] = [_joined(parts)] if name in planned else parts
    order = [OPTIMUM, *planners, *trained, *given, *usual, RANDOM]
    scores = {name: score(runs[name]) for name in order if name in runs}
    for name, options in planners.items():
        notes.append(f"{name} has {_listed(options, large[name])}.")
        if name in to_beat:
            notes[-1] += f" It starts from tuned {usual_kind(to_beat[name].env)}."
        if large[name] and options.get("reuse", True):
            start = "" if name in to_beat else " starts with no policy, and"
            notes[-1] += f" It{start} learns over each {sizes[name]} episodes."
    return Comparison(problem.name, scores, tuple(notes))


def _sorted_out(planner: Any, policies: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The planners' options and the ready-made policies, each by name."""
    if not isinstance(policies, Mapping | None):
        raise TypeError('policies must map names to policies, as in {"mine": model}.')
    planners = {} if planner is False else {PLANNER: {} if planner is None else planner}
    given = {}
    for name, policy in (policies or {}).items():
        if not isinstance(name, str) or name in (PLANNER, RANDOM, OPTIMUM, *HYPERPARAMETERS):
            raise ValueError(f"Give policy {name!r} a name that no built-in policy has.")
        if isinstance(policy, MCTSVarAgent):
            raise TypeError(
                f"{name!r} plans for an environment of its own. Pass its options instead, "
                f'as in {{{name!r}: {{"budget": 500}}}}.'
            )
        if _predicts(policy) or (callable(policy) and not isinstance(policy, type)):
            given[name] = policy
        elif isinstance(policy, Mapping):
            planners[name] = policy
        else:
            raise TypeError(
                f"{name!r} must have predict, or be a function or a dict of planner options."
            )
    return planners, given


def _predicts(policy: Any) -> bool:
    return callable(getattr(policy, "predict", None))


def _joined(parts: Sequence[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _listed(options: Mapping[str, Any], large: bool) -> str:
    limits = {"budget", "step_budget", "time_limit", "confidence", "tolerance"}
    if not (large or options.keys() & limits):
        options = {"budget": DEFAULT_BUDGET, **options}
    return ", ".join(f"{name}={value}" for name, value in describe(options).items()) or "no options"
