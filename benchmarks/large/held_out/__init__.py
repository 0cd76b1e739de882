"""The problems that results are reported on. Tune nothing on them."""

from gymnasium.wrappers import NormalizeObservation, NormalizeReward

from ..problem import Problem, with_one_step, with_own_clock, with_time_limit, without_end
from . import (
    advertising,
    autoscaling,
    cash,
    fishery,
    inspection,
    joint_orders,
    levitation,
    overbooking,
    reserve,
    sequencing,
    tandem,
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
        "tandem line": without_end(tandem.Tandem, tandem, cut(20_000)),
        "cash balance": with_time_limit(cash.Cash, cash, cut(2500), episodes=4),
        "job sequencing": with_time_limit(sequencing.Sequencing, sequencing, cut(60), episodes=400),
        "spinning reserve": with_time_limit(reserve.Reserve, reserve, cut(200), episodes=80),
        "joint orders": with_time_limit(
            joint_orders.JointOrders, joint_orders, cut(120), episodes=50, normalise=_normalise_both
        ),
        "fishery": with_own_clock(
            fishery.Fishery, fishery, cut(30), episodes=300, normalise=NormalizeObservation
        ),
        "lot inspection": with_own_clock(inspection.Inspection, inspection, cut(40), episodes=1200),
    }


def _normalise_both(env):
    return NormalizeReward(NormalizeObservation(env))
