"""The NERSC archive format: a text header, then the links. h4mpi also writes it."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from h4mpi._errors import InputError
from h4mpi.readers.gauge.checksums import plain_sum
from h4mpi.readers.gauge.header import Header, coupling, holds_links, number, rounded
from h4mpi.theories.gauge.links import Links, link_trace

_LONGEST_HEADER = 2**16
_TWO_LINKS, _PADDING = 288, 8  # bytes


def recognises(start: bytes) -> bool:
    return start.lstrip().startswith(b"BEGIN_HEADER")


def entries(file: BinaryIO) -> tuple[dict[str, str], int]:
    """The header's keys and values, and where it ends."""
    file.seek(0)
    text = file.read(_LONGEST_HEADER).decode("latin-1")
    if not (end := re.search(r"^[ \t]*END_HEADER[ \t\r]*\n", text, re.M)):
        raise InputError("it is truncated: its NERSC header has no END_HEADER")
    lines = (line.partition("=") for line in text[: end.start()].split("\n"))
    return {key.strip().upper(): value.strip() for key, _, value in lines}, end.end()


def labels(path: os.PathLike) -> dict[str, str]:
    with open(path, "rb") as file:
        return entries(file)[0]


def header(file: BinaryIO, size: int) -> Header:
    keys, offset = entries(file)
    kind = re.fullmatch(r"4D_SU([23])_GAUGE(_\1X\1)?", keys.get("DATATYPE", "").upper())
    real = re.fullmatch(r"IEEE(32|64)(BIG|LITTLE)?", keys.get("FLOATING_POINT", "IEEE32").upper())
    if not kind or not real:
        key = "FLOATING_POINT" if kind else "DATATYPE"
        raise InputError(f"its {key} is {keys.get(key)!r}, which h4mpi cannot read")
    for key in (f"BOUNDARY_{axis}" for axis in range(1, 5)):
        if keys.get(key, "PERIODIC").upper() not in ("PERIODIC", "ANTIPERIODIC"):
            raise InputError(f"its {key} is {keys[key]}. Momenta need periodic boundaries")
    # Some writers put a zero for what they have not computed.
    names = {"plaquette": "PLAQUETTE", "link trace": "LINK_TRACE"}
    stated = {name: rounded(keys[key], key) for name, key in names.items() if key in keys}
    checksum = number(keys["CHECKSUM"], "CHECKSUM", 16) if "CHECKSUM" in keys else None
    found = Header(
        format="NERSC",
        extents=tuple(number(keys.get(k := f"DIMENSION_{i}", ""), k) for i in range(1, 5)),
        colours=int(kind[1]),
        real=np.dtype(f"{'<' if real[2] == 'LITTLE' else '>'}f{int(real[1]) // 8}"),
        offset=offset,
        decode=_decode,
        compressed=not kind[2],
        checksum=(checksum,) if checksum else (),
        checksum_sees_order=False,
        stated={name: own for name, own in stated.items() if own[0]},
        beta=coupling(keys.get("BETA")),
        own="H4MPI_RUN" in keys,
        notes=("its checksum is 0, which is taken to mean that it has none",)
        if checksum == 0
        else (),
    )
    file.seek(offset)
    found = _as_stored(found, file.read(_TWO_LINKS), size - offset, any_order=not real[2])
    file.seek(min(offset + found.size, size))
    rest = file.read(_PADDING + 1)
    if 0 < len(rest) <= _PADDING and not rest.strip(b"\0\r\n "):
        return replace(found, notes=(*found.notes, "blank bytes after its links are ignored"))
    return found.holding(size - offset)


def _as_stored(stated: Header, start: bytes, size: int, any_order: bool) -> Header:
    """With the byte order and the group under which the first links are unitary."""
    readings = [stated]
    if stated.colours == 3:
        note = "it calls itself SU(3), but its size and its links are those of SU(2)"
        su2 = replace(stated, colours=2, notes=(*stated.notes, note))
        options = (replace(su2, compressed=compressed) for compressed in (False, True))
        readings += [own for own in options if 0 <= size - own.size <= _PADDING]
    if any_order:
        readings += [replace(own, real=own.real.newbyteorder()) for own in readings]
    for own in readings:
        if holds_links(start, own.colours, own.colours - own.compressed, own.real):
            return own
    return stated


def _decode(header: Header, data: np.ndarray) -> Links:
    numbers = header.native(data)
    links = header.in_site_order(numbers)
    if (plain_sum(links),) != header.checksum:  # some writers count the row that they leave out
        header.verify(plain_sum(numbers))
    return links


def write(
    stream: BinaryIO,
    extents: tuple[int, ...],
    time_slice: Callable[[int], Links],
    plaquette: float,
    labels: Mapping[str, object],
) -> None:
    """Slice by slice, since the memory may have no room for a copy of the whole field."""
    first = time_slice(0)

    def header(trace: float, checksum: int) -> bytes:
        """Of a fixed length."""
        n = first.shape[-1]
        keys = {
            "HDR_VERSION": "1.0",
            "DATATYPE": f"4D_SU{n}_GAUGE_{n}x{n}",
            "STORAGE_FORMAT": "1.0",
            **{f"DIMENSION_{i + 1}": extent for i, extent in enumerate(extents)},
            "LINK_TRACE": f"{trace:.12f}"[:14],
            "PLAQUETTE": f"{plaquette:.12f}",
            **{f"BOUNDARY_{i + 1}": "PERIODIC" for i in range(4)},
            "CHECKSUM": f"{checksum:08x}",
            **labels,
            "FLOATING_POINT": f"IEEE{4 * first.itemsize}BIG",
        }
        lines = (f"{key} = {value}" for key, value in keys.items())
        return "\n".join(["BEGIN_HEADER", *lines, "END_HEADER\n"]).encode()

    trace, checksum = 0.0, 0
    stream.write(header(trace, checksum))
    for links in map(time_slice, range(extents[3])):
        trace, checksum = trace + link_trace(links[None]), checksum + plain_sum(links)
        stream.write(links.astype(links.dtype.newbyteorder(">")).tobytes())
    stream.seek(0)
    stream.write(header(trace / extents[3], checksum % 2**32))
