"""The published problems about many like things, against their sources and their own steps."""

from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.entities import published
from benchmarks.entities.published import job_shop, queues


def test_the_generator_gives_taillards_first_job():
    times, machines = job_shop.taillard(0)
    assert times[0, :5].tolist() == [94, 66, 10, 53, 26]
    assert (machines[0, :5] + 1).tolist() == [7, 13, 5, 8, 4]


@pytest.mark.parametrize("name", ["job shop", "bin packing"])
def test_a_plain_rule_scores_as_published(name):
    case = published.CASES[name]
    assert case.score(case.rule) == pytest.approx(case.plain, rel=0.02)


@pytest.mark.parametrize("stations", [2, 4])
def test_the_scorer_moves_jobs_as_the_environment_does(stations):
    env, rng = queues.SixClasses(stations), np.random.default_rng(0)
    scored, rates = env.reset(seed=0)[0][None], np.array(env.rates)
    edges = np.cumsum([queues.ARRIVAL, queues.ARRIVAL, *rates.max(axis=1)])
    for draw in rng.random(3000):
        action, env.np_random = rng.integers(3, size=stations), SimpleNamespace(random=draw.item)
        queues._advance(scored, action[None], rates, edges, np.array([draw * env.total_rate]))
        assert np.array_equal(scored[0], env.step(action)[0])
    assert scored[0, -1].any()
