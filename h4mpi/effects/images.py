"""Periodic images in position space, as harmonics that grow with R.

Without them, anisotropy at large R would pass for a lattice artifact. Artifacts fall with R, so
that would imply huge ones at short distances.
"""

import numpy as np

from h4mpi._types import Floats
from h4mpi.fit.dataset import Dataset
from h4mpi.fit.model import Prior, Role, Term, Transform
from h4mpi.fit.plan import Effect, Plan
from h4mpi.fit.series import Kinematics
from h4mpi.geometry.expansions import Expansion

# They are of the size of the errors at the end of a sensible window.
IMAGES = Prior(0, (4, 3), {"order": (0.5,), "degree": (0.7,)})


class Images(Effect):
    def terms(self, plan: Plan, transform: Transform, expansion: Expansion) -> list[Term]:
        return image_terms(plan.datasets)


def image_terms(datasets: list[Dataset]) -> list[Term]:
    return [_term(own, index) for index, own in enumerate(datasets) if own.shells.position_space]


def _term(dataset: Dataset, index: int) -> Term:
    _, order, degree = dataset.images

    def columns(at: Kinematics) -> Floats:
        if at.index != index:
            return np.zeros((len(at), len(order)))
        return np.median(at.dataset.error / np.abs(at.response)) * at.dataset.images[0]

    name, steps = f"the images of ensemble {index + 1}", {"order": order // 2 - 1, "degree": degree}
    return Term(name, Role.ANISOTROPIC, IMAGES, len(order), columns, steps)
