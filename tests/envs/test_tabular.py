import doctest
import warnings

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from gym_mctsvar import TabularEnv, solve
from gym_mctsvar.envs import tabular
from tests.envs.frequencies import assert_frequencies
from tests.envs.paper import recursive_q

FORMS = {
    "dense": lambda array: array,
    "lists": lambda array: array.tolist(),
    "sparse pairs": lambda array: sparse.csc_matrix(array.reshape(-1, len(array))),
    "sparse actions": lambda array: [sparse.coo_array(each) for each in array.swapaxes(0, 1)],
}


def random_arrays(states, actions, seed):
    rng = np.random.default_rng(seed)
    weights = rng.random((states, actions, states))
    weights *= (weights > 0.5) | (weights == weights.max(axis=2, keepdims=True))
    return weights / weights.sum(axis=2, keepdims=True), rng.integers(-3, 4, weights.shape)


def table(transitions, rewards, **keywords):
    env = TabularEnv(transitions, rewards, **{"horizon": 4, **keywords})
    env.reset(seed=0)
    return env


P, R = random_arrays(3, 2, seed=0)


def changed(array, index, value):
    array = array.astype(float)
    array[index] = value
    return array


def test_the_example_in_the_docstring_holds():
    failed, attempted = doctest.testmod(tabular)
    assert attempted and not failed


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 5), st.integers(1, 4), st.integers(0, 99), st.data())
def test_every_form_of_the_arrays_solves_as_a_plain_recursion_does(states, actions, seed, data):
    p, r = random_arrays(states, actions, seed)
    rng = np.random.default_rng(seed)
    masks = rng.random((states, actions)) < 0.7
    masks[np.arange(states), rng.integers(actions, size=states)] = True
    start = int(rng.integers(states))
    terminal = [s for s in range(states) if s != start and rng.random() < 0.3]

    def model(s):
        return {
            a: [(p[s, a, t], None if t in terminal else t, r[s, a, t]) for t in range(states)]
            for a in np.flatnonzero(masks[s])
        }

    form = data.draw(st.sampled_from(list(FORMS.values())))
    mean = (p * r).sum(axis=2)
    rewards = [mean, sparse.csr_array(mean), *(each(r) for each in FORMS.values())]
    keywords = {"masks": masks, "terminal": terminal, "initial_state": start}
    exact = solve(table(form(p), data.draw(st.sampled_from(rewards)), **keywords), gamma=0.9)
    q = dict(zip(exact.actions, exact.q, strict=True))
    assert q == pytest.approx(recursive_q(model, start, 4, gamma=0.9))


def test_steps_have_the_arrays_frequencies_rewards_and_endings():
    p, r = random_arrays(9, 2, seed=1)
    env = table(p, r, initial_state=2, terminal=np.arange(9) > 5)
    for action in range(2):
        results = []
        for _ in range(2000):
            env.reset()
            observation, reward, terminated, *_ = env.step(action)
            results.append((observation[0], reward, terminated))
        expected = {(t, r[2, action, t], t > 5): p[2, action, t] for t in range(9)}
        assert_frequencies(results, expected)


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from([0, 1e-20, 1e-3, 1, 3, 100]), min_size=1, max_size=30).filter(any),
    st.floats(0, 1, exclude_max=True) | st.just(1 - 2**-53),
)
def test_the_successor_is_the_inverse_distribution_function(weights, quantile):
    p, state = np.array(weights) / sum(weights), np.array([0])
    model = table(np.tile(p, (len(p), 1, 1)), np.zeros((len(p), 1))).compiled_model()
    tabular.step_at_quantile(state, 0, quantile, model.params)
    assert p[state[0]] > 0
    assert p[: state[0]].sum() - 1e-12 <= quantile <= p[: state[0] + 1].sum() + 1e-12


def test_the_sampler_draws_one_uniform_number_as_step_does():
    env = table(P, R, horizon=50)
    model, rng = env.compiled_model(), np.random.default_rng(0)
    for _ in range(50):
        assert model.step(model.state, 1, rng, model.params)[0] == env.step(1)[1]
    assert rng.random() == np.random.default_rng(0).random(51)[50]


def test_a_sparse_problem_of_many_states_is_never_made_dense():
    n = 200_000
    forward = sparse.eye_array(n, k=1) / 2 + sparse.eye_array(n) / 2
    env = table([sparse.eye_array(n), forward], np.tile([0, 1], (n, 1)), terminal=[n - 1])
    env.set_state(([n - 2], 0))
    assert solve(env).value == pytest.approx(1 + 1 / 2 + 1 / 4 + 1 / 8)


def test_what_is_never_stepped_may_hold_anything():
    masks = [[1, 0], [1, 1], [0, 0]]
    messy = changed(changed(P, (0, 1), 0), 2, np.nan), changed(R, (0, 1), -np.inf)
    envs = [table(*arrays, masks=masks, terminal={2}) for arrays in (messy, (P, R))]
    assert solve(envs[0]).q.tolist() == solve(envs[1]).q.tolist()
    assert envs[0].action_masks().tolist() == [True, False]
    with pytest.raises(ValueError, match="infeasible"):
        envs[0].step(1)
    with pytest.raises(ValueError, match="State 0, action 1"):
        table(*messy, masks=masks, terminal={2}, allow_infeasible=True)


def test_a_masked_action_can_follow_the_arrays():
    env = table(P, np.tile([1, -7], (3, 1)), masks=[[1, 0]] * 3, allow_infeasible=True)
    assert solve(env).actions.tolist() == [0]
    assert env.step(1)[1] == -7


def test_the_arrays_are_copied_and_left_as_they_were():
    given = sparse.csr_array(([0.25, 0.5, 0.25, 1], [1, 0, 1, 1], [0, 3, 4]), shape=(2, 2))
    rewards = np.array([[0.0], [1.0]])
    env = table(given, rewards, horizon=2)
    assert given.indices.tolist() == [1, 0, 1, 1]
    given.data[:], rewards[:] = 0, 0
    assert solve(env).value == 0.5


def test_gymnasiums_checker_passes_without_a_warning():
    env = table(P, R, render_mode="ansi")
    assert env.render() == "period 0/4  state 0"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env, skip_render_check=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transitions": changed(P, (1, 0), 0.3)}, "State 1, action 0 .* not sum to one .* 0.9"),
        ({"transitions": changed(P, (2, 1), 0)}, "State 2, action 1 .* not sum to one"),
        ({"transitions": changed(P, (0, 1), [1.5, -0.5, 0])}, "State 0, action 1 .* negative"),
        ({"transitions": changed(P, (0, 0, 0), np.nan)}, "NaN probability"),
        ({"transitions": P.swapaxes(0, 1)}, "swapaxes"),
        ({"transitions": P[:, 0]}, r"its shape is \(3, 3\)"),
        ({"transitions": sparse.csr_array((4, 3))}, r"its shape is \(4, 3\)"),
        ({"transitions": [sparse.eye_array(3), sparse.eye_array(2)]}, "square and alike"),
        ({"transitions": [[[1]], [[0.5, 0.5]]]}, "different lengths"),
        ({"transitions": []}, "its shape is"),
        ({"transitions": {0: {0: []}}}, "array of numbers"),
        ({"rewards": changed(R, (1, 1), np.nan)}, "State 1, action 1 has a NaN or infinite reward"),
        ({"rewards": np.zeros(3)}, r"rewards must be an array \[state, action\]"),
        ({"rewards": np.zeros((3, 1, 3))}, "3 states and 2 actions"),
        ({"masks": [[1, 1], [0, 0], [1, 0]]}, "State 1 has no feasible action"),
        ({"masks": [1, 1]}, r"shape \(3, 2\)"),
        ({"terminal": [3]}, "from 0 to 2"),
        ({"terminal": [0, 0, 1]}, "distinct states"),
        ({"terminal": 0}, "initial_state 0 is terminal"),
        ({"initial_state": 3}, "between 0 and 2"),
    ],
)
def test_bad_arrays_are_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        table(**{"transitions": P, "rewards": R, **changes})
