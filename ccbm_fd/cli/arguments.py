"""The commands and their options.

An option that is not given is not passed on, so every default belongs to the job's function.
"""

import argparse
from pathlib import Path
from typing import NoReturn

from ccbm_fd.common.errors import InputError

CHECKPOINT = "checkpoint.npz"
"""The file in DIR that --resume continues from."""
SIDE = "in units of the sheet's longest side"


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def parser() -> Parser:
    ccbm = Parser(
        prog="ccbm",
        description="Find buried contacts in a semiconductor sheet from measurements on its edge.",
        epilog="Every job also runs under mpiexec. Exit status: 0 done, 1 failed, 2 bad input.",
    )
    ccbm.add_argument("--version", action="store_true", help="print the version")
    commands = ccbm.add_subparsers(dest="command", metavar="COMMAND")
    for name, purpose, add_options in (
        ("reconstruct", "find the contacts and their outlines", _reconstruct),
        ("map", "map the topological gradient under noise, by Monte Carlo", _map),
        ("resistivity", "estimate the contact resistivity of known contacts", _resistivity),
        ("simulate", "write a case with synthetic data for known outlines", _simulate),
    ):
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        _common(command)
        add_options(command)
    commands.add_parser("doctor", help="check the installation and say how to mend it")
    return ccbm


def _common(command: Parser) -> None:
    add = command.add_argument
    add("case", type=Path, metavar="CASE", help="the case file")
    add("more", type=Path, nargs="*", metavar="CASE", help="more: each gets a folder in DIR")
    add("--out", type=Path, metavar="DIR", required=True, help="the folder to write to")
    add("--resolution", type=int, metavar="N", help="cells across the sheet")
    add("--no-figures", dest="figures", action="store_false", help="draw nothing")
    add("--figures", action="store_true", help="draw even each of many test structures or dies")
    add("--resume", action="store_true", help="continue the interrupted run in DIR")
    add("--traceback", action="store_true", help="after a failure, show where it happened")


def _fitting(command: Parser) -> None:
    add = command.add_argument
    add("--paraview", action="store_true", help="also write the fields as VTU files")
    add(
        "--solver-option",
        dest="solver_options",
        type=_setting,
        action="append",
        metavar="KEY=VALUE",
        help="a PETSc option for the linear solver; may be repeated",
    )


def _searching(command: Parser) -> None:
    add = command.add_argument
    add("--beta", type=float, help=f"the coupling constant of CCBM, {SIDE}")
    add("--functional", metavar="NAME", help="the cost: a built-in name, or module:object")
    _fitting(command)


def _noisy(command: Parser) -> None:
    add = command.add_argument
    add("--noise", type=float, help="the level of synthetic noise; 0.01 is 1%%")
    add("--noise-model", metavar="relative|published", help="how that level is applied")
    add("--seed", type=int, metavar="N", help="the seed of the noise")


def _reconstruct(command: Parser) -> None:
    add = command.add_argument
    add(
        "--method", metavar="NAME", help="auto, classic (as published), or descent (any functional)"
    )
    add("--until", metavar="locate", help="stop at the located discs")
    add("--model", metavar="NAME", help="fix the outlines: disc, ellipse, rectangle or free-form")
    add("--count", type=int, metavar="N", help="fix the number of contacts")
    add("--steps", type=int, metavar="N", help="the limit on shape steps")
    add(
        "--penalty", type=float, metavar="W", help="the descent's weight on its prior; 1 by default"
    )
    _searching(command)


def _map(command: Parser) -> None:
    add = command.add_argument
    add("--samples", type=int, metavar="N", help="noisy copies of the data")
    add("--scan", type=int, metavar="N", help="scan an N by N grid")
    add("--width", type=float, help=f"of the Gaussian test functions, {SIDE}")
    add("--alpha", type=float, help="the significance level")
    add("--family-wise", action="store_true", help="hold that level over all points at once")
    add("--no-bias-correction", dest="correct_bias", action="store_false", help="as published")
    add("--no-places", dest="places", action="store_false", help="only the published test")
    _noisy(command)
    add("--sweep", type=float, nargs="+", metavar="NOISE", help="further noise levels to map")
    add("--correlation-length", type=float, metavar="L", help=f"of the noise, {SIDE}")
    add("--kernel", metavar="gaussian|exponential", help="the form of that correlation")
    add("--mesh-ranks", type=int, metavar="N", help="MPI ranks that share each mesh")
    _searching(command)


def _resistivity(command: Parser) -> None:
    add = command.add_argument
    add("--align", action="store_true", help="also fit the misalignment of the outlines")
    add("--fit-size", action="store_true", help="also fit their size; needs several patterns")
    _fitting(command)


def _simulate(command: Parser) -> None:
    add = command.add_argument
    _noisy(command)
    add("--functional", metavar="NAME", help="solve its state equations: a name, or module:object")
    add("--repeats", type=int, metavar="N", help="readings at each probe")
    add("--probes", type=int, metavar="N", help="evenly spaced probes, in place of the case's")


def _setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, not {text!r}")
    return key, value
