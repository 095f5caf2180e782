"""`odesweep run`"""

import argparse
import sys
from typing import TYPE_CHECKING

from . import options
from .process import DONE, FAULT, say

if TYPE_CHECKING:
    from ..storage.store import Store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_sweep(parser)
    options.add_scheduling(parser)
    options.add_writing(parser)
    parser.add_argument(
        "--dry-run", action="store_true", help="time a sample, report the cost and write nothing"
    )
    parser.add_argument("--no-plot", action="store_true", help="save no PNG beside the store")
    parser.add_argument(
        "--no-verify", action="store_true", help="do not end by computing a sample again"
    )


def execute(args: argparse.Namespace) -> int:
    from ..sweeps.followup.earlier import earlier_results
    from ..sweeps.runs.into_store import run_into_store
    from ..sweeps.runs.reports import run_report
    from ..sweeps.scheduling.choice import choose_scheduler

    sweep, location = options.sweep_and_store(args)
    if args.dry_run:
        from ..sweeps.runs.dry_run import dry_run_report

        print(dry_run_report(sweep, args.workers, options.reuse(args, sweep, location)))
        return DONE
    with options.connect(args) as client:
        record = run_into_store(
            sweep,
            location,
            choose_scheduler(args.workers, client),
            part=args.part,
            overwrite=args.overwrite,
            fsync=args.fsync,
            progress=not args.quiet,
            sources=earlier_results(args.reuse),
            verify=not args.no_verify,
        )
    report = run_report(record)
    say(report.text)
    if report.damaged:
        return FAULT
    if record.complete and not args.no_plot:
        if args.own_process:
            # xarray imports Dask's arrays, and SciPy with them, only to see that ours are none.
            # That is a fifth of a small run, and it does without them if they are absent.
            sys.modules.setdefault("dask.array", None)  # type: ignore[arg-type]
        _save_diagram(record.store)
    return DONE


def _save_diagram(store: "Store") -> None:
    from ..models.errors import InputError
    from .picture import save_beside

    try:
        say(f"diagram   {save_beside(store.location)}")
    except (InputError, OSError) as error:  # the results are safe, so the run has succeeded
        say(f"no diagram: {error}")
