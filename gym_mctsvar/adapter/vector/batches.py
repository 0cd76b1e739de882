"""A whole batch of observations, masks or actions at once."""

from functools import reduce
from operator import getitem
from typing import Any

import numpy as np

from gym_mctsvar.adapter.spaces.coding import SpaceCoding
from gym_mctsvar.adapter.spaces.parts import ListPart
from gym_mctsvar.adapter.vector.members import member_of
from gym_mctsvar.common.arrays import Flags, Matrix


class BatchCoding:
    """``SpaceCoding`` for many lanes.

    Args:
        whole: Whether a user's policy may be shown a batch that is one array, as it is.
    """

    def __init__(self, coding: SpaceCoding, whole: bool) -> None:
        self._coding, self._whole, self.layout = coding, whole, coding.layout

    def read_batch(self, batch: Any, count: int) -> Matrix:
        coding, table = self._coding, np.zeros((count, len(self.layout.labels)))
        if any(isinstance(x, ListPart) or x.picked is not None for x, _ in coding.parts):
            for row, seen in zip(table, self._each(batch, count), strict=True):
                coding.read(seen, row)
            return table
        for part, span in coding.parts:
            table[:, span] = np.reshape(reduce(getitem, part.keys, batch), (count, -1))
        return table

    def masks_of(self, batch: Any) -> Flags:
        parts = batch if isinstance(batch, tuple) else [batch]
        return np.hstack([np.reshape(each, (len(each), -1)) for each in parts]).astype(bool)

    def actions_of(self, choices: Matrix) -> Any:
        space: Any = self._coding.action_space
        values = choices if space.dtype.kind == "f" else np.rint(choices) + self._coding.first
        return values.astype(space.dtype).reshape(len(choices), *space.shape)

    def shown(self, batch: Any, count: int) -> Any:
        if self._whole and isinstance(batch, np.ndarray):
            return batch.copy()
        return np.fromiter(self._each(batch, count), object, count)

    def _each(self, batch: Any, count: int) -> Any:
        return (member_of(self._coding.observation_space, batch, i) for i in range(count))
