"""The choices of an analysis: checked against each other, and completed with their defaults."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from numbers import Real
from typing import Any

from numpy.typing import ArrayLike

from h4mpi._diagnostic import Accepted, parsed_accept
from h4mpi._errors import InputError
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.spacing import Spacing
from h4mpi.extrapolation.errors.posterior import points
from h4mpi.extrapolation.linear.bases import BASES, DEFAULT_DEGREES
from h4mpi.geometry.invariants import TARGETS

# The radius in units of 2π/L, the angle in degrees, and the largest p^[4]/(p²)².
_CUT_SIZES = {"cylinder": 2.0, "cone": 20.0, "ratio": 0.3}
_MAX_FUNCTIONS = 20
_MAX_RESAMPLES = 100_000
_LARGEST_DIMENSION = 20
_LARGEST_SCALE_ERROR = 0.3  # it is propagated linearly, and more is likely meant in percent
_CHOICES: dict[str, tuple[Any, ...]] = {
    "method": ("auto", "smooth", "global", "local", "democratic", "cornell"),
    "order": (2, 4, 6),
    "target": TARGETS,
    "basis": BASES,
    "slopes": ("laurent", "interpolate", "massive"),
    "cut": tuple(_CUT_SIZES),
    "resampling": ("jackknife", "bootstrap", "none"),
}
_APPLIES_TO = {
    "order": "--method global or local",
    "target": "--method auto, smooth, global or local",
    "at": "--method auto or smooth",
    "basis": "--method global",
    "powers": "--method global or local with Laurent functions",
    "degree": "--method global with --basis chebyshev or fourier",
    "slopes": "--method local",
    "mass": "--method local with --slopes massive",
    "cut": "--method democratic",
    "cut_size": "--method democratic",
    "resamples": "--resampling bootstrap",
    "seed": "--resampling bootstrap",
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `extrapolate` or `continuum_limit`, as the user gave them."""

    method: str = "auto"
    n2_min: float = 5.0
    n2_max: float | None = None
    p2_max: float | None = None
    slices: bool = False
    nt: int | None = None
    target: str | None = None
    order: int | None = None
    basis: str | None = None
    powers: tuple[int, int] | None = None
    degree: int | None = None
    slopes: str | None = None
    mass: float | None = None
    cut: str | None = None
    cut_size: float | None = None
    resampling: str | None = None
    resamples: int | None = None
    seed: int | None = None
    dressing: bool = False
    spacing: float | str | None = None
    at: ArrayLike | None = None
    sommer: bool = False
    artifact: bool = False  # whether a known one is given
    accept: Accepted = ()

    # Only a continuum limit has these.
    mu: float | None = None
    mom: bool = False
    zero_at: float | None = None
    dimension: float = 0.0
    box: float | None = None
    scale_error: float | None = None
    linear: bool | None = None  # by default, unless artifacts of order a are known to be absent
    unit: str | None = None  # of length, in the place of fm

    # Perturbation theory.
    taylor: bool = False
    nf: int | None = None
    operator: str | None = None
    scheme: str | None = None
    lambda_: tuple[float, float] | None = None  # and its error

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Settings":
        """From the keywords of a function or the flags of a command, less those that are data."""
        chosen = {field.name: given[field.name] for field in fields(cls) if field.name in given}
        chosen["artifact"] = given.get("artifact") is not None
        chosen["accept"] = parsed_accept(given.get("accept"))
        return cls(**chosen)

    @property
    def sliced(self) -> bool:
        """Whether shells lie within a time slice."""
        return self.slices or self.nt is not None

    def resolved(self, ensemble: Ensemble) -> "Resolved":
        """Fill in the defaults, and refuse whatever would be ignored."""
        if isinstance(self.spacing, str):
            stored = _stored_spacing(self.spacing, ensemble)
            resolved = replace(self, spacing=stored.value).resolved(ensemble)
            return replace(resolved, spacing_error=stored.error or None)
        self._check_ranges()
        if self.nf is not None and not (self.taylor or self.operator):
            raise InputError("--nf applies only to --taylor")
        if self.slices and self.nt is not None:
            raise InputError("give --slices for all time slices, or --nt for one, but not both")
        defaults = self._method_defaults(ensemble) | self._error_defaults(ensemble)
        for name, owner in _APPLIES_TO.items():
            if getattr(self, name) is not None and name not in defaults:
                raise InputError(f"{_flag(name)} applies only to {owner}")
        if self.dressing and ensemble.geometry.space != "momentum":
            raise InputError("the dressing function p²F needs momentum space")
        if self.at is not None and self.slices:
            raise InputError(
                "each time slice has a range of its own, so --at needs --nt, not --slices"
            )
        if self.sommer:
            self._check_sommer(ensemble)
        if self.artifact and self.method not in ("auto", "smooth"):
            raise InputError("--artifact applies only to --method auto or smooth")
        missing = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        window: dict[str, Any] = {"n2_max": self._window_end(ensemble), "p2_max": None}
        return Resolved(**(asdict(self) | missing | window))

    def given(self) -> dict[str, Any]:
        """The settings that apply, as plain Python values."""
        plain = {k: getattr(v, "tolist", lambda v=v: v)() for k, v in asdict(self).items()}
        if self.powers is not None:
            plain["powers"] = [int(power) for power in self.powers]
        if self.at is not None:
            plain["at"] = points(self.at).tolist()
        for name in ("mu", "zero_at", "dimension", "box", "scale_error"):
            plain[name] = None if plain[name] is None else float(plain[name])
        if self.box == math.inf:
            plain["box"] = "inf"  # JSON has no infinity
        for name in ("sommer", "artifact", "mom", "dimension", "linear", "taylor"):
            if not plain[name]:
                del plain[name]
        del plain["accept"]  # a result states what it had to accept
        if self.method in ("continuum", "renormalize"):
            del plain["slices"]
        if lambda_ := plain.pop("lambda_"):
            plain["lambda"], plain["lambda_error"] = lambda_
        return {name: value for name, value in plain.items() if value is not None}

    def check_limit(self) -> None:
        """The settings that only a continuum limit has."""
        if self.mu is not None and self.zero_at is not None:
            raise InputError("give --mu or --zero-at, not both")
        if self.unit is not None and not (isinstance(self.unit, str) and self.unit.strip()):
            raise InputError(f"--unit takes the name of a length, such as xi, not {self.unit!r}")
        if self.unit is not None and self.taylor:
            raise InputError("--taylor needs spacings in fm, so leave out --unit")
        if self.mom and self.mu is None:
            raise InputError("--mom needs --mu, the momentum at which it renormalises")
        if self.sommer and (self.dimension != 1 or self.mu is not None):
            raise InputError(
                "--sommer needs a potential: give --dimension 1 and --zero-at, and no --mu"
            )
        if not abs(self.dimension) <= _LARGEST_DIMENSION:
            raise InputError(
                f"--dimension must be from −{_LARGEST_DIMENSION} to {_LARGEST_DIMENSION}, "
                f"not {self.dimension}"
            )
        if self.box is not None and not (isinstance(self.box, Real) and self.box > 0):
            raise InputError(
                f"--box takes a length in {self.unit or 'fm'}, or inf, not {self.box!r}"
            )
        error = self.scale_error
        if error is not None and not (
            isinstance(error, Real) and 0 <= error < _LARGEST_SCALE_ERROR
        ):
            raise InputError(
                f"--scale-error is a relative error below {_LARGEST_SCALE_ERROR}, such as 0.01 for "
                f"1%, not {error!r}"
            )

    def _check_sommer(self, ensemble: Ensemble) -> None:
        if ensemble.geometry.space != "position" or self.sliced:
            raise InputError("--sommer needs a static potential in position space, without slices")
        if self.method not in ("auto", "smooth", "cornell"):
            raise InputError("--sommer applies only to --method auto, smooth or cornell")

    def _method_defaults(self, ensemble: Ensemble) -> dict[str, Any]:
        if self.method == "cornell":
            return {}
        if self.method == "democratic":
            return {"cut": "cylinder", "cut_size": _CUT_SIZES[self.cut or "cylinder"]}
        defaults: dict[str, Any] = {"target": ensemble.geometry.default_target}
        functions = None
        if self.method in ("auto", "smooth"):
            defaults["at"] = None
        if self.method == "global":
            defaults |= {"order": ensemble.geometry.default_order, "basis": "laurent"}
            functions = self.basis or "laurent"
        elif self.method == "local":
            defaults |= {"order": 2, "slopes": "laurent"}
            functions = self.slopes or "laurent"
        if functions == "laurent":
            defaults["powers"] = ensemble.geometry.default_powers
        elif functions in DEFAULT_DEGREES:
            defaults["degree"] = DEFAULT_DEGREES[functions]
        elif functions == "massive":
            if self.mass is None and ensemble.run is None:
                raise InputError("--slopes massive needs --mass, in lattice units")
            defaults["mass"] = ensemble.run.mass if ensemble.run else self.mass
        return defaults

    def _error_defaults(self, ensemble: Ensemble) -> dict[str, Any]:
        sampled = ensemble.bin_means is not None
        if self.resampling in ("jackknife", "bootstrap") and not sampled:
            raise InputError(f"the {self.resampling} needs samples, and this ensemble has none")
        if self.resampling == "none" and sampled and not ensemble.independent:
            raise InputError(
                "these orbits may be correlated, so their errors must be resampled; "
                "if you know that they are not, ingest them with --independent"
            )
        if ensemble.samples == "bootstrap":
            if self.resampling == "jackknife" or self.resamples or self.seed is not None:
                raise InputError(
                    "this ensemble holds bootstrap samples, which are used as they are"
                )
            return {"resampling": "none" if ensemble.independent else "bootstrap"}
        defaults = {"resampling": "jackknife" if sampled and not ensemble.independent else "none"}
        return defaults | ({"resamples": 1000, "seed": 0} if self.resampling == "bootstrap" else {})

    def _window_end(self, ensemble: Ensemble) -> float:
        geometry = ensemble.geometry
        if self.p2_max is None:
            return geometry.default_n2_max if self.n2_max is None else self.n2_max
        if self.n2_max is not None:
            raise InputError("give --p2-max or --n2-max, not both")
        if geometry.space == "position":
            raise InputError("in position space the window bounds R²: use --n2-max")
        return self.p2_max / geometry.unit

    def _check_ranges(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                raise InputError(f"{_flag(name)} must be one of {choices}, not {value!r}")
        for name, low, high in (
            ("n2_min", -math.inf, math.inf),
            ("n2_max", 0, math.inf),
            ("p2_max", 0, math.inf),
            ("mass", 0, 1e30),
            ("cut_size", 0, 1e30),
            ("spacing", 1e-30, 1e30),
            ("degree", 0, _MAX_FUNCTIONS),
            ("resamples", 2, _MAX_RESAMPLES),
            ("seed", 0, math.inf),
        ):
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise InputError(f"{_flag(name)} must be from {low:g} to {high:g}, not {value}")
        powers = (0, 0) if self.powers is None else self.powers
        if len(powers) != 2 or not -_MAX_FUNCTIONS <= powers[0] <= powers[1] <= _MAX_FUNCTIONS:
            raise InputError(
                f"--powers takes the lowest and the highest power, within ±{_MAX_FUNCTIONS}"
            )


@dataclass(frozen=True, kw_only=True)
class Resolved(Settings):
    """Settings with their defaults. Each is read only by the methods that it applies to."""

    n2_max: float
    target: str
    order: int
    powers: tuple[int, int]
    degree: int
    mass: float
    cut: str
    cut_size: float
    resampling: str
    spacing: float | None
    resamples: int
    seed: int
    spacing_error: float | None = None  # of a stored spacing


def _stored_spacing(word: str, ensemble: Ensemble) -> Spacing:
    if word != "stored":
        raise InputError(f"--spacing takes a number in fm, or the word stored, not {word!r}")
    if ensemble.scale is None:
        raise InputError("this ensemble stores no spacing: give --spacing in fm")
    return ensemble.scale


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
