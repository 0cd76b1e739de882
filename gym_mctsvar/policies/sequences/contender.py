"""The action sequence as a rival to the policy, whose share of the calls follows its wins."""

from dataclasses import dataclass, field

import numpy as np

from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.policies.sequences.novelty import Novelty
from gym_mctsvar.policies.sequences.search import ActionSequence
from gym_mctsvar.scenarios.racing.race import Race
from gym_mctsvar.scenarios.samplers.paths import Actor
from gym_mctsvar.scenarios.samplers.sampler import Sampler

_LEAST_SHARE, _USUAL_SHARE, _GREATEST_SHARE = 0.002, 0.15, 0.8
_AFTER_A_WIN, _AFTER_A_LOSS = 2, 0.6  # Factors on its share: it recovers faster than it fades.
# Of the steps left, for a sequence that has been winning; in a deterministic problem; and else.
_WINNING, _EXACT, _NOISY = 0.85, 0.7, 0.4
_NOVELTY_SHARE = 0.8
_PAST_THE_GOAL = 10  # Steps, so that a slightly later arrival still counts.
_WHOLE_PATHS = 16  # With room for fewer, a replayed problem is not judged on whole paths.
_RECHECK = 0.3  # The chance that an exact sequence which keeps winning is compared again.
_PATHS_TO_COPY = 10  # With room for fewer, the policy's own path is not worth one of them.
_LARGEST_HEAT = 1024  # Scenarios played at once, which bounds the memory.


@dataclass
class Contender:
    """Improves a sequence, and says whether to follow it.

    Attributes:
        sequence: The best so far.
        novelty: The search for a goal, where rewards give no lead.
        leads: Whether the last decision followed it.
        share: Of an allowance.
    """

    sequence: ActionSequence = field(default_factory=ActionSequence)
    novelty: Novelty = field(default_factory=Novelty)
    leads: bool = False
    share: float = _USUAL_SHARE

    @property
    def claim(self) -> float:
        """The share that learning must leave it."""
        return self.share if self.share > _USUAL_SHARE else 0.0

    def favour(self) -> None:
        """Give it most of the calls, until it loses."""
        self.share = _GREATEST_SHARE

    def look_for_a_goal(self, sampler: Sampler, actor: Actor, horizon: int, furthest: int) -> int:
        """Where rewards give no lead, adopt the best route to anything new; return the horizon."""
        sequence = self.sequence
        if self.novelty.is_due(sampler, horizon):
            with sampler.within(share=_NOVELTY_SHARE):
                opening = (
                    sequence.choices[None] if self.leads and sequence.choices is not None else None
                )
                scenario = (sampler.salt(), range(1), furthest)
                usual = sampler.play(sampler.starts[0], actor, *scenario, opening)[0, 0]
                route = None if np.isnan(usual[0]) else self.novelty.search(sampler, usual)
            if route is not None:
                sequence.adopt(route, goal=len(route))
                self.leads, self.share = True, _GREATEST_SHARE
        reach = sequence.goal and min(sequence.goal + _PAST_THE_GOAL, furthest)
        return max(horizon, reach)

    def opening(
        self, sampler: Sampler, actor: Actor, own: Vector, horizon: int, guard: float
    ) -> Vector | None:
        """The sequence, if fresh scenarios show that it does better than the actor alone.

        Args:
            own: The actor's first choice.
            guard: The standard errors by which a newcomer must lead.
        """
        share, sequence, led, self.leads = self.share, self.sequence, self.leads, False
        # A small share is saved up: it is the chance of getting the usual one.
        if sampler.rng.random() * _USUAL_SHARE > share:
            return None
        exact, ours = sampler.deterministic, actor.guide is None
        cut = ours and sampler.replays and _WHOLE_PATHS * horizon > sampler.spare()
        judged = sequence.sight(sampler, horizon) if cut else horizon
        pair = 2 * (judged + sampler.toll)
        portion = _WINNING if self.claim else _EXACT if exact else _NOISY
        if led and exact:  # It needs no race, and two paths value it.
            portion = max(portion, 1 - pair / max(sampler.spare(), 1))
        trusted = ours and led and exact and share == _GREATEST_SHARE
        trusted = trusted and sampler.rng.random() > _RECHECK
        # One that has proved itself need only stay ahead of a policy of ours.
        evidence = 0.0 if ours and (led or cut) else guard
        with sampler.within(share=portion):
            if sequence.choices is None or not (led or self.claim):
                sequence.adopt(_path_of(sampler, actor, own, sequence.length(sampler, horizon)))
            spare = sampler.spare()
            reserve = min(pair if exact else max(spare // (3 if evidence else 8), pair), spare)
            with sampler.within(share=1.0 if trusted else 1 - reserve / max(spare, 1)):
                opening = sequence.improve(sampler, actor, horizon)
            self.leads = trusted or _beats(sampler, actor, opening, judged, evidence)
        share = _AFTER_A_WIN * max(share, _USUAL_SHARE) if self.leads else _AFTER_A_LOSS * share
        self.share = min(max(share, _LEAST_SHARE), _GREATEST_SHARE)
        return opening if self.leads else None


def _path_of(sampler: Sampler, actor: Actor, own: Vector, length: int) -> Vector:
    """What the actor does in one scenario."""
    first = np.where(np.isnan(own), sampler.layout.centre, own)[None]
    if actor.explore or sampler.spare() < _PATHS_TO_COPY * length:
        return first
    states = sampler.walk(sampler.starts[0], actor, np.arange(length) > 0)
    return np.nan_to_num(np.vstack([first, sampler.choices(actor, states)]))


def _beats(sampler: Sampler, actor: Actor, opening: Vector, horizon: int, evidence: float) -> bool:
    race, start, exact = Race(2, sampler.salt()), sampler.starts[0], sampler.deterministic
    cost = horizon + sampler.toll
    while len(due := race.due(evidence)) and not (exact and race.counts[0]):
        count = min(max(race.counts[0] // 2, 1), sampler.spare() // (2 * cost), _LARGEST_HEAT)
        if count < 1:
            break
        scenarios = (race.salt, race.next_scenarios(count), horizon)
        rewards = [
            sampler.play(start, actor, *scenarios, each)[0] for each in (None, opening[None])
        ]
        race.record(due, sampler.worth(np.array(rewards)))
    return race.winner(evidence, exact) == 1
