"""`one_loop_artifact`: what one loop of lattice perturbation theory adds to Z at each orbit."""

import math
from numbers import Real

import numpy as np

from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._types import Floats
from h4mpi.ensemble import Ensemble
from h4mpi.theories.quarks.one_loop import OneLoop

# Z is the first of these over the second. Z_P/Z_S is Λ_S/Λ_P.
_RATIOS = {"q": ("q", None), "p/s": ("s", "p")} | {name: ("q", name) for name in "spvat"}
_UNIT = 4 / 3 / (16 * math.pi**2)  # C_F/16π²
_GRID = 48, 72  # twice the lattice, within these bounds; the error then stays near 10⁻³
_MOST_VALUES, _CHUNK = 4e6, 10  # in the table of all combinations of components; else few at a time


def artifact_of(
    ensemble: Ensemble, operator: str, csw: float | None, coupling: float | None
) -> Ensemble:
    if not isinstance(ensemble, Ensemble):
        raise InputError("the one-loop artifact needs an ensemble, at whose orbits it is found")
    if ensemble.geometry.space != "momentum" or len(ensemble.lattice) != 4:
        raise InputError("the one-loop artifact is that of single momenta in four dimensions")
    if operator not in _RATIOS:
        raise InputError(f"{option.operator} must be one of {', '.join(_RATIOS)}, not {operator!r}")
    csw = ensemble.csw if csw is None else csw
    if coupling is None and ensemble.beta and ensemble.plaquette:
        coupling = 6 / ensemble.beta / ensemble.plaquette
    if not (isinstance(csw, Real) and 0 <= csw <= 10):
        raise InputError(f"give {option.csw}, from 0 to 10; it is 0 for Wilson quarks")
    if not (isinstance(coupling, Real) and 0 < coupling <= 5):
        raise InputError(f"give {option.coupling}, which is g₀² over the plaquette, and at most 5")

    moving = ensemble.select(ensemble.p2 > 0)
    size = int(np.clip(2 * ensemble.geometry.lattice.size, *_GRID))
    each, (top, bottom) = _artifacts(moving.momenta, size, float(csw)), _RATIOS[operator]
    relative = _UNIT * float(coupling) * (each[top] - (each[bottom] if bottom else 0))
    note = f"one loop for the operator {operator}, with c_SW = {csw:.5g} and g² = {coupling:.4g}"
    return Ensemble(
        geometry=ensemble.geometry,
        n=moving.n,
        mean=relative,
        error=np.zeros(len(relative)),
        observable="artifact",
        operator=operator,
        notes=(note,),
    )


def _artifacts(p: Floats, size: int, csw: float) -> dict[str, Floats]:
    """Twisted momenta share few components."""
    step = len(p) if len(np.unique(p.round(12))) ** 4 <= _MOST_VALUES else _CHUNK
    parts = [OneLoop(p[i : i + step], size).artifacts(csw) for i in range(0, len(p), step)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
