"""Policy search by an antithetic evolution strategy (Salimans and others, 2017).

Its moves are scaled as in augmented random search (Mania, Guy and Recht, 2018).
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Matrix, Vector
from gym_mctsvar.learners.inputs import fit_inputs, is_stale
from gym_mctsvar.learners.learner import Learner
from gym_mctsvar.learners.settings import EVOLUTION
from gym_mctsvar.objectives.objective import ExpectedReturn
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.network import Layered, Network
from gym_mctsvar.policies.policy import Policy, States
from gym_mctsvar.policies.program import CLOCK_INPUTS, Head
from gym_mctsvar.sampling.simulator import MOST_LISTED_ACTIONS
from gym_mctsvar.selection.candidates import candidates
from gym_mctsvar.selection.path_length import PathLength, whole_length
from gym_mctsvar.simulators.batches import Scenarios
from gym_mctsvar.simulators.simulator import Simulator

_FEWEST_GENERATIONS = 100
_MOST_INPUTS = 512  # With more weights, returns alone cannot show the way.


class EvolutionStrategy(Learner):
    """Moves a small network toward the perturbations that return more on one scenario.

    It judges by returns alone, so it copes with observations that hide part of the state. It
    starts as an imitation of the incumbent, and starts again when it has fallen behind.
    """

    def __init__(self, layout: Layout, max_memory: int) -> None:
        super().__init__(layout, max_memory)
        self._network: Layered | None = None
        self._average: Vector = np.zeros(0)
        self._lengths = PathLength()
        self._calls = self._calls_at_start = self._generations = self._starts = 0
        self._usual_gain, self._boldness, self._behind = 0.0, 1.0, False

    def explore(self, simulator: Simulator, incumbent: Policy) -> None:
        budget, began, size = simulator.budget, simulator.budget.spent, 1 + 2 * EVOLUTION.pairs
        # Lanes that would stand idle give a generation more scenarios, while it stays a small part.
        room = (self._calls + budget.spare()) / (
            _FEWEST_GENERATIONS * size * (simulator.length or 200)
        )
        count = int(np.clip(room, 1, max(simulator.width // size, 1)))
        size *= count
        # Each start lasts longer than the one before.
        if self._network is None or self._calls >= 2 * self._calls_at_start:
            self._begin(simulator, incumbent)
        state = None
        while self._network is not None and budget.spare() >= size:
            # A generation is worth little by itself, so there must be calls for several.
            calls = min(budget.spare(), (self._calls + budget.limit - began) / 4)
            whole, before = whole_length(simulator, calls, size), budget.spent
            steps = self._lengths.next(whole)
            state = self._move(
                simulator, None if steps == simulator.length else state, steps, whole, count
            )
            if (
                budget.spent == before
                or budget.spare() < size * min(steps, budget.spent - before) / 2
            ):
                break
        self._calls += budget.spent - began

    def propose(self, simulator: Simulator) -> list[Policy]:
        if self._network is None or not self._generations:
            return []
        return [self._network.with_weights(self._average)]

    def note_result(self, best: Policy, behind: bool, losers: list[Policy]) -> None:
        self._behind = behind

    def _begin(self, simulator: Simulator, incumbent: Policy) -> None:
        """Imitate the best policy, unless that is its own and its inputs still fit."""
        own = self._network
        model = incumbent if own is None or self._behind else own.with_weights(self._average)
        with simulator.budget.within(share=1 / 4):  # Nudged, so that all that can move does.
            states = visited(simulator, model, 2 * MOST_LISTED_ACTIONS, nudged=0.2)
        if len(states) < 2:
            return
        self._calls_at_start = max(self._calls, len(states))
        if (inputs := self._inputs(simulator, states)) is None:
            self._network, self.share = None, 0.0
        elif own is None or self._behind or self._is_stale(own.inputs, inputs):
            self._starts += self._behind
            self._network = self._imitation(inputs, model, states, simulator.rng)
            self._average, self._generations, self._usual_gain = self._network.weights, 0, 0.0
            self._boldness, self._behind = 1.0, False

    def _inputs(self, simulator: Simulator, states: States) -> Any:
        """None if they are too many."""
        inputs = fit_inputs(states.observations, states.left, simulator.length)
        return replace(inputs, season=0.0) if len(inputs.columns) <= _MOST_INPUTS else None

    def _is_stale(self, old: Any, new: Any) -> bool:
        return is_stale(old, new)

    def _imitation(
        self, inputs: Any, model: Policy, states: States, rng: np.random.Generator
    ) -> Layered:
        layout, choices = self.layout, model.act(states)
        scale = np.array([choices.mean(axis=0), layout.scale_of(choices)])
        # Options may have no order, so every other start gives each a score.
        scored = (
            layout.discrete and 2 < max(layout.sizes) <= MOST_LISTED_ACTIONS and self._starts % 2
        )
        targets = one_hot(layout, choices) if scored else (choices - scale[0]) / scale[1]
        hidden = rng.normal(size=(inputs.size + 1, EVOLUTION.width))
        hidden /= math.sqrt(len(inputs.columns) + 2)
        seen = np.column_stack([inputs.of(states.observations, states.left), np.ones(len(states))])
        output = ridge(np.hstack([seen, np.maximum(seen @ hidden, 0.0)]), targets, inputs.size)
        head = Head.BY_COMPONENT if scored else Head.ORDERED
        return Network(layout, inputs, head, (hidden, output), scale)

    def _spread(self, network: Any) -> Vector:
        """Of each weight's perturbations, such that all together move an output by about 1."""
        inputs = len(network.inputs.columns) + CLOCK_INPUTS + 1
        spread = np.full(len(network.weights), 1 / math.sqrt(inputs))
        spread[: network.layers[0].size] *= 4  # They act through small output weights.
        return spread

    def _move(
        self, simulator: Simulator, state: States | None, steps: int, whole: int, count: int
    ) -> States | None:
        """One generation. The next goes on where this one is cut, so all states get a turn."""
        network, pairs, began = self._network, EVOLUTION.pairs, simulator.budget.spent
        assert network is not None
        weights, age = network.weights, 1.0 + self._generations / EVOLUTION.slowing
        spread = self._boldness * EVOLUTION.perturbation * self._spread(network)
        noise = simulator.rng.normal(size=(pairs, len(weights)))
        changes = np.vstack([0 * weights, noise, -noise]) * spread
        start = simulator.starts(count) if state is None else state
        rivals = [network.with_weights(weights + change) for change in changes]
        scenario = Scenarios.of(simulator.new_family(), range(count), start)
        paths = simulator.play(rivals, scenario, steps, keep=not simulator.replays)
        self._lengths.note(
            paths.rewards, simulator.gamma, steps == whole, simulator.budget.spent - began
        )
        returns = ExpectedReturn(simulator.gamma).returns(paths).mean(axis=1)
        up, down = np.nan_to_num(returns[1:] - returns[0]).reshape(2, pairs) * paths.finished.all()
        gains = up - down
        size = math.sqrt(np.mean(gains**2))
        # On a plateau no perturbation changes anything, and only larger ones can leave it. Where
        # opposite ones lose alike, they reach too far to show the slope.
        flat, bent = np.mean(gains == 0) > 0.5, -np.mean(up + down) > size
        factor = EVOLUTION.adaptation ** (
            1 if flat else -1 if bent else -np.sign(math.log(self._boldness)) / 4
        )
        self._boldness = min(max(self._boldness * factor, 0.01), 8.0)
        if size > 0:
            # By the usual size of the gains, so that a scenario with more at stake counts for more.
            usual = 0.9 * self._usual_gain + 0.1 * size
            self._usual_gain = min(max(usual, size / 2), 4 * size)
            weights = weights + spread * (gains @ noise) / (
                self._usual_gain * pairs * math.sqrt(age)
            )
            self._network, self._generations = network.with_weights(weights), self._generations + 1
            # The mean of about the last quarter is free of most of their jitter.
            self._average += (weights - self._average) * 4 / (self._generations + 3)
        goes_on = paths.last is not None and len(paths.last) and simulator.rng.random() > 0.1
        return paths.last if goes_on else None


def one_hot(layout: Layout, choices: Matrix) -> Matrix:
    """Scores that favour these choices, by so little that perturbations can overturn them."""
    scores = np.zeros((len(choices), layout.offsets[-1]))
    options = choices.astype(int) + layout.offsets[:-1]
    np.put_along_axis(scores, options, 2 * EVOLUTION.perturbation, axis=1)
    return scores


def ridge(features: Matrix, targets: Matrix, constant: int) -> Matrix:
    """Least squares with a penalty on all weights but that of the constant's column."""
    penalty = np.where(np.arange(features.shape[1]) == constant, 1e-6, 0.01 * len(features))
    return np.linalg.solve(features.T @ features + np.diag(penalty), features.T @ targets)


def visited(simulator: Simulator, policy: Policy, most: int, nudged: float) -> States:
    """States on the policy's course, with a share of its choices nudged."""
    layout, rng, most = simulator.layout, simulator.rng, min(simulator.budget.spare(), most)
    walkers = max(most // whole_length(simulator, most, 2), 1)
    parts, states, count = [simulator.present[:0]], simulator.present[:0], 0
    while count < most and simulator.budget.spare():
        states = states if len(states) else simulator.starts(1 if simulator.replays else walkers)
        own = policy.act(states)
        near = candidates(layout, states.masks, own[:, None], None, layout.scale_of(own), 2, rng)[
            :, -1
        ]
        moved = (rng.random((len(own), 1)) < nudged) & ~np.isnan(near)
        parts.append(states)
        count += len(states)
        choices, followed = np.where(moved, near, own)[:, None], np.zeros(len(own), np.int64)
        states = simulator.step(states, choices, 1, followed).successors
    return States.joined(parts)
