"""Noise that resampling misses, because the fit has learned its shared modes from the same bins.

A fit that knows a mode partly subtracts it. It does that better for the bins that taught it than
for new ones, above all if the noise has long tails, as a ghost's has. Bins held out show how much.
"""

from dataclasses import replace

import numpy as np

from h4mpi._types import Floats, Mask
from h4mpi.ensemble.bins import mean_and_error
from h4mpi.extrapolation.covariance import Covariance
from h4mpi.extrapolation.evidence import Mixture
from h4mpi.extrapolation.methods.smooth.answer import Reader
from h4mpi.extrapolation.methods.smooth.question import Piece
from h4mpi.extrapolation.methods.smooth.state import Linear
from h4mpi.extrapolation.noise import Noise
from h4mpi.extrapolation.solver import by_row

_FOLDS, _FEWEST_BINS = 8, 12


def missed_noise(family: Linear, widths: Floats, levels: Floats) -> Covariance:
    """For one family under one prior. A noise whose level had to be raised is left as it is."""
    state, q = family.state, family.state.question
    columns = q.split(family.system()[0])
    gradient = Reader(family, family.solve(widths)).answer()[1]
    white = [noise.whiten(own) for noise, own in zip(state.noises, columns, strict=True)]
    missed = Covariance.of(np.empty((len(gradient), 0)))
    for i, (piece, noise) in enumerate(zip(q.pieces, state.noises, strict=True)):
        if not noise.learned or levels[i] != 1 or piece.data.error_dof < _FEWEST_BINS:
            continue
        rest = np.vstack([white[i][:0], *white[:i], *white[i + 1 :]])
        fit = gradient, widths, np.asarray(np.linalg.qr(rest, mode="r")), columns[i]
        bins = piece.data.fluctuations(piece.shells)
        folds = (np.arange(bins.shape[1]) % _FOLDS == k for k in range(_FOLDS))
        fresh = np.hstack([_estimator(*fit, _without(piece, f)) @ bins[:, f] for f in folds])
        whole, true = _estimator(*fit, noise), (fresh**2).sum(axis=1)
        known = ((whole @ bins) ** 2).sum(axis=1) + noise.unseen * whole**2 @ noise.own**2
        missed += Covariance.of(
            by_row(np.sqrt(1 - np.minimum(known, true) / (true + 1e-300)), fresh)
        )
    return missed


def _estimator(
    gradient: Floats, widths: Floats, rest: np.ndarray, columns: Floats, noise: Noise
) -> Floats:
    """(value, orbit) of one piece. `rest` stands for the whitened columns of the others."""
    basis, triangle = np.linalg.qr(noise.whiten(columns))
    matrix = np.vstack([triangle, rest])
    mixture = Mixture.of(matrix, np.zeros(len(matrix)), widths[None], np.ones(1))
    return gradient @ mixture.filter[:, : len(triangle)] @ noise.pull_back(basis)


def _without(piece: Piece, held: Mask) -> Noise:
    """The noise of the whole ensemble, as the other bins show it."""
    data = piece.data
    assert data.bin_means is not None and data.bin_counts is not None
    bins, counts = data.bin_means[~held], data.bin_counts[~held]
    mean, error = mean_and_error(bins, counts)
    others = replace(data, mean=mean, error=error, bin_means=bins, bin_counts=counts)
    noise, size = Noise.of(others, piece.shells), np.sqrt(counts.sum() / data.bin_counts.sum())
    return Noise(noise.own * size, noise.modes * size)
