"""Results as xarray Datasets."""

import json
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...models.errors import InputError
from ...storage.errors import StoreError
from ...storage.files import locate
from ...storage.layout import Layout
from ...storage.store import check_format, read_root

if TYPE_CHECKING:
    import xarray

    from ..description.sweep import Sweep


def open_result(source: "str | os.PathLike[str] | xarray.Dataset") -> "xarray.Dataset":
    """Open a store lazily: values are read when they are used, and only those asked for.

    Parameters
    ----------
    source
        A path or an s3:// URL. The store may still be filling. A Dataset that came from odesweep
        is returned as it is.

    Returns
    -------
    xarray.Dataset
        For Dask arrays, call `.chunk("auto")` on it.

    Examples
    --------
    >>> model = odesweep.Model({"x": "-k*x"}, initial={"x": 1})
    >>> _ = odesweep.sweep(model, {"k": [1]}, {"end": "final(x)"}, t_end=1, store="decay.zarr")
    >>> odesweep.open_result("decay.zarr").end.values.round(4)
    array([0.3679])
    """
    import xarray

    with bad_store_is_bad_input():
        if isinstance(source, xarray.Dataset):
            check_format(source.attrs, "this Dataset")
            return source
        if isinstance(source, xarray.DataArray):
            raise InputError("give the whole Dataset, not one variable of it")
        files = locate(source)
        root = read_root(files)
    from xarray.backends import ZarrBackendEntrypoint

    from ...storage.reading import for_reading

    reader = for_reading(files, root)
    # Naming the class spares xarray a search of every installed backend.
    dataset = xarray.open_dataset(
        reader,  # type: ignore[arg-type]
        engine=ZarrBackendEntrypoint,
        consolidated=bool(reader.root or root.get("consolidated_metadata")),
        zarr_format=3,
        decode_times=False,
        decode_timedelta=False,
    )
    dataset.attrs = root["attributes"]
    order = [name for name in dataset.attrs.get("odesweep_results", "").split() if name in dataset]
    if len(order) == len(dataset.data_vars):
        dataset = dataset[order]
    dataset.encoding["source"] = files.location
    return dataset


def sweep_of(dataset: "xarray.Dataset") -> "Sweep":
    """The sweep that a result was computed from."""
    return described_in(dataset.attrs)


def described_in(attrs: Mapping[str, Any]) -> "Sweep":
    from ..description.sweep import Sweep

    if not isinstance(attrs.get("odesweep_sweep"), str):
        raise InputError("this result has lost its attribute odesweep_sweep, which describes it")
    return as_stored(Sweep.from_json(attrs["odesweep_sweep"]), attrs)


def defaults_of(attrs: Mapping[str, Any]) -> Mapping[str, Any]:
    """The solver keys that this result had by default, where they are no longer the default."""
    from ..description.solver import FORMAT_1_DEFAULTS

    return FORMAT_1_DEFAULTS if attrs.get("odesweep_format") == 1 else {}


def as_stored(sweep: "Sweep", attrs: Mapping[str, Any]) -> "Sweep":
    """The sweep with the defaults of the result that has these attributes."""
    if attrs.get("odesweep_format") == 1 and sweep.model.data:
        sweep = _with_interpolation_as_stored(sweep, described_in(attrs))
    if attrs.get("odesweep_format") == 2 and attrs.get("odesweep_sweep") != sweep.to_json():
        sweep = _with_sbml_as_stored(sweep, attrs)
    sweep = _with_method_as_stored(sweep, attrs)
    if defaults_of(attrs).keys() <= sweep.solver.keys():
        return sweep
    return sweep.replace(solver={**defaults_of(attrs), **sweep.to_dict().get("solver", {})})


def _with_method_as_stored(sweep: "Sweep", attrs: Mapping[str, Any]) -> "Sweep":
    """It is chosen once, when the result is begun."""
    from ..description.solver import CANDIDATES

    try:
        method = json.loads(attrs["odesweep_solver"])["method"]
    except (LookupError, TypeError, ValueError):
        return sweep
    is_chosen = method in CANDIDATES and not {"method", "dt"} & sweep.solver.keys()
    return replace(sweep, method=method) if is_chosen and method != sweep.method else sweep


def _with_interpolation_as_stored(sweep: "Sweep", stored: "Sweep") -> "Sweep":
    """A function with np.interp now traces to a table. The old store has its rows in the text."""
    from ...models.language.parser import parse
    from ...models.tables.definitions import inline, written_out
    from ...models.tracing.series import without_tables

    model, old = sweep.model, stored.model.to_dict()
    definitions = written_out({name: parse(text) for name, text in model.define.items()})
    rates = {x: inline(parse(text), definitions) for x, text in model.equations.items()}
    linear = all(e["interpolation"] == "linear" and "period" not in e for e in model.data.values())
    if not linear or without_tables(rates, model.data) != list(stored.model.rates.values()):
        return sweep
    return sweep.replace(data=None, define=old.get("define"), equations=old["equations"])


def _with_sbml_as_stored(sweep: "Sweep", attrs: Mapping[str, Any]) -> "Sweep":
    """An SBML file is now read into other text. The old store goes on with its own."""
    from ...models.sbml.released import TABLES, Readings

    try:
        stored = json.loads(attrs["odesweep_sweep"])
        readings = Readings(stored, sweep.model.to_dict())
        if not readings.are_of_one_model():
            return sweep
    except (ValueError, LookupError, TypeError, AttributeError):  # its own reader names the damage
        return sweep
    if readings.may_fire_otherwise():
        warnings.warn(
            "the store goes on with its events as they were written when it was made, and such "
            "triggers can be missed. To compute it afresh, use --overwrite (overwrite=True)",
            stacklevel=1,
        )
    return sweep.replace(**{key: stored.get(key) for key in TABLES})


def blank_dataset(layout: Layout) -> "xarray.Dataset":
    """The Dataset of a store with this layout in which all is pending. It takes no memory."""
    import pandas
    import xarray

    def variable(dims: tuple[str, ...], data: np.ndarray, attrs: Mapping[str, Any]) -> Any:
        attrs = {key: value for key, value in attrs.items() if key != "coordinates"}
        return xarray.Variable(dims, data, attrs, fastpath=data.ndim > 0)

    def coordinate(name: str, c: Any) -> Any:
        if name != c.dim or c.values.dtype.kind not in "if":
            return variable((c.dim,), c.values, c.attrs)
        # Given an array, xarray would import dask to see whether it is one of dask's.
        return xarray.IndexVariable(name, pandas.Index(c.values), c.attrs)

    return xarray.Dataset(
        {
            name: variable(a.dims, np.broadcast_to(np.array(a.fill, a.dtype), a.shape), a.attrs)
            for name, a in layout.results.items()
        },
        {name: coordinate(name, c) for name, c in layout.coordinates.items()},
        layout.attrs,
    )


def filled(blank: "xarray.Dataset", values: Mapping[str, np.ndarray]) -> "xarray.Dataset":
    """A copy with these values. xarray's own way imports dask.array, in half a second."""
    import xarray

    variables = {
        name: xarray.Variable(
            old.dims, values[str(name)], deepcopy(old.attrs), fastpath=old.ndim > 0
        )
        for name, old in blank.variables.items()
        if name in values
    }
    return xarray.Dataset(variables, blank.coords.copy(deep=True), dict(blank.attrs))


@contextmanager
def bad_store_is_bad_input() -> Iterator[None]:
    try:
        yield
    except StoreError as error:
        raise InputError(str(error)) from None
