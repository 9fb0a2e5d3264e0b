"""Artifacts that break rotational symmetry:  Σ I·c(u), for each product I of invariants."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation import priors
from h4mpi.extrapolation.bayes.dataset import Dataset
from h4mpi.extrapolation.bayes.kinematics import Kinematics, logarithm
from h4mpi.extrapolation.bayes.model import Role, Term
from h4mpi.extrapolation.bayes.series import affordable, degrees
from h4mpi.extrapolation.linear.solver import by_row
from h4mpi.extrapolation.priors import Prior
from h4mpi.geometry.expansions import Expansion

_HIGHEST_ORDER = max(priors.ARTIFACT_DEGREES)


def invariant_terms(expansion: Expansion, prior: Prior) -> list[Term]:
    legs = expansion.squares.shape[1]
    of_order = Counter(monomial.order for monomial in expansion.monomials)
    terms = []
    for index, monomial in enumerate(expansion.monomials):
        budget = priors.COLUMNS_PER_ORDER // of_order[monomial.order]
        degree = degrees(legs, affordable(priors.ARTIFACT_DEGREES[monomial.order], legs, budget))

        def columns(at: Kinematics, index: int = index, count: int = len(degree)) -> Floats:
            return by_row(at.invariants[:, index], at.series[:, :count])

        factors = len(monomial.degrees) - 1
        terms.append(
            Term(
                f"{monomial.name} at order a^{monomial.order}",
                Role.ANISOTROPIC,
                prior,
                len(degree),
                columns,
                {"order": monomial.order // 2 - 1, "degree": degree, "factors": factors},
            )
        )
    return terms


def spacing_variants(expansion: Expansion, terms: Sequence[Term], linear: bool) -> list[Term]:
    """The `invariant_terms` times ℓ or a power of ak, which one spacing cannot tell apart."""
    variants = []
    for term, monomial in zip(terms, expansion.monomials, strict=True):
        further = [0, 2] if monomial.order < _HIGHEST_ORDER else []
        if monomial.order == 2:
            further += [4, 1] if linear else [4]
        variants += [_variant(term, monomial.order, more) for more in further]
    return variants


def _variant(term: Term, order: int, further: int) -> Term:
    """The term times so many further orders of a, or times ℓ if there are none."""
    count = priors.MINOR_DEGREES[order + further] + 1

    def columns(at: Kinematics) -> Floats:
        factor = at.size ** (further / 2) if further else logarithm(at.size)
        return by_row(factor, term.columns(at)[:, :count])

    steps = {
        **term.steps,
        "order": (order + further) // 2 - 1,
        "degree": np.arange(count),
        "logarithm": max(further // 2, 1),
    }
    name = f"{term.name}, times " + (f"(ak)^{further}" if further else "ℓ")
    return replace(term, name=name, count=count, columns=columns, steps=steps)  # type: ignore[arg-type]


def momentum_ratio_term() -> Term:
    """ln p²/k², for ln F. Data often carry a power of p², which is no periodic function."""

    def columns(at: Kinematics) -> Floats:
        if at.axis.soft:  # k² comes near to zero
            return np.zeros((len(at), 1))
        return np.log(at.p2[:, None] / at.squares)

    return Term("ln p²/k²", Role.ANISOTROPIC, priors.ANISOTROPIC, 1, columns, {"order": 1})


def image_term(dataset: Dataset, index: int = 0) -> Term:
    """In position space: harmonics that grow with R, as the effect of periodic images does.

    Without them, anisotropy at large R would pass for a lattice artifact. Artifacts fall with R,
    so that would imply huge ones at short distances.
    """
    _, order, degree = dataset.images

    def columns(at: Kinematics) -> Floats:
        if at.index != index:
            return np.zeros((len(at), len(order)))
        return np.median(at.dataset.error / np.abs(at.response)) * at.dataset.images[0]

    name, steps = f"periodic images of ensemble {index + 1}", {"order": order // 2 - 1}
    return Term(
        name, Role.ANISOTROPIC, priors.IMAGES, len(order), columns, steps | {"degree": degree}
    )
