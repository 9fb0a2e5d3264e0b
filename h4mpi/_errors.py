"""Errors whose message is meant for the user."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The input cannot be used; the message names the cause. Commands exit with status 2."""


class UndeterminedError(InputError):
    """The data in the window do not determine the extrapolation."""


class RunError(RuntimeError):
    """Good input, but the machine failed us, as with a full disk. Commands exit with status 1."""


class Stopped(Exception):
    """Stopped early, with the work saved. Commands exit with status 75."""


class AlreadyDone(Exception):
    """Another task of the same launch has run the same command. Commands exit with status 0."""


def refuse_placeholder(path: str) -> None:
    """A clone without Git LFS holds a few lines of text in place of each large file."""
    if not os.path.isfile(path):
        return
    with open(path, "rb") as file:
        if file.read(32).startswith(b"version https://git-lfs"):
            raise InputError(
                f"{path} is a Git LFS pointer, and not the file itself: fetch it with git lfs pull"
            )


@contextmanager
def naming(subject: str) -> Iterator[None]:
    """For bad input in one of several files."""
    try:
        yield
    except InputError as error:
        if subject:
            error.args = (f"{subject}: {error}",)
        raise
