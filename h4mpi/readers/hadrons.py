"""The external legs and bilinears of Hadrons' modules MNPR::ExternalLeg and MNPR::Bilinear.

There is one HDF5 file for each configuration and momentum, named NAME.TRAJECTORY.h5.
"""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import h5py
import numpy as np

from h4mpi._errors import InputError
from h4mpi._hdf5 import opened
from h4mpi._report import some_of
from h4mpi.ensemble.points import show
from h4mpi.theories.quarks.matrices import SHAPE, Matrices

Momentum = tuple[float, ...]  # in units of 2π/L
_LEG, _BILINEAR = "ExternalLeg", "Bilinear"
# Grid's names, in the order of `bilinears`.
_GAMMAS = (
    "Identity",
    "Gamma5",
    *(f"Gamma{axis}" for axis in "XYZT"),
    *(f"Gamma{axis}Gamma5" for axis in "XYZT"),
    *(f"Sigma{a}{b}" for a, b in combinations("XYZT", 2)),
)


class Entry(NamedTuple):
    """What a file holds."""

    momenta: tuple[Momentum, ...]  # one for a leg; p_in and p_out for a bilinear
    config: int


class HadronsFiles:
    """The bilinears of one kind, MOM or SMOM, with their legs on every configuration."""

    def __init__(self, paths: Sequence[str], pairs_wanted: bool, skip: int) -> None:
        self._paths: dict[Entry, str] = {}
        for path in paths:
            if (entry := _entry(path)) in self._paths:
                raise InputError(
                    f"{self._paths[entry]} and {path} hold the same momentum and configuration: "
                    "ingest each mass and each chain by itself"
                )
            self._paths[entry] = path
        held = sorted({entry.momenta for entry in self._paths if len(entry.momenta) == 2})
        if not held:
            raise InputError("there are only external legs: give their Bilinear files too")
        smom = [pair for pair in held if pair[0] != pair[1]]
        if pairs_wanted and not smom:
            raise InputError("--space pair needs bilinears whose pIn and pOut differ")
        self.is_smom = pairs_wanted or len(smom) == len(held)
        self.pairs = smom if self.is_smom else [pair for pair in held if pair not in smom]
        self.notes = []
        if len(self.pairs) < len(held):
            other = (
                "MOM, which need --space momentum"
                if self.is_smom
                else "SMOM, which need --space pair"
            )
            self.notes.append(f"left out are the bilinears of {other}")
        needed = sorted({*self.pairs, *((p,) for pair in self.pairs for p in pair)})
        self.configs = sorted({entry.config for entry in self._paths if entry.momenta in needed})
        if not (configs := self.configs[skip:]):
            raise InputError(f"--skip {skip} leaves none of the {len(self.configs)} configurations")
        self.configs = configs
        for momenta in needed:
            self._require_whole(momenta)

    def _require_whole(self, momenta: tuple[Momentum, ...]) -> None:
        missing = [str(own) for own in self.configs if Entry(momenta, own) not in self._paths]
        what = "external leg" if len(momenta) == 1 else "bilinear"
        what += " at " + " → ".join(dict.fromkeys(show(np.array(p)) for p in momenta))
        if len(missing) == len(self.configs):
            raise InputError(f"no file holds the {what}, which a bilinear needs")
        if missing:
            raise InputError(f"the {what} is missing on configuration {some_of(missing)}")

    @property
    def points(self) -> np.ndarray:
        """p, or p_in followed by p_out."""
        return np.array([np.concatenate(pair) if self.is_smom else pair[0] for pair in self.pairs])

    def read(self, point: int) -> Matrices:
        pair = self.pairs[point]
        legs = {p: self._on_all((p,), _leg) for p in set(pair)}
        return Matrices(legs[pair[0]], legs[pair[1]], self._on_all(pair, _bilinears))

    def _on_all(self, momenta: tuple[Momentum, ...], read: Any) -> np.ndarray:
        found = []
        for config in self.configs:
            with opened(path := self._paths[Entry(momenta, config)]) as file:
                found.append(read(file, path))
            if not np.isfinite(found[-1]).all():
                raise InputError(f"{path} holds NaN or infinity")
        return np.array(found)


def _entry(path: str) -> Entry:
    with opened(path) as file:
        if _LEG in file:
            momenta = [_momentum(file[_LEG], "pIn", path)]
        elif _BILINEAR in file and len(file[_BILINEAR]):
            first = next(iter(file[_BILINEAR].values()))
            momenta = [_momentum(first, name, path) for name in ("pIn", "pOut")]
        else:
            raise InputError(f"{path} holds neither Hadrons' {_LEG} nor its {_BILINEAR}")
    if not (number := re.search(r"\.(\d{1,15})\.(h5|hdf5)$", path, re.I)):
        raise InputError(f"{path} states no configuration: Hadrons names its files NAME.NUMBER.h5")
    return Entry(tuple(momenta), int(number[1]))


def _text(group: h5py.Group, name: str, path: str) -> str:
    if "info" not in group or name not in group["info"].attrs:
        raise InputError(f"{path}: {group.name} does not state its {name}")
    value = np.ravel(group["info"].attrs[name])[0]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _momentum(group: h5py.Group, name: str, path: str) -> Momentum:
    text = _text(group, name, path)
    try:
        x, y, z, t = (float(word) + 0.0 for word in text.split())  # which has no −0
    except ValueError:
        raise InputError(f"{path}: its {name} is {text!r}, and not four numbers") from None
    return x, y, z, t


def _matrix(group: h5py.Group, path: str) -> np.ndarray:
    stored = group.get("corr")
    if not isinstance(stored, h5py.Dataset) or stored.shape not in (SHAPE, (1, 1, *SHAPE)):
        raise InputError(f"{path}: {group.name}/corr is no single spin-colour matrix")
    if stored.dtype.names != ("re", "im") and stored.dtype.kind not in "cf":
        raise InputError(f"{path}: {group.name}/corr holds no complex numbers")
    numbers = stored[()].reshape(SHAPE)
    return numbers["re"] + 1j * numbers["im"] if numbers.dtype.names else numbers


def _leg(file: h5py.File, path: str) -> np.ndarray:
    return _matrix(file[_LEG], path)


def _bilinears(file: h5py.File, path: str) -> np.ndarray:
    """By the names of their γ matrices, since the order differs between versions of Grid."""
    groups = {_text(group, "gamma", path): group for group in file[_BILINEAR].values()}
    if missing := [name for name in _GAMMAS if name not in groups]:
        raise InputError(f"{path} lacks the bilinear of {some_of(missing)}")
    return np.array([_matrix(groups[name], path) for name in _GAMMAS])
