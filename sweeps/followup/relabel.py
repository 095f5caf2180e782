"""A result under new [classify] rules: in memory, or as a new store beside the old one."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...kernels.status import Status
from ...models.errors import InputError
from ...models.graph.expression import symbols
from ...models.input_limits import MAX_FILE_BYTES
from ...models.language.parser import parse
from ...models.reading.text import read_text
from ...models.reading.toml import read_toml
from ...storage.files import locate
from ...storage.store import METADATA
from ..description.sections import read_classify
from ..description.sweep import Sweep
from ..evaluation.evaluator import evaluator_for
from ..results.datasets import bad_store_is_bad_input, sweep_of
from ..results.lookup import boxes
from ..results.schema import layout_of
from ..results.stores import Location, amended_layout, open_store, prepare_store, retries_of
from ..verification.findings import ATTRIBUTE

# Reads part of a result and returns its phase codes under the rules.
Labeller = Callable[[xr.Dataset, Mapping[str, str]], np.ndarray]


def rules_in(file: str) -> dict[str, str]:
    """Read [classify] from a sweep file, or from a TOML file that has only that table."""
    text = read_text(Path(file), MAX_FILE_BYTES, 'begin it with a line like "# coding: cp1253"')
    tables = read_toml(text, file)
    if "classify" not in tables:
        raise InputError(f"{file} has no [classify] table")
    return read_classify(tables["classify"])


def with_rules(ds: xr.Dataset, rules: Mapping[str, str], label: Labeller) -> Sweep:
    checked = read_classify(rules)
    if not checked:
        raise InputError("give at least one rule")
    sweep, corner = sweep_of(ds), ds.isel(dict.fromkeys(ds["status"].dims, slice(0, 1)))
    if "status" in {*sweep.model.parameters, *sweep.model.define} & symbols(
        map(parse, checked.values())
    ):
        raise InputError(
            "status names both the stored variable and a value of the model: write the value"
        )
    label(_seen_by_rules(corner, sweep), checked)  # is all of it stored?
    return evaluator_for(sweep.replace(classify=checked)).sweep


def _seen_by_rules(ds: xr.Dataset, sweep: Sweep) -> xr.Dataset:
    """In a rule, as in the sweep, a parameter called phase or steps hides the stored variable."""
    own = {*sweep.model.parameters, *sweep.model.define} - {"status", *sweep.observe}
    return ds.drop_vars(own & set(ds.data_vars))


def relabel_in_memory(ds: xr.Dataset, sweep: Sweep, label: Labeller) -> xr.Dataset:
    """Only the new phases are held, at a byte a point; a store's other variables stay on disk."""
    phase, inferred = np.empty(ds["status"].shape, np.int8), 0
    for box in boxes(ds["status"]):
        part = ds.isel(box)
        phase[tuple(box.values())] = label(_seen_by_rules(part, sweep), sweep.classify)
        inferred += int((part["status"] == int(Status.INFERRED)).sum())
    _warn_of(inferred)
    attrs = dict(layout_of(evaluator_for(sweep)).results["phase"].attrs)
    attrs.pop("coordinates", None)
    result = ds.assign(phase=(ds["status"].dims, phase, attrs))
    result.encoding = {}  # it is no longer what is in the store
    result.attrs = _unverified(ds.attrs) | {"odesweep_sweep": sweep.to_json()}
    return result


def _unverified(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The check that ended the run was of the old rules."""
    return {key: value for key, value in attrs.items() if key != ATTRIBUTE}


def relabel_into_store(
    ds: xr.Dataset, sweep: Sweep, label: Labeller, location: Location, overwrite: bool
) -> None:
    """Copy the finished tiles. The copy is a store of the new sweep, and resumes like one."""
    if "source" not in ds.encoding or ds["status"].shape != evaluator_for(sweep).rows.shape:
        raise InputError("only a whole store can be relabelled into another")
    source = open_store(ds.encoding["source"])
    with bad_store_is_bad_input():
        if locate(location).exists(METADATA) and open_store(location).identity == source.identity:
            raise InputError(f"{location} is the store being read: choose another name")
    target = prepare_store(sweep, location, overwrite=overwrite)
    if target.tiling != source.tiling or retries_of(source.attrs):
        if target.done().any() and target.tiling != source.tiling:
            raise InputError(f"{location} already holds results: replace it with --overwrite")
        retries = retries_of(source.attrs)
        layout = amended_layout(source, evaluator_for(sweep), retries)
        target = target.amend(replace(layout, attrs=_unverified(layout.attrs)))
    inferred = 0
    for tile in np.flatnonzero(source.done()).tolist():
        with bad_store_is_bad_input():
            values = source.read_tile(tile, source.results.keys() - {"phase"})
        part = ds.isel(dict(zip(ds["status"].dims, source.tiling.box(tile), strict=True)))
        part = part.assign({name: (ds[name].dims, v, ds[name].attrs) for name, v in values.items()})
        phase = label(_seen_by_rules(part, sweep), sweep.classify)
        target.write_tile(tile, values | {"phase": phase})
        inferred += int((values["status"] == Status.INFERRED).sum())
    _warn_of(inferred)


def _warn_of(inferred: int) -> None:
    if inferred:
        warnings.warn(
            f"{inferred:,} inferred points have no observables, so their phase is now pending: "
            "to refine the new boundaries, run the sweep with the new rules",
            stacklevel=4,
        )
