"""Mustafin's two papers."""

from collections.abc import Iterator

import numpy as np
from parts import Claim, Section, changed, crossings, example, near, shown, sweep

EPS = 0.727273e-3
COEXISTENCE = {"u1": 0, "u2": 0, "v1": "V1", "v2": "V2"}


def one_pair() -> Iterator[Claim]:
    ds = sweep(
        changed("laser", parameters={"D": 0.773e-5}),
        observe={"scaled": "gamma", "ratio": "eps", "loss": "delta"},
        t_end=0,
    )
    values = np.array([ds.scaled, ds.ratio, ds.loss])
    yield Claim(
        "Table 2 scales to γ = 1.19375, ε = 0.000727273 and δ = 0.01",
        f"{shown(values, '.6g', ', ')}, with c and q rounded",
        near(values / [1.19375, EPS, 0.01], 1, 1e-3),
    )
    critical = crossings(example("mustafin-node-focus", gamma=1.19375), "delta")
    yield Claim(
        "One pair is a focus at δ = 0.01 and a node at δ = 0.1",
        f"it changes at δ = {shown(critical, '.7f')}",
        near(critical, 0.055, 0.045),
    )


def onset() -> Iterator[Claim]:
    ds = example("mustafin-hopf", kappa=np.linspace(0.005, 0.12, 24), delta=[0.01, 0.1])
    weak, strong = (crossings(ds, "kappa", delta=delta) for delta in (0.01, 0.1))
    yield Claim(
        "Oscillations begin between κ = 0.011 and 0.012",
        f"{shown(weak, '.8f')} at δ = 0.01",
        near(weak, 0.0115, 0.0005),
    )
    swing = example("mustafin-hopf", kappa=weak + [5e-5, 2e-4], t_end=3000, transient=2990).swing
    power = np.log(swing.values[1] / swing.values[0]) / np.log(4)
    yield Claim(
        "The onset is supercritical",
        f"the amplitude grows as the power {shown([power], '.2f')} of the distance from it",
        near(power, 0.5, 0.05),
    )
    yield Claim(
        "Steady coexistence needs κ well below √ε = 0.027",
        f"it lasts to {shown(strong, '.7f')} at δ = 0.1: the bound leaves out δ",
        near(strong, 0, EPS**0.5),
    )
    line = {"kappa1": 1.2, "kappa2": 1.5, "gamma2": 1, "delta": 0.01}
    ds = sweep(
        changed("mustafin-coupled", parameters=line),
        grid={"gamma1": np.linspace(0.6, 1.8, 7)},
        equilibria={"F1": COEXISTENCE | {"u2": "gamma2", "v2": 0}}
        | {"F2": COEXISTENCE | {"u1": "gamma1", "v1": 0}},
        observe={"growth": "max(growth_rate(F1), growth_rate(F2))"},
        classify={"bistable": "growth < 0"},
        t_end=0,
    )
    ends = crossings(ds, "gamma1")
    yield Claim(
        "With κ = (1.2, 1.5) there is hysteresis for 0.8333 < γ1 < 1.5",
        f"{shown(ends, '.6f', ' to ')} at δ = 0.01; the paper's interval is for δ = 0",
        near(ends, [1 / 1.2, 1.5], 1e-4),
        roughly=near(ends, [1 / 1.2, 1.5], 0.05),
    )


def cycles() -> Iterator[Claim]:
    rows = [
        (1.19375, 1, 0.5, 0.8, 0.1),  # Fig. 6(a)
        (1.19375, 1, 0.5, 0.8, 0.01),  # Fig. 6(b)
        (1, 1, 0.5, 0.8, 0.01),
        (2, 2, 0.5, 0.8, 0.01),
        (1.19375, 1, 0.3, 1.1, 0.01),
    ]
    names = ("gamma1", "gamma2", "kappa1", "kappa2", "delta")
    ds = sweep(
        "mustafin-coupled",
        points=dict(zip(names, np.transpose(rows), strict=True)),
        observe={"T": "period(v1)", "delay": "lag(v1, v2)", "top": "max(u1)"},
        t_end=300,
        transient=100,
    )
    period, delay, top = (ds[name].values for name in ("T", "delay", "top"))
    yield Claim(
        "The pairs of Fig. 6 oscillate in antiphase",
        f"they take turns, with peaks {shown(delay[:2], '.4f')} of a period apart in (a) and (b)",
        near(delay[:2], 0.5, 0.01),
        roughly=near(delay[:2], 0.5, 0.1),
    )
    both = example("mustafin-period", kappa=0.5, delta=[0.1, 0.01])
    yield Claim(
        f"Formula (55) gives the period: {shown(both.paper[0], '.4f')} for Fig. 6",
        f"{shown(both.computed, '.6f')} in (a) and (b). Our entry-exit rule gives "
        f"{shown(both.entry_exit, '.6f')}",
        near(both.paper / both.computed, 1, 0.1),
    )
    yield Claim(
        "The period depends on γ1/γ2 alone, not on each",
        f"{shown(period[2:4], '.4f')} for γ = (1, 1) and (2, 2)",
        near(period[2] / period[3], 1, 0.01),
    )
    yield Claim(
        "The resources' range does not depend on δ; u1 turns at κ2 γ2 = 0.8",
        f"u1 reaches {shown(top[:2], '.4f')} at δ = 0.1 and 0.01",
        near(top[:2], 0.8, 0.08),
    )
    yield Claim(
        "Oscillation belongs to weak coupling, with both κ below 1",
        f"κ = (0.3, 1.1) has a cycle of period {shown(period[4:], '.4f')}",
        bool(np.isnan(period[4])),
    )
    ds = sweep(
        "baer",
        grid={"epsilon": [5e-5, 5e-4]},
        observe={"delay": "lag(I1, I2)", "T": "1e6*period(I1)"},
        t_end="60*tau_f",
        transient="40*tau_f",
    )
    yield Claim(
        "Baer's modes are half a period apart, and slower with more coupling",
        f"lags {shown(ds.delay, '.4f')}, periods {shown(ds['T'], '.2f')} µs at ε = 5e−5 and 5e−4",
        near(ds.delay, 0.5, 1e-4) and bool(ds["T"][1] > ds["T"][0]),
    )


def claims() -> Iterator[Claim]:
    for group in (one_pair, onset, cycles):
        yield from group()


SECTION = Section(
    "Mustafin",
    """\
"Awakened oscillations in coupled consumer-resource pairs", Journal of Applied Mathematics 2014,
561958, whose numbers we use, and "Coupling-induced oscillations in two intrinsically quiescent
populations". Two pairs that each come to rest alone oscillate when their consumers harm each other.
The starts are our choice, and so are the values for MacArthur's model, the chemostat and most of
Baer's laser.""",
    (
        *("mustafin-node-focus", "mustafin-spiral", "mustafin-coupling", "mustafin-supply"),
        *("mustafin-hopf", "mustafin-hysteresis", "mustafin-antiphase", "mustafin-period"),
        *("mustafin-fast-winners", "chemostat-washout", "laser-antiphase", "baer-modes"),
        *("macarthur-packing", "may-leonard"),
    ),
    claims,
)
