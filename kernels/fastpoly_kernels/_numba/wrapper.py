"""Short LLVM code for handing Python's arguments to a kernel.

Numba's own checks each array again, although its type chose the kernel. That can exceed the kernel itself.
"""

from typing import Any

from llvmlite import ir as llvm
from numba import types
from numba.core import callwrapper, cgutils, pythonapi


class _Arguments(pythonapi.PythonAPI):
    def to_native_value(self, kind: Any, given: Any) -> Any:
        if not (type(kind) is types.Array or isinstance(kind, types.BaseTuple)):
            return super().to_native_value(kind, given)
        place = cgutils.alloca_once(self.builder, self.context.get_value_type(kind), zfill=False)
        has_failed = self._write(kind, given, place)
        return pythonapi.NativeValue(self.builder.load(place), is_error=has_failed)

    def _write(self, kind: Any, given: Any, place: Any) -> Any:
        """Write an argument to its place on the stack, and return whether that failed."""
        builder, has_failed = self.builder, cgutils.false_bit
        if type(kind) is types.Array:
            self.numba_array_adaptor(given, builder.bitcast(place, self.voidptr))
        elif isinstance(kind, types.BaseTuple):
            for k, member in enumerate(kind):
                own = self._write(
                    member, self.tuple_getitem(given, k), cgutils.gep_inbounds(builder, place, 0, k)
                )
                has_failed = has_failed if own is cgutils.false_bit else builder.or_(has_failed, own)
        else:
            native = super().to_native_value(kind, given)
            builder.store(native.value, place)
            has_failed = native.is_error
        return has_failed


class _Wrapper(callwrapper.PyCallWrapper):
    def build_wrapper(self, api: Any, builder: Any, *arguments: Any) -> None:
        super().build_wrapper(_Arguments(self.context, builder), builder, *arguments)


def wrapper_module(lowering: Any, release_gil: bool) -> Any:
    """Return the LLVM module with the function by which Python calls a kernel."""
    context, kernel = lowering.context, lowering.fndesc
    module = context.create_module("wrapper")
    kind = context.call_conv.get_function_type(kernel.restype, kernel.argtypes)
    callee = llvm.Function(module, kind, kernel.llvm_func_name)
    _Wrapper(context, module, callee, kernel, lowering.env, lowering.call_helper, release_gil).build()
    # It runs once for each call, so optimising it would gain nothing.
    for function in module.functions:
        if not function.is_declaration:
            function.attributes.add("noinline")
            function.attributes.add("optnone")
    return module
