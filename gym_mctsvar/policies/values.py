"""Fitted values: policy iteration on stored probes, which it reuses at no further cost."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gym_mctsvar.policies.bellman import Bellman, soft_best, typical_gap
from gym_mctsvar.policies.distillation import Lessons, distil
from gym_mctsvar.policies.features import Features
from gym_mctsvar.policies.inputs import fit_inputs
from gym_mctsvar.policies.probes import Probes, merged, probe, walk_past_endings
from gym_mctsvar.policies.work import Work
from gym_mctsvar.scenarios.candidates import candidates
from gym_mctsvar.scenarios.layout import Layout
from gym_mctsvar.scenarios.network import BY_COMPONENT, JOINT, ORDERED, Network, choices_of
from gym_mctsvar.scenarios.sampler import Actor, Sampler

_FEWEST_STATES = 8
_MOST_STATES = 24_000  # More add time to every fit, and little else.
_CANDIDATES = (8, 24)  # The fewest and the most in a state; more components need more.
_DRAWS = (4, 128)  # The fewest and the most for a candidate, in a noisy problem.
_KEPT_SHARE = 0.25  # Of a walk's states.
_EXPLORATION = (0.0, 0.1, 0.3)  # A walk's chance of a random action, so that slips are covered.
_MOST_FEATURES = 448  # A fit's time grows as their square.
_MOST_UNORDERED = 8  # More options than this may well be a quantity.
_MOST_SCORES = 256
_SATING_DRAWS = (
    12  # For each candidate of a full store; the features then limit the fit, not noise.
)
_LEAST_GROWTH = 1.25  # In steps, that makes a new fit worth its time.
_BYTES_A_CANDIDATE = 4096  # Its successors, their features, and its share of the work on them.
# Where states are slow to mix, errors in fitted values pile up, and a near-sighted fit does better.
_DISCOUNTS = (0.9, 1.0, 0.97)


class Recipe(NamedTuple):
    """How probes are made into a network. Races decide which suits a problem."""

    discount: float
    head: int


@dataclass
class FittedValues:
    """Probes states that good policies visit, solves for Q there, and distils a network from it.

    Attributes:
        most_states: How many it keeps; the oldest make way.
        width: The most candidates in a state.
        steps: Simulator calls spent.
        batches: The probes, oldest first.
        noisy: Whether two draws have ever differed.
        chosen_endings: Whether an action has been seen to decide if the episode ends.
        network: The best of its latest proposals.
        recipe: How that was made.
    """

    most_states: int
    width: int
    steps: int = 0
    batches: tuple[Probes, ...] = ()
    far_sighted: bool = False
    noisy: bool = False
    chosen_endings: bool = False
    network: Network | None = None
    recipe: Recipe | None = None
    _proposed: tuple[tuple[Network, Recipe], ...] = ()
    _trials: int = 0
    _fitted: int = 0

    @classmethod
    def within(cls, layout: Layout, max_memory: int) -> "FittedValues":
        width = int(min(np.clip(2 * len(layout.sizes) + 3, *_CANDIDATES), layout.count))
        fitting = max_memory // (width * (_BYTES_A_CANDIDATE + 256 * len(layout.labels)))
        return cls(max(min(fitting, _MOST_STATES), 4 * _FEWEST_STATES), width)

    @property
    def sated(self) -> bool:
        return self.steps > _SATING_DRAWS * self.width * self.most_states

    def work(self, sampler: Sampler, leader: Actor, window: int) -> None:
        """Spend the sampler's allowance on new probes."""
        began, rng, fresh, idle = sampler.steps, sampler.rng, [], 0
        while idle < 4:
            spent, draws = sampler.steps, self._draws(self.steps + sampler.steps - began, sampler)
            cost = self.width * draws
            if sampler.spare() < 2 * cost:
                break
            own = self.network is not None and rng.random() < 0.5
            actor = Actor(self.network.program) if own and self.network else leader
            start = sampler.starts[rng.integers(len(sampler.starts))]
            steps = min(window, int(start.left[0]))
            # Neighbours in time say much the same, and a walk is cheap beside a probe.
            share = 1.0 if steps < 20 else _KEPT_SHARE * max(1.0, 32 / cost)
            keep = rng.random(steps) < min(share, sampler.spare() / (cost * steps))
            keep[0] |= rng.random() < 0.25 or idle > 0
            persevere = self.chosen_endings and rng.random() < 0.5
            with sampler.within(share=0.5):
                explore = max(actor.explore, rng.choice(_EXPLORATION))
                walk = walk_past_endings if persevere else type(sampler).walk
                states = walk(sampler, start, actor._replace(explore=explore), keep)
            if len(states):
                states = states[rng.permutation(len(states))]
                first = sampler.choices(actor, states)
                choices = candidates(sampler.layout, states, first, self.network, self.width, rng)
                probes, noisy = probe(sampler, states, choices, draws)
                self.noisy |= noisy
                self.chosen_endings |= probes.chosen_endings
                fresh.append(probes)
            idle = idle + 1 if sampler.steps == spent else 0
        self.batches = (*self.batches, *merged(fresh))
        self.steps += sampler.steps - began

    def proposals(
        self, layout: Layout, length: int, gamma: float, rng: np.random.Generator
    ) -> Work[list[Network]]:
        """Solve and distil afresh."""
        self._forget()
        batches = self.batches
        count = sum(map(len, batches))
        if count < _FEWEST_STATES or self.steps < _LEAST_GROWTH * self._fitted:
            return []
        observations, masks, left, choices, rewards = (
            np.concatenate([getattr(batch, name) for batch in batches])
            for name in ("observations", "masks", "left", "choices", "rewards")
        )
        inputs = fit_inputs(observations, left, length, layout.labels, np.nanmean(rewards, axis=1))
        encoded = np.column_stack([inputs.of(observations, left), np.ones(count, np.float32)])
        yield
        units = int(np.clip(6.0 * math.sqrt(count), 8, _MOST_FEATURES))
        features = Features.at_random(inputs, encoded[:: 1 + count // 2000, :-1], units, rng)
        bellman = Bellman(batches, features)
        yield from bellman.prepare()
        distances = np.zeros(rewards.shape)
        if self.network is not None:
            own = choices_of(self.network.program, observations, left, masks)
            distances = np.nan_to_num(np.abs((choices - own[:, None]) / layout.spread).sum(axis=2))
        shares = soft_best(np.where(np.isnan(rewards), -np.inf, -distances), 1e-3)
        # A discount just short of 1 keeps the equations from being singular.
        gamma = min(gamma, 1.0 if length else 0.99, 1 - 1 / count)
        recipes, lessons = self._recipes(layout, gamma), {}
        for discount in dict.fromkeys(recipe.discount for recipe in recipes):
            q = yield from bellman.solve(min(gamma, discount), shares)
            regrets = (q.max(axis=1, keepdims=True) - q) / typical_gap(q)
            lessons[discount] = Lessons(encoded, choices, regrets)
        del bellman
        proposed = []
        for recipe in recipes:
            network = yield from distil(layout, inputs, lessons[recipe.discount], recipe.head, rng)
            proposed.append((network, recipe))
        self._proposed, self._trials = tuple(proposed), self._trials + 1
        (self.network, self.recipe), self._fitted = proposed[0], self.steps
        return [network for network, _ in proposed]

    def hear(self, best: Network, behind: bool) -> None:
        self.network, self.recipe = next(each for each in self._proposed if each[0] is best)

    def _recipes(self, layout: Layout, gamma: float) -> list[Recipe]:
        """The present one, and the next in turn of those that differ from it in one way."""
        heads = _heads(layout)
        discounts = [each for each in _DISCOUNTS if each == 1.0 or each < gamma]
        discounts = [1.0] if self.far_sighted else discounts
        # Values are hard to fit beside a cliff, and the next reward may be all that shows it.
        discounts += [0.0] * self.chosen_endings
        own = self.recipe or Recipe(0.0 if self.chosen_endings else 1.0, heads[0])
        others = [own._replace(discount=each) for each in discounts if each != own.discount]
        others += [own._replace(head=each) for each in heads if each != own.head]
        return [own, others[self._trials % len(others)]] if others else [own]

    def _draws(self, steps: int, sampler: Sampler) -> int:
        """More for each state as the states near their limit."""
        if not self.noisy:
            return 1 if sampler.deterministic else 2
        probes = steps / self.width
        wanted = max(0.3 * probes**0.3, probes / (1.5 * self.most_states), 1)
        return int(np.clip(2 ** round(math.log2(wanted)), *_DRAWS))

    def _forget(self) -> None:
        kept, room = [], self.most_states
        for batch in reversed(self.batches):
            if room > 0 and len(batch):
                kept.append(batch[-room:])
                room -= len(batch)
        self.batches = tuple(merged(kept[::-1]))


def _heads(layout: Layout) -> list[int]:
    """The forms of policy to try. Many options are more often a quantity than a list."""
    if layout.count <= _MOST_SCORES:
        ordered = max(layout.sizes) > (_MOST_UNORDERED if len(layout.sizes) == 1 else 2)
        return [JOINT] + [ORDERED] * ordered + [BY_COMPONENT] * (len(layout.sizes) > 1)
    if not layout.discrete or sum(layout.sizes) > 4 * _MOST_SCORES:
        return [ORDERED]
    return [BY_COMPONENT] if max(layout.sizes) <= 2 else [ORDERED, BY_COMPONENT]
