"""Dict and Tuple actions, and a limit on how many components are on."""

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import pytest
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete, Tuple
from hypothesis import given
from hypothesis import strategies as st

from gym_mctsvar import MCTSVarAgent, PlanningError, check_simulator, compare
from gym_mctsvar.adapter.structured import Flattening
from tests.agents.made import Plain, begun, plan_for

PLAIN = [
    Discrete(3, start=-1),
    MultiBinary(2),
    MultiDiscrete([2, 3]),
    Box(-1, 2, (2, 1)),
    Box(0, 4, (), np.int32),
    Box(-np.inf, np.inf, (1,)),
]
SPACES = st.recursive(
    st.sampled_from(PLAIN),
    lambda parts: (
        st.lists(parts, min_size=1, max_size=3).map(Tuple)
        | st.dictionaries(st.sampled_from("abc"), parts, min_size=1).map(Dict)
    ),
    max_leaves=5,
)


@given(parts=SPACES, most_on=st.sampled_from([1, 2, np.inf]), seed=st.integers(0, 99))
def test_every_searched_action_is_one_of_the_spaces_and_comes_back(parts, most_on, seed):
    space = Tuple([parts])
    flattening = Flattening(space, most_on)
    flattening.flat.seed(seed)
    action = flattening.action(flattening.flat.sample())
    assert space.contains(action)
    again = flattening.action(flattening.searched(action))  # None would break the limit.
    assert gym.spaces.flatten(space, again).tolist() == gym.spaces.flatten(space, action).tolist()


class Menu(Plain):
    """Pays for the dish, less 1 for each side but the second, which earns 2."""

    def __init__(self):
        super().__init__()
        self.action_space = Dict(dish=Discrete(3, start=1), sides=Tuple([Discrete(2), Discrete(2)]))

    def move(self, action):
        return 0, float(action["dish"] - action["sides"][0] + 2 * action["sides"][1]), False


BEST = {"dish": 3, "sides": (0, 1)}


def test_a_nested_action_is_planned_printed_and_drawn():
    env = begun(Menu(), 2)
    plan = plan_for(env, budget=300)
    assert (plan.action, plan.q.max(), plan.basis) == (BEST, 10, "optimal")
    assert len(plan.actions) == 12 and plan.actions[plan.q.argmax()] == BEST
    assert "dish=3, sides=(0, 1)" in str(plan)
    assert plan.plot().axes and plan.plot_graph().axes
    plt.close("all")
    assert check_simulator(env).remaining == 2


def test_a_vector_environment_gets_a_batch_that_it_can_step():
    envs = gym.vector.SyncVectorEnv([lambda: gym.wrappers.TimeLimit(Menu(), 2)] * 2)
    seen, _ = envs.reset(seed=0)
    assert envs.step(MCTSVarAgent(envs, budget=200, seed=0).predict(seen)[0])[1].tolist() == [5, 5]


NO_THIRD_DISH = {"dish": np.array([1, 1, 0], np.int8), "sides": (None, np.array([1, 1], np.int8))}


class ByMethod(Menu):
    def action_masks(self):
        return NO_THIRD_DISH


class ByInfo(Menu):
    def reset(self, **options):
        return super().reset(**options)[0], {"action_mask": NO_THIRD_DISH}

    def step(self, action):
        return *super().step(action)[:4], {"action_mask": NO_THIRD_DISH}


@pytest.mark.parametrize("kind", [ByMethod, ByInfo])
def test_a_nested_mask_holds_at_every_depth(kind):
    agent = MCTSVarAgent(begun(kind(), 2), budget=200, seed=0)
    assert agent.predict(0, action_masks=NO_THIRD_DISH)[0] == BEST | {"dish": 2}
    assert agent.last_plan.q.max() == 8


class Mixed(Plain):
    def __init__(self):
        super().__init__()
        self.action_space = Tuple([Discrete(3), Box(0, 10, (1,))])

    def move(self, action):
        return 0, -abs(action[0] - 2) - abs(float(action[1][0]) - 7), False


def test_whole_and_continuous_parts_are_searched_together_and_learnt(tmp_path):
    env = begun(Mixed(), 3)
    agent = MCTSVarAgent(env, step_budget=3000, seed=0).learn(10_000)
    agent.save(tmp_path / "agent.json")
    for policy in (agent, MCTSVarAgent.load(tmp_path / "agent.json", env).policy):
        kind, amount = policy.predict(0)[0]
        assert (kind, amount[0]) == (2, pytest.approx(7, abs=0.3))


class Switches(Plain):
    """Switch i pays i, and no more than two may be on."""

    max_allowed_actions = 2

    def __init__(self, space):
        super().__init__()
        self.action_space = space

    def move(self, action):
        on = np.flatnonzero(list(action.values()) if isinstance(action, dict) else action)
        assert len(on) <= 2
        return 0, float(on.sum()), False


@pytest.mark.parametrize("space", [MultiBinary(6), Dict({name: Discrete(2) for name in "abcdef"})])
def test_a_limit_on_the_components_that_are_on_is_kept(space):
    plan = plan_for(begun(Switches(space), 2), budget=400)
    assert (len(plan.actions), plan.q.max()) == (1 + 6 + 15, 2 * (4 + 5))


def test_it_is_kept_among_too_many_combinations_to_list():
    assert np.count_nonzero(plan_for(begun(Switches(MultiBinary(100)), 2), budget=200).action) <= 2


def test_a_rollout_policy_gives_the_environments_own_actions():
    assert plan_for(begun(Menu(), 3), budget=60, rollout_policy=lambda seen: BEST).action == BEST
    with pytest.raises(PlanningError, match="not an action in Dict"):
        MCTSVarAgent(begun(Menu(), 3), rollout_policy=lambda seen: 3).predict(0)


def test_compare_plays_nested_actions():
    env = gym.wrappers.TimeLimit(Menu(), 2)
    result = compare(env, planner={"budget": 200}, learners=[], episodes=4, workers=1)
    assert result["Random"].returns.mean() < result["Planner"].returns.mean() == 10


def test_a_name_with_dollars_is_drawn_as_text():
    class Priced(Menu):
        def __init__(self):
            self.action_space = Dict({"$5^$": Discrete(2)})
            self.observation_space = Discrete(1)

        def move(self, action):
            return 0, float(action["$5^$"]), False

    plan = plan_for(begun(Priced(), 2), budget=20)
    for figure in (plan.plot(), plan.plot_graph()):
        figure.canvas.draw()
    assert "$5^$=1" in [label.get_text() for label in plan.plot().axes[0].get_yticklabels()]
    plt.close("all")
