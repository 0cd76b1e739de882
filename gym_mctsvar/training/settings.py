"""The tuning constants of training."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrainingSettings:
    """For the division of calls, and the evidence that the judge asks for.

    Attributes:
        first_round: Calls: about the fewest from which a learner improves on a constant.
        growth: A round's calls, as a share of all before it.
        race_share: Of a round, for judging what the rest of it learnt; twice that in the last.
        report_share: Of ``learn``'s calls, for the final evaluation.
        behind: Standard errors by which a learner must trail, to count as clearly behind.
        setback: The factor on such a learner's share of the next round; squared if it stays behind.
        against_trusted: Standard errors by which a policy must lead another learner's, if one with
            a larger share is in the race; twice as many on paths that are cut short of telling.
        against_others: The same for any other, its own learner's last included. It has had more
            samples, so it may trail a little; by less than 1, which one disaster would give.
        against_given: The same, to displace the user's rule, or what was learnt earlier.
        telling_path: Steps within which an action is taken to pay off. Paths that cut an episode
            shorter never displace those, and a goal may lengthen a look-ahead to so many.
    """

    first_round: int = 2000
    growth: float = 0.5
    race_share: float = 0.1
    report_share: float = 0.05
    behind: float = 2.0
    setback: float = 0.33
    against_trusted: float = 1.0
    against_others: float = -0.7
    against_given: float = 2.5
    telling_path: int = 500


TRAINING = TrainingSettings()
