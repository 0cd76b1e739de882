"""Plug in a selection rule, and compare it with OCBA on a problem whose answer is known."""

import numpy as np

from gym_mctsvar import study


def top_two_thompson(counts, means, variances, rng):
    """Half of the time the best action of one draw of the means, and else its closest rival."""
    draws = rng.normal(means, np.sqrt(variances))
    runner_up, leader = np.argsort(draws)[-2:]
    return leader if rng.random() < 0.5 else runner_up


result = study(
    "InventoryMDP-v0",
    {"OCBA": {"rule": "ocba"}, "Top-two Thompson": {"rule": top_two_thompson}},
    paths=[100, 200, 400, 800],
    replications=50,
    workers=1,  # A run this short is over before more processes have started.
)
print(result)
result.plot("pcs").savefig("own_rule.png")
