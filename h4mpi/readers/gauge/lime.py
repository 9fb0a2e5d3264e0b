"""ILDG and SciDAC files, which are runs of LIME records.

Their XML is often malformed or missing, so tags are found by pattern.
"""

import math
import re
import struct
import zlib
from typing import BinaryIO

import numpy as np

from h4mpi._errors import InputError
from h4mpi.readers.gauge.header import Header, number, rotated_sums, rounded
from h4mpi.theories.gauge.links import Links

_MAGIC = b"\x45\x67\x89\xab"
_RECORD = struct.Struct(">4s4xQ128s")
_LINKS = {"ildg-binary-data": "ILDG", "scidac-binary-data": "SciDAC"}
_LONGEST_TEXT, _MOST_RECORDS = 2**16, 1000
_KINDS = [(colours, width) for colours in (3, 2) for width in (8, 4)]


def recognises(start: bytes) -> bool:
    return start.startswith(_MAGIC)


def _records(file: BinaryIO, size: int) -> tuple[list[tuple[str, int, int]], dict[str, str]]:
    """The format, offset and length of each binary record, and the text of the others."""
    binary, texts, position = [], {}, 0
    for _ in range(_MOST_RECORDS):
        file.seek(position)
        if not (start := file.read(_RECORD.size)).strip(b"\0"):
            break
        magic, length, label = _RECORD.unpack(start.ljust(_RECORD.size, b"\0"))
        name, offset = label.split(b"\0")[0].decode("latin-1"), position + _RECORD.size
        if magic != _MAGIC and len(start) == _RECORD.size:
            raise InputError(f"it is damaged: no LIME record starts at byte {position:,}")
        if offset + length > size:
            raise InputError(
                f"it is truncated: a record ends at byte {offset + length:,} of {size:,}"
            )
        if name in _LINKS:
            binary.append((_LINKS[name], offset, length))
        else:
            texts[name] = file.read(min(length, _LONGEST_TEXT)).decode("latin-1")
        position = offset + length + -length % 8
    return binary, texts


def header(file: BinaryIO, size: int, lattice: tuple[int, ...] = ()) -> Header:
    """`lattice` serves if the file states none."""
    binary, texts = _records(file, size)
    if len(binary) != 1:
        raise InputError(
            f"it has {len(binary)} records of binary data, and a configuration has one"
        )
    name, offset, length = binary[0]

    def tag(record: str, key: str) -> str:
        found = re.search(rf"<{key}>([^<]*)<", texts.get(record, ""))
        return found[1].strip() if found else ""

    stated = [tag("ildg-format", key) for key in ("lx", "ly", "lz", "lt")]
    stated = stated if all(stated) else tag("scidac-private-file-xml", "dims").split()
    bits = tag("ildg-format", "precision") or tag("scidac-private-record-xml", "precision")
    width = {"32": 4, "F": 4, "64": 8, "D": 8}.get(bits)
    kinds = [kind for kind in _KINDS if width in (None, kind[1])]
    file.seek(offset)
    first = file.read(144)
    colours, width = next((kind for kind in kinds if _is_unitary(first, *kind)), kinds[0])
    if not stated and not _is_unitary(first, colours, width):
        raise InputError("it is damaged, or its data are no SU(2) or SU(3) links")
    sums = [tag("scidac-checksum", key) for key in ("suma", "sumb")]
    info = dict(re.findall(r"\b(plaquette) *= *([-+\d.e]+)", texts.get("xlf-info", "")))
    sites = length // (8 * colours**2 * width)
    return Header(
        format=name if stated or lattice else f"{name} that states no lattice (L⁴ is assumed)",
        extents=tuple(number(text, "an extent") for text in stated) or lattice or _hypercube(sites),
        colours=colours,
        real=np.dtype(f">f{width}"),
        offset=offset,
        decode=_decode,
        compressed=tag("ildg-format", "rows") == str(colours - 1),
        checksum=tuple(number(text, "a checksum", 16) for text in sums if any(sums)),
        stated={key: rounded(info[key], key) for key in info},
    ).holding(length)


def _is_unitary(data: bytes, colours: int, width: int) -> bool:
    """Of the first two rows."""
    rows = np.frombuffer(data.ljust(144, b"\0"), f">c{2 * width}", 2 * colours).reshape(2, -1)
    with np.errstate(all="ignore"):
        return bool(np.abs(rows @ rows.conj().T - np.eye(2)).max() < 1e-4)


def _hypercube(sites: int) -> tuple[int, ...]:
    if (extent := math.isqrt(math.isqrt(sites))) ** 4 != sites:
        raise InputError(f"it states no lattice, and its {sites:,} sites are no L⁴: pass --lattice")
    return (extent,) * 4


def _decode(header: Header, data: np.ndarray) -> Links:
    if header.checksum:
        sites = data.reshape(math.prod(header.extents), -1)
        header.verify(*rotated_sums(np.array([zlib.crc32(site.data) for site in sites], np.uint32)))
    return header.in_site_order(header.native(data))
