"""The figure of an ensemble, before any fit."""

from typing import Any

import numpy as np

from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.derived import kinematics
from h4mpi.plots import style


def orbits(ensemble: Ensemble) -> Any:
    """Each orbit's average. Those of equal p² or R lie above each other, as a fishbone."""
    known = kinematics(ensemble.geometry, ensemble.n)
    name, value, error = style.literal(ensemble.observable or "F"), ensemble.mean, ensemble.error
    if "r2" in known:
        x, xlabel = np.sqrt(known["r2"]), "$R/a$"
    elif "pq" in known:
        x, xlabel = known["p2"] + known["q2"] + known["pq"], "$a^2(p^2+q^2+r^2)/2$"
    else:
        x, xlabel = known["p2"], "$a^2p^2$"
        if style.is_flatter_dressed(x[x > 0], value[x > 0]):
            moving = x > 0
            x, value, error, name = (
                x[moving],
                (x * value)[moving],
                (x * error)[moving],
                f"p² × {name}",
            )
    title = f"{ensemble.geometry.lattice}, {len(ensemble.n)} orbits"
    axes = style.new_axes(xlabel, f"{name} (lattice units)", title)
    style.points(axes, x, value, np.nan_to_num(error), color=style.RAW)
    style.logarithmic_if_steep(axes, value)
    return axes
