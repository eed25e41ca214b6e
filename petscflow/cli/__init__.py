"""The command line. Each command is a module with `configure` and `main`, and imports its work late."""

import argparse
import atexit
import gc
import importlib
import os
import sys
import time
import warnings
from collections.abc import Sequence
from typing import NoReturn

from petscflow._version import __version__
from petscflow.cli import common
from petscflow.errors import InputError, OutputError, check_system
from petscflow.linalg import words
from petscflow.parallel.launcher import launcher_rank

_COMMANDS = (
    "run",
    "ensemble",
    "equilibrium",
    "branch",
    "fit",
    "status",
    "plot",
    "report",
    "export",
    "converge",
    "verify",
    "tune",
    "doctor",
    "compile",
    "example",
    "job",
)
_WITH_PETSC_OPTIONS = ("run", "ensemble", "equilibrium", "branch", "fit", "converge", "verify", "tune")
_PETSC_EPILOG = "PETSc options, such as -ksp_type gmres or -log_view, go last."
_EPILOG = """exit status: 0 success, 1 a breakdown or a failed check, 2 bad input,
74 results could not be written, 75 interrupted. The last two can be resumed."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="petscflow", description="Elastic flow of curves in Riemannian surfaces.", epilog=_EPILOG
    )
    parser.add_argument("--version", action="version", version=f"petscflow {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = importlib.import_module(f"petscflow.cli.{name}")
        epilog = _PETSC_EPILOG if name in _WITH_PETSC_OPTIONS else None
        # An abbreviation that works today would break with the next new flag.
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, epilog=epilog, allow_abbrev=False
        )
        module.configure(command)
        command.set_defaults(main=module.main)
    return parser


def _split(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Split the arguments into our own and PETSc's, which are those with one dash and their values."""
    ours: list[str] = []
    theirs: list[str] = []
    after_option = False
    for word in arguments:
        option = word != "-h" and words.is_option(word) and arguments[0] in _WITH_PETSC_OPTIONS
        (theirs if option or (after_option and not word.startswith("--")) else ours).append(word)
        after_option = option
    return ours, theirs


def main(arguments: Sequence[str] | None = None) -> int:
    gc.set_threshold(20_000)  # imports make many objects and little garbage
    atexit.register(gc.freeze)  # or Python's last act is a long search for garbage among Numba's objects
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        # Use one thread unless the user says otherwise, since the ranks already fill the cores.
        os.environ.setdefault(name, os.environ.get("OMP_NUM_THREADS", "1"))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a batch job's locale may know no Greek
    warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
    try:
        check_system()
        ours, theirs = _split(sys.argv[1:] if arguments is None else arguments)
        if ours == ["run"] and "-help" in theirs:
            return common.show_petsc_help(theirs)
        parsed = _parser().parse_args(ours or ["--help"])
        parsed.petsc = theirs
        return parsed.main(parsed)
    except InputError as error:
        return _fail(str(error), common.BAD_INPUT)
    except OutputError as error:
        return _fail(f"{error}; what was saved before can be resumed", common.CANNOT_WRITE)
    except MemoryError:
        return _fail("out of memory; use fewer nodes or more machines", common.BAD_INPUT)
    except KeyboardInterrupt:
        return _fail("interrupted", common.INTERRUPTED)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _fail(message: str, status: int) -> int:
    if launcher_rank() == 0:
        print(f"petscflow: {message}", file=sys.stderr, flush=True)
    elif "petscflow.parallel.mpi" not in sys.modules:
        time.sleep(2)  # or the launcher may end rank 0 before it has spoken
    return status
