"""The observables of a gauge theory by their names."""

from collections.abc import Sequence

from h4mpi._errors import InputError
from h4mpi._user_code import is_reference
from h4mpi.theories.base import State
from h4mpi.theories.gauge.theory import GaugeTheory
from h4mpi.theories.observables.base import GaugeObservable, Options
from h4mpi.theories.observables.ghost import Ghost
from h4mpi.theories.observables.gluon import Gluon
from h4mpi.theories.observables.lines import Lines
from h4mpi.theories.observables.loops import Loops
from h4mpi.theories.observables.quark import Quark
from h4mpi.theories.observables.soft import SoftVertex
from h4mpi.theories.observables.thermal import Electric, Magnetic
from h4mpi.theories.observables.user import UserObservable
from h4mpi.theories.observables.vertex import Vertex

# Files hold them in this order, so a new one goes last. The user's own follow, by their names.
_KINDS = (Gluon, Ghost, Lines, SoftVertex, Vertex, Loops, Electric, Magnetic, Quark)
BUILT_IN: dict[str, type[GaugeObservable]] = {kind.name: kind for kind in _KINDS}
OPTIONS = tuple(option for kind in _KINDS for option in kind.options)
_DEFAULT = (Gluon.name, Ghost.name)


def asked_for(theory: GaugeTheory, options: Options) -> list[GaugeObservable]:
    """Those of `--observables`, and those that they need."""
    names: Sequence[str] = options.get("observables") or _DEFAULT
    wanted = {name.lower() for name in names if not is_reference(name)}
    if {name.lower() for name in names} != {"none"} and not wanted <= BUILT_IN.keys():
        raise InputError(
            f"--observables takes any of {','.join(BUILT_IN)} and FILE.py:NAME, or none; "
            f"not {','.join(names)!r}"
        )
    wanted |= {needed for kind in _KINDS if kind.name in wanted for needed in kind.needs}
    found = []
    for name, kind in BUILT_IN.items():
        if name in wanted:
            found.append(kind.asked_for(theory, options))
        elif given := [option for option in kind.options if options.get(option) is not None]:
            flag = given[0].replace("_", "-")
            raise InputError(f"--{flag} needs {name} among the --observables")
    users = [
        UserObservable.load(theory, text) for text in dict.fromkeys(filter(is_reference, names))
    ]
    found += sorted(users, key=lambda observable: observable.name)
    taken = [observable.name for observable in found]
    if twice := [name for name in taken if taken.count(name) > 1]:
        raise InputError(f"two observables are named {twice[0]}: rename the function")
    return found


def restored(theory: GaugeTheory, state: State) -> list[GaugeObservable]:
    """Those of a stored run. No code of the user's is loaded."""
    return [
        UserObservable.stored(theory, name, state)
        if UserObservable.is_stored(name, state)
        else BUILT_IN[name].restored(theory, state)
        for name in state["observables"]
    ]
