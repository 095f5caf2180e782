"""`odesweep relabel`"""

import argparse

from ..models.errors import InputError
from .results import add_store, pairs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser, select=False)
    add = parser.add_argument
    add("rules", nargs="*", metavar="PHASE=RULE", help="the first true rule names a point")
    add("--rules", dest="file", metavar="FILE", help="take the [classify] table of a TOML file")
    add("-o", "--output", required=True, metavar="NEW_STORE")
    add("--overwrite", action="store_true", help="replace an existing odesweep store")


def execute(args: argparse.Namespace) -> None:
    from ..postprocessing import relabel
    from ..sweeps.followup.relabel import rules_in
    from ..sweeps.results.stores import open_store
    from ..sweeps.runs.reports import status_report

    if bool(args.rules) == bool(args.file):
        raise InputError("give the rules either as PHASE=RULE or with --rules FILE")
    rules = rules_in(args.file) if args.file else pairs(args.rules)
    relabel(args.store, rules, store=args.output, overwrite=args.overwrite)
    print(status_report(open_store(args.output)).text)
