"""Records that are declared once, for Python and for kernels."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gym_mctsvar.common.records import Record, Table, blank, dtype, rows, structure

IN_A_KERNEL = """
import numba
from tests.common.test_records import parcel_at, shelf
from gym_mctsvar.common.records import copy_row, reset

@numba.njit
def restock(address, index):
    reset(parcel_at(address, 0))
    copy_row(parcel_at(address, 0), parcel_at(address, index))

address, parcels, table = shelf(room=4, used=2)
restock(address, 1)
print(parcels[:3].tolist())
restock(address, 2)
"""


class Parcel(Record):
    count: int
    weight: float = 2.5


parcel_at = rows(Parcel, 0)


def shelf(room, used):
    parcels = np.ones(room, dtype(Parcel))
    table = np.array([(parcels.ctypes.data, used, room)], dtype(Table))
    return table.ctypes.data, parcels, table


def test_python_reaches_the_rows_in_use_and_no_others():
    address, parcels, _table = shelf(room=4, used=2)
    parcel_at(address, 1).weight = 7.0
    assert parcels["weight"].tolist() == [1, 7, 1, 1]
    assert blank(Parcel).tolist() == [(0, 2.5)]
    for index in (-1, 2):
        with pytest.raises(IndexError, match="Parcel"):
            parcel_at(address, index)


def test_a_kernel_clears_and_copies_rows_and_can_check_its_bounds():
    command, variables = (
        [sys.executable, "-c", IN_A_KERNEL],
        os.environ | {"NUMBA_BOUNDSCHECK": "1"},
    )
    root = Path(__file__).parents[2]
    done = subprocess.run(command, cwd=root, env=variables, capture_output=True, text=True)
    assert done.stdout.strip() == "[(0, 2.5), (0, 2.5), (1, 1.0)]"
    assert "IndexError: The index of a Parcel" in done.stderr


def test_a_field_that_is_no_number_is_named():
    class Labelled(Record):
        label: str

    with pytest.raises(TypeError, match=r"Labelled\.label"):
        structure(Labelled)
