"""An artifact A that the user knows:  data = curve · (1 + size · A).

The size has the mean 1, and may run slowly with p and with the spacing.
"""

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation import priors
from h4mpi.extrapolation.bayes.kinematics import Kinematics, logarithm
from h4mpi.extrapolation.bayes.model import Role, Term
from h4mpi.extrapolation.bayes.transforms import IDENTITY, LOGARITHM, Transform
from h4mpi.extrapolation.linear.solver import by_row

SIZE = "artifact_size"

# In the models that take the known artifact to be the whole one.
TRUSTING = {
    priors.KNOWN_SIZE: priors.TRUSTED_SIZE,
    priors.ANISOTROPIC: priors.REMAINING_ANISOTROPIC,
    priors.ISOTROPIC: priors.REMAINING_ISOTROPIC,
}


def known_terms(transform: Transform, several: bool) -> list[Term]:
    """With `several` spacings, the size may also change with ln a."""

    def effect(at: Kinematics) -> tuple[Floats, Floats]:
        """What a size of 1 adds to g(F), and what another size adds beyond its own multiple."""
        assert at.dataset.data.artifact is not None
        artifact = at.dataset.data.artifact[at.dataset.shells.orbit]
        exact = artifact  # 1/curve = (1 + size·A)/data
        if transform is LOGARITHM:
            exact = np.log1p(artifact)
        elif transform is IDENTITY:
            exact = artifact / (1 + artifact)
        return at.relative * exact, at.relative * exact * artifact

    def size(at: Kinematics) -> Floats:
        return effect(at)[0][:, None]

    def running(at: Kinematics) -> Floats:
        first, second = effect(at)
        polynomials = by_row(1 / at.series[:, 0], at.series[:, 1 : priors.KNOWN_DEGREE + 1])
        columns = [by_row(first, polynomials), second / np.exp(priors.KNOWN_RUNNING.centre)]
        if several:
            columns.append(first * logarithm(at.size))
        return np.column_stack(columns)

    degree = np.append(np.arange(priors.KNOWN_DEGREE), [0, 0] if several else [0])
    return [
        Term(
            "known artifact", Role.ANISOTROPIC, priors.KNOWN_SIZE, 1, size, mean=1, parameter=SIZE
        ),
        Term(
            "its running",
            Role.ANISOTROPIC,
            priors.KNOWN_RUNNING,
            len(degree),
            running,
            {"degree": degree},
        ),
    ]
