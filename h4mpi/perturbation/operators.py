"""An operator is its anomalous dimension, and its conversion to MS-bar from each scheme."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi.perturbation.series import BETA, CONVERSION, GAMMA, Series

SCHEMES = ("ri-prime", "ri", "smom", "smom-gamma")


@dataclass(frozen=True)
class Terms:
    """The series in a product of Z factors, each with its power. Equal ones cancel."""

    gammas: Mapping[Series, int] = field(default_factory=dict)
    conversions: Mapping[Series, int] = field(default_factory=dict)

    def times(self, other: "Terms", power: int = 1) -> "Terms":
        def merged(first: Mapping[Series, int], second: Mapping[Series, int]) -> dict[Series, int]:
            powers = {
                own: first.get(own, 0) + power * second.get(own, 0) for own in (*first, *second)
            }
            return {own: total for own, total in powers.items() if total and own}

        return Terms(merged(self.gammas, other.gammas), merged(self.conversions, other.conversions))


# The two differ only in their Z_q.
_RI_OVER_PRIME = Terms({}, {CONVERSION["q", "ri"]: 1, CONVERSION["q", "ri-prime"]: -1})


@dataclass(frozen=True, eq=False)
class Operator:
    """For `operator=…` or `--operator FILE.py:NAME`. The series are in a = α_s/4π.

    `gamma` holds the γᵢ in d ln Z/d ln μ² = −Σ γᵢ a^(i+1), in MS-bar. `conversion` holds for each
    scheme the Cᵢ in Z(MS-bar) = (1 + Σ Cᵢ a^(i+1)) Z(scheme). Each coefficient is a number, or the
    coefficients of a polynomial in the number of flavours.
    """

    name: str
    gamma: Sequence[Any]
    conversion: Mapping[str, Sequence[Any]]
    power: int = 1  # the series are those of Z to this power, as Z_m is for the scalar

    def __post_init__(self) -> None:
        try:
            conversion = {scheme: _series(own) for scheme, own in self.conversion.items()}
            vars(self).update(gamma=_series(self.gamma), conversion=conversion)
        except (TypeError, ValueError, AttributeError):
            raise InputError(
                f"the operator {self.name} needs gamma as a list of numbers, and conversion as "
                "such a list for each scheme"
            ) from None
        if unknown := set(conversion) - set(SCHEMES):
            raise InputError(f"the schemes are {', '.join(SCHEMES)}, and not {unknown.pop()!r}")

    def terms(self, scheme: str) -> Terms:
        sibling, power = {"ri": ("ri-prime", 1), "ri-prime": ("ri", -1)}.get(scheme, ("", 0))
        if scheme in self.conversion:
            return Terms().times(
                Terms({tuple(self.gamma): 1}, {tuple(self.conversion[scheme]): 1}), self.power
            )
        if sibling in self.conversion:
            return self.terms(sibling).times(_RI_OVER_PRIME, power)
        raise InputError(f"the operator {self.name} has no conversion for {option.scheme(scheme)}")


def _series(given: Sequence[Any]) -> Series:
    found = tuple(tuple(np.ravel(own).astype(float).tolist()) for own in given)
    if len(found) > len(BETA) or not all(own and np.isfinite(own).all() for own in found):
        raise ValueError
    return found


def _built_in(name: str, series: str, power: int = 1) -> Operator:
    conversion = {scheme: own for (of, scheme), own in CONVERSION.items() if of == series}
    return Operator(name, GAMMA[series], conversion, power)


_CURRENT = {"ri": (), "smom": (), "smom-gamma": ()}
OPERATORS = {
    "q": _built_in("q", "q"),
    "s": _built_in("s", "m", -1),
    "p": _built_in("p", "m", -1),
    "v": Operator("v", (), _CURRENT),
    "a": Operator("a", (), _CURRENT),
    "t": _built_in("t", "t"),
}


def named_terms(name: str, scheme: str) -> Terms:
    """Of an operator, or of a ratio such as p/s."""
    top, _, bottom = name.partition("/")
    terms = OPERATORS[top].terms(scheme)
    return terms.times(OPERATORS[bottom].terms(scheme), -1) if bottom else terms
