"""Generating: each rank takes whole Markov chains, one after another.

A chain's links are stored beside the ensemble, and after it. They only save time: a chain whose
links are missing or damaged is run again from its start, which gives the same bits.
"""

import os
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Steps
from h4mpi.pipeline.gauge.stored import StoredGaugeRun, settings
from h4mpi.pipeline.gauge.work import GaugeWork
from h4mpi.pipeline.job import Job
from h4mpi.pipeline.runs import require_extensible, require_same
from h4mpi.readers import gauge
from h4mpi.readers.gauge import nersc
from h4mpi.simd import without_collection
from h4mpi.simd.philox import check_address
from h4mpi.store.output import Output
from h4mpi.theories.gauge.loop_settings import LoopSettings
from h4mpi.theories.gauge.run import SWEEPS, Chains, GaugeRun, Generated
from h4mpi.theories.gauge.scale import wilson_spacing

MAX_CONFIGS, MAX_UPDATES = 10**6, 2**32 - 1
_SAME_LINKS = 1e-5  # a last row that is rebuilt in single precision differs by less


class _Resumed(NamedTuple):
    chains: Chains
    measured: Counter[int]  # on each chain
    up_to_date: bool
    loops: LoopSettings | None


class ChainWork(GaugeWork):
    def __init__(
        self, job: Job, run: GaugeRun, asked: dict[str, int], output: str, keep: str | None
    ) -> None:
        """`asked` holds the fields of `Chains` that the user has set. Stored ones fill the rest."""
        super().__init__(job, run)
        if keep == "":
            raise InputError("--keep needs a directory; for the present one, write --keep .")
        self._asked, self._keep = asked, keep
        self._directory = Path(f"{os.path.realpath(output)}.chains")
        setup, number = run.setup, min(self.team.size, max(run.target, 1))
        self.chains = Chains(1, number, setup.thermalization, setup.separation)._replace(**asked)
        self._measured: Counter[int] = Counter()
        self._current: Any = None
        self._stored_at = -1
        self._finished: list[int] = []  # since the last checkpoint

    def __str__(self) -> str:
        return f"{self.setup}, seed {self.chains.seed}, {self.chains.number} chain(s)"

    def check_limits(self) -> None:
        chains = self.chains
        check_address(chains.seed, 0)
        for flag, value, least, most in (
            ("--configs", self.total, 1, MAX_CONFIGS),
            ("--chains", chains.number, 1, MAX_CONFIGS),
            ("--thermalize", chains.thermalize, 0, MAX_UPDATES),
            ("--separation", chains.separation, 1, MAX_UPDATES),
        ):
            if not least <= value <= most:
                raise InputError(f"{flag} must be from {least} to {most:,}, not {value:,}")
        if chains.sweeps(chains.length(0, self.total)) > SWEEPS * MAX_UPDATES:
            raise InputError(f"a chain would be past the limit of {MAX_UPDATES:,} updates")
        if min(self.setup.lattice.extents) < 4:
            raise InputError(f"updates need extents of at least 4, not {self.setup.lattice}")
        super().check_limits()

    def resume(self, path: str) -> _Resumed:
        stored = StoredGaugeRun(path)
        run = stored.run
        if not run.chains:
            raise InputError(f"{path} was written by `h4mpi measure`")
        require_extensible(path, len(run.chains), 0, self.total)
        chains = run.chains[0]
        own = {**stored.settings, **_flags(chains._asdict())}
        require_same(path, own, settings(self.setup) | _flags(self._asked))
        measured = Counter(int(source[1]) for source in run.measurements)
        reach = max(((n - 1) * chains.number + c + 1 for c, n in measured.items()), default=0)
        require_extensible(path, 1, reach, self.total)
        same = self.take_over(stored) and run.target == self.total
        return _Resumed(chains, measured, same, run.setup.loops)

    def begin(self, resumed: _Resumed | None) -> bool:
        if resumed:
            self.chains, self._measured = resumed.chains, resumed.measured
            self.keep_loops(resumed.loops)
        self.run.chains, self.done = (self.chains,), self._measured.total()
        if self.setup.beta and not self.run.scale:
            self.run.scale = wilson_spacing(self.setup.colours, self.setup.beta)
        if resumed and resumed.up_to_date and self.done == self.total:
            return True
        if (idle := self.team.size - min(self.chains.number, self.total)) > 0:
            self.job.log(f"warning: {idle} rank(s) have no chain, and stay idle")
        self.team.on_root(self._make_directories)
        return False

    @property
    def checkpoint_bytes(self) -> float:
        return super().checkpoint_bytes + self.team.local_size * self.setup.link_bytes / 3

    def steps(self) -> Steps[None]:
        chains = self.chains
        for number in range(self.team.rank, chains.number, self.team.size):
            positions = range(self._measured[number], chains.length(number, self.total))
            if not positions:
                continue
            self._leave_chain()
            yield from self._start(number, chains.sweeps(positions[0]))
            for position in positions:
                yield from self._configuration(Generated(chains.seed, number, position))

    def _leave_chain(self) -> None:
        """Its last links wait beside the older ones, until a checkpoint holds its measurements."""
        if chain := self._current:
            if chain.sweeps != self._stored_at:
                self._write(self._state(chain.number, ahead=True))
                self._finished.append(chain.number)
            self._current = None

    def _start(self, number: int, needed: int) -> Steps[None]:
        with without_collection():
            from h4mpi.theories.gauge.update import MarkovChain

        chain = MarkovChain(self.setup, self.chains.key(self.setup), number)
        for path in (self._state(number), self._state(number, ahead=True)):
            with suppress(InputError, OSError, KeyError, ValueError):
                keys = _entries(path)
                sweeps = int(keys["H4MPI_SWEEPS"])
                if keys["H4MPI_RUN"] == self._name and chain.sweeps < sweeps <= needed:
                    header = gauge.read_header(str(path))
                    chain.restore((yield from gauge.read_links(str(path), header)), sweeps)
        self._current, self._stored_at = chain, chain.sweeps
        if self._measured[number] and not chain.sweeps:
            path = self._state(number)
            self.job.log(f"{path} cannot be used, so that chain's updates are repeated")

    def _configuration(self, source: Generated) -> Steps[None]:
        from h4mpi.theories.gauge.observables import measure

        chain, warm = self._current, self.chains.thermalize
        while chain.sweeps < self.chains.sweeps(source.position):
            begun = time.monotonic()
            chain.sweep()
            update = chain.sweeps // SWEEPS
            if chain.sweeps <= self.chains.sweeps(source.position - 1):
                self._book_overhead(time.monotonic() - begun)
            self.activity = f"thermalising, update {update} of {warm}" if update < warm else ""
            self.progressed = True
            yield
        if self._keep:
            yield from self._keep_links(self._kept(source))
        plaquette = chain.plaquette()
        self.fresh[source] = yield from measure(
            self.setup, chain.layout, chain.compact(), plaquette
        )

    def _book_overhead(self, seconds: float) -> None:
        """A sweep that thermalises, or repeats an earlier job's. Later chains need theirs too."""
        chain, chains = self._current, self.chains
        later = range(chain.number + self.team.size, min(chains.number, self.total), self.team.size)
        cold = sum(not self._measured[number] for number in later)
        warming = SWEEPS * chains.thermalize
        self.overhead += seconds
        self.overhead_left = seconds * (cold * warming + max(warming - chain.sweeps, 0))

    def _keep_links(self, path: Path) -> Steps[None]:
        """Another vector width or release gives other links under the same name."""
        if not path.exists():
            return self._write(path)
        stored = yield from gauge.read_links(str(path), gauge.read_header(str(path)))
        for t, links in enumerate(stored):
            if not np.allclose(links, self._current.time_slice(t), rtol=0, atol=_SAME_LINKS):
                raise InputError(
                    f"{path} holds another configuration, as from another processor or release, "
                    "and is not replaced: choose another --keep, or move that file away"
                )

    def written(self) -> None:
        with self.team.together():
            while self._finished:
                number = self._finished.pop()
                with suppress(FileNotFoundError):
                    os.replace(self._state(number, ahead=True), self._state(number))
            if (chain := self._current) and chain.sweeps != self._stored_at:
                self._write(self._state(chain.number))
                self._state(chain.number, ahead=True).unlink(missing_ok=True)
                self._stored_at = chain.sweeps

    def _write(self, path: Path) -> None:
        """The present chain's links."""
        chain = self._current
        labels = {
            "SEQUENCE_NUMBER": chain.sweeps // SWEEPS,
            "BETA": self.setup.beta,
            "H4MPI_RUN": self._name,
            "H4MPI_SWEEPS": chain.sweeps,
        }
        path.parent.mkdir(exist_ok=True)
        with Output(path) as output:
            extents, plaquette = self.setup.lattice.extents, chain.plaquette()
            output.write(
                lambda stream: nersc.write(stream, extents, chain.time_slice, plaquette, labels)
            )

    @property
    def _name(self) -> str:
        """Of all that decides a chain's configurations."""
        chains = self.chains
        return f"{chains.key(self.setup):016x}-{chains.thermalize}-{chains.separation}"

    def _state(self, number: int, ahead: bool = False) -> Path:
        return self._directory / f"chain{number}{'-ahead' if ahead else ''}.nersc"

    def _kept(self, source: Generated) -> Path:
        name = f"seed{source.seed}-chain{source.chain}-cfg{source.position:06d}.nersc"
        return Path(str(self._keep), name)

    def _make_directories(self) -> None:
        """And refuse to replace the kept configurations of another run."""
        self._directory.mkdir(exist_ok=True)
        if not self._keep:
            return
        os.makedirs(self._keep, exist_ok=True)
        for path in Path(self._keep).glob(f"seed{self.chains.seed}-chain*-cfg*.nersc"):
            with suppress(InputError):
                if _entries(path).get("H4MPI_RUN") == self._name:
                    continue
            raise InputError(f"{path} belongs to another run: choose another --keep")


def _flags(chains: dict[str, int]) -> dict[str, object]:
    return {"--chains" if name == "number" else f"--{name}": v for name, v in chains.items()}


def _entries(path: Path) -> dict[str, str]:
    with path.open("rb") as file:
        return nersc.entries(file)[0]
