"""Exit statuses, signals, and the other things that belong to the process as a whole."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress

DONE, FAULT, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def print_file(text: str) -> None:
    """For text that is meant to be saved. Into a file it goes as UTF-8, whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")
    print(text, end="")


def exit_status(command: Callable[[], int | None]) -> int:
    """Run `command`, turning what a user can cause into one message and a status."""
    from ..models.errors import InputError, RunError

    try:
        status = command() or DONE
        sys.stdout.flush()
        return status
    except InputError as error:
        return _report(f"error: {error}", error, BAD_INPUT)
    except BrokenPipeError:  # the reader has seen enough, as in `odesweep examples | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except (RunError, OSError, MemoryError) as error:
        return _report(f"error: {str(error) or 'out of memory'}", error, FAULT)
    except KeyboardInterrupt as error:
        return _report("interrupted", error, INTERRUPTED)


def own_process(command: Callable[[], int | None]) -> int:
    """Like `exit_status`, for a process that runs nothing but this command."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's time limit
    signal.signal(signal.SIGINT, signal.default_int_handler)
    warnings.formatwarning = lambda message, *_, **__: f"odesweep: warning: {message}\n"
    if isinstance(sys.stdout, io.TextIOWrapper) and "utf" not in sys.stdout.encoding.lower():
        sys.stdout.reconfigure(errors="backslashreplace")  # a batch node's locale may lack a µ
    # Imports make a great many objects that all stay alive: searching them for cycles as they
    # appear, and again at exit, is a large share of a short run.
    gc.set_threshold(200_000)
    status = exit_status(command)
    if status in (FAULT, INTERRUPTED):
        # A thread may be inside the compiler, which cannot be cancelled, and reads that zarr
        # has abandoned would each complain at exit.
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)
    gc.freeze()
    return status


def _report(message: str, error: BaseException, status: int) -> int:
    say("\n".join([f"odesweep: {message}", *getattr(error, "__notes__", ())]))
    return status
