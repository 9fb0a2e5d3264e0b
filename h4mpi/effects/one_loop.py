"""The one-loop artifact of quarks, as a known artifact wherever their action is known."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from h4mpi._options import declared, option
from h4mpi._types import Announce
from h4mpi.effects.known import KnownArtifact
from h4mpi.fit.plan import Plan
from h4mpi.theories.quarks.artifact import one_loop


@dataclass(frozen=True, kw_only=True, eq=False)
class OneLoop(KnownArtifact):
    one_loop: bool = declared(
        True, "use the one-loop artifact of the stored action (default)", bool
    )

    def settled(self, plan: Plan, announce: Announce) -> Self:
        if self.artifact or self._unknown(plan):
            return self
        artifacts = []
        for dataset in plan.datasets:
            ensemble, product = dataset.ensemble, plan.curve.quark_product(dataset.ensemble)
            assert ensemble.action and product
            window = ensemble.select(np.isin(np.arange(len(ensemble.n)), dataset.shells.orbit))
            artifacts.append(one_loop(window, product, ensemble.action, announce))
        return self.with_artifacts(plan, artifacts)

    def notes(self, plan: Plan) -> Iterator[str]:
        if self.artifact:
            return
        if reason := self._unknown(plan):
            yield f"no one-loop artifact is used, since {reason}"
        else:
            actions = dict.fromkeys(str(dataset.ensemble.action) for dataset in plan.datasets)
            yield f"the one-loop artifact is that of: {'; '.join(actions)}"

    def _unknown(self, plan: Plan) -> str | None:
        if not self.one_loop:
            return f"you gave {option.one_loop(False)}"
        for dataset in plan.datasets:
            if not plan.curve.quark_product(dataset.ensemble):
                return "none is known for this operator"
            if not (dataset.ensemble.action and dataset.ensemble.action.is_known):
                return (
                    f"the action of {dataset.name} is not known. Wilson, clover and twisted-mass "
                    f"quarks have one if they are ingested with {option.csw} and "
                    f"{option.coupling}; other quarks have none"
                )
        return None
