"""The learner: it walks, keeps its samples, and proposes the greedy policies of its critics."""

import math
from collections import Counter
from functools import partial
from itertools import groupby

import numpy as np

from gym_mctsvar.learners.advantages.architectures import Flat, Shared
from gym_mctsvar.learners.advantages.critic import Critic
from gym_mctsvar.learners.advantages.samples import Samples, opening_cost, walk
from gym_mctsvar.learners.entities.finding import entities_of
from gym_mctsvar.learners.learner import Learner
from gym_mctsvar.learners.settings import ADVANTAGES
from gym_mctsvar.policies.constant import Constant
from gym_mctsvar.policies.entities import Entities
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.selection.path_length import whole_length
from gym_mctsvar.simulators.simulator import MOST_STEPS_AT_ONCE, Simulator

_BYTES_OF_A_NUMBER = 32  # A step keeps its successor, and has a share of its state's inputs.


class PairedAdvantages(Learner):
    """Every sample is used again in every round, so it needs the fewest calls of all.

    A few unlike critics read the same samples. The one whose policy did best in the last race
    leads the walks. It takes the observation for the state, and sits out where going back to a
    state is dear.
    """

    share = ADVANTAGES.share

    def __init__(self, layout: Layout, max_memory: int) -> None:
        super().__init__(layout, max_memory)
        usual = ADVANTAGES.candidates
        self._width = usual + min(len(layout.sizes) - 1, usual)
        self._width = int(layout.count) if layout.count < 2 * usual else self._width
        step_bytes = _BYTES_OF_A_NUMBER * (len(layout.labels) + len(layout.sizes) + 8)
        self._room = max(min(ADVANTAGES.most_samples, max_memory // step_bytes), 64)
        self._batches: list[Samples] = []
        self._unfitted: list[Samples] = []
        self._calls = self._new_calls = self._proposed_at = self._rounds_behind = 0
        self._noisy, self._usual = False, math.inf
        self._critics: list[Critic] = []
        self._authors: dict[Policy, tuple[Critic, int]] = {}  # With the number of its head.
        self._losses, self._rests = Counter[tuple[Critic, int]](), Counter[tuple[Critic, int]]()
        self._entities: Entities | None = None

    def explore(self, simulator: Simulator, incumbent: Policy) -> None:
        """Fits come often, since each is only as good as the states that walks have reached."""
        if simulator.replays or self._width < 2:
            return
        if len(self.layout.sizes) > ADVANTAGES.most_components and entities_of(simulator):
            self.share = 0.0
            return
        # Steps that come by the thousand cost far less than fits, so policy search takes over.
        if simulator.width > 1 and self._calls > ADVANTAGES.most_samples / 5:
            self.share = 0.0
            return
        budget = simulator.budget
        self._appoint_critics(simulator, incumbent)
        if not self._calls:  # It gets more slack, since a queue may start empty.
            self._usual = 4 * opening_cost(simulator, incumbent) or math.inf
        while True:
            fitted = self._calls - self._new_calls
            cycle = max(min(ADVANTAGES.cycle * fitted, self._room / 2), 4 * ADVANTAGES.segment)
            began, wanted = budget.spent, cycle - self._new_calls
            if wanted < cycle / 8 and self._new_calls:
                self._fit(simulator, last=False)
                continue
            with budget.within(wanted if budget.spare() > 1.5 * wanted else np.inf):
                self._walk(simulator, incumbent)
            self._calls += budget.spent - began
            self._new_calls += budget.spent - began
            if budget.spent == began or budget.spare() < cycle / 64:
                return

    def propose(self, simulator: Simulator) -> list[Policy]:
        self._authors = {}
        if self._calls > self._proposed_at:
            for critic, heads in self._fit(simulator, last=True).items():
                self._authors |= {x: (critic, i) for i, x in enumerate(critic.policies(heads))}
            self._rests -= Counter(set(self._rests))
        self._proposed_at = self._calls
        return list(self._authors)

    def note_result(self, best: Policy, behind: bool, losers: list[Policy]) -> None:
        """Networks that keep falling behind make way for new ones, on the same samples."""
        self._leader = leader = self._authors[best][0]
        if leader.discount == 1:  # Short sight must prove itself anew in every race.
            self._critics.sort(key=lambda each: each is not leader)
        self._rounds_behind = self._rounds_behind + 1 if behind else 0
        if behind and self._rounds_behind % 2 == 0:
            self._leader.forget()
        # Fits take most of the time, so a critic or head rests a round for each loss in a row.
        for policy, author in self._authors.items():
            losses = self._losses[author] + 1 if policy in losers else 0
            self._rests[author] = self._losses[author] = losses

    def _appoint_critics(self, simulator: Simulator, incumbent: Policy) -> None:
        entities = entities_of(simulator)
        if self._critics and entities == self._entities:
            return
        layout, self._entities = self.layout, entities
        scale = np.array([layout.origin, layout.spread])
        if isinstance(incumbent, Constant):
            scale = np.array([incumbent.choice, layout.scale_of(incumbent.choice)])
        first = partial(Shared, entities) if entities else Flat
        self._critics = [leader := Critic(first, 1.0, scale)]
        self._leader = leader
        # Where paths have no end, none could show what short sight costs in the long run.
        if (
            simulator.gamma > ADVANTAGES.short_sight
            and whole_length(simulator, np.inf, 1) < MOST_STEPS_AT_ONCE
        ):
            self._critics.append(Critic(Flat, ADVANTAGES.short_sight, scale))
        if entities:
            self._critics.append(Critic(Flat, 1.0, scale))
            self._room = min(self._room, 4 * ADVANTAGES.most_samples // max(entities.count, 4))

    def _walk(self, simulator: Simulator, incumbent: Policy) -> None:
        leader = self._leader
        own: Policy = next(iter(leader.policies(1)), incumbent)
        # Its own policy may go astray, and the incumbent's states show it the way back.
        unproven = self._rounds_behind > 0 or not self._proposed_at
        led = own is not incumbent and unproven and simulator.rng.random() < 0.5
        self._noisy |= simulator.budget.spent > 0 and not simulator.deterministic
        wanted = math.sqrt(min(self._calls, self._room)) / ADVANTAGES.states_for_a_draw
        draws = 2 ** max(round(math.log2(wanted + 1e-9)), 0) if self._noisy else 1
        walks = simulator.budget.spare() // (self._width * draws * ADVANTAGES.segment)
        scale = leader.scale[1] if leader.winners is None else self.layout.scale_of(leader.winners)
        # At first there is no policy worth keeping to, or worth following far.
        age = self._calls / (32 * ADVANTAGES.segment)
        detours = ADVANTAGES.detours + 1 / (1 + age)
        limit = self._usual * (1 + age) / (1 + age / ADVANTAGES.runaway)
        # An even number, which must not depend on the workers, leaves neither of two idle.
        jobs = 2 * int(np.clip(math.sqrt(walks) / 4, 1, 8))
        jobs = jobs if simulator.width == 1 else 1
        work = partial(walk, [incumbent] * led + [own], self._width, draws, scale, limit, detours)
        self._unfitted += [each for part in simulator.map(work, jobs) for each in part]

    def _fit(self, simulator: Simulator, last: bool) -> dict[Critic, int]:
        """Gives the critics that took part, and their heads: more in the ``last`` fit of a round.

        Far sight takes many sweeps, so the first critic never rests.
        """
        self._new_calls = 0
        if sum(map(len, self._batches + self._unfitted)) < 2:
            return {}
        self._forget()
        draws = self._batches[-1].goes_on.shape[2]
        latest = [x.rewards[:, 0] for x in self._batches if x.goes_on.shape[2] == draws]
        usual = float(np.median(np.abs(np.concatenate(latest))))
        self._usual = min(self._usual, usual or math.inf)
        due = {
            x: 1 + (last and x is self._leader and not self._rests[x, 1])
            for x in self._critics
            if x in (self._critics[0], self._leader) or (last and not self._rests[x, 0])
        }
        for critic, heads in due.items():
            critic.fit(self._batches, simulator, self._calls, last, heads)
        return due

    def _forget(self) -> None:
        """Early samples come from poor policies, in states that good ones never meet."""
        kept, room = [], min(self._room, ADVANTAGES.memory * self._calls)
        alike = groupby(self._unfitted, lambda batch: batch.goes_on.shape[2])
        for batch in reversed([*self._batches, *(Samples.joined(list(x)) for _, x in alike)]):
            calls = batch.goes_on.shape[2] * max(np.count_nonzero(~np.isnan(batch.rewards)), 1)
            if room > 0:
                kept.append(batch.last(math.ceil(len(batch) * room / calls) + 1))
            room -= calls
        self._batches, self._unfitted = kept[::-1], []
