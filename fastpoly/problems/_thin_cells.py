"""The warning that false energy in thin cells has spoiled a solution."""

from collections.abc import Callable
from functools import reduce
from itertools import combinations
from math import factorial
from typing import Any

import numpy as np

from fastpoly._arrays import take_rows, unit_of
from fastpoly._assembly import CellEnergies
from fastpoly._core import listed, warn
from fastpoly._elements import NO_TERM, SobolevSpace
from fastpoly.mesh import Mesh
from fastpoly.problems._false_energy import false_energies
from fastpoly.problems._materials import cell_thicknesses
from fastpoly.spaces import Coefficient, HCurl, HDiv, Space, is_positive
from fastpoly_kernels._numba.jit import Flags, Floats, Ints, Scalars

#: The share of a field's energy that may be false without a warning.
_TOLERATED = 0.15
#: How many cells are examined. They are drawn in proportion to their energy.
_SAMPLE = 128
#: A derivative whose unknowns are this small beside the field's is the solver's noise.
_NOISE = 1e-7
#: By dimension, diameter^dim / volume for a box that is about four times as wide as thick.
_ROUND = {2: 4.0, 3: 12.0}
#: At order 2, cells this many times as wide as thick put errors of about 5% in a field that varies across.
_THIN_AT_SECOND_ORDER = 50
#: A few such cells are enough, unless together they fill less than this share of the mesh, as slivers do.
_THIN_VOLUME = 1e-3
#: The volume that the unit vectors along some edges of a simplex must span.
_LEAST_SPAN = 0.05


#: Returns every process's value. All of them call it together.
Gather = Callable[[Any], list[Any]]


def alone(value: Any) -> list[Any]:
    return [value]


def _magnitudes(values: Scalars, dim: int) -> Floats:
    """Return positive semidefinite stand-ins for (n, k) coefficients of any sign or phase."""
    if values.shape[1] <= dim:
        return abs(values)
    out = np.zeros((len(values), dim, dim))
    for part in (values.real, values.imag) if np.iscomplexobj(values) else (values,):
        tensors = part.reshape(-1, dim, dim)
        tensors = (tensors + tensors.swapaxes(1, 2)) / 2
        odd = ~is_positive(part, dim) & part.any(axis=1)
        sizes, axes = np.linalg.eigh(tensors[odd])
        tensors[odd] = (axes * abs(sizes)[:, None]) @ axes.swapaxes(1, 2)
        out += tensors
    return out.reshape(len(values), -1)


def _suspects(space: Space, is_isotropic: bool) -> Ints:
    """Return the cells that may be thin, as a coefficient sees them, and whose element mixes components."""
    mesh, cells = space.mesh, space._basis.cells_that_mix_components()
    if space.order > 1:  # the estimate is built from linear fields, which these elements hold
        return cells[:0]
    if not len(cells) or not is_isotropic:
        return cells
    limits = (
        np.where(np.diff(mesh.cell_faces.offsets) == mesh.dim + 1, factorial(mesh.dim), 1) * _ROUND[mesh.dim]
    )
    return cells[(mesh.cell_diameters**mesh.dim > limits * mesh.cell_volumes)[cells]]


class ThinCells:
    """Measures the false part of ∫ c u·ū, for fields u of an H(curl) or H(div) space.

    Attributes:
        weights: The size of c, (1 or n_cells, k). It is empty if no cell can hold false energy.
        energies: The integral by cell, unless `weights` is empty.
    """

    def __init__(self, space: Space, weights: Floats = NO_TERM, gather: Gather = alone) -> None:
        self._space, self.weights, self._gather = space, weights, gather
        if self:
            self._cells = _suspects(space, weights.shape[1] == 1)
            self.energies = CellEnergies(space._basis, space._sobolev, weights)

    @classmethod
    def of(cls, space: Space, c: Coefficient, gather: Gather = alone) -> "ThinCells":
        """Prepare for a coefficient, which is not kept."""
        if not any(gather(len(_suspects(space, c.width == 1)))):
            return cls(space)
        values = c.cell_means() if c.by_cell is None else c.by_cell
        return cls(space, _magnitudes(values, space.mesh.dim), gather)

    def __bool__(self) -> bool:
        return len(self.weights) > 0

    def check(self, x: Scalars, name: str, least_drop: float = 0.0) -> bool:
        """Warn if a field is spoiled, and tell whether one is.

        Args:
            x: The unknowns of a field, or of one in each column.
            name: The field's, for the message. A {} in it takes the number of the column.
            least_drop: A field is noise unless its energy exceeds this times the sum of its unknowns' sizes.
        """
        if not self:
            return False
        x = x.reshape(len(x), -1)
        unit = unit_of(max(self._gather(abs(x).max())))
        false, total, worst = self._measure(x / unit)
        noise = least_drop / unit * abs(x / unit).sum(axis=0)
        parts, totals, noises = np.stack(self._gather((false, total, noise)), axis=1)
        total = totals.sum(axis=0)
        shares = parts.sum(axis=0) / np.where(total > noises.sum(axis=0), total, np.inf)
        column = int(shares.argmax())
        if shares[column] <= _TOLERATED:
            return False
        if false[column] == parts[:, column].max():  # of several processes, the worst hit speaks
            amount = "most" if shares[column] > 0.5 else f"{shares[column] // 0.05 * 5:.0f}% or more"
            warn(
                f"thin cells spoil this solution: {amount} of the energy of {name.format(column)} is an "
                f"artefact of their shape, in cells such as {listed(worst[column])}. Fill thin layers with "
                "boxes or prisms of even thickness, as `meshes.extrude` makes, or refine along the layers "
                "until cells are at most about five times as wide as thick. An anisotropic coefficient acts "
                "as a stretch of the cells."
            )
        return True

    def _measure(self, x: Scalars) -> tuple[Floats, Floats, list[Ints]]:
        """Return for each column of x its false energy, its whole energy, and a few of the worst cells."""
        energies = np.maximum(self.energies(x), 0)
        total, suspected = energies.sum(axis=0), energies[self._cells]
        chances = suspected @ (1 / np.where(total > 0, total, 1))
        if chances.sum() <= _TOLERATED / 2:
            return 0 * total, total, []
        chances *= _SAMPLE / chances.sum()
        # Equal steps through the running sum would fall in step with the pattern of a structured mesh.
        marks = np.arange(_SAMPLE) + np.arange(1, _SAMPLE + 1) * (np.sqrt(5) - 1) / 2 % 1
        rows, draws = np.unique(np.searchsorted(chances.cumsum(), marks), return_counts=True)
        cells = self._cells[rows]
        weights = np.broadcast_to(self.weights, (len(energies), self.weights.shape[1]))
        false = np.minimum(false_energies(self._space, weights, x, cells), suspected[rows])
        counts = np.minimum((false > false.max(axis=0) / 10).sum(axis=0), 5)
        worst = [cells[np.argsort(-each)[:count]] for each, count in zip(false.T, counts, strict=True)]
        return (draws / chances[rows]) @ false, total, worst


def _have_large_angles(mesh: Mesh, simplices: Ints) -> Flags:
    """Flag those of which no `dim` edges point in clearly different directions. The others suit H1."""
    ends = mesh.points[mesh.edge_vertices[take_rows(mesh.cell_edges, simplices).values]]
    edges = (ends[:, 1] - ends[:, 0]).reshape(len(simplices), 3 * (mesh.dim - 1), mesh.dim)
    edges /= np.linalg.norm(edges, axis=2, keepdims=True)
    spans = (abs(np.linalg.det(edges[:, each])) for each in combinations(range(edges.shape[1]), mesh.dim))
    return reduce(np.maximum, spans) < _LEAST_SPAN


def warn_of_thin_cells_at_second_order(space: Space, gather: Gather = alone) -> None:
    """Warn of thin cells that lack the fields of a thin layer. Only shapes are judged."""
    mesh, cells = space.mesh, space._basis.cells_that_mix_components()
    ratios = (mesh.cell_diameters / cell_thicknesses(mesh))[cells]
    is_unfit = ratios > _THIN_AT_SECOND_ORDER
    faces = np.diff(mesh.cell_faces.offsets)[cells]
    # Edges are counted, since a tetrahedron with a hanging node still has four faces.
    is_simplex = np.diff(mesh.cell_edges.offsets)[cells] == 3 * (mesh.dim - 1)
    if mesh.dim == 2 or space._sobolev is SobolevSpace.HDIV:  # there, boxes that taper hold those fields
        is_unfit &= (faces != 2 * mesh.dim) | (np.diff(mesh.cell_vertices.offsets)[cells] != 2**mesh.dim)
    if space._sobolev is SobolevSpace.H1:
        is_unfit[is_unfit & is_simplex] = _have_large_angles(mesh, cells[is_unfit & is_simplex])
    thin = cells[is_unfit]
    sizes = np.array(
        gather((len(thin), mesh.cell_volumes[thin].sum(), mesh.n_cells, mesh.cell_volumes.sum()))
    )
    count, volume, all_cells, whole = sizes.sum(axis=0)
    if (count > _TOLERATED * all_cells or volume > _THIN_VOLUME * whole) and len(thin) == sizes[:, 0].max():
        warn(
            f"thin cells may spoil this solution: cells such as {listed(thin[:5])} are up to "
            f"{ratios[is_unfit].max():.0f} times as wide as thick, and may hold false energy. Fill thin "
            "layers with boxes or prisms, as `meshes.extrude` makes, or compare with a finer mesh."
        )


def warn_of_thin_cells(
    space: Space,
    x: Scalars,
    stiffness: Coefficient,
    mass: Coefficient | None,
    name: str,
    gather: Gather = alone,
) -> None:
    """Warn once if false energy spoils a solution x of a problem with these two terms."""
    if space.order > 1:
        warn_of_thin_cells_at_second_order(space, gather)
    if mass is not None and ThinCells.of(space, mass, gather).check(x, name):
        return
    if space._sobolev.derivative(space.mesh.dim).is_vector:
        kind, word = (HCurl, "gradient") if space._sobolev is SobolevSpace.H1 else (HDiv, "curl")
        if thin := ThinCells.of(space._sibling(kind), stiffness, gather):
            derivative = space.derivative_matrix() @ x
            change, size = np.max(gather([abs(each).max(axis=0) for each in (derivative, x)]), axis=0)
            thin.check(derivative * (change > _NOISE * size), f"the {word} of {name}")
