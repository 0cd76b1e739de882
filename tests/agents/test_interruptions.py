import _thread
import itertools
import random
import signal
from time import perf_counter

import numpy as np
import pytest

from gym_mctsvar import MCTSVarAgent
from tests.agents.made import Drift, Steps, begun, figures, plan_for, replace_clock
from tests.envs.made import started

FAILURES = [KeyboardInterrupt, ZeroDivisionError]


def fail_at(step, failure):
    def trouble(count):
        if count == step:
            raise failure("from the environment")

    return trouble


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.parametrize("after", [1, 7, 150])
def test_a_failure_in_a_simulated_step_leaves_everything_usable(monkeypatch, failure, after):
    steps, env, twin = Steps(monkeypatch, Drift), begun(Drift(), 5), begun(Drift(), 5)
    agent = MCTSVarAgent(env, budget=50, seed=0)
    assert env.step(agent.predict(None)[0])[0] == twin.step(1)[0]
    streams = random.getstate(), np.random.get_state()[1].tolist(), np.random.random

    steps.trouble = fail_at(steps.count + after, failure)
    with pytest.raises(failure, match="from the environment"):
        agent.predict(None)

    assert (random.getstate(), np.random.get_state()[1].tolist(), np.random.random) == streams
    assert figures(agent.plan()) == figures(plan_for(twin, budget=50))
    assert env.step(agent.predict(None)[0])[:2] == twin.step(1)[:2]


@pytest.mark.parametrize("failure", FAILURES)
def test_a_failure_while_the_copy_is_checked_leaves_the_agent_usable(monkeypatch, failure):
    steps, env = Steps(monkeypatch, Drift), Drift()
    agent = MCTSVarAgent(env, budget=50, horizon=4, seed=0)
    env.reset(seed=0)
    steps.trouble = fail_at(3, failure)
    with pytest.raises(failure):
        agent.plan()
    assert figures(agent.plan()) == figures(plan_for(env, budget=50, horizon=4))


def test_ctrl_c_stops_a_compiled_search(monkeypatch):
    env = started("InventoryMDP3-v0")
    agent = MCTSVarAgent(env, budget=20_000, seed=0)
    expected, readings = figures(agent.plan()), itertools.count()

    def clock():
        if next(readings) == 5:
            _thread.interrupt_main()
        return perf_counter()

    replace_clock(monkeypatch, clock)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell may ignore it.
    try:
        with pytest.raises(KeyboardInterrupt):
            agent.plan()
    finally:
        signal.signal(signal.SIGINT, previous)
    assert figures(agent.plan()) == expected
