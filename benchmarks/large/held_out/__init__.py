"""The problems that results are reported on. Tune nothing on them."""

from ..problem import Problem, with_own_clock, with_time_limit
from . import admission, appointments, dual_sourcing, lot_sizing, regulator, reservoirs, staffing


def held_out(horizon: int) -> dict[str, Problem]:
    return {
        "server admission": with_time_limit(admission.Admission, admission, horizon),
        "temperature control": with_time_limit(regulator.Regulator, regulator, horizon),
        "staffing": with_own_clock(staffing.Staffing, staffing, horizon),
        "lot sizing": with_time_limit(lot_sizing.LotSizing, lot_sizing, horizon),
        "dual sourcing": with_time_limit(dual_sourcing.DualSourcing, dual_sourcing, horizon),
        "appointments": with_own_clock(appointments.Appointments, appointments, horizon),
        "reservoirs": with_own_clock(reservoirs.Reservoirs, reservoirs, horizon),
    }
