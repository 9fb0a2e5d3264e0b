"""One ensemble, with the window and the method that it is to be fitted with."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from h4mpi._diagnostic import Accepted, Cause
from h4mpi._errors import InputError, UndeterminedError
from h4mpi._units import PHYSICAL, Units
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.points import show
from h4mpi.extrapolation.bayes.dataset import Dataset
from h4mpi.extrapolation.bayes.noise import Noise
from h4mpi.extrapolation.errors.posterior import points
from h4mpi.extrapolation.linear.data import Data
from h4mpi.extrapolation.linear.resampling import Resampling
from h4mpi.extrapolation.request.artifact import known_artifact
from h4mpi.extrapolation.request.reach import Reach
from h4mpi.extrapolation.request.settings import Resolved, Settings
from h4mpi.extrapolation.request.support import require_full_shells
from h4mpi.geometry import Momenta, Shells, SymmetricPairs

THIN_SHELLS = {
    2: 1.5,
    3: 1.1,
    4: 1.5,
}  # by dimension: with fewer orbits per shell, auto fits a curve
# Momenta that share their gauge fields, or were interpolated, can have almost no noise of their
# own. No form of a Z factor holds to better than this, and a fit that tried would bend its Z.
FACTOR_RESOLUTION = 1e-4
# Beyond this component, sin p folds back. A model in sin p then takes the orbit for one of a low
# momentum, and wins on what is only an artifact of the quarks' loops.
_FOLDING = np.pi / 2 * (1 + 1e-9)


@dataclass(frozen=True, eq=False)
class Analysis:
    ensemble: Ensemble
    settings: Resolved
    data: Data
    shells: Shells  # of the window
    everything: Shells  # of the whole ensemble
    artifact: Ensemble | None = None

    @classmethod
    def of(
        cls, ensemble: Ensemble, settings: Settings, artifact: Ensemble | None = None
    ) -> "Analysis":
        ensemble = ensemble.usable(settings.accept)
        chosen = settings.resolved(ensemble)
        everything = ensemble.geometry.shells(ensemble.n, chosen.sliced)
        if chosen.nt is not None:
            everything = _one_slice(ensemble, everything, chosen.nt)
        shells = everything.window(chosen.n2_min, chosen.n2_max)
        if chosen.operator and ensemble.geometry.space == "momentum":
            shells = shells.keep_orbits(np.abs(shells.vectors).max(axis=(1, 2)) <= _FOLDING)
        if not len(shells):
            raise UndeterminedError(
                f"the window ]{chosen.n2_min:g}, {chosen.n2_max:g}] holds no data, which "
                f"run from n² = {everything.legs.min():g} to {everything.legs.max():g}: "
                "change --n2-min or --n2-max"
            )
        if ensemble.bin_counts is not None and len(ensemble.bin_counts) < 2:
            raise InputError("the ensemble has one bin, and errors need at least two")
        unweighable = shells.orbit[~(ensemble.error[shells.orbit] > 0)]
        if len(unweighable):
            raise InputError(
                f"the orbit {show(ensemble.n[unweighable[0]])} is the same in every bin, "
                "so it has no error to be weighted with"
            )
        data = Data(
            ensemble.mean,
            ensemble.error,
            ensemble.bin_means,
            ensemble.bin_counts,
            ensemble.independent,
            artifact=None if artifact is None else known_artifact(ensemble, shells, artifact),
            doubts=ensemble.doubts,
            resolution=FACTOR_RESOLUTION if chosen.operator else 0.0,
            resampling=Resampling(
                chosen.resampling, chosen.resamples, chosen.seed, ensemble.samples == "bootstrap"
            ),
        )
        if data.resampling.given and (worth := ensemble.independent_bins) < ensemble.n_configs:
            data = replace(data, rank=worth - 1)
        if ensemble.chain and Cause.SHORT_BINS.word not in (*ensemble.accepted, *chosen.accept):
            data = data.widened(ensemble.chain.missed_variance)
        if chosen.dressing:
            p2 = (Momenta(ensemble.geometry.lattice).momenta(ensemble.n) ** 2).sum(axis=1)
            doubts = {part: shifts * p2[:, None] for part, shifts in data.doubts.items()}
            data = replace(
                data, mean=data.mean * p2, error=data.error * p2, dressing=p2, doubts=doubts
            )
        return cls(ensemble, chosen, data, shells, everything, artifact)

    @property
    def accept(self) -> Accepted:
        """What the request accepts, and what an earlier step has."""
        return (*self.settings.accept, *self.ensemble.accepted)

    @cached_property
    def smooth_because(self) -> str | None:
        """Why `auto` fits a smooth curve, if it does."""
        s, shells = self.settings, self.shells
        if s.method != "auto":
            return None
        if s.at is not None:
            return "--at asks for values between the shells"
        if s.sommer:
            return "--sommer needs a derivative"
        if s.artifact:
            return "--artifact removes a term from the whole curve"
        if self.ensemble.geometry.twisted:
            return "twisted momenta lie in no common shells"
        if isinstance(self.ensemble.geometry, SymmetricPairs):
            return "symmetric pairs are a function of one scale"
        if shells.vectors.shape[1] > 1 or s.slices:
            return None
        thin = f"the shells are too thin ({shells.sizes.mean():.2f} orbits each on average)"
        try:
            require_full_shells(self.data, shells, s.target)
        except UndeterminedError:
            return thin
        return thin if shells.sizes.mean() < THIN_SHELLS[shells.vectors.shape[2]] else None

    @property
    def smooth(self) -> bool:
        return self.settings.method == "smooth" or self.smooth_because is not None

    def dataset(self, shells: Shells | None = None, coupling: int = 0) -> Dataset:
        """Of the whole window, or of these shells in it."""
        lattice, shells = self.ensemble.geometry.lattice, shells or self.shells
        return Dataset(
            data=self.data,
            shells=shells,
            noise=Noise.of(self.data, shells),
            target=self.settings.target,
            size=lattice.size,
            extents=lattice.extents[:-1] if self.settings.sliced else lattice.extents,
            coupling=coupling,
            origin=None if self.no_origin_because else self._origin,
        )

    @cached_property
    def no_origin_because(self) -> str | None:
        """Why there is no value at p = 0 to give."""
        if self.shells.position_space:
            return "it is for p = 0, and these data are positions"
        if self.settings.slices or self.shells.vectors.shape[1] > 1:
            return "it is for one curve of one momentum"
        if not len(self._origin):
            return "the data hold no value at p = 0"
        orbit = self._origin.orbit[0]
        if not self.ensemble.error[orbit] > 0:
            return "the value at p = 0 has no error"
        if self.data.dressing is not None and not self.data.dressing[orbit]:
            return "p²F vanishes there; leave out --dressing"
        return None

    @cached_property
    def _origin(self) -> Shells:
        return self.everything.keep(self.everything.x == 0)

    def origin_notes(self) -> list[str]:
        """A window that starts at zero suggests that the user wants p = 0 too."""
        at = self.settings.at
        if self.no_origin_because or self.settings.n2_min >= 1:
            return []
        if at is not None and not points(at).all():
            return []
        return ["the measured value at p = 0 is no part of the fit; --at 0 gives it"]

    def require_origin(self) -> None:
        if self.no_origin_because:
            raise InputError(f"--at 0 is not possible, since {self.no_origin_because}")

    def reach(self, spacing: float | None, units: Units = PHYSICAL) -> Reach:
        """In these units, if there is a spacing."""
        scale, unit = 1.0, "in lattice units"
        if spacing and self.shells.position_space:
            scale, unit = spacing, units.length
        elif spacing:
            scale, unit = units.hbar_c / spacing, units.momentum
        measured = self.everything.x[self.everything.x > 0]
        low, high = scale * np.sqrt([self.shells.x.min(), self.shells.x.max()])
        lowest, highest = scale * np.sqrt([measured.min(), measured.max()])
        return Reach(low, high, lowest, highest, unit)

    def require_points(self) -> None:
        """Those of `--at` must lie within the data."""
        if self.settings.at is None:
            return
        wanted = points(self.settings.at)
        self.reach(self.settings.spacing).require(wanted[wanted > 0], "--at")
        if not wanted.all():
            self.require_origin()


def _one_slice(ensemble: Ensemble, everything: Shells, nt: int) -> Shells:
    """The modes nt and its mirror image are one orbit."""
    geometry, held = ensemble.geometry, np.unique(everything.sector)
    point = np.append(
        np.zeros(geometry.width - 1, dtype=np.int64), min(abs(nt), 2**31) * np.sign(nt)
    )
    mode = geometry.canonical(point[None])[0, -1]
    if geometry.outside(point).any() or mode not in held:
        raise InputError(f"there is no time slice --nt {nt}: the data have {held.tolist()}")
    return everything.keep(everything.sector == mode)
