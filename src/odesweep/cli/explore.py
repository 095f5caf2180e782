"""`odesweep explore`"""

import argparse

from .process import say
from .results import add_store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser, select=False)
    add = parser.add_argument
    add("--port", type=int, metavar="N", help="on this machine only (default: any that is free)")
    add("--no-browser", action="store_true", help="only print the URL")
    add("--workers", type=int, metavar="N", help="threads to use (default: every usable core)")


def execute(args: argparse.Namespace) -> None:
    import webbrowser

    from ..postprocessing import explore

    with explore(args.store, port=args.port, workers=args.workers) as explorer:
        print(explorer.url, flush=True)
        say("Press Ctrl-C to stop.")
        if not args.no_browser:
            webbrowser.open(explorer.url)
        explorer.wait()
