from functools import partial

import pytest

from gym_mctsvar import KidneyPairedDonationEnv, solve
from tests.envs.made import started
from tests.envs.paper import kidney, recursive_q


@pytest.mark.parametrize(
    ("state", "urgent", "match"),
    [((2, 1), 0.6, 0.15), ((0, 0), 1, 0), ((1, 1), 0, 1), ((63, 65), 0.5, 0.01)],
)
def test_every_keyword_counts(state, urgent, match):
    env = started(
        "KidneyPairedDonation-v0",
        horizon=4,
        initial_stable=state[0],
        initial_urgent=state[1],
        urgent_probability=urgent,
        match_probability=match,
        stable_weight=2,
        urgent_weight=5,
    )
    model = partial(kidney, p_urgent=urgent, p_match=match, weights=(2, 5))
    assert dict(enumerate(solve(env).q)) == pytest.approx(recursive_q(model, state, 4))


def test_the_longest_waiting_list_fits_the_observation_space():
    env = started("KidneyPairedDonation-v0", urgent_probability=0)
    observation = [env.step(0)[0] for _ in range(10)][-1]
    assert observation.tolist() == [11, 0, 10]
    assert observation in env.observation_space


@pytest.mark.parametrize(
    "keywords",
    [{"match_probability": 1.1}, {"urgent_weight": float("nan")}, {"initial_stable": -1}],
)
def test_bad_keywords_are_named(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        KidneyPairedDonationEnv(**keywords)
