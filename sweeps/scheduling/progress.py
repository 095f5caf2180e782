"""Progress on standard error: a bar in a terminal or a notebook, a few lines in a batch log."""

import html
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ...kernels.runtime.kernel import is_compiling, seconds_compiling
from ..formatting import duration, percent

QUIET_START = 0.5  # seconds; a run that is over by then shows nothing
FIRST_LOG_LINE, LONG_COMPILE = 5.0, 2.0
_COMPILING = "compiling"
LONGEST_LOG_GAP = 300.0


class Progress:
    """Any thread may `advance`; the thread that waits for the run calls `refresh`."""

    def __init__(
        self,
        total: int = 0,
        shown: bool = True,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.total, self.done = total, 0
        self.warnings: set[str] = set()  # from the tasks, for whoever reports the run
        self.reused = 0  # of the points, those that came from earlier results
        self.open_ended = False  # more points may be added, so the time left is unknown
        self._shown, self._clock = shown, clock
        self._opened = clock()
        self._begun: float | None = None
        self._busy = self._compiled_before = 0.0
        self._done_at_start, self._advanced = 0, self._opened
        self._lock = threading.Lock()
        self._display: _Terminal | _Notebook | _Log | None = None

    def skip(self, points: int) -> None:
        """Count points that an earlier run did, which say nothing about the rate."""
        self.done += points
        self._done_at_start += points

    def begin(self) -> None:
        """Compiling is over: the rate is measured from here."""
        if self._begun is None:
            self._begun, self._compiled_before = self._clock(), seconds_compiling()

    def seconds(self) -> tuple[float, float]:
        """Since the start, and of those the seconds that were neither compiling nor waiting."""
        now = self._clock()
        if self._begun is None:
            return now - self._opened, 0
        compiling = seconds_compiling() - self._compiled_before
        return now - self._opened, max(min(now - self._begun, self._busy) - compiling, 0)

    def advance(self, points: int, seconds: float = 0) -> None:
        """A task has finished these points in so many seconds."""
        with self._lock:
            self.done += points
            self._busy += seconds
            self._advanced = self._clock()

    def count_reused(self, points: int) -> None:
        with self._lock:
            self.reused += points

    def refresh(self) -> None:
        elapsed = self._clock() - self._opened
        if self._shown and elapsed >= QUIET_START:
            with self._lock, suppress(OSError):  # a closed pipe must not end the run
                self._display = self._display or _choose_display()
                self._display.draw(self.done / max(self.total, 1), self._text(), elapsed)

    def note(self, message: str) -> None:
        """Say something that the user must see, whether or not progress is shown."""
        with self._lock, suppress(OSError):
            if isinstance(self._display, _Terminal):
                self._display.close()
            print(f"odesweep: {message}", file=sys.stderr, flush=True)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if isinstance(self._display, _Notebook):
            self.refresh()
        elif isinstance(self._display, _Terminal):
            with suppress(OSError):
                self._display.close()

    def _text(self) -> str:
        now = self._clock()
        if is_compiling() and self.done == self._done_at_start:
            return f"{_COMPILING}, {duration(now - self._opened)}"
        if self._begun is None:
            return f"starting, {duration(now - self._opened)}"
        if self.open_ended:
            return f"{self.done:,} points computed in {duration(now - self._opened)}"
        text = f"{percent(self.done, self.total)} of {self.total:,} points"
        if self.done == self.total or self.done == self._done_at_start:
            return f"{text}, {duration(now - self._opened)}"
        per_point = (self._advanced - self._begun) / (self.done - self._done_at_start)
        left = per_point * (self.total - self.done) - (now - self._advanced)
        return f"{text}, {duration(now - self._opened)}, about {duration(max(left, 1))} left"


class _Terminal:
    def __init__(self) -> None:
        self._length = 0

    def draw(self, fraction: float, text: str, elapsed: float) -> None:
        try:
            columns = os.get_terminal_size(sys.stderr.fileno()).columns or 80
        except (OSError, ValueError):
            columns = 80
        width = min(30, columns - 66)
        bar = f"[{'#' * int(fraction * width):-<{width}}] " if width >= 8 else ""
        self._write((bar + text)[: columns - 1])  # a line that wraps cannot be redrawn

    def close(self) -> None:
        self._write("")
        print("\r", end="", file=sys.stderr, flush=True)

    def _write(self, line: str) -> None:
        print(f"\r{line:{self._length}}", end="", file=sys.stderr, flush=True)
        self._length = len(line)


class _Notebook:
    def __init__(self) -> None:
        self._handle: Any = None

    def draw(self, fraction: float, text: str, elapsed: float) -> None:
        markup = f'<progress value="{fraction:.4f}" max="1"></progress> {html.escape(text)}'
        bundle = {"text/html": markup, "text/plain": text}
        if self._handle is None:
            display = sys.modules["IPython.display"].display
            self._handle = display(bundle, raw=True, display_id=True)
        else:
            self._handle.update(bundle, raw=True)


class _Log:
    """Whole lines, at gaps that grow with the run."""

    def __init__(self) -> None:
        self._due = FIRST_LOG_LINE

    def draw(self, fraction: float, text: str, elapsed: float) -> None:
        is_first = self._due == FIRST_LOG_LINE
        if elapsed >= (LONG_COMPILE if is_first and text.startswith(_COMPILING) else self._due):
            self._due = elapsed + min(max(FIRST_LOG_LINE, elapsed / 3), LONGEST_LOG_GAP)
            print(text, file=sys.stderr, flush=True)


def _choose_display() -> _Terminal | _Notebook | _Log:
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _Notebook()
    if sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
        return _Terminal()
    return _Log()
