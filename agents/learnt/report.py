"""What ``learn`` achieved."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.adapter.spaces.coding import SpaceCoding
from gym_mctsvar.adapter.spaces.parts import blind_spots
from gym_mctsvar.adapter.spaces.stated_entities import in_words
from gym_mctsvar.objectives.objective import LongRunAverage
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.training.evaluation import Evaluation, Mean, halfway
from gym_mctsvar.training.rounds import Training

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CHANGED = (
    "The environment's parameters have changed{}, so learning starts again from the best policy."
)
CONSTANT, GUIDE = "best constant action", "rollout_policy"


@dataclass(frozen=True, eq=False, repr=False)
class Report(Mean):
    """How the learnt policy does, on new episodes that had no part in choosing it.

    Attributes:
        mean: The policy's return in an episode; in a step, where episodes never end.
        stderr: Its standard error.
        episodes: How many it rests on.
        baselines: The policy's return less that of the ``"best constant action"``, and of any
            ``"rollout_policy"``, on the same episodes. Each has ``mean``, ``stderr``, ``episodes``
            and ``interval``.
        curve: A row for each round: the calls until then, and the best policy's mean return in
            that round's race. The last row is ``mean``.
        notes: What a reader should know, in words.
    """

    baselines: Mapping[str, Mean]
    curve: NDArray[np.float64]
    notes: tuple[str, ...]
    _unit: str
    _alarms: tuple[str, ...]

    def plot(self, level: float = 0.95) -> "Figure":
        """Draw the learning curve, with the final interval and the baselines."""
        from gym_mctsvar.agents.learnt.plots import draw_curve

        return draw_curve(self, level)

    def __repr__(self) -> str:
        rows = list(self._rows())
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
            for name, *cells in rows
        ]
        return "\n".join([self._headline(), *lines, *(fill(note, 100) for note in self.notes)])

    def _repr_html_(self) -> str:
        rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in self._rows())
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<table><caption>{self._headline()}</caption>{table}</table>{notes}"

    def _headline(self) -> str:
        return f"Return in {self._unit}, after {self.curve[-1, 0]:,.0f} simulator calls of learning"

    def _rows(self) -> Iterator[list[str]]:
        yield ["", "mean", "stderr", "95% low", "95% high", "episodes"]
        leads = {f"lead over {name}": each for name, each in self.baselines.items()}
        for name, each in {"policy": self, **leads}.items():
            figures = (
                f"{each.mean:.5g}",
                f"{each.stderr:.2g}",
                *map("{:.5g}".format, each.interval()),
            )
            yield [name, *figures, f"{each.episodes:,}"]


def report_on(
    evaluation: Evaluation,
    training: Training,
    guide: Policy | None,
    coding: SpaceCoding,
    limit: str,
    restarted: bool,
) -> Report:
    """``limit`` says why the starts were few, and ``restarted`` whether the problem had changed."""
    own, leads = evaluation.own, evaluation.leads
    baselines = {CONSTANT: leads[training.constants.best]}
    if guide:
        baselines[GUIDE] = leads[guide]
    alarms = [*_alarms(evaluation, baselines[CONSTANT]), *[CHANGED.format("")] * restarted]
    alarms += [f"It learnt from {limit}."] * bool(limit)
    alarms += blind_spots(coding.observation_space) * (training.incumbent != guide)
    notes = list(_notes(evaluation, training, guide))
    if entities := training.incumbent.entities or training.evidence.entities:
        verdict = (
            "treats them alike" if training.incumbent.entities else "that did best tells them apart"
        )
        notes.append(f"The problem has {in_words(entities, coding)}. The policy {verdict}.")
    points = [(each.calls, each.score) for each in training.history[:-1] if np.isfinite(each.score)]
    curve = np.array([*points, (training.calls, own.mean)], float)
    figures = (own.mean, own.variance**0.5, len(own.scores), own.freedom)
    return Report(
        *figures, baselines, curve, (*alarms, *notes), evaluation.objective.unit, tuple(alarms)
    )


def _notes(evaluation: Evaluation, training: Training, guide: Policy | None) -> Iterator[str]:
    if training.incumbent == guide:
        yield "No learnt policy was clearly better than rollout_policy, so that is the policy."
    if (earlier := halfway(training)) and (
        gain := evaluation.leads[earlier]
    )._is_clearly_positive():
        yield f"More calls would probably help: the second half of them gained {gain.mean:.3g}."
    if isinstance(evaluation.objective, LongRunAverage):
        yield (
            f"No episode ended, so this is the average of paths of {evaluation.steps:,} steps, "
            "less their start."
        )


def _alarms(evaluation: Evaluation, lead: Mean) -> Iterator[str]:
    if not lead.episodes:
        yield "The calls were too few to evaluate the policy. Call learn with more."
    elif not lead.mean > (0 if lead.episodes < 2 else lead.stderr / 2):
        yield (
            "The policy is no better than the best constant action. Call learn with more calls, "
            "and check that the observation shows what the right action depends on."
        )
    if evaluation.runs_away:
        yield (
            "Costs grow without bound under the policy: each third of an episode costs clearly "
            "more than the last. Call learn with more calls, or give a stable rollout_policy."
        )
    endless = isinstance(evaluation.objective, LongRunAverage)
    if len(evaluation.own.scores) and not (evaluation.whole or endless):
        yield (
            "Whole episodes did not fit in the calls, so the report is for their first "
            f"{evaluation.steps:,} steps. Call learn with more."
        )
