"""The kernel at 64⁴ on one core, beside plain NumPy, its own random bits, and MKL."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from benchmarks.labels import orbit_labels
from benchmarks.measure import fastest, goal, heading, row, without_avx512
from h4mpi.geometry import Lattice
from h4mpi.simd.compiler import kernel as compiled
from h4mpi.simd.kernels import Array, Code
from h4mpi.simd.lanes import Lanes
from h4mpi.simd.philox import AMPLITUDES, mode_words
from h4mpi.theories.free.kernel import LANES, Kernel, Part
from h4mpi.theories.free.model import FreeField

MODEL = FreeField(Lattice.parse(64), 1.0)
BATCH = 50


def kernel_batch() -> Callable[[], None]:
    """As in a run with many bins: each configuration goes to a row of its own."""
    kernel, rows = Kernel(MODEL, 1), np.zeros((BATCH, len(MODEL.n)), dtype=np.int64)
    return lambda: kernel.add([Part(own, np.array([i]), 0.0, 1.0) for i, own in enumerate(rows)])


def numpy_baseline() -> Callable[[], object]:
    """standard_normal, scale, square and bincount, with labels and scales made beforehand."""
    labels = orbit_labels(64)
    sigma, rng = np.sqrt(MODEL.propagator)[labels], np.random.default_rng(1)

    def configuration() -> object:
        modes = rng.standard_normal(len(labels))
        modes *= sigma
        modes *= modes
        return np.bincount(labels, modes)

    return configuration


def _xor_of_words(code: Code, seed: Lanes, index: Lanes, blocks: Lanes, lanes: Array) -> None:
    """The kernel's own Philox loop, with an XOR in place of all that follows it."""
    orbit, total = lanes[0][0], code.scratch(lanes.kind, fill=0)
    for block in code.range(blocks):
        key, config = orbit.like(seed), orbit.like(index)
        a, b, c, d = mode_words(key, config, orbit, orbit.like(block), AMPLITUDES)
        total[0] = total[0] ^ a ^ b ^ c ^ d
    lanes[0].store(total)


_bare_bits = compiled(_xor_of_words, Lanes)


def report() -> None:
    blocks = BATCH * MODEL.lattice.volume // (2 * 4 * LANES)  # a word for each complex mode
    work = {
        "kernel": kernel_batch(),
        "numpy": numpy_baseline(),
        "bits": lambda: _bare_bits(1, 0, blocks, np.arange(LANES)[None, None]),
    }
    with suppress(ImportError):
        import mkl_random

        stream = mkl_random.MKLRandomState(1, brng="SFMT19937")
        work["mkl"] = lambda: [
            stream.standard_normal(2**14, method="ICDF").size for _ in range(2**10)
        ]
    ms = {name: 1e3 * seconds for name, seconds in fastest(work, 9).items()}
    kernel, bits = ms["kernel"] / BATCH, ms["bits"] / BATCH

    heading("The kernel: one configuration of 64⁴ on one core")
    speedup, overhead = ms["numpy"] / kernel, kernel / bits
    beside = f"plain NumPy, {ms['numpy']:.0f} ms"
    row(
        "kernel",
        f"{kernel:.2f} ms",
        f"{speedup:.0f}× as fast as {beside}",
        goal("100×", speedup >= 100),
    )
    row(
        "",
        "",
        f"{overhead:.2f}× its bare random bits, {bits:.2f} ms",
        goal("1.15×", overhead <= 1.15),
    )
    mkl = "mkl-random is not installed"
    if "mkl" in ms:
        mkl = f"{ms['mkl'] / kernel:.0f}× as fast as MKL's Gaussian draws alone, {ms['mkl']:.0f} ms"
    row("", "", mkl, "")
    if seconds := without_avx512("benchmarks.kernel", "fastest({'': kernel_batch()})['']"):
        narrow = 1e3 * seconds / BATCH
        row("AVX-512 off", f"{narrow:.2f} ms", f"{ms['numpy'] / narrow:.0f}× as fast as NumPy", "")
