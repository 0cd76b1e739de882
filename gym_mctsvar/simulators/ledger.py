"""What has accrued in an episode, as part of its state.

With the return so far in the state, a tail's mean is a sum of rewards (Bäuerle and Ott, 2011). With
a price on each constraint, so is the Lagrangian (Altman, 1999). Any learner can then learn them.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Matrix, Vector
from gym_mctsvar.errors import PlanningError
from gym_mctsvar.simulators.batches import Paths
from gym_mctsvar.simulators.python import PythonSimulator, Snapshot, Source

ACCRUED, TAKEN, _THRESHOLD, _SUMS = range(4)
"""An account's columns. After the sums of the keys come their prices."""
_OF_THE_MEAN = 0.05  # In a tail's rewards, so that episodes outside it are still played well.


@dataclass(frozen=True, eq=False)
class Ledger:
    """The rules for an episode's account.

    Attributes:
        keys: Of ``info``, which are added up.
        shown: How many numbers it adds to an observation: the return and the steps so far; or, with
            spreads, the return less the threshold and the logarithm of each price.
        tail: If not 0, a reward is the change in the shortfall below the threshold, over this.
        threshold: Of an episode's return.
        prices: Taken off the reward for each unit of a key; negative where more is wanted.
        spreads: How far each episode's threshold, and the logarithm of each price, is drawn from
            those. One policy then learns for all that are near.
        accrued: The return until the present state.
    """

    keys: tuple[str, ...]
    shown: int
    tail: float = 0.0
    threshold: float = 0.0
    prices: Vector | float = 0.0
    spreads: tuple[float, float] | None = None
    accrued: float = 0.0

    def opened(self, count: int, rng: np.random.Generator) -> Matrix:
        """New accounts."""
        size, (wide, steep) = len(self.keys), self.spreads or (0.0, 0.0)
        accounts, draws = np.zeros((count, _SUMS + 2 * size)), rng.uniform(-1, 1, (count, 1 + size))
        accounts[:, _THRESHOLD] = self.threshold + wide * draws[:, 0]
        accounts[:, _SUMS : _SUMS + size] = np.nan
        accounts[:, _SUMS + size :] = self.prices * np.exp(steep * draws[:, 1:])
        return accounts

    def enter(self, accounts: Matrix, rewards: Any, amounts: Matrix) -> Any:
        """Add a step to one account or to each, and give the rewards to learn from."""
        size, slack = len(self.keys), accounts[..., ACCRUED] - accounts[..., _THRESHOLD]
        accounts[..., ACCRUED] += rewards
        accounts[..., TAKEN] += 1
        if self.tail:
            change = np.minimum(slack + rewards, 0) - np.minimum(slack, 0)
            rewards = change / self.tail + _OF_THE_MEAN * rewards
        if size:
            sums, given = accounts[..., _SUMS : _SUMS + size], amounts == amounts
            np.copyto(sums, amounts + np.where(sums == sums, sums, 0.0), where=given)
            rewards = rewards - np.sum(accounts[..., _SUMS + size :] * amounts, -1, where=given)
        return rewards

    def show(self, accounts: Matrix, observations: Matrix) -> None:
        into = observations[..., observations.shape[-1] - self.shown :]
        if self.spreads:
            into[..., 0] = (accounts[..., ACCRUED] - accounts[..., _THRESHOLD]) * bool(self.tail)
            into[..., 1:] = np.log(np.abs(accounts[..., _SUMS + len(self.keys) :]))
        else:
            into[..., :2] = accounts[..., : min(self.shown, 2)]

    def amounts(self, info: Mapping[str, Any]) -> Matrix:
        """With the keys on the last axis; NaN for one that is not given."""
        try:
            return np.array(np.broadcast_arrays(*(info.get(x, np.nan) for x in self.keys)), float).T
        except (TypeError, ValueError):
            given = {key: info.get(key) for key in self.keys}
            raise PlanningError(
                f"A constraint needs a number in info, not {given!r:.200}."
            ) from None

    def totals(self, accounts: Matrix, ended: Any, info: Mapping[str, Any]) -> Matrix:
        sums = accounts[..., _SUMS : _SUMS + len(self.keys)]
        if (lacking := np.isnan(sums) & np.asarray(ended)[..., None]).any():
            key = self.keys[int(np.atleast_2d(lacking).any(axis=0).argmax())]
            raise PlanningError(
                f"A constraint is on info[{key!r}], but a whole episode never gave that. Its last "
                f"step gave {list(info) or 'nothing'}. Give it in every step, or in the last."
            )
        return np.nan_to_num(sums)


class _Booked:
    """A stepper with an account."""

    def __init__(self, stepper: Any, ledger: Ledger) -> None:
        self._stepper, self._ledger = stepper, ledger
        self._first = ledger.opened(1, np.random.default_rng(0))[0]
        self._first[ACCRUED] = ledger.accrued
        self.account = self._first.copy()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stepper, name)

    def come_back(self, rewind: Callable[[], None], account: Vector) -> None:
        rewind()
        self.account = account.copy()

    def restore(self) -> None:
        self.come_back(self._stepper.restore, self._first)

    def bookmark(self) -> Callable[[], None]:
        return partial(self.come_back, self._stepper.bookmark(), self.account.copy())

    def step(self, action: Any) -> tuple[float, bool]:
        ledger, (reward, ended) = self._ledger, self._stepper.step(action)
        amounts: Any = ledger.keys and ledger.amounts(self._stepper.info())
        return float(ledger.enter(self.account, reward, amounts)), ended

    def read(self, read: Callable[[Any, Any], None], observation: Any, into: Any) -> None:
        read(observation, into)
        self._ledger.show(self.account, into)


class LedgerSimulator(PythonSimulator):
    """Its coding's layout must have room for what the ledger shows."""

    def __init__(self, ledger: Ledger, *rest: Any) -> None:
        super().__init__(*rest)
        self._ledger, self._measures = ledger, len(ledger.keys)

    @contextmanager
    def running(
        self, present: Source, episodes: Sequence[Source], others: Sequence[Source]
    ) -> Iterator[None]:
        booked = {
            x.stepper: _Booked(x.stepper, self._ledger) for x in (present, *episodes, *others)
        }

        def own(source: Source) -> Source:
            stepper: Any = booked[source.stepper]
            # Its accounts are in the rewards that the user sees, and so are the thresholds.
            read = partial(stepper.read, source.read)
            return source._replace(stepper=stepper, read=read, reward_scale=1.0)

        with super().running(own(present), list(map(own, episodes)), list(map(own, others))):
            yield

    def _play(self, *arguments: Any) -> Paths:
        """Paths that meet may have other accounts, so none merge."""
        return super()._play(*arguments[:-1], False)  # type: ignore[call-arg]

    def _start(self, source: Source, family: int, index: int) -> Snapshot:
        start, stepper = super()._start(source, family, index), source.stepper
        account = self._ledger.opened(1, np.random.default_rng([family, index]))[0]
        return start._replace(come_back=partial(stepper.come_back, start.come_back, account))  # type: ignore[attr-defined]

    def _totals(self, stepper: Any, ended: bool) -> Vector:
        return self._ledger.totals(stepper.account, ended, stepper.info())
