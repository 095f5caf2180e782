"""Stopping kernels that are running in other threads."""

import ctypes


class Cancelled(Exception):
    """The kernel was told to stop before it had finished."""


class Cancel:
    """A flag that running kernels poll every few hundred steps."""

    def __init__(self) -> None:
        self._flag = ctypes.c_int64(0)
        self.address = ctypes.addressof(self._flag)

    def set(self) -> None:
        self._flag.value = 1

    def is_set(self) -> bool:
        return bool(self._flag.value)
