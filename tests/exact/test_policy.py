import pickle

import numpy as np
import pytest

from gym_mctsvar import PlanningError, solve
from tests.envs.made import started
from tests.envs.paper import inventory_2, recursive_q


@pytest.fixture(scope="module")
def exact():
    return solve(started("InventoryMDP2-v0"))


def test_the_policy_is_optimal_in_every_period_singly_and_in_batches(exact):
    observations = np.array([[stock, period] for stock in range(11) for period in range(1, 5)])
    actions, state = pickle.loads(pickle.dumps(exact)).predict(observations)
    assert state is None
    for observation, action in zip(observations, actions, strict=True):
        q = recursive_q(inventory_2, (observation[0],), 5 - observation[1])
        assert q[action] == pytest.approx(max(q.values()))
        assert exact.policy.predict(observation) == (action, None)


def test_masks_narrow_the_choice(exact):
    q = recursive_q(inventory_2, (3,), 5)
    mask = np.arange(11) < 3
    assert exact.predict([3, 0], action_masks=mask)[0] == max(range(3), key=q.get)
    with pytest.raises(PlanningError, match="no feasible action"):
        exact.predict([3, 0], action_masks=np.zeros(11))


@pytest.mark.parametrize(
    ("observation", "message"),
    [([30, 1], "cannot follow"), ([0.3, 1], "raw obs"), ([3, 5], "covers 5 steps"), ([3], "shape")],
)
def test_an_observation_outside_the_solution_is_refused(exact, observation, message):
    with pytest.raises(ValueError, match=message):
        exact.predict(observation)


def test_stable_baselines3_can_evaluate_it(exact):
    evaluation = pytest.importorskip("stable_baselines3.common.evaluation")
    mean, spread = evaluation.evaluate_policy(exact, started("InventoryMDP2-v0"), 300, warn=False)
    assert mean == pytest.approx(exact.value, abs=4 * spread / 300**0.5)
