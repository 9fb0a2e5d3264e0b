"""One method on one ensemble, in any window."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from h4mpi._errors import InputError, UndeterminedError
from h4mpi._types import Floats
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.points import show
from h4mpi.extrapolation import bases
from h4mpi.extrapolation.covariance import Covariance
from h4mpi.extrapolation.fit import Data, Fit
from h4mpi.extrapolation.methods.auto import fit_auto, require_support
from h4mpi.extrapolation.methods.cornell import fit_cornell
from h4mpi.extrapolation.methods.democratic import fit_democratic
from h4mpi.extrapolation.methods.global_fit import fit_global
from h4mpi.extrapolation.methods.local import fit_local
from h4mpi.extrapolation.methods.smooth import fit_smooth
from h4mpi.extrapolation.settings import HBAR_C, Resolved, Settings, points, require_inside
from h4mpi.geometry import Momenta, Shells

_SPARSE = {3: 1.25, 4: 2.0}  # orbits per shell, by dimension: cubic shells are always thin
_THIN = {3: 1.1, 4: 1.5}  # below this, `auto` gives up the free shell values


@dataclass(frozen=True, eq=False)
class Analysis:
    ensemble: Ensemble
    settings: Resolved
    data: Data
    shells: Shells  # of the whole window
    soft_shells: int  # shells anywhere with a vanishing leg that others do not share

    @classmethod
    def of(cls, ensemble: Ensemble, settings: Settings) -> "Analysis":
        chosen = settings.resolved(ensemble)
        everything = ensemble.geometry.shells(ensemble.n, chosen.slices)
        shells = everything.window(chosen.n2_min, chosen.n2_max)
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
        )
        if ensemble.samples == "bootstrap":
            data = replace(data, rank=_rank(data, shells))
        if chosen.dressing:
            p2 = (Momenta(ensemble.geometry.lattice).momenta(ensemble.n) ** 2).sum(axis=1)
            bins = None if data.bin_means is None else data.bin_means * p2
            data = replace(data, mean=data.mean * p2, error=data.error * p2, bin_means=bins)
        legs = everything.legs[:, everything.legs.any(axis=0)]
        return cls(
            ensemble, chosen, data, shells, int((legs.any(axis=1) & ~legs.all(axis=1)).sum())
        )

    @cached_property
    def smooth_because(self) -> str | None:
        """Why `auto` fits a smooth curve, if it does."""
        s, shells = self.settings, self.shells
        if s.method != "auto":
            return None
        if s.at is not None:
            return "--at asks for values between the shells"
        if self.ensemble.geometry.twisted:
            return "twisted momenta lie in no common shells"
        if shells.vectors.shape[1] > 1 or s.slices:
            return None
        thin = f"the shells are too thin ({shells.sizes.mean():.2f} orbits each on average)"
        try:
            require_support(self.data, shells, s.target)
        except UndeterminedError:
            return thin
        return thin if shells.sizes.mean() < _THIN[shells.vectors.shape[2]] else None

    @property
    def smooth(self) -> bool:
        return self.settings.method == "smooth" or self.smooth_because is not None

    @cached_property
    def at(self) -> Floats | None:
        """The squares in lattice units that `--at` asks for."""
        s, x = self.settings, self.shells.x
        if s.at is None:
            return None
        scale, unit = 1.0, "in lattice units"
        if s.spacing:
            scale, unit = (s.spacing, "fm") if self.shells.falling else (HBAR_C / s.spacing, "GeV")
        require_inside(points(s.at), x.min() ** 0.5 * scale, x.max() ** 0.5 * scale, "--at", unit)
        return (points(s.at) / scale) ** 2

    def fit(self, n2_max: float | None = None) -> tuple[list[Fit], list[int]]:
        """A fit for each sector, and the sectors that could not be fitted."""
        shells = self.shells
        if n2_max is not None:
            shells = shells.window(self.settings.n2_min, n2_max)
        fits, skipped, causes = [], [], []
        for sector in np.unique(shells.sector):
            try:
                fits.append(self._fit(shells.keep(shells.sector == sector)))
            except UndeterminedError as cause:
                skipped.append(int(sector))
                causes.append(str(cause))
        if not fits:
            raise UndeterminedError(" ".join([causes[0], *self.sparseness()]))
        return fits, skipped

    def propagated(self, fits: list[Fit]) -> Covariance:
        """The statistical covariance for independent orbits."""
        parts = [fit.estimator.propagate(self.data.error[fit.shells.orbit]) for fit in fits]
        return Covariance.blocks([part.compressed() for part in parts])

    @property
    def warnings(self) -> list[str]:
        """Those that hold whatever the method."""
        ensemble, found = self.ensemble, list(self.ensemble.warnings)
        found = [text for text in found if not (self.settings.slices and "--slices" in text)]
        if ensemble.bin_means is None and not ensemble.independent:
            found.append(
                "there are no samples, so the errors treat orbits as independent; "
                "ingest a value for each configuration to carry their correlations through"
            )
        if self.shells.falling and self.settings.n2_max > ensemble.geometry.default_n2_max:
            found.append("past R = L/2, periodic images break rotational symmetry too")
        return found

    def sparseness(self) -> tuple[str, ...]:
        """A warning if shells hold too few orbits to show the artifacts."""
        lattice, density = self.ensemble.geometry.lattice, self.shells.sizes.mean()
        enough = density >= _SPARSE[self.shells.vectors.shape[2]]
        if enough or self.settings.method in ("democratic", "cornell") or self.smooth:
            return ()
        text = (
            f"Too few orbits per shell ({density:.2f} on average): the artifacts are barely seen."
        )
        if lattice.permuted < lattice.dimension and not self.settings.slices:
            text += (
                f" At the aspect ratio T/L = {lattice.extents[-1]}/{lattice.size}, few points of "
                "different time slices share a shell; --slices does not need them to."
            )
        return (text,)

    def _fit(self, shells: Shells) -> Fit:
        s, data = self.settings, self.data
        if self.smooth:
            return fit_smooth(data, shells, s.target, s.dressing, self.at)
        match s.method:
            case "democratic":
                return fit_democratic(data, shells, s.cut, s.cut_size)
            case "local":
                slopes = None if s.slopes == "interpolate" else self._functions(shells.x)
                return fit_local(data, shells, s.order, s.target, slopes)
            case "global":
                return fit_global(data, shells, s.order, s.target, self._functions(shells.x))
            case "cornell":
                return fit_cornell(data, shells)
            case _:
                return fit_auto(data, shells, s.target)

    def _functions(self, x: Floats) -> Floats:
        s = self.settings
        match s.basis or s.slopes:
            case "chebyshev":
                return bases.chebyshev(x, s.degree)
            case "fourier":
                return bases.fourier(x, s.degree)
            case "massive":
                return bases.massive(x, s.mass)
            case _:
                return bases.laurent(x, s.powers)


def _rank(data: Data, shells: Shells) -> int | None:
    """Samples from N configurations span N − 1 directions, which shows if there are more orbits."""
    scaled = (data.fluctuations(shells).T / data.error[shells.orbit])[:, :500]
    strength = np.linalg.svd(scaled, compute_uv=False)[: min(len(scaled) - 1, scaled.shape[1])]
    gaps = np.flatnonzero(strength[8:] < 0.02 * strength[7:-1])
    return 8 + int(gaps[0]) if len(gaps) else None
