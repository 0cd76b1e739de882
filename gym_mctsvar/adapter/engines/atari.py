"""An Atari emulator as a saved state, which a private emulator plays on from."""

import pickle
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from gym_mctsvar.adapter.engines.shared import Shared
from gym_mctsvar.adapter.inspection.wrappers import origin

_SCREENS = ("getScreenRGB", "getScreenGrayscale", "getScreen", "getAudio")
_STICKINESS, _LONGEST = "repeat_action_probability", "max_num_frames_per_episode"


def stand_in(layer: Any) -> dict[str, Any]:
    """The attributes that a copy of this layer has in place of an emulator."""
    emulator = vars(layer).get("ale")
    if origin(type(emulator)) != ("ale_py", "ALEInterface") or "_game" not in vars(layer):
        return {}
    return {"ale": Emulator(layer, emulator)}


class _Console(Shared):
    """A private emulator, whose actions never stick.

    Attributes:
        showing: The saved state that it stands at.
    """

    __slots__ = ("ale", "settings", "showing")

    def __init__(self, game: str, longest: int, sound: bool) -> None:
        self.settings, self.showing = (game, longest, sound), b""
        self.ale = ale = import_module("ale_py").ALEInterface()
        ale.setFloat(_STICKINESS, 0.0)
        ale.setInt(_LONGEST, longest)
        ale.setBool("sound_obs", sound)
        ale.loadROM(import_module("ale_py.roms").get_rom_path(game))

    def __reduce__(self) -> Any:
        return _console, self.settings

    def at(self, state: bytes) -> Any:
        if state is not self.showing:
            self.ale.restoreState(pickle.loads(state))
            self.showing = state
        return self.ale

    def saved(self) -> bytes:
        self.showing = pickle.dumps(self.ale.cloneState())
        return self.showing


_console = cache(_Console)


class _Stills(Shared):
    """The screen, which is no part of a saved state."""

    __slots__ = ("pictures",)

    def __init__(self, emulator: Any) -> None:
        self.pictures = {
            name: getattr(emulator, name)() for name in _SCREENS if hasattr(emulator, name)
        }


class Emulator:
    """Answers as ``ALEInterface`` does.

    Whether an action sticks is drawn here, from the planner's numbers: the real emulator's
    generator would foretell it. The action held at the start is unknown, so the first never sticks.
    """

    def __init__(self, env: Any, real: Any) -> None:
        sound = bool(getattr(env, "sound_obs", False))
        self._console = _console(env._game, real.getInt(_LONGEST), sound)
        self._saved, self._held = pickle.dumps(real.cloneState()), None
        self._stills: _Stills | None = _Stills(real)
        self._stickiness, self._coin = real.getFloat(_STICKINESS), np.random.default_rng(0)

    def act(self, *action: Any) -> Any:
        sticks = self._stickiness and self._coin.random() < self._stickiness
        held: Any = self._held if sticks and self._held else action
        reward = self._console.at(self._saved).act(*held)
        self._saved, self._held, self._stills = self._console.saved(), held, None
        return reward

    def reset_game(self) -> None:
        self._console.at(self._saved).reset_game()
        self._saved, self._held, self._stills = self._console.saved(), None, None

    def setInt(self, name: str, value: int) -> None:
        """Ignored: a reset sets only the seed."""

    def loadROM(self, path: Any) -> None:
        """Ignored: the game is loaded."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if self._stills is None or name not in _SCREENS:
            return getattr(self._console.at(self._saved), name)
        picture = self._stills.pictures[name]
        return lambda into=None: picture.copy() if into is None else np.copyto(into, picture)
