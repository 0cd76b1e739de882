"""The package's own error and warning. Bad arguments raise ValueError or TypeError."""


class PlanningError(ValueError, RuntimeError):
    """The environment cannot be planned on or solved as it stands; the message says why."""


class PlanningWarning(UserWarning):
    """A plan was made, but something limits how far it can be trusted."""
