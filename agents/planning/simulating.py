"""Opening the Simulator that suits some starts, with its budget and its workers."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from gym_mctsvar.adapter.normalising import read_raw
from gym_mctsvar.adapter.spaces.coding import SpaceCoding
from gym_mctsvar.agents.options import Options
from gym_mctsvar.agents.planning.episodes import Start
from gym_mctsvar.agents.planning.settings import PLANNER
from gym_mctsvar.common.workers import pool_size, process_pool
from gym_mctsvar.learners.advantages import deep_set, perceptron, traces
from gym_mctsvar.policies import feasible, program
from gym_mctsvar.policies.policy import ENDLESS
from gym_mctsvar.policies.shared import kernels
from gym_mctsvar.sampling.simulator import CompiledModel
from gym_mctsvar.selection import candidates
from gym_mctsvar.simulators import batches, compiled
from gym_mctsvar.simulators.budget import Budget
from gym_mctsvar.simulators.ledger import Ledger, LedgerSimulator
from gym_mctsvar.simulators.python import PythonSimulator, Source
from gym_mctsvar.simulators.simulator import Simulator
from gym_mctsvar.simulators.workers import Workers
from gym_mctsvar.training.rounds import blas_controller

ALONE = 0
"""As a number of workers: this process only, even if there is a cluster."""


def load_kernels(model: CompiledModel | None) -> None:
    """Load now what a decision by scenarios would otherwise wait for."""
    for module in (program, feasible, kernels, batches, candidates, perceptron, deep_set, traces):
        for name in (each for each in vars(module) if each.startswith("load_")):
            getattr(module, name)()
    blas_controller()
    if model is not None:
        compiled.load_kernels(model.state.dtype)


@contextmanager
def simulating(
    starts: tuple[Start, Sequence[Start], Sequence[Start]],
    length: int,
    coding: SpaceCoding,
    options: Options,
    guides: dict[str, Any],
    seed: np.random.SeedSequence,
    n_jobs: int,
    calls: int,
    due: float = math.inf,
    ledger: Ledger | None = None,
) -> Iterator[Simulator]:
    """``starts`` are the present state, those of whole episodes, and others to learn from."""
    every, rest = [starts[0], *starts[1], *starts[2]], (length, options.gamma, seed)
    models = [(each.situation.compiled, each.situation.remaining or ENDLESS) for each in every]
    in_python = bool(ledger) or not all(model for model, _ in models)
    if in_python:
        masked = any(each.situation.masked for each in every)
        present, *sources = (_source(each, coding) for each in every)
        groups = (present, sources[: len(starts[1])], sources[len(starts[1]) :])
        opener = partial(_in_python, groups, coding, masked, guides, ledger, rest)
    else:
        opener = partial(_compiled, coding, models, rest)
    with ExitStack() as stack:
        workers, scheduler = None, options.scheduler if n_jobs != ALONE else None
        if in_python and (scheduler or n_jobs > 1):  # Compiled steps are quicker than sending them.
            run = stack.enter_context(process_pool(-1 if scheduler else n_jobs, scheduler))
            workers = Workers(opener, pool_size() if scheduler else n_jobs, run)
        simulator = stack.enter_context(opener())
        simulator.workers, simulator.audit_limit = (
            workers,
            int(PLANNER.audit_share * calls * in_python),
        )
        simulator.budget = Budget(max(calls, 0) - simulator.audit_limit, due)
        yield simulator


def _source(start: Start, coding: SpaceCoding) -> Source:
    rows = start.normalisation
    read = coding.read if rows is None else partial(read_raw, coding, *rows)
    left = start.situation.remaining or ENDLESS
    return Source(start.simulator, left, read, start.resets, start.reward_scale)


@contextmanager
def _compiled(coding: SpaceCoding, models: Any, rest: Any) -> Iterator[Simulator]:
    yield compiled.CompiledSimulator(coding.layout, models, *rest)


@contextmanager
def _in_python(
    sources: Any,
    coding: SpaceCoding,
    masked: bool,
    guides: dict[str, Any],
    ledger: Ledger | None,
    rest: Any,
) -> Iterator[Simulator]:
    kind: Any = partial(LedgerSimulator, ledger) if ledger else PythonSimulator
    simulator = kind(coding, masked, *rest)
    simulator.leaf_value, simulator.shows = (
        guides.get("leaf_value"),
        bool(guides or ledger) and set(guides) != {"leaf_value"},
    )
    with simulator.running(*sources):
        yield simulator
