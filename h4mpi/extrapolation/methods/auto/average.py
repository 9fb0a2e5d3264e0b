"""The average over families, and its error budget."""

import numpy as np

from h4mpi._errors import UndeterminedError
from h4mpi._types import Floats
from h4mpi.extrapolation import bases
from h4mpi.extrapolation.covariance import Covariance
from h4mpi.extrapolation.evidence import DECISIVE, NEGLIGIBLE, shares_of
from h4mpi.extrapolation.fit import Data, Fit
from h4mpi.extrapolation.goodness import scatter_warning
from h4mpi.extrapolation.methods.auto.families import Family, families
from h4mpi.extrapolation.methods.auto.posterior import posterior
from h4mpi.extrapolation.methods.auto.priors import Reduced
from h4mpi.extrapolation.noise import ROUND_OFF, small_sample_factor
from h4mpi.extrapolation.solver import Design, Estimator, by_row, solve
from h4mpi.geometry import Shells
from h4mpi.geometry.invariants import artifact_terms

MIN_DOF = 3  # orbits beyond the first of each shell
_REMEDY = "Widen the window (--n2-max), or measure more orbits in each shell."
_THIN_DOF = 20


def fit_auto(data: Data, shells: Shells, target: str) -> Fit:
    dof = len(shells.orbit) - len(shells)
    require_support(data, shells, target)
    # The models see positive data of order 1, so that neither sign nor units matter.
    mean = data.mean[shells.orbit]
    unit = np.copysign(np.median(np.hypot(mean, data.error[shells.orbit])), mean[0])
    error = np.maximum(data.error[shells.orbit], ROUND_OFF * np.abs(mean)) / abs(unit)
    candidates = list(families(shells, mean / unit, error, target))
    reduced = [Reduced(family.columns()) for family in candidates]

    expected = _noise_level(data, shells, dof, candidates[0])
    stated = expected * small_sample_factor(data)
    noise = _scatter_level(reduced, max(stated, _misfit_level(reduced, dof)), dof)
    priors = [problem.priors(noise) for problem in reduced]
    evidence = np.array([[prior.ln_evidence for prior in row] for row in priors])
    evidence += _luck(candidates, reduced, noise)[:, None] / 2
    weight = shares_of(evidence)

    results, names, totals = [], [], []
    for i in np.argsort(-weight.sum(axis=1)):
        if (total := weight[i].sum()) > NEGLIGIBLE:
            used = np.flatnonzero(weight[i] > NEGLIGIBLE * total)
            widths = [priors[i][j].widths for j in used]
            shares = weight[i, used] / weight[i, used].sum()
            results.append(posterior(candidates[i], widths, shares, noise))
            names.append(candidates[i].name)
            totals.append(total)
    shares = np.array(totals) / sum(totals)

    values = np.array([result.value for result in results])
    value = shares @ values
    estimator = Estimator.mixture([result.estimator for result in results], shares)
    unresolved = [np.sqrt(s) * result.unresolved for s, result in zip(shares, results, strict=True)]
    spread = by_row(np.sqrt(shares), values - value).T
    systematic = Covariance.of(unit * np.hstack([*unresolved, spread]))
    if noise > expected:
        systematic += estimator.propagate(abs(unit) * error * np.sqrt(noise - expected))
    best = results[0]
    return Fit(
        value=unit * value,
        estimator=estimator,
        residuals=np.sign(unit) * best.residuals,
        respond=lambda values: best.respond(values / abs(unit)),
        dof=max(dof - best.parameters, 0),
        systematic=systematic.compressed(),
        models=dict(zip(names, map(float, shares), strict=True)),
        warnings=_warnings(dof, best.parameters)
        + scatter_warning(noise / stated * min(expected, 1)),
    )


def require_support(data: Data, shells: Shells, target: str) -> None:
    """Priors would always give an answer, so first ask that the data alone see the artifacts.

    They must fix each a² term at two scales. Otherwise the artifacts that they do see, which may
    vanish by a symmetry, would set the prior of those that they do not.
    """
    if len(shells.orbit) - len(shells) < MIN_DOF:
        raise UndeterminedError(
            f"the data cannot support an extrapolation: the {len(shells)} shells of the window "
            f"hold {len(shells.orbit)} orbits, so they hardly show the artifacts. {_REMEDY}"
        )
    terms = artifact_terms(shells, 2, target)
    solve(
        data.weights(shells), bases.columns(shells, terms, bases.laurent(shells.x, (0, 1))), _REMEDY
    )


def _noise_level(data: Data, shells: Shells, dof: int, family: Family) -> float:
    """The variance, in errors squared, of the noise that no smooth function can absorb.

    Noise that is common to many orbits is itself a smooth lattice function. The models extrapolate
    it along with the signal, and resampling carries it into the statistical error. Only the rest
    may enter the likelihood.
    """
    if data.independent or data.bin_means is None:
        return 1.0
    columns = family.columns()
    basis = Design(columns.weights, columns.matrix).basis
    deviations = data.weights(shells).deviations(data.fluctuations(shells))
    if dof >= 2 * basis.shape[1]:
        deviations -= basis @ (basis.T @ deviations)
        dof -= basis.shape[1]
    return max(float(np.sum(deviations**2)) / dof, 1e-6)


def _scatter_level(reduced: list[Reduced], noise: float, dof: int) -> float:
    """The noise, or a louder one if the data demand it.

    With more columns than degrees of freedom, a model can fit any scatter. But it needs wild
    coefficients for that, and louder noise then has the better evidence.
    """
    stated, louder, levels = np.array([problem.scatter(noise) for problem in reduced]).T
    if louder.max() < stated.max() + DECISIVE:
        return noise
    return noise * levels[louder.argmax()] * (1 + 4 / dof)


def _misfit_level(reduced: list[Reduced], dof: int) -> float:
    """A lower bound on the scatter that the best family leaves with all its columns free."""
    free = [(problem.misfit, dof - len(problem.problem.data)) for problem in reduced]
    return min(
        (chi2 / (left + 3 * np.sqrt(2 * left)) for chi2, left in free if left > 0), default=0
    )


def _luck(candidates: list[Family], reduced: list[Reduced], noise: float) -> Floats:
    """The part of each family's χ² that is no evidence against it.

    A shell's free value absorbs one direction of the noise, and which one depends on the transform.
    So even two perfect transforms differ in χ², with a variance of 4 sin²θ for each shell.
    """
    best = min(reduced, key=lambda problem: problem.misfit)
    luck = []
    for family, problem in zip(candidates, reduced, strict=True):
        kin = (
            r for f, r in zip(candidates, reduced, strict=True) if f.transform == family.transform
        )
        cosines = family.shells.total(problem.absorbed * best.absorbed)
        scatter = 2 * np.sqrt(np.sum(1 - cosines**2).clip(0))
        luck.append(min((min(r.misfit for r in kin) - best.misfit) / noise, 3 * scatter))
    return np.array(luck)


def _warnings(dof: int, parameters: float) -> tuple[str, ...]:
    if dof < _THIN_DOF or parameters < 1:
        return (
            f"the data say little about the artifacts ({dof} orbits beyond one for each shell), "
            "so the result leans on the priors and its errors are wide",
        )
    return ()
