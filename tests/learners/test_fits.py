"""The arithmetic of a fit, against finite differences and a chain that can be solved."""

import numpy as np
import pytest

from gym_mctsvar.learners.advantages.architectures import Flat, Survey
from gym_mctsvar.learners.advantages.fitting import Advantages, Dataset, Values, iterate
from gym_mctsvar.learners.advantages.heads import Quadratic, Scores
from gym_mctsvar.learners.advantages.perceptron import Perceptron
from gym_mctsvar.learners.advantages.samples import Samples
from gym_mctsvar.learners.advantages.traces import Traces
from gym_mctsvar.policies.layout import Layout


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


@pytest.mark.parametrize("smooth", [False, True])
def test_a_networks_gradient(smooth):
    rng = np.random.default_rng(0)
    network, x = Perceptron(3, 3, 2, smooth, rng), np.float32([[0.5, -1, 1]])
    network.layers[-1][:] = rng.normal(size=network.layers[-1].shape)
    wanted = slopes_of(lambda: network(x).sum(), network.layers[0], 1e-3)
    network.train(x, lambda outputs, rows: np.ones_like(outputs), [0.0], rng, bool)
    assert network._moments[0, : wanted.size] * 10 == pytest.approx(wanted.ravel(), abs=0.03)


def test_relative_values_are_found_in_a_long_episode_with_a_large_gain():
    """A level pays 1,000 plus itself, and shrinks by a fifth: it is worth five times itself."""
    rng, count = np.random.default_rng(0), 4000
    levels, left = rng.normal(size=(count, 1)), rng.integers(1, 1001, count)
    rewards, nowhere = 1000 + levels - [0, 1], np.zeros(count, np.int64)
    successors, goes_on = (
        np.tile(0.8 * levels[:, None, None], (1, 2, 1, 1)),
        np.tile(left[:, None, None] > 1, (1, 2, 1)),
    )
    choices = np.tile([[0.0], [1.0]], (count, 1, 1))
    samples = Samples(levels, left, choices, rewards, successors, goes_on, nowhere, nowhere)
    inputs = Flat(discrete(2), Survey(levels, left, rewards, 1000))
    values, advantages = Values(inputs, rng), Advantages(inputs, Scores(discrete(2)), rng)
    best = iterate(Dataset([samples], inputs, 1.0, True), values, [advantages], 30, rng, bool, None)
    low, high = values.relative(np.array([[-1.0], [1.0]]), np.array([500, 500]))
    assert high - low == pytest.approx(10, rel=0.1) and not best.any()


def test_errors_are_followed_through_repeated_states_as_the_samples_own_chain_has_it():
    rng, count = np.random.default_rng(0), 300
    states, reached = rng.integers(5, size=count), rng.integers(5, size=(count, 1, 2))
    errors, nowhere = states + rng.normal(size=count), np.zeros(count, np.int64)
    outcomes = (np.zeros((count, 1)), reached[..., None] * 1.0, np.ones(reached.shape, bool))
    samples = Samples(states[:, None] * 1.0, nowhere, None, *outcomes, nowhere, nowhere)
    found = Traces([samples]).follow(errors, nowhere, np.ones(count), np.zeros(count), 0.9)
    shares = np.eye(5)[states].T / np.bincount(states)[:, None]
    moves = np.eye(5)[reached[:, 0]].mean(axis=1)
    exact = errors + 0.9 * moves @ np.linalg.solve(
        np.eye(5) - 0.9 * shares @ moves, shares @ errors
    )
    assert found == pytest.approx(exact, rel=0.3) and np.ptp(found - exact) < 0.05 * np.ptp(exact)
