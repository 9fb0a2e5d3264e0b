"""A bar on a terminal; occasional lines in a batch log."""

import datetime
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from h4mpi.parallel.launcher import stderr_is_terminal
from h4mpi.pipeline.job import Job

_FIRST_LINE, _LONGEST_SILENCE = 2.0, 300.0  # seconds; the pause doubles from one to the other
_BAR = "{percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} configs{desc}"
_LONG_FIT = 15  # seconds between the lines in its log


class Progress:
    def __init__(self, job: Job, done: int, total: int) -> None:
        self._job, self._initial, self._total = job, done, total
        self._start = self._last = time.monotonic()
        self._pause = _FIRST_LINE
        self._bar: Any = None
        if job.team.is_root and stderr_is_terminal():
            from tqdm import tqdm

            self._bar = tqdm(total=total, initial=done, bar_format=_BAR, ncols=90, nrows=20)

    def update(self, done: int, activity: str, overhead: float, overhead_left: float) -> None:
        """The overheads are in seconds, and do not count towards the rate."""
        now, pace = time.monotonic(), ""
        if done > self._initial and (counting := now - self._start - overhead) > 0:
            rate = (done - self._initial) / counting
            left = (self._total - done) / rate + overhead_left
            pace = f", {rate:.4g}/s, {datetime.timedelta(seconds=round(left))} left"
        status = pace + (f"; {activity}" if activity else "")
        if self._bar is not None:
            self._bar.set_description_str(status, refresh=bool(activity))
            self._bar.update(done - self._bar.n)
        elif now - self._last >= self._pause or done == self._total:
            self._last, self._pause = now, min(2 * self._pause, _LONGEST_SILENCE)
            self._job.log(f"{done}/{self._total} configurations{status}")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


@contextmanager
def fit_progress(job: Job) -> Iterator[Callable[[str], None]]:
    """Shows a fit's steps in one changing line on a terminal, or in the log of a long fit."""
    if stderr_is_terminal():
        from tqdm import tqdm

        with tqdm(bar_format="{elapsed} {desc}", leave=False, ncols=90, nrows=20) as line:
            yield line.set_description_str
    else:
        last = job.started

        def log(step: str) -> None:
            nonlocal last
            if time.monotonic() > last + _LONG_FIT:
                last = time.monotonic()
                job.log(step)

        yield log
