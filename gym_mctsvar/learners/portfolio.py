"""The learners that take part. No one of them is enough, so they are as unlike as can be."""

from gym_mctsvar.learners.advantages.learner import PairedAdvantages
from gym_mctsvar.learners.entities.evolution import SharedEvolution
from gym_mctsvar.learners.evolution import EvolutionStrategy
from gym_mctsvar.learners.learner import Learner

LEARNERS: list[type[Learner]] = [PairedAdvantages, SharedEvolution, EvolutionStrategy]
