"""A store as it travels to a worker."""

import socket
from typing import Any

from ...models.errors import RunError
from ...storage.errors import StoreError
from ...storage.files import locate
from ...storage.store import Store


class StoreHandle:
    """A store, in a form that can be sent to a worker: its location and identity, no secrets."""

    def __init__(self, store: Store, fsync: bool = False) -> None:
        self._location, self._identity, self._fsync = store.location, store.identity, fsync
        self._arrays = tuple(store.results)  # tells a worker's remembered tasks apart
        self._store: Store | None = store

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_store": None}

    def open(self) -> Store:
        if self._store is None:
            try:
                store = Store(locate(self._location, self._fsync))
                if store.identity != self._identity:
                    raise StoreError("it finds another store there")
            except (StoreError, OSError) as error:
                raise RunError(
                    f"a worker on {socket.gethostname()} cannot see the store {self._location} "
                    f"({error}). Workers open it themselves, so it must be on a file system "
                    "that they share, or in a bucket for which they have credentials"
                ) from None
            self._store = store
        return self._store
