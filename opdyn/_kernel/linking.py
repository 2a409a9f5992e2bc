"""A cheaper way for Numba to compile the functions that only compiled code calls.

Numba optimises every function in full and makes machine code of it, and then does both again in
each caller. A step is a hundred small functions, up to ten deep, so most of that work is wasted.
Here such a function is only tidied, and kept as LLVM's code. The function that Python calls
then optimises the whole, once.
"""

from types import SimpleNamespace
from typing import Any, TypeVar

from llvmlite import binding as llvm
from numba import types
from numba.core import codegen, compiler

_Dispatcher = TypeVar("_Dispatcher")


class _LibraryToLink(codegen.JITCodeLibrary):
    """The LLVM code of one function and its callees, which is linked into others and never run."""

    @property
    def codegen(self) -> Any:
        """Numba's maker of machine code, which here has no Python objects to point that code to."""
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        """Put variables in registers and drop dead code, so that callers have less to link."""
        module.data_layout = self._codegen._data_layout
        builder = self._codegen._pass_builder()
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.add_refprune_pass()
        passes.run(module, builder)

    def _optimize_final_module(self) -> None:
        """Leave the optimising to the callers."""

    def _finalize_final_module(self) -> None:
        """Close the library without making machine code."""
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        """Return a null pointer, since there is no machine code."""
        self._ensure_finalized()
        return 0


class LinkingCompiler(compiler.Compiler):
    """Numba's usual compiler, for a function that only compiled code calls."""

    def define_pipelines(self) -> list[Any]:
        """Return Numba's usual passes, and have them fill a library that is only linked."""
        keep_for_linking(self.state)
        return super().define_pipelines()  # type: ignore[no-any-return]


def keep_for_linking(state: Any) -> None:
    """Have a compiler make no machine code. Its function may not print or recurse."""
    state.library = _LibraryToLink(state.targetctx.codegen(), state.func_id.func_qualname)


def once_for_all_constants(dispatcher: _Dispatcher) -> _Dispatcher:
    """Keep Numba from compiling a function again for each constant that it is called with."""
    usual = dispatcher.get_call_template  # type: ignore[attr-defined]

    def template(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        return usual(tuple(map(types.unliteral, arguments)), keywords)

    dispatcher.get_call_template = template  # type: ignore[attr-defined]
    return dispatcher
