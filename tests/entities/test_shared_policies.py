"""One function for all entities: its arithmetic, what it learns, and where it can be carried."""

import json
import re
import runpy
import warnings
from dataclasses import replace
from functools import cache

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import pytest
from gymnasium import spaces

from gym_mctsvar import MCTSVarAgent, PlanningWarning
from gym_mctsvar.learners import portfolio
from gym_mctsvar.learners.advantages.architectures import Shared, Survey
from gym_mctsvar.learners.entities.evolution import SharedEvolution
from gym_mctsvar.policies import kinds
from gym_mctsvar.policies.entities import Entities
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.policy import States
from tests.entities.made import Dials, Workshop, over_the_rule
from tests.learners.test_fits import slopes_in, slopes_of

KINDS = [*((Workshop, x) for x in ("rows, flat", "matrix", "sequence", "graph")), (Dials, "box")]


@cache
def learnt(kind, form):
    with warnings.catch_warnings(action="error", category=PlanningWarning):
        return MCTSVarAgent(kind(8, form), seed=0).learn(16_000)


def carried(agent, env, folder):
    agent.save(folder / "agent.json")
    return MCTSVarAgent.load(folder / "agent.json", env)


def small_network():
    rng, entities = (
        np.random.default_rng(0),
        Entities(3, (-1, 0, 0, 1, 1, 2, 2), (-1, 0, 1, 2), True),
    )
    seen, left = rng.normal(size=(50, 7)), rng.integers(1, 9, 50)
    shared = Shared(entities, Layout((0,) * 7, (4,), (0.0,), (3.0,)), Survey(seen, left, seen, 8))
    network = shared.network(head := shared.heads(None)[0], rng)
    for layer in network.layers[2:]:
        layer[:] = rng.normal(size=layer.shape) / 4
    return network, shared.policy(network, head, None), States.seen(seen, seen[:, :0] > 0, left)


def test_the_policy_computes_what_was_trained():
    network, policy, states = small_network()
    trained = network(policy.inputs.of(states.observations, states.left))
    assert policy.outputs(states) == pytest.approx(trained, abs=1e-4)


def test_the_gradient():
    network, policy, states = small_network()
    x, weights = (
        policy.inputs.of(states.observations[:1], states.left[:1]),
        np.float32([1, -2, 3, 1]),
    )
    for layer, slopes in zip(network.layers, slopes_in(network, x, weights[None]), strict=True):
        wanted = slopes_of(lambda: (network(x) @ weights)[0], layer)
        assert slopes == pytest.approx(wanted, abs=0.02)


@pytest.mark.parametrize("field", ["entities", "fields", "layers", "usual"])
def test_a_record_whose_parts_do_not_fit_is_refused(field):
    record = json.loads(json.dumps(kinds.to_record(small_network()[1])))
    assert kinds.from_record(record).entities.count == 3
    record[field] = {
        "entities": record["entities"] | {"action": [0, 1, 2, 3]},
        "fields": record["fields"][1:],
        "layers": [*record["layers"][:4], record["layers"][4][1:]],
        "usual": 0,
    }[field]
    with pytest.raises(ValueError):
        kinds.from_record(record)


@pytest.mark.parametrize(("kind", "form"), [*KINDS, (Dials, "bits"), (Dials, "levels")])
def test_it_nears_the_rule_and_does_so_on_ten_times_as_many(kind, form, tmp_path):
    agent = learnt(kind, form)
    assert over_the_rule(agent.policy, kind(8, form)) < 1.08
    with pytest.warns(PlanningWarning, match="env has room for 80"):
        larger = carried(agent, kind(80, form), tmp_path)
    assert over_the_rule(larger.policy, kind(80, form), 5) < 1.2
    assert "treats them alike" in agent.report.notes[-1]


def test_only_a_far_other_number_is_warned_of(tmp_path):
    agent = learnt(Workshop, "rows, flat")
    with pytest.warns(PlanningWarning, match="room for 8 like things, and env has room for 3"):
        carried(agent, Workshop(3, "rows, flat"), tmp_path)
    with warnings.catch_warnings(action="error"):
        assert all(carried(agent, Workshop(n, "rows, flat"), tmp_path).policy for n in (4, 16))


def test_a_flat_policy_does_far_worse_on_as_many_calls():
    flat = MCTSVarAgent(Workshop(8, "rows, flat"), seed=0, entities=False).learn(16_000)
    shared = learnt(Workshop, "rows, flat")
    costs = [over_the_rule(each.policy, Workshop(8, "rows, flat")) for each in (flat, shared)]
    assert costs[0] > costs[1] + 0.05


def test_policy_search_alone_finds_the_rule(monkeypatch):
    monkeypatch.setattr(portfolio, "LEARNERS", [SharedEvolution])
    assert over_the_rule(MCTSVarAgent(Workshop(), seed=0).learn(30_000).policy, Workshop()) < 1.08


@pytest.mark.parametrize(("kind", "form"), KINDS)
def test_an_exported_or_saved_policy_chooses_the_same(kind, form, tmp_path):
    agent, env = learnt(kind, form), kind(8, form)
    agent.policy.export(path := tmp_path / "exported.py")
    assert "gym_mctsvar" not in path.read_text()
    others = runpy.run_path(str(path))["predict"], carried(agent, env, tmp_path).policy.predict
    for seed in range(20):
        seen, _ = env.reset(seed=seed)
        for predict in others:
            assert predict(seen)[0] == pytest.approx(agent.policy.predict(seen)[0], abs=1e-4)


@pytest.mark.parametrize("other", [Workshop(8, "table"), Workshop(20, "rows, flat", "last")])
def test_it_is_not_stretched_to_another_layout(other, tmp_path):
    with pytest.warns(PlanningWarning, match="is for other spaces"):
        assert carried(learnt(Workshop, "rows, flat"), other, tmp_path).policy is None


def test_a_shared_policy_is_kept_for_other_sizes_when_a_flat_one_has_won(tmp_path):
    agent = MCTSVarAgent(Workshop(8), seed=0).learn(16_000)
    flat = MCTSVarAgent(Workshop(8), entities=False, seed=0).learn(8000).policy
    scenarios = agent._planners[0].scenarios
    scenarios.learnt = replace(scenarios.learnt, policy=flat._policy)
    same = carried(agent, Workshop(8), tmp_path)
    assert over_the_rule(same.policy, Workshop(8)) == over_the_rule(flat, Workshop(8))
    with pytest.warns(PlanningWarning, match="room for 80"):
        assert over_the_rule(carried(same, Workshop(80), tmp_path).policy, Workshop(80)) < 1.1


def test_a_decision_among_500_tries_a_few(tmp_path):
    env = Workshop(500, "rows, flat")
    env.reset(seed=0)
    agent = MCTSVarAgent(Workshop(8, "rows, flat"), seed=0).learn(35_000)
    agent.save(tmp_path / "agent.json")
    with pytest.warns(PlanningWarning, match="room for 500"):
        agent = MCTSVarAgent.load(tmp_path / "agent.json", env, step_budget=2000, horizon=20)
    plan = agent.plan()
    assert len(plan.actions) <= 1 + 12  # The policy's own, and its shortlist.
    ratios = env.orders[:, 1] / env.orders[:, 0]
    assert np.median(ratios[plan.actions]) > np.median(ratios) < ratios[plan.action]


def test_the_picture_shows_what_it_attends_to():
    policy, env = learnt(Workshop, "rows, flat").policy, Workshop(8, "rows, flat")
    bars = next(axes for axes in policy.plot(env).axes if axes.patches)
    names = [label.get_text() for label in bars.get_yticklabels()]
    plt.close("all")
    assert sorted(names[:2]) == ["observation[2i + 1]", "observation[2i + 2]"]


class Readings(gym.Env):
    """One reading among many says whether a job pays."""

    action_space = spaces.Discrete(2)

    def __init__(self, count, more=None):
        self.count, self.more = count, more or {}
        self.observation_space = spaces.Dict(readings=spaces.Box(0, 1, (count,)), **self.more)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.readings = self.np_random.random(self.count, np.float32)
        return {"readings": self.readings} | dict.fromkeys(self.more, "abc"), {}

    def step(self, action):
        reward = float(action * (self.readings[-3] - 0.5))
        return (
            {"readings": self.readings} | dict.fromkeys(self.more, "abc"),
            reward,
            True,
            False,
            {},
        )


@pytest.mark.parametrize("count", [300, 2000])
def test_every_number_is_read(count):
    policy, env = MCTSVarAgent(Readings(count), seed=0).learn(2500).policy, Readings(count)
    rewards = [env.step(policy.predict(env.reset(seed=seed)[0])[0])[1] for seed in range(300)]
    assert np.mean(rewards) > 0.7 / 8


@pytest.mark.parametrize(
    ("env", "unread"),
    [
        (Readings(5, {"name": spaces.Text(5)}), r"name \(Text\)"),
        (Readings(40_000), "all but 32,768 of"),
    ],
)
@pytest.mark.filterwarnings("ignore::gym_mctsvar.PlanningWarning")
def test_what_is_not_read_is_named(env, unread):
    assert re.search(f"cannot read {unread}", " ".join(MCTSVarAgent(env).learn(60).report._alarms))
