"""A short way through Numba's compiler, which halves a first run. It relies on private parts of Numba.

Numba would optimise every helper and make machine code of it, only to do both again in each caller. It also
looks through every function for closures, generators and `with` blocks, which no kernel has.
"""

from typing import Any

from numba.core import codegen, compiler, typed_passes, untyped_passes
from numba.core.compiler_machinery import PassManager

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.RewriteSemanticConstants,  # this and the next drop the branches that a type rules out
    untyped_passes.DeadBranchPrune,
    untyped_passes.GenericRewrites,  # this makes a constant index into a tuple a static one
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class _KernelCode(codegen.JITCodeLibrary):
    """A kernel's code, which is optimised once, with all its helpers linked in."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout  # noqa: SLF001


class _LightCode(_KernelCode):
    def _optimize_final_module(self) -> None:
        if not hasattr(self._codegen, "_pass_builder"):  # an older Numba has its passes ready made
            super()._optimize_final_module()
            return
        passes, builder = self._codegen._module_pass_manager(opt=1, loop_vectorize=False)  # noqa: SLF001
        passes.run(self._final_module, builder)


class _HelperCode(_KernelCode):
    """A helper's code, which is only ever linked into a kernel and so is left unoptimised."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> "_HelperCode":
        """A stand-in for the code generator, which Numba needs only for `set_env` to write machine code."""
        return self

    def set_env(self, name: str, environment: Any) -> None:
        pass


class Pipeline(compiler.CompilerBase):
    code: Any = _KernelCode

    def define_pipelines(self) -> list[Any]:
        state = self.state
        code = _HelperCode if state.flags.no_cpython_wrapper else self.code
        state.library = code(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        passes = PassManager("petscflow")
        for one in _PASSES:
            passes.add_pass(one)
        passes.finalize()
        return [passes]


class LightPipeline(Pipeline):
    code = _LightCode
