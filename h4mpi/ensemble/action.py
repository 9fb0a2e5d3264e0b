"""The action of the quarks and the gluons, as far as their one-loop artifact depends on it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from h4mpi._errors import InputError
from h4mpi._options import Options, declared, integer, is_sequence, number, numbers, option

RECTANGLES = {"wilson": 0.0, "symanzik": -1 / 12, "iwasaki": -0.331, "dbw2": -1.4088}


def _rectangles(text: str) -> str | float:
    """A name is checked with the whole action, whose message lists the known ones."""
    try:
        return number(text)
    except ValueError:
        return text.strip().lower()


@dataclass(frozen=True, kw_only=True)
class Action(Options):
    title = "the action of Wilson, clover or twisted-mass quarks, for their one-loop artifact"

    csw: float | None = declared(
        None, "the clover coefficient; 0 for Wilson quarks", number, metavar="C", within=(0, 10)
    )
    coupling: float | None = declared(
        None, "g0^2 over the plaquette", number, metavar="G2", within=(1e-3, 5)
    )
    c1: Any = declared(
        None, "wilson (the default), symanzik, iwasaki, dbw2 or a number", _rectangles, metavar="C1"
    )
    stout: float | None = declared(
        None, "for APE links, alpha/6", number, metavar="RHO", within=(0, 0.25)
    )
    hyp: Any = declared(None, "also for HEX and nHYP links", numbers, metavar="A1,A2,A3")
    smearing_steps: int | None = declared(None, "(default 1)", integer, metavar="N", within=(0, 99))
    thin_clover: bool = declared(False, "the clover term has unsmeared links", bool)
    projector: str | None = declared(
        None, "of Z_q (default sine)", choices=("sine", "average", "momentum")
    )
    plaquette: float | None = None  # if h4mpi measured the quarks

    def __post_init__(self) -> None:
        super().__post_init__()
        c1 = RECTANGLES.get(self.c1.lower()) if isinstance(self.c1, str) else self.c1
        # The gluon's propagator has a pole at the edge of the zone from c₁ = 1/8 on.
        if self.c1 is not None and not (isinstance(c1, Real) and -3 <= float(c1) < 1 / 8):
            raise InputError(
                f"{option.c1} takes {', '.join(RECTANGLES)} or a number from −3 to 1/8, not "
                f"{self.c1!r}"
            )
        hyp = tuple(self.hyp) if is_sequence(self.hyp) else ()
        valid = len(hyp) == 3 and all(isinstance(a, Real) and 0 <= float(a) <= 1.5 for a in hyp)
        if self.hyp is not None and not valid:
            raise InputError(f"{option.hyp} takes three α from 0 to 1.5, not {self.hyp!r}")
        if self.stout is not None and hyp:
            raise InputError(f"give {option.stout} or {option.hyp}, not both")
        vars(self).update(c1=None if c1 is None else float(c1), hyp=tuple(map(float, hyp)) or None)

    @classmethod
    def given(cls, options: Mapping[str, Any], stored: "Action | None" = None) -> "Action | None":
        """What is given takes the place of what is stored."""
        found = cls.of(options).settings()
        if stored and found.keys() & {"stout", "hyp"}:
            stored = replace(stored, stout=None, hyp=None)
        action = replace(stored or cls(), **found)
        if (
            (action.smearing_steps or action.thin_clover)
            and action.stout is None
            and not action.hyp
        ):
            raise InputError(f"smeared links need {option.stout} or {option.hyp}")
        return action if found or stored else None

    @property
    def is_known(self) -> bool:
        return self.csw is not None and self.coupling is not None

    @property
    def steps(self) -> int:
        steps = 1 if self.smearing_steps is None else self.smearing_steps
        return steps if self.stout or self.hyp else 0

    @property
    def links(self) -> "Action":
        """All that the loop integrals depend on."""
        smearing = {"stout": self.stout, "hyp": self.hyp, "thin_clover": self.thin_clover}
        more: dict[str, Any] = smearing | {"smearing_steps": self.steps} if self.steps else {}
        return Action(c1=self.c1 or 0.0, **more)

    def is_like(self, other: "Action") -> bool:
        """Ensembles of one action differ a little in their plaquette."""
        alike = self.links == other.links and (self.projector or "sine") == (
            other.projector or "sine"
        )
        return alike and math.isclose(self.csw or 0, other.csw or 0, rel_tol=1e-3)

    def __str__(self) -> str:
        names = {value: name.title().replace("Dbw", "DBW") for name, value in RECTANGLES.items()}
        gauge = names.get(self.c1 or 0.0, f"c₁ = {self.c1}")
        words = [f"gauge action {gauge}"] if self.c1 is not None or self.is_known else []
        if self.steps:
            kind = (
                f"stout step(s) of {self.stout:g}" if self.stout else f"HYP step(s) of {self.hyp}"
            )
            words.append(f"{self.steps} {kind}" + ", but a thin clover term" * self.thin_clover)
        for name, value in (("c_SW", self.csw), ("g²", self.coupling)):
            words += [] if value is None else [f"{name} = {value:.5g}"]
        return ", ".join(words + ([f"projector {self.projector}"] if self.projector else []))
