"""The study: generate a grid of ensembles, apply each method to each, tabulate and draw."""

import math
import signal
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product
from pathlib import Path

from h4mpi._errors import InputError, Stopped
from h4mpi.analysis import paper
from h4mpi.geometry import Lattice
from h4mpi.parallel.stopping import END_SIGNALS
from h4mpi.pipeline.free import FreeFieldWork, Request
from h4mpi.pipeline.generation import Generation
from h4mpi.pipeline.job import Job
from h4mpi.store.files import load_ensemble
from h4mpi.store.output import Output
from h4mpi.store.tables import write_csv
from h4mpi.theories.free.model import FreeField

_FIGURE_CONFIGS = 1000


@dataclass(frozen=True)
class Study:
    job: Job
    directory: Path
    requests: list[Request]
    methods: list[str]

    @classmethod
    def plan(
        cls,
        job: Job,
        directory: str,
        lattices: Sequence[str],
        configs: Sequence[int],
        methods: Sequence[str],
        mass: float,
        seed: int,
        bins: int,
    ) -> "Study":
        """The ensembles take the seeds `seed`, `seed` + 1, …, so that they are independent."""
        grid = product(dict.fromkeys(map(Lattice.parse, lattices)), dict.fromkeys(configs))
        requests = [
            Request(FreeField(lattice, mass), seed + offset, 0, count, bins)
            for offset, (lattice, count) in enumerate(grid)
        ]
        if min(configs) < 2:
            raise InputError("--configs must be at least 2, or there are no errors")
        return cls(job, Path(directory), requests, list(dict.fromkeys(methods)))

    def prepare(self) -> None:
        for request in self.requests:
            request.check_limits(self.job.team.local_size)
        self.directory.mkdir(parents=True, exist_ok=True)

    def generate(self, overwrite: bool, max_time: float | None) -> None:
        for request in self.requests:
            provenance = self.job.provenance(_parameters(request))
            Generation(FreeFieldWork(self.job, request), str(self._path(request)), provenance).run(
                overwrite, max_time, None
            )

    def analyse(self) -> list[paper.Cell]:
        """The cells, on rank zero."""
        load = lru_cache(maxsize=1)(load_ensemble)

        def measure(request: Request, method: str) -> paper.Cell:
            # The analysis keeps no checkpoint, so a request for one must not start it anew.
            if self.job.signal in END_SIGNALS:
                name = signal.Signals(self.job.signal).name
                raise Stopped(
                    f"stopped by {name}; the ensembles are kept: run the same command again"
                )
            return paper.measure(load(self._path(request)), method)

        self.job.log(f"analysing {len(self.requests)} ensembles with {len(self.methods)} methods")
        cells: list[paper.Cell] = []
        tasks = (partial(measure, *cell) for cell in product(self.requests, self.methods))
        self.job.team.map(tasks, cells.append)
        return cells

    def report(self, cells: list[paper.Cell]) -> str:
        with Output(self.directory / "table.csv") as output:
            write_csv(output, paper.table_columns(cells))
        self._draw(cells)
        return paper.format_table(cells, self.requests[0].model.mass)

    def _draw(self, cells: list[paper.Cell]) -> None:
        """As in the paper: the smallest lattice, but the largest for the global fits."""
        from h4mpi.plots import paper as figures
        from h4mpi.plots.style import save

        count = min(
            (r.configs for r in self.requests), key=lambda n: abs(math.log(n / _FIGURE_CONFIGS))
        )
        chosen = [request for request in self.requests if request.configs == count]
        small, large = (pick(chosen, key=lambda r: r.model.lattice.volume) for pick in (min, max))
        mass, directory = small.model.mass, self.directory

        def title(request: Request) -> str:
            return figures.title(request.model.lattice, mass, count)

        def cells_of(request: Request) -> list[paper.Cell]:
            return [c for c in cells if (c.lattice, c.configs) == (request.model.lattice, count)]

        raw = load_ensemble(self._path(small))
        save(figures.raw_fishbone(raw, mass, title(small)), directory / "1-raw-fishbone.png")
        for number, request, name in zip((2, 3), (small, large), figures.COMPARED, strict=True):
            own = [cell for cell in cells_of(request) if cell.method in figures.COMPARED[name]]
            if curves := {cell.method: cell.curve for cell in own if cell.curve}:
                axes = figures.comparison(curves, mass, title(request))
                save(axes, directory / f"{number}-{name}.png")
        scans = {cell.method: cell.scan for cell in cells_of(small) if cell.scan}
        if (axes := figures.scans(scans, title(small))).lines:
            save(axes, directory / "4-chi2-scan.png")

    def _path(self, request: Request) -> Path:
        return self.directory / f"ensemble-{request.model.lattice}-{request.configs}.h5"


def _parameters(request: Request) -> Mapping[str, object]:
    model = request.model
    return {
        "lattice": str(model.lattice),
        "mass": model.mass,
        "configs": request.configs,
        "seed": request.seed,
        "bins": request.bins,
    }
