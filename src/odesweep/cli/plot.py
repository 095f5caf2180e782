"""`odesweep plot`"""

import argparse
from dataclasses import fields

from ..diagrams.figure.options import FORMATS, KINDS, LEGENDS, Options
from .process import say
from .results import add_store, output, pairs, selection


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    add = parser.add_argument
    add("variable", nargs="*", metavar="VARIABLE", help="stored names, or expressions of them")
    add("-o", "--output", metavar="X.png", help="a PNG, SVG or PDF file (default: NAME.png here)")
    add("--kind", choices=KINDS, help="default: chosen from the data")
    add("--x", "-x", metavar="AXIS", help="what runs along the bottom")
    add("--y", "-y", metavar="AXIS", help="what runs up the side of a map")
    add("--hue", metavar="AXIS", help="draw a line for each value of this axis")
    add("--row", metavar="AXIS", help="draw a row of panels for each value")
    add("--col", metavar="AXIS", help="draw a column of panels for each value")
    add("--stack", action=argparse.BooleanOptionalAction, help="a panel for each variable")
    add("--log", action=argparse.BooleanOptionalAction, help="a log scale for the values")
    add("--limits", nargs=2, type=float, metavar=("LOW", "HIGH"), help="the range of the values")
    add("--center", type=float, metavar="VALUE", help="let the colours diverge about this value")
    add("--cmap", metavar="NAME", help="a matplotlib colour map")
    add("--overlay", action="append", metavar="EXPRESSION", help="draw its zero level on a map")
    add("--xlabel", metavar="TEXT", help="default: the name and units")
    add("--ylabel", action="append", metavar="TEXT", help="once, or for each stacked panel")
    add("--xlim", nargs=2, type=float, metavar=("LEFT", "RIGHT"), help="the range shown")
    add("--ylim", nargs=2, type=float, metavar=("BOTTOM", "TOP"), help="the range shown")
    add("--colors", nargs="+", metavar="[NAME=]COLOUR", help="of phases or lines")
    add("--legend", choices=LEGENDS, metavar="PLACE", help=", ".join(LEGENDS))
    add("--no-legend", dest="legend", action="store_const", const=False, help="leave it out")
    add("--math", action=argparse.BooleanOptionalAction, help="typeset text between $ signs")
    add("--title", metavar="TEXT", help="default: the sweep's; '' for none")
    add("--size", nargs=2, type=float, metavar=("WIDTH", "HEIGHT"), help="in inches")
    add("--dpi", type=float, help="default: 200")
    add("--compact", action=argparse.BooleanOptionalAction, help="a small PNG of 128 colours")


def execute(args: argparse.Namespace) -> None:
    from ..postprocessing import save_plot

    path = output(args.output, args.store, ".png", *FORMATS)
    options = {field.name: getattr(args, field.name, None) for field in fields(Options)}
    options |= {"variable": args.variable or None, "select": selection(args.select)}
    if any("=" in word for word in args.colors or ()):
        options["colors"] = pairs(args.colors)
    save_plot(args.store, path, **options)
    say(f"wrote {path}")
