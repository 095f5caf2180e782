"""How large a result's observables get on the way, which their last values do not tell."""

import numpy as np
import xarray as xr

from ...models.errors import InputError
from ..evaluation.evaluator import evaluator_for
from ..results.lookup import parameters_at, sweep_for

_POINTS = 16


def observable_scales(ds: xr.Dataset) -> dict[str, tuple[float, float]]:
    """See `Evaluator.scales`. A Dataset that does not say how it was computed has none."""
    if "status" not in ds or not ds["status"].size:
        return {}
    random = np.random.default_rng(0)
    places = {str(dim): random.integers(n, size=_POINTS) for dim, n in ds["status"].sizes.items()}
    try:
        sweep = sweep_for(ds, 0)
        return evaluator_for(sweep).scales(parameters_at(ds, sweep, places, _POINTS))
    except InputError:
        return {}
