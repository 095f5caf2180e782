"""Read a result: its description, its flags, and any expression of what it stores."""

from __future__ import annotations

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from ...models.errors import InputError, suggestion
from ...models.graph import numeric
from ...models.graph.expression import Expr, apply, call, substitute, symbol, symbols, walk
from ...models.graph.rules import REGIMES
from ...models.language.parser import parse
from ...models.language.reductions import Reduction, traits
from ...models.model import MODEL_TABLES, Model, parsed
from ...storage.flags import flag_meanings

BOOKKEEPING = ("status", "steps", "t_final", "stiff", "phase")
# Statuses of points whose observables are real results.
COMPUTED = ("ok", "stopped")
# Labels that say nothing about the model: they make holes in a diagram, never a boundary.
HOLES = ("pending", "failed")


def description(ds: xr.Dataset) -> Mapping[str, Any]:
    """Return the tables of the sweep that made `ds`; none for a Dataset from elsewhere."""
    return _tables(ds.attrs.get("odesweep_sweep", "{}"))


@lru_cache(maxsize=4)  # a table of points makes the text long
def _tables(text: str) -> Mapping[str, Any]:
    try:
        tables = json.loads(text)
    except (ValueError, TypeError, RecursionError):
        tables = None
    if not isinstance(tables, dict):
        raise InputError("the stored description of the sweep is damaged")
    return tables


def is_settled(ds: xr.Dataset) -> bool:
    return "regime" in ds and ds["regime"].attrs.get("flag_meanings") == " ".join(REGIMES)


def grid_dims(ds: xr.Dataset) -> list[str]:
    """List the dimensions that count points, as opposed to the entries of a vector result."""
    for name in ("status", "phase"):
        if name in ds:
            return [str(dim) for dim in ds[name].dims]
    return [str(dim) for dim in ds.dims]


def own_dims(ds: xr.Dataset, array: xr.DataArray) -> list[str]:
    """List the dimensions along which a result has several entries at each point."""
    return [str(dim) for dim in array.dims if dim not in grid_dims(ds)]


def vector_dim(ds: xr.Dataset, array: xr.DataArray) -> str | None:
    """Return the only such dimension, or None for a scalar."""
    dims = own_dims(ds, array)
    if len(dims) > 1:
        raise InputError(
            f"{array.name} has entries along {' and '.join(dims)}: select along all but one"
        )
    return dims[0] if dims else None


def observables(ds: xr.Dataset) -> list[str]:
    """List the user's variables in the order of [observe], which a store does not keep."""
    ordered = dict.fromkeys([*description(ds).get("observe", {}), *map(str, ds.data_vars)])
    stored = [name for name in ordered if name in ds.data_vars and name not in BOOKKEEPING]
    stored = [name for name in stored if name != "regime" or not is_settled(ds)]
    return [name for name in stored if "odesweep_role" not in ds[name].attrs]


def drawable(ds: xr.Dataset) -> dict[str, str | None]:
    """List the observables that are scalars or vectors, each with its own dimension."""
    names = (name for name in observables(ds) if len(own_dims(ds, ds[name])) < 2)
    return {name: vector_dim(ds, ds[name]) for name in names}


def flag_codes(array: xr.DataArray, names: tuple[str, ...]) -> list[int]:
    return [code for code, name in flag_meanings(array.attrs).items() if name in names]


def failed(ds: xr.Dataset) -> xr.DataArray:
    if "status" not in ds:
        return xr.DataArray(False)
    sound = flag_codes(ds["status"], (*COMPUTED, "pending", "inferred"))
    return ~ds["status"].isin(sound) & ds["status"].notnull() & bool(sound)


def without_averaged_flags(ds: xr.Dataset) -> xr.Dataset:
    """After `ds.mean(...)`, a status or a phase between two codes says nothing of any point."""
    for name in (name for name in ("phase", "status") if name in ds and ds[name].dtype.kind == "f"):
        if (ds[name] % 1 > 0).any():
            masked = ds[name].where(False)  # the status also tells which dimensions are the grid's
            ds = ds.drop_vars(name) if name == "phase" else ds.assign(status=masked)
    return ds


def expression(ds: xr.Dataset, text: str) -> Expr:
    """Parse `text`, inline the model's definitions, and check that `ds` can supply every name."""
    root = symbol(text) if text in ds.variables else parse(text)
    for name in symbols([root]) & set(ds.variables):
        if ds[name].dtype.kind not in "fiub":
            raise InputError(f"{name} holds names, not numbers: select one, or use it for panels")
    if _has_call(root):  # max(x) will do, if that very thing was observed
        observed = {parse(t): symbol(n) for n, t in description(ds).get("observe", {}).items()}
        (root,) = substitute([root], {e: name for e, name in observed.items() if _has_call(e)})
    if is_settled(ds):
        tests = {
            call("regime", symbol(name)): apply("eq", symbol("regime"), code)
            for code, name in enumerate(REGIMES)
        }
        (root,) = substitute([root], tests)
    if symbols([root]) - set(ds.variables) and "equations" in description(ds):
        root = parsed(model_of(ds)).expanded(root, description(ds).get("observe", ()))
    for node in walk([root]):
        if node.op == "call":
            raise InputError(
                f"{text}: {node.name}(...) cannot be computed from a store; use a stored "
                f"observable ({', '.join(observables(ds)) or 'there is none'})"
            )
        if node.op == "index":
            _check_index(ds, node, text)
    known = [*map(str, ds.variables), *description(ds).get("parameters", {}), "stopped"]
    for name in sorted(symbols([root]) - set(known)):
        raise InputError(
            f"{name} is not stored{suggestion(name, known) or '.'} "
            f"The variables are {', '.join(map(str, ds.data_vars))}"
        )
    return root


def is_of_an_instant(ds: xr.Dataset, text: str) -> bool:
    """Whether an expression of observables reads `final`, which on a cycle is at any phase."""
    observed = description(ds).get("observe", {})
    names, calls = [text], set[str]()
    while names:
        root = parse(observed.get(name := names.pop(), name))
        calls |= {node.name for node in walk([root]) if node.op == "call"}
        stop = {node for node in walk([root]) if node.op == "call"}
        names += {x.name for x in walk([root], stop=stop) if x.op == "symbol"} & observed.keys() - {
            name
        }
    return any(traits(name).reads == "end" for name in calls)


def _has_call(root: Expr) -> bool:
    return any(node.op == "call" for node in walk([root]))


def _check_index(ds: xr.Dataset, node: Expr, text: str) -> None:
    vector, place = node.args[0], int(node.args[1].value)
    names = symbols([vector]) & set(ds.variables)
    sizes = [ds.sizes[dim] for name in names if (dim := vector_dim(ds, ds[name]))]
    if not sizes or vector.op == "index":
        raise InputError(f"{text}: only a vector result can be indexed")
    if not -sizes[0] <= place < sizes[0]:
        raise InputError(f"{text}: index {place} is outside a vector of {sizes[0]} values")


def model_of(ds: xr.Dataset) -> Model:
    return _model(ds.attrs["odesweep_sweep"])


@lru_cache(maxsize=4)
def _model(text: str) -> Model:
    tables = _tables(text)
    return Model.from_dict({key: tables[key] for key in MODEL_TABLES if key in tables})


def inputs(ds: xr.Dataset, roots: list[Expr]) -> dict[str, xr.DataArray]:
    """Find the array behind each name in `roots`, without reading it."""
    found = {}
    for name in sorted(symbols(roots)):
        if name in ds.variables:
            found[name] = ds[name]
        elif name == "stopped":
            found[name] = ds["status"].isin(flag_codes(ds["status"], ("stopped",)))
        else:
            found[name] = xr.DataArray(description(ds)["parameters"][name])
    return found


def result_dim(ds: xr.Dataset, root: Expr) -> str | None:
    """Return the vector dimension of an expression's value, or None if it is a scalar."""
    indexed = {node for node in walk([root]) if node.op == "index"}
    names = {node.name for node in walk([root], stop=indexed)} & set(ds.variables)
    dims = {dim for name in names if (dim := vector_dim(ds, ds[name]))}
    if len(dims) > 1:
        raise InputError(f"vectors along {' and '.join(sorted(dims))} cannot be combined")
    return dims.pop() if dims else None


def known_values(ds: xr.Dataset, roots: list[Expr]) -> dict[Expr, np.ndarray]:
    """Read the inputs. Each has the grid's axes and one more, of length 1 for a scalar."""
    known = {}
    for name, array in inputs(ds, roots).items():
        dims = [*grid_dims(ds), vector_dim(ds, array) or "#"]
        known[symbol(name)] = array.variable.compute().set_dims(dims).values
    return known


def values(ds: xr.Dataset, roots: list[Expr]) -> list[np.ndarray]:
    """Read and evaluate, with results shaped like the inputs."""
    shape = [ds.sizes[dim] for dim in grid_dims(ds)]
    results = map(np.atleast_1d, numeric.evaluate(roots, known_values(ds, roots)))
    return [np.broadcast_to(result, (*shape, result.shape[-1])) for result in results]


def field(ds: xr.Dataset, text: str) -> xr.DataArray:
    """Read a variable, or evaluate an expression such as "lyap[0]" or "T / tau"."""
    if text in ds.variables:
        return ds[text].compute()
    root = expression(ds, text)
    data, last = values(ds, [root])[0], result_dim(ds, root)
    dims = [*grid_dims(ds), *([last] if last else [])]
    coords = {name: coord for name, coord in ds.coords.items() if set(coord.dims) <= set(dims)}
    return xr.DataArray(data if last else data[..., 0], coords, dims, name=text)


def reduction(ds: xr.Dataset, text: str) -> str | None:
    """Name the reduction that `text` is, or is an entry of, through any chain of observables."""
    if text in ds.variables and "reduction" in ds[text].attrs:
        return str(ds[text].attrs["reduction"])
    observe: Mapping[str, str] = description(ds).get("observe", {})
    if text in ds.variables and text not in observe:
        return None
    node = parse(observe.get(text, text))
    while node.op in ("index", "neg", "min", "max"):
        node = node.args[0]
    if node.op == "symbol" and node.name != text:
        return reduction(ds, node.name)
    return node.name if node.op == "call" else None


def traits_of(ds: xr.Dataset, text: str) -> Reduction:
    return traits(reduction(ds, text))


def is_rate(ds: xr.Dataset, text: str) -> bool:
    """Is this a growth rate or an exponent, whose sign decides stability?"""
    return traits_of(ds, text).decides_stability


def is_wrapped(ds: xr.Dataset, text: str) -> bool:
    """Is this an angle that `mod` or `atan2` keeps within one turn?"""
    if text in ds.coords:
        return False
    observe = description(ds).get("observe", {})
    try:
        root = parse(ds[text].attrs.get("definition", text) if text in ds else text)
    except InputError:  # a variable that the user added can have any name
        return False
    (root,) = substitute(
        [root], {symbol(x): parse(observe[x]) for x in symbols([root]) & {*observe}}
    )
    if "equations" in description(ds):
        root = model_of(ds).expand(root)
    while root.op in ("call", "neg", "add", "sub", "mul", "div"):
        inner = [arg for arg in root.args[: 1 if root.op == "call" else 2] if symbols([arg])]
        if len(inner) != 1:
            return False
        root = inner[0]
    return root.op in ("mod", "atan2")
