"""The arithmetic of a fit, against finite differences and a chain that can be solved."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from gym_mctsvar.learners.advantages.architectures import Flat, Survey
from gym_mctsvar.learners.advantages.fitting import Advantages, Dataset, Values, iterate
from gym_mctsvar.learners.advantages.gains import Gains
from gym_mctsvar.learners.advantages.heads import Quadratic, Scores
from gym_mctsvar.learners.advantages.perceptron import Perceptron
from gym_mctsvar.learners.advantages.samples import Samples
from gym_mctsvar.learners.advantages.traces import Traces
from gym_mctsvar.learners.inputs import fit_inputs
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.policy import ENDLESS


def discrete(*sizes):
    return Layout((0,), sizes, (0.0,) * len(sizes), tuple(size - 1.0 for size in sizes))


def slopes_of(loss, values, step=1e-2):
    slopes = np.zeros(values.shape)
    for place in np.ndindex(values.shape):
        values[place] += step
        slopes[place] = loss()
        values[place] -= 2 * step
        slopes[place] = (slopes[place] - loss()) / (2 * step)
        values[place] += step
    return slopes


@pytest.mark.parametrize(
    "head",
    [Scores(discrete(3, 4)), Scores(discrete(20, 20)), Quadratic(np.array([[1.0, 1], [2, 3]]))],
)
def test_a_heads_gradient(head):
    rng = np.random.default_rng(0)
    outputs = rng.normal(size=(2, head.outputs)).astype(np.float32) / 2
    choices, weights = (
        head.encode(rng.integers(3, size=(2, 4, 2))),
        np.float32(rng.normal(size=(2, 4))),
    )
    wanted = slopes_of(lambda: np.sum(head.advantages(outputs, choices)[0] * weights), outputs)
    assert head.advantages(outputs, choices)[1](weights) == pytest.approx(wanted, abs=0.01)


def slopes_in(network, x, error):
    found = list(map(np.empty_like, network.layers))
    network._forward(x, network.layers)[1](error, found)
    return found


@pytest.mark.parametrize("smooth", [False, True])
def test_a_networks_gradient(smooth):
    rng = np.random.default_rng(0)
    network, x = Perceptron(3, 3, 2, smooth, rng), np.float32([[0.5, -1, 1]])
    network.layers[-1][:] = rng.normal(size=network.layers[-1].shape)
    found = slopes_in(network, x, np.ones((1, 2), np.float32))
    for layer, slopes in zip(network.layers, found, strict=True):
        assert slopes == pytest.approx(slopes_of(lambda: network(x).sum(), layer, 1e-3), abs=0.03)


def test_values_that_rest_on_a_small_difference_between_two_inputs_are_found():
    rng = np.random.default_rng(0)
    level, gap = np.float32(rng.normal(size=(2, 2000, 1)))
    x = np.hstack([level, level + gap / 50, np.ones_like(gap)])
    network = Perceptron(3, 3, 1, True, rng)
    for paces in np.linspace(1, 0, 300).reshape(10, -1):
        network.train(x, lambda y, rows: y - gap[rows], np.ones(len(x)), paces, rng, bool)
    assert np.std(network(x) - gap) < 0.1


def test_a_rare_large_loss_is_fitted_without_a_jolt():
    """Three rows in 3,000 make all of the mean. Drawn evenly, most batches would hold none."""
    x, wanted = np.ones((3000, 1), np.float32), np.zeros((3000, 1), np.float32)
    wanted[:3] = -1000
    for rng in map(np.random.default_rng, range(5)):
        network, paces = Perceptron(1, 1, 1, True, rng), np.linspace(0.8, 0, 150)
        network.train(x, lambda y, rows: y - wanted[rows], 1 - wanted[:, 0], paces, rng, bool)
        assert network(x[:1])[0, 0] == pytest.approx(-1, abs=0.1)


@pytest.mark.parametrize("gamma", [1.0, 0.9])
def test_a_gain_for_each_step_to_come_is_a_trend_and_no_error(gamma):
    left = np.random.default_rng(0).integers(1, 101, 2000)
    gains, going = Gains(left, np.ones(len(left)), gamma), 1.0 * (left > 1)
    values = np.array([3 * np.sum(gamma ** np.arange(steps)) for steps in left])
    assert gains.trend(values) == pytest.approx(values - values.mean())
    assert gains.of_steps(np.full(len(left), 3.0), going, going[:, None]) == pytest.approx(3)


def shrinking_levels(rng, count=4000):
    """A level pays 1,000 plus itself, and shrinks by a fifth: it is worth five times itself."""
    levels, left = rng.normal(size=(count, 1)), rng.integers(1, 1001, count)
    rewards, nowhere = 1000 + levels - [0, 1], np.zeros(count, np.int64)
    successors, goes_on = (
        np.tile(0.8 * levels[:, None, None], (1, 2, 1, 1)),
        np.tile(left[:, None, None] > 1, (1, 2, 1)),
    )
    choices = np.tile([[0.0], [1.0]], (count, 1, 1))
    samples = Samples(levels, left, choices, rewards, successors, goes_on, nowhere, nowhere)
    inputs = Flat(discrete(2), Survey(levels, left, rewards, 1000))
    networks = Values(inputs, rng), [Advantages(inputs, Scores(discrete(2)), rng)]
    return Dataset([samples], inputs, 1.0, True), *networks


def test_relative_values_are_found_in_a_long_episode_with_a_large_gain():
    data, values, advantages = shrinking_levels(rng := np.random.default_rng(0))
    best = iterate(data, values, advantages, 30, rng, bool, None)
    low, high = values.relative(np.array([[-1.0], [1.0]]), np.array([500, 500]))
    assert high - low == pytest.approx(10, rel=0.1) and not best.any()


def test_values_keep_no_trend_in_the_clock_alone():
    data, values, _ = shrinking_levels(rng := np.random.default_rng(0))
    targets = 5 * data.observations[:, 0] + (1 - data.gamma**data.left) / (1 - data.gamma)
    values.fit(data, targets, targets, np.linspace(0.8, 0, 300), rng, bool)
    found = values.relative(np.array([[-1.0], [1.0], [1.0]]), np.array([200, 200, 800]))
    assert np.diff(found) == pytest.approx([10, 0], abs=1)


def test_errors_are_followed_through_repeated_states_as_the_samples_own_chain_has_it():
    rng, count = np.random.default_rng(0), 300
    states, reached = rng.integers(5, size=count), rng.integers(5, size=(count, 1, 2))
    errors, nowhere = states + rng.normal(size=count), np.zeros(count, np.int64)
    outcomes = (np.zeros((count, 1)), reached[..., None] * 1.0, np.ones(reached.shape, bool))
    samples = Samples(states[:, None] * 1.0, nowhere, None, *outcomes, nowhere, nowhere)
    (found,) = Traces([samples]).follow([errors], nowhere, np.ones(count), np.zeros(count), 0.9)
    shares = np.eye(5)[states].T / np.bincount(states)[:, None]
    moves = np.eye(5)[reached[:, 0]].mean(axis=1)
    exact = errors + 0.9 * moves @ np.linalg.solve(
        np.eye(5) - 0.9 * shares @ moves, shares @ errors
    )
    assert found == pytest.approx(exact, rel=0.3) and np.ptp(found - exact) < 0.05 * np.ptp(exact)


def test_values_settle_where_half_of_the_states_lead_into_a_loop():
    """The loop pays 1 a step, and the way into it nothing. So its start is worth 1 less."""
    rng, count = np.random.default_rng(0), 2000
    looping = np.arange(count) % 20 == 0
    seen = np.column_stack([looping, rng.random(count) * ~looping])
    nowhere, left = np.zeros(count, np.int64), np.full(count, ENDLESS)
    rewards, choices = looping[:, None] - np.arange(2.0), np.tile([[0.0], [1.0]], (count, 1, 1))
    # The others lead to a state that is never tried, so their traces stop at once.
    onward = np.column_stack([looping | (seen[:, 1] < 0.5), np.zeros(count)])
    onward[~looping, 1] = 1e-9 + (onward[~looping, 0] == 0) / 4
    successors = np.tile(onward[:, None, None], (1, 2, 1, 1))
    outcomes = (rewards, successors, np.ones((count, 2, 1), bool), nowhere, nowhere)
    layout = Layout((0, 0), (2,), (0.0,), (1.0,))
    inputs = Flat(layout, Survey(seen, left, rewards, 0))
    data = Dataset([Samples(seen, left, choices, *outcomes)], inputs, 1.0, False)
    values = Values(inputs, rng)
    iterate(data, values, [Advantages(inputs, Scores(layout), rng)], 30, rng, bool, None)
    loop, start = values.relative(np.array([[1.0, 0], [0, 0.25]]), left[:2])
    assert loop - start == pytest.approx(1, abs=0.3)


def test_the_unit_of_advantages_stays_put_where_most_choices_are_clear():
    rng, count = np.random.default_rng(0), 2000
    seen, nowhere = rng.uniform(-1, 1, (count, 1)), np.zeros(count, np.int64)
    left, choices = np.ones(count, np.int64), np.tile([[0.0], [1.0]], (count, 1, 1))
    rewards = (np.sign(seen) + seen) * [0, 1]
    outcomes = (rewards, np.zeros((count, 2, 1, 1)), np.zeros((count, 2, 1), bool))
    inputs = Flat(layout := Layout((0,), (2,), (0.0,), (1.0,)), Survey(seen, left, rewards, 0))
    samples = Samples(seen, left, choices, *outcomes, nowhere, nowhere)
    data, advantages = (
        Dataset([samples], inputs, 1.0, True),
        Advantages(inputs, Scores(layout), rng),
    )
    for _ in range(20):
        advantages.fit(data, rewards, advantages.of(data), np.linspace(1, 0, 50), rng, bool)
    assert np.abs(np.diff(advantages.of(data))).mean() == pytest.approx(1, abs=0.2)


def test_a_flag_that_is_seldom_raised_is_no_outlier():
    seen, left = 1.0 * (np.arange(1000) < 5)[:, None], np.ones(1000, np.int64)
    assert np.abs(fit_inputs(seen, left, 0).of(seen, left)).max() <= 2


@pytest.mark.parametrize(("least", "read"), [(1, True), (2000, False)])
def test_the_clock_is_read_only_where_samples_come_near_the_end(least, read):
    rng = np.random.default_rng(0)
    left = rng.integers(least, 3001, 5000)
    inputs = fit_inputs(np.column_stack([rng.normal(size=5000), left]), left, 3000)
    early, late = inputs.of(np.array([[0.0, 2900], [0.0, 3]]), np.array([2900, 3]))
    assert (early != late).any() == read


@pytest.mark.parametrize(("height", "period"), [(1.5, 52), (0, 0)])
def test_a_few_slow_seasons_are_found_in_the_rewards_and_told_from_slow_noise(height, period):
    rng, left = np.random.default_rng(0), np.tile(np.arange(200, 0, -1), 40)
    noise = lfilter([0.3], [1, -0.97], rng.normal(size=(2, len(left))))
    rewards = noise[1] + height * np.sin(2 * np.pi * left / 52)
    found = fit_inputs(noise[:1].T, left, 200, rewards=rewards).season
    assert found == pytest.approx(period, abs=2)


@given(st.integers(1, 4), st.sampled_from([0, ENDLESS - 9]), st.integers(0, 1000))
def test_successors_that_are_alike_are_valued_once_and_rightly(draws, beyond, seed):
    rng, count, layout = np.random.default_rng(seed), 200, Layout((0, 0), (2,), (0.0,), (1.0,))
    seen, successors = (rng.integers(-1, 2, (count, *x, 2)) * 1.0 for x in ((), (2, draws)))
    left, nowhere = beyond + rng.integers(2, 6, count), np.zeros(count, np.int64)
    rewards, goes_on = rng.random((count, 2)), rng.random((count, 2, draws)) < 0.8
    choices = np.tile([[0.0], [1.0]], (count, 1, 1))
    samples = Samples(seen, left, choices, rewards, successors, goes_on, nowhere, nowhere)
    inputs = Flat(layout, Survey(seen, left, rewards, 0 if beyond else 5))
    data, values = Dataset([samples], inputs, 0.8, True), Values(inputs, rng)
    values.scale, values.network.layers[2][:] = 1.0, rng.random(values.network.layers[2].shape)
    each = values.relative(successors.reshape(-1, 2), (left - 1).repeat(2 * draws))
    expected = 0.8 * (each.reshape(goes_on.shape) * goes_on).mean(axis=2)
    assert values.later(data) == pytest.approx(expected, abs=1e-4)
    assert len(data.reached[0]) <= 9 * (1 if beyond else 4)
