"""Each solver as a function from a tolerance to the final states of a workload's points.

All are compiled before they are timed, and each is used in the fastest way that we know.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from workloads import Workload

import odesweep

Job = Callable[[], Any]


@dataclass
class Run:
    solve: Callable[[], np.ndarray]  # gives (point, state)
    points: np.ndarray  # which of the workload's points
    overhead: Job | None = None  # its time is subtracted

    @property
    def count(self) -> int:
        return len(self.points)


Solver = Callable[[float], Run]


def _some(workload: Workload, count: int) -> np.ndarray:
    """For solvers that take one point at a time, a sample gives the same time per point."""
    return np.random.default_rng(0).choice(len(workload.points), count, replace=False)


def with_odesweep(workload: Workload, method: str | None, atol_per_rtol: float = 1) -> Solver:
    observe = {f"end_{x}": f"final({x})" for x in workload.model.states}

    def solve(tolerance: float) -> np.ndarray:
        ds = odesweep.sweep(
            workload.model,
            grid=workload.grid,
            observe=observe,
            verify=False,
            t_end=workload.t_end,
            method=method,
            rtol=tolerance,
            atol=tolerance * atol_per_rtol,
            workers=1,
            progress=False,
        )
        return np.stack([ds.variables[name].values.ravel() for name in observe], axis=1)

    return lambda tolerance: Run(lambda: solve(tolerance), np.arange(len(workload.points)))


def with_heyoka(
    workload: Workload, batch: int, fast_math: bool = True, compact: bool = False
) -> Solver:
    import heyoka

    n, points = len(workload.start), workload.points
    states = [heyoka.expression(f"y{i}") for i in range(n)]
    rates = workload.equations(heyoka)(heyoka.time, states, heyoka.par)
    start = np.repeat(np.array(workload.start, dtype=float)[:, None], batch, axis=1)
    batches = np.ascontiguousarray(points.reshape(-1, batch, points.shape[1]).transpose(0, 2, 1))

    def prepare(tolerance: float) -> Run:
        integrator = heyoka.taylor_adaptive_batch(
            list(zip(states, rates, strict=True)),
            start,
            pars=batches[0],
            tol=tolerance,
            fast_math=fast_math,
            force_avx512=True,
            compact_mode=compact,
        )
        state, parameters = integrator.state, integrator.pars

        def solve(t_end: float) -> np.ndarray:
            results = np.empty((len(batches), n, batch))
            for i, values in enumerate(batches):
                state[:], parameters[:] = start, values
                integrator.set_time(0.0)
                integrator.propagate_until(t_end)
                # A failing lane ends the call, and leaves the others where they are.
                results[i] = np.where(integrator.time == t_end, state, np.nan)
            return results.transpose(0, 2, 1).reshape(-1, n)

        return Run(
            lambda: solve(float(workload.t_end)),
            np.arange(len(workload.points)),
            lambda: solve(0.0),
        )

    return prepare


def with_diffrax(workload: Workload, batch: int, stacked: bool) -> Solver:
    """The state is one array if `stacked`, and else a tuple of numbers."""
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    # Without a cap, a trial step that overflows leaves many points of `pairs` stuck.
    maths = SimpleNamespace(
        cos=jax.numpy.cos, exp=lambda x: jax.numpy.exp(jax.numpy.minimum(x, 20))
    )
    rates = workload.equations(maths)
    pack = jax.numpy.stack if stacked else tuple
    term = diffrax.ODETerm(lambda t, y, p: pack(rates(t, y, p)))

    def one(p: Any, tolerance: Any) -> Any:
        solution = diffrax.diffeqsolve(
            term,
            diffrax.Dopri8(),
            0.0,
            float(workload.t_end),
            None,
            pack([jax.numpy.float64(x) for x in workload.start]),
            p,
            stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance),
            max_steps=5000,
            throw=False,
        )
        end = solution.ys[0] if stacked else jax.numpy.concatenate(solution.ys)
        return jax.numpy.where(solution.result == diffrax.RESULTS.successful, end, np.nan)

    many = jax.jit(jax.vmap(one, in_axes=(0, None)))
    # Whole batches of neighbours, as in a full sweep, spread evenly over the grid.
    groups = np.arange(len(workload.points)).reshape(-1, batch)
    groups = groups[1::3] if len(groups) >= 8 else groups

    def solve(tolerance: float) -> np.ndarray:
        return np.concatenate([many(workload.points[group], tolerance) for group in groups])

    return lambda tolerance: Run(lambda: solve(tolerance), groups.ravel())


def with_cyrk(workload: Workload) -> Solver:
    from CyRK import cyjit, nbsolve2_ivp

    rates, n = numba.njit(workload.equations(np), error_model="numpy"), len(workload.start)

    def into(dy: Any, t: float, y: Any, p: Any) -> None:
        values = rates(t, y, p)
        for i in range(n):
            dy[i] = values[i]

    callback, t_end = cyjit(into), float(workload.t_end)

    @numba.njit
    def solve(address: int, start: np.ndarray, points: np.ndarray, tolerance: float) -> np.ndarray:
        results = np.full((len(points), n), np.nan)
        for i in range(len(points)):
            solution = nbsolve2_ivp(
                address,
                (0.0, t_end),
                start,
                "DOP853",
                args=points[i],
                rtol=tolerance,
                atol=tolerance,
            )
            if solution.success:
                results[i] = solution.y[:, -1]
            solution.free()
        return results

    chosen, start = _some(workload, 256), np.array(workload.start, dtype=float)
    return lambda tolerance: Run(
        lambda: solve(callback.address, start, workload.points[chosen], tolerance), chosen
    )


@cache
def _scalar_dop853(rates: Any, n: int) -> Any:
    """The textbook loop that a numba user would write, with SciPy's coefficients and control."""
    from scipy.integrate import DOP853

    a, c = np.vstack([DOP853.A, DOP853.B]), np.append(DOP853.C, 1.0)
    e5, e3 = DOP853.E5, DOP853.E3

    @numba.njit(error_model="numpy", fastmath={"contract"})
    def solve(start: np.ndarray, points: np.ndarray, t_end: float, tolerance: float) -> np.ndarray:
        results, k, new = np.empty((len(points), n)), np.empty((13, n)), np.empty(n)
        for point in range(len(points)):
            p, y, t, h = points[point], results[point], 0.0, 1e-4 * t_end
            y[:], k[0] = start, rates(t, start, p)
            while t < t_end:
                h = min(h, t_end - t)
                for stage in range(1, 13):
                    for i in range(n):
                        slope = 0.0
                        for j in range(stage):
                            slope += a[stage, j] * k[j, i]
                        new[i] = y[i] + h * slope
                    values = rates(t + c[stage] * h, new, p)
                    for i in range(n):
                        k[stage, i] = values[i]
                fine = coarse = 1e-300
                for i in range(n):
                    d5 = d3 = 0.0
                    for j in range(12):
                        d5, d3 = d5 + e5[j] * k[j, i], d3 + e3[j] * k[j, i]
                    scale = tolerance * (1 + max(abs(y[i]), abs(new[i])))
                    fine, coarse = fine + (d5 / scale) ** 2, coarse + (d3 / scale) ** 2
                error = h * fine / np.sqrt((fine + 0.01 * coarse) * n)
                if error <= 1:
                    t += h
                    for i in range(n):
                        y[i], k[0, i] = new[i], k[12, i]
                h *= min(10.0, max(0.2, 0.9 * error**-0.125)) if error == error else 0.2
        return results

    return solve


def with_scalar_numba(workload: Workload) -> Solver:
    rates = numba.njit(workload.equations(np), error_model="numpy", fastmath={"contract"})
    solve = _scalar_dop853(rates, len(workload.start))
    chosen, start = _some(workload, 256), np.array(workload.start, dtype=float)
    points, t_end = workload.points[chosen], float(workload.t_end)
    return lambda tolerance: Run(lambda: solve(start, points, t_end, tolerance), chosen)


def with_scipy(workload: Workload) -> Solver:
    from scipy.integrate import solve_ivp

    rates = numba.njit(workload.equations(np), error_model="numpy")
    as_array = numba.njit(lambda t, y, p: np.array(rates(t, y, p)))
    chosen = _some(workload, 15)

    def solve(tolerance: float) -> np.ndarray:
        span, settings = (0, workload.t_end), {"rtol": tolerance, "atol": tolerance}
        with np.errstate(all="ignore"):
            runs = [
                solve_ivp(as_array, span, workload.start, "DOP853", args=(p,), **settings)
                for p in workload.points[chosen]
            ]
        return np.array([run.y[:, -1] * (1 if run.success else np.nan) for run in runs])

    return lambda tolerance: Run(lambda: solve(tolerance), chosen)
