"""The gluon propagator files of GLU (R. J. Hudspith).

Big-endian: uint32 N; N records of int32 D and D components; then, for the transverse and the
longitudinal form factor, uint32 N and N doubles.
"""

from pathlib import Path

import numpy as np

from h4mpi._errors import InputError
from h4mpi.ensemble.points import check_values, lattice_points
from h4mpi.geometry import Geometry
from h4mpi.readers.rows import Rows

COMPONENTS = ("transverse", "longitudinal")


def read_glu(path: str, file: int, geometry: Geometry, component: str) -> Rows:
    data = Path(path).read_bytes()
    count, dimension = (int.from_bytes(data[start : start + 4], "big") for start in (0, 4))
    if not count or dimension not in (3, 4):
        raise InputError(f"{path} is not a GLU propagator file")
    if geometry.space != "momentum" or dimension != geometry.width:
        raise InputError(
            f"{path} holds {dimension}-dimensional momenta, "
            f"not the {geometry.space} space of {geometry.lattice}"
        )
    start, block = 4 + 4 * count * (dimension + 1), 4 + 8 * count
    if len(data) != start + 2 * block:
        raise InputError(
            f"{path} is truncated or not a GLU propagator: {count} momenta take "
            f"{start + 2 * block} bytes, and it has {len(data)}"
        )
    records = np.frombuffer(data, ">i4", count * (dimension + 1), 4).reshape(count, -1)
    headers = {data[:4], data[start : start + 4], data[start + block : start + block + 4]}
    if len(headers) > 1 or (records[:, 0] != dimension).any():
        raise InputError(f"{path} is damaged: its records disagree about their sizes")
    offset = start + 4 + block * COMPONENTS.index(component)
    values = np.frombuffer(data, ">f8", count, offset).astype(np.float64)

    def locate(row: int) -> str:
        return f"{path}, record {row + 1}"

    check_values(values, None, locate)
    points = lattice_points(geometry, records[:, 1:].astype(np.float64), locate)
    return Rows(file, np.arange(1, count + 1), points, values)
