"""One decision by scenarios: learn, choose what to follow, race the first actions, appraise."""

from dataclasses import dataclass, field, replace

import numpy as np

from gym_mctsvar.common.arrays import Flags, Vector
from gym_mctsvar.policies.sequences.contender import Contender
from gym_mctsvar.policies.short_sight import ShortSight
from gym_mctsvar.policies.training import GROWTH, Training
from gym_mctsvar.sampling.faults import no_feasible_action
from gym_mctsvar.scenarios.racing.appraisal import Appraisal, appraise
from gym_mctsvar.scenarios.racing.candidates import candidates
from gym_mctsvar.scenarios.racing.continuation import Continuation
from gym_mctsvar.scenarios.racing.fading import Fading
from gym_mctsvar.scenarios.racing.first_action import FirstActions
from gym_mctsvar.scenarios.samplers.paths import Actor
from gym_mctsvar.scenarios.samplers.sampler import Sampler

_LISTED = (256, 1024)  # Candidates: the fewest offered to the race, and the most.
_STEPS_A_CANDIDATE = 4  # With fewer, a candidate could never enter the race.
# Standard errors of evidence, to leave a policy. With fewer, chance costs more than planning gains.
_GUARD, _GUARD_OF_THE_USER = 3.0, 4.0  # Theirs may be the best there is, and is tried at each step.
_GUARD_OF_A_SEQUENCE = 0.5  # It was fitted to a few scenarios, and earns little trust.
_APPRAISAL_DIVISOR = 4  # A quarter of the steps and paths is kept back for the interval.
_APPRAISAL_PATHS = 3  # The fewest that give an interval of any use.
_LEARNING_SHARE = 0.75  # At first, since a better policy serves every later decision.
_BESIDE_SHORT_RACES = 0.25  # For learning, until a policy does as well as they do.
_SHORT_RACE_SHARE = 0.7  # Of the rest.
_MOST_FOR_IMPROVING = 0.86  # For learning and the sequence together; the rest is the race's.
_HALVING_DECISIONS = 600  # After so many allowances of learning, its share has halved.


@dataclass
class Experience:
    """What decisions on one problem hand on to each other.

    Attributes:
        training: The policies.
        fading: How far ahead first actions matter.
        contender: The action sequence.
        short_sight: The record of short races against the policy.
    """

    training: Training
    fading: Fading = field(default_factory=Fading)
    contender: Contender = field(default_factory=Contender)
    short_sight: ShortSight = field(default_factory=ShortSight)


@dataclass(frozen=True)
class DecisionSettings:
    """What a decision is told.

    Attributes:
        horizon: Steps to look ahead.
        window: Steps in the paths that policies learn from.
        furthest: Steps to which a goal that has been found may lengthen the horizon.
        paths: The most from the present state, for comparing first actions.
        guide: The user's policy.
        mask: Flags that limit the first action further.
        last: Whether no later decision will gain from what this one learns.
        pretraining: The steps that went into a policy that was learnt elsewhere.
    """

    horizon: int
    window: int
    furthest: int
    paths: int
    guide: Actor | None
    mask: Flags | None
    last: bool
    pretraining: int = 0


@dataclass(frozen=True)
class Selection:
    """A decision's result.

    Attributes:
        candidates: The first choices that the appraisal's arrays are over.
        appraisal: Their Q and error bars.
        followed: What Q is for following afterwards, in words.
        complete: Whether they are all that are feasible.
        guarded: Whether the first of the candidates was to be left only on evidence.
        horizon: Steps looked ahead.
    """

    candidates: Vector
    appraisal: Appraisal
    followed: str
    complete: bool
    guarded: bool
    horizon: int


def learns(experience: Experience, settings: DecisionSettings, allowance: int) -> bool:
    """Whether a decision with this allowance changes the training."""
    return not settings.last or allowance >= GROWTH * max(
        experience.training.steps, settings.pretraining
    )


def decide(
    sampler: Sampler, experience: Experience, settings: DecisionSettings, learning: bool
) -> Selection:
    """Spend at most the sampler's allowance."""
    horizon, myopic = _prepare(sampler, experience, settings, learning)
    training, layout = experience.training, sampler.layout
    continuation, start = _policy(sampler, training, settings.guide), sampler.starts[0]
    if settings.mask is not None:
        masks = start.masks & settings.mask if start.masks.size else settings.mask[None]
        start = replace(start, masks=masks)
    actor = continuation.actor
    own, guard = sampler.choices(actor, start), _GUARD_OF_THE_USER if actor.guide else _GUARD
    evidence = guard if (actor.guide or training.informed) and sampler.sees_start else 0.0
    opening = (
        None if myopic else experience.contender.opening(sampler, actor, own[0], horizon, guard)
    )
    if opening is not None:
        name = f"a sequence of {len(opening)} actions"
        name += f" and then {continuation.name}" if len(opening) < horizon else ""
        continuation = Continuation(name, actor, opening)
        own, evidence = opening[:1], _GUARD_OF_A_SEQUENCE

    most = int(min(layout.count, np.clip(sampler.spare() // _STEPS_A_CANDIDATE, *_LISTED)))
    network = None if actor.guide else training.champion
    firsts = candidates(layout, start, own, network, most, sampler.rng)[0]
    firsts = firsts[~np.isnan(firsts[:, 0])]
    if not len(firsts):
        raise no_feasible_action()
    evidence, pick = evidence * np.array_equal(firsts[:1], own), 0
    if myopic and len(firsts) > 1:
        with sampler.within(share=_SHORT_RACE_SHARE):
            pick = experience.short_sight.best(sampler, continuation, firsts, horizon)
        firsts, evidence = np.vstack([firsts[pick], np.delete(firsts, pick, axis=0)]), _GUARD
    field = FirstActions(continuation, firsts, horizon, evidence, sampler.salt())
    appraisal = _race_and_appraise(sampler, field, experience.fading, settings)
    if pick:
        experience.short_sight.note(field.race)
    if opening is not None:
        opening[0] = firsts[appraisal.best]
    flags = start.masks[0]
    options = (
        np.add.reduceat(flags, layout.offsets[:-1], dtype=float) if flags.size else layout.count
    )
    complete = len(firsts) == np.prod(options)
    return Selection(firsts, appraisal, continuation.name, complete, evidence > 0, horizon)


def _prepare(
    sampler: Sampler, experience: Experience, settings: DecisionSettings, learning: bool
) -> tuple[int, bool]:
    """Find the scale, look for a goal and learn. Gives the horizon, and if short races decide."""
    training, contender, guide = experience.training, experience.contender, settings.guide
    allowance, sampler.layout = sampler.spare(), training.layout
    focus, sequence = training.layout.focus, contender.sequence
    sequence.shift()
    if learning:
        with sampler.within(share=_LEARNING_SHARE):
            training.find_scale(sampler, settings.window)
    scaling, leader = sampler.steps, training.leader(sampler.layout, guide)
    horizon = contender.look_for_a_goal(sampler, leader, settings.horizon, settings.furthest)
    # For quantities, for control, and where paths are dear, a sequence starts sooner than a policy.
    suits = sampler.replays or (sampler.deterministic and not sampler.layout.discrete)
    suits = suits and sequence.choices is None and not training.informed
    if guide is None and (suits or training.layout.focus != focus):
        contender.favour()
    myopic = sampler.layout.listed and not (settings.last or guide or settings.pretraining)
    myopic = myopic and not (sequence.goal or sampler.deterministic)
    myopic = myopic and experience.short_sight.is_due(sampler, horizon, training.steps)
    if learning:
        # Less as experience piles up, since one more decision's worth then changes little.
        share = _LEARNING_SHARE / (1 + training.steps / (_HALVING_DECISIONS * max(allowance, 1)))
        share = min(share, _BESIDE_SHORT_RACES if myopic else _MOST_FOR_IMPROVING - contender.claim)
        if allowance < 2 * horizon and not (settings.last or myopic):
            share = 1.0  # What is too little for a path is of use to learning alone.
        with sampler.within(max(share * allowance - scaling, 0), share):
            training.run(sampler, guide, settings.window, settings.last)
    return horizon, myopic and not sampler.deterministic


def _race_and_appraise(
    sampler: Sampler, field: FirstActions, fading: Fading, settings: DecisionSettings
) -> Appraisal:
    spare, path = sampler.spare(), field.horizon + sampler.toll
    wanted = max(_APPRAISAL_PATHS * path, spare // _APPRAISAL_DIVISOR)
    reserve = min(wanted, max(spare // 2, 2 * path), spare)
    with sampler.within(share=1 - reserve / max(spare, 1)):
        kept_back = max(settings.paths // _APPRAISAL_DIVISOR, min(settings.paths, 2))
        field.run(sampler, fading, settings.paths - kept_back)
    with sampler.within(sampler.spare() if settings.last else reserve):
        return appraise(sampler, field, settings.paths - field.paths)


def _policy(sampler: Sampler, training: Training, guide: Actor | None) -> Continuation:
    actor = training.leader(sampler.layout, guide)
    if actor is guide:
        return Continuation("rollout_policy", actor)
    if training.champion is None:
        return Continuation("random actions", actor)
    return Continuation(
        "the learnt policy" if training.informed else "the best constant action", actor
    )
