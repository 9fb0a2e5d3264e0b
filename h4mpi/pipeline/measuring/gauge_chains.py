"""The Markov chains of SU(2) and SU(3), whose links are stored as NERSC files."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Steps
from h4mpi.pipeline.job import Job
from h4mpi.pipeline.measuring.chains import ChainWork
from h4mpi.pipeline.measuring.gauge import GaugeMeasurer
from h4mpi.readers import gauge
from h4mpi.readers.gauge import nersc
from h4mpi.simd import without_collection
from h4mpi.store.output import Output
from h4mpi.theories.gauge.theory import SWEEPS, GaugeTheory
from h4mpi.theories.run import Generated, MeasuredRun, Measurement

_SAME_LINKS = 1e-5  # a last row that is rebuilt in single precision differs by less


class GaugeChainWork(ChainWork):
    suffix = "nersc"

    def __init__(
        self,
        job: Job,
        run: MeasuredRun,
        asked: dict[str, int],
        output: str,
        keep: str | None = None,
        keep_fixed: str | None = None,
    ) -> None:
        super().__init__(job, run, asked, output)
        if keep == "":
            raise InputError("--keep needs a directory; for the present one, write --keep .")
        assert isinstance(run.setup.theory, GaugeTheory)
        self._theory, self._keep = run.setup.theory, keep
        self._measurer = GaugeMeasurer(self, output, keep_fixed)

    def check_limits(self) -> None:
        if min(self._theory.lattice.extents) < 4:
            raise InputError(f"updates need extents of at least 4, not {self._theory.lattice}")
        super().check_limits()

    def new_chain(self, number: int) -> Any:
        with without_collection():
            from h4mpi.theories.gauge.update import MarkovChain

        return MarkovChain(self._theory, self.chains.key(self._theory), number)

    def restore(self, chain: Any, path: Path, most_sweeps: int) -> Steps[None]:
        keys = nersc.labels(path)
        sweeps = int(keys["H4MPI_SWEEPS"])
        if keys["H4MPI_RUN"] == self.run_name and chain.sweeps < sweeps <= most_sweeps:
            header = gauge.read_header(str(path))
            chain.restore((yield from gauge.read_links(str(path), header)), sweeps)

    def measure(self, source: Generated) -> Steps[Measurement]:
        chain = self.chain
        if self._keep:
            yield from self._keep_links(Path(self._keep, f"{source.name}.nersc"))
        plaquette = chain.plaquette()
        configuration = self._measurer.configuration(
            source, plaquette, chain.layout, chain.compact()
        )
        return (yield from self._measurer.measure(configuration, plaquette, self._labels))

    def written(self) -> None:
        super().written()
        self._measurer.forget_parts()

    def _keep_links(self, path: Path) -> Steps[None]:
        """Another vector width or release gives other links under the same name."""
        if not path.exists():
            return self.write_chain(path)
        Output(path).remove_stale_lock()
        stored = yield from gauge.read_links(str(path), gauge.read_header(str(path)))
        for t, links in enumerate(stored):
            if not np.allclose(links, self.chain.time_slice(t), rtol=0, atol=_SAME_LINKS):
                raise InputError(
                    f"{path} holds another configuration, as from another processor or release, "
                    "and is not replaced: choose another --keep, or move that file away"
                )

    @property
    def _labels(self) -> dict[str, object]:
        return {
            "SEQUENCE_NUMBER": self.chain.sweeps // SWEEPS,
            "BETA": self._theory.beta,
            "H4MPI_RUN": self.run_name,
            "H4MPI_SWEEPS": self.chain.sweeps,
        }

    def write_chain(self, path: Path) -> None:
        chain, labels = self.chain, self._labels
        path.parent.mkdir(exist_ok=True)
        with Output(path) as output:
            extents, plaquette = self._theory.lattice.extents, chain.plaquette()
            output.write(
                lambda stream: nersc.write(stream, extents, chain.time_slice, plaquette, labels)
            )

    def begin(self, resumed: Any) -> bool:
        complete = super().begin(resumed)
        self.team.on_root(lambda: self._measurer.begin(()))
        return complete

    def prepare_directories(self, fresh_start: bool) -> None:
        """Stored links serve any run of the same name. Those that another run has kept stay."""
        self.directory.mkdir(exist_ok=True)
        if not self._keep:
            return
        os.makedirs(self._keep, exist_ok=True)
        for path in Path(self._keep).glob(f"seed{self.chains.seed}-chain*-cfg*.nersc"):
            with suppress(InputError):
                if nersc.labels(path).get("H4MPI_RUN") == self.run_name:
                    continue
            raise InputError(f"{path} belongs to another run: choose another --keep")
