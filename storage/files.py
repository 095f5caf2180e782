"""A store's files, by key. Every write is atomic: a reader sees the whole file or none of it."""

import errno
import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any, Protocol, TypeVar
from urllib.parse import unquote, urlsplit

from .errors import StoreError

PARTIAL = ".partial"


# On Windows, a file that a scanner or a reader has open cannot be replaced or deleted.
_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1)  # seconds
T = TypeVar("T")


def patiently(action: Callable[..., T], *args: Any) -> T:
    """Try again for a moment where access is refused."""
    for pause in _PAUSES:
        try:
            return action(*args)
        except OSError as error:
            if not isinstance(error, PermissionError) and error.errno != errno.EBUSY:
                raise
            time.sleep(pause)
    return action(*args)


class Files(Protocol):
    location: str  # means the same in any process and working directory
    concurrency: int  # how many requests are worth having in flight

    def read(self, key: str) -> bytes | None: ...
    def exists(self, key: str) -> bool: ...
    def names(self, folder: str) -> list[str]: ...
    def make_folder(self, folder: str) -> None: ...
    def delete(self, key: str) -> None: ...
    def delete_folder(self, folder: str) -> None: ...

    def write(self, key: str, data: bytes, scratch: str = "") -> None:
        """Create or replace a file. The write fails if the folder `scratch` has gone."""

    def claim(self, key: str, data: bytes) -> None:
        """Create a file unless it exists. Of several writers at once, one wins."""

    def for_zarr(self) -> Any:
        """Return a read-only zarr store."""


def locate(location: str | os.PathLike[str], fsync: bool = False) -> Files:
    """Return the files at a path, a file:// URL or an s3:// URL."""
    if not isinstance(location, str | os.PathLike) or not os.fspath(location):
        raise StoreError(f"a store is a path or an s3:// URL, not {location!r}")
    text = os.fspath(location)
    scheme, is_url, rest = text.partition("://")
    if not is_url:
        return LocalFiles(text, fsync)
    if scheme == "file":
        return LocalFiles(_path_of(text), fsync)
    # Neither message repeats the URL, which may hold a secret.
    if scheme != "s3":
        raise StoreError(f"a store is a path or an s3:// URL; {scheme}:// is not supported")
    if "@" in rest or "?" in rest or ":" in rest.partition("/")[0] or not rest.strip("/"):
        raise StoreError(
            "write an s3 URL as s3://bucket/name.zarr, and give credentials and the endpoint "
            "through the AWS_ environment variables or an AWS profile"
        )
    from .bucket import BucketFiles

    return BucketFiles(rest.strip("/"))


def _path_of(url: str) -> str:
    parts = urlsplit(url)
    host, path = "" if parts.netloc == "localhost" else parts.netloc, unquote(parts.path)
    if not _has_drives():
        if host:
            raise StoreError(
                f"a file URL has three slashes before the path, as in file:///{host}{path}"
            )
        return path
    if re.fullmatch("[A-Za-z][:|]", host):
        return f"{host[0]}:{path}"
    return f"//{host}{path}" if host else re.sub("^/([A-Za-z])[:|]", r"\1:", path)


def _has_drives() -> bool:
    return os.name == "nt" or sys.platform == "win32"


class LocalFiles:
    """A directory, on a local or a shared file system."""

    concurrency = 1

    def __init__(self, path: str, fsync: bool = False) -> None:
        self.location = os.path.abspath(os.path.expanduser(path))
        self._fsync = fsync

    def read(self, key: str) -> bytes | None:
        try:
            return patiently(Path(self._path(key)).read_bytes)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def exists(self, key: str) -> bool:
        return os.path.exists(self._path(key))

    def names(self, folder: str) -> list[str]:
        try:
            return os.listdir(self._path(folder))
        except (FileNotFoundError, NotADirectoryError):
            return []

    def make_folder(self, folder: str) -> None:
        os.makedirs(self._path(folder), exist_ok=True)

    def delete(self, key: str) -> None:
        with suppress(FileNotFoundError):
            patiently(os.unlink, self._path(key))

    def delete_folder(self, folder: str) -> None:
        path = self._path(folder)
        if os.path.islink(path):
            os.unlink(path)
        for attempts_left in (2, 1, 0):  # a run that is still writing here can get in the way
            try:
                if os.path.exists(path):
                    patiently(shutil.rmtree, path)
            except OSError as error:
                if not attempts_left or error.errno not in (errno.ENOENT, errno.ENOTEMPTY):
                    raise

    def write(self, key: str, data: bytes, scratch: str = "") -> None:
        path, draft = self._path(key), self._draft(scratch)
        try:
            self._create(draft, data)
            patiently(os.replace, draft, path)
        except OSError as error:
            with suppress(OSError):
                os.unlink(draft)
            raise OSError(error.errno, error.strerror, path) from None
        self._flush_folder_of(path)

    def claim(self, key: str, data: bytes) -> None:
        path, draft = self._path(key), self._draft("")
        try:
            self._create(draft, data)
            with suppress(FileExistsError):
                try:
                    os.link(draft, path)
                except FileExistsError:
                    raise
                except OSError:  # each system has its own way to say that it has no hard links
                    self._create_or_wait(path, data)
        except OSError as error:
            raise OSError(error.errno, error.strerror, path) from None
        finally:
            with suppress(OSError):
                os.unlink(draft)
        self._flush_folder_of(path)

    def _create_or_wait(self, path: str, data: bytes) -> None:
        """It is exclusive but not atomic, so the loser gives the winner time to write."""
        try:
            self._create(path, data)
        except FileExistsError:
            for pause in takewhile(lambda _: not os.path.getsize(path), _PAUSES):
                time.sleep(pause)

    def for_zarr(self) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self.location, read_only=True)

    def _path(self, key: str) -> str:
        return f"{self.location}/{key}" if key else self.location

    def _draft(self, folder: str) -> str:
        return f"{self._path(folder)}/{uuid.uuid4().hex}{PARTIAL}"

    def _create(self, path: str, data: bytes) -> None:
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
        descriptor = os.open(path, flags, 0o666)
        try:
            left = memoryview(data)
            while left:
                left = left[os.write(descriptor, left) :]
            if self._fsync:
                os.fsync(descriptor)
        finally:
            os.close(descriptor)

    def _flush_folder_of(self, path: str) -> None:
        if self._fsync and os.name == "posix":
            descriptor = os.open(os.path.dirname(path), os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
