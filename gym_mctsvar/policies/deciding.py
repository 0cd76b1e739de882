"""One decision by scenarios: learn, choose what to follow, race the first actions, appraise."""

from dataclasses import dataclass, field, replace

import numpy as np

from gym_mctsvar.common.arrays import Flags, Vector
from gym_mctsvar.policies.sequences.novelty import Novelty, usual_rewards
from gym_mctsvar.policies.sequences.search import ActionSequence
from gym_mctsvar.policies.short_sight import ShortSight
from gym_mctsvar.policies.training import GROWTH, Training
from gym_mctsvar.sampling.faults import no_feasible_action
from gym_mctsvar.scenarios.racing.appraisal import Appraisal, appraise
from gym_mctsvar.scenarios.racing.candidates import candidates
from gym_mctsvar.scenarios.racing.continuation import Continuation
from gym_mctsvar.scenarios.racing.fading import Fading
from gym_mctsvar.scenarios.racing.first_action import FirstActions
from gym_mctsvar.scenarios.racing.race import Race
from gym_mctsvar.scenarios.samplers.sampler import Actor, Sampler

_LISTED = (256, 1024)  # Candidates: the fewest offered to the race, and the most.
_STEPS_A_CANDIDATE = 4  # With fewer, a candidate could never enter the race.
_SEQUENCE_SHARES = (0.002, 0.15, 0.8)  # The least, the first and the greatest.
# Standard errors of evidence, to leave a policy. With fewer, chance costs more than planning gains.
_GUARD, _GUARD_OF_THE_USER = 3.0, 4.0  # Theirs may be the best there is, and is tried at each step.
_GUARD_OF_A_SEQUENCE = 0.5  # It was fitted to a few scenarios, and earns little trust.
_APPRAISAL_DIVISOR = 4  # A quarter of the steps and paths is kept back for the interval.
_APPRAISAL_PATHS = 3  # The fewest that give an interval of any use.
_LEARNING_SHARE = 0.75  # At first, since a better policy serves every later decision.
_BESIDE_SHORT_RACES = 0.25  # For learning, until a policy does as well as they do.
_SHORT_RACE_SHARE = 0.7  # Of the rest.
_NOVELTY_SHARE = 0.8
_PAST_THE_GOAL = 10  # Steps, so that a slightly later arrival still counts.
_MOST_FOR_IMPROVING = 0.86  # For learning and the sequence together; the rest is the race's.
# Of the steps left, for a sequence that has been winning; in a deterministic problem; and else.
_WINNING_SEQUENCE, _EXACT_SEQUENCE, _NOISY_SEQUENCE = 0.85, 0.7, 0.4
_LONG_PATHS = 16
_RECHECK = 0.3  # The chance that an exact sequence which keeps winning is compared again.
_PATHS_TO_COPY = 10  # With room for fewer, the policy's own path is not worth one of them.
_AFTER_A_WIN, _AFTER_A_LOSS = 2, 0.6  # Factors on its share: it recovers faster than it fades.
_LARGEST_HEAT = 1024  # Scenarios played at once, which bounds the memory.
_HALVING_DECISIONS = 600  # After so many allowances of learning, its share has halved.


@dataclass
class Experience:
    """What decisions on one problem hand on to each other.

    Attributes:
        training: The policies.
        fading: How far ahead first actions matter.
        sequence: The best action sequence.
        novelty: The search for a goal, where rewards give no lead.
        short_sight: The record of short races against the policy.
        leads: Whether the last decision followed the sequence.
        sequence_share: Of an allowance, for the action sequence. It rises and falls with its wins.
    """

    training: Training
    fading: Fading = field(default_factory=Fading)
    sequence: ActionSequence = field(default_factory=ActionSequence)
    novelty: Novelty = field(default_factory=Novelty)
    short_sight: ShortSight = field(default_factory=ShortSight)
    leads: bool = False
    sequence_share: float = _SEQUENCE_SHARES[1]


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
    training, sequence, allowance = experience.training, experience.sequence, sampler.spare()
    sampler.layout = training.layout
    sequence.shift()
    if learning:
        focus = training.layout.focus
        with sampler.within(share=_LEARNING_SHARE):
            training.find_scale(sampler, settings.window)
        # A schedule of quantities starts far sooner than a policy, until it is shown not to.
        if training.layout.focus != focus and settings.guide is None:
            experience.sequence_share = _SEQUENCE_SHARES[2]
    scaling = sampler.steps
    _look_for_a_goal(sampler, experience, settings)
    controls = sampler.deterministic and not sampler.layout.discrete
    if (
        (controls or sampler.replays)
        and sequence.choices is None
        and not (settings.guide or training.informed)
    ):
        experience.sequence_share = _SEQUENCE_SHARES[2]
    if sequence.goal:
        reach = min(sequence.goal + _PAST_THE_GOAL, settings.furthest)
        settings = replace(settings, horizon=max(settings.horizon, reach))
    horizon = settings.horizon
    unaided = not (settings.last or settings.guide or settings.pretraining or sequence.goal)
    myopic = unaided and not sampler.deterministic and sampler.layout.listed
    myopic = myopic and experience.short_sight.is_due(sampler, horizon, training.steps)
    if learning:
        share = _learning_share(experience, settings, allowance)
        share = min(share, _BESIDE_SHORT_RACES) if myopic else share
        with sampler.within(max(share * allowance - scaling, 0), share):
            training.run(sampler, settings.guide, settings.window, settings.last)
    continuation = _policy(sampler, training, settings.guide)
    start = sampler.starts[0]
    if settings.mask is not None:
        masks = start.masks & settings.mask if start.masks.size else settings.mask[None]
        start = replace(start, masks=masks)
    own = sampler.choices(continuation.actor, start)
    guided = continuation.actor.guide is not None
    evidence = _guard(continuation.actor) if guided or training.informed else 0.0
    myopic = myopic and not sampler.deterministic
    opening = None
    if not myopic:
        opening = _better_opening(sampler, experience, settings, continuation.actor, own[0])
    if opening is not None:
        name = f"a sequence of {len(opening)} actions"
        name += f" and then {continuation.name}" if len(opening) < horizon else ""
        continuation = Continuation(name, continuation.actor, opening)
        own, evidence = opening[:1], _GUARD_OF_A_SEQUENCE
    elif not sampler.sees_start:
        evidence = 0.0

    most = int(
        min(
            sampler.layout.count, _LISTED[1], max(sampler.spare() // _STEPS_A_CANDIDATE, _LISTED[0])
        )
    )
    network = None if guided else training.champion
    firsts = candidates(sampler.layout, start, own, network, most, sampler.rng)[0]
    firsts = firsts[~np.isnan(firsts[:, 0])]
    if not len(firsts):
        raise no_feasible_action(0)
    evidence *= np.array_equal(firsts[:1], own)
    pick = 0
    if myopic and len(firsts) > 1:
        with sampler.within(share=_SHORT_RACE_SHARE):
            pick = experience.short_sight.best(sampler, continuation, firsts, horizon)
        firsts, evidence = np.vstack([firsts[pick], np.delete(firsts, pick, axis=0)]), _GUARD
    field = FirstActions(continuation, firsts, horizon, evidence, sampler.salt())
    spare = sampler.spare()
    reserve = min(
        max(_APPRAISAL_PATHS * (horizon + sampler.toll), spare // _APPRAISAL_DIVISOR),
        max(spare // 2, 2 * (horizon + sampler.toll)),
        spare,
    )
    with sampler.within(share=1 - reserve / max(spare, 1)):
        kept_back = max(settings.paths // _APPRAISAL_DIVISOR, min(settings.paths, 2))
        field.run(sampler, experience.fading, settings.paths - kept_back)
    if pick:
        experience.short_sight.note(field.race)
    with sampler.within(sampler.spare() if settings.last else reserve):
        appraisal = appraise(sampler, field, settings.paths - field.paths)
    if continuation.opening is not None:
        continuation.opening[0] = firsts[appraisal.best]
    layout, flags = sampler.layout, start.masks[0]
    options = (
        np.add.reduceat(flags, layout.offsets[:-1], dtype=float) if flags.size else layout.count
    )
    complete = len(firsts) == np.prod(options)
    return Selection(firsts, appraisal, continuation.name, complete, evidence > 0, horizon)


def _look_for_a_goal(sampler: Sampler, experience: Experience, settings: DecisionSettings) -> None:
    """Where rewards give no lead, make the best route to anything new the action sequence."""
    sequence, novelty = experience.sequence, experience.novelty
    if not novelty.is_due(sampler, settings.horizon):
        return
    with sampler.within(share=_NOVELTY_SHARE):
        actor = experience.training.leader(sampler.layout, settings.guide)
        opening = sequence.choices if experience.leads else None
        usual = usual_rewards(sampler, actor, opening, settings.furthest)
        route = None if np.isnan(usual[0]) else novelty.search(sampler, usual)
    if route is not None:
        sequence.adopt(route, goal=len(route))
        experience.leads, experience.sequence_share = True, _SEQUENCE_SHARES[2]


def _guard(actor: Actor) -> float:
    return _GUARD_OF_THE_USER if actor.guide else _GUARD


def _learning_share(experience: Experience, settings: DecisionSettings, allowance: int) -> float:
    """Less as experience piles up, since one more decision's worth then changes little."""
    share = _LEARNING_SHARE / (
        1 + experience.training.steps / (_HALVING_DECISIONS * max(allowance, 1))
    )
    if experience.sequence_share > _SEQUENCE_SHARES[1]:
        share = min(share, _MOST_FOR_IMPROVING - experience.sequence_share)
    # What is too little for a path is of use to learning alone.
    return 1.0 if allowance < 2 * settings.horizon and not settings.last else share


def _policy(sampler: Sampler, training: Training, guide: Actor | None) -> Continuation:
    actor = training.leader(sampler.layout, guide)
    if actor is guide:
        return Continuation("rollout_policy", actor)
    if training.champion is None:
        return Continuation("random actions", actor)
    return Continuation(
        "the learnt policy" if training.informed else "the best constant action", actor
    )


def _better_opening(
    sampler: Sampler, experience: Experience, settings: DecisionSettings, actor: Actor, own: Vector
) -> Vector | None:
    """The action sequence, if fresh scenarios show that it does better than the actor alone."""
    least, usual, most = _SEQUENCE_SHARES
    share, sequence, horizon = experience.sequence_share, experience.sequence, settings.horizon
    led, experience.leads = experience.leads, False
    # A small share is saved up: it is the chance of getting the usual one.
    if sampler.rng.random() * usual > share:
        return None
    # Where whole paths are out of reach, a sequence is compared on what it was fitted to.
    cut = _LONG_PATHS * horizon > sampler.spare() and sampler.replays and not actor.guide
    judged = sequence.sight(sampler, horizon) if cut else horizon
    exact, cost = sampler.deterministic, judged + sampler.toll
    portion = _WINNING_SEQUENCE if share > usual else _EXACT_SEQUENCE if exact else _NOISY_SEQUENCE
    if led and exact:  # It needs no race, and two paths value it.
        portion = max(portion, 1 - 2 * cost / max(sampler.spare(), 1))
    # It changes little from one decision to the next, as does the policy.
    trusted = (
        led and exact and share == most and not actor.guide and sampler.rng.random() > _RECHECK
    )
    # A sequence that has proved itself need only stay ahead of a policy of ours.
    evidence = 0.0 if (led or cut) and not actor.guide else _guard(actor)
    with sampler.within(share=portion):
        if sequence.choices is None or not (led or share > usual):
            sequence.adopt(_path_of(sampler, actor, own, sequence.length(sampler, horizon)))
        spare = sampler.spare()
        reserve = min(2 * cost if exact else max(spare // (3 if evidence else 8), 2 * cost), spare)
        with sampler.within(share=1.0 if trusted else 1 - reserve / max(spare, 1)):
            sequence.improve(sampler, actor, horizon)
        assert sequence.choices is not None
        opening = sequence.choices[:horizon]
        won = experience.leads = trusted or _beats(sampler, actor, opening, judged, evidence)
    experience.sequence_share = (
        min(_AFTER_A_WIN * max(share, usual), most) if won else max(_AFTER_A_LOSS * share, least)
    )
    return opening if won else None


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
