"""HiRep's configurations, as matrices or quaternions. They have no magic number or checksum."""

import struct
from typing import BinaryIO

import numpy as np

from h4mpi._errors import InputError
from h4mpi.readers.gauge.header import Header
from h4mpi.simd import threads
from h4mpi.theories.gauge.links import Links, completed, slabs_of

_START = struct.Struct(">5id")  # N, T, X, Y, Z and the plaquette
_QUATERNION_BYTES = 128  # of a site


def recognises(start: bytes) -> bool:
    if len(start) < _START.size:
        return False
    colours, *extents, plaquette = _START.unpack_from(start)
    return 2 <= colours <= 32 and all(0 < n <= 4096 for n in extents) and abs(plaquette) <= 1.001


def header(file: BinaryIO, size: int) -> Header:
    file.seek(0)
    colours, t, x, y, z, plaquette = _START.unpack(file.read(_START.size))
    if colours > 3:
        raise InputError(f"it is a HiRep file with N = {colours}, and h4mpi reads SU(2) and SU(3)")
    quaternions = colours == 2 and size - _START.size == _QUATERNION_BYTES * t * x * y * z
    return Header(
        format="HiRep",
        extents=(x, y, z, t),
        colours=colours,
        real=np.dtype(">f8"),
        offset=_START.size,
        decode=_decode,
        compressed=quaternions,
        stated={"plaquette": (plaquette, 0.0)},
    ).holding(size - _START.size)


def _decode(header: Header, data: np.ndarray) -> Links:
    """The sites run over t, x, y, z with z fastest, and each holds the directions t, x, y, z."""
    *spatial, time = header.extents
    stored = header.native(data).view(complex).reshape(time, *spatial, 4, -1, header.colours)
    if header.compressed:  # U = [[q0 + i q3, −q2 + i q1], [q2 + i q1, q0 − i q3]]
        q0, q1, q2, q3 = np.moveaxis(stored.view(float), -1, 0)
        stored = completed(np.stack([q0 + 1j * q3, -q2 + 1j * q1], axis=-1))
    in_order = stored.transpose(0, 3, 2, 1, 4, 5, 6)
    links = np.empty(in_order.shape, complex)

    def place(slab: threads.Slab) -> None:
        links[slab] = np.roll(in_order[slab], -1, axis=4)

    threads.each(place, slabs_of(links))
    return links
