"""Problems whose states never repeat, and whose best policies are known."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces


class Matching(gym.Env):
    """Each step shows a card, and pays 1 for its answer; the answers are in no order.

    An odometer, which the reward reads, keeps states from repeating. ``form`` shows the card.
    """

    ANSWERS = (2, 0, 3, 1)
    FORMS = {  # noqa: RUF012
        "Discrete": (spaces.Discrete(4, start=7), lambda card: card + 7),
        "Box": (spaces.Box(0, 1, (2, 2)), lambda card: np.eye(4, dtype="f")[card].reshape(2, 2)),
        "MultiDiscrete": (spaces.MultiDiscrete([2, 2]), lambda card: np.array(divmod(card, 2))),
        "Dict": (
            spaces.Dict(card=spaces.Discrete(4), name=spaces.Text(4)),
            lambda card: {"card": card, "name": "same"},
        ),
        "nothing": (spaces.Discrete(1), lambda card: 0),
    }

    def __init__(self, form="Discrete", prize=1.0):
        self.form, self.prize, self.answers = form, prize, self.ANSWERS
        self.observation_space, self.action_space = self.FORMS[form][0], spaces.Discrete(4)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.odometer = 0.0
        return self._deal(), {}

    def step(self, action):
        reward = self.prize * (action == self.answers[self.card]) + 0 * self.odometer
        return self._deal(), float(reward), False, False, {}

    def _deal(self):
        self.card = int(self.np_random.integers(4))
        self.odometer += self.np_random.random()
        return self.FORMS[self.form][1](self.card)


class Barred(Matching):
    """The action after the answer would pay far more, and is infeasible."""

    def action_masks(self):
        return np.arange(4) != (self.answers[self.card] + 1) % 4

    def step(self, action):
        if not self.action_masks()[action]:
            raise AssertionError("An infeasible action was taken.")
        return super().step(action)


class Ledge(Matching):
    """A wrong answer costs 20 and ends the episode; a right one costs a little.

    Answering 4 always goes on, at a cost that makes giving up better than that.
    """

    def __init__(self):
        super().__init__()
        self.action_space = spaces.Discrete(5)

    def step(self, action):
        right = action == self.answers[self.card]
        ended = bool(not right and action != 4)
        reward = -20.0 if ended else -0.1 if right else -3.0
        return self._deal(), reward + 0 * self.odometer, ended, False, {}


class Tracking(gym.Env):
    """The best action is twice the observation; a miss costs its square."""

    observation_space = spaces.Box(-1, 1, (1,), np.float64)

    def __init__(self, action_space=None):
        self.action_space = action_space or spaces.Box(-3, 3, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = 0.5
        return np.array([self.place]), {}

    def step(self, action):
        reward = -float(np.sum((action - 2 * self.place) ** 2))
        self.place = self.np_random.uniform(-1, 1)
        return np.array([self.place]), reward, False, False, {}


def limited(env, steps=30):
    return gym.wrappers.TimeLimit(env, steps)
