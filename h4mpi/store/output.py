"""Output files that are always whole: write a temporary file, fsync, rename."""

import errno
import fcntl
import io
import os
import secrets
import stat
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, Self

from h4mpi._errors import InputError, RunError
from h4mpi.store.held import hidden_name, identity, remove_leftovers, sync_directory

_LOCK_PATIENCE = 3.0  # seconds for the ranks of a killed job to go
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)  # a failure of the run, not bad input
_LOCKED: set[Path] = set()  # by this process, which a POSIX lock does not keep out


class Output:
    """One job's claim on a path.

    A POSIX lock on a side file keeps a second job out, and dies with its holder. GPFS and NFS
    carry such locks between nodes, which GPFS does not do for flock. Some file systems have none
    at all, so every write also checks that the file is still ours.
    """

    def __init__(self, path: str | os.PathLike, command: str | None = None) -> None:
        """A job that gives its `command` waits for another with the same one to finish."""
        self._command = os.fsencode(command or "")
        self.name = os.fspath(path)
        self.path = Path(os.path.realpath(path))
        self._lock_path = self.path.parent / f".{self.path.name}.lock"
        self._lock: int | None = None
        self._identity: tuple[int, ...] | None = None

    def __enter__(self) -> Self:
        try:
            if self.name.endswith(os.sep) or (self.path.exists() and not self.path.is_file()):
                raise InputError(f"cannot write {self.name}: it is not a regular file")
            if self.path.exists() and not os.access(self.path, os.W_OK):
                raise InputError(f"cannot write {self.name}: it is read-only")
            self._acquire()
            remove_leftovers(self.path)
            probe = hidden_name(self.path, "tmp")
            try:
                probe.write_bytes(b"\0")
            finally:
                probe.unlink(missing_ok=True)
            self._identity = identity(self.path)
        except OSError as error:
            self.__exit__()
            cause = (
                "its directory does not exist" if error.errno == errno.ENOENT else error.strerror
            )
            kind = RunError if error.errno in _NO_ROOM else InputError
            raise kind(f"cannot write {self.name}: {cause}") from None
        return self

    def __exit__(self, *_: object) -> None:
        if self._lock is not None:
            with suppress(OSError):
                self._lock_path.unlink()
            os.close(self._lock)
            self._lock = None
            _LOCKED.discard(self._lock_path)

    def remove_stale_lock(self) -> None:
        """For a file that is not written again. A kill just after its write leaves the lock."""
        if self._lock_path.exists():
            with suppress(InputError, RunError), self:
                pass  # the end of a claim removes its lock

    @property
    def is_ours(self) -> bool:
        """No other job has replaced the file since this one found it or wrote it."""
        return identity(self.path) in (self._identity, None)

    @property
    def occupied(self) -> bool:
        """There is a file with something in it."""
        return self.path.exists() and self.path.stat().st_size > 0

    def write(
        self, fill: Callable[[BinaryIO], object], undisturbed: Callable[[], bool] = lambda: True
    ) -> None:
        """Replace the file with what `fill` writes, or else leave it as it was.

        `undisturbed` tells whether other jobs have kept away from the files that go with it.
        """
        temporary = hidden_name(self.path, "tmp")
        try:
            with _DeferredErrors(temporary, "x+") as file:
                try:
                    fill(file)
                finally:
                    if file.failure:
                        raise file.failure
                os.fsync(file.fileno())
            if not (self.is_ours and undisturbed()):
                aside = self.path.with_stem(f"{self.path.stem}.conflict-{secrets.token_hex(4)}")
                os.replace(temporary, aside)
                raise RunError(
                    f"another job has written {self.name} meanwhile; this job's work is in {aside}"
                )
            with suppress(OSError):
                temporary.chmod(stat.S_IMODE(self.path.stat().st_mode))
            written = identity(temporary)
            os.replace(temporary, self.path)
            self._identity = written
        except OSError as error:
            kept = "; the previous file is intact" if self.path.exists() else ""
            raise RunError(f"cannot write {self.name}: {error.strerror or error}{kept}") from None
        finally:
            with suppress(OSError):
                temporary.unlink()
        sync_directory(self.path)

    def _acquire(self) -> None:
        """Take the lock, if the file system has any."""
        give_up = time.monotonic() + _LOCK_PATIENCE
        while self._lock_path not in _LOCKED and time.monotonic() < give_up:
            self._lock = os.open(self._lock_path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.lockf(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # The previous holder may have removed the file after we opened it.
                if os.path.samestat(os.fstat(self._lock), self._lock_path.stat()):
                    os.ftruncate(self._lock, 0)
                    os.write(self._lock, self._command)
                    _LOCKED.add(self._lock_path)
                    return
            except (BlockingIOError, PermissionError, FileNotFoundError):
                if self._command and os.pread(self._lock, 2**20, 0) == self._command:
                    give_up = time.monotonic() + _LOCK_PATIENCE
                time.sleep(0.05)
            except OSError:
                return
            os.close(self._lock)
            self._lock = None
        raise InputError(f"{self.name} is in use by another job: wait for it, or change --output")


class _DeferredErrors(io.FileIO):
    """Keeps a write error to itself, since HDF5 may crash while closing a file after one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        done = 0
        try:
            while done < len(view) and not self.failure:
                done += super().write(view[done:])
        except OSError as error:
            self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0
