"""The keywords that settle what a file leaves open."""

from dataclasses import dataclass
from typing import Any

_CHOICES: dict[str, tuple[Any, ...]] = {
    "missing_days": ("zero", "skip"),
    "repeated_days": ("sum", "last", "keep"),
    "decimal": (".", ","),
    "round_demand": (True, False),
}


@dataclass(frozen=True)
class Options:
    """``InventoryEnv``'s keywords of the same names. None means that one was not given."""

    demand_column: Any = None
    date_column: Any = None
    count_column: Any = None
    product: Any = None
    missing_days: str | None = None
    repeated_days: str | None = None
    round_demand: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    sheet: Any = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise ValueError(
                    f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}."
                )
        if self.date_format is not None and "%" not in str(self.date_format):
            raise ValueError(
                f"date_format must be a pattern such as '%d/%m/%Y', not {self.date_format!r}."
            )
