"""The exception for a run that could not finish although its input was good."""


class RunError(RuntimeError):
    """A fault during a run: of a worker, the cluster or the store. What was stored is kept."""
