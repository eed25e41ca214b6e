"""Runs a tape's Program on many points with one kernel, so that a new formula compiles nothing."""

import math
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.compiled.blocks import store
from petscflow.compiled.jit import entries, inline, light_kernel
from petscflow.compiled.lanes import LANES, aligned, lanes
from petscflow.compiled.tape import FUNCTIONS, Parameter, Program, value_of

# An instruction takes so many points at once: enough to hide its cost, and few enough for the cache.
_BLOCK = 128

# An instruction has its code, the register of its result, and two operands. A function's code is its place in
# FUNCTIONS. These three move a row of the inputs, a constant, and a row of the outputs.
_READ, _FILL, _WRITE = -1, -2, -3
_ADD, _SUBTRACT, _MULTIPLY, _NEGATIVE = map(FUNCTIONS.index, (np.add, np.subtract, np.multiply, np.negative))
_RECIPROCAL, _SQRT, _POWER = map(FUNCTIONS.index, (np.reciprocal, np.sqrt, np.power))
_EXP, _LOG, _HEAVISIDE = map(FUNCTIONS.index, (np.exp, np.log, np.heaviside))
_SIN, _COS, _TAN, _ARCSIN, _ARCCOS = map(FUNCTIONS.index, (np.sin, np.cos, np.tan, np.arcsin, np.arccos))
_ARCTAN, _ARCTAN2, _ARCSINH, _ARCCOSH = map(FUNCTIONS.index, (np.arctan, np.arctan2, np.arcsinh, np.arccosh))
_SINH, _COSH, _TANH = map(FUNCTIONS.index, (np.sinh, np.cosh, np.tanh))
_CODES = {function: code for code, function in enumerate(FUNCTIONS)}

Instruction = tuple[int, int, int, int]  # a code, the register of its result, and two operands


class Interpreted:
    """A Program as a function of arrays, with a row for each input or output and a column for each point."""

    def __init__(self, program: Program) -> None:
        self.rows = len(program.outputs)
        self._given = len(program.constants)
        self._instructions, numbers, registers = _translated(program)
        self._numbers = np.array([0.0] * self._given + list(map(value_of, numbers)))
        self.parameters = {i: one for i, one in enumerate(numbers, self._given) if isinstance(one, Parameter)}
        self._registers = aligned(registers, _BLOCK)

    def fill(self, inputs: Array, constants: Any, outputs: Array) -> None:
        self._numbers[: self._given] = constants
        for place, parameter in self.parameters.items():
            self._numbers[place] = parameter.value
        _run(self._instructions, self._numbers, self._registers, inputs, outputs)

    def __call__(self, inputs: Array, constants: Any = ()) -> Array:
        outputs = np.empty((self.rows, inputs.shape[1]))
        self.fill(np.ascontiguousarray(inputs, float), constants, outputs)
        return outputs


def _translated(program: Program) -> tuple[Array, list[Any], int]:
    """Return the instructions, the numbers and parameters among their operands, and their register count."""
    instructions: list[Instruction] = []
    numbers: list[Any] = []
    registers: dict[Any, int] = {}
    rows = {value: row for row, value in enumerate(program.inputs)}
    places = {value: place for place, value in enumerate(program.constants)}

    def register(operand: Any) -> int:
        if operand not in registers:  # It is a plain number or a parameter.
            registers[operand] = len(registers)
            instructions.append((_FILL, registers[operand], len(places) + len(numbers), 0))
            numbers.append(operand)
        return registers[operand]

    for step in program.steps():
        if isinstance(step, Parameter):
            continue
        if step in rows:
            code, first, second = _READ, rows[step], 0
        elif step in places:
            code, first, second = _FILL, places[step], 0
        else:
            code = _CODES[step.function]
            first = register(step.operands[0])
            second = register(step.operands[-1])
        registers[step] = len(registers)
        instructions.append((code, registers[step], first, second))
    for row, output in enumerate(program.outputs):
        instructions.append((_WRITE, register(output), row, 0))
    packed, count = _in_few_registers(instructions)
    return np.array(packed, np.int64).reshape(-1, 4), numbers, count


def _in_few_registers(instructions: list[Instruction]) -> tuple[list[Instruction], int]:
    """Reuse each register once its value is no longer read, so that all stay in the processor's cache."""

    def read_by(code: int, result: int, first: int, second: int) -> set[int]:
        return set() if code in (_READ, _FILL) else {result} if code == _WRITE else {first, second}

    last_use = {old: line for line, instruction in enumerate(instructions) for old in read_by(*instruction)}
    new: dict[int, int] = {}
    free: list[int] = []
    packed, count = [], 0
    for line, (code, result, first, second) in enumerate(instructions):
        if code != _WRITE:
            if not free:
                free.append(count)
                count += 1
            new[result] = free.pop()
        is_arithmetic = code not in (_READ, _FILL, _WRITE)
        packed.append((code, new[result], *((new[first], new[second]) if is_arithmetic else (first, second))))
        free += [new[old] for old in read_by(code, result, first, second) if last_use[old] == line]
    return packed, count


@light_kernel
def _run(instructions: Array, numbers: Array, registers: Array, inputs: Array, outputs: Array) -> None:
    for start in range(0, outputs.shape[1], _BLOCK):
        count = min(_BLOCK, outputs.shape[1] - start)
        for line in range(len(instructions)):
            code, first, second = instructions[line, 0], instructions[line, 2], instructions[line, 3]
            result = registers[instructions[line, 1]]
            if code == _READ:
                _copy(entries(inputs[first], start), result, count)
            elif code == _WRITE:
                _copy(result, entries(outputs[first], start), count)
            elif code == _FILL:
                for i in range(LANES):
                    result[i] = numbers[first]
                for i in range(1, _groups(count)):
                    store(result, i, lanes(result, 0))
            else:
                _apply(code, registers[first], registers[second], result, count)


@inline
def _groups(count: int) -> int:
    """Count groups of lanes. A register has room for all of the last, whose surplus nothing reads."""
    return (count + LANES - 1) // LANES


@inline
def _copy(source: Array, target: Array, count: int) -> None:
    for i in range(count // LANES):
        store(target, i, lanes(source, i))
    for i in range(count - count % LANES, count):
        target[i] = source[i]


@inline
def _apply(code: int, a: Array, b: Array, result: Array, count: int) -> None:
    """Apply one instruction to `count` points. Arithmetic has a SIMD loop for each operation."""
    if code == _MULTIPLY:
        for i in range(_groups(count)):
            store(result, i, lanes(a, i) * lanes(b, i))
    elif code == _ADD:
        for i in range(_groups(count)):
            store(result, i, lanes(a, i) + lanes(b, i))
    elif code == _SUBTRACT:
        for i in range(_groups(count)):
            store(result, i, lanes(a, i) - lanes(b, i))
    elif code == _NEGATIVE:
        for i in range(_groups(count)):
            store(result, i, -lanes(a, i))
    elif code == _RECIPROCAL:
        for i in range(_groups(count)):
            store(result, i, 1.0 / lanes(a, i))
    else:
        for i in range(count):
            result[i] = _function(code, a[i], b[i])


@inline
def _function(code: int, a: float, b: float) -> float:
    if code == _SQRT:
        return math.sqrt(a)
    if code == _HEAVISIDE:
        return 1.0 if a > 0 else 0.0  # also for NaN
    if code == _POWER:
        return a**b
    if code == _EXP:
        return math.exp(a)
    if code == _LOG:
        return math.log(a)
    if code == _SIN:
        return math.sin(a)
    if code == _COS:
        return math.cos(a)
    if code == _TAN:
        return math.tan(a)
    if code == _SINH:
        return math.sinh(a)
    if code == _COSH:
        return math.cosh(a)
    if code == _TANH:
        return math.tanh(a)
    if code == _ARCSIN:
        return math.asin(a)
    if code == _ARCCOS:
        return math.acos(a)
    if code == _ARCTAN:
        return math.atan(a)
    if code == _ARCTAN2:
        return math.atan2(a, b)
    if code == _ARCSINH:
        return math.asinh(a)
    if code == _ARCCOSH:
        return math.acosh(a)
    return math.atanh(a)
