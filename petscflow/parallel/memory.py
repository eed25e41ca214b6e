"""A check that refuses a flow too large for memory, before the system kills it without a message."""

import contextlib
import math
import re
import resource
from pathlib import Path

from petscflow.errors import InputError

_WORTH_ASKING = 2**27  # bytes; smaller needs are not checked
_ULIMITS = (resource.RLIMIT_AS, "VmSize", "-v"), (resource.RLIMIT_DATA, "VmData", "-d")


def check_memory(needed: float, subject: str) -> None:
    """Raise InputError if this process cannot have `needed` more bytes."""
    if needed < _WORTH_ASKING:
        return
    free, limit = min(_limits(), default=(math.inf, ""))
    if needed > free:
        raise InputError(
            f"not enough memory: {subject} need about {needed / 1e9:.2g} GB on a rank, and {limit} leaves "
            f"{max(free, 0) / 1e9:.2g} GB; use fewer nodes, or more memory or machines"
        )


def _kilobytes(file: str, name: str) -> int:
    found = re.search(rf"^{name}:\s*(\d+) kB", Path(file).read_text(), re.MULTILINE)
    return 1024 * int(found[1]) if found else 0


def _limits() -> list[tuple[float, str]]:
    """Return the bytes left under each memory limit that Linux reports, with the limit's name."""
    found: list[tuple[float, str]] = []
    with contextlib.suppress(OSError):
        if available := _kilobytes("/proc/meminfo", "MemAvailable"):
            found.append((available + _kilobytes("/proc/meminfo", "SwapFree"), "this machine"))
        for kind, used, name in _ULIMITS:
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                found.append((limit - _kilobytes("/proc/self/status", used), f"ulimit {name}"))
        for limit in cgroup_limits(Path("/proc/self/cgroup").read_text(), Path("/sys/fs/cgroup")):
            found.append((limit - _kilobytes("/proc/self/status", "VmRSS"), "the job's limit"))
    return found


def cgroup_limits(groups: str, root: Path) -> list[int]:
    """Return the byte limits that Slurm or a container sets on this process's cgroup and its ancestors."""
    found = []
    for line in groups.splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        # Version 1 has a tree for each controller, and version 2 one for all.
        tree, name = (root / controllers, "memory.limit_in_bytes") if controllers else (root, "memory.max")
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):
                found.append(int((tree / folder / name).read_text()))
    return found
