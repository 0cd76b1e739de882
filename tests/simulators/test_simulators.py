"""The two simulators against each other, and against their budget."""

from contextlib import contextmanager

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_mctsvar import MCTSVarAgent
from gym_mctsvar.agents.planning.simulating import simulating
from gym_mctsvar.policies.constant import Constant
from gym_mctsvar.simulators.batches import Scenarios
from gym_mctsvar.simulators.evidence import Tails
from tests.envs.made import started
from tests.search.made import scaled


@contextmanager
def opened(in_python, calls):
    env = started("InventoryMDP3-v0")
    planner = MCTSVarAgent(env := scaled(env, 1.0) if in_python else env)._planners[0]
    planner.look(env)
    starts, seed = (planner.present, [planner.present], []), np.random.SeedSequence(0)
    with simulating(
        starts, 10, planner.scenarios.coding, planner.options, {}, seed, 1, calls
    ) as each:
        yield each


def played(simulator, orders, steps, opening):
    policies = [Constant(simulator.layout, np.array([order], float)) for order in orders]
    scenarios = Scenarios.of(7, range(5), simulator.present)
    if not opening:
        return simulator.play(policies, scenarios, steps)
    return simulator.play(policies[:1], scenarios, steps, np.array(orders, float)[:, None, None])


ORDERS = st.lists(st.integers(0, 10), min_size=1, max_size=4)


@settings(max_examples=20)
@given(ORDERS, st.integers(1, 12), st.booleans())
def test_both_give_the_same_paths_on_the_same_scenarios(orders, steps, opening):
    results = []
    for in_python in (False, True):
        with opened(in_python, 10_000) as simulator:
            results.append(played(simulator, orders, steps, opening))
    assert results[0].rewards == pytest.approx(results[1].rewards)
    assert (results[0].ended == (steps >= 10)).all() and (results[1].ended == (steps >= 10)).all()


@pytest.mark.parametrize("in_python", [False, True])
def test_paths_that_meet_save_calls_and_change_nothing(in_python):
    with opened(in_python, 10_000) as simulator:
        merged, calls = played(simulator, [3, 4], 10, True).rewards, simulator.budget.spent
        policy, scenarios = (
            Constant(simulator.layout, np.array([3.0])),
            Scenarios.of(7, range(5), simulator.present),
        )
        alone = simulator.play([policy], scenarios, 10, np.array([[[4.0]]])).rewards
    assert merged[1] == pytest.approx(alone[0]) and calls < 100


@settings(max_examples=30)
@given(st.booleans(), ORDERS, st.integers(0, 120), st.booleans())
def test_a_path_that_does_not_fit_the_budget_is_blank_and_the_rest_are_whole(
    in_python, orders, calls, opening
):
    with opened(in_python, 10_000) as simulator:
        whole = played(simulator, orders, 10, opening)
    with opened(in_python, calls) as simulator:
        part = played(simulator, orders, 10, opening)
        assert simulator.calls <= calls
    assert part.rewards[part.finished] == pytest.approx(whole.rewards[part.finished])
    assert np.isnan(part.rewards[~part.finished]).all() and part.finished[0, 0] == (calls >= 10)


@given(st.lists(st.lists(st.floats(-1e6, 1e6), max_size=400), max_size=4))
def test_tails_keep_the_extremes_however_rewards_are_divided(parts):
    total = Tails()
    for part in parts:
        (own := Tails()).note(np.array(part))
        total += own
    every = np.sort([each for part in parts for each in part])
    assert total.count == len(every)
    assert total.extremes.tolist() == [*every[:128], *every[128:][-128:]]


def test_copies_from_different_times_give_rewards_in_one_unit():
    env = gym.wrappers.NormalizeReward(scaled(started("InventoryMDP3-v0"), 1.0))
    planner, orders = MCTSVarAgent(env)._planners[0], np.array([[[0.0], [4.0]]])

    def first_rewards():
        env.reset(seed=0)
        planner.look(env)
        starts, coding = (planner.present, [planner.present], []), planner.scenarios.coding
        rest = (planner.options, {}, np.random.SeedSequence(0), 1, 1000)
        with simulating(starts, 10, coding, *rest) as simulator:
            step = simulator.step(simulator.present, orders, 4, np.zeros(1, int))
            paths = (played(simulator, [3], 5, opening).rewards for opening in (False, True))
            return step.rewards, *paths

    early = first_rewards()
    for _ in range(8):
        env.step(4)
    late, scale = first_rewards(), np.sqrt(env.return_rms.var)
    assert scale > 2
    assert late[0] == pytest.approx(early[0]) and late[1] == pytest.approx(early[1])
    assert late[2] == pytest.approx(early[2] / scale)  # A plan is in the units of its own time.
