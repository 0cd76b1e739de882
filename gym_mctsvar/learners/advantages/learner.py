"""The learner: it walks, keeps its samples, and proposes the greedy policy of each head."""

import math
from functools import partial
from itertools import groupby

import numpy as np

from gym_mctsvar.common.arrays import Matrix
from gym_mctsvar.learners.advantages.fitting import Advantages, Dataset, Values, iterate, relevance
from gym_mctsvar.learners.advantages.heads import heads_for
from gym_mctsvar.learners.advantages.samples import Samples, walk
from gym_mctsvar.learners.inputs import fit_inputs, is_stale
from gym_mctsvar.learners.learner import Learner
from gym_mctsvar.learners.settings import ADVANTAGES, INPUTS
from gym_mctsvar.policies.constant import Constant
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.network import Network
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.simulators.simulator import Simulator


class PairedAdvantages(Learner):
    """Every sample is used again in every round, so it needs the fewest calls of all.

    It takes the observation for the state. It sits out where going back to a state is dear.
    """

    share = ADVANTAGES.share

    def __init__(self, layout: Layout, max_memory: int) -> None:
        super().__init__(layout, max_memory)
        usual = ADVANTAGES.candidates
        self._width = usual + min(len(layout.sizes) - 1, usual)
        self._width = int(layout.count) if layout.count < 2 * usual else self._width
        # A step keeps its successor, and has a share of its state's inputs in a fit.
        step_bytes = 32 * (len(layout.labels) + len(layout.sizes)) + 8 * INPUTS.most_levels
        self._room = max(min(ADVANTAGES.most_samples, max_memory // step_bytes), 64)
        self._batches: list[Samples] = []
        self._calls = self._new_calls = self._proposed_at = self._checked_at = 0
        self._rounds_behind = 0
        self._noisy, self._usual = False, math.inf
        self._scale = np.array([layout.origin, layout.spread])
        self._values: Values | None = None
        self._winners: Matrix | None = None
        self._advantages: list[Advantages] = []

    def explore(self, simulator: Simulator, incumbent: Policy) -> None:
        """Fits come often, since each is only as good as the states that walks have reached."""
        if simulator.replays or self._width < 2:
            return
        budget = simulator.budget
        if self._winners is None and isinstance(incumbent, Constant):
            self._scale = np.array([incumbent.choice, self.layout.scale_of(incumbent.choice)])
        while True:
            cycle = max(min(ADVANTAGES.cycle * self._calls, self._room / 2), 4 * ADVANTAGES.segment)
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
        if self._calls > self._proposed_at:
            self._fit(simulator, last=True)
        fresh, self._proposed_at = self._calls > self._proposed_at, self._calls
        return [self._policy(each) for each in self._advantages if fresh]

    def _walk(self, simulator: Simulator, incumbent: Policy) -> None:
        own = self._policy(self._advantages[0]) if self._advantages else incumbent
        # Its own policy may go astray, and the incumbent's states show it the way back.
        unproven = self._rounds_behind > 0 or not self._proposed_at
        led = own is not incumbent and unproven and simulator.rng.random() < 0.5
        self._noisy |= simulator.budget.spent > 0 and not simulator.deterministic
        wanted = math.sqrt(min(self._calls, self._room)) / ADVANTAGES.states_for_a_draw
        draws = 2 ** max(round(math.log2(wanted + 1e-9)), 0) if self._noisy else 1
        walks = simulator.budget.spare() // (self._width * draws * ADVANTAGES.segment)
        scale = self._scale[1] if self._winners is None else self.layout.scale_of(self._winners)
        # At first there is no policy worth keeping to.
        detours = ADVANTAGES.detours + 1 / (1 + self._calls / (32 * ADVANTAGES.segment))
        jobs = int(np.clip(math.sqrt(walks) / 2, 1 + (walks > 3), 16))
        work = partial(
            walk, [incumbent] * led + [own], self._width, draws, scale, self._usual, detours
        )
        self._batches += [each for part in simulator.map(work, jobs) for each in part]

    def _fit(self, simulator: Simulator, last: bool) -> None:
        """The ``last`` of a round trains every head."""
        self._new_calls = 0
        if sum(map(len, self._batches)) < 2:
            return
        self._forget()
        layout, rng, old = self.layout, simulator.rng, self._values
        observations, left, choices = (
            np.concatenate([getattr(batch, name) for batch in self._batches])
            for name in ("observations", "left", "choices")
        )
        recent = rng.integers(len(left) // 4, len(left), min(len(left), 2**13))
        usual = float(np.median(np.abs(self._batches[-1].rewards[:, 0])))
        self._usual = min(self._usual, usual or math.inf)
        if old is None or self._calls > 1.5 * self._checked_at:
            self._checked_at = self._calls
            inputs = fit_inputs(observations[recent], left[recent], simulator.length, layout.labels)
            own = choices[recent, 0] if self._winners is None else self._winners
            scale = np.array([own.mean(axis=0), layout.scale_of(own)])
            moved = np.abs(np.log(scale[1] / self._scale[1])).max() > math.log(INPUTS.stale)
            if old is None or moved or is_stale(old.inputs, inputs):
                self._values, self._scale = Values(inputs, rng), scale
                self._advantages = [Advantages(inputs, x, rng) for x in heads_for(layout, scale)]
        values, heads = self._values, self._advantages[: None if last else 1]
        assert values is not None
        data = Dataset(self._batches, values.inputs, simulator.gamma, simulator.evidence.ends)
        sweeps = ADVANTAGES.sweeps * (3 if last or not old else 1)
        winners = iterate(data, values, heads, sweeps, rng, simulator.budget.is_late, old)
        self._winners = winners[recent]
        if not all(np.isfinite(self._policy(each).weights).all() for each in heads):
            self._values, self._advantages = None, []  # The next fit starts anew.

    def note_result(self, best: Policy, behind: bool) -> None:
        """Networks that keep falling behind make way for new ones, on the same samples."""
        self._rounds_behind = self._rounds_behind + 1 if behind else 0
        if behind and self._rounds_behind % 2 == 0:
            self._values, self._advantages = None, []

    def _policy(self, advantages: Advantages) -> Network:
        values = self._values
        assert values is not None
        first, second, output = advantages.network.layers
        factors, weights = relevance(values.inputs)[:, None], advantages.head.policy_weights(output)
        weights[: len(factors)] *= factors
        layers = ((first * factors).astype(float), second.astype(float), weights)
        return Network(self.layout, values.inputs, advantages.head.head, layers, self._scale)

    def _forget(self) -> None:
        """Early samples come from poor policies, in states that good ones never meet."""
        kept, room = [], min(self._room, ADVANTAGES.memory * self._calls)
        for _, alike in groupby(reversed(self._batches), lambda batch: batch.goes_on.shape[2]):
            batch = Samples.joined(list(alike)[::-1])
            calls = batch.goes_on.shape[2] * max(np.count_nonzero(~np.isnan(batch.rewards)), 1)
            if room > 0:
                kept.append(batch.last(math.ceil(len(batch) * room / calls) + 1))
            room -= calls
        self._batches = kept[::-1]
