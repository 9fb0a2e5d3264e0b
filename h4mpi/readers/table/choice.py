"""What the user says of the columns, and where they then are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class ColumnChoice:
    """What the user said with flags."""

    names: Sequence[str] | None = None  # of all columns, in place of a header
    point: Sequence[str] | None = None
    value: str | None = None  # several have commas between them
    error: str | None = None
    config: str | None = None
    chain: str | None = None
    source: str | None = None
    weight: str | None = None
    mass: str | None = None
    where: Sequence[str] | None = None  # each is COLUMN=VALUE
    units: str | None = None
    part: str | None = None


@dataclass(frozen=True)
class Columns:
    """Positions in a row."""

    point: tuple[int, ...]  # just one for a distance along an axis
    values: tuple[int, ...]
    errors: tuple[int, ...]
    config: int | None
    chain: int | None
    source: int | None
    weight: int | None
    where: dict[int, str]
    mass: int | None = None
    wide: tuple[int, ...] = ()  # the configuration of each value, if they have a column each
    guessed: bool = False  # that they are configurations: their names do not say so
    points: tuple[
        tuple[float, ...], ...
    ] = ()  # the point of each value, if they have a column each

    @property
    def unit(self) -> list[int]:
        """What tells measurements apart."""
        return [i for i in (self.config, self.chain, self.source) if i is not None]

    @property
    def reals(self) -> list[int]:
        return [i for i in (*self.values, *self.errors, self.weight, self.mass) if i is not None]

    @property
    def used(self) -> list[int]:
        return [*self.point, *self.reals, *self.unit]


def plain(name: str) -> str:
    """ "N_1" is n1, and "V (GeV)" is v."""
    name = re.sub(r"(?<=\w)\s*(\([^0-9].*\)|\[[^0-9].*\])\s*$", "", name.strip("\"' ")[:200])
    return re.sub(r"[\W_]", "", name.lower())
