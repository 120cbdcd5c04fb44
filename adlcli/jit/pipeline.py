"""A shorter way through numba's compiler. It uses numba's internals, so only versions that it was tried on import it.

By itself numba optimises every helper and turns it into machine code, and then does both again for each caller. Here a
helper stays as it was translated, and only the kernel that it is inlined in is optimised, once.
"""

from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler


class _KernelLibrary(codegen.JITCodeLibrary):
    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        """numba's passes over single functions, like its first pass over a module, serve reference counting."""
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _HelperLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        """Keep the code for callers to link, and leave only the variables that numba will look for to be compiled."""
        self._shared_module = code = self._final_module
        for function in code.functions:
            if not function.is_declaration:
                function.linkage = "linkonce_odr"
        environments = [str(variable) for variable in code.global_variables if "NumbaEnv" in variable.name]
        self._final_module = binding.parse_assembly("\n".join(environments))
        self._final_module.triple, self._final_module.data_layout = code.triple, code.data_layout


class _QuickFlags(compiler.Flags):
    """numba compares a compilation's flags, option by option, many times for each operation that it types."""

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: object) -> bool:
        return self._values == getattr(other, "_values", None)


class QuickCompiler(compiler.Compiler):
    def __init__(self, typing: Any, target: Any, _: Any, arguments: Any, result: Any, flags: Any, names: Any) -> None:
        library = (_HelperLibrary if flags.forceinline else _KernelLibrary)(target.codegen(), "adlcli")
        library.enable_object_caching()
        super().__init__(typing, target, library, arguments, result, _QuickFlags(flags), names)
