"""What the wrappers around a whole vector environment do to its members."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.vector import VectorObservationWrapper

from gym_mctsvar.adapter.episodes.readers import alike
from gym_mctsvar.adapter.inspection.wrappers import origin
from gym_mctsvar.errors import PlanningError

_STEPPING = {"step", "step_async", "step_wait"}
# A normaliser divides rewards by a positive number, which changes no decision.
_KEEP_OBSERVATIONS = {
    *("VectorWrapper", "VecEnvWrapper", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
    *("RecordEpisodeStatistics", "DictInfoToList", "HumanRendering", "RecordVideo"),
    "NormalizeReward",
}
_CHANGE_OBSERVATIONS = {
    *("VectorObservationWrapper", "VecNormalize", "VecFrameStack", "VecTransposeImage"),
    "VecExtractDictObs",
}


def is_stable_baselines(env: Any) -> bool:
    """Whether it is a ``VecEnv``; asked by name, since Stable-Baselines3 is optional."""
    return any(origin(kind) == ("stable_baselines3", "VecEnv") for kind in type(env).__mro__)


def _steps_as(wrapper: Any) -> str:
    """The name of the library class whose stepping the wrapper uses; empty if it has its own."""
    kind = next(each for each in type(wrapper).__mro__ if not _STEPPING.isdisjoint(vars(each)))
    package, name = origin(kind)
    if isinstance(wrapper, VectorObservationWrapper):  # Its subclasses may differ in how they step.
        name = "VectorObservationWrapper"
    return name if package in ("gymnasium", "stable_baselines3") else ""


class Views:
    """Translates between members' own observations and those that the wrappers show."""

    def __init__(self, wrappers: list[Any]) -> None:
        for wrapper in wrappers:
            if _steps_as(wrapper) not in _KEEP_OBSERVATIONS | _CHANGE_OBSERVATIONS:
                raise PlanningError(
                    f"{type(wrapper).__name__} may change the actions or rewards of the whole "
                    "vector environment, which a copy of one member would miss. Wrap each member "
                    "instead; or, if it changes neither, give the agent the environment inside it."
                )
        self._changing = [each for each in wrappers if _steps_as(each) in _CHANGE_OBSERVATIONS]

    def leave_observations(self) -> bool:
        """Whether observations pass through unchanged."""
        return not self._changing

    def raw(self, batch: Any) -> Any:
        """The members' own observations behind a batch; None if they cannot be known."""
        for wrapper in self._changing:
            if _steps_as(wrapper) != "VecNormalize":
                return None
            if wrapper.norm_obs:
                # Clipping cannot be undone, so the batch is compared with the latest one instead.
                latest = wrapper.get_original_obs()
                if not np.size(latest):
                    return None
                known = alike(wrapper.normalize_obs(latest), batch)
                batch = latest if known else wrapper.unnormalize_obs(batch)
        return batch

    def shown(self, observation: Any) -> Any:
        """One member's observation as the wrappers would show it."""
        for wrapper in reversed(self._changing):
            observation = _through(wrapper, observation)
        return observation


def _through(wrapper: Any, observation: Any) -> Any:
    name = _steps_as(wrapper)
    if name == "VecNormalize":
        return wrapper.normalize_obs(observation)
    if name == "VecTransposeImage":
        return wrapper.transpose_observations(observation)
    if name == "VecExtractDictObs":
        return observation[wrapper.key]
    if hasattr(wrapper, "obs_rms") and not isinstance(observation, Mapping):
        spread = np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)
        return ((observation - wrapper.obs_rms.mean) / spread).astype(np.float32)
    if hasattr(vars(wrapper).get("wrapper"), "observation"):
        return wrapper.wrapper.observation(observation)
    raise PlanningError(
        f"{type(wrapper).__name__} cannot be applied to one simulated observation, so a model "
        "cannot be shown what it was trained on. Wrap each member instead."
    )
