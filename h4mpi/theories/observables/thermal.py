"""The electric and the magnetic gluon propagator, which differ at finite temperature.

Away from p = 0, the trace `gluon` is (D_E + 2D_M)/3.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats, Mask, Steps
from h4mpi.theories.gauge.theory import GaugeTheory
from h4mpi.theories.observables.base import Options
from h4mpi.theories.observables.gluon import Gluon

if TYPE_CHECKING:
    from h4mpi.theories.gauge.configuration import Configuration


class _Thermal(Gluon):
    @classmethod
    def asked_for(cls, theory: GaugeTheory, options: Options) -> Self:
        if not theory.lattice.time_is_distinct:
            raise InputError(
                f"{cls.name} needs a time extent T that differs from L. On {theory.lattice} the "
                "orbits mix time with space, so measure gluon"
            )
        return cls(theory)

    @property
    def wanted_modes(self) -> Mapping[str, Any]:
        return {"temporal": True}

    def measure(self, configuration: "Configuration") -> Steps[Floats]:
        theory, modes = self.theory, (yield from configuration.spectrum())
        temporal, spatial = (theory.momenta(part) / theory.coupling2 for part in modes.parts())
        hat2 = 4 * np.sin(np.pi * theory.momenta.n / theory.lattice.extents) ** 2
        spatial_hat2 = hat2[:, :3].sum(axis=1)
        moving = spatial_hat2 > 0
        ratio = hat2[:, 3] / np.where(moving, spatial_hat2, 1)
        return self._project(temporal, spatial, ratio, moving)

    @abstractmethod
    def _project(self, temporal: Floats, spatial: Floats, ratio: Floats, moving: Mask) -> Floats:
        """From E = D_tt, S = Σ_i D_ii and r = p̂_t²/p̂_s², which exists where p_s ≠ 0."""


class Electric(_Thermal):
    name = "electric"

    def _project(self, temporal: Floats, spatial: Floats, ratio: Floats, moving: Mask) -> Floats:
        """D_E = (1 + r)E. At p_s = 0 it is S/3, and at p = 0, the first orbit, it is E."""
        found = np.where(moving, (1 + ratio) * temporal, spatial / 3)
        found[0] = temporal[0]
        return found


class Magnetic(_Thermal):
    name = "magnetic"

    def _project(self, temporal: Floats, spatial: Floats, ratio: Floats, moving: Mask) -> Floats:
        """D_M = (S − rE)/2. At p_s = 0 it is S/3."""
        return np.where(moving, (spatial - ratio * temporal) / 2, spatial / 3)
