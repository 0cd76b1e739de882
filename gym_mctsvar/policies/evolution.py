"""Policy search: an antithetic evolution strategy on a small network."""

import math
from dataclasses import dataclass

import numpy as np

from gym_mctsvar.common.arrays import Flags, Vector
from gym_mctsvar.policies.inputs import fit_inputs
from gym_mctsvar.policies.work import Work
from gym_mctsvar.scenarios.layout import Layout
from gym_mctsvar.scenarios.network import Network
from gym_mctsvar.scenarios.program import Head
from gym_mctsvar.scenarios.samplers.paths import Actor, States
from gym_mctsvar.scenarios.samplers.sampler import Sampler

# The network, and how it is first made to act like the leader.
_HIDDEN_UNITS = 8  # More weights need more generations than a decision can pay for.
_EXPLORATION = 0.1  # In the walks that set the inputs' scales, so that each of them moves.
_STATES_FOR_SCALES = 100  # Of a walk: enough for a mean and a deviation.
_STALE_SCALE = 4  # An input whose deviation is out by this factor hardly moves, or swamps the rest.
_FIRST_LEAD = 0.3  # Of the leader's option's score: small enough for a perturbation to overturn.
_RIDGE = 0.01  # For each state, since a walk shows fewer states than there are weights.
_PATIENCE = 1.7  # The factor by which its steps must have grown, before it begins again.

# A generation.
_PAIRS = 12  # Of opposite perturbations, all on one scenario.
_SHORTEST_WINDOW = 30  # Steps in a path: enough for an action's effects to play out.
_WINDOW_SLOWNESS = 12  # Paths lengthen as the root of the steps spent, over this.
_STATES_A_WALK = 4  # Generations that share the cost of one walk to their starting states.
_WALK_SHARE = 0.25  # Of the allowance, so that a walk leaves room for its generations.
_PERTURBATION = 0.15  # About how far it moves an output, whose range is from -1 to 1.
_OTHER_INPUTS = 6  # The clock's and the constant, among which that is shared too.
_COARSE = 4.0  # With fewer options than this on each side, rounding swallows a usual perturbation.
_HIDDEN_BOOST = 4  # Hidden weights act through small output weights, and must move further.
_BOLDER, _BOLDEST = 1.3, 8.0  # On a plateau, perturbations grow by one factor up to the other.
_MOST_BEND, _FINER, _FINEST = 0.3, 1.05, 0.02  # Beside the slope; and how they then shrink.

# From one generation to the next.
_SLOWING_AGE = 20  # Generations, after which moves begin to shrink.
_MOVE_DECAY, _PERTURBATION_DECAY = 0.5, 0.15  # Powers of the age; the second is slow, to see gains.
_SCALE_MEMORY = (0.9, 0.1)  # Weights of the old and the new in the usual size of the gains.
_AVERAGE_RECENCY = 4.0  # The average rests on about the last quarter of the generations.


@dataclass
class Evolution:
    """Moves a network's weights toward the perturbations that return more on one scenario.

    It judges by returns alone, so it copes with observations that hide part of the state.

    Attributes:
        ordered: Whether its network takes the options of an action to be in order.
        steps: Simulator calls spent.
        far_sighted: As in ``Learner``.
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
    _fineness: float = 1.0
    _begun: int = 0
    _checked: int = 0
    _stale: bool = False
    saturated = False
    least_share = 0.0

    def work(self, sampler: Sampler, leader: Actor, window: int) -> None:
        """Spend the sampler's allowance. The first weights are made to act like the leader."""
        began = sampler.steps
        if self.network is None:
            self._begin(sampler, leader, window)
        elif self.steps >= 2 * self._checked and sampler.spare() >= 4 * window:
            self._check_scales(sampler, window)
        while self.network is not None and sampler.spare() >= 2:
            start = sampler.any_start()
            steps = int(
                min(window, max(_SHORTEST_WINDOW, math.sqrt(self.steps) / _WINDOW_SLOWNESS))
            )
            steps, before = window if self.far_sighted or sampler.replays else steps, sampler.steps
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

    def note_result(self, best: Network, behind: bool) -> None:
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
            np.put_along_axis(
                targets, choices.astype(int) + layout.offsets[:-1], _FIRST_LEAD, axis=1
            )
        features = np.column_stack(
            [inputs.of(states.observations, states.left), np.ones(len(states))]
        )
        features = np.hstack([features, np.maximum(features @ hidden, 0.0)])
        ridge = np.full(features.shape[1], _RIDGE * len(states))
        ridge[inputs.size] = 1e-6
        output = np.linalg.solve(features.T @ features + np.diag(ridge), features.T @ targets)
        self.network = Network(
            layout, inputs, Head.ORDERED if self.ordered else Head.BY_COMPONENT, hidden, output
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
                ((spreads > 0) & (np.abs(np.log(spreads + 1e-30)) > math.log(_STALE_SCALE))).any()
            )
        self._checked = self.steps

    def _states(self, sampler: Sampler, start: States, steps: int, window: int) -> list[States]:
        """Where the next generations start: some states that the policy visits."""
        assert self.network is not None
        if steps >= min(window, start.left[0]) or sampler.replays:
            return [start]
        keep = sampler.rng.random(window) < 2 * _STATES_A_WALK / window
        keep[0] = sampler.rng.random() < 2 * _STATES_A_WALK * steps / window / 2
        with sampler.within(share=_WALK_SHARE):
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
        spread = np.full(
            len(weights), _PERTURBATION / math.sqrt(len(network.inputs.columns) + _OTHER_INPUTS)
        )
        spread[: network.hidden.size] *= _HIDDEN_BOOST
        spread *= self._boldness * self._fineness
        if self.ordered and network.layout.discrete:
            spread *= max(_COARSE / network.layout.spread.max(), 1.0)
        noise = rng.normal(size=(pairs, len(weights)))
        changes = noise * spread * age**-_PERTURBATION_DECAY
        programs = network.programs(weights + np.vstack([changes, -changes]))
        returns = sampler.worth(
            sampler.play(state, Actor(programs), sampler.salt(), range(1), steps)
        )
        gains = np.nan_to_num(returns[:pairs, 0] - returns[pairs:, 0])
        size = math.sqrt(np.mean(gains**2))
        # On a plateau no perturbation changes anything, and only larger ones can leave it.
        flat = np.mean(gains == 0) > 0.5
        self._boldness = (
            min(self._boldness * _BOLDER, _BOLDEST) if flat else max(self._boldness / _BOLDER, 1.0)
        )
        if network.layout.focus:
            # The scale of the actions says little of how exactly they must be chosen. Where
            # opposite perturbations lose alike, they reach too far to show the slope.
            bend = np.nan_to_num(returns[:pairs, 0] + returns[pairs:, 0]).std()
            factor = 1 / _FINER if bend > _MOST_BEND * size and not flat else _FINER
            self._fineness = min(max(self._fineness * factor, _FINEST), 1.0)
        if size == 0:
            return
        # By the usual size of the gains, so that a scenario with more at stake counts for more.
        old, new = _SCALE_MEMORY
        self._scale = max(old * self._scale + new * size, size / 2) if self._scale else size
        direction = gains @ noise / (self._scale * _PAIRS)
        weights = weights + age**-_MOVE_DECAY * spread * direction
        self.generations += 1
        self.network = network.with_weights(weights)
        share = _AVERAGE_RECENCY / (self.generations + _AVERAGE_RECENCY - 1)
        self.average = (
            weights if self.average is None else self.average + share * (weights - self.average)
        )


def _some_of(window: int, rng: np.random.Generator) -> Flags:
    """Flags for some of a path's states."""
    return rng.random(window) < _STATES_FOR_SCALES / window
