"""Learning in rounds: the learners work, propose policies, and race them against the champion."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from time import perf_counter
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.policies.contest import LONG_PATH, SHORT_PATH, Contest
from gym_mctsvar.policies.evolution import Evolution
from gym_mctsvar.policies.scale import ScaleSearch, may_be_wide
from gym_mctsvar.policies.values.fitted_values import FittedValues
from gym_mctsvar.policies.work import Work, fitting
from gym_mctsvar.scenarios.layout import Layout
from gym_mctsvar.scenarios.network import Network
from gym_mctsvar.scenarios.racing.candidates import anywhere
from gym_mctsvar.scenarios.racing.race import Race
from gym_mctsvar.scenarios.samplers.paths import Actor
from gym_mctsvar.scenarios.samplers.sampler import Sampler

_FIRST_ROUND = 2000  # Steps: about the fewest from which any learner improves on a constant.
GROWTH = 0.5
"""A round's steps, as a share of all before it."""
_RACE_SHARE = 0.2  # Of a round, for judging what the rest of it learnt.
_CONSTANTS = 7  # Constant actions in the first race, which sets a floor and needs no more.
_PATHS_FOR_LONG_RACES = 100  # With steps for fewer, long races would leave nothing for learning.
_LAST_ROUND = (1 / 8, 1.6)  # Of a usual one: a shorter is not worth its fit, a longer is split.
_MOST_SCORED = 256  # Options of a component, beyond which a score for each is too many weights.
_FEWEST_DUELS = 3  # Scenarios, before the user's policy can be displaced or restored.
_SHARES = (0.75, 0.19, 0.06)  # Of a round's work, by the learners' standing.
_LEAST_JOB, _MOST_JOBS = 1500, 16  # Steps of fitted values, and parts of their share of a round.
_WALKS_A_JOB = 6  # So that walks reach the end of a long episode.
# Where steps are compiled, one fit takes as long as some 100,000 of them. So in a long run fitted
# values rest after a trial, while policy search shows what it can do with many times their steps.
_LONG_RUN, _TRIAL, _TO_SHOW, _FITS_ARE_CHEAP = 400_000, 8_000, 16, 3_000_000
_CLEARLY_BEHIND = 2.0  # Standard errors.
_WORKING, _PROPOSING, _RACING, _DUELLING, _DONE = range(5)
_NOBODY, _ELSEWHERE = -1, -2
# Standard errors by which a policy must lead, to displace one from another learner, or the user's.
_AGAINST_A_RIVAL, _AGAINST_THE_USER = 0.5, 3.5


class Learner(Protocol):
    """Turns simulator calls into policies.

    Attributes:
        steps: Simulator calls spent.
        far_sighted: Set once a race has shown that the first steps mislead as to the rest.
    """

    steps: int
    far_sighted: bool

    @property
    def least_share(self) -> float:
        """Of each round's work, however it stands, until it is saturated."""

    @property
    def saturated(self) -> bool:
        """Whether more calls would teach it little."""

    def work(self, sampler: Sampler, leader: Actor, window: int) -> None:
        """Spend the sampler's allowance, on paths of at most ``window`` steps."""

    def proposals(
        self, layout: Layout, length: int, gamma: float, rng: np.random.Generator
    ) -> Work[list[Network]]:
        """Its best policies so far."""

    def note_result(self, best: Network, behind: bool) -> None:
        """Learn which proposal did best, and whether that was clearly behind another's policy."""


@dataclass
class Training:
    """All that has been learnt of one problem. It can stop after any step, and be copied.

    Attributes:
        learners: Fitted values, and then policy searches.
        steps: Simulator calls spent.
        champion: The best policy so far; None for random play.
        outdoes_guide: Whether the champion has been shown to be better than the user's policy.
        layout: The problem's, with the scale that has been found.
    """

    learners: list[Learner]
    layout: Layout
    steps: int = 0
    champion: Network | None = None
    outdoes_guide: bool = False
    _scaling: ScaleSearch | None = None
    _scaled: bool = False
    _trial: float = _TRIAL
    _race_path: int = LONG_PATH
    _author: int = _NOBODY
    _rounds: int = 0
    _phase: int = _DONE
    _size: int = 0
    _turn: int = 0
    _idle: bool = False
    _standing: list[int] = field(default_factory=list)
    _owed: list[float] = field(default_factory=list)
    _entrants: list[tuple[int, Network | None]] = field(default_factory=list)
    _contest: Contest | None = None
    _proposing: Work[None] | None = None

    @classmethod
    def begin(cls, layout: Layout, max_memory: int, inherited: Network | None = None) -> "Training":
        """An ``inherited`` policy is the champion until another is clearly better."""
        searches = [Evolution(ordered=True)]
        if layout.discrete and 2 < max(layout.sizes) <= _MOST_SCORED:
            searches.append(Evolution(ordered=False))
        learners: list[Learner] = [FittedValues.within(layout, max_memory), *searches]
        training = cls(learners, layout, _scaled=not may_be_wide(layout))
        if inherited:
            training.layout, training.champion = inherited.layout, inherited
            training._author, training._scaled = _ELSEWHERE, True
        return training

    @property
    def informed(self) -> bool:
        """Whether the champion is more than a constant."""
        return self._author != _NOBODY

    @property
    def _fitted(self) -> FittedValues:
        return cast(FittedValues, self.learners[0])

    def abandon_round(self) -> None:
        """After an interruption, which may have come anywhere."""
        self._phase, self._entrants, self._proposing, self._owed = _DONE, [], None, []

    def leader(self, layout: Layout, guide: Actor | None) -> Actor:
        """The best policy known, the user's included."""
        return guide if guide and not self.outdoes_guide else _actor(layout, self.champion)

    def run(
        self,
        sampler: Sampler,
        guide: Actor | None,
        window: int,
        last: bool,
        report: Callable[[int], Any] = int,
    ) -> None:
        """Spend the sampler's allowance, and ``report`` the steps as they go.

        If the allowance is the ``last``, the rounds are made to end with it.
        """
        if not self.find_scale(sampler, window, report):
            return
        # A race on short paths favours those who spend now and pay later.
        roomy = not last or self.steps + sampler.spare() >= _PATHS_FOR_LONG_RACES * min(
            window, LONG_PATH
        )
        self._race_path = min(window, LONG_PATH if roomy else SHORT_PATH)
        while sampler.spare():
            began, phase = sampler.steps, self._phase
            if phase == _DONE:
                finished = self._open_round(sampler, last)
            elif phase == _WORKING:
                finished = self._work(sampler, guide, window)
            elif phase == _PROPOSING:
                finished = self._propose(sampler, guide)
            else:
                finished = self._race(sampler, guide, window)
            self.steps += sampler.steps - began
            report(sampler.steps - began)
            if not finished:
                break
        if last and self._phase in (_RACING, _DUELLING):
            self._conclude(sampler, None)

    def find_scale(self, sampler: Sampler, window: int, report: Callable[[int], Any] = int) -> bool:
        """Give the sampler a layout with the actions' scale; false if the allowance ended first."""
        if not self._scaled:
            began, search = sampler.steps, self._scaling or ScaleSearch(sampler.salt())
            self._scaling, self._scaled = search, search.run(sampler, window)
            self.steps += sampler.steps - began
            report(sampler.steps - began)
            if self._scaled:
                self.layout = search.focused(self.layout)
                self.champion = Network.constant(self.layout, search.choice(self.layout))
                self._rounds = int(bool(self.layout.focus))  # Even steps would find no better.
        sampler.layout = self.layout
        return self._scaled

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_proposing": None}

    def _open_round(self, sampler: Sampler, last: bool) -> bool:
        size, spare = max(_FIRST_ROUND, int(GROWTH * self.steps)), sampler.spare()
        if last:
            if self._rounds > 1 and spare < _LAST_ROUND[0] * size:
                return False
            size = spare if spare < _LAST_ROUND[1] * size else size
        self._rounds, self._size = self._rounds + 1, size
        if self._rounds == 1:
            constants = [(_NOBODY, each) for each in _constants(sampler.layout, sampler.rng)]
            self._enter(constants, sampler, min(size // 2, spare // 4) if last else size // 2)
            return True
        order = sorted(
            self._standing or range(len(self.learners)), key=lambda i: self.learners[i].saturated
        )
        shares = np.array(_SHARES)[np.argsort(order)]
        for i, learner in enumerate(self.learners):
            least = 0.0 if learner.saturated else learner.least_share
            shares[i] = max(shares[i], least / (1 - least) * np.delete(shares, i).sum())
        long_run = last and sampler.compiled and self.steps + spare >= _LONG_RUN
        rests = long_run and self._rests()
        # With replay, each single step would cost a whole past.
        shares[0] *= not (sampler.replays or rests)
        self._fitted.can_wait = long_run and self._trial < math.inf and not rests
        shares /= shares.sum()
        owed = self._owed or [0.0] * len(shares)
        work = (1 - _RACE_SHARE) * size
        # What a learner could not use is carried over, since it may need a certain amount at once.
        self._owed = [
            min(a, work) * (not last) + b * work for a, b in zip(owed, shares, strict=True)
        ]
        if long_run:
            self._owed[0] = min(self._owed[0], 2 * self._trial)
        self._phase, self._turn = _WORKING, 0
        return True

    def _rests(self) -> bool:
        """Whether fitted values do. Once they have come back, they never will."""
        outlasted = self._author == 0 and self.steps >= _TO_SHOW * _TRIAL
        if outlasted or self.steps >= _FITS_ARE_CHEAP:
            self._trial = math.inf
        return self._fitted.steps >= self._trial

    def _work_at_once(self, sampler: Sampler, guide: Actor | None, window: int) -> bool:
        """A whole round's work, as jobs that do not depend on each other."""
        leader, (owed, *others) = self.leader(sampler.layout, guide), map(int, self._owed)
        parts = int(np.clip(owed // max(_LEAST_JOB, _WALKS_A_JOB * window), 1, _MOST_JOBS))
        jobs = [*zip(self.learners[1:], others, strict=True)]
        jobs += [(self._fitted.part(), owed // parts) for _ in range(parts)]
        done = sampler.share_out([(partial(_worked, a, leader, window), b) for a, b in jobs])
        before = [learner.steps for learner in self.learners]
        self.learners[1:] = done[: len(others)]
        self._fitted.join(done[len(others) :])
        spent = np.subtract([learner.steps for learner in self.learners], before)
        self._owed, self._phase, self._entrants = (self._owed - spent).tolist(), _PROPOSING, []
        return True

    def _work(self, sampler: Sampler, guide: Actor | None, window: int) -> bool:
        if self._turn == 0 and sum(self._owed) <= sampler.spare() and sampler.due == math.inf:
            return self._work_at_once(sampler, guide, window)
        turn, began = self._turn, sampler.steps
        fits = sampler.spare() >= self._owed[turn]
        with sampler.within(self._owed[turn]):
            self.learners[turn].work(sampler, self.leader(sampler.layout, guide), window)
        self._owed[turn] -= sampler.steps - began
        # One that can do nothing with a decision's allowance, twice running, misses its turn.
        idle = sampler.steps == began
        if not (fits or (idle and self._idle)):
            self._idle = idle
            return False
        self._turn, self._idle = turn + 1, False
        if self._turn == len(self.learners):
            self._phase, self._entrants = _PROPOSING, []
        return True

    def _propose(self, sampler: Sampler, guide: Actor | None) -> bool:
        if self._proposing is None:
            rng = np.random.default_rng(sampler.salt())
            self._proposing = self._collect(sampler.layout, sampler.length, sampler.gamma, rng)
        work, self._proposing = self._proposing, None
        with fitting(sampler.threads):
            for _ in work:
                if sampler.due < math.inf and perf_counter() >= sampler.due:
                    self._proposing = work
                    return False
        budget = int(_RACE_SHARE * self._size) // (2 if guide else 1)
        self._enter(self._entrants, sampler, budget)
        return True

    def _collect(
        self, layout: Layout, length: int, gamma: float, rng: np.random.Generator
    ) -> Work[None]:
        self._entrants = []
        for author, learner in enumerate(self.learners):
            try:
                networks = yield from learner.proposals(layout, length, gamma, rng)
            except np.linalg.LinAlgError:  # The champion stands, and the next round has more data.
                continue
            for network in networks:
                if np.isfinite(network.weights).all():
                    self._entrants.append((author, network))

    def _enter(self, entrants: list[Any], sampler: Sampler, budget: int) -> None:
        self._entrants = [(self._author, self.champion), *entrants]
        if self._race_path > SHORT_PATH:
            budget = max(budget, 2 * len(self._entrants) * self._race_path)
        self._phase, self._contest = (
            _RACING,
            Contest(Race(len(self._entrants), sampler.salt()), budget, self._race_path),
        )

    def _race(self, sampler: Sampler, guide: Actor | None, window: int) -> bool:
        assert self._contest is not None
        actors = [_actor(sampler.layout, network) for _, network in self._entrants]
        if self._phase == _DUELLING:
            assert guide is not None
            actors = [guide, _actor(sampler.layout, self.champion)]
        if not self._contest.run(sampler, actors, window):
            return False
        self._conclude(sampler, guide)
        return True

    def _conclude(self, sampler: Sampler, guide: Actor | None) -> None:
        contest, exact = self._contest, sampler.deterministic
        assert contest is not None
        if self._phase == _DUELLING:
            needed = 0.0 if self.outdoes_guide else _AGAINST_THE_USER
            if contest.race.counts[0] >= (1 if exact else _FEWEST_DUELS):
                self.outdoes_guide = contest.race.winner(needed, exact) == 1
            self._phase, self._entrants = _DONE, []
            return
        authors = np.array([author for author, _ in self._entrants])
        # A learner's new policy has had more data than its last, and needs only not to be behind.
        evidence = np.where(
            (authors == self._author) | (self._author == _NOBODY), 0.0, _AGAINST_A_RIVAL
        )
        if self._author == _ELSEWHERE:
            evidence[:] = _AGAINST_THE_USER
        winner = contest.race.winner(evidence, exact)
        if not contest.race.counts[0] and self._author != _ELSEWHERE and self._rounds > 1:
            winner = min(1, len(authors) - 1)  # No decision has room for a race.
        self._rank(contest.race, authors, winner)
        if self._rounds > 1 and contest.overtaken(winner):
            for learner in self.learners:
                learner.far_sighted = True
        self._author, self.champion = self._entrants[winner]
        self._phase, self._entrants = _DONE, []
        if guide:
            self._phase = _DUELLING
            self._contest = Contest(Race(2, sampler.salt()), contest.budget, whole=True)

    def _rank(self, race: Race, authors: NDArray[np.int64], winner: int) -> None:
        """Order the learners by their best entrants, and tell each how its proposals did."""
        lead = race.against(winner)
        scores = np.where(lead.pairs > 0, lead.mean, -np.inf)
        scores[winner] = np.inf
        best = [scores[authors == i].max(initial=-np.inf) for i in range(len(self.learners))]
        self._standing = np.argsort(np.negative(best), kind="stable").tolist()
        for author, learner in enumerate(self.learners):
            if len(own := np.flatnonzero(authors[1:] == author) + 1):
                entrant = own[scores[own].argmax()]
                behind = lead.mean[entrant] < -_CLEARLY_BEHIND * lead.stderr[entrant]
                learner.note_result(
                    self._entrants[entrant][1], behind and author != authors[winner]
                )


def _worked(learner: Learner, leader: Actor, window: int, sampler: Sampler) -> Learner:
    learner.work(sampler, leader, window)
    return learner


def _actor(layout: Layout, network: Network | None) -> Actor:
    return Actor(network.program) if network else Actor.at_random(layout)


def _constants(layout: Layout, rng: np.random.Generator) -> list[Network]:
    """Choices spread from the least to the greatest, and some from anywhere."""
    if layout.count <= _CONSTANTS + 1:
        return [Network.constant(layout, choice) for choice in layout.every]
    spread = _CONSTANTS if len(layout.sizes) == 1 else _CONSTANTS - 2
    line = layout.centre + np.linspace(-1, 1, spread)[:, None] * layout.spread
    scattered = anywhere(layout, np.zeros((1, 0), bool), _CONSTANTS - spread, rng)[0]
    choices = np.unique(layout.snapped(np.vstack([line, scattered])), axis=0)
    return [Network.constant(layout, choice) for choice in choices]
