"""`odesweep bifurcations`"""

import argparse
from collections import Counter

from ..diagrams.figure.options import FORMATS
from .process import say
from .results import add_store, output, selection


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    add = parser.add_argument
    add("--along", metavar="AXIS", help="find points on each line along it, and no curves")
    add("-o", "--output", metavar="X.csv", help="CSV or NetCDF (default: NAME-bifurcations.csv)")
    add("--plot", metavar="X.png", help="also draw the branches, or the curves on their map")


def execute(args: argparse.Namespace) -> None:
    from ..postprocessing import bifurcations, export, save_plot

    path = output(args.output, args.store, "-bifurcations.csv", ".csv", ".nc")
    picture = args.plot and output(args.plot, args.store, "", *FORMATS)
    found = bifurcations(args.store, args.along, selection(args.select))
    export(found, path)
    kinds = next(array for array in found.data_vars.values() if array.dtype.kind != "f")
    counts = ", ".join(f"{n} {kind}" for kind, n in Counter(kinds.values.tolist()).items())
    say(f"wrote {kinds.size} points to {path}" + (f": {counts}" if counts else ""))
    if picture:
        save_plot(found, picture)
        say(f"wrote {picture}")
