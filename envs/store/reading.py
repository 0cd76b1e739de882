"""A store's files, joined by product and period."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Flags, Matrix, Singles, Vector
from gym_mctsvar.envs.sales import columns, dates, panel
from gym_mctsvar.envs.sales.frames import frame_of
from gym_mctsvar.envs.sales.headings import in_stock_sign, key_of, listed
from gym_mctsvar.envs.sales.options import Options
from gym_mctsvar.envs.sales.panel import Arrangement, Labels, Panel
from gym_mctsvar.envs.store.records import Records, stretched, without_lead_in
from gym_mctsvar.envs.store.stock_file import OWN_RULE, read_stock, shared_keys
from gym_mctsvar.envs.store.terms import LEAD, TERMS, WAITS, Terms

READING = tuple(
    each.name
    for each in fields(Options)
    if each.name not in ("product", "count_column", "round_demand")
)
"""The keywords that settle what the sales leave open."""
_MOST_PROMOTED = 0.98  # Of the units sold; the rest must show the usual demand.
_SHORTAGES = ("lost_sale_cost", "backorder_cost", "fill_rate")


@dataclass
class Store:
    """What was read. Arrays have a row for each product.

    Attributes:
        keys: The headings that tell products apart.
        labels: Each product's cells under those.
        records: Its sales and what bears on them.
        terms: Its costs and conditions.
        on_hand: Its stock; None without a stock file.
        due: What is on order, by period from the next.
        own_rule: Its reorder point and order-up-to level, if the stock file has them.
        doubts: For each thing that is in doubt, the products that it is about.
        notes: What was read, left out and filled in.
    """

    keys: Labels
    labels: list[Labels]
    records: Records
    terms: Terms
    on_hand: Vector | None = None
    due: Matrix | None = None
    own_rule: Matrix | None = None
    doubts: dict[str, Flags] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_store(
    sales: Any,
    stock: Any = None,
    in_stock: Any = None,
    promotions: Any = None,
    forecast: Any = None,
    missing_stock: str | None = None,
    **keywords: Any,
) -> Store:
    options = Options(**{name: keywords.pop(name) for name in READING if name in keywords})
    if missing_stock not in (None, "zero", "skip") or (missing_stock and stock is None):
        raise ValueError("missing_stock must be 'zero' or 'skip', and needs a stock file.")
    if options.repeated_days == "keep":
        raise ValueError("repeated_days must be 'sum' or 'last'.")
    shared = Options(decimal=options.decimal, date_format=options.date_format)
    keys, shelf = None, None
    with _reading("the sales", sales, options) as frame:
        if stock is not None:
            with _reading("the stock", stock, shared, options.encoding) as stock_frame:
                shelf = read_stock(stock_frame, keys := shared_keys(stock_frame, frame), shared)
        sold, others = _sales(Arrangement(frame, keys, options), options)
    del frame
    given = {"in_stock": in_stock, "promotions": promotions, "forecast": forecast}
    for name, source in given.items():
        if source is not None:
            with _reading(name, source, shared, options.encoding) as frame:
                if source is sales or (isinstance(source, str | os.PathLike) and source == sales):
                    raise ValueError(
                        f"Those are the sales; a column of {name} there is read anyway."
                    )
                others[name] = _companion(Arrangement(frame, sold.keys, shared), name)
    labels = _products(sold, shelf.labels, missing_stock) if shelf else sold.labels
    notes, doubts = list(sold.notes), {}  # type: ignore[var-annotated]
    records = _records(sold, others, labels, options, notes, doubts)
    rows = _rows(shelf.labels if shelf else [], labels)
    own = {name: np.append(x, np.nan)[rows] for name, x in (shelf.columns if shelf else {}).items()}
    store = Store(
        sold.keys, labels, records, _terms(labels, keywords, own), doubts=doubts, notes=notes
    )
    if shelf:
        store.notes += shelf.notes
        _take_stock(store, own)
    return store


class _Named(ValueError):
    """It says already which file it is about."""


@contextmanager
def _reading(
    what: str, source: Any, options: Options, encoding: str | None = None
) -> Iterator[Any]:
    """A path may end in ``#`` and the name of a sheet."""
    name, hint = "the data frame", ""
    if isinstance(source, str | os.PathLike):
        path, mark, sheet = (name := os.fspath(source)).rpartition("#")
        if mark and not os.path.exists(name):
            source, options = path, replace(options, sheet=sheet)
        if encoding and not os.fspath(source).lower().endswith((".xlsx", ".parquet")):
            options = replace(options, encoding=encoding)
        hint = f" Or else name it after the file, as in '{name}#SHEET'."
    try:
        frame = frame_of(source, options)
        if not len(frame.rows):
            raise ValueError("It is empty.")
        yield frame
    except _Named:
        raise
    except ValueError as error:
        more = hint * ("sheet=" in str(error))
        raise _Named(f"Cannot take {what} from {name}. {error}{more}") from error.__cause__


def _sales(table: Arrangement, options: Options) -> tuple[Panel, dict[str, Panel]]:
    """With what further columns of a long table say."""
    shelf, promoted = (None, None) if table.across else columns.flag_columns(table.others)
    planned = [
        x for x in table.others.columns if key_of(x.heading) == "forecast" and not table.across
    ]
    planned = planned if key_of(options.demand_column) != "forecast" else []
    column = table.figure_column("demand_column", [*planned, *filter(None, (shelf, promoted))])
    others = {"forecast": table.panel(planned[0], panel.figures, "last")} if planned else {}
    if promoted:
        others["promotions"] = table.panel(promoted, panel.flags, "any")
    if shelf:
        others["in_stock"] = _on_shelf(table, shelf)
    return table.panel(column, panel.figures, options.repeated_days), others


def _on_shelf(table: Arrangement, column: Any) -> Panel:
    read = table.panel(column, panel.flags, "any")
    return (
        replace(read, values=1 - read.values)
        if column and in_stock_sign(column.heading) < 0
        else read
    )


def _companion(table: Arrangement, name: str) -> Panel:
    shelf, promoted = columns.flag_columns(table.others)
    column = {"in_stock": shelf, "promotions": promoted}.get(name)
    if not (table.across or column) and len(table.others.columns) == 1:
        column = table.others.columns[0]
    if name == "forecast":
        return table.panel(column or table.figure_column("forecast_column"), panel.figures, None)
    if name == "promotions":  # A list of products and dates needs no column of flags.
        return table.panel(None if table.across else column, panel.flags, "any")
    if not (table.across or column):
        raise ValueError("It needs a column headed in_stock, or one for each period.")
    return _on_shelf(table, None if table.across else column)


def _rows(theirs: Sequence[Labels], wanted: Sequence[Labels]) -> Any:
    """The row of each wanted product; -1 if there is none."""
    places = {tuple(map(key_of, each)): row for row, each in enumerate(theirs)}
    return np.array([places.get(tuple(map(key_of, each)), -1) for each in wanted], np.int64)


def _products(sold: Panel, stocked: list[Labels], missing: str | None) -> list[Labels]:
    """In the order of the sales, and then those that have never been sold."""
    absent = _rows(stocked, sold.labels) < 0
    new = [each for each, row in zip(stocked, _rows(sold.labels, stocked), strict=True) if row < 0]
    lacking = [each for each, flag in zip(sold.labels, absent, strict=True) if flag]

    def bare(label: Labels) -> Labels:
        return tuple(key_of(each).lstrip("0").removesuffix(".0") for each in label)

    alike = {bare(each): each for each in new}
    if pair := next(((x, alike[bare(x)]) for x in lacking if bare(x) in alike), None):
        raise ValueError(
            "The sales have the product {!r}, and the stock has {!r}. A spreadsheet drops a "
            "code's zeros: store that column as text.".format(*map(" ".join, pair))
        )
    for column, cells in enumerate(zip(*sold.labels, strict=True)):
        is_a_code = 1 < len(set(map(key_of, cells))) == len(cells)  # It alone tells them apart.
        coded = {key_of(x[column]): x for x in new} if is_a_code else {}
        if old := next((x for x in lacking if key_of(x[column]) in coded), None):
            raise ValueError(
                f"The sales have the product {' '.join(old)!r}, and the stock has "
                f"{' '.join(coded[key_of(old[column])])!r}. If they are one, give both files one "
                f"name for it, or keep only {sold.keys[column]} of the stock's key columns."
            )
    if lacking and (missing is None or absent.all()):
        raise ValueError(
            f"The stock has no row for {listed(map(' '.join, lacking))}. Add them; or pass "
            "missing_stock='zero' if they have no stock, or 'skip' to order none of them."
        )
    kept = (x for x, flag in zip(sold.labels, absent, strict=True) if missing != "skip" or not flag)
    return [*kept, *new]


def _aligned(read: Panel, sold: Panel, labels: list[Labels]) -> Singles:
    """For these products, and from the sales' first period on."""
    rows = _rows(read.labels, labels)
    if read.period != sold.period and read.values.shape[1] > 1:
        raise ValueError(
            f"{read.name} goes by the {read.period}, and the sales by the {sold.period}."
        )
    shift = dates.serial(read.first, sold.period) - dates.serial(sold.first, sold.period)
    if (rows < 0).all() or shift + read.values.shape[1] <= 0:
        raise ValueError(
            f"{read.name} has no product and period in common with the sales. It begins with "
            f"{' '.join(read.labels[0])!r} on {read.first}, and they with "
            f"{' '.join(sold.labels[0])!r} on {sold.first}."
        )
    values = read.values[rows, max(-shift, 0) :]
    values[rows < 0] = np.nan
    return np.pad(values, ((0, 0), (shift, 0)), constant_values=np.nan) if shift > 0 else values


def _records(
    sold: Panel,
    others: dict[str, Panel],
    labels: list[Labels],
    options: Options,
    notes: list[str],
    doubts: dict[str, Any],
) -> Records:
    values = _aligned(sold, sold, labels)
    if not (recorded := np.flatnonzero(~np.isnan(values).all(axis=0))).size:
        raise ValueError(f"{sold.name} has no figures.")
    periods = int(recorded[-1]) + 1  # Later rows are plans.
    values, more = values[:, :periods], {k: _aligned(x, sold, labels) for k, x in others.items()}
    out = np.zeros(values.shape, bool)
    if "in_stock" in more:
        out = _stock_outs(more["in_stock"], values, others["in_stock"].name, notes, doubts)
    _settle_gaps(values, out, sold, options, notes, doubts)
    doubts["returns were taken as no sales"] = (values < 0).any(axis=1)
    values[values < 0], values[out] = 0, np.nan
    doubts["out of stock for most of the last quarter"] = (
        out[:, -max(round(dates.periods_in_a_year(sold.period) / 4), 1) :].mean(axis=1) > 0.5
    )
    if "forecast" in more:
        if (more["forecast"] < 0).any():
            raise ValueError(f"{others['forecast'].name} has a forecast below 0.")
        if np.isnan(more["forecast"][:, periods:]).all():
            raise ValueError(
                f"The forecast in {others['forecast'].name} is stale: it has nothing after the "
                f"last sales, of {sold.day(periods - 1)}. Bring it up to date, or leave it out."
            )
    notes.insert(
        0,
        f"Read {sold.name}: {len(sold.labels):,} products, {periods:,} {sold.period}s from "
        f"{sold.first} to {sold.day(periods - 1)}, {np.nansum(values, dtype=float):,.0f} units; "
        f"{out.mean():.1%} out of stock. Lead times and costs are by the {sold.period}.",
    )
    promoted = more["promotions"] > 0 if "promotions" in more else None
    if promoted is not None:
        during = np.nansum(values * stretched(promoted, periods, False)) / (np.nansum(values) or 1)
        if during > _MOST_PROMOTED:
            raise ValueError(
                f"By {others['promotions'].name}, {during:.0%} of the units sold on promotion, "
                "so usual demand cannot be told. Flag only the promotions, or leave them out."
            )
        notes.insert(1, f"{during:.0%} of the units were sold on promotion.")
    rest = (sold.first, sold.period, promoted, more.get("forecast"))
    return Records(without_lead_in(values), *rest)


def _stock_outs(given: Singles, sales: Singles, name: str, notes: list[str], doubts: Any) -> Flags:
    """A period with no flag counts as in stock, unless blanks may well be how it says "no"."""
    covered = np.arange(sales.shape[1]) < given.shape[1]
    flags = stretched(given, sales.shape[1], np.nan)
    doubts["not in the in-stock file"] = absent = np.asarray(np.isnan(flags).all(axis=1))
    if not covered.all():
        notes.append("The in-stock file ends before the sales. Later periods count as in stock.")
    begun = np.logical_or.accumulate(sales > 0, axis=1)
    unflagged = sales[np.isnan(flags) & begun & covered & ~absent[:, None]]
    if (unflagged == 0).any() and not ((unflagged > 0).any() or (flags == 0).any()):
        raise ValueError(
            f"{name} never says that a product was out of stock, but it is blank for "
            f"{np.count_nonzero(unflagged == 0):,} periods with no sales. Fill those with 0 if it "
            "was out, or with 1."
        )
    return flags == 0


def _settle_gaps(
    values: Singles, out: Flags, sold: Panel, options: Options, notes: list[str], doubts: Any
) -> None:
    """A period with no figure after a product's first is a zero, unknown, or a reason to stop."""
    blank = np.isnan(values)
    gaps = blank & np.logical_or.accumulate(~blank, axis=1) & ~out
    if not (count := np.count_nonzero(gaps)):
        return
    zeros, choice = np.count_nonzero(values == 0), options.missing_days
    closed = np.asarray(blank.all(axis=0))
    if choice is None and sold.period == "day":
        weekdays = np.arange(len(closed)) % 7
        shut = [
            day for day in range(7) if len(closed) > 14 and closed[weekdays == day].mean() > 0.8
        ]
        if (regular := gaps & closed & np.isin(weekdays, shut)).any():
            notes.append("Took the weekdays on which nothing is ever recorded as closed.")
            values[regular], gaps = 0, gaps & ~regular
            if not (count := np.count_nonzero(gaps)):
                return
    if choice is None and zeros and count > zeros and count > values.size / 100:
        period = gaps.any(axis=0).argmax()
        raise ValueError(
            f"{sold.name} has no figure for {count:,} periods, the first on {sold.day(int(period))}"
            f", and a 0 for {zeros:,}. Pass missing_days='zero' if nothing was sold then, or "
            "'skip' if the figures are unknown."
        )
    # Few zeros are to be expected of fast sellers, so a gap in one is not taken for one.
    if choice is None and not zeros:
        fast = np.nanmin(np.column_stack([values, np.full(len(values), 1e9, np.float32)]), 1) > 3
        values[gaps & ~fast[:, None]], gaps = 0, gaps & fast[:, None]
        notes.append("No sales are given as 0, so periods with no figure were taken as 0.")
    if choice == "zero":
        values[gaps] = 0
        notes.append(f"Took {count:,} periods with no figure as 0.")
    elif gaps.any():
        doubts["periods with no figure were skipped"] = gaps.any(axis=1)


def _terms(labels: list[Labels], keywords: dict[str, Any], own: dict[str, Vector]) -> Terms:
    """A product's own figure goes before the one for all."""
    names, given = [" ".join(each) for each in labels], dict(keywords)
    has_own = np.any([~np.isnan(own[x]) for x in _SHORTAGES if x in own], axis=0)
    for term in (x for x in TERMS if x in own or (x in _SHORTAGES and np.any(has_own))):
        general = TERMS[term].checked(term, keywords.get(term), names, default=np.nan)
        general = np.where(has_own, np.nan, general) if term in _SHORTAGES else general
        given[term] = np.where(np.isnan(own[term]), general, own[term]) if term in own else general
    return Terms.of(names, given)


def _take_stock(store: Store, own: dict[str, Vector]) -> None:
    on_hand, table = np.nan_to_num(own["on_hand"]), store.terms.table
    store.doubts["on_hand below 0 was taken as 0"] = wrong = (on_hand < 0) & (table[:, WAITS] == 0)
    store.on_hand = np.where(wrong, 0.0, on_hand)
    due = {int(name[4:]): np.nan_to_num(x) for name, x in own.items() if name.startswith("due_")}
    store.due = np.zeros((len(on_hand), max(due, default=0)))
    for period, amounts in due.items():
        store.due[:, period - 1] = amounts
    missing = 1 + max(due, default=0)
    store.doubts[f"the stock has no due_{missing}, so nothing is taken to come then or later"] = (
        table[:, LEAD] > missing
    )
    if given := [name for name in OWN_RULE if name in own]:
        top = own["order_up_to"] if "order_up_to" in given else np.full(len(on_hand), np.nan)
        if lacking := [" ".join(store.labels[i]) for i in np.flatnonzero(np.isnan(top))]:
            raise ValueError(
                f"For your own rule, every product needs an order_up_to in the stock. Give one to "
                f"{listed(lacking)}, or remove the column {given[-1]}."
            )
        store.own_rule = np.column_stack([np.fmin(own.get("reorder_point", top), top), top])
