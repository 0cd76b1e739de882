import dataclasses
import itertools

import pytest

from benchmarks.peers.inventory import PROBLEMS
from benchmarks.peers.measure import OURS, PEERS, Effort, Measurement, Rung, Trial, climb, trial
from benchmarks.peers.report import report
from gym_mctsvar import solve
from tests.envs.made import started
from tests.envs.paper import recursive_q

LIBRARIES = {"openspiel": "pyspiel", "pouct": "pomdp_py", "gymcts": "gymcts", "ours": "gym_mctsvar"}
LIBRARIES["skdecide"] = "skdecide"


@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)
def test_the_shared_dynamics_are_the_built_in_problem(problem):
    def model(stock):
        p = 1 / len(problem.demands)
        return {
            order: [(p, *problem.transition(stock, order, demand)) for demand in problem.demands]
            for order in problem.orders(stock)
        }

    exact = solve(started(problem.env_id))
    assert exact.action == problem.best_order
    assert list(recursive_q(model, problem.start, problem.horizon).values()) == pytest.approx(
        exact.q
    )


@pytest.mark.parametrize("planner", [*PEERS, *OURS.values()], ids=lambda planner: planner.name)
def test_every_planner_solves_an_easy_problem(planner):
    pytest.importorskip(LIBRARIES[planner.module])
    if planner.options.get("compiled"):
        assert trial(planner, PROBLEMS[0], 50_000, seed=0).correct
        return
    # Two periods of demand 1 need two units at once, since a second order costs too much.
    easy = {"horizon": 2, "start": 0, "capacity": 3, "demands": (1,), "best_order": 2}
    costs = {"fixed_order_cost": 30.0, "holding_cost": 10.0, "lost_sale_cost": 60.0}
    assert trial(planner, dataclasses.replace(PROBLEMS[0], **easy, **costs), 500, seed=0).correct


def test_the_ladder_stops_at_the_first_budget_with_95_right_in_100():
    def run(paths, seed):
        return Trial(seed >= {125: 50, 250: 6, 500: 5}[paths], paths / 1000, None)

    assert climb(run, 100, seconds=60) == (Rung(250, 0.25), Rung(500, 0.5))


def test_a_ladder_that_runs_out_of_time_gives_only_a_lower_bound(monkeypatch):
    monkeypatch.setattr("time.process_time", itertools.count().__next__)
    assert climb(lambda paths, seed: Trial(False, 1, None), 100, 15) == (Rung(250, 1), None)


def test_ratios_are_to_the_best_peer():
    def measurement(speed, too_few, enough):
        return Measurement(speed, 3 * speed, 0.5, Rung(1000, too_few), enough, 100, 1)

    measured = {peer: measurement(1000 * n, n, None) for n, peer in enumerate(PEERS, 1)}
    measured |= dict.fromkeys(OURS.values(), measurement(12_000, 0.1, Rung(2000, 0.2)))
    text = " ".join(report({"Inventory-1": measured}, Effort(100, 2000, 20_000, 1, 1)).split())
    assert "| gymcts | 4,000 | 0.50 | > 4,000.0 ms (1,000 paths) | 100 (1.0) |" in text
    assert "compiled `consistent` / fastest peer | Inventory-1 | 3.00 |" in text
    assert "same dynamics `auto` / fastest peer | Inventory-1 | 3.00 |" in text
    assert "best peer / same dynamics `auto` | Inventory-1 | 5.00 |" in text
