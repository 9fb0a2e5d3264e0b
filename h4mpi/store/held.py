"""Files that stay readable even if another job replaces or removes them.

On one host an open descriptor is enough for that. On NFS it turns stale once another host has
removed the file's last name. So a job that could lose work gives each file a second, hidden name.
"""

import os
import re
import secrets
import socket
import time
import weakref
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from h4mpi._errors import RunError
from h4mpi._hdf5 import opened
from h4mpi._types import Floats

Identity = tuple[int, int, int]
_MOST_HELD = 200  # of the 1024 descriptors that a process usually has
_HELD: weakref.WeakSet["HeldFile"] = weakref.WeakSet()
# Seconds without a change, after which a hidden file of another host counts as abandoned. A
# temporary file is being written, while a second name may serve for the whole of a long job.
_ABANDONED = {"tmp": 86400.0, "held": 60 * 86400.0}
_second_names: list[weakref.finalize] | None = None  # what removes each, while a job gives them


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
        if len(_HELD) >= _MOST_HELD:
            return
        self._descriptor = os.open(self._named_again() or path, os.O_RDONLY)
        weakref.finalize(self, os.close, self._descriptor)
        _HELD.add(self)

    def _named_again(self) -> Path | None:
        if _second_names is not None:
            path = Path(os.path.realpath(self.path))
            with suppress(OSError):  # not every file system has hard links
                os.link(path, name := hidden_name(path, "held"))
                _second_names.append(weakref.finalize(self, name.unlink, missing_ok=True))
                return name
        return None

    def open(self) -> BinaryIO:
        """Streams of one file share their position, so seek before reading."""
        return open(self.path if self._descriptor is None else os.dup(self._descriptor), "rb")


@contextmanager
def second_names() -> Iterator[None]:
    """For as long as a job holds work that it has yet to store."""
    global _second_names
    outer, _second_names = _second_names, []
    try:
        yield
    finally:
        for drop in _second_names:
            drop()
        _second_names = outer


def hidden_name(path: Path, suffix: str) -> Path:
    """A new one beside the file, which tells whose it is."""
    return path.parent / f".{path.name}.{_host()}-{os.getpid()}-{secrets.token_hex(4)}.{suffix}"


def remove_leftovers(path: Path) -> None:
    """The hidden files of jobs that were killed. A lock may be local to a node, so it does not
    prove that their owner is dead."""
    owner = r"(?:journal\.)?(?:([0-9a-f]{8})-([0-9]{1,9})-)?"
    pattern = re.compile(re.escape(f".{path.name}.") + owner + r"[0-9a-f]{8}\.(tmp|held)")
    with suppress(OSError):
        for match in filter(None, map(pattern.fullmatch, os.listdir(path.parent))):
            status = (leftover := path.parent / match[0]).stat()
            changed = status.st_mtime if match[3] == "tmp" else status.st_ctime
            dead = match[1] == _host() and not _alive(int(match[2]))
            if dead or time.time() - changed > _ABANDONED[match[3]]:
                leftover.unlink()


def sync_directory(path: Path) -> None:
    """Until then, a crash can take a new name away, though the file itself was synced."""
    with suppress(OSError):  # not every file system can
        directory = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(directory)
        finally:
            os.close(directory)


def _host() -> str:
    """Names the space in which process ids have their meaning."""
    name = socket.gethostname()
    with suppress(OSError):
        name += os.readlink("/proc/self/ns/pid")
    return f"{zlib.crc32(name.encode()):08x}"


def _alive(pid: int) -> bool:
    import psutil

    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)


# The values of measurements that are stored, and are read again whenever they are needed.
#
# So the memory of a run follows its bins, and not its configurations.


VALUES = "run/values"


class StoredValues:
    def __init__(self, path: str, read: Callable[[], Floats], like: ArrayLike) -> None:
        """`read` must always give the numbers that `like` holds now."""
        self._path, self._read = path, read
        self._crc: int = like._crc if isinstance(like, StoredValues) else _crc(like)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        if _crc(values := self._read()) != self._crc:
            raise RunError(f"{self._path} has been changed or damaged while this job was using it")
        return values


def _crc(values: ArrayLike) -> int:
    return zlib.crc32(np.ascontiguousarray(values).data)


class Table:
    """The rows of a file's `VALUES`."""

    def __init__(self, path: str) -> None:
        self.path, self.file = path, HeldFile(path)

    @cached_property
    def step(self) -> int:
        """The rows that HDF5 reads together."""
        with opened(self.path, stream=self.file.open()) as file:
            return (file[VALUES].chunks or (1,))[0]

    def row(self, index: int) -> Floats:
        return _block(self, index // self.step)[index % self.step]

    def values(self, index: int, like: ArrayLike) -> StoredValues:
        """Those after the plaquette."""
        return StoredValues(self.path, lambda: self.row(index)[1:], like)


@lru_cache(maxsize=4)
def _block(table: Table, number: int) -> Floats:
    with opened(table.path, stream=table.file.open()) as file:
        return file[VALUES][number * table.step : (number + 1) * table.step]
