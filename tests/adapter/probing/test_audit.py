"""What the planner guesses is checked against a plain copy, and planning does no harm."""

import copy
import itertools

import gymnasium as gym
import numpy as np
import pytest

from gym_mctsvar import MCTSVarAgent, PlanningError, PlanningWarning, check_simulator
from gym_mctsvar.adapter.checks import Checks
from gym_mctsvar.adapter.restarts import StateMissed
from tests.agents.made import Plain, begun

pytestmark = pytest.mark.filterwarnings("error::gym_mctsvar.PlanningWarning")
GOAL, SEEN, SERIES, LINES = 0, {}, None, None


def plan(env, budget=600, **options):
    return MCTSVarAgent(env, budget=budget, seed=0, **options).plan()


class LateTip(Plain):
    """Action 1 on day 8, which no trial step reaches, costs 1 and is paid 10 on day 9."""

    tipped = False

    def move(self, action):
        reward = 10.0 * self.tipped if self.state == 9 else -1.0 * action
        self.tipped = self.state == 8 and bool(action)
        return self.state + 1, reward, self.state == 9


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_key_that_fails_late_is_caught_by_the_search(n_jobs):
    agent = MCTSVarAgent(
        begun(LateTip(n_states=11)), state_key=lambda env: env.state, seed=0, n_jobs=n_jobs
    )
    with pytest.warns(PlanningWarning, match="ignores state_key"):
        found = agent.plan()
    assert found.q.tolist() == [9, 8]
    assert "ignores state_key" in found.notes[0]


def test_state_that_the_code_seems_only_to_write_is_found():
    class Hidden(Plain):
        tipped = False

        def move(self, action):
            tipped = self.__getattribute__("tip" + "x" * 0 + "ped".lower())
            self.tipped = self.state == 8 and bool(action)
            return self.state + 1, 10.0 * tipped if self.state == 9 else -action, self.state == 9

    found = plan(begun(Hidden(n_states=11)))
    assert found.q.tolist() == [9, 8]
    assert "failed a check against a plain one" in found.notes[0]


def test_replays_count_as_paths_and_steps_and_are_few():
    calls = []

    class Counted(Plain):
        def move(self, action):
            calls.append(action)
            return int(self.np_random.integers(3)), float(action), False

    agent = MCTSVarAgent(begun(Counted(), 4), budget=1000, seed=0)
    calls.clear()
    found = agent.plan()
    assert found.steps == len(calls) <= 4000
    assert found.paths == found.visits.sum() == 1000
    assert 4 <= agent._planners[0].simulator._audit.steps <= found.steps / 20


def test_a_constant_set_keeps_its_order_and_costs_no_second_start():
    class Tariffed(Plain):
        BANDS = {"peak": set(range(100))}  # noqa: RUF012
        BANDS["peak"] -= set(range(100)) - {3, 9, 64}  # In a new set these come in another order.

        def move(self, action):
            return 0, float(action) * len(self.BANDS["peak"]), False

    order, agent = list(Tariffed.BANDS["peak"]), MCTSVarAgent(begun(Tariffed(), 2), seed=0)
    assert order != list(set(order))
    assert agent.plan().q.tolist() == [3, 6]
    assert list(Tariffed.BANDS["peak"]) == order
    assert not agent._planners[0].simulator._copies.known.layout.changing


def test_calls_count_when_the_last_check_sends_scenarios_back_to_the_start(monkeypatch):
    calls, misses = [], [StateMissed()]

    class Wandering(Plain):
        def move(self, action):
            calls.append(action)
            return int(self.np_random.integers(10**6)), float(action), False

    def check(simulator, small_only):
        if misses and not small_only and len(calls) > 20_000:
            raise misses.pop()

    agent = MCTSVarAgent(begun(Wandering(), 50), seed=0)
    monkeypatch.setattr(Checks, "check_restored", check)
    calls.clear()
    found = agent.plan()
    assert not misses and found.nodes == 0
    assert found.steps == len(calls)


def test_a_global_dictionary_that_is_no_cache_is_state():
    class Firsts(Plain):
        def move(self, action):
            new = action not in SEEN
            SEEN.setdefault(action, True)
            return 0, float(new), False

    assert plan(begun(Firsts(), 4)).q.tolist() == [2, 2]
    assert not SEEN


def test_state_in_a_closure_is_planned_on_and_put_back():
    till = [0]

    class Saver(Plain):
        def move(self, action):
            till[0] += action
            return 0, float(till[0]), False

    assert plan(begun(Saver(), 3)).q.tolist() == [3, 6]
    assert till == [0]


def test_a_global_iterator_does_not_run_on(monkeypatch):
    class Reader(Plain):
        def move(self, action):
            return 0, action * next(SERIES), False

    monkeypatch.setitem(globals(), "SERIES", iter([1.0, -2.0, 4.0]))
    assert plan(begun(Reader(), 3), known="SERIES").q.tolist() == [4, 5]
    assert next(SERIES) == 1


def test_a_global_generator_is_refused_intact(monkeypatch):
    class Reader(Plain):
        def move(self, action):
            return 0, action * next(LINES), False

    monkeypatch.setitem(globals(), "LINES", (n for n in itertools.count()))
    with pytest.raises(PlanningError, match="LINES"):
        plan(begun(Reader(), 3))
    assert next(LINES) == 0


def test_state_in_a_file_is_refused_intact(tmp_path):
    (ledger := tmp_path / "ledger").write_text("0")

    class Clerk(Plain):
        def move(self, action):
            ledger.write_text(str(total := int(ledger.read_text()) + action))
            return 0, float(total), False

    with pytest.raises(PlanningError, match=r"writes and reads .*ledger"):
        plan(begun(Clerk(), 3))
    assert ledger.read_text() == "0"


def test_what_numpy_saves_from_a_simulated_step_is_dropped(tmp_path):
    class Saving(Plain):
        def move(self, action):
            np.savetxt(tmp_path / "last.txt", [action], "%d")
            np.save(tmp_path / "last.npy", [action])
            return 0, float(action), False

    env = begun(Saving(), 3)
    env.step(7)
    assert plan(env, 50).q.tolist() == [1, 2]
    assert np.loadtxt(tmp_path / "last.txt") == np.load(tmp_path / "last.npy") == 7


def tally(action):
    tally.total += action
    return tally.total


def test_state_on_a_function_is_planned_on_and_put_back():
    class Counting(Plain):
        def move(self, action):
            return 0, float(tally(action)), False

    tally.total = 0
    assert plan(begun(Counting(), 3)).q.tolist() == [3, 6]
    assert tally.total == 0


def test_no_copy_is_reset_and_learning_leaves_what_a_reset_rebinds():
    resets = []

    class Pick(Plain):
        def reset(self, **options):
            global GOAL
            resets.append(super().reset(**options))
            GOAL = int(self.np_random.integers(10))
            return GOAL, {}

        def move(self, action):
            return GOAL, float(action == GOAL), True

    env = begun(Pick(10))
    goal, agent = GOAL, MCTSVarAgent(env, seed=0)
    check_simulator(env)
    with pytest.warns(PlanningWarning) as said:
        agent.learn(500)
    assert any("one start only" in str(each.message) for each in said)
    assert agent.plan().action == goal == GOAL
    assert len(resets) == 1


def test_a_mask_that_a_wrapper_hides_still_holds():
    class Masked(Plain):
        def __init__(self):
            super().__init__(3)
            self.observation_space = gym.spaces.Dict(action_mask=gym.spaces.MultiBinary(3))

        def shown(self):
            return {"action_mask": np.array([1, 1, 0], np.int8)}

        def step(self, action):
            return self.shown(), float(action), False, False, {}

    env = gym.wrappers.FlattenObservation(begun(Masked(), 3))
    assert plan(env).q.tolist() == [2, 3]


def test_a_peek_at_the_next_draw_comes_true_and_is_warned_of():
    class Forecast(Plain):
        def move(self, action):
            forecast = copy.deepcopy(self.np_random).integers(2)
            return 0, float(forecast == self.np_random.integers(2)), True

    with pytest.warns(PlanningWarning, match="copies or rewinds its generator"):
        assert plan(begun(Forecast())).q.tolist() == [1, 1]


def test_a_key_stays_the_same_after_many_frozensets():
    class Spelling(Plain):
        def move(self, action):
            self.words = Words(self.words.letters)
            return 0, float(len(self.words.letters)), False

    class Words:
        def __init__(self, letters):
            self.letters = letters

    env = Spelling()
    env.words = Words(frozenset("ab"))
    assert plan(begun(env, 3)).nodes == 1


def test_state_in_a_data_frame_is_restored():
    class Books(Plain):
        def move(self, action):
            self.frame.loc[0, "total"] += action
            return 0, self.frame.loc[0, "total"], False

    env = Books()
    env.frame = pytest.importorskip("pandas").DataFrame({"total": [0.0]})
    assert plan(begun(env, 3), 50).q.tolist() == [3, 6]
