"""Gauge configurations: NERSC, ILDG, SciDAC, MILC, HiRep and openQCD, known by their content."""

import os
import stat
import zlib
from dataclasses import dataclass
from functools import partial

import numpy as np

from h4mpi._errors import InputError, refuse_placeholder
from h4mpi._report import labelled, render
from h4mpi._types import Floats, Steps, finish
from h4mpi.readers.gauge import checks, hirep, lime, milc, nersc, openqcd
from h4mpi.readers.gauge.header import Header
from h4mpi.simd import threads
from h4mpi.theories.gauge import links as algebra
from h4mpi.theories.gauge.links import TEMPORAL, Links
from h4mpi.theories.run import Survey

_FORMATS = (nersc, lime, milc, hirep, openqcd)  # the last would also take a HiRep file for its own
_COMPRESSED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")  # gzip, bzip2, xz, zstd
_SAMPLE = 2**16  # bytes
_SIGN = "its last time links held the fermions' boundary sign, which is removed"


@dataclass(frozen=True, eq=False)
class Configuration:
    header: Header
    links: Links
    planes: Floats  # the mean plaquette of each
    link_trace: float
    verified: list[str]
    notes: list[str]

    warnings = ()

    @property
    def plaquette(self) -> float:
        return float(self.planes.mean())

    @property
    def survey(self) -> Survey:
        header = self.header
        return Survey(tuple(self.planes.tolist()), header.beta, header.own, "; ".join(self.notes))

    def report(self, with_warnings: bool) -> str:
        header, time = self.header, np.array(TEMPORAL)
        parts = f"{self.planes[~time].mean():.6f} in space, {self.planes[time].mean():.6f} in time"
        rows = [
            ("format", f"{header.format}, {header.encoding}"),
            ("group", f"SU({header.colours})"),
            ("lattice", header.lattice),
            ("plaquette", f"{self.plaquette:.10f} ({parts})"),
            ("link trace", f"{self.link_trace:.10f}"),
            ("verified", ", ".join(self.verified)),
        ]
        if header.beta:
            rows.insert(3, ("beta", f"{header.beta:g}, as it states"))
        return render(rows + labelled("note", self.notes))


def is_gauge_file(path: str) -> bool:
    """A compressed file may be one."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        start = file.read(_SAMPLE)
    return start.startswith(_COMPRESSED) or any(kind.recognises(start) for kind in _FORMATS)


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
            refuse_placeholder(path)
            cause = "is compressed: unpack it" if start.startswith(_COMPRESSED) else ""
            other = "is no NERSC, ILDG, SciDAC, MILC, HiRep or openQCD gauge configuration"
            raise InputError(f"{path} {cause or (other if start else 'is empty')}")
        try:
            size = os.fstat(file.fileno()).st_size
            return lime.header(file, size, lattice) if kind is lime else kind.header(file, size)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def read_links(path: str, header: Header) -> Steps[Links]:
    """With the checksum verified."""
    links = yield from _stored_links(path, header)
    checks.remove_boundary_sign(links)
    return links


def _stored_links(path: str, header: Header) -> Steps[Links]:
    data = np.empty(header.size, np.uint8)
    try:
        with open(path, "rb") as file:
            fill = partial(_fill, file.fileno(), header.offset, data)
            yield from threads.stepwise(fill, header.chunks(header.size))
        with np.errstate(all="ignore"):
            return header.decode(header, data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _fill(descriptor: int, offset: int, data: np.ndarray, chunk: slice) -> None:
    done = chunk.start
    while done < chunk.stop:
        if not (count := os.preadv(descriptor, [data[done : chunk.stop].data], offset + done)):
            raise InputError("it is truncated")
        done += count


def read(path: str, lattice: tuple[int, ...] = ()) -> Configuration:
    return finish(reading(path, lattice))


def reading(path: str, lattice: tuple[int, ...] = ()) -> Steps[Configuration]:
    """With everything verified that the file states, and that its links lie in the group."""
    header = read_header(path, lattice)
    links, notes = (yield from _stored_links(path, header)), list(header.notes)
    traces = [algebra.link_trace(links)]
    if checks.remove_boundary_sign(links):
        traces.insert(0, algebra.link_trace(links))
        notes.append(_SIGN)
    yield from checks.require_group(path, links, bool(header.checksum))
    planes = yield from algebra.plaquettes(links)
    checks.refuse_signs(path, planes)
    checks.require_periodic(path, links, planes)
    found = {"plaquette": [float(planes.mean())], "link trace": traces}
    agreed, remarks = checks.compare_stated(path, header, found)
    verified = [*(["checksum"] if header.checksum else []), *agreed, "unitarity"]
    return Configuration(header, links, planes.mean(axis=0), traces[0], verified, notes + remarks)
