"""`odesweep basins`"""

import argparse

from ..diagrams.figure.options import FORMATS
from .process import say
from .results import add_store, output, selection


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    add = parser.add_argument
    add("by", nargs="*", metavar="OBSERVABLE", help="what tells attractors apart (default: all)")
    add("--over", nargs="+", default=[], metavar="AXIS", help="default: the axes of initial values")
    add("--tolerance", type=float, metavar="X", help="values further apart than this are distinct")
    add("-o", "--output", metavar="X.png", help="a figure, the shares as CSV, or all as NetCDF")


def execute(args: argparse.Namespace) -> None:
    from ..postprocessing import basins, export, save_plot

    path = output(args.output, args.store, "-basins.png", *FORMATS, ".csv", ".nc")
    where = selection(args.select)
    found = basins(args.store, args.by, over=args.over, tolerance=args.tolerance, select=where)
    if path.lower().endswith(FORMATS):
        save_plot(found, path)
    elif path.lower().endswith(".csv"):
        export(found[["share", "unresolved", "attractors"]], path)
    else:
        export(found, path)
    most, unresolved = found["attractors"].fillna(0).max(), found["unresolved"].fillna(0).mean()
    say(f"up to {int(most)} attractors, {float(unresolved):.1%} of starts unresolved; wrote {path}")
