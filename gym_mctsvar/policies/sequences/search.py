"""An action sequence, improved at each decision and shifted on by one for the next."""

from dataclasses import dataclass

import numpy as np

from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.policies.sequences.variations import coloured, edited
from gym_mctsvar.scenarios.samplers.sampler import Actor, Sampler

_EXACT_LENGTH, _WIDE_LENGTH, _NOISY_LENGTH = 100, 32, 16
_FEWEST, _MOST = 8, 48  # Sequences in a generation.
# By whether the actions are controls. A few suffice, since a decision starts from the last one's
# sequence; noise needs large generations, and edits need many.
_GENERATIONS = {True: 3, False: 6}
_SCENARIOS = 4  # The most that a generation shares; the winner is checked on fresh ones.
_ELITE_SHARE, _FEWEST_ELITES = 0.25, 3  # Three are the fewest that show a spread.
_MEAN_UPDATE = 0.9  # The weight of the elites against the old mean, which steadies it.
_SMOOTHNESS = (2.5, 0.25)  # Powers of the frequency by which smooth and rough noise fall off.
# Of a generation, so that either way can come back. Edits gain sooner, but find no new gait.
_DRAWN_SHARES = {True: (0.85, 0.95), False: (0.1, 0.9)}
# Smooth noise does better in a generation, and rough noise in the end, where gaits must be found.
_SMOOTH_SHARES = {True: 0.1, False: 0.8}
_ADAPTATION = 0.15  # How far one generation moves the share.
_KEPT = 3  # The best, the mean, and the best with all of the last generation's good edits.


@dataclass
class ActionSequence:
    """The cross-entropy method with noise that is correlated in time, beside edits of the best.

    It reads no observation. Noise suits control, and edits suit schedules and options that have no
    order. Each gets a share of a generation by its success.

    Attributes:
        choices: The best found, by step and component; None until it has begun.
        mean: The centre of the noise.
        goal: In how many steps it reaches a goal that was found by novelty; else 0.
        drawn_share: Of a generation, for the noise.
    """

    choices: Vector | None = None
    mean: Vector | None = None
    goal: int = 0
    drawn_share: float = 0.5

    def shift(self) -> None:
        self.goal = max(self.goal - 1, 0)
        if self.choices is not None and self.mean is not None:
            self.choices, self.mean = (
                np.vstack([each[1:], each[-1:]]) for each in (self.choices, self.mean)
            )

    def adopt(self, choices: Vector, goal: int = 0) -> None:
        self.choices, self.mean, self.goal = choices, choices, goal

    def length(self, sampler: Sampler, horizon: int) -> int:
        usual = _NOISY_LENGTH if sampler.layout.listed and not sampler.replays else _WIDE_LENGTH
        return min(horizon, max(_EXACT_LENGTH if sampler.deterministic else usual, self.goal))

    def sight(self, sampler: Sampler, horizon: int) -> int:
        """The steps on which it is judged. Where paths are dear, none go to what follows it."""
        return min(horizon, (1 if sampler.replays else 2) * self.length(sampler, horizon))

    def improve(self, sampler: Sampler, actor: Actor, horizon: int) -> None:
        """Spend the allowance. The actor takes over where the sequence ends."""
        assert self.choices is not None and self.mean is not None
        layout, rng, start = sampler.layout, sampler.rng, sampler.starts[0]
        length = self.length(sampler, horizon)
        steps = self.sight(sampler, horizon)
        best, mean = (
            x[np.minimum(np.arange(length), len(x) - 1)] for x in (self.choices, self.mean)
        )
        merged, deviation = best, np.broadcast_to(layout.spread / 2, best.shape)
        known: list[float] = []
        cost = float(steps + sampler.toll)
        controls = not (layout.discrete or layout.focus)
        paths = sampler.spare() / (cost * _GENERATIONS[controls])
        scenarios = 1 if sampler.deterministic else int(np.clip(paths / _MOST * 2, 1, _SCENARIOS))
        size, cost = int(np.clip(paths / scenarios, _FEWEST, _MOST)), cost * scenarios
        while (room := int(sampler.spare() / cost)) > _KEPT + 1:
            count = (room if room < size + _FEWEST else size) - _KEPT + len(known)
            self.drawn_share = float(np.clip(self.drawn_share, *_DRAWN_SHARES[controls]))
            draws = int(count * self.drawn_share + rng.random())
            smooth = rng.random(draws) < _SMOOTH_SHARES[controls]
            drawn = mean + deviation * coloured(np.where(smooth, *_SMOOTHNESS), best.shape, rng)
            edits = edited(layout, best, count - draws, rng)
            field = layout.snapped(np.concatenate([[best, mean, merged], drawn, edits]))
            # Where nothing is random, the best need not be played again.
            began, played = sampler.steps, field[len(known) :]
            rewards = sampler.play(start, actor, sampler.salt(), range(scenarios), steps, played)
            returns = np.append(known, sampler.worth(rewards).mean(axis=1))
            if np.isnan(returns).any():
                break
            of_drawn, of_edits = np.split(returns[_KEPT:], [draws])
            gains = (field[_KEPT + draws :] - field[0])[of_edits > returns[0]]
            # A tie goes to a newcomer, so that the sequence drifts across a plateau.
            winner = rng.choice(np.flatnonzero(returns == returns.max()))
            best, known = field[winner], [returns[winner]] * sampler.deterministic
            changes = np.maximum(np.count_nonzero(gains, axis=0), 1)
            merged = (
                field[0] + gains.sum(axis=0) / changes
                if len(gains) > 1
                else field[np.argsort(returns)[-2]]
            )
            if np.ptp(returns) > 0:
                order = np.argsort(-returns, kind="stable")
                order = order[(order < _KEPT + draws) | (order == winner)] if controls else order
                elites = field[order[: max(round(_ELITE_SHARE * len(field)), _FEWEST_ELITES)]]
                mean = mean + _MEAN_UPDATE * (elites.mean(axis=0) - mean)
                deviation = 0.5 * (elites.std(axis=0) + deviation)
                self._adapt(of_drawn - returns[0], of_edits - returns[0])
            cost = max((sampler.steps - began) / len(played), 1.0)
        self.choices, self.mean = best, mean

    def _adapt(self, of_drawn: Vector, of_edits: Vector) -> None:
        """From what each newcomer gained on the best."""
        drawn, edits = (np.maximum(x, 0).sum() / max(len(x), 1) for x in (of_drawn, of_edits))
        if drawn + edits > 0:
            self.drawn_share += _ADAPTATION * (drawn / (drawn + edits) - self.drawn_share)
