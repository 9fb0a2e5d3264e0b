"""ILDG and SciDAC files, which are runs of LIME records.

Their XML is often malformed or missing, so tags are found by pattern.
"""

import math
import re
import struct
from typing import BinaryIO

import numpy as np

from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi.readers.gauge.checksums import rotated_sums, site_crcs
from h4mpi.readers.gauge.header import Header, coupling, holds_links, number, rounded
from h4mpi.theories.gauge.links import Links

_MAGIC = b"\x45\x67\x89\xab"
_RECORD = struct.Struct(">4s4xQ128s")
_LINKS = {"ildg-binary-data": "ILDG", "scidac-binary-data": "SciDAC"}
_LONGEST_TEXT, _MOST_RECORDS = 2**16, 1000
_TWO_LINKS = 288  # bytes
# The colours, the rows that are stored, and the bytes of a number.
_KINDS = [(n, rows, width) for n in (3, 2) for rows in (n, n - 1) for width in (8, 4)]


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
    if "scidac-sitelist" in texts:
        raise InputError(
            "it is one part of a file that QIO has split, and no whole lattice: join the parts "
            "into a single file with the code that wrote them"
        )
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
    if grid := re.search(r"<dimension>(.*?)</dimension>", texts.get("grid-format", ""), re.S):
        stated = stated or re.findall(r"<elem>\s*([^<\s]*)", grid[1])
    bits = tag("ildg-format", "precision") or tag("scidac-private-record-xml", "precision")
    width = {"32": 4, "F": 4, "64": 8, "D": 8}.get(bits)
    rows, field = tag("ildg-format", "rows"), tag("ildg-format", "field")
    kinds = [kind for kind in _KINDS if width in (None, kind[2])]
    # What the file says of itself is tried first. It also describes a file that is damaged.
    kinds.sort(key=lambda k: (field[:3] != f"su{k[0]}", str(k[1]) != (rows or str(k[0]))))
    extents = tuple(number(text, "an extent") for text in stated)
    if extents:  # two rows of SU(3) also look like the start of three
        fitting = [k for k in kinds if math.prod(extents) * 8 * math.prod(k) == length]
        kinds = fitting + kinds
    file.seek(offset)
    first = file.read(_TWO_LINKS)
    unitary = [k for k in kinds if holds_links(first, k[0], k[1], np.dtype(f">f{k[2]}"))]
    if not stated and not unitary:
        raise InputError("it is damaged, or its data are no SU(2) or SU(3) links")
    colours, stored_rows, width = (unitary or kinds)[0]

    sums = [tag("scidac-checksum", key) for key in ("suma", "sumb")]
    checksum = tuple(number(text, "a checksum", 16) for text in sums if any(sums))
    text, sites = "\n".join(texts.values()), length // (8 * colours * stored_rows * width)
    plaquette = _statement(texts.get("xlf-info", ""), text, "plaq(?:uette)?")
    assumed = () if stated or lattice else ("it states no lattice, so L⁴ is assumed",)
    return Header(
        format=name,
        extents=extents or lattice or _hypercube(sites),
        colours=colours,
        real=np.dtype(f">f{width}"),
        offset=offset,
        decode=_decode,
        compressed=stored_rows < colours,
        checksum=checksum if any(checksum) else (),
        stated={"plaquette": rounded(plaquette, "plaquette")} if coupling(plaquette) else {},
        beta=coupling(_statement(texts.get("xlf-info", ""), text, "beta")),
        notes=assumed,
    ).holding(length)


def _statement(plain: str, xml: str, name: str) -> str:
    """A number as tmLQCD states it in plain text, or as Grid does in a tag. "" if there is none."""
    found = re.search(rf"\b{name} *= *([-+\d.e]+)", plain) or re.search(
        rf"<{name}>\s*([-+\d.eE]+)\s*<", xml
    )
    return found[1] if found else ""


def _hypercube(sites: int) -> tuple[int, ...]:
    if (extent := math.isqrt(math.isqrt(sites))) ** 4 != sites:
        raise InputError(
            f"it states no lattice, and its {sites:,} sites are no L⁴: pass {option.lattice}"
        )
    return (extent,) * 4


def _decode(header: Header, data: np.ndarray) -> Links:
    if header.checksum:
        sites = data.reshape(math.prod(header.extents), -1)
        header.verify(*rotated_sums(site_crcs(sites)))
    return header.in_site_order(header.native(data))
