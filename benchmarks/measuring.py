"""What the benchmarks share. Machines are noisy, so rivals take turns and each keeps its best time."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import time
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).parents[1]
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def best_of(rounds, **rivals):
    """Each rival is a function that returns a time."""
    times = [{name: rival() for name, rival in rivals.items()} for _ in range(rounds)]
    return {name: min(one[name] for one in times) for name in rivals}


def in_child(script, *arguments, ranks=1):
    """The JSON that a script prints last."""
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, script, *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])


def unpacked(commit, scratch):
    """The folder of an earlier commit's tree."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(Path(scratch, commit))
    return Path(scratch, commit)


def peak_bytes():
    """Of this process alone: on Linux, getrusage would count the parent that forked it."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


def report(what, value, *, at_least=None, at_most=None):
    target = ""
    if at_least is not None:
        target = f"target ≥ {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        target = f"target ≤ {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(f"{what:68}{value:10.4g}  {target}".rstrip(), flush=True)
