"""Foresight and refusals that other people's ways of writing a simulator could cause."""

import os
import random
import subprocess
import sys
from functools import lru_cache, partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from scipy.stats import qmc

from gym_mctsvar import MCTSVarAgent, Replayable

pytestmark = pytest.mark.filterwarnings("error:The planner can see")


class Stall(gym.Env):
    """A permit costs 2, and saves a fine of 7."""

    action_space, observation_space = spaces.Discrete(2), spaces.Discrete(3)

    def __init__(self, wrap):
        self.permit, self.day = 0, 0
        self.fine = wrap(lambda days: 7.0 * days * (1 - self.permit))

    def reset(self, *, seed=None, options=None):
        self.permit, self.day = 0, 0
        return 0, {}

    def step(self, buy):
        cost = self.fine(1) if self.day else 2.0 * buy
        self.permit, self.day = buy, self.day + 1
        return self.day, -float(cost), self.day == 2, False, {}


@pytest.mark.parametrize(
    "wrap",
    [
        np.vectorize,
        lambda f: np.frompyfunc(f, 1, 1),
        lambda f: partial(np.frompyfunc(f, 1, 1).__call__),
        lru_cache(maxsize=0),
    ],
    ids=["vectorize", "frompyfunc", "a ufunc's method", "lru_cache"],
)
def test_a_callable_that_closes_over_the_environment_reads_the_copy(wrap):
    (env := Stall(wrap)).reset()
    env.fine(1)
    assert MCTSVarAgent(env, budget=40, seed=0).plan().q == pytest.approx([-7, -2])


class Bet(gym.Env):
    """On the sign of a draw from a running process, which is worth nothing either way."""

    action_space, observation_space = spaces.Discrete(2), spaces.Discrete(1)

    def __init__(self, source):
        self.source = source

    def reset(self, *, seed=None, options=None):
        draw = self.source(seed)
        self.moves = (draw() for _ in range(9))
        next(self.moves)
        return 0, {}

    def step(self, action):
        return 0, float(np.sign(next(self.moves))) * (2 * action - 1), True, False, {}


def centred(draw, middle):
    return lambda: int(draw() > middle) - 0.5


@pytest.mark.parametrize(
    "source",
    [
        lambda seed: random.Random(seed).gauss,
        lambda seed: centred(random.Random(seed).random, 0.5),
        lambda seed: np.random.RandomState(seed).normal,
        lambda seed: centred(partial(np.random.default_rng(seed).random, dtype="f4"), 0.5),
        lambda seed: centred(np.random.PCG64(seed).random_raw, 2**63),
    ],
    ids=["spare normal", "bound method", "legacy spare", "half a word", "bare bits"],
)
def test_a_replay_knows_no_draw_ahead(source):
    (env := Replayable(Bet(source))).reset(seed=1)
    assert abs(MCTSVarAgent(env, budget=200, seed=0).plan().q).max() < 0.4


class Once(gym.Env):
    action_space, observation_space = spaces.Discrete(2), spaces.Discrete(1)

    def __init__(self, pay):
        self.pay = pay

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        return 0, float(self.pay(self.np_random) * action), True, False, {}


@pytest.mark.parametrize("engine", [qmc.Sobol, qmc.Halton, qmc.LatinHypercube])
def test_quasi_random_points_can_be_drawn_from_np_random(engine):
    (env := Once(lambda rng: engine(1, seed=rng).random(1)[0, 0])).reset(seed=0)
    plan = MCTSVarAgent(env, budget=150, seed=0).plan()
    assert plan.q[1] == pytest.approx(0.5, abs=0.1) and plan.local_variance[1] > 0.04


class Masked(gym.Env):
    observation_space = spaces.Discrete(4)

    def __init__(self, space, mask):
        self.action_space, self.mask = space, mask

    def _get_info(self):
        return {"action_mask": self.mask}

    def reset(self, *, seed=None, options=None):
        self.day = 0
        return 0, self._get_info()

    def step(self, action):
        self.day += 1
        parts = action.values() if isinstance(action, dict) else action
        return self.day, float(sum(parts)), self.day == 3, False, self._get_info()


TWO, THREE, MASK = spaces.Discrete(2), spaces.Discrete(3), (np.int8([1, 0]), np.int8([1, 1, 0]))


@pytest.mark.parametrize(
    ("space", "mask"),
    [
        (spaces.MultiDiscrete([2, 3]), MASK),
        (spaces.Tuple([TWO, THREE]), MASK),
        (spaces.Dict(a=TWO, b=THREE), dict(zip("ab", MASK, strict=True))),
    ],
)
@pytest.mark.parametrize("given", [False, True])
def test_gymnasiums_own_forms_of_mask(space, mask, given):
    (env := Masked(space, mask)).reset()
    action, _ = MCTSVarAgent(env, budget=50, seed=0).predict(
        0, action_masks=mask if given else None
    )
    assert list(action.values() if isinstance(action, dict) else action) == [0, 1]


class Showing(Once):
    def __init__(self, space):
        self.pay, self.observation_space = lambda rng: 1, space
        space.seed(0)
        self.shown = space.sample()

    def reset(self, *, seed=None, options=None):
        return self.shown, super().reset(seed=seed)[1]

    def step(self, action):
        return self.shown, *super().step(action)[1:]


PAIR = spaces.Box(0, 1, (2,))


@pytest.mark.parametrize(
    "space",
    [
        spaces.Sequence(TWO),
        spaces.Sequence(PAIR, stack=True),
        spaces.Sequence(spaces.Dict(a=PAIR)),
        spaces.Graph(PAIR, TWO),
        spaces.OneOf([TWO, PAIR]),
        spaces.Dict(jobs=spaces.Sequence(PAIR)),
    ],
    ids=str,
)
def test_vector_environments_of_lists_and_graphs(space):
    envs = gym.vector.SyncVectorEnv([partial(Showing, space)] * 2)
    agent = MCTSVarAgent(envs, budget=10, seed=0)
    assert agent.predict(envs.reset(seed=0)[0])[0].tolist() == [1, 1]
    one = Showing(space)
    assert MCTSVarAgent(one, budget=10, seed=0).predict(one.reset(seed=0)[0])[0] == 1


def test_a_normalisers_statistics_are_no_foresight():
    env = gym.wrappers.NormalizeReward(gym.make("LostSalesInventory-v0", horizon=15))
    env.reset(seed=0)
    assert not [x for x in MCTSVarAgent(env, seed=0).learn(3000).report.notes if "_rms" in x]


def test_box2d_is_followed_under_a_wrapper_that_changes_actions():
    pytest.importorskip("Box2D")
    env = gym.wrappers.RescaleAction(gym.make("LunarLander-v3", continuous=True), 0, 5)
    observation, agent = env.reset(seed=0)[0], MCTSVarAgent(env, step_budget=300, horizon=2, seed=0)
    for _ in range(3):
        observation = env.step(agent.predict(observation)[0])[0]
    assert np.isfinite(agent.last_plan.q).any()


XML = """<mujoco><option timestep="0.01"/><worldbody><body name="ball" pos="0 0 1">
<joint type="slide" axis="0 0 1"/><geom size=".1"/></body></worldbody>
<equality><weld body1="ball" active="false"/></equality></mujoco>"""


@pytest.mark.parametrize("part", ["eq_active", "xfrc_applied"])
def test_all_of_mujocos_state_tells_states_apart(part):
    mujoco = pytest.importorskip("mujoco")

    class Grip(gym.Env):
        action_space, observation_space = TWO, spaces.Discrete(1)

        def reset(self, *, seed=None, options=None):
            self.model = mujoco.MjModel.from_xml_string(XML)
            self.data = mujoco.MjData(self.model)
            return 0, {}

        def step(self, action):
            mujoco.mj_step(self.model, self.data, 20)
            if action:
                self.data.eq_active[0] = part == "eq_active"
                self.data.xfrc_applied[1, 2] = 50.0 * (part == "xfrc_applied")
            return 0, float(self.data.qpos[0]), False, False, {}

    (env := gym.wrappers.TimeLimit(Grip(), 3)).reset()
    q = MCTSVarAgent(env, budget=100, seed=0).plan().q
    assert q[1] > q[0] + 0.1


def run(code, **variables):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_planner_compiles_its_own_code_where_numbas_compiler_is_turned_off():
    code = """if True:
        import gymnasium as gym, numba
        from gym_mctsvar import MCTSVarAgent
        for name in ("InventoryMDP-v0", "FrozenLake-v1"):
            (env := gym.make(name)).reset(seed=0)
            print(MCTSVarAgent(env, budget=2000, seed=0).plan().action)
        print(numba.njit(f := lambda: 0) is f)"""
    assert run(code, NUMBA_DISABLE_JIT="1").split()[::2] == ["4", "True"]


def test_a_name_that_the_consoles_encoding_lacks_is_escaped(tmp_path):
    (tmp_path / "rules.py").write_text("def zamówienie(seen):\n    return 1\n", "utf-8")
    arguments = ["plan", "InventoryMDP-v0", "--budget", "50", "--policy", "rules:zamówienie"]
    code = f"import sys, gym_mctsvar.cli as c; sys.exit(c.main({arguments!a}))"
    assert "zam\\xf3wienie" in run(code, PYTHONIOENCODING="ascii", PYTHONPATH=str(tmp_path))


class Importing(gym.Env):
    action_space, observation_space = spaces.Discrete(2), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        import late_prices

        return 0, late_prices.PRICES[action], True, False, {}


def test_a_module_that_only_a_step_imports_is_followed(tmp_path, monkeypatch):
    (tmp_path / "late_prices.py").write_text("PRICES = [1.0, 2.0]\n")
    monkeypatch.syspath_prepend(tmp_path)
    (env := Importing()).reset(seed=0)
    agent = MCTSVarAgent(env, budget=50, seed=0)
    first, late = agent.plan(), sys.modules["late_prices"]
    before = agent._planners[0].situation.problem
    late.PRICES = [3.0, 2.0]
    second = agent.plan()
    del sys.modules["late_prices"]
    assert (first.action, second.action) == (1, 0)
    assert agent._planners[0].situation.problem.changes_from(before) == ["PRICES"]
