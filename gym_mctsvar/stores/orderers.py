"""The ways of ordering that a backtest sets side by side."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from gym_mctsvar.common.arrays import Matrix, Singles, Vector
from gym_mctsvar.envs.store import ordering
from gym_mctsvar.envs.store.shelves import POSITION, RISK
from gym_mctsvar.envs.store.terms import LEAD, REVIEW
from gym_mctsvar.policies.policy import Policy, States
from gym_mctsvar.stores.replay import Moment


@dataclass(frozen=True)
class Method(ABC):
    """One of ours. Each gives what a stock lacks, and all are rounded and rationed alike.

    Attributes:
        name: As the backtest prints it.
        safety: What a rule is tuned by.
        lifts: By fill-rate target, the standard deviations that are added to meet it.
    """

    name: ClassVar[str]
    safety: float = 0.0
    lifts: dict[float, float] = field(default_factory=dict)

    @abstractmethod
    def needs(self, moment: Moment) -> Vector: ...

    def __call__(self, moment: Moment, barred: Vector) -> Vector:
        need = self.needs(moment) + barred
        for target, lift in self.lifts.items():
            need += lift * moment.prospect[:, RISK] * (moment.history.targets == target)
        return moment.orders(need)


@dataclass(frozen=True)
class SafetyStock(Method):
    """Our forecast, and one safety factor for all products on top of the textbook's."""

    name = "forecast and safety stock"

    def needs(self, moment: Moment) -> Vector:
        return ordering.needs(moment.prospect, moment.history.safety + self.safety)

    def __str__(self) -> str:
        return f"a shift of {self.safety:+.2f} in the newsvendor's safety factor"


@dataclass(frozen=True)
class Cover(Method):
    """Up to so many periods of a moving average.

    Attributes:
        window: Its periods.
    """

    name = "periods of cover"
    window: int = 1

    def needs(self, moment: Moment) -> Vector:
        mean, _, span = _moving(moment, self.window)
        return mean * span * 2**self.safety - moment.prospect[:, POSITION]

    def __str__(self) -> str:
        return (
            f"cover {2**self.safety:.2f} times the lead time and review period, at the mean of the "
            f"last {self.window} periods"
        )


@dataclass(frozen=True)
class NormalQuantile(Cover):
    """Up to a moving average and some standard deviations (Silver, Pyke and Thomas, 2017)."""

    name = "normal quantile"

    def needs(self, moment: Moment) -> Vector:
        mean, deviation, span = _moving(moment, self.window)
        safety = (moment.history.safety + self.safety) * deviation * np.sqrt(span)
        return mean * span + safety - moment.prospect[:, POSITION]

    def __str__(self) -> str:
        return (
            f"a shift of {self.safety:+.2f} in the newsvendor's safety factor, on the mean and "
            f"deviation of the last {self.window} periods"
        )


@dataclass(frozen=True)
class Learnt(Method):
    """The agent's policy.

    Attributes:
        policy: For ``MultiProductInventory-v0``, with any number of products.
    """

    name = "learnt policy"
    policy: Policy | None = None

    def needs(self, moment: Moment) -> Vector:
        offsets = _offsets(self.policy, moment.features)
        return ordering.needs(moment.prospect, moment.history.safety + offsets)

    def __str__(self) -> str:
        return "a safety factor for each product and period"


METHODS = {each.name: each for each in (Learnt, SafetyStock, NormalQuantile, Cover)}


@dataclass(frozen=True)
class OwnRule:
    """The user's function, whose orders are only rounded to packs and rationed.

    Attributes:
        name: For messages.
        function: Of the sales so far, the stock on hand and what is due.
    """

    name: str
    function: Callable[[Singles, Vector, Matrix], Any]

    def __call__(self, moment: Moment, barred: Vector) -> Vector:
        late, sales = moment.history.terms.lateness, moment.sales
        due = np.pad(moment.pipeline[:, late + 1 :], ((0, 0), (0, moment.pipeline.shape[1] == 1)))
        due[:, 0] += moment.pipeline[:, : late + 1].sum(axis=1)
        sales.flags.writeable = False
        orders = np.asarray(self.function(sales, moment.stock.sum(axis=1), due))
        if (
            orders.shape != barred.shape
            or orders.dtype.kind not in "iuf"
            or not np.isfinite(orders).all()
        ):
            raise ValueError(
                f"The rule {self.name!r} must give a finite number for each of the {len(barred):,} "
                f"products, not {orders!r:.80}. Sales are NaN where a product was out of stock."
            )
        return moment.orders(orders + barred, batched=False)


def min_max(levels: Matrix) -> Callable[[Singles, Vector, Matrix], Vector]:
    """With a reorder point and an order-up-to level for each product."""

    def order(sales: Singles, on_hand: Vector, due: Matrix) -> Vector:
        position = on_hand + due.sum(axis=1)
        return (levels[:, 1] - position) * (position <= levels[:, 0])

    return order


def _moving(moment: Moment, window: int) -> tuple[Vector, Vector, Vector]:
    """Each product's mean and deviation, and the periods that its order must see to."""
    table = moment.history.terms.table
    mean, deviation = moment.history.moving(window)[:, moment.period]
    return mean, deviation, table[:, LEAD] + table[:, REVIEW]


def _offsets(policy: Any, features: Singles) -> Vector:
    """A product's place means nothing here, so whatever hangs on it is averaged out."""
    if not policy.entities:
        return np.full(len(features), policy.choice.mean())
    size, biases = policy.entities.count, policy.layers[-1]
    alike = replace(policy, layers=(*policy.layers[:-1], np.tile(biases.mean(axis=0), (size, 1))))
    # Filled up with repeats, and dealt out like cards, so that every batch is a fair sample.
    batches = -(-len(features) // size)
    rows = np.arange(batches * size).reshape(size, batches).T % len(features)
    seen = features[rows].reshape(batches, -1).astype(float)
    states = States.seen(seen, np.zeros((batches, 0), bool), alike.steps_left(seen, None))
    return alike.act(states).T.ravel()[: len(features)]
