"""What ``learn`` achieved."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from html import escape
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.adapter.spaces.coding import SpaceCoding
from gym_mctsvar.adapter.spaces.parts import blind_spots
from gym_mctsvar.adapter.spaces.stated_entities import in_words
from gym_mctsvar.objectives.objective import LongRunAverage
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.selection.certified import CertifiedSelector
from gym_mctsvar.training.evaluation import Evaluation, Mean, halfway
from gym_mctsvar.training.rounds import Training

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CHANGED = (
    "The environment's parameters have changed{}, so learning starts again from the best policy."
)
CONSTANT, GUIDE = "best constant action", "rollout_policy"
_KEPT = "No learnt policy was clearly better than rollout_policy, so that is the policy."


@dataclass(frozen=True)
class Bounded(Mean):
    """The mean of a sum that a constraint bounds.

    Attributes:
        bound: The constraint's.
        met: False if the 95% interval is wholly on the wrong side of that.
    """

    bound: float
    met: bool


@dataclass(frozen=True, eq=False)
class Score(Mean):
    """How a policy did, by the objective.

    Attributes:
        returns: Of each episode.
        constraints: Each one's sum, by its words, such as ``"lost at most 4"``.
    """

    returns: NDArray[np.float64]
    constraints: Mapping[str, Bounded]
    _each: NDArray[np.float64]
    _tail: float


def mean_of(scores: NDArray[np.float64], tail: float = 0.0) -> Mean:
    """Only the episodes in a tail say anything of its error."""
    count = len(scores)
    stderr = float(scores.std(ddof=1) / np.sqrt(count)) if count > 1 else np.inf
    freedom = max(int(count * (tail or 1)) - 1, 1)
    return Mean(float(scores.mean()) if count else np.nan, stderr, count, freedom)


def score_of(race: CertifiedSelector, row: int) -> Score:
    count, aims = int(race.counts[row]), race.aims
    returns, constraints = race.returns[row, :count], {}
    excess, errors = (each[row] for each in race.excess())
    for place, each in enumerate(aims.constraints):
        own = replace(mean_of(race.sums[row, :count, place]), stderr=float(errors[place]))
        met = bool(excess[place] <= np.ptp(own.interval()) / 2)
        bound: Any = each.at_most if each.at_least is None else each.at_least
        constraints[str(each)] = Bounded(own.mean, own.stderr, count, own._freedom, bound, met)
    scores = race.objective.scores(returns[None])[0]
    own = mean_of(scores, aims.tail)
    return Score(own.mean, own.stderr, count, own._freedom, returns, constraints, scores, aims.tail)


def remarks_on(score: Score, subject: str) -> list[str]:
    """On what makes it unfit to use."""
    remarks = [
        f"{subject} meets the constraint {words}: the nearest has {each.mean:.4g}. Loosen it, or "
        "give more calls."
        for words, each in score.constraints.items()
        if not each.met
    ]
    if score._tail and score._tail * score.episodes < 3:
        remarks.append("Fewer than three episodes were in the tail. Give more calls.")
    return remarks


def figures_of(estimate: Mean) -> list[str]:
    ends = map("{:.5g}".format, estimate.interval())
    return [f"{estimate.mean:.5g}", f"{estimate.stderr:.2g}", *ends, f"{estimate.episodes:,}"]


@dataclass(frozen=True, eq=False, repr=False)
class Report(Mean):
    """How the learnt policy does, on new episodes that had no part in choosing it.

    Attributes:
        mean: The policy's return in an episode; in a step, where episodes never end. With
            an objective, the value of that.
        stderr: Its standard error.
        episodes: How many it rests on.
        baselines: The policy's return less that of the ``"best constant action"``, and of any
            ``"rollout_policy"``, on the same episodes. Each has ``mean``, ``stderr``, ``episodes``
            and ``interval``.
        curve: A row for each round: the calls until then, and the best policy's mean return in
            that round's race. The last row is ``mean``.
        notes: What a reader should know, in words.
        returns: Of each episode.
        constraints: Each one's sum, by its words, with ``interval`` and ``met`` too.
    """

    baselines: Mapping[str, Mean]
    curve: NDArray[np.float64]
    notes: tuple[str, ...]
    _unit: str
    _alarms: tuple[str, ...]
    returns: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    constraints: Mapping[str, Bounded] = field(default_factory=dict)
    _measure: str = ""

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
        measure = self._measure or f"Return in {self._unit}"
        return f"{measure}, after {self.curve[-1, 0]:,.0f} simulator calls of learning"

    def _rows(self) -> Iterator[list[str]]:
        yield ["", "mean", "stderr", "95% low", "95% high", "episodes"]
        leads = {f"lead over {name}": each for name, each in self.baselines.items()}
        for name, each in {"policy": self, **self.constraints, **leads}.items():
            yield [name, *figures_of(each)]


def report_for_aims(race: CertifiedSelector, calls: int, limit: str) -> Report:
    """The race's entrants are the learnt policy, the best constant and any guide."""
    own, names = score_of(race, race.leader), (CONSTANT, GUIDE)
    others = {
        name: score_of(race, row)._each
        for row, name in enumerate(names[: len(race.policies) - 1], 1)
    }
    leads = {
        name: mean_of(own._each[: len(x)] - x[: own.episodes], own._tail)
        for name, x in others.items()
    }
    alarms = remarks_on(own, "No policy that was learnt") + [f"It learnt from {limit}."] * bool(
        limit
    )
    notes = [f"The {names[race.leader - 1]} did better, so that is the policy."] * bool(race.leader)
    notes += [_KEPT] * (not race.leader and race.policies[0].name == GUIDE)
    if own.episodes:
        shown = ", ".join(map("{:.4g}".format, np.percentile(own.returns, (1, 10, 50, 90))))
        notes.append(
            f"Returns have the mean {own.returns.mean():.4g}; their 1st, 10th, 50th and 90th "
            f"percentiles are {shown}."
        )
    else:
        alarms.append("The calls were too few to evaluate the policy. Call learn with more.")
    figures = (
        own.mean,
        own.stderr,
        own.episodes,
        own._freedom,
        leads,
        np.array([[calls, own.mean]]),
    )
    rest = (tuple(alarms), own.returns, own.constraints, race.aims.in_words("an episode"))
    return Report(*figures, (*alarms, *notes), "an episode", *rest)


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
            "treats them alike"
            if training.incumbent.entities
            else "that did best is not one that is shared among them"
        )
        notes.append(f"The problem has {in_words(entities, coding)}. The policy {verdict}.")
    points = [(each.calls, each.score) for each in training.history[:-1] if np.isfinite(each.score)]
    curve = np.array([*points, (training.calls, own.mean)], float)
    figures = (own.mean, own.variance**0.5, len(own.scores), own.freedom)
    return Report(
        *figures,
        baselines,
        curve,
        (*alarms, *notes),
        evaluation.objective.unit,
        tuple(alarms),
        own.scores,
    )


def _notes(evaluation: Evaluation, training: Training, guide: Policy | None) -> Iterator[str]:
    if training.incumbent == guide:
        yield _KEPT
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
