"""What a plan holds, and how it shows itself."""

import copy
import itertools
import pickle
from xml.etree import ElementTree

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_mctsvar import MCTSVarAgent
from tests.agents.made import Bandit, Drift, Steps, begun, figures, plan_for

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def plan():
    return plan_for("InventoryMDP-v0", budget=5000)


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    plt.close("all")


def rows_of(plan):
    """The printed table's cells, without the star."""
    lines = str(plan).splitlines()[2:]
    rows = itertools.takewhile(lambda line: line[0] not in "aVN", lines)
    return [line.replace("*", "").split() for line in rows]


def starred(plan):
    return [int(line.split()[0]) for line in str(plan).splitlines() if "*" in line]


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def test_the_arrays_are_aligned_over_the_feasible_actions(plan):
    assert plan.actions.tolist() == list(range(16))  # 5 in stock, and room for 20.
    assert plan.action == plan.actions[plan.q.argmax()] == 4
    assert (plan.paths, plan.visits.sum(), plan.steps, plan.horizon) == (5000, 5000, 15000, 3)
    assert sum(plan.variance_sources.values()) == pytest.approx(plan.stderr**2)
    assert not plan.certified


@pytest.mark.parametrize(
    "again", [lambda p: p, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))]
)
def test_a_plan_and_its_copies_cannot_be_changed(plan, again):
    twin = again(plan)
    assert (figures(twin), str(twin)) == (figures(plan), str(plan))
    with pytest.raises(ValueError, match="read-only"):
        twin.q[0] = 0.0
    with pytest.raises(AttributeError):
        twin.action = 0


def test_a_higher_level_gives_a_wider_interval(plan):
    (low, high), (lower, higher) = plan.interval(0.8), plan.interval(0.99)
    assert ((lower < low) & (low < plan.q) & (plan.q < high) & (high < higher)).all()


@pytest.mark.parametrize("level", [0, 1, 95, np.nan, "95%"])
def test_a_level_must_be_a_share(plan, level):
    for method in (plan.interval, plan.plot):
        with pytest.raises((ValueError, TypeError), match="level must be"):
            method(level)


@settings(max_examples=25)
@given(exponent=st.integers(-12, 12), offset=st.sampled_from([0.0, -1e3, 1e6]))
def test_the_table_resolves_the_standard_error_in_any_unit(exponent, offset):
    unit = 10.0**exponent
    plan = plan_for(begun(Bandit(unit * (offset + np.arange(3)), noise=unit)), budget=60)
    printed = np.array(rows_of(plan), float)
    expected = np.array([plan.actions, plan.q, plan.stderr, *plan.interval(), plan.visits]).T
    assert printed == pytest.approx(expected, rel=0, abs=plan.stderr[plan.action] / 10)
    assert starred(plan) == [plan.action]


@pytest.mark.parametrize("seed", range(3))
def test_the_chosen_action_is_shown_among_many_that_tie(seed):
    plan = plan_for(begun(Bandit([1.0] * 200)), budget=200, seed=seed)
    assert starred(plan) == [plan.action] and len(rows_of(plan)) == 25
    assert "175 more actions" in str(plan) and "175 more actions" in plan._repr_html_()
    assert any(text.startswith(f"action {plan.action}\n") for text in texts(plan.plot_graph()))


def test_box_actions_are_listed_in_order():
    plan = plan_for("Pendulum-v1", budget=25, horizon=2)
    listed = [float(row[0].strip("[]")) for row in rows_of(plan)]
    assert listed == pytest.approx(sorted(plan.actions.ravel()), abs=1e-3)


def test_a_notebook_gets_the_same_table_and_notes():
    plan = plan_for("InventoryMDP-v0", budget=500, method="consistent")
    page = ElementTree.fromstring(plan._repr_html_())
    rows = page.findall("table/tbody/tr")
    assert [[cell.text.strip(" *") for cell in row] for row in rows] == rows_of(plan)
    assert [i for i, row in enumerate(rows) if "bold" in row.get("style", "")] == [plan.action]
    assert plan.notes[0] in "".join(page.itertext())


def test_the_plot_draws_the_intervals_the_paths_and_the_sources(plan):
    values, close_up, paths, sources = plan.plot(0.9).axes
    bars, dots = values.collections
    np.testing.assert_allclose(np.array(bars.get_segments())[:, :, 0].T, plan.interval(0.9))
    assert dots.get_offsets()[:, 0].tolist() == plan.q.tolist()
    assert plan.q[15] < close_up.get_xlim()[0] < plan.q[3] < plan.q[4] < close_up.get_xlim()[1]
    assert [bar.get_width() for bar in paths.patches] == plan.visits.tolist()
    shares = np.reshape([bar.get_width() for bar in sources.patches], (3, -1))
    assert shares == pytest.approx(np.array([*plan.variance_sources.values()]) / plan.stderr**2)


def test_the_graph_draws_the_next_states_with_their_values():
    env = gym.make("FrozenLake-v1", desc=["SF", "HG"], is_slippery=False)
    env.reset(seed=0)
    drawn = [text.split("\n")[:2] for text in texts(plan_for(env, gamma=0.5).plot_graph())]
    for box in (["action 2", "Q 0.5"], ["action 1", "Q 0"], ["state 1", "V 1"], ["the end"]):
        assert box in drawn


@pytest.mark.parametrize("env_id", ["InventoryMDP-v0", "Blackjack-v1", "Taxi-v4"])
def test_the_graphs_boxes_are_legible_and_apart(env_id):
    figure = plan_for(env_id, budget=200, horizon=5).plot_graph()
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert not any("np." in text for text in texts(figure))


@pytest.mark.filterwarnings("ignore::gym_mctsvar.PlanningWarning")
@pytest.mark.parametrize("seconds", [0.5, 10, 100])
def test_a_plan_with_few_estimates_or_none_still_shows(monkeypatch, seconds):
    steps = Steps(monkeypatch, Drift)
    agent = MCTSVarAgent(begun(Drift(), 100), time_limit=seconds, seed=0)
    steps.be_the_clock()
    plan = agent.plan()
    assert [row[1] == "-" for row in rows_of(plan)] == np.isnan(plan.q).tolist()
    assert np.isnan(plan.q).any() and "nan" not in str(plan) + "".join(texts(plan.plot_graph()))
    plan.plot().draw_without_rendering()
