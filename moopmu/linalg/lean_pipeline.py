"""numba's compiler, less the work that it would throw away.

numba optimises each function on its own and turns it into machine code. Then it links that function into each
caller and does both again. Only the last time counts. This rests on numba's internals, so its version is pinned.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from moopmu.gc_pause import collector_paused


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """The passes on the whole module include these. The wrapper for Python only makes calls, so it gets none."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if function.name.startswith("_ZN7cpython") and not function.is_declaration:
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")


class _HelperLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        """Callers get the code as it is. Only the global variables, which numba looks up, go to the machine."""
        self._shared_module = self._final_module.clone()
        for module, linkage in ((self._shared_module, "linkonce_odr"), (self._final_module, "internal")):
            for function in module.functions:
                if not function.is_declaration and function.linkage != llvm.Linkage.internal:
                    function.linkage = linkage
        passes = llvm.create_new_module_pass_manager()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(self._final_module, self._codegen._pass_builder())


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """Python calls its machine code. Other kernels call `as_callee`, which has none of its own."""

    as_callee: Any

    @property
    def _numba_type_(self) -> Any:
        return self.as_callee._numba_type_

    def compile(self, signature: Any) -> Any:
        if self._cache.holds(signature, self.targetctx):
            return super().compile(signature)
        details = {"dispatcher": self, "args": signature, "return_type": None}
        with (
            global_compiler_lock,  # so that a process holds one turn at most, and no two wait for each other
            event.trigger_event("numba:compile", details),  # waiting counts as compiling
            self._cache.turn(signature, self.targetctx),
        ):
            return super().compile(signature)


class LeanCompiler(Compiler):  # type: ignore[misc]
    @collector_paused()
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        kind = _HelperLibrary if state.flags.no_cpython_wrapper else _KernelLibrary
        state.library = kind(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        return super().compile_extra(function)
