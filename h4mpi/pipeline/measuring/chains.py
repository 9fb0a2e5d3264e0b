"""Generating: each rank takes whole Markov chains, one after another.

A chain's field is stored beside the ensemble, and after it. It only saves time: a chain whose
field is missing or damaged is run again from its start, which gives the same bits.
"""

import os
import time
import zipfile
from abc import abstractmethod
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Steps
from h4mpi.pipeline.job import Job
from h4mpi.pipeline.measuring.stored import StoredMeasuredRun
from h4mpi.pipeline.measuring.work import MeasuringWork
from h4mpi.pipeline.runs import require_extensible, require_same
from h4mpi.simd.philox import check_address
from h4mpi.store.output import Output
from h4mpi.theories.base import State
from h4mpi.theories.run import Chains, Generated, MeasuredRun, Measurement
from h4mpi.theories.user.chain import UserChain
from h4mpi.theories.user.theory import UserTheory

MAX_CONFIGS, MAX_UPDATES = 10**6, 2**32 - 1


class Resumed(NamedTuple):
    chains: Chains
    measured: Counter[int]  # on each chain
    up_to_date: bool
    state: State


class ChainWork(MeasuringWork):
    """A theory adds how its chains start, and how they are stored and measured.

    A chain has a `number`, counts its `sweeps`, and makes one more in `sweep()`.
    """

    suffix: ClassVar[str]  # of the file that holds a chain's field

    def __init__(self, job: Job, run: MeasuredRun, asked: dict[str, int], output: str) -> None:
        """`asked` holds the fields of `Chains` that the user has set. Stored ones fill the rest."""
        super().__init__(job, run)
        self._asked = asked
        self.directory = Path(f"{os.path.realpath(output)}.chains")
        theory, number = run.setup.theory, min(self.team.size, max(run.target, 1))
        self.chains = Chains(1, number, theory.thermalization, theory.separation)._replace(**asked)
        self._measured: Counter[int] = Counter()
        self.chain: Any = None  # the one that this rank is working on
        self._stored_at = -1
        self._finished: list[int] = []  # since the last checkpoint

    @abstractmethod
    def new_chain(self, number: int) -> Any: ...

    @abstractmethod
    def restore(self, chain: Any, path: Path, most_sweeps: int) -> Steps[None]:
        """Bring the chain forward to the stored field, if that is its own and not too late."""

    @abstractmethod
    def write_chain(self, path: Path) -> None: ...

    @abstractmethod
    def measure(self, source: Generated) -> Steps[Measurement]: ...

    @abstractmethod
    def prepare_directories(self, fresh_start: bool) -> None:
        """On rank zero. After a fresh start, no measurement rests on the stored fields."""

    def __str__(self) -> str:
        return f"{self.setup}, seed {self.chains.seed}, {self.chains.number} chain(s)"

    @property
    def run_name(self) -> str:
        """Of all that decides a chain's configurations."""
        chains = self.chains
        return f"{chains.key(self.setup.theory):016x}-{chains.thermalize}-{chains.separation}"

    def _sweeps(self, position: int) -> int:
        return self.setup.theory.sweeps * self.chains.updates(position)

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
        if chains.updates(chains.length(0, self.total)) > MAX_UPDATES:
            raise InputError(f"a chain would be past the limit of {MAX_UPDATES:,} updates")
        super().check_limits()

    def resume(self, path: str) -> Resumed:
        stored = StoredMeasuredRun(path)
        run = stored.run
        if not run.chains:
            raise InputError(f"{path} was written by `h4mpi measure`")
        require_extensible(path, len(run.chains), 0, self.total)
        chains = run.chains[0]
        own = {**stored.settings, **_flags(chains._asdict())}
        require_same(path, own, {**self.setup.flags, **_flags(self._asked)})
        measured = Counter(int(source[1]) for source in run.measurements)
        reach = max(((n - 1) * chains.number + c + 1 for c, n in measured.items()), default=0)
        require_extensible(path, 1, reach, self.total)
        same = self.take_over(stored) and run.target == self.total
        return Resumed(chains, measured, same, stored.state)

    def begin(self, resumed: Resumed | None) -> bool:
        changed = False
        if resumed:
            self.chains, self._measured = resumed.chains, resumed.measured
            changed = self.adopt(resumed.state)
        self.run.chains, self.done = (self.chains,), self._measured.total()
        self.run.scale = self.run.scale or self.setup.theory.spacing
        if resumed and resumed.up_to_date and self.done == self.total:
            return True
        if (idle := self.team.size - min(self.chains.number, self.total)) > 0:
            self.job.log(f"warning: {idle} rank(s) have no chain, and stay idle")
        fresh_start = not resumed or (changed and not self.done)
        self.team.on_root(lambda: self.prepare_directories(fresh_start))
        return False

    @property
    def checkpoint_bytes(self) -> float:
        return super().checkpoint_bytes + self.team.local_size * self.setup.theory.field_bytes / 3

    def steps(self) -> Steps[None]:
        chains = self.chains
        for number in range(self.team.rank, chains.number, self.team.size):
            positions = range(self._measured[number], chains.length(number, self.total))
            if not positions:
                continue
            self._leave_chain()
            yield from self._start(number, self._sweeps(positions[0]))
            for position in positions:
                yield from self._configuration(Generated(chains.seed, number, position))

    def _leave_chain(self) -> None:
        """Its last field waits beside the older one, until a checkpoint holds its measurements."""
        if chain := self.chain:
            if chain.sweeps != self._stored_at:
                self.write_chain(self._state(chain.number, ahead=True))
                self._finished.append(chain.number)
            self.chain = None

    def _start(self, number: int, needed: int) -> Steps[None]:
        chain = self.new_chain(number)
        for path in (self._state(number), self._state(number, ahead=True)):
            with suppress(InputError, OSError, KeyError, ValueError):
                yield from self.restore(chain, path, needed)
        self.chain, self._stored_at = chain, chain.sweeps
        if self._measured[number] and not chain.sweeps:
            path = self._state(number)
            self.job.log(f"{path} cannot be used, so that chain's updates are repeated")

    def _configuration(self, source: Generated) -> Steps[None]:
        chain, warm = self.chain, self.chains.thermalize
        while chain.sweeps < self._sweeps(source.position):
            begun = time.monotonic()
            chain.sweep()
            update = chain.sweeps // self.setup.theory.sweeps
            if chain.sweeps <= self._sweeps(source.position - 1):
                self._book_overhead(time.monotonic() - begun)
            self.activity = f"thermalising, update {update} of {warm}" if update < warm else ""
            self.progressed = True
            yield
        self.fresh[source] = yield from self.measure(source)

    def _book_overhead(self, seconds: float) -> None:
        """A sweep that thermalises, or repeats an earlier job's. Later chains need theirs too."""
        chain, chains = self.chain, self.chains
        later = range(chain.number + self.team.size, min(chains.number, self.total), self.team.size)
        cold = sum(not self._measured[number] for number in later)
        warming = self.setup.theory.sweeps * chains.thermalize
        self.overhead += seconds
        self.overhead_left = seconds * (cold * warming + max(warming - chain.sweeps, 0))

    def written(self) -> None:
        with self.team.together():
            while self._finished:
                number = self._finished.pop()
                with suppress(FileNotFoundError):
                    os.replace(self._state(number, ahead=True), self._state(number))
            if (chain := self.chain) and chain.sweeps != self._stored_at:
                self.write_chain(self._state(chain.number))
                self._state(chain.number, ahead=True).unlink(missing_ok=True)
                self._stored_at = chain.sweeps

    def _state(self, number: int, ahead: bool = False) -> Path:
        return self.directory / f"chain{number}{'-ahead' if ahead else ''}.{self.suffix}"


def _flags(chains: dict[str, int]) -> dict[str, object]:
    return {"--chains" if name == "number" else f"--{name}": v for name, v in chains.items()}


# The Markov chains of a user's theory, whose state is stored as plain NumPy arrays.


class UserChainWork(ChainWork):
    suffix = "npz"
    _has_warned = False

    def new_chain(self, number: int) -> UserChain:
        theory = self.setup.theory
        assert isinstance(theory, UserTheory)
        return UserChain(theory, self.chains.key(theory), number)

    def restore(self, chain: UserChain, path: Path, most_sweeps: int) -> Steps[None]:
        yield from ()
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                state = dict(stored)
        except (zipfile.BadZipFile, EOFError, NotImplementedError, TypeError):
            return  # it is damaged
        own = str(state.pop("run")) == f"{self.run_name} {chain.number}"
        if own and chain.sweeps < UserChain.sweeps_of(state) <= most_sweeps:
            chain.restore(state)

    def write_chain(self, path: Path) -> None:
        if not self.chain.is_whole:
            return
        if lost := self.chain.lost_attributes:
            return self._warn_once(lost)
        state = self.chain.state() | {"run": np.array(f"{self.run_name} {self.chain.number}")}
        path.parent.mkdir(exist_ok=True)
        with Output(path) as output:
            output.write(lambda stream: np.savez(stream, **state))

    def _warn_once(self, lost: list[str]) -> None:
        if self._has_warned:
            return
        self._has_warned = True
        names = ", ".join(f"self.{name}" for name in lost)
        self.job.log(
            f"warning: a checkpoint cannot hold {names}, so a resumed run will repeat each chain's "
            "updates. Keep what changes in numbers, text, lists of those, or arrays of their own"
        )

    def measure(self, source: Generated) -> Steps[Measurement]:
        mean_square = self.chain.mean_square(source)
        (observable,) = self.setup.observables
        return Measurement(mean_square, (yield from observable.measure((self.chain, source))))

    def prepare_directories(self, fresh_start: bool) -> None:
        """Fields that an earlier run has left may come from other code."""
        self.directory.mkdir(exist_ok=True)
        if fresh_start:
            for path in self.directory.glob(f"chain*.{self.suffix}"):
                path.unlink()
