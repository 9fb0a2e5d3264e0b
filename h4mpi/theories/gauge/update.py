"""The Markov chain: heat bath and over-relaxation in SU(2) subgroups (Cabibbo and Marinari).

Links are updated in the order of memory. Those that share a vector are half a lattice apart, so
they share no plaquette.
"""

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np
from llvmlite import ir

from h4mpi.simd.functions import log, on_circle
from h4mpi.simd.kernels import Array, Code, aligned_zeros, kernel
from h4mpi.simd.lanes import DOUBLE, INT32, INT64, SINGLE, Lanes
from h4mpi.simd.philox import philox
from h4mpi.theories.gauge.algebra import Complex, Matrix, Row, dot, dots, total
from h4mpi.theories.gauge.layout import Layout, Site
from h4mpi.theories.gauge.links import Links
from h4mpi.theories.gauge.run import SWEEPS, Setup

_WEAK = 0.75  # the coupling at which the two samplers accept equally often, at 40%
_MOST_TRIALS = 255  # all fail with a probability of 10⁻⁵⁶

Draw = Callable[[Lanes | int], list[Lanes]]  # four uniforms for each trial


class MarkovChain:
    """From a cold start. A sweep's random numbers depend on the key, the chain and its count."""

    def __init__(self, setup: Setup, key: int, number: int, lanes: int | None = None) -> None:
        self.setup, self.key, self.number, self.sweeps = setup, key, number, 0
        self._layout = Layout(setup.lattice.extents[::-1], lanes)
        self._links = self._layout.identity(setup.colours, directions=4)

    def restore(self, links: Links, sweeps: int) -> None:
        self._links, self.sweeps = self._layout.pack(links, np.float32), sweeps

    def sweep(self) -> None:
        update, over_relax = divmod(self.sweeps, SWEEPS)
        coupling, key = np.float32((self.setup.beta or 0) / self.setup.colours), np.uint64(self.key)
        _sweep(self._layout.hops, self._links, over_relax, coupling, key, self.number, update)
        self.sweeps += 1

    def links(self) -> Links:
        return self._layout.matrices(self._links)

    def plaquette(self) -> float:
        sums = aligned_zeros((1, 1, self._layout.lanes), float)
        _plaquettes(self._layout.hops, self._links, sums)
        return float(sums.sum()) / (6 * self._layout.volume * self.setup.colours)


def staple(code: Code, links: Array, x: Site, mu: Lanes) -> Matrix:
    """The sum S for which the action holds −(β/N) Re tr U_μ(x) S."""

    found = code.scratch(links.kind, links.cell[0], fill=0.0)
    for step in code.range(3):
        nu = (mu + step + 1) & 3
        a, b, c = (site.of(links, d) for site, d in ((x + mu, nu), (x + nu, mu), (x, nu)))
        found.add((Matrix.of(a) * Matrix.of(b).dagger * Matrix.of(c).dagger).reals)
        a, b, c = (site.of(links, d) for site, d in ((x + mu - nu, nu), (x - nu, mu), (x - nu, nu)))
        found.add((Matrix.of(a).dagger * Matrix.of(b).dagger * Matrix.of(c)).reals)
    return Matrix.of(found)


def su2(a: Complex, b: Complex) -> Matrix:
    return Matrix([[a, b], [-b.conj(), a.conj()]])


def best_rotation(rows: list[Row], columns: list[Row]) -> tuple[Matrix, Lanes]:
    """The r in SU(2) that maximises Re tr(rW), with W = rows·columns; and that maximum."""
    w = [dots((row, column) for column in columns) for row in rows]
    a, b = w[0][0].conj() + w[1][1], w[1][0].conj() - w[0][1]
    a = Complex(a.re + 1e-15, a.im)  # any r will do if W has no part in SU(2)
    size = dot([a, b], [a.conj(), b.conj()]).re.sqrt()
    inverse = 1.0 / size
    return su2(a * inverse, b * inverse), size


def thermal_rotation(code: Code, coupling: Lanes, draw: Draw) -> Matrix:
    """An r in SU(2) with the weight exp(coupling·Re tr r/2). A lane draws until it accepts."""
    depth = code.scratch(coupling.kind, fill=3.0)  # 1 − Re tr r/2 is at most 2
    weak = coupling < _WEAK
    for trial in code.repeat(lambda: (depth[0] > 2.0).any(), _MOST_TRIALS):
        u0, u1, u2, u3 = draw(trial + 1)
        flat = 2.0 * u2
        first, second = log(u0), log((flat * (2.0 - flat)).where(weak, u1))
        # A strong staple takes Kennedy and Pendleton's proposal, and a weak one a flat proposal.
        peaked = -(first + second * (0.5 + 0.5 * on_circle(u2)[0])) / coupling
        accepted = (first < 0.5 * second - coupling * flat).where(
            weak, u3 * u3 < 1.0 - 0.5 * peaked
        )
        depth[0] = flat.where(weak, peaked).where(accepted & (depth[0] > 2.0), depth[0])
    u0, u1, _, _ = draw(0)
    radius2, z = depth[0] * (2.0 - depth[0]), 2.0 * u0 - 1.0
    radius2 = radius2.where(radius2 > 0.0, 0.0)
    across = Complex(*on_circle(u1)) * (radius2 * (1.0 - z * z)).sqrt()
    return su2(Complex(1.0 - depth[0], z * radius2.sqrt()), across)


def _stream(key: Lanes, link: Lanes, chain: Lanes, update: Lanes, subgroup: int) -> Draw:
    """Stored chains are extended from these streams, so the counter is part of the file format."""

    def draw(trial: Lanes | int) -> list[Lanes]:
        counter = link.like(update), link, link.like(chain), link.like(trial * 4 + subgroup)
        words = philox(counter, link.like(key))
        return [((word.to(INT32) >> 1).to(SINGLE) + 0.5) * 2.0**-31 for word in words]

    return draw


@kernel
def _sweep(
    code: Code,
    hops: Array,
    links: Array,
    over_relax: Lanes,
    coupling: Lanes,
    key: Lanes,
    chain: Lanes,
    update: Lanes,
) -> None:
    lanes, colours = links.cell[1], math.isqrt(links.cell[0] // 2)
    lane = code.constant(ir.VectorType(INT64, lanes), list(range(lanes)))
    for x in Site.all(code, hops):
        for mu in x.directions():
            columns = staple(code, links, x, mu).columns
            link = x.of(links, mu)
            rows = list(Matrix.of(link).rows)
            for subgroup, (i, j) in enumerate(combinations(range(colours), 2)):
                best, size = best_rotation([rows[i], rows[j]], [columns[i], columns[j]])
                first = code.scratch(links.kind, 8)
                first.store(best.reals)  # twice the best rotation keeps the action
                with code.when(over_relax.equals(0)):
                    draw = _stream(key, lane + (x.block * 4 + mu) * lanes, chain, update, subgroup)
                    first.store(thermal_rotation(code, size * coupling, draw).reals)
                rows[i], rows[j] = (Matrix.of(first) * best @ Matrix([rows[i], rows[j]])).rows
            link.store(Matrix(rows).reals)
            with code.when(over_relax.equals(SWEEPS - 1)):
                link.store(Matrix.of(link).unitarised().reals)


@kernel
def _plaquettes(code: Code, hops: Array, links: Array, sums: Array) -> None:
    for x in Site.all(code, hops):
        for mu in x.directions():
            for nu in code.range(mu):
                cells = (
                    x.of(links, mu),
                    (x + mu).of(links, nu),
                    x.of(links, nu),
                    (x + nu).of(links, mu),
                )
                a, b, c, d = map(Matrix.of, cells)
                pairs = zip((a @ b).reals, (c @ d).reals, strict=True)
                sums[0].add([total((1, *pair) for pair in pairs).to(DOUBLE)])
