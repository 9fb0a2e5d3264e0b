"""Whole-lattice arrays in .npy and HDF5 files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import h5py
import numpy as np

from h4mpi import _hdf5 as hdf5
from h4mpi._errors import InputError
from h4mpi._types import Ints
from h4mpi.geometry import Lattice
from h4mpi.readers.rows import file_ids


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
        with hdf5.opened(self.path) as file:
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
    found = []
    for name, shape in shapes.items():
        if not _fits(shape, lattice):
            raise InputError(
                f"{StoredArray(path, name, None)}: shape {shape} is not the lattice {lattice} "
                "(time last), with or without a leading axis of configurations"
            )
        positions = [None] if shape == lattice.extents else range(shape[0])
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
    shapes = {}

    def visit(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset):
            shapes[name] = item.shape or ()

    with hdf5.opened(path) as file:
        file.visititems(visit)
    listing = ", ".join(f"{name} {shape}" for name, shape in list(shapes.items())[:8]) or "nothing"
    if wanted:
        pattern = re.escape(wanted.strip("/")).replace(r"\*", ".*")
        names = [name for name in shapes if re.fullmatch(pattern, name)]
    else:
        names = [name for name, shape in shapes.items() if _fits(shape, lattice)]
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
    return {name: shapes[name] for name in names}
