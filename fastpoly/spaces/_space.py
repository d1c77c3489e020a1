"""What the four spaces share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import add
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from fastpoly._arrays import (
    as_degree,
    as_numbers,
    as_points,
    as_vector,
    by_name,
    first_not_finite,
    read_only_rows,
)
from fastpoly._assembly import BOUNDARY_DEGREE, Basis, CellValues, basis_of
from fastpoly._core import InputError
from fastpoly._dofs import DofMap, periodic_matrix
from fastpoly._elements import MIXED_LINEAR, SobolevSpace
from fastpoly._storage import Storable
from fastpoly.mesh import Mesh, Ragged
from fastpoly.spaces import _backend, _second_order
from fastpoly.spaces._coefficients import Coefficient, as_coefficient, coefficient_shapes
from fastpoly.spaces._derived import DerivedField
from fastpoly.spaces._evaluation import cells_of, evaluation_matrix, same_mesh
from fastpoly.spaces._face_arrays import FaceArray
from fastpoly.spaces._field import Field
from fastpoly.spaces._field_base import FieldBase
from fastpoly.spaces._functions import Shape
from fastpoly.spaces._norms import root_of_sum, weighted_squares
from fastpoly.spaces._recovery import RecoveredField
from fastpoly.spaces._samplers import Sampler, cell_sampler, face_sampler
from fastpoly.spaces._sources import Source, as_source, boundary_pieces
from fastpoly.spaces._traces import boundary_load, boundary_mass
from fastpoly_kernels._numba.jit import Ints, Scalars

Names = str | Sequence[str] | None
Kind = TypeVar("Kind", bound="Space")

# Few cells are large cells, where a high rule is both needed and cheap.
_FEW_CELLS = 1000


class Space(ABC, Storable):
    """A finite element space on a mesh."""

    _sobolev: ClassVar[SobolevSpace]
    _entity: str  # what carries one unknown, for messages
    _construction = "general"
    _copies = 1  # of each of the element's functions: the components of a vector in H1

    def __init__(self, mesh: Mesh, *, coordinates: str = "auto", order: int = 1) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(
                f"`mesh` must be a Mesh, not a {type(mesh).__name__}. Make one with `read_mesh`, a "
                "`Mesh.from_*` constructor or a generator of `fastpoly.meshes`."
            )
        self._mesh, self._requested, self._order = mesh, coordinates, order
        self._coordinates: str = self._basis.coordinates
        if order == 2:
            self._entity = "unknown of the space"

    @property
    def mesh(self) -> Mesh:
        """The mesh."""
        return self._mesh

    @property
    def coordinates(self) -> str:
        """The kind of coordinates in use: for `"auto"`, what it chose, and `"mixed"` if cells differ."""
        return "mixed" if self._coordinates == MIXED_LINEAR else self._coordinates

    @property
    def order(self) -> int:
        """1 or 2. At order 2 the unknowns of order 1 come first, with the same meaning."""
        return int(self._order)

    @property
    def n_dofs(self) -> int:
        """The number of unknowns."""
        return self._copies * self._basis.dofmap(self._sobolev).size

    def _to_state(self) -> dict[str, Any]:
        # What "auto" chose, so that a field stays the same function if a later release chooses otherwise.
        return {"mesh": self.mesh, "coordinates": self._coordinates, "order": self.order}

    def __repr__(self) -> str:
        kind = self.coordinates if self.order == 1 else "order 2"
        kind += f", {self._copies} components" * (self._copies > 1)
        return f"{type(self).__name__}({self.n_dofs} unknowns, {self.mesh.dim}D, {kind})"

    def mass(self, c: Any = 1.0) -> csr_array:
        """Return the matrix of ∫ (c u)·v. In a vector space, c may be a diagonal or a tensor."""
        return self._basis.assemble(self._sobolev, stiffness=None, mass=self._mass_term(c, "c"))

    def stiffness(self, c: Any = 1.0) -> csr_array:
        """Return the grad-grad, curl-curl or div-div matrix, with the coefficient c."""
        return self._basis.assemble(self._sobolev, stiffness=self._stiffness_term(c, "c"), mass=None)

    def assemble(self, *, stiffness: Any = None, mass: Any = None, out: csr_array | None = None) -> csr_array:
        """Return the sum of a stiffness and a mass matrix, made in one pass.

        Args:
            stiffness: The coefficient of the derivatives, or None to leave that term out.
            mass: The coefficient of the values, or None.
            out: An earlier matrix of this space, to refill. A real one refuses complex coefficients.
        """
        return self._basis.assemble(self._sobolev, out=out, **self._terms(stiffness, mass))

    def local_matrices(self, *, stiffness: Any = None, mass: Any = None) -> tuple[Ragged, Ragged]:
        """Return the cells' matrices, row-major and with the global signs, and the cells' unknowns.

        The arguments are those of `assemble`.
        """
        matrices, dofs = self._basis.local_matrices(self._sobolev, **self._terms(stiffness, mass))
        return matrices, read_only_rows(dofs)

    def load(self, f: Any) -> Scalars:
        """Return the vector of ∫ f·v, for a source f."""
        source = self._source(f, "f")
        if source.field is not None and self._equals(source.field.space):
            return self.mass() @ source.field.dofs  # right in cells without a kernel too
        if source.is_zero:
            return np.zeros(self.n_dofs, complex if source.is_complex else float)
        return self._basis.load(self._sobolev, source.on, self._rule_of(source), is_complex=source.is_complex)

    def _rule_of(self, source: Source) -> str:
        """Return the rule for the load of a source."""
        return self._load_rule if source.rule == "load" and not source.is_delicate else source.rule

    def interpolate(self, f: Any) -> Field:
        """Return the field with the unknowns of f, which takes any form that a source may.

        Interpolation commutes with the derivatives, up to quadrature error. Where f jumps between cells, a
        vertex or edge takes the value of its lowest-numbered cell, and a face that of its first.
        """
        source = self._source(f, "f")
        if source.field is not None and self._matches(source.field.space):
            return Field(self, source.field.dofs)
        owners = self._owners()
        dofs = np.flatnonzero(owners[: self._n_first_order] < self.mesh.n_cells)
        values = np.zeros(self.n_dofs, complex if source.is_complex else float)
        values[dofs] = self._unknowns_of(source.sampler, dofs, owners[dofs], self._high_degree)
        if self.order == 2:
            self._complete(source.sampler, np.arange(self.n_dofs), owners, self._high_degree, values)
        return Field(self, values)

    def boundary_dofs(self, names: Names = None) -> Ints:
        """Return the unknowns on the named boundaries, or on the whole boundary, in ascending order."""
        return self._face_dofs(self.mesh._faces_named(names, "names"))

    def boundary_mass(self, c: Any, on: Names = None) -> csr_array:
        """Return the matrix of ∫ c u·v over boundary faces, on the trace: u, u_t or u·n.

        Args:
            c: A constant, an array by cell, a function, a field, or a dict of those by boundary name, 0
                elsewhere. In H(curl) it may be a diagonal or a tensor.
            on: A boundary's name, or several. The default is the whole boundary, or all that a dict names.
        """
        matrices = [self._boundary_mass(*part) for part in self._by_boundary(c, on, "c")]
        return reduce(add, matrices) if matrices else csr_array((self.n_dofs, self.n_dofs))

    def boundary_load(self, g: Any, on: Names = None) -> Scalars:
        """Return the vector of ∫ g·v over boundary faces, on the trace: v, v_t or v·n.

        Args:
            g: A constant, a function, a field or a dict by name: a scalar in H1, a vector in H(curl), and in
                H(div) a scalar, or a vector whose normal component is meant.
            on: A boundary's name, or several. The default is the whole boundary, or all that a dict names.
        """
        return sum(
            (self._boundary_load(*part) for part in self._by_boundary(g, on, "g")), np.zeros(self.n_dofs)
        )

    def mass_derivative(self, x: ArrayLike | Field, *, kind: str = "scalar") -> csr_array:
        """Return the Jacobian of `mass(c) @ x` in a coefficient that is given by cell.

        Args:
            x: `n_dofs` numbers, or a field.
            kind: `"scalar"`, `"diagonal"` or `"tensor"`. Columns run cell by cell, as in `c.ravel()`.
        """
        kinds = ("scalar", "diagonal", "tensor") if self._shape else ("scalar",)
        if kind not in kinds:
            raise InputError(
                f"in {type(self).__name__}, `kind` must be {' or '.join(map(repr, kinds))}, not {kind!r}."
            )
        if isinstance(x, Field) and not self._matches(x.space):
            raise InputError(f"`x` must be a field of {self!r}, but it is one of {x.space!r}.")
        vector = as_vector(x.dofs if isinstance(x, Field) else x, self.n_dofs, "x", per=self._entity)
        width = self.mesh.dim ** kinds.index(kind)
        return _backend.mass_derivative(self.mesh, self._basis, self._sobolev, vector, width)

    def mixed_mass(self, other: "Space", c: Any = 1.0) -> csr_array:
        """Return the matrix of ∫ (c u)·v, with rows for v in this space and columns for u in `other`.

        The two spaces share a mesh, and are both scalar or both vector spaces.
        """
        if not isinstance(other, Space) or not same_mesh(self.mesh, other.mesh):
            raise InputError(f"`other` must be a space on the same mesh, but it is {other!r}.")
        if self._copies > 1 or other._copies > 1:
            raise InputError(f"{self!r} and {other!r} have no built-in mixed mass. Write a `bilinear_form`.")
        if other._shape != self._shape:
            raise InputError(
                f"{type(self).__name__} and {type(other).__name__} have no mixed mass matrix: only one is a "
                "vector space. To pair with a derivative, use `derivative_matrix()`."
            )
        return (
            self.mass(c)
            if self._equals(other)
            else _backend.mixed_mass(
                (self._basis, self._sobolev), (other._basis, other._sobolev), self._mass_term(c, "c")
            )
        )

    def evaluation_matrix(self, points: ArrayLike, *, cells: ArrayLike | None = None) -> csr_array:
        """Return the map from unknowns to values at points. Rows run point by point, then by component.

        The arguments are those of a field's call.
        """
        where = as_points(points, self.mesh.dim)
        shape = (len(where) * self._components, self.n_dofs)
        return evaluation_matrix(self._basis, self._sobolev, cells_of(self.mesh, where, cells), where, shape)

    def point_load(
        self, points: ArrayLike, strengths: ArrayLike, *, cells: ArrayLike | None = None
    ) -> Scalars:
        """Return the load of point sources or dipoles: the sum of strength · v(point).

        Args:
            points: `(n, dim)` points of the mesh.
            strengths: A number for each point, or in a vector space a vector; or one for all.
            cells: As in a field's call.
        """
        matrix = self.evaluation_matrix(points, cells=cells)
        values = as_numbers(strengths, "`strengths`")
        shape = (matrix.shape[0] // self._components, *self._shape)
        if values.shape not in (shape, self._shape):
            raise InputError(
                f"`strengths` must have shape {shape}, or {self._shape} for all, not {values.shape}."
            )
        values = np.broadcast_to(values, shape)
        if (row := first_not_finite(values)) is not None:
            raise InputError(f"`strengths` must be finite, but for point {row} it is {values[row]}.")
        return matrix.T @ values.ravel()

    def tabulate(self, degree: int | None = None) -> Iterator[_backend.Tabulation]:
        """Yield the basis functions at quadrature points, in batches that cover each cell once.

        Each batch is a named tuple of `cells`, `points`, `weights`, `values`, `derivatives` and `dofs`.

        Args:
            degree: The degree of the rule, for true point values. None gives assembly's own rule and its
                corrected values, with which a user's matrices pass the patch test and equal ours.
        """
        return _backend.tabulations(
            self._basis, self._sobolev, "matrix" if degree is None else as_degree(degree)
        )

    @abstractmethod
    def derivative_matrix(self) -> csr_array:
        """Return the map from this space's unknowns to those of its gradient, curl or divergence.

        The next space is `HCurl` after `H1`, `HDiv` after `HCurl` (`L2` in 2D), and `L2` after `HDiv`.
        """

    @abstractmethod
    def nodal_interpolation(self) -> csr_array:
        """Return the map from values at vertices to unknowns, exact for linear functions.

        Columns run vertex by vertex, and in a vector space then by component, as hypre's AMS and ADS want.
        """

    def periodic(self, pairs: Sequence[tuple[str, str]], *, wavevector: ArrayLike | None = None) -> csr_array:
        """Return the matrix P from the independent unknowns to all. The reduced system is Pᴴ A P.

        Args:
            pairs: Pairs (a, b) of boundary names. The faces of b must be those of a, translated by some L.
            wavevector: k in the Bloch condition u(x + L) = exp(−ik·L) u(x). With it, P is complex.
        """
        return periodic_matrix(self.mesh, self._dofmap, pairs, wavevector)

    @property
    def _basis(self) -> Basis:
        # The mesh holds it, so that spaces share it and pickle without it.
        return basis_of(self.mesh, self._requested, self._construction, self._order)

    @property
    def _dofmap(self) -> DofMap:
        return self._basis.dofmap(self._sobolev)

    @property
    def _n_first_order(self) -> int:
        """The number of the leading unknowns, which are those of order 1."""
        return self._dofmap.blocks[0].stop

    def _sibling(self, kind: type[Kind]) -> Kind:
        """Return another space of the same sequence."""
        return kind(self.mesh, coordinates=self._requested, order=self.order)

    def _at_first_order(self) -> "Space":
        return type(self)(self.mesh)

    def _component(self, dofs: Scalars, index: int) -> Field:
        raise InputError(f"`component` needs a field in H1(components=n), but this one is in {self!r}.")

    def _complete(self, f: Sampler, dofs: Ints, owners: Ints, degree: int, values: Scalars) -> None:
        _second_order.complete(self.mesh, self._basis, self._sobolev, f, dofs, owners, degree, values)

    def _with_second_order(self, derivative: csr_array) -> csr_array:
        if self.order == 1:
            return derivative
        return _second_order.derivative_matrix(self.mesh, self._basis, self._sobolev, derivative)

    @property
    def _shape(self) -> Shape:
        """The shape of a value at one point."""
        return (self.mesh.dim,) if self._sobolev.is_vector else ()

    @property
    def _components(self) -> int:
        return self._shape[0] if self._shape else 1

    @property
    def _load_rule(self) -> str:
        """The rule for the load of a user's function."""
        return "quick load" if self.mesh.n_cells > _FEW_CELLS else "load"

    @property
    def _high_degree(self) -> int:
        """The degree of the rules that measure users' functions."""
        return BOUNDARY_DEGREE if self.mesh.n_cells <= _FEW_CELLS else 5

    def _matches(self, other: "Space") -> bool:
        """Tell whether two spaces have the same unknowns."""
        kinds = [(space._sobolev, space.order, space._copies) for space in (self, other)]
        return kinds[0] == kinds[1] and same_mesh(self.mesh, other.mesh)

    def _equals(self, other: "Space") -> bool:
        """Tell whether two spaces have the same unknowns and the same functions."""
        choices = [(space._coordinates, space._construction) for space in (self, other)]
        return self._matches(other) and choices[0] == choices[1]

    def _source(self, f: Any, name: str) -> Source:
        return as_source(self.mesh, f, name, vector=bool(self._shape))

    def _mass_term(self, c: Any, name: str) -> Coefficient:
        return as_coefficient(self.mesh, c, name, tensor=bool(self._shape), copy=False)

    def _stiffness_term(self, c: Any, name: str) -> Coefficient:
        is_vector = self._sobolev is SobolevSpace.H1 or (
            self._sobolev is SobolevSpace.HCURL and self.mesh.dim == 3
        )
        return as_coefficient(self.mesh, c, name, tensor=is_vector, copy=False)

    def _terms(self, stiffness: Any, mass: Any) -> dict[str, Any]:
        if stiffness is None and mass is None:
            raise InputError(
                "there is nothing to assemble. Give `stiffness=`, `mass=` or both, such as mass=1."
            )
        first = None if stiffness is None else self._stiffness_term(stiffness, "stiffness")
        if first is not None and mass is stiffness and first.width == 1:
            return {"stiffness": first, "mass": first}  # so that a function is called once for both
        return {"stiffness": first, "mass": None if mass is None else self._mass_term(mass, "mass")}

    def _distance(self, dofs: Scalars, exact: Any) -> float:
        source = self._source(exact, "exact")
        if self._sobolev is SobolevSpace.L2 and self.order == 1 and source.by_cell is not None:
            gaps = (dofs - source.by_cell[:, 0])[:, None, None]
            return root_of_sum([weighted_squares(self.mesh.cell_volumes[:, None], gaps)])

        def squares(batch: CellValues) -> tuple[float, float]:
            values = batch.field(self._sobolev, dofs)
            return weighted_squares(batch.weights, values if source.is_zero else values - source.on(batch))

        return root_of_sum(self._basis.map(squares, "error" if source.by_cell is None else "norm"))

    def _derived(self, function: Any, *operands: Any) -> DerivedField:
        return DerivedField(function, *operands, space=self)

    def _recovered(self, field: FieldBase, materials: ArrayLike | None) -> RecoveredField:
        return RecoveredField(field, materials=materials)

    def _derivative(self, name: str, dofs: Scalars) -> Field:
        raise InputError(
            f"a field in {type(self).__name__} has no `{name}` in {self.mesh.dim}D. There is `grad` in H1, "
            "`curl` in HCurl (and in H1 in 2D), and `div` in HDiv."
        )

    def _owners(self) -> Ints:
        """Return the cell in which each unknown is interpolated, or n_cells for a point that is in none."""
        return self._dofmap.first_cells

    @abstractmethod
    def _unknowns_of(self, f: Sampler, dofs: Ints, cells: Ints, degree: int) -> Scalars:
        """Return some first-order unknowns of f, each taken in the cell beside it."""

    def _face_dofs(self, faces: Ints) -> Ints:
        """Return the unknowns on some faces, in ascending order."""
        return self._dofmap.closure_dofs(faces)

    def _trace_shapes(self) -> Sequence[Shape]:
        """Return the shapes that a boundary value may have."""
        return [self._shape]

    def _by_boundary(self, value: Any, on: Names, name: str) -> list[tuple[Any, Ints, str]]:
        chosen = self.mesh._faces_named(on, "on")
        value = by_name(value, self.mesh.boundaries)
        if not isinstance(value, Mapping):
            return [(value, chosen, name)]
        return [
            (piece, faces if on is None else np.intersect1d(faces, chosen), f"{name}[{boundary!r}]")
            for boundary, faces, piece in boundary_pieces(self.mesh, value, name, chosen)
        ]

    def _boundary_mass(self, c: Any, faces: Ints, name: str) -> csr_array:
        shapes = coefficient_shapes(self.mesh.dim, tensor=self._sobolev is SobolevSpace.HCURL)
        if isinstance(c, FaceArray) and len(c.array) == self.mesh.n_cells:
            c = c.array  # it could be by cell too, and then is
        if callable(c) or isinstance(c, FaceArray):
            sampler = face_sampler(self.mesh, c, name, shapes, faces)
        else:
            sampler = cell_sampler(self.mesh, c, name, shapes, cover=True)
        return boundary_mass(self.mesh, self._basis, self._sobolev, sampler, faces)

    def _boundary_load(self, g: Any, faces: Ints, name: str) -> Scalars:
        sampler = face_sampler(self.mesh, g, name, self._trace_shapes(), faces)
        if isinstance(g, Field) and self._equals(g.space):
            return self._boundary_mass(1.0, faces, name) @ g.dofs
        return boundary_load(self.mesh, self._basis, self._sobolev, sampler, faces)

    def _interpolate_on(self, f: Any, faces: Ints, name: str) -> tuple[Ints, Scalars]:
        """Return the unknowns on some faces, and their values for the boundary value f."""
        sampler, dofs = face_sampler(self.mesh, f, name, self._trace_shapes(), faces), self._face_dofs(faces)
        if isinstance(f, Field) and self._matches(f.space):
            return dofs, f.dofs[dofs]
        cells = self._owners()
        if isinstance(f, FaceArray):  # it has values only beside its own faces
            trace = self._dofmap.trace(faces).cell_dofs
            cells = cells.copy()
            cells[trace.values] = np.repeat(self.mesh.face_cells[faces, 0], np.diff(trace.offsets))
        first = dofs[dofs < self._n_first_order]
        leading = self._unknowns_of(sampler, first, cells[first], BOUNDARY_DEGREE)
        if self.order == 1:
            return dofs, leading
        values = np.zeros(self.n_dofs, leading.dtype)
        values[first] = leading
        self._complete(sampler, dofs, cells, BOUNDARY_DEGREE, values)
        return dofs, values[dofs]
