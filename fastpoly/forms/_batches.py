"""What a form needs on a batch of cells or faces: its factors, and the basis functions."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any

import numpy as np

from fastpoly._arrays import show
from fastpoly._assembly import CellValues, joined, own_dofs
from fastpoly._core import InputError
from fastpoly._elements import SobolevSpace
from fastpoly.forms._arguments import width_of
from fastpoly.forms._graph import Factor, Node, Program, Quantity, is_complex
from fastpoly.forms._keywords import Keyword
from fastpoly.forms._tracing import Integrand
from fastpoly.mesh import Mesh
from fastpoly.spaces import L2, Field, FieldSampler, Source, Space
from fastpoly_kernels._assembly.forms import combine_tables
from fastpoly_kernels._numba.jit import Floats, Ints, Scalars


class Factors:
    """An integrand's factors, with the keywords that they read."""

    def __init__(self, mesh: Mesh, integrand: Integrand, keywords: dict[str, Keyword]) -> None:
        self.mesh, self.integrand, self.keywords = mesh, integrand, dict(keywords)
        factors = list(integrand.terms.values())
        self.program = Program(factors + [reached for reached, _ in integrand.failures])
        self.is_complex = any(map(is_complex, factors))
        if not all(np.isfinite(factor) for factor in factors if not isinstance(factor, Node)):
            raise self.error("the integrand is not finite.")
        self.read = {each.name: keywords[each.name] for each in sorted(self.program.quantities)}
        for name, keyword in self.read.items():
            is_foreign = keyword.field is not None and keyword.sampler is not None
            if is_foreign and any(x.name == name and x.is_derivative for x in self.program.quantities):
                self.keywords[f"{name}'"] = Keyword((), sampler=_Derivative(mesh, keyword.field, name))

    @property
    def fields(self) -> list[Field]:
        """The fields of this mesh that it reads, and that vary within cells."""
        return [x.field for x in self.read.values() if x.field is not None and x.sampler is None and x.varies]

    @property
    def is_two_sided(self) -> bool:
        """Whether it needs the cells on both sides of a face."""
        parts = [part for pair in self.integrand.terms for part in pair if part is not None]
        return any(each.side for each in [*parts, *self.program.quantities])

    @property
    def reads_functions(self) -> bool:
        return "x" in self.read or any(x.varies and x.sampler is not None for x in self.read.values())

    def error(self, problem: str) -> InputError:
        return InputError(self.integrand.origin.replace("{}", problem, 1))

    def on(self, batch: "Batch") -> dict[Factor, Scalars]:
        """Return the (m, q or 1) values of each factor that is not a number."""
        values = self.program.run(batch.sample)
        for reached, message in self.integrand.failures:
            if (found := values[reached] != 0).any():
                raise InputError(f"{message}\nThis happens {batch.place(found)}.")
        for node in self.program.results:
            if not (finite := np.isfinite(values[node])).all():
                raise self.error(f"the integrand is not finite {batch.place(~finite)}.")
        return values


class _Derivative:
    """Samples the derivative of a field of another mesh."""

    def __init__(self, mesh: Mesh, field: Any, name: str) -> None:
        derivative = ("grad", "curl", "div")[field.space._sobolev]
        scalars = list(map(field.component, range(n))) if (n := field.space._copies) > 1 else [field]
        self._parts = [FieldSampler(mesh, getattr(each, derivative)(), name) for each in scalars]
        self.width, self.is_complex = sum(x.width for x in self._parts), self._parts[0].is_complex

    def at(self, cells: Ints, points: Floats) -> Scalars:
        return np.concatenate([part.at(cells, points) for part in self._parts], axis=2)


def functions_at(space: Space, is_derivative: bool, cells: Ints, points: Floats, *, on_faces: bool) -> Floats:
    """The (m, q, n, c) basis of a space at given points of cells that have n DOFs each, without signs."""
    sobolev, basis = space._sobolev, space._basis
    n = len(basis.cell_dofs(sobolev)[int(cells[0])])
    out = np.ones((*points.shape[:2], n, width_of(sobolev, is_derivative, basis.dim)))
    for rows, at in basis.at_points(cells, points) if n > 1 else ():
        # This makes a cell with an empty kernel give the linear fields of its matrices, not just their means.
        where = at.where._replace(corrected=on_faces)
        out[rows] = (at.element.derivatives if is_derivative else at.element.values)(sobolev, where)
    return out


class Batch(ABC):
    """m cells or faces, with q points each. What is asked for is computed once.

    Attributes:
        values: Those of the form's factors. A subclass must be ready to sample before it calls `__init__`.
    """

    def __init__(self, factors: Factors, cells: list[Ints]) -> None:
        self.factors, self.mesh, self.cells = factors, factors.mesh, cells  # by side
        self._memory: dict[Hashable, Scalars] = {}
        self.values = factors.on(self)

    @property
    @abstractmethod
    def points(self) -> Floats:
        """(m, q, dim)."""

    @property
    @abstractmethod
    def weights(self) -> Floats:
        """(m, q)."""

    @abstractmethod
    def _tabulate(self, space: Space, is_derivative: bool, side: int) -> Floats: ...

    def place(self, found: Any) -> str:
        row, point = np.argwhere(found)[0]
        return f"at the point {show(self.points[row, point])}, in cell {self.cells[0][row]}"

    def functions(self, space: Space, is_derivative: bool, side: int = 0) -> Floats:
        """(m, q, n, c) the basis or its derivatives, in the cells' own orientation."""
        key = space._basis, space._sobolev, is_derivative, side
        if key not in self._memory:
            self._memory[key] = np.require(self._tabulate(space, is_derivative, side), float, ["C", "W"])
        return self._memory[key]

    def sample(self, quantity: Quantity) -> Scalars:
        """(m, q or 1, components)."""
        if quantity not in self._memory:
            self._memory[quantity] = self._sample(quantity)
        return self._memory[quantity]

    def _sample(self, quantity: Quantity) -> Scalars:
        name, cells = quantity.name, self.cells[quantity.side]
        if name == "x":
            return self.points
        if name == "h":
            return self._diameters()[:, None, None]
        keyword = self.factors.keywords[name]
        if keyword.sampler is not None:
            source = self.factors.keywords[f"{name}'"] if quantity.is_derivative else keyword
            return source.at(cells, self.points if keyword.varies else np.empty((len(cells), 1, 0)))
        assert keyword.field is not None
        return (
            self._field(keyword.field, quantity) if keyword.varies else keyword.field.dofs[cells, None, None]
        )

    def _diameters(self) -> Floats:
        return self.mesh.cell_diameters[self.cells[0]]

    def _field(self, field: Field, quantity: Quantity) -> Scalars:
        space = field.space
        table = self.functions(space, quantity.is_derivative, quantity.side)
        own = own_dofs(space._basis.dofmap(space._sobolev), self.cells[quantity.side], field.dofs)
        out = np.empty((*table.shape[:2], own.shape[1], table.shape[3]))
        combine_tables(table, own, out)
        return joined(out, field.dofs)


def richest(spaces: list[Space]) -> Space:
    """The space whose rule suits them all."""
    return max(spaces, key=lambda space: (space.order, not isinstance(space, L2)))


def share_basis(first: Space, second: Space) -> bool:
    """Whether two spaces on one mesh belong to one sequence of elements."""
    return len({(each.order, each._coordinates, each._construction) for each in (first, second)}) == 1


class CellBatch(Batch):
    """Cells of one group of the space `lead`, at the points of one of its rules."""

    def __init__(self, factors: Factors, lead: Space, at: CellValues) -> None:
        self.lead, self.at = lead, at
        super().__init__(factors, [at.cells])

    @property
    def points(self) -> Floats:
        return self.at.points

    @property
    def weights(self) -> Floats:
        return self.at.weights

    def is_own(self, space: Space) -> bool:
        return share_basis(space, self.lead)

    def _tabulate(self, space: Space, is_derivative: bool, side: int) -> Floats:
        element, sobolev = self.at.element, space._sobolev
        if self.is_own(space):
            return (element.derivatives if is_derivative else element.values)(sobolev, self.at.where)
        table = functions_at(space, is_derivative, self.at.cells, self.points, on_faces=False)
        if is_derivative and self.at.where.corrected and sobolev is SobolevSpace.H1:
            table += (_mean_gradients(space, self.at.cells) - _means(self.weights, table))[:, None]
        return table

    def _sample(self, quantity: Quantity) -> Scalars:
        sampler = self.factors.keywords[quantity.name].sampler
        if isinstance(sampler, FieldSampler) and not quantity.is_derivative:
            return Source(sampler).on(self.at)  # a product of fields then has their corrected values
        return super()._sample(quantity)

    def _field(self, field: Field, quantity: Quantity) -> Scalars:
        if self.is_own(field.space) and not quantity.is_derivative:
            return self.at.field(field.space._sobolev, field.dofs)
        return super()._field(field, quantity)


def _means(weights: Floats, table: Floats) -> Floats:
    return np.einsum("mq,mqnc->mnc", weights / weights.sum(axis=1, keepdims=True), table)


def _mean_gradients(space: Space, cells: Ints) -> Floats:
    """(m, n, dim) by the space's own rule. Another's must be corrected to them, to pass the patch test."""
    batches = list(space._basis.batches_among(cells))
    means = np.concatenate(
        [_means(at.weights, at.element.derivatives(space._sobolev, at.where)) for at in batches]
    )
    found = np.concatenate([at.cells for at in batches])
    order = np.argsort(found)
    return means[order[np.searchsorted(found, cells, sorter=order)]]
