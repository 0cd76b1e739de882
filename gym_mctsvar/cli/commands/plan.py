"""Plan from an environment's first state, beside the exact answer where there is one."""

import argparse
import json
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.cli import options, order_summary
from gym_mctsvar.cli.policies import add_policy_argument, own_policies
from gym_mctsvar.cli.progress import ticking
from gym_mctsvar.errors import PlanningError, PlanningWarning

if TYPE_CHECKING:
    from gym_mctsvar.agents.mcts import MCTSVarAgent
    from gym_mctsvar.agents.plan import Plan
    from gym_mctsvar.exact.solution import Solution

_JSON_VERSION = 1
_STEPS_FOR_A_POLICY = 1_000_000
_STEPS_TO_BEAT_A_RULE = 300_000  # Fewer seldom show that another order is better.
_FIRST_TIME = "Compiling for the first time; later runs start at once."
_EVERY_TIME = (
    "Compiling, with no writable folder to keep the result in. Set NUMBA_CACHE_DIR to one, and "
    "later runs start at once."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_env_arguments(parser)
    options.add_agent_arguments(parser)
    parser.add_argument(
        "--learn",
        type=int,
        metavar="CALLS",
        help="learn a policy first, with so many simulator calls",
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument("--plot", metavar="FILE", help="also draw the plan (.png, .svg or .pdf)")
    group = parser.add_argument_group("inventory policies")
    add_policy_argument(group, "to show beside the plan and the learnt policy")
    group.add_argument(
        "--policy-plot",
        metavar="FILE",
        help=f"draw a policy that is learnt with --learn calls (default {_STEPS_FOR_A_POLICY})",
    )
    group.add_argument("--policy-csv", metavar="FILE", help="write it as a table; likewise")
    group.add_argument(
        "--no-rules",
        dest="rules",
        action="store_false",
        help="with a history or a forecast, start from nothing and not from a tuned rule",
    )


def run(args: argparse.Namespace) -> None:
    from gym_mctsvar import MCTSVarAgent
    from gym_mctsvar.adapter.inspection.wrappers import altering_wrappers
    from gym_mctsvar.envs.exchange.environment import KidneyExchangeEnv

    _check_paths(args)
    with ExitStack() as stack:
        # What an environment prints must not spoil the JSON.
        with redirect_stdout(sys.stderr), _saying_when_compiling():
            env = stack.enter_context(closing(options.make_env(args)))
            agent, from_a_rule = _agent(args, env)
            observation, info = env.reset(seed=args.seed)
            rules = own_policies(args, env)
            theirs = _actions_of(rules, env, observation, info)
            # The policy that is shown is the planner's own work, and never the rule over again.
            learner = MCTSVarAgent(env, **options.agent_options(args)) if from_a_rule else agent
            _learn(args, learner)
            with ticking("Searching", args.time_limit):
                plan = _following_the_rule(agent.plan()) if from_a_rule else agent.plan()
            exact = _solved(env, plan, agent.gamma)
        if args.json:
            print(
                _as_json(
                    args.env_id, plan, exact, order_summary.as_record(env, plan, exact, theirs)
                )
            )
        else:
            print(
                _as_text(plan, exact), *order_summary.in_words(env, plan, exact, theirs), sep="\n"
            )
            if isinstance(pool := env.unwrapped, KidneyExchangeEnv) and not altering_wrappers(env):
                print(f"\n{pool.describe(plan.action)}")
        order_summary.warn_at_a_limit(env, plan)
        if args.plot is not None:
            _save_plot(plan.plot, args.plot)
        if _shows_policy(args):
            _save_policy(args, learner.policy, env, rules or None)


def _check_paths(args: argparse.Namespace) -> None:
    """Before the search, which may be long."""
    given = {
        "--plot": args.plot,
        "--policy-plot": args.policy_plot,
        "--policy-csv": args.policy_csv,
    }
    for flag, path in ((flag, Path(name)) for flag, name in given.items() if name is not None):
        if flag.endswith("plot"):
            from matplotlib.backend_bases import FigureCanvasBase

            if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
                raise ValueError(
                    f"{flag} needs a file name that ends in .png, .svg or .pdf, not {path}."
                )
        if not path.absolute().parent.is_dir():
            raise ValueError(f"There is no folder for {flag} {path}; make it first.")
        if any(
            path.exists() and os.path.isfile(text) and path.samefile(text) for _, text in args.env
        ):
            raise ValueError(
                f"{flag} would overwrite {path}, which is an input. Name another file."
            )


def _shows_policy(args: argparse.Namespace) -> bool:
    return bool(args.policy_plot or args.policy_csv)


def _agent(args: argparse.Namespace, env: gym.Env) -> tuple["MCTSVarAgent", bool]:
    """The agent, and whether it starts from a tuned rule."""
    from gym_mctsvar import MCTSVarAgent
    from gym_mctsvar.envs.rules import usual_kind
    from gym_mctsvar.experiments.comparing.rules import rule_to_beat

    given = options.agent_options(args)
    agent = MCTSVarAgent(env, **given)
    wanted = args.rules and args.learn is None
    if not (wanted and (rule := rule_to_beat(env, given, None, args.seed or 0))):
        return agent, False
    print(f"Starting from tuned {usual_kind(rule.env)}, which {rule}.")
    limited = agent._options.limited or agent._options.certifying
    limit: dict[str, Any] = {} if limited else {"step_budget": _STEPS_TO_BEAT_A_RULE}
    return MCTSVarAgent(env, rollout_policy=rule.compiled(), **limit, **given), True


def _following_the_rule(plan: "Plan") -> "Plan":
    notes = (note.replace("rollout_policy", "the tuned rule") for note in plan.notes)
    return replace(plan, notes=tuple(notes))


def _actions_of(rules: dict[str, Any], env: gym.Env, observation: Any, info: Any) -> dict[str, Any]:
    from gym_mctsvar.envs.players import FunctionPolicy, Player
    from gym_mctsvar.experiments.running.masks import MaskReader

    actions = {}
    for name, rule in rules.items():
        policy = rule if hasattr(rule, "predict") else FunctionPolicy(name, rule, env)
        actions[name] = Player(policy).act(observation, MaskReader(env)(observation, info))
        if getattr(policy, "cut", 0):
            warnings.warn(
                f"The order of {name} is cut to max_order.", PlanningWarning, stacklevel=1
            )
    return actions


def _learn(args: argparse.Namespace, agent: "MCTSVarAgent") -> None:
    steps = args.learn
    if _shows_policy(args):
        steps = _STEPS_FOR_A_POLICY if steps is None else steps
    if steps is not None:
        watched = sys.stderr.isatty()
        with nullcontext() if watched else ticking("Learning"):
            agent.learn(steps, progress_bar=watched)
        report = agent.report
        assert report
        unsaid = tuple(note for note in report.notes if note not in report._alarms)
        print(replace(report, notes=unsaid))


def _solved(env: gym.Env, plan: "Plan", gamma: float) -> "Solution | None":
    from gym_mctsvar import solve

    try:
        with ticking("Solving exactly"):
            return solve(env, horizon=plan.horizon, gamma=gamma)
    except PlanningError as reason:
        print(f"No exact answer. {str(reason).partition(' Shorten the horizon')[0]}")
        return None


def _save_policy(args: argparse.Namespace, policy: Any, env: gym.Env, rules: Any) -> None:
    if policy is None:
        raise ValueError(f"--learn {args.learn} is too few calls to learn any policy; raise it.")
    table = policy._table(env, rules if hasattr(env.unwrapped, "_policy_table") else None)
    if args.policy_csv:
        table.to_csv(args.policy_csv)
    if args.policy_plot:
        _save_plot(table.plot, args.policy_plot)


def _save_plot(draw: Callable[[], Any], path: str) -> None:
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")  # A file needs no screen.
    figure = draw()
    figure.savefig(path, dpi=150)
    plt.close(figure)


@contextmanager
def _saying_when_compiling() -> Iterator[None]:
    from numba.core import event

    from gym_mctsvar.common.compile_cache import can_cache

    class Notice(event.Listener):
        said = False

        def on_start(self, started: Any) -> None:
            # A user's own function, and our adapter around it, may compile on every run.
            function = started.data["dispatcher"].py_func
            ours = str(function.__module__).startswith("gym_mctsvar.") and not function.__closure__
            if ours and not self.said:
                self.said = True
                print(_FIRST_TIME if can_cache() else _EVERY_TIME, flush=True)

        def on_end(self, ended: Any) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield


def _exact_q(plan: "Plan", exact: "Solution") -> Any:
    known = dict(zip(exact.actions.tolist(), exact.q, strict=True))
    return np.array([known.get(action, np.nan) for action in plan.actions.tolist()])


def _as_text(plan: "Plan", exact: "Solution | None") -> str:
    from gym_mctsvar.agents.table import text_table

    if exact is None:
        return str(plan)
    table = text_table(plan, **{"exact Q": _exact_q(plan, exact)})
    return f"{table}\nExact: action {exact.action}, value {exact.value:.6g}"


def _as_json(env_id: str, plan: "Plan", exact: "Solution | None", more: dict[str, Any]) -> str:
    names = "action actions q stderr visits paths steps nodes horizon certified basis notes"
    low, high = plan.interval(0.95)
    record = {
        "version": _JSON_VERSION,
        "env": env_id,
        **{name: getattr(plan, name) for name in names.split()},
        "interval": {"level": 0.95, "low": low, "high": high},
        "variance_sources": plan.variance_sources,
        "exact": exact
        and {"action": exact.action, "value": exact.value, "q": _exact_q(plan, exact)},
    }
    return json.dumps(_plain(record | more), allow_nan=False)


def _plain(value: Any) -> Any:
    """Lists for arrays, and null for the numbers that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
