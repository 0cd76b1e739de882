"""A learnt policy in a file, as a module and in a picture."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import pytest
from gymnasium import spaces

from gym_mctsvar import MCTSVarAgent, PlanningError, PlanningWarning
from tests.agents.large import Barred, Matching, Tracking, limited
from tests.agents.made import play

pytestmark = pytest.mark.filterwarnings("ignore::gym_mctsvar.PlanningWarning")
STORED = Path(__file__).parent / "stored"


class Knobs(Tracking):
    def step(self, action):
        return super().step(np.hstack([action["coarse"], *action["rest"]]))


def knobs(fine):
    return Knobs(spaces.Dict(coarse=spaces.Discrete(5, start=-2), rest=spaces.Tuple([fine])))


def named(*keys):
    """The first key shows what is to be tracked, and the other noise."""
    space = spaces.Dict({key: spaces.Box(-1, 1, (1,), np.float64) for key in keys})

    def split(seen):
        return {keys[0]: seen, keys[1]: np.sin(1000 * seen)}

    return limited(gym.wrappers.TransformObservation(Tracking(), split, space))


def saved(env, folder, calls=5000):
    agent = MCTSVarAgent(env, seed=0).learn(calls)
    agent.save(folder / "agent.json")
    return agent, folder / "agent.json"


@pytest.mark.parametrize(
    ("make", "calls"),
    [
        (lambda: limited(Matching("Dict")), 5000),
        (lambda: limited(Barred()), 5000),
        (lambda: limited(Barred()), 100),
        (lambda: limited(Tracking(spaces.Box(-3, 3, (2,)))), 5000),
        (lambda: limited(Tracking(spaces.MultiBinary(9))), 5000),
        (lambda: limited(knobs(spaces.Box(-2, 2, (1,)))), 5000),
        (lambda: limited(knobs(spaces.MultiDiscrete([3, 3]))), 5000),
        (lambda: gym.make("LostSalesInventory-v0", horizon=30), 20_000),
    ],
    ids=range(8),
)
def test_an_exported_module_acts_as_the_policy(make, calls, tmp_path):
    env = make()
    policy = MCTSVarAgent(env, seed=0).learn(calls).policy
    policy.export(tmp_path / "policy.py")
    predict, state = runpy.run_path(tmp_path / "policy.py")["predict"], None
    seen, flat = env.reset(seed=1)[0], lambda action: spaces.flatten(env.action_space, action)
    for step in range(30):
        mask = getattr(env.unwrapped, "action_masks", lambda: None)()
        arguments = (seen, state, np.array([step == 0]), True, mask)
        (ours, _), (theirs, state) = policy.predict(*arguments), predict(*arguments)
        assert env.action_space.contains(theirs) and flat(theirs) == pytest.approx(
            flat(ours), abs=1e-6
        )
        seen = env.step(ours)[0]


def test_an_exported_module_needs_only_numpy_and_takes_batches(tmp_path):
    MCTSVarAgent.load(STORED / "version-2.json", limited(Matching())).policy.export(
        tmp_path / "cards.py"
    )
    code = (
        "import sys; sys.modules.update(gym_mctsvar=None, gymnasium=None, numba=None, scipy=None);"
        "import cards; print(cards.predict([7, 8, 9, 10])[0].tolist())"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert printed.strip() == str(list(Matching.ANSWERS))


def test_a_policy_that_is_the_users_own_code_is_not_exported(tmp_path):
    agent = MCTSVarAgent(limited(Matching()), rollout_policy=lambda seen: 0).learn(10)
    with pytest.raises(PlanningError, match="rollout_policy"):
        agent.policy.export(tmp_path / "policy.py")


def test_a_version_4_file_loads_with_its_policy():
    env = limited(Matching())
    assert play(MCTSVarAgent.load(STORED / "version-4.json", env).policy, env)[1] == 30


def test_a_kind_of_policy_that_this_release_lacks_is_named(monkeypatch):
    monkeypatch.setattr("gym_mctsvar.policies.kinds.KINDS", [])
    with pytest.raises(ValueError, match="of the kind 'network'"):
        MCTSVarAgent.load(STORED / "version-4.json", Matching())


def test_a_change_to_one_weight_is_detected_but_not_to_the_spacing(tmp_path):
    record, path = json.loads((STORED / "version-4.json").read_text()), tmp_path / "agent.json"
    path.write_text(json.dumps(record, sort_keys=True), "utf-16")
    assert MCTSVarAgent.load(path, Matching()).policy is not None
    record["policy"]["layers"][0][0][0] += 0.001
    path.write_text(json.dumps(record))
    with pytest.raises(ValueError, match="damaged"):
        MCTSVarAgent.load(path, Matching())


def test_a_renamed_part_of_the_observation_is_named(tmp_path):
    _, path = saved(named("stock", "noise"), tmp_path)
    with pytest.warns(PlanningWarning, match=r"\['noise'\].*\['inventory'\]"):
        assert MCTSVarAgent.load(path, named("inventory", "noise")).policy is None


@pytest.mark.parametrize(("options", "loads"), [(3, True), (7, True), (40, False)])
def test_a_policy_survives_a_small_change_in_the_range_of_actions(options, loads, tmp_path):
    agent, path = saved(limited(Tracking(spaces.Discrete(5, start=-2))), tmp_path)
    with pytest.warns(PlanningWarning, match=f"5 options.*{options} options"):
        loaded = MCTSVarAgent.load(path, limited(Tracking(spaces.Discrete(options, start=-2))))
    assert (loaded.policy is not None) == loads
    if loads:
        places = np.linspace(-1, 1, 9)[:, None]
        wanted = np.minimum(agent.policy.predict(places)[0], options - 3)
        assert loaded.policy.predict(places)[0].tolist() == wanted.tolist()


def test_a_policy_that_was_learnt_under_a_normaliser_says_so(tmp_path):
    _, path = saved(gym.wrappers.NormalizeObservation(limited(Tracking())), tmp_path, 15_000)
    with pytest.warns(PlanningWarning, match="with NormalizeObservation"):
        policy = MCTSVarAgent.load(path, env := limited(Tracking())).policy
    assert play(policy, env)[1] > -3


@pytest.mark.skipif(sys.platform == "win32", reason="It has no such permissions or links.")
def test_saving_keeps_a_files_permissions_and_a_link_to_it(tmp_path):
    target, link = tmp_path / "private.json", tmp_path / "link.json"
    target.touch(0o600)
    link.symlink_to(target)
    MCTSVarAgent(Matching(), budget=7).save(link)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o600
    assert MCTSVarAgent.load(target, Matching()).budget == 7


def test_the_picture_is_against_the_input_that_matters(tmp_path):
    env = named("place", "noise")
    policy = MCTSVarAgent(env, seed=0).learn(15_000).policy
    axes = policy.plot(env).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("place", "action")
    place, action = axes.collections[0].get_offsets().T
    assert np.abs(action - 2 * place).mean() < 0.2
    policy.to_csv(tmp_path / "policy.csv", env)
    assert (tmp_path / "policy.csv").read_text().startswith("noise,place,steps left,action\n")
    with pytest.raises(ValueError, match="other spaces"):
        policy.plot(Matching())
    plt.close("all")
