"""Plan from an environment's first state, beside the exact answer where there is one."""

import argparse
import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.cli import options
from gym_mctsvar.errors import PlanningError

if TYPE_CHECKING:
    from gym_mctsvar.agents.plan import Plan
    from gym_mctsvar.exact.solution import Solution

_JSON_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_env_arguments(parser)
    options.add_agent_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument("--plot", metavar="FILE", help="also draw the plan (.png, .svg or .pdf)")


def run(args: argparse.Namespace) -> None:
    if args.plot and not Path(args.plot).absolute().parent.is_dir():
        raise ValueError(f"There is no folder for the plot {args.plot}; make it first.")
    # What an environment prints must not spoil the JSON.
    with redirect_stdout(sys.stderr), _saying_when_compiling():
        plan, exact = _plan_and_solve(args)
    print(_as_json(args.env_id, plan, exact) if args.json else _as_text(plan, exact))
    if args.plot:
        plan.plot().savefig(args.plot, dpi=150)


def _plan_and_solve(args: argparse.Namespace) -> tuple["Plan", "Solution | None"]:
    from gym_mctsvar import MCTSVarAgent, solve

    if ":" in args.env_id:  # As with python -m, a module may be in the present folder.
        sys.path.append(os.getcwd())
    with closing(gym.make(args.env_id, **options.env_keywords(args))) as env:
        env.reset(seed=args.seed)
        agent = MCTSVarAgent(env, **options.agent_options(args))
        plan = agent.plan()
        try:
            return plan, solve(env, horizon=plan.horizon, gamma=agent.gamma)
        except PlanningError as reason:
            print(f"No exact answer. {reason}")
            return plan, None


@contextmanager
def _saying_when_compiling() -> Iterator[None]:
    from numba.core import event

    class Notice(event.Listener):
        said = False

        def on_start(self, started: Any) -> None:
            if not self.said:
                self.said = True
                print("Compiling for the first time; later runs start at once.", flush=True)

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


def _as_json(env_id: str, plan: "Plan", exact: "Solution | None") -> str:
    names = "action actions q stderr visits paths steps nodes horizon certified notes"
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
    return json.dumps(_plain(record), allow_nan=False)


def _plain(value: Any) -> Any:
    """Lists for arrays, and null for the numbers that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
