"""A user's function as the selection rule."""

import inspect
import operator
import reprlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from gym_mctsvar.errors import PlanningError
from gym_mctsvar.search.graph.tables import Graph
from gym_mctsvar.search.tree_policy.estimates import prior_variance

FORM = "a function rule(counts, means, variances) that returns the index of the action to sample"


def takes_rng(rule: Callable[..., Any]) -> bool:
    """Whether the rule asks for a generator.

    Raises:
        TypeError: If it cannot be called as a rule.
    """
    try:
        signature = inspect.signature(rule)
    except ValueError:  # Compiled code may not say what it takes.
        return False
    wanted = "rng" in signature.parameters
    try:
        signature.bind(0, 0, 0, **{"rng": None} if wanted else {})
    except TypeError:
        raise TypeError(f"rule takes {signature}; it must be {FORM}.") from None
    return wanted


class CustomRule:
    """Shows the user's function the node that the path has reached, and checks its answer."""

    def __init__(self, rule: Callable[..., Any], graph: Graph) -> None:
        # Not the simulator's generator, whose draws are stratified and shared between actions.
        rng = np.random.default_rng(graph.progress.random)
        self._rule, self._graph = partial(rule, rng=rng) if takes_rng(rule) else rule, graph

    def __call__(self, steps_left: int) -> int:
        """The position of the pair to sample next."""
        graph = self._graph
        pairs, q_nodes = graph.actions_of(graph.cursor.state, steps_left)
        if len(pairs) == 1:
            return 0
        counts = pairs["visits"].astype(float)
        variances = q_nodes["variance"] + prior_variance(graph.address, steps_left) / counts**2
        given = self._rule(counts, q_nodes["q"].copy(), variances)
        with suppress(TypeError):
            if not isinstance(given, bool) and 0 <= (choice := operator.index(given)) < len(pairs):
                return choice
        raise PlanningError(
            f"rule gave {reprlib.repr(given)} for {len(pairs)} actions; it must give one index "
            f"from 0 to {len(pairs) - 1}, such as the argmax of its scores."
        )
