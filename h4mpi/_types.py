"""Array aliases."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

# Fixed-point orbit sums of the bins that hold anything, by bin number.
BinSums = dict[int, Ints]
