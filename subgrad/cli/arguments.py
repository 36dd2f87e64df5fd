"""The flags of ``subgrad solve``. A solver option's flag is its name with hyphens."""

import argparse
import re
from typing import NoReturn

from subgrad._version import __version__
from subgrad.formats.choose import FORMATS
from subgrad.model.options import METHODS, SCHEDULES


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"subgrad: error: {message} (see {self.prog} --help)\n")


def parse(argv: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="subgrad",
        description="Solves nonlinear integer programs, with a proof of optimality.",
        epilog="As an AMPL or Pyomo solver: subgrad STUB -AMPL [option=value ...]",
    )
    parser.add_argument("--version", action="version", version=f"subgrad {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("solve", help="solve the problem in a file")
    if argv[:1] != ["solve"]:
        return parser.parse_args(argv)
    # argparse takes -inf and -1e3 for flags, unless they start with a space.
    spaced = [f" {word}" if re.fullmatch(r"-(inf|[\d.]+e.+)", word) else word for word in argv[1:]]
    return _solve_parser().parse_intermixed_args(spaced)


def _solve_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="subgrad solve",
        description="Solves the problem in a file.",
        epilog="The exit status is 0 when the solver ran, whatever it found, and 2 for bad input.",
    )
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("target", metavar="TARGET", nargs="?", help="b, if FILE holds only A")

    flag = parser.add_argument_group("reading").add_argument
    flag("--format", choices=[*FORMATS, "pipeline"], metavar="F", help="one of %(choices)s")
    flag("--index", type=int, default=0, metavar="K", help="problem of an OR-Library file, from 0")
    flag("--ord", type=float, metavar="P", help="norm of a closest vector: 1, 2 (default), inf")
    flag("--bounds", type=float, nargs=2, metavar=("LO", "HI"), help="bounds of a closest vector")
    flag("--assume-convex", action="store_true", help="take a model's convexity on trust")

    flag = parser.add_argument_group("solving").add_argument
    flag("--method", choices=METHODS, help="the default is auto")
    flag("--lifting", action=argparse.BooleanOptionalAction, help="lift Algorithm 1's planes")
    flag("--time-limit", type=float, metavar="S", help="stop after S seconds")
    flag("--node-limit", type=float, metavar="N", help="stop after N nodes")
    flag("--maxiter", type=float, metavar="N", help="stop after N iterations")
    flag("--gap", type=float, metavar="G", help="stop at this relative gap")
    flag("--abs-gap", type=float, metavar="G", help="stop at this absolute gap")
    flag("--cutoff", type=float, metavar="V", help="seek only points better than V")
    flag("--solutions", type=int, metavar="K", help="prove the K best points")
    flag("--threads", type=int, metavar="N", help="the default is all usable cores")
    flag("--mpi", action="store_true", help="share the search among the ranks of mpiexec")
    flag("--schedule", choices=SCHEDULES, help="how ranks share it")
    flag("--checkpoint", metavar="PATH", help="save the search here, and resume from it")
    flag("--seed", type=int, metavar="N", help="seed of the heuristics")

    flag = parser.add_argument_group("output").add_argument
    flag("--json", action="store_true", help="print the result as JSON, and the rest on stderr")
    flag("--verbose", action="store_true", help="print the solver's log")
    flag("--plot", metavar="PATH", help="draw the progress, or a gas network's pressures")
    return parser
