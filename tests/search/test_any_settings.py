"""Settings in every combination, on problems whose Q no choice and no luck can change."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from gym_mctsvar import MCTSVarAgent
from gym_mctsvar.search import parallel
from gym_mctsvar.search.search import Search
from tests.agents.made import begun
from tests.search.made import METHODS, RULES, Wage, in_turn


def assert_sound(graph):
    """Every index that a kernel would follow stays within its table."""
    tables = graph.tables
    for name in ("states", "nodes", "pairs", "q_nodes", "transitions"):
        assert getattr(tables, name).used <= getattr(tables, name).room == len(graph.arrays[name])
    states = graph.used("states")
    assert (states["n_pairs"] <= states["pair_room"]).all()
    assert (states["first_pair"] + states["pair_room"] <= tables.pairs.used).all()
    q_nodes = states["pair_room"] * graph.nodes_per_state
    assert (states["first_q_node"] + q_nodes <= tables.q_nodes.used).all()
    pairs = graph.arrays["pairs"][stretches(states["first_pair"], states["n_pairs"])]
    assert (pairs["n_transitions"] <= pairs["transition_room"]).all()
    assert (pairs["first_transition"] + pairs["transition_room"] <= tables.transitions.used).all()
    rows = graph.arrays["transitions"][stretches(pairs["first_transition"], pairs["n_transitions"])]
    assert ((rows["successor"] >= 0) & (rows["successor"] < len(states))).all()
    assert np.array_equal(rows["first_node"], states["first_node"][rows["successor"]])
    assert rows["count"].sum() == pairs["samples"].sum()


def stretches(starts, lengths):
    rows = np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
    assert len(np.unique(rows)) == len(rows)
    return rows


@pytest.mark.filterwarnings("ignore::gym_mctsvar.PlanningWarning")
@settings(max_examples=150, phases=[Phase.generate])
@given(
    problem=st.tuples(
        st.sampled_from([1, 2, 5, 300]), st.sampled_from([1, 4, 200]), st.sampled_from([0, 0.1, 1])
    ),
    length=st.sampled_from([3, 6, 35]),
    guide=st.sampled_from(["none", "rollout_policy", "leaf_value"]),
    options=st.fixed_dictionaries(
        {
            "method": st.sampled_from(METHODS),
            "rule": st.sampled_from(RULES),
            "budget": st.sampled_from([7, 40, 200]),
            "horizon": st.sampled_from([None, 1, 2, 5]),
            "gamma": st.sampled_from([1.0, 0.5]),
            "max_memory": st.sampled_from([2**16, 2**18, 2**26]),
            "n_jobs": st.sampled_from([1, 2, 3]),
            "tolerance": st.sampled_from([None, 1e-6]),
            "seed": st.integers(0, 99),
        }
    ),
)
def test_a_steady_wage_is_valued_exactly_in_a_sound_graph(problem, length, guide, options):
    gamma, estimates = options["gamma"], Search.estimates
    env = begun(Wage(*problem), length)
    options = dict(options)
    if options["method"] == "baseline":
        options["tolerance"] = None
    if guide == "rollout_policy":
        options[guide] = lambda observation: 0
    elif guide == "leaf_value":  # The wage for ever is a true value only if it never ends.
        gamma = options["gamma"] = 0.5
        options |= {guide: 2.0, "horizon": options["horizon"] or 3}
        env = begun(Wage(*problem))

    def checked(search, *arguments):
        assert_sound(search.graph)
        return estimates(search, *arguments)

    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(parallel, "in_parallel", in_turn)
        monkeypatch.setattr(Search, "estimates", checked)
        agent = MCTSVarAgent(env, **options)
        for _ in range(3):
            env.step(agent.predict(None)[0])
            plan = agent.last_plan
            worth = 2.0 if guide == "leaf_value" else sum(gamma**t for t in range(plan.horizon))
            estimated = ~np.isnan(plan.q)
            assert estimated.any()
            assert plan.q[estimated] == pytest.approx(worth)
            assert not np.isnan(plan.interval()).any()
            assert plan.steps <= options["budget"] * plan.horizon
