"""Starting work again when a copy proves not to have been restored in full."""

from collections.abc import Callable
from typing import TypeVar

from gym_mctsvar.errors import PlanningError

Result = TypeVar("Result")
_MOST_RESTARTS = 20  # Each finds more state; an honest environment needs one or two.


class StateMissed(Exception):
    """The copy was not restored in full. That is now learnt: sync, and search again."""

    steps = 0
    """The simulator calls that were lost."""
    lessons: tuple[set[str], int, list[str]] | None = None
    """What an audit gave up, for a simulator in another process: members, caution and notes."""


def restarting(attempt: Callable[[int], Result], heed: Callable[[StateMissed], object]) -> Result:
    """The result of the first attempt that misses no state. Each is told how many came before."""
    for earlier in range(_MOST_RESTARTS):
        try:
            return attempt(earlier)
        except StateMissed as missed:
            heed(missed)
    raise PlanningError(
        "The environment keeps changing state that the planner cannot restore. Give it "
        "get_state and set_state; check_simulator(env) tells more."
    )
