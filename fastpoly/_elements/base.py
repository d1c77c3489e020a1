"""What a family of elements supplies. Orientation here is the cell's own: the DOF map holds the signs."""

import functools
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from fastpoly._core import cached_property
from fastpoly._elements.sobolev import LOWEST_ORDER, DofLayout, SobolevSpace
from fastpoly_kernels._assembly.contract import add_loads
from fastpoly_kernels._elements.quadrature import (
    Rule,
    add_cell_products,
    combine_functions,
    gather_corners,
    place_rules,
)
from fastpoly_kernels._mesh.arrays import MeshArrays, Stars
from fastpoly_kernels._numba.jit import Floats, Ints, Scalars

#: "matrix", "load", or the degree of the polynomials to integrate exactly. `rule_for` takes more names.
RuleName = str | int

#: Stands for a coefficient whose term is left out.
NO_TERM = np.empty((0, 1))
NO_MARKS = np.empty(0, dtype=bool)
NO_STARS = Stars(np.empty((0, 0)), np.empty(0, dtype=bool), np.empty(0))


class EntityCounts(NamedTuple):
    """How many entities a cell has. A polygon's faces are its edges."""

    vertices: int
    edges: int
    faces: int


@functools.cache
def _n_dofs(family: Any, counts: EntityCounts, sobolev: SobolevSpace, dim: int) -> int:
    entities = dict(zip(("vertex", "edge", "face"), counts, strict=True), cell=1)
    return sum(block.per_entity * entities[block.entity] for block in family.dof_layout(sobolev, dim))


class CellGroup(NamedTuple):
    """Cells of one family of elements, with equal numbers of vertices, edges and faces."""

    family: type["ElementBatch"]
    arrays: MeshArrays
    stars: Stars  # NO_STARS unless the mesh has cells that are split
    coordinates: str
    shape: int
    counts: EntityCounts
    marks: Ints = NO_MARKS  # what the family needs to know from the choice of elements
    shared: Any = None  # what was computed once for the cells of all groups
    shapes: Any = None  # the `Shapes` of cells that are copies of a few originals

    @property
    def dim(self) -> int:
        return int(self.arrays.points.shape[1])

    def n_dofs(self, sobolev: SobolevSpace) -> int:
        """The number of DOFs of one cell."""
        return _n_dofs(self.family, self.counts, sobolev, self.dim)

    def take(self, cells: Ints) -> "ElementBatch":
        return self.family(self, cells)


class CellPoints(NamedTuple):
    """Points in each of m cells, relative to its first vertex."""

    points: Floats  # (m, q, dim)
    weights: Floats | None = None  # (m, q), if the points are a rule's
    rule: Rule | None = None
    corrected: bool = False  # whether functions are shifted so that the rule returns their exact means

    @property
    def per_subcell(self) -> int:
        return 0 if self.rule is None else len(self.rule.weights)

    @property
    def correcting_weights(self) -> Floats:
        return self.weights if self.corrected and self.weights is not None else np.empty((0, 0))


def is_symmetric(coefficient: Scalars, dim: int) -> bool:
    """Whether every tensor along the last axis is."""
    if coefficient.shape[-1] <= dim:
        return True
    pairs = [(i * dim + j, j * dim + i) for i in range(dim) for j in range(i)]
    return all(np.array_equal(coefficient[..., a], coefficient[..., b]) for a, b in pairs)


class ElementBatch(ABC):
    """The element on m cells of one group. Each subclass is a family of elements.

    A family declares its DOFs, and gives its functions and the subcells on which quadrature rules lie.
    Matrices then come by quadrature, unless it overrides `matrices` with a faster way.
    """

    order = 1
    #: Whether a field along one of the cell's axes may get an interpolant with a part along another.
    mixes_components = True
    #: Whether its functions are only a projection, so that `integrate` adds a term for what that misses.
    is_stabilised = False

    def __init__(self, group: CellGroup, cells: Ints) -> None:
        self.group, self.cells, self.arrays, self.dim = group, cells, group.arrays, group.dim
        self.counts, self.n_dofs = group.counts, group.n_dofs
        self.n_vertices, self.n_edges, self.n_faces = group.counts

    @classmethod
    @abstractmethod
    def dof_layout(cls, sobolev: SobolevSpace, dim: int) -> DofLayout:
        """The DOFs on each entity. All families of one mesh must agree."""

    @abstractmethod
    def reference_rule(self, name: RuleName) -> Rule:
        """The rule for one subcell."""

    @abstractmethod
    def subcells(self) -> tuple[Floats, Ints]:
        """Nodes (m, k, dim), and the nodes of each subcell (m or 1, p, nodes of the rule)."""

    @abstractmethod
    def values(self, sobolev: SobolevSpace, where: CellPoints) -> Floats:
        """The basis functions, (m, q, n, c), with c = 1 for a scalar."""

    @abstractmethod
    def derivatives(self, sobolev: SobolevSpace, where: CellPoints) -> Floats:
        """Their gradients, curls or divergences, (m, q, n, c)."""

    @classmethod
    def rule_for(cls, purpose: RuleName, dim: int) -> RuleName:
        """Return the rule for a purpose; a rule's own name stands for itself.

        A "norm" squares a field, and an "error" its difference from any function. A "quick load" need only
        keep the order of convergence.
        """
        if purpose in ("norm", "error"):
            # On any mesh: rational functions get no smoother as cells shrink, and orders need one rule.
            return 9 if dim == 2 else 5
        return "load" if purpose == "quick load" else purpose

    def subcell_count(self) -> int:
        return 1

    def point_count(self, name: RuleName) -> int:
        return self.subcell_count() * len(self.reference_rule(name).weights)

    @cached_property
    def corners(self) -> Floats:
        corners = np.empty((len(self.cells), self.n_vertices, self.dim))
        arrays = self.arrays
        gather_corners(arrays.points, arrays.cell_vertex_offsets, arrays.cell_vertices, self.cells, corners)
        return corners

    @cached_property
    def origins(self) -> Floats:
        """(m, 1, dim) the first vertices."""
        arrays = self.arrays
        return arrays.points.take(arrays.cell_vertices[arrays.cell_vertex_offsets[self.cells]], axis=0)[
            :, None
        ]

    def absolute(self, points: Floats) -> Floats:
        # Repeated first, since NumPy broadcasts slowly along a last axis of two or three.
        out = np.repeat(self.origins, points.shape[1], axis=1)
        out += points
        return out

    @cached_property
    def volumes(self) -> Floats:
        return self.place(self.reference_rule(1))[1].sum(axis=1)

    def place(self, rule: Rule) -> tuple[Floats, Floats]:
        nodes, subcells = self.subcells()
        shape = (len(nodes), subcells.shape[1] * len(rule.weights))
        points, weights = np.empty((*shape, self.dim)), np.empty(shape)
        place_rules(nodes, subcells, rule, tuple(range(self.dim)), points, weights)
        return points, weights

    def quadrature(self, name: RuleName) -> CellPoints:
        rule = self.reference_rule(name)
        return CellPoints(*self.place(rule), rule, isinstance(name, str))

    def loads(self, sobolev: SobolevSpace, where: CellPoints, source: Floats) -> Floats:
        """The (m, n) integrals of an (m, q, c) source against the basis."""
        assert where.weights is not None
        out = np.zeros((len(self.cells), self.n_dofs(sobolev)))
        add_loads(where.weights, source, self.values(sobolev, where), out)
        return out

    def field(self, sobolev: SobolevSpace, where: CellPoints, dofs: Floats) -> Floats:
        """The combinations (m, r, n) of the basis, as (m, q, r, c)."""
        values = self.values(sobolev, where)
        out = np.empty((*values.shape[:2], dofs.shape[1], values.shape[3]))
        combine_functions(values, dofs, out)
        return out

    def means(self, sobolev: SobolevSpace) -> Floats:
        """The functions' means, (m, n, c). This default is for those that are linear on each subcell."""
        return self.means_by_rule(sobolev, 1)

    def field_means(self, sobolev: SobolevSpace, dofs: Floats) -> Floats:
        """The means (m, r, c) of the combinations (m, r, n)."""
        return dofs @ self.means(sobolev)

    def means_by_rule(self, sobolev: SobolevSpace, name: RuleName) -> Floats:
        where = self.quadrature(name)
        assert where.weights is not None
        shares = where.weights / where.weights.sum(axis=1, keepdims=True)
        values = self.values(sobolev, where)
        return (shares[:, None] @ values.reshape(*shares.shape, -1)).reshape(len(values), *values.shape[2:])

    def integrate(self, sobolev: SobolevSpace, where: CellPoints, stiffness: Floats, mass: Floats) -> Floats:
        """Stiffness + mass (m, n, n), for real coefficients (m or 1, q or 1, k); an empty one is left out.

        A family may return (packs, n, n, LANES) instead.
        """
        n = self.n_dofs(sobolev)
        out = np.zeros((len(self.cells), n, n))
        work = np.empty((2, n, where.points.shape[1] * self.dim))
        assert where.weights is not None
        for coefficient, functions in ((stiffness, self.derivatives), (mass, self.values)):
            if len(coefficient):
                symmetric = is_symmetric(coefficient, self.dim)
                add_cell_products(functions(sobolev, where), where.weights, coefficient, symmetric, work, out)
        return out

    def matrices(self, sobolev: SobolevSpace, stiffness: Floats, mass: Floats, symmetric: bool) -> Floats:
        """Stiffness + mass, for real coefficients (0, 1 or the mesh's cells; k).

        The result is (m, n, n), or (packs, n, n, LANES).
        """
        own = (c[self.cells if len(c) > 1 else slice(None), None] for c in (stiffness, mass))
        return self.integrate(sobolev, self.quadrature("matrix"), *map(np.ascontiguousarray, own))

    def matrix_footprint(self, sobolev: SobolevSpace) -> int:
        """The doubles that `matrices` holds for each cell, by which batches are sized."""
        return self.point_count("matrix") * self.n_dofs(sobolev) * self.dim


class LowestOrderBatch(ElementBatch):
    """Families with one DOF for each entity. L2 is then the constants, and every divergence is 1 / volume."""

    @classmethod
    def dof_layout(cls, sobolev: SobolevSpace, dim: int) -> DofLayout:
        return LOWEST_ORDER[sobolev]

    @abstractmethod
    def functions(self, sobolev: SobolevSpace, where: CellPoints) -> Floats:
        """The H1, H(curl) or H(div) basis, (m, q, n, c)."""

    @abstractmethod
    def vector_derivatives(self, sobolev: SobolevSpace, where: CellPoints) -> Floats:
        """The gradients of the H1 basis, or in 3D the curls of the H(curl) basis, (m, q, n, dim)."""

    def values(self, sobolev: SobolevSpace, where: CellPoints) -> Floats:
        if sobolev is SobolevSpace.L2:
            return np.ones((*where.points.shape[:2], 1, 1))
        return self.functions(sobolev, where)

    def derivatives(self, sobolev: SobolevSpace, where: CellPoints) -> Floats:
        if sobolev.derivative(self.dim) is not SobolevSpace.L2:
            return self.vector_derivatives(sobolev, where)
        out = np.empty((*where.points.shape[:2], self.n_dofs(sobolev), 1))
        out[...] = 0.0 if sobolev is SobolevSpace.L2 else 1 / self.volumes[:, None, None, None]
        return out
