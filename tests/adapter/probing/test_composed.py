"""However an environment is written, it gets the right Q, and is left as it was."""

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.adapter.composed import PARTS, try_out


def check(parts, folder):
    result = try_out(parts, folder)
    assert result.untouched
    assert result.right
    assert not result.told or ("blind key" in parts and "state_key" in result.told)


@settings(max_examples=40, phases=[Phase.generate])
@given(parts=st.tuples(*(st.sampled_from(list(each)) for each in PARTS)))
def test_any_combination_of_parts(tmp_path_factory, parts):
    check(parts, tmp_path_factory.mktemp("works"))


@pytest.mark.parametrize("turn", range(max(map(len, PARTS))))
def test_every_part(tmp_path, turn):
    check([list(each)[turn % len(each)] for each in PARTS], tmp_path)
