"""What copies of an environment have in common."""

from typing import Any, Self


class Shared:
    """Every copy refers to the same one: it never changes, or is brought to a state before use."""

    __slots__ = ()

    def __deepcopy__(self, memo: Any) -> Self:
        return self
