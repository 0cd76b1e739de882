"""Which columns hold the dates and the demand, and which rows are the product's."""

from collections.abc import Iterable, Mapping
from typing import Any

from gym_mctsvar.envs.sales import dates
from gym_mctsvar.envs.sales.headings import (
    in_stock_sign,
    is_promotion,
    key_of,
    listed,
    meanings,
    names_an_event,
    only_means,
    text_of,
)
from gym_mctsvar.envs.sales.numbers import decimal_marks, is_number, number
from gym_mctsvar.envs.sales.options import Options
from gym_mctsvar.envs.sales.tables import Column, Table

EVERY_PRODUCT = "*"
_PARTS = (("year", "month", "day"), ("year", "week"), ("year", "month"), ("year", "quarter"))


def labels_of(column: Column) -> list[str]:
    """Its distinct values, quoted."""
    distinct = {key_of(cell): cell for cell in dict.fromkeys(column.cells) if cell != ""}
    return [repr(text_of(cell)) for cell in distinct.values()]


def named(table: Table, keyword: str, name: Any) -> Column:
    """The column with this heading, or else at this place."""
    found = [each for each in table.columns if key_of(each.heading) == key_of(name)]
    found = found or [each for each in table.columns if str(each.place) == str(name)]
    if len(found) > 1:
        raise ValueError(
            f"Several columns are headed {name!r}. Give {keyword} the place of one: "
            f"{listed(each.place for each in found)}."
        )
    if not found:
        names = [each.heading for each in table.columns]
        raise ValueError(
            f"{keyword} names {name!r}, but the columns are {listed(table.columns)}."
            + _encoding_hint(name, names)
        )
    return found[0]


def date_column(table: Table, options: Options) -> Column | None:
    if options.date_column is False:
        return None
    if options.date_column is not None:
        return named(table, "date_column", options.date_column)
    others = [each for each in table.columns if each.place != table.values]
    found = [each for each in others if _holds_dates(each, options, alone=len(table.columns) < 2)]
    if len({tuple(each.cells) for each in found}) > 1:
        raise ValueError(
            f"Several columns hold dates: {listed(found)}. Name the day of the sale, as in "
            f"date_column={found[0]}."
        )
    return found[0] if found else _from_parts(table)


def _from_parts(table: Table) -> Column | None:
    """Dates, where the year and the parts of it have a column each."""
    by_heading = {key_of(each.heading): each.cells for each in table.columns}
    if (names := next((x for x in _PARTS if by_heading.keys() >= set(x)), None)) is None:
        return None
    rows, heading = zip(*(by_heading[name] for name in names), strict=True), "-".join(names)
    return Column(heading, 0, [joined_date(heading, map(text_of, each)) for each in rows])


def joined_date(heading: str, parts: Iterable[str]) -> str:
    letter = {"year-week": "W", "year-quarter": "Q"}.get(heading, "")
    year, *rest = parts
    return "-".join(
        [year, *(letter + each.upper().removeprefix(letter) if letter else each for each in rest)]
    )


def key_columns(table: Table, wide: bool) -> list[Column]:
    """Those that name a product or a place."""

    def is_key(column: Column) -> bool:
        said = meanings(column.heading)
        if wide:
            return not said & {"total", "money", "amount", "stock", "quantity"} and not (
                column.heading in ("", "Unnamed: 0") and _is_label(column)
            )
        named = _names_products(column) or only_means(column.heading, "product", "label")
        return named and not names_an_event(column.heading)

    return list(filter(is_key, table.columns))


def flag_columns(table: Table) -> tuple[Column | None, Column | None]:
    """Whether the product was on the shelf, and whether it was on promotion."""
    found = (
        [each for each in table.columns if test(each.heading)]
        for test in (in_stock_sign, is_promotion)
    )
    in_stock, promotion = (next(iter(each), None) for each in found)
    return in_stock, promotion


def of_one_product(table: Table, product: Any, optional: bool) -> Table:
    """The product's rows. If ``optional``, a table that names no products is all the product's."""
    naming = [each for each in table.columns if _names_products(each)]
    if product == EVERY_PRODUCT or (optional and not naming):
        return table
    if isinstance(product, Mapping):
        for heading, label in product.items():
            table = _rows_with(table, [named(table, "product", heading)], label)
    elif product is not None:
        text = [each for each in table.columns if _holds_labels(each) and each not in naming]
        table = _rows_with(table, naming + text, product)
    for column in filter(_names_products, table.columns):
        if len(labels := labels_of(column)) > 1:
            example = labels[0] if product is None else f"{{{column}: {labels[0]}, ...}}"
            raise ValueError(
                f"Column {column} has several products: {listed(labels)}. Choose one, as in "
                f"product={example}, or pass product={EVERY_PRODUCT!r} to take every row."
            )
    return table


def figure_columns(
    table: Table, dated: Column | None, options: Options, keyword: str
) -> tuple[Column, Column | None]:
    """The column of demands; and in a table of counts, that of the counts."""
    others = [x for x in table.columns if x is not dated and not in_stock_sign(x.heading)]
    numeric = [each for each in others if each.mostly(is_number)]
    counts = None
    if options.count_column not in (None, False):
        counts = named(table, "count_column", options.count_column)
        others = [each for each in others if each is not counts]
    elif options.count_column is None and dated is None:
        _refuse_counts(numeric, options.demand_column, table.values)
    if options.demand_column is not None:
        return named(table, keyword, options.demand_column), counts
    if table.values and not counts:
        return table.columns[table.values - 1], None
    headed = any(each.heading for each in others)
    found = [
        each
        for each in others
        if (each in numeric and not (headed and _is_label(each))) or _is_spoilt(each)
    ]
    # A column must not be chosen because the right one has words in it.
    if spoilt := [each for each in found if _is_spoilt(each) and each not in numeric]:
        found = [x for x in found if x in spoilt or "quantity" in meanings(x.heading)]
    found = [x for x in found if meanings(x.heading) != {"stock"} and not is_promotion(x.heading)]
    lone = len(others) == 1 and not (headed and _is_label(others[0]) and dated)
    found = others if not found and lone else found  # Reading it will name the fault.
    units = [each for each in found if not meanings(each.heading) & {"money", "total", "amount"}]
    plainly = [each for each in found if key_of(each.heading) == keyword.partition("_")[0]]
    if len(plainly) == 1 and (dated or len(set(plainly[0].cells)) < len(table.rows)):
        found = plainly
    elif len(units) == 1 and meanings(units[0].heading) == {"quantity"}:
        # Whole numbers under "total" may be units too.
        found = [each for each in found if each in units or _is_whole(each, table.separator)]
    if not found or all("money" in meanings(each.heading) for each in found):
        raise ValueError(
            f"None of the columns {listed(table.columns)} seems to hold units. Name the one that "
            f"does with {keyword}=." + " If each row is one unit, pass False." * bool(dated)
        )
    if len(found) > 1:
        likeliest = max(units or found, key=lambda each: "quantity" in meanings(each.heading))
        raise ValueError(
            f"Several columns hold numbers: {listed(found)}. Name the right one, as in "
            f"{keyword}={likeliest}."
            + ("" if dated else " If another says how often each occurred, pass count_column= too.")
        )
    return found[0], counts


def numbering(table: Table, options: Options) -> Column | None:
    """A column such as "day" that counts the periods in order, where no dates do."""
    for column in table.columns if options.date_column is not False else ():
        if key_of(column.heading) in ("day", "period", "t", "week"):
            steps = [number(cell, ".") for cell in column.cells]
            whole = [int(each) for each in steps if each is not None and each.is_integer()]
            if (
                len(whole) == len(steps)
                and whole == sorted(whole)
                and 0 <= whole[0] < whole[-1] < 10**4
            ):
                return column
    return None


def refuse_mixed_rows(table: Table) -> None:
    """With no dates to repeat, only a label that keeps coming back shows several products."""
    for column in table.columns:
        labels = [] if "" in column.cells or column.mostly(is_number) else labels_of(column)
        days = all(label[1:4].title() in "".join(dates.WEEKDAYS) for label in labels)
        plain = days or (_is_label(column) and "name" not in key_of(column.heading))
        if 1 < len(labels) <= len(table.rows) / 2 and not plain:
            raise ValueError(
                f"Column {column} may name several products: {listed(labels)}. Choose one, as in "
                f"product={labels[0]}, or pass product={EVERY_PRODUCT!r} to take every row."
            )


def _is_spoilt(column: Column) -> bool:
    """Whether it is headed as the demand, but is empty or holds the like of "4 pcs"."""
    if not any(column.cells):
        return only_means(column.heading, "quantity")
    said = meanings(column.heading)
    counted = column.mostly(lambda cell: str(cell)[0].isdigit() and not dates.is_date(cell))
    return "quantity" in said and not said & {"money", "label", "product"} and counted


def _holds_dates(column: Column, options: Options, alone: bool) -> bool:
    if column.mostly(dates.is_date):
        return True
    said = meanings(column.heading)
    if alone or "quantity" in said or not column.mostly(lambda cell: cell != ""):
        return False
    if "date" in said and key_of(column.heading) != "data":  # Reading it will name any fault.
        return True
    # A spreadsheet's serial numbers, or 20240131, are dates only under a heading that says so.
    return bool(said & {"date", "period"} or options.date_format) and column.mostly(
        lambda cell: bool(dates.readings([cell], options.date_format)[0][cell])
    )


def _names_products(column: Column) -> bool:
    said = meanings(column.heading)
    if "product" not in said or said & {"quantity", "count", "money", "date", "stock"}:
        return False
    # "Product A" over numbers is that product's sales.
    return only_means(column.heading, "product", "label") or not column.mostly(is_number)


def _is_label(column: Column) -> bool:
    """Whether its numbers name or count the rows."""
    if meanings(column.heading) == {"label"} and key_of(column.heading)[-2:] in ("id", "no"):
        return True
    if column.heading not in ("", "Unnamed: 0"):  # Or else pandas has written its index.
        return only_means(column.heading, "product", "label", "period", "date")
    steps = [number(cell, ".") for cell in column.cells]
    return column.place == 1 and len(steps) > 2 and steps == list(range(len(steps)))


def _holds_labels(column: Column) -> bool:
    return _is_label(column) or not column.mostly(is_number)


def _is_whole(column: Column, separator: str) -> bool:
    return any(
        all((number(cell, mark) or 0.0).is_integer() for cell in set(column.cells))
        for mark in decimal_marks(column.cells, separator)
    )


def _refuse_counts(numeric: list[Column], wanted: Any, series: int | None) -> None:
    for values in numeric:
        said = meanings(values.heading)
        if len(set(values.cells)) < len(values.cells) or said & {"period", "label", "product"}:
            continue
        for counts in numeric:
            unnamed = not counts.heading and counts.place > values.place and "quantity" in said
            counting = meanings(counts.heading) - {"label", "period"} == {"count"}
            counting = counting or counts.place == series  # Under an index of other numbers.
            if counts is not values and (counting or unnamed) and wanted != counts.heading:
                raise ValueError(
                    f"It looks like a table of counts: column {counts} says how often each value "
                    f"of column {values} occurred. If so, pass count_column={counts}; if each row "
                    "is one period's demand, pass count_column=False."
                )


def _rows_with(table: Table, columns: list[Column], label: Any) -> Table:
    key = key_of(label)
    for column in columns:
        if same := {cell for cell in set(column.cells) if key_of(cell) == key}:
            return table.only([i for i, cell in enumerate(column.cells) if cell in same])
    labels = [
        each for column in columns if not column.mostly(dates.is_date) for each in labels_of(column)
    ]
    there = f"There are {listed(labels)}." if labels else "It names no products."
    raise ValueError(f"No row is for product={label!r}. {there}{_encoding_hint(label, labels)}")


def _encoding_hint(wanted: Any, names: list[str]) -> str:
    if str(wanted).isascii() or all(map(str.isascii, names)):
        return ""
    return " If those are garbled, pass the file's encoding, as in encoding='cp1251'."
