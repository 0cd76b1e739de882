"""Compare the planner with rules of thumb, Stable-Baselines3's learners and the optimum."""

import argparse
import re
from contextlib import closing
from functools import partial
from pathlib import Path

import gymnasium as gym

from gym_mctsvar.cli.long_runs import add_run_arguments
from gym_mctsvar.cli.options import add_agent_arguments, add_env_arguments, agent_options, make_env
from gym_mctsvar.cli.policies import (
    add_model_argument,
    add_policy_argument,
    own_policies,
    saved_model,
)

_SIZES = ("episodes", "training_steps", "training_seeds", "learners")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_env_arguments(parser)
    add_agent_arguments(parser)
    group = parser.add_argument_group("comparison")
    group.add_argument(
        "--episodes",
        type=int,
        metavar="N",
        help="for each policy (default 500; 40 on a large problem)",
    )
    which = group.add_mutually_exclusive_group()
    which.add_argument(
        "--learners",
        nargs="+",
        metavar="NAME",
        help="of PPO, A2C, DQN and MaskablePPO (default: all that suit the environment)",
    )
    which.add_argument(
        "--no-learners", dest="learners", action="store_const", const=[], help="train nothing"
    )
    group.add_argument(
        "--training-steps", type=int, metavar="N", help="for each training (default 400000)"
    )
    group.add_argument(
        "--training-seeds", type=int, metavar="N", help="trainings of each learner (default 3)"
    )
    add_model_argument(group)
    group.add_argument("--no-planner", action="store_true", help="leave the planner out")
    add_policy_argument(group, "to play too")
    group.add_argument(
        "--no-rules", dest="rules", action="store_false", help="leave out the field's own rules"
    )
    add_run_arguments(parser, "results/compare/ENV_ID")


def run(args: argparse.Namespace) -> None:
    from gym_mctsvar.common.files import write_atomically
    from gym_mctsvar.experiments.comparing.comparison import compare
    from gym_mctsvar.experiments.reporting.figures import save_figure

    planner = agent_options(args)
    seed = planner.pop("seed", 0)
    if args.no_planner and planner:
        raise ValueError(
            f"--no-planner leaves nothing for --{min(planner).replace('_', '-')} to set."
        )
    folder = Path(args.output or Path("results/compare", re.sub(r"[^\w.-]", "_", args.env_id)))
    with closing(make_env(args)) as env:
        # A file is read once, here: a cluster's workers may not have it.
        from_file = getattr(env.unwrapped, "_digest_of_data", None)
        source = env if from_file else partial(gym.make, env.spec or args.env_id)
        policies = own_policies(args, env)
    result = compare(
        source,
        dict(map(saved_model, args.model)) | policies,
        planner=False if args.no_planner else planner,
        rules=args.rules,
        seed=seed,
        folder=folder,
        workers=args.workers,
        scheduler=args.scheduler,
        **{name: getattr(args, name) for name in _SIZES if getattr(args, name) is not None},
    )
    write_atomically(folder / "comparison.md", f"{result}\n")
    result.to_csv(folder / "comparison.csv")
    save_figure(result.plot(), folder / "comparison.png")
    print(f"{result}\n\nThe table, CSV file and plot are in {folder}")
