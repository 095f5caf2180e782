"""Serving the page to this machine alone, and only to whoever has its URL."""

from __future__ import annotations

import asyncio
import errno
import hmac
import html
import secrets
import socket
import threading
from typing import Any
from urllib.parse import urlsplit

import xarray as xr
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import ErrorHandler

from ..models.errors import InputError
from ..sweeps.results.datasets import sweep_of
from ..sweeps.scheduling.job import Scheduler
from .page import Page
from .views import sides_of

_ADDRESS = "127.0.0.1"
_HOSTS = (_ADDRESS, "localhost")  # at any port, since an SSH tunnel may end at another
_FRAME_HEIGHT = 840
_SECONDS_TO_CLOSE = 5


class _Guarded(BokehTornado):
    """The token is the first part of every path, also of the scripts and of the socket."""

    def find_handler(self, request: HTTPServerRequest, **kwargs: Any) -> Any:
        origin, first = request.headers.get("Origin"), request.path.lstrip("/").partition("/")[0]
        if (
            request.host_name in _HOSTS  # another site's name can be made to point here
            and (origin is None or urlsplit(origin).netloc == request.host)
            and hmac.compare_digest(f"/{first}".encode(), self.prefix.encode())
        ):
            return super().find_handler(request, **kwargs)
        return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})

    def log_request(self, handler: Any) -> None:
        """A log would hold the token."""


class Explorer:
    """A page that is being served. In a notebook, it shows as that page."""

    def __init__(self, ds: xr.Dataset, scheduler: Scheduler, port: int | None) -> None:
        sweep_of(ds)
        if "status" not in ds or not sides_of(ds):
            raise InputError(
                "a map needs status, and an axis with several values: for one point, use inspect"
            )
        self._ds, self._scheduler, self._pages = ds, scheduler, set[Page]()
        sockets, token = _listening(port), secrets.token_hex(16)
        self.url = f"http://{_ADDRESS}:{sockets[0].getsockname()[1]}/{token}/"
        self._loop, self._stop = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, args=(sockets, token), daemon=True)
        self._thread.start()

    def _run(self, sockets: list[socket.socket], token: str) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve(sockets, token))

    async def _serve(self, sockets: list[socket.socket], token: str) -> None:
        application = _Guarded(
            self._open_page,
            prefix=token,
            extra_websocket_origins=[f"{host}:*" for host in _HOSTS],
            include_headers=[],
            include_cookies=[],  # a browser sends those of every local server
            ico_path="none",
            use_index=False,
        )
        http = HTTPServer(application)
        http.add_sockets(sockets)
        server = BaseServer(IOLoop.current(), application, http)
        server.start()
        await self._stop.wait()
        for page in self._pages:
            page.close()
        server.stop()
        await http.close_all_connections()

    def _open_page(self, document: Document) -> None:
        self._pages.add(page := Page(self._ds, self._scheduler, document))

        def forget(session_context: Any) -> None:
            page.close()
            self._pages.discard(page)

        document.on_session_destroyed(forget)

    def wait(self) -> None:
        """Until it is closed."""
        while self._thread.is_alive():
            self._thread.join(0.5)

    def close(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stop.set)
            self._thread.join(_SECONDS_TO_CLOSE)

    def __enter__(self) -> Explorer:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Explorer at {self.url}>"

    def _repr_html_(self) -> str:
        return (
            f'<iframe src="{html.escape(self.url)}" width="100%" height="{_FRAME_HEIGHT}" '
            'style="border: 0; background: white"></iframe>'
        )


def _listening(port: int | None) -> list[socket.socket]:
    if port is not None and (
        isinstance(port, bool) or not isinstance(port, int) or not 0 <= port < 2**16
    ):
        raise InputError(f"port must be a whole number from 0 to 65535, not {port!r}")
    try:
        return bind_sockets(port or 0, _ADDRESS)
    except OSError as error:
        if error.errno not in (errno.EADDRINUSE, errno.EACCES):
            raise
        raise InputError(f"port {port}: {error.strerror}. Choose another, or give none") from None
