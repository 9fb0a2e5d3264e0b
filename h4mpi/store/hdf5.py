"""The conventions that all our HDF5 files follow: named axes, descriptions and checksums.

HDF5 is handed open files rather than names, so it takes no locks and needs none.
"""

import json
import os
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO

import h5py
import numpy as np

from h4mpi._errors import InputError
from h4mpi._hdf5 import opened
from h4mpi._version import __version__
from h4mpi.geometry import Geometry, make_geometry

FORMAT_VERSION = 5
ENSEMBLE, RESULT = "h4mpi ensemble", "h4mpi result"

_CHUNK = 2**17  # elements
_MOST_COMPRESSION = 1100  # what gzip can reach, in a file that was repacked
# HDF5 checksums its headers but not the heap that holds strings, so these get a checksum of ours.
_GUARDED_TEXT = ("format", "space", "seeds", "settings", "model_names", "parameter_names")
_GUARDED_IF_PRESENT = ("observable", "observables", "samples", "gauge_run")
_GUARDED_LAYOUT = ("budget", "parameter_budget", "posterior_layout")  # since format version 4
_AXES = {
    "orbit": "orbit number",
    "doubt": "systematic shift, in the order of the attribute doubts",
    "mu": "direction, time last; for pairs, those of p and then those of q",
    "bin": "bin number",
    "config": "position in the chain",
    "stream": "range of generated configurations",
    "source": "position in the list of sources in the attribute gauge_run",
    "column": "the plaquette, then the orbits of each observable",
    "shell": "shell number",
    "shell_b": "shell number, as the second axis of a covariance",
    "mode": "column of the factor of the covariance, statistical ones first",
    "resample": "bootstrap sample number",
    "model": "position in the attribute model_names",
    "parameter": "position in the attribute parameter_names",
    "parameter_b": "position in the attribute parameter_names, as the second axis of a covariance",
    "parameter_mode": "column of the factor of the covariance of the parameters",
    "part": "position in the attribute budget",
    "parameter_part": "position in the attribute parameter_budget",
    "node": "node of the stored curve",
    "quantity": "value of the stored posterior; the attribute posterior_layout names them",
    "quantity_mode": "column of the factor of the covariance of the stored posterior",
    "window": "fit window",
    "statistic": "the rms over the orbits, then the largest",
    "ensemble": "position in the attribute ensemble_names",
}


class Writer:
    def __init__(self, file: h5py.Group) -> None:
        self.file = file

    @contextmanager
    def labelled(
        self, kind: str, geometry: Geometry, provenance: Mapping[str, str]
    ) -> Iterator["Writer"]:
        """With the attributes that start a file, or a group that is laid out like one."""
        self.attributes(
            format=kind,
            format_version=FORMAT_VERSION,
            h4mpi_version=__version__,
            lattice=np.array(geometry.lattice.extents, dtype=np.int32),
            space=geometry.space,
            antiperiodic_time=geometry.lattice.antiperiodic_time,
            **provenance,
        )
        if geometry.twisted:
            self.attributes(twisted=True)
        yield self
        self.file.attrs["text_crc32"] = float(_text_crc(self.file.attrs))
        if "budget" in self.file.attrs:
            self.file.attrs["layout_crc32"] = float(_layout_crc(self.file.attrs))

    def attributes(self, **values: Any) -> None:
        for name, value in values.items():
            if isinstance(value, str):
                value = value.encode(errors="backslashreplace").decode()
            self.file.attrs[name] = int(value) if isinstance(value, bool) else value

    def axis(self, name: str, labels: np.ndarray) -> None:
        self._store(name, labels, labels.shape, _AXES[name]).make_scale(name)

    def array(self, path: str, rows: Any, axes: Sequence[str], description: str) -> None:
        """`rows` is an array, or a list of its rows. An axis is numbered from 0 on first use."""
        shape = (len(rows), *np.shape(rows[0]))
        dataset = self._store(path, rows, shape, description)
        for dimension, name, length in zip(dataset.dims, axes, shape, strict=True):
            if name not in self.file:
                self.axis(name, np.arange(length, dtype=np.int32))
            dimension.attach_scale(self.file[name])

    def _store(self, path: str, rows: Any, shape: tuple[int, ...], description: str) -> Any:
        chunks = _chunks(shape)
        dtype = np.asarray(rows[0]).dtype.newbyteorder("<")
        dataset = self.file.create_dataset(path, shape, dtype, chunks=chunks, fletcher32=True)
        crc = 0
        for start in range(0, shape[0], chunks[0]):
            block = np.ascontiguousarray(rows[start : start + chunks[0]], dtype)
            dataset[start : start + chunks[0]] = block
            crc = zlib.crc32(block.data, crc)
        # Fletcher-32 lets any reader see damage, but passes a chunk that was zeroed whole.
        dataset.attrs.update(description=description, crc32=float(crc))
        return dataset


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Nearly equal chunks, since the last one is stored at full size."""

    def even(length: int, most: int) -> int:
        return -(-length // -(-length // most))

    columns = tuple(even(length, _CHUNK) for length in shape[1:])
    return (even(shape[0], _CHUNK // int(np.prod(columns))), *columns)


@contextmanager
def writing(
    stream: BinaryIO, kind: str, geometry: Geometry, provenance: Mapping[str, str]
) -> Iterator[Writer]:
    # The 1.10 format is the oldest with checksums on all of its own structures.
    with (
        h5py.File(stream, "w", libver=("v110", "v110"), rdcc_nbytes=0) as file,
        Writer(file).labelled(kind, geometry, provenance) as writer,
    ):
        yield writer


def _text_crc(attributes: Mapping[str, Any]) -> int:
    added = [attributes[name] for name in _GUARDED_IF_PRESENT if name in attributes]
    return zlib.crc32(
        "\n".join([*(attributes.get(name, "") for name in _GUARDED_TEXT), *added]).encode()
    )


def _layout_crc(attributes: Mapping[str, Any]) -> int:
    return zlib.crc32("\n".join(attributes.get(name, "") for name in _GUARDED_LAYOUT).encode())


def as_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


class Reader:
    def __init__(self, file: h5py.Group, name: str) -> None:
        self.file, self.name = file, name
        self.attrs = dict(file.attrs)
        self.kind = str(self.attrs.get("format"))
        self._checked: set[str] = set()
        for checksum, crc in (("text_crc32", _text_crc), ("layout_crc32", _layout_crc)):
            if checksum in self.attrs and self.attrs[checksum] != crc(self.attrs):
                raise ValueError("its attributes fail their checksum")
        if self.kind not in (ENSEMBLE, RESULT):
            raise InputError(f"{name} is not an h4mpi file; `h4mpi ingest` reads your own data")
        if (version := self.attrs["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{name} has format version {version}, and h4mpi {__version__} reads up to "
                f"{FORMAT_VERSION}: upgrade h4mpi"
            )

    def __contains__(self, path: str) -> bool:
        # `in` would take a damaged group for a missing one; listing it fails instead.
        group, _, name = path.rpartition("/")
        return (not group or group in self) and name in list(self.file[group or "."])

    def __getitem__(self, path: str) -> Any:
        """A whole dataset, checked. Integers come back as int64."""
        dataset = self.file[path]
        if dataset.nbytes > _MOST_COMPRESSION * self.file.file.id.get_filesize():
            raise ValueError(f"{path} claims {dataset.nbytes:,} bytes")
        array = dataset[()]
        self._check(dataset, [array])
        return array.astype(np.int64, copy=False) if array.dtype.kind == "i" else array

    def group(self, name: str) -> "Reader":
        """A group that is laid out like a file."""
        reader = Reader(self.file[name], self.name)
        reader._checked = self._checked
        return reader

    def get(self, path: str) -> Any:
        return self[path] if path in self else None  # noqa: SIM401

    def json(self, name: str, *default: Any) -> Any:
        """Without a default, the attribute must be there."""
        return default[0] if default and name not in self.attrs else json.loads(self.attrs[name])

    @property
    def geometry(self) -> Geometry:
        attrs = self.attrs
        return make_geometry(
            attrs["lattice"], attrs["space"], bool(attrs["antiperiodic_time"]), "twisted" in attrs
        )

    def check_the_rest(self) -> None:
        """Verify the datasets that have not been read, a chunk at a time."""

        def visit(_: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and item.chunks and item.name not in self._checked:
                step = item.chunks[0]
                self._check(item, (item[i : i + step] for i in range(0, len(item), step)))

        self.file.visititems(visit)

    def _check(self, dataset: Any, blocks: Any) -> None:
        crc = 0
        for block in blocks:
            crc = zlib.crc32(block.data, crc)
        if dict(dataset.attrs).get("crc32", crc) != crc:
            raise ValueError(f"{dataset.name} fails its checksum")
        self._checked.add(dataset.name)


@contextmanager
def reading(path: str | os.PathLike, kind: str | None = None) -> Iterator[Reader]:
    """One of our files. All of it is verified, whatever part is read."""
    with opened(path) as file:
        reader = Reader(file, os.fspath(path))
        if kind and reader.kind != kind:
            raise InputError(f"{reader.name} is an {reader.kind}, not an {kind}")
        yield reader
        reader.check_the_rest()
