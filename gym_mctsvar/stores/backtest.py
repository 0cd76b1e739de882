"""What each way of ordering would have cost, on periods that nothing was fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_mctsvar.common.arrays import Matrix, Singles
from gym_mctsvar.common.checks import share
from gym_mctsvar.common.student import student_quantile
from gym_mctsvar.envs.store.shelves import COST, DEMANDED, HELD, SOLD, WASTED
from gym_mctsvar.stores.orderers import Learnt

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

POLICY = Learnt.name
_FEWEST_PRODUCTS = 8  # That say anything of an error.


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """It prints as a table and a verdict.

    Attributes:
        days: Those of the periods that were tested.
        chosen: The way of ordering that ``order`` uses.
        notes: What a reader should know, in words.
    """

    days: tuple[date, ...]
    chosen: str
    notes: tuple[str, ...]
    _outcomes: Mapping[str, Singles]
    _block: int
    _rival: str = ""
    _missed: tuple[tuple[float, float], ...] = ()

    def saving(self, of: str, over: str, level: float = 0.95) -> tuple[float, float, float]:
        """``(mean, low, high)``: what one way of ordering saved over another, in a period.

        The interval is the wider of two: with products as the sample, and with blocks of periods.
        """
        if unknown := {of, over} - set(self._outcomes):
            raise ValueError(f"There is no {unknown.pop()!r} among {list(self._outcomes)}.")
        gains = self._outcomes[over][:, :, COST].astype(float) - self._outcomes[of][:, :, COST]
        mean, margin = gains.sum() / len(gains), _margin(gains, self._block, share("level", level))
        return float(mean), float(mean - margin), float(mean + margin)

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each way of ordering. Figures are for the whole store in a period."""
        import pandas as pd

        rows = {}
        for name, outcomes in self._outcomes.items():
            means = outcomes.sum(axis=(0, 1), dtype=float) / len(outcomes)
            rate = means[SOLD] / means[DEMANDED] if means[DEMANDED] else np.nan
            rows[name] = (means[COST], rate, *means[[HELD, WASTED]], *self.saving(POLICY, name))
        columns = ["cost", "fill_rate", "stock", "waste", "policy_saves", "low_95", "high_95"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("method")

    @property
    def verdict(self) -> str:
        """Whether the learnt policy is worth using, in words; and any fill rate that was missed."""
        return self._comparison() + "".join(
            f" In the test it gave a fill rate of {met:.1%}, short of {wanted:.1%}: safety stock "
            "is set by the periods before. Ask for a higher one, to allow for such changes."
            for wanted, met in self._missed
        )

    def _comparison(self) -> str:
        costs = self.table["cost"]
        rival = self._rival
        mean, low, high = self.saving(POLICY, rival)
        figures = f"{mean:,.4g} a period (95% interval {low:,.4g} to {high:,.4g})"
        if self.chosen == POLICY:
            return (
                f'The learnt policy beats the rules. Over the best, "{rival}", it saves '
                f"{figures}, or {mean / costs[rival]:.1%}. Orders come from the policy."
            )
        how = "better than" if high < 0 else "as well as"
        return (
            f'The rule "{rival}" does {how} the learnt policy, whose saving is {figures}. '
            "Orders come from that rule."
        )

    def plot(self) -> "Figure":
        """Draw the cost over time, and the policy's saving over each rule with its interval."""
        from gym_mctsvar.stores.figure import draw

        costs = {name: each[:, :, COST].sum(axis=1) for name, each in self._outcomes.items()}
        return draw(self.days, costs, self.table.drop(POLICY))

    def __repr__(self) -> str:
        table = self.table
        table = table if table["waste"].any() else table.drop(columns="waste")
        digits = int(np.clip(3 - np.log10(table["cost"].max() + 1e-9), 0, 6)) + 1
        forms: Any = dict.fromkeys(table, f"{{:,.{digits}f}}".format)
        shown = table.rename_axis(None).to_string(formatters=forms | {"fill_rate": "{:.1%}".format})
        title = (
            f"The whole store in a period, over the {len(self.days)} periods from {self.days[0]} "
            f"to {self.days[-1]}. Nothing was fitted to them."
        )
        return "\n".join(
            [fill(title, 100), shown, *(fill(x, 100) for x in (self.verdict, *self.notes))]
        )


def _margin(gains: Matrix, block: int, level: float) -> float:
    """Products share their good and bad weeks, and a product's costs carry over between weeks."""
    periods, products = gains.shape
    by_period = gains.sum(axis=1)
    blocks = np.array_split(by_period - by_period.mean(), max(periods // block, 1))
    samples = [np.array([each.sum() for each in blocks])]
    samples += [gains.sum(axis=0)] * (products >= _FEWEST_PRODUCTS)
    margins = [
        student_quantile(len(x) - 1, (1 + level) / 2) * x.std(ddof=1) * np.sqrt(len(x)) / periods
        for x in samples
        if len(x) > 1
    ]
    return float(max(margins, default=np.inf))
