"""The ensembles that one file holds."""

from collections.abc import Sequence
from dataclasses import dataclass

from h4mpi._errors import InputError
from h4mpi.ensemble.core import Ensemble


@dataclass(frozen=True, eq=False)
class Observables:
    """Observables on the same configurations. Reports say once what they share."""

    ensembles: Sequence[Ensemble]
    heading: Sequence[tuple[str, str]] = ()  # further rows of the report
    cautions: Sequence[str] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.cautions, *self._merged([e.warnings for e in self.ensembles], "{}: {}"))

    def report(self, with_warnings: bool) -> str:
        lines = [f"{label:<12}{text}" for label, text in self.heading]
        own = [e.report(with_warnings).split("\n") for e in self.ensembles]
        if len(own) > 1:
            lines.append(f"{'observables':<12}{_listed([e.observable for e in self.ensembles])}")
            own = [[line for line in rows if not line.startswith("observable ")] for rows in own]
        merged = self._merged(own, "{1} ({0})")
        labels = [line[:12] for line in merged]
        return "\n".join(lines + sorted(merged, key=lambda line: labels.index(line[:12])))

    def _merged(self, texts: Sequence[Sequence[str]], labelled: str) -> list[str]:
        """Each text once, with the observables that it holds for unless that is all."""
        owners: dict[str, list[str | None]] = {}
        for ensemble, own in zip(self.ensembles, texts, strict=True):
            for text in dict.fromkeys(own):
                owners.setdefault(text, []).append(ensemble.observable)
        return [
            text if len(names) == len(texts) else labelled.format(_listed(names), text)
            for text, names in owners.items()
        ]


def _listed(names: Sequence[str | None]) -> str:
    return ", ".join(map(str, names))


def choose(held: Sequence[str | None], wanted: str | None, where: str) -> int:
    """Which of a file's observables is meant."""
    if wanted in held:
        return held.index(wanted)
    alike = [
        i for i, name in enumerate(held) if wanted is None or wanted.lower() == str(name).lower()
    ]
    if len(alike) == 1:  # columns, too, are found in either case
        return alike[0]
    listing = ", ".join(name or "one without a name" for name in held) or "none"
    if wanted is None and held:
        raise InputError(f"{where} holds the observables {listing}: choose one with --observable")
    raise InputError(
        f"{where} has no observable{f' {wanted!r}' * bool(wanted)}; it holds {listing}"
    )
