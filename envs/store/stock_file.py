"""The stock file: what each product has on hand and on order, and any terms of its own."""

import difflib
import re
from typing import NamedTuple

import numpy as np

from gym_mctsvar.common.arrays import Vector
from gym_mctsvar.envs.sales import panel
from gym_mctsvar.envs.sales.frames import Frame
from gym_mctsvar.envs.sales.headings import key_of, listed, meanings
from gym_mctsvar.envs.sales.options import Options
from gym_mctsvar.envs.store.terms import LONGEST, TERMS

OWN_RULE = ("reorder_point", "order_up_to")
_KNOWN = ("on_hand", *OWN_RULE, *TERMS)
_ON_ORDER = ("onorder", "intransit", "ordered", "incoming", "inbound", "pipeline", "due", "duein")


class Stock(NamedTuple):
    """Its content."""

    labels: list[panel.Labels]
    """Of each row."""
    columns: dict[str, Vector]
    """The figures, by the names that we have for them; NaN in an empty cell."""
    notes: list[str]
    """On what was not used."""


def name_of(heading: str) -> str:
    """Both "On hand" and "OnHand" are ``on_hand``."""
    plain = re.sub(r"[\W_]+", "", key_of(heading))
    if due := re.fullmatch(r"due0*(\d+)", plain):
        return f"due_{due[1]}"
    return next((name for name in _KNOWN if name.replace("_", "") == plain), "")


def shared_keys(stock: Frame, sales: Frame) -> list[str]:
    """The headings that both have, but for those of figures and dates."""
    theirs = {key_of(each.distinct.heading) for each in sales.columns}
    figures = {"money", "amount", "quantity", "stock", "date", "period"}
    headings = [each.distinct.heading for each in stock.columns if each.distinct.heading]
    keys = [
        each
        for each in headings
        if key_of(each) in theirs - {"unnamed: 0"}
        and not (name_of(each) or meanings(each) & figures)
    ]
    if not keys:
        raise ValueError(
            f"None of its columns ({listed(map(repr, headings))}) names the products as one in "
            f"{sales.name} does. Give both the same key columns, such as Store and Product."
        )
    return keys


def read_stock(frame: Frame, keys: list[str], options: Options) -> Stock:
    own = [
        x.distinct
        for key in keys
        for x in frame.columns
        if key_of(x.distinct.heading) == key_of(key)
    ]
    labels, series = panel.labels_in(frame, own)
    if len(labels) < len(series):
        twice = int(np.bincount(series).argmax())
        raise ValueError(
            f"Product {' '.join(labels[twice])} has several rows: "
            f"{listed(frame.rows[series == twice])}. Keep one, with the total. If another column "
            "tells them apart, put it in the sales too."
        )
    columns, unused = {}, []
    for column in (
        each for each in frame.columns if each.distinct.place not in [x.place for x in own]
    ):
        heading = column.distinct.heading
        if (name := name_of(heading)) in columns:
            raise ValueError(f"Two columns are headed {name}. Keep one.")
        if name:
            columns[name] = _figures(frame, column, name, options)
        elif re.sub(r"[\W_]+", "", key_of(heading)) in _ON_ORDER:
            raise ValueError(
                f"Column {heading!r} does not say when those units come. Head it due_1 for the "
                "next period, or split it into due_1, due_2 and so on."
            )
        elif close := difflib.get_close_matches(key_of(heading), [*_KNOWN, "due_1"], cutoff=0.8):
            raise ValueError(
                f"Column {heading!r} is not known. If it is {close[0]}, give it that heading; else "
                "one that is less like it."
            )
        else:
            unused.append(column.distinct)
    if "on_hand" not in columns:
        raise ValueError(
            "It has no column on_hand, for the units in stock with this period's delivery. Its "
            f"columns are {listed(each.distinct for each in frame.columns)}."
        )
    note = f"Not used: column {listed(unused)}. The terms that are read are {', '.join(TERMS)}."
    return Stock(labels, columns, [note] * bool(unused))


def _figures(frame: Frame, column: panel.Coded, name: str, options: Options) -> Vector:
    cells = [
        float(str(each).rstrip(" %").replace(",", ".")) / 100
        if name == "fill_rate" and re.fullmatch(r"\d+([.,]\d+)? ?%", str(each))
        else each
        for each in column.distinct.cells
    ]
    column = column._replace(distinct=column.distinct._replace(cells=cells))
    values = panel.figures(frame, column, options, np.float64, by_day=False)
    if name == "on_hand" and np.isnan(values).any():
        raise ValueError(f"Row {listed(frame.rows[np.isnan(values)])} has no on_hand. Fill it in.")
    if name.startswith("due_"):
        if not 1 <= int(name[4:]) <= LONGEST:
            raise ValueError(
                f"Column {name} is not from due_1 to due_{LONGEST}. What comes in this period "
                "belongs in on_hand."
            )
        if (values < 0).any():
            raise ValueError(f"Row {listed(frame.rows[values < 0])} has less than 0 in {name}.")
    return values
