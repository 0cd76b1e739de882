"""The problems on which the constants are chosen."""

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
    admission,
    appointments,
    barrier,
    commitment,
    cooling,
    dispatch,
    dual_sourcing,
    fixed_cost,
    joint_orders,
    lost_sales,
    lot_sizing,
    maintenance,
    n_model,
    newsvendor,
    perishable,
    plant,
    pricing,
    queueing,
    regulator,
    replacement,
    reservoirs,
    routing,
    spot_market,
    staffing,
    storage,
    tandem,
)


def tuning(longest: int) -> dict[str, Problem]:
    """With horizons cut to ``longest``."""

    def cut(horizon):
        return min(horizon, longest)

    usual = cut(200)
    return {
        "lost sales": with_time_limit(lost_sales.LostSales, lost_sales, usual),
        "perishable": with_own_clock(perishable.Perishable, perishable, usual),
        "queueing network": with_time_limit(queueing.QueueingNetwork, queueing, usual),
        "energy storage": with_own_clock(storage.Storage, storage, usual),
        "maintenance": with_time_limit(maintenance.Maintenance, maintenance, usual),
        "hotel pricing": with_own_clock(pricing.HotelPricing, pricing, usual),
        "repair dispatch": with_time_limit(dispatch.Dispatch, dispatch, usual),
        "server admission": with_time_limit(admission.Admission, admission, usual),
        "temperature control": with_time_limit(regulator.Regulator, regulator, usual),
        "staffing": with_own_clock(staffing.Staffing, staffing, usual),
        "lot sizing": with_time_limit(lot_sizing.LotSizing, lot_sizing, usual),
        "dual sourcing": with_time_limit(dual_sourcing.DualSourcing, dual_sourcing, usual),
        "appointments": with_own_clock(appointments.Appointments, appointments, usual),
        "reservoirs": with_own_clock(reservoirs.Reservoirs, reservoirs, usual),
        "fixed order cost": with_own_clock(fixed_cost.Stock, fixed_cost, cut(100), episodes=80),
        "N-model": without_end(n_model.NModel, n_model, cut(30_000)),
        "newsvendor": with_one_step(newsvendor.Newsvendor, newsvendor, episodes=3000),
        "unstable plant": with_own_clock(plant.Plant, plant, cut(250)),
        "routing": with_time_limit(routing.Routing, routing, cut(3000), episodes=4),
        "rare failure": with_time_limit(
            replacement.Replacement, replacement, usual, normalise=NormalizeObservation
        ),
        "spot market": with_own_clock(spot_market.SpotMarket, spot_market, cut(96), episodes=150),
        "unit commitment": with_time_limit(
            commitment.Commitment, commitment, cut(100), episodes=60
        ),
        "rack cooling": with_time_limit(cooling.Cooling, cooling, cut(300), episodes=20),
        "storm barrier": with_time_limit(barrier.Barrier, barrier, cut(200), episodes=80),
        "tandem line": without_end(tandem.Tandem, tandem, cut(20_000)),
        "joint orders": with_time_limit(
            joint_orders.JointOrders, joint_orders, cut(120), episodes=50, normalise=normalise_both
        ),
    }
