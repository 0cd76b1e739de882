"""Fitted values: policy iteration on stored probes, which it reuses at no further cost."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gym_mctsvar.policies.inputs import fit_inputs
from gym_mctsvar.policies.values.bellman import Bellman, soft_best, typical_gap
from gym_mctsvar.policies.values.distillation import TrainingSet, distil
from gym_mctsvar.policies.values.features import Features
from gym_mctsvar.policies.values.probes import Probes, merged, probe, walk_past_endings
from gym_mctsvar.policies.work import Work, side_by_side
from gym_mctsvar.scenarios.layout import Layout
from gym_mctsvar.scenarios.network import Network
from gym_mctsvar.scenarios.program import Head, choices_of
from gym_mctsvar.scenarios.racing.candidates import candidates
from gym_mctsvar.scenarios.samplers.paths import Actor
from gym_mctsvar.scenarios.samplers.sampler import Sampler

# The store.
_FEWEST_STATES = 8  # For a fit.
_MOST_STATES = 24_000  # More add time to every fit, and little else.
_CANDIDATES = (8, 24)  # The fewest and the most in a state; more components need more.
_BYTES_A_CANDIDATE = 4096  # Its successors, their features, and its share of the work on them.
_BYTES_A_NUMBER = 256  # More, for each number of an observation.
_DRAWS = (4, 128)  # The fewest and the most for a candidate, in a noisy problem.
_DRAW_FACTOR, _DRAW_POWER = 0.3, 0.3  # Draws grow slowly with the probes: new states teach more.
_TURNOVER = 1.5  # Past so many storefuls of states, further steps go into draws.
_SATURATING_DRAWS = 12  # For each candidate of a full store; features then limit the fit.

# The walks that find states.
_KEPT_SHARE = 0.25  # Of a walk's states: neighbours in time say much the same.
_SHORT_WALK = 20  # Steps; of so short an episode every state is kept.
_CHEAP_PROBE = 32  # Steps; where a probe costs fewer, the walk is not cheap beside it.
_WALK_SHARE = 0.5  # Of the allowance, so that the states found can be probed.
_EXPLORATION = (0.0, 0.1, 0.3)  # A walk's chance of a random action, so that slips are covered.
_MOST_IDLE_WALKS = 4  # In a row that cost nothing, which shows the allowance to be too small.

# The fit.
_LEAST_GROWTH = {False: 1.25, True: 2.0}  # In steps, for a new fit; by whether that can wait.
_FEATURES_BY_ROOT = 6.0  # Times the root of the states: as many as they can pin down.
_FEATURES = (8, 448)  # The fewest and the most. A fit's time grows as their square.
_STATES_FOR_FEATURES = 2000  # Enough to place and scale them.
_ENDLESS_DISCOUNT = 0.99  # Where episodes have no end, values would have no bound.
# Where states are slow to mix, errors in fitted values pile up, and a near-sighted fit does better.
_DISCOUNTS = (0.9, 1.0, 0.97)
_MOST_UNORDERED = 8  # More options than this may well be a quantity.
_MOST_SCORES = 256  # Of a joint head. Each is worked out at every simulated step.


class Recipe(NamedTuple):
    """How probes are made into a network. Races decide which suits a problem."""

    discount: float
    """Of the values that are fitted."""
    head: Head
    """Of the network that is distilled from them."""


@dataclass
class FittedValues:
    """Probes states that good policies visit, solves for Q there, and distils a network from it.

    Attributes:
        most_states: How many it keeps; the oldest make way.
        width: The most candidates in a state.
        steps: Simulator calls spent.
        batches: The probes, oldest first.
        far_sighted: As in ``Learner``.
        noisy: Whether two draws have ever differed.
        chosen_endings: Whether an action has been seen to decide if the episode ends.
        network: The best of its latest proposals.
        recipe: How that was made.
        can_wait: Whether it is only on trial, so that fewer fits will do.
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
    can_wait: bool = False
    _proposed: tuple[tuple[Network, Recipe], ...] = ()
    _trials: int = 0
    _fitted: int = 0
    least_share = 0.5  # It starts slowly, and would never catch up on a loser's share.

    @classmethod
    def within(cls, layout: Layout, max_memory: int) -> "FittedValues":
        width = int(min(np.clip(2 * len(layout.sizes) + 3, *_CANDIDATES), layout.count))
        fitting = max_memory // (
            width * (_BYTES_A_CANDIDATE + _BYTES_A_NUMBER * len(layout.labels))
        )
        return cls(max(min(fitting, _MOST_STATES), 4 * _FEWEST_STATES), width)

    @property
    def saturated(self) -> bool:
        return self.steps > _SATURATING_DRAWS * self.width * self.most_states

    def part(self) -> "FittedValues":
        """One that probes as this one would, and holds only what it adds."""
        return replace(self, batches=(), _proposed=())

    def join(self, parts: list["FittedValues"]) -> None:
        """Take in what its parts have found."""
        self.batches = (*self.batches, *merged([b for part in parts for b in part.batches]))
        self.steps += sum(part.steps - self.steps for part in parts)
        self.noisy |= any(part.noisy for part in parts)
        self.chosen_endings |= any(part.chosen_endings for part in parts)

    def work(self, sampler: Sampler, leader: Actor, window: int) -> None:
        """Spend the sampler's allowance on new probes."""
        began, rng, fresh, idle = sampler.steps, sampler.rng, [], 0
        while idle < _MOST_IDLE_WALKS:
            spent, draws = sampler.steps, self._draws(self.steps + sampler.steps - began, sampler)
            cost = self.width * draws
            if sampler.spare() < 2 * cost:
                break
            own = self.network is not None and rng.random() < 0.5
            actor = Actor(self.network.program) if own and self.network else leader
            start = sampler.any_start()
            steps = min(window, int(start.left[0]))
            share = 1.0 if steps < _SHORT_WALK else _KEPT_SHARE * max(1.0, _CHEAP_PROBE / cost)
            keep = rng.random(steps) < min(share, sampler.spare() / (cost * steps))
            keep[0] |= rng.random() < _KEPT_SHARE or idle > 0
            persevere = self.chosen_endings and rng.random() < 0.5
            with sampler.within(share=_WALK_SHARE):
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
        if count < _FEWEST_STATES or self.steps < _LEAST_GROWTH[self.can_wait] * self._fitted:
            return []
        observations, masks, left, choices, rewards = (
            np.concatenate([getattr(batch, name) for batch in batches])
            for name in ("observations", "masks", "left", "choices", "rewards")
        )
        inputs = fit_inputs(observations, left, length, layout.labels, np.nanmean(rewards, axis=1))
        encoded = np.column_stack([inputs.of(observations, left), np.ones(count, np.float32)])
        yield
        units = int(np.clip(_FEATURES_BY_ROOT * math.sqrt(count), *_FEATURES))
        features = Features.at_random(
            inputs, encoded[:: 1 + count // _STATES_FOR_FEATURES, :-1], units, rng
        )
        bellman = Bellman(batches, features)
        yield from bellman.prepare()
        distances = np.zeros(rewards.shape)
        if self.network is not None:
            own = choices_of(self.network.program, observations, left, masks)
            distances = np.nan_to_num(np.abs((choices - own[:, None]) / layout.spread).sum(axis=2))
        shares = soft_best(np.where(np.isnan(rewards), -np.inf, -distances), 1e-3)
        # A discount just short of 1 keeps the equations from being singular.
        gamma = min(gamma, 1.0 if length else _ENDLESS_DISCOUNT, 1 - 1 / count)
        recipes = self._recipes(layout, gamma)
        discounts = list(dict.fromkeys(recipe.discount for recipe in recipes))
        tables = yield from side_by_side([bellman.solve(min(gamma, d), shares) for d in discounts])
        del bellman
        examples = {
            discount: TrainingSet(
                encoded, choices, (q.max(axis=1, keepdims=True) - q) / typical_gap(q)
            )
            for discount, q in zip(discounts, tables, strict=True)
        }
        networks = yield from side_by_side(
            [
                distil(layout, inputs, examples[recipe.discount], recipe.head, own)
                for recipe, own in zip(recipes, rng.spawn(len(recipes)), strict=True)
            ]
        )
        proposed = list(zip(networks, recipes, strict=True))
        self._proposed, self._trials = tuple(proposed), self._trials + 1
        (self.network, self.recipe), self._fitted = proposed[0], self.steps
        return networks

    def note_result(self, best: Network, behind: bool) -> None:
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
        wanted = max(_DRAW_FACTOR * probes**_DRAW_POWER, probes / (_TURNOVER * self.most_states), 1)
        return int(np.clip(2 ** round(math.log2(wanted)), *_DRAWS))

    def _forget(self) -> None:
        kept, room = [], self.most_states
        for batch in reversed(self.batches):
            if room > 0 and len(batch):
                kept.append(batch[-room:])
                room -= len(batch)
        self.batches = tuple(merged(kept[::-1]))


def _heads(layout: Layout) -> list[Head]:
    """The forms of policy to try. Many options are more often a quantity than a list."""
    if layout.count <= _MOST_SCORES:
        ordered = max(layout.sizes) > (_MOST_UNORDERED if len(layout.sizes) == 1 else 2)
        return (
            [Head.JOINT] + [Head.ORDERED] * ordered + [Head.BY_COMPONENT] * (len(layout.sizes) > 1)
        )
    if not layout.discrete or sum(layout.sizes) > 4 * _MOST_SCORES:
        return [Head.ORDERED]
    return [Head.BY_COMPONENT] if max(layout.sizes) <= 2 else [Head.ORDERED, Head.BY_COMPONENT]
