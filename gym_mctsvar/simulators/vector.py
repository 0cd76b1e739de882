"""A simulator on an environment that steps many lanes at once."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gym_mctsvar.common.arrays import Integers, Matrix, Vector
from gym_mctsvar.policies.policy import ENDLESS, Policy, States, population
from gym_mctsvar.sampling.faults import LARGEST_REWARD, bad_reward
from gym_mctsvar.simulators.batches import Paths, Scenarios, Transitions
from gym_mctsvar.simulators.ledger import Ledger
from gym_mctsvar.simulators.simulator import Simulator

_LONGEST_LIMIT = 5000  # Steps to which a time limit is looked for.


class VectorSimulator(Simulator):
    """Scenario i is column i of each draw, so it is the same whichever lane plays it.

    Lanes that are not needed, or whose episode has ended, repeat another. Their steps are no calls.

    Args:
        lanes: The adapter's.
        coding: With ``read_batch``, ``actions_of`` and ``shown``.
        shows: Whether states keep their observations as given, for a user's policy.
    """

    def __init__(
        self, lanes: Any, coding: Any, ledger: Ledger | None, shows: bool, *rest: Any
    ) -> None:
        super().__init__(coding.layout, *rest)
        self._lanes, self._coding, self._ledger, self.width = lanes, coding, ledger, lanes.count
        self._bits.drawn, self.shows = True, shows
        self.present = self.starts(1)

    def find_length(self, policy: Policy) -> None:
        """That of a time limit, if one lane meets it."""
        states = self.starts(1)
        self._load(states)
        for taken in range(1, min(self.budget.spare(), _LONGEST_LIMIT)):
            step, _ = self._advance(states, policy.act(states), self.new_family(), np.zeros(1, int))
            if step.ended[0]:
                self.length = taken * bool(step.truncated[0])
                break
            states = self._seen(step, np.zeros(1, int), states.left, states.snapshots, False)
        self.present = self.starts(1)

    def starts(self, count: int) -> States:
        family = self.new_family()
        blocks = [self._first(family, block) for block in range(-(-count // self.width))]
        return States.joined(blocks)[:count]

    def _first(self, family: int, block: int) -> States:
        """A start for each column."""
        lanes, ledger = self._lanes, self._ledger
        seen, info = lanes.reset(_seed(family, block, -1))
        rng = np.random.default_rng([family, block])
        accounts = ledger.opened(self.width, rng) if ledger else np.zeros((self.width, 0))
        kind = [("lanes", lanes.states(slice(0)).dtype), ("account", float, accounts.shape[1:])]
        snapshots = np.zeros(self.width, kind)
        snapshots["account"], left = accounts, np.full(self.width, self.length or ENDLESS)
        return self._seen(
            (seen, None, None, None, info), np.arange(self.width), left, snapshots, True
        )

    def _play(
        self,
        policies: Sequence[Policy],
        scenarios: Scenarios,
        steps: int,
        openings: Vector | None,
        keep: bool,
        merging: bool,
    ) -> Paths:
        assert openings is None
        entrants, ledger, kept = len(policies), self._ledger, [self.present[:0]]
        paths = Paths.blank(entrants, len(scenarios), steps, len(ledger.keys) if ledger else 0)
        act, given = population(policies), scenarios.starts
        blocks, columns = np.divmod(scenarios.indices, self.width)
        starts = None if given is None else given[np.arange(len(scenarios)) % len(given)]
        groups = [scenarios.families, blocks, *([] if starts is None else self._shared(starts))]
        for group in _alike(groups):
            family, block = int(scenarios.families[group[0]]), int(blocks[group[0]])
            first = self._first(family, block)[columns[group]] if starts is None else starts[group]
            rows = np.arange(len(group) * entrants)
            while len(rows) and self.budget.spare():
                # Whole scenarios that are sure to fit, or else one that may.
                fitting = max(self.budget.spare() // (entrants * min(steps, first.left.max())), 1)
                size = min(fitting * entrants, self.width // entrants * entrants or self.width)
                (places, owners), rows = np.divmod(rows[:size], entrants), rows[size:]
                course = (act, first[places], owners, group[places], columns[group][places])
                kept.append(self._play_lanes(*course, (family, block), paths, keep))
        return paths._replace(last=States.joined(kept)) if keep else paths

    def _play_lanes(
        self,
        act: Any,
        states: States,
        owners: Integers,
        at: Integers,
        columns: Integers,
        block: tuple[int, int],
        paths: Paths,
        keep: bool,
    ) -> States:
        steps, ledger, live = paths.rewards.shape[2], self._ledger, np.arange(len(states))
        rewards = np.zeros((steps, len(states)))
        self._load(states)
        for taken in range(steps):
            if len(live) > self.budget.spare():
                rewards[:, live], states = np.nan, states[:0]
                break
            choices, seed = act(states, owners[live]), _seed(*block, taken)
            step, rewards[taken, live] = self._advance(states, choices, seed, columns[live])
            over, last = step.ended[: len(live)] | (states.left == 1), taken + 1 == steps
            if (ends := over.any()) or last:
                where = owners[live], at[live]
                paths.ended[where], paths.steps[where] = over, taken + 1
                if ledger:
                    paths.totals[where] = ledger.totals(
                        states.snapshots["account"], over, step.info
                    )
            lanes: Any = np.flatnonzero(~over) if ends else slice(len(live))
            rest = (states.left[lanes] - 1, states.snapshots[lanes], ends or (last and keep))
            states, live = self._seen(step, lanes, *rest), live[lanes]
            if not len(live):
                break
            if ends:
                self._load(states)
        paths.rewards[owners, at] = rewards.T
        return states[owners[live[: len(states)]] == 0] if keep else states[:0]

    def _step(
        self, states: States, choices: Vector, families: Integers, draws: int, followed: Integers
    ) -> Transitions:
        shape = (*choices.shape[:2], draws)
        asked = np.nonzero(np.broadcast_to(~np.isnan(choices[:, :, :1]), shape))
        row, column, draw = (each[: self.budget.spare()] for each in asked)
        rewards, goes_on = np.full(shape, np.nan), np.zeros(shape, bool)
        observations = np.zeros((*shape, len(self.layout.labels)))
        kept, parents = [states[:0]], [row[:0]]
        size = self.width // (shape[1] * draws) * shape[1] * draws or self.width
        for group in _alike([np.zeros(len(row), int), *(x[row] for x in self._shared(states))]):
            for part in (group[i : i + size] for i in range(0, len(group), size)):
                at, before = (row[part], column[part], draw[part]), states[row[part]]
                columns = np.unique(at[0] * draws + at[2], return_inverse=True)[1]
                self._load(before)
                step, rewards[at] = self._advance(
                    before, choices[at[:2]], self.new_family(), columns
                )
                after = self._seen(step, slice(len(part)), before.left - 1, before.snapshots, True)
                goes_on[at] = going = ~step.ended[: len(part)] & (after.left > 0)
                observations[at] = after.observations
                wanted = going & (at[1] == followed[at[0]]) & (at[2] == 0)
                kept.append(after[wanted])
                parents.append(at[0][wanted])
        order = np.argsort(rows := np.concatenate(parents))
        return Transitions(rewards, observations, goes_on, States.joined(kept)[order], rows[order])

    def _shared(self, states: States) -> list[Any]:
        return [states.snapshots["lanes"][name] for name in self._lanes.shared]

    def _load(self, states: States) -> None:
        self._filler = np.arange(self.width) % len(states)
        self._lanes.load(states.snapshots["lanes"][self._filler])

    def _advance(self, states: States, choices: Matrix, seed: int, columns: Integers) -> Any:
        """The step of all lanes, and the rewards of those in use. Their accounts go on."""
        count, ledger, filler = len(states), self._ledger, self._filler
        actions = self._coding.actions_of(choices[filler])
        step = self._lanes.step(actions, seed, columns[filler])
        self.budget.spent += count
        if not np.abs(rewards := step.rewards[:count]).max() < LARGEST_REWARD:
            lane = np.argmin(np.abs(rewards) < LARGEST_REWARD)
            raise bad_reward(rewards[lane], actions[lane])
        if ledger:
            amounts = _amounts(ledger, step, count)
            rewards = ledger.enter(states.snapshots["account"], rewards, amounts)
        return step, rewards

    def _seen(self, step: Any, lanes: Any, left: Integers, snapshots: Any, whole: bool) -> States:
        """Only if ``whole`` can a simulator come back to them."""
        coding, (seen, *_, info) = self._coding, step
        observations, masks = coding.read_batch(seen, self.width)[lanes], self._lanes.masks(info)
        if self._ledger:
            self._ledger.show(snapshots["account"], observations)
        if whole:
            snapshots["lanes"] = self._lanes.states(lanes)
        flags = np.zeros((len(left), 0), bool) if masks is None else coding.masks_of(masks)[lanes]
        states = States(observations, flags, left, np.zeros((len(left), 0)), snapshots)
        return (
            replace(states, shown=coding.shown(seen, self.width)[lanes]) if self.shows else states
        )


def _amounts(ledger: Ledger, step: Any, count: int) -> Matrix:
    """Where a lane was reset in the same step, its own info has been set aside."""
    infos = [step.info, *filter(None, [step.info.get("final_info")])]
    parts = []
    for info in (each for each in infos if isinstance(each, dict)):
        given = {
            x: np.where(info.get(f"_{x}", True), info[x], np.nan) for x in ledger.keys if x in info
        }
        parts.append(np.broadcast_to(ledger.amounts(given), (len(step.ended), len(ledger.keys))))
    own = step.ended[:, None] & ~np.isnan(parts[-1])
    return np.where(own, parts[-1], parts[0])[:count]


def _seed(family: int, block: int, step: int) -> int:
    return hash((family, block, step + 2)) % 2**63


def _alike(keys: list[Any]) -> Iterator[Integers]:
    """The positions of each combination of keys."""
    if len(keys[0]):
        order = np.lexsort(keys)
        changes = np.any([each[order][1:] != each[order][:-1] for each in keys], axis=0)
        yield from np.split(order, np.flatnonzero(changes) + 1)
