"""`odesweep examples`"""

import argparse

from .process import print_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="print this example's sweep file")


def execute(args: argparse.Namespace) -> None:
    from ..sweeps.sweepfile import example_text, examples

    if args.name is not None:
        print_file(example_text(args.name))
        return
    titles = examples()
    width = max(map(len, titles))
    for name, title in titles.items():
        print(f"{name:{width}}  {title}")
