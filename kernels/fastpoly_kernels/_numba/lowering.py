"""Short LLVM code for what kernels do most: indexing, arithmetic and loops over a range.

Numba copies an array's whole description to the stack for each item that it reads, and leaves it to LLVM to
remove that again. The code here means the same, in far fewer instructions. All else is left to Numba.
"""

import operator
from typing import Any

from llvmlite import ir as llvm
from numba import types
from numba.core import analysis, cgutils, ir, ir_utils, lowering

from fastpoly_kernels._numba.wrapper import wrapper_module

# The places of an array's members in Numba's structure for it.
_SIZE, _DATA, _SHAPE, _STRIDES = 2, 4, 5, 6
_REAL = types.Integer | types.Float


def _variables_in(value: Any) -> list[Any]:
    return value.list_vars() if isinstance(value, ir.Expr) else [value] * isinstance(value, ir.Var)


def plain_result(function: Any, kinds: Any, context: Any) -> Any:
    """Return the type of `int`, `min` or `max` of real numbers, or None for any other call.

    Numba compiles a function of its own for each such call, where one or two instructions will do.
    """
    kinds = [types.unliteral(kind) for kind in kinds]
    if function is int and len(kinds) == 1 and isinstance(kinds[0], _REAL | types.Boolean):
        return kinds[0] if isinstance(kinds[0], types.Integer) else types.intp
    if (function is min or function is max) and len(kinds) > 1 and all(isinstance(k, _REAL) for k in kinds):
        return context.unify_types(*kinds)
    return None


class DirectLowering(lowering.Lower):
    """Translates a function's typed statements to LLVM's. It counts no references."""

    def alloca_lltype(self, name: str, lltype: Any, datamodel: Any = None) -> Any:
        return cgutils.alloca_once(self.builder, lltype, name=name, zfill=False)  # no record for debuggers

    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        self.library.add_ir_module(wrapper_module(self, release_gil))

    def lower_block(self, block: Any) -> None:
        """Numba would also turn each statement into text, for a message that is hardly ever shown."""
        self.pre_block(block)
        for statement in block.body:
            self.loc = statement.loc
            try:
                if isinstance(statement, ir.Assign):
                    name = statement.target.name
                    self.storevar(self.lower_assign(self.typeof(name), statement), name)
                else:
                    self.lower_inst(statement)
            except Exception as error:
                error.add_note(f"While lowering {statement} at {self.loc}")
                raise

    # Variables

    def _find_singly_assigned_variable(self) -> None:
        """Find the variables that need no place on the stack: each has one value, given before every use."""
        dominators, others = analysis.compute_cfg_from_blocks(self.blocks).dominators(), set()
        homes: dict[str, int] = {}
        for label, block in sorted(self.blocks.items()):
            above = dominators.get(label, ())
            for statement in block.body:
                is_assignment = isinstance(statement, ir.Assign)
                for variable in _variables_in(statement.value) if is_assignment else statement.list_vars():
                    if homes.get(variable.name) not in above:
                        others.add(variable.name)
                if is_assignment:
                    if statement.target.name in homes:
                        others.add(statement.target.name)
                    homes[statement.target.name] = label
        self._singly_assigned_vars = homes.keys() - others
        self._blk_local_varmap: dict[str, Any] = {}

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def loadvar(self, name: str) -> Any:
        is_value = name in self._singly_assigned_vars
        return self._blk_local_varmap[name] if is_value else self.builder.load(self.getvar(name))

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        shortcut = getattr(self, f"_direct_{expr.op}", None)
        value = shortcut(resty, expr) if shortcut else None
        return super().lower_expr(resty, expr) if value is None else value

    def _load_as(self, variable: Any, kind: Any) -> Any:
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)

    def _structure(self, kind: Any, members: list[Any]) -> Any:
        value = self.context.get_value_type(kind)(llvm.Undefined)
        for place, member in enumerate(members):
            value = self.builder.insert_value(value, member, place)
        return value

    # Arrays

    def _whole_indices(self, array: Any, index: Any) -> list[Any] | None:
        """Return the types of the indices, if they are whole numbers that index a C-ordered array."""
        kind, given = self.typeof(array.name), self.typeof(index.name)
        if type(kind) is not types.Array or kind.layout != "C" or self.context.enable_boundscheck:
            return None
        indices = list(given) if isinstance(given, types.BaseTuple) else [given]
        fits = 0 < len(indices) <= kind.ndim and all(isinstance(each, types.Integer) for each in indices)
        return indices if fits and not isinstance(kind.dtype, types.Record) else None

    def _pointer(self, array: Any, index: Any, kinds: list[Any]) -> Any:
        """Return the address of an item, or of the first item of a row."""
        builder, view, given = self.builder, self.loadvar(array.name), self.loadvar(index.name)
        is_tuple, offset = isinstance(self.typeof(index.name), types.BaseTuple), None
        for axis in range(self.typeof(array.name).ndim):
            kind = kinds[axis] if axis < len(kinds) else None
            may_wrap = kind is not None and kind.signed and getattr(kind, "literal_value", -1) < 0
            length = builder.extract_value(view, [_SHAPE, axis]) if axis or may_wrap else None
            offset = builder.mul(offset, length) if axis else None
            if kind is not None:
                place = builder.extract_value(given, axis) if is_tuple else given
                place = self.context.cast(builder, place, kind, types.intp if kind.signed else types.uintp)
                if may_wrap:
                    is_negative = builder.icmp_signed("<", place, place.type(0))
                    place = builder.select(is_negative, builder.add(length, place), place)
                offset = builder.add(offset, place) if axis else place
        return builder.gep(builder.extract_value(view, _DATA), [offset])

    def _direct_getitem(self, resty: Any, expr: Any) -> Any:
        index = expr.index if expr.op == "getitem" else expr.index_var
        if index is None or (indices := self._whole_indices(expr.value, index)) is None:
            return None
        builder, kind = self.builder, self.typeof(expr.value.name)
        pointer = self._pointer(expr.value, index, indices)
        if len(indices) == kind.ndim:
            item = self.context.unpack_value(builder, kind.dtype, pointer, align=None if kind.aligned else 1)
            return self.context.cast(builder, item, kind.dtype, resty)
        view, axes = self.loadvar(expr.value.name), range(len(indices), kind.ndim)
        shape, strides = (
            [builder.extract_value(view, [k, axis]) for axis in axes] for k in (_SHAPE, _STRIDES)
        )
        members = [builder.extract_value(view, place) for place in range(_DATA)]
        members[_SIZE] = shape[0]
        for length in shape[1:]:
            members[_SIZE] = builder.mul(members[_SIZE], length, flags=["nsw"])
        row = kind.copy(ndim=len(axes))
        members += [pointer, cgutils.pack_array(builder, shape), cgutils.pack_array(builder, strides)]
        return self.context.cast(builder, self._structure(row, members), row, resty)

    def _member(self, variable: Any, place: int, resty: Any) -> Any:
        value = self.builder.extract_value(self.loadvar(variable.name), place)
        return self.context.cast(self.builder, value, self.typeof(variable.name)[place], resty)

    def _direct_static_getitem(self, resty: Any, expr: Any) -> Any:
        kind = self.typeof(expr.value.name)
        if isinstance(kind, types.BaseTuple) and type(expr.index) is int and 0 <= expr.index < len(kind):
            return self._member(expr.value, expr.index, resty)
        return self._direct_getitem(resty, expr)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        kind, indices = self.typeof(target_var.name), self._whole_indices(target_var, index_var)
        if indices is None or len(indices) < kind.ndim or isinstance(signature.args[2], types.Array):
            return super().lower_setitem(target_var, index_var, value_var, signature)
        value = self.context.cast(
            self.builder, self._load_as(value_var, signature.args[2]), signature.args[2], kind.dtype
        )
        pointer = self._pointer(target_var, index_var, indices)
        return self.context.pack_value(self.builder, kind.dtype, value, pointer, None if kind.aligned else 1)

    def _direct_getattr(self, resty: Any, expr: Any) -> Any:
        kind = self.typeof(expr.value.name)
        if expr.attr == "shape" and type(kind) is types.Array:
            return self.builder.extract_value(self.loadvar(expr.value.name), _SHAPE)
        if isinstance(kind, types.BaseNamedTuple) and expr.attr in kind.fields:
            return self._member(expr.value, kind.fields.index(expr.attr), resty)
        return None

    # Arithmetic

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        """Use the signature that typing found. Numba would search for it again, four times over."""
        signature = self.fndesc.calltypes[expr]
        if op in (operator.pow, operator.ipow) or not all(
            isinstance(a, types.Number) for a in signature.args
        ):
            return super().lower_binop(resty, expr, op)
        try:
            emit = self.context.get_function(op, signature)
        except NotImplementedError:
            return super().lower_binop(resty, expr, op)
        value = emit(self.builder, list(map(self._load_as, (expr.lhs, expr.rhs), signature.args)))
        return self.context.cast(self.builder, value, signature.return_type, resty)

    # Calls and loops

    def _direct_call(self, resty: Any, expr: Any) -> Any:
        function = getattr(self.typeof(expr.func.name), "typing_key", None)
        if expr.kws or expr.vararg:
            return None
        kinds = [self.typeof(argument.name) for argument in expr.args]
        if (result := plain_result(function, kinds, self.context.typing_context)) is not None:
            best, *others = (self._load_as(argument, result) for argument in expr.args)
            for other in others:
                order = operator.lt if function is min else operator.gt
                compare = self.context.get_function(order, types.boolean(result, result))
                best = self.builder.select(compare(self.builder, (other, best)), other, best)
            return self.context.cast(self.builder, best, result, resty)
        if function is len and type(kind := self.typeof(expr.args[0].name)) is types.Array and kind.ndim:
            length = self.builder.extract_value(self.loadvar(expr.args[0].name), [_SHAPE, 0])
            return self.context.cast(self.builder, length, types.intp, resty)
        if function is range and len(expr.args) < 3 and resty == self.fndesc.calltypes[expr].return_type:
            ends = [self._load_as(argument, resty.dtype) for argument in expr.args]
            return self._structure(resty, [*[ends[0].type(0), *ends][-2:], ends[0].type(1)])
        return None

    def _direct_getiter(self, resty: Any, expr: Any) -> Any:
        kind = self.typeof(expr.value.name)
        if not isinstance(kind, types.RangeType) or not kind.dtype.signed or resty != kind.iterator_type:
            return None
        call = ir_utils.guard(ir_utils.get_definition, self.func_ir, expr.value)
        if not (isinstance(call, ir.Expr) and call.op == "call" and len(call.args) < 3 and not call.vararg):
            return None
        if getattr(self.typeof(call.func.name), "typing_key", None) is not range:
            return None
        builder, ends = self.builder, self.loadvar(expr.value.name)
        start, stop, step = (builder.extract_value(ends, place) for place in range(3))
        current, remaining = (cgutils.alloca_once(builder, start.type) for _ in range(2))
        builder.store(start, current)
        builder.store(builder.sub(stop, start), remaining)
        return self._structure(resty, [current, stop, step, remaining])

    def _direct_iternext(self, resty: Any, expr: Any) -> Any:
        kind = self.typeof(expr.value.name)
        if not isinstance(kind, types.RangeIteratorType) or resty != types.Pair(
            kind.yield_type, types.boolean
        ):
            return None
        builder, iterator = self.builder, self.loadvar(expr.value.name)
        current, step, remaining = (builder.extract_value(iterator, place) for place in (0, 2, 3))
        value, count = builder.load(current), builder.load(remaining)
        builder.store(builder.add(value, step, flags=["nsw"]), current)
        builder.store(builder.sub(count, count.type(1), flags=["nsw"]), remaining)
        return self._structure(resty, [value, builder.icmp_signed(">", count, count.type(0))])

    def _direct_pair_first(self, resty: Any, expr: Any) -> Any:
        return self.builder.extract_value(self.loadvar(expr.value.name), int(expr.op == "pair_second"))

    _direct_pair_second = _direct_pair_first
