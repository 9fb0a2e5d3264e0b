"""The Faddeev–Popov operator M, and its inverse by conjugate gradients in single precision.

Under g = exp(iωᵃtᵃ), the function −2 Σ Re tr U has the gradient ∂·Aᵃ and the Hessian M.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from h4mpi._types import Floats, Steps
from h4mpi.simd.kernels import Array, Code, aligned_zeros, kernel
from h4mpi.simd.lanes import DOUBLE, Lanes
from h4mpi.theories.gauge.algebra import Matrix, total
from h4mpi.theories.gauge.laplacian import InverseLaplacian
from h4mpi.theories.gauge.layout import Field, Layout, Site, colours_of
from h4mpi.theories.gauge.links import generators

MOST_ITERATIONS = 20_000
_DEPENDENT = 2e-5  # a ratio of eigenvalues that single precision still resolves
_TINY = 1e-60  # for a source that is solved exactly


class NotConverged(Exception):
    """The configuration cannot be measured."""


class FaddeevPopov:
    def __init__(self, layout: Layout, links: Field) -> None:
        self.layout, self.links = layout, links
        self.components = colours_of(links) ** 2 - 1
        self.precondition = InverseLaplacian(layout)

    def zeros(self, count: int = 1) -> Field:
        """Several fields lie side by side, as directions do."""
        return self.layout.zeros(self.components, directions=count)

    def apply(self, omega: Field, out: Field) -> None:
        out.fill(0)
        _apply(self.layout.hops, self.links, omega, out)

    def solve(self, sources: Field, tolerance: float) -> Steps[tuple[Field, bool]]:
        """M⁻¹ sources and True; or directions in which M is not positive, and False.

        The sources share their search directions (O'Leary's block method), which saves a third of
        the steps. They are used up. The preconditioner takes constants out at each step.
        """
        count, residual = sources.shape[1], sources
        solution, direction, work = (self.zeros(count) for _ in range(3))
        self.precondition(residual, direction)
        size, shared = _products(residual, direction), np.ones((count, count))
        goal = size.diagonal().max() * tolerance**2
        for _ in range(MOST_ITERATIONS):
            if size.diagonal().max() <= goal:
                return solution, True
            if count > 1 and shared.all() and _nearly_dependent(size):
                shared = np.eye(count)  # each goes on alone
                self.precondition(residual, direction)
            self.apply(direction, work)
            curvature = _products(direction, work) * shared + _TINY * np.eye(count)
            if not np.linalg.eigvalsh(curvature)[0] > 0:
                return direction, False
            step = np.linalg.solve(curvature, size * shared)
            _add_combinations(solution, direction, step)
            _add_combinations(residual, work, -step)
            self.precondition(residual, work)
            previous, size = size * shared + _TINY * np.eye(count), _products(residual, work)
            _add_combinations(work, direction, np.linalg.solve(previous, size * shared))
            direction, work = work, direction
            yield
        raise NotConverged(f"the ghost's solver has not converged in {MOST_ITERATIONS} iterations")


def _nearly_dependent(products: Floats) -> bool:
    eigenvalues = np.linalg.eigvalsh(products)
    return bool(eigenvalues[0] < _DEPENDENT * eigenvalues[-1])


def _products(a: Field, b: Field) -> Floats:
    """The symmetric matrix a_i·b_j. Not by BLAS, whose order of sums may depend on its threads."""
    sums = aligned_zeros((a.shape[1], a.shape[1], 1, a.shape[-1]), float)
    _dots(a, b, sums)
    lower = sums.sum(axis=(2, 3))
    return lower + np.tril(lower, -1).T


def _add_combinations(target: Field, other: Field, weights: Floats) -> None:
    """target_j += Σ other_i·weights_ij."""
    _combine(target, other, weights.astype(np.float32).ravel())


def dot(a: Field, b: Field) -> float:
    sums = aligned_zeros((1, 1, 1, a.shape[-1]), float)
    _dots(a, b, sums)
    return float(sums.sum())


def mix(target: Field, keep: float, other: Field, weight: float) -> None:
    """target = keep·target + weight·other."""
    _mix(target, np.float32(keep), other, np.float32(weight))


def add_divergence(out: Array, x: Site, mu: Lanes, flux: Sequence[Lanes], k: Any = 0) -> None:
    """What the flux through one link adds to Σ_μ j_μ(x) − j_μ(x − μ), in field k."""
    x.of(out, k).add(flux)
    with (x + mu).changing(out, k) as there:
        there.add(flux, sign=-1)


@kernel
def _apply(code: Code, hops: Array, links: Array, omega: Array, out: Array) -> None:
    """The flux is δAᵃ = Re tr λᵃ(ω(x)U − Uω(x + μ)) = Bᵃᵇ ωᵇ(x) − Bᵇᵃ ωᵇ(x + μ)."""
    n = omega.cell[0]
    lambdas = generators(math.isqrt(n + 1))
    products = np.array([a @ b / 2 for a in lambdas for b in lambdas]).round(15)
    for x in Site.all(code, hops):
        for mu in x.directions():
            stored = code.scratch(links.kind, n * n)
            stored.store(Matrix.of(list(x.of(links, mu))).traces(products))
            b = stored.in_place()
            for k in code.range(omega.shape[1]):
                there, here = (x + mu).of(omega, k), x.of(omega, k)
                flux = [b[a * n] * here[0] for a in range(n)]
                for c in range(n):  # one ω at a time, so that the sums stay in registers
                    if c:
                        v = here[c]
                        flux = [flux[a] + b[a * n + c] * v for a in range(n)]
                    v = there[c]
                    flux = [flux[a] - b[c * n + a] * v for a in range(n)]
                add_divergence(out, x, mu, flux, k)


@kernel
def _dots(code: Code, a: Array, b: Array, sums: Array) -> None:
    for block in code.range(a.shape[0]):
        for i in code.range(a.shape[1]):
            own = list(a[block, i])
            for j in code.range(i + 1):
                pairs = zip(own, b[block, j], strict=True)
                sums[i, j].add([total((1, *pair) for pair in pairs).to(DOUBLE)])


@kernel
def _combine(code: Code, target: Array, other: Array, weights: Array) -> None:
    count = target.shape[1]
    for block in code.range(target.shape[0]):
        for j in code.range(count):
            sums = code.scratch(target.kind, target.cell[0])
            sums.store(list(target[block, j]))
            for i in code.range(count):
                weight = weights[i * count + j][0]
                sums.add([v * weight for v in other[block, i]])
            target[block, j].store(list(sums))


@kernel
def _mix(code: Code, target: Array, keep: Lanes, other: Array, weight: Lanes) -> None:
    for block in code.range(target.shape[0]):
        pairs = zip(target[block, 0], other[block, 0], strict=True)
        target[block, 0].store([a * keep + b * weight for a, b in pairs])
