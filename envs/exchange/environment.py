"""``KidneyExchange-v0``."""

from collections.abc import Mapping
from copy import copy, deepcopy
from itertools import pairwise
from typing import Any, ClassVar, Self

import gymnasium as gym
import numpy as np

from gym_mctsvar.common import checks
from gym_mctsvar.envs.exchange.matching import Matching, best_matching, programme
from gym_mctsvar.envs.exchange.picture import draw_pool
from gym_mctsvar.envs.exchange.pool_file import read_pool
from gym_mctsvar.envs.exchange.population import (
    BLOOD_TYPES,
    ENTRANT,
    HIGHLY_SENSITISED,
    Population,
    compatible,
    luck,
)
from gym_mctsvar.errors import PlanningError

MOST_WEIGHT = 3.0
COLUMNS = (
    "pair",
    "altruist",
    "patient A",
    "patient B",
    "donor A",
    "donor B",
    "sensitisation",
    "waited",
)
"""Of the observation's ``"pool"``. A and B are antigens; the wait is a share of the horizon."""
_BLOOD = {"O": 0.4814, "A": 0.3373, "B": 0.1428, "AB": 0.0385}
_SENSITISATION = {0.05: 0.7019, 0.45: 0.2, 0.9: 0.0981}
_MOST_PLACES = 1000


class KidneyExchangeEnv(gym.Env):
    """A kidney exchange programme, round by round. It is a research model on made-up patients.

    The action has a weight for each place in the pool: the worth of keeping that pair or altruist
    for later, in transplants. The round's matching is the best under those weights, so all zeros
    gives the most expected transplants now. The reward is the transplants that take place.

    Args:
        pair_rate: The mean of a round's new pairs, which is Poisson.
        altruist_rate: The same for altruistic donors.
        departure: The chance that one who is waiting leaves in a round.
        failure: The chance that a planned transplant fails its crossmatch. That ends its cycle, or
            the rest of its chain, and removes the arc.
        cycle_cap: The most pairs in a cycle: 2 or 3, or 0 for none.
        chain_cap: The most transplants in a chain.
        horizon: Rounds in an episode.
        capacity: Places in the pool; whoever finds it full is turned away. By default enough.
        initial_pairs: In the first round, unless there is a ``pool``.
        initial_altruists: The same.
        pool: To start from: a file in ``kep_solver``'s JSON format, or its content.
        sensitised_weight: The reward for a patient who rejects 80% of donors or more; from 0 to 3.
        blood_types: The shares of ``"O"``, ``"A"``, ``"B"`` and ``"AB"``.
        sensitisation: For each chance of rejecting a donor, the share of patients who have it.
        wife_share: Of the patients, those whose donor is their husband.
        render_mode: ``"rgb_array"`` or ``"ansi"``: the last round's pool with its matching.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array", "ansi"], "render_fps": 1}  # type: ignore[misc]

    def __init__(
        self,
        pair_rate: float = 4.6,
        altruist_rate: float = 0.5,
        departure: float = 0.07,
        failure: float = 0.2,
        cycle_cap: int = 3,
        chain_cap: int = 4,
        horizon: int = 24,
        capacity: int | None = None,
        initial_pairs: int = 15,
        initial_altruists: int = 1,
        pool: Any = None,
        sensitised_weight: float = 1.0,
        blood_types: Mapping[str, float] = _BLOOD,
        sensitisation: Mapping[float, float] = _SENSITISATION,
        wife_share: float = 0.409 * 0.4897,
        render_mode: str | None = None,
    ) -> None:
        self.rates = tuple(
            checks.real(*x, 0, 200)
            for x in (("pair_rate", pair_rate), ("altruist_rate", altruist_rate))
        )
        self.departure, self.failure = (
            checks.real("departure", departure, 0, 1),
            checks.real("failure", failure, 0, 1),
        )
        self.caps = (
            checks.whole("cycle_cap", cycle_cap, 0, 3),
            checks.whole("chain_cap", chain_cap, 0, 20),
        )
        self.horizon = checks.whole("horizon", horizon, 1)
        self.sensitised_weight = checks.real("sensitised_weight", sensitised_weight, 0, MOST_WEIGHT)
        self.population = Population.of(blood_types, sensitisation, wife_share)
        self.initial = (
            checks.whole("initial_pairs", initial_pairs, 0),
            checks.whole("initial_altruists", initial_altruists, 0),
        )
        self.own = None if pool is None else read_pool(pool)
        first = len(self.own.entrants) if self.own else sum(self.initial)
        # About half of those who come stay until they leave unmatched.
        staying = sum(self.rates) * min(0.55 / max(self.departure, 1e-9), self.horizon)
        usual = max(first + 2 * sum(self.rates), staying + 2.5 * staying**0.5, 2)
        self.capacity = checks.whole(
            "capacity",
            min(int(usual), _MOST_PLACES) if capacity is None else capacity,
            max(first, 2),
            _MOST_PLACES,
        )
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise ValueError(f"render_mode must be 'rgb_array' or 'ansi', not {render_mode!r}.")
        self.render_mode, size = render_mode, self.capacity
        self.action_space = gym.spaces.Box(-MOST_WEIGHT, MOST_WEIGHT, (size,), np.float32)
        table = gym.spaces.Box(0, 1, (size, len(COLUMNS)), np.float32)
        self.observation_space = gym.spaces.Dict(
            arcs=gym.spaces.MultiBinary((size, size)),
            pool=table,
            rounds_left=gym.spaces.Box(0, self.horizon, (1,), np.float32),
        )
        self.pool, self.arcs = np.zeros(size, ENTRANT), np.zeros((size, size), bool)
        self.round, self.entered, self._shown = self.horizon, 0, None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self.pool, self.arcs = np.zeros_like(self.pool), np.zeros_like(self.arcs)
        self.round, self.entered, self._shown = 0, 0, None
        if self.own:
            entrants, count = self.own.entrants.copy(), len(self.own.entrants)
            entrants["key"] = self.np_random.integers(2**63, size=count)
            self._admit(entrants)
            self.arcs[:count, :count] = self.own.arcs
        else:
            self._admit(self.population.draw(*self.initial, self.np_random))
        return self.observation(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Match, crossmatch and transplant; then some leave, and others arrive."""
        if self.round >= self.horizon:
            raise PlanningError("No episode is under way; call reset().")
        matching, pool, rng = self.matching(action), self.pool, self.np_random
        if self.render_mode:
            self._shown = (self.round, pool.copy(), self.arcs.copy(), matching)  # type: ignore[assignment]
        counts, salts = rng.poisson(self.rates), rng.integers(2**63, size=2).astype(np.uint64)
        done, failed = self._carry_out(matching, salts[0])
        patients = pool[done][~pool["altruist"][done]]
        leaving = (pool["number"] > 0) & (luck(pool["key"], salts[1]) < self.departure)
        leaving[done] = False
        hard = int(np.count_nonzero(patients["sensitisation"] >= HIGHLY_SENSITISED))
        by_type = np.bincount(patients["patient"], minlength=4).tolist()
        info = {"transplants": len(patients), "transplants_sensitised": hard, "failures": failed}
        info |= {
            f"transplants_{name}": count for name, count in zip(BLOOD_TYPES, by_type, strict=True)
        }
        gone = pool[leaving & ~pool["altruist"]]
        info |= {"departures": len(gone), "waited": int(patients["waited"].sum())}
        info["departures_sensitised"] = int(
            np.count_nonzero(gone["sensitisation"] >= HIGHLY_SENSITISED)
        )
        leaving[done] = True
        pool[leaving], self.arcs[leaving], self.arcs[:, leaving] = (
            np.zeros((), ENTRANT),
            False,
            False,
        )
        pool["waited"] += pool["number"] > 0
        info["waiting"] = int(np.count_nonzero((pool["number"] > 0) & ~pool["altruist"]))
        info["turned_away"] = self._admit(self.population.draw(counts[0], counts[1], rng))
        self.round += 1
        reward = len(patients) + (self.sensitised_weight - 1) * hard
        return self.observation(), reward, self.round == self.horizon, False, info

    def matching(self, action: Any) -> Matching:
        """The cycles and chains that these weights would choose now, as places in the pool."""
        weights, pool = np.asarray(action, float), self.pool
        if weights.shape != (self.capacity,) or np.isnan(weights).any():
            raise ValueError(
                f"An action is {self.capacity} weights, one a place, none NaN; not {action!r:.80}."
            )
        rewards = np.where(pool["sensitisation"] >= HIGHLY_SENSITISED, self.sensitised_weight, 1.0)
        gains = rewards * ~pool["altruist"] - weights.clip(-MOST_WEIGHT, MOST_WEIGHT)
        return best_matching(
            programme(self.arcs, pool["altruist"], gains, 1 - self.failure, self.caps)
        )

    def describe(self, action: Any) -> str:
        """That matching in words."""
        return self._in_words(self.pool, self.matching(action))

    def render(self) -> Any:
        now, pool, arcs, matching = self._shown or (0, self.pool, self.arcs, Matching([], [], 0.0))
        title = f"Round {now + 1} of {self.horizon}: {np.count_nonzero(pool['number'])} in the pool"
        if self.render_mode == "ansi":
            return f"{title}\n{self._in_words(pool, matching)}"
        return draw_pool(title, pool, arcs, matching) if self.render_mode else None

    def observation(self) -> dict[str, Any]:
        pool = self.pool
        antigens = (pool[name] >> bit & 1 for name in ("patient", "donor") for bit in (0, 1))
        kinds = ((pool["number"] > 0) & ~pool["altruist"], pool["altruist"])
        table = np.array(
            [*kinds, *antigens, pool["sensitisation"], pool["waited"] / self.horizon], np.float32
        )
        left = np.array([self.remaining_steps()], np.float32)
        return {"arcs": self.arcs.astype(np.int8), "pool": table.T.copy(), "rounds_left": left}

    def remaining_steps(self) -> int:
        return self.horizon - self.round

    def get_state(self) -> Any:
        return self.pool.tobytes(), self.arcs.tobytes(), self.round, self.entered

    def set_state(self, state: Any) -> None:
        pool, arcs, self.round, self.entered = state
        self.pool = np.frombuffer(pool, ENTRANT).copy()
        self.arcs = np.frombuffer(arcs, bool).reshape(self.arcs.shape).copy()

    def clone(self) -> Self:
        other = copy(self)
        other._np_random, other.render_mode = deepcopy(self._np_random), None
        other.set_state(self.get_state())
        return other

    def _admit(self, entrants: Any) -> int:
        """Into the first free places; gives how many found none."""
        pool, count = self.pool, len(entrants)
        entrants["number"], self.entered = self.entered + 1 + np.arange(count), self.entered + count
        places = np.flatnonzero(pool["number"] == 0)[:count]
        pool[places] = entrants = entrants[: len(places)]
        there = pool["number"] > 0
        self.arcs[places] = compatible(entrants, pool) & there
        self.arcs[:, places] = compatible(pool, entrants) & there[:, None]
        return count - len(places)

    def _carry_out(self, matching: Matching, salt: Any) -> tuple[list[int], int]:
        """The places of those who are done, and how many crossmatches failed."""
        done, failed, keys = [], 0, self.pool["key"]
        for route in (*([*each, each[0]] for each in matching.cycles), *matching.chains):
            givers, takers = np.transpose(list(pairwise(route)))
            fails = luck(keys[givers] ^ salt, keys[takers]) < self.failure
            self.arcs[givers[fails], takers[fails]], failed = False, failed + int(fails.sum())
            if route[0] == route[-1]:
                done += [] if fails.any() else route[1:]
            elif not fails[0]:
                done += route[: 1 + np.append(fails, True).argmax()]
        return done, failed

    def _in_words(self, pool: Any, matching: Matching) -> str:
        def named(place: int) -> str:
            each, own = pool[place], self.own.names if self.own else []
            name = own[each["number"] - 1] if each["number"] <= len(own) else f"#{each['number']}"
            donor, patient = BLOOD_TYPES[each["donor"]], BLOOD_TYPES[each["patient"]]
            return (
                f"altruist {name} ({donor})"
                if each["altruist"]
                else f"pair {name} ({patient}/{donor})"
            )

        lines = [
            f"Cycle: {' gives to '.join(map(named, x))}, who gives to the first."
            for x in matching.cycles
        ]
        lines += [f"Chain: {' gives to '.join(map(named, x))}." for x in matching.chains]
        matched = {place for each in (*matching.cycles, *matching.chains) for place in each}
        kept = [named(x) for x in np.flatnonzero(pool["altruist"]).tolist() if x not in matched]
        lines = (
            [*lines, "Blood types are the patient's, then the donor's."]
            if lines
            else ["Nobody is matched."]
        )
        return "\n".join(lines + [f"Kept for later: {', '.join(kept)}."] * bool(kept))
