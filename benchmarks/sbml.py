"""SBML models against their expected results and libRoadRunner: python benchmarks/sbml.py FOLDER

FOLDER holds `suite/`, with cases of the SBML Test Suite and their list `cases.csv`, and
`biomodels/`, with published models. docs/performance.md describes the comparisons.
"""

import argparse
import csv
import os
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import libsbml
import numpy as np
from peers import Run
from timing import hardware, one_core, race, table

import odesweep

COVERED = ("core", "events")
T_END, SAMPLES, AGREEMENT, TIMED, POINTS = 100.0, 51, 1e-4, 20, 256


def name_in(model: odesweep.Model, id_: str) -> str:
    return id_ if id_ in {*model.states, *model.parameters, *model.define} else id_ + "_"


def paths(model: odesweep.Model, expressions: list[str], count: int, **keys: Any) -> Any:
    """The trajectories as (time, expression), and the status."""
    observe = {f"path{i}_": f"trajectory({e}, {count})" for i, e in enumerate(expressions)}
    ds = odesweep.sweep(model, None, observe, workers=1, progress=False, verify=False, **keys)
    return np.array([ds[name] for name in observe]).T, ds.status.flag_meanings.split()[
        int(ds.status)
    ]


def suite_case(folder: Path) -> str:
    text = (folder / f"{folder.name}-settings.txt").read_text()
    settings = {
        k: v.replace(",", " ").split() for k, _, v in (x.partition(":") for x in text.split("\n"))
    }
    start, duration, steps, absolute, relative = (
        float(settings[key][0]) for key in ("start", "duration", "steps", "absolute", "relative")
    )
    file = max(folder.glob("*-sbml-*.xml"))
    try:
        model = odesweep.Model.from_sbml(file)
        document, expressions = libsbml.readSBML(str(file)), []
        for id_ in settings["variables"]:
            species, name = document.getModel().getSpecies(id_), name_in(model, id_)
            size = species and name_in(model, species.getCompartment())
            if species and size in {*model.states, *model.parameters, *model.define}:
                if id_ in settings["amount"] and not species.getHasOnlySubstanceUnits():
                    name = f"{name}*{size}"
                elif id_ in settings["concentration"] and species.getHasOnlySubstanceUnits():
                    name = f"{name}/{size}"
            expressions.append(name)
        got, status = paths(
            model, expressions, int(steps) + 1, t_end=start + duration, transient=start
        )
    except odesweep.InputError as error:
        return f"refused: {error}"
    rows = list(csv.reader((folder / f"{folder.name}-results.csv").read_text().splitlines()))
    expected = np.array([row[1:] for row in rows[1:] if row], float)
    if np.isclose(got, expected, relative, absolute, equal_nan=True).all():
        return "passed"
    return (
        f"wrong: off by {np.nanmax(abs(got - expected)):.2g}"
        if status == "ok"
        else f"failed: {status}"
    )


class Peer:
    """libRoadRunner, with the states of our model as its selections."""

    def __init__(self, file: Path, model: odesweep.Model) -> None:
        import roadrunner

        roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
        self.runner, document = roadrunner.RoadRunner(str(file)), libsbml.readSBML(str(file))
        sbml, self.names, self._selections = document.getModel(), [], []
        for each in (*sbml.getListOfSpecies(), *sbml.getListOfParameters()):
            name = name_in(model, id_ := each.getId())
            if name in model.states or f"{name}_amount" in model.states:
                is_amount = not sbml.getSpecies(id_) or each.getHasOnlySubstanceUnits()
                self.names.append(name)
                self._selections.append(id_ if is_amount else f"[{id_}]")
        if not self.names:
            self.names = self._selections = [r.getVariable() for r in sbml.getListOfRules()]

    def tolerate(self, relative: float, absolute: float) -> None:
        integrator = self.runner.integrator
        integrator.relative_tolerance, integrator.absolute_tolerance = relative, absolute
        integrator.maximum_num_steps = 10**6

    def simulate(self, count: int) -> np.ndarray:
        return np.array(self.runner.simulate(0, T_END, count, self._selections))

    def reference(self, finer: int = 1) -> np.ndarray:
        for tolerances in [(1e-11, 1e-22), (1e-10, 1e-16), (1e-8, 1e-12)]:
            self.runner.resetAll()
            self.tolerate(*tolerances)
            try:
                return self.simulate((SAMPLES - 1) * finer + 1)[::finer]
            except RuntimeError as error:
                failure = error
        raise failure


def distance(got: np.ndarray, reference: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """In units of each state's largest value, or of a billionth of the largest of all."""
    return abs(got - reference) / np.maximum(sizes, 1e-9 * sizes.max() + 1e-300)


def published(file: Path) -> str:
    try:
        model = odesweep.Model.from_sbml(file)
        reference = (peer := Peer(file, model)).reference()
        got, status = paths(model, peer.names, SAMPLES, t_end=T_END)
    except odesweep.InputError as error:
        return f"refused: {error}"
    except RuntimeError as error:
        return f"no reference: {str(error)[:100]}"
    if status != "ok":
        return f"failed: {status}"
    off = distance(got, reference, abs(reference).max(axis=0))
    sample, state = np.unravel_index(np.argmax(off), off.shape)
    if off.max() <= AGREEMENT:
        return "agrees"
    # libRoadRunner sees a trigger such as time == 3 only if that is one of its output times.
    if distance(got, peer.reference(finer=2), abs(got).max(axis=0)).max() <= AGREEMENT:
        return "agrees if libRoadRunner stops at each whole time"
    return f"differs: {peer.names[state]} by {off.max():.2g} at sample {sample}"


def speed(file: Path) -> list[Any]:
    """With the first parameter of the rates that is neither 0 nor 1 swept by 10% to each side."""
    model = odesweep.Model.from_sbml(file)
    peer, used = Peer(file, model), odesweep.models.graph.expression.symbols(model.rates.values())
    shared = used & set(peer.runner.model.getGlobalParameterIds())
    name = next(k for k, v in model.parameters.items() if k in shared and v not in (0, 1))
    values, chosen = (
        model.parameters[name] * np.linspace(0.9, 1.1, POINTS),
        np.arange(0, POINTS, 32),
    )
    sizes = abs(peer.reference()).max(axis=0)
    observe = {f"end{i}_": f"final({x})" for i, x in enumerate(peer.names)}

    def ours(rtol: float) -> Run:
        keys = {"t_end": T_END, "rtol": rtol, "workers": 1, "progress": False}
        sweep = partial(odesweep.sweep, model, {name: values}, observe, **keys)
        return Run(lambda: sweep()[list(observe)].to_array().values.T, np.arange(POINTS))

    def theirs(rtol: float) -> Run:
        def solve(simulate: bool) -> np.ndarray:
            peer.tolerate(rtol, 1e-3 * rtol * sizes[sizes > 0].min(initial=1))
            ends = []
            for value in values[chosen]:
                peer.runner.reset()
                peer.runner[name] = value
                ends.append(peer.simulate(2)[-1] if simulate else 0)
            return np.array(ends)

        return Run(partial(solve, True), chosen, partial(solve, False))

    reference = theirs(1e-11).solve()

    def accuracy(run: Run) -> tuple[float, float]:
        errors = distance(run.solve()[np.isin(run.points, chosen)], reference, sizes).max(axis=1)
        return float(np.median(errors)), float(np.isnan(errors).mean())

    times = race({"ours": ours, "theirs": theirs}, accuracy, 1e-6, 3)
    return [file.stem, len(model.states), *times.values(), times["theirs"] / times["ours"]]


def waits(file: Path) -> tuple[float, float]:
    """CPU seconds for a first sweep of 8 points, with the reading, and for libRoadRunner's load."""
    import roadrunner

    start = time.process_time()
    model = odesweep.Model.from_sbml(file)
    observe = {f"end{i}_": f"final({x})" for i, x in enumerate(model.states)}
    grid = {
        name: value * np.linspace(0.9, 1.1, 8) for name, value in model.parameters.items() if value
    }
    first = dict(list(grid.items())[:1])
    odesweep.sweep(model, first, observe, t_end=T_END, workers=1, progress=False, verify=False)
    middle = time.process_time()
    roadrunner.RoadRunner(str(file))
    return middle - start, time.process_time() - middle


def waiting(files: list[Path]) -> None:
    """The kernels go to an empty cache, and the first model only warms the process up."""
    rows = []
    with TemporaryDirectory() as cache, warnings.catch_warnings(action="ignore"):
        os.environ["ODESWEEP_CACHE_DIR"] = cache
        waits(Path(__file__).parents[1] / "docs/toggle.xml")
        for file in files:
            with suppress(odesweep.InputError, RuntimeError):
                rows.append([file.stem, *waits(file)])
    late = [row for row in rows if row[1] > max(1, 5 * row[2])]
    print(table(["over 1 s and 5 loads", "odesweep, s", "libRoadRunner, s"], late))
    print(f"{len(late)} of {len(rows)}; the median wait is {np.median([r[1] for r in rows]):.2f} s")


def _timed(check: Any, path: Path) -> str:
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        verdict = check(path)
    if verdict not in ("passed", "agrees") or time.perf_counter() - start > 30:
        print(f"  {path.stem} ({time.perf_counter() - start:.0f} s) {verdict}", flush=True)
    return verdict.partition(":")[0]


def tally(title: str, check: Any, items: list[Path], workers: int | None) -> None:
    with ProcessPoolExecutor(workers) as pool:
        counts = Counter(pool.map(partial(_timed, check), items))
    print(f"{title}, of {len(items)}:", ", ".join(f"{n} {k}" for k, n in counts.most_common()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", default=["waiting", "suite", "published", "speed"])
    parser.add_argument("--names", nargs="+", default=[""], help="endings of the cases to run")
    parser.add_argument("--workers", type=int, help="processes; by default, one for each core")
    args = parser.parse_args()
    files = [
        f for f in sorted(args.folder.glob("biomodels/*.xml")) if f.stem.endswith(tuple(args.names))
    ]
    if "waiting" in args.only:
        waiting(files)
    if "suite" in args.only:
        with (args.folder / "suite/cases.csv").open() as listing:
            cases = [
                row for row in csv.DictReader(listing) if row["case"].endswith(tuple(args.names))
            ]
        for title, is_covered in [("Other cases", False), ("Covered cases", True)]:
            chosen = [row["case"] for row in cases if (row["needs"] in COVERED) == is_covered]
            tally(
                title, suite_case, [args.folder / "suite" / case for case in chosen], args.workers
            )
    if "published" in args.only:
        tally("Published models", published, files, args.workers)
    if "speed" in args.only:
        rows, stride = [], max(len(files) // TIMED, 1)
        with one_core(), warnings.catch_warnings(action="ignore"):
            for first in range(0, len(files), stride)[:TIMED]:  # the first of each stretch that can
                for file in files[first : first + stride]:
                    try:
                        row = speed(file)
                    except (StopIteration, RuntimeError, odesweep.InputError):
                        continue
                    if np.isfinite(row[-1]):
                        rows.append(row)
                        break
        print(table(["µs per point", "states", "odesweep", "libRoadRunner", "ratio"], rows))
        print(f"Median ratio {np.median([row[-1] for row in rows]):.3g}, on {hardware()}")


if __name__ == "__main__":
    main()
