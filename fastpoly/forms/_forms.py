"""The three kinds of form, and the decorators that make them."""

import functools
import inspect
import sys
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, overload

import numpy as np
from scipy.sparse import csr_array

from fastpoly._arrays import as_degree
from fastpoly._core import InputError, parallel_map
from fastpoly._elements import RuleName
from fastpoly.forms._arguments import Point, basis_function
from fastpoly.forms._batches import Batch, Factors, richest
from fastpoly.forms._cells import CellMatrices, CellVectors, cell_batches
from fastpoly.forms._domains import Domain, as_domain
from fastpoly.forms._faces import FaceArrays, Faces
from fastpoly.forms._graph import Node
from fastpoly.forms._keywords import as_face_keyword, as_keyword, own_keywords
from fastpoly.forms._symbols import PLAIN
from fastpoly.forms._tracing import trace
from fastpoly.mesh import Mesh
from fastpoly.spaces import H1, Names, Space, holds_field, same_mesh
from fastpoly_kernels._numba.jit import Flags, Ints, Scalars

Function = Callable[..., Any]


def _as_space(space: Any, name: str) -> Space:
    if not isinstance(space, Space):
        raise InputError(f"`{name}` must be a space such as H1(mesh), not a {type(space).__name__}.")
    return space


def _integral(batch: Batch) -> Any:
    factor = batch.factors.integrand.terms[PLAIN]
    return (batch.weights * (batch.values[factor] if isinstance(factor, Node) else factor)).sum()


def _rule_of_vector(factors: Factors, test: Space) -> RuleName:
    # With a field it may be a residual, which must be integrated as its Jacobian is.
    if factors.fields or not factors.reads_functions:
        return "matrix"
    # A quick load takes so few points that it suits only a smooth function times the values of v.
    has_derivative = any(v is not None and v.is_derivative for v, _ in factors.integrand.terms)
    if has_derivative or any(holds_field(each.sampler) for each in factors.read.values()):
        return "load"
    return test._load_rule


class _Form:
    _ROLES: ClassVar[list[str]]
    _PARAMETERS: ClassVar[str]

    def __init__(self, function: Function, *, degree: int | None = None) -> None:
        try:
            inspect.signature(function).bind(*range(len(self._ROLES) + 1))
        except (TypeError, ValueError):
            name = getattr(function, "__name__", function)
            raise InputError(
                f"this form needs a function of {self._PARAMETERS}, and `{name}` is not."
            ) from None
        functools.update_wrapper(self, function, updated=())
        self._function, self._degree = function, None if degree is None else as_degree(degree)

    def __call__(self, *arguments: Any) -> Any:
        """Call the function, as another form may."""
        return self._function(*arguments)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {getattr(self, '__name__', self._function)}>"

    def __reduce__(self) -> Any:
        # The decorator gave the function's name to the form, so pickle finds only the form by it.
        name = getattr(self, "__qualname__", "")
        if getattr(sys.modules.get(self.__module__), name, None) is self:
            return name
        return functools.partial(type(self), degree=self._degree), (self._function,)

    def _factors(
        self, mesh: Mesh, spaces: Sequence[Space], domain: Domain, values: dict[str, Any]
    ) -> Factors:
        read = as_keyword if domain.faces is None else functools.partial(as_face_keyword, faces=domain.faces)
        keywords = own_keywords(mesh, values, domain.faces is not None)
        keywords |= {name: read(mesh, spaces, name, value) for name, value in values.items()}

        asked: set[str] = set()

        def arguments() -> list[Any]:
            return [*map(basis_function, spaces, self._ROLES), Point(keywords, asked)]

        factors = Factors(mesh, trace(self._function, arguments, self._ROLES, domain.has_two_sides), keywords)
        if "degree" in values and "degree" not in asked:
            raise InputError("`degree` belongs to the decorator, as in `@fp.bilinear_form(degree=5)`.")
        return factors

    def _faces(self, factors: Factors, spaces: Sequence[Space], domain: Domain) -> Faces | None:
        """None if there are no faces."""
        if domain.faces is None or not len(domain.faces):
            return None
        return Faces(factors, spaces, domain.faces, self._degree, domain.is_whole_interior)

    def _rule(self, default: RuleName) -> RuleName:
        return default if self._degree is None else self._degree


class BilinearForm(_Form):
    """A function of `(u, v, w)` that is linear in u and in v. `bilinear_form` makes one."""

    _ROLES, _PARAMETERS = ["trial", "test"], "(u, v, w)"

    def assemble(
        self,
        trial: Space,
        test: Space | None = None,
        *,
        on: Names = None,
        out: csr_array | None = None,
        **values: Any,
    ) -> csr_array:
        """Return the matrix, with a row for each test function and a column for each trial function.

        Args:
            trial: The space of u.
            test: The space of v, on the same mesh. By default it is `trial`.
            on: Names of regions or of boundaries, `"boundary_faces"` or `"interior_faces"`. The default is
                all cells.
            out: An earlier matrix of the same spaces, and on faces of the same faces, to refill.
            **values: The attributes of `w`: anything that a coefficient or a source may be.
        """
        trial = _as_space(trial, "trial")
        test, mesh = trial if test is None else _as_space(test, "test"), trial.mesh
        if not same_mesh(mesh, test.mesh):
            raise InputError(f"`trial` and `test` must be on one mesh, but they are {trial!r} and {test!r}.")
        domain, spaces, copies = as_domain(mesh, on), [test, trial], (test._copies, trial._copies)
        factors = self._factors(mesh, [trial, test], domain, values)
        if faces := self._faces(factors, spaces, domain):
            assembler, dofmaps = faces.assembler(spaces)
            return assembler.matrix(FaceArrays(faces, test, trial), *dofmaps, out=out, copies=copies)
        integrator = CellMatrices(factors, test, trial, self._rule("matrix"))
        dofmaps = [space._basis.dofmap(space._sobolev) for space in spaces]
        assembler = integrator.lead._basis.assembler
        return assembler.matrix(integrator, *dofmaps, out=out, copies=copies, chosen=domain.chosen)


class LinearForm(_Form):
    """A function of `(v, w)` that is linear in v. `linear_form` makes one."""

    _ROLES, _PARAMETERS = ["test"], "(v, w)"

    def assemble(
        self, test: Space, *, on: Names = None, out: Scalars | None = None, **values: Any
    ) -> Scalars:
        """Return the vector, with an entry for each test function.

        Args:
            test: The space of v.
            on: As for a bilinear form.
            out: An array of `test.n_dofs` numbers, to refill.
            **values: As for a bilinear form.
        """
        test = _as_space(test, "test")
        domain = as_domain(test.mesh, on)
        factors = self._factors(test.mesh, [test], domain, values)
        if faces := self._faces(factors, [test], domain):
            assembler, (dofmap,) = faces.assembler([test])
            vector = assembler.vector(FaceArrays(faces, test), dofmap, copies=test._copies)
        else:
            integrator = CellVectors(factors, test, self._rule(_rule_of_vector(factors, test)))
            dofmap = test._basis.dofmap(test._sobolev)
            vector = test._basis.assembler.vector(
                integrator, dofmap, copies=test._copies, chosen=domain.chosen
            )
        if out is None:
            return vector
        kinds = [np.complex128] if factors.is_complex else [np.float64, np.complex128]
        if not (isinstance(out, np.ndarray) and out.shape == vector.shape and out.dtype in kinds):
            raise InputError(f"`out` must be an array of {len(vector)} {vector.dtype} numbers.")
        out[:] = vector
        return out


class Functional(_Form):
    """A function of `(w)`. `functional` makes one."""

    _ROLES, _PARAMETERS = [], "(w)"

    def assemble(self, mesh: Mesh, *, on: Names = None, **values: Any) -> float | complex:
        """Return the integral.

        Args:
            mesh: The mesh.
            on: As for a bilinear form.
            **values: As for a bilinear form.
        """
        if not isinstance(mesh, Mesh):
            raise InputError(f"a functional is assembled on a Mesh, not on a {type(mesh).__name__}.")
        domain = as_domain(mesh, on)
        factors = self._factors(mesh, [], domain, values)
        if faces := self._faces(factors, [], domain):
            parts = parallel_map(lambda rows: sum(map(_integral, faces.batches(rows))), faces.shares())
        else:
            parts = self._over_cells(factors, domain.chosen)
        return complex(sum(parts)) if factors.is_complex else float(sum(parts))

    def _over_cells(self, factors: Factors, chosen: Flags | None) -> list[Any]:
        lead = richest([field.space for field in factors.fields] or [H1(factors.mesh)])
        rule = self._rule("error" if factors.reads_functions else "matrix")

        def of_share(share: tuple[int, Ints]) -> Any:
            group, cells = share
            cells = cells if chosen is None else cells[chosen[cells]]
            return sum(map(_integral, cell_batches(factors, lead, group, cells, rule))) if len(cells) else 0.0

        return parallel_map(of_share, lead._basis.shares())


@overload
def bilinear_form(function: Function, *, degree: int | None = None) -> BilinearForm: ...
@overload
def bilinear_form(*, degree: int | None = None) -> Callable[[Function], BilinearForm]: ...
def bilinear_form(function: Function | None = None, *, degree: int | None = None) -> Any:
    """Make a form of a function of `(u, v, w)`, which returns the integrand at one point.

    The trial function u and the test function v have `value` and, by space, `grad`, `curl` or `div`. `w` has
    the point `x`, the cell's diameter `h`, on faces the `normal`, and each keyword of `assemble`.

    Args:
        function: The integrand.
        degree: The degree of a plain quadrature rule. The default is the corrected rule of the built-in
            matrices, which passes the patch test on every cell.

    Examples:
        >>> import fastpoly as fp
        >>> @fp.bilinear_form
        ... def transport(u, v, w):
        ...     return w.k * fp.dot(u.grad, v.grad) + fp.dot(w.wind, u.grad) * v.value
        >>> V = fp.H1(fp.meshes.hexagons(4))
        >>> A = transport.assemble(V, k=1e-3, wind=lambda x: x[:, ::-1])
        >>> print(f"{(A @ V.mesh.points[:, 0]).sum():.6f}")  # the integral of the wind's first component
        0.500000
    """
    make = functools.partial(BilinearForm, degree=degree)
    return make if function is None else make(function)


@overload
def linear_form(function: Function, *, degree: int | None = None) -> LinearForm: ...
@overload
def linear_form(*, degree: int | None = None) -> Callable[[Function], LinearForm]: ...
def linear_form(function: Function | None = None, *, degree: int | None = None) -> Any:
    """Make a form of a function of `(v, w)`. The arguments are those of `bilinear_form`.

    Examples:
        >>> import fastpoly as fp
        >>> @fp.linear_form
        ... def load(v, w):
        ...     return w.f * v.value
        >>> load.assemble(fp.L2(fp.meshes.rectangles(2)), f=8.0).round(6).tolist()
        [2.0, 2.0, 2.0, 2.0]
    """
    make = functools.partial(LinearForm, degree=degree)
    return make if function is None else make(function)


@overload
def functional(function: Function, *, degree: int | None = None) -> Functional: ...
@overload
def functional(*, degree: int | None = None) -> Callable[[Function], Functional]: ...
def functional(function: Function | None = None, *, degree: int | None = None) -> Any:
    """Make an integral of a function of `(w)`. The arguments are those of `bilinear_form`.

    Examples:
        >>> import fastpoly as fp
        >>> @fp.functional
        ... def energy(w):
        ...     return fp.dot(w.u.grad, w.u.grad) / 2
        >>> mesh = fp.meshes.hexagons(4)
        >>> print(f"{energy.assemble(mesh, u=fp.H1(mesh).interpolate(lambda x: 2 * x[:, 0])):.6f}")
        2.000000
    """
    make = functools.partial(Functional, degree=degree)
    return make if function is None else make(function)
