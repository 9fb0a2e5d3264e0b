"""Loading and calling the user's code. Only a command line names it, never a stored file."""

import hashlib
import importlib
import importlib.util
import os
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi._errors import InputError, RunError

_DIGITS = 16  # of a digest; two versions of a file agree in them with a probability of 10⁻¹⁹


def is_reference(text: str) -> bool:
    """Whether it is meant as FILE.py:NAME or MODULE:NAME."""
    return ":" in text or text.endswith(".py")


@dataclass
class UserCode:
    """A function or a class. One that is read from a file has no `target`, and cannot run."""

    name: str
    digests: list[str]  # of each version of its source file that has taken part in the run
    target: Any = field(default=None, repr=False)

    @classmethod
    def load(cls, reference: str, to_call: bool = True) -> "UserCode":
        place, _, name = reference.rpartition(":")
        if not place or not name.isidentifier():
            raise InputError(f"cannot read {reference!r}: write FILE.py:NAME, or MODULE:NAME")
        is_file = place.endswith(".py") or os.sep in place
        module = _file(os.path.abspath(place), place) if is_file else _module(place)
        if not hasattr(module, name):
            raise InputError(f"{place} defines no {name}")
        if not callable(target := getattr(module, name)) and to_call:
            raise InputError(f"{name} in {place} is no function or class")
        return cls(name, [_digest(module, target)], target)

    def adopt(self, earlier: list[str], has_results: bool) -> list[Diagnostic]:
        """Join the versions of a stored run. Returns a warning if the code is not the same."""
        changed = not set(self.digests) <= set(earlier)
        if has_results:
            self.digests = sorted({*self.digests, *earlier})
        if not changed:
            return []
        evidence = f"the code of {self.name} has changed since the run began"
        cure = "If the change alters its results, start again with --overwrite"
        return [Diagnostic(Cause.CHANGED_CODE, evidence, cure)]

    def cautions(self) -> list[Diagnostic]:
        if len(self.digests) == 1:
            return []
        evidence = f"the run mixes {len(self.digests)} versions of the code of {self.name}"
        cure = "If the changes alter its results, start again with --overwrite"
        return [Diagnostic(Cause.CHANGED_CODE, evidence, cure)]


def call(what: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """A fault becomes a `RunError` that starts with `what`, and shows the user's frames alone."""
    try:
        return function(*arguments)
    except (Exception, SystemExit) as error:
        frames = error.__traceback__
        while frames and _is_ours(frames.tb_frame.f_code.co_filename):
            frames = frames.tb_next
        text = "".join(traceback.format_exception(type(error), error, frames))
        raise RunError(f"{what}:\n{text.rstrip()}") from None


def _is_ours(filename: str) -> bool:
    return filename in (__file__, importlib.__file__) or filename.startswith("<frozen importlib")


@cache
def _file(path: str, given: str) -> ModuleType:
    """It can import its neighbours, as a script can. No cached bytecode stands in for it."""
    if not os.path.isfile(path):
        raise InputError(f"{given}: no such file")
    name = Path(path).stem
    if not name.isidentifier() or name in sys.modules or name in sys.stdlib_module_names:
        name = f"h4mpi_user_{hashlib.sha256(os.fsencode(path)).hexdigest()[:_DIGITS]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__, source = path, Path(path).read_bytes()
    sys.path.append(os.path.dirname(path))
    what = f"{given} fails as it is loaded"
    call(what, exec, call(what, compile, source, path, "exec"), vars(module))
    return module


def _module(name: str) -> ModuleType:
    """The present directory counts, as it does for `python -m`."""
    if not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{name!r} is neither a module nor a file that ends in .py")
    sys.path.append(os.getcwd())
    importlib.invalidate_caches()
    what = f"{name} fails as it is loaded"
    parts = name.split(".")
    for depth in range(1, len(parts) + 1):
        prefix = ".".join(parts[:depth])
        if prefix not in sys.modules and not call(what, importlib.util.find_spec, prefix):
            raise InputError(f"there is no module {prefix}; a file is given as FILE.py:NAME")
    return call(what, importlib.import_module, name)


def _digest(module: ModuleType, target: object) -> str:
    """Of the file that was named, and of the one that defines the target."""
    digest = hashlib.sha256()
    for source in (module, sys.modules.get(getattr(target, "__module__", ""))):
        if (path := getattr(source, "__file__", None)) and os.path.isfile(path):
            digest.update(Path(path).read_bytes())
    return digest.hexdigest()[:_DIGITS]


def definition(reference: str) -> Any:
    """For a fit. A file that fails as it is loaded is bad input there, since no run is at stake."""
    try:
        return UserCode.load(reference, to_call=False).target
    except RunError as failure:
        cause = failure.__context__
        raise InputError(f"{reference} fails as it is loaded: {cause!r}") from None
