"""Apply rules to stored observables."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..models.errors import InputError
from ..models.rules import classify
from . import fields


def phases(ds: xr.Dataset, rules: Mapping[str, str]) -> np.ndarray:
    """Read and label all of `ds`. An inferred point has no observables, and becomes pending."""
    roots = []
    for name, text in rules.items():
        try:
            roots.append(fields.expression(ds, text))
            if fields.result_dim(ds, roots[-1]):
                raise InputError("a rule needs one value a point: index the vector, as in v[0]")
        except InputError as error:
            raise InputError(f"[classify] {name}: {error}") from None
    status = ds["status"].compute()
    computed = status.isin(fields.flag_codes(status, fields.COMPUTED)).values
    failed = fields.failed(status.to_dataset()).values
    return classify(roots, fields.known_values(ds, roots), computed, failed)
