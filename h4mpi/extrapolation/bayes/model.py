"""A model is a transform and a sum of named terms:  g(F) = Σ_terms columns · coefficients."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from h4mpi._types import Floats, Ints, Mask
from h4mpi.extrapolation.bayes.kinematics import Kinematics
from h4mpi.extrapolation.bayes.transforms import Transform
from h4mpi.extrapolation.priors import Prior


class Role(Enum):
    """The first three are smooth functions of p². The others exist only at the orbits."""

    PHYSICS = auto()  # survives in the result
    ISOTROPIC = auto()  # an artifact that keeps rotational symmetry
    BOX = auto()  # the difference between an ensemble's box and that of the result
    ANISOTROPIC = auto()  # an effect that breaks rotational symmetry
    DEPARTURE = auto()  # of one ensemble from the others
    NUISANCE = auto()  # a change of a factor, a constant or a spacing


@dataclass(frozen=True, eq=False)
class Term:
    name: str
    role: Role
    prior: Prior
    count: int  # of its columns
    columns: Callable[[Kinematics], Floats]
    # How often each rate of the prior narrows it: for each column, or for all.
    steps: Mapping[str, Ints | int] = field(default_factory=dict)
    mean: float = 0.0  # of the prior of its coefficients
    form: str | None = None  # of the forms that share a prior, exactly one is present
    parameter: str | None = None  # the name under which its first coefficient is reported


@dataclass(frozen=True, eq=False)
class Model:
    """Its coefficients are counted from the means of their priors."""

    transform: Transform
    expansion: str
    terms: list[Term]

    @property
    def name(self) -> str:
        return f"{self.transform.name} in {self.expansion}"

    @property
    def count(self) -> int:
        return sum(term.count for term in self.terms)

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each term's coefficients are, by its name."""
        ends = np.cumsum([term.count for term in self.terms]).tolist()
        return {t.name: slice(end - t.count, end) for t, end in zip(self.terms, ends, strict=True)}

    @cached_property
    def means(self) -> Floats:
        return np.repeat([term.mean for term in self.terms], [term.count for term in self.terms])

    def where(self, chosen: Callable[[Term], bool]) -> Mask:
        """The coefficients of the chosen terms."""
        return np.repeat([chosen(t) for t in self.terms], [t.count for t in self.terms])

    def with_terms(self, more: list[Term]) -> "Model":
        return replace(self, terms=self.terms + more)

    def with_priors(self, changes: Mapping[Prior, Prior]) -> "Model":
        terms = [replace(term, prior=changes.get(term.prior, term.prior)) for term in self.terms]
        return replace(self, terms=terms)

    def design(self, at: Kinematics, roles: Collection[Role] = tuple(Role)) -> Floats:
        """(point, coefficient). The terms of other roles are left at zero."""
        matrix = np.zeros((len(at), self.count), order="F")
        for term in self.terms:
            if term.role in roles:
                matrix[:, self.places[term.name]] = term.columns(at)
        return matrix

    def total(self, at: Kinematics, coefficients: Floats, roles: Collection[Role]) -> Floats:
        """The sum of the terms of these roles."""
        z = np.zeros(len(at))
        for term in self.terms:
            own = term.mean + coefficients[self.places[term.name]]
            if term.role in roles and own.any():
                z += term.columns(at) @ own
        return z
