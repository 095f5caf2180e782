"""Map how an ODE model behaves over its parameters."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Each name is imported on first use, so that the command line starts quickly.
_PUBLIC = {
    "InputError": "models.errors",
    "Model": "models.model",
    "RunError": "sweeps.errors",
    "open_result": "sweeps.datasets",
    "retry": "sweeps.api",
    "run": "sweeps.api",
    "sample": "sweeps.designs",
    "sweep": "sweeps.api",
    "basins": "analysis",
    "boundary": "analysis",
    "contours": "analysis",
    "export": "analysis",
    "inspect": "analysis",
    "plot": "analysis",
    "relabel": "analysis",
    "save_plot": "analysis",
    "verify": "analysis",
}
__all__ = sorted(_PUBLIC)

if TYPE_CHECKING:
    from .analysis import basins as basins
    from .analysis import boundary as boundary
    from .analysis import contours as contours
    from .analysis import export as export
    from .analysis import inspect as inspect
    from .analysis import plot as plot
    from .analysis import relabel as relabel
    from .analysis import save_plot as save_plot
    from .analysis import verify as verify
    from .models.errors import InputError as InputError
    from .models.model import Model as Model
    from .sweeps.api import retry as retry
    from .sweeps.api import run as run
    from .sweeps.api import sweep as sweep
    from .sweeps.datasets import open_result as open_result
    from .sweeps.designs import sample as sample
    from .sweeps.errors import RunError as RunError


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_PUBLIC[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
