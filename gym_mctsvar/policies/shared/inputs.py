"""How observations become the inputs of a shared network."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gym_mctsvar.common.arrays import Integers, Matrix, Singles, Vector
from gym_mctsvar.policies.entities import Entities
from gym_mctsvar.policies.network import Inputs
from gym_mctsvar.policies.shared import kernels
from gym_mctsvar.policies.shared.links import with_links


def tables_of(entities: Entities, observations: Matrix) -> Vector:
    """By state, entity and field."""
    tables = observations.take(entities.rows, axis=1)
    return with_links(tables, observations[:, entities.links]) if len(entities.links) else tables


@dataclass(frozen=True, eq=False)
class SharedInputs:
    """Each of an entity's numbers is read as it is and on a log scale.

    Priority rules are mostly products and ratios, which are sums on that scale.

    Attributes:
        entities: Whose numbers are whose.
        overall: How the numbers about the whole problem are read, as a vector of their own.
        fields: For each of an entity's numbers: its centre and the inverse of its spread; the size
            from which the log scale bends; and the first two again, on that scale.
        usual: The number of entities by which a sum over them is divided.
    """

    entities: Entities
    overall: Inputs
    fields: Matrix
    usual: float

    @cached_property
    def own(self) -> int:
        """How many inputs each entity has."""
        return 2 * len(self.fields)

    @cached_property
    def context(self) -> int:
        """How many all entities share."""
        return self.overall.size + self.own + 2

    def of(self, observations: Matrix, left: Integers) -> Singles:
        """A row for each state, laid out as the kernels have it."""
        entities = self.entities
        x = np.empty((len(left), self.context + entities.count * (1 + self.own)), np.float32)
        overall = self.overall.of(observations.take(entities.overall, axis=1), left)
        tables = tables_of(entities, observations)
        kernels.load_encoder()(tables, overall, self.fields, self._counters, self.usual, x)
        return x

    def split(self, x: Singles) -> tuple[Singles, Singles, Singles]:
        """By state: the context, each entity's weight in a mean, and each one's own inputs."""
        first = self.context + (count := self.entities.count)
        own = x[:, first:].reshape(len(x), count, self.own)
        return x[:, : self.context], x[:, self.context : first], own

    @cached_property
    def _counters(self) -> Integers:
        return np.array(self.entities.counters, np.int64)
