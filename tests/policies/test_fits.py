"""The arithmetic of a fit, against plain formulas and PyTorch's gradients."""

import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from gym_mctsvar.policies.values import adam
from gym_mctsvar.policies.values.bellman import _Ridge
from gym_mctsvar.policies.work import _finished, fitting, inner_products, side_by_side


def slopes_by_torch(inputs, terms, groups, first, second):
    torch = pytest.importorskip("torch")
    inputs, terms = torch.tensor(inputs), torch.tensor(terms)
    first, second = (torch.tensor(each, requires_grad=True) for each in (first, second))
    units = second.shape[1]
    sums = inputs @ first
    outputs = sums[:, units:] + sums[:, :units].relu() @ second.T
    target, weight, floor, ceiling, firmness, cap = terms.unbind(1)
    shift = torch.zeros_like(outputs)
    for span in map(slice, groups[:-1], groups[1:]):
        misses = (weight * (outputs.detach() - target))[:, span]
        shift[:, span] = misses.sum(1, keepdim=True) / weight[:, span].sum(1, keepdim=True)

    def huber(error, low, high):
        held = error.clamp(low, high)
        return held * (error - held / 2)

    loss = weight * huber(outputs - shift - target, floor, ceiling)
    loss += firmness * huber(outputs - shift - cap, 0 * ceiling, ceiling)
    (loss.sum() / len(inputs)).backward()
    return np.append(first.grad, second.grad)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.integers(1, 12),
    st.integers(1, 40),
    st.lists(st.integers(1, 5), min_size=1, max_size=3),
    st.booleans(),
    st.integers(0, 2**32),
)
def test_a_step_of_training_goes_down_the_gradient(n_in, units, sizes, centred, seed):
    rng, count, width = np.random.default_rng(seed), 9, sum(sizes)
    inputs = np.float32(rng.normal(size=(count, n_in)) * (rng.random((count, n_in)) < 0.6))
    terms = np.float32(rng.uniform(0.1, 2, (count, adam.TERMS, width)))
    terms[:, [adam.FLOOR, adam.CAP]] *= -1
    groups = np.cumsum([0, *sizes] if centred else [0], dtype=np.int64)
    first = np.float32(rng.normal(size=(n_in, units + width)))
    second = np.float32(rng.normal(size=(width, units)))
    before = np.append(first, second)
    parameters = np.zeros((adam.COPIES, len(before)), np.float32)
    parameters[adam.WEIGHTS], parameters[adam.DECAY] = before, 0.5
    rows = sparse.csr_array(inputs)
    seen = rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data
    steps = np.arange(count, dtype=np.int64)[None], adam.unbiased(np.array([0.1]))
    scratch = np.zeros((2, units + width), np.float32)

    adam.load_trainer()(*seen, terms, groups, *steps, units, parameters, scratch)

    slopes = slopes_by_torch(inputs, terms, groups, first, second) + 0.5 * before
    assert parameters[adam._MEAN] / adam._MEAN_RATE == pytest.approx(slopes, rel=1e-3, abs=1e-3)
    clear = np.abs(slopes) > 0.01  # Adam's first step has one length, whatever the slope.
    moves = (before - parameters[adam.WEIGHTS])[clear]
    assert moves == pytest.approx(0.01 * np.sign(slopes[clear]), rel=1e-3)


@pytest.mark.parametrize("same", [True, False])
def test_inner_products_are_weighted_and_cover_every_block(same):
    rng = np.random.default_rng(0)
    first, other = np.float32(rng.normal(size=(2, 2500, 400)))
    second, weights = first if same else other, np.float32(rng.random((2500, 1)))
    expected = (first * weights).astype(float).T @ second
    assert np.abs(_finished(inner_products(first, second, weights)) - expected).max() < 0.01


def test_the_ridge_keeps_features_that_matter_and_drops_the_rest():
    rng, truth = np.random.default_rng(0), np.array([1.0, 2, -3, 0.5, 0, 0, 0, 0])
    features = np.column_stack([np.ones(400), rng.normal(size=(400, 7))])
    values = features @ truth + 0.3 * rng.normal(size=400)
    gram, ridge = features.T @ features, _Ridge(np.array([0, 1, 1, 1, 2, 2, 2, 2]))
    equations = np.linalg.cholesky(gram), gram, values @ features
    weights = _finished(ridge.fit(*equations, lambda w: values - features @ w, np.ones(400)))
    plain = np.linalg.lstsq(features, values)[0]
    assert weights[:4] == pytest.approx(plain[:4], abs=0.01)
    assert np.abs(weights[4:]).sum() < 0.9 * np.abs(plain[4:]).sum()


def test_works_side_by_side_run_at_once_and_keep_their_order():
    meeting = threading.Barrier(2, timeout=30)

    def work(number):
        yield
        meeting.wait()
        return number

    with fitting(threads=2):
        assert _finished(side_by_side([work(n) for n in range(4)])) == [0, 1, 2, 3]
