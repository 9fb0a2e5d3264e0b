"""Refusing a gauge run that cannot finish, before it starts."""

import numpy as np

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi._errors import InputError, UndeterminedError
from h4mpi.geometry import Pairs
from h4mpi.parallel import cores, memory
from h4mpi.pipeline.gauge.stored import summary_bytes
from h4mpi.simd import threads
from h4mpi.theories.gauge.run import MAX_SITES, GaugeRun
from h4mpi.theories.gauge.setup import Setup
from h4mpi.theories.gauge.triples import Triples

_COMPILER_BYTES = 150e6
_COMPILER_SPACE = 450e6  # the addresses that LLVM and its kernels take
_AMPLE_ORBITS = 20_000  # of the vertex; far fewer already support the H4 step
_MOST_VERTEX_SECONDS = 120  # for one configuration on one core; the list of triples grows with it


def rank_bytes(setup: Setup) -> float:
    return memory.PROCESS_BYTES + _COMPILER_BYTES + _data_bytes(setup)


def _data_bytes(setup: Setup) -> float:
    return setup.working_bytes + (setup.triples.cost().bytes if setup.triples else 0)


def check(run: GaugeRun, local: int) -> None:
    """With `local` ranks on the node of rank zero. It lists no orbit."""
    setup, each = run.setup, rank_bytes(run.setup)
    if setup.lattice.volume <= MAX_SITES:
        _check_vertex(run)
    what = f"{setup} with {local} rank(s) on this node"
    memory.require(local * each, what, _what_fits(each), one_process=each)
    memory.require_address_space(_COMPILER_SPACE + _data_bytes(setup), threads.count(), str(setup))
    if setup.lattice.volume > MAX_SITES:
        raise InputError(f"lattice {setup.lattice} is past the limit of {MAX_SITES:,} sites")


def check_orbits(run: GaugeRun, local: int) -> Diagnostic | None:
    """Once they are listed. Returns a warning if `analyze` will refuse the vertex."""
    setup, each = run.setup, rank_bytes(run.setup)
    what = f"{setup} with {local} rank(s) on this node"
    if setup.triples and not len(setup.triples.n):
        raise InputError(
            f"--vertex-n2 {setup.vertex_n2} holds no triple of momenta that is not collinear: "
            "raise it"
        )
    bins = summary_bytes(run.target, setup.width, run.bin_size)
    remedy = "lower --vertex-n2" if setup.triples else "split the run"
    memory.require(local * each + bins, what, f"raise --bin-size, or {remedy}", each + bins)
    return _thin_window(setup.triples) if setup.triples else None


def _thin_window(triples: Triples) -> Diagnostic | None:
    """The test of `analyze` itself, in its widest window and on data of equal errors."""
    from h4mpi.extrapolation.linear.data import Data
    from h4mpi.extrapolation.request.support import require_full_shells

    if len(triples.n) > _AMPLE_ORBITS:
        return None
    pairs, ones = Pairs(triples.lattice), np.ones(len(triples.n))
    try:
        data = Data(ones, ones, None, None, independent=True)
        require_full_shells(data, pairs.shells(triples.n), pairs.default_target)
    except UndeterminedError:
        evidence = (
            f"--vertex-n2 {triples.n2} gives too few triples for the H4 step, so analyze will "
            "refuse the vertex"
        )
        return Diagnostic(Cause.FEW_ORBITS, evidence, "raise it")
    return None


def _what_fits(each: float) -> str:
    ranks = min(int(memory.available() // each), cores.of_node())
    if not ranks:
        return f"not even one rank fits, since it needs {each / 1e9:,.1f} GB whatever its threads"
    return (
        f"each rank holds a whole configuration, so run at most {ranks} rank(s) on a node, with "
        f"--threads {cores.of_node() // ranks}"
    )


def _check_vertex(run: GaugeRun) -> None:
    if not (triples := run.setup.triples):
        return
    cost, flag = triples.cost(), f"--vertex-n2 {triples.n2}"
    if cost.seconds > _MOST_VERTEX_SECONDS:
        size = summary_bytes(run.target, cost.orbits, run.bin_size)
        raise InputError(
            f"{flag} needs an estimated {cost.seconds:,.0f} s on one core for each configuration, "
            f"and {size / 1e9:,.1f} GB for its {cost.orbits:,.0f} orbits. The limit is "
            f"{_MOST_VERTEX_SECONDS} s: lower it, since the cost grows as its fourth power"
        )
