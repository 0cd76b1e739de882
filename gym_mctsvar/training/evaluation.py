"""The final evaluation of a policy, on new episodes that chose nothing."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from gym_mctsvar.common.checks import share
from gym_mctsvar.common.student import student_quantile
from gym_mctsvar.objectives.objective import Objective, objective_of
from gym_mctsvar.policies.policy import Policy
from gym_mctsvar.selection.estimation import Estimate, estimate, new_blocks
from gym_mctsvar.selection.path_length import whole_length
from gym_mctsvar.selection.selector import differences
from gym_mctsvar.selection.settings import SELECTION
from gym_mctsvar.simulators.simulator import Simulator
from gym_mctsvar.training.rounds import Training
from gym_mctsvar.training.settings import TRAINING


@dataclass(frozen=True)
class Mean:
    """An estimate with its error.

    Attributes:
        mean: NaN if no episode could be played.
        stderr: Its standard error.
        episodes: How many it rests on.
    """

    mean: float
    stderr: float
    episodes: int
    _freedom: int

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """``(low, high)``: a confidence interval."""
        margin = (
            float(student_quantile(self._freedom, (1 + share("level", level)) / 2)) * self.stderr
        )
        return (self.mean - margin, self.mean + margin) if self.episodes else (-np.inf, np.inf)

    def _is_clearly_positive(self) -> bool:
        return bool(
            self.mean > student_quantile(self._freedom, ndtr(TRAINING.behind)) * self.stderr
        )


@dataclass(frozen=True)
class Evaluation:
    """How a policy did.

    Attributes:
        objective: What it was scored by.
        own: Its score.
        steps: The most in a path.
        whole: Whether the paths were whole episodes, where those end.
        leads: Its lead over each baseline.
    """

    objective: Objective
    own: Estimate
    steps: int
    whole: bool
    leads: dict[Policy, Mean]

    @property
    def runs_away(self) -> bool:
        """Whether a step's cost rises through the paths, by a large factor and without rest."""
        if not len(self.own.thirds) or self.steps < 3 * SELECTION.shortest_path:
            return False
        early, middle, late = -np.median(self.own.thirds, axis=0)
        return bool(0 < 2 * early < late and late - middle > (middle - early) / 2 > 0)


def calls_to_evaluate(simulator: Simulator, calls: int) -> int:
    """A fixed share of them; more, up to four times that, if whole episodes need it."""
    usual = TRAINING.report_share * calls
    wanted = (
        3 * SELECTION.fewest_scenarios * whole_length(simulator, calls, 1) * bool(simulator.length)
    )
    return int(np.clip(wanted, usual, 4 * usual))


def halfway(training: Training) -> Policy | None:
    """The incumbent after half of the calls, or fewer."""
    earlier = [each.policy for each in training.history if 2 * each.calls <= training.calls]
    return earlier[-1] if earlier else None


def evaluate(simulator: Simulator, training: Training, guide: Policy | None) -> Evaluation:
    """Spend the budget: half on the incumbent, and the rest on the baselines."""
    policy, budget, blocks = training.incumbent, simulator.budget, new_blocks(simulator)
    wanted = (training.constants.best, guide, halfway(training))
    baselines = list(dict.fromkeys(each for each in wanted if each and each != policy))
    objective, tails = objective_of(simulator), training.tails
    paths = 4 * max(len(baselines), 1) * (1 if simulator.length else 2)
    steps = whole_length(simulator, budget.spare(), paths)
    with budget.within(share=1 / 2 if baselines else 1):
        scored = {policy: estimate(simulator, policy, objective, steps, blocks, tails)}
    for number, baseline in enumerate(baselines):
        with budget.within(share=1 / (len(baselines) - number)):
            rest = (objective, steps, blocks, tails, None, len(scored[policy].scores))
            scored[baseline] = estimate(simulator, baseline, *rest)
    # The last word on the user's rule, since the judge's paths may have been too short.
    if guide and _lead(scored[guide], scored[policy])._is_clearly_positive():
        training.incumbent = policy = guide
    own = scored[policy]
    seen = own.ended.all() or simulator.gamma**steps <= SELECTION.negligible
    leads = {each: _lead(own, theirs) for each, theirs in scored.items()}
    return Evaluation(objective, own, steps, bool(seen), leads)


def _lead(ours: Estimate, theirs: Estimate) -> Mean:
    count = min(len(ours.scores), len(theirs.scores))
    if ours is theirs or not count:
        return Mean(0.0 if count else np.nan, 0.0 if count else np.inf, count, 1)
    gaps = differences(np.array([theirs.scores[:count], ours.scores[:count]]), 0)
    return Mean(float(gaps.mean[1]), float(gaps.stderr[1]), count, max(count - 1, 1))
