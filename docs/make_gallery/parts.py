"""What a section of the gallery is made of, and shorthand for the runs behind its claims."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import odesweep


class Claim(NamedTuple):
    paper: str
    ours: str
    holds: bool
    roughly: bool = False  # it fails as stated, but not by much


@dataclass(frozen=True)
class Section:
    heading: str
    introduction: str
    examples: tuple[str, ...]
    claims: Callable[[], Iterator[Claim]] | None = None


def example(name: str, **overrides: Any) -> xr.Dataset:
    return odesweep.run(name, overrides=overrides, progress=False, verify=False)


def sweep(model: odesweep.Model | str, **tables: Any) -> xr.Dataset:
    return odesweep.sweep(model, progress=False, verify=False, **tables)


def changed(name: str, **tables: Any) -> odesweep.Model:
    return odesweep.Model.from_catalogue(name).replace(**tables)


def crossings(ds: xr.Dataset, along: str, tol: float = 1e-9, **select: float) -> np.ndarray:
    """Bisect the changes of phase on one grid line."""
    return np.sort(odesweep.boundary(ds, along, tol=tol, select=select)[along].values)


def phases(ds: xr.Dataset) -> np.ndarray:
    return np.array(ds.phase.flag_meanings.split())[ds.phase.values]


def shown(values: Iterable[float] | xr.DataArray, style: str, between: str = " and ") -> str:
    """Format numbers. A run that failed must stop the gallery, and not pass for a failed claim."""
    numbers = np.ravel(values)
    if not (numbers.size and np.isfinite(numbers).all()):
        raise ValueError(f"expected numbers, but the runs gave {numbers}")
    return between.join(format(x, style).replace("-", "−") for x in numbers)


def near(values: Any, claimed: Any, within: float) -> bool:
    return bool(np.all(abs(np.asarray(values) - claimed) <= within))
