"""One Markov chain of a user's theory, and what its object keeps beside the field."""

import hashlib
import io
import json
import pickle
from collections.abc import Mapping
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from h4mpi._errors import InputError
from h4mpi._user_code import call
from h4mpi.theories.user.theory import UserTheory

# What the user's object keeps beside the field, such as a step size that it tunes.
#
# It is stored as plain arrays and JSON, since loading a pickle would run code from a file.


NUMERIC = "biufc"  # NumPy's kinds


class Saved(NamedTuple):
    texts: dict[str, str]  # as JSON
    arrays: dict[str, np.ndarray]
    aliases: list[str]  # the names of those that are the field itself
    lost: list[str]  # the names of those that may have changed, and would not come back exactly


class Attributes:
    def __init__(self, model: object, rng: np.random.Generator) -> None:
        """Right after `start`. A resumed chain calls it too, so what never changes is not lost."""
        self._model, self._rng = model, rng
        self._at_start = {name: _fingerprint(value) for name, value in self._all().items()}

    def _all(self) -> dict[str, Any]:
        """Without the chain's own generator, which is restored in place."""
        state: Any = object.__getstate__(self._model)
        in_dict, in_slots = state if isinstance(state, tuple) else (state, None)
        found = {**(in_dict or {}), **(in_slots or {})}
        return {name: value for name, value in found.items() if value is not self._rng}

    def saved(self, field: np.ndarray) -> Saved:
        present = self._all()
        saved = Saved({}, {}, [], [name for name in self._at_start if name not in present])
        for name, value in present.items():
            if value is field:
                saved.aliases.append(name)
            elif isinstance(value, np.ndarray) and np.may_share_memory(value, field):
                saved.lost.append(name)  # a copy of a view would no longer follow the field
            elif isinstance(value, np.ndarray | np.generic) and value.dtype.kind in NUMERIC:
                saved.arrays[name] = np.asarray(value)
            elif (now := _fingerprint(value)) and now == self._at_start.get(name):
                continue
            elif (text := _exact_json(value)) is not None:
                saved.texts[name] = text
            else:
                saved.lost.append(name)
        return saved

    def restore(self, saved: Saved, field: np.ndarray) -> None:
        values = {name: json.loads(text) for name, text in saved.texts.items()}
        values |= {name: own if own.ndim else own[()] for name, own in saved.arrays.items()}
        values |= dict.fromkeys(saved.aliases, field)
        for name, value in values.items():
            object.__setattr__(self._model, name, value)


def _exact_json(value: object) -> str | None:
    """None if JSON cannot hold it, or would alter it, as it does a tuple."""
    try:
        text = json.dumps(value)
    except (TypeError, ValueError):
        return None
    return text if json.loads(text) == value else None


class _PicklerWithoutCode(pickle.Pickler):
    def persistent_id(self, value: object) -> str | None:
        """Functions and modules count as constant. A lambda would have no pickle."""
        return value.__name__ if isinstance(value, FunctionType | ModuleType) else None


def _fingerprint(value: object) -> str | None:
    """It changes with the value. None if its state cannot be seen, as that of a generator."""
    try:
        _PicklerWithoutCode(stream := io.BytesIO()).dump(value)
    except Exception:  # the user's own __reduce__ may raise anything
        return None
    return hashlib.sha256(stream.getbuffer()).hexdigest()


# One Markov chain of a user's theory.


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
