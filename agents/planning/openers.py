"""Simulators of whole new episodes, for any kind of environment."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.episodes.endings import NoEpisodeError
from gym_mctsvar.adapter.restarts import Result
from gym_mctsvar.adapter.spaces.coding import SpaceCoding
from gym_mctsvar.adapter.vector.batches import BatchCoding
from gym_mctsvar.adapter.vector.lanes import Lanes
from gym_mctsvar.adapter.vector.members import Members
from gym_mctsvar.agents.planning.episodes import Episodes
from gym_mctsvar.agents.planning.planner import Planner
from gym_mctsvar.agents.planning.simulating import ALONE, simulating
from gym_mctsvar.policies.constant import Constant
from gym_mctsvar.simulators.budget import Budget
from gym_mctsvar.simulators.ledger import Ledger
from gym_mctsvar.simulators.simulator import Simulator
from gym_mctsvar.simulators.vector import VectorSimulator


def with_simulators(
    planner: Planner,
    members: Members,
    calls: int,
    n_jobs: int,
    work: Callable[[Any, int, str], Result],
    shown: int = 0,
) -> Result:
    """``work(opened, calls, limit)``, where ``opened(ledger, calls)`` is a simulator's context.

    It is told the calls that checks have left, and why the starts are few if they are.

    Args:
        shown: The numbers of a ledger, where the policies are the user's and not the agent's.
    """
    options, checks, env = planner.options, planner.check_steps, members.fetch(0, now=False)
    seeds = np.random.SeedSequence(options.seed, spawn_key=(0, planner.scenarios.learnt.calls, 4))

    def coding() -> SpaceCoding:
        own = planner.scenarios.coding
        return own.widened(shown or own.extra)

    def attempt(misses: int) -> Result:
        episodes = episodes_of(planner, env)
        starts = (episodes.starts[0], episodes.starts, ())

        def opened(ledger: Ledger | None, calls: int) -> Any:
            means = (
                coding(),
                options,
                planner.guides,
                seeds.spawn(1)[0],
                ALONE if misses else n_jobs,
            )
            return simulating(starts, episodes.length, *means, calls, ledger=ledger)

        return work(opened, calls - (planner.check_steps - checks), episodes.limit)

    if members.arrays is None:
        return planner.surely(attempt)
    lanes, lengths = Lanes(members.arrays), []  # type: ignore[var-annotated]

    @contextmanager
    def on_lanes(ledger: Ledger | None, calls: int) -> Iterator[Simulator]:
        batches = BatchCoding(coding(), whole=bool(shown))
        rest = (sum(lengths), options.gamma, seeds.spawn(1)[0])
        simulator = VectorSimulator(lanes, batches, ledger, bool(shown or planner.guides), *rest)
        simulator.budget = Budget(calls)
        if not lengths:
            with simulator.budget.within(share=0.5):
                layout = simulator.layout
                simulator.find_length(Constant(layout, layout.snapped(layout.centre)))
            lengths.append(simulator.length)
        yield simulator

    return work(on_lanes, calls, "")


def episodes_of(planner: Planner, env: gym.Env) -> Episodes:
    try:
        planner.look(env)
    except NoEpisodeError:
        return planner.find_episodes(env, None)
    return planner.find_episodes(env, planner.present)
