"""One decision: learn, choose what to follow, race the first actions, and value the winner.

It is the rollout algorithm of Bertsekas, Tsitsiklis and Wu (1997), with a guard.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from gym_mctsvar.common.arrays import Flags, Matrix, Vector
from gym_mctsvar.decisions.open_loop import OpenLoop
from gym_mctsvar.decisions.settings import DECISION
from gym_mctsvar.objectives.objective import ExpectedReturn
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.sampling.faults import no_feasible_action
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS
from gym_mctsvar.selection.allowance import Allowance
from gym_mctsvar.selection.candidates import candidates
from gym_mctsvar.selection.estimation import Estimate, estimate, new_blocks
from gym_mctsvar.selection.path_length import PathLength, whole_length
from gym_mctsvar.selection.selector import Selector
from gym_mctsvar.selection.settings import SELECTION
from gym_mctsvar.simulators.evidence import Tails
from gym_mctsvar.simulators.simulator import Simulator
from gym_mctsvar.training.rounds import Training


@dataclass
class Experience:
    """What decisions on one problem hand on to each other.

    Attributes:
        training: The policies.
        lengths: How far ahead first actions matter.
        open_loop: The action sequence.
    """

    training: Training
    lengths: PathLength = field(default_factory=lambda: PathLength(1 / SELECTION.least_slope))
    open_loop: OpenLoop = field(default_factory=OpenLoop)


@dataclass(frozen=True)
class Request:
    """What a decision is told.

    Attributes:
        horizon: Steps to look ahead.
        furthest: Steps to which a goal that has been found may lengthen the horizon.
        open_ended: Whether rewards past the horizon count, and nothing values them.
        paths: The most from the present state, for comparing first actions.
        guide: The user's policy.
        mask: Flags that limit the first action further.
        only: The feasible first choices, where they are a few among many.
        learns: Whether it may change the training.
        learnt: The calls behind what ``learn`` or a file gave, which the training may not hold.
        last: Whether no later decision will gain from what this one learns.
    """

    horizon: int
    furthest: int
    open_ended: bool
    paths: int
    guide: Policy | None
    mask: Flags | None
    only: Matrix | None
    learns: bool
    learnt: int
    last: bool


@dataclass(frozen=True)
class Decision:
    """A decision's result.

    Attributes:
        candidates: The first choices.
        race: Between them.
        best: The winner.
        value: Its Q, from scenarios that did not pick it.
        followed: What Q is for following afterwards, in words.
        complete: Whether the candidates are all that are feasible.
        horizon: Steps looked ahead.
    """

    candidates: Matrix
    race: Selector
    best: int
    value: Estimate
    followed: str
    complete: bool
    horizon: int


def decide(simulator: Simulator, experience: Experience, request: Request) -> Decision:
    """Spend at most the simulator's budget."""
    training, layout, budget = experience.training, simulator.layout, simulator.budget
    # Whatever comes first must leave a path for each of a few actions, and two for the winner.
    paths, calls = 2 + (layout.count if layout.listed else 1), budget.spare()
    kept = min(paths * (request.horizon + simulator.replay_cost) / max(calls, 1), 1 / 16)
    kept *= calls >= 2 * request.horizon
    with budget.within(share=1 - kept):
        horizon = _prepare(simulator, experience, request)
    policy, start = training.incumbent, simulator.present
    tails = training.tails / simulator.reward_scale
    if request.mask is not None:
        masks = start.masks & request.mask if start.masks.size else request.mask[None]
        start = replace(start, masks=masks)
    guard, given = DECISION.guard + (policy == request.guide), policy == request.guide
    evidence = guard if training.informed and simulator.sees_present else 0.0
    own, followed = policy.act(start), policy.name
    scale = layout.scale_of(np.vstack([np.nan_to_num(own), training.constants.best.choice]))
    with budget.within(max(budget.spare() - kept * calls, 0)):
        terms = (guard, given, _allowance(training, request, tails))
        sequence = experience.open_loop.opening(simulator, policy, horizon, scale, *terms)
    if sequence is not None:
        then = f" and then {followed}" if len(sequence) < horizon else ""
        followed = f"a sequence of {len(sequence)} actions{then}"
        own, evidence = sequence[:1], DECISION.weak_guard

    most = np.clip(simulator.budget.spare() // 4, MOST_LISTED_ACTIONS, 4 * MOST_LISTED_ACTIONS)
    if policy.picks and training.calls >= DECISION.young:
        most = DECISION.shortlist
    own = np.nan_to_num(own)
    rest = (scale, int(min(layout.count, most)), simulator.rng, not policy.picks)
    firsts = candidates(layout, start.masks, own[None], policy.preferences(start), *rest)[0]
    if request.only is not None:  # The policy's own is repaired to the nearest.
        firsts = request.only[np.abs(request.only - own).sum(axis=1).argsort(kind="stable")]
        own = firsts[:1] if sequence is None else own
    if not len(firsts := firsts[~np.isnan(firsts[:, 0])]):
        raise no_feasible_action()
    openings = np.repeat((own if sequence is None else sequence)[None], len(firsts), axis=0)
    openings[:, 0], feasible = firsts, np.array_equal(firsts[:1], own)
    defended = feasible and sequence is None and simulator.sees_present
    allowance = _allowance(training, request, tails) if defended else None
    young = sequence is None and _is_young(simulator, training, request)
    rules = (evidence * feasible, horizon, young, allowance, tails)
    race, value = _race_and_value(simulator, experience, request, openings, *rules)
    if sequence is not None:
        sequence[0] = firsts[race.winner()]
    flags = start.masks[0]
    options = (
        np.add.reduceat(flags, layout.offsets[:-1], dtype=float) if flags.size else layout.count
    )
    complete = request.only is not None or len(firsts) == math.prod(np.ravel(options).tolist())
    return Decision(firsts, race, race.winner(), value, followed, complete, horizon)


def _race_and_value(
    simulator: Simulator,
    experience: Experience,
    request: Request,
    openings: Vector,
    evidence: float,
    horizon: int,
    young: bool,
    allowance: Allowance | None,
    tails: Tails,
) -> tuple[Selector, Estimate]:
    budget, policy = simulator.budget, experience.training.incumbent
    spare, path = budget.spare(), horizon + simulator.replay_cost
    # Three paths are the fewest that give an interval of any use.
    reserve = min(max(3 * path, DECISION.interval_share * spare), max(spare // 2, 2 * path), spare)
    steps, lengths, objective = horizon, experience.lengths, ExpectedReturn(simulator.gamma)
    if young:
        paths = len(openings) * SELECTION.fewest_scenarios
        steps = min(max(whole_length(simulator, spare - reserve, paths), 3), horizon)
        evidence = min(evidence, DECISION.weak_guard)
        lengths = lengths if steps == horizon else PathLength()
    race = Selector([policy], objective, steps, simulator.new_family(), evidence, openings, lengths)
    race.allowance = allowance
    with budget.within(share=1 - reserve / max(spare, 1)):
        kept_back = max(int(DECISION.interval_share * request.paths), min(request.paths, 2))
        race.run(simulator, request.paths - kept_back)
    rest = (tails, openings[race.winner()], request.paths - race.counts.sum())
    with budget.within(budget.spare() if request.last else reserve):
        return race, estimate(simulator, policy, objective, horizon, new_blocks(simulator), *rest)


def _allowance(training: Training, request: Request, tails: Tails) -> Allowance | None:
    """Only for a policy that has been tried in the long run: a poor one is better left."""
    inherited = training.given and training.incumbent != request.guide
    if not inherited and training.calls < DECISION.young:
        return None
    # A constant may only mean that no learner could help, and then cut paths are all there is.
    sight = (math.inf if request.open_ended else request.horizon) if training.informed else 0
    return Allowance(tails.worst, sight)


def _is_young(simulator: Simulator, training: Training, request: Request) -> bool:
    """Where nothing is random, one whole path for each action is enough, and is never cut."""
    unguided = simulator.layout.listed and not (request.last or training.given)
    return unguided and training.calls < DECISION.young and not simulator.deterministic


def _prepare(simulator: Simulator, experience: Experience, request: Request) -> int:
    """Look for a goal, and learn. Gives the horizon."""
    training, open_loop, budget = experience.training, experience.open_loop, simulator.budget
    calls, layout = budget.spare(), simulator.layout
    open_loop.sequence.shift()
    horizon = open_loop.look_for_a_goal(
        simulator, training.incumbent, request.horizon, request.furthest
    )
    # For quantities, for control, and where paths are dear, a sequence starts sooner than a policy.
    suits = simulator.replays or layout.wide or (simulator.deterministic and not layout.discrete)
    if suits and open_loop.sequence.choices is None and not training.informed:
        open_loop.share = DECISION.main_share
    if request.learns:
        # Less as experience piles up, since one more decision's worth then changes little.
        so_far = max(training.calls, request.learnt)
        share = DECISION.main_share / (1 + so_far / (DECISION.halving * max(calls, 1)))
        if training.history or not layout.wide:  # Else even a sequence must wait for the scale.
            share = min(share, (1 - open_loop.claim) * DECISION.main_share)
        share = min(share, 1 / 2 if _is_young(simulator, training, request) else 1)
        if calls < 2 * horizon and not request.last:
            share = 1.0  # What is too little for a path is of use to learning alone.
        with budget.within(share=share):
            training.run(simulator, request.last)
    return horizon
