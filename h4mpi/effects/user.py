"""The user's own effects:  data = curve · (1 + c · column), and the result is at c = 0."""

import math
import os
import re
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from h4mpi._errors import InputError, naming
from h4mpi._notation import identifier
from h4mpi._options import Function, declared
from h4mpi._types import Floats
from h4mpi._units import MOMENTA, Units
from h4mpi.ensemble.chiral import CHIRAL
from h4mpi.fit.curve_fit import OriginTerm
from h4mpi.fit.dataset import Dataset
from h4mpi.fit.estimate import PLACES
from h4mpi.fit.model import Prior, Role, Term, Transform
from h4mpi.fit.plan import Effect, Plan
from h4mpi.fit.posterior import CONSTANT, CURVE, FACTOR, ORIGIN, SPACING
from h4mpi.fit.series import Kinematics
from h4mpi.geometry import Shells
from h4mpi.geometry.expansions import Expansion

_WIDTH = "h4mpi_effect_width"
_TAKEN = (*PLACES, CURVE, ORIGIN, FACTOR, CONSTANT, SPACING, CHIRAL, "value", "error")


def effect(*, width: float) -> Callable[[Function], Function]:
    """Mark a function of `x` for `effects=[…]` or `--effect FILE.py:NAME`. It can still be called.

    It returns one number for each point of `x`. Its size c has a normal prior of this `width`, and
    is a parameter with the function's name.
    """
    if not (isinstance(width, Real) and 0 < width < math.inf):
        raise InputError(f"the width of an effect must be a positive number, not {width!r}")

    def mark(function: Function) -> Function:
        setattr(function, _WIDTH, float(width))
        return function

    return mark


class Where(SimpleNamespace):
    """The `x` of one ensemble. It has `p` and `ap`, or `r`; `spacing`, `box` and `pion_mass`."""

    @classmethod
    def of(cls, dataset: Dataset, shells: Shells, spacing: float, units: Units) -> "Where":
        size = np.sqrt(shells.x[shells.index]) * units.from_lattice(spacing)
        found = (
            {"p": size, "ap": shells.vectors[:, 0].copy()}
            if units.space == MOMENTA
            else {"r": size}
        )
        box = spacing * dataset.ensemble.geometry.lattice.size
        return cls(**found, spacing=spacing, box=box, pion_mass=dataset.ensemble.pion_mass)


@dataclass(frozen=True, kw_only=True, eq=False)
class UserEffects(Effect):
    effects: Sequence[Any] = declared(
        None,
        "a function that is marked with h4mpi.effect; may be repeated",
        metavar="FILE.py:NAME",
        count="repeated",
        refers_to="code",
    )
    priors: Mapping[str, Prior] = field(default_factory=dict)
    values: Sequence[Floats] = ()  # (orbit, effect), for all orbits of each ensemble

    def checked(self, plan: Plan) -> Self:
        if not self.effects:
            return self
        terms = plan.models[0].terms
        taken = {*_TAKEN, *(name for t in terms for name in (t.name, t.prior.part, t.parameter))}
        taken = {identifier(name) for name in taken if name}
        priors: dict[str, Prior] = {}
        for function in self.effects:
            name = getattr(function, "__name__", repr(function))
            if not hasattr(function, _WIDTH):
                raise InputError(f"{name} is no effect: mark it with @h4mpi.effect(width=…)")
            if (
                name in (*taken, *priors)
                or not name.isidentifier()
                or re.fullmatch(r"Z\w?\d+|r0.*|ward|total", name)
            ):
                raise InputError(f"the name {name} is not free for an effect: rename the function")
            priors[name] = Prior(math.log(getattr(function, _WIDTH)), part=name)
        values = [np.zeros((len(dataset.data.mean), len(priors))) for dataset in plan.datasets]
        for dataset, own in zip(plan.datasets, values, strict=True):
            own[dataset.shells.orbit] = self._columns(plan, dataset, dataset.shells)
        return replace(self, priors=priors, values=values)

    def terms(self, plan: Plan, transform: Transform, expansion: Expansion) -> list[Term]:
        def columns(at: Kinematics, index: int) -> Floats:
            own = self.values[at.dataset.number][at.dataset.shells.orbit, index]
            return (at.relative * own)[:, None]

        return [
            Term(name, Role.OWN, prior, 1, partial(columns, index=index), parameter=name)
            for index, (name, prior) in enumerate(self.priors.items())
        ]

    def origin_terms(self, plan: Plan, spacings: Floats) -> list[OriginTerm] | None:
        """An effect that is not finite at p = 0 leaves no value there."""
        if not self.effects:
            return []
        try:
            found = np.vstack([self._columns(plan, d, d.origin) for d in plan.datasets if d.origin])
        except InputError:
            return None
        return [OriginTerm(prior, found[:, [i]]) for i, prior in enumerate(self.priors.values())]

    def settings(self) -> dict[str, Any]:
        return {"effects": list(self.priors)} if self.priors else {}

    def _columns(self, plan: Plan, dataset: Dataset, shells: Shells) -> Floats:
        spacing = float(plan.spacings.value[dataset.number] * plan.units.hbar_c)
        found = []
        for function in self.effects:
            x = Where.of(dataset, shells, spacing, plan.units)
            with naming(f"the effect {function.__name__}, for {dataset.name}"):
                found.append(_column(function, x, len(shells.orbit)))
        return np.transpose(found)


def _column(function: Callable[[Where], Any], x: Where, count: int) -> Floats:
    """One number stands for all points, as for an effect of the box alone."""
    try:
        with np.errstate(all="ignore"):
            found = np.asarray(function(x))
    except (Exception, SystemExit) as error:
        line = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{os.path.basename(line.filename)}, line {line.lineno}"
        raise InputError(f"it raises {type(error).__name__}: {error} ({place})") from None
    if found.dtype.kind not in "fiub" or found.shape not in ((), (count,)):
        raise InputError(
            f"it must return {count} real numbers, one for each point, and not {found.dtype} of "
            f"the shape {found.shape}"
        )
    if not np.isfinite(found).all():
        raise InputError("it returns NaN or infinity")
    return np.broadcast_to(found, count).astype(float)
