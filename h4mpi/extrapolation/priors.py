"""Every prior of the Bayesian fits, with its reason. docs/model.md lists them, and a test keeps
that list true.

The data are scaled to be of order 1, and each term to its natural size.
"""

import math
from dataclasses import dataclass, field, replace

from h4mpi.extrapolation.errors import estimate


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent Gaussian coefficients of width  A · Π rate^steps.

    Each column of a term says how many steps it takes of each rate. Every rate is one of a few
    equally likely values. ln A has a Gaussian of its own around `centre`, with one standard
    deviation below the centre and another above it. Without those, A is fixed.
    """

    name: str
    centre: float
    spread: tuple[float, float] | None = None
    rates: dict[str, tuple[float, ...]] = field(default_factory=dict)  # each in ascending order
    part: str = estimate.ARTIFACTS  # of the budget, for what the data leave unknown
    rival: "Prior | None" = None  # may explain the same data, so the two are scanned together


# The curve. Its size and its power are left to the data.
TREND = Prior("trend", math.log(5))
# Far smoother than expected is common, as for a pure power. Far rougher is not.
CURVE = Prior("curve", -1, (4, 1.5), {"degree": (0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.88)})
# Free shell values need the curve only for the step from k² to p².
SHELL_CURVE = Prior("shell curve", -1, (4, 1.5), {"degree": (0.25, 0.5)})

# Artifacts that break rotations.
ANISOTROPIC = Prior(
    "anisotropic",
    0,
    (1.5, 1.5),
    {"order": (1, 3), "degree": (0.02, 0.2, 0.5), "factors": (0.1, 1), "logarithm": (0.01, 0.5)},
)
# Orbits of one shell measure these terms directly, so the data may show that they are tiny.
SHELL_ANISOTROPIC = replace(ANISOTROPIC, name="shell anisotropic", centre=-1, spread=(3, 3))

# a²k² and its logarithm can cancel in the data, so a small sum must not make their prior small.
ISOTROPIC = Prior(
    "isotropic",
    -1,
    (0.6, 1.5),
    {"order": (0.1, 0.3, 1), "degree": (0.002, 0.02, 0.2, 0.5), "logarithm": (0.15, 0.4, 1)},
)
# That floor keeps errors honest. Input mistakes are compared under what is really expected.
EXPECTED_ISOTROPIC = replace(ISOTROPIC, name="expected isotropic", centre=-2, spread=(1.5, 1))
INFRARED = Prior("infrared", -2, (4, 1.5), {"degree": (0.3, 0.6), "logarithm": (0.03, 0.3)})

# Artifacts of order a. A few spacings hardly tell a from a², so these have a floor too.
LINEAR = Prior(
    "linear",
    -2.5,
    (1, 1.5),
    {"order": (0.1, 0.5), "degree": (0.02, 0.2, 0.5), "logarithm": (0.03, 0.3)},
)
EXPECTED_LINEAR = replace(LINEAR, name="expected linear", centre=-4, spread=(3, 1.5))
LINEAR_INFRARED = Prior("linear infrared", -2.5, (1.5, 1.5), {"degree": (0.3, 0.6)}, rival=INFRARED)
# Terms that are added to the curve, as to a Wilson quark's mass. They may be absent or dominant.
LINEAR_ADDED = Prior("linear added", -4, (4, 2.5), {"power": (0.01, 0.1, 1)})

# The box. A is its effect where the smallest box ends. If the box shrinks with the spacing, terms
# in a² can imitate it. So it has a floor, and the terms in a²Λ² are its rival.
BOX = Prior("box", -1.8, (0.6, 0.8), {"degree": (0.1, 0.5)}, part=estimate.BOX, rival=INFRARED)
# With that floor it would hide a wrong spacing, which also changes the box.
EXPECTED_BOX = replace(BOX, name="expected box", centre=-3, spread=(1.5, 0.6))
# Periodic images are of the size of the errors at the end of a sensible window.
IMAGES = Prior("images", 0, (4, 3), {"order": (0.5,), "degree": (0.7,)})

# A known artifact holds its coupling, so its size has the mean 1. The user may still be wrong.
KNOWN_SIZE = Prior("known size", 0)
KNOWN_RUNNING = Prior("known running", -2.5, (1.5, 1), {"degree": (0.1, 0.4)})
# If it is the whole artifact, its size is nearer to 1, and what remains is an order smaller.
TRUSTED_SIZE = Prior("trusted size", -1)
REMAINING_ANISOTROPIC = replace(ANISOTROPIC, name="remaining anisotropic", centre=-2, spread=(2, 1))
REMAINING_ISOTROPIC = replace(ISOTROPIC, name="remaining isotropic", centre=-3.5, spread=(0.6, 0.7))

# Perturbation theory. Its known orders are exact, and the other two have columns of unit prior.
EXACT = Prior("exact", -30)
UNKNOWN_ORDERS = Prior("unknown orders", 0, part=estimate.TRUNCATION)
STATED_LAMBDA = Prior("stated lambda", 0, part=estimate.LAMBDA)
# A is the coefficient of 1/p² in GeV², and the rate is the scale of each further power.
QUARK_POWERS = Prior("quark powers", -1.3, (0.4, 0.5), {"power": (1, 2, 3)}, part=estimate.POWERS)
GLUON_POWERS = replace(QUARK_POWERS, name="gluon powers", centre=0.3, spread=(0.6, 0.6))
FREE_PART = Prior("free part", -1, (1, 1.2), {"degree": (0.3, 0.6)}, part=estimate.POWERS)
# Loops give quarks an a²p² ln a²p² that is as large as their a²p², and the two nearly cancel.
LOOP_ISOTROPIC = Prior(
    "loop isotropic",
    -0.9,
    (0.3, 0.3),
    {"order": (0.2, 0.45), "degree": (0.02, 0.1), "logarithm": (1.5, 2)},
)
# A known artifact of quarks is less sure of its isotropic part than of the rest.
REMAINING_LOOP_ISOTROPIC = replace(
    LOOP_ISOTROPIC, name="remaining loop isotropic", centre=-2.5, spread=(0.3, 0.7)
)
# Where quarks have artifacts at tree level, those are of order 1.
TREE_ISOTROPIC = Prior("tree isotropic", -0.6, (0.5, 0.6), {"degree": (0.3, 0.6)})
# They then take the larger part, and the loops need no room for that of a large c_SW.
BESIDE_TREE = replace(LOOP_ISOTROPIC, name="beside tree", centre=-1.6)

# The value at p = 0. A is the relative effect on the coarsest lattice, or in the smallest box.
ORIGIN_ARTIFACT = Prior("origin artifact", -4, (1, 1.5))
ORIGIN_BOX = Prior("origin box", -2.5, (1.5, 1.5), part=estimate.BOX, rival=ORIGIN_ARTIFACT)

# One ensemble that departs from the others, in the tests of the input.
DEPARTURE = Prior("departure", -3, (4, 1.5), {"degree": (0.3, 0.6, 0.85)}, estimate.DISAGREEMENT)

# Both have columns that are scaled to a unit prior.
NORMALISATION = Prior("normalisation", 0)
SPACINGS = Prior("spacings", 0, part=estimate.SPACINGS)
CONSTANT_WIDTH = 10  # times the largest datum, for a free constant; a free ln Z has the width 1

# The values of ln A that are summed over: the first, the last and the step.
LN_AMPLITUDES = (-14, 7, 0.5)

# The lengths of the Chebyshev series. Longer ones change no result, as their priors are tiny.
CURVE_DEGREE = 26
SHELL_CURVE_DEGREE = 12
ARTIFACT_DEGREES = {1: 9, 2: 9, 3: 5, 4: 6, 6: 4, 8: 2}  # by the order in a
MINOR_DEGREES = {1: 3, 2: 5, 3: 3, 4: 3, 6: 1, 8: 0}  # with a logarithm, or a further power of ak
INFRARED_DEGREE = 5
BOX_DEGREE = 4
KNOWN_DEGREE = 4
DEPARTURE_DEGREE = 9
FREE_DEGREE = 8
TREE_DEGREE = 6
# Pairs have series in three variables. Their degree is cut to this many columns for each order.
COLUMNS_PER_ORDER = 100
