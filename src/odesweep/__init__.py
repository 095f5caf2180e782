"""Map how an ODE model behaves over its parameters."""

import time
from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"
_IMPORTED_AT = time.time()  # the compile cache distrusts source files that are newer

# Each name is imported on first use, so that the command line starts quickly.
_PUBLIC = {
    "InputError": "models.errors",
    "Model": "models.model",
    "RunError": "models.errors",
    "open_result": "sweeps.results.datasets",
    "retry": "running",
    "run": "running",
    "sample": "sweeps.description.sampling",
    "sweep": "running",
    "basins": "postprocessing",
    "bifurcations": "postprocessing",
    "boundary": "postprocessing",
    "contours": "postprocessing",
    "explore": "postprocessing",
    "export": "postprocessing",
    "inspect": "postprocessing",
    "is_phase": "postprocessing",
    "plot": "postprocessing",
    "relabel": "postprocessing",
    "save_plot": "postprocessing",
    "verify": "postprocessing",
}
__all__ = sorted(_PUBLIC)

if TYPE_CHECKING:
    from .models.errors import InputError as InputError
    from .models.errors import RunError as RunError
    from .models.model import Model as Model
    from .postprocessing import basins as basins
    from .postprocessing import bifurcations as bifurcations
    from .postprocessing import boundary as boundary
    from .postprocessing import contours as contours
    from .postprocessing import explore as explore
    from .postprocessing import export as export
    from .postprocessing import inspect as inspect
    from .postprocessing import is_phase as is_phase
    from .postprocessing import plot as plot
    from .postprocessing import relabel as relabel
    from .postprocessing import save_plot as save_plot
    from .postprocessing import verify as verify
    from .running import retry as retry
    from .running import run as run
    from .running import sweep as sweep
    from .sweeps.description.sampling import sample as sample
    from .sweeps.results.datasets import open_result as open_result


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_PUBLIC[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
