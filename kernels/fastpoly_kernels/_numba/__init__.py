"""Every use of Numba's internals: decorators, compiler steps, the disk cache, vector lanes and prefetching.

Numba may rename any of these in a new release. Some are only assigned to, so a rename would pass unnoticed
and bring back Numba's own cache, with its stale kernels. They are therefore checked here, on import.
"""

import os
import pkgutil

import numba

#: The private names that we use.
_NAMES = (
    "numba.core.callwrapper:PyCallWrapper.build_wrapper",
    "numba.core.cgutils:get_or_insert_function",
    "numba.core.caching:FunctionCache._index_key",
    "numba.core.compiler_lock:global_compiler_lock._lock",
    "numba.core.cpu:CPUTargetOptions._nrt",
    "numba.core.lowering:Lower.alloca_lltype",
    "numba.core.pythonapi:PythonAPI.numba_array_adaptor",
    "numba.core.rewrites.static_binop:DetectStaticBinops",
    "numba.core.rewrites.static_getitem:RewriteConstGetitems",
    "numba.core.serialize:dumps",
    "numba.core.typeconv:Conversion",
    "numba.core.typing.context:BaseContext._get_global_type",
    "numba.core.typing.templates:AbstractTemplate",
    "numba.core.typing.templates:infer_global",
)
#: The attributes that we replace, by the method of Numba's that must read them.
_ATTRIBUTES = {
    "numba.core.caching:FunctionCache._load_overload": "_cache_file",
    "numba.core.caching:FunctionCache._save_overload": "_cache_file",
    "numba.core.codegen:CPUCodeLibrary.add_llvm_module": "_optimize_functions",
    "numba.core.codegen:CPUCodeLibrary.finalize": "_finalize_final_module",
    "numba.core.dispatcher:Dispatcher.compile": "_cache",
    "numba.core.lowering:Lower.init": "_find_singly_assigned_variable",
    "numba.core.typed_passes:NativeLowering.run_pass": "lowering_class",
}


def _check_internals() -> None:
    for name in (*_NAMES, *_ATTRIBUTES):
        try:
            found = pkgutil.resolve_name(name)
            if name in _ATTRIBUTES and _ATTRIBUTES[name] not in found.__code__.co_names:
                raise AttributeError(f"{name} does not use {_ATTRIBUTES[name]}")
        except (ImportError, AttributeError) as error:
            raise ImportError(
                f"fastpoly does not work with Numba {numba.__version__}, whose internals have changed "
                f"({error}). Install fastpoly again with pip, which then picks a version of Numba that fits."
            ) from error


_check_internals()

# A process that is forked while another thread compiles or loads a kernel would wait for it for ever.
if hasattr(os, "register_at_fork"):
    _lock = pkgutil.resolve_name("numba.core.compiler_lock:global_compiler_lock._lock")
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)
