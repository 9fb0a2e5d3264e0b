"""`renormalize`: a limit whose curve is the perturbative one, and whose factors are the result."""

from collections.abc import Mapping, Sequence
from typing import Any

from h4mpi._diagnostic import Accepted
from h4mpi._options import declarations
from h4mpi.analysis.limit import LimitRequest, Scale
from h4mpi.analysis.window import Points, Window
from h4mpi.curves.factor import Factor
from h4mpi.effects.box import Box
from h4mpi.effects.known import KnownArtifact
from h4mpi.effects.pion_mass import MasslessSea
from h4mpi.effects.quark_spacing import QuarkDiscretisation
from h4mpi.effects.rotation import Rotation
from h4mpi.effects.user import UserEffects
from h4mpi.ensemble import Ensemble
from h4mpi.fit.average import Announce, silent
from h4mpi.fit.linalg import refusing_breakdown
from h4mpi.result.core import Result

EFFECTS_OF_A_FACTOR = (Rotation, KnownArtifact, Box, MasslessSea, QuarkDiscretisation, UserEffects)
RENORMALIZE = declarations(
    Scale,
    Factor,
    Points,
    Window,
    *EFFECTS_OF_A_FACTOR,
    without=["slices", "nt", "dressing", "unit", "box"],
)


@refusing_breakdown()
def renormalize(
    ensembles: Sequence[Ensemble],
    names: Sequence[str],
    given: Mapping[str, Any],
    accept: Accepted = (),
    announce: Announce = silent,
) -> Result:
    curve, effects = Factor.of(given), EFFECTS_OF_A_FACTOR
    return LimitRequest.of("renormalize", ensembles, names, curve, effects, given, accept).run(
        announce
    )
