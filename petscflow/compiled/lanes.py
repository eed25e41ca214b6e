"""SIMD arithmetic on eight items at once: each value is a column of eight numbers, its lanes."""

import ctypes
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from petscflow.arrays import Array
from petscflow.compiled.blocks import Block, column_loader, load_table, repeated
from petscflow.compiled.jit import entries, inline
from petscflow.compiled.tape import Program, Value

LANES = 8
EACH = (0,) * LANES
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def aligned(*shape: int) -> Array:
    """Return zeros that start on a cache line, so that no load of all lanes spans two lines."""
    size = math.prod(shape)
    memory = np.zeros(size + LANES)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) // 8 % LANES  # `memory.ctypes` is slow.
    return memory[start : start + size].reshape(shape)


lanes = column_loader(LANES)  # lanes(array, index) loads the group of lanes at that position


@inline
def lanes_from(array: Array, start: int) -> Block:
    """Load a group of lanes as `lanes` does, but beginning at any entry."""
    return lanes(entries(array, start), 0)


@inline
def several(array: Array, index: int, count: tuple[int, ...]) -> Block:
    """Load the group at position `index` of an array whose groups have len(count) values."""
    return load_table(array, index, EACH, count)


def routine(make: Callable[[int], Program]) -> Any:
    """Return a function `f(variant, inputs, constants, outputs)` for kernels, to run a Program on all lanes.

    `make` gives the Program from len(variant), and is called only to compile.
    """

    @intrinsic
    def call(typing: Any, variant: Any, inputs: Any, constants: Any, outputs: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            arrays = zip(signature.args[1:], values[1:], strict=True)
            pointers = (context.make_array(kind)(context, builder, value).data for kind, value in arrays)
            _emit(builder, make(len(variant)), *pointers)
            return context.get_dummy_value()

        return types.none(variant, inputs, constants, outputs), generate

    return call


def _emit(builder: Any, program: Program, inputs: Any, constants: Any, outputs: Any) -> None:
    """Emit a Program's instructions, storing each output as soon as it is known to free its register."""
    emitted: dict[Value, Any] = {}

    def address(start: Any, index: int) -> Any:
        return builder.bitcast(builder.gep(start, [ir.IntType(64)(index * LANES)]), _VECTOR.as_pointer())

    def emit(value: Any) -> Any:
        if not isinstance(value, Value):
            return ir.Constant(_VECTOR, [float(value)] * LANES)
        if value not in emitted:
            if value.function:
                emitted[value] = _instruction(builder, value.function, *map(emit, value.operands))
            elif value in program.inputs:
                emitted[value] = builder.load(address(inputs, program.inputs.index(value)), align=8)
            else:
                place = ir.IntType(64)(program.constants.index(value))
                emitted[value] = repeated(builder, builder.load(builder.gep(constants, [place])), LANES)
        return emitted[value]

    for index, output in enumerate(program.outputs):
        builder.store(emit(output), address(outputs, index), align=8)


def _instruction(builder: Any, function: Any, *operands: Any) -> Any:
    if function is np.sqrt:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), operands
        )
    if function is np.reciprocal:
        return builder.fdiv(ir.Constant(_VECTOR, [1.0] * LANES), *operands)
    arithmetic = {
        np.add: builder.fadd,
        np.subtract: builder.fsub,
        np.multiply: builder.fmul,
        np.negative: builder.fneg,
    }
    return arithmetic[function](*operands, flags=("contract",))
