"""An artifact A that the user knows:  data = curve · (1 + size · A).

The size has the mean 1, and may run slowly with p and with the spacing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi._errors import InputError, naming
from h4mpi._notation import bracketed
from h4mpi._options import declared, option
from h4mpi._types import Floats
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.points import show
from h4mpi.ensemble.products import of_artifact
from h4mpi.fit.curve_fit import CurveFit
from h4mpi.fit.linalg import by_row
from h4mpi.fit.model import IDENTITY, LOGARITHM, UNIT, Model, Prior, Role, Term, Transform
from h4mpi.fit.plan import Effect, Plan
from h4mpi.fit.series import Kinematics, logarithm
from h4mpi.geometry import Shells
from h4mpi.geometry.base import unique_rows
from h4mpi.geometry.expansions import Expansion
from h4mpi.theories.quarks.artifact import DOUBTS

SIZE = "artifact_size"
# A holds its coupling, but the user may still be wrong. If it is the whole artifact, its size is
# nearer to 1, and the other artifacts are an order smaller.
TRUSTED_SIZE = Prior(-1)
KNOWN_SIZE = Prior(0, remaining=TRUSTED_SIZE)
KNOWN_RUNNING = Prior(-2.5, (1.5, 1), {"degree": (0.1, 0.4)})
KNOWN_DEGREE = 4
NEGATIVE = 2  # σ below zero. The prior has the mean 1, so only the data can take a size there.
_SMALL = 0.5  # a relative artifact is below this somewhere; a ratio to the continuum is near 1


@dataclass(frozen=True, kw_only=True, eq=False)
class KnownArtifact(Effect):
    artifact: Sequence[Ensemble] = declared(
        None,
        "an ensemble of a known relative artifact for each of the data; its size is fitted",
        metavar="FILE",
        count="each",
        refers_to="ensemble",
    )
    values: Sequence[Floats] = ()  # (orbit, 1 + doubt), for all orbits of each ensemble

    def checked(self, plan: Plan) -> Self:
        if self.artifact is None:
            return self
        count = len(plan.datasets)
        if len(self.artifact) != count or not all(isinstance(e, Ensemble) for e in self.artifact):
            raise InputError(
                f"{option.artifact} takes one ensemble for each of the data, which is {count}"
            )
        return self.with_artifacts(plan, self.artifact)

    def with_artifacts(self, plan: Plan, artifacts: Sequence[Ensemble]) -> Self:
        labels = sorted({label for own in artifacts for label in own.doubt_labels.get(DOUBTS, ())})
        values = []
        for dataset, own in zip(plan.datasets, artifacts, strict=True):
            with naming(dataset.name):
                values.append(
                    _at_orbits(dataset.ensemble, dataset.shells, own.of_one_scale(), labels)
                )
        return replace(self, values=values)

    def contradictions(self, plan: Plan) -> Iterator[Diagnostic]:
        for dataset, own in zip(plan.datasets, self.artifact or (), strict=False):
            for found in of_artifact(dataset.ensemble, own, plan.curve.quark_operator):
                yield found.of(dataset.name)

    def terms(self, plan: Plan, transform: Transform, expansion: Expansion) -> list[Term]:
        several = plan.spacings.distinct

        def effect(at: Kinematics) -> tuple[Floats, Floats]:
            """What a size of 1 adds to g(F), and what another size adds beyond its own multiple."""
            exact = artifact = self.values[at.dataset.number][at.dataset.shells.orbit, 0]
            if transform is LOGARITHM:
                exact = np.log1p(artifact)
            elif transform is IDENTITY:
                exact = artifact / (1 + artifact)
            return at.relative * exact, at.relative * exact * artifact

        def size(at: Kinematics) -> Floats:
            return effect(at)[0][:, None]

        def running(at: Kinematics) -> Floats:
            first, second = effect(at)
            polynomials = by_row(1 / at.series[:, 0], at.series[:, 1 : KNOWN_DEGREE + 1])
            columns = [by_row(first, polynomials), second / np.exp(KNOWN_RUNNING.centre)]
            if several:
                columns.append(first * logarithm(at.size))
            return np.column_stack(columns)

        def doubts(at: Kinematics) -> Floats:
            own = self.values[at.dataset.number][at.dataset.shells.orbit]
            return by_row(at.relative / (1 + own[:, 0]), own[:, 1:])

        if not self.values:
            return []
        role, degree = Role.ANISOTROPIC, np.append(np.arange(KNOWN_DEGREE), [0] * (1 + several))
        terms = [
            Term("known artifact", role, KNOWN_SIZE, 1, size, mean=1, parameter=SIZE),
            Term("its running", role, KNOWN_RUNNING, len(degree), running, {"degree": degree}),
        ]
        if count := self.values[0].shape[1] - 1:
            terms.append(Term("its doubts", role, UNIT, count, doubts))
        return terms

    def further_models(self, models: list[Model]) -> list[Model]:
        """Each has a twin that trusts the user, and the evidence decides between them."""
        return [model.with_priors(lambda prior: prior.remaining) for model in models if self.values]

    def findings(self, plan: Plan, fit: CurveFit) -> Iterator[Diagnostic]:
        if self.values and (size := fit.posterior[SIZE]).value < -NEGATIVE * size.error:
            found = bracketed(size.value[0], size.error[0])
            cure = "Check its sign: it must be lattice/continuum − 1, of the same quantity"
            yield Diagnostic(
                Cause.WRONG_ARTIFACT, f"the data have {found} times the known artifact", cure
            )

    def settings(self) -> dict[str, Any]:
        return {"artifact": True} if self.artifact or self.values else {}


def _at_orbits(ensemble: Ensemble, window: Shells, artifact: Ensemble, labels: list[str]) -> Floats:
    """Its value and its doubts at the ensemble's orbits. Those of the window must have one."""
    if artifact.geometry != ensemble.geometry:
        raise InputError(
            f"the known artifact is for {_described(artifact)}, but the data are for "
            f"{_described(ensemble)}: give {option.artifact} in the order of the files"
        )
    orbits, index = unique_rows(np.vstack([artifact.n, ensemble.n]))
    doubts = dict(
        zip(
            artifact.doubt_labels.get(DOUBTS, ()),
            artifact.doubts.get(DOUBTS, np.empty(0)).T,
            strict=True,
        )
    )
    values = np.full((len(orbits), 1 + len(labels)), np.nan)
    own = [artifact.mean, *(doubts.get(label, 0 * artifact.mean) for label in labels)]
    values[index[: len(artifact.n)]] = np.transpose(own)
    values = values[index[len(artifact.n) :]]
    inside = values[window.orbit, 0]
    if len(missing := window.orbit[np.isnan(inside)]):
        raise InputError(
            f"the known artifact lacks {len(missing)} orbits of the window, such as "
            f"{show(ensemble.n[missing[0]])}: add them, or narrow the window"
        )
    if inside.min() <= -1 or np.abs(inside).min() > _SMALL:
        raise InputError(
            f"the known artifact runs from {inside.min():.3g} to {inside.max():.3g}, but it must "
            "be the A in data = curve·(1 + A), which lies above −1 and vanishes in the continuum"
        )
    return values


def _described(ensemble: Ensemble) -> str:
    geometry = ensemble.geometry
    words = [str(geometry.lattice), f"{geometry.space} space"]
    if geometry.lattice.antiperiodic_time:
        words.append("antiperiodic time")
    if geometry.twisted:
        words.append("twisted")
    return ", ".join(words)
