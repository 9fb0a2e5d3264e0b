"""A gauge transformation of given links, in double precision."""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np

from h4mpi._types import Floats
from h4mpi.simd.compiler import kernel
from h4mpi.simd.kernels import Array, Cell, Code, partial_sums
from h4mpi.simd.lanes import DOUBLE, Lanes
from h4mpi.theories.gauge.algebra import Matrix, rotation
from h4mpi.theories.gauge.fields import with_rows
from h4mpi.theories.gauge.layout import Field, Layout, Site, colours_of


@dataclass(frozen=True, eq=False)
class Transformed:
    """The links g(x) U_μ(x) g(x + μ)†. Only g and the links as they were given are stored."""

    layout: Layout
    given: Field
    g: Field  # in double precision

    @classmethod
    def identity(cls, layout: Layout, links: Field) -> "Transformed":
        colours = colours_of(links)
        return cls(layout, links, layout.identity(colours, colours - 1, float))

    def rotated(self, omega: Field, factor: float) -> "Transformed":
        """With g → exp(i·factor·ω) g."""
        g = self._copy_of_g()
        _rotate(g, omega, factor)
        return Transformed(self.layout, self.given, g)

    def followed_by(self, step: Field) -> "Transformed":
        """With g → step·g."""
        g = self._copy_of_g()
        _compose(g, step)
        return Transformed(self.layout, self.given, g)

    def gain_over(self, other: "Transformed") -> float:
        """In the functional Σ Re tr U. Subtracting piece by piece resolves the last tiny gains."""
        return float((self._traces - other._traces).sum())

    @cached_property
    def _traces(self) -> Floats:
        sums = partial_sums(len(self.g))
        _sum_traces(self.layout.hops, self.given, self.g, sums)
        return sums

    def _copy_of_g(self) -> Field:
        return with_rows(self.g, colours_of(self.g) - 1)

    def potential(self, mu: int) -> Field:
        """Aᵃ_μ, in double precision."""
        field = self.layout.zeros(colours_of(self.g) ** 2 - 1, float)
        _potential(self.layout.hops, self.given, self.g, mu, field)
        return field

    def divergence(self) -> Field:
        """∂·Aᵃ, found in double precision and then rounded to single."""
        sums = self.layout.zeros(colours_of(self.g) ** 2 - 1, float)
        rounded = self.layout.zeros(sums.shape[2])
        for mu in range(len(self.layout.shape)):
            _add_difference(self.layout.hops, self.potential(mu), mu, sums, rounded)
        return rounded

    def links(self, dtype: type = np.float32) -> Field:
        field = self.layout.zeros(self.g.shape[2], dtype, len(self.layout.shape))
        _exact_links(self.layout.hops, self.given, self.g, field)
        return field


@kernel
def _rotate(code: Code, g: Array, omega: Array, factor: Lanes) -> None:
    """g → exp(i·factor·ω) g."""
    for block in code.share(g.shape[0]):
        step = rotation([v.to(DOUBLE) * factor for v in omega[block, 0]])
        (step * Matrix.of(g[block, 0])).store(g[block, 0])


@kernel
def _compose(code: Code, g: Array, step: Array) -> None:
    """g → step·g."""
    for block in code.share(g.shape[0]):
        (_in_double(step[block, 0]) * Matrix.of(g[block, 0])).store(g[block, 0])


def _in_double(stored: Cell) -> Matrix:
    """Single precision leaves a matrix 10⁻⁷ outside the group, which would show in θ."""
    return Matrix.of([v.to(DOUBLE) for v in stored]).unitarised()


def _exact_link(x: Site, mu: Lanes, given: Array, g: Array) -> Matrix:
    link, here, beyond = x.of(given, mu), x.of(g), (x + mu).of(g)
    return Matrix.of(here) * _in_double(link) * Matrix.of(beyond).dagger


@kernel
def _exact_links(code: Code, hops: Array, given: Array, g: Array, out: Array) -> None:
    for x in Site.all(code, hops):
        for mu in x.directions():
            reals = _exact_link(x, mu, given, g).reals
            x.of(out, mu).store([v.to(out.kind.element) for v in reals[: out.cell[0]]])


@kernel
def _potential(code: Code, hops: Array, given: Array, g: Array, mu: Lanes, out: Array) -> None:
    for x in Site.all(code, hops):
        x.of(out).store(_exact_link(x, mu, given, g).potential())


@kernel
def _add_difference(
    code: Code, hops: Array, a: Array, mu: Lanes, sums: Array, rounded: Array
) -> None:
    for x in Site.all(code, hops):
        x.of(sums).add([u - v for u, v in zip(x.of(a), (x - mu).of(a), strict=True)])
        x.of(rounded).store([v.to(rounded.kind.element) for v in x.of(sums)])


@kernel
def _sum_traces(code: Code, hops: Array, given: Array, g: Array, out: Array) -> None:
    for x, sums in Site.summing(code, hops, g, out):
        for mu in x.directions():
            rows = _exact_link(x, mu, given, g).rows
            sums.add([reduce(add, (row[i].re for i, row in enumerate(rows)))])
