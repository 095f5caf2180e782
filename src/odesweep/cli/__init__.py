"""The command line. A command is a module with `add_arguments(parser)` and `execute(args)`."""

import argparse
import shlex
import sys
from collections.abc import Sequence
from importlib import import_module
from keyword import iskeyword

from .. import __version__
from .process import exit_status, own_process

COMMANDS = {
    "run": "compute a sweep into a store, or resume it",
    "init": "create the store only, before array jobs",
    "status": "show a store's progress, failures and phases",
    "retry": "recompute a store's failed points with other solver settings",
    "plot": "draw a store as PNG, SVG or PDF",
    "explore": "open a map to click and zoom, in the browser",
    "boundary": "sharpen the phase boundaries along one axis by bisection",
    "bifurcations": "solve for folds, branch points and Hopf points, or their curves",
    "contours": "write phase boundaries, or a level of an observable, as curves",
    "relabel": "apply new rules to stored observables, into a new store",
    "inspect": "draw one point's time series and portrait, and explain it if it fails",
    "basins": "group starting points into attractors, and map their shares",
    "verify": "recompute a sample 100 times more accurately, and compare",
    "export": "write a store as NetCDF or CSV",
    "import": "print a sweep file to start from, for an SBML model",
    "examples": "list the examples, or print one to start from",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. Without `argv`, the process is ours."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="odesweep",
        description="Map how an ODE model behaves over its parameters.",
        epilog="Exit status: 0 done, 1 a fault during the run, 2 bad input, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"odesweep {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose)
        if words[:1] == [name]:  # the other commands' modules need not be imported
            module = import_module(f".{name}" + "_" * iskeyword(name), __name__)
            module.add_arguments(command)
            command.set_defaults(execute=module.execute)
    args = parser.parse_args(words)
    args.own_process = argv is None
    return (own_process if args.own_process else exit_status)(lambda: _execute(args, words))


def _execute(args: argparse.Namespace, words: Sequence[str]) -> int | None:
    try:
        return args.execute(args)
    except Exception as error:
        if missing := getattr(error, "options", ()):  # with which the command would work
            error.add_note("  " + shlex.join(["odesweep", *words, *missing]))
        raise
