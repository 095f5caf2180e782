"""Seeded samples of a box of parameters.

A store keeps the recipe, not the rows, so a recipe must give the same rows for ever. Hence all
randomness is the raw output of PCG64, the one stream that NumPy promises never to change.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models.errors import InputError, suggestion
from ...models.input_limits import MAX_AXIS_LENGTH
from ...models.language.entries import at, check_keys, named, whole_number
from .axes import read_ends

_SOBOL_BITS = 30


def _uniform(bits: np.random.PCG64, num: int, count: int) -> np.ndarray:
    return (bits.random_raw((num, count)) >> np.uint64(11)) * 2.0**-53


def _latin_hypercube(bits: np.random.PCG64, num: int, count: int) -> np.ndarray:
    strata = np.argsort(bits.random_raw((num, count)), axis=0, kind="stable")
    return (strata + _uniform(bits, num, count)) / num


def _sobol(bits: np.random.PCG64, num: int, count: int) -> np.ndarray:
    """Sobol's sequence with a random digital shift, which keeps its balance."""
    from scipy.stats import qmc

    engine = qmc.Sobol(count, scramble=False, bits=_SOBOL_BITS)
    engine_rows = engine.random_base2((num - 1).bit_length())[:num]
    shift = bits.random_raw(count) >> np.uint64(11)
    return ((engine_rows * 2.0**53).astype(np.uint64) ^ shift) * 2.0**-53


_SAMPLERS = {"sobol": _sobol, "latin_hypercube": _latin_hypercube, "uniform": _uniform}


@dataclass(frozen=True)
class Design:
    sample: str
    num: int
    seed: int
    ranges: Mapping[str, tuple[float, float, str]]  # start, stop, scale

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> Design:
        for key, value in entry.items():
            if key != "ranges" and isinstance(value, Mapping | list):
                raise InputError(f"[points] {key}: the ranges of a sample go under [points.ranges]")
        check_keys(entry, ("sample", "num", "seed", "ranges"), "[points]")
        sample = str(entry.get("sample")).lower()
        sample = "latin_hypercube" if sample == "lhs" else sample
        if sample not in _SAMPLERS:
            advice = suggestion(sample, _SAMPLERS)
            raise InputError(f"[points] sample: expected one of {', '.join(_SAMPLERS)}{advice}")
        with at("[points]"):
            if "num" not in entry:
                raise InputError("num, the number of points, is missing")
            num = whole_number(entry["num"], "num", 1, MAX_AXIS_LENGTH)
            seed = whole_number(entry.get("seed", 0), "seed", 0, 2**63 - 1)
        ranges = {}
        for name, ends in named(entry.get("ranges"), "[points.ranges]").items():
            with at(f"[points.ranges] {name}"):
                ranges[name] = _read_range(ends)
        if not ranges:
            raise InputError("[points]: a sample needs [points.ranges], as in a = [0, 1]")
        if num * len(ranges) > 20 * MAX_AXIS_LENGTH:
            raise InputError(f"[points]: more numbers than the limit of {20 * MAX_AXIS_LENGTH:,}")
        return cls(sample, num, seed, ranges)

    def to_dict(self) -> dict[str, Any]:
        ranges = {
            name: {"start": start, "stop": stop, "scale": scale}
            for name, (start, stop, scale) in self.ranges.items()
        }
        return {"sample": self.sample, "num": self.num, "seed": self.seed, "ranges": ranges}

    def draw(self) -> dict[str, np.ndarray]:
        unit = _SAMPLERS[self.sample](np.random.PCG64(self.seed), self.num, len(self.ranges))
        columns = {}
        for u, (name, (start, stop, scale)) in zip(unit.T, self.ranges.items(), strict=True):
            if scale == "log":
                low, high = np.log(abs(start)), np.log(abs(stop))
                values = np.sign(start) * np.exp(low + (high - low) * u)
            else:
                values = start + (stop - start) * u
            columns[name] = np.clip(values, min(start, stop), max(start, stop))
        return columns


def _read_range(ends: Any) -> tuple[float, float, str]:
    ends = ends.tolist() if isinstance(ends, np.ndarray) else ends
    if isinstance(ends, list | tuple) and len(ends) in (2, 3):
        ends = dict(zip(("start", "stop", "scale"), ends, strict=False))
    if not isinstance(ends, Mapping):
        raise InputError('expected [start, stop] or [start, stop, "log"]')
    check_keys(ends, ("start", "stop", "scale"))
    start, stop, scale = read_ends(ends)
    if start == stop:
        raise InputError("start and stop are equal; a fixed value belongs in [parameters]")
    return start, stop, scale


def sample(method: str, ranges: Mapping[str, Any], num: int, *, seed: int = 0) -> dict[str, Any]:
    """Describe a seeded sample of parameter values, for the `points` of a sweep.

    Parameters
    ----------
    method
        "sobol", "latin_hypercube" or "uniform".
    ranges
        Parameter -> (start, stop), or (start, stop, "log") to sample its logarithm evenly.
    num
        The number of points. A Sobol sample is best balanced at a power of two.
    seed
        The same seed gives the same points.

    Returns
    -------
    dict
        The recipe, as the [points] table of a sweep file has it.

    Examples
    --------
    >>> model = odesweep.Model({"x": "-k*x"}, initial={"x": 1})
    >>> design = odesweep.sample("sobol", {"k": (0.1, 10, "log")}, 8)
    >>> odesweep.sweep(model, points=design, observe={"end": "final(x)"}, t_end=1).end.shape
    (8,)
    """
    return Design.from_dict(
        {"sample": method, "num": num, "seed": seed, "ranges": ranges}
    ).to_dict()
