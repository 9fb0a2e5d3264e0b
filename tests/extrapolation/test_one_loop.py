"""The one-loop gluon and ghost of the calibration."""

import numpy as np
import pytest
from helpers import largest_rms, smallest_rms
from numpy.testing import assert_allclose

from benchmarks import limits, one_loop


def test_the_lattice_sums_have_their_reference_values():
    n = tuple(np.transpose([(1, 1, 1, 1), (0, 0, 0, 4), (4, 4, 4, 4), (1, 2, 5, 8)]))
    found = one_loop.self_energies(24, 0.4)
    assert_allclose(found["gluon"][n], [-0.037739, -0.025701, -0.012981, -0.007492], atol=1e-6)
    assert_allclose(found["ghost"][n], [-0.020919, -0.015445, -0.009610, -0.007387], atol=1e-6)


@pytest.mark.long
def test_the_fit_is_true_and_nearer_than_the_cylinder_cut():
    trials = []
    for propagator in limits.PROPAGATORS:
        exact = [propagator.on_lattice(*lattice) for lattice in limits.QCD_LATTICES.items()]
        trials += [
            limits.one_loop_trial(propagator, exact, 1000, "default", seed)
            for seed in range(100, 103)
        ]
    (pull, distance, _), (cut_pull, cut_distance, _) = np.sqrt(np.mean(trials, axis=0))
    assert smallest_rms(len(trials)) < pull < largest_rms(len(trials)) < cut_pull
    assert distance < cut_distance / 2
