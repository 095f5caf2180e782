"""A map of a spiking neuron beside heyoka's events and SciPy, and the cost of a long table."""

from functools import partial

import numpy as np
from peers import Run, Solver
from timing import error_and_failures, fastest, figure, one_core, race, table

import odesweep

SIDE, T_END, START = 256, 200.0, (-65.0, -13.0)
GRID = {"I": np.linspace(2, 20, SIDE), "d": np.linspace(2, 8, SIDE)}
POINTS = np.stack(np.meshgrid(*GRID.values(), indexing="ij"), axis=-1).reshape(-1, 2)
NEURON = odesweep.Model(
    {"v": "0.04*v^2 + 5*v + 140 - u + I", "u": "0.02*(0.2*v - u)"},
    initial=dict(zip("vu", START, strict=True)),
    events={"spike": {"when": "v >= 30", "set": {"v": -65, "u": "u + d"}}},
)


def with_odesweep(tolerance: float, method: str | None = None) -> Run:
    observe = {"v": "final(v)", "u": "final(u)", "spikes": "count(spike)"}

    def solve() -> np.ndarray:
        keys = {"t_end": T_END, "rtol": tolerance, "method": method}
        ds = odesweep.sweep(NEURON, GRID, observe, workers=1, progress=False, verify=False, **keys)
        return np.stack([ds.v.values.ravel(), ds.u.values.ravel()], axis=1)

    return Run(solve, np.arange(len(POINTS)))


def with_heyoka(batch: int, every: int = 17) -> Solver:
    """On every so many batches of neighbours. What Python does for it is its overhead."""
    import heyoka

    v, u = heyoka.make_vars("v", "u")
    system = [(v, 0.04 * v**2 + 5 * v + 140 - u + heyoka.par[0]), (u, 0.02 * (0.2 * v - u))]
    chosen = np.arange(len(POINTS)).reshape(-1, batch)[::every]
    start = np.repeat(np.array(START)[:, None], batch, axis=1)

    def prepare(tolerance: float) -> Run:
        jumps, calls = np.zeros(batch), [0]

        def reset(integrator: object, sign: int, lane: int) -> bool:
            state[0, lane] = -65
            state[1, lane] += jumps[lane]
            calls[0] += 1
            return True

        spike = heyoka.t_event_batch(
            v - 30, callback=reset, direction=heyoka.event_direction.positive
        )
        integrator = heyoka.taylor_adaptive_batch(
            system, start, tol=tolerance, t_events=[spike], fast_math=True, force_avx512=True
        )
        state, parameters = integrator.state, integrator.pars

        def solve(t_end: float) -> np.ndarray:
            results, calls[0] = np.empty((len(chosen), 2, batch)), 0
            for i, points in enumerate(chosen):
                state[:], (parameters[0], jumps[:]) = start, POINTS[points].T
                integrator.set_time(0.0)
                integrator.reset_cooldowns()
                integrator.propagate_until(t_end)
                results[i] = state
            return results.transpose(0, 2, 1).reshape(-1, 2)

        def overhead() -> None:
            for _ in range(spikes):
                reset(integrator, 1, 0)
            solve(0.0)

        solve(T_END)
        spikes = calls[0]
        return Run(partial(solve, T_END), chosen.ravel(), overhead)

    return prepare


def with_scipy(tolerance: float) -> Run:
    from scipy.integrate import solve_ivp

    def rates(t: float, y: np.ndarray, current: float) -> list[float]:
        return [0.04 * y[0] ** 2 + 5 * y[0] + 140 - y[1] + current, 0.02 * (0.2 * y[0] - y[1])]

    def spike(t: float, y: np.ndarray, current: float) -> float:
        return y[0] - 30

    spike.terminal = True
    options = {"events": spike, "rtol": tolerance, "atol": tolerance}

    def one(current: float, jump: float) -> np.ndarray:
        t, y = 0.0, START
        while (run := solve_ivp(rates, (t, T_END), y, "DOP853", args=(current,), **options)).status:
            t, y = run.t[-1], (-65, run.y[1, -1] + jump)
        return run.y[:, -1]

    chosen = np.random.default_rng(0).choice(len(POINTS), 15, replace=False)
    return Run(lambda: np.array([one(*POINTS[i]) for i in chosen]), chosen)


def neuron_rows() -> list[list[object]]:
    reference = with_heyoka(8, every=1)(1e-16).solve()
    solvers = {"odesweep": with_odesweep, "SciPy": with_scipy}
    solvers |= {f"heyoka {batch}": with_heyoka(batch) for batch in (4, 8, 16)}
    times = race(solvers, lambda r: error_and_failures(r.solve(), reference[r.points]), 1e-8, 3)
    times["heyoka"] = min(times.pop(f"heyoka {batch}") for batch in (4, 8, 16))
    return [[name, time, time / times["odesweep"]] for name, time in times.items()]


def table_row(argument: str) -> list[object]:
    """Nanoseconds per step with a smooth series in 100 and in 10,000 rows."""
    runs = []
    for rows in (100, 10_000):
        x = np.linspace(0, 100, rows)
        model = odesweep.Model(
            {"x": f"k*(f({argument}) - x) + y", "y": "-x", "s": 1},
            initial={"x": 1, "y": 0, "s": "k"},
            data={"f": {"x": x, "y": np.sin(x / 5)}},
        )
        grid, keys = {"k": np.linspace(0.5, 2, 512)}, {"workers": 1, "progress": False}
        runs.append(partial(odesweep.sweep, model, grid, {"x": "final(x)"}, t_end=90, **keys))
    steps = np.array([int(run().steps.sum()) for run in runs])
    short, long = 1e9 * np.array(fastest(runs, 5)) / steps
    return [f"of {'a state' if argument == 's' else 't'}", short, long, figure(long / short)]


def report() -> str:
    with one_core():
        neuron, lookups = neuron_rows(), [table_row("t"), table_row("s")]
    return "\n\n".join(
        [
            table(["Izhikevich, 256 × 256", "µs per point at error 1e-8", "ratio"], neuron),
            table(["A table, ns per step", "100 rows", "10,000 rows", "ratio"], lookups),
        ]
    )
