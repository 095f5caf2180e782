"""`odesweep retry`"""

import argparse

from . import options
from .process import DONE, FAULT, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    options.add_overrides(parser, "change a solver key, such as method=auto; NAME=none drops it")
    options.add_scheduling(parser)
    options.add_writing(parser)


def execute(args: argparse.Namespace) -> int:
    from ..sweeps.runs.reports import run_report
    from ..sweeps.runs.retry import retry_failed
    from ..sweeps.scheduling.choice import choose_scheduler

    changes = {
        key: None if value == "none" else value for key, value in options.overrides(args).items()
    }
    with options.connect(args) as client:
        record = retry_failed(
            args.store,
            changes,
            choose_scheduler(args.workers, client),
            part=args.part,
            fsync=args.fsync,
            progress=not args.quiet,
        )
    report = run_report(record)
    say(report.text if record.computed else f"{report.text}\nno failed points to retry")
    return FAULT if report.damaged else DONE
