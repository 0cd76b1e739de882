"""A network that loses as little as it can, given the regret of some actions in some states."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gym_mctsvar.common.arrays import Integers, Singles, Vector
from gym_mctsvar.policies.values import adam
from gym_mctsvar.policies.work import Work, row_blocks
from gym_mctsvar.scenarios.layout import Layout
from gym_mctsvar.scenarios.network import Inputs, Network
from gym_mctsvar.scenarios.program import CLOCK_INPUTS, Head

# The losses.
_LARGE_REGRET = 4.0  # In usual gaps to the runner-up.
_LARGEST_ERROR = 3.0  # Huber's threshold, in the same unit.
_HOPELESS_REGRET = 1e3  # Larger ones say no more, and would overflow.
_UNTRIED_WEIGHT = 0.02  # Just enough that an option does not win for never having been tried.
_NEARNESS_POWER = 3  # A bowl fits only near its bottom, so worse candidates count for much less.
_LEAST_BEND, _FURTHEST_TARGET = 0.25, 1.5  # They keep the bottom near the candidates tried.

# The size of a fit: a factor on the root of the states, the fewest, and the most.
_UNITS = (1.5, 8, 96)  # Every simulated step pays for them.
_ITERATIONS = (25, 200, 6000)  # The fit's time is in proportion.

# Adam.
_BATCH = 256  # States in an iteration. The rates were set for it.
_RATE_OF_SCORES, _RATE_OF_QUANTITIES = 0.04, 0.01  # Scores span several units, quantities two.
_WARM_UP = 20  # Iterations over which the rate rises, while the moments are rough.
_PASSES = 8  # What a weight costs a state, forward and back, in sums at the pace of BLAS.
_LANES = 32  # Rows are padded to a multiple of this, since a remainder is summed one by one.
_LABEL_START = 0.3  # Labels and the clock start with smaller weights, since they are many.
_DECAY = 0.1  # Over the number of states.
_LABEL_DECAY = 10  # Inputs that are seldom on would otherwise learn the few states where they are.
_QUANTITY_DECAY = 0.01  # Its targets are small and smooth, and the usual decay would flatten them.


@dataclass(frozen=True)
class TrainingSet:
    """Arrays by state.

    Attributes:
        inputs: The network's, and a constant.
        choices: The candidates.
        regrets: What each would lose, in usual gaps to the runner-up; infinite where there is none.
    """

    inputs: Singles
    choices: Vector
    regrets: Vector


class _Loss(NamedTuple):
    terms: Singles
    """By state, as ``adam.TERMS`` lays them out."""
    groups: Integers
    """The bounds of the outputs that count only but for a constant."""


def _scores(layout: Layout, examples: TrainingSet, joint: bool) -> _Loss:
    """How far the scores are from minus the regrets, but for a constant in each state.

    That learns from every candidate, where a label of the best would from the boundaries alone.
    Large regrets count for little, since only their being large matters.
    """
    rows, columns = np.nonzero(np.isfinite(examples.regrets))
    options = examples.choices[rows, columns].astype(int)
    bounds = np.cumsum([0, int(layout.count)] if joint else [0, *layout.sizes], dtype=np.int64)
    flags = (
        np.ravel_multi_index(options.T, layout.sizes)[:, None] if joint else options + bounds[:-1]
    )
    regrets = np.full((len(examples.regrets), bounds[-1]), np.inf, np.float32)
    np.minimum.at(
        regrets,
        (rows[:, None], flags),
        np.minimum(examples.regrets[rows, columns, None], _HOPELESS_REGRET),
    )
    terms = np.empty((len(regrets), adam.TERMS, bounds[-1]), np.float32)
    terms[:, adam.TARGET] = -np.nan_to_num(regrets, posinf=0.0)
    terms[:, adam.WEIGHT] = 1.0 / (1.0 + regrets / _LARGE_REGRET) ** 2
    terms[:, adam.FLOOR], terms[:, adam.CEILING] = -_LARGEST_ERROR, _LARGEST_ERROR
    # A score is held down where the regret is large, or where the option was not tried.
    untried, large = np.isinf(regrets), regrets > 2 * _LARGE_REGRET
    terms[:, adam.FIRMNESS] = np.where(untried, _UNTRIED_WEIGHT, large)
    terms[:, adam.CAP] = np.where(untried, -1.0, -_LARGE_REGRET)
    return _Loss(terms, bounds)


def _parabolas(layout: Layout, examples: TrainingSet) -> _Loss:
    """How badly a bowl about the network's choice fits the regrets of the better candidates."""
    tried = np.isfinite(examples.regrets)
    width = len(layout.sizes)
    points = np.nan_to_num((examples.choices - layout.centre) / layout.spread)
    regrets = np.where(tried, examples.regrets, 0.0)
    third = np.sort(np.where(tried, regrets, np.inf), axis=1)[:, min(2, tried.shape[1] - 1), None]
    weights = (
        tried
        / (1.0 + regrets / (np.where(np.isfinite(third), third, 0.0) + 1.0)) ** _NEARNESS_POWER
    )
    weights /= weights.sum(axis=1, keepdims=True)
    middle = np.einsum("sk,skc->sc", weights, points)
    offsets = points - middle[:, None]
    # Each component's own slope and bend, by weighted least squares within each state.
    terms = np.concatenate([offsets, offsets**2], axis=2)
    terms -= np.einsum("sk,skc->sc", weights, terms)[:, None]
    gram = np.einsum("sk,ski,skj->sij", weights, terms, terms)
    moments = np.einsum("sk,ski,sk->si", weights, terms, regrets)
    slopes, bends = slice(width), slice(width, None)
    inverse = np.linalg.inv(gram[:, slopes, slopes] + 1e-9 * np.eye(width))
    leak = inverse @ gram[:, slopes, bends]
    left = (gram[:, bends, bends] - gram[:, bends, slopes] @ leak).sum(axis=0)
    right = (moments[:, bends] - np.einsum("sij,si->sj", leak, moments[:, slopes])).sum(axis=0)
    bend = np.linalg.lstsq(left, right, rcond=None)[0]
    slope = np.einsum("sij,sj->si", inverse, moments[:, slopes]) - leak @ bend
    reach = 2.0 * np.sqrt(np.einsum("sii->si", gram[:, slopes, slopes])) + 1e-9
    bend = np.maximum(bend, _LEAST_BEND * np.median(np.abs(slope) / reach, axis=0) + 1e-9)
    furthest = _FURTHEST_TARGET * reach
    loss = np.zeros((len(regrets), adam.TERMS, width), np.float32)
    loss[:, adam.TARGET] = middle + np.clip(-slope / (2 * bend), -furthest, furthest)
    loss[:, adam.WEIGHT] = bend / bend.mean()
    # A target at an end of what is feasible is met by any output beyond it.
    best = examples.choices[np.arange(len(regrets)), examples.regrets.argmin(axis=1)]
    loss[:, adam.FLOOR] = np.where(best <= layout.low, 0, -np.inf)
    loss[:, adam.CEILING] = np.where(best >= layout.high, 0, np.inf)
    return _Loss(loss, np.zeros(0, np.int64))


def distil(
    layout: Layout,
    inputs: Inputs,
    examples: TrainingSet,
    head: Head,
    rng: np.random.Generator,
) -> Work[Network]:
    """Fit a new network by Adam."""
    count, n_in = examples.inputs.shape
    numbers, ordered = len(inputs.columns), head == Head.ORDERED
    loss = (
        _parabolas(layout, examples) if ordered else _scores(layout, examples, head == Head.JOINT)
    )
    units, iterations = (
        int(np.clip(factor * math.sqrt(count), fewest, most))
        for factor, fewest, most in (_UNITS, _ITERATIONS)
    )
    width, room = loss.terms.shape[2], _padded(units)
    span = room + _padded(width)
    parameters = np.zeros((adam.COPIES, n_in * span + width * room), np.float32)

    def layers(copy: int) -> tuple[Singles, Singles]:
        first, second = np.split(parameters[copy], [n_in * span])
        return first.reshape(n_in, span), second.reshape(width, room)

    (first, second), decay = layers(adam.WEIGHTS), layers(adam.DECAY)[0]
    first[:, :units] = rng.normal(size=(n_in, units)) / math.sqrt(numbers + 2)
    first[numbers:-1] *= _LABEL_START
    parameters[adam.DECAY] = _DECAY / count * (_QUANTITY_DECAY if ordered else 1.0)
    decay[numbers : n_in - 1 - CLOCK_INPUTS] *= _LABEL_DECAY
    decay[-1] = 0.0
    turns, peak = np.arange(iterations), _RATE_OF_QUANTITIES if ordered else _RATE_OF_SCORES
    rates = adam.unbiased(peak * (1 - turns / iterations) * np.minimum((turns + 1) / _WARM_UP, 1))
    train, scratch = adam.load_trainer(), np.zeros((2, span), np.float32)
    rows, columns = np.array(np.nonzero(examples.inputs), np.int64)
    starts = np.searchsorted(rows, np.arange(count + 1)).astype(np.int64)
    seen = starts, columns, examples.inputs[rows, columns].astype(np.float32)
    batch, weights_read = min(_BATCH, count), len(rows) // count * span + width * room
    for stretch in row_blocks(iterations, _PASSES * batch * weights_read):
        yield
        batches = rng.integers(count, size=(len(rates[stretch]), batch))
        train(*seen, *loss, batches, rates[stretch], room, parameters, scratch)
    output = np.vstack([first[:, room : room + width], second[:, :units].T])
    return Network(layout, inputs, head, first[:, :units].astype(float), output.astype(float))


def _padded(size: int) -> int:
    return -(-size // _LANES) * _LANES
