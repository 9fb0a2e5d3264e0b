"""Flags that several commands share."""

from typing import Any

from h4mpi._options import declarations, integer, number, numbers
from h4mpi.cli.parser import Parser, duration, observables


def result_files(parser: Parser) -> None:
    add = parser.add_argument
    add("--observable", metavar="NAME", help="which one, if a file holds several")
    add("--output", default="result.h5", help="replaces only a result (default result.h5)")
    add("--csv", metavar="FILE", help="also write the values as a table")
    plots(parser)


def ensembles(parser: Parser, text: str) -> None:
    add = parser.add_argument
    parser.need(add("files", nargs="*", metavar="ENSEMBLE", help=text))
    add("--mass", type=number, nargs="+", metavar="AM", help="which one, if files hold several")
    result_files(parser)


def new_output(parser: Parser, default: str) -> None:
    parser.add_argument("--output", default=default, help=f"(default {default})")
    parser.switch("--overwrite", "replace the output if it exists")


def of_a_run(parser: Parser, *without: str) -> None:
    from h4mpi.ensemble.action import Action
    from h4mpi.ensemble.bins import Sampling
    from h4mpi.ensemble.core import Facts

    parser.declare(
        declarations(
            Facts, Sampling, Action, without=["mass", "samples", "skip", "independent", *without]
        )
    )
    parser.set_defaults(bin_size=None)


def plots(parser: Parser) -> None:
    add = parser.add_argument
    add("--plots", metavar="DIR", help="also draw the figures")
    add("--plot-format", choices=("png", "pdf", "svg"), default="png", help="(default png)")


def resumable(parser: Parser) -> None:
    add = parser.add_argument
    add("--output", default="ensemble.h5", help="resumed if it exists (default ensemble.h5)")
    add("--max-time", type=duration, metavar="SECONDS|HH:MM:SS", help="then checkpoint and exit 75")
    add(
        "--checkpoint-every",
        type=duration,
        metavar="SECONDS",
        help="(default 300, or up to 480 if a checkpoint is costly)",
    )
    add(
        "--threads",
        type=integer,
        metavar="K",
        help="of each rank (default SLURM_CPUS_PER_TASK, or 1)",
    )
    parser.switch("--overwrite", "start again instead of resuming")


def gauge(group: Any) -> None:
    add = group.add_argument
    add("--beta", type=number, metavar="B", help="2N/g0^2")
    add(
        "--observables",
        type=observables,
        help="of gluon, ghost, soft, vertex, lines, loops, electric, magnetic, quark and "
        "FILE.py:NAME, with commas between them; or none (default gluon,ghost)",
    )
    add(
        "--vertex-n2",
        type=integer,
        metavar="N",
        help="the largest n^2 of a leg of vertex (default 16)",
    )
    add("--kappa", type=numbers, metavar="K,K,...", help="one for each mass of quark")
    add("--kappa-critical", type=number, metavar="K", help="(default at beta 6.0, 6.2 and 6.4)")
    add("--quark-p2-max", type=number, metavar="X", help="in lattice units (default 3 pi^2/4)")
    add("--keep-fixed", metavar="DIR", help="also write each configuration in Landau gauge")


def critical(parser: Parser) -> None:
    add = parser.add_argument
    add("--critical-mass", type=number, metavar="M", help="the masses are bare, and vanish at M")
    add("--kappa-critical", type=number, metavar="K", help="the masses are hopping parameters")
