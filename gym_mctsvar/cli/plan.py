"""Plan from an environment's first state, beside the exact answer where there is one."""

import argparse
import json
import math
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_mctsvar.cli import options
from gym_mctsvar.errors import PlanningError

if TYPE_CHECKING:
    from gym_mctsvar.agents.plan import Plan
    from gym_mctsvar.exact.solution import Solution

_JSON_VERSION = 1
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


def run(args: argparse.Namespace) -> None:
    if args.plot is not None:
        _check_plot_path(Path(args.plot))
    # What an environment prints must not spoil the JSON.
    with redirect_stdout(sys.stderr), _saying_when_compiling():
        plan, exact = _plan_and_solve(args)
    print(_as_json(args.env_id, plan, exact) if args.json else _as_text(plan, exact))
    if args.plot is not None:
        _save_plot(plan, args.plot)


def _check_plot_path(path: Path) -> None:
    """Before the search, which may be long."""
    from matplotlib.backend_bases import FigureCanvasBase

    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"--plot needs a file name that ends in .png, .svg or .pdf, not {path}.")
    if not path.absolute().parent.is_dir():
        raise ValueError(f"There is no folder for the plot {path}; make it first.")


def _save_plot(plan: "Plan", path: str) -> None:
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")  # A file needs no screen.
    figure = plan.plot()
    figure.savefig(path, dpi=150)
    plt.close(figure)


def _plan_and_solve(args: argparse.Namespace) -> tuple["Plan", "Solution | None"]:
    from gym_mctsvar import MCTSVarAgent, solve

    with closing(options.make_env(args)) as env:
        agent = MCTSVarAgent(env, **options.agent_options(args))
        env.reset(seed=args.seed)
        if args.learn is not None:
            agent.learn(args.learn, progress_bar=sys.stderr.isatty())
        plan = agent.plan()
        try:
            return plan, solve(env, horizon=plan.horizon, gamma=agent.gamma)
        except PlanningError as reason:
            print(f"No exact answer. {reason}")
            return plan, None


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


def _as_json(env_id: str, plan: "Plan", exact: "Solution | None") -> str:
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
