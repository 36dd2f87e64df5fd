"""Runs ``subgrad solve``, and turns bad input into one line and exit status 2."""

import contextlib
import importlib.util
import io
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from typing import Any

from subgrad._base.errors import Halt
from subgrad._dispatch.api import solve
from subgrad.cli import output
from subgrad.cli.arguments import parse
from subgrad.formats import read, source
from subgrad.formats.choose import NETWORKS
from subgrad.interfaces.deadline import Deadline
from subgrad.model.options import NAMES, parse_options
from subgrad.model.problem import Problem

_BAD_INPUT = (ValueError, OSError, ImportError, MemoryError)


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] != ["solve"] and ("-AMPL" in words or words[:1] in (["-v"], ["-="])):
        from subgrad.interfaces.ampl import main as ampl

        return ampl(words)
    try:
        args = parse(words)
    except SystemExit as stop:
        return int(stop.code or 0)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot spell must not cost the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    comm = None
    try:
        if args.mpi:
            from subgrad._parallel.mpi import world

            comm = world()
        _solve(args, comm)
    except BrokenPipeError:
        # The reader has gone, as after `| head`. Without this, Python complains again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    except _BAD_INPUT as error:
        if comm is None or comm.Get_rank() == 0:
            print(f"subgrad: error: {_explain(error)}", file=sys.stderr)
        return 2
    return 0


def _explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return "there is not enough memory" if isinstance(error, MemoryError) else str(error)


def _solve(args: Namespace, comm: Any) -> None:
    options = {name: getattr(args, name) for name in NAMES if hasattr(args, name)}
    first = comm is None or comm.Get_rank() == 0
    failure = problem = None
    late, deadline = False, Deadline(options.get("time_limit"))
    try:
        parse_options(options)
        if args.plot and first:
            _check_plot(args.plot)
        with output.live_line(comm is None, deadline.elapsed, "reading"):
            problem = deadline.read(partial(_read, args))
    except Halt:
        late = True
    except _BAD_INPUT as error:
        failure = _explain(error)
    # A file may be missing on one host only, and the other ranks must not wait for that one.
    outcomes = [(failure, late)] if comm is None else comm.allgather((failure, late))
    for message, _ in outcomes:
        if message is not None:
            raise ValueError(message)
    if any(late for _, late in outcomes):
        if first:
            result = deadline.unread()
            print(output.as_json(result) if args.json else output.as_text(result, ()), flush=True)
        return

    run: Any
    if problem is None:
        from subgrad.applications import pipeline

        run = partial(pipeline, args.file)
        understood = "format     pipeline\nsense      minimize the fuel burnt, in kg/s"
    else:
        run = partial(solve, problem)
        understood = output.interpretation(problem, args.target is not None)
    with contextlib.redirect_stdout(sys.stderr if args.json else sys.stdout):
        if first:
            print(understood, flush=True)
        with output.live_line(
            comm is None and not args.verbose, deadline.elapsed, "setting up"
        ) as callback:
            options["time_limit"] = deadline.left()
            result = deadline.timed(run(comm=comm, callback=callback, **options))
    if not first:
        return

    if args.json:
        print(output.as_json(result), flush=True)
    else:
        print(output.as_text(result, problem.names if problem else ()), flush=True)
        if problem is None and result.x is not None:
            print(f"\n{result.table()}", flush=True)
    if args.plot and result.x is None:
        print("subgrad: no plot was drawn, because no point is known", file=sys.stderr)
    elif args.plot and problem is None:
        result.plot(args.plot)
    elif args.plot:
        from matplotlib.figure import Figure

        from subgrad.plot import progress

        figure = Figure(layout="constrained")
        progress(result, ax=figure.subplots())
        figure.savefig(args.plot)


def _read(args: Namespace) -> Problem | None:
    """The problem, or None for a gas network, which its application reads."""
    extra = {name: getattr(args, name) for name in ("target", "ord", "bounds", "assume_convex")}
    by_extension = args.format is None and source.extension(args.file) in NETWORKS
    if not (by_extension or args.format == "pipeline"):
        return read(args.file, args.format, args.index, **extra)
    for name, value in (extra | {"index": args.index}).items():
        if value:
            raise ValueError(f"{name} does not apply to a gas network")
    os.stat(args.file)
    return None


def _check_plot(path: str) -> None:
    """Finds out before a long solve what would go wrong after it."""
    if importlib.util.find_spec("matplotlib") is None:
        raise ImportError("--plot needs Matplotlib: pip install 'subgrad[plot]'")
    from matplotlib.backend_bases import FigureCanvasBase

    if os.path.splitext(path)[1][1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"--plot {path}: give a picture's extension, such as .png, .svg or .pdf")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise ValueError(f"--plot {path}: the folder does not exist")
