"""`odesweep verify`"""

import argparse

from .options import add_scheduling, connect
from .results import add_store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser, select=False)
    parser.add_argument("--samples", type=int, default=200, metavar="N", help="default: 200")
    parser.add_argument("--seed", type=int, default=0, help="draws another sample (default: 0)")
    add_scheduling(parser)


def execute(args: argparse.Namespace) -> None:
    from ..postprocessing import verify

    with connect(args) as client:
        options = {"samples": args.samples, "seed": args.seed, "workers": args.workers}
        print(verify(args.store, client=client, **options))
