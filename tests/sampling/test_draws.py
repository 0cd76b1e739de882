"""The random numbers that a simulated step is given."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from gym_mctsvar import MCTSVarAgent
from gym_mctsvar.sampling.draws import SOBOL, STRATIFIED_DRAWS
from tests.agents.made import Plain, begun, plan_for
from tests.search.made import Roaming

pytestmark = pytest.mark.usefixtures("graph_only", "unaudited")

RARE = 1e-5  # Of some hundreds of checks, none should fail by chance.


def drawn_in_searches(draw, *, seeds, budget, horizon=1, kind=Plain, **options):
    """What ``draw(rng)`` gave, by search, path and step."""
    drawn = []

    class Drawing(kind):
        def move(self, action):
            drawn.append(draw(self.np_random))
            return self.state + (1 if kind is Plain else self.np_random.random()), 0.0, False

    env = begun(Drawing(n_actions=1), horizon)
    agent = MCTSVarAgent(env, budget=budget, reuse=False, seed=0, **options)
    drawn.clear()
    for _ in range(seeds):  # Each decision has a seed of its own.
        agent.predict(None)
    return np.reshape(drawn, (seeds, budget, horizon, *np.shape(drawn[0])))


def assert_alike(sample, reference):
    """Two samples of rows have one distribution, by a chi-squared test on the cells of a grid."""
    both = np.concatenate([sample, reference]).reshape(len(sample) + len(reference), -1)
    levels = np.linspace(0, 1, {1: 16, 2: 6, 3: 3}.get(both.shape[1], 2) + 1)[1:-1]
    bins = [
        column if len(set(column)) < 8 else np.quantile(column, levels).searchsorted(column)
        for column in both.T
    ]
    _, cells = np.unique(np.transpose(bins), axis=0, return_inverse=True)
    halves = np.split(cells.ravel(), [len(sample)])
    table = [np.bincount(half, minlength=cells.max() + 1) for half in halves]
    assert stats.chi2_contingency(table).pvalue > RARE


def assert_independent_uniforms(columns):
    for column in columns:
        assert stats.kstest(column, "uniform").pvalue > RARE
    for x, y in combinations(columns, 2):
        counts, *_ = np.histogram2d(x, y, bins=5, range=[(0, 1)] * 2)
        assert stats.chisquare(counts.ravel()).pvalue > RARE


DRAWS = {
    "random": lambda rng: rng.random(),
    "float32": lambda rng: rng.random(2, np.float32),
    "integers": lambda rng: rng.integers(7),
    "wide integers": lambda rng: rng.integers(-(2**50), 2**50),
    "low bits": lambda rng: rng.integers(2**62, size=3) % 4,
    "bytes": lambda rng: rng.integers(2, size=5, dtype=np.uint8),
    "choice": lambda rng: rng.choice(4, p=[0.1, 0.2, 0.3, 0.4]),
    "choice without replacement": lambda rng: rng.choice(5, 2, replace=False),
    "normal": lambda rng: rng.normal(3, 2),
    "standard normal": lambda rng: rng.standard_normal(),
    "normal array": lambda rng: rng.normal([0, 5, -5], [1, 2, 3]),
    "exponential": lambda rng: rng.exponential(3),
    "poisson": lambda rng: rng.poisson(2.5),
    "poisson near 30": lambda rng: rng.poisson(29.9),
    "large poisson": lambda rng: rng.poisson(200),
    "poisson array": lambda rng: rng.poisson(4, 2),
    "binomial": lambda rng: rng.binomial(6, 0.3),
    "large binomial": lambda rng: rng.binomial(500, 0.4),
    "gamma": lambda rng: (rng.gamma(0.4), rng.gamma(5.0, 2.0)),
    "permutation": lambda rng: rng.permutation(4),
    "mixed": lambda rng: (rng.poisson(1.5), rng.normal(), rng.integers(3)),
    "across the eighth": lambda rng: rng.random(12)[6:11],
    "sum of many": lambda rng: rng.random(30).sum(),
    "a random number of draws": lambda rng: rng.normal(size=1 + rng.poisson(6)).max(),
}


@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_a_steps_draws_have_numpys_own_distribution(draw):
    sample = drawn_in_searches(draw, seeds=4, budget=1000)
    rng = np.random.default_rng(0)
    assert_alike(sample.reshape(4000, *sample.shape[3:]), [draw(rng) for _ in range(4000)])


def test_each_sample_on_its_own_is_uniform_on_the_cube():
    drawn = drawn_in_searches(lambda rng: rng.random(10), seeds=500, budget=6)
    for sample in (0, 5):
        assert_independent_uniforms(drawn[:, sample, 0].T)


@pytest.mark.parametrize("method", ["auto", "consistent"])
def test_the_steps_of_a_path_are_independent(method):
    drawn = drawn_in_searches(
        lambda rng: rng.random(2), seeds=300, budget=6, horizon=3, method=method
    )
    assert_independent_uniforms(drawn[:, -1].reshape(300, -1).T)


@pytest.mark.parametrize("method", ["auto", "consistent"])
def test_a_rollout_repeats_no_number_of_the_steps_before_it(method):
    drawn = drawn_in_searches(
        lambda rng: rng.random(12),
        seeds=20,
        budget=10,
        horizon=3,
        kind=Roaming,
        method=method,
        rollout_policy=lambda observation: 0,
    )
    assert {len(set(path)) for path in drawn.reshape(200, 36)} == {36}


def test_a_run_of_luck_has_its_true_chance_where_a_path_meets_a_state_again():
    class Heads(Plain):
        """Pays for two heads in a row, with either of two fair coins."""

        def move(self, action):
            run = self.state + 1 if self.np_random.random() < 0.5 else 0
            return run, float(run == 2), run == 2

    # Of the 32 ways for five tosses to fall, 13 have no two heads together.
    assert plan_for(begun(Heads(), 5), budget=400).q == pytest.approx([19 / 32] * 2, abs=0.02)


@pytest.mark.parametrize(
    ("draw", "mean", "variance"),
    [
        (lambda rng: rng.random(), 1 / 2, 1 / 12),
        (lambda rng: rng.random(8).sum(), 4, 8 / 12),
        (lambda rng: rng.random() * rng.random(), 1 / 4, 1 / 9 - 1 / 16),
        (lambda rng: rng.integers(10), 4.5, 99 / 12),
        (lambda rng: rng.choice([0, 10], p=[0.7, 0.3]), 3, 21),
        (lambda rng: rng.normal(1, 2), 1, 4),
        (lambda rng: rng.exponential(2), 2, 4),
        (lambda rng: rng.poisson(4), 4, 4),
        (lambda rng: rng.binomial(10, 0.3), 3, 2.1),
    ],
    ids=["one", "eight", "product", "integers", "choice", "normal", "exp", "poisson", "binomial"],
)
def test_stratification_cuts_the_variance_of_a_mean_fivefold(draw, mean, variance):
    means = drawn_in_searches(draw, seeds=25, budget=100).mean(axis=(1, 2))
    assert np.mean((means - mean) ** 2) < variance / 100 / 5


def test_the_papers_method_draws_independent_samples():
    drawn = drawn_in_searches(lambda rng: rng.random(), seeds=200, budget=16, method="consistent")
    scores = (drawn.mean(axis=(1, 2)) - 0.5) * np.sqrt(12 * 16)
    assert stats.kstest(scores, "norm").pvalue > RARE
    assert 0.7 < scores.var() < 1.4


@pytest.mark.parametrize("first", [0, 2**16 - 8, 2**24 - 8])
def test_the_sobol_points_are_scipys(first):
    sequence = qmc.Sobol(STRATIFIED_DRAWS, scramble=False)
    expected = (sequence.fast_forward(first) if first else sequence).random(1024)
    index = np.arange(first, first + 1024)
    index ^= index >> 1  # SciPy lists the points in Gray-code order.
    words = np.bitwise_xor.reduce([SOBOL[:, byte, index >> 8 * byte & 255] for byte in range(4)])
    points = sum((words >> bit & 1) / 2 ** (bit + 1) for bit in range(32))
    assert np.array_equal(points.T, expected)


def test_scrambling_leaves_one_point_in_every_stratum():
    drawn = drawn_in_searches(lambda rng: rng.random(STRATIFIED_DRAWS), seeds=3, budget=128)
    for block in drawn.reshape(6, 64, STRATIFIED_DRAWS):
        assert (np.arange(64) == np.sort((64 * block).astype(int), axis=0).T).all()
        assert len(np.unique((8 * block[:, :2]).astype(int), axis=0)) == 64
