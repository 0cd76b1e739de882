"""Each product's costs, lead time and conditions of supply."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from gym_mctsvar.common import checks
from gym_mctsvar.common.arrays import Matrix, Vector

LONGEST = 366
"""Periods, of a lead time, a review period or a shelf life."""


class Term(NamedTuple):
    """One figure that every product has."""

    meaning: str
    """For a user."""
    default: float
    """NaN if there is none."""
    values: str
    """Those that are allowed, in words."""
    allows: Callable[[Vector], Any]
    """The same, as a test."""

    def checked(self, name: str, given: Any, products: Sequence[str], default: float) -> Vector:
        """From None, a number, or one for each product with NaN for none."""
        if given is not None and not np.ndim(given):
            given = checks.number(self.values, self.allows)(name, given)
        try:
            values = np.broadcast_to(np.array(given, float), len(products))
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be a number, or one for each product.") from None
        if not (sound := self.allows(values) | np.isnan(values)).all():
            at = int(sound.argmin())
            raise ValueError(f"{name} must be {self.values}; {products[at]} has {values[at]:g}.")
        return np.where(np.isnan(values), default, values)


def _whole(least: int) -> tuple[str, Callable[[Vector], Any]]:
    words = f"a whole number of periods from {least} to {LONGEST}"
    return words, lambda x: (x % 1 == 0) & (x >= least) & (x <= LONGEST)


_POSITIVE = ("more than 0", lambda x: (x > 0) & (x < 1e15))
_NOT_NEGATIVE = ("0 or more", lambda x: (x >= 0) & (x < 1e15))
TERMS = {
    "lead_time": Term("periods until an order is on the shelf", math.nan, *_whole(0)),
    "holding_cost": Term("for a unit left at a period's end", math.nan, *_POSITIVE),
    "lost_sale_cost": Term("for a unit of demand that is lost", math.nan, *_POSITIVE),
    "backorder_cost": Term("or else: for a unit that waits a period", math.nan, *_POSITIVE),
    "fill_rate": Term(
        "or else: the share of demand to meet from stock",
        math.nan,
        "between 0 and 1, such as 0.95",
        lambda x: (x > 0) & (x < 1),
    ),
    "review_period": Term("periods between two orders", 1, *_whole(1)),
    "lead_time_spread": Term(
        "the lead time's standard deviation", 0, "from 0 to 60", lambda x: (x >= 0) & (x <= 60)
    ),
    "case_pack": Term("orders are multiples of this", 1, *_POSITIVE),
    "min_order": Term("the least order, but for none", 0, *_NOT_NEGATIVE),
    "fixed_order_cost": Term("for each order of a product", 0, *_NOT_NEGATIVE),
    "shelf_life": Term("periods for which a unit can be sold; 0 for ever", 0, *_whole(0)),
    "waste_cost": Term("for a unit that expires", math.nan, *_NOT_NEGATIVE),
    "unit_cost": Term("what a unit takes of the budget", math.nan, *_NOT_NEGATIVE),
    "volume": Term("what a unit takes of the truck", 1, *_NOT_NEGATIVE),
}
LEAD, HOLDING, SHORTAGE, WAITS, TARGET, REVIEW, SPREAD, PACK, LEAST, FIXED, LIFE, WASTE, LOAD = (
    range(13)
)
"""The columns of ``Terms.table``: as in ``TERMS``, but with one cost for any shortage, a flag for
demand that waits, and a unit's load on the limit."""


@dataclass(frozen=True)
class Terms:
    """Those of several products.

    Attributes:
        table: A row for each.
        limit: The most that one period's orders may load in all.
    """

    table: Matrix
    limit: float = math.inf

    @classmethod
    def of(cls, names: Sequence[str], given: Mapping[str, Any]) -> Self:
        """Each of ``TERMS`` is a number or an array. ``budget`` or ``truck`` is the limit."""
        if unknown := given.keys() - {*TERMS, "budget", "truck"}:
            raise TypeError(f"Unknown keyword {min(unknown)!r}. The terms are {', '.join(TERMS)}.")
        own = {k: term.checked(k, given.get(k), names, term.default) for k, term in TERMS.items()}
        has = {term: ~np.isnan(values) for term, values in own.items()}

        def require(holds: Any, fault: str) -> None:
            if not np.all(holds):
                whose = (
                    f"Product {names[int(np.argmin(holds))]}" if np.any(holds) else "Every product"
                )
                raise ValueError(f"{whose} {fault}.")

        there = "Give it as an option, or as a column of the stock file"
        for term in ("lead_time", "holding_cost"):
            require(has[term], f"needs a {term}. {there}")
        kinds = sum(has[x].astype(int) for x in ("lost_sale_cost", "backorder_cost", "fill_rate"))
        require(kinds > 0, f"needs a lost_sale_cost, a backorder_cost or a fill_rate. {there}")
        require(kinds < 2, "may have only one of lost_sale_cost, backorder_cost and fill_rate")
        perishes = own["shelf_life"] > 0
        require(has["waste_cost"] | ~perishes, f"has a shelf_life and needs a waste_cost. {there}")
        at_once = (own["lead_time"] == 0) & (own["lead_time_spread"] > 0)
        require(~at_once, "has a lead_time_spread, and so needs a lead_time of 1 or more")
        limits = [x for x in ("budget", "truck") if given.get(x) is not None]
        if len(limits) > 1:
            raise ValueError("Give a budget or a truck, whichever is the tighter; not both.")
        limit = checks.real(limits[0], given[limits[0]], 0) if limits else math.inf
        load = own["unit_cost" if limits == ["budget"] else "volume"]
        require(~np.isnan(load), f"needs a unit_cost, for the budget. {there}")
        # A first guess at the cost that a fill rate stands for.
        implied = own["holding_cost"] * own["review_period"] / (1 - own["fill_rate"]) / 3
        shortage = np.fmax(np.fmax(own["lost_sale_cost"], own["backorder_cost"]), implied)
        own |= {"lost_sale_cost": shortage, "backorder_cost": has["backorder_cost"]}
        own["unit_cost"] = load
        return cls(np.nan_to_num(np.column_stack(list(own.values())[:-1])), limit)

    @property
    def span(self) -> int:
        """The periods that a typical product's order must see to."""
        return int(np.median(self.table[:, LEAD] + self.table[:, REVIEW]))

    @property
    def reach(self) -> int:
        """The periods for which every product needs forecasts: those, and one review more."""
        return int(np.max(self.table[:, LEAD] + 2 * self.table[:, REVIEW]))

    @property
    def lateness(self) -> int:
        """The most periods by which a delivery is late."""
        return math.ceil(3 * self.table[:, SPREAD].max())

    def __getitem__(self, products: Any) -> Self:
        return replace(self, table=self.table[products])
