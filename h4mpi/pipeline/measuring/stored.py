"""A measured run's file, as resuming and merging see it."""

from collections.abc import Mapping, Sequence
from typing import Self

from h4mpi._diagnostic import Accepted, admit, all_accepted
from h4mpi._errors import InputError
from h4mpi._options import Option
from h4mpi.ensemble import Observables
from h4mpi.ensemble.spacing import Spacing
from h4mpi.pipeline.measuring.summary import admitted_files, summarised
from h4mpi.pipeline.runs import Settings, StoredRun
from h4mpi.store.output import Output
from h4mpi.store.runs import RunFile, stored_shape
from h4mpi.theories.base import State

_MOST_FINE_BINS = 2000  # that are held while the bin size is still to be chosen
_SOURCE_BYTES = 2000  # a configuration's name, plaquettes and probes


class StoredMeasuredRun(StoredRun):
    def __init__(self, path: str) -> None:
        self._path = path
        self.file, self.run = RunFile.read(path)
        # Two runs overlap if they share a seed, or the content of a file.
        self._parts: dict[object, tuple[str, str]]
        if self.run.chains:
            self._parts = {own.seed: (path, f"seed {own.seed}") for own in self.run.chains}
        else:
            self._parts = {source[1]: (path, str(source)) for source in self.run.measurements}

    @classmethod
    def merging_bytes(cls, paths: Sequence[str]) -> float:
        configs, widths, sizes = zip(*map(stored_shape, paths), strict=True)
        return summary_bytes(
            sum(configs), max(widths), sizes[0] if len(set(sizes)) == 1 else "auto"
        )

    @property
    def settings(self) -> Settings:
        origin = "generated" if self.run.chains else "measured"
        setup = self.run.setup
        facts = {Option(name).flag: value for name, value in self.run.facts.items()}
        return {**setup.flags, **setup.choices, **facts, "configurations that were": origin}

    @property
    def state(self) -> State:
        """What `Setup.adopt` takes."""
        return {**self.run.setup.state(), "measured": len(self.run.measurements)}

    @property
    def scale(self) -> Spacing | None:
        return self.run.scale

    @property
    def remarks(self) -> list[str]:
        found = [f"warning: {self.file.damage}"] if self.file.damage else []
        if more := len(self.run.measurements) - self.file.in_file:
            found.append(f"{more} configuration(s) of {self._path} come from its journal")
        return found

    def absorb(self, other: Self) -> None:
        for key in other._parts.keys() & self._parts:
            (first, _), (second, part) = self._parts[key], other._parts[key]
            raise InputError(f"{first} and {second} overlap: {part} would be counted twice")
        self._parts |= other._parts
        run, more = self.run, other.run
        run.setup.adopt(other.state)
        run.measurements |= more.measurements
        run.survey |= more.survey
        run.facts |= more.facts
        run.chains = tuple(sorted(run.chains + more.chains))
        run.target += more.target
        run.accept = all_accepted(run.accept, more.accept)
        if run.bin_size != more.bin_size:
            run.bin_size = "auto"

    def admit(self, accept: Accepted) -> None:
        run = self.run
        run.accept = all_accepted(run.accept, accept)
        admit(run.setup.cautions(), run.accept)
        admitted_files(run)

    def save(
        self, output: Output, scale: Spacing | None, provenance: Mapping[str, str]
    ) -> Observables:
        self.run.scale = scale
        order, content = summarised(self.run)
        RunFile.write(output, self.run, order, content, provenance)
        return content


def summary_bytes(configs: int, width: float, bin_size: int | str) -> float:
    """The memory that binning takes, with `width` numbers in a measurement."""
    return bytes_for_each_number(configs, bin_size) * width + _SOURCE_BYTES * configs


def bytes_for_each_number(configs: int, bin_size: int | str) -> float:
    bins = min(configs, _MOST_FINE_BINS) if isinstance(bin_size, str) else configs / bin_size + 2
    return 2 * 8 * bins
