"""Small matrices and column vectors as values inside kernels.

A block's shape is part of its Numba type and each column is one SIMD value, so `a @ b - c` compiles
to a few vector instructions, with no allocation. Blocks support `+`, `-`, `@`, scaling by `*`, `1.0 / a`
entry by entry, and `v[i]` on a column. A column times a block scales each row by its own factor.
In memory blocks are column-major, as in PETSc's BAIJ matrices.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Block: TypeAlias = Any
Size: TypeAlias = tuple[int, ...]  # a tuple of length b: its type tells the compiler the block size

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_WIDEST = 8  # the number of doubles in a register
_FUSED = ("contract",)


def _vector(rows: int) -> Any:
    """Return a column's LLVM type. A long one is padded to whole registers, or LLVM would split its loads."""
    return ir.VectorType(_DOUBLE, rows if rows <= _WIDEST else -(-rows // _WIDEST) * _WIDEST)


class _BlockType(types.Type):
    def __init__(self, rows: int, columns: int) -> None:
        self.rows, self.columns = rows, columns
        self.column = _vector(rows)
        super().__init__(name=f"Block{rows}x{columns}")


@register_model(_BlockType)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, block: _BlockType) -> None:
        super().__init__(manager, block, ir.ArrayType(block.column, block.columns))


def _columns(builder: Any, block: Any) -> list[Any]:
    return cgutils.unpack_tuple(builder, block, block.type.count)


def _entry(builder: Any, column: Any, row: int) -> Any:
    return builder.extract_element(column, _INDEX(row))


def _column_of(builder: Any, entries: list[Any]) -> Any:
    column = ir.Constant(_vector(len(entries)), None)
    for row, entry in enumerate(entries):
        column = builder.insert_element(column, entry, _INDEX(row))
    return column


def repeated(builder: Any, number: Any, count: int) -> Any:
    """Return a SIMD value with this number in each of `count` lanes."""
    first = builder.insert_element(ir.Constant(ir.VectorType(_DOUBLE, count), None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, count), None))


def _scaled(builder: Any, column: Any, factor: Any) -> Any:
    return builder.fmul(column, repeated(builder, factor, column.type.count), flags=_FUSED)


def _operator(symbol: Any, *operands: Any, result: Callable[..., Any]) -> Callable[[Any], None]:
    """Register the decorated code generator, which returns columns, as an operator."""

    def typed(*given: Any) -> Any:
        return result(*given) if all(map(isinstance, given, operands)) else None

    def register(generate: Any) -> None:
        typer = (lambda a: typed(a)) if len(operands) == 1 else (lambda a, b: typed(a, b))
        type_callable(symbol)(lambda context: typer)
        lower_builtin(symbol, *operands)(
            lambda context, builder, signature, values: cgutils.pack_array(
                builder, generate(builder, *values)
            )
        )

    return register


@_operator(operator.add, _BlockType, _BlockType, result=lambda a, b: a if a == b else None)
def _add(builder: Any, a: Any, b: Any) -> list[Any]:
    pairs = zip(_columns(builder, a), _columns(builder, b), strict=True)
    return [builder.fadd(x, y, flags=_FUSED) for x, y in pairs]


@_operator(operator.sub, _BlockType, _BlockType, result=lambda a, b: a if a == b else None)
def _subtract(builder: Any, a: Any, b: Any) -> list[Any]:
    pairs = zip(_columns(builder, a), _columns(builder, b), strict=True)
    return [builder.fsub(x, y, flags=_FUSED) for x, y in pairs]


@_operator(operator.neg, _BlockType, result=lambda a: a)
def _negate(builder: Any, a: Any) -> list[Any]:
    return [builder.fneg(column) for column in _columns(builder, a)]


@_operator(operator.mul, types.Float, _BlockType, result=lambda factor, a: a)
def _scale(builder: Any, factor: Any, a: Any) -> list[Any]:
    return [_scaled(builder, column, factor) for column in _columns(builder, a)]


@_operator(operator.truediv, types.Float, _BlockType, result=lambda number, a: a)
def _divide(builder: Any, number: Any, a: Any) -> list[Any]:
    return [builder.fdiv(repeated(builder, number, c.type.count), c) for c in _columns(builder, a)]


@_operator(
    operator.mul,
    _BlockType,
    _BlockType,
    result=lambda factors, a: a if (factors.rows, factors.columns) == (a.rows, 1) else None,
)
def _scale_rows(builder: Any, factors: Any, a: Any) -> list[Any]:
    (factor,) = _columns(builder, factors)
    return [builder.fmul(factor, column, flags=_FUSED) for column in _columns(builder, a)]


@_operator(
    operator.matmul,
    _BlockType,
    _BlockType,
    result=lambda a, b: _BlockType(a.rows, b.columns) if a.columns == b.rows else None,
)
def _multiply(builder: Any, a: Any, b: Any) -> list[Any]:
    def combination(weight: Callable[[int], Any]) -> Any:
        terms = [_scaled(builder, column, weight(k)) for k, column in enumerate(columns)]
        return functools.reduce(functools.partial(builder.fadd, flags=_FUSED), terms)

    columns = _columns(builder, a)
    if b.type.count <= _WIDEST:
        return [combination(functools.partial(_entry, builder, weights)) for weights in _columns(builder, b)]
    # Two such blocks do not fit in registers. A loop takes the weights from memory, which needs no shuffle.
    weights = cgutils.alloca_once_value(builder, b)
    product = cgutils.alloca_once(builder, ir.ArrayType(a.type.element, b.type.count))
    with cgutils.for_range(builder, _INDEX(b.type.count)) as loop:
        first = builder.bitcast(builder.gep(weights, [_INDEX(0), loop.index]), _DOUBLE.as_pointer())
        column = combination(lambda k: builder.load(builder.gep(first, [_INDEX(k)])))
        builder.store(column, builder.gep(product, [_INDEX(0), loop.index]))
    return _columns(builder, builder.load(product))


@type_callable(operator.getitem)
def _type_of_entry(context: Any) -> Any:
    return lambda v, row: types.float64 if isinstance(v, _BlockType) and v.columns == 1 else None


@lower_builtin(operator.getitem, _BlockType, types.Integer)
def _get_entry(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_element(builder.extract_value(values[0], 0), values[1])


@intrinsic
def join(typing: Any, table: Any) -> Any:
    """Return one block made from a tuple of rows, each a tuple of blocks and floats."""

    def shape(part: Any) -> tuple[int, int]:
        return (part.rows, part.columns) if isinstance(part, _BlockType) else (1, 1)

    def entries(builder: Any, part: Any, kind: Any) -> list[list[Any]]:
        if part.type == _DOUBLE:
            return [[part]]
        return [[_entry(builder, c, i) for i in range(kind.rows)] for c in _columns(builder, part)]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bands = [
            [
                column
                for part, kind in zip(cgutils.unpack_tuple(builder, band), kinds, strict=True)
                for column in entries(builder, part, kind)
            ]
            for band, kinds in zip(cgutils.unpack_tuple(builder, values[0]), table, strict=True)
        ]
        stacked = ([entry for piece in pieces for entry in piece] for pieces in zip(*bands, strict=True))
        return cgutils.pack_array(builder, [_column_of(builder, column) for column in stacked])

    rows, columns = sum(shape(band[0])[0] for band in table), sum(shape(part)[1] for part in table[0])
    return _BlockType(rows, columns)(table), generate


@intrinsic
def zeros(typing: Any, rows: Any, columns: Any) -> Any:
    block = _BlockType(len(rows), len(columns))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return ir.Constant(ir.ArrayType(block.column, block.columns), None)

    return block(rows, columns), generate


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    """Return the entrywise maximum of two blocks."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(*(_columns(builder, value) for value in values), strict=True)
        larger = [builder.select(builder.fcmp_ordered(">", x, y), x, y) for x, y in pairs]
        return cgutils.pack_array(builder, larger)

    return (a(a, b), generate) if a == b else None


@intrinsic
def transpose(typing: Any, a: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        columns = _columns(builder, values[0])
        rows = [_column_of(builder, [_entry(builder, c, i) for c in columns]) for i in range(a.rows)]
        return cgutils.pack_array(builder, rows)

    return _BlockType(a.columns, a.rows)(a), generate


@intrinsic
def inverse(typing: Any, a: Any) -> Any:
    """Invert a block by Gauss-Jordan column elimination without pivoting; a singular pivot gives infinities.

    Pivots are 2 × 2 where they can be, which halves the chain of divisions that wait for each other.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        columns = _columns(builder, values[0])
        for first in range(0, a.rows, 2):
            pivots = range(first, min(first + 2, a.rows))
            rows = [[_entry(builder, column, k) for column in columns] for k in pivots]
            for k in pivots:
                columns = [
                    builder.insert_element(column, _DOUBLE(float(j == k)), _INDEX(k))
                    for j, column in enumerate(columns)
                ]
            if len(pivots) == 1:
                determinant, adjugated = rows[0][first], [columns[first]]
            else:
                (p, q), (r, s) = (row[first : first + 2] for row in rows)
                left, right = columns[first : first + 2]
                determinant = builder.fsub(
                    builder.fmul(p, s, flags=_FUSED), builder.fmul(q, r, flags=_FUSED), flags=_FUSED
                )
                adjugated = [
                    _less(builder, _scaled(builder, left, s), right, r),
                    _less(builder, _scaled(builder, right, p), left, q),
                ]
            reciprocal = builder.fdiv(_DOUBLE(1.0), determinant)
            for k, column in zip(pivots, adjugated, strict=True):
                columns[k] = _scaled(builder, column, reciprocal)
            for j in range(a.rows):
                for k, row in zip(pivots, rows, strict=True):
                    if j not in pivots:
                        columns[j] = _less(builder, columns[j], columns[k], row[j])
        return cgutils.pack_array(builder, columns)

    return a(a), generate


def _less(builder: Any, column: Any, other: Any, factor: Any) -> Any:
    return builder.fsub(column, _scaled(builder, other, factor), flags=_FUSED)


def _addresses(context: Any, builder: Any, array: Any, data: Any, index: Any, block: Any) -> list[Any]:
    start = context.make_array(array)(context, builder, data).data
    start = builder.gep(start, [builder.mul(index, index.type(block.rows * block.columns))])
    return [
        builder.bitcast(builder.gep(start, [index.type(j * block.rows)]), block.column.as_pointer())
        for j in range(block.columns)
    ]


def _masked(builder: Any, name: str, result: Any, column: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    name = f"llvm.masked.{name}.v{column.count}f64.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _mask(column: Any, rows: int) -> Any:
    return ir.Constant(
        ir.VectorType(ir.IntType(1), column.count), [int(i < rows) for i in range(column.count)]
    )


def _load(builder: Any, address: Any, rows: int) -> Any:
    if (column := _vector(rows)).count == rows:
        return builder.load(address, align=8)
    return _masked(builder, "load", column, column, address, _INDEX(8), _mask(column, rows), column(None))


def _store(builder: Any, values: Any, address: Any, rows: int) -> None:
    if values.type.count == rows:
        builder.store(values, address, align=8)
    else:
        _masked(
            builder, "store", ir.VoidType(), values.type, values, address, _INDEX(8), _mask(values.type, rows)
        )


def _loader(block: _BlockType, array: Any, *sizes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, array, values[0], values[1], block)
        return cgutils.pack_array(builder, [_load(builder, address, block.rows) for address in addresses])

    return (block(array, types.intp, *sizes), generate) if _is_packed(array) else None


def _is_packed(array: Any) -> bool:
    return array.layout == "C" and array.dtype == types.float64


@intrinsic
def load_block(typing: Any, array: Any, index: Any, size: Any) -> Any:
    """Load the b × b block at position `index` of a contiguous array."""
    return _loader(_BlockType(len(size), len(size)), array, size)


@intrinsic
def load_column(typing: Any, array: Any, index: Any, size: Any) -> Any:
    """Load the column of b entries at position `index` of a contiguous array."""
    return _loader(_BlockType(len(size), 1), array, size)


def column_loader(rows: int) -> Any:
    """Return a `load_column` for one size, without a helper that Numba would compile per array type."""
    return intrinsic(lambda typing, array, index: _loader(_BlockType(rows, 1), array))


@intrinsic
def load_table(typing: Any, array: Any, index: Any, rows: Any, columns: Any) -> Any:
    """Load the block of any shape at position `index` of a contiguous array."""
    return _loader(_BlockType(len(rows), len(columns)), array, rows, columns)


@intrinsic
def store(typing: Any, array: Any, index: Any, block: Any) -> Any:
    """Write a block or a column to position `index` of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, array, values[0], values[1], block)
        for address, column in zip(addresses, _columns(builder, values[2]), strict=True):
            _store(builder, column, address, block.rows)
        return context.get_dummy_value()

    return (types.none(array, types.intp, block), generate) if _is_packed(array) else None
