"""`odesweep examples`"""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="print this example's sweep file")


def execute(args: argparse.Namespace) -> None:
    from ..sweeps.sweepfile import example_text, examples

    if args.name is not None:
        print(example_text(args.name), end="")
        return
    titles = examples()
    width = max(map(len, titles))
    for name, title in titles.items():
        print(f"{name:{width}}  {title}")
