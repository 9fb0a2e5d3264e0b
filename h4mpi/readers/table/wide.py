"""Whether numbered columns are configurations, where their names do not say. Their values tell."""

import numpy as np

from h4mpi._types import Floats
from h4mpi.readers.table import fields

_UNLIKE = 3  # the ratio of two columns' sizes, which no two configurations have
_SMOOTH = 0.3  # the variance of second differences over that of the values; 6 for pure noise
_FEWEST_SMOOTH = 5  # columns, for smoothness to show
_ROUNDED = 0.02  # of the scatter, by which a mean that was written down may differ


def numbers_in(rows: list[list[str]], columns: tuple[int, ...]) -> Floats:
    """(row, column), of the rows that have a finite number in each."""
    values = np.array([[fields.number(row[i]) for i in columns] for row in rows], dtype=float)
    values = values.reshape(-1, len(columns))
    return values[np.isfinite(values).all(axis=1)]


def could_be_configurations(values: Floats) -> bool:
    """A value and its error differ in size, and the time slices of a correlator lie on a curve."""
    size = np.abs(values).mean(axis=1, keepdims=True)
    if len(relative := np.abs(values[size[:, 0] > 0]) / size[size[:, 0] > 0]) < _FEWEST_SMOOTH:
        return True
    profile = np.median(relative, axis=0)
    if profile.max() > _UNLIKE * profile.min():
        return False
    if len(profile) < _FEWEST_SMOOTH:
        return True
    return bool(np.diff(profile, 2).var() >= _SMOOTH * profile.var())


def is_their_mean(values: Floats) -> bool:
    """Whether the first column is the mean of the others."""
    mean, others = values[:, 0], values[:, 1:]
    allowed = _ROUNDED * others.std(axis=1) + 1e-4 * np.abs(mean)
    return bool(len(values) and (np.abs(others.mean(axis=1) - mean) <= allowed).all())
