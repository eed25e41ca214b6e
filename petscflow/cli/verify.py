"""Recompute the paper's convergence tables from exact solutions; ranks share the rows."""

import argparse
import sys
from pathlib import Path
from typing import Any

from petscflow.cli import common, describing

_NOTE = """\
Scheme p as the paper states it does not give the p columns of Tables 4 and 5; the cause is unknown.
They are checked against an independent implementation and for second order instead."""


def configure(parser: argparse.ArgumentParser) -> None:
    size = parser.add_mutually_exclusive_group()
    size.add_argument(
        "--nodes", type=int, default=64, choices=(32, 64, 128, 256, 512), help="the largest J (64)"
    )
    size.add_argument(
        "--full", action="store_const", const=512, dest="nodes", help="all rows: over an hour of one core"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="also draw the errors, as .png, .pdf or .svg"
    )


def main(arguments: argparse.Namespace) -> int:
    with common.world(arguments.petsc) as team:
        from petscflow.studies import convergence

        if arguments.plot:
            team.on_root(lambda: _check_target(arguments.plot))
        long = arguments.nodes > 64
        tables = convergence.recompute(
            arguments.nodes, team, lambda line: print(line, file=sys.stderr) if long else None
        )
        columns = [{row.verdict for row in rows} for table in tables.values() for rows in table.values()]
        failed = sum(convergence.FAILS in column for column in columns)
        if team.rank == 0:
            for title, table in tables.items():
                _print_table(title, table)
            agree, differ = columns.count({convergence.AGREES}), columns.count({convergence.DIFFERS})
            print(
                f"{agree} columns agree with print to four digits, {differ} differ from print, {failed} fail."
            )
            if near := columns.count({convergence.AGREES, convergence.NEAR}):
                print(f"{near} misses the fourth digit on its finest meshes, by 0.02%.")
            print(_NOTE, describing.engine_line(team), sep="\n")
        if arguments.plot:
            team.on_root(lambda: _plot(tables, arguments.plot))
    return common.FAILED if failed else common.DONE


def _check_target(path: Path) -> None:
    from petscflow.viz import sources, style

    sources.target(path, style.SUFFIXES)


def _plot(tables: dict[str, Any], path: Path) -> None:
    from petscflow.viz import convergence, style

    style.save(convergence.figure(tables), path)
    print(f"picture: {path}")


def _print_table(title: str, table: dict[str, Any]) -> None:
    print(f"{title}\n  {'scheme':9}{'J':>4}{'error':>12}{'order':>7}{'paper':>12}")
    for scheme, rows in table.items():
        for row in rows:
            order = "" if row.order is None else f"{row.order:.2f}"
            print(f"  {scheme:9}{row.nodes:4}{row.error:12.4e}{order:>7}{row.printed:12.4e}  {row.verdict}")
    print()
