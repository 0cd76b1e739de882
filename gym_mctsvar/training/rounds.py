"""Learning in rounds: learners explore and propose, and one judge says what is best."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from gym_mctsvar.learners import portfolio
from gym_mctsvar.learners.constants import ConstantSearch
from gym_mctsvar.learners.learner import Learner
from gym_mctsvar.objectives.objective import ExpectedReturn, FinalRate, objective_of
from gym_mctsvar.policies.constant import Constant
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.selection.allowance import Allowance
from gym_mctsvar.selection.path_length import judged_by, whole_length
from gym_mctsvar.selection.selector import Selector
from gym_mctsvar.selection.settings import SELECTION
from gym_mctsvar.simulators.evidence import Evidence, Tails
from gym_mctsvar.simulators.simulator import Simulator
from gym_mctsvar.training.settings import TRAINING

_BLAS = threading.RLock()
blas_controller = cache(ThreadpoolController)


@contextmanager
def _one_thread() -> Iterator[None]:
    """With more, BLAS would make sums depend on their number. The limit is the whole process's."""
    with _BLAS, blas_controller().limit(limits=1, user_api="blas"):
        yield


class Milestone(NamedTuple):
    """The incumbent after a round."""

    calls: int
    """Spent until then."""
    policy: Policy
    """The incumbent."""
    score: float
    """Its mean score in that round's race; NaN if the paths were not whole episodes."""


class Training:
    """All that has been learnt of one problem. It can stop after any call, and be copied.

    Args:
        given: The user's rule and any policy that was learnt earlier, the best first. Each stays
            in every race.

    Attributes:
        incumbent: The best policy so far. Only the judge replaces it.
        constants: The search for the best constant action, which comes first.
        calls: Simulator calls spent.
        history: A milestone for each round.
        evidence: What steps have shown, with the tails of this round.
    """

    def __init__(self, layout: Layout, max_memory: int, given: tuple[Policy, ...] = ()) -> None:
        self.constants = ConstantSearch(layout, max_memory)
        self.learners = [self.constants, *(kind(layout, max_memory) for kind in portfolio.LEARNERS)]
        self.incumbent: Policy = given[0] if given else self.constants.best
        self.given, self.calls, self.evidence = given, 0, Evidence()
        self.history: list[Milestone] = []
        self._earlier_tails = (Tails(), Tails())
        self._author: Learner | None = None
        self._behind = dict.fromkeys(self.learners, 0)  # Rounds in a row, up to two.
        self.abandon_round()

    @property
    def informed(self) -> bool:
        """Whether the incumbent is more than a constant."""
        return not isinstance(self.incumbent, Constant)

    @property
    def tails(self) -> Tails:
        """Of the last rounds only, since the first policies meet losses that later ones avoid."""
        return sum(self._earlier_tails, self.evidence.tails)

    @property
    def _worst_reward(self) -> float:
        """That a policy may meet. One that risks it leads in every episode until it comes.

        Any action's counts only at first, or a penalty that no policy incurs would bar them all.
        """
        tails = self.tails
        young = self.calls < 10 * TRAINING.first_round
        return tails.worst if young else float(tails.extremes.min(initial=np.inf))

    @property
    def _last_race_was_cut(self) -> bool:
        return bool(self.history and np.isnan(self.history[-1].score))

    def abandon_round(self) -> None:
        """After an interruption, which may have come anywhere."""
        self._owed: list[tuple[Learner, float]] = []
        self._race: Selector | None = None
        self._authors: list[Learner | None] = []
        self._race_calls = self._spent_on_race = 0

    def defend(self) -> None:
        """From now on, treat the incumbent as given: it is left only for a clearly better one."""
        if self.informed and self.incumbent not in self.given:
            self.given, self._author = (self.incumbent, *self.given[-1:]), None

    def return_to_informed(self) -> None:
        """If a constant has displaced a policy that reads the state, bring that back."""
        earlier = [x.policy for x in self.history if not isinstance(x.policy, Constant)]
        if earlier and not self.informed:
            self.incumbent, self._author = earlier[-1], None

    def run(self, simulator: Simulator, last: bool, progress: Callable[[int], Any] = int) -> None:
        """Spend the budget, and tell ``progress`` the calls. If it is the ``last``, end with it."""
        budget, going, whole = simulator.budget, True, simulator.budget.spare()
        simulator.evidence = self.evidence
        with _one_thread():
            while going and budget.spare():
                began = budget.spent
                try:
                    if self._owed:
                        going = self._explore(simulator, whole)
                    elif self._race_calls:
                        going = self._judge(simulator, whole, last)
                    else:
                        going = self._open_round(simulator, last)
                finally:
                    self.calls += budget.spent - began
                    progress(budget.spent - began)
        simulator.evidence = replace(self.evidence, tails=Tails())

    def _open_round(self, simulator: Simulator, last: bool) -> bool:
        """The one rule for budgets. Each round is a fixed share of all before it."""
        spare = simulator.budget.spare()
        size, racing = max(TRAINING.first_round, TRAINING.growth * self.calls), TRAINING.race_share
        if not self.history:  # The others start from the best constant.
            most = size * (10 if simulator.layout.wide else 3)
            size = min(np.clip(spare / 50, size, most), spare / 4 if last else spare)
            self._owed, self._race_calls = [(self.constants, size)], 1
            return True
        if last and spare < size / 8:
            return False
        if last and spare < (2 + TRAINING.growth) * size * 0.75:
            size, racing = spare, 2 * racing
            one_each = (len(self.learners) + 2) * whole_length(simulator, np.inf, 1) / size
            # Or cut paths would have the last word, over what whole episodes have shown.
            if simulator.length and not self._last_race_was_cut and one_each < 1:
                racing = max(racing, one_each)
        shares = {x: x.share * TRAINING.setback**rounds for x, rounds in self._behind.items()}
        self._race_calls = max(int(racing * size), 1)
        work = (size - self._race_calls) / sum(shares.values())
        self._owed = [(learner, share * work) for learner, share in shares.items() if share]
        latest = self.evidence.tails if len(self.history) > 1 else Tails()
        self._earlier_tails = (self._earlier_tails[1], latest)
        self.evidence.tails = Tails()
        return True

    def _explore(self, simulator: Simulator, whole: int) -> bool:
        """One learner's turn; false if it must go on with a later budget."""
        (learner, owed), budget = self._owed[0], simulator.budget
        spare, began, tails = budget.spare(), budget.spent, self.evidence.tails
        if learner is self.constants:  # Their losses are no news of a policy's.
            self.evidence.tails = Tails()
        with budget.within(owed):
            learner.explore(simulator, self.incumbent)
        self.evidence.tails = tails if learner is self.constants else self.evidence.tails
        spent = budget.spent - began
        # One that can do nothing with a whole budget misses its turn.
        if spare < owed and (spent or spare < whole):
            self._owed[0] = (learner, owed - spent)
            return False
        del self._owed[0]
        if self._owed:  # What it did not want goes to the next.
            self._owed[0] = (self._owed[0][0], self._owed[0][1] + owed - spent)
        return True

    def _judge(self, simulator: Simulator, whole: int, last: bool) -> bool:
        """Race the proposals on new episodes; false if that must go on with a later budget."""
        budget, began = simulator.budget, simulator.budget.spent
        race = self._race = self._race or self._line_up(simulator, whole, last)
        owed = self._race_calls - self._spent_on_race
        roomy = budget.spare() >= owed
        with budget.within(owed):
            settled = race.run(simulator)
        self._spent_on_race += budget.spent - began
        if not (settled or roomy or last):
            return False
        self._conclude(race, simulator, self.calls + budget.spent - began)
        self.abandon_round()
        return True

    def _line_up(self, simulator: Simulator, whole: int, last: bool) -> Selector:
        entrants: list[tuple[Learner | None, Policy]] = [(self._author, self.incumbent)]
        with simulator.budget.within(0):
            for learner in self.learners if self.history else [self.constants]:
                entrants += [(learner, policy) for policy in learner.propose(simulator)]
        if not (self.history or self.given):  # The constant has won its own race.
            self._author, self.incumbent = entrants[-1]
            entrants = entrants[-1:]
        # A constant that is clearly behind stays so; but cut paths may have wronged it.
        doubted = simulator.length and self._last_race_was_cut
        hopeless = [self.constants.best] * bool(self._behind[self.constants] and not doubted)
        entrants += [(None, policy) for policy in self.given]
        entrants[1:] = [each for each in entrants[1:] if each[1] not in (self.incumbent, *hopeless)]
        self._authors = [author for author, _ in entrants]
        # Clear evidence against what was given takes more scenarios than the two of a variance.
        each = 1 + SELECTION.fewest_scenarios if self.incumbent in self.given else 2
        paths, room = each * len(entrants), simulator.budget.spare() if last else np.inf
        # Cut paths flatter a policy that sells all its stock at once, so whole episodes are worth
        # as many calls again as the round has had.
        wanted = paths * whole_length(simulator, np.inf, 1)
        if wanted <= min(self._race_calls / TRAINING.race_share, each * room):
            self._race_calls = max(self._race_calls, wanted)
        steps = min(whole_length(simulator, self._race_calls, paths), max(whole // 2, 1))
        objective, policies = judged_by(simulator, steps), [policy for _, policy in entrants]
        short = isinstance(objective, FinalRate) and steps < TRAINING.telling_path
        evidence = [self._evidence_for(author, short) for author in self._authors]
        if self.incumbent in self.given and steps < min(simulator.length, TRAINING.telling_path):
            evidence = [np.inf] * len(evidence)
        race = Selector(policies, objective, steps, simulator.new_family(), np.array(evidence))
        if self.incumbent in self.given and isinstance(objective, ExpectedReturn):
            race.allowance = Allowance(self._worst_reward, sight=0)
        return race

    def _evidence_for(self, author: Learner | None, short: bool) -> float:
        """The standard errors by which its policy must lead the incumbent."""
        if self.incumbent in self.given:
            return TRAINING.against_given
        if author is None:
            return 0.0
        outranked = any(each and each.share > author.share for each in self._authors)
        if outranked and author is not self._author:
            return TRAINING.against_trusted * (1 + short)
        return TRAINING.against_others

    def _conclude(self, race: Selector, simulator: Simulator, calls: int) -> None:
        winner, picks = race.winner(), {}
        for learner in self.learners:
            if own := [i for i, author in enumerate(self._authors) if author is learner and i]:
                # Its first is the likeliest, so another must lead that by some evidence.
                gain = race.against(own[0])
                margins = np.where(
                    gain.pairs > 1, gain.mean - TRAINING.against_trusted * gain.stderr, 0
                )
                picks[learner] = own[int(margins[own].argmax())]
                if winner in own and race.against(0).mean[picks[learner]] > 0:
                    winner = picks[learner]
                picks[learner] = winner if winner in own else picks[learner]
        lead = race.against(winner)
        losers = np.flatnonzero(lead.mean < -TRAINING.behind * lead.stderr * lead.doubt).tolist()
        for learner, best in picks.items():
            behind = best in losers and learner is not self._authors[winner]
            self._behind[learner] = min(self._behind[learner] + 1, 2) * behind
            lost = [race.policies[i] for i in losers if i and self._authors[i] is learner]
            learner.note_result(race.policies[best], behind, lost)
        self._author, self.incumbent = self._authors[winner], race.policies[winner]
        played = race.objective.scores(race.returns)[winner]
        played = played[~np.isnan(played)]
        whole = len(played) and race.objective.unit == objective_of(simulator).unit
        self.history.append(Milestone(calls, self.incumbent, played.mean() if whole else np.nan))
