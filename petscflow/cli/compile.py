"""Compile every kernel now, for a cluster's shared cache or an image."""

import argparse
import time

from petscflow.cli import common
from petscflow.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    pass


def main(arguments: argparse.Namespace) -> int:
    from petscflow.parallel.launcher import launcher_size

    if launcher_size() > 1:
        raise InputError("run compile on one rank; it also compiles what several need")
    from petscflow.compiled import cache
    from petscflow.studies.precompilation import precompilations

    if not (folder := cache.writable_folder()):
        places = " nor ".join(map(str, cache.folders()))
        raise InputError(f"neither {places} can be written; set NUMBA_CACHE_DIR to a folder that can")
    for subject, precompile in [*precompilations(), ("pictures", _draw)]:
        began = time.monotonic()
        precompile()
        print(f"{subject:22}{time.monotonic() - began:5.1f} s", flush=True)
    print(f"The kernels for this kind of processor are in {folder}")
    return common.DONE


def _draw() -> None:
    from petscflow.studies.precompilation import tiny_flow
    from petscflow.viz.pictures import plot

    plot(tiny_flow("torus", 1e-8), "surface")
