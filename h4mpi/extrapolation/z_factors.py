"""`z_factors`: a limit whose curve is the perturbative one, and whose factors are the result."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from h4mpi._library import one_blas_thread, public
from h4mpi.ensemble import Ensemble
from h4mpi.extrapolation import linalg
from h4mpi.extrapolation.continuum_limit import run_limit
from h4mpi.extrapolation.request.limit import LimitRequest
from h4mpi.extrapolation.request.perturbative import parsed_lambda
from h4mpi.extrapolation.request.settings import Settings
from h4mpi.extrapolation.result.extrapolation import Extrapolation


@public(several=True)
@one_blas_thread()
def z_factors(
    ensembles: Ensemble | Sequence[Ensemble],
    spacings: Any = None,
    *,
    operator: str,
    nf: int,
    lambda_: Any,
    scheme: str = "ri-prime",
    mu: float = 2.0,
    at: ArrayLike | None = None,
    n2_min: float = 5.0,
    n2_max: float | None = None,
    p2_max: float | None = None,
    names: Sequence[str] | None = None,
    group: Sequence[Any] | None = None,
    scale_error: float | None = None,
    linear: bool | None = None,
    artifact: Ensemble | Sequence[Ensemble] | None = None,
    accept: str | Sequence[str] = (),
) -> Extrapolation:
    """Z in MS-bar at `mu`, as the parameters Z1, Z2, … of the couplings.

    The ensembles hold Z in the scheme at each momentum. `lambda_` is Λ of MS-bar in GeV, and is
    written as a spacing is. The other arguments are the flags of `h4mpi renormalize`.
    """
    settings = Settings.of(locals() | {"method": "renormalize", "lambda_": parsed_lambda(lambda_)})
    with linalg.refusing_breakdown():
        request = LimitRequest.of(
            ensembles, settings, spacings=spacings, names=names, group=group, artifact=artifact
        )
    return run_limit(request).for_the_library()
