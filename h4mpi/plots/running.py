"""The figures of fits with perturbation theory."""

from typing import Any

import numpy as np

from h4mpi._notation import bracketed
from h4mpi.plots import style
from h4mpi.result.core import Result


def factors(result: Result) -> Any:
    """Z divided by its running against a²p², in a panel for each coupling."""
    limit, orbits, settings = result.limit, result.orbits, result.settings
    assert limit and limit.group is not None and orbits.ensemble is not None
    assert orbits.x is not None and orbits.running is not None
    assert orbits.corrected is not None and orbits.smooth is not None
    name = "/".join(
        f"$Z_{own}$" for own in settings["operator"].upper().replace("Q", "q").split("/")
    )
    panels = style.stacked_panels(limit.group.max() + 1, "$a^2p^2$", f"{name} / running")
    for group, axes in enumerate(panels):
        own = limit.group[orbits.ensemble] == group
        x, running, error = orbits.x[own], orbits.running[own], orbits.error[own]
        value, total = result.parameters[f"Z{group + 1}"]
        without_h4 = value * orbits.corrected[own] / running
        residual = value * orbits.corrected[own] / orbits.smooth[own]
        style.points(
            axes, x, orbits.mean[own] / running, 0 * x, color=style.RAW, fmt="x", label="raw"
        )
        style.points(
            axes, x, without_h4, 0 * x, color=style.ENSEMBLES[1], label="after the H4 step"
        )
        label = "without artifacts and power corrections"
        style.points(axes, x, residual, error / running, color="0.35", label=label)
        ends, flat = np.array([0, x.max()]), np.ones(2)
        style.band(axes, ends, value * flat, total * flat, "the result")
        spacing = limit.spacing[limit.group == group][0]
        axes.set_title(
            f"a = {spacing:.3g} fm: {name} = {bracketed(value, total)} in MS-bar at "
            f"{settings['mu']:g} GeV"
        )
    handles = panels[0].get_legend_handles_labels()
    panels[0].figure.legend(*handles, loc="outside lower center", ncols=2, markerscale=1.5)
    return panels[0]
