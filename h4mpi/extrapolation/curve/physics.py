"""The physical part of a curve: free, or fixed at high p by perturbation theory."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from h4mpi._types import Floats, Ints
from h4mpi.extrapolation import priors
from h4mpi.extrapolation.bayes.model import Term
from h4mpi.extrapolation.bayes.transforms import LOGARITHM, TRANSFORMS, Transform
from h4mpi.extrapolation.errors.posterior import FACTOR, Posterior
from h4mpi.extrapolation.priors import Prior
from h4mpi.extrapolation.terms import isotropic, perturbative, smooth
from h4mpi.extrapolation.terms.perturbative import CONDENSATE, LN_LAMBDA
from h4mpi.perturbation import FactorRunning, TaylorRunning

FREE_LAMBDA = 1  # the prior width of ln Λ where it is fitted, which is far wider than any error


class Physics:
    """Any smooth curve."""

    transforms: tuple[Transform, ...] = tuple(TRANSFORMS)
    is_known = False  # at high p, so that even one spacing tells it from terms in a²p²

    @property
    def other_priors(self) -> Mapping[Prior, Prior]:
        return {}

    def terms(self, transform: Transform) -> list[Term]:
        return smooth.curve_terms(transform)

    def artifacts(self, spacings: Floats) -> list[Term]:
        """Those that only this kind of quantity has."""
        return []

    def with_parameters(self, posterior: Posterior, couplings: Ints) -> Posterior:
        """With the numbers that are reported."""
        return posterior


@dataclass(frozen=True)
class RenormalisationFactor(Physics):
    """Z in a scheme at p is Z in MS-bar at μ, times the running and its corrections."""

    running: FactorRunning
    lambda_error: float  # of ln Λ
    power: float = 1.0  # of the running, which is −1 for a ratio that was inverted
    tree_level: bool = False  # the quarks have artifacts there

    transforms = (LOGARITHM,)
    is_known = True

    @property
    def other_priors(self) -> Mapping[Prior, Prior]:
        return {
            priors.ISOTROPIC: priors.BESIDE_TREE if self.tree_level else priors.LOOP_ISOTROPIC,
            priors.REMAINING_ISOTROPIC: priors.REMAINING_LOOP_ISOTROPIC,
        }

    def terms(self, transform: Transform) -> list[Term]:
        return [
            perturbative.amplitude_term(),
            perturbative.running_term(self.running, self.power),
            perturbative.lambda_term(self.running, self.lambda_error, priors.STATED_LAMBDA),
            *perturbative.correction_terms(self.running, priors.QUARK_POWERS),
        ]

    def artifacts(self, spacings: Floats) -> list[Term]:
        return [isotropic.tree_term(spacings)] if self.tree_level else []

    def with_parameters(self, posterior: Posterior, couplings: Ints) -> Posterior:
        """An ensemble's factor takes its data to the common curve, so it is 1/Z."""
        factor, extended = posterior[FACTOR].value, posterior.reporting(())
        for number, i in enumerate(np.unique(couplings, return_index=True)[1], start=1):
            row = -np.eye(len(factor))[[i]] / factor[i] ** 2
            extended = extended.with_parameter(
                f"Z{number}", 1 / factor[i], extended.gradient({FACTOR: row})
            )
        others = [name for name in posterior.parameter_names if name not in (LN_LAMBDA, CONDENSATE)]
        return extended.reporting((*extended.parameter_names, *others))


@dataclass(frozen=True)
class TaylorCoupling(Physics):
    """The equations are linearised in ln Λ about that of `running`."""

    running: TaylorRunning

    transforms = (LOGARITHM,)
    is_known = True

    def terms(self, transform: Transform) -> list[Term]:
        return [
            perturbative.running_term(self.running),
            perturbative.lambda_term(self.running, FREE_LAMBDA, priors.NORMALISATION),
            *perturbative.correction_terms(self.running, priors.GLUON_POWERS),
        ]

    def with_parameters(self, posterior: Posterior, couplings: Ints) -> Posterior:
        value = self.running.lambda_ * np.exp(FREE_LAMBDA * posterior[LN_LAMBDA].value[0])
        gradient = posterior.gradient({LN_LAMBDA: np.array([[FREE_LAMBDA * value]])})
        others = [name for name in posterior.parameter_names if name != LN_LAMBDA]
        return posterior.with_parameter("lambda", value, gradient).reporting(("lambda", *others))
