"""One gauge configuration while it is measured. Its observables share all that they can."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from h4mpi._types import Floats, Steps
from h4mpi.theories.gauge.faddeev_popov import NotConverged
from h4mpi.theories.gauge.fixing import to_coulomb, to_landau
from h4mpi.theories.gauge.layout import Field, Layout
from h4mpi.theories.gauge.modes import Spectrum, spectrum
from h4mpi.theories.gauge.transformed import Transformed


class Memo(Protocol):
    """A place for costly parts of a measurement, which outlasts a kill."""

    def get(self, name: str) -> Floats | None: ...

    def put(self, name: str, values: Floats) -> None: ...


class Configuration:
    def __init__(
        self, layout: Layout, links: Field, source: Any = "", memo: Memo | None = None
    ) -> None:
        self.layout, self.links, self.source, self.memo = layout, links, source, memo
        self.fixed: Transformed | None = None  # the links in the present gauge
        self.wanted_modes: Mapping[str, Any] = {}  # the arguments of `spectrum`
        self._spectrum: Spectrum | None = None
        self.failures: list[str] = []

    @contextmanager
    def surviving(self, context: str = "", unless: Any = ()) -> Iterator[None]:
        """A fixing or a solver that fails inside is noted, and the measurement goes on after it."""
        try:
            yield
        except unless:
            raise
        except NotConverged as cause:
            self.failures.append(f"{context}{cause}")

    def fix_to_coulomb(self) -> Steps[None]:
        self._forget_gauge()
        self.fixed = yield from to_coulomb(self.layout, self.links)

    def fix_to_landau(self, unstable: Field | None = None) -> Steps[None]:
        self._forget_gauge()
        self.fixed = yield from to_landau(self.layout, self.links, unstable)

    def round_to_single(self) -> None:
        """Let the fixed links, in single precision, replace all else. Solvers need the memory."""
        assert self.fixed
        self._spectrum = None
        self.links = self.fixed.links()
        self._forget_gauge()

    def _forget_gauge(self) -> None:
        self.fixed = self._spectrum = None

    def spectrum(self) -> Steps[Spectrum]:
        """The Fourier modes of the potential."""
        assert self.fixed
        if not self._spectrum:
            self._spectrum = yield from spectrum(self.fixed, **self.wanted_modes)
        return self._spectrum

    def as_array(self) -> np.ndarray:
        """A copy of the links in the present gauge, as [x, y, z, t, μ, row, column]."""
        field = self.fixed.links(float) if self.fixed else self.links
        matrices = self.layout.matrices(field.astype(float, copy=False))
        return np.ascontiguousarray(matrices.transpose(3, 2, 1, 0, 4, 5, 6))

    def remembered(self, name: str, compute: Callable[[], Steps[Floats]]) -> Steps[Floats]:
        """What an earlier job found under this name, or else what `compute` finds."""
        if self.memo and (values := self.memo.get(name)) is not None:
            return values
        values = yield from compute()
        if self.memo:
            self.memo.put(name, values)
        return values
