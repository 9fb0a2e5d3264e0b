"""Reasons to stop early: signals, a time budget, and the end of the SLURM job."""

import math
import os
import re
import signal
import subprocess
import time
from types import FrameType

END_SIGNALS = (signal.SIGINT, signal.SIGTERM)
STOP_SIGNALS = (*END_SIGNALS, signal.SIGUSR1)
_SLURM_MARGIN = 30.0  # seconds, or a fifth of the time left if that is less


class StopSignals:
    """Notes a signal, for the ranks to act on together at the end of a round."""

    def __init__(self) -> None:
        self.number = 0
        self._told_to_end = math.inf
        for number in STOP_SIGNALS:
            signal.signal(number, self._note)

    def ignore(self) -> None:
        """For when the work is over."""
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)

    def _note(self, number: int, _: FrameType | None) -> None:
        self.number = number
        if number in END_SIGNALS:
            self._told_to_end = min(self._told_to_end, time.monotonic())

    def since_told_to_end(self) -> float:
        """Seconds since the first SIGTERM or SIGINT; 0 if there was none."""
        return max(time.monotonic() - self._told_to_end, 0.0)


def parse_duration(text: str) -> float:
    """Seconds, from SECONDS, MM:SS, HH:MM:SS or D-HH:MM:SS. Raises ValueError."""
    if clock := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+(?:\.\d*)?)", text.strip()):
        units = (86400, 3600, 60, 1)
        return sum(
            float(part or 0) * unit for part, unit in zip(clock.groups(), units, strict=True)
        )
    if not float(text) >= 0:
        raise ValueError(text)
    return float(text)


def deadline(started: float, max_time: float | None) -> tuple[float, str]:
    """When to be finished, on the `time.monotonic` clock, and why."""
    left = _slurm_time_left()
    slurm = time.monotonic() + max(left - _SLURM_MARGIN, 0.8 * left)
    budget = started + (math.inf if max_time is None else max_time)
    return min((budget, "--max-time"), (slurm, "the end of the SLURM job"))


def _slurm_time_left() -> float:
    end, job = os.environ.get("SLURM_JOB_END_TIME", ""), os.environ.get("SLURM_JOB_ID", "")
    if end.isdecimal():
        return int(end) - time.time()
    if not job.isdecimal():
        return math.inf
    # Before release 23.02, only the controller knows. The id of an array's last task also names
    # the whole array, so pick this job's own line.
    query = ["squeue", "--noheader", "--jobs", job, "--format", "%A %L"]
    try:
        lines = subprocess.run(query, capture_output=True, text=True, timeout=10).stdout
        return parse_duration(dict(line.split() for line in lines.splitlines())[job])
    except (OSError, subprocess.TimeoutExpired, ValueError, KeyError):
        return math.inf
