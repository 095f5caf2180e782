"""`odesweep inspect`"""

import argparse

from ..diagrams.figure.options import FORMATS
from .process import say
from .results import add_store, output, selection


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser, select=False)
    add = parser.add_argument
    add("at", nargs="*", metavar="NAME=VALUE", help="for each axis, and any other parameter")
    add("--nearest", action="store_true", help="take the nearest grid value on each axis")
    add("--show", nargs="+", default=[], metavar="EXPRESSION", help="default: the first 8 states")
    add("--portrait", nargs=2, default=[], metavar=("X", "Y"), help="default: the first two shown")
    add("--samples", type=int, metavar="N", help="default: enough for the solver's steps")
    add("--log", action="store_true", help="a log scale for the values")
    add("-o", "--output", metavar="X.png", help="a figure, or the samples as CSV or NetCDF")


def execute(args: argparse.Namespace) -> None:
    from ..postprocessing import export, inspect, save_plot

    path = output(args.output, args.store, "-point.png", *FORMATS, ".csv", ".nc")
    shown = [*args.show, *args.portrait]
    run = inspect(args.store, selection(args.at), shown, samples=args.samples, nearest=args.nearest)
    print("\n".join(filter(None, [run.attrs["point"], run.attrs.get("failure")])))
    if path.lower().endswith(FORMATS):
        sides = dict(zip("xy", args.portrait, strict=False))
        save_plot(run, path, kind="orbit", log=args.log, **sides)
    else:
        export(run, path, long=path.lower().endswith(".csv"))
    say(f"wrote {path}")
