"""Loading now what a decision by scenarios would otherwise wait for."""

from gym_mctsvar.policies.values import adam
from gym_mctsvar.policies.work import fitting
from gym_mctsvar.sampling.simulator import CompiledModel
from gym_mctsvar.scenarios import program
from gym_mctsvar.scenarios.samplers import compiled_sampler, steps


def load(model: CompiledModel | None) -> None:
    program.load_encoder()
    program.load_chooser()
    steps.load_preparer()
    adam.load_trainer()
    with fitting():
        pass
    if model is not None:
        compiled_sampler.load_kernels(model.state.dtype, model.guided)
