"""Numba's decorators, with our options."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import intrinsic

from petscflow.compiled import sources
from petscflow.compiled.compiling import knows_numba
from petscflow.errors import InputError

if numba.config.DISABLE_JIT:
    raise InputError("NUMBA_DISABLE_JIT is set, and the kernels cannot run uncompiled; unset it")

Function = TypeVar("Function", bound=Callable[..., Any])

# Without its runtime Numba cannot allocate, and counts no references in inner loops.
# Division by zero gives infinities, which the flow reports as a breakdown.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_LIGHT = _OPTIONS
if knows_numba():
    from petscflow.compiled.pipeline import LightPipeline, Pipeline

    _LIGHT = _OPTIONS | {"pipeline_class": LightPipeline}
    _OPTIONS = _OPTIONS | {"pipeline_class": Pipeline}


def inline(function: Function) -> Function:
    """Compile a helper that only kernels call."""
    helper = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    if knows_numba():  # Numba would recompile the helper for each constant that it is given
        typed = helper.get_call_template
        helper.get_call_template = lambda given, named: typed(tuple(map(numba.types.unliteral, given)), named)
    return helper


def kernel(function: Function, *, cache: bool = True, light: bool = False) -> Function:
    """Compile a function that Python calls."""
    options = _LIGHT if light else _OPTIONS
    if cache:
        # If no folder is writable, or the source or a private part of Numba is missing, compile on every run.
        with contextlib.suppress(RuntimeError, OSError, ImportError, AttributeError, TypeError):
            return _cached(function, options)
    return numba.njit(**options)(function)


def _cached(function: Function, options: dict[str, Any]) -> Function:
    digest = sources.digest(function)
    if not knows_numba():
        # Numba's own cache watches only the kernel's file, but it names its entries after the function.
        function.__qualname__ += f"_{digest[:32]}"
        return numba.njit(cache=True, **options)(function)
    from petscflow.compiled.cache import attach

    attach(dispatcher := numba.njit(**options)(function), function, digest)
    return dispatcher


def light_kernel(function: Function) -> Function:
    """Compile a `kernel` with light optimisation, in a third less time: for SIMD or seldom-run code."""
    return kernel(function, light=True)


@intrinsic
def entries(typing: Any, array: Any, start: Any) -> Any:
    """Return a flat view of a contiguous array's entries from `start` on.

    Numba's `ravel` needs its runtime, and a slice's checks cost more than the SIMD load that follows it.
    """
    row = array.copy(ndim=1)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = context.make_array(array)(context, builder, values[0])
        made = context.make_array(row)(context, builder)
        context.populate_array(
            made,
            data=builder.gep(given.data, [values[1]]),
            shape=[builder.sub(given.nitems, values[1])],
            strides=[given.itemsize],
            itemsize=given.itemsize,
            meminfo=None,
        )
        return made._getvalue()  # noqa: SLF001 (as Numba's own documentation does)

    return (row(array, numba.intp), generate) if array.layout == "C" else None
