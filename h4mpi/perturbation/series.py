"""The coefficients of the series in a = α_s/4π, from one loop on.

Each row is a polynomial in the number of flavours. RI′ is from Chetyrkin and Rétey (hep-ph/9910332)
and Gracey (hep-ph/0304113).
"""

import numpy as np
from numpy.polynomial.polynomial import polyval

from h4mpi._types import Floats

Series = tuple[tuple[float, ...], ...]

# da/d ln μ² = −Σ βᵢ a^(i+2)
BETA: Series = (
    (11, -2 / 3),
    (102, -38 / 3),
    (1428.5, -279.611111, 6.01851852),
    (29242.9641, -6946.28962, 405.08904, 1.49931413),
    (537147.674, -186161.950, 17567.758, -231.278, -1.8425),
)
BETA_TAYLOR: Series = (
    *BETA[:2],
    (3040.48, -625.387, 19.3833),
    (100541, -24423.3, 1625.4, -27.493),
)

# d ln Z/d ln μ² = −Σ γᵢ a^(i+1) in MS-bar, for the mass, the quark field and the tensor.
GAMMA: dict[str, Series] = {
    "m": (
        (4,),
        (202 / 3, -20 / 9),
        (1249, -146.183776, -1.72839506),
        (25329.514, -4891.51025, 70.6976132, 1.48306492),
        (573139.861, -147134.942, 7661.955, 110.918, -0.0874),
    ),
    "q": (
        (0,),
        (67 / 3, -4 / 3),
        (528.324308, -61.1111111, 0.740740741),
        (11017.3656, -2201.32294, 68.9378017, 0.576131687),
    ),
    "t": (
        (4 / 3,),
        (362 / 9, -52 / 27),
        (607.51202, -86.0612585, -4 / 9),
        (10776.574, -2624.10453, 62.6985124, 1.06499969),
    ),
}

# Z in MS-bar is (1 + Σ Cᵢ a^(i+1)) times Z in the scheme, at the same scale.
CONVERSION: dict[tuple[str, str], Series] = {
    ("q", "ri-prime"): ((0,), (-25.4642061, 7 / 3), (-1489.9805, 246.44265, -6.46090535)),
    ("q", "ri"): ((0,), (-14.2975394, 5 / 3), (-945.712079, 173.244291, -4.53497942)),
    ("q", "smom-gamma"): ((4 / 3,), (9.59901, 0.185185)),
    ("m", "ri-prime"): (
        (-16 / 3,),
        (-149.040228, 83 / 9),
        (-5598.95266, 713.333651, -11.7319303),
    ),
    ("m", "smom"): ((-0.6455188560,), (-22.60768757, 4.013539470)),
    ("m", "smom-gamma"): ((-1.978852189,), (-55.03243483, 6.161687618)),
    ("t", "ri-prime"): ((0,), (-46.6653552, 3.86419753), (-2074.03037, 308.983059, -6.76386702)),
    ("t", "smom"): ((-0.21517295,), (-43.38395007, 4.10327859)),
    ("t", "smom-gamma"): ((1.11816038,), (-8.607630493, 1.955130440)),
}
CONVERSION["q", "smom"] = CONVERSION["q", "ri-prime"]  # the propagator has only one momentum


def at_flavours(series: Series, flavours: int) -> Floats:
    return np.array([polyval(flavours, row) for row in series])


def taylor_over_ms_bar(flavours: int) -> float:
    """The ratio of their Λ."""
    return float(np.exp((507 - 40 * flavours) / (792 - 48 * flavours)))
