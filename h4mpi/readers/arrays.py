"""Whole-lattice arrays in .npy and HDF5 files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import h5py
import numpy as np

from h4mpi._errors import InputError
from h4mpi._hdf5 import opened
from h4mpi._types import Ints
from h4mpi.geometry import Lattice
from h4mpi.readers import links
from h4mpi.readers.rows import file_ids

MAX_ARRAYS = 10**6  # in one file


@dataclass(frozen=True)
class StoredArray:
    """Where one configuration is."""

    path: str
    dataset: str | None  # None in a .npy file
    position: int | None  # along a leading axis of configurations

    def __str__(self) -> str:
        position = "" if self.position is None else f"[{self.position}]"
        return self.path + (f":{self.dataset}" if self.dataset else "") + position

    def read(self) -> np.ndarray:
        index = () if self.position is None else self.position
        if self.dataset is None:
            return np.asarray(_map_npy(self.path)[index])
        with opened(self.path, linked=True) as file:
            return file[self.dataset][index]


def find_arrays(
    paths: Sequence[str], lattice: Lattice, dataset: str | None
) -> tuple[list[StoredArray], Ints, list[str]]:
    """The configurations in chain order, their ids, and notes."""
    ids, note = file_ids(paths)
    arrays = [a for i in np.argsort(ids) for a in _in_file(paths[i], lattice, dataset)]
    ids = np.sort(ids) if len(arrays) == len(paths) else np.arange(len(arrays))
    return arrays, ids, [note] if len(paths) > 1 else []


def _in_file(path: str, lattice: Lattice, dataset: str | None) -> list[StoredArray]:
    with open(path, "rb") as file:
        is_npy = file.read(6) == b"\x93NUMPY"
    if not is_npy and not h5py.is_hdf5(path):
        raise InputError(f"{path} is neither a .npy file nor an HDF5 file")
    shapes: dict = {None: _map_npy(path).shape} if is_npy else _datasets(path, lattice, dataset)
    found: list[StoredArray] = []
    for name, shape in shapes.items():
        if not _fits(shape, lattice):
            raise InputError(
                f"{StoredArray(path, name, None)}: shape {shape} is not the lattice {lattice} "
                "(time last), with or without a leading axis of configurations"
            )
        positions = [None] if shape == lattice.extents else range(shape[0])
        if len(found) + len(positions) > MAX_ARRAYS:
            raise InputError(f"{path} is past the limit of {MAX_ARRAYS:,} configurations in a file")
        found += [StoredArray(path, name, position) for position in positions]
    return found


def _fits(shape: tuple[int, ...], lattice: Lattice) -> bool:
    return lattice.extents in (shape, shape[1:]) and 0 not in shape


def _map_npy(path: str) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise InputError(f"{path} is truncated, or not an array of numbers: {error}") from None


def _datasets(path: str, lattice: Lattice, wanted: str | None) -> dict[str, tuple[int, ...]]:
    """The one dataset that fits, or several whose names differ only by a number, in its order."""
    with opened(path, linked=True) as file:
        held = links.contents(file)
        names = _chosen(path, held, lattice, wanted)
        for name in names:
            links.require_whole(file[name], f"{path}:{name}")
    return {name: held.shapes[name] for name in names}


def _chosen(path: str, held: links.Contents, lattice: Lattice, wanted: str | None) -> list[str]:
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
            f"{path} has no dataset {wanted or f'of shape {lattice}'}; it holds {listing}"
        )
    # Without a pattern, Z1 and Z2 could be observables as well as configurations.
    if len(names) > 1 and (not wanted or len({re.sub("[0-9]+", "", name) for name in names}) > 1):
        raise InputError(
            f"{path} holds {listing}: choose one with --dataset NAME, "
            "or one for each configuration with a pattern such as --dataset 'config_*'"
        )
    names.sort(key=lambda name: [int(digits) for digits in re.findall("[0-9]+", name)])
    return names
