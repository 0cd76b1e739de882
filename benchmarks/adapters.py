"""The whole range of the libraries that we adapt: a few decisions on everything that they offer.

Each case is first played by itself, with random actions or with none. One that cannot do that is
left out. The rest must plan, and the environment must take each action.
"""

import argparse
import signal
import warnings
from collections import Counter
from functools import partial

import gymnasium as gym
import numpy as np
from gymnasium import wrappers
from joblib import Parallel, delayed

from benchmarks.common import print_table
from gym_mctsvar import MCTSVarAgent, PlanningError

DECISIONS, CALLS, HORIZON = 3, 150, 2
_SECONDS = (15, 90)  # For a case by itself, and for planning it.
_ARGUMENTS = {
    "ClipReward": lambda env: (-1, 1),
    "DelayObservation": lambda env: (1,),
    "DiscretizeAction": lambda env: (2,),
    "DiscretizeObservation": lambda env: (2,),
    "DtypeObservation": lambda env: (np.float64,),
    "FilterObservation": lambda env: ([0],),
    "FrameStackObservation": lambda env: (2,),
    "MaxAndSkipObservation": lambda env: (2,),
    "RepeatAction": lambda env: (2,),
    "RescaleAction": lambda env: (0, 1),
    "RescaleObservation": lambda env: (0, 1),
    "ReshapeObservation": lambda env: ((1, *env.observation_space.shape),),
    "ResizeObservation": lambda env: ((8, 8),),
    "StickyAction": lambda env: (0.3,),
    "TimeLimit": lambda env: (5,),
    "TransformAction": lambda env: (lambda action: action, None),
    "TransformObservation": lambda env: (lambda seen: seen, None),
    "TransformReward": lambda env: (lambda reward: 2 * reward,),
}


def _wrapped(name, wrapper):
    env = gym.make(name)
    if wrapper is None:
        return env
    return getattr(wrappers, wrapper)(env, *_ARGUMENTS.get(wrapper, lambda env: ())(env))


def gymnasium_cases(newest):
    """Wrappers that need a picture to be drawn, or other arrays than NumPy's, do not fit."""
    kinds = [x for x in wrappers.__all__ if isinstance(vars(wrappers).get(x), type)]
    specs = [x for x in gym.registry.values() if str(x.entry_point).startswith("gymnasium.envs")]
    if newest:
        specs = list({x.name: x for x in sorted(specs, key=lambda x: x.version or 0)}.values())
    for spec in specs:
        family = spec.entry_point.split(".")[2].partition(":")[0]
        for wrapper in (None, *kinds):
            yield family, f"{spec.id} {wrapper or ''}", partial(_wrapped, spec.id, wrapper)


def _domain(name, **options):
    import pyRDDLGym
    from rddlrepository import RDDLRepoManager

    return pyRDDLGym.make(name, RDDLRepoManager().get_problem(name).list_instances()[0], **options)


def rddl_cases(enforced):
    from rddlrepository import RDDLRepoManager

    family = "RDDL" + ", constraints enforced" * enforced
    for name in RDDLRepoManager().list_problems():
        yield family, name, partial(_domain, name, enforce_action_constraints=enforced)


def _play(env, act, seconds):
    signal.alarm(seconds)
    try:
        observation, _ = env.reset(seed=0)
        for _ in range(DECISIONS):
            observation, _, terminated, truncated, _ = env.step(act(observation))
            if terminated or truncated:
                return
    finally:
        signal.alarm(0)


class _TooSlow(BaseException):
    pass


def _give_up(*_):
    raise _TooSlow("It took too long.")


def outcome(make):
    """One of "left out", "planned", "refused" and "crashed"; and the reason."""
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGALRM, _give_up)
    try:
        signal.alarm(_SECONDS[0])
        env = make()
        idle = hasattr(env, "sampler")  # Most of an RDDL domain's actions break its limits.
        _play(env, lambda seen: {} if idle else env.action_space.sample(), _SECONDS[0])
    except (Exception, _TooSlow) as error:
        signal.alarm(0)
        return "left out", repr(error)
    try:
        env = env if idle else make()
        agent = MCTSVarAgent(env, step_budget=CALLS, horizon=HORIZON, seed=0)
        _play(env, lambda seen: agent.predict(seen)[0], _SECONDS[1])
    except (Exception, _TooSlow) as error:
        return "refused" if isinstance(error, PlanningError) else "crashed", repr(error)
    return "planned", ""


def rows(cases, workers):
    results = Parallel(workers, return_as="generator")(delayed(outcome)(x[2]) for x in cases)
    tallies = {family: Counter() for family, *_ in cases}
    for (family, name, _), (result, reason) in zip(cases, results, strict=True):
        tallies[family][result] += 1
        if result in ("refused", "crashed"):
            print(f"{name}: {result}: {reason[:300]}", flush=True)
    for family, each in tallies.items():
        if runs := each.total() - each["left out"]:
            yield family, runs, each["planned"], each["refused"], each["crashed"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="gymnasium, rddl or enforced (default: all)")
    parser.add_argument("--only", nargs="+", metavar="TEXT", help="cases whose names hold one")
    parser.add_argument("--newest", action="store_true", help="each environment's last version")
    parser.add_argument("--workers", type=int, default=-1, help="processes (default: every core)")
    args = parser.parse_args()
    parts = {
        "gymnasium": partial(gymnasium_cases, args.newest),
        "rddl": partial(rddl_cases, False),
        "enforced": partial(rddl_cases, True),
    }
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}")
    cases = [case for part in args.parts or parts for case in parts[part]()]
    cases = [case for case in cases if any(text in case[1] for text in args.only or [""])]
    headings = ["Library", "Run by themselves", "Planned", "Refused", "Crashed"]
    print_table(headings, rows(cases, args.workers))
