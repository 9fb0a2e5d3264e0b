"""The datasets of a foreign HDF5 file, through its soft links, external links and virtual datasets.

HDF5 reads whatever it cannot find as zeros, so every source is looked for beforehand.
"""

import os
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py

from h4mpi._errors import InputError
from h4mpi._hdf5 import opened

_MAX_NAMES = 10**6


@dataclass
class Contents:
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    places: dict[str, tuple[str, int]] = field(default_factory=dict)  # equal for two links to one
    dangling: dict[str, str] = field(default_factory=dict)  # where each broken link points


def contents(file: h5py.File) -> Contents:
    found = Contents()
    groups = deque([("", file, {_place(file)})])
    visited = 0
    while groups:
        prefix, group, ancestors = groups.popleft()
        for key in group:
            if (visited := visited + 1) > _MAX_NAMES:
                raise InputError(f"{file.filename} is past the limit of {_MAX_NAMES:,} objects")
            name = prefix + key
            try:
                item = group[key]
            except (KeyError, RuntimeError):
                link = group.get(key, getlink=True)
                if isinstance(link, h5py.HardLink):
                    raise
                found.dangling[name] = f"{getattr(link, 'filename', file.filename)}:{link.path}"
                continue
            if isinstance(item, h5py.Dataset):
                found.shapes[name], found.places[name] = item.shape or (), _place(item)
            elif isinstance(item, h5py.Group) and _place(item) not in ancestors:
                groups.append((f"{name}/", item, ancestors | {_place(item)}))
    return found


def _place(item: Any) -> tuple[str, int]:
    return os.path.realpath(item.file.filename), h5py.h5o.get_info(item.id).addr


def require_whole(dataset: h5py.Dataset, label: str, above: tuple[Any, ...] = ()) -> None:
    """Refuse a dataset with elements that were never written, or whose sources are missing."""
    if _place(dataset) in above:
        raise InputError(f"{label} is a virtual dataset that is its own source")
    if not dataset.is_virtual:
        unwritten = dataset.size and not dataset.external and not dataset.id.get_storage_size()
        if unwritten:
            raise InputError(f"{label} holds no data: it was created, but never written")
        return
    covered = 0
    for source in dataset.virtual_sources():
        if "%b" in source.file_name + source.dset_name:
            return  # a numbered series: the dataset ends where the files do
        path = _find_source(source.file_name, dataset.file.filename)
        where = f"{source.file_name}:{source.dset_name}"
        if path is None:
            raise InputError(f"{label} is a virtual dataset whose source {where} is missing")
        with opened(path, linked=True) as file:
            if not isinstance(part := file.get(source.dset_name), h5py.Dataset):
                raise InputError(f"{label} is a virtual dataset whose source {where} is missing")
            require_whole(part, f"{label}: its source {where}", (*above, _place(dataset)))
            mapped = _selected(source.vspace, part.size)
            if not _holds(part, source.src_space, mapped):
                raise InputError(f"{label} is a virtual dataset whose source {where} is too short")
            covered += mapped
    if covered < dataset.size:
        raise InputError(
            f"{label} is a virtual dataset, and only {covered} of its {dataset.size} elements "
            "have a source"
        )


def _selected(space: Any, otherwise: int) -> int:
    """The size of a selection. An unlimited one is as large as its source."""
    return otherwise if _unlimited(space) else space.get_select_npoints()


def _unlimited(space: Any) -> bool:
    regular = space.get_select_type() == h5py.h5s.SEL_HYPERSLABS and space.is_regular_hyperslab()
    return regular and any(h5py.h5s.UNLIMITED in part for part in space.get_regular_hyperslab())


def _holds(part: h5py.Dataset, selection: Any, count: int) -> bool:
    if selection.get_select_type() != h5py.h5s.SEL_HYPERSLABS or _unlimited(selection):
        return part.size >= count
    last = selection.get_select_bounds()[1]
    return len(last) == part.ndim and all(i < n for i, n in zip(last, part.shape, strict=True))


def _find_source(name: str, parent: str) -> Path | None:
    """In the order in which HDF5 looks."""
    if name == ".":
        return Path(parent)
    given, home = Path(name), Path(parent).absolute().parent
    relative = Path(given.name) if given.is_absolute() else given
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(home)).split(":")
    folders: list[str | Path] = [*filter(None, prefixes), home, ".", Path(parent).resolve().parent]
    candidates = [given] * given.is_absolute() + [Path(folder, relative) for folder in folders]
    return next((path for path in candidates if path.is_file()), None)
