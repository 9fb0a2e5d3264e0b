"""Whole-lattice arrays in .npy, .npz and HDF5 files."""

import math
import os
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import IO

import h5py
import numpy as np

from h4mpi._errors import InputError
from h4mpi._hdf5 import opened
from h4mpi.ensemble.order import Label, in_order
from h4mpi.readers import links
from h4mpi.readers.names import file_labels, named_parts

MAX_ARRAYS = 10**6  # in one file
Shape = tuple[int, ...]


@dataclass(frozen=True)
class StoredArray:
    """Where one configuration is."""

    path: str
    dataset: str | None  # None in a .npy file
    position: int | None  # along a leading axis of configurations
    archived: bool = False  # in a .npz file

    def __str__(self) -> str:
        position = "" if self.position is None else f"[{self.position}]"
        return self.path + (f":{self.dataset}" if self.dataset else "") + position

    def read(self) -> np.ndarray:
        index = () if self.position is None else self.position
        if self.dataset is None:
            return np.asarray(_map_npy(self.path)[index])
        if self.archived:
            return _read_npz(self.path, self.dataset, self.position)
        with opened(self.path, linked=True) as file:
            return file[self.dataset][index]


def find_arrays(
    paths: Sequence[str], shape: Shape, dataset: str | None
) -> tuple[list[StoredArray], list[Label], list[str]]:
    """The measurements in chain order, their labels, and notes."""
    labels, note = file_labels(paths)
    order = in_order(labels)
    files = [_in_file(paths[i], shape, dataset) for i in order]
    arrays, labels = [array for own in files for array in own], [labels[i] for i in order]
    if len(arrays) > len(paths):  # files with several each follow one another in their chain
        parts, counts = named_parts(paths), Counter[tuple[str, str]]()
        owners = [
            (parts[i][0] or label.chain, parts[i][1] or label.source)
            for i, label in zip(order, labels, strict=True)
        ]
        labels = []
        for (chain, source), own in zip(owners, files, strict=True):
            labels += [Label(chain, counts[chain, source] + i, source) for i in range(len(own))]
            counts[chain, source] += len(own)
    return arrays, labels, [note] if len(paths) > 1 else []


def _in_file(path: str, wanted: Shape, dataset: str | None) -> list[StoredArray]:
    with open(path, "rb") as file:
        start = file.read(6)
    archived = start.startswith(b"PK")
    shapes: dict
    if start == b"\x93NUMPY":
        shapes = {None: _map_npy(path).shape}
    elif archived:
        every = _npz_shapes(path)
        held = links.Contents(every, {name: (name, 0) for name in every})
        shapes = {name: every[name] for name in _chosen(path, held, wanted, dataset)}
    elif h5py.is_hdf5(path):
        shapes = _datasets(path, wanted, dataset)
    else:
        raise InputError(f"{path} is neither a .npy, a .npz nor an HDF5 file")
    found: list[StoredArray] = []
    for name, shape in shapes.items():
        if not _fits(shape, wanted):
            raise InputError(
                f"{StoredArray(path, name, None)}: shape {shape} "
                f"is not the lattice {_shown(wanted)}, "
                "with or without a leading axis of configurations. "
                "Time is last unless --axes says so"
            )
        positions = [None] if shape == wanted else range(shape[0])
        if len(found) + len(positions) > MAX_ARRAYS:
            raise InputError(f"{path} is past the limit of {MAX_ARRAYS:,} configurations in a file")
        found += [StoredArray(path, name, position, archived) for position in positions]
    return found


def _fits(shape: Shape, wanted: Shape) -> bool:
    return wanted in (shape, shape[1:]) and 0 not in shape


def _shown(shape: Shape) -> str:
    return "x".join(map(str, shape))


def _map_npy(path: str) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise InputError(f"{path} is truncated, or not an array of numbers: {error}") from None


def _datasets(path: str, lattice: Shape, wanted: str | None) -> dict[str, tuple[int, ...]]:
    """The one dataset that fits, or several whose names differ only by a number, in its order."""
    with opened(path, linked=True) as file:
        held = links.contents(file)
        names = _chosen(path, held, lattice, wanted)
        for name in names:
            links.require_whole(file[name], f"{path}:{name}")
    return {name: held.shapes[name] for name in names}


def _chosen(path: str, held: links.Contents, lattice: Shape, wanted: str | None) -> list[str]:
    shapes = held.shapes
    listing = ", ".join(f"{name} {shape}" for name, shape in list(shapes.items())[:8]) or "nothing"
    if wanted:
        pattern = re.escape(wanted.strip("/")).replace(r"\*", ".*")
        names = [name for name in shapes if re.fullmatch(pattern, name)]
        # A broken link may stand for a whole group, so compare it with that much of the pattern.
        levels = pattern.split("/")
        broken = [n for n in held.dangling if re.fullmatch("/".join(levels[: n.count("/") + 1]), n)]
    else:
        names = [name for name, shape in shapes.items() if _fits(shape, lattice)]
        broken = list(held.dangling)
    for name in broken:
        raise InputError(f"{path}:{name} is a link to {held.dangling[name]}, which is missing")
    names = list({held.places[name]: name for name in reversed(names)}.values())
    if not names:
        raise InputError(
            f"{path} has no dataset {wanted or f'of shape {_shown(lattice)}'}; "
            f"it holds {listing}. Time is last unless --axes says so"
        )
    # Without a pattern, Z1 and Z2 could be observables as well as configurations.
    if len(names) > 1 and (not wanted or len({re.sub("[0-9]+", "", name) for name in names}) > 1):
        raise InputError(
            f"{path} holds {listing}: choose one with --dataset NAME, "
            "or one for each configuration with a pattern such as --dataset 'config_*'"
        )
    names.sort(key=lambda name: [int(digits) for digits in re.findall("[0-9]+", name)])
    return names


# The arrays in NumPy's .npz archives, read one configuration at a time.


_SKIP = 2**24  # bytes at a time
_LARGEST_TRANSPOSED = 2**31  # bytes; an array in Fortran order can only be read whole


def _npz_shapes(path: str) -> dict[str, tuple[int, ...]]:
    found = {}
    with _explained(path), zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    found[member.removesuffix(".npy")] = _header(stream)[0]
    return found


def _read_npz(path: str, name: str, position: int | None) -> np.ndarray:
    """A whole array, or one entry of its leading axis."""
    with _explained(path):
        status = os.stat(path)
        return _opened(os.path.abspath(path), name, status.st_mtime_ns, status.st_size).read(
            position
        )


class _Member:
    """A compressed array can only be read forwards, so it stays open between configurations."""

    def __init__(self, path: str, name: str) -> None:
        with zipfile.ZipFile(path) as archive:
            self._stream = archive.open(f"{name}.npy")
        self._shape, self._fortran, self._dtype = _header(self._stream)
        self._start = self._stream.tell()
        self._whole: np.ndarray | None = None
        if self._dtype.hasobject:
            raise ValueError(f"{name} holds Python objects")

    def read(self, position: int | None) -> np.ndarray:
        if self._fortran and self._whole is None:
            if math.prod(self._shape) * self._dtype.itemsize > _LARGEST_TRANSPOSED:
                raise ValueError("it is too large for Fortran order: save it in C order")
            self._whole = self._block(0, self._shape[::-1]).T
        if self._whole is not None:
            return self._whole if position is None else self._whole[position]
        return self._block(position or 0, self._shape if position is None else self._shape[1:])

    def _block(self, index: int, shape: tuple[int, ...]) -> np.ndarray:
        """What is skipped is read too, so that the archive's checksum is verified at the end."""
        size = math.prod(shape) * self._dtype.itemsize
        wanted = self._start + index * size
        if self._stream.tell() > wanted:
            self._stream.seek(0)
        while (ahead := wanted - self._stream.tell()) and self._stream.read(min(ahead, _SKIP)):
            pass
        return np.frombuffer(self._stream.read(size), self._dtype).reshape(shape)


@lru_cache(maxsize=1)
def _opened(path: str, name: str, *_: int) -> _Member:
    """The further arguments tell a file from an earlier one of its name."""
    return _Member(path, name)


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


@contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or no archive of numbers: {error}") from None
