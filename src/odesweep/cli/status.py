"""`odesweep status`"""

import argparse

from .process import DONE, FAULT


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    parser.add_argument(
        "--check",
        action="store_true",
        help="verify every checksum and mark damaged tiles as pending; exit 1 if there are any",
    )


def execute(args: argparse.Namespace) -> int:
    from ..storage.audit import discard_damaged
    from ..sweeps.results.stores import open_store
    from ..sweeps.runs.reports import check_report, status_report

    store = open_store(args.store)
    faults = discard_damaged(store) if args.check else []
    report = status_report(store)
    print(report.text)
    if args.check:
        print(check_report(store, faults))
    return FAULT if faults or report.damaged else DONE
