"""The compiled policy, against the same sums in NumPy."""

import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gym_mctsvar.learners.digits import digit_places
from gym_mctsvar.learners.inputs import fit_inputs
from gym_mctsvar.policies.kinds import from_record, to_record
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.network import Network
from gym_mctsvar.policies.policy import States, population
from gym_mctsvar.policies.program import Head
from gym_mctsvar.selection.candidates import candidates

SIZES = st.lists(st.integers(1, 5), min_size=1, max_size=3)
HEADS = st.sampled_from([Head.ORDERED, Head.BY_COMPONENT, Head.JOINT])


def problem(sizes, head, seed):
    """A random network, and random states whose masks leave each component an option."""
    rng = np.random.default_rng(seed)
    highs = tuple(size - 1.0 for size in sizes)
    layout = Layout((4, 0), tuple(sizes), (0.0,) * len(sizes), highs)
    seen = np.column_stack([rng.integers(4, size=20), rng.normal(size=20)])
    left, masks = rng.integers(1, 30, 20), rng.random((20, sum(sizes))) < 0.5
    masks[
        np.arange(20)[:, None], layout.offsets[:-1] + rng.integers(sizes, size=(20, len(sizes)))
    ] = 1
    inputs = fit_inputs(seen, left, 30, layout.labels)
    width = {
        Head.ORDERED: len(sizes),
        Head.BY_COMPONENT: sum(sizes),
        Head.JOINT: int(layout.count),
    }[head]
    hidden = [(inputs.size + 1, 3)] if seed % 2 else [(inputs.size + 1, 5), (6, 3)]
    layers = tuple(rng.normal(size=shape) for shape in [*hidden, (inputs.size + 4, width)])
    scale = np.array([layout.centre, layout.spread])
    return Network(layout, inputs, head, layers, scale), States.seen(seen, masks, left)


def chosen(network, states):
    return network.act(states)


def outputs_of(network, states):
    ones = np.ones((len(states), 1))
    inputs = units = np.hstack([network.inputs.of(states.observations, states.left), ones])
    for weights in network.layers[:-1]:
        units = np.hstack([np.maximum(units @ weights, 0), ones])
    return np.hstack([inputs, units[:, :-1]]) @ network.layers[-1]


@given(SIZES, HEADS, st.integers(0, 1000))
def test_a_network_takes_the_best_choice_that_the_mask_allows(sizes, head, seed):
    network, states = problem(sizes, head, seed)
    layout, outputs = network.layout, outputs_of(network, states)
    if head == Head.ORDERED:
        wanted = np.clip(layout.centre + layout.spread * outputs, layout.low, layout.high)
        scores = -np.abs(layout.every - wanted[:, None]).sum(axis=2)
    elif head == Head.BY_COMPONENT:
        scores = outputs[:, layout.every.astype(int) + layout.offsets[:-1]].sum(axis=2)
    else:
        scores = outputs
    every = np.broadcast_to(layout.every, (len(states), *layout.every.shape))
    scores[~layout.allows(states.masks, every)] = -np.inf
    picks = np.ravel_multi_index(chosen(network, states).astype(int).T, sizes)
    slack = 1.0 * len(sizes) if head == Head.ORDERED else 1e-3  # It rounds before it looks around.
    assert (scores[np.arange(len(states)), picks] >= scores.max(axis=1) - slack).all()


@given(SIZES, HEADS, st.integers(0, 1000))
def test_a_network_comes_back_from_json_unchanged(sizes, head, seed):
    network, _ = problem(sizes, head, seed)
    again = from_record(json.loads(json.dumps(to_record(network))))
    assert again.layout == network.layout
    assert np.array_equal(again._program, network._program)


@given(SIZES, HEADS, st.integers(0, 1000))
def test_networks_act_together_as_each_does_alone(sizes, head, seed):
    network, states = problem(sizes, head, seed)
    others = network.with_weights(-network.weights), problem(sizes, head, seed + 2)[0]
    owners = np.arange(len(states)) % 2
    for other in others:
        alone = np.where(owners[:, None], other.act(states), network.act(states))
        assert np.array_equal(population([network, other])(states, owners), alone)


@given(SIZES, HEADS, st.integers(1, 9), st.integers(0, 1000))
def test_candidates_are_feasible_distinct_and_begin_with_the_policys_own(sizes, head, most, seed):
    network, states = problem(sizes, head, seed)
    layout, own = network.layout, chosen(network, states)
    rest = (network.preferences(states), layout.spread, most, np.random.default_rng(seed))
    found = candidates(layout, states.masks, own[:, None], *rest)
    assert np.array_equal(found[:, 0], own)
    for row, mask in zip(found, states.masks, strict=True):
        row = row[~np.isnan(row[:, 0])]
        feasible = layout.allows(mask[None], layout.every[None]).sum()
        assert len(np.unique(row, axis=0)) == len(row) == min(most, feasible)
        assert layout.allows(mask[None], row[None]).all()


@given(st.permutations([2, 3, 5, 7]), st.integers(0, 1000))
def test_things_packed_into_one_number_are_told_apart(bases, seed):
    rng, places = np.random.default_rng(seed), np.cumprod([1, *bases[:-1]])
    digits = [rng.binomial(base - 1, 0.2, 3000) for base in bases]
    assert digit_places(np.dot(places, digits), 210, 32) == list(zip(places, bases, strict=True))


def test_a_clock_and_a_season_are_found_among_the_observations():
    rng = np.random.default_rng(0)
    left = rng.integers(1, 201, 2000)
    price = np.sin(2 * np.pi * left / 24) + rng.normal(size=2000)
    inputs = fit_inputs(np.column_stack([price, (200 - left) / 200]), left, 200)
    assert np.allclose(inputs.clock, (1, -200, 200), atol=0.01)
    assert abs(inputs.season - 24) < 0.3
    assert fit_inputs(rng.normal(size=(2000, 3)), left, 200).season == 0


@given(SIZES, HEADS, st.integers(0, 1000))
def test_states_that_are_stored_by_column_are_read_alike(sizes, head, seed):
    network, states = problem(sizes, head, seed)
    turned = States.seen(*map(np.asfortranarray, (states.observations, states.masks)), states.left)
    assert np.array_equal(network.act(turned), network.act(states))
