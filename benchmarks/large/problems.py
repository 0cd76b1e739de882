"""Problems written as a user would: plain Gymnasium environments, each with an exact optimum.

``TUNING`` may be studied and tuned on. ``HELD_OUT`` was written without running the planner, and
only its summary should be read while the planner is changed. Rewards are pure costs or pure
profit, so a gap is the mean regret sum over the size of the mean optimal value.

The defaults of each ``rule`` are the best of a grid, by mean regret over simulated episodes on
common seeds.
"""

from .held_out import held_out
from .tuning import tuning

HORIZON = 200  # Of most problems, and the most decisions that an agent plans in an episode.
_UNCUT = 10**6

TUNING = tuning(_UNCUT)
HELD_OUT = held_out(_UNCUT)
PROBLEMS = TUNING | HELD_OUT
SETS = {"tuning": TUNING, "held-out": HELD_OUT}


def label(name):
    return f"{name} (held out)" if name in HELD_OUT else name
