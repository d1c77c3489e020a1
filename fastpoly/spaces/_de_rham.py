"""The spaces of the de Rham sequence: H1, H(curl), H(div) and L2."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from fastpoly._arrays import as_numbers, as_points, as_vector, index_type
from fastpoly._assembly import CellValues
from fastpoly._core import InputError
from fastpoly._elements import SobolevSpace
from fastpoly.mesh import Mesh
from fastpoly.spaces._coefficients import Coefficient
from fastpoly.spaces._componentwise import Componentwise
from fastpoly.spaces._field import Field
from fastpoly.spaces._fluxes import nodal_fluxes, share_among_pieces
from fastpoly.spaces._functions import Shape
from fastpoly.spaces._integrals import circulations, face_integrals
from fastpoly.spaces._samplers import Sampler
from fastpoly.spaces._second_order import cell_degree, nodal_moments, padded
from fastpoly.spaces._sources import Source
from fastpoly.spaces._space import Names, Space
from fastpoly.spaces._wires import line_load
from fastpoly_kernels._numba.jit import Floats, Ints, Scalars


def _at_both_ends(mesh: Mesh, vectors: Floats) -> csr_array:
    """Return the map from vectors at vertices to each edge's `vectors` · the mean over its two ends."""
    dim = mesh.dim
    dtype = index_type(dim * max(2 * mesh.n_edges, mesh.n_vertices))
    columns = mesh.edge_vertices.astype(dtype)[:, :, None] * dim + np.arange(dim, dtype=dtype)
    offsets = np.arange(0, columns.size + 1, 2 * dim, dtype=dtype)
    entries = np.tile(vectors / 2, 2)
    return csr_array((entries.ravel(), columns.ravel(), offsets), shape=(mesh.n_edges, dim * mesh.n_vertices))


def _across_ends(mesh: Mesh, vectors: Floats) -> csr_array:
    """Likewise with half the difference, first end less second, which is the amount of the edge's bubble."""
    matrix = _at_both_ends(mesh, vectors)
    matrix.data.reshape(mesh.n_edges, 2, -1)[:, 1] *= -1
    return matrix


_AFFORDABLE_POINTS = 2**22


class H1(Space):
    """Continuous functions, with one unknown for each vertex: the value there.

    Args:
        mesh: A 2D or 3D mesh.
        coordinates: `"auto"`, `"wachspress"`, `"mean_value"`, `"piecewise_quadratic"` or
            `"piecewise_linear"`.
        order: 1, or 2 for quadratics, with one more unknown on each edge.
        components: More than 1 for a vector, such as a displacement. Unknown `components * i + k` is then the
            scalar space's unknown i, of component k.

    Examples:
        >>> import fastpoly as fp
        >>> V = fp.H1(fp.meshes.hexagons(4))
        >>> u = V.interpolate(lambda x: 2 * x[:, 0])
        >>> print(f"{u.dofs @ V.stiffness() @ u.dofs:.6f}")  # the integral of |grad u|² over the unit square
        4.000000
    """

    _sobolev = SobolevSpace.H1
    _entity = "vertex"

    def __init__(self, mesh: Mesh, *, coordinates: str = "auto", order: int = 1, components: int = 1) -> None:
        if isinstance(components, bool) or not isinstance(components, int | np.integer) or components < 1:
            raise InputError(f"`components` must be a whole number from 1 up, not {components!r}.")
        super().__init__(mesh, coordinates=coordinates, order=order)
        if components > 1:
            if type(self) not in (H1, _VectorH1):
                raise InputError("`components` is for H1 itself, not for a subclass.")
            self.__class__, self._copies, self._entity = _VectorH1, int(components), "unknown of the space"

    @property
    def components(self) -> int:
        """The number of components."""
        return self._copies

    def boundary_dofs(self, names: Names = None, *, component: int | None = None) -> Ints:
        """Return the unknowns on the named boundaries, or on the whole boundary, in ascending order.

        With `component`, only those of that component, as on a roller or a plane of symmetry.
        """
        dofs = super().boundary_dofs(names)
        return dofs if component is None else dofs[dofs % self._copies == self._as_component(component)]

    def rigid_motions(self) -> Floats:
        """Return as columns the unknowns of each translation and, with `dim` components, of each rotation."""
        n, points = self._copies, self.mesh.points
        planes = list(itertools.combinations(range(n), 2)) if n == self.mesh.dim else []
        motions, arms = np.zeros((self.n_dofs // n, n, n + len(planes))), points - points.mean(axis=0)
        at_vertices = motions[: len(points)]
        at_vertices[:, :, :n] = np.eye(n)
        for column, (i, j) in enumerate(planes, n):
            at_vertices[:, i, column], at_vertices[:, j, column] = -arms[:, j], arms[:, i]
        return motions.reshape(self.n_dofs, -1)

    def _as_component(self, index: Any) -> int:
        if (
            isinstance(index, bool)
            or not isinstance(index, int | np.integer)
            or not 0 <= index < self._copies
        ):
            raise InputError(
                f"the components are numbered from 0 to {self._copies - 1}, so there is no {index!r}."
            )
        return int(index)

    def derivative_matrix(self) -> csr_array:
        """Return the gradient, as a map from the unknowns to those of `HCurl`."""
        return self._with_second_order(self.mesh.grad)

    def nodal_interpolation(self) -> csr_array:
        """Return the identity, since the leading unknowns are the values at vertices."""
        return eye_array(self.n_dofs, self.mesh.n_vertices, format="csr")

    def _derivative(self, name: str, dofs: Scalars) -> Field:
        mesh = self.mesh
        if name == "grad":
            return Field(self._sibling(HCurl), self.derivative_matrix() @ dofs)
        if name == "curl" and mesh.dim == 2:
            fluxes = self.derivative_matrix() @ dofs
            fluxes[: mesh.n_faces] *= mesh.face_signs
            return Field(self._sibling(HDiv), fluxes)
        return super()._derivative(name, dofs)

    def _unknowns_of(self, f: Sampler, dofs: Ints, cells: Ints, degree: int) -> Scalars:
        return np.array(f.at(cells, self.mesh.points[dofs, None])[:, 0, 0])


class _VectorH1(Componentwise, H1):
    """What `H1` becomes with several components."""

    @property
    def _scalar(self) -> H1:
        return self._sibling(H1)

    def _to_state(self) -> dict[str, Any]:
        return super()._to_state() | {"components": self._copies}

    def _at_first_order(self) -> Space:
        return H1(self.mesh, components=self._copies)

    def _component(self, dofs: Scalars, index: int) -> Field:
        return Field(self._scalar, dofs[self._as_component(index) :: self._copies])

    def _derivative(self, name: str, dofs: Scalars) -> Field:
        if name == "grad" or self._copies != self.mesh.dim:
            raise InputError(
                f"a field of {self._copies} components has no `{name}` as a field. Take "
                "`field.component(k).grad()`, or pass the field to a form."
            )
        # Interpolation commutes with the derivatives, so this is the projection of the true one.
        kind: type[Space] = HDiv if name == "div" else HCurl
        space = self._sibling(kind)
        return space._derivative(name, space.interpolate(Field(self, dofs)).dofs)


# Messages and pickles name the class that users know.
_VectorH1.__name__ = H1.__name__


class _VectorSpace(Space):
    def __init__(
        self, mesh: Mesh, *, coordinates: str = "auto", construction: str = "general", order: int = 1
    ) -> None:
        if construction not in ("general", "chen_wang"):
            note = ' Only `Element` takes "edge_forms".' if construction == "edge_forms" else ""
            raise InputError(f'`construction` must be "general" or "chen_wang", not {construction!r}.{note}')
        self._construction = construction
        super().__init__(mesh, coordinates=coordinates, order=order)

    @property
    def construction(self) -> str:
        """`"general"` or `"chen_wang"`."""
        return self._construction

    def _to_state(self) -> dict[str, Any]:
        return super()._to_state() | {"construction": self.construction}

    def _per_volume(self, integrals: csr_array) -> csr_array:
        return csr_array(diags_array(1 / self.mesh.cell_volumes) @ integrals).sorted_indices()

    def _stacked(self, first_order: csr_array, following: csr_array) -> csr_array:
        """Return a map to all unknowns. The last are a derivative's moments, which linear fields lack."""
        return padded(vstack([first_order, following], format="csr"), (self.n_dofs, first_order.shape[1]))

    def _density(self, dofs: Scalars) -> Field:
        return Field(self._sibling(L2), self.derivative_matrix() @ dofs)


class HCurl(_VectorSpace):
    """Vector fields with continuous tangential parts, with one unknown for each edge.

    The unknown is the integral along the edge, from its lower vertex number to its higher.

    Args:
        mesh: A 2D or 3D mesh.
        coordinates: `"auto"`, `"wachspress"`, `"mean_value"`, `"piecewise_quadratic"` or
            `"piecewise_linear"`.
        construction: `"general"`, or `"chen_wang"` for the paper's own, on convex cells whose faces are
            triangles or parallelograms.
        order: 1, or 2 for all linear fields, with one more unknown on each edge and two on each polygon.

    Examples:
        >>> import fastpoly as fp
        >>> V = fp.HCurl(fp.meshes.voronoi(20, dim=3))
        >>> A = V.assemble(stiffness=1.0, mass=2.0)
        >>> E = V.interpolate([0.0, 0.0, 3.0])
        >>> print(f"{E.dofs @ A @ E.dofs:.6f}")
        18.000000
    """

    _sobolev = SobolevSpace.HCURL
    _entity = "edge"

    def derivative_matrix(self) -> csr_array:
        """Return the curl, as a map from the unknowns to those of `HDiv`, or of `L2` in 2D."""
        return self._with_second_order(
            self.mesh.curl if self.mesh.dim == 3 else self._per_volume(self.mesh.curl)
        )

    def nodal_interpolation(self) -> csr_array:
        """Return the map from vectors at vertices to unknowns. Columns run by vertex, then by component."""
        vectors = np.diff(self.mesh.points[self.mesh.edge_vertices], axis=1)[:, 0]
        matrix = _at_both_ends(self.mesh, vectors)
        return matrix if self.order == 1 else self._stacked(matrix, _across_ends(self.mesh, vectors))

    def line_load(self, path: ArrayLike, current: complex = 1.0) -> Scalars:
        """Return the load of a thin wire: the current times the integral of v along it.

        Charge is conserved to rounding on any mesh: with G the `derivative_matrix` of `H1`, `G.T @ load` is
        zero for a closed path, and otherwise the current times the H1 point load of +1 at the end and -1 at
        the start.

        Args:
            path: The `(n, dim)` corners of a polyline in the mesh. To close it, repeat the first corner.
            current: A real or complex number.
        """
        strength = as_numbers(current, "`current`")
        if strength.shape != () or not np.isfinite(strength):
            raise InputError(f"`current` must be one finite number, not {current!r}.")
        return strength * line_load(self.mesh, self._basis, as_points(path, self.mesh.dim, "path"))

    def _derivative(self, name: str, dofs: Scalars) -> Field:
        if name != "curl":
            return super()._derivative(name, dofs)
        if self.mesh.dim == 2:
            return self._density(dofs)
        fluxes = self.derivative_matrix() @ dofs
        space = HDiv(
            self.mesh, coordinates=self._requested, construction=self._construction, order=self.order
        )
        return Field(space, fluxes)

    def _unknowns_of(self, f: Sampler, dofs: Ints, cells: Ints, degree: int) -> Scalars:
        return circulations(self.mesh, f, dofs, cells, degree)


class HDiv(_VectorSpace):
    """Vector fields with continuous normal parts, with one unknown for each face.

    The unknown is the flux through the face, along `mesh.face_normals`.

    Args:
        mesh: A 2D or 3D mesh.
        coordinates: `"auto"`, `"wachspress"`, `"mean_value"`, `"piecewise_quadratic"` or
            `"piecewise_linear"`.
        construction: `"general"`, or `"chen_wang"` for the paper's own, on convex cells whose faces are
            triangles or parallelograms.
        order: 1, or 2 for all linear fields, with `dim` unknowns on each face and `dim` in each cell.

    Examples:
        >>> import fastpoly as fp
        >>> q = fp.HDiv(fp.meshes.hexagons(4)).interpolate(lambda x: x)
        >>> print(f"{q.flux_through('xmax'):.6f} {q.div().dofs[0]:.6f}")
        1.000000 2.000000
    """

    _sobolev = SobolevSpace.HDIV
    _entity = "face"

    def derivative_matrix(self) -> csr_array:
        """Return the divergence, as a map from the unknowns to those of `L2`."""
        return self._with_second_order(self._per_volume(self.mesh.div))

    def nodal_interpolation(self) -> csr_array:
        """Return the map from vectors at vertices to unknowns. Columns run by vertex, then by component."""
        mesh = self.mesh
        if mesh.dim == 3:
            matrix = nodal_fluxes(mesh)
            return matrix if self.order == 1 else self._stacked(matrix, nodal_moments(mesh, self._basis))
        vectors = mesh.face_normals * mesh.face_areas[:, None]
        matrix = _at_both_ends(mesh, vectors)
        return (
            matrix
            if self.order == 1
            else self._stacked(matrix, _across_ends(mesh, vectors * mesh.face_signs[:, None]))
        )

    def from_face_fluxes(self, phi: ArrayLike) -> Field:
        """Return the field with the given flux through each face, the inverse of `Field.face_fluxes`.

        Args:
            phi: The fluxes by the faces as they were given. That of a face which was split is shared among
                its pieces in a way that keeps constant fields. At order 2, the other unknowns are zero.
        """
        count = self.mesh._n_parent_faces
        fluxes = share_among_pieces(self.mesh, as_vector(phi, count, "phi", per="face"))
        return Field(self, np.pad(fluxes, (0, self.n_dofs - len(fluxes))))

    def _derivative(self, name: str, dofs: Scalars) -> Field:
        return self._density(dofs) if name == "div" else super()._derivative(name, dofs)

    def _owners(self) -> Ints:
        return self.mesh.face_cells[:, 0] if self.order == 1 else super()._owners()

    def _unknowns_of(self, f: Sampler, dofs: Ints, cells: Ints, degree: int) -> Scalars:
        return face_integrals(self.mesh, f, dofs, degree)

    def _trace_shapes(self) -> Sequence[Shape]:
        return [(), self._shape]


class L2(Space):
    """Functions that are constant in each cell, with one unknown for each: the value.

    Args:
        mesh: A 2D or 3D mesh.
        coordinates: As for the other spaces. It chooses only the quadrature points.
        order: 1, or 2 for functions that are linear in each cell. The cells' means then come first.

    Examples:
        >>> import fastpoly as fp
        >>> fp.L2(fp.meshes.rectangles(2)).load(8.0).tolist()
        [2.0, 2.0, 2.0, 2.0]
    """

    _sobolev = SobolevSpace.L2
    _entity = "cell"

    def derivative_matrix(self) -> csr_array:
        """Raise an error, since these functions have no derivative."""
        raise InputError("L2 has no derivative matrix: it is the last space of the sequence.")

    def load(self, f: Any) -> Scalars:
        """Return the integrals of a source f against the functions. The first are those over each cell."""
        if self.order == 2:  # the functions are orthogonal, and their squares have the mean 1
            volumes = self.mesh.cell_volumes
            return self.interpolate(f).dofs * np.concatenate([volumes, np.repeat(volumes, self.mesh.dim)])
        return self._cell_means(self._source(f, "f")) * self.mesh.cell_volumes

    def nodal_interpolation(self) -> csr_array:
        """Return the map from values at vertices to the unknowns of the H1 field that has them."""
        if self.order == 2:
            loads = self.mixed_mass(self._sibling(H1))[:, : self.mesh.n_vertices]
            return csr_array(diags_array(1 / self.mass().diagonal()) @ loads).sorted_indices()
        vertices = self.mesh.cell_vertices
        arrays = (self._basis.means(SobolevSpace.H1)[:, 0], vertices.values, vertices.offsets)
        return csr_array(arrays, shape=(self.n_dofs, self.mesh.n_vertices), copy=True).sorted_indices()

    @property
    def _high_degree(self) -> int:
        if self.order == 2:
            return cell_degree(self._basis, super()._high_degree)
        # A split polyhedron has a hundred small pieces, where a lower degree does as well.
        for degree in (super()._high_degree, 5):
            if self._basis.point_count(degree) <= max(_AFFORDABLE_POINTS, 128 * self.n_dofs):
                return degree
        return 2

    def _cell_means(self, source: Source) -> Scalars:
        if source.field is not None:
            return source.field.cell_means()
        means = np.empty(self.mesh.n_cells, complex if source.is_complex else float)

        def fill(batch: CellValues) -> None:
            integrals = np.einsum("mq,mq->m", batch.weights, source.on(batch)[:, :, 0])
            means[batch.cells] = integrals / batch.weights.sum(axis=1)

        if source.by_cell is None:
            self._basis.map(fill, self._high_degree)
        else:
            means[:] = source.by_cell[:, 0]
        return means

    def _unknowns_of(self, f: Sampler, dofs: Ints, cells: Ints, degree: int) -> Scalars:
        return self._cell_means(Source(f))[dofs]

    def _stiffness_term(self, c: Any, name: str) -> Coefficient:
        raise InputError("L2 has no stiffness matrix, since its functions have no derivative. Use `mass`.")

    def _by_boundary(self, value: Any, on: Any, name: str) -> list[tuple[Any, Ints, str]]:
        raise InputError("L2 has no boundary terms, since its functions have no trace. Use H1 or HDiv.")
