"""`odesweep contours`"""

import argparse

from .process import say
from .results import add_store, output, selection


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    add = parser.add_argument
    add("variable", nargs="?", default="phase", metavar="VARIABLE", help="or an expression")
    add("--level", type=float, help="the level of VARIABLE to trace (default: 0)")
    add("--between", nargs="+", default=[], metavar="PHASE", help="only these one or two phases")
    add("-o", "--output", metavar="X.csv", help="CSV or NetCDF (default: NAME-contours.csv here)")


def execute(args: argparse.Namespace) -> None:
    from ..diagrams.extraction import contours, tables
    from ..diagrams.figure import layout
    from ..diagrams.results import slices
    from ..postprocessing import export
    from ..sweeps.results.datasets import open_result

    path = output(args.output, args.store, "-contours.csv", ".csv", ".nc")
    ds = slices.select(open_result(args.store), selection(args.select))
    curves = contours.contours(ds, args.variable, args.level, args.between)
    export(tables.curve_table(curves, contours.plane(ds), layout.is_label(ds, args.variable)), path)
    say(f"wrote {len(curves)} curves to {path}")
