"""Apply rules to stored observables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ...models.errors import InputError, suggestion
from ...models.graph.rules import classify, with_regimes
from ...storage.flags import flag_meanings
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
    phase = classify(roots, fields.known_values(ds, roots), computed, failed)
    return with_regimes(phase, ds["regime"].values, rules) if fields.is_settled(ds) else phase


def named(ds: xr.Dataset, variable: str, names: Sequence[str]) -> xr.DataArray:
    known = list(flag_meanings(ds[variable].attrs).values()) if variable in ds else []
    if not known:
        raise InputError(f"this result has no variable {variable} with names for its values")
    wanted = tuple("_".join(str(name).split()) for name in names)
    for name in (name for name in wanted or ("an empty name",) if name not in known):
        raise InputError(
            f"{name} is not a {variable}{suggestion(name, known) or '.'} "
            f"There are {', '.join(known)}"
        )
    return ds[variable].isin(fields.flag_codes(ds[variable], wanted)).drop_attrs(deep=False)
