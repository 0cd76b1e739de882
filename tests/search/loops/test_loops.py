"""The compiled loop and the Python loop."""

import gc
import itertools
import signal
import sys
import threading
from time import perf_counter

import pytest

from gym_mctsvar import MCTSVarAgent
from gym_mctsvar.search.loops.compiled_loop import CompiledLoop
from gym_mctsvar.search.loops.python_loop import PythonLoop
from tests.agents.made import Steps, begun, figures, plan_for, replace_clock
from tests.envs.made import gambler, started
from tests.search.made import METHODS, RULES, Roaming, Tree, Web, scaled, wanderer


@pytest.fixture
def in_both_loops(monkeypatch):
    """Gives what ``search(env)`` returns from the compiled loop and from the Python loop."""
    ran = set()
    for loop in (CompiledLoop, PythonLoop):

        def run(self, *arguments, run=loop.run):
            ran.add(type(self))
            run(self, *arguments)

        monkeypatch.setattr(loop, "run", run)

    def both(make, search):
        compiled = search(make())
        assert ran == {CompiledLoop}
        ran.clear()
        python = search(scaled(make(), 1.0))
        assert ran == {PythonLoop}
        return compiled, python

    return both


def inventory():
    return started("InventoryMDP2-v0")


def kidneys():
    return started("KidneyPairedDonation-v0")


@pytest.mark.parametrize("make", [inventory, wanderer])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rule", RULES)
def test_both_loops_make_the_same_search(in_both_loops, make, method, rule):
    compiled, python = in_both_loops(
        make, lambda env: plan_for(env, method=method, rule=rule, gamma=0.9, budget=300)
    )
    assert figures(compiled) == figures(python)
    if make is wanderer:
        assert compiled.nodes < compiled.steps / 3  # The other steps were rollouts.


@pytest.mark.parametrize("make", [inventory, kidneys, gambler, wanderer])
@pytest.mark.parametrize("method", METHODS)
def test_both_loops_agree_under_a_discount_and_a_cut_horizon(in_both_loops, make, method):
    compiled, python = in_both_loops(
        make, lambda env: plan_for(env, method=method, gamma=0.75, horizon=2, budget=300)
    )
    assert figures(compiled) == figures(python)


@pytest.mark.parametrize("make", [inventory, wanderer])
@pytest.mark.parametrize("method", METHODS)
def test_both_loops_reuse_a_search_alike(in_both_loops, make, method):
    def second_plan(env):
        observation, _ = env.reset(seed=1)
        agent = MCTSVarAgent(env, method=method, budget=200, seed=0)
        observation, *_ = env.step(agent.predict(observation)[0])
        agent.predict(observation)
        return figures(agent.last_plan)

    compiled, python = in_both_loops(make, second_plan)
    assert compiled == python


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("make", "options"),
    [
        (Web, {}),
        (Roaming, {}),
        (Roaming, {"horizon": 3}),
        (Roaming, {"rollout_policy": lambda observation: 1}),
        (lambda: Tree(depth=9), {}),
    ],
    ids=["merging", "rollouts", "cut", "guided", "ending early"],
)
def test_steps_are_the_calls_made_and_keep_within_the_budget(monkeypatch, method, make, options):
    env = begun(make(), 40)
    steps = Steps(monkeypatch, type(env.unwrapped))
    agent = MCTSVarAgent(env, method=method, budget=70, seed=0, **options)
    checks = steps.count
    plan = agent.plan()
    assert plan.steps == steps.count - checks
    assert plan.paths == 70 <= plan.steps <= 70 * plan.horizon


def test_a_compiled_search_keeps_no_reference_to_its_generator(monkeypatch):
    gains, run = [], CompiledLoop.run

    def counted(loop, *arguments):
        def references():
            gc.collect(0)
            return sys.getrefcount(loop.rng), sys.getrefcount(loop.rng.bit_generator)

        before = references()
        run(loop, *arguments)
        gains.append(references() != before)

    plan_for(inventory(), budget=50)  # Loading the loop may leave garbage that refers to it.
    monkeypatch.setattr(CompiledLoop, "run", counted)
    plan_for(inventory(), budget=5000)
    assert gains and not any(gains)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a signal that wakes a waiting thread")
def test_threads_stop_searching_when_their_caller_is_interrupted(monkeypatch):
    agent = MCTSVarAgent(started("InventoryMDP3-v0"), budget=10**12, n_jobs=2, seed=0)
    caller, readings, patience = threading.current_thread(), itertools.count(), 200

    def clock():
        if threading.current_thread() is not caller:
            reading = next(readings)
            if reading == 10:
                signal.pthread_kill(caller.ident, signal.SIGINT)
            assert reading < patience  # Ends a worker that would go on for ever.
        return perf_counter()

    replace_clock(monkeypatch, clock)
    threads = threading.active_count()
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            agent.plan()
    finally:
        signal.signal(signal.SIGINT, previous)
    assert next(readings) < patience
    assert threading.active_count() <= threads
