"""The problems that results are reported on. Tune nothing on them."""

from ..problem import Problem, with_own_clock, with_time_limit
from . import admission, dispatch, pricing, regulator, staffing


def held_out(horizon: int) -> dict[str, Problem]:
    return {
        "hotel pricing": with_own_clock(pricing.HotelPricing, pricing, horizon),
        "server admission": with_time_limit(admission.Admission, admission, horizon),
        "repair dispatch": with_time_limit(dispatch.Dispatch, dispatch, horizon),
        "temperature control": with_time_limit(regulator.Regulator, regulator, horizon),
        "staffing": with_own_clock(staffing.Staffing, staffing, horizon),
    }
