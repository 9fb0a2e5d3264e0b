"""Opening any HDF5 file, ours or not, so that a failure names it."""

import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

import h5py

from h4mpi._errors import InputError, refuse_placeholder


@contextmanager
def opened(
    path: str | os.PathLike, linked: bool = False, stream: BinaryIO | None = None
) -> Iterator[h5py.File]:
    """Whatever goes wrong while the file is read is put down to it. No lock is taken.

    HDF5 is handed an open file, unless it must follow links to others: with `linked`, it gets the
    name. Through an open file it would take every other file for this one. A `stream` that is
    already open is used instead of the path, and is closed afterwards.
    """
    name = os.fspath(path)
    try:
        stream = stream or open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    source, options = (name, {"locking": False}) if linked else (stream, {})
    with stream:
        try:
            with h5py.File(source, "r", rdcc_nbytes=0, **options) as file:
                yield file
        except InputError:
            raise
        except (OSError, KeyError, ValueError, RuntimeError, TypeError, OverflowError) as error:
            # h5py's frames hold the stream's driver, which crashes HDF5 if it outlives Python.
            traceback.clear_frames(error.__traceback__)
            if "signature not found" in str(error):
                refuse_placeholder(name)
                raise InputError(f"{name} is not an HDF5 file, or its start is damaged") from None
            raise InputError(f"{name} is damaged or truncated: {error}") from None
