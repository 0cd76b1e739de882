"""The ways in which an action's options or components may be shared out among entities."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gym_mctsvar.common.arrays import Integers
from gym_mctsvar.policies.entities import NOBODY
from gym_mctsvar.policies.layout import Layout

_FEWEST = 3  # Two things have too little to share.
_MOST_EXTRAS = _MOST_EACH = 3  # Unless a shape gives the count.
_WIDEST_ROW = 32  # Of a table that the action says nothing of; a wider one is a picture.


class Guess(NamedTuple):
    """What ``Entities`` says of the action."""

    size: int
    """How many entities there are."""
    action: Integers
    """The owner of each component or option."""
    picks: bool
    """Whether it is of options."""


def guesses(layout: Layout) -> list[Guess]:
    """The plainest first, which wins a tie."""
    stated = layout.entities if isinstance(layout.entities, int) else 0
    shaped = {axis for part in layout.parts for axis in part.shape if not part.listed}
    lists = {part.shape[0] for part in layout.parts if part.listed}
    runs = [(0, len(layout.sizes), len(layout.sizes), False)]
    if layout.discrete and len(layout.sizes) <= _MOST_EACH:
        flags = int(layout.offsets[-1])
        runs += [(a, b, flags, True) for a, b in zip(layout.offsets, layout.sizes, strict=False)]
    found = []
    for first, length, total, picks in runs:
        for count, owners in _patterns(length, {stated} if stated else shaped, bool(stated)):
            action = np.full(total, NOBODY)
            action[first : first + length] = owners
            # Among a few options, an order could pass for a choice of entities by chance.
            fewest = _FEWEST + (picks and count < total) * 2
            if stated or fewest <= count <= len(layout.labels):
                found += [Guess(size, action, picks) for size in {count} | lists if size >= count]
    tables = {
        part.shape[0]
        for part in layout.parts
        if len(part.shape) == 2 and part.shape[0] > 4 and 1 < part.shape[1] <= _WIDEST_ROW
    }
    unowned = np.full(len(layout.sizes), NOBODY)
    sizes = lists or ({stated} if stated else tables)
    return [*found, *(Guess(size, unowned, False) for size in sorted(sizes))]


def _patterns(length: int, counts: set[int], only: bool) -> Iterator[tuple[int, Integers]]:
    """Entity by entity or kind by kind, with a few extras after them or before."""
    sizes = {(length // count, length % count) for count in counts if 1 < count <= length}
    if not only:
        sizes |= {(k, extras) for k in range(1, 1 + _MOST_EACH) for extras in range(_MOST_EXTRAS)}
    for each, extras in sorted(sizes):
        count, rest = divmod(length - extras, each)
        if rest or count < 2 or extras >= count:
            continue
        orders = [np.arange(count).repeat(each), np.tile(np.arange(count), each)][: 1 + (each > 1)]
        for owners in orders:
            for before in sorted({0, min(extras, 1), extras}):
                yield count, np.pad(owners, (before, extras - before), constant_values=NOBODY)
