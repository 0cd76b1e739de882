"""pyRDDLGym's real-valued actions, defaults and preconditions."""

import runpy

import numpy as np
import pytest

from gym_mctsvar import MCTSVarAgent
from tests.adapter.test_ordinary_failures import run

pyRDDLGym = pytest.importorskip("pyRDDLGym")
pytestmark = pytest.mark.filterwarnings("ignore")

DOMAIN = """domain tanks {{ types {{ tank : object; }};
 pvariables {{ water(tank) : {{ state-fluent, real, default = 2.0 }};
   drain(tank) : {{ action-fluent, real, default = 0.0 }};
   heat : {{ action-fluent, real, default = 0.5 }};
   keep(tank) : {{ action-fluent, bool, default = true }}; }};
 cpfs {{ water'(?t) = water(?t) - drain(?t) + Uniform(0, 0.01); }};
 reward = {reward};
 action-preconditions {{ forall_{{?t : tank}} [drain(?t) >= 0];
   forall_{{?t : tank}} [drain(?t) <= 9];
   heat >= 0; heat <= 1; forall_{{?t : tank}} [drain(?t) <= water(?t)]; }}; }}"""
INSTANCE = """non-fluents nf {{ domain = tanks; objects {{ tank : {{a, b}}; }}; }}
instance one {{ domain = tanks; non-fluents = nf; max-nondef-actions = {most}; horizon = 1;
 discount = 1.0; }}"""
DRAINED, DROPPED = "(sum_{?t : tank} [drain(?t)])", "(sum_{?t : tank} [1 - keep(?t)])"


def made(folder, reward, most="pos-inf", **options):
    (folder / "d.rddl").write_text(DOMAIN.format(reward=reward))
    (folder / "i.rddl").write_text(INSTANCE.format(most=most))
    return pyRDDLGym.make(str(folder / "d.rddl"), str(folder / "i.rddl"), **options)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("reward", "options", "best"),
    [
        (DRAINED, {}, 18),
        (DRAINED, {"enforce_action_constraints": True}, 4),
        (DROPPED, {"most": 1}, 1),
        (f"{DROPPED} + {DRAINED} / 9", {"most": 1, "enforce_action_count_non_bool": False}, 3),
    ],
    ids=["real", "preconditions", "defaults", "only Booleans count"],
)
def test_the_best_action_that_the_step_takes(reward, options, best, vectorized, tmp_path):
    env = made(tmp_path, reward, vectorized=vectorized, **options)
    action, _ = MCTSVarAgent(env, step_budget=1200, seed=0).predict(env.reset(seed=0)[0])
    assert env.step(action)[1] == pytest.approx(best, rel=0.1)


def test_an_exported_policys_action_is_taken_too(tmp_path):
    env = made(tmp_path, DRAINED, most=1)
    MCTSVarAgent(env, seed=0).learn(600).policy.export(tmp_path / "exported.py")
    action, _ = runpy.run_path(str(tmp_path / "exported.py"))["predict"](env.reset(seed=0)[0])
    assert np.isfinite(env.step(action)[1])


def test_seeded_learning_does_not_vary_with_the_hash_seed():
    code = """if True:
        import warnings, pyRDDLGym
        from gym_mctsvar import MCTSVarAgent
        warnings.simplefilter("ignore")
        env = pyRDDLGym.make("Wildfire_MDP_ippc2014", "1")
        print(MCTSVarAgent(env, seed=0).learn(800).report.mean)"""
    assert len({run(code, PYTHONHASHSEED=seed).split()[-1] for seed in "12"}) == 1
