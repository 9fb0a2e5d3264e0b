"""The ranks of a job. This class is a team of one; `MpiTeam` overrides how ranks talk."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from h4mpi._errors import InputError, RunError, Stopped
from h4mpi.parallel.stopping import StopSignals

T = TypeVar("T")


class SharedFailure(Exception):
    """A failure that every rank knows of, so that they can report it once and leave in step."""

    def __init__(self, cause: Exception) -> None:
        super().__init__(cause)
        self.cause = cause


class Team:
    rank = 0
    size = 1
    local_size = 1  # the ranks on this node
    library = "none (one process)"
    # A host that is cut off never answers. Once a rank is told to end, it waits only this long.
    patience = 20.0
    signals: StopSignals | None = None

    def since_told_to_end(self) -> float:
        return self.signals.since_told_to_end() if self.signals else 0.0

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def maximum(self, *numbers: int) -> list[int]:
        """The largest of each number over the ranks. Also a barrier."""
        return list(numbers)

    def broadcast(self, value: Any, source: int = 0) -> Any:
        return value

    def gather(self, value: T) -> list[T]:
        """Every rank's value on rank zero, and nothing on the others."""
        return [value]

    def send(self, value: Any, destination: int) -> None:
        raise ValueError("a team of one has nobody to send to")

    def receive(self, source: int) -> Any:
        raise ValueError("a team of one has nobody to receive from")

    def disband(self) -> None:
        """Wait for all ranks: once one leaves with an error, the launcher kills the rest."""

    def abort(self, status: int) -> None:
        """End the other ranks too, wherever they are."""

    @contextmanager
    def together(self) -> Iterator[None]:
        """A block without communication. If it fails on any rank, it fails on all.

        Only foreseen errors are shared. Any other leaves at once, and ends in `abort`.
        """
        failure = None
        try:
            yield
        except (InputError, RunError, Stopped, OSError) as error:
            failure = error
        (lowest,) = self.maximum(self.size - self.rank if failure else 0)
        if lowest:
            raise SharedFailure(self.broadcast(failure, self.size - lowest))

    def on_root(self, work: Callable[[], T]) -> T:
        """Run on rank zero alone, and give every rank the outcome."""
        result = None
        with self.together():
            if self.is_root:
                result = work()
        return self.broadcast(result)

    def map(self, tasks: Iterable[Callable[[], T]], consume: Callable[[T], None]) -> None:
        """Deal out the tasks, which every rank lists alike. Rank zero consumes results in order."""
        remaining = iter(tasks)
        while True:
            count = 0
            result: Any = None
            with self.together():
                own = None
                for task in islice(remaining, self.size):
                    own = task if count == self.rank else own
                    count += 1
                result = own() if own else None
            fewest, most = self.maximum(-count, count)
            with self.together():
                if -fewest != most:
                    raise RunError("the ranks see different input: is it the same on every node?")
            if not count:
                return
            if 0 < self.rank < count:
                self.send(result, 0)
            results = [result, *map(self.receive, range(1, count))] if self.is_root else []
            with self.together():
                for item in results:
                    consume(item)
