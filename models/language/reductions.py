"""The reductions that a user can call, each declared once with all that is known of it.

The function that computes one goes under the same name in `sweeps/analyses/registry.py`.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Reduction:
    """A function of a whole run."""

    arguments: str  # their kinds; one in brackets may be left out, and "..." repeats the last
    # What its value is, which gives its unit and the size below which it is noise:
    #   value   one that its first argument takes
    #   spread  a difference of such values, to which the turn of an angle adds nothing
    #   rate    one over a time
    #   exact   a count, a time or a period, which is never mere noise
    measures: Literal["value", "spread", "rate", "exact", "other"] = "other"
    # Where it reads its first argument, which decides how small a value of that still counts:
    #   end       at the end of the run alone
    #   instants  at single moments of the window
    #   bulk      over all of the window, to which its smallest values add nothing
    reads: Literal["end", "instants", "bulk", "nothing"] = "nothing"
    is_adjective: bool = False  # its name can stand before a long name, as in "mean prey"
    is_section: bool = False  # its entries are returns or roots, which are drawn as dots
    decides_stability: bool = False  # by its sign
    is_estimate: bool = False  # of the long run, with an error of about one over the window
    finds_all_equilibria: bool = False
    uses_tolerance: bool = True  # even with a fixed step

    @property
    def counts_modes(self) -> bool:
        """Whether it belongs to the space of the states, as an equilibrium or a spectrum does."""
        return self.reads == "nothing" and (self.measures != "exact" or self.finds_all_equilibria)

    @property
    def has_unit_of_argument(self) -> bool:
        return self.measures in ("value", "spread")


REDUCTIONS = {
    "final": Reduction("e", "value", reads="end", is_adjective=True, uses_tolerance=False),
    "mean": Reduction("e", "value", reads="bulk", is_adjective=True, uses_tolerance=False),
    "std": Reduction("e", "spread", reads="bulk", is_adjective=True, uses_tolerance=False),
    "integral": Reduction("e", reads="bulk", uses_tolerance=False),
    "min": Reduction("e", "value", reads="instants", is_adjective=True),
    "max": Reduction("e", "value", reads="bulk", is_adjective=True),
    "time_of_min": Reduction("e", "exact", reads="instants"),
    "time_of_max": Reduction("e", "exact", reads="bulk"),
    "value_at": Reduction("e time ...", "value", reads="instants", uses_tolerance=False),
    "count": Reduction("condition", "exact", reads="bulk"),
    "first_time": Reduction("condition", "exact", reads="bulk"),
    "peaks": Reduction("e n", "value", reads="bulk", is_section=True),
    "section": Reduction("e condition n", "value", reads="instants", is_section=True),
    "strobe": Reduction("e T n", "value", reads="instants", is_section=True, uses_tolerance=False),
    "trajectory": Reduction("e samples", "value", reads="bulk", uses_tolerance=False),
    "period": Reduction("e", "exact", reads="bulk"),
    "lag": Reduction("e e", reads="bulk"),
    "equilibrium": Reduction("x [NAME]", "value", is_adjective=True),
    "growth_rate": Reduction("[NAME]", "rate", decides_stability=True),
    "eigenvalues": Reduction("[NAME]", "rate", decides_stability=True),
    "frequencies": Reduction("[NAME]", "rate"),
    "count_equilibria": Reduction("", "exact", finds_all_equilibria=True),
    "count_stable": Reduction("", "exact", finds_all_equilibria=True),
    "all_equilibria": Reduction("x n", "value", is_section=True, finds_all_equilibria=True),
    "unstable_modes": Reduction("n", "exact", is_section=True, finds_all_equilibria=True),
    "floquet": Reduction("[T]", "rate", decides_stability=True),
    "multipliers": Reduction("[T]"),
    "multiplier_angles": Reduction("[T]"),
    "orbit_period": Reduction("", "exact"),
    "lyapunov": Reduction("n", "rate", decides_stability=True, is_estimate=True),
    "lyapunov_error": Reduction("n"),
    "regime": Reduction("REGIME", "exact"),
    "loops": Reduction("e", "exact", reads="bulk"),
}
OF_ONE_EQUILIBRIUM = ("equilibrium", "growth_rate", "eigenvalues", "frequencies")
_UNKNOWN = Reduction("")


def traits(name: str | None) -> Reduction:
    """Those of the reduction of this name; none in particular if there is no such reduction."""
    return REDUCTIONS.get(name or "", _UNKNOWN)
