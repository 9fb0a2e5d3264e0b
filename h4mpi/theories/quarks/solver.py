"""BiCGStab for any operator, and for several sources side by side.

Memory bounds its speed, so its vectors have 16 bits where the processor converts them. That holds
three digits. Whenever the residual has fallen far, the true one therefore replaces it, while the
search direction stays (a reliable update). Only the true residual ends a solve.
"""

from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from h4mpi._types import Floats, Steps
from h4mpi.simd.compiler import kernel
from h4mpi.simd.kernels import Array, Code, aligned_zeros, partial_sums
from h4mpi.simd.lanes import DOUBLE, SINGLE, Lanes, converts_half_precision
from h4mpi.theories.gauge.algebra import Complex, Row, conjugate, dot, norm2
from h4mpi.theories.gauge.faddeev_popov import NotConverged
from h4mpi.theories.gauge.layout import Field
from h4mpi.theories.quarks.hopping import complex_numbers, store

MOST_ITERATIONS = 10_000
_MOST_IN_HALF_PRECISION = 1000  # iterations; a solve that needs more goes on in single
_NORM = 256.0  # of a fresh residual, which leaves room above and below in half precision
_FALL = 0.008  # of the residual between two reliable updates
_MARGIN = 0.7  # of the tolerance, for the iterated residual; the true one is a little larger
_LONGEST_CYCLE = 200  # iterations; rounding errors pile up even while the residual stalls
_MOST_IDLE_CYCLES = 5  # reliable updates in which the true residual has not fallen


class LinearSystem(Protocol):
    """Mx = b. Fields are [block, source, component, lane], with real and imaginary parts in turn.

    Only the sources in `active` need be treated. Half precision serves if their norms are near 1.
    """

    solution: Field  # x, in single precision; the solver adds to it

    def apply(
        self, v: Field, out: Field, shadow: Field, active: np.ndarray, compare: bool
    ) -> np.ndarray:
        """out = Mv. Returns the rows shadow†out and, if `compare`, v†out and out†out."""

    def residual(self, out: Field, scales: Floats, active: np.ndarray, goal: float) -> Floats:
        """out = scale·(b − Mx). Returns the true relative residuals, exactly if below `goal`."""


def solve(system: LinearSystem, tolerance: float) -> Steps[int]:
    """Returns the number of iterations. Raises `NotConverged`."""
    iterations = 0
    if converts_half_precision():
        rough = _BiCGStab(system, tolerance, np.float16)
        if (yield from rough.run(_MOST_IN_HALF_PRECISION)):
            return rough.iterations
        iterations = rough.iterations
        del rough  # before the next takes twice its memory
    precise = _BiCGStab(system, tolerance, np.float32)
    if (yield from precise.run(MOST_ITERATIONS)):
        return iterations + precise.iterations
    raise NotConverged(
        f"the residual is {precise.true.max():.1g} after {iterations + precise.iterations} "
        f"iterations, and not {tolerance:g}"
    )


class _BiCGStab:
    """The vectors have their usual names, except that s lies in r."""

    def __init__(self, system: LinearSystem, tolerance: float, dtype: Any) -> None:
        self.system, self.tolerance, self.iterations = system, tolerance, 0
        blocks, count, *cell = shape = system.solution.shape
        self.r, self.p, self.v, self.t = (aligned_zeros(shape, dtype) for _ in range(4))
        self.shadow = _shadow((blocks, 1, *cell), dtype)
        # For each source. The vectors hold `scale` times their values, and `norm` is that of r.
        self.scale, self.norm, self.true = np.ones((3, count))
        self.rho = np.ones(count, complex)

    def run(self, most_iterations: int) -> Steps[bool]:
        """Whether all sources have converged."""
        active = np.arange(len(self.norm), dtype=np.int32)
        active, best, idle = self._refresh(active, restart=True), np.inf, 0
        while len(active):
            if self.true[active].max() < best:
                best, idle = self.true[active].max(), 0
            idle += 1
            if idle > _MOST_IDLE_CYCLES or self.iterations >= most_iterations:
                return False
            sound = yield from self._cycle(active)
            active = self._refresh(active, restart=not sound)
            yield
        return True

    def _cycle(self, active: np.ndarray) -> Steps[bool]:
        """Iterate until a reliable update is due. Returns False on a breakdown or an overflow."""
        start = self.norm.copy()
        with np.errstate(all="ignore"):
            last = start * _MARGIN * self.tolerance / self.true
        for _ in range(_LONGEST_CYCLE):
            if not self._iterate(active):
                return False
            yield
            active = active[self.norm[active] > last[active]]
            if (self.norm[active] < _FALL * start[active]).all():
                break
        return True

    @np.errstate(all="ignore")
    def _iterate(self, active: np.ndarray) -> bool:
        system, r, p, v, t = self.system, self.r, self.p, self.v, self.t
        self.iterations += 1
        alpha = self.rho / system.apply(p, v, self.shadow, active, compare=False)[0]
        shadow_s, s_s = self._mix(r, 1, v, -alpha, active)
        shadow_t, s_t, t_t = system.apply(r, t, self.shadow, active, compare=True)
        omega = np.where(s_s == 0, 1, s_t.conj() / t_t)
        rho = shadow_s - omega * shadow_t
        beta = rho / self.rho * alpha / omega
        weights = _single(alpha / self.scale, omega / self.scale, -omega, beta)
        if not np.isfinite(weights[active]).all():
            return False
        sums = partial_sums(len(r), len(alpha))
        _advance(system.solution, r, p, v, t, weights.ravel(), active, sums)
        self.rho[active], self.norm[active] = rho[active], np.sqrt(sums.sum(axis=(0, 2)))[active]
        return True

    @np.errstate(all="ignore")
    def _refresh(self, active: np.ndarray, restart: bool) -> np.ndarray:
        """A reliable update. Returns the sources that have not converged."""
        growth = 1 / self.scale if restart else _NORM / np.maximum(self.norm, _FALL**2 * _NORM)
        if restart:
            growth *= _NORM / np.where(np.isfinite(self.true), self.true, 1)
        self.scale[active] *= growth[active]
        self.true[active] = self.system.residual(self.r, self.scale, active, self.tolerance)[active]
        active = active[~(self.true[active] <= self.tolerance)]
        if restart:
            self.p[...] = self.r
        else:
            self._mix(self.p, growth, self.p, 0, active)
        rho, square = self._mix(self.r, 1, self.r, 0, active)
        self.rho[active], self.norm[active] = rho[active], np.sqrt(square[active])
        return active

    def _mix(self, target: Field, keep: Any, other: Field, weight: Any, active: np.ndarray) -> Any:
        """target = keep·target + weight·other. Returns shadow†target and target†target."""
        count = target.shape[1]
        sums = partial_sums(len(target), 3 * count)
        weights = _single(keep * np.ones(count), weight * np.ones(count))
        _mix(target, other, self.shadow, weights.ravel(), active, sums)
        real, imaginary, square = sums.sum(axis=0).reshape(count, 3).T
        return real + 1j * imaginary, square


def _single(*weights: np.ndarray) -> Floats:
    """(source, real and imaginary part of each weight)."""
    return np.column_stack(weights).astype(np.complex64).view(np.float32)


@lru_cache(maxsize=1)
def _shadow(shape: tuple[int, ...], dtype: Any) -> Field:
    """Random signs. The usual choice, the first residual, breaks down for a point source."""
    shadow = aligned_zeros(shape, dtype)
    shadow[...] = (
        2 * np.random.Generator(np.random.PCG64(0)).integers(2, size=shape, dtype="i1") - 1
    )
    return shadow


def _weights(table: Array, k: Lanes, count: int, lanes: int) -> Row:
    numbers = [table[2 * count * k + i][0].spread(lanes) for i in range(2 * count)]
    return list(map(Complex, numbers[::2], numbers[1::2]))


def _plus_product(z: Complex, weight: Complex, other: Complex) -> Complex:
    return Complex(
        z.re.plus_product(weight.re, other.re).plus_product(-weight.im, other.im),
        z.im.plus_product(weight.re, other.im).plus_product(weight.im, other.re),
    )


@kernel
def _mix(
    code: Code, target: Array, other: Array, shadow: Array, table: Array, active: Array, out: Array
) -> None:
    for block, sums in code.summing(target.shape[0], out, target.kind):
        for i in code.range(active.shape[0]):
            k = active[i]
            for field in (target, other):
                field[block + 1, k].prefetch()
            keep, weight = _weights(table, k, 2, target.cell[1])
            a, b = (complex_numbers(field[block, k], SINGLE) for field in (target, other))
            mixed = [_plus_product(u * keep.re, weight, v) for u, v in zip(a, b, strict=True)]
            store(mixed, target[block, k])
            z = dot(conjugate(complex_numbers(shadow[block, 0], SINGLE)), mixed)
            sums.part(3 * k, 3).add([v.to(DOUBLE) for v in (z.re, z.im, norm2(mixed))])


@kernel
def _advance(
    code: Code,
    x: Array,
    r: Array,
    p: Array,
    v: Array,
    t: Array,
    table: Array,
    active: Array,
    out: Array,
) -> None:
    """x += αp + ωs, r = s − ωt and p = r + β(p − ωv), in one pass through memory."""
    for block, sums in code.summing(x.shape[0], out, x.kind):
        for i in code.range(active.shape[0]):
            k, square = active[i], code.scratch(x.kind, fill=0.0)
            alpha, omega, minus_omega, beta = _weights(table, k, 4, x.cell[1])
            for j in code.range(x.cell[0] // 2):
                cells = [field[block, k].part(2 * j, 2) for field in (x, r, p, v, t)]
                for field in (x, r, p, v, t):
                    field[block + 1, k].part(2 * j, 2).prefetch()
                x_j, s_j, p_j, v_j, t_j = (complex_numbers(cell, SINGLE)[0] for cell in cells)
                r_j = _plus_product(s_j, minus_omega, t_j)
                store([x_j + dot([alpha, omega], [p_j, s_j])], cells[0])
                store([r_j], cells[1])
                store([_plus_product(r_j, beta, _plus_product(p_j, minus_omega, v_j))], cells[2])
                square[0] += norm2([r_j])
            sums[k] += square[0].to(DOUBLE)
