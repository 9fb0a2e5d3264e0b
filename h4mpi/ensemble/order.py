"""Which chain, configuration and source each measurement belongs to."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._types import Ints


class Label(NamedTuple):
    chain: str
    config: int
    source: str = ""

    def __str__(self) -> str:
        chain = f" of chain {self.chain}" if self.chain else ""
        source = f", source {self.source}" if self.source else ""
        return f"{self.config}{chain}{source}"


@dataclass(frozen=True, eq=False)
class Order:
    """Configurations, chain after chain."""

    ids: Ints
    chain: Ints
    names: tuple[str, ...]  # of the chains
    position: Ints  # of each measurement among the configurations; −1 if it is skipped
    source: Ints  # of each measurement, as a position in `source_names`
    source_names: tuple[str, ...]

    @classmethod
    def of(cls, labels: Sequence[Label], skip: int = 0) -> "Order":
        """Measurements with the same chain and configuration are sources on it."""
        names = sorted({label.chain for label in labels}, key=natural)
        number = {name: i for i, name in enumerate(names)}
        keys = np.array([(number[label.chain], label.config) for label in labels], dtype=np.int64)
        configs, position = np.unique(keys, axis=0, return_inverse=True)
        chain = configs[:, 0]
        kept = np.arange(len(chain)) - np.searchsorted(chain, chain) >= skip
        if skip and (lengths := np.bincount(chain)).min() <= skip:
            raise InputError(
                f"{option.skip(skip)} leaves nothing of a chain of {lengths.min()} configurations"
            )
        moved = np.where(kept, np.cumsum(kept) - 1, -1)
        sources, source = np.unique([label.source for label in labels], return_inverse=True)
        ids, position = configs[kept, 1], moved[position.ravel()]
        return cls(ids, chain[kept], tuple(names), position, source, tuple(sources.tolist()))

    @cached_property
    def sources(self) -> Ints:
        """Measurements on each configuration."""
        return np.bincount(self.position[self.position >= 0])

    def split(self, rows: np.ndarray) -> list[np.ndarray]:
        return np.split(rows, np.flatnonzero(np.diff(self.chain)) + 1)

    def label(self, position: int) -> str:
        name = self.names[self.chain[position]] if len(self.names) > 1 else ""
        return str(Label(name, int(self.ids[position])))


def bin_numbers(chain: Ints, size: int) -> Ints:
    """The bin of each configuration. A chain's last bin may be short."""
    return np.cumsum((np.arange(len(chain)) - np.searchsorted(chain, chain)) % size == 0) - 1


def natural(text: str) -> list:
    """Sorts r2 before r10."""
    return [
        (len(part.lstrip("0")), part) if i % 2 else (0, part)
        for i, part in enumerate(re.split("([0-9]+)", text))
    ]


def in_order(labels: Sequence[Label]) -> list[int]:
    """The indices that sort measurements by chain, configuration and source."""
    keys = {text: natural(text) for label in labels for text in (label.chain, label.source)}
    return sorted(
        range(len(labels)),
        key=lambda i: (keys[labels[i].chain], labels[i].config, keys[labels[i].source]),
    )
