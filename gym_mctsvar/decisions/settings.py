"""The tuning constants of a decision."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DecisionSettings:
    """For the division of a decision's calls, and the search for an action sequence.

    Attributes:
        main_share: Of the calls, for learning at first, since a better policy serves every later
            decision; or for a sequence that keeps winning.
        halving: Decisions' worth of learning, after which its share has halved.
        interval_share: Of what is left for first actions, kept back for the winner's interval.
        shortlist: First actions that race, where a policy that is no longer young scores entities.
        guard: Standard errors by which an action must lead, to displace the policy's. With
            fewer, chance costs more than planning gains. The user's rule gets one more.
        weak_guard: The same for a sequence's or a young policy's action, which earns little trust.
        young: Calls of learning, until which a policy is not trusted. Where whole paths are too
            dear, all actions then race on short ones, and get half of the calls.
        sequence_share: Of the calls, for a sequence that has yet to win.
        after_a_loss: The factor on its share. After a win it doubles, so it recovers faster.
        exact_length: Steps in a sequence, where nothing is random.
        noisy_length: The same elsewhere, since later choices should wait for what happens.
        population: The most sequences in a generation.
        generations: In a decision. A few suffice, since it starts from the last one's sequence.
        widest_beam: Of the search for a goal.
        hold: Steps of one choice in that search, where one step hardly moves the observation.
    """

    main_share: float = 0.75
    halving: float = 600.0
    interval_share: float = 0.25
    shortlist: int = 12
    guard: float = 3.0
    weak_guard: float = 0.5
    young: int = 30_000
    sequence_share: float = 0.15
    after_a_loss: float = 0.6
    exact_length: int = 100
    noisy_length: int = 32
    population: int = 48
    generations: int = 3
    widest_beam: int = 256
    hold: int = 3


DECISION = DecisionSettings()
