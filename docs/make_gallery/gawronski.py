"""Gawroński, Borzì and Kułakowski."""

from collections.abc import Iterator

import numpy as np
from parts import Claim, Section, changed, crossings, example, near, phases, shown, sweep
from scipy.signal import find_peaks

import odesweep


def frozen() -> Iterator[Claim]:
    beta = np.linspace(0.03, 0.5, 471)
    ds = example("gawronski-windows", alpha_ii=[0.85, 0.95], beta=beta)
    for name, c in (("the printed α12 = 0.65", 0.65), ("α12 = 0.065", 0.065)):
        start, outer, inner = crossings(ds, "beta", alpha_ii=0.85, alpha_12=c)[-3:]
        yield Claim(
            f"Both resources are stable in a window near β = 0.465, with {name}",
            f"{shown([outer, inner], '.4f', ' to ')} at α_ii = 0.85",
            outer <= 0.465 <= inner,
        )
        yield Claim(
            f"R2 = 0 is stable for about 0.08 < β < 0.46, with {name}",
            f"{shown([start, outer], '.4f', ' to ')} at α_ii = 0.85",
            near([start, outer], [0.08, 0.46], 0.01),
        )
    low = crossings(ds, "beta", alpha_ii=0.85, alpha_12=0.065)[:-2]
    yield Claim(
        "Both resources are stable only in that window and its mirror image",
        f"they are also stable for β from {shown(low[:2], '.4f', ' to ')}, at α_ii = 0.85",
        len(low) < 2,
    )
    alone = {"R1": "m/(p - m*b)/beta", "R2": 0, "C": 0.5}
    ds = sweep(
        changed("gawronski-frozen", equations={"R2": "-R2"}),
        grid={"beta": [0.5, 0.7]},
        equilibria={"alone": alone},
        observe={"growth": "growth_rate(alone)"},
        classify={"stable": "growth < 0"},
        t_end=0,
    )
    hopf = crossings(ds, "beta")
    yield Claim(
        "With R2 = 0 and α_ii = 0.95, cycles begin at β ≈ 0.62",
        shown(hopf, ".5f"),
        near(hopf, 0.62, 0.005),
    )


def levels() -> Iterator[Claim]:
    a = example("bg-boundary", alpha_ii=0.95, k=1e-7, beta0=0.5)
    b = example("bg-boundary", alpha_ii=0.95, k=3e-8)
    yield Claim(
        "C averages about 0.68 in phase A and 0.71 in B",
        f"{shown([a.mean_C, b.mean_C], '.3f')} at α_ii = 0.95",
        near([a.mean_C, b.mean_C], [0.68, 0.71], 0.005),
    )
    yield Claim(
        "In B, β moves to about 0.03 from 0.5",
        shown(0.5 - b.mean_beta, ".3f"),
        near(0.5 - b.mean_beta, 0.03, 0.005),
    )
    g = example("bg-boundary", alpha_ii=[0.85, 0.95], k=1e-5)
    errors = [*(g.mean_beta.values / 0.15), *(g.mean_C.values / 1.4)]
    yield Claim(
        "In G, β goes to about 0.15 and C to about 1.4",
        f"β = {shown(g.mean_beta, '.3f')}, C = {shown(g.mean_C, '.3f')} at α_ii = 0.85 and 0.95",
        near(errors, 1, 0.04),
        roughly=near(errors, 1, 0.15),
    )


def boundaries() -> Iterator[Claim]:
    alpha = np.linspace(0.85, 1.2, 36)
    found = odesweep.boundary(example("bg-boundary", alpha_ii=alpha), "k", tol=1e-5)
    k = found.k.values[np.argsort(found.alpha_ii.values)]
    rises = k[1:] / k[:-1] - 1
    steepest = rises.argmax()
    single = np.array_equal(np.sort(found.alpha_ii), alpha)
    yield Claim(
        "B gives way to G above a critical 1/τ, along a smooth boundary",
        f"{len(k)} crossings on {len(alpha)} lines, from {shown(k[[0, -1]], '.4g', ' to ')}; it "
        f"climbs {rises[steepest]:.0%} between α_ii = {shown(alpha[steepest:][:2], '.2f')}",
        single,
    )
    ds = example("bg-boundary", alpha_ii=1.1, beta0=[0.48, 0.49])
    both = [crossings(ds, "k", 1e-5, beta0=start)[0] for start in (0.48, 0.49)]
    yield Claim(
        "The boundary depends on the start",
        f"{shown(both, '.4g')} from β = 0.48 and 0.49, at α_ii = 1.1",
        not near(both[0] / both[1], 1, 0.01),
    )
    rates = np.geomspace(1e-9, 1e-2, 29)
    line = {"alpha_ii": 0.95, "beta0": 0.49, "k": rates, "t_end": 1e5, "transient": 7.5e4}
    twin, exact = (
        (phases(example(name, **line, **more)) == "B").sum()
        for name, more in (("bg-boundary", {}), ("bg-sensitivity", {"refine.levels": 0}))
    )
    yield Claim(
        "The difference quotient (13) stands in for the sensitivity (9, 10)",
        f"from β = 0.49, they reach B at {twin} and {exact} of {len(rates)} rates in 1e−9 to 1e−2",
        twin == exact,
    )


def _burst_interval(k: float, **solver: str | float) -> float:
    ds = sweep(
        changed("gawronski-twin", parameters={"beta0": 0.47, "k": k}),
        observe={"path": "trajectory(beta, 40001)"},
        t_end=2.5e6,
        transient=5e5,
        **solver,
    )
    beta = ds.path.values
    falls, _ = find_peaks(-beta, prominence=0.4 * np.ptp(beta), distance=200)
    return float(np.diff(ds.time.values[falls]).mean())


def drift() -> Iterator[Claim]:
    fast, slow = (_burst_interval(k, method="rk4", dt=0.2) for k in (1e-7, 2e-8))
    loose = _burst_interval(1e-7, method="dopri5", rtol=1e-6, atol=1e-6)
    yield Claim(
        "The period of the bursts in B about doubles when τ grows fivefold",
        f"it grows {shown([slow / fast], '.1f')}-fold from 1/τ = 1e−7. But numerical noise times "
        f"the bursts: the period is {shown([fast], '.2g')} with RK4 steps of 0.2, and "
        f"{shown([loose], '.2g')} with DOPRI5 at a tolerance of 1e−6",
        near(slow / fast, 2, 0.4),
    )
    ds = sweep(
        changed("gawronski-twin", parameters={"R20": 0, "k": 1e-5}, positive=["Cp", "Cm"]),
        grid={"beta0": [0.05, 0.3, 0.9]},
        observe={"consumer": "final(C)", "preference": "final(beta)"},
        t_end=1e5,
        stop="beta < 0 or beta > 1",
    )
    yield Claim(
        "A start with R2 = 0 ends in G for any β",
        f"from β = 0.05, 0.3 and 0.9, the runs end at β = {shown(ds.preference, '.3f', ', ')} "
        f"(we stop at 1) and C = {shown(ds.consumer, '.2f', ', ')}",
        near(ds.preference, 0.15, 0.02) and bool((ds.consumer > 1).all()),
    )


def claims() -> Iterator[Claim]:
    for group in (frozen, levels, boundaries, drift):
        yield from group()


SECTION = Section(
    "Gawroński, Borzì and Kułakowski",
    """\
"Instability of oscillations in the Rosenzweig-MacArthur model of one consumer and two resources",
preprint of May 2022. A consumer's preference β between two resources drifts at the rate 1/τ.

The paper prints α12 = 0.65. **We use 0.065, which is our inference:** it gives the windows and
levels that the paper reports, and 0.65 does not. The reported digits fix it only to about 0 to 0.1.
`--set alpha_12=0.65` gives the printed value in any example. The initial populations are our
choice.""",
    (
        *("bg-refined", "bg-boundary", "gawronski-phase-a", "gawronski-windows"),
        *("gawronski-phase-b", "gawronski-phase-g", "bg-two-starts", "bg-either-side"),
        *("bg-sensitivity", "bg-printed"),
    ),
    claims,
)
