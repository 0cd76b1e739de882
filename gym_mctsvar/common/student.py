"""Student's intervals."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from gym_mctsvar.common.arrays import Vector


def student_quantile(freedom: ArrayLike, probability: ArrayLike) -> Any:
    """Of Student's t with so many degrees of freedom; infinitely many give the normal's."""
    from scipy.special import stdtrit

    return stdtrit(freedom, probability)


@dataclass(frozen=True)
class ErrorBars:
    """Student intervals about Q, moved outward by what the max may have done to it.

    Attributes:
        stderr: The standard error.
        freedom: Its degrees of freedom.
        bias: How much too high Q may be, since the action that looks best tends to have been lucky.
        upside: How much too low, since an action that looks worse may be the better one.
    """

    stderr: Vector
    freedom: Vector
    bias: Vector
    upside: Vector

    def margins(self, tail: float) -> tuple[Vector, Vector]:
        """How far below and above Q the truth may lie, with this chance left beyond each end."""
        margin = -student_quantile(self.freedom, tail) * self.stderr
        return margin + self.bias, margin + self.upside
