"""The action sequence as a rival to the policy, whose share of the calls follows its wins."""

from dataclasses import dataclass, field

import numpy as np

from gym_mctsvar.common.arrays import Matrix, Vector
from gym_mctsvar.decisions.novelty import Novelty
from gym_mctsvar.decisions.sequence import ActionSequence
from gym_mctsvar.decisions.settings import DECISION
from gym_mctsvar.objectives.objective import ExpectedReturn
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.selection.allowance import Allowance
from gym_mctsvar.selection.selector import Selector
from gym_mctsvar.selection.settings import SELECTION
from gym_mctsvar.simulators.batches import Scenarios
from gym_mctsvar.simulators.simulator import Simulator


@dataclass
class OpenLoop:
    """Improves a sequence, and says whether to follow it.

    Attributes:
        sequence: The best so far.
        novelty: The search for a goal, where rewards give no lead.
        leads: Whether the last decision followed it.
        share: Of a decision's calls.
    """

    sequence: ActionSequence = field(default_factory=ActionSequence)
    novelty: Novelty = field(default_factory=Novelty)
    leads: bool = False
    share: float = DECISION.sequence_share

    @property
    def claim(self) -> float:
        """The share that learning must leave it."""
        return self.share if self.share > DECISION.sequence_share else 0.0

    def look_for_a_goal(
        self, simulator: Simulator, policy: Policy, horizon: int, furthest: int
    ) -> int:
        """Where rewards give no lead, adopt the best route to anything new; return the horizon."""
        sequence = self.sequence
        if self.novelty.is_due(simulator, horizon):
            with simulator.budget.within(share=DECISION.main_share):
                own = sequence.choices if self.leads else None
                opening = np.zeros((0, len(simulator.layout.sizes))) if own is None else own
                scenario = Scenarios.of(simulator.new_family(), [0], simulator.present)
                usual = simulator.play([policy], scenario, furthest, opening[None]).rewards[0, 0]
                route = None if np.isnan(usual[0]) else self.novelty.search(simulator, usual)
            if route is not None:
                sequence.adopt(route, goal=len(route))
                self.leads, self.share = True, DECISION.main_share
        # Somewhat past the goal, so that a later arrival still counts.
        return max(
            horizon, sequence.goal and min(sequence.goal + SELECTION.shortest_path, furthest)
        )

    def opening(
        self,
        simulator: Simulator,
        policy: Policy,
        horizon: int,
        scale: Vector,
        guard: float,
        given: bool,
        allowance: Allowance | None,
    ) -> Matrix | None:
        """The sequence, if new scenarios show that it does better than the policy alone.

        Args:
            guard: The standard errors by which a newcomer must lead.
            given: Whether the policy is the user's, which even a proven sequence must beat clearly.
            allowance: A further margin, wherever a lead is asked for.
        """
        share, sequence, led, self.leads = self.share, self.sequence, self.leads, False
        budget, exact, usual = simulator.budget, simulator.deterministic, DECISION.sequence_share
        # A small share is saved up: it is the chance of getting the usual one.
        if simulator.rng.random() * usual > share:
            return None
        dear = simulator.replays and not given and 16 * horizon > budget.spare()
        judged = sequence.sight(simulator, horizon) if dear else horizon
        pair = 2 * (judged + simulator.replay_cost)
        # An exact one that leads needs no race of first actions, and two paths value it.
        portion = DECISION.main_share if self.claim or exact else 1 / 2
        portion = max(portion, (led and exact) * (1 - pair / max(budget.spare(), 1)))
        trusted = led and exact and not given and share == DECISION.main_share
        trusted = trusted and simulator.rng.random() > 1 / 4
        evidence = 0.0 if (led or dear) and not given else guard
        with budget.within(share=portion):
            if sequence.choices is None or not (led or self.claim):
                sequence.adopt(_path_of(simulator, policy, sequence.length(simulator, horizon)))
            spare = budget.spare()
            reserve = min(pair if exact else max(spare // (3 if evidence else 8), pair), spare)
            with budget.within(share=1.0 if trusted else 1 - reserve / max(spare, 1)):
                opening = sequence.improve(simulator, policy, horizon, scale)
            rest = (ExpectedReturn(simulator.gamma), judged, simulator.new_family(), evidence)
            race = Selector([policy], *rest, openings=np.array([opening * np.nan, opening]))
            race.allowance = allowance if evidence else None
            if not trusted:
                race.run(simulator)
            self.leads = trusted or race.winner() == 1
        share = 2 * max(share, usual) if self.leads else DECISION.after_a_loss * share
        self.share = min(max(share, usual / 64), DECISION.main_share)
        return opening if self.leads else None


def _path_of(simulator: Simulator, policy: Policy, length: int) -> Matrix:
    """What the policy does in one scenario; only its first choice, if a path cannot be spared."""
    state, choices = simulator.present, list[Matrix]()
    roomy = simulator.budget.spare() >= 8 * length and not simulator.replays
    while len(state) and len(choices) < length:
        choices.append(policy.act(state))
        if not roomy:
            break
        state = simulator.step(state, choices[-1][:, None], 1, np.zeros(1, np.int64)).successors
    return np.nan_to_num(np.vstack(choices))
