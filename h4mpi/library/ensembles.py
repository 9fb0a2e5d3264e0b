"""The public `Ensemble`, and the functions that return one."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from h4mpi import ensemble as base
from h4mpi._diagnostic import parsed_accept
from h4mpi._errors import InputError
from h4mpi._options import declarations, taking
from h4mpi._types import Floats
from h4mpi.ensemble.action import Action
from h4mpi.ensemble.arrays import ArrayReading, ArraySamples, axis_order
from h4mpi.ensemble.bins import Sampling
from h4mpi.ensemble.build import PerSample, from_points
from h4mpi.ensemble.chiral import PSEUDOSCALAR, ChiralFit, has_pole
from h4mpi.ensemble.core import Facts
from h4mpi.ensemble.derived import derive
from h4mpi.ensemble.masses import Critical
from h4mpi.geometry import make_geometry
from h4mpi.geometry.base import LatticeLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CONSTRUCTING = declarations(Sampling, Facts, Action)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ensemble(base.Ensemble):
    """A Green function averaged over orbits. Make one with `from_points` or `from_arrays`."""

    chiral_fit: ChiralFit | None = None  # that gave it, for its figure; no file stores this

    @classmethod
    @taking(_CONSTRUCTING)
    def from_points(
        cls,
        points: ArrayLike,
        values: ArrayLike,
        errors: ArrayLike | None = None,
        *,
        lattice: LatticeLike,
        space: str = "momentum",
        antiperiodic_time: bool = False,
        units: str = "n",
        twisted: bool = False,
        configs: ArrayLike | None = None,
        chains: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        part: str | None = None,
        observable: str | None = None,
        accept: str | Sequence[str] = (),
        **options: Any,
    ) -> Self:
        """Average measurements at `points` (point, mu) over their orbits.

        `values` is (point) with `errors`, or (sample, point) in chain order without. For pairs, a
        point is p followed by q. `configs`, `chains` and `weights` have an entry for each sample;
        samples with the same chain and configuration are sources on it. The other arguments are
        the flags of `h4mpi ingest`.
        """
        geometry = make_geometry(lattice, space, antiperiodic_time, twisted)
        sampling, known = Sampling.of(options), PerSample(configs, chains, weights)
        made = from_points(geometry, points, values, errors, units, part, sampling, known)
        facts = Facts.stated(options)
        return cls.of(made, observable=observable, **facts).admitted(parsed_accept(accept))

    @classmethod
    @taking(_CONSTRUCTING)
    def from_arrays(
        cls,
        arrays: Sequence[np.ndarray] | np.ndarray,
        *,
        field: bool = False,
        space: str = "momentum",
        antiperiodic_time: bool = False,
        axes: str | None = None,
        centred: bool = False,
        configs: ArrayLike | None = None,
        chains: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        part: str | None = None,
        observable: str | None = None,
        accept: str | Sequence[str] = (),
        **options: Any,
    ) -> Self:
        """Average whole-lattice arrays, one for each sample in chain order.

        They are in FFT order with time last, unless `centred` or `axes` says otherwise. With
        `field`, they are a scalar field φ(x), and its propagator |φ(p)|²/V is measured.
        """
        if not len(arrays) or len(shape := np.shape(arrays[0])) not in (2, 3, 4):
            raise InputError("give a sequence of arrays with two to four axes each")
        extents = [shape[i] for i in axis_order(axes, len(shape))]
        geometry, sampling = make_geometry(extents, space, antiperiodic_time), Sampling.of(options)
        reading = ArrayReading(geometry, field, axes, centred, part)
        order, weight = PerSample(configs, chains, weights).order(len(arrays), sampling.skip)
        samples = ArraySamples(reading, order, sampling)
        for i in np.flatnonzero(order.position >= 0).tolist():
            samples.add(i, reading(np.asarray(arrays[i]), f"configuration {i}"), weight[i])
        made = cls.of(samples.finish(), observable=observable, **Facts.stated(options))
        return made.admitted(parsed_accept(accept))

    def plot(self, kind: str | None = None) -> "Figure":
        """The orbit averages. A result of `chiral_limit` also has the kind "chiral", and a
        generated free field has the figures of `h4mpi study`."""
        from h4mpi.plots.ensemble import ensemble_figure

        return ensemble_figure(self, self.chiral_fit, kind)


def public(made: base.Ensemble, chiral_fit: ChiralFit | None = None) -> Ensemble:
    fields: dict[str, Any] = vars(made) | {"chiral_fit": chiral_fit}
    return Ensemble(**fields)


def combine(
    function: Callable[..., Any],
    *ensembles: Ensemble,
    observable: str | None = None,
    accept: str | Sequence[str] = (),
) -> Ensemble:
    """The ensemble of `function(a, b, …)`, which takes an array of orbits for each ensemble.

    If it has a further argument such as `p2` or `r2`, it gets that too, in lattice units. The
    ensembles must come from the same configurations. Orbits where it is undefined are dropped.
    """
    wanted: list[str] = []
    with suppress(TypeError, ValueError):  # its first arguments take the ensembles, by any name
        arguments = inspect.signature(function).parameters.values()
        taken = [a.name for a in arguments if a.kind <= a.POSITIONAL_OR_KEYWORD][: len(ensembles)]
        wanted = [a.name for a in arguments if a.name not in taken]

    def call(values: list[Floats], known: dict[str, Floats]) -> Any:
        return function(*values, **{name: v for name, v in known.items() if name in wanted})

    names = [e.observable or f"ensemble {i + 1}" for i, e in enumerate(ensembles)]
    return public(derive(call, ensembles, names, observable, parsed_accept(accept)))


def chiral_limit(
    ensembles: Sequence[Ensemble],
    pole: str | Sequence[str] | None = None,
    *,
    critical_mass: float | None = None,
    kappa_critical: float | None = None,
    accept: str | Sequence[str] = (),
) -> Ensemble:
    """One observable at zero mass, from its ensembles at several masses.

    If its name is in `pole`, it has a term in 1/m. One without a name is called "value".
    """
    if (
        not isinstance(ensembles, Sequence)
        or not all(isinstance(e, base.Ensemble) for e in ensembles)
        or not ensembles
    ):
        raise InputError("a chiral limit needs a list of ensembles, one for each mass")
    held = list(dict.fromkeys(e.observable or "value" for e in ensembles))
    if len(held) > 1:
        raise InputError(f"a chiral limit takes one observable, not {held[0]} and {held[1]}")
    poles = [pole] if isinstance(pole, str) else list(pole or ())
    if poles and held == ["value"] and "value" not in poles:
        raise InputError(f"these ensembles have no name, so give pole='value', not {pole!r}")
    names = [f"ensemble {i + 1}" for i in range(len(ensembles))]
    critical = Critical.given(critical_mass, kappa_critical)
    with_pole = has_pole(held[0], [*poles, PSEUDOSCALAR])
    fit = ChiralFit.of(ensembles, with_pole, names, parsed_accept(accept), critical)
    return public(fit.limit(), fit)
