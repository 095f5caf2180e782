"""Uechi and Akutsu."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from parts import Claim, Section, crossings, example, near, phases, shown


def levels() -> Iterator[Claim]:
    drift = example("uechi-four-species").drift
    yield Claim(
        "The 2n-variable model conserves Ψ",
        f"it changes by {shown(drift, '.0e')} of itself for n = 2, at a tolerance of 1e−11",
        near(drift, 0, 1e-8),
    )
    psi = example("uechi-recovery").psi.sel(time=[0, 1000, 2000], method="nearest").values
    yield Claim(
        "In Fig. 2.2, Ψ falls from about 60000 to 30000 in the pulse",
        f"{shown(psi[:2], '.0f', ' to ')}: the caption has probably lost a zero",
        near(psi[:2] / [6e4, 3e4], 1, 0.1),
    )
    psi = example("uechi-three-pulses", x20=[300, 200]).psi.values
    change = psi[:, -1] / psi[:, 0] - 1
    yield Claim(
        "In Fig. 2.6, Ψ recovers from three pulses",
        f"it changes by {shown(change[:1], '+.1%')} from the stated start (500, 300), and by "
        f"{shown(change[1:], '+.1%')} from (500, 200). No force restores it",
        near(change[0], 0, 0.02),
        roughly=near(change[0], 0, 0.15),
    )


def critical() -> Iterator[Claim]:
    cases = (("negative", -3175.3879, "(500, 200)"), ("positive", 1599.924999, "(500, 100)"))
    for sign, printed, start in cases:
        found = crossings(example(f"uechi-critical-{sign}"), "f1_1", 1e-11)
        first = found[abs(found).argmin()]
        yield Claim(
            f"The critical {sign} pulse is {shown([printed], '')}",
            f"{shown([first], '.6f')}, from the inferred start {start}",
            near(first, printed, 2e-4),
        )
    escape = {"t_end": 4000, "stop": "abs(x1) + abs(x2) > 1e6"}
    ds = example("uechi-collapse", **escape)
    least = np.nanmin(np.hypot(ds.prey, ds.predator))
    yield Claim(
        "After the critical negative pulse, both populations converge to zero",
        f"they come within {shown([least], '.2f')} of it, a saddle; the run then passes 1e6 in "
        f"size at t = {shown(ds.t_final, '.0f')}",
        bool(ds.t_final == 4000),
    )
    ds = example("uechi-rescue")
    lowest = min(ds.prey.min(), ds.predator.min())
    yield Claim(
        "A second pulse rescues them (Fig. 2.5)",
        f"the cycle returns, at {shown(ds.psi[-1] / ds.psi[0], '.0%')} of the first Ψ",
        bool(lowest > 0 and ds.psi[-1] > 0),
    )
    ds = example("uechi-survival")
    borne = ds.f1_1.where(ds.phase.copy(data=phases(ds) == "survives")).min("f1_1")
    ends = [borne.max(), borne.min()]
    yield Claim(
        "The timing of a negative pulse decides its effect",
        f"for 150 time units, the limit ranges from {shown(ends, '.0f', ' to ')}",
        bool(ends[1] / ends[0] > 1.5),
    )


def lynx() -> Iterator[Claim]:
    starts = list(product(range(5000, 125_001, 10_000), (1, 3, 5, 7, 10, 15, 20, 30, 40)))
    hares, thousands = np.transpose(starts)
    table = {"points.x10": hares, "points.x20": 1000 * thousands}
    ds = example("uechi-lynx", **table)
    alive = ds.t_final.values == 89
    spacings = []
    for series in ds.lynx.values[alive]:
        peaks = np.flatnonzero((series[1:-1] > series[:-2]) & (series[1:-1] > series[2:]))
        spacings.append(np.diff(ds.time.values[peaks]).mean())
    yield Claim(
        "Tables 2 and 3 give the ten-year cycle of the lynx",
        f"of {len(starts)} starts, {alive.sum()} stay positive to 1910, with peaks "
        f"{shown([min(spacings), max(spacings)], '.1f', ' to ')} years apart",
        near(spacings, 10, 1),
        roughly=near(max(spacings), 10, 1),
    )
    lasting = (example("uechi-lynx", t_end=113, **table).t_final == 113).sum().item()
    yield Claim(
        "The cycle withstands all ten pulses of Table 3",
        f"{lasting} of those starts stay positive to the end of the last",
        lasting > 0,
    )


def claims() -> Iterator[Claim]:
    for group in (levels, critical, lynx):
        yield from group()


SECTION = Section(
    "Uechi and Akutsu",
    """\
"Stability and restoration phenomena in competitive systems". A prey and a predator conserve a
quantity Ψ between the edges of external pulses. The paper states one start, for its Fig. 2.6. The
starts (500, 200) and (500, 100) are our inference: they are the round numbers that give its
critical pulses. The start of the lynx run is our choice, and we do not compare that run with the
fur records.""",
    (
        *("uechi-recovery", "uechi-three-pulses", "uechi-collapse", "uechi-rescue"),
        *("uechi-critical-negative", "uechi-critical-positive", "uechi-survival", "uechi-lynx"),
        "uechi-four-species",
    ),
    claims,
)
