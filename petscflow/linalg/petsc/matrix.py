"""The distributed Mat, built once, and the block rows that schemes fill it through."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from petscflow.arrays import Array
from petscflow.compiled.rows import empty_rows
from petscflow.errors import InputError
from petscflow.linalg.petsc import native


class BlockMatrix:
    """If `shared`, the inner rows are a BAIJ Mat's own storage, so only the two end rows are ever copied."""

    def __init__(
        self, mat: Any, kind: str, nodes: int, owned: range, size: int, *, periodic: bool, shared: bool
    ) -> None:
        if "aij" not in kind or "sbaij" in kind or "maij" in kind or "kaij" in kind:
            raise InputError(f"-mat_type {kind} cannot hold this unsymmetric sparse system; use baij or aij")
        self.mat = mat
        count, alone = len(owned), len(owned) == nodes
        mat.setSizes(((count * size, nodes * size),) * 2, bsize=size)
        mat.setType(kind)
        mat.setFromOptions()
        if mat.getBlockSize() != size:
            raise InputError(f"-mat_block_size cannot be used: this system has blocks of {size}")
        outside = np.zeros(count, dtype=PETSc.IntType)
        outside[:1] = outside[-1:] = 0 if alone else 1
        counts = 3 - outside, outside
        for row, is_end in ((0, owned.start == 0), (-1, owned.stop == nodes)) if owned else ():
            counts[not alone][row] -= is_end and not periodic
        mat.setPreallocationNNZ(
            counts if "baij" in kind else tuple(np.repeat(size * c, size) for c in counts)
        )
        # Preallocation sets this only where there are rows, and ranks that differ in it hang in the assembly.
        mat.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        mat.setOption(PETSc.Mat.Option.ROW_ORIENTED, False)
        mat.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

        def part(rows: Any, values: Array) -> tuple[Any, ...]:
            rows = np.asarray(rows, dtype=PETSc.IntType)
            columns = rows[:, None] + np.arange(-1, 2, dtype=rows.dtype)
            if periodic:
                columns %= nodes
            columns[columns == nodes] = -1  # PETSc passes over negative ones
            return (
                3 * np.arange(len(rows) + 1, dtype=rows.dtype),
                columns.ravel(),
                values.reshape(-1),
                None,
                rows,
            )

        inner, ends = self.rows = empty_rows(count, size)
        self._parts = []
        if owned:
            self._parts = [part([owned[0], owned[-1]], ends), part(np.arange(owned[1], owned[-1]), inner)]
        self.assemble()
        mat.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, True)
        if shared and owned and mat.getType() in ("seqbaij", "mpibaij"):
            start = int(counts[0][0]) * size * size  # the first row's blocks in the diagonal part
            diagonal_part = mat.getDiagonalBlock()
            self.rows = (
                native.baij_values(diagonal_part, start + inner.size)[start:].reshape(inner.shape),
                ends,
            )
            diagonal_part.destroy()
            self._parts.pop()

    def assemble(self) -> None:
        for part in self._parts:
            self.mat.setValuesBlockedIJV(*part)
        self.mat.assemble()
