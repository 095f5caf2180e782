"""A store's files in an S3 bucket. Credentials come from the environment and stay in s3fs."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

from .errors import StoreError


@lru_cache(maxsize=4)
def _connection(process: int, environment: tuple[tuple[str, str], ...]) -> Any:
    """Connecting is slow, so it is done once per process and state of the AWS_ variables."""
    try:
        import s3fs
    except ImportError:
        raise StoreError("s3:// stores need s3fs: pip install 'odesweep[s3]'") from None
    # Cached listings would hide what other writers have done.
    # To fetch a file in several pieces at once, s3fs would first ask for its size.
    return s3fs.S3FileSystem(use_listings_cache=False, skip_instance_cache=True, max_concurrency=1)


class BucketFiles:
    concurrency = 16

    def __init__(self, path: str) -> None:
        self.location = f"s3://{path}"
        self._root = path
        environment = tuple(item for item in os.environ.items() if "AWS_" in item[0])
        self._s3 = _connection(os.getpid(), environment)

    def read(self, key: str) -> bytes | None:
        with self._errors(), suppress(FileNotFoundError):
            return self._s3.cat_file(self._path(key))
        return None

    def exists(self, key: str) -> bool:
        bucket, name, _ = self._s3.split_path(self._path(key))
        with self._errors(), suppress(FileNotFoundError):
            return bool(self._s3.call_s3("head_object", Bucket=bucket, Key=name))
        return False

    def names(self, folder: str) -> list[str]:
        with self._errors(), suppress(FileNotFoundError):
            paths = self._s3.ls(self._path(folder), refresh=True)
            return [name for path in paths if (name := path.rpartition("/")[2])]
        return []

    def make_folder(self, folder: str) -> None:
        """A bucket's folders exist through the keys in them."""

    def delete(self, key: str) -> None:
        with self._errors(), suppress(FileNotFoundError):
            self._s3.rm_file(self._path(key))

    def delete_folder(self, folder: str) -> None:
        with self._errors():
            for path in self._s3.find(self._path(folder)):
                self._s3.rm_file(path)

    def write(self, key: str, data: bytes, scratch: str = "") -> None:
        with self._errors():
            self._s3.pipe_file(self._path(key), data)

    def claim(self, key: str, data: bytes) -> None:
        """Servers refuse the loser of a race in many ways, some before the winner is done."""
        for pause in (0.05, 0.2, 0.5, 1, 2, None):
            try:
                with self._errors(), suppress(FileExistsError):
                    self._s3.pipe_file(self._path(key), data, mode="create")
                return
            except OSError as error:
                if pause is None or isinstance(error, FileNotFoundError | PermissionError):
                    raise
                time.sleep(pause)
                if self.exists(key):
                    return

    def for_zarr(self) -> Any:
        from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
        from zarr.storage import FsspecStore

        # Given the URL, zarr would open a second connection, and nothing would close it.
        shared = AsyncFileSystemWrapper(self._s3, asynchronous=True)
        return FsspecStore(shared, read_only=True, path=self._root)

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}" if key else self._root

    @contextmanager
    def _errors(self) -> Iterator[None]:
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            yield
        except (BotoCoreError, ClientError) as error:
            raise OSError(f"{self.location}: {error}") from None
        except (FileNotFoundError, PermissionError) as error:
            raise type(error)(f"{self.location}: {error}") from None
