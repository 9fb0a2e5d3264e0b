"""The three-gluon vertex with one leg at zero momentum."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats, Ints, Steps
from h4mpi.geometry import Momenta
from h4mpi.theories.gauge.theory import GaugeTheory
from h4mpi.theories.observables.amputation import Amputated
from h4mpi.theories.observables.base import Options, Space

if TYPE_CHECKING:
    from h4mpi.theories.gauge.configuration import Configuration


class SoftVertex(Amputated):
    name = "soft"

    @classmethod
    def asked_for(cls, theory: GaugeTheory, options: Options) -> Self:
        if max(theory.lattice.extents) == 2:
            raise InputError(f"soft needs a momentum with sin p ≠ 0, and {theory.lattice} has none")
        return cls(theory)

    @cached_property
    def _orbits(self) -> Ints:
        """Those of the gluon where sin p does not vanish."""
        theory = self.theory
        return np.flatnonzero(np.any(2 * theory.momenta.n % theory.lattice.extents != 0, axis=1))

    @cached_property
    def spaces(self) -> list[Space]:
        n = self.theory.momenta.n[self._orbits]
        return [Space(self.name, Momenta(self.theory.lattice), n, 0)]

    @property
    def wanted_modes(self) -> Mapping[str, Any]:
        return {"soft": True}

    def measure(self, configuration: "Configuration") -> Steps[Floats]:
        modes = yield from configuration.spectrum()
        return self.theory.momenta(modes.soft_numerator())[self._orbits]

    def legs(self) -> Ints:
        return np.column_stack([self._orbits, self._orbits, np.zeros_like(self._orbits)])
