"""Work that runs beside the page, and of which only the latest request counts."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from ..models.errors import InputError, RunError
from .views import Superseded


class Ticket:
    """What a piece of work knows of the page."""

    def __init__(self, post: Callable[[Callable[[], None]], Any]) -> None:
        self._post, self._dropped = post, threading.Event()

    def is_stale(self) -> bool:
        return self._dropped.is_set()

    def drop(self) -> None:
        self._dropped.set()

    def pause(self, seconds: float) -> None:
        if self._dropped.wait(seconds):
            raise Superseded

    def show(self, change: Callable[..., None], *arguments: Any) -> None:
        """Have the page's own thread make a change, unless the request is stale by then."""
        if not self.is_stale():
            self._post(lambda: None if self.is_stale() else change(*arguments))


class Latest:
    """It runs one piece of work at a time. `complain` shows why one failed."""

    def __init__(
        self, post: Callable[[Callable[[], None]], Any], complain: Callable[[str], None]
    ) -> None:
        self._post, self._complain = post, complain
        self._ticket, self._turn = Ticket(post), threading.Lock()

    def start(self, work: Callable[[Ticket], None]) -> None:
        self.cancel()
        self._ticket = Ticket(self._post)
        threading.Thread(target=self._run, args=(work, self._ticket), daemon=True).start()

    def cancel(self) -> None:
        self._ticket.drop()

    def _run(self, work: Callable[[Ticket], None], ticket: Ticket) -> None:
        with self._turn:
            try:
                if not ticket.is_stale():
                    work(ticket)
            except Superseded:
                pass
            except (InputError, RunError, OSError, MemoryError) as error:
                ticket.show(self._complain, str(error) or "out of memory")
            except Exception as error:
                ticket.show(self._complain, f"a fault in odesweep: {error!r}")
                raise
