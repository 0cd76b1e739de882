"""The layout is found with no hint, or stated."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gym_mctsvar import MCTSVarAgent, check_simulator
from gym_mctsvar.policies.entities import LINK, NOBODY, Entities
from tests.entities.made import Dials, Workshop


def found(env, **options):
    env.reset(seed=0)
    return check_simulator(env, **options).entities


@pytest.mark.parametrize("wait", [None, "first", "last"])
@pytest.mark.parametrize(
    ("layout", "first"),
    [
        ("table", "observation[0, 0], observation[0, 1]"),
        ("columns", "observation[0, 0], observation[1, 0]"),
        ("rows, flat", "observation[1], observation[2]"),
        ("columns, flat", "observation[0], observation[10]"),
        ("dict", "costs[0], hours[0]"),
        ("matrix", "orders[0, 0], orders[0, 1]"),
    ],
)
def test_rows_and_their_actions_are_found(layout, first, wait):
    wanted = f"9 like things; the first has {first}, and action {int(wait == 'first')}"
    assert found(Workshop(9, layout, wait)) == wanted + ". A matrix links them" * (
        layout == "matrix"
    )


@pytest.mark.parametrize("wait", [None, "first"])
@pytest.mark.parametrize("layout", ["sequence", "stacked", "graph"])
def test_the_items_of_a_list_are_entities(layout, wait):
    text = found(Workshop(9, layout, wait))
    assert text.startswith("up to 32 like") and text.endswith(f"action {int(wait == 'first')}")


@pytest.mark.parametrize("kind", ["bits", "levels", "box"])
def test_a_joint_action_has_a_part_for_each(kind):
    env = gym.wrappers.FlattenObservation(Dials(7, kind))
    assert found(env).endswith("observation[0], observation[1], and the action's component 0")


@pytest.mark.parametrize("name", ["LostSalesInventory-v0", "CartPole-v1", "Acrobot-v1", "Taxi-v4"])
def test_none_are_found_where_there_are_none(name):
    assert found(gym.make(name)) == ""


def test_they_can_be_stated_counted_or_turned_off():
    owners = {"observation": [[0, 0], [-1, -1], [1, 1]], "action": [0, -1, 1]}
    assert found(Workshop(3), entities=owners).startswith("2 like things")
    assert found(Workshop(2, "rows, flat"), entities=2).startswith("2 like things; the first has")
    assert found(Workshop(9), entities=False) == ""


@pytest.mark.parametrize(
    ("entities", "message"),
    [
        (True, "must be False, their number"),
        (1, "must be False, their number"),
        ("rows", "must be False, their number"),
        ({"observation": [0, 1, 2]}, "shaped like an observation"),
        ({"observation": [[0, 0], [1, 1], [2, -1]]}, "Give each as many"),
        ({"observation": [[0, 0], [1, 1], [2, 2]], "action": [0, 1]}, "each of its 3 options"),
        ({"observation": [[0, 0], [1, 1], [2, 2]], "action": [0, 1, 3]}, "Each needs a number"),
    ],
)
def test_a_bad_statement_is_refused(entities, message):
    with pytest.raises(ValueError, match=message):
        MCTSVarAgent(Workshop(3), entities=entities)


BLOCKS = st.lists(st.sampled_from(["one", "link", 1, 2, 3]), max_size=5)


@given(BLOCKS, st.integers(2, 6), st.integers(2, 9))
def test_a_pattern_stretches_to_any_number(blocks, before, after):
    def built(count):
        other = {"one": [NOBODY], "link": [LINK] * count**2}
        parts = (other.get(x) or np.arange(count).repeat(x).tolist() for x in [*blocks, 1])
        return Entities(
            count, tuple(np.hstack([*parts]).tolist()), (NOBODY, *range(count)), picks=True
        )

    wanted = built(after)
    assert built(before).resized(len(wanted.observation), after + 1) == wanted
    assert built(before).resized(len(wanted.observation), after + 2) is None
