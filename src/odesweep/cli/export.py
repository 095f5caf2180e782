"""`odesweep export`"""

import argparse

from .process import say
from .results import add_store, output, selection


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    add = parser.add_argument
    add("variables", nargs="*", metavar="VARIABLE", help="default: all")
    add("-o", "--output", required=True, metavar="X.nc|X.csv")
    add("--long", action="store_true", help="a CSV row for each entry of a vector, not a column")


def execute(args: argparse.Namespace) -> None:
    from ..postprocessing import export

    path = output(args.output, args.store, "", ".csv", ".nc")
    export(args.store, path, args.variables, select=selection(args.select), long=args.long)
    say(f"wrote {path}")
