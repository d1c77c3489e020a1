"""Numba's compiler, less what kernels do not need. It compiles them in under half the time.

Numba optimises every function and turns it into machine code, then links it into each caller and does both
again. It also prepares for counting references, which kernels never do. Here a helper stays plain LLVM
code, and is optimised only as part of the kernels that call it.
"""

import gc
import inspect
from typing import Any

from numba import types
from numba.core import codegen, compiler, typed_passes, untyped_passes
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.rewrites.static_binop import DetectStaticBinops
from numba.core.rewrites.static_getitem import RewriteConstGetitems
from numba.extending import models, register_model

from fastpoly_kernels._numba.lowering import DirectLowering, plain_result


class _KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _HelperLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _WholeTuple(models.TupleModel):
    """Passes a tuple of arrays as one argument. Numba would take it apart into a hundred at each call."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    from_argument = as_argument


def _is_ours(thing: Any) -> bool:
    return str(getattr(thing, "__module__", "")).startswith("fastpoly_kernels.")


@register_model(types.NamedTuple)
def _model_of_tuple(manager: Any, kind: Any) -> Any:
    # Other programs' tuples stay as they are in the code that those have cached.
    return (_WholeTuple if _is_ours(kind.instance_class) else models.TupleModel)(manager, kind)


class _RememberedCalls:
    """A typing context that looks up each operator and helper once for each set of types.

    Numba would do so in every round, and compile a helper anew for each kind of caller.
    """

    _signatures: dict[Any, Any] = {}  # noqa: RUF012

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_value_type(self, value: Any) -> Any:
        # Numba looks among the functions only after it has composed an error message, in colour.
        is_function = inspect.isroutine(value) or value is range or value is int
        kind = self._context._get_global_type(value) if is_function else None
        return self._context.resolve_value_type(value) if kind is None else kind

    def resolve_function_type(self, function: Any, args: Any, kws: Any) -> Any:
        name = getattr(function, "typing_key", function)
        is_builtin = isinstance(function, str | types.NumberClass) or name in (abs, bool, float, len, range)
        is_known = is_builtin or _is_ours(name) or getattr(name, "__module__", None) in ("_operator", "math")
        if not kws and (result := plain_result(name, args, self._context)) is not None:
            return result(*args)
        if kws or not is_known:
            return self._context.resolve_function_type(function, args, kws)
        return self._remembered("resolve_function_type", function, tuple(args), kws=kws)

    def resolve_setitem(self, *kinds: Any) -> Any:
        return self._remembered("resolve_setitem", *kinds)

    def _remembered(self, *key: Any, **options: Any) -> Any:
        if self._signatures.get(key) is None:
            self._signatures[key] = getattr(self._context, key[0])(*key[1:], **options)
        return self._signatures[key]


@register_pass(mutates_CFG=False, analysis_only=False)
class _Constants(FunctionPass):
    """Marks constant indices and exponents. Numba's pass does more, and then analyses the function again."""

    _name = "fastpoly_constants"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks
        for rewrite in (RewriteConstGetitems(state), DetectStaticBinops(state)):
            for label, block in blocks.items():
                if rewrite.match(state.func_ir, block, None, None):
                    blocks[label] = rewrite.apply()
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class _Typing(typed_passes.NopythonTypeInference):
    _name = "fastpoly_typing"

    def run_pass(self, state: Any) -> bool:
        context, state.typingctx = state.typingctx, _RememberedCalls(state.typingctx)
        try:
            return super().run_pass(state)
        finally:
            state.typingctx = context


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "fastpoly_lowering"
    lowering_class = DirectLowering

    def run_pass(self, state: Any) -> bool:
        is_helper = state.flags.no_compile = state.flags.no_cpython_wrapper
        kind = _HelperLibrary if is_helper else _KernelLibrary
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        super().run_pass(state)
        if is_helper:
            # Callers find a function by its entry point, which may be any built-in function of its own.
            entry_point = object().__sizeof__
            state.targetctx.insert_user_function(entry_point, state.cr.fndesc, [state.library])
            state.cr = state.cr._replace(cfunc=entry_point)
        return True


#: Our passes in place of Numba's. Those left out serve `with`, `raise`, loops over mixed tuples, Numba's own
#: inlining, arrays that allocate, and counted references.
_REPLACED = {
    untyped_passes.WithLifting: None,
    untyped_passes.GenericRewrites: _Constants,
    untyped_passes.RewriteDynamicRaises: None,
    untyped_passes.InlineInlinables: None,
    untyped_passes.FindLiterallyCalls: None,
    untyped_passes.LiteralUnroll: None,
    untyped_passes.LiteralPropagationSubPipelinePass: None,
    typed_passes.NopythonTypeInference: _Typing,
    typed_passes.NoPythonSupportedFeatureValidation: None,
    typed_passes.NopythonRewrites: None,
    typed_passes.IRLegalization: None,
    typed_passes.AnnotateTypes: None,
    typed_passes.NativeLowering: _Lowering,
}


class Pipeline(compiler.CompilerBase):
    """The steps from bytecode to machine code, for functions that run without Numba's runtime."""

    def define_pipelines(self) -> list[Any]:
        replaced = dict(_REPLACED)
        if not any(map(inspect.iscode, self.state.func_id.code.co_consts)):
            replaced[untyped_passes.InlineClosureLikes] = None
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        steps = [(replaced.get(step, step), words) for step, words in manager.passes]
        manager.passes = [(step, words) for step, words in steps if step is not None]
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Any) -> Any:
        # The compiler makes millions of objects that last until it ends. Searching them costs a tenth more.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                if not gc.get_freeze_count():  # this makes them all old, with no search
                    gc.freeze()
                    gc.unfreeze()
                gc.enable()
