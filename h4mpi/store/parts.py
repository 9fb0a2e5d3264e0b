"""Costly parts of a measurement that is not yet whole, such as one quark mass."""

import hashlib
import os
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from h4mpi._types import Floats
from h4mpi._version import __version__
from h4mpi.store.output import Output

_DIGITS = 32  # of the digest that names a file


class Parts:
    """They only save time: one that is missing or damaged is computed again."""

    def __init__(self, output: str, identity: str, on_put: Callable[[], None]) -> None:
        """`identity` must state all that decides the measurement."""
        self._directory = _directory(output)
        self._identity, self._on_put = f"{__version__} {identity}", on_put
        self._paths: set[Path] = set()

    @property
    def is_used(self) -> bool:
        return bool(self._paths)

    def _path(self, name: str) -> Path:
        digest = hashlib.sha256(os.fsencode(f"{self._identity} {name}")).hexdigest()
        self._paths.add(path := self._directory / f"{digest[:_DIGITS]}.npz")
        return path

    def get(self, name: str) -> Floats | None:
        damage = (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile)
        with suppress(*damage), self._path(name).open("rb") as file:
            return np.load(file, allow_pickle=False)["values"]
        return None

    def put(self, name: str, values: Floats) -> None:
        self._directory.mkdir(exist_ok=True)
        with Output(self._path(name)) as output:
            output.write(lambda stream: np.savez(stream, values=values))
        self._on_put()

    def remove(self) -> None:
        """And the directory, if that leaves it empty. No rank may be writing there."""
        for path in self._paths:
            path.unlink(missing_ok=True)
        with suppress(OSError):
            self._directory.rmdir()


def remove_all(output: str) -> None:
    """Of a complete run. Jobs that were killed, or had other settings, may have left some."""
    with suppress(OSError):
        for path in _directory(output).glob(f"{'[0-9a-f]' * _DIGITS}.npz"):
            path.unlink()
        _directory(output).rmdir()


def _directory(output: str) -> Path:
    return Path(f"{os.path.realpath(output)}.partial")
