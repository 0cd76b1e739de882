import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from gym_mctsvar import MCTSVarAgent, PlanningError, PlanningWarning
from gym_mctsvar.policies import kinds
from gym_mctsvar.policies.constant import Constant
from gym_mctsvar.policies.layout import Layout
from tests.agents.large import Matching, limited
from tests.agents.made import Patience, begun, figures, play
from tests.envs.made import started

SAMPLE = Path(__file__).parent / "stored" / "version-1.json"
WITH_POLICY = SAMPLE.with_name("version-2.json")
RECORD = json.loads(SAMPLE.read_text())


def test_a_loaded_agent_plans_as_the_saved_one(tmp_path):
    env, path = started("InventoryMDP2-v0"), tmp_path / "new folder" / "agent.json"
    agent = MCTSVarAgent(env, rule="uct", budget=np.int64(300), gamma=np.float32(0.9), seed=2**70)
    agent.save(str(path))
    assert figures(MCTSVarAgent.load(path, env).plan()) == figures(agent.plan())


def test_a_version_1_file_loads_and_keeps_every_setting(tmp_path):
    agent = MCTSVarAgent.load(SAMPLE, begun(Patience()))
    assert (agent.rule, agent.warmup, agent.reuse) == ("ucb1-tuned", (5, 3), False)
    assert agent.plan().q == pytest.approx([1.0, 16.0 * 0.5**3], abs=0.2)
    agent.save(tmp_path / "again.json")
    settings = json.loads((tmp_path / "again.json").read_text())["settings"]
    assert settings == RECORD["settings"] | {"step_budget": None}


def test_a_version_2_file_loads_with_its_policy_and_keeps_it_when_saved_again(tmp_path):
    env = limited(Matching())
    agent = MCTSVarAgent.load(WITH_POLICY, env)
    assert play(agent.policy, env)[1] == play(agent, env)[1] == 30
    MCTSVarAgent.load(WITH_POLICY, env).save(tmp_path / "again.json")
    assert play(MCTSVarAgent.load(tmp_path / "again.json", env).policy, env)[1] == 30


def test_a_saved_policy_acts_as_the_learnt_one(tmp_path):
    env = gym.make("PerishableInventory-v0", horizon=40)
    agent = MCTSVarAgent(env, seed=0).learn(30_000)
    agent.save(tmp_path / "agent.json")
    assert json.loads((tmp_path / "agent.json").read_text())["policy"]["steps"] > 25_000
    assert play(MCTSVarAgent.load(tmp_path / "agent.json", env).policy, env) == play(
        agent.policy, env
    )


def test_a_policy_for_other_spaces_is_left_out_with_a_warning():
    with pytest.warns(PlanningWarning, match="other spaces"):
        assert MCTSVarAgent.load(WITH_POLICY, Patience()).policy is None


@pytest.mark.parametrize(
    ("key", "value"),
    [("hidden", [[1.0]]), ("columns", [[9, 0, 1, 0, 4]]), ("head", "other"), ("sizes", [7])],
)
def test_a_damaged_policy_is_refused(tmp_path, key, value):
    record = json.loads(WITH_POLICY.read_text())
    record["policy"][key] = value
    (tmp_path / "agent.json").write_text(json.dumps(record))
    with pytest.raises(ValueError, match="damaged"):
        MCTSVarAgent.load(tmp_path / "agent.json", Matching())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_edited_on_windows_loads(tmp_path, encoding):
    path = tmp_path / "agent.json"
    path.write_text(SAMPLE.read_text(), encoding=encoding, newline="\r\n")
    assert MCTSVarAgent.load(path, Patience()).budget == 250


def test_keywords_replace_saved_settings():
    agent = MCTSVarAgent.load(SAMPLE, Patience(), budget=7)
    assert (agent.budget, agent.seed) == (7, 11)


def test_a_version_3_file_keeps_the_scale_of_its_policy(tmp_path):
    stored = SAMPLE.with_name("version-3.json")
    env = gym.make("LostSalesInventory-v0", demand=[90, 110], max_order=5000, capacity=50_000)
    agent = MCTSVarAgent.load(stored, env)
    assert 80 < agent.policy.predict(np.array([110, 100, 100, 100, 50]))[0] < 120
    agent.save(tmp_path / "again.json")
    # What the release that wrote the file did with it.
    stored = json.loads(SAMPLE.with_name("version-3-actions.json").read_text())
    for each in (agent, MCTSVarAgent.load(tmp_path / "again.json", env)):
        assert (
            each.policy.predict(np.array(stored["observations"]))[0].tolist() == stored["actions"]
        )


def test_a_function_is_not_stored_and_must_be_given_again(tmp_path):
    env, path = begun(Patience()), tmp_path / "agent.json"
    MCTSVarAgent(env, horizon=1, budget=20, leaf_value=lambda state: 5.0).save(path)
    with pytest.raises(ValueError, match=r"leaf_value=\.\.\."):
        MCTSVarAgent.load(path, env)
    assert MCTSVarAgent.load(path, env, leaf_value=lambda state: 5.0).plan().action == 1
    assert MCTSVarAgent.load(path, env, leaf_value=None).plan().action == 0


def changed(**changes):
    return json.dumps(RECORD | changes).encode()


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (changed(version=99, settings=None), "version 99.*Upgrade"),
        (changed(version="1"), "damaged"),
        (changed(format="other"), "not written by"),
        (changed(settings={"budgte": 5}), "budgte"),
        (changed(not_stored=[3]), "damaged"),
        (SAMPLE.read_bytes()[:100], "damaged"),
        (b"", "damaged"),
        (b"[]", "damaged"),
        (pickle.dumps(RECORD), "not written by"),
    ],
    ids=range(9),
)
def test_a_file_that_cannot_be_used_is_named_with_the_cause(tmp_path, contents, cause):
    path = tmp_path / "agent.json"
    path.write_bytes(contents)
    with pytest.raises(ValueError, match=rf"agent\.json.*{cause}"):
        MCTSVarAgent.load(path, Patience())


def test_an_interrupted_save_leaves_the_old_file_alone(tmp_path, monkeypatch):
    path = tmp_path / "agent.json"
    MCTSVarAgent(Patience(), budget=1).save(path)

    def interrupt(descriptor):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        MCTSVarAgent(Patience(), budget=2).save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert MCTSVarAgent.load(path, Patience()).budget == 1


class Inheriting(Constant):
    def act(self, states):
        return 0 * super().act(states)


class Colliding(Constant):
    kind = "colliding"

    def to_record(self):
        return {"low": 1.0}


@pytest.mark.parametrize(("kind", "cause"), [(Inheriting, "as itself"), (Colliding, "'low'")])
def test_a_policy_that_would_not_load_as_it_is_is_not_saved(kind, cause, monkeypatch):
    monkeypatch.setattr(kinds, "KINDS", [*kinds.KINDS, Colliding])
    with pytest.raises(PlanningError, match=cause):
        kinds.to_record(kind(Layout((0,), (3,), (0.0,), (2.0,)), np.ones(1)))
