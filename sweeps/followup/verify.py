"""An accuracy check: compute a sample of a result again, a hundred times more accurately."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...kernels.status import has_failed, is_computed
from ...models.errors import InputError
from ..description.sweep import Sweep
from ..evaluation.evaluator import evaluator_for
from ..evaluation.rows import select
from ..results.lookup import boxes, parameters_at, read_at, solver_numbers, sweep_for
from ..verification.findings import Findings
from ..verification.movement import relative_changes
from ..verification.rerun import SIZE, rerun_for
from ..verification.sampling import Sample, touches_another
from ..verification.settings import LONGER, Change, longer, tighter, why_not_longer
from .recomputing import GAIN, confirm, recompute

# The sample comes from this many blocks of about a tile, so its cost is the same for any store.
BLOCKS, BLOCK_POINTS = 256, 2**16
_POINTS_FOR_SIZES = 16


@dataclass(frozen=True)
class Movement:
    """How far an observable moved, over the points where both runs gave a number."""

    median: float
    largest: float
    largest_relative: float  # to the larger of the two values
    appeared_or_vanished: int  # values that are NaN in one run only


@dataclass(frozen=True, repr=False)
class Verification:
    settings: str
    points: int  # drawn at random
    changed: int | None  # labels among them; None without rules
    boundary_points: int  # drawn besides, from those that touch another phase
    boundary_changed: int
    failed: int  # of all these, with the tighter settings
    moved: dict[str, Movement]
    transient_changed: int | None  # labels of all these, with a longer transient; None if not tried
    warnings: list[str]  # of what cannot be trusted
    untested: list[str]

    def __repr__(self) -> str:
        beside = f" and {self.boundary_points} beside a boundary" if self.boundary_points else ""
        lines = [f"Recomputed {self.points} random points{beside} with {self.settings}."]
        rows = [("observable", "median change", "largest", "largest relative", "NaN in one run")]
        for name, m in self.moved.items():
            numbers = (f"{value:.1e}" for value in (m.median, m.largest, m.largest_relative))
            rows.append((name, *numbers, str(m.appeared_or_vanished)))  # type: ignore[arg-type]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for name, *cells in rows if self.moved else ():
            lines.append("  ".join(["", name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
        if self.changed is not None:
            lines.append(f"Labels changed: {self.changed} of {self.points} random points")
            if self.boundary_points:
                lines[-1] += (
                    f", {self.boundary_changed} of {self.boundary_points} beside a boundary"
                )
        if self.failed:
            lines.append(f"{self.failed} points failed with these settings and are not compared.")
        if self.transient_changed is not None:
            lines.append(
                f"With a transient {LONGER} times as long, labels changed: "
                f"{self.transient_changed} of {self.points + self.boundary_points} points"
            )
        lines += [textwrap.fill(f"Warning: {text}.", 100) for text in self.warnings]
        return "\n".join([*lines, "Not tested:", *(f"  {text}" for text in self.untested)])


def verify(
    ds: xr.Dataset, samples: int, seed: int, workers: int | None, client: Any
) -> Verification:
    if samples < 1 or seed < 0:
        raise InputError("samples must be at least 1, and the seed at least 0")
    sweep = sweep_for(ds, 0)
    sample, drawn = _sample(ds, samples, np.random.default_rng(seed))
    indices = sample.places
    places, count = dict(zip(map(str, ds["status"].dims), indices.T, strict=True)), len(indices)
    confirm(ds, places, count, workers, client)
    solvers = solver_numbers(ds, places, count)
    names = [name for name in (*sweep.observe, "phase", "status") if name in ds]
    old = {name: read_at(ds[name], places, count) for name in names}

    def again(change_of: Callable[[Sweep], Change]) -> tuple[dict[str, np.ndarray], str]:
        new, settings = {name: values.copy() for name, values in old.items()}, []
        for number in np.unique(solvers).tolist():
            change, own = change_of(its := sweep_for(ds, number)), solvers == number
            some = {dim: index[own] for dim, index in places.items()}
            results = recompute(ds, change.applied_to(its), some, int(own.sum()), workers, client)
            for name in names:
                if results[name].shape != new[name][own].shape:
                    raise InputError(
                        f"{name} has been cut along its own dimension: verify all of it"
                    )
                new[name][own] = results[name]
            settings.append(f"{change.words} (retry {number})" if number else change.words)
        return new, "; ".join(settings)

    new, settings = again(lambda its: tighter(its, GAIN))
    good, findings = ~has_failed(new["status"]), Findings()
    changed = good & (new["phase"] != old["phase"]) if "phase" in old else None
    if good.any():
        few = select(parameters_at(ds, sweep, places, count), slice(_POINTS_FOR_SIZES))
        evaluator_for(sweep).prepare()
        sized = rerun_for(sweep, None)(few)
        sizes = {name: np.full(count, sized[SIZE + name].max()) for name in sweep.observe}
        changes = relative_changes(sweep, old, new, sizes)
        findings.add_tighter(sweep, settings, sample, good, changes, changed)
    transient_changed = None
    if "phase" in old and not why_not_longer(sweep):
        later, _ = again(longer)
        if (tested := ~has_failed(later["status"])).any():
            relabelled = tested & (later["phase"] != old["phase"])
            findings.add_longer(longer(sweep).words, sample, tested, relabelled)
            transient_changed = int(relabelled.sum())
    return Verification(
        settings=settings,
        points=drawn,
        changed=None if changed is None else int(changed[:drawn].sum()),
        boundary_points=count - drawn,
        boundary_changed=0 if changed is None else int(changed[drawn:].sum()),
        failed=int((~good).sum()),
        moved={n: _movement(old[n][good], new[n][good]) for n in names if n in sweep.observe},
        transient_changed=transient_changed,
        warnings=findings.warnings,
        untested=_untested(sweep, transient_changed is not None),
    )


def _untested(sweep: Sweep, with_transient: bool) -> list[str]:
    if sweep.settles:
        length = "whether a point that has settled would stay so for ever"
    elif with_transient:
        length = "the length of the window, and what the transient does to the observables"
    elif sweep.solver.get("transient"):
        length = f"t_end and the transient, since {why_not_longer(sweep) or 'the points failed'}"
    else:
        length = "whether t_end is long enough"
    return [
        *[length] * ("t_end" in sweep.solver or sweep.settles),
        *["whether the rules and their thresholds tell the phases apart"] * bool(sweep.classify),
        "other starts or guesses, which may lead elsewhere",
        "what lies between the points, and points that failed or were inferred",
    ]


def _sample(ds: xr.Dataset, samples: int, rng: np.random.Generator) -> tuple[Sample, int]:
    """Draw indices of computed points: from all of them, and from those beside another phase.

    The former come first, and their number is returned too.
    """
    status, every = ds["status"], list(boxes(ds["status"], BLOCK_POINTS))
    # Each candidate draws a number, and the smallest win. The columns are that number, whether
    # the point is beside another phase, and its indices.
    pools, visited, totals = [np.empty((0, 2 + status.ndim))] * 2, 0, [0, 0]
    for number in rng.permutation(len(every)):
        box = every[number]
        computed = is_computed(status.variable.isel(box).values)
        if not computed.any():
            continue
        beside = np.zeros_like(computed)
        if "phase" in ds:
            beside = computed & touches_another(ds["phase"].isel(box).values, ds["phase"].dims)
        for kind, candidates in enumerate((computed, beside)):
            indices = np.argwhere(candidates) + [side.start for side in box.values()]
            columns = [rng.random(len(indices)), beside[candidates], indices]
            pool = np.vstack([pools[kind], np.column_stack(columns)])
            totals[kind] += len(indices)
            pools[kind] = (
                pool[np.argpartition(pool[:, 0], samples)[:samples]]
                if len(pool) > samples
                else pool
            )
        visited += 1
        if visited >= BLOCKS and len(pools[0]) == samples:
            break
    if not visited:
        raise InputError("no point of this result has been computed, so there is nothing to verify")
    drawn, near = (pool[np.argsort(pool[:, 0]), 1:].astype(int) for pool in pools)
    taken = set(map(tuple, drawn.tolist()))
    fresh = np.array([tuple(row) not in taken for row in near.tolist()], bool)
    both = np.concatenate([drawn, near[fresh][: samples // 2]])
    return Sample(both[:, 1:], both[:, 0] > 0, totals[1] / totals[0], totals[0]), len(drawn)


def _movement(old: np.ndarray, new: np.ndarray) -> Movement:
    mismatched = int((np.isnan(old) != np.isnan(new)).sum())
    both = ~np.isnan(old) & ~np.isnan(new)
    if not both.any():
        return Movement(math.nan, math.nan, math.nan, mismatched)
    old, new = old[both], new[both]
    with np.errstate(invalid="ignore"):  # equal infinities, and 0 / 0
        change = np.where(old == new, 0, np.abs(new - old))
        relative = np.where(old == new, 0, change / np.maximum(np.abs(old), np.abs(new)))
    return Movement(
        float(np.median(change)), float(change.max()), float(relative.max()), mismatched
    )
