"""The public functions for quarks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from h4mpi._diagnostic import parsed_accept
from h4mpi._errors import InputError
from h4mpi._options import declarations, taking
from h4mpi.ensemble import Observables
from h4mpi.ensemble.action import Action
from h4mpi.ensemble.bins import Sampling
from h4mpi.ensemble.core import Facts
from h4mpi.ensemble.joint import in_common_bins
from h4mpi.fit.linalg import one_blas_thread
from h4mpi.geometry import make_geometry
from h4mpi.geometry.base import LatticeLike
from h4mpi.library.ensembles import Ensemble, public
from h4mpi.theories.quarks.artifact import artifact_of
from h4mpi.theories.quarks.dirac import GAMMA
from h4mpi.theories.quarks.matrices import BILINEARS, SHAPE, Matrices, amputated_ensembles


@taking(declarations(Action))
@one_blas_thread()
def one_loop_artifact(ensemble: Ensemble, operator: str, **options: Any) -> Ensemble:
    """The relative artifact of Z at the orbits of `ensemble`, for the keyword `artifact`.

    The keywords state the action of massless Wilson or clover quarks, where the ensemble's own is
    not to be taken. They are the flags of `h4mpi artifact`.
    """
    return public(artifact_of(ensemble, operator, options))


@taking(
    declarations(Sampling, Facts, Action, without=["samples", "skip", "independent", "projector"])
)
def amputate(
    points: ArrayLike,
    legs: ArrayLike,
    vertices: ArrayLike,
    *,
    lattice: LatticeLike,
    gamma: ArrayLike | None = None,
    outgoing: ArrayLike | None = None,
    antiperiodic_time: bool = False,
    twisted: bool = False,
    accept: str | Sequence[str] = (),
    **options: Any,
) -> dict[str, Ensemble]:
    """The ensembles zq, b, ls, lp, lv, la and lt by name; for SMOM also lvq and laq.

    `legs` is S(p) as (configuration, point, 4, 4, 3, 3). `vertices` has a further axis after the
    point, for 1, γ₅, γ_μ, γ_μγ₅ and γ_μγ_ν with μ < ν. `gamma` is (4, 4, 4): your γ_x, γ_y, γ_z and
    γ_t, by default DeGrand and Rossi's. For SMOM, a point is p_in followed by p_out, and `outgoing`
    holds S(p_out).
    """
    space = "momentum" if outgoing is None else "pair"
    geometry = make_geometry(lattice, space, antiperiodic_time, twisted)
    where = _array(points, "points", (None, geometry.width), float)
    incoming = _array(legs, "legs", (None, len(where), *SHAPE))
    other = incoming if outgoing is None else _array(outgoing, "outgoing", incoming.shape)
    whole = _array(vertices, "vertices", (*incoming.shape[:2], BILINEARS, *SHAPE))
    found = amputated_ensembles(
        geometry,
        where,
        lambda i: Matrices(incoming[:, i], other[:, i], whole[:, i]),
        GAMMA if gamma is None else _basis(gamma),
        Sampling.of(options),
    )
    facts = Facts.stated(options)
    made = in_common_bins(
        [Ensemble.of(own, observable=name, **facts) for name, own in found.items()]
    )
    admitted = Observables(made).admitted(parsed_accept(accept)).ensembles
    return dict(zip(found, map(public, admitted), strict=True))


def _array(given: Any, name: str, shape: tuple, dtype: Any = None) -> np.ndarray:
    """`None` in the shape stands for any length."""
    try:
        array = np.asarray(given, dtype)
    except (TypeError, ValueError):
        array = np.asarray(None)
    lengths = zip(array.shape, shape, strict=False)
    fits = array.ndim == len(shape) and all(own == (wanted or own) > 0 for own, wanted in lengths)
    if array.dtype.kind not in "iufc" or not fits:
        wanted = ", ".join(str(length or "any") for length in shape)
        raise InputError(f"{name} must be numbers of the shape ({wanted}), not {array.shape}")
    return array


def _basis(given: Any) -> np.ndarray:
    gamma = _array(given, "gamma", (4, 4, 4), complex)
    products, unit = gamma[:, None] @ gamma[None], np.multiply.outer(np.eye(4), np.eye(4))
    clifford = np.allclose(products + products.swapaxes(0, 1), 2 * unit, atol=1e-6)
    if not (clifford and np.allclose(gamma, gamma.conj().swapaxes(1, 2), atol=1e-6)):
        raise InputError("gamma must hold Hermitian matrices with γ_μγ_ν + γ_νγ_μ = 2δ_μν")
    return gamma
