"""The limits that control groups put on this process."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limits() -> Iterator[int]:
    """In bytes."""
    for level in _levels():
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                yield int((level / name).read_text())


def core_limits() -> Iterator[float]:
    """A quota of time in each period, as containers have. It is "max" or −1 if there is none."""
    for level in _levels():
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                words = " ".join((level / name).read_text() for name in names).split()
                quota, period = map(int, words)
                if quota > 0:
                    yield quota / period


def _levels() -> list[Path]:
    """The directories of its groups and of all above them, in either version of cgroups."""
    found = []
    with suppress(OSError, ValueError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            levels = (Path(group), *Path(group).parents)
            found += [Path(f"{GROUPS}/{controllers}{level}") for level in levels]
    return found
