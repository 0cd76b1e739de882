import doctest

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from gym_mctsvar import InventoryEnv, PlanningError, solve
from gym_mctsvar.exact import solution, table
from tests.envs.made import gamble_outcomes, gambler, started
from tests.envs.paper import IDS, MODELS, inventory_1, inventory_2, recursive_q

OPTIMA = [(4, -13.5), (6, 70.0222), (6, 122.0222), (2, -58.6069)]


def q_by_action(exact):
    return dict(zip(exact.actions, exact.q, strict=True))


def test_the_example_in_the_docstring_holds():
    failed, attempted = doctest.testmod(solution)
    assert attempted and not failed


@pytest.mark.parametrize(("env_id", "optimum"), list(zip(IDS, OPTIMA, strict=True)))
def test_the_papers_optima(env_id, optimum):
    env = started(env_id)
    exact, inner = solve(env), env.unwrapped
    assert (exact.action, round(exact.value, 4)) == optimum
    expected = recursive_q(MODELS[env_id], inner.initial_state, inner.horizon)
    assert q_by_action(exact) == pytest.approx(expected)


@pytest.mark.parametrize(("options", "steps"), [({}, 4), ({"horizon": 2}, 2), ({"horizon": 9}, 4)])
@pytest.mark.parametrize("gamma", [1, 0.5, 0])
def test_it_solves_from_the_present_state(options, steps, gamma):
    env = started("InventoryMDP2-v0", initial_inventory=20)
    stock = env.step(10)[0][0]
    expected = recursive_q(inventory_2, (stock,), steps, gamma)
    assert q_by_action(solve(env, gamma=gamma, **options)) == pytest.approx(expected)


def test_solving_leaves_the_environment_and_its_generator_alone():
    env = started("KidneyPairedDonation-v0").unwrapped
    before = env.get_state(), env.np_random.bit_generator.state
    solve(env)
    assert (env.get_state(), env.np_random.bit_generator.state) == before


def test_the_local_variance_is_that_of_reward_plus_next_value():
    exact = solve(started("InventoryMDP-v0"))
    for action in (0, 4):
        outcomes = inventory_1((5,))[action]
        x = [r + max(recursive_q(inventory_1, after, 2).values()) for _, after, r in outcomes]
        assert exact.local_variance[action] == pytest.approx(np.var(x))


def test_a_printed_solution_marks_the_best_action():
    lines = repr(solve(started("InventoryMDP-v0"))).splitlines()
    assert lines[0] == "Solution: action 4, value -13.5"
    assert [line.split() for line in lines if "*" in line] == [["4", "-13.5", "*"]]


def test_a_compiled_environment_is_solved_through_its_outcomes():
    exact = solve(gambler())  # Bold play is best at bad odds: two wins in a row.
    assert (exact.actions.tolist(), exact.value) == ([1], pytest.approx(0.4**2))


def test_time_limits_are_honoured_and_recorders_ignored():
    env = wrappers.RecordEpisodeStatistics(gym.make("InventoryMDP3-v0", max_episode_steps=3))
    env.reset(seed=0)
    stock = env.step(6)[0][0]
    assert q_by_action(solve(env)) == pytest.approx(recursive_q(inventory_2, (stock,), 2))


@pytest.mark.parametrize(
    ("wrapper", "arguments"),
    [
        (wrappers.TransformReward, [abs]),
        (wrappers.NormalizeObservation, []),
        (wrappers.StickyAction, [0.5]),
    ],
)
def test_a_wrapper_that_changes_the_problem_is_refused_by_name(wrapper, arguments):
    with pytest.raises(PlanningError, match=wrapper.__name__):
        solve(wrapper(started("InventoryMDP-v0"), *arguments))


def test_a_subclasses_own_step_is_refused():
    class Capped(InventoryEnv):
        def step(self, action):
            return super().step(min(action, 1))

    env = Capped()
    env.reset()
    with pytest.raises(PlanningError, match="Capped has its own step"):
        solve(env)


@pytest.mark.parametrize("keywords", [{"horizon": 1}, {"max_episode_steps": 1}])
def test_there_is_nothing_to_solve_before_reset_or_after_the_end(keywords):
    env = gym.make("InventoryMDP-v0", **keywords)
    with pytest.raises(PlanningError, match="call reset"):
        solve(env)
    env.reset()
    env.step(0)
    with pytest.raises(PlanningError, match="has ended"):
        solve(env)


@pytest.mark.parametrize(
    "keywords", [{"horizon": 10**7}, {"capacity": 10**5, "demand": range(5000)}]
)
def test_a_model_that_is_too_large_is_refused(keywords):
    with pytest.raises(PlanningError, match="too large to solve exactly"):
        solve(started("InventoryMDP-v0", **keywords))


def test_states_without_end_are_refused(monkeypatch):
    def branching(state, action, params):
        return [(0.1, [10 * state[0] + digit], 0, False) for digit in range(10)]

    monkeypatch.setattr(table, "MOST_CHOICES", 2000)
    with pytest.raises(PlanningError, match="more than 2,000 state-action pairs"):
        solve(gambler(outcomes=branching, horizon=15))


@pytest.mark.parametrize(
    ("outcomes", "message"),
    [
        (None, "no exact model"),
        (lambda *pair: list(gamble_outcomes(*pair))[:1], "do not sum to one in state"),
        (lambda *pair: [(2, [1], 0, True), (-1, [1], 0, True)], "negative probability"),
        (lambda *pair: [(1, [1], np.nan, True)], "NaN or infinite reward"),
        (lambda *pair: [(1, [0], 0, False)], r"State \[0\] has no feasible action"),
        (lambda *pair: [(1, [1, 1], 0, True)], "1 numbers in next_state"),
        (lambda *pair: [(1, [1], 0)], "outcomes must list"),
        (lambda *pair: [(1, [1.5], 0, False)], "whole numbers"),
    ],
)
def test_a_faulty_model_is_named(outcomes, message):
    with pytest.raises(PlanningError, match=message):
        solve(gambler(outcomes=outcomes))


@pytest.mark.parametrize("options", [{"gamma": -0.1}, {"gamma": 1.1}, {"horizon": 0}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        solve(started("InventoryMDP-v0"), **options)


def test_a_vector_environment_is_refused():
    with pytest.raises(TypeError, match="SyncVectorEnv"):
        solve(gym.make_vec("InventoryMDP-v0", 2))
