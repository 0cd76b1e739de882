"""Large problems, written as a user would: plain Gymnasium environments with exact optima.

``TUNING`` was used for tuning. ``HELD_OUT`` was written blind; docs/algorithm.md names the one
choice that it informed. Rewards are pure costs or pure profit, so a gap is the mean regret sum over
the size of the optimal value.

The defaults of each ``rule`` are the best of a grid, by mean regret over simulated episodes on
common seeds.
"""

from .held_out import held_out
from .problem import Problem, play, with_own_clock, with_time_limit
from .tuning import dispatch, lost_sales, maintenance, perishable, pricing, queueing, storage

__all__ = ["HELD_OUT", "HORIZON", "TUNING", "Problem", "held_out", "play", "tuning"]

HORIZON = 200


def tuning(horizon: int) -> dict[str, Problem]:
    return {
        "lost sales": with_time_limit(lost_sales.LostSales, lost_sales, horizon),
        "perishable": with_own_clock(perishable.Perishable, perishable, horizon),
        "queueing network": with_time_limit(queueing.QueueingNetwork, queueing, horizon),
        "energy storage": with_own_clock(storage.Storage, storage, horizon),
        "maintenance": with_time_limit(maintenance.Maintenance, maintenance, horizon),
        "hotel pricing": with_own_clock(pricing.HotelPricing, pricing, horizon),
        "repair dispatch": with_time_limit(dispatch.Dispatch, dispatch, horizon),
    }


TUNING = tuning(HORIZON)
HELD_OUT = held_out(HORIZON)
