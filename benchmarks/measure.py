"""Timing and reporting, shared by the speed benchmarks."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from shutil import which
from typing import NamedTuple

# A child inherits its parent's peak memory, so a small process stands between.
_WRAPPER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
sys.exit(status)
"""


class Cost(NamedTuple):
    seconds: float
    bytes: float  # the peak of the largest process


def python(ranks: int = 0) -> list[str]:
    mpirun = which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    return [*([mpirun, "-n", str(ranks)] if ranks else []), sys.executable]


def run(line: str, ranks: int = 0) -> Cost:
    """A whole h4mpi command, from start to exit."""
    name, *arguments = line.split()
    command = [sys.executable, "-c", _WRAPPER, *python(ranks), "-m", f"h4mpi.{name}", *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{line} failed:\n{done.stderr}")
    return Cost(*map(float, done.stdout.split()))


def fastest(work: Mapping[str, Callable[[], object]], repeats: int = 5) -> dict[str, float]:
    """The least time of each, taken in turns so that all see the same machine."""
    best = dict.fromkeys(work, float("inf"))
    for _ in range(repeats):
        for name, function in work.items():
            start = time.perf_counter()
            function()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def without_avx512(module: str, expression: str) -> float | None:
    """The value of an expression in a process that has AVX-512 off; None if there is none."""
    from llvmlite.binding import get_host_cpu_features

    features = get_host_cpu_features().flatten().split(",")
    if "+avx512f" not in features:
        return None
    allowed = [
        "-" + f[1:] if f[1:].startswith(("avx512", "avx10", "evex")) else f for f in features
    ]
    code = f"from {module} import *; print({expression})"
    environment = os.environ | {"NUMBA_CPU_FEATURES": ",".join(allowed)}
    return float(subprocess.check_output([sys.executable, "-c", code], env=environment))


def heading(title: str, *columns: str) -> None:
    columns = columns or ("what", "measured", "beside", "target")
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def goal(text: str, met: bool) -> str:
    return text if met else f"{text}: **missed**"
