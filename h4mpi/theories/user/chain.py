"""One Markov chain of a user's theory."""

import json
from collections.abc import Mapping

import numpy as np

from h4mpi._errors import InputError
from h4mpi.theories.user.attributes import NUMERIC, Attributes, Saved
from h4mpi.theories.user.code import call
from h4mpi.theories.user.theory import UserTheory

_OWN = "self."  # in a stored state, before the name of an array that the user's object keeps


class UserChain:
    """Each chain has an object of the user's class, and one stream of random numbers."""

    def __init__(self, theory: UserTheory, key: int, number: int) -> None:
        self.number, self.sweeps, self._name = number, 0, theory.name
        self.is_whole = True  # False once an update has failed, perhaps half-way through the field
        self._rng = np.random.Generator(np.random.PCG64(np.random.SeedSequence([key, number])))
        self.model = call(f"{self._name}() fails", theory.code.target)
        self.field = self._field_of("start", f"chain {number}", theory.lattice.extents)
        self._attributes = Attributes(self.model, self._rng)

    def sweep(self) -> None:
        self.is_whole = False
        where = f"update {self.sweeps + 1} of chain {self.number}"
        self.field = self._field_of("update", where, self.field)
        self.sweeps, self.is_whole = self.sweeps + 1, True

    def _field_of(self, method: str, where: str, argument: object) -> np.ndarray:
        what = f"{self._name}.{method}"
        field = call(f"{what} fails on {where}", getattr(self.model, method), argument, self._rng)
        if not isinstance(field, np.ndarray) or field.dtype.kind not in NUMERIC or not field.size:
            kind = (
                f"an array of {field.dtype}" if isinstance(field, np.ndarray) else repr(type(field))
            )
            raise InputError(f"{what} must return the field, an array; on {where} it gave {kind}")
        # A stored field comes back in C order, and the order of a sum can change its last bits.
        return np.ascontiguousarray(field)

    def mean_square(self, source: object) -> float:
        with np.errstate(all="ignore"):
            found = float(np.mean(np.abs(self.field).astype(float) ** 2))
        if not np.isfinite(found):
            raise InputError(f"{self._name}.update has left NaN or infinity in {source}")
        return found

    @property
    def lost_attributes(self) -> list[str]:
        """Those of the user's object that `state` cannot hold."""
        return self._attributes.saved(self.field).lost

    def state(self) -> dict[str, np.ndarray]:
        """As plain arrays."""
        saved = self._attributes.saved(self.field)
        rest = {
            "sweeps": self.sweeps,
            "rng": self._rng.bit_generator.state,
            "self": saved.texts,
            "aliases": saved.aliases,
        }
        arrays = {_OWN + name: array for name, array in saved.arrays.items()}
        return {"field": self.field, "rest": np.array(json.dumps(rest)), **arrays}

    @staticmethod
    def sweeps_of(state: Mapping[str, np.ndarray]) -> int:
        return json.loads(str(state["rest"]))["sweeps"]

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        rest = json.loads(str(state["rest"]))
        arrays = {key.removeprefix(_OWN): state[key] for key in state if key.startswith(_OWN)}
        saved = Saved(rest["self"], arrays, rest["aliases"], lost=[])
        self.field, self.sweeps = state["field"], rest["sweeps"]
        self._rng.bit_generator.state = rest["rng"]
        self._attributes.restore(saved, self.field)
