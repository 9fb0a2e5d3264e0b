"""`h4mpi generate`: configurations of a free field, a gauge theory or the user's own theory."""

import sys
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from h4mpi._errors import InputError
from h4mpi._options import declarations, integer, number
from h4mpi.cli import flags
from h4mpi.cli.parser import Parser
from h4mpi.cli.runner import Command
from h4mpi.pipeline.job import Job

if TYPE_CHECKING:
    from h4mpi.pipeline.generation import Work
    from h4mpi.theories.run import MeasuredRun
    from h4mpi.theories.setup import Setup

_FREE_DEFAULTS = {"mass": 1.0, "first_config": 0, "bins": 100}


def _define(parser: Parser) -> None:
    from h4mpi.ensemble.action import Action

    add = parser.add_argument
    add("--theory", default="free", help="free, su2, su3 or FILE.py:NAME (default free)")
    add("--lattice", default="32", help="extents with time last; one number means L^4 (default 32)")
    add("--configs", type=integer, default=1000, help="a larger one extends a run (default 1000)")
    add("--seed", type=integer, default=1, help="from 0 to 2^64-1 (default 1)")
    add("--bins", type=integer, help="jackknife bins (default 100, or by --bin-size)")
    add(
        "--array-index",
        type=integer,
        metavar="K",
        help="part K of a job array: the Kth range of a free field, or else the seed + K",
    )
    flags.of_a_run(parser, "pion_mass", *declarations(Action, without=["csw"]))
    flags.resumable(parser)
    add = parser.add_argument_group("the free field").add_argument
    add("--mass", type=number, help="am (default 1)")
    add("--first-config", type=integer, metavar="I", help="the first index (default 0)")
    add = parser.add_argument_group("Markov chains: su2, su3 and your own").add_argument
    add("--chains", type=integer, help="independent Markov chains (default: one for each rank)")
    add(
        "--thermalize", type=integer, metavar="UPDATES", help="(default 100, or more by beta and L)"
    )
    add("--separation", type=integer, metavar="UPDATES", help="(default 1, or more by beta and L)")
    group = parser.add_argument_group("su2 and su3")
    flags.gauge(group)
    group.add_argument(
        "--keep", metavar="DIR", help="also write each configuration as a NERSC file"
    )


def _free(job: Job, args: Namespace) -> "Work":
    from h4mpi.ensemble.spacing import optional
    from h4mpi.geometry import Lattice
    from h4mpi.pipeline.free import FreeFieldWork, Request
    from h4mpi.theories.free.model import FreeField

    vars(args).update({k: v for k, v in _FREE_DEFAULTS.items() if getattr(args, k) is None})
    model = FreeField(Lattice.parse(args.lattice), args.mass)
    first = args.first_config + (args.array_index or 0) * args.configs
    request = Request(model, args.seed, first, args.configs, args.bins, optional(args.spacing))
    return FreeFieldWork(job, request)


def _gauge(job: Job, args: Namespace) -> "Work":
    from h4mpi.geometry import Lattice
    from h4mpi.pipeline.measuring.gauge_chains import GaugeChainWork
    from h4mpi.theories.gauge.theory import GaugeTheory
    from h4mpi.theories.setup import Setup

    if args.beta is None:
        raise InputError(f"--theory {args.theory} needs --beta")
    theory = GaugeTheory(int(args.theory[2]), Lattice.parse(args.lattice), args.beta)
    run = _measured_run(Setup.of_gauge_theory(theory, vars(args) | {"wilson_action": True}), args)
    return GaugeChainWork(job, run, _chains(args), args.output, args.keep, args.keep_fixed)


def _users(job: Job, args: Namespace) -> "Work":
    from h4mpi.geometry import Lattice
    from h4mpi.pipeline.measuring.chains import UserChainWork
    from h4mpi.theories.setup import Setup
    from h4mpi.theories.user.theory import UserTheory

    setup = Setup.of_user_theory(UserTheory.load(args.theory, Lattice.parse(args.lattice)))
    return UserChainWork(job, _measured_run(setup, args), _chains(args), args.output)


def _measured_run(setup: "Setup", args: Namespace) -> "MeasuredRun":
    from h4mpi.ensemble.bins import Sampling
    from h4mpi.ensemble.spacing import optional
    from h4mpi.theories.run import MeasuredRun

    size = "auto" if args.bin_size is None else args.bin_size
    if args.bins is not None:
        if args.bins < 2 or args.bin_size is not None:
            raise InputError("give either --bins, of at least 2, or --bin-size")
        size = max(-(-args.configs // args.bins), 1)
    size = Sampling(bin_size=size).bin_size
    return MeasuredRun(setup, args.configs, size, scale=optional(args.spacing), accept=args.accept)


def _chains(args: Namespace) -> dict[str, int]:
    """The fields of `Chains` that the user has set."""
    given = {key: getattr(args, key) for key in ("seed", "thermalize", "separation")}
    given["seed"] += args.array_index or 0
    return {k: v for k, v in (given | {"number": args.chains}).items() if v is not None}


class _Kind(NamedTuple):
    names: str  # as --theory takes them
    options: tuple[str, ...]  # those that not every theory has
    work: Callable[[Job, Namespace], "Work"]


def _work(job: Job, args: Namespace) -> "Work":
    from h4mpi._user_code import is_reference
    from h4mpi.theories.observables.catalogue import OPTIONS

    of_chains = ("bin_size", "chains", "thermalize", "separation")
    of_links = ("beta", "observables", *OPTIONS, "keep", "keep_fixed")
    free = _Kind("free", ("mass", "first_config"), _free)
    gauge = _Kind("su2 or su3", of_links + of_chains, _gauge)
    users = _Kind("FILE.py:NAME", of_chains, _users)
    by_name = {"free": free, "su2": gauge, "su3": gauge}
    kind = users if is_reference(args.theory) else by_name.get(args.theory)
    if kind is None:
        raise InputError(f"--theory takes free, su2, su3 or FILE.py:NAME, not {args.theory!r}")
    for owner in (free, gauge):
        for key in owner.options:
            if key not in kind.options and getattr(args, key) is not None:
                flag = "--" + key.replace("_", "-")
                raise InputError(f"{flag} belongs to --theory {owner.names}, not {args.theory}")
    return kind.work(job, args)


def _run(job: Job, args: Namespace) -> None:
    from h4mpi.pipeline.generation import Generation

    with job.team.together():
        work = _work(job, args)
    Generation(work, args.output, job.provenance(vars(args))).run(
        args.overwrite, args.max_time, args.checkpoint_every, args.threads
    )
    if job.team.is_root:
        job.announce(args.output, work.content())


main = Command("generate", _define, _run, parallel=True, resumable=True)

if __name__ == "__main__":
    sys.exit(main())
