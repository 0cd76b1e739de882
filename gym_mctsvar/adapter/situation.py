"""What a search is told of the state that it plans for."""

import math
from dataclasses import dataclass
from typing import Any

from gym_mctsvar.sampling.simulator import CompiledModel


@dataclass(frozen=True)
class ProblemKey:
    """Equal for states with the same parameters. Sent to another process, it equals nothing.

    Attributes:
        named: The attributes and the globals that steps leave alone: each one's path and digest.
        rest: Whatever else says what the problem is.
    """

    named: frozenset[tuple[Any, Any]]
    rest: Any

    def changes_from(self, other: "ProblemKey") -> list[str]:
        """The names of those that both have, and that differ."""
        both = {path for path, _ in other.named}
        return sorted({str(path[-1]) for path, _ in self.named - other.named if path in both})

    def __reduce__(self) -> Any:
        return ProblemKey, (frozenset(), math.nan)


@dataclass(frozen=True)
class Situation:
    """What the search needs to know.

    Attributes:
        remaining: Steps left in the episode, if known.
        length: Steps in a whole episode, if known.
        pools: Whether keys omit the clock, and the clock affects only the ending.
        wide: Whether the feasible actions are too many to list.
        compiled: The compiled model, if there is one and nothing alters it.
        revision: Changes whenever earlier samples may no longer be valid.
        problem: What the state is a state of.
        masked: Whether the environment has action masks.
    """

    remaining: int | None
    length: int | None
    pools: bool
    wide: bool
    compiled: CompiledModel | None
    revision: int
    problem: ProblemKey
    masked: bool
