import csv

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from gym_mctsvar import PlanningError, study

TWO = {"OCBA": {"method": "consistent"}, "UCT": {"rule": "uct"}}
SMALL = {"paths": [100, 300], "replications": 30}


class TwoArms(gym.Env):
    """One pull; arm 1 pays N(0.3, 1) and arm 0 pays N(0, 1)."""

    observation_space = gym.spaces.Discrete(1)
    action_space = gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        return 0, self.np_random.normal(0.3 * action), True, False, {}


def assert_same(one, other):
    for name in one.correct:
        np.testing.assert_array_equal(one.correct[name], other.correct[name])
        np.testing.assert_array_equal(one.variance_error[name], other.variance_error[name])


@pytest.fixture(scope="module")
def small():
    return study("InventoryMDP-v0", TWO, workers=1, **SMALL)


def test_pcs_and_mape_match_their_closed_forms_on_a_users_environment():
    only_warm_up = {"even": {"method": "consistent", "warmup": (10, 2)}}
    result = study(
        TwoArms,
        only_warm_up,
        paths=[20],
        replications=150,
        best_action=1,
        local_variance=1,
        workers=1,
    )
    assert result.pcs("even").value == pytest.approx(stats.norm.cdf(0.3 / 0.2**0.5), abs=0.11)
    mape = 100 * stats.chi2(9).expect(lambda x: abs(x / 9 - 1))
    assert result.mape("even").value == pytest.approx(mape, abs=7)


def test_actions_that_tie_exactly_are_all_correct():
    free = gym.make("InventoryMDP-v0", holding_cost=0, lost_sale_cost=0)
    result = study(free, TWO, paths=[100], replications=5, workers=1)
    assert result.pcs("OCBA").value == 1
    assert np.isnan(result.mape("OCBA").value)
    assert result.plot("mape").axes[0].get_yscale() == "linear"


def test_a_procedure_is_judged_by_its_own_horizon():
    myopic = {"myopic": {"horizon": 1}}  # One period calls for 3 units, and five for 6.
    assert study("InventoryMDP2-v0", myopic, replications=5, workers=1).pcs("myopic").value[-1] == 1


def test_the_csv_and_the_plot_show_the_curves(small, tmp_path):
    small.to_csv(tmp_path / "curves.csv")
    rows = list(csv.DictReader((tmp_path / "curves.csv").read_text().splitlines()))
    listed = [float(r["value"]) for r in rows if (r["procedure"], r["measure"]) == ("UCT", "pcs")]
    drawn = small.plot().axes[0].lines[1].get_ydata().tolist()
    assert listed == drawn == small.correct["UCT"].mean(axis=0).tolist()


def test_results_do_not_depend_on_the_number_of_workers(small):
    assert_same(small, study("InventoryMDP-v0", TWO, workers=2, **SMALL))


def test_a_dask_cluster_gives_the_same_results(small):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        result = study("InventoryMDP-v0", TWO, scheduler=cluster.scheduler_address, **SMALL)
        assert cluster.scheduler.n_tasks > 0
    assert_same(small, result)


def test_a_study_resumes_and_refuses_another_environment(small, tmp_path):
    options = {"folder": tmp_path, "workers": 1, **SMALL}
    study("InventoryMDP-v0", TWO, **options)
    next(tmp_path.glob("chunks/*.npz")).unlink()
    assert_same(small, study("InventoryMDP-v0", TWO, **options))
    with pytest.raises(ValueError, match="holding_cost was None and is now 2"):
        study(gym.make("InventoryMDP-v0", holding_cost=2), TWO, **options)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"paths": [200, 100]}, ValueError, "increasing"),
        ({"paths": 0}, ValueError, "paths"),
        ({"replications": 1}, ValueError, "replications"),
        ({"procedures": {"a": {"budget": 5}}}, ValueError, "Leave budget out"),
        ({"procedures": {"a": {"rule": "best"}}}, ValueError, "rule"),
        ({"procedures": ["ocba"]}, TypeError, "map names"),
        ({"local_variance": 1}, ValueError, "give best_action"),
        ({"best_action": 20, "paths": 100}, ValueError, "not among"),
        ({"env": TwoArms}, PlanningError, "pass best_action"),
    ],
)
def test_bad_arguments_are_refused(options, error, words):
    with pytest.raises(error, match=words):
        study(**{"env": "InventoryMDP-v0", "workers": 1, **options})


@pytest.mark.parametrize("size", ["replications", "paths", "workers"])
def test_an_absurd_size_is_refused_at_once_with_its_limit(size):
    with pytest.raises(ValueError, match=f"{size} must be at most 1"):
        study("InventoryMDP-v0", **{size: 10**12})
