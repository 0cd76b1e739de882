"""Policy search: an antithetic evolution strategy on a small network."""

import math
from dataclasses import dataclass

import numpy as np

from gym_mctsvar.policies.inputs import fit_inputs
from gym_mctsvar.policies.work import Work
from gym_mctsvar.scenarios.layout import Flags, Layout, Vector
from gym_mctsvar.scenarios.network import BY_COMPONENT, ORDERED, Network
from gym_mctsvar.scenarios.sampler import Actor, Sampler, States

_HIDDEN_UNITS = 8
_PAIRS = 12
_SHORTEST_WINDOW = 30
_STATES_A_WALK = 4
_EXPLORATION = 0.1  # In the walks that set the inputs' scales, so that each of them moves.
_PERTURBATION = 0.15
_COARSE = 4.0  # With fewer options than this on each side, rounding swallows a usual perturbation.
_HIDDEN_BOOST = 4  # Hidden weights act through small output weights, and must move further.
_SLOWING_AGE = 20  # Generations, after which moves begin to shrink.
_PATIENCE = 1.7  # The factor by which its steps must have grown, before it begins again.


@dataclass
class Evolution:
    """Moves a network's weights toward the perturbations that return more on one scenario.

    It judges by returns alone, so it copes with observations that hide part of the state.

    Attributes:
        ordered: Whether its network takes the options of an action to be in order.
        steps: Simulator calls spent.
        generations: Moves made.
        network: The present weights; None until it has begun.
        average: The weights' running mean, which is free of most of their jitter.
    """

    ordered: bool
    steps: int = 0
    far_sighted: bool = False
    generations: int = 0
    network: Network | None = None
    average: Vector | None = None
    _scale: float = 0.0
    _boldness: float = 1.0
    _begun: int = 0
    _checked: int = 0
    _stale: bool = False
    sated = False

    def work(self, sampler: Sampler, leader: Actor, window: int) -> None:
        """Spend the sampler's allowance. The first weights are made to act like the leader."""
        began = sampler.steps
        if self.network is None:
            self._begin(sampler, leader, window)
        elif self.steps >= 2 * self._checked and sampler.spare() >= 4 * window:
            self._check_scales(sampler, window)
        while self.network is not None and sampler.spare() >= 2:
            start = sampler.starts[sampler.rng.integers(len(sampler.starts))]
            steps = int(min(window, max(_SHORTEST_WINDOW, math.sqrt(self.steps) / 12)))
            steps, before = window if self.far_sighted else steps, sampler.steps
            for state in self._states(sampler, start, steps, window):
                self._move(sampler, state, steps)
            if sampler.steps == before:
                break
        self.steps += sampler.steps - began

    def proposals(
        self, layout: Layout, length: int, gamma: float, rng: np.random.Generator
    ) -> Work[list[Network]]:
        yield
        if self.network is None or self.average is None:
            return []
        return [self.network.with_weights(self.average)]

    def hear(self, best: Network, behind: bool) -> None:
        """Begin again from the leader if that is better, or if the inputs' scales have gone stale.

        Each try lasts longer than the one before.
        """
        if (behind or self._stale) and self.steps >= _PATIENCE * self._begun:
            self.network = self.average = None
            self.generations, self._scale, self._begun, self._stale = 0, 0.0, self.steps, False

    def _begin(self, sampler: Sampler, leader: Actor, window: int) -> None:
        layout, rng, parts = sampler.layout, sampler.rng, []
        with sampler.within(2 * window):
            before = -1
            while sampler.spare() and sampler.steps > before:
                before, keep = sampler.steps, _some_of(window, rng)
                walker = leader._replace(explore=max(leader.explore, _EXPLORATION))
                parts.append(sampler.walk(sampler.starts[-1], walker, keep))
        if not sum(map(len, parts)):
            return
        states = States.joined(parts)
        inputs = fit_inputs(states.observations, states.left, sampler.length)
        hidden = rng.normal(size=(inputs.size + 1, _HIDDEN_UNITS)) / math.sqrt(
            len(inputs.columns) + 2
        )
        choices = np.nan_to_num(sampler.choices(leader, states))
        if self.ordered:
            targets = (choices - layout.centre) / layout.spread
        else:
            targets = np.zeros((len(states), layout.offsets[-1]))
            np.put_along_axis(targets, choices.astype(int) + layout.offsets[:-1], 0.3, axis=1)
        features = np.column_stack(
            [inputs.of(states.observations, states.left), np.ones(len(states))]
        )
        features = np.hstack([features, np.maximum(features @ hidden, 0.0)])
        ridge = np.full(features.shape[1], 0.01 * len(states))
        ridge[inputs.size] = 1e-6
        output = np.linalg.solve(features.T @ features + np.diag(ridge), features.T @ targets)
        self.network = Network(
            layout, inputs, ORDERED if self.ordered else BY_COMPONENT, hidden, output
        )

    def _check_scales(self, sampler: Sampler, window: int) -> None:
        """A better policy may keep to so narrow a range that its inputs hardly move."""
        assert self.network is not None
        actor = Actor(self.network.program, _EXPLORATION)
        states = sampler.walk(sampler.starts[-1], actor, _some_of(window, sampler.rng))
        if len(states) >= _SHORTEST_WINDOW:
            inputs = self.network.inputs
            spreads = inputs.of(states.observations, states.left)[:, : len(inputs.columns)].std(
                axis=0
            )
            self._stale = bool(
                ((spreads > 0) & (np.abs(np.log(spreads + 1e-30)) > math.log(4))).any()
            )
        self._checked = self.steps

    def _states(self, sampler: Sampler, start: States, steps: int, window: int) -> list[States]:
        """Where the next generations start: some states that the policy visits."""
        assert self.network is not None
        if steps >= min(window, start.left[0]):
            return [start]
        keep = sampler.rng.random(window) < 2 * _STATES_A_WALK / window
        keep[0] = sampler.rng.random() < 2 * _STATES_A_WALK * steps / window / 2
        with sampler.within(share=0.25):
            states = sampler.walk(start, Actor(self.network.program), keep)
        order = sampler.rng.permutation(len(states))[:_STATES_A_WALK]
        return [states[i] for i in order] or [start]

    def _move(self, sampler: Sampler, state: States, steps: int) -> None:
        network, rng = self.network, sampler.rng
        assert network is not None
        steps = min(steps, int(state.left[0]))
        pairs = min(_PAIRS, sampler.spare() // (2 * steps))
        if not pairs:
            return
        weights, age = network.weights, 1.0 + self.generations / _SLOWING_AGE
        spread = np.full(len(weights), _PERTURBATION / math.sqrt(len(network.inputs.columns) + 6))
        spread[: network.hidden.size] *= _HIDDEN_BOOST
        spread *= self._boldness
        if self.ordered and network.layout.discrete:
            spread *= max(_COARSE / network.layout.spread.max(), 1.0)
        noise = rng.normal(size=(pairs, len(weights)))
        changes = noise * spread * age**-0.15
        programs = network.programs(weights + np.vstack([changes, -changes]))
        returns = sampler.worth(
            sampler.play(state, Actor(programs), sampler.salt(), range(1), steps)
        )
        gains = np.nan_to_num(returns[:pairs, 0] - returns[pairs:, 0])
        size = math.sqrt(np.mean(gains**2))
        # On a plateau no perturbation changes anything, and only larger ones can leave it.
        flat = np.mean(gains == 0) > 0.5
        self._boldness = min(self._boldness * 1.3, 8.0) if flat else max(self._boldness / 1.3, 1.0)
        if size == 0:
            return
        # By the usual size of the gains, so that a scenario with more at stake counts for more.
        self._scale = max(0.9 * self._scale + 0.1 * size, size / 2) if self._scale else size
        direction = gains @ noise / (self._scale * _PAIRS)
        weights = weights + age**-0.5 * spread * direction
        self.generations += 1
        self.network = network.with_weights(weights)
        share = 4.0 / (self.generations + 3)
        self.average = (
            weights if self.average is None else self.average + share * (weights - self.average)
        )


def _some_of(window: int, rng: np.random.Generator) -> Flags:
    """Flags for about a hundred of a path's states."""
    return rng.random(window) < 100 / window
