"""Whether the data have the artifact that the user knows."""

from collections.abc import Iterator

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi._notation import bracketed
from h4mpi.extrapolation.result.extrapolation import Extrapolation
from h4mpi.extrapolation.terms.known import SIZE

NEGATIVE = 2  # σ below zero. The prior has the mean 1, so only the data can take a size there.


def reversed_artifact(result: Extrapolation) -> Iterator[Diagnostic]:
    for name, (size, error) in result.parameters.items():
        if name.startswith(SIZE) and size < -NEGATIVE * error:
            evidence = f"the data have {bracketed(size, error)} times the known artifact"
            cure = "Check its sign: it must be lattice/continuum − 1, of the same quantity"
            yield Diagnostic(Cause.WRONG_ARTIFACT, evidence, cure)
            return
