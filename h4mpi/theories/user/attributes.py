"""What the user's object keeps beside the field, such as a step size that it tunes.

It is stored as plain arrays and JSON, since loading a pickle would run code from a file.
"""

import hashlib
import io
import json
import pickle
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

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
