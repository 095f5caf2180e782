"""`odesweep boundary`"""

import argparse
import textwrap

from ..diagrams.figure.options import FORMATS
from .options import add_scheduling, connect
from .process import say
from .results import add_store, output, selection


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    add = parser.add_argument
    add("--along", required=True, metavar="AXIS", help="the axis to bisect")
    add("--tol", type=float, default=1e-6, help="a fraction of the axis's span (default: 1e-6)")
    add("-o", "--output", metavar="X.csv", help="CSV or NetCDF (default: NAME-boundary.csv here)")
    add("--plot", metavar="X.png", help="also draw the sharpened boundaries")
    add_scheduling(parser)


def execute(args: argparse.Namespace) -> None:
    from ..postprocessing import boundary, export, save_plot

    path = output(args.output, args.store, "-boundary.csv", ".csv", ".nc")
    picture = args.plot and output(args.plot, args.store, "", *FORMATS)
    where = selection(args.select)
    with connect(args) as client:
        found = boundary(
            args.store, args.along, tol=args.tol, select=where, workers=args.workers, client=client
        )
    export(found, path)
    say(f"wrote {found[args.along].size} crossings to {path}")
    say(textwrap.fill(found.attrs["untested"] + ".", 100))
    if picture:
        save_plot(found, picture)
        say(f"wrote {picture}")
