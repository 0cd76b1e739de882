"""The interface by which an environment tells the planner how to copy it."""

from typing import Any, Protocol, Self, runtime_checkable


@runtime_checkable
class CopyableEnv(Protocol):
    """An environment that can copy itself, and save and restore its state.

    No environment has to implement this: the planner copies attributes where it is absent. It
    makes planning faster, and possible where the state lives outside Python. ``get_state`` and
    ``set_state`` are also used without ``clone``.

    These members are optional, and each is used where it is present:

    ``state_key()``
        A hashable value that is equal only for states that behave alike.
    ``observation()``
        The observation of the present state.
    ``remaining_steps()``
        Steps until the episode ends by the environment's own clock; 0 once it has ended.
    ``is_terminal()``
        Whether the state has ended the episode, whatever the clock says. Without it, the keys of
        states that have ended one early are remembered.
    ``compiled_model()``
        What ``CompiledEnv`` gives, to be searched in compiled code; or None.
    ``redraw_hidden(rng)``
        Draw afresh, from the NumPy generator ``rng``, whatever part of the state the agent
        cannot know, given what it can. ``state_key()`` must leave that part out.
    ``action_masks()``
        A Boolean array that is true for the feasible actions.
    ``stationary = True``
        Declares that the clock affects nothing but the end of the episode, so that samples from
        different periods can be pooled. Then ``state_key()`` omits the clock,
        ``remaining_steps()`` is required, and an early end must show in the key.

    A subclass that adds state, or a ``step`` of its own, should define these members again.
    """

    def clone(self) -> Self:
        """An independent copy in the same state: stepping it leaves this one as it is."""

    def get_state(self) -> Any:
        """Everything that ``step`` changes, except random generators, as a value of its own."""

    def set_state(self, state: Any) -> None:
        """Go to a state that ``get_state`` gave, on this environment or on a clone."""
