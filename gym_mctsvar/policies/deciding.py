"""One decision by scenarios: learn, choose what to follow, race the first actions, appraise."""

from dataclasses import dataclass, field, replace

import numpy as np

from gym_mctsvar.policies.sequences import ActionSequence
from gym_mctsvar.policies.training import GROWTH, Training
from gym_mctsvar.scenarios.appraisal import Appraisal, appraise
from gym_mctsvar.scenarios.candidates import candidates
from gym_mctsvar.scenarios.course import Course
from gym_mctsvar.scenarios.fading import Fading
from gym_mctsvar.scenarios.first_action import FirstActions
from gym_mctsvar.scenarios.layout import Flags, Vector
from gym_mctsvar.scenarios.race import Race
from gym_mctsvar.scenarios.sampler import Actor, Sampler
from gym_mctsvar.search.faults import no_feasible_action

_MOST_CANDIDATES = 1024
_SEQUENCE_SHARES = (0.002, 0.15, 0.7)  # The least, the first and the greatest.
# Standard errors of evidence, to leave a policy. With fewer, chance costs more than planning gains.
_GUARD, _GUARD_OF_THE_USER = 3.0, 4.0  # Theirs may be the best there is, and is tried at each step.
_APPRAISAL_PATHS = 3  # The fewest that give an interval of any use.
_LEARNING_SHARE = 0.75
_HALVING_DECISIONS = 600  # After so many allowances of learning, its share has halved.


@dataclass
class Experience:
    """What decisions on one problem hand on to each other.

    Attributes:
        sequence_share: Of an allowance, for the action sequence. It rises and falls with its wins.
    """

    training: Training
    fading: Fading = field(default_factory=Fading)
    sequence: ActionSequence = field(default_factory=ActionSequence)
    sequence_share: float = _SEQUENCE_SHARES[1]


@dataclass(frozen=True)
class Brief:
    """What a decision is told.

    Attributes:
        horizon: Steps to look ahead.
        window: Steps in the paths that policies learn from.
        paths: The most from the present state, for comparing first actions.
        guide: The user's policy.
        mask: Flags that limit the first action further.
        last: Whether no later decision will gain from what this one learns.
        schooling: The steps that went into a policy that was learnt elsewhere.
    """

    horizon: int
    window: int
    paths: int
    guide: Actor | None
    mask: Flags | None
    last: bool
    schooling: int = 0


@dataclass(frozen=True)
class Verdict:
    """A decision's result.

    Attributes:
        candidates: The first choices that the appraisal's arrays are over.
        followed: What Q is for following afterwards, in words.
        complete: Whether they are all that are feasible.
        guarded: Whether the first of the candidates was to be left only on evidence.
    """

    candidates: Vector
    appraisal: Appraisal
    followed: str
    complete: bool
    guarded: bool


def learns(experience: Experience, brief: Brief, allowance: int) -> bool:
    """Whether a decision with this allowance changes the training."""
    return not brief.last or allowance >= GROWTH * max(experience.training.steps, brief.schooling)


def decide(sampler: Sampler, experience: Experience, brief: Brief, learning: bool) -> Verdict:
    """Spend at most the sampler's allowance."""
    training, horizon, allowance = experience.training, brief.horizon, sampler.spare()
    if learning:
        with sampler.within(share=_learning_share(experience, brief, allowance)):
            training.run(sampler, brief.guide, brief.window, brief.last)
    course = _policy(sampler, training, brief.guide)
    start = sampler.starts[0]
    if brief.mask is not None:
        masks = start.masks & brief.mask if start.masks.size else brief.mask[None]
        start = replace(start, masks=masks)
    own = sampler.choices(course.actor, start)
    guided = course.actor.guide is not None
    evidence = _guard(course.actor) if guided or training.informed else 0.0
    if (opening := _better_opening(sampler, experience, brief, course.actor, own[0])) is not None:
        name = f"a sequence of {len(opening)} actions"
        name += f" and then {course.name}" if len(opening) < horizon else ""
        course, own, evidence = Course(name, course.actor, opening), opening[:1], 0.5
    elif not sampler.sees_start:
        evidence = 0.0

    most = int(min(sampler.layout.count, _MOST_CANDIDATES, max(sampler.spare() // 4, 256)))
    network = None if guided else training.champion
    firsts = candidates(sampler.layout, start, own, network, most, sampler.rng)[0]
    firsts = firsts[~np.isnan(firsts[:, 0])]
    if not len(firsts):
        raise no_feasible_action(0)
    evidence *= np.array_equal(firsts[:1], own)
    field = FirstActions(course, firsts, horizon, evidence, sampler.salt())
    spare = sampler.spare()
    reserve = min(max(_APPRAISAL_PATHS * horizon, spare // 4), max(spare // 2, 2 * horizon), spare)
    with sampler.within(share=1 - reserve / max(spare, 1)):
        field.run(
            sampler, experience.fading, brief.paths - max(brief.paths // 4, min(brief.paths, 2))
        )
    with sampler.within(sampler.spare() if brief.last else reserve):
        appraisal = appraise(sampler, field, brief.paths - field.paths)
    if course.opening is not None:
        course.opening[0] = firsts[appraisal.best]
    layout, flags = sampler.layout, start.masks[0]
    options = (
        np.add.reduceat(flags, layout.offsets[:-1], dtype=float) if flags.size else layout.count
    )
    return Verdict(firsts, appraisal, course.name, len(firsts) == np.prod(options), evidence > 0)


def _guard(actor: Actor) -> float:
    return _GUARD_OF_THE_USER if actor.guide else _GUARD


def _learning_share(experience: Experience, brief: Brief, allowance: int) -> float:
    """Less as experience piles up, since one more decision's worth then changes little."""
    share = _LEARNING_SHARE / (
        1 + experience.training.steps / (_HALVING_DECISIONS * max(allowance, 1))
    )
    if experience.sequence_share > _SEQUENCE_SHARES[1]:
        share = min(share, 0.85 - experience.sequence_share)
    # What is too little for a path is of use to learning alone.
    return 1.0 if allowance < 2 * brief.horizon and not brief.last else share


def _policy(sampler: Sampler, training: Training, guide: Actor | None) -> Course:
    actor = training.leader(sampler.layout, guide)
    if actor is guide:
        return Course("rollout_policy", actor)
    if training.champion is None:
        return Course("random actions", actor)
    return Course("the learnt policy" if training.informed else "the best constant action", actor)


def _better_opening(
    sampler: Sampler, experience: Experience, brief: Brief, actor: Actor, own: Vector
) -> Vector | None:
    """The action sequence, if fresh scenarios show that it does better than the actor alone."""
    least, usual, most = _SEQUENCE_SHARES
    share, sequence, horizon = experience.sequence_share, experience.sequence, brief.horizon
    sequence.shift()
    # A small share is saved up: it is the chance of getting the usual one.
    if sampler.rng.random() * usual > share:
        return None
    exact, first = sampler.deterministic, np.where(np.isnan(own), sampler.layout.centre, own)
    with sampler.within(share=0.8 if share > usual else 0.7 if exact else 0.4):
        reserve = min(2 * horizon if exact else sampler.spare() // 3, sampler.spare() // 2)
        with sampler.within(share=1 - reserve / max(sampler.spare(), 1)):
            sequence.improve(sampler, actor, first, horizon)
        opening = None if sequence.choices is None else sequence.choices[:horizon]
        won = opening is not None and _beats(sampler, actor, opening, horizon)
    experience.sequence_share = min(2 * max(share, usual), most) if won else max(0.6 * share, least)
    return opening if won else None


def _beats(sampler: Sampler, actor: Actor, opening: Vector, horizon: int) -> bool:
    race, start, exact = Race(2, sampler.salt()), sampler.starts[0], sampler.deterministic
    while len(due := race.due(_guard(actor))) and not (exact and race.counts[0]):
        count = min(max(race.counts[0] // 2, 1), sampler.spare() // (2 * horizon), 1024)
        if count < 1:
            break
        scenarios = (race.salt, race.next_scenarios(count), horizon)
        rewards = [
            sampler.play(start, actor, *scenarios, each)[0] for each in (None, opening[None])
        ]
        race.record(due, sampler.worth(np.array(rewards)))
    return race.winner(_guard(actor), exact) == 1
