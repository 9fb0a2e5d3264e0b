"""Flags that several commands share."""

from argparse import BooleanOptionalAction
from typing import Any

from h4mpi.cli.parser import Parser, duration, integer, number, numbers, observables


def result_files(parser: Parser) -> None:
    add = parser.add_argument
    add("--observable", metavar="NAME", help="which one, if a file holds several")
    add("--output", default="result.h5", help="replaces only a result (default result.h5)")
    add("--csv", metavar="FILE", help="also write the values as a table")
    plots(parser)


def plots(parser: Parser) -> None:
    add = parser.add_argument
    add("--plots", metavar="DIR", help="also draw the figures")
    add("--plot-format", choices=("png", "pdf", "svg"), default="png", help="(default png)")


def spacings(parser: Parser) -> None:
    add = parser.add_argument
    add("--spacing", nargs="+", metavar="FM", help="one for each, as '0.093(1)' (default: stored)")
    add("--mass", type=number, nargs="+", metavar="AM", help="which one, if files hold several")


def differences(parser: Parser) -> Any:
    group = parser.add_argument_group("how the ensembles differ")
    add = group.add_argument
    add(
        "--group",
        nargs="+",
        metavar="LABEL",
        help="one for each; equal labels share a spacing and a factor (default: equal spacings do)",
    )
    add("--scale-error", type=number, metavar="E", help="a relative error that all spacings share")
    text = "fit artifacts of order a (default: unless they are known to be absent)"
    add("--linear", action=BooleanOptionalAction, help=text)
    add(
        "--artifact",
        nargs="+",
        metavar="FILE",
        help="for each, an ensemble of a known relative artifact, whose size is fitted",
    )
    return group


def operator(parser: Parser, group: Any) -> None:
    text = "the field, a bilinear, or the ratio of Z_P to Z_S"
    parser.need(group.add_argument("--operator", choices=(*"qspvat", "p/s"), help=text))


def flavours(group: Any) -> None:
    group.add_argument("--nf", type=integer, metavar="N", help="the number of sea quarks")


def momenta(group: Any) -> None:
    add = group.add_argument
    add("--n2-min", type=number, default=5.0, help="the window starts above this n^2 (default 5)")
    add("--n2-max", type=number, help="its end, in (2 pi/L)^2 or as R^2 (default R = L/2)")
    add("--p2-max", type=number, help="its end, in lattice units (default 3 pi^2/4)")


def window(parser: Parser, group: Any) -> None:
    momenta(group)
    add = group.add_argument
    add("--nt", type=integer, metavar="N", help="only this Matsubara mode, or time slice")
    parser.switch("--dressing", "analyse p^2 F", group)
    parser.switch("--sommer", "also find r0 of a static potential", group)
    parser.switch("--taylor", "also find Lambda, from the Taylor coupling; needs --nf", group)
    flavours(group)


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
    add("--csw", type=number, metavar="C", help="the clover coefficient (default by beta)")
    add("--kappa-critical", type=number, metavar="K", help="(default at beta 6.0, 6.2 and 6.4)")
    add("--quark-p2-max", type=number, metavar="X", help="in lattice units (default 3 pi^2/4)")
    add("--keep-fixed", metavar="DIR", help="also write each configuration in Landau gauge")


def stored_spacing(parser: Parser) -> None:
    parser.add_argument("--spacing", metavar="FM", help="to store, as 0.093 or '0.093(1)'")


def critical(parser: Parser) -> None:
    add = parser.add_argument
    add("--critical-mass", type=number, metavar="M", help="the masses are bare, and vanish at M")
    add("--kappa-critical", type=number, metavar="K", help="the masses are hopping parameters")
