"""Orbit sums of free-field configurations, with every mode drawn and none stored."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from llvmlite import binding, ir

from h4mpi._types import Ints
from h4mpi.simd.compiler import kernel
from h4mpi.simd.kernels import Array, Code
from h4mpi.simd.lanes import DOUBLE, INT64, Lanes, bits, log, register_bits
from h4mpi.simd.philox import AMPLITUDES, mode_words
from h4mpi.theories.free.model import FIXED_POINT, FreeField, unit_modes

# The compiled inner loop: −ln of a product of uniforms, for `LANES` orbits at once.
#
# It uses IEEE arithmetic alone, with no fast-math and no library logarithm, so its integers do not
# depend on the instruction set.


# Four registers' worth, to hide the latency of the multiplies. Zen 1 works on half a register.
LANES = 8 if binding.get_host_cpu_name() == "znver1" else register_bits() // 16
_REALS = ir.VectorType(DOUBLE, LANES)


def _uniform(word: Lanes) -> Lanes:
    """word/2³², exactly."""
    return word.with_high_half(bits(2.0**20)).view(DOUBLE) - 2.0**20


def _product_of_four(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    """Both ways round each pair's product once, and so give the same bits."""
    if register_bits() < 512:
        return (_uniform(b) * _uniform(d)) * (_uniform(a) * _uniform(c))
    bd, ac = (a.new(a.builder.uitofp(pair.value, _REALS)) for pair in (b * d, a * c))
    return bd * ac * 2.0**-128


def _draw(seed: Lanes, index: Lanes, orbit: Lanes, block: Lanes) -> tuple[Lanes, ...]:
    return mode_words(orbit.like(seed), orbit.like(index), orbit, orbit.like(block), AMPLITUDES)


def _product_of_uniforms(
    code: Code, draw: Callable[[Lanes], tuple[Lanes, ...]], modes: Lanes
) -> Lanes:
    """At most 192 uniforms go into it, so it underflows with a probability below 10⁻¹⁰⁰."""
    product, one = code.scratch(_REALS, fill=1.0), code.constant(_REALS, 1.0)
    for block in code.range(modes >> 2):
        product[0] = product[0] * _product_of_four(*draw(block))

    # A slower loop takes the last one to three modes, or all of them again after a word of 0.
    again = product[0].equals(0.0).any()
    product[0] = one.where(again, product[0])
    for block in code.range((modes + 3) >> 2, start=modes.like(0).where(again, modes >> 2)):
        for k, number in enumerate(map(_uniform, draw(block))):
            u = one.like(2.0**-33).where(number.equals(0.0), number)
            product[0] = product[0] * u.where(modes - block * 4 > k, one)
    return product[0]


def _add_complex_modes(
    code: Code, seed: Lanes, indices: Array, orbits: Array, modes: Array, row: Array
) -> None:
    """Add value/Δ_L of the configurations `indices` to row[orbits]. Padding lanes are negative."""
    for group in code.share(modes.shape[0]):
        orbit, count = orbits[group][0], modes[group][0]
        sums = code.scratch(orbits.kind, fill=0)
        for k in code.range(indices.shape[0]):
            draw = partial(_draw, seed, indices[k][0], orbit)
            product = _product_of_uniforms(code, draw, count)
            mean = log(product) * (-FIXED_POINT / count.to(DOUBLE))
            sums.add([(mean + 2.0**52).view(INT64) - bits(2.0**52)])  # rounded to nearest
        addresses, values = orbits[group].numbers(), sums.numbers()
        for lane in code.range(LANES):
            with code.when(addresses[lane] < row.shape[0], likely=True):
                row[addresses[lane]].add([values[lane]])


add_complex_modes = kernel(_add_complex_modes, Lanes)


# Orbit sums of free-field configurations, with every mode drawn and no field stored.
#
# A complex mode has |φ|² = −Δ_L ln u, so an orbit's sum is −Δ_L ln Π u: one logarithm per orbit.


# Ranks cut a configuration between bundles of orbits with equally many modes. Their size must not
# follow the processor, or ranks with other vector widths would cut elsewhere. It is the most lanes.
_BUNDLE = 32
_REAL_BATCH = 512  # configurations per NumPy call; keeps its temporaries in cache


class Part(NamedTuple):
    """The fraction [start, stop[ of the cost of some configurations, and their row of sums."""

    row: Ints
    indices: Ints
    start: float = 0.0
    stop: float = 1.0


class Kernel:
    """Adds value/Δ_L of any part of any configuration to a row of fixed-point sums."""

    def __init__(self, model: FreeField, seed: int) -> None:
        self.seed = seed
        modes = np.where(model.real, 0, model.multiplicity // 2)
        bundles = [np.empty((0, _BUNDLE), dtype=np.int64)]
        for count in np.flatnonzero(np.bincount(modes)[1:]) + 1:
            members = np.flatnonzero(modes == count)
            padded = np.pad(members, (0, -len(members) % _BUNDLE), constant_values=-1)
            bundles.append(padded.reshape(-1, _BUNDLE))
        orbits = np.concatenate(bundles)
        cost = modes[orbits[:, 0]] + 4
        position = (np.cumsum(cost) - cost) / max(cost.sum(), 1)
        # A group is `LANES` orbits of one bundle. Those that hold only padding are left out.
        groups = orbits.reshape(-1, LANES)
        used = groups[:, 0] >= 0
        self.orbits, self.modes = groups[used], modes[groups[used, 0]]
        self._position = np.repeat(position, _BUNDLE // LANES)[used]

        self._real = np.flatnonzero(model.real)
        self._real_counts = model.multiplicity[self._real]
        self._real_modes = np.concatenate([np.arange(k) for k in self._real_counts])
        nothing = np.empty(0, dtype=np.int64)
        self.add([Part(nothing, nothing, 1.0, 1.0)])  # compile now

    def add(self, parts: Sequence[Part]) -> None:
        seed = np.uint64(self.seed)
        for part in parts:
            groups = slice(*np.searchsorted(self._position, [part.start, part.stop]))
            orbits, modes = self.orbits[groups, None], self.modes[groups]
            add_complex_modes(seed, part.indices, orbits, modes, part.row)
        # The real modes belong to the part that begins a configuration.
        if beginnings := [part for part in parts if part.start == 0]:
            values = self._real_values(np.concatenate([part.indices for part in beginnings]))
            ends = np.cumsum([len(part.indices) for part in beginnings])
            for part, own in zip(beginnings, np.split(values, ends[:-1]), strict=True):
                part.row[self._real] += own.sum(axis=0)

    def _real_values(self, indices: Ints) -> Ints:
        """The at most 16 real modes need their phase, so they stay out of the compiled loop."""
        counts = self._real_counts
        orbit, values = np.repeat(self._real, counts), []
        for first in range(0, len(indices), _REAL_BATCH):
            batch = indices[first : first + _REAL_BATCH, None]
            z = unit_modes(self.seed, batch, orbit, self._real_modes)
            values.append(np.add.reduceat(2 * z.real**2, np.cumsum(counts) - counts, axis=1))
        return np.rint(np.concatenate(values) * (FIXED_POINT / counts)).astype(np.int64)
