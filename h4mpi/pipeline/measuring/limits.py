"""Refusing a run that cannot finish, before it starts."""

import numpy as np

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi._errors import InputError, UndeterminedError
from h4mpi.parallel import cores, memory
from h4mpi.pipeline.measuring.stored import bytes_for_each_number, summary_bytes
from h4mpi.simd import threads
from h4mpi.theories.gauge.theory import MAX_SITES
from h4mpi.theories.observables.base import Observable
from h4mpi.theories.run import MeasuredRun
from h4mpi.theories.setup import Setup

_COMPILER_BYTES = 150e6
_COMPILER_SPACE = 450e6  # the addresses that LLVM and its kernels take
_AMPLE_ORBITS = 20_000  # far fewer already support the H4 step


def rank_bytes(setup: Setup) -> float:
    return memory.PROCESS_BYTES + _COMPILER_BYTES + setup.working_bytes


def check(run: MeasuredRun, local: int) -> None:
    """With `local` ranks on the node of rank zero. It lists no orbit."""
    setup, lattice = run.setup, run.setup.theory.lattice
    if lattice.volume <= MAX_SITES:
        for observable in setup.observables:
            observable.check_cost(bytes_for_each_number(run.target, run.bin_size))
    each, what = rank_bytes(setup), f"{setup} with {local} rank(s) on this node"
    memory.require(local * each, what, _what_fits(each), one_process=each)
    memory.require_address_space(_COMPILER_SPACE + setup.working_bytes, threads.count(), str(setup))
    if lattice.volume > MAX_SITES:
        raise InputError(f"lattice {lattice} is past the limit of {MAX_SITES:,} sites")


def check_orbits(run: MeasuredRun, local: int) -> Diagnostic | None:
    """Once they are listed. Returns a warning if `analyze` will refuse an observable."""
    setup, each = run.setup, rank_bytes(run.setup)
    what = f"{setup} with {local} rank(s) on this node"
    bins = summary_bytes(run.target, setup.width, run.bin_size)
    remedy = next((own.smaller for own in setup.observables if own.smaller), "split the run")
    memory.require(local * each + bins, what, f"raise --bin-size, or {remedy}", each + bins)
    limited = (observable for observable in setup.observables if observable.window_flag)
    return next(filter(None, map(_thin_window, limited)), None)


def _thin_window(observable: Observable) -> Diagnostic | None:
    """The test of `analyze` itself, in its widest window and on data of equal errors."""
    from h4mpi.analysis.window import require_full_shells
    from h4mpi.fit.data import Data

    geometry, n = observable.spaces[0].geometry, observable.spaces[0].n
    if len(n) > _AMPLE_ORBITS:
        return None
    try:
        data = Data(np.ones(len(n)), np.ones(len(n)), None, None, independent=True)
        require_full_shells(data, geometry.shells(n), geometry.default_target)
    except UndeterminedError:
        evidence = (
            f"{observable.window_flag} gives too few orbits for the H4 step, so analyze will "
            f"refuse the {observable.name}"
        )
        return Diagnostic(Cause.FEW_ORBITS, evidence, "Raise it")
    return None


def _what_fits(each: float) -> str:
    ranks = min(int(memory.available() // each), cores.of_node())
    if not ranks:
        return f"not even one rank fits, since it needs {each / 1e9:,.1f} GB whatever its threads"
    return (
        f"each rank holds a whole configuration, so run at most {ranks} rank(s) on a node, with "
        f"--threads {cores.of_node() // ranks}"
    )
