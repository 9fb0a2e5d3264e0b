"""What a gauge run has found since its file was written. docs/file-format.md describes it.

A checkpoint appends to the journal, so its cost follows what is new. Only the job that created a
journal ever writes to it, and nothing in it is overwritten. So two jobs cannot spoil each other's
records, even without locks. A record that a kill has cut short fails its checksum.
"""

import io
import json
import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from h4mpi._errors import RunError
from h4mpi._types import Floats
from h4mpi.store.held import HeldFile, Identity, StoredValues, identity, identity_of, sync_directory

_HEAD = struct.Struct("<III")  # the bytes of the text, the bytes of the numbers, and their CRC-32

Record = tuple[Any, ArrayLike]


def journal_path(ensemble: str | os.PathLike) -> Path:
    return Path(f"{os.path.realpath(ensemble)}.journal")


class Journal:
    def __init__(self, ensemble: str | os.PathLike, state: str) -> None:
        """It continues only the file whose attribute `gauge_run` is `state`."""
        self.path = journal_path(ensemble)
        self._seed = zlib.crc32(state.encode(errors="backslashreplace"))  # of every checksum
        self._known: Identity | None = None  # as this job last read or wrote it
        self._created = False
        self._held: HeldFile | None = None
        self.size = 0  # in bytes, when it was read
        self.unread = 0  # bytes, from the first record that is not whole
        self.unread_description: Any = None  # of that record, if it is legible

    @property
    def is_inherited(self) -> bool:
        """An earlier job has left it."""
        return self._known is not None and not self._created

    @property
    def is_undisturbed(self) -> bool:
        return identity(self.path) in (self._known, None)

    def read(self) -> Iterator[Record]:
        """Each record's description and numbers, up to the first that is not whole."""
        with suppress(FileNotFoundError), (held := HeldFile(self.path)).open() as file:
            self._known = identity_of(file.fileno())
            self.unread = self.size = size = self._known[1]
            while len(head := file.read(min(_HEAD.size, self.unread))) == _HEAD.size:
                text_bytes, number_bytes, crc = _HEAD.unpack(head)
                if not 0 < text_bytes <= size:
                    return
                text, numbers = file.read(text_bytes), file.read(min(number_bytes, size))
                if zlib.crc32(text + numbers, self._seed) != crc:
                    with suppress(ValueError):
                        self.unread_description = json.loads(text)
                    return
                self.unread = max(size - file.tell(), 0)
                yield json.loads(text), _stored(held, file.tell(), numbers)

    def append(self, records: Iterable[Record]) -> list[StoredValues] | None:
        """Returns where their numbers are now, or None if the journal is another job's."""
        if self.is_inherited or identity(self.path) != self._known:
            return None
        try:
            with self.path.open("ab" if self._created else "xb", buffering=0) as file:
                self._created = True
                try:
                    return self._write(file, records)
                finally:
                    self._known = identity_of(file.fileno())
        except FileExistsError:
            return None
        except OSError as error:
            self._created = False  # it may end in half a record
            cause = error.strerror or error
            raise RunError(
                f"cannot write {self.path}: {cause}; the last checkpoint is intact"
            ) from None

    def _write(self, file: io.RawIOBase, records: Iterable[Record]) -> list[StoredValues]:
        if not self._held:
            self._held = HeldFile(self.path)
            sync_directory(self.path)
        stored, held = [], self._held
        for description, values in records:
            text, numbers = json.dumps(description).encode(), np.asarray(values, "<f8").tobytes()
            head = _HEAD.pack(len(text), len(numbers), zlib.crc32(text + numbers, self._seed))
            rest = memoryview(head + text + numbers)
            while rest:
                rest = rest[file.write(rest) :]
            stored.append(_stored(held, file.tell(), numbers))
        os.fsync(file.fileno())
        return stored

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)


def _stored(journal: HeldFile, end: int, numbers: bytes) -> StoredValues:
    read = partial(_numbers, journal, end - len(numbers), len(numbers))
    return StoredValues(journal.path, read, np.frombuffer(numbers, "<f8"))


def _numbers(journal: HeldFile, offset: int, size: int) -> Floats:
    with journal.open() as file:
        return np.frombuffer(os.pread(file.fileno(), size, offset), "<f8")
