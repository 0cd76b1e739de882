"""The tuning constants of the choice between a graph and a policy, and of the default limits."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PlannerSettings:
    """Of two figures, the second is for Python steps with too many actions to list.

    Attributes:
        longest_episode: That is planned to its end.
        look_ahead: Steps, in a longer one.
        first_calls: With no limit given, the first decisions by scenarios take so many in all,
            and a quarter of that at least: fewer do not make a good policy.
        later_calls: Each later decision then takes so many.
        calls_for_a_policy: With fewer, a graph that is too thin still beats a new policy.
        short_horizon: Up to which a policy has few steps to pay off in.
        graph_samples: Of each state and action, which the graph needs to do better than a policy;
            an eighth of that where a policy has little to generalise from or to.
        patience: The share of a decision after which its graph is kept, whatever it meets.
        audit_share: Of the calls, for checking the copy of the environment.
        copies: New episodes that are kept, where one copy cannot be reset again and again.
    """

    longest_episode: tuple[int, int] = (2000, 50)
    look_ahead: tuple[int, int] = (100, 30)
    first_calls: int = 200_000
    later_calls: int = 10_000
    calls_for_a_policy: int = 5000
    short_horizon: int = 12
    graph_samples: int = 16
    patience: float = 0.5
    audit_share: float = 0.01
    copies: int = 16


PLANNER = PlannerSettings()
