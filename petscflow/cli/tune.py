"""Time this PETSc's solvers on a case, also under mpiexec, and write the best as an options file."""

import argparse
from pathlib import Path
from typing import Any

from petscflow.cli import common, describing
from petscflow.errors import InputError
from petscflow.linalg import words
from petscflow.storage.files import replacing

_MARK = "# Written by petscflow tune"


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_case(parser)
    parser.add_argument(
        "--out", type=Path, default=Path("tuned.opts"), metavar="FILE", help="default: tuned.opts"
    )
    parser.add_argument(
        "--steps", type=int, default=10, metavar="N", help="systems to time each solver on (10)"
    )


def main(arguments: argparse.Namespace) -> int:
    if arguments.steps < 1:
        raise InputError("--steps must be at least 1")
    if chosen := {"pc_type", "ksp_type", "mat_type"} & set(words.parse(arguments.petsc)):
        raise InputError(f"tune chooses -{min(chosen)} itself")
    with common.world(arguments.petsc) as team:
        from petscflow.case.case import Case
        from petscflow.studies import tuning

        team.on_root(lambda: _check_target(arguments.out))
        found: list[tuning.Trial] = []
        for trial in tuning.trials(Case(arguments.case, common.changes(arguments)), team, arguments.steps):
            if team.rank == 0:
                if not found:
                    print(describing.engine_line(team))
                    print(f"{'solver':26}{'ms per solve':>13}{'iterations':>12}{'error':>10}")
                numbers = f"{1e3 * trial.seconds:13.3f}{trial.iterations:12.0f}{trial.error:10.1e}"
                print(f"{trial.name:26}{f'  {trial.failure}' if trial.failure else numbers}", flush=True)
            found.append(trial)
        team.on_root(lambda: _write(arguments.out, tuning.best(found), team.size))
    return common.DONE


def _check_target(path: Path) -> None:
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"--out must name a file in a folder that exists, not {path}")
    if path.exists() and path.stat().st_size and not path.read_bytes().startswith(_MARK.encode()):
        raise InputError(f"{path} exists and was not written by tune; choose another --out")


def _write(path: Path, best: Any, ranks: int) -> None:
    lines = [f"{_MARK}: {best.name}, on {ranks} rank(s)"]
    lines += [f"-{name} {value}" for name, value in best.options.items()]
    with replacing(path) as file:
        file.write("".join(f"{line}\n" for line in lines).encode())
    print(f"Errors are against the default, a direct solve. Fastest: {best.name}.")
    print(f"Use it with -options_file {path}")
