"""One Markov chain of a user's theory."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from h4mpi._errors import InputError
from h4mpi.theories.user.code import call
from h4mpi.theories.user.theory import UserTheory

_NUMERIC = "biufc"  # NumPy's kinds


class UserChain:
    """Each chain has an object of the user's class, and one stream of random numbers."""

    def __init__(self, theory: UserTheory, key: int, number: int) -> None:
        self.number, self.sweeps, self._name = number, 0, theory.name
        self.is_whole = True  # False once an update has failed, perhaps half-way through the field
        self._rng = np.random.Generator(np.random.PCG64(np.random.SeedSequence([key, number])))
        self.model = call(f"{self._name}() fails", theory.code.target)
        self.field = self._field_of("start", f"chain {number}", theory.lattice.extents)
        self._at_start = self._plain_attributes()

    def sweep(self) -> None:
        self.is_whole = False
        where = f"update {self.sweeps + 1} of chain {self.number}"
        self.field = self._field_of("update", where, self.field)
        self.sweeps, self.is_whole = self.sweeps + 1, True

    def _field_of(self, method: str, where: str, argument: object) -> np.ndarray:
        what = f"{self._name}.{method}"
        field = call(f"{what} fails on {where}", getattr(self.model, method), argument, self._rng)
        if not isinstance(field, np.ndarray) or field.dtype.kind not in _NUMERIC or not field.size:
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

    def _attributes(self) -> dict[str, Any]:
        return getattr(self.model, "__dict__", {})

    def _plain_attributes(self) -> dict[str, str]:
        """As JSON, those of the user's object that it can hold."""
        found = {}
        for name, value in self._attributes().items():
            try:
                found[name] = json.dumps(value)
            except (TypeError, ValueError):
                continue
        return found

    def state(self) -> dict[str, np.ndarray]:
        """Plain arrays, with the numbers and arrays that the object keeps, such as a step size."""
        plain = self._plain_attributes()
        changed = {name: text for name, text in plain.items() if text != self._at_start.get(name)}
        arrays = {
            f"self.{name}": np.asarray(value)
            for name, value in self._attributes().items()
            if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in _NUMERIC
        }
        rest = {"sweeps": self.sweeps, "rng": self._rng.bit_generator.state, "self": changed}
        return {"field": self.field, "rest": np.array(json.dumps(rest)), **arrays}

    @staticmethod
    def sweeps_of(state: Mapping[str, np.ndarray]) -> int:
        return json.loads(str(state["rest"]))["sweeps"]

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        rest = json.loads(str(state["rest"]))
        self.field, self.sweeps = state["field"], rest["sweeps"]
        self._rng.bit_generator.state = rest["rng"]
        attributes = self._attributes()
        attributes.update({name: json.loads(text) for name, text in rest["self"].items()})
        for key, array in state.items():
            if key.startswith("self."):
                attributes[key.removeprefix("self.")] = array if array.ndim else array[()]
