"""From the rows of all files to an ensemble."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from typing import NoReturn

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats, Ints
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.bins import ChainBinner
from h4mpi.ensemble.core import ensemble_of_chain, ensemble_of_rows
from h4mpi.ensemble.points import refuse_repeats, show
from h4mpi.geometry import Geometry
from h4mpi.geometry.base import unique_rows
from h4mpi.readers.rows import Rows, file_ids
from h4mpi.readers.spool import Spool

MAX_ERROR_ROWS = 2 * 10**7  # they are held in memory
_ERRORS, _CONFIGS, _ONE = "an error column", "a config column", "neither errors nor configs"


class Collector:
    """`unit` is what a row's number counts: "line" or "record"."""

    def __init__(
        self, paths: Sequence[str], geometry: Geometry, unit: str, cleanup: ExitStack
    ) -> None:
        self.paths, self.geometry, self._unit, self._cleanup = paths, geometry, unit, cleanup
        self._file_ids, self._order_note = file_ids(paths)
        self._kind = ""
        self._with_errors: list[Rows] = []
        self._error_rows = 0
        self._spool: Spool | None = None

    def add(self, rows: Rows) -> None:
        kind = _ERRORS if rows.errors is not None else _ONE if rows.configs is None else _CONFIGS
        if self._kind not in ("", kind):
            raise InputError(
                f"{self.paths[rows.file]} has {kind}, but {self.paths[0]} has {self._kind}"
            )
        self._kind = kind
        if kind == _ERRORS:
            self._with_errors.append(rows)
            self._error_rows += len(rows.values)
            if self._error_rows > MAX_ERROR_ROWS:
                raise InputError(
                    f"{self.paths[rows.file]}: past the limit of {MAX_ERROR_ROWS:,} rows with "
                    "errors. Give one row for each orbit, or samples"
                )
            if (
                self._error_rows
                > math.prod(self.geometry.periods.tolist()) * 2**self.geometry.width
            ):
                self._of_errors(False)  # more rows than spellings of points: it names a repeat
        elif len(rows.values):
            self._spool = self._spool or Spool(self.geometry, self._cleanup)
            own = np.full(len(rows.values), self._file_ids[rows.file])
            self._spool.add(rows, own if rows.configs is None else rows.configs)

    def ensemble(self, bin_size: int, independent: bool) -> Ensemble:
        if self._spool is None:
            if bin_size != 1:
                raise InputError("--bin-size needs a value for each configuration, not errors")
            return self._of_errors(independent)
        if self._kind == _ONE and len(self.paths) == 1 and self._unit == "line":
            raise InputError(
                f"{self.paths[0]} has no error or config column, so it is one configuration and "
                "gives no errors: use --error-column or --config-column, or give more files"
            )
        notes = [self._order_note] if self._kind == _ONE else []
        binner, position = None, 0
        for block in self._spool.blocks():
            if binner is None:
                reference = block[block["config"] == block["config"].min()]
                n, orbit = self.geometry.group(self._spool.points(reference["point"]))
                binner = ChainBinner(self.geometry, n, self._spool.config_ids, bin_size)
                rows_per_orbit = np.bincount(orbit)
            for averages in self._averages(self._spool, block, reference, n, rows_per_orbit):
                binner.add(position, averages)
                position += 1
        assert binner is not None
        return ensemble_of_chain(binner, independent, notes)

    def _where(self, file: int, line: int) -> str:
        return f"{self.paths[file]}, {self._unit} {line}"

    def _of_errors(self, independent: bool) -> Ensemble:
        parts = self._with_errors
        files = np.concatenate([np.full(len(rows.lines), rows.file) for rows in parts])
        lines, points, values, errors = (
            np.concatenate([getattr(rows, name) for rows in parts])
            for name in ("lines", "points", "values", "errors")
        )
        refuse_repeats(points, lambda row: self._where(files[row], lines[row]))
        return ensemble_of_rows(self.geometry, points, values, errors, independent)

    def _averages(
        self, spool: Spool, block: np.ndarray, reference: np.ndarray, n: Ints, expected: Ints
    ) -> Floats:
        """(configuration, orbit). Each must have as many rows in each orbit as the first one."""
        keys, point = np.unique(block["point"], return_inverse=True)
        ids, config = np.unique(block["config"], return_inverse=True)
        slot = config * len(keys) + point
        order = np.argsort(slot, kind="stable")  # so the sums do not depend on the order of rows
        if (repeats := np.diff(slot[order]) == 0).any():
            pair = block[order[np.argmax(repeats) :][:2]]
            refuse_repeats(
                spool.points(pair["point"]), lambda i: self._where(pair["file"][i], pair["line"][i])
            )
        union, labels = unique_rows(np.vstack([n, self.geometry.canonical(spool.points(keys))]))
        wanted = np.zeros(len(union), dtype=np.int64)
        wanted[labels[: len(n)]] = expected
        orbit = labels[len(n) :][point]
        if len(union) > len(n):
            stray = np.argmin(wanted[orbit])
            self._refuse_gap(spool, block[config == config[stray]], reference, union[orbit[stray]])
        if (short := np.bincount(config) != expected.sum()).any():
            own = config == np.argmax(short)
            odd = np.argmax(np.bincount(orbit[own], minlength=len(n)) != expected)
            self._refuse_gap(spool, block[own], reference, n[odd])
        cell = config * len(n) + orbit
        counts = np.bincount(cell, minlength=len(ids) * len(n)).reshape(len(ids), -1)
        for which, odd in np.argwhere(counts != expected)[:1]:
            self._refuse_gap(spool, block[config == which], reference, n[odd])
        return np.bincount(cell[order], block["value"][order]).reshape(counts.shape) / expected

    def _refuse_gap(
        self, spool: Spool, one: np.ndarray, other: np.ndarray, orbit: Ints
    ) -> NoReturn:
        """Two configurations differ in an orbit: name a row that only one of them has."""

        def members(records: np.ndarray) -> np.ndarray:
            return records[
                (self.geometry.canonical(spool.points(records["point"])) == orbit).all(axis=1)
            ]

        poorer, richer = sorted((one, other), key=lambda records: len(members(records)))
        row = next(row for row in members(richer) if row["point"] not in members(poorer)["point"])
        point = show(spool.points(row["point"])[0])
        raise InputError(
            f"{self._where(poorer['file'][0], poorer['line'][0])}: configuration "
            f"{poorer['config'][0]} has missing momenta, such as {point}"
            f", which configuration {row['config']} has at {self._where(row['file'], row['line'])}"
        )
