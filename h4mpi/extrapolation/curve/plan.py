"""The arguments of a curve fit, and the models that they call for.

This is the one place that chooses terms. A new effect is a function in `terms`, and a line here.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation import priors
from h4mpi.extrapolation.bayes.average import Announce, silent
from h4mpi.extrapolation.bayes.dataset import Dataset
from h4mpi.extrapolation.bayes.model import Model, Term
from h4mpi.extrapolation.bayes.transforms import LOGARITHM, Transform
from h4mpi.extrapolation.curve.fit import CurveFit, fit
from h4mpi.extrapolation.curve.normalisation import Normalisation
from h4mpi.extrapolation.curve.origin import with_origin
from h4mpi.extrapolation.curve.physics import Physics
from h4mpi.extrapolation.curve.spacings import Spacings
from h4mpi.extrapolation.curve.state import State
from h4mpi.extrapolation.priors import Prior
from h4mpi.extrapolation.terms import anisotropic, box, isotropic, known
from h4mpi.geometry.expansions import Expansion


@dataclass(frozen=True, eq=False)
class Plan:
    """Lengths are in the unit of the spacings."""

    datasets: list[Dataset]
    spacings: Spacings
    normalisation: Normalisation = field(default_factory=Normalisation)
    physics: Physics = field(default_factory=Physics)
    box: float | None = None  # of the result; by default the largest
    linear: bool = False  # there are artifacts of order a
    equal_boxes: bool = False  # the boxes are taken as equal, whatever the spacings say
    more_terms: tuple[Term, ...] = ()
    other_priors: Mapping[Prior, Prior] = field(default_factory=dict)

    @classmethod
    def in_lattice_units(cls, dataset: Dataset) -> "Plan":
        return cls([dataset], Spacings.exact(np.ones(1)))

    def fit(self, announce: Announce = silent) -> CurveFit:
        found = fit(self.datasets, self.models, self.spacings, self.normalisation, announce)
        orders = []
        if self.spacings.distinct:
            orders = [1, 2] if self.linear else [2]
        boxes = np.vstack([self.boxes, self.wanted_box]) if self.has_box_term else None
        posterior = with_origin(found.posterior, self.normalisation.dimension, orders, boxes)
        couplings = found.leader.state.couplings
        return replace(found, posterior=self.physics.with_parameters(posterior, couplings))

    def start(self) -> State:
        return State.start(self.datasets, self.spacings, self.normalisation)

    def thinned(self) -> "Plan":
        return replace(self, datasets=[dataset.thinned() for dataset in self.datasets])

    @cached_property
    def models(self) -> list[Model]:
        models = [
            Model(transform, expansion.name, self._terms(transform, expansion))
            for expansion in self.datasets[0].expansions
            for transform in self.physics.transforms
        ]
        if self._has_known_artifact:
            models += [model.with_priors(known.TRUSTING) for model in models]
        changes = {**self.physics.other_priors, **self.other_priors}
        return [model.with_priors(changes) for model in models]

    @property
    def sizes(self) -> Floats:
        """Each dataset's L."""
        return self.spacings.value * [dataset.size for dataset in self.datasets]

    @property
    def boxes(self) -> Floats:
        """(dataset, direction)."""
        return self.spacings.value[:, None] * [dataset.extents for dataset in self.datasets]

    @property
    def largest(self) -> int:
        """The dataset of the largest L. Among those of about equal L, the volume decides."""
        wide = np.log(self.sizes.max() / self.sizes) <= box.EQUAL_BOXES
        return int(np.argmax(wide * self.boxes.prod(axis=1)))

    @property
    def wanted_box(self) -> Floats:
        """It has the shape of the largest."""
        scale = 1 if self.box is None else self.box / self.sizes[self.largest]
        return scale * self.boxes[self.largest]

    @property
    def has_box_term(self) -> bool:
        return not self.equal_boxes and box.boxes_differ(self.boxes)

    @property
    def _has_known_artifact(self) -> bool:
        return self.datasets[0].data.artifact is not None

    def _terms(self, transform: Transform, expansion: Expansion) -> list[Term]:
        """Their priors are scanned in this order."""
        several, anchor = self.spacings.distinct, self.normalisation.anchor
        position_space = self.datasets[0].shells.position_space
        invariants = anisotropic.invariant_terms(expansion, priors.ANISOTROPIC)
        terms = self.physics.terms(transform) + invariants
        if several:
            terms += anisotropic.spacing_variants(expansion, invariants, self.linear)
        if transform is LOGARITHM:
            terms.append(anisotropic.momentum_ratio_term())
        if self._has_known_artifact:
            terms += known.known_terms(transform, several)
        if self.has_box_term:
            terms += box.box_terms(self.boxes, self.wanted_box, position_space)
        if self.linear:
            terms += isotropic.linear_terms(transform, anchor)
        if several or self.physics.is_known:
            terms += self.physics.artifacts(self.spacings.value) + isotropic.quadratic_terms(anchor)
        if position_space:
            terms += [anisotropic.image_term(own, i) for i, own in enumerate(self.datasets)]
        return [*terms, *self.more_terms]
