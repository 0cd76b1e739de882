"""What the environments' arguments share: a tolerance, defaults, and read-only attributes."""

from typing import Any, Generic, TypeVar

T = TypeVar("T")

PROBABILITY_TOLERANCE = 1e-6
"""How far probabilities may sum from one: enough for single precision, not for a typo."""


class Default(int):
    """A number that the user did not give, and so may be fitted to what they did give.

    ``gym.make`` merges a registration's keywords with the user's, so only a type can tell.
    """


class Fixed(Generic[T]):
    """An attribute that is set once. The compiled model would not notice a later change."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        try:
            return instance.__dict__[self._name]
        except KeyError:
            raise AttributeError(self._name) from None
        except AttributeError:  # Looked up on the class.
            return self  # type: ignore[return-value]

    def __set__(self, instance: Any, value: T) -> None:
        if self._name in instance.__dict__:
            raise AttributeError(
                f"{self._name} is fixed once the environment is made; "
                f"make a new environment with {self._name}=... instead."
            )
        instance.__dict__[self._name] = value
