"""Errors whose message is meant for the user."""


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
