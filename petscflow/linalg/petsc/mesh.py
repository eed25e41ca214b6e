"""The DMDAs of a mesh, and the Vecs that hold values at its nodes."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from petscflow.arrays import Array
from petscflow.compiled.rows import GHOSTS
from petscflow.linalg.partition import Partition
from petscflow.linalg.system import ghosted_alone
from petscflow.parallel.team import Team


class Mesh:
    """A mesh's place on the ranks. `keep` takes each PETSc object that is to be destroyed before `close`.

    A DMDA needs nodes on each of its ranks, so it lives on the busy ones. A rank that waits has a serial one,
    which only describes the mesh. The Vecs live on all ranks, as the Mat and the KSP do.
    """

    def __init__(self, nodes: int, periodic: bool, team: Team, keep: Callable[[Any], Any]) -> None:
        self.periodic, self.team, self.keep = periodic, team, keep
        self.partition = Partition(nodes, team.size)
        self.owned = self.partition.owned(team.rank)
        self._comm = team.comm
        if self.partition.busy < team.size:
            busy = team.comm.Split(0 if self.owned else MPI.UNDEFINED, team.rank)
            self._comm = busy if self.owned else MPI.COMM_SELF

    def new_dm(self, names: Sequence[str]) -> Any:
        nodes, boundary = self.partition.nodes, "periodic" if self.periodic else "none"
        dm = PETSc.DMDA().create(
            1, len(names), (nodes,), boundary_type=(boundary,), stencil_width=GHOSTS, comm=self._comm
        )
        assert not self.owned or range(*dm.getRanges()[0]) == self.owned
        for index, name in enumerate(names):
            dm.setFieldName(index, name)
        return self.keep(dm)

    def new_vec(self, dm: Any) -> tuple[Any, Array]:
        """Return a Vec on all ranks, and this rank's part of it with a row for each node."""
        if self._comm is self.team.comm:
            vec = self.keep(dm.createGlobalVec())
            return vec, vec.array.reshape(-1, dm.getDof())
        values = np.zeros((len(self.owned), dm.getDof()))
        return self.viewing(values, self.team.comm), values

    def viewing(self, values: Array, comm: Any) -> Any:
        """Return a Vec that shares its memory with these rows."""
        sizes, width = (values.size, PETSc.DECIDE), values.shape[1]
        return self.keep(PETSc.Vec().createWithArray(values.reshape(-1), sizes, width, comm))

    def close(self) -> None:
        if self._comm not in (self.team.comm, MPI.COMM_SELF, MPI.COMM_NULL):
            PETSc.garbage_cleanup(self._comm)
            self._comm.Free()


class DistributedField:
    def __init__(self, mesh: Mesh, names: Sequence[str]) -> None:
        self._mesh, self.dm = mesh, mesh.new_dm(names)
        self.vec, self.owned = mesh.new_vec(self.dm)

    def ghosted(self) -> tuple[Array, Callable[[], None]]:
        mesh, count = self._mesh, len(self.owned)
        if count == mesh.partition.nodes:  # PETSc's scatter would take several times as long on a small mesh
            return ghosted_alone(self.owned, mesh.periodic)
        values = np.zeros((count + 2 * GHOSTS, self.owned.shape[1]))
        if not count:
            return values, lambda: None
        [(start, stop)], offset = self.dm.getGhostRanges(), GHOSTS - mesh.owned.start
        local = mesh.viewing(values[start + offset : stop + offset], PETSc.COMM_SELF)  # An end has no ghosts.
        return values, functools.partial(self.dm.globalToLocal, mesh.viewing(self.owned, self.dm.comm), local)
