"""Linear models with Gaussian priors: their evidence, and their answer averaged over priors."""

from dataclasses import dataclass

import numpy as np

from h4mpi._types import Floats, Mask

NEGLIGIBLE = 1e-3  # of the total weight
DECISIVE = 4.0  # a gain in ln evidence that chance rarely gives


@dataclass(frozen=True, eq=False)
class Problem:
    """data = matrix @ coefficients + unit noise, in a size independent of the number of orbits."""

    matrix: Floats
    data: Floats
    misfit: float  # the χ² that no coefficient can lower
    dof: int  # the independent numbers in the data
    ln_det: float = 0.0  # the Occam factor of the coefficients that were integrated out

    @classmethod
    def of(cls, matrix: Floats, data: Floats, dof: int) -> "Problem":
        # With the data as a last column, the triangle alone holds the whole problem.
        triangle, count = _triangle(np.column_stack([matrix, data])), matrix.shape[1]
        misfit = float(np.sum(triangle[count:, count] ** 2))
        return cls(triangle[:count, :count], triangle[:count, count], misfit, dof)

    def scaled(self, noise: float) -> "Problem":
        """The same, if the noise has this variance."""
        scale = noise**-0.5
        return Problem(self.matrix * scale, self.data * scale, self.misfit / noise, self.dof)

    def marginal(self, widths: Floats, kept: Mask) -> "Problem":
        """Integrate out the coefficients that are not `kept`, whose priors have these widths."""
        gone = ~kept & (widths > 0)
        count, left = int(gone.sum()), int(kept.sum())
        top = np.column_stack(
            [self.matrix[:, gone] * widths[gone], self.matrix[:, kept], self.data]
        )
        triangle = _triangle(np.vstack([top, np.eye(count, top.shape[1])]))
        rest = triangle[count:, count:]
        return Problem(
            rest[:left, :left],
            rest[:left, left],
            self.misfit + float(np.sum(rest[left:, left] ** 2)),
            self.dof,
            self.ln_det + 2 * float(np.log(np.abs(np.diag(triangle)[:count])).sum()),
        )

    def scan(self, shapes: Floats, ln_amplitudes: Floats) -> "Scan":
        """Try the prior widths shapes[i]·exp(ln_amplitudes[j])."""
        modes, strength, _ = np.linalg.svd(self.matrix * shapes[:, None], full_matrices=False)
        inside = self.data @ modes
        outside = np.sum((self.data - (modes @ inside[..., None])[..., 0]) ** 2, axis=1)
        variance = 1 + np.exp(2 * ln_amplitudes)[:, None] * strength[:, None] ** 2
        chi2 = (inside[:, None] ** 2 / variance).sum(axis=2) + outside[:, None] + self.misfit
        return Scan(chi2, np.log(variance).sum(axis=2) + self.ln_det, self.dof)


@dataclass(frozen=True, eq=False)
class Scan:
    """Each array is (shape, amplitude)."""

    chi2: Floats
    ln_det: Floats
    dof: int

    @property
    def noise(self) -> Floats:
        """The likeliest variance of the noise, if the priors grow along with it."""
        return np.maximum(self.chi2 / self.dof, 1e-4)

    def ln_evidence(self, noise: Floats | float = 1.0) -> Floats:
        return -(self.chi2 / noise + self.dof * np.log(noise) + self.ln_det) / 2


@dataclass(frozen=True, eq=False)
class Mixture:
    """The coefficients of one model, averaged over its priors."""

    filter: Floats  # coefficients = filter @ data
    unresolved: Floats  # (prior, coefficient, source): what the data leave of each source's prior
    spread: Floats  # (coefficient, prior): how the priors' answers differ

    @classmethod
    def of(cls, matrix: Floats, data: Floats, widths: Floats, shares: Floats) -> "Mixture":
        """The noise has unit variance. `widths` is (prior, coefficient)."""
        filters, unresolved = [], []
        for width, share in zip(widths, shares, strict=True):
            basis = np.linalg.qr(np.vstack([matrix * width, np.eye(len(width))]))[0]
            seen, root = np.split(basis, [len(matrix)])
            filters.append(width[:, None] * root @ seen.T)
            unresolved.append(np.sqrt(share) * width[:, None] * root @ root.T)
        mixed = np.tensordot(shares, filters, axes=1)
        return cls(
            mixed, np.array(unresolved), ((np.array(filters) - mixed) @ data).T * shares**0.5
        )

    def root(self, sources: Mask | slice = slice(None), spread: bool = True) -> Floats:
        """A factor of the covariance that noise does not explain."""
        parts = [*self.unresolved[:, :, sources], *[self.spread] * spread]
        return _triangle(np.hstack(parts).T).T


def shares_of(ln_evidence: Floats) -> Floats:
    weight = np.exp(ln_evidence - ln_evidence.max())
    return weight / weight.sum()


def _triangle(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r"))
