"""Fetching a copy of an environment from the worker process that holds it."""

import inspect
import pickle

import cloudpickle
import gymnasium as gym

from gym_mctsvar.adapter.episodes import endings
from gym_mctsvar.adapter.inspection.generators import Draws
from gym_mctsvar.adapter.inspection.reach import Reach
from gym_mctsvar.adapter.inspection.wrappers import MASK_METHODS, layers, plain_layers
from gym_mctsvar.adapter.replay.wrapper import copyable
from gym_mctsvar.adapter.snapshots import global_state
from gym_mctsvar.adapter.snapshots.blueprint import Blueprint
from gym_mctsvar.adapter.snapshots.outside import Outside
from gym_mctsvar.errors import PlanningError

ERRAND = "_gym_mctsvar_errand"


class Errand:
    """Set as an attribute of a worker's environment, then called there. It never raises.

    Workers offer no way to run a function on their environment, and die of any exception. So
    this finds the environment, and whether a reset is due, among its caller's variables.
    """

    def __init__(self, wants_copy: bool) -> None:
        self._wants_copy = wants_copy

    def __call__(self) -> tuple[bool, bytes | str | None]:
        """Whether a reset is due; and a pickled blueprint, a refusal, or None before any reset."""
        try:
            worker = inspect.currentframe().f_back.f_locals  # type: ignore[union-attr]
            env = worker["env"]
            for layer in layers(env):
                vars(layer).pop(ERRAND, None)
            return bool(worker.get("autoreset")), _packed(
                copyable(env)
            ) if self._wants_copy else None
        except PlanningError as error:
            return False, str(error)
        except Exception as error:
            return False, (
                f"The environment could not be fetched from its worker ({error!r}). Use "
                "DummyVecEnv or SyncVectorEnv."
            )


def _packed(env: gym.Env) -> bytes | None:
    try:
        endings.require_reset(env)
        kept = plain_layers(env)
        blueprint = Blueprint(env, kept, {})
    except Exception as error:
        if isinstance(error, endings.NoEpisodeError) or env.unwrapped._np_random is None:
            return None
        raise
    reach = Reach(("step", *MASK_METHODS), [*blueprint.kinds, *blueprint.attributes.shared])
    outside = Outside(reach, {id(layer) for layer in layers(env)})
    if outside.objects:
        blueprint = Blueprint(env, kept, outside.objects)
        outside = Outside(reach) if blueprint.cloned else outside
    blueprint.require_portable()
    return cloudpickle.dumps((blueprint, global_state.settings(outside, blueprint)))


def unpacked(answer: bytes | str | None, spaces: tuple[gym.Space, gym.Space]) -> gym.Env:
    """The environment that an errand brought back; a blank one if it has not been reset."""
    if isinstance(answer, str):
        raise PlanningError(answer)
    if answer is None:
        blank: gym.Env = gym.Env()
        blank.observation_space, blank.action_space = spaces
        return gym.wrappers.OrderEnforcing(blank)
    (blueprint, settings), draws = pickle.loads(answer), Draws.idle()
    built = blueprint.build(draws)
    blueprint.catch_up(built, draws)
    global_state.attach(built[0], settings)
    return built[0]
