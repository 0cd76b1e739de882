"""The usual ways to run a kidney exchange, and the bound with hindsight."""

from typing import Any

import numpy as np

from gym_mctsvar.envs.exchange.environment import MOST_WEIGHT, KidneyExchangeEnv
from gym_mctsvar.envs.exchange.matching import programme, upper_bound
from gym_mctsvar.envs.exchange.population import ENTRANT, HIGHLY_SENSITISED, compatible

WEIGHTS = {f"{who}_{blood}": (-1.0, 1.0) for who in ("patient", "donor") for blood in "OAB"}
WEIGHTS |= {"altruist": (0.0, MOST_WEIGHT), "fading": (1.0, 12.0)}
"""The parameters of ``by_blood_type``, with their ranges."""


def myopic(observation: Any) -> Any:
    return np.zeros(len(observation["pool"]), np.float32)


def by_blood_type(observation: Any, altruist: float, fading: float = 4.0, **weights: float) -> Any:
    """The potentials of Dickerson, Procaccia and Sandholm (2012), with AB at 0.

    They fade over the last rounds, since there is then ever less to keep anyone for.
    """
    pool = observation["pool"]
    patient, donor = (
        np.array([weights.get(f"{who}_{x}", 0.0) for x in ("O", "A", "B", "AB")])[
            (pool[:, column] + 2 * pool[:, column + 1]).astype(int)
        ]
        for who, column in (("patient", 2), ("donor", 4))
    )
    total = donor + np.where(pool[:, 1], altruist, patient)
    total *= min((observation["rounds_left"][0] - 1) / fading, 1)
    return total.clip(-MOST_WEIGHT, MOST_WEIGHT).astype(np.float32)


def in_batches(observation: Any, every: int) -> Any:
    """Matches myopically in every so many rounds, the last included, and else not at all."""
    return myopic(observation) + MOST_WEIGHT * bool((observation["rounds_left"][0] - 1) % every)


def hindsight_bound(env: KidneyExchangeEnv, seed: int) -> float:
    """No policy earns more in the episode with this seed.

    It is the relaxation of one matching of all who ever come, with no failures, in which an arc
    needs only that its two ends are in the pool at the same time.
    """
    twin, size = env.clone(), max(4 * env.capacity, 64)
    twin.capacity, twin.caps = size, (0, 0)
    twin.pool, twin.arcs = np.zeros(size, ENTRANT), np.zeros((size, size), bool)
    twin.reset(seed=seed)
    rounds = []
    for _ in range(env.horizon):
        rounds.append(twin.pool[twin.pool["number"] > 0])
        twin.step(np.zeros(size))
    everyone = np.concatenate(rounds)
    everyone = everyone[np.unique(everyone["number"], return_index=True)[1]]
    there = np.array([np.isin(everyone["number"], each["number"]) for each in rounds], float)
    arcs = compatible(everyone, everyone) & (there.T @ there > 0)
    if env.own:
        arcs[: len(env.own.arcs), : len(env.own.arcs)] = env.own.arcs
    gains = np.where(everyone["sensitisation"] >= HIGHLY_SENSITISED, env.sensitised_weight, 1.0)
    return upper_bound(
        programme(arcs, everyone["altruist"], gains * ~everyone["altruist"], 1.0, env.caps)
    )
