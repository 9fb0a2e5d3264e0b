"""The NERSC archive format: a text header, then the links. h4mpi also writes it."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from h4mpi._errors import InputError
from h4mpi.readers.gauge.header import Header, number, rounded
from h4mpi.theories.gauge.links import Links, link_trace

_LONGEST_HEADER = 2**16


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
    stated = {"plaquette": "PLAQUETTE", "link trace": "LINK_TRACE"}
    found = Header(
        format="NERSC",
        extents=tuple(number(keys.get(k := f"DIMENSION_{i}", ""), k) for i in range(1, 5)),
        colours=int(kind[1]),
        real=np.dtype(f"{'<' if real[2] == 'LITTLE' else '>'}f{int(real[1]) // 8}"),
        offset=offset,
        decode=_decode,
        compressed=not kind[2],
        checksum=(number(keys["CHECKSUM"], "CHECKSUM", 16),) if "CHECKSUM" in keys else (),
        stated={name: rounded(keys[key], key) for name, key in stated.items() if key in keys},
    ).holding(size - offset)
    if not real[2]:  # the byte order in which the first row has length 1
        file.seek(offset)
        row = np.frombuffer(file.read(2 * found.colours * found.real.itemsize), found.real)
        with np.errstate(all="ignore"):
            if not abs((row**2).sum() - 1) < 1e-3:
                return replace(found, real=found.real.newbyteorder())
    return found


def _checksum(numbers: np.ndarray) -> int:
    return int(numbers.reshape(-1).view(np.uint32).sum(dtype=np.uint32))


def _decode(header: Header, data: np.ndarray) -> Links:
    numbers = header.native(data)
    links = header.in_site_order(numbers)
    if (_checksum(links),) != header.checksum:  # some writers count the row that they leave out
        header.verify(_checksum(numbers))
    return links


def write(stream: BinaryIO, links: Links, plaquette: float, labels: Mapping[str, object]) -> None:
    n = links.shape[-1]
    keys = {
        "HDR_VERSION": "1.0",
        "DATATYPE": f"4D_SU{n}_GAUGE_{n}x{n}",
        "STORAGE_FORMAT": "1.0",
        **{f"DIMENSION_{i + 1}": links.shape[3 - i] for i in range(4)},
        "LINK_TRACE": f"{link_trace(links):.12f}",
        "PLAQUETTE": f"{plaquette:.12f}",
        **{f"BOUNDARY_{i + 1}": "PERIODIC" for i in range(4)},
        "CHECKSUM": f"{_checksum(links):08x}",
        **labels,
        "FLOATING_POINT": f"IEEE{4 * links.itemsize}BIG",
    }
    lines = ["BEGIN_HEADER", *(f"{key} = {value}" for key, value in keys.items()), "END_HEADER\n"]
    stream.write("\n".join(lines).encode())
    for time_slice in links:
        stream.write(time_slice.astype(links.dtype.newbyteorder(">")).tobytes())
