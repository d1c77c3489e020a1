"""The operators of weak forms, and NumPy's linear algebra for symbols."""

import functools
from typing import Any

import numpy as np

from fastpoly.forms._graph import Factor, Node, input_node, is_complex, substituted
from fastpoly.forms._symbols import (
    OVERRIDES,
    FormError,
    Part,
    Scalar,
    apply,
    entrywise,
    from_terms,
    matrix_product,
    objects,
    terms_of,
    vanishes,
    wrapped,
)
from fastpoly.forms._tracing import has_two_sides


def _settled(value: Any) -> Any:
    """An array without symbols as one of numbers, so that a helper also serves outside a form."""
    is_plain = isinstance(value, np.ndarray) and not any(isinstance(x, Scalar) for x in value.flat)
    return np.array(value.tolist()) if is_plain else value


def dot(a: Any, b: Any) -> Any:
    """Return the dot product of two vectors, the product of a matrix and a vector, or that of two numbers.

    Nothing is conjugated.
    """
    left, right = objects(a), objects(b)
    if left.ndim == right.ndim == 2:
        raise FormError("`dot` has two matrices. Use `fp.forms.inner(a, b)` for a : b, or `a @ b`.")
    return _settled(matrix_product(left, right)) if left.ndim and right.ndim else inner(a, b)


def inner(a: Any, b: Any) -> Any:
    """Return the sum of the products of the entries of two arrays of one shape: a : b for matrices."""
    left, right = objects(a), objects(b)
    if left.shape != right.shape:
        if any(each.ndim == 0 and vanishes(terms_of(each)) for each in (left, right)):
            return 0.0  # 0 stands for the zero vector too
        raise FormError(f"the shapes {left.shape} and {right.shape} do not match.")
    return sum(x * y for x, y in zip(left.flat, right.flat, strict=True))


def sym(a: Any) -> Any:
    """Return the symmetric part of a square matrix. `sym(u.grad)` is the strain."""
    return _settled(0.5 * wrapped(_square(a, "sym") + objects(a).T))


def outside(a: Any) -> Any:
    """Return any expression as it is across an interior face, in the cell that `w.normal` points into.

    Without it, an expression has its value in the cell that `w.normal` points out of.
    """
    if not has_two_sides.get(False):
        raise FormError(
            '`jump`, `mean` and `outside` need faces with a cell on each side, such as on="interior_faces".'
        )

    def turned(part: Part | None) -> Part | None:
        return part and part._replace(side=1 - part.side)

    def across(node: Node) -> Factor:
        source = node.operation
        if source.quantity.name in ("x", "h", "normal"):
            return node
        quantity = source.quantity._replace(side=1 - source.quantity.side)
        return input_node(source._replace(quantity=quantity), node.is_complex, node.varies)

    def of_scalar(value: Any) -> Any:
        terms = terms_of(value).items()
        return from_terms({(turned(v), turned(u)): substituted(factor, across) for (v, u), factor in terms})

    return entrywise(of_scalar, a)


def jump(a: Any) -> Any:
    """Return `a - outside(a)` on an interior face."""
    return apply(np.subtract, a, outside(a))


def mean(a: Any) -> Any:
    """Return `(a + outside(a)) / 2` on an interior face."""
    return 0.5 * apply(np.add, a, outside(a))


def _square(a: Any, name: str) -> Any:
    matrix = objects(a)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1]:
        raise FormError(f"`{name}` needs a square matrix, but gets the shape {matrix.shape}.")
    return matrix


def _cofactor(matrix: Any, row: int, column: int) -> Any:
    return (-1) ** (row + column) * _determinant(np.delete(np.delete(matrix, row, 0), column, 1))


def _determinant(a: Any) -> Any:
    matrix = _square(a, "det")
    return sum(matrix[0, j] * _cofactor(matrix, 0, j) for j in range(len(matrix))) if len(matrix) else 1.0


def _inverse(a: Any) -> Any:
    matrix = _square(a, "inv")
    adjugate = [[_cofactor(matrix, j, i) for j in range(len(matrix))] for i in range(len(matrix))]
    return apply(np.divide, adjugate, _determinant(matrix))


def _norm(a: Any, ord: Any = None, axis: int | None = None) -> Any:
    sizes = objects(apply(np.absolute, a))
    if ord in (None, "fro") or (ord == 2 and (sizes.ndim == 1 or isinstance(axis, int))):
        return apply(np.sqrt, np.sum(sizes * sizes, axis=axis))
    if sizes.ndim != 1 or ord not in (1, np.inf):
        raise FormError(f"a form has no norm of order {ord!r} for the shape {sizes.shape}.")
    return sizes.sum() if ord == 1 else functools.reduce(np.maximum, sizes)


def _cross(a: Any, b: Any) -> Any:
    x, y = objects(a), objects(b)
    if x.shape != y.shape or x.shape not in ((2,), (3,)):
        raise FormError(f"the shapes {x.shape} and {y.shape} have no cross product.")
    parts = [x[i - 2] * y[i - 1] - x[i - 1] * y[i - 2] for i in range(len(x))]
    return parts[0] if len(x) == 2 else wrapped(objects(parts))


def _clip(a: Any, a_min: Any = None, a_max: Any = None) -> Any:
    a = a if a_min is None else apply(np.maximum, a, a_min)
    return a if a_max is None else apply(np.minimum, a, a_max)


def _in_first_argument(function: Any, a: Any, *others: Any, **options: Any) -> Any:
    tables = [_settled(objects(each)) if np.ndim(each) else each for each in others]
    if any(isinstance(x, Scalar) for each in [*others, *options.values()] for x in objects(each).flat):
        raise FormError(f"only the first argument of `{function.__name__}` may differ from point to point.")
    return apply(functools.wraps(function)(lambda x: function(x, *tables, **options)), a)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = apply(np.where, condition, choice, default)
    return default


def _is_complex(a: Any) -> bool:
    return any(is_complex(factor) for x in objects(a).flat for factor in terms_of(x).values())


OVERRIDES[np.linalg.det], OVERRIDES[np.linalg.inv], OVERRIDES[np.linalg.norm] = _determinant, _inverse, _norm
OVERRIDES[np.linalg.solve] = lambda a, b: matrix_product(_inverse(a), b)
OVERRIDES[np.vdot] = lambda a, b: inner(apply(np.conjugate, a), b)
OVERRIDES[np.isclose] = lambda a, b, rtol=1e-5, atol=1e-8: abs(a - b) <= atol + rtol * abs(b)
OVERRIDES[np.cross], OVERRIDES[np.clip], OVERRIDES[np.select] = _cross, _clip, _select
OVERRIDES[np.iscomplexobj], OVERRIDES[np.isrealobj] = _is_complex, lambda a: not _is_complex(a)
OVERRIDES[np.iscomplex], OVERRIDES[np.isreal] = (
    (lambda a: apply(np.imag, a) != 0),
    lambda a: apply(np.imag, a) == 0,
)
OVERRIDES.update({function: functools.partial(apply, function) for function in (np.where, np.real, np.imag)})
OVERRIDES.update(
    {
        function: functools.partial(_in_first_argument, function)
        for function in (np.interp, np.sinc, np.angle, np.round, np.nan_to_num)
    }
)
