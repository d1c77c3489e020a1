"""hypre's preconditioners, and what they need to know of the mesh."""

import ctypes
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from fastpoly._arrays import Array, scramble
from fastpoly._linalg import ANISOTROPIC
from fastpoly.distributed._components import one_vertex_of_each_part
from fastpoly.distributed._launch import petsc
from fastpoly.distributed._matrices import operator_matrix
from fastpoly.distributed._mesh import DistributedMesh
from fastpoly.distributed._numbering import Numbering
from fastpoly.solvers import policy_for_cells, potential_derivative
from fastpoly.spaces import H1, HCurl, HDiv, Space

# These smoothers do not depend on the partition. The default, Gauss-Seidel within each rank, takes more
# iterations on more ranks. Chebyshev's is the stronger, but its set-up never returns on some small singular
# matrices: the nodal ones of ADS, and those of AMS on parts of very few vertices.
_CHEBYSHEV, _JACOBI = 16, 18
_FEW_VERTICES = 100
# On stretched cells Gauss-Seidel is worth that price, as is HMIS coarsening: they halve the count. The nodal
# matrices there have large positive entries, and only a high threshold finds the strong direction.
_EDGE_GAUSS_SEIDEL, _NODAL_GAUSS_SEIDEL = 2, 8
_PMIS, _HMIS = 8, 10
_STRETCHED_THRESHOLD = 0.6
# The AMS inside ADS adds up the corrections of the three axes by default, which can make it indefinite.
_AXES_IN_TURN = 13
# Constants have no energy in that AMS, and hypre fails on a coarse row of zeros. Scaling the vertices
# unevenly, by this much, keeps the auxiliary space and avoids the zeros. More slows high contrasts down.
_UNEVENNESS = 1e-6


# Sweep the unknowns of second order, cycle on those of first order, and sweep again.
_TWO_ORDERS = {
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "symmetric_multiplicative",
    "fieldsplit_first_ksp_type": "preonly",
    "fieldsplit_second_ksp_type": "chebyshev",
    "fieldsplit_second_ksp_max_it": 2,
    "fieldsplit_second_ksp_norm_type": "none",
    "fieldsplit_second_pc_type": "sor",
}


class Multigrid(NamedTuple):
    """One of hypre's methods. Only the auxiliary-space ones have matrices, which are PETSc's."""

    name: str
    dim: int
    options: dict[str, Any]
    gradient: Any = None
    curl: Any = None
    to_edges: tuple[Any, Any] = (None, None)  # from vectors at the vertices: whole, and by component
    to_faces: tuple[Any, Any] = (None, None)
    points: Any = None  # PETSc's ADS insists on them, though the interpolations take their place
    first_order: int | None = None  # at order 2, how many of our rows lead; hypre gets those alone

    def petsc_options(self) -> dict[str, Any]:
        own = {f"pc_hypre_{self.name}_{key}": value for key, value in self.options.items()}
        options = {"pc_type": "hypre", "pc_hypre_type": self.name, **own}
        if self.first_order is None:
            return options
        return _TWO_ORDERS | {f"fieldsplit_first_{key}": value for key, value in options.items()}

    def attach(self, pc: Any) -> None:
        """Hand the matrices over, unless the user's options have chosen a method that takes none."""
        if self.first_order is not None:
            if pc.getType() != "fieldsplit":
                return
            matrix = pc.getOperators()[1]
            start, stop = matrix.getOwnershipRange()
            for name, low, high in (
                ("second", start + self.first_order, stop),
                ("first", start, start + self.first_order),
            ):
                pc.setFieldSplitIS((name, petsc().IS().createStride(high - low, low, 1, comm=matrix.comm)))
            pc.setUp()
            pc = pc.getFieldSplitSubKSP()[1].pc
        if self.gradient is not None and pc.getType() == "hypre" and pc.getHYPREType() in ("ams", "ads"):
            pc.setHYPREDiscreteGradient(self.gradient)
            if self.curl is not None:
                pc.setHYPREDiscreteCurl(self.curl)
                pc.setCoordinates(self.points)
            _set_interpolations(pc, self.dim, self.to_faces, self.to_edges)

    def matrices(self) -> list[Any]:
        interpolations = [
            each for whole, by_axis in (self.to_edges, self.to_faces) if whole for each in (whole, *by_axis)
        ]
        return [matrix for matrix in (self.gradient, self.curl, *interpolations) if matrix]


def _set_interpolations(pc: Any, dim: int, *interpolations: tuple[Any, Any]) -> None:
    """Call PETSc's own function. Before 3.25.6, petsc4py's wrapper of it writes past a list and crashes."""
    library = petsc()
    arguments: list[Any] = [ctypes.c_void_p(pc.handle), np.ctypeslib.as_ctypes_type(library.IntType)(dim)]
    for whole, by_axis in interpolations:
        handles = whole and (ctypes.c_void_p * dim)(*(matrix.handle for matrix in by_axis))
        arguments += [whole and ctypes.c_void_p(whole.handle), handles]
    if status := ctypes.PyDLL(library.__file__).PCHYPRESetInterpolations(*arguments):
        raise library.Error(status)


def boomeramg(dim: int) -> Multigrid:
    """PETSc's own defaults suit 2D problems only, and fill the memory in 3D."""
    settings = {
        "coarsen_type": "PMIS",
        "interp_type": "ext+i",
        "P_max": 4,
        "strong_threshold": 0.25 if dim == 2 else 0.5,
        "relax_type_all": "Chebyshev",
        "no_CF": True,
    }
    return Multigrid("boomeramg", dim, settings)


def auxiliary_space(whole: DistributedMesh, space: Space, fixed: Array) -> Multigrid:
    """Return AMS or ADS. hypre's own interpolation from coordinates would not be right on polygonal faces."""
    if space.order == 2:
        first, numbering = type(space)(whole.local), whole.numbering(space)
        inner = auxiliary_space(whole, first, fixed[: first.n_dofs])
        return inner._replace(first_order=int(numbering.owned[: first.n_dofs].sum()))
    is_stretched = whole.comm.any(policy_for_cells(whole.local) is ANISOTROPIC)
    if isinstance(space, HDiv) and whole.local.dim == 3:
        return _ads(whole, space, is_stretched)
    mesh, vertices = whole.local, whole.entity_numbering("vertex")
    gradient = potential_derivative(space)
    # A constant potential has no energy, and hypre fails on a coarse row that holds nothing else. Grounding
    # one vertex of each part loses no gradient. Beside a fixed unknown it also costs no iteration.
    grounded, n_parts = one_vertex_of_each_part(whole, abs(gradient).T @ fixed.astype(np.float64))
    gradient = operator_matrix(_scaled(gradient, ~grounded), whole.numbering(space), vertices)
    smoother = _CHEBYSHEV if vertices.sizes[1] > _FEW_VERTICES * n_parts else _JACOBI
    options = _cycle_options(("amg_alpha", "amg_beta"), smoother, is_stretched)
    to_edges = _interpolation(whole, space.nodal_interpolation(), whole.numbering(space))
    return Multigrid("ams", mesh.dim, options, gradient, None, to_edges)


def _ads(whole: DistributedMesh, space: Space, is_stretched: bool) -> Multigrid:
    mesh = whole.local
    vertices, edges, faces = (whole.numbering(kind(mesh)) for kind in (H1, HCurl, HDiv))
    scales = 1 + _UNEVENNESS * (scramble(vertices.numbers) / 2.0**64)
    return Multigrid(
        "ads",
        3,
        {"ams_cycle_type": _AXES_IN_TURN, **_cycle_options(("ams", "amg"), _JACOBI, is_stretched)},
        operator_matrix(mesh.grad, edges, vertices),
        operator_matrix(mesh.curl, faces, edges),
        _interpolation(whole, _scaled(HCurl(mesh).nodal_interpolation(), np.repeat(scales, 3)), edges),
        _interpolation(whole, _without_empty_columns(whole, space.nodal_interpolation()), faces),
        mesh.points[vertices.owned],
    )


def _without_empty_columns(whole: DistributedMesh, to_faces: csr_array) -> csr_array:
    """ADS fails on a vertex whose faces are all parallel to an axis. Any field there will do instead."""
    sizes = whole.shared("vertex").reduce(abs(to_faces).sum(axis=0).reshape(-1, 3))
    vertices, axes = np.nonzero(sizes == 0)
    places = 3 * vertices + sizes[vertices].argmax(axis=1), 3 * vertices + axes
    return csr_array(
        to_faces + abs(to_faces) @ csr_array((np.ones(len(axes)), places), (sizes.size, sizes.size))
    )


def _cycle_options(nodal_cycles: tuple[str, str], smoother: int, is_stretched: bool) -> dict[str, Any]:
    """Return the options of AMS or ADS. `smoother` is that of their nodal cycles on round cells."""
    options: dict[str, Any] = {"relax_type": _EDGE_GAUSS_SEIDEL if is_stretched else _CHEBYSHEV}
    coarsening, smoother = (_HMIS, _NODAL_GAUSS_SEIDEL) if is_stretched else (_PMIS, smoother)
    for name in nodal_cycles:
        options[f"{name}_options"] = (
            f"{coarsening},0,{smoother},6,4"  # not aggressive; ext+i, 4 entries a row
        )
        if is_stretched:
            options[f"{name}_theta"] = _STRETCHED_THRESHOLD
    return options


def _interpolation(whole: DistributedMesh, matrix: csr_array, rows: Numbering) -> tuple[Any, Any]:
    vertices, dim = whole.entity_numbering("vertex"), whole.local.dim
    by_axis = [operator_matrix(matrix[:, axis::dim], rows, vertices) for axis in range(dim)]
    return operator_matrix(matrix, rows, vertices), by_axis


def _scaled(matrix: csr_array, by_column: Array) -> csr_array:
    return csr_array(matrix @ diags_array(by_column.astype(np.float64)))
