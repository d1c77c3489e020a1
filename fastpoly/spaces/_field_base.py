"""What every function on a mesh offers: values, integrals, and products with coefficients."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fastpoly._arrays import as_points
from fastpoly._assembly import CellValues
from fastpoly._core import parallel_map
from fastpoly._elements import RuleName
from fastpoly._storage import Storable
from fastpoly.spaces._evaluation import cells_of
from fastpoly.spaces._functions import Shape
from fastpoly.spaces._norms import root_of_sum, weighted_squares
from fastpoly_kernels._numba.jit import Floats, Ints, Scalars

if TYPE_CHECKING:
    from fastpoly.spaces._space import Names, Space

Result = TypeVar("Result")


class FieldBase(ABC, Storable):
    """A function that has its own values in each cell of a mesh."""

    __array_ufunc__ = None  # so that a NumPy number or array times a field comes to `__rmul__`

    _space: "Space"
    #: A label for each cell, if materials are known that the mesh's regions may not tell apart.
    _materials: Ints | None = None

    @property
    def space(self) -> "Space":
        """The space that the field belongs to, or is derived from."""
        return self._space

    def __call__(self, points: ArrayLike, *, cells: ArrayLike | None = None) -> Scalars:
        """Evaluate the field.

        Args:
            points: `(n, dim)` points of the mesh. A point outside is an error.
            cells: The cell of each point, or one for all. By default a point on a shared face takes the
                lowest-numbered cell.

        Returns:
            Shape `(n,)` for a scalar field, `(n, dim)` for a vector field.
        """
        mesh = self.space.mesh
        where = as_points(points, mesh.dim)
        return self._shaped(self._at(cells_of(mesh, where, cells), where))

    def cell_means(self) -> Scalars:
        """Return the mean over each cell, of shape `(n_cells,)` or `(n_cells, dim)`."""
        return self._means(self.space.mesh._cells_named(None, "on"))

    def integral(self, *, on: "Names" = None) -> Any:
        """Return the integral, a number or a vector, over a region, several regions, or the whole mesh."""
        cells = self.space.mesh._cells_named(on, "on")
        return np.einsum("m,m...->...", self.space.mesh.cell_volumes[cells], self._means(cells))[()]

    def norm(self, *, on: "Names" = None) -> float:
        """Return the L² norm over a region, several regions, or the whole mesh."""
        cells = self.space.mesh._cells_named(on, "on")
        sums = self._map(lambda batch: weighted_squares(batch.weights, self._on(batch)), cells, "norm")
        return root_of_sum(sums) if sums else 0.0

    def error(self, exact: Any) -> float:
        """Return the L² norm of the difference from `exact`, which takes any form that a source may."""
        return self.space._derived("difference", self, exact).norm()

    def recovered(self, *, materials: ArrayLike | None = None) -> "FieldBase":
        """Return the field smoothed within each region, for probes and pictures.

        It is continuous inside a region, and more accurate at points wherever the solution is smooth. It
        keeps the jumps between regions, and between materials that a product or a magnetic problem knows of.
        A field of `H1` is continuous already, and keeps its values.

        Args:
            materials: A value for each cell. Nothing is smoothed between cells whose values differ.

        Examples:
            >>> import fastpoly as fp
            >>> p = fp.L2(fp.meshes.rectangles(8)).interpolate(lambda x: x[:, 0])
            >>> print(f"{p([[0.3, 0.3]])[0]:.3f} {p.recovered()([[0.3, 0.3]])[0]:.3f}")
            0.312 0.300
        """
        return self.space._recovered(self, materials)

    @property
    def real(self) -> "FieldBase":
        """The real part."""
        return self.space._derived(np.real, self)

    @property
    def imag(self) -> "FieldBase":
        """The imaginary part."""
        return self.space._derived(np.imag, self)

    def conj(self) -> "FieldBase":
        """Return the complex conjugate."""
        return self.space._derived(np.conjugate, self)

    def __add__(self, other: Any) -> "FieldBase":
        return self.space._derived("sum", self, other) if isinstance(other, FieldBase) else NotImplemented

    def __sub__(self, other: Any) -> "FieldBase":
        return self + -other if isinstance(other, FieldBase) else NotImplemented

    def __neg__(self) -> "FieldBase":
        return self * -1

    def __mul__(self, factor: Any) -> "FieldBase":
        if isinstance(factor, FieldBase) and len(self._shape) == len(factor._shape) == 1:
            return NotImplemented  # two vectors have several products
        return self.space._derived("product", self, factor)

    def __rmul__(self, factor: Any) -> "FieldBase":
        return self.__mul__(factor)

    def __truediv__(self, divisor: Any) -> "FieldBase":
        return self.space._derived("quotient", self, divisor)

    @property
    @abstractmethod
    def _shape(self) -> Shape:
        """The shape of a value at one point."""

    @property
    @abstractmethod
    def _is_complex(self) -> bool: ...

    @property
    def _is_continuous(self) -> bool:
        return False

    @abstractmethod
    def _sample(self, cells: Ints, points: Floats) -> Scalars:
        """Return the (m, q, components) values at (m, q, dim) points of (m,) cells."""

    def _on(self, batch: CellValues) -> Scalars:
        """Return the (m, q, components) values at a batch's points."""
        return self._sample(batch.cells, batch.points)

    def _at(self, cells: Ints, points: Floats) -> Scalars:
        """Return the (n, components) values at points whose cells are known."""
        return self._sample(cells, points[:, None])[:, 0]

    def _snapshot(self) -> "FieldBase":
        """Return an equal field that later changes to this one do not reach."""
        return self

    def _shaped(self, values: Scalars) -> Scalars:
        return values.reshape(len(values), *self._shape)

    def _map(self, function: Callable[[CellValues], Result], cells: Ints, rule: RuleName) -> list[Result]:
        batches = list(self.space._basis.batches_among(cells, rule)) if len(cells) else []
        return parallel_map(lambda batch: function(batch.fresh()), batches)

    def _means(self, cells: Ints) -> Scalars:
        mesh = self.space.mesh
        means = np.empty((mesh.n_cells, int(np.prod(self._shape))), complex if self._is_complex else float)

        def fill(batch: CellValues) -> None:
            shares = batch.weights / batch.weights.sum(axis=1, keepdims=True)
            means[batch.cells] = np.einsum("mq,mqk->mk", shares, self._on(batch))

        self._map(fill, cells, "load")
        return self._shaped(means[cells])
