"""Which sheet of a file holds the table."""

import warnings
from typing import Any

from gym_mctsvar.envs.sales.files import sheets_of
from gym_mctsvar.envs.sales.headings import key_of, listed
from gym_mctsvar.envs.sales.options import Options
from gym_mctsvar.envs.sales.tables import Table, table_of_sheet
from gym_mctsvar.errors import PlanningWarning

_FEWEST_ROWS = 3  # Of a sheet that is a rival to another, and not notes.


def table_in(path: Any, options: Options) -> tuple[Table, str]:
    """The table, and the name of its sheet. A hidden one is read only if it is asked for."""
    sheets = sheets_of(path, options.encoding)
    workbook = any(each.name for each in sheets)
    if options.sheet is not None and workbook:
        names = listed(repr(each.name) for each in sheets)
        sheets = [each for each in sheets if key_of(each.name) == key_of(options.sheet)]
        if not sheets:
            raise ValueError(f"There is no sheet {options.sheet!r}; the sheets are {names}.")
    elif options.sheet is not None:
        no_effect("sheet", f"{path} is no workbook")
    if options.encoding is not None and workbook:
        no_effect("encoding", f"{path} is a workbook")
    hidden = [each.name for each in sheets if each.hidden and options.sheet is None]
    tables = {
        each.name: table
        for each in sheets
        if each.name not in hidden and (table := table_of_sheet(each, options.demand_column))
    }
    sizes = {name: len(table.rows) * (1 + len(table.across)) for name, table in tables.items()}
    rivals = [name for name in tables if sizes[name] >= _FEWEST_ROWS] or list(tables)
    if not rivals:
        content = "has no rows of figures" if any(each.rows for each in sheets) else "is empty"
        more = f" To read a hidden sheet, name it: sheet={hidden[0]!r}." if hidden else ""
        raise ValueError(
            f"It {content}. It needs a column of figures, with a row for each day or product.{more}"
        )
    if len(rivals) > 1:
        raise ValueError(
            f"Several sheets hold figures: {listed(map(repr, rivals))}. Choose one, as in "
            f"sheet={rivals[0]!r}."
        )
    return tables[rivals[0]], rivals[0]


def no_effect(keyword: str, reason: str) -> None:
    warnings.warn(f"{keyword}= has no effect, since {reason}.", PlanningWarning, stacklevel=2)
