"""The Faddeev–Popov operator M, and its inverse by conjugate gradients in single precision.

Under g = exp(iωᵃtᵃ), the function −2 Σ Re tr U has the gradient ∂·Aᵃ and the Hessian M.
"""

import math
from collections.abc import Sequence

import numpy as np

from h4mpi._types import Steps
from h4mpi.simd.kernels import Array, Code, aligned_zeros, kernel
from h4mpi.simd.lanes import DOUBLE, Lanes
from h4mpi.theories.gauge.algebra import Matrix, combination, total
from h4mpi.theories.gauge.laplacian import InverseLaplacian
from h4mpi.theories.gauge.layout import Field, Layout, Site, colours_of
from h4mpi.theories.gauge.links import generators

MOST_ITERATIONS = 20_000


class NotConverged(Exception):
    """The configuration cannot be measured."""


class FaddeevPopov:
    def __init__(self, layout: Layout, links: Field) -> None:
        self.layout, self.links = layout, links
        self.components = colours_of(links) ** 2 - 1
        self.precondition = InverseLaplacian(layout)

    def zeros(self) -> Field:
        return self.layout.zeros(self.components)

    def curvature(self, omega: Field, out: Field) -> float:
        """ω·Mω, with Mω left in `out`."""
        out.fill(0)
        _apply(self.layout.hops, self.links, omega, out)
        return dot(omega, out)

    def solve(self, source: Field, tolerance: float) -> Steps[tuple[Field, bool]]:
        """M⁻¹ source and True; or a direction in which M is not positive, and False.

        The source is used up. The preconditioner takes constants out at each step.
        """
        solution, direction, work, residual = self.zeros(), self.zeros(), self.zeros(), source
        self.precondition(residual, direction)
        size = dot(residual, direction)
        goal = size * tolerance**2
        for _ in range(MOST_ITERATIONS):
            if size <= goal:
                return solution, True
            if not (curvature := self.curvature(direction, work)) > 0:
                return direction, False
            mix(solution, 1, direction, size / curvature)
            mix(residual, 1, work, -size / curvature)
            self.precondition(residual, work)
            previous, size = size, dot(residual, work)
            mix(direction, size / previous, work, 1)
            yield
        raise NotConverged(f"the ghost's solver has not converged in {MOST_ITERATIONS} iterations")


def dot(a: Field, b: Field) -> float:
    """Not by BLAS, whose order of summation may depend on its threads."""
    sums = aligned_zeros((1, 1, a.shape[-1]), float)
    _dot(a, b, sums)
    return float(sums.sum())


def mix(target: Field, keep: float, other: Field, weight: float) -> None:
    """target = keep·target + weight·other."""
    _mix(target, np.float32(keep), other, np.float32(weight))


def add_divergence(out: Array, x: Site, mu: Lanes, flux: Sequence[Lanes]) -> None:
    """What the flux through one link adds to Σ_μ j_μ(x) − j_μ(x − μ)."""
    x.of(out).add(flux)
    with (x + mu).changing(out) as there:
        there.add(flux, sign=-1)


def response(u: Matrix, here: Sequence[Lanes], there: Sequence[Lanes]) -> list[Lanes]:
    """δAᵃ = Re tr λᵃ(ω(x)U − Uω(x + μ)), split into an anticommutator and a commutator."""
    n, lambdas = len(u.rows), generators(len(u.rows))
    basis = np.concatenate([lambdas, [math.sqrt(2 / n) * np.eye(n)], -1j * lambdas])
    parts, pairs = u.traces(basis), list(zip(here, there, strict=True))
    sides = ((1, [a - b for a, b in pairs]), (-1, [a + b for a, b in pairs]))
    found = []
    for left in lambdas:
        terms = []
        for sign, omega in sides:
            brackets = (left @ lambdas + sign * lambdas @ left) / 4
            constants = np.einsum("cij,bij->bc", basis.conj(), brackets).real.round(14) / 2
            for own, component in zip(constants, omega, strict=True):
                terms.append((1, combination(own, parts), component))
        found.append(total(terms))
    return found


@kernel
def _apply(code: Code, hops: Array, links: Array, omega: Array, out: Array) -> None:
    for x in Site.all(code, hops):
        for mu in x.directions():
            there = (x + mu).of(omega)
            u = Matrix.of(list(x.of(links, mu)))
            add_divergence(out, x, mu, response(u, x.of(omega), there))


@kernel
def _dot(code: Code, a: Array, b: Array, sums: Array) -> None:
    found = code.scratch(sums.kind, fill=0.0)
    for block in code.range(a.shape[0]):
        pairs = zip(a[block, 0], b[block, 0], strict=True)
        found.add([total((1, *pair) for pair in pairs).to(DOUBLE)])
    sums[0].store(found)


@kernel
def _mix(code: Code, target: Array, keep: Lanes, other: Array, weight: Lanes) -> None:
    for block in code.range(target.shape[0]):
        pairs = zip(target[block, 0], other[block, 0], strict=True)
        target[block, 0].store([a * keep + b * weight for a, b in pairs])
