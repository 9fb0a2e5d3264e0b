"""Any smooth curve, as a Chebyshev series in ln p², and how it is normalised."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from h4mpi._diagnostic import Cause, Cure, Diagnostic
from h4mpi._errors import InputError
from h4mpi._options import declared, number, option
from h4mpi._types import Floats
from h4mpi._units import MOMENTA, Units
from h4mpi.curves.sommer import with_sommer
from h4mpi.ensemble.chiral import CHIRAL
from h4mpi.ensemble.derived import kinematics
from h4mpi.ensemble.joint import with_doubts
from h4mpi.ensemble.masses import INFRARED_SCALE, SAME_MASS, UNLIKE_MASSES, beyond_the_sea
from h4mpi.fit.dataset import Reach
from h4mpi.fit.model import LOGARITHM, TREND, Prior, Role, Term, Transform
from h4mpi.fit.normalisation import FreeConstant, FreeFactor, Normalisation
from h4mpi.fit.plan import Curve, Inputs, Plan
from h4mpi.fit.posterior import Posterior, checked_points
from h4mpi.fit.series import CURVE_DEGREE, Kinematics
from h4mpi.fit.spacings import STRAINED
from h4mpi.geometry.expansions import Expansion

# Far smoother than expected is common, as for a pure power. Far rougher is not.
BENDS = Prior(-1, (4, 1.5), {"degree": (0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.88)})


@dataclass(frozen=True, kw_only=True, eq=False)
class Smooth(Curve):
    """Of one ensemble, in lattice units."""

    title = "the curve; X is in GeV, or in fm in position space"

    sommer: bool = declared(False, "also find r0 of a static potential", bool)

    def terms(self, plan: Plan, transform: Transform, expansion: Expansion) -> list[Term]:
        steps = {"degree": np.arange(CURVE_DEGREE - 1)}
        terms = [
            Term("power law", Role.PHYSICS, TREND, 2, lambda at: at.series[:, :2]),
            Term(
                "bends", Role.PHYSICS, BENDS, CURVE_DEGREE - 1, lambda at: at.series[:, 2:], steps
            ),
        ]
        if transform is not LOGARITHM:
            terms.append(Term("k² + m²", Role.PHYSICS, TREND, 2, _pole))
        return terms

    def with_parameters(self, plan: Plan, posterior: Posterior) -> Posterior:
        return with_sommer(posterior, 1.0, "lattice spacings") if self.sommer else posterior


def _pole(at: Kinematics) -> Floats:
    """A free propagator has 1/F = k² + m². Neither column exceeds the envelope of the data."""
    ends = np.array(at.span)
    envelope = at.axis.envelope(ends[:, None])
    return np.column_stack([(envelope / ends).min() * at.squares, np.full(len(at), envelope.min())])


@dataclass(frozen=True, kw_only=True, eq=False)
class Continuum(Smooth):
    """Of several spacings, in physical units."""

    mu: float | None = declared(None, "free factors, and the curve is 1 at X", number, metavar="X")
    mom: bool = declared(False, "with --mu X and --dimension D, the curve is X^D at X", bool)
    zero_at: float | None = declared(
        None, "free constants, and the curve is 0 at X", number, metavar="X"
    )
    dimension: float = declared(
        0.0, "values become GeV^D (default 0)", number, metavar="D", within=(-20, 20)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mu is not None and self.zero_at is not None:
            raise InputError(f"give {option.mu} or {option.zero_at}, not both")
        if self.mom and self.mu is None:
            raise InputError(
                f"{option.mom(True)} needs {option.mu}, the momentum at which it renormalises"
            )
        if self.sommer and (self.dimension != 1 or self.mu is not None):
            raise InputError(
                f"{option.sommer(True)} needs a potential: give {option.dimension(1)} and "
                f"{option.zero_at}, and no {option.mu}"
            )

    def settings(self) -> dict[str, Any]:
        return {name: value for name, value in super().settings().items() if value}

    def prepared(self, inputs: Inputs) -> Inputs:
        return at_one_mass(inputs)

    def normalisation(self, units: Units) -> Normalisation:
        if self.mu is not None:
            value = abs(self.mu or 1) ** self.dimension if self.mom else 1.0
            return FreeFactor(self.dimension, (self.mu / units.from_fit) ** 2, value)
        if self.zero_at is not None:
            return FreeConstant(self.dimension, (self.zero_at / units.from_fit) ** 2, 0.0)
        return Normalisation(self.dimension)

    def checked(self, plan: Plan) -> Self:
        if self.mom and plan.units.space != MOMENTA:
            raise InputError(
                f"{option.mom(True)} is a scheme in momentum space, and these data are positions"
            )
        for name, given in ((option.mu, self.mu), (option.zero_at, self.zero_at)):
            if given is not None:
                Reach.joint(plan.reaches).require(checked_points(given, name), name)
        return self

    def contradictions(self, plan: Plan) -> Iterator[Diagnostic]:
        ensemble = plan.datasets[0].ensemble
        name, dimension = ensemble.observable or "F", ensemble.dimension
        if ensemble.renormalised and self.mu is None:
            evidence = f"{name} is a bare quantity, with another factor at each spacing"
            yield Diagnostic(
                Cause.MISSING_FACTOR, evidence, Cure("Renormalise it with {}", option.mu)
            )
        if dimension is None or (self.mu is not None and not self.mom):
            return  # a curve that is simply 1 at μ does not depend on its dimension
        if plan.datasets[0].data.dressing is not None:
            name, dimension = f"p² × {name}", dimension + 2
        if self.dimension != dimension:
            evidence = f"{name} has the mass dimension {dimension:g}, not {self.dimension:g}"
            cure = Cure("Give {}", option.dimension(dimension))
            yield Diagnostic(Cause.MISSING_DIMENSION, evidence, cure)

    def with_parameters(self, plan: Plan, posterior: Posterior) -> Posterior:
        if not self.sommer:
            return posterior
        units = plan.units
        found = with_sommer(posterior.in_units(units.from_fit), 1 / units.hbar_c, units.length)
        return replace(found, nodes=posterior.nodes, anchor=posterior.anchor)


def at_one_mass(inputs: Inputs) -> Inputs:
    """The result is at the mean of the stored am/a. A difference Δm changes data by about Δm/p."""
    ensembles, couplings, units = inputs.ensembles, inputs.couplings, inputs.units
    if any(ensemble.mass is None for ensemble in ensembles):
        return inputs
    masses = np.array([ensemble.mass for ensemble in ensembles]) / couplings.spacing
    away, size = masses - masses.mean(), np.abs(masses).mean()
    left = beyond_the_sea(masses, [ensemble.pion_mass for ensemble in ensembles])
    away = away if left is None or np.ptp(left) > np.ptp(away) else left
    if np.ptp(away) <= SAME_MASS * size:
        return inputs
    if np.ptp(away) > size * (
        UNLIKE_MASSES + STRAINED * (couplings.error / couplings.spacing).max()
    ):
        listing = ", ".join(f"{mass:.3g}" for mass in masses * units.hbar_c)
        evidence = f"the ensembles have different masses am/a, of {listing} {units.momentum}"
        words = "Take each to zero mass with h4mpi chiral, or check {} and {}"
        cure = Cure(words, option.mass, option.spacings)
        inputs = inputs.despite([Diagnostic(Cause.UNLIKE_MASSES, evidence, cure)])
    found = []
    for ensemble, step in zip(ensembles, away * couplings.spacing, strict=True):
        variable, square = next(iter(kinematics(ensemble.geometry, ensemble.n).items()))
        reach = np.sqrt(square) if variable == "r2" else (square + INFRARED_SCALE**2) ** -0.5
        found.append(with_doubts(ensemble, CHIRAL, {"another mass": step * reach * ensemble.mean}))
    return replace(inputs, ensembles=found)
