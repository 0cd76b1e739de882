"""Valuing states beyond the graph."""

import pytest

from tests.agents.made import begun, plan_for
from tests.search.made import Roaming


@pytest.mark.parametrize("method", ["auto", "consistent", "baseline"])
@pytest.mark.parametrize("ends_after", [7, 50])
def test_a_rollout_is_discounted_and_stops_at_the_end_or_the_horizon(method, ends_after):
    class Wage(Roaming):
        def move(self, action):
            steps = int(self.state) + 1
            return steps + self.np_random.random() / 2, float(steps), steps == ends_after

    plan = plan_for(begun(Wage()), method=method, gamma=0.9, horizon=12, budget=200)
    worth = sum((t + 1) * 0.9**t for t in range(min(ends_after, 12)))
    assert plan.q == pytest.approx([worth] * 2)
