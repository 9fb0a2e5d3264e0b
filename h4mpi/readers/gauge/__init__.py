"""Gauge configurations: NERSC, ILDG, SciDAC, MILC and openQCD files, known by their content."""

import os
import stat
import zlib
from dataclasses import dataclass

import numpy as np

from h4mpi._errors import InputError
from h4mpi.readers.gauge import lime, milc, nersc, openqcd
from h4mpi.readers.gauge.header import Header
from h4mpi.theories.gauge import links as algebra
from h4mpi.theories.gauge.links import Links

_FORMATS = (nersc, lime, milc, openqcd)
_SAMPLE = 2**16  # bytes
# Double precision is often a copy of single, and headers round what they state.
_UNITARITY, _STATED = 1e-4, 1e-6


@dataclass(frozen=True, eq=False)
class Configuration:
    header: Header
    links: Links
    plaquette: float
    link_trace: float

    warnings = ()

    def report(self, with_warnings: bool) -> str:
        header = self.header
        rows = {
            "format": f"{header.format}, {header.encoding}",
            "group": f"SU({header.colours})",
            "lattice": header.lattice,
            "plaquette": f"{self.plaquette:.10f}",
            "link trace": f"{self.link_trace:.10f}",
            "verified": ", ".join(
                [*["checksum"] * bool(header.checksum), *header.stated, "unitarity"]
            ),
        }
        return "\n".join(f"{label:<12}{text}" for label, text in rows.items() if text)


def is_gauge_file(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        start = file.read(_SAMPLE)
    return any(kind.recognises(start) for kind in _FORMATS)


def fingerprint(path: str) -> str:
    """Tells files apart without reading them whole."""
    if not stat.S_ISREG(os.stat(path).st_mode):
        raise InputError(f"{path} is not a regular file")
    size, crc = os.path.getsize(path), 0
    with open(path, "rb") as file:
        for offset in (0, size // 2, max(size - _SAMPLE, 0)):
            file.seek(offset)
            crc = zlib.crc32(file.read(_SAMPLE), crc)
    return f"{size}-{crc:08x}"


def read_header(path: str, lattice: tuple[int, ...] = ()) -> Header:
    """What the file holds, checked against its size. `lattice` serves if it states none."""
    with open(path, "rb") as file:
        start = file.read(_SAMPLE)
        kind = next((kind for kind in _FORMATS if kind.recognises(start)), None)
        if kind is None:
            cause = "is compressed: unpack it" if start[:2] == b"\x1f\x8b" else ""
            other = "is no NERSC, ILDG, SciDAC, MILC or openQCD gauge configuration"
            raise InputError(f"{path} {cause or (other if start else 'is empty')}")
        try:
            size = os.fstat(file.fileno()).st_size
            return lime.header(file, size, lattice) if kind is lime else kind.header(file, size)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def read_links(path: str, header: Header) -> Links:
    """With the checksum verified."""
    try:
        with open(path, "rb") as file, np.errstate(all="ignore"):
            file.seek(header.offset)
            data = np.fromfile(file, np.uint8, header.size)
            if len(data) < header.size:
                raise InputError("it is truncated")
            return header.decode(header, data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read(path: str, lattice: tuple[int, ...] = ()) -> Configuration:
    """With everything verified that the file states, and that its links lie in the group."""
    header = read_header(path, lattice)
    links = read_links(path, header)
    if not links[-1, ..., 3, :, :].any():
        raise InputError(
            f"{path} has open boundaries: its last time links are zero. Momenta need periodic ones"
        )
    with np.errstate(all="ignore"):
        distance = algebra.distance_from_group(links)
    if not distance.max() < _UNITARITY:
        t, mu = np.argwhere(~(distance < _UNITARITY))[0]
        raise InputError(
            f"{path} is damaged, or not unitary: a link in direction {'xyzt'[mu]} at t = {t} "
            f"misses SU({header.colours}) by {distance[t, mu]:.1e}"
        )
    if (
        np.ptp(links[0, ..., :3, :, :].real, axis=(0, 1, 2)).max()
        < 1e-12
        < np.ptp(links[1, ..., 0, 0, 0].real)
    ):
        raise InputError(
            f"{path} has Schrödinger-functional boundaries: its first time slice is constant. "
            "Momenta need periodic ones"
        )
    found = {"plaquette": algebra.plaquette(links), "link trace": algebra.link_trace(links)}
    for name, (value, rounding) in header.stated.items():
        if not abs(found[name] - value) <= _STATED + rounding:
            raise InputError(
                f"{path} is damaged: it states the {name} {value:.8f}, and has {found[name]:.8f}"
            )
    return Configuration(header, links, found["plaquette"], found["link trace"])
