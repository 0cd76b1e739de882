"""The tuning constants of the learners. One set serves every problem."""

from dataclasses import dataclass


@dataclass(frozen=True)
class InputSettings:
    """For what a network reads.

    Attributes:
        many: Numbers, beyond which most must share the weight of a few.
        most_levels: Of one label, each of which gets an input; four times as many in all.
        clear_season: A season's power, over the most that is usual at nearby frequencies.
        stale: The factor by which a spread may be out, before inputs are chosen anew.
        minor: The factor on what seldom matters, so that it needs more evidence: the steps left,
            and which entity it is.
    """

    many: int = 64
    most_levels: int = 32
    clear_season: float = 12.0
    stale: float = 3.0
    minor: float = 0.3


@dataclass(frozen=True)
class AdvantageSettings:
    """For policy iteration on paired advantages.

    Attributes:
        share: Its weight in the portfolio.
        candidates: Actions that are tried in a state; up to twice as many if that is all of them,
            or they have several components.
        most_components: Of an action that has a part for each entity. A sample varies one, so with
            more it leaves the field to policy search.
        states_for_a_draw: Each candidate gets as many draws as the root of the calls over this.
        segment: States in a row that one walk tries; up to twice as many, to use up a budget.
        detours: The greatest chance that a walk follows another action than the policy's. The
            median walk's is a 16th of that.
        runaway: The factor on the usual cost of a step, past which ever higher ones end a walk.
            It starts at 1, and nears this as calls are spent.
        cycle: The calls between two fits, as a share of all before them.
        memory: The share of all samples that is kept; the oldest make way.
        most_samples: Steps that are kept. More add time to every fit, and little else.
        trace: The lambda of the values' returns.
        fading: How fast a trace fades with the squared distance between two successors.
        myopia: Values are discounted by this over the states, since few cannot show a far future.
        short_sight: The discount of the critic that gives up the far future.
        focus: The disadvantage, in usual gaps, at which a candidate counts an eighth in a fit.
        width: Units in each of a network's two hidden layers.
        sweeps: Of policy iteration in a fit; three times as many before a proposal.
        epochs: Passes over the samples in a sweep.
        most_updates: In a sweep, for each network.
        batch: States in an update.
        rate: Adam's step size for advantages and for values. In each fit it falls to nothing.
        decay: Of the weights of each, in units of its rate.
    """

    share: float = 6.0
    candidates: int = 3
    most_components: int = 32
    states_for_a_draw: float = 120.0
    segment: int = 256
    detours: float = 0.3
    runaway: float = 12.0
    cycle: float = 0.18
    memory: float = 0.85
    most_samples: int = 1_500_000
    trace: float = 0.97
    fading: float = 5.0
    myopia: float = 20.0
    short_sight: float = 0.95
    focus: float = 2.0
    width: int = 48
    sweeps: int = 2
    epochs: float = 1.2
    most_updates: int = 100
    batch: int = 160
    rate: tuple[float, float] = (0.005, 0.0125)
    decay: tuple[float, float] = (0.1, 0.2)


@dataclass(frozen=True)
class EvolutionSettings:
    """For policy search.

    Attributes:
        width: Hidden units. More weights need more generations than a budget can pay for.
        pairs: Of opposite perturbations in a generation, all on one scenario.
        perturbation: About how far one moves an output at first, whose range is from -1 to 1.
        adaptation: The factor by which perturbations grow on a plateau, or shrink in a narrow dip.
        slowing: Generations, after which moves begin to shrink.
    """

    width: int = 8
    pairs: int = 8
    perturbation: float = 0.15
    adaptation: float = 1.2
    slowing: int = 20


@dataclass(frozen=True)
class EntitySettings:
    """For finding like things, and for the networks that they share.

    Attributes:
        probes: The most calls that go into finding them.
        unlike: The distance between the looks of neighbours, past which numbers are not one field.
        evidence: The share of a field's moves that its own entities must cause, over chance's; or
            else the correlation that it must have with their rewards or masks.
        share: The weight in the portfolio of policy search on a shared scorer.
        width: Units in each of the two hidden layers that values and advantages have.
    """

    probes: int = 800
    unlike: float = 0.6
    evidence: float = 0.25
    share: float = 3.0
    width: int = 32


INPUTS, ADVANTAGES, EVOLUTION = InputSettings(), AdvantageSettings(), EvolutionSettings()
ENTITIES = EntitySettings()
