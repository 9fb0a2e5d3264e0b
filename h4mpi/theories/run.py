"""The configurations of a run, and what it has found on them so far."""

import os
import zlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from h4mpi._diagnostic import Accepted
from h4mpi._types import Floats
from h4mpi.ensemble.spacing import Spacing
from h4mpi.theories.base import Theory
from h4mpi.theories.setup import Setup


class Chains(NamedTuple):
    """The Markov chains of one seed. Configuration i is on chain i mod `number`."""

    seed: int
    number: int
    thermalize: int
    separation: int

    def length(self, chain: int, configs: int) -> int:
        return len(range(chain, configs, self.number))

    def updates(self, position: int) -> int:
        """From the start to a configuration."""
        return self.thermalize + (position + 1) * self.separation

    def key(self, theory: Theory) -> int:
        """Of the random numbers."""
        return self.seed ^ zlib.crc32(theory.stream_label.encode()) << 32


class Generated(NamedTuple):
    seed: int
    chain: int
    position: int

    def __str__(self) -> str:
        return f"configuration {self.position} of chain {self.chain}, seed {self.seed}"

    @property
    def name(self) -> str:
        """For the files that are made from it."""
        return f"seed{self.seed}-chain{self.chain}-cfg{self.position:06d}"


class File(NamedTuple):
    path: str
    fingerprint: str

    def __str__(self) -> str:
        return self.path

    @property
    def name(self) -> str:
        return os.path.basename(self.path).removesuffix(".nersc")


Source = Generated | File


class Measurement(NamedTuple):
    indicator: float  # the theory's, such as the plaquette
    values: ArrayLike = ()  # once they are stored, they are read when they are needed
    failure: str = ""  # why some of them are NaN; before version 5, a journal then held none

    @property
    def is_empty(self) -> bool:
        return bool(self.failure and np.isnan(np.asarray(self.values)).all())

    def row(self, width: int) -> Floats:
        return np.append(self.indicator, np.full(width, np.nan) if self.is_empty else self.values)


class Survey(NamedTuple):
    """What reading a file shows, before it is measured."""

    planes: tuple[float, ...]  # the mean plaquette of xy, xz, xt, yz, yt and zt
    beta: float | None  # as its header states it
    own: bool  # h4mpi generated it, so its action is Wilson's
    assumed: str  # what had to be assumed to read it

    @property
    def plaquette(self) -> float:
        return sum(self.planes) / len(self.planes)


@dataclass
class MeasuredRun:
    """Every configuration keeps its own averages, so no result depends on who measured it."""

    setup: Setup
    target: int
    bin_size: int | str
    chains: tuple[Chains, ...] = ()  # none for files, and several after a merge
    measurements: dict[Source, Measurement] = field(default_factory=dict)
    scale: Spacing | None = None
    survey: dict[Source, Survey] = field(default_factory=dict)  # version 2 stored none
    facts: dict[str, Any] = field(default_factory=dict)  # that the user has stated
    accept: Accepted = ()  # of this job and of earlier ones
