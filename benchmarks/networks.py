"""Stiff reaction networks against libRoadRunner, and how the stiff method grows with the states.

libRoadRunner loads each model as SBML rate rules, and is the reference at 1e-12. On so few points,
our default first tries an explicit method on each.
"""

import json
import resource
import sys
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import peers
from timing import fastest, figure, in_a_new_process, one_core, race, seconds, table

import odesweep

TARGET_ERROR, SMALL = 1e-6, 1e-3  # the error is |y - ref| / (SMALL + |ref|)
POINTS, PEER_POINTS = 256, 16
Case = tuple[odesweep.Model, float]  # the parameter p varies by 20% about 1; and t_end


def reactions(steps: list[tuple[Any, str, str]], start: dict[str, float]) -> odesweep.Model:
    """Mass action, from (constant, reactants, products) with the species separated by spaces."""
    rates = {x: "0" for _, used, made in steps for x in f"{used} {made}".split()}
    fluxes = {f"r{i}": "*".join([str(k), *used.split()]) for i, (k, used, _) in enumerate(steps)}
    for flux, (_, used, made) in zip(fluxes, steps, strict=True):
        for sign, species in (("-", used), ("+", made)):
            for x in species.split():
                rates[x] += f" {sign} {flux}"
    rates = {x: rate.removeprefix("0 ").removeprefix("+ ") for x, rate in rates.items()}
    return odesweep.Model(rates, {"p": 1}, {x: start.get(x, 0) for x in rates}, fluxes)


def hires() -> Case:
    rates = {
        "y1": "-1.71*y1 + 0.43*y2 + 8.32*y3 + 0.0007",
        "y2": "1.71*y1 - 8.75*y2",
        "y3": "-10.03*y3 + 0.43*y4 + 0.035*y5",
        "y4": "8.32*y2 + 1.71*y3 - 1.12*y4",
        "y5": "-1.745*y5 + 0.43*y6 + 0.43*y7",
        "y6": "-280*p*y6*y8 + 0.69*y4 + 1.71*y5 - 0.43*y6 + 0.69*y7",
        "y7": "280*p*y6*y8 - 1.81*y7",
        "y8": "-280*p*y6*y8 + 1.81*y7",
    }
    return odesweep.Model(
        rates, {"p": 1}, dict.fromkeys(rates, 0) | {"y1": 1, "y8": 0.0057}
    ), 321.8122


def pollution() -> Case:
    """Verwer's air pollution model, as in the Bari test set."""
    constants = ["0.35*p", 26.6, 1.23e4, 8.6e-4, 8.2e-4, 1.5e4, 1.3e-4, 2.4e4, 1.65e4, 9e3, 0.022]
    constants += [1.2e4, 1.88, 1.63e4, 4.8e6, 3.5e-4, 0.0175, 1e8, 4.44e11, 1240, 2.1, 5.78, 0.0474]
    constants += [1780, 3.12]
    scheme = (
        "1>2 3, 2 4>1, 5 2>1 6, 7>5 5 8, 7>8, 7 6>5 8, 9>10 5 8, 9 6>11, 11 2>1 10 12, 11 1>13, "
        "13>1 11, 10 2>1 14, 14>5 7, 1 6>15, 3>4, 4>16, 4>3, 16>6 6, 16>3, 17 6>5 18, 19>2, "
        "19>1 3, 1 4>19, 19 1>20, 20>1 19"
    )
    sides = [
        [" ".join(f"y{i}" for i in s.split()) for s in r.split(">")] for r in scheme.split(",")
    ]
    start = {"y2": 0.2, "y4": 0.04, "y7": 0.1, "y8": 0.3, "y9": 0.01, "y17": 0.007}
    return reactions([(k, *s) for k, s in zip(constants, sides, strict=True)], start), 60


def network100() -> Case:
    """Random reversible conversions and exchanges, with constants that span seven decades."""
    random, steps = np.random.default_rng(0), []
    for i in range(150):
        species = [f"x{j}" for j in (i % 100, *random.choice(100, 3, replace=False))]
        used, made = (species[:1], species[1:2]) if i % 3 == 0 else (species[:2], species[2:])
        k = 10 ** random.uniform(-2, 5)
        steps.append((f"{k:.4g}*p", " ".join(used), " ".join(made)))
        steps.append((f"{k * 10 ** random.uniform(-1, 1):.4g}", " ".join(made), " ".join(used)))
    return reactions(steps, {f"x{i}": round(random.uniform(0.1, 1), 3) for i in range(100)}), 10


def diffusion(states: int = 200) -> Case:
    """The Brusselator with diffusion (Hairer and Wanner II, IV.1), all u before all v."""
    n = states // 2

    def spread(x: str, edge: int, i: int) -> str:
        left, right = (f"{x}{j}" if 1 <= j <= n else edge for j in (i - 1, i + 1))
        return f"{(n + 1) ** 2 / 50}*({left} - 2*{x}{i} + {right})"

    cells = range(1, n + 1)
    rates = {f"u{i}": f"1 + u{i}^2*v{i} - (3*p + 1)*u{i} + {spread('u', 1, i)}" for i in cells}
    rates |= {f"v{i}": f"3*p*u{i} - u{i}^2*v{i} + {spread('v', 3, i)}" for i in cells}
    start = {f"u{i}": 1 + np.sin(2 * np.pi * i / (n + 1)) for i in cells}
    return odesweep.Model(rates, {"p": 1}, start | {f"v{i}": 3 for i in cells}), 10


def medakzo() -> Case:
    """Antibodies that diffuse into a tumour, as in the Bari test set."""
    rates, n = {}, 200
    for j in range(1, n + 1):
        left, right = f"u{j - 1}" if j > 1 else "2*(t <= 5)", f"u{min(j + 1, n)}"
        drift, spread = (j / n - 1) ** 3 / 16 * n, (j / n - 1) ** 4 / 16 * n**2
        reaction = f"100*p*u{j}*v{j}"
        rates[f"u{j}"] = (
            f"{drift}*({right} - {left}) + {spread}*({left} - 2*u{j} + {right}) - {reaction}"
        )
        rates[f"v{j}"] = f"-{reaction}"
    return odesweep.Model(rates, {"p": 1}, {x: int(x[0] == "v") for x in rates}), 20


CASES = {
    "hires": hires,
    "pollution": pollution,
    "network100": network100,
    "diffusion200": diffusion,
}


def ours(case: Case, points: int = POINTS, **solver: Any) -> peers.Solver:
    model, t_end = case
    grid, observe = {"p": np.linspace(0.8, 1.2, points)}, {x: f"final({x})" for x in model.states}

    def solve(tolerance: float) -> np.ndarray:
        settings = {"rtol": tolerance, "atol": tolerance * SMALL, "t_end": t_end, **solver}
        ds = odesweep.sweep(
            model, grid, observe, workers=1, progress=False, verify=False, **settings
        )
        return np.stack([ds.variables[name].values for name in observe], axis=1)

    return lambda tolerance: peers.Run(partial(solve, tolerance), np.arange(points))


def as_sbml(model: odesweep.Model) -> str:
    import libsbml

    document = libsbml.SBMLDocument(3, 2)
    written = document.createModel()
    for name, value in {
        **model.parameters,
        **model.initial,
        **dict.fromkeys(model.define, 0),
    }.items():
        parameter = written.createParameter()
        parameter.setId(name)
        parameter.setValue(float(value))
        parameter.setConstant(name in model.parameters)
    for rules, create in [
        (model.define, written.createAssignmentRule),
        (model.equations, written.createRateRule),
    ]:
        for name, text in rules.items():
            rule = create()
            rule.setVariable(name)
            rule.setMath(libsbml.parseL3Formula(str(text)))
    return str(libsbml.writeSBMLToString(document))


def with_roadrunner(case: Case) -> peers.Solver:
    """The model is loaded once, and setting each point's values is not timed."""
    import roadrunner

    model, t_end = case
    runner = roadrunner.RoadRunner(as_sbml(model))
    runner.timeCourseSelections = list(model.states)
    chosen = np.linspace(0, POINTS - 1, PEER_POINTS).astype(int)

    def solve(tolerance: float, simulate: bool) -> np.ndarray:
        runner.integrator.relative_tolerance = tolerance
        runner.integrator.absolute_tolerance = tolerance * SMALL
        runner.integrator.maximum_num_steps = 10**6
        results = []
        for p in np.linspace(0.8, 1.2, POINTS)[chosen]:
            runner.reset()
            runner["p"] = p
            results += [runner.simulate(0, t_end, 2)[-1]] if simulate else []
        return np.array(results)

    return lambda tol: peers.Run(partial(solve, tol, True), chosen, partial(solve, tol, False))


def measure(case: Case) -> dict[str, float]:
    solvers = {
        "odesweep": ours(case),
        "rodas5p": ours(case, method="rodas5p"),
        "libRoadRunner": with_roadrunner(case),
    }
    exact = solvers["libRoadRunner"](1e-12)
    reference = exact.solve()

    def accuracy(run: peers.Run) -> tuple[float, float]:
        states = run.solve()[np.isin(run.points, exact.points)]
        errors = (abs(states - reference) / (SMALL + abs(reference))).max(axis=1)
        return float(np.median(errors)), float(np.isnan(errors).mean())

    return race(solvers, accuracy, TARGET_ERROR)


def _chain(states: int) -> list[float]:
    """Seconds for the first run, seconds per point after it, and the peak memory in MB."""
    solve = ours(diffusion(states), 64, method="rodas5p")(1e-6).solve
    with one_core():
        first, [again] = seconds(solve), fastest([solve], 3)
    return [first - again, again / 64, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3]


def report() -> str:
    rows = []
    with one_core():
        for name, make in CASES.items():
            times = measure(case := make())
            ratios = [times["libRoadRunner"] / times[x] for x in ("odesweep", "rodas5p")]
            rows.append([name, len(case[0].states), *times.values(), *ratios])
        runs = [ours(medakzo(), 16, method=method)(1e-6).solve for method in ("auto", "dop853")]
        auto, explicit = np.array(fastest(runs, 2)) / 16
    small, large = (in_a_new_process(__file__, str(states)) for states in (200, 2000))
    header = [
        "µs per point",
        "states",
        "default",
        "rodas5p",
        f"libRoadRunner {version('libroadrunner')}",
    ]
    growth = [
        [
            f"Diffusion with {n:,} states",
            f"{figure(1e3 * t)} ms a point, {figure(c)} s to compile, {m:.0f} MB",
        ]
        for n, (c, t, m) in ((200, small), (2000, large))
    ]
    growth.append(
        [
            "medakzo, 400 states",
            f"{figure(1e3 * auto)} ms a point with `auto`, {figure(1e3 * explicit)} with `dop853`",
        ]
    )
    return (
        table([*header, "ratio to the default", "to rodas5p"], rows)
        + "\n\n"
        + table(["at rtol 1e-6", "result"], growth)
    )


if __name__ == "__main__":
    print(json.dumps(_chain(int(sys.argv[1]))))
