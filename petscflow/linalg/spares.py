"""Keeps small closed systems for later flows, since making one takes a sixth of a tiny flow's time."""

from collections.abc import Sequence
from typing import Any

from petscflow.linalg.system import System, SystemMaker

_MOST = 16  # So many are kept, which is enough for the sizes that a small spline passes through.
_NODES = 256  # The steps of a larger one take far longer than making it.


class Spares:
    """The systems that wait to be used again. Only a `PetscSystem` on one rank can be kept."""

    def __init__(self) -> None:
        self._kept: dict[tuple[Any, ...], Any] = {}

    def take(self, make: SystemMaker, nodes: int, names: Sequence[str], periodic: bool = True) -> System:
        """Return a system that holds only zeros, as a new one does. Closing it brings it back."""
        system: Any = self._kept.pop((nodes, tuple(names), periodic), None)
        if system:
            for values in (*system.rows, system.rhs, system.increment, system.unknowns.owned):
                values[:] = 0
        else:
            system = make(nodes, names, periodic)
        if nodes <= _NODES and not system.options:
            system.on_close = self._keep
        return system

    def _keep(self, system: Any) -> None:
        key = system.nodes, tuple(system.names), system.periodic
        if key in self._kept:
            self._kept.pop(key).destroy()
        self._kept[key] = system
        if len(self._kept) > _MOST:
            self._kept.pop(next(iter(self._kept))).destroy()

    def close(self) -> None:
        while self._kept:
            self._kept.popitem()[1].destroy()
