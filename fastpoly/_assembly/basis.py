"""The bases of all four spaces on one mesh."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csr_array

from fastpoly._arrays import Ragged, unchecked_rows
from fastpoly._assembly.assembler import Assembler
from fastpoly._assembly.cell_values import CellValues, batch_size, batches_of, slices
from fastpoly._assembly.integrators import Load, StiffnessAndMass, Stored, Term
from fastpoly._assembly.pattern import matrix_offsets
from fastpoly._assembly.schedule import Schedule, rows_by_group
from fastpoly._core import InputError, expect_slow_kernels, parallel_map
from fastpoly._dofs import DofMap
from fastpoly._elements import (
    CONSTRUCTIONS,
    COORDINATES,
    MIXED_LINEAR,
    ElementChoice,
    RuleName,
    SobolevSpace,
    choose_elements,
    choose_second_order,
)
from fastpoly.mesh import Mesh
from fastpoly_kernels._numba.jit import Floats, Ints, Scalars

Result = TypeVar("Result")

_EDGES_IN_A_SHARE = 2**17
#: The work on a cell grows as the cube of its faces. At the first count it takes about a second.
_SLOW_FACES, _MOST_FACES = 400, 1500


def _most_faces(mesh: Mesh, limit: int) -> int:
    counts = np.diff(mesh._arrays.cell_face_offsets)
    if (most := int(counts.max())) > limit:
        raise InputError(
            f"cell {counts.argmax()} has {most:,} {'sides' if mesh.dim == 2 else 'faces'}, and a space takes "
            f"at most {limit:,} in a cell, as the work grows with their cube. Cut it into smaller ones."
        )
    return most


def as_order(order: Any) -> int:
    """Check the argument `order`."""
    if isinstance(order, bool) or not isinstance(order, int | np.integer) or order not in (1, 2):
        raise InputError(f"`order` must be 1 or 2, not {order!r}.")
    return int(order)


def basis_of(mesh: Mesh, coordinates: str = "auto", construction: str = "general", order: int = 1) -> "Basis":
    """The mesh's basis with these options, which all its spaces share."""
    if isinstance(coordinates, str) and coordinates == "mixed":
        coordinates = "auto"
    options = ("coordinates", coordinates, COORDINATES), ("construction", construction, CONSTRUCTIONS)
    for name, value, known in options:
        if not isinstance(value, str) or value not in (*known, MIXED_LINEAR):
            raise InputError(f"{name}={value!r} is not known. Choose from {', '.join(map(repr, known))}.")
    if as_order(order) == 2:
        if coordinates not in ("auto", "piecewise_quadratic") or construction != "general":
            option = (
                f"coordinates={coordinates!r}"
                if construction == "general"
                else f"construction={construction!r}"
            )
            raise InputError(f"{option} is an element of first order. Leave it out with order=2.")
        coordinates = "auto"
    key = ("basis", coordinates, construction, order, mesh._agreement is None)
    if key not in mesh._cache:
        faces = _most_faces(mesh, _MOST_FACES if order == 1 or mesh.dim == 2 else _MOST_FACES // 5)
        choice = choose_elements(mesh, coordinates, construction) if order == 1 else choose_second_order(mesh)
        basis = Basis(choice, mesh._cell_order)
        if faces > _SLOW_FACES:
            expect_slow_kernels(basis)
        mesh._cache.setdefault(key, basis)
    return mesh._cache[key]


class Basis:
    """The elements of every cell, with their DOF maps and their assembler.

    Args:
        choice: Each cell's family of elements.
        order: The cells with neighbours close together, or None if their own numbers do that.
    """

    def __init__(self, choice: ElementChoice, order: Ints | None = None) -> None:
        self.coordinates, self.groups, self.labels = choice
        self.arrays, self.stars, self.dim = self.groups[0].arrays, self.groups[0].stars, self.groups[0].dim
        self._memory: dict[Hashable, Any] = {}
        self._index = self.arrays.cell_vertices.dtype
        self._order = None if order is None else np.array(order, self._index)

    def _remember(self, key: Hashable, build: Callable[[], Result]) -> Result:
        # Two threads may both build; the results are equal and the first is kept.
        return self._memory[key] if key in self._memory else self._memory.setdefault(key, build())

    def dofmap(self, sobolev: SobolevSpace) -> DofMap:
        family = self.groups[0].family
        return self._remember(
            sobolev, lambda: DofMap.number(self.arrays, family.dof_layout(sobolev, self.dim))
        )

    def dofmap_of_copies(self, sobolev: SobolevSpace, copies: int) -> DofMap:
        """The map for a space with several copies of each function, whose DOFs are consecutive."""
        layout = self.groups[0].family.dof_layout(sobolev, self.dim)
        repeated = tuple(block._replace(per_entity=copies * block.per_entity) for block in layout)
        return self._remember((sobolev, copies), lambda: DofMap.number(self.arrays, repeated))

    def cell_dofs(self, sobolev: SobolevSpace) -> Ragged:
        return self.dofmap(sobolev).cell_dofs

    @property
    def assembler(self) -> Assembler:
        vertices = unchecked_rows(self.arrays.cell_vertex_offsets, self.arrays.cell_vertices)
        return self._remember("assembler", lambda: Assembler(Schedule(vertices, self.labels, self._order)))

    def _cells_by_group(self) -> list[tuple[int, Ints]]:
        def build() -> list[tuple[int, Ints]]:
            cells = (
                np.arange(len(self.arrays.cell_shapes), dtype=self._index)
                if self._order is None
                else self._order
            )
            return [(group, cells.take(rows)) for group, rows in rows_by_group(self.labels, cells)]

        return self._remember("cells by group", build)

    def shares(self) -> list[tuple[int, Ints]]:
        """Runs of cells, each of one group, that are worth a thread's while."""
        return [
            (group, run)
            for group, cells in self._cells_by_group()
            for run in slices(cells, _EDGES_IN_A_SHARE // self.groups[group].counts.edges)
        ]

    def cells_that_mix_components(self) -> Ints:
        """The cells, in rising order, whose family may show one component of a field in another."""
        mixes = np.array([group.family.mixes_components for group in self.groups])
        if self.labels is None:
            return np.arange(len(self.arrays.cell_shapes) if mixes[0] else 0, dtype=self._index)
        return np.flatnonzero(mixes[self.labels]).astype(self._index)

    def point_count(self, rule: RuleName) -> int:
        """The rule's points in all cells together."""
        return sum(
            len(cells) * self.groups[k].take(cells).point_count(rule) for k, cells in self._cells_by_group()
        )

    def batches_of(self, group: int, cells: Ints, rule: RuleName) -> Iterator[CellValues]:
        """Yield some cells of one group in batches, in their order.

        "matrix" is assembly's rule, and "load" the highest that is consistent with it; both have corrected
        values. A degree gives the true values.
        """
        return batches_of(self.dofmap, self.groups[group], cells, rule)

    def batches(self, rule: RuleName = "matrix") -> list[CellValues]:
        """Batches that cover each cell once."""
        return [
            batch for group, cells in self._cells_by_group() for batch in self.batches_of(group, cells, rule)
        ]

    def batches_among(self, cells: Ints, rule: RuleName = "matrix") -> Iterator[CellValues]:
        """Yield any cells in batches, by default with assembly's rule."""
        for group, rows in rows_by_group(self.labels, cells):
            yield from self.batches_of(group, cells[rows].astype(self._index), rule)

    def at_points(self, cells: Ints, points: Floats) -> list[tuple[Ints, CellValues]]:
        """Batches for `points[rows]`, each in the cell beside it. points: (n, dim), or (n, q, dim)."""
        if len(cells) == 0:
            return []
        by_cell = np.argsort(cells, kind="stable")
        cells, points = np.asarray(cells, self._index), np.asarray(points, float)
        points, batches = points.reshape(len(cells), -1, self.dim), []
        for label, members in rows_by_group(self.labels, cells[by_cell]):
            group = self.groups[label]
            size = batch_size(group, points.shape[1], max(points.shape[1], group.take(cells).subcell_count()))
            for rows in slices(by_cell[members], size):
                batches.append(
                    (rows, CellValues(self.dofmap, group, cells[rows], np.ascontiguousarray(points[rows])))
                )
        return batches

    def map(self, function: Callable[[CellValues], Result], rule: RuleName = "matrix") -> list[Result]:
        """Call a function on every batch, on the threads."""
        return parallel_map(lambda batch: function(batch.fresh()), self.batches(rule))

    def means(self, sobolev: SobolevSpace) -> Floats:
        """Each function's mean over its cell, beside `cell_dofs(sobolev).values`."""
        out = np.empty((len(self.dofmap(sobolev).dofs), self.dim if sobolev.is_vector else 1))

        def fill(batch: CellValues) -> None:
            out[batch.places(sobolev)] = batch.means(sobolev)

        self.map(fill)
        return out

    def field_means(self, sobolev: SobolevSpace, dofs: Scalars) -> Scalars:
        """The (n_cells, c) means of the function with these DOFs."""
        width = self.dim if sobolev.is_vector else len(dofs) // self.dofmap(sobolev).size
        out = np.empty((len(self.arrays.cell_shapes), width), dofs.dtype)

        def fill(batch: CellValues) -> None:
            out[batch.cells] = batch.field_means(sobolev, dofs)

        self.map(fill)
        return out

    def assemble(
        self,
        sobolev: SobolevSpace,
        *,
        stiffness: Term | None = None,
        mass: Term | None = None,
        out: Any = None,
    ) -> csr_array:
        """Entry [i, j] is the integral of (coefficient function j) . (function i)."""
        dofmap = self.dofmap(sobolev)
        return self.assembler.matrix(
            StiffnessAndMass(self.groups, sobolev, stiffness, mass), dofmap, dofmap, out=out
        )

    def load(
        self,
        sobolev: SobolevSpace,
        source: Callable[[CellValues], Scalars],
        rule: RuleName,
        *,
        is_complex: bool,
    ) -> Scalars:
        """The integrals of a source against the functions. `source` gives its (m, q, c) values on a batch."""
        integrator = Load(partial(self.batches_of, rule=rule), sobolev, source, is_complex)
        return self.assembler.vector(integrator, self.dofmap(sobolev))

    def local_matrices(
        self, sobolev: SobolevSpace, *, stiffness: Term | None = None, mass: Term | None = None
    ) -> tuple[Ragged, Ragged]:
        """The cells' matrices, and their DOFs."""
        dofmap, integrator = self.dofmap(sobolev), StiffnessAndMass(self.groups, sobolev, stiffness, mass)
        return self.assembler.local_matrices(integrator, dofmap), dofmap.cell_dofs

    def assemble_local(self, sobolev: SobolevSpace, values: Scalars) -> csr_array:
        """Sum matrices that are laid out as `local_matrices` returns them. The pattern is not kept."""
        dofmap = self.dofmap(sobolev)
        integrator = Stored(Ragged(matrix_offsets(dofmap, dofmap), values))
        return self.assembler.matrix(integrator, dofmap, dofmap, keep_pattern=False)
