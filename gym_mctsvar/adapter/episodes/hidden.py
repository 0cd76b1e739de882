"""State that the agent cannot know, in Gymnasium's own environments."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from gym_mctsvar.adapter.inspection.wrappers import origin

_IN_THE_TAXI = 4


class Secret(NamedTuple):
    """The attribute that holds hidden state, how to redraw it, and a key that leaves it out."""

    attribute: str
    """Its name."""
    redraw: Callable[[Any, np.random.Generator], None]
    """As ``redraw_hidden``."""
    key: Callable[[Any], Hashable] | None
    """As ``state_key``; None where the usual key will do."""
    memoryless: bool = False
    """Whether no step tells anything of it, so that it may be redrawn before each."""


def _redraw_hole_card(game: Any, rng: np.random.Generator) -> None:
    # The deck is infinite: ace to nine, and four cards that count ten.
    game.dealer = [game.dealer[0], min(int(13 * rng.random()) + 1, 10)]


def _hand(game: Any) -> Hashable:
    seen = game._get_obs()
    return *seen, seen[0] == 21 and len(game.player) == 2


def _redraw_fickleness(taxi: Any, rng: np.random.Generator) -> None:
    # The mind changes on the first move of the ride, so away from the stands it is made up.
    row, column, passenger, destination = taxi.decode(taxi.s)
    at_a_stand = (row, column) in taxi.locs and (row, column) != taxi.locs[destination]
    undecided = passenger != _IN_THE_TAXI or at_a_stand
    taxi.fickle_step = undecided and rng.random() < getattr(taxi, "fickle_probability", 0.3)


def _place(taxi: Any) -> Hashable:
    return int(taxi.s)


def known_secret(env: gym.Env) -> Secret | None:
    """The hidden state of Blackjack, of a fickle Taxi, or of a subclass of either."""
    for kind in type(env).__mro__:
        if origin(kind) == ("gymnasium", "BlackjackEnv"):
            secret = Secret("dealer", _redraw_hole_card, _hand, memoryless=True)
        elif origin(kind) == ("gymnasium", "TaxiEnv") and getattr(env, "fickle_passenger", False):
            secret = Secret("fickle_step", _redraw_fickleness, _place)
        else:
            continue
        unaltered = getattr(env.step, "__func__", None) is vars(kind)["step"]
        return secret if unaltered else secret._replace(key=None, memoryless=False)
    return None
