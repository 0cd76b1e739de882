"""The table of orders, and its file."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gym_mctsvar.common.arrays import Flags, Vector
from gym_mctsvar.common.files import write_atomically
from gym_mctsvar.common.text import comma_separated
from gym_mctsvar.envs.store import ordering
from gym_mctsvar.envs.store.reading import Store
from gym_mctsvar.envs.store.shelves import DEMAND
from gym_mctsvar.envs.store.smoothing import SILENCE
from gym_mctsvar.envs.store.terms import LEAD, REVIEW
from gym_mctsvar.stores.replay import Moment

if TYPE_CHECKING:
    import pandas as pd

_FEW_PERIODS = 6
_LONG_SILENCE = 5.0  # A run of zeros whose chance is under 1%.
_FREAK = 5.0  # Times any earlier sale.


def order_table(store: Store, moment: Moment, orders: Vector) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame(store.labels, columns=list(store.keys))
    table["order"] = orders.round(6) if (orders % 1).any() else orders.astype(np.int64)
    table["forecast"] = _forecasts(store, moment).round(2)
    table["expected_fill_rate"] = ordering.fill_rates(moment.prospect, orders).round(3)
    doubts = doubts_of(store, moment)
    texts = np.array(list(doubts))
    table["doubt"] = ["; ".join(texts[row]) for row in np.transpose(list(doubts.values()))]
    return table


def _forecasts(store: Store, moment: Moment) -> Vector:
    """For one period."""
    return moment.prospect[:, DEMAND] / store.terms.table[:, REVIEW]


def doubts_of(store: Store, moment: Moment) -> dict[str, Flags]:
    sales, table = store.records.sales, store.terms.table
    seen, known = np.count_nonzero(~np.isnan(sales), axis=1), np.nan_to_num(sales)
    own = moment.history.outlook.forecasts[:, moment.period :]
    needed = np.arange(own.shape[1]) < (table[:, LEAD] + table[:, REVIEW])[:, None]
    given, lacking = ((needed & each).any(axis=1) for each in (~np.isnan(own), np.isnan(own)))
    recent = max(sales.shape[1] - _FEW_PERIODS, 0)
    lately, before = (x.max(axis=1, initial=0) for x in (known[:, recent:], known[:, :recent]))
    forecast = _forecasts(store, moment)
    sells = (lately > 0) | (before > 0)
    return store.doubts | {
        "no sales on record: give it a forecast": ~sells & ~given,
        f"new: under {_FEW_PERIODS} periods of sales": sells & (seen < _FEW_PERIODS),
        "it has stopped selling: dead, or out of stock?": moment.signals[:, SILENCE]
        > _LONG_SILENCE,
        "a recent sale is far above any before": (lately > _FREAK * before + 10) & (before > 0),
        "the forecast is far below the last period's sales": _FREAK * forecast + 10 < known[:, -1],
        "your forecast ends too soon, so ours follows it": given & lacking,
    }


def check_suffix(path: str | os.PathLike[str]) -> None:
    if (
        Path(path).suffix.lower() in (".xls", ".ods", ".tsv", ".parquet", ".json")
        or Path(path).is_dir()
    ):
        raise ValueError(f"The orders go into a CSV or xlsx file, such as orders.csv; not {path}.")


def write_orders(table: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() != ".xlsx":
        text = comma_separated(table.to_dict("records"))
        # Without the mark, Excel garbles other letters than ASCII.
        write_atomically(path, text.encode("ascii" if text.isascii() else "utf-8-sig"))
        return
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book, content = Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("Orders")
    for row in (table.columns, *table.itertuples(index=False)):
        cells = [WriteOnlyCell(sheet, each if each == each else None) for each in row]
        for cell in (each for each in cells if isinstance(each.value, str)):
            cell.data_type, cell.number_format = "s", "@"  # So that =A1 and 007 stay as they are.
        sheet.append(cells)
    book.save(content)
    write_atomically(path, content.getvalue())
