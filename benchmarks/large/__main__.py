"""Problems too large for a search graph. Gaps are in percent of the optimum; the worst run's is in
brackets."""

from functools import partial

from benchmarks.common import parse, print_table

from .episodes import guide_rows, online_rows
from .intervals import interval_rows
from .policies import policy_rows
from .published import published_rows

_EPISODES = ["Problem", "Tuned rule", "First episode", "Second", "Calls a decision"]
PARTS = {
    "online": (_EPISODES, online_rows, 3),
    "defaults": (_EPISODES, partial(online_rows, step_budget=None), 1),
    "learn": (["Problem", "Our policy", "PPO", "CPU time, ours / PPO"], policy_rows, 2),
    "guides": (["Problem", "Guide", "Calls", "Alone", "With the agent", "Change"], guide_rows, 4),
    "intervals": (
        ["Problem", "Coverage, 5,000 calls", "Width over need", "20,000 calls", "Width over need"],
        interval_rows,
        100,
    ),
    "zipkin": (
        ["Lead time", "Instances", "Base-stock", "Policy alone", "With planning", "Orders changed"],
        published_rows,
        None,
    ),
}

if __name__ == "__main__":
    parts, share = parse(__doc__, PARTS)
    for part in parts:
        headings, rows, runs = PARTS[part]
        print_table(headings, rows(share if runs is None else max(1, round(share * runs))))
