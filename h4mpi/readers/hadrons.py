"""The external legs and bilinears of Hadrons' modules MNPR::ExternalLeg and MNPR::Bilinear.

A file is named NAME.TRAJECTORY.h5. It holds one result, or many if MIO::WriteResultGroup wrote it.
A result states only the momentum of its source. A twist in the action adds to that, and is either
given by the user or written into the result's name.
"""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, takewhile
from typing import NamedTuple

import h5py
import numpy as np

from h4mpi._errors import InputError
from h4mpi._hdf5 import opened
from h4mpi._report import some_of
from h4mpi.ensemble.points import show
from h4mpi.theories.quarks.matrices import SHAPE, Matrices

Momentum = tuple[float, ...]  # in units of 2π/L
# Grid's names, in the order of `bilinears`.
_GAMMAS = (
    "Identity",
    "Gamma5",
    *(f"Gamma{axis}" for axis in "XYZT"),
    *(f"Gamma{axis}Gamma5" for axis in "XYZT"),
    *(f"Sigma{a}{b}" for a, b in combinations("XYZT", 2)),
)
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
_TRAJECTORY = re.compile(r"(.*)\.(\d{1,15})\.(?:h5|hdf5)", re.I | re.S)
# The driver hadrons_npr writes the photons or scalars of each leg before the momenta. 0 is none.
_WITH_INSERTIONS = re.compile(
    rf"ExternalLeg_[12S](_{_NUMBER.pattern}){{4}}|S?MOM_Bilinear_(?!00)[012S]{{2}}(_{_NUMBER.pattern}){{8}}"
)


class Entry(NamedTuple):
    """What a result holds."""

    momenta: tuple[Momentum, ...]  # one for a leg; p_in and p_out for a bilinear
    config: int


class Place(NamedTuple):
    path: str
    group: str

    def __str__(self) -> str:
        return self.path if self.group in ("/ExternalLeg", "/Bilinear") else self.path + self.group


class HadronsFiles:
    """The bilinears of one kind, MOM or SMOM, with their legs on every configuration."""

    def __init__(
        self, paths: Sequence[str], pairs_wanted: bool, skip: int, twist: Sequence[float] | None
    ) -> None:
        if twist is not None and len(twist) != 4:
            raise InputError(f"--twist takes four numbers, in units of 2π/L, not {len(twist)}")
        self._places: dict[Entry, Place] = {}
        for entry, place in (found for path in paths for found in _entries(path, twist)):
            if entry in self._places:
                raise InputError(
                    f"{self._places[entry]} and {place} hold the same momentum and configuration: "
                    "ingest each mass, each chain and each --twist by itself"
                )
            self._places[entry] = place
        held = sorted({entry.momenta for entry in self._places if len(entry.momenta) == 2})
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
        self.configs = sorted({entry.config for entry in self._places if entry.momenta in needed})
        if not (configs := self.configs[skip:]):
            raise InputError(f"--skip {skip} leaves none of the {len(self.configs)} configurations")
        self.configs = configs
        for momenta in needed:
            self._require_whole(momenta)

    def _require_whole(self, momenta: tuple[Momentum, ...]) -> None:
        missing = [str(own) for own in self.configs if Entry(momenta, own) not in self._places]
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

    def is_twisted(self, antiperiodic_time: bool) -> bool:
        """Whether its momenta are no Fourier modes. Those in time may be written as n or n + ½."""
        rest = np.abs(self.points - np.rint(self.points)).reshape(-1, 4)
        if antiperiodic_time and np.allclose(rest[:, 3], 0.5):
            rest[:, 3] = 0
        return not np.allclose(rest, 0, atol=1e-6)

    def read(self, point: int) -> Matrices:
        pair = self.pairs[point]
        legs = {p: self._on_all((p,), _matrix) for p in set(pair)}
        return Matrices(legs[pair[0]], legs[pair[1]], self._on_all(pair, _bilinears))

    def _on_all(
        self, momenta: tuple[Momentum, ...], read: Callable[[h5py.Group, str], np.ndarray]
    ) -> np.ndarray:
        found = []
        for config in self.configs:
            path, group = self._places[Entry(momenta, config)]
            with opened(path) as file:
                found.append(read(file[group], path))
            if not np.isfinite(found[-1]).all():
                raise InputError(f"{path} holds NaN or infinity")
        return np.array(found)


def _entries(path: str, twist: Sequence[float] | None) -> list[tuple[Entry, Place]]:
    with opened(path) as file:
        stated = dict(_results(file, path))
    if not stated:
        raise InputError(f"{path} holds neither Hadrons' ExternalLeg nor its Bilinear")
    if not (file_name := _TRAJECTORY.fullmatch(os.path.basename(path))):
        raise InputError(f"{path} states no configuration: Hadrons names its files NAME.NUMBER.h5")
    found = []
    for group, momenta in stated.items():
        place, names = Place(path, group), (group.rpartition("/")[2], file_name[1])
        if np.any(momenta) or not any(map(_WITH_INSERTIONS.fullmatch, names)):
            found.append((Entry(_twisted(momenta, twist, names, place), int(file_name[2])), place))
    return found


def _results(parent: h5py.Group, path: str) -> Iterator[tuple[str, tuple[Momentum, ...]]]:
    """Each leg and bilinear, with the momenta that it states. Groups of results may be nested."""
    for name, group in parent.items():
        if not isinstance(group, h5py.Group) or not len(group):
            continue
        first = next(iter(group.values()))
        if name == "ExternalLeg" or _stated(group) == {"pIn"}:
            yield group.name, (_momentum(group, "pIn", path),)
        elif name == "Bilinear" or _stated(first) == {"gamma", "pIn", "pOut"}:
            yield group.name, (_momentum(first, "pIn", path), _momentum(first, "pOut", path))
        elif "info" not in group:  # else it is the result of another module
            yield from _results(group, path)


def _stated(group: h5py.Group | h5py.Dataset) -> set[str]:
    return set(group["info"].attrs) if isinstance(group, h5py.Group) and "info" in group else set()


def _twisted(
    stated: tuple[Momentum, ...], twist: Sequence[float] | None, names: Sequence[str], place: Place
) -> tuple[Momentum, ...]:
    """The whole momenta. Those in a name count only if the result itself states none."""
    if twist is not None:
        return tuple(tuple(np.add(p, twist).tolist()) for p in stated)
    count = 4 * len(stated)
    named = next((own[-count:] for own in map(_numbers, names) if len(own) >= count), None)
    if not np.any(stated) and named:
        return tuple(tuple(named[i : i + 4]) for i in range(0, count, 4))
    if not np.any(stated):
        raise InputError(
            f"{place} states the momentum 0, so its action must have been twisted: give --twist, "
            "or end its name with the momenta, as in ExternalLeg_0.5_0.5_0_0"
        )
    if named and np.mod(named, 1).any() and not np.allclose(named, np.ravel(stated), atol=1e-3):
        raise InputError(
            f"{place} states the momentum {show(np.array(stated[0]))}, but its name has "
            f"{show(np.array(named[:4]))}: give the twist of its action with --twist, even if "
            "that is 0,0,0,0"
        )
    return stated


def _numbers(name: str) -> list[float]:
    """Those that end a name, with _ between them."""
    words = list(takewhile(_NUMBER.fullmatch, reversed(name.split("_"))))
    return [float(word) + 0.0 for word in reversed(words)]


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


def _bilinears(bilinear: h5py.Group, path: str) -> np.ndarray:
    """By the names of their γ matrices, since the order differs between versions of Grid."""
    groups = {_text(group, "gamma", path): group for group in bilinear.values()}
    if missing := [name for name in _GAMMAS if name not in groups]:
        raise InputError(f"{path} lacks the bilinear of {some_of(missing)}")
    return np.array([_matrix(groups[name], path) for name in _GAMMAS])
