"""The Markov chains of a user's theory, whose state is stored as plain NumPy arrays."""

import zipfile
from pathlib import Path

import numpy as np

from h4mpi._types import Steps
from h4mpi.pipeline.measuring.chains import ChainWork
from h4mpi.store.output import Output
from h4mpi.theories.run import Generated, Measurement
from h4mpi.theories.user.chain import UserChain
from h4mpi.theories.user.theory import UserTheory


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
