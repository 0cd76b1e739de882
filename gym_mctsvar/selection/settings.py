"""The tuning constants of selection."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SelectionSettings:
    """For races, path lengths and intervals.

    Attributes:
        fewest_scenarios: For each entrant. A wider field or longer paths than this allows would
            prove nothing.
        settled: Standard errors behind the leader, past which a rival is left alone.
        negligible: A discount factor, after which a path is as good as whole.
        least_slope: The share of an early lead that must last, for paths to be cut there.
        shortest_path: Steps; to cut a path shorter saves too little.
        whole_share: Of the calls, for paths that are not cut.
        blocks: Independent families of scenarios for an interval. Stratified ones, within one
            family, say little of the error.
    """

    fewest_scenarios: int = 4
    settled: float = 3.5
    negligible: float = 1e-4
    least_slope: float = 0.6
    shortest_path: int = 16
    whole_share: float = 0.2
    blocks: int = 12


SELECTION = SelectionSettings()
