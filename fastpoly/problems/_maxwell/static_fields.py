"""The fields without curl: gradients, and the harmonic fields of holes and of separate conductors."""

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.sparse.csgraph import connected_components

from fastpoly._arrays import Array
from fastpoly._core import cached_property
from fastpoly._linalg import DIRECT, adjoint_of, as_csr, null_space, peeling_order, without_zeros
from fastpoly.mesh import Mesh
from fastpoly.problems._conditions import PHASE_TOLERANCE, Conditions
from fastpoly.solvers import TIGHT, PreconditionerFactory, Solver, scalar_cycle
from fastpoly.spaces import H1, Space

#: A dense loop costs two solves, and as much memory as the solution.
_MOST_DENSE_LOOPS = 16


class StaticFields:
    """A basis of the curl-free fields that vanish on the `held` edges. It follows from topology alone.

    Attributes:
        expansion: The map to all edges from the independent ones that are not held, on which the rest is.
        gradients: Sparse columns: one for each vertex off the held edges, and for each floating conductor.
        is_first_order: Flags those columns. At order 2, others follow for the bubbles of edges.
        loops: Dense columns: the fields that are no such gradients, one for each hole.
        has_jumps: Whether those are sparse columns of `gradients` instead, as they are if there are many.
            Each is the gradient of a potential with a jump. Multigrid fails on their Laplacian.
    """

    def __init__(self, space: Space, held: Array, conditions: Conditions) -> None:
        """`space` is an `HCurl`, and `conditions` says what is periodic."""
        mesh, scalars = space.mesh, space._sibling(H1)
        edges, vertices = conditions.expansion(space), conditions.expansion(scalars)
        if edges is None or vertices is None:
            edges, vertices = (sparse.eye_array(n, format="csr") for n in (space.n_dofs, scalars.n_dofs))
        free = np.bincount(edges[held].indices, minlength=edges.shape[1]) == 0
        self.expansion = sparse.csr_array(edges[:, free])
        is_held, n = ~free[edges.indices[edges.indptr[:-1]]], mesh.n_vertices
        split = vertices.indices[:n].max() + 1
        potentials, n_conductors = _potentials(mesh, is_held[: mesh.n_edges], vertices[:n, :split])
        n_first_order = potentials.shape[1]
        if space.order == 2:  # the bubble of each edge that is not held is a potential too
            bubbles = vertices[n:, np.unique(vertices.indices[n:][~is_held[mesh.n_edges : 2 * mesh.n_edges]])]
            potentials = sparse.block_diag([potentials, bubbles], format="csr")
        copies = np.bincount(self.expansion.indices, minlength=self.expansion.shape[1])
        gradients = without_zeros(
            sparse.diags_array(1 / copies)
            @ self.expansion.conj().T
            @ scalars.derivative_matrix()
            @ potentials
        )
        self._vertex_gradients = gradients[:, n_conductors:]
        # A spanning forest: its roots are the potentials to ground, and any other field can vanish on it.
        order, pivots = peeling_order(gradients, np.zeros(gradients.shape[1], bool))
        kept = np.sort(order[pivots >= 0])
        self.gradients, self.is_first_order = gradients[:, kept], kept < n_first_order
        on_forest = np.zeros(gradients.shape[0], bool)
        on_forest[pivots[pivots >= 0]] = True
        curl = space.derivative_matrix().sign()  # without the areas that scale its rows in 2D
        loops = null_space(without_zeros(curl @ self.expansion), on_forest)
        self.has_jumps = loops.shape[1] > _MOST_DENSE_LOOPS and DIRECT.indefinite.admits(
            as_csr(abs(self.gradients).T @ abs(self.gradients))
        )
        if self.has_jumps:
            self.gradients, loops = sparse.hstack([self.gradients, loops], format="csr"), loops[:, :0]
        self.loops = loops.toarray()

    @property
    def size(self) -> int:
        """The number of fields in the basis."""
        return int(self.gradients.shape[1] + self.loops.shape[1])

    def projection(self, mass: sparse.csr_array, method: str) -> "StaticProjection":
        """Return the projection on these fields that is orthogonal in the product of `mass`."""
        return StaticProjection(self, mass, method)

    def count_harmonic(self) -> int:
        """Count those beyond the gradients of potentials that vanish on the held edges."""
        gradients = self._vertex_gradients
        idle = np.bincount(gradients.indices, minlength=gradients.shape[1]) == 0
        return self.size - (int(np.count_nonzero(~idle)) - null_space(gradients, idle).shape[1])


def _potentials(mesh: Mesh, held: Array, vertices: sparse.csr_array) -> tuple[sparse.csr_array, int]:
    """Return the values at vertices of each potential, and the number of conductors, which come first.

    A conductor is a connected set of held edges. The largest leads, so that it is the one to be grounded.
    """
    classes, phases = vertices.indices, vertices.data
    ends = mesh.edge_vertices[held]
    joins = sparse.coo_array((np.ones(len(ends)), tuple(classes[ends].T)), shape=(vertices.shape[1],) * 2)
    count, labels = connected_components(joins, directed=False)
    labels = labels[classes]
    sizes = np.bincount(labels[ends[:, 0]], minlength=count)
    # No one value suits a conductor across which the Bloch phase changes. The loops will cover its field.
    kept = np.ones(count, bool)
    kept[labels[ends[abs(phases[ends[:, 0]] - phases[ends[:, 1]]) > PHASE_TOLERANCE, 0]]] = False
    order = np.argsort(-sizes, kind="stable")
    values = sparse.csr_array((phases, labels, np.arange(len(labels) + 1)), shape=(len(labels), count))
    return values[:, order[kept[order]]], int(np.count_nonzero(sizes[kept]))


class StaticProjection:
    """The orthogonal projection on static fields, in the product of a mass matrix on their edges."""

    def __init__(self, fields: StaticFields, mass: sparse.csr_array, method: str) -> None:
        """`method` is the `Solver`'s."""
        self._mass, self.gradients = mass, as_csr(fields.gradients)
        self.needs_factors, self._method = fields.has_jumps, "direct" if fields.has_jumps else method
        self.divergence, self.is_first_order = adjoint_of(self.gradients), fields.is_first_order
        self.laplacian = as_csr(self.divergence @ (mass @ self.gradients))
        self.harmonics = fields.loops.astype(np.result_type(fields.loops, mass.dtype))
        for field in self.harmonics.T:
            for _ in range(2):  # a loop is a thin sheet, so most of it cancels
                field -= self._gradient_with(mass @ field, TIGHT)
        if self.harmonics.size:
            factor = np.linalg.cholesky(self.harmonics.conj().T @ (mass @ self.harmonics))
            self.harmonics = solve_triangular(factor, self.harmonics.conj().T, lower=True).conj().T

    @cached_property
    def _solver(self) -> Solver:
        cycle = PreconditionerFactory(
            lambda operator, free: scalar_cycle(operator, self.is_first_order[free])
        )
        return Solver(self.laplacian, space=None, method=self._method, preconditioner=cycle, copy=False)

    def potentials(self, sources: Array) -> Array:
        """Return the Laplacian's inverse times each column."""
        columns = [self._solver.solve(column, quiet=True).x for column in sources.T]
        return np.array(columns, sources.dtype).reshape(sources.shape[::-1]).T

    def _gradient_with(self, load: Array, rtol: float) -> Array:
        if not self.gradients.shape[1]:
            return np.zeros_like(load)
        gradient: Array = self.gradients @ self._solver.solve(self.divergence @ load, rtol=rtol, quiet=True).x
        return gradient

    def field_with(self, load: Array, rtol: float = TIGHT) -> Array:
        """Return the static field whose products with all static fields are those that `load` holds."""
        along = np.einsum("ik,i->k", self.harmonics, load.conj()).conj()
        return self._gradient_with(load, rtol) + np.einsum("ik,k->i", self.harmonics, along)

    def remove_from(self, field: Array, rtol: float = TIGHT) -> Array:
        """Return the field less its static part."""
        return field - self.field_with(self._mass @ field, rtol)
