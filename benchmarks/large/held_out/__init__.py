"""The problems that results are reported on. Tune nothing on them."""

from gymnasium.wrappers import NormalizeObservation

from ..problem import (
    Problem,
    normalise_both,
    with_one_step,
    with_own_clock,
    with_time_limit,
    without_end,
)
from . import (
    advertising,
    autoscaling,
    cash,
    fishery,
    inspection,
    levitation,
    make_to_stock,
    overbooking,
    rentals,
    reserve,
    sequencing,
)


def held_out(longest: int) -> dict[str, Problem]:
    """With horizons cut to ``longest``."""

    def cut(horizon):
        return min(horizon, longest)

    return {
        "overbooking": with_one_step(overbooking.Overbooking, overbooking, episodes=3000),
        "advertising": with_one_step(advertising.Advertising, advertising, episodes=2000),
        "levitation": with_time_limit(levitation.Levitation, levitation, cut(300), episodes=20),
        "autoscaling": without_end(autoscaling.Autoscaling, autoscaling, cut(20_000)),
        "make to stock": without_end(make_to_stock.MakeToStock, make_to_stock, cut(20_000)),
        "cash balance": with_time_limit(cash.Cash, cash, cut(2500), episodes=4),
        "job sequencing": with_time_limit(sequencing.Sequencing, sequencing, cut(60), episodes=400),
        "spinning reserve": with_time_limit(reserve.Reserve, reserve, cut(200), episodes=80),
        "car rentals": with_time_limit(
            rentals.Rentals, rentals, cut(120), episodes=50, normalise=normalise_both
        ),
        "fishery": with_own_clock(
            fishery.Fishery, fishery, cut(30), episodes=300, normalise=NormalizeObservation
        ),
        "lot inspection": with_own_clock(inspection.Inspection, inspection, cut(40), episodes=1200),
    }
