"""What a simulated step and a decision cost, beside the environment's own step.

"Bare" is a loop that only calls ``step`` with random actions drawn beforehand, and ``reset`` after
an ending; the resets are not timed. It is measured on the environment that ``gym.make`` gives, and
on ``env.unwrapped``. The planner's time is that of whole decisions in an episode, all included,
over their simulator calls. The three take turns, and the median round counts. All is CPU time.
"""

import time
import warnings
from itertools import product

import gymnasium as gym
import numpy as np

from benchmarks.common import parse, print_table
from benchmarks.entities.tuning import TUNING
from benchmarks.quality.simulators import made
from gym_mctsvar import MCTSVarAgent, PlanningWarning

from .common import slow_lost_sales

ROUNDS = 15
BARE_STEPS = 5000
STEPPED = [("FrozenLake-v1", 1000), ("CartPole-v1", 500)]
DECIDED = [
    "FrozenLake-v1",
    "Taxi-v4",
    "CartPole-v1",
    "InvertedPendulum-v5",
    "minigrid:MiniGrid-DoorKey-5x5-v0",
    "gym_invmgmt:GymInvMgmt/Serial-v0",
]


def bare_step(env, steps=BARE_STEPS):
    """Seconds a step. The same episodes' resets are timed alone, and taken off."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    if isinstance(env.action_space, gym.spaces.Discrete):
        actions = [int(action) for action in actions]
    if hasattr(env, "max_allowed_actions"):
        actions = [
            dict([list(action.items())[i % len(action)]]) for i, action in enumerate(actions)
        ]
    env.reset(seed=0)
    step, resets, began = env.step, 0, time.process_time()
    for action in actions:
        _, _, terminated, truncated, _ = step(action)
        if terminated or truncated:
            env.reset()
            resets += 1
    middle = time.process_time()
    for _ in range(resets):
        env.reset()
    return (2 * middle - began - time.process_time()) / steps


def decisions(env_id, **options):
    """The seconds and the simulator calls of each decision after the first, without end."""
    env = gym.make(env_id)
    observation, _ = env.reset(seed=0)
    agent = MCTSVarAgent(env, seed=0, **options)
    agent.predict(observation)
    while True:
        began = time.process_time()
        action, _ = agent.predict(observation)
        yield time.process_time() - began, agent.last_plan.steps
        observation, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            observation, _ = env.reset()


def step_rows(rounds):
    for env_id, budget in STEPPED:
        for method in ("auto", "consistent"):
            env, planned = gym.make(env_id), decisions(env_id, budget=budget, method=method)
            times = np.array(
                [
                    (np.divide(*next(planned)), bare_step(env), bare_step(env.unwrapped))
                    for _ in range(rounds)
                ]
            )
            wrapped, unwrapped = np.median(times[:, :1] / times[:, 1:], axis=0)
            micros = (f"{each:.1f}" for each in 1e6 * np.median(times, axis=0))
            ratios = f"{wrapped:.2f}", f"{unwrapped:.2f}"
            yield env_id, method, budget, *micros, *ratios


def scenario_rows(rounds):
    cases = [("CartPole-v1", 50_000), ("Acrobot-v1", 20_000), ("Pendulum-v1", 20_000)]
    cases += product(("SysAdmin_MDP_ippc2011:1", "Wildfire_MDP_ippc2014:1"), (4000, 20_000))
    for name, calls in cases:
        ratios = []
        for seed in range(max(rounds // 5, 1)):
            env, bare = made(name), made(name).unwrapped
            observation, _ = env.reset(seed=seed)
            agent = MCTSVarAgent(env, step_budget=calls // 2, seed=seed)
            agent.learn(300).predict(observation)
            step = bare_step(bare, calls // 10)
            costs = per_call(agent, agent.learn, calls), per_call(agent, agent.predict, observation)
            ratios.append([1e6 * step, *np.divide(costs, step)])
        yield name, f"{calls:,}", *(f"{each:.2f}" for each in np.median(ratios, axis=0))


def learning_rows(rounds):
    cases = {
        "Lost sales": lambda: slow_lost_sales(1e-5),
        "100 jobs": lambda: TUNING["jobs"].make(100),
    }
    for name, calls in [("Lost sales", 200_000), ("Lost sales", 2_000_000), ("100 jobs", 200_000)]:
        make = cases[name]
        MCTSVarAgent(make(), seed=0).learn(5000)  # Loads the machine code.
        ratios = []
        for seed in range(max(rounds // 5, 1)):
            agent, step = MCTSVarAgent(make(), seed=seed), bare_step(make().unwrapped)
            ratios.append([1e6 * step, per_call(agent, agent.learn, calls) / step])
        yield name, f"{calls:,}", *(f"{each:.1f}" for each in np.median(ratios, axis=0))


def per_call(agent, method, argument):
    began, calls = time.process_time(), agent.simulator_steps
    method(argument)
    return (time.process_time() - began) / (agent.simulator_steps - calls)


def decision_rows(rounds):
    for env_id in DECIDED:
        planned = decisions(env_id, budget=32, horizon=1)
        seconds, steps = np.median([next(planned) for _ in range(rounds)], axis=0)
        step = bare_step(gym.make(env_id), 300)
        fixed = seconds - steps * step
        yield env_id.rpartition(":")[2], f"{1e3 * fixed:.1f}", f"{fixed / step:.0f}"


if __name__ == "__main__":
    parts, share = parse(__doc__, ["step", "scenarios", "learning", "decision"])
    warnings.simplefilter("ignore", PlanningWarning)
    rounds = max(1, round(share * ROUNDS))
    if "step" in parts:
        headings = ["Environment", "Method", "Budget", "Planner, µs", "gym.make, µs"]
        headings += ["Unwrapped, µs", "Over gym.make", "Over unwrapped"]
        print_table(headings, step_rows(rounds))
    if "scenarios" in parts:
        headings = ["Environment", "Calls", "Bare step, µs", "learn over that", "predict over that"]
        print_table(headings, scenario_rows(rounds))
    if "learning" in parts:
        headings = ["Environment", "Calls", "Bare step, µs", "learn over that"]
        print_table(headings, learning_rows(rounds))
    if "decision" in parts:
        headings = ["Environment", "Fixed cost of a decision, ms", "In bare steps"]
        print_table(headings, decision_rows(rounds))
