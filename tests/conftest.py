"""What every test runs under: no screen, one thread a process, and the same examples each time."""

import os
import random
from importlib.util import find_spec

import pytest
from hypothesis import HealthCheck, settings

# As variables, so that they reach child processes and import nothing heavy.
os.environ.update(
    MPLBACKEND="Agg",
    SDL_AUDIODRIVER="dummy",
    SDL_VIDEODRIVER="dummy",
    MKL_NUM_THREADS="1",
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
)

# An example that waits for Numba's compiler is slow without being wrong.
settings.register_profile(
    "repeatable", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


import gymnasium as gym  # noqa: E402

if "Taxi-v4" not in gym.registry:  # Older releases have the same environment as version 3.
    gym.register("Taxi-v4", gym.spec("Taxi-v3").entry_point, max_episode_steps=200)

collect_ignore = [] if find_spec("sb3_contrib") else ["agents/test_models_as_guides.py"]


@pytest.fixture(autouse=True)
def repeatable_entropy(request, monkeypatch):
    """What a test leaves unseeded still differs from call to call, but not from run to run."""
    entropy = random.Random(request.node.name)
    monkeypatch.setattr("numpy.random.bit_generator.randbits", entropy.getrandbits)


@pytest.fixture
def unaudited(monkeypatch):
    """No path is replayed, so that the simulator's calls are the search's samples."""
    monkeypatch.setattr("gym_mctsvar.adapter.probing.audit.Audit.is_due", lambda *_: False)


@pytest.fixture
def graph_only(monkeypatch):
    """Keep ``"auto"`` on the graph where it would turn to scenarios, as a leaf value does."""
    monkeypatch.setattr("gym_mctsvar.agents.planning.planner.Planner._graph_only", True)
