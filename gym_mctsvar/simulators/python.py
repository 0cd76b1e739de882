"""A simulator that steps copies of an environment from Python, one path after another."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from typing import Any, NamedTuple, Protocol

import numpy as np

from gym_mctsvar.common.arrays import Integers, Vector
from gym_mctsvar.policies.feasible import nearest_feasible
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.policy import Policy, States
from gym_mctsvar.sampling.faults import LARGEST_REWARD, bad_reward
from gym_mctsvar.sampling.simulator import Stepper
from gym_mctsvar.simulators.batches import RESET, Paths, Scenarios, Transitions, load_aim
from gym_mctsvar.simulators.simulator import Simulator

_RESETS_IN_A_ROW = 1024  # So that a record of episodes, which every snapshot copies, stays short.


class Coding(Protocol):
    """Translates between an environment's observations and actions and a ``Layout``'s vectors."""

    layout: Layout

    def read(self, observation: Any, into: Any) -> None:
        """Write an observation's numbers into a vector."""

    def usable(self, mask: Any) -> Any:
        """A mask as the layout has it, with the first option of a component that has none."""

    def action(self, choice: Vector) -> Any:
        """The action that a choice stands for."""


class Source(NamedTuple):
    """A copy of the environment that paths can start from."""

    stepper: Stepper
    """It stands at the start."""
    left: int
    """The steps left there."""
    read: Callable[[Any, Any], None]
    """``Coding.read``, with any normalising of this copy's undone."""
    resets: bool = False
    """Whether each of its paths starts with a ``reset`` instead."""
    reward_scale: float = 1.0
    """What its rewards have been divided by. Copies from different times differ in it."""


class Snapshot(NamedTuple):
    source: Source
    """The copy that can return to the state."""
    come_back: Callable[[], None]
    """Returns it there."""
    left: int
    """The steps left there."""


class PythonSimulator(Simulator):
    """Goes back to a state by restoring a snapshot.

    Attributes:
        leaf_value: If set, it values the state in which a look-ahead is cut, by its observation.
        shows: Whether states keep their observations as given, for a user's rule.
    """

    leaf_value: Callable[[Any], float] | None = None
    shows = False
    _measures = 0

    def __init__(self, coding: Coding, masked: bool, *rest: Any) -> None:
        super().__init__(coding.layout, *rest)
        self._coding, self._masked, self._aim = coding, masked, load_aim()
        self._flags = self.layout.offsets[-1] if masked else 0
        self._row = self._blank(1)
        self._last_reset: Callable[[], None] | None = None
        self._resets = self._next_audit = 0

    @contextmanager
    def running(
        self, present: Source, episodes: Sequence[Source], others: Sequence[Source]
    ) -> Iterator[None]:
        """The context for all calls. New episodes begin at ``episodes``; learning, anywhere."""
        self._episodes, self._sources = episodes, [*episodes, *others]
        with ExitStack() as stack:
            for stepper in {each.stepper: None for each in (present, *self._sources)}:
                stack.enter_context(stepper.running(self._generator))
            stepper = present.stepper
            stepper.restore()
            self.replays, self.replay_cost = stepper.replays, stepper.toll
            self.reward_scale = present.reward_scale
            self.sees_present = stepper.observation() is not None
            self.present = self._states([Snapshot(present, stepper.restore, present.left)])
            yield

    def starts(self, count: int) -> States:
        family, sources = self.new_family(), self._sources
        picks = self.rng.integers(len(sources), size=count).tolist()
        return self._states([self._start(sources[k], family, i) for i, k in enumerate(picks)])

    def _play(
        self,
        policies: Sequence[Policy],
        scenarios: Scenarios,
        steps: int,
        openings: Vector | None,
        keep: bool,
        merging: bool,
    ) -> Paths:
        entrants = len(policies if openings is None else openings)
        paths = Paths.blank(entrants, len(scenarios), steps, self._measures)
        given, kept = scenarios.starts, []
        pairs = zip(scenarios.families.tolist(), scenarios.indices.tolist(), strict=True)
        for column, (family, index) in enumerate(pairs):
            if not self.budget.spare():
                break
            if given is None:
                start = self._start(self._episodes[index % len(self._episodes)], family, index)
            else:
                start = given.snapshots[column % len(given)]
            stepper, length = start.source.stepper, min(steps, start.left)
            keys: list[Hashable] = []
            for entrant, row in enumerate(paths.rewards[:, column]):
                opening, got, met = () if openings is None else openings[entrant], [], False
                path = self._path(start, policies[entrant % len(policies)], opening, family, index)
                for taken, (reward, ended) in enumerate(path):
                    got.append(reward)
                    if ended or taken + 1 == length:
                        break
                    if merging and not entrant:
                        keys.append(stepper.key())
                    elif met := taken < len(keys) and stepper.key() == keys[taken]:
                        break
                else:
                    break
                row[:] = paths.rewards[0, column] if met else 0.0
                row[: len(got)] = got
                if openings is None:
                    row *= start.source.reward_scale
                ended = paths.ended[0, column] if met else ended or length == start.left
                paths.ended[entrant, column], paths.steps[entrant, column] = ended, len(got)
                if self._measures:
                    paths.totals[entrant, column] = self._totals(stepper, ended)
                if self.leaf_value and openings is not None and not (ended or met):
                    row[-1] += self.gamma * self.leaf_value(stepper.observation())
                if keep and not (entrant or ended):
                    kept.append(Snapshot(start.source, stepper.bookmark(), start.left - length))
        if paths.finished.all() and len(scenarios):
            self._audit(start, policies[0], length)
        return paths._replace(last=self._states(kept)) if keep else paths

    def _path(
        self, start: Snapshot, policy: Policy, opening: Any, family: int, index: int
    ) -> Iterator[tuple[float, bool]]:
        """Each step's reward and whether it ended the episode, until the budget is spent."""
        (stepper, _, read, *_), budget, row = start.source, self.budget, self._row
        observe, step = stepper.observation, stepper.step
        act, action_of = policy.act, self._coding.action
        aim, stream, timed, masked = self._aim, self._bits.address, budget.timed, self._masked
        numbers, left, shown, opened = row.observations[0], row.left, row.shown, len(opening)
        start.come_back()
        if not self._pay(stepper.toll):
            return
        for taken in range(min(start.left, budget.limit - budget.spent)):
            if timed and budget.is_late():
                return
            if masked:
                row.masks[0] = self._mask(stepper)
            if taken < opened and opening[taken, 0] == opening[taken, 0]:
                choice = nearest_feasible(self.layout, opening[taken : taken + 1], row.masks)
            else:
                shown[0] = seen = observe()
                read(seen, numbers)
                left[0] = start.left - taken
                choice = act(row)
            action = action_of(choice[0])
            aim(stream, family, index, taken)
            budget.spent += 1
            reward, ended = step(action)
            if not abs(reward) < LARGEST_REWARD:
                raise bad_reward(reward, action)
            yield reward, ended

    def _step(
        self, states: States, choices: Vector, families: Integers, draws: int, followed: Integers
    ) -> Transitions:
        shape, budget = (*choices.shape[:2], draws), self.budget
        rewards, goes_on = np.full(shape, np.nan), np.zeros(shape, bool)
        observations = np.zeros((*shape, len(self.layout.labels)))
        aim, stream, timed, kept, parents = self._aim, self._bits.address, budget.timed, [], []
        rows, columns = np.nonzero(~np.isnan(choices[:, :, 0]))
        for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
            source, come_back, left = states.snapshots[row]
            stepper, family, seen = source.stepper, int(families[row]), observations[row, column]
            action = self._coding.action(choices[row, column])
            for draw in range(draws - 1, -1, -1):
                come_back()
                if not self._pay(stepper.toll) or (timed and budget.is_late()):
                    break
                aim(stream, family, draw, 0)
                budget.spent += 1
                reward, ended = stepper.step(action)
                if not abs(reward) < LARGEST_REWARD:
                    raise bad_reward(reward, action)
                rewards[row, column, draw] = reward * source.reward_scale
                if left > 1 and not ended:
                    goes_on[row, column, draw] = True
                    source.read(stepper.observation(), seen[draw])
            if column == followed[row] and goes_on[row, column, 0]:
                kept.append(Snapshot(source, stepper.bookmark(), left - 1))
                parents.append(row)
        successors = self._states(kept)
        return Transitions(rewards, observations, goes_on, successors, np.array(parents, np.int64))

    def _start(self, source: Source, family: int, index: int) -> Snapshot:
        """Each reset follows the last, since an environment may take its instances in turn."""
        stepper = source.stepper
        if not source.resets:
            return Snapshot(source, stepper.restore, source.left)
        drawn, self._resets = self._bits.drawn, self._resets + 1
        anew = self._last_reset is None or self._resets % _RESETS_IN_A_ROW == 0
        (stepper.restore if anew else self._last_reset)()  # type: ignore[misc]
        self._aim(self._bits.address, family, index, RESET)
        try:
            left = stepper.reset()
        except Exception:
            if anew:
                raise
            self._last_reset = None  # Its list of instances may have run out.
            return self._start(source, family, index)
        finally:
            self._bits.drawn = drawn
        self._last_reset = stepper.bookmark()
        return Snapshot(source, self._last_reset, left or source.left)

    def _audit(self, last: Snapshot, policy: Policy, steps: int) -> None:
        """Only a path from a copy's own start can be replayed, so now and then one is added."""
        source, budget, room = last.source, self.budget, self.audit_limit - self.audited
        if source.resets:
            steps = min(steps, room // 4, budget.spent // 64)
            if budget.spent < self._next_audit or steps < 1 or budget.is_late():
                return
            self._next_audit, spent, drawn = 2 * budget.spent, budget.spent, self._bits.drawn
            limit, budget.limit = budget.limit, spent + steps
            try:
                start = Snapshot(source, source.stepper.restore, source.left)
                any(ended for _, ended in self._path(start, policy, (), spent, 0))
            finally:
                self.audited += budget.spent - spent
                budget.spent, budget.limit, self._bits.drawn = spent, limit, drawn
        self.audited += source.stepper.audit(self.audit_limit - self.audited, budget.is_late)

    def _totals(self, stepper: Any, ended: bool) -> Vector:
        """Of the path just taken, where there is a ledger."""
        raise NotImplementedError

    def _pay(self, replayed: int) -> bool:
        """Count the calls that rebuild a state, if that leaves room for a step from it."""
        fits = self.budget.spent + replayed < self.budget.limit
        self.budget.spent += replayed * fits
        return fits

    def _mask(self, stepper: Stepper) -> Any:
        shown = stepper.mask()
        return True if shown is None else self._coding.usable(shown)

    def _blank(self, count: int) -> States:
        return States(
            np.zeros((count, len(self.layout.labels))),
            np.ones((count, self._flags), bool),
            np.zeros(count, np.int64),
            np.empty(count, object),
            np.empty(count, object),
        )

    def _states(self, snapshots: list[Snapshot]) -> States:
        states = self._blank(len(snapshots))
        for row, snapshot in enumerate(snapshots):
            snapshot.come_back()
            stepper = snapshot.source.stepper
            snapshot.source.read(stepper.observation(), states.observations[row])
            if self._masked:
                states.masks[row] = self._mask(stepper)
            if self.shows:
                states.shown[row] = deepcopy(stepper.observation())
            states.left[row], states.snapshots[row] = snapshot.left, snapshot
        return states
