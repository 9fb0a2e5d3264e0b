"""Whole commands: start-up, two ranks, and growth with the lattice and the configurations."""

import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from benchmarks.measure import fastest, goal, heading, row, run

GENERATE = "generate --overwrite --lattice"
FULL_WINDOW = f"--p2-max {math.pi**2}"


def latency() -> None:
    heading("Whole commands")
    run(f"{GENERATE} 64", 2)
    run(f"{GENERATE} 32 --output small.h5")
    imports = [sys.executable, "-c", "import numpy, h5py"]
    floor = fastest({"": lambda: subprocess.run(imports, check=True)})[""]
    for label, line, ranks, repeats, target in (
        ("`--help`", "generate --help", 0, 5, 0.5),
        ("`info`, 32⁴", "info small.h5", 0, 5, 0.5),
        ("`info`, 64⁴ (94 MB, all verified)", "info ensemble.h5", 0, 5, 0.5),
        (
            "one configuration of 64⁴, 2 ranks",
            f"{GENERATE} 64 --configs 1 --output one.h5",
            2,
            5,
            2.5,
        ),
        (
            "global a⁴, 64⁴, with its scan",
            f"analyze ensemble.h5 --method global {FULL_WINDOW}",
            0,
            3,
            3,
        ),
        ("auto, 64⁴, to p² = π²", f"analyze ensemble.h5 {FULL_WINDOW}", 0, 3, 10),
        ("the paper's study, 2 ranks", "study --output study --overwrite", 2, 1, 60),
    ):
        seconds = min(run(line, ranks).seconds for _ in range(repeats))
        beside = f"{seconds / floor:.1f}× `import numpy, h5py`"
        row(label, f"{seconds:.2f} s", beside, goal(f"{target} s", seconds < target))


def efficiency() -> None:
    """The best of two turns. Two unconnected jobs show what the machine itself allows."""
    heading("Two ranks")
    short, long = (run(f"{GENERATE} 64 --configs {count}", 2).seconds for count in (100, 2100))
    configs = 200 * math.ceil(40 * 2000 / (long - short) / 200)
    line = f"{GENERATE} 64 --configs"
    halves = [f"{line} {configs // 2} --output {name}.h5" for name in "ab"]
    with ThreadPoolExecutor(2) as pool:
        work = {
            "two": lambda: run(f"{line} {configs}", 2),
            "one": lambda: run(f"{line} {configs}", 1),
            "apart": lambda: list(pool.map(run, halves)),
        }
        two, one, apart = fastest(work, 2).values()  # type: ignore[arg-type]
    ratio = one / (2 * two)
    beside = f"{ratio:.0%} efficiency against one rank's {one:.1f} s"
    row(f"64⁴, {configs} configurations", f"{two:.1f} s", beside, goal("90%", ratio >= 0.9))
    row("the same as two unconnected jobs", f"{apart:.1f} s", f"{one / (2 * apart):.0%}", "")


def growth() -> None:
    columns = ("L", "configurations", "generate", "ns per site", "peak", "auto to π²", "peak")
    heading("Growth, on one rank", *columns)
    for size, counts in (
        (32, (1000, 20_000, 200_000)),
        (64, (100, 2000, 10_000)),
        (128, (100, 700)),
    ):
        previous = None
        for configs in counts:
            cost = run(f"{GENERATE} {size} --configs {configs}")
            slope, analysis = "", ["", ""]
            if previous:
                extra = (cost.seconds - previous[1]) / (configs - previous[0])
                slope = f"{1e9 * extra / size**4:.3f}"
            else:
                fit = run(f"analyze ensemble.h5 {FULL_WINDOW}")
                analysis = [f"{fit.seconds:.1f} s", f"{fit.bytes / 1e6:.0f} MB"]
            row(
                size,
                configs,
                f"{cost.seconds:.1f} s",
                slope,
                f"{cost.bytes / 1e6:.0f} MB",
                *analysis,
            )
            previous = configs, cost.seconds
