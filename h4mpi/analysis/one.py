"""`analyze`: one ensemble, with a value for each shell or with a smooth curve."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from h4mpi._diagnostic import Accepted, Cause, Diagnostic, admit
from h4mpi._errors import InputError, UndeterminedError
from h4mpi._options import Option, Options, declarations, declared, number, option, refuse_unused
from h4mpi._types import Announce, Floats, silent
from h4mpi._units import DISTANCES, Units
from h4mpi.analysis import checks
from h4mpi.analysis.disagreement import RUNAWAY
from h4mpi.analysis.limit import EFFECTS_OF_A_LIMIT, LimitRequest, chosen_curve
from h4mpi.analysis.scan import scan_continuum
from h4mpi.analysis.window import (
    Analysis,
    Points,
    Window,
    require_curve,
    require_full_shells,
    require_two_directions,
)
from h4mpi.classic.cornell import Cornell
from h4mpi.classic.democratic import Democratic
from h4mpi.classic.global_fit import Global
from h4mpi.classic.local import Local
from h4mpi.classic.method import Extrapolating
from h4mpi.curves.shells import fit_auto, shrunk
from h4mpi.curves.smooth import Smooth
from h4mpi.curves.sommer import of_cornell
from h4mpi.curves.taylor import Taylor
from h4mpi.effects.images import Images
from h4mpi.effects.known import KnownArtifact
from h4mpi.effects.rotation import Rotation
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.autocorrelation import FEW_BINS
from h4mpi.ensemble.spacing import Spacing
from h4mpi.fit.curve_fit import CurveFit
from h4mpi.fit.data import Resampling
from h4mpi.fit.dataset import Reach
from h4mpi.fit.estimate import STATISTICS, UNSEEN_NOISE, Estimate, Parameters
from h4mpi.fit.goodness import goodness
from h4mpi.fit.linalg import refusing_breakdown
from h4mpi.fit.linear import Estimator, Fit, estimate_of
from h4mpi.fit.noise import noisy_weights
from h4mpi.fit.plan import Effect, Plan
from h4mpi.fit.spacings import Spacings
from h4mpi.geometry import Shells, SymmetricPairs
from h4mpi.result.core import Result, with_physical
from h4mpi.result.parts import ContinuumScan, FittedOrbits
from h4mpi.theories.free.model import FreeField

THIN_SHELLS = {2: 1.5, 3: 1.1, 4: 1.5}  # by dimension: with fewer orbits in each, auto fits a curve

EFFECTS = (Rotation, KnownArtifact, Images)
_BAYESIAN = (Extrapolating, Points, Smooth, Taylor, *EFFECTS)
# The method itself, and whatever else has options for it.
METHODS: dict[str, Sequence[Any]] = {
    "auto": _BAYESIAN,
    "smooth": _BAYESIAN,
    "global": (Global,),
    "local": (Local,),
    "democratic": (Democratic,),
    "cornell": (Cornell, Smooth),
}

Outcome = TypeVar("Outcome")


def _spacing(text: str) -> float | str:
    return "stored" if text.strip().lower() == "stored" else number(text)


@dataclass(frozen=True, kw_only=True)
class Choice(Options):
    method: str = declared("auto", "(default auto)", choices=tuple(METHODS))
    spacing: Any = declared(None, "to add GeV or fm", _spacing, metavar="FM|stored")

    def scale(self, ensemble: Ensemble) -> Spacing | None:
        if not isinstance(self.spacing, str):
            if self.spacing is not None and not 1e-30 <= self.spacing <= 1e30:
                raise InputError(
                    f"{option.spacing} must be from 1e-30 to 1e+30, not {self.spacing}"
                )
            return None if self.spacing is None else Spacing(float(self.spacing))
        if self.spacing != "stored":
            raise InputError(
                f"{option.spacing} takes a number in fm, or the word stored, not {self.spacing!r}"
            )
        if ensemble.scale is None:
            raise InputError(f"this ensemble stores no spacing: give {option.spacing} in fm")
        return ensemble.scale


ANALYZE = declarations(Choice, Window, *chain(*METHODS.values()), Resampling)


@refusing_breakdown()
def analyze(
    ensemble: Ensemble,
    given: Mapping[str, Any],
    accept: Accepted = (),
    name: str = "the ensemble",
    announce: Announce = silent,
    scan: bool = False,
) -> Result:
    """With `scan`, a generated free field is also tested against its exact continuum."""
    choice = Choice.of(given)
    uses = {option.method(own): kinds for own, kinds in METHODS.items()}
    refuse_unused(given, option.method(choice.method), uses)
    if isinstance(curve := chosen_curve(given, Smooth), Taylor):
        # Perturbation theory takes the place of a second spacing.
        spacing = choice.spacing if choice.spacing not in (None, "stored") else None
        limit = {**given, "spacings": [spacing or Choice(spacing="stored").scale(ensemble)]}
        return LimitRequest.of(
            "smooth", [ensemble], [name], curve, EFFECTS_OF_A_LIMIT, limit, accept
        ).run(announce)[0]
    request = Request(
        Analysis.of(ensemble, given, curve, accept),
        choice.method,
        METHODS[choice.method][0].of(given).resolved(ensemble),
        curve,
        [effect.of(given) for effect in EFFECTS],
        Points.of(given),
        choice.scale(ensemble),
    )
    return request.run(announce, scan)


@dataclass(frozen=True, eq=False)
class Request:
    analysis: Analysis
    name: str  # of the method
    method: Any
    curve: Smooth
    effects: Sequence[Effect]
    points: Points
    scale: Spacing | None

    def __post_init__(self) -> None:
        window = self.analysis.window
        if self.points.at is not None and window.slices:
            raise InputError(
                f"each time slice has a range of its own, so {option.at} needs {option.nt}, not "
                f"{option.slices(True)}"
            )
        if self.curve.sommer and (window.sliced or self.units.space != DISTANCES):
            raise InputError(
                f"{option.sommer(True)} needs a static potential in position space, without slices"
            )

    @property
    def units(self) -> Units:
        return self.analysis.ensemble.geometry.units()

    @property
    def spacing(self) -> float | None:
        return self.scale.value if self.scale else None

    @property
    def is_bayesian(self) -> bool:
        return METHODS[self.name] is _BAYESIAN

    @cached_property
    def smooth_because(self) -> str | None:
        """Why `auto` fits a smooth curve, if it does."""
        analysis, shells = self.analysis, self.analysis.shells
        if self.name != "auto":
            return None
        for own in (self.points, self.curve, *self.effects):
            for keyword in own.settings():
                return f"{Option(keyword)} needs the whole curve"
        if analysis.ensemble.geometry.twisted:
            return "twisted momenta lie in no common shells"
        if isinstance(analysis.ensemble.geometry, SymmetricPairs):
            return "symmetric pairs are a function of one scale"
        if shells.vectors.shape[1] > 1 or analysis.window.slices:
            return None
        thin = f"the shells are too thin ({shells.sizes.mean():.2f} orbits each on average)"
        try:
            require_full_shells(analysis.data, shells, self.method.target)
        except UndeterminedError:
            return thin
        return thin if shells.sizes.mean() < THIN_SHELLS[shells.vectors.shape[2]] else None

    @property
    def smooth(self) -> bool:
        return self.name == "smooth" or self.smooth_because is not None

    def run(self, announce: Announce, scan: bool) -> Result:
        analysis, curves = self.analysis, []
        admit(found := checks.before_a_fit(analysis), analysis.accept)
        if self.smooth:
            reach = Reach.of(analysis.shells, analysis.everything, self.spacing, self.units)
            self.points.require_within(reach)
            analysis.require_origin(self.points)
            curves = self._each_slice(partial(self._curve, announce=announce))
            fits = [curve.fits[0] for curve in curves]
            self._require_near_data([curve.parts[0].continuum for curve in curves])
            result = self._of_curves(curves)
        else:
            fits = self._each_slice(partial(self._shells, announce=announce))
            if self.is_bayesian:
                self._require_near_data([fit.value for fit in fits])
            result = self._of_shells(fits)
            result = replace(result, scan=self._scan(fits)) if scan else result
        found += self._diagnostics(found, fits, curves, result)
        return result.diagnosed(found, analysis.accept)

    def _each_slice(
        self, fit: Callable[[Shells], Outcome], n2_max: Any = math.inf
    ) -> list[Outcome]:
        """Those that cannot be fitted are left out."""
        shells, fits, causes = self.analysis.shells, [], []
        shells = (
            shells if n2_max == math.inf else shells.window(self.analysis.window.n2_min, n2_max)
        )
        for sector in np.unique(shells.sector):
            try:
                fits.append(fit(shells.keep(shells.sector == sector)))
            except UndeterminedError as cause:
                causes.append(cause)
        if not fits:
            raise UndeterminedError(" ".join(map(str, [causes[0], *self._sparse_shells()])))
        return fits

    def _shells(self, shells: Shells, announce: Announce = silent) -> Fit:
        if not self.is_bayesian:
            return self.method.fit(self.analysis.data, shells)
        require_full_shells(self.analysis.data, shells, self.method.target)
        return fit_auto(self.analysis.dataset(shells, self.method.target), announce)

    def _curve(self, shells: Shells, announce: Announce) -> CurveFit:
        """In lattice units."""
        require_curve(shells)
        require_two_directions(shells)
        datasets = [self.analysis.dataset(shells, self.method.target)]
        plan = Plan.of(datasets, Spacings.exact(np.ones(1)), self.curve, self.effects, self.units)
        admit(found := plan.contradictions(), self.analysis.accept)
        curve = plan.fit(announce)
        return replace(
            curve, fits=[replace(curve.fits[0], diagnostics=(*found, *plan.findings(curve)))]
        )

    def _scan(self, fits: list[Fit]) -> ContinuumScan | None:
        ensemble = self.analysis.ensemble
        if ensemble.run is None or self.method.settings().get("target") == "sphere":
            return None
        truth = FreeField(ensemble.geometry.lattice, ensemble.run.mass).continuum
        refit = None if self.is_bayesian else partial(self._each_slice, self._shells)
        return scan_continuum(self.analysis, fits, refit, truth)

    # The result.

    def _of_shells(self, fits: list[Fit]) -> Result:
        data, estimate = self.analysis.data, self._estimate(fits)
        if self.is_bayesian and data.resampling.resampling != "none":
            estimate = shrunk(data, self.analysis.shells, fits, estimate)
        orbits = [self.analysis.orbits(fit) for fit in fits]
        return self._result(fits, estimate, orbits, self._cornell_parameters(fits))

    def _of_curves(self, curves: list[CurveFit]) -> Result:
        """At the shells, or at the points that were asked for. Each time slice has a curve."""
        fits, resampled = [own.fits[0] for own in curves], self.analysis.data.resampling.resampling
        at_shells = [own.posterior.predict(np.sqrt(own.fits[0].shells.x)) for own in curves]
        orbits = [self.analysis.orbits(own.fits[0], own.parts[0]) for own in curves]
        each = [found for own in curves if (found := own.posterior.parameters())]
        parameters = each[0] if each else None
        if each and self.analysis.window.slices:
            names = [
                self._named(n, fit) for p, fit in zip(each, fits, strict=True) for n in p.names
            ]
            estimate = Estimate.of_slices([own.estimate for own in each], resampled != "none")
            parameters = Parameters(tuple(names), estimate)
        result = self._result(
            fits, Estimate.of_slices(at_shells, resampled != "none"), orbits, parameters
        )
        if self.analysis.window.slices:
            return result
        posterior = curves[0].posterior.in_units(self.units.from_lattice(self.spacing))
        result = replace(result, posterior=posterior.for_storing())
        return result if self.points.at is None else result.at(self.points.at)

    def _result(
        self,
        fits: list[Fit],
        estimate: Estimate,
        orbits: list[FittedOrbits],
        parameters: Parameters | None,
    ) -> Result:
        ensemble, each = self.analysis.ensemble, [fit.shells.coordinates for fit in fits]
        coordinates = {name: np.concatenate([own[name] for own in each]) for name in each[0]}
        starts = np.cumsum([0] + [len(fit.shells) for fit in fits[:-1]])
        orbits = [
            replace(o, shell=o.shell + start) for o, start in zip(orbits, starts, strict=True)
        ]
        if parameters and self.curve.sommer and self.scale:
            parameters = parameters.in_fm("r0", self.scale.value, self.scale.error)
        models = Counter[str]()
        for fit in fits:
            models.update({name: weight / len(fits) for name, weight in fit.models.items()})  # type: ignore[arg-type]
        sampled = estimate.samples is not None
        return Result(
            geometry=ensemble.geometry,
            settings=self._settings(),
            coordinates=with_physical(coordinates, self.spacing, self.units),
            estimate=estimate.with_all_noise(),
            fitted=parameters
            and replace(parameters, estimate=parameters.estimate.with_all_noise()),
            bin_counts=ensemble.bin_counts if sampled else None,
            chain=ensemble.chain if sampled else None,
            goodness=goodness(self.analysis.data, fits),
            models=dict(models.most_common()),
            orbits=FittedOrbits.joined(orbits),
            notes=tuple(dict.fromkeys([*self._notes(), *(n for fit in fits for n in fit.notes)])),
            observable=ensemble.observable,
            dimension=ensemble.dimension,
        )

    def _settings(self) -> dict[str, Any]:
        window = self.analysis.window
        found: dict[str, Any] = {"method": self.name, "slices": window.slices}
        resampling = self.analysis.data.resampling
        for own in (window, self.method, resampling, self.points, self.curve, *self.effects):
            found |= own.settings()
        if self.scale:
            found["spacing"] = self.scale.value
        return found | (
            {"spacing_error": self.scale.error} if self.scale and self.scale.error else {}
        )

    def _estimate(self, fits: list[Fit]) -> Estimate:
        """The paper's methods have no model of the noise that would allow for few bins."""
        estimate, dof = estimate_of(self.analysis.data, fits), self.analysis.data.error_dof
        if self.is_bayesian or dof + 1 >= FEW_BINS:
            return estimate
        missed = estimate.budget[STATISTICS].scaled((noisy_weights(dof) - 1) ** 0.5)
        return estimate.widened({UNSEEN_NOISE: missed})

    def _cornell_parameters(self, fits: list[Fit]) -> Parameters | None:
        """Their errors come by the same route as those of the shells."""
        names, linear = [], []
        for fit in (fit for fit in fits if fit.parameters):
            mean = self.analysis.data.mean[fit.shells.orbit]
            found = {name: (float(row @ mean), row) for name, row in fit.parameters.items()}
            if self.curve.sommer:
                found["r0"] = of_cornell(fit.parameters, mean)
            value, rows = map(np.array, zip(*found.values(), strict=True))
            estimator = Estimator(fit.shells, None, rows, -np.eye(len(rows)))
            linear.append(replace(fit, value=value, estimator=estimator))
            names += [self._named(name, fit) for name in found]
        return Parameters(tuple(names), self._estimate(linear)) if names else None

    def _named(self, name: str, fit: Fit) -> str:
        return f"{name} (nt = {fit.shells.sector[0]})" if self.analysis.window.slices else name

    def _notes(self) -> Iterator[str]:
        if reason := self.smooth_because:
            yield f"{reason}, so auto fits one smooth curve, as {option.method('smooth')} does"
        if self.points.at and not self.scale and (stored := self.analysis.ensemble.scale):
            yield (
                f"{option.at} is taken in lattice units. For {self.units.of_points} at the stored "
                f"spacing of {stored}, add {option.spacing('stored')}"
            )
        yield from self.analysis.origin_notes(self.points)

    # The tests.

    def _require_near_data(self, values: list[Floats]) -> None:
        data, ensemble = self.analysis.data, self.analysis.ensemble
        largest = (np.abs(data.mean) + data.error)[self.analysis.shells.orbit].max()
        if not (reached := np.abs(np.concatenate(values)).max()) < RUNAWAY * largest:
            cure = "Check that the lattice and the points were read as they were meant"
            if ensemble.cautions:
                cure = f"The ensemble has a warning: {'. '.join(map(str, ensemble.cautions))}"
            raise InputError(
                f"the fit diverges: it reaches {reached:.2g}, while the data stay below "
                f"{largest:.2g}. {cure}"
            )

    def _sparse_shells(self) -> Iterable[Diagnostic]:
        within_shells = isinstance(self.method, Extrapolating) and not self.smooth
        return checks.sparse_shells(self.analysis) if within_shells else ()

    def _misfit_between_slices(self) -> list[Diagnostic]:
        """The paper's methods have misfits of their own."""
        analysis = self.analysis
        if not (self.is_bayesian and checks.mixes_matsubara_modes(analysis)):
            return []
        given = {"slices": True, "n2_min": analysis.window.n2_min, "n2_max": analysis.window.n2_max}
        try:
            sliced = Analysis.of(analysis.ensemble, given, Smooth(), analysis.accept)
            request = replace(self, analysis=sliced, name="auto", points=Points(), effects=())
            return list(checks.misfit_between_slices(sliced, request._each_slice(request._shells)))
        except UndeterminedError:
            return []

    def _diagnostics(
        self, known: list[Diagnostic], fits: list[Fit], curves: list[CurveFit], result: Result
    ) -> Iterator[Diagnostic]:
        """What the fit adds to those that were `known` before it."""
        analysis = self.analysis
        unlike = [found for found in known if found.cause is Cause.UNLIKE_SLICES]
        scattered = max(fit.scatter for fit in fits) >= checks.EXCESS_SCATTER
        if not unlike and (scattered or result.goodness.rejected):
            unlike = self._misfit_between_slices()
        too_large = list(checks.errors_too_large(analysis, result.goodness))
        yield from (*checks.no_samples(analysis), *unlike, *too_large)
        yield from (*checks.periodic_images(analysis), *self._sparse_shells())
        for fit in fits:
            yield from fit.diagnostics
            if not unlike:  # that is then the cause of any misfit
                yield from checks.excess_scatter(analysis, fit)
        if self.is_bayesian and not too_large:  # such errors hide the artifacts in any window
            for curve in curves:
                yield from checks.few_directions(curve.leader)
            for fit in fits:
                yield from checks.few_orbits(fit, self.smooth)
        if left := sorted({*analysis.shells.sector.tolist()} - {f.shells.sector[0] for f in fits}):
            evidence = f"the slices nt = {left} have too few orbits to fit, and are left out"
            yield Diagnostic(Cause.LEFT_OUT, evidence)
        if not unlike:
            yield from checks.misfit(analysis, result.goodness, self.is_bayesian)
        if not result.systematic:
            yield from checks.singular_covariance(analysis, result.estimate.total)
        yield from checks.soft_shells(analysis)
