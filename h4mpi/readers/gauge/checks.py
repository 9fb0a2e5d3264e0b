"""What the links of a configuration must show, whatever the format that they came in."""

import math

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats, Steps
from h4mpi.readers.gauge.header import Header
from h4mpi.theories.gauge import links as algebra
from h4mpi.theories.gauge.links import TEMPORAL, Links

# Double precision is often a copy of single, and headers round what they state.
_UNITARITY, _STATED = 1e-4, 1e-6
_ORDERED = 0.25  # a plaquette that no random links reach
_PHASES = "Staggered codes multiply the links by signs: write the file without them"
_PERIODIC = "Momenta need periodic ones"


def remove_boundary_sign(links: Links) -> bool:
    """QUDA may leave the fermions' sign on the last time links. In SU(3) their det is then −1."""
    last = links[-1, ..., 3, :, :]
    signed = links.shape[-1] == 3 and _negative(last[0, 0]) and _negative(last)
    if signed:
        last *= -1
    return signed


@np.errstate(all="ignore")
def _negative(matrices: Links) -> bool:
    return bool((np.abs(np.linalg.det(matrices) + 1) < 0.01).all())


def require_group(path: str, links: Links, intact: bool) -> Steps[None]:
    """The file is `intact` if a checksum has shown so."""
    if not links[-1, ..., 3, :, :].any():
        raise InputError(f"{path} has open boundaries: its last time links are zero. {_PERIODIC}")
    distance = yield from algebra.distance_from_group(links)
    if not distance.max() < _UNITARITY:
        t, mu = np.argwhere(~(distance < _UNITARITY))[0]
        link = f"a link in direction {'xyzt'[mu]} at t = {t}"
        if _are_unitary(links[t, ..., mu, :, :]):
            raise InputError(
                f"the links of {path} carry phases: {link} is unitary, but its determinant is not "
                f"1. {_PHASES}"
            )
        fault = "is not unitary, though its checksum holds"
        raise InputError(
            f"{path} {fault if intact else 'is damaged, or not unitary'}: {link} misses "
            f"SU({links.shape[-1]}) by {distance[t, mu]:.1e}"
        )


@np.errstate(all="ignore")
def _are_unitary(matrices: Links) -> bool:
    product = matrices @ matrices.conj().swapaxes(-1, -2)
    return bool(np.abs(product - np.eye(matrices.shape[-1])).max() < _UNITARITY)


def refuse_signs(path: str, planes: Floats) -> None:
    """In SU(2), and where a last row is rebuilt, signs can leave the links in the group."""
    if planes.mean() < -_ORDERED:
        raise InputError(
            f"the links of {path} carry phases: their plaquette is {planes.mean():.3f}. {_PHASES}"
        )


def require_periodic(path: str, links: Links, planes: Floats) -> None:
    """`planes` is (time, plane). Plaquettes across a boundary join links that are unrelated."""
    if len(links) < 2:
        return
    first_slice = np.ptp(links[0, ..., :3, :, :].real, axis=(0, 1, 2)).max()
    if first_slice < 1e-12 < np.ptp(links[1, ..., 0, 0, 0].real):
        raise InputError(
            f"{path} has Schrödinger-functional boundaries: its first time slice is constant. "
            f"{_PERIODIC}"
        )
    across, bulk = planes[-1, TEMPORAL].mean(), planes[:-1, TEMPORAL].min(initial=1)
    if bulk > _ORDERED and across < bulk / 3:
        raise InputError(
            f"{path} has mixed open and Schrödinger-functional boundaries: the plaquette across "
            f"the end of time is {across:.2f}, against {planes[:-1].mean():.2f} elsewhere. "
            f"{_PERIODIC}"
        )


def compare_stated(
    path: str, header: Header, found: dict[str, list[float]]
) -> tuple[list[str], list[str]]:
    """What agrees with the header, and notes. `found` holds each quantity's acceptable values."""
    verified, notes = [], []
    for name, (value, rounding) in header.stated.items():
        own, volume = found[name][0], math.prod(header.extents)
        if any(abs(option - value) <= _STATED + rounding for option in found[name]):
            verified.append(name)
        elif any(
            abs(own - value / count) <= _STATED + rounding / count
            for count in (header.colours, 6 * volume, 6 * volume * header.colours)
        ):
            verified.append(name)
            notes.append(f"the {name} that it states is a sum and not a mean")
        elif header.checksum and header.checksum_sees_order:
            notes.append(
                f"the {name} that it states is taken to be stale, since its checksum holds"
            )
        else:
            raise InputError(
                f"{path} is damaged: it states the {name} {value:.8f}, and has {own:.8f}"
            )
    return verified, notes
