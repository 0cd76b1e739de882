"""Loading now what a decision by scenarios would otherwise wait for."""

from gym_mctsvar.policies.work import one_thread
from gym_mctsvar.scenarios import compiled_sampler, network, steps
from gym_mctsvar.search.simulator import CompiledModel


def load(model: CompiledModel | None) -> None:
    network.load_encoder()
    network.load_chooser()
    steps.load_preparer()
    with one_thread():
        pass
    if model is not None:
        compiled_sampler.load_kernels(model.state.dtype)
