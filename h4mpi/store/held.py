"""Files that stay readable even if another job replaces or removes them."""

import os
import weakref
from typing import BinaryIO

Identity = tuple[int, int, int]
_MOST_HELD = 200  # of the 1024 descriptors that a process usually has
_HELD: weakref.WeakSet["HeldFile"] = weakref.WeakSet()


def identity(path: str | os.PathLike) -> Identity | None:
    """It changes whenever the file does. None if there is no file."""
    try:
        with open(path, "rb") as file:  # NFS refreshes its attributes on open
            return identity_of(file.fileno())
    except FileNotFoundError:
        return None


def identity_of(descriptor: int) -> Identity:
    status = os.fstat(descriptor)
    return status.st_ino, status.st_size, status.st_mtime_ns


class HeldFile:
    """Of very many files, as in a large merge, the later ones are opened again by name."""

    def __init__(self, path: str | os.PathLike) -> None:
        self.path, self._descriptor = os.fspath(path), None
        if len(_HELD) < _MOST_HELD:
            self._descriptor = os.open(path, os.O_RDONLY)
            weakref.finalize(self, os.close, self._descriptor)
            _HELD.add(self)

    def open(self) -> BinaryIO:
        """Streams of one file share their position, so seek before reading."""
        return open(self.path if self._descriptor is None else os.dup(self._descriptor), "rb")
