"""What a store knows of its products' past, and of their near future."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Flags, Matrix, Singles
from gym_mctsvar.envs.sales import dates


@dataclass(frozen=True)
class Records:
    """Arrays by product and period. The last two may run on past the sales.

    Attributes:
        sales: NaN where they say nothing of demand: out of stock, or not yet listed.
        first: The day of the first period.
        period: Its length, as ``dates.period_of`` has it.
        promotions: Whether there is one.
        forecasts: The user's own; NaN where there is none.
    """

    sales: Singles
    first: date
    period: str
    promotions: Flags | None = None
    forecasts: Singles | None = None

    @property
    def periods(self) -> int:
        return self.sales.shape[1]

    @property
    def year(self) -> float:
        return dates.periods_in_a_year(self.period)

    def __len__(self) -> int:
        return len(self.sales)

    def __getitem__(self, products: Any) -> "Records":
        arrays = {name: getattr(self, name) for name in ("sales", "promotions", "forecasts")}
        return replace(self, **{name: x[products] for name, x in arrays.items() if x is not None})

    def until(self, period: int) -> "Records":
        return replace(self, sales=self.sales[:, :period])

    def day(self, period: int) -> date:
        return dates.shifted(self.first, period, self.period) if period else self.first


def stretched(array: Any, periods: int, filler: Any) -> Matrix:
    """Cut or filled to so many columns."""
    missing = max(periods - array.shape[1], 0)
    return np.pad(array[:, :periods], ((0, 0), (0, missing)), constant_values=filler)


def without_lead_in(sales: Singles) -> Singles:
    """Zeros before a product's first sale say nothing if they are too many for its later pace.

    The product was then not yet listed. A slow seller's first few zeros stay.
    """
    selling, periods = sales > 0, np.arange(sales.shape[1])
    first = selling.argmax(axis=1)
    before = periods < first[:, None]
    zeros = np.count_nonzero(before & (sales == 0), axis=1)
    pace = selling.sum(axis=1) / np.maximum(np.sum(~before & ~np.isnan(sales), axis=1), 1)
    return np.where(before & (zeros * pace > 3)[:, None], np.float32(np.nan), sales)
