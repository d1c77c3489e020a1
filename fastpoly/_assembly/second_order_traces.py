"""The traces of second-order elements on faces."""

from collections.abc import Iterator

import numpy as np

from fastpoly._assembly.basis import Basis
from fastpoly._assembly.cell_values import slices
from fastpoly._assembly.face_values import BOUNDARY_DEGREE, FaceValues
from fastpoly._elements import FaceRules, SobolevSpace
from fastpoly_kernels._elements.rules import simplex_rule
from fastpoly_kernels._numba.jit import Floats, Ints

_SIDES_IN_A_BATCH = 2**10


class SecondOrderTraces:
    """H1, H(curl) or H(div) on some faces, which `labels` groups by their kinds."""

    def __init__(
        self, basis: Basis, sobolev: SobolevSpace, faces: Ints, degree: int = BOUNDARY_DEGREE
    ) -> None:
        self._basis, self._sobolev, self._faces, self._degree = basis, sobolev, faces, degree
        labels = basis.groups[0].shared.rules.labels(faces) if basis.dim == 3 else 0 * faces
        _, firsts, self.labels = np.unique(labels, return_index=True, return_inverse=True)
        self._sizes = np.diff(basis.arrays.face_offsets[faces[firsts, None] + [0, 1]])[:, 0]

    def runs(self, group: int, rows: Ints) -> list[Ints]:
        """The faces at these rows, which are of one group, in batches."""
        return slices(self._faces[rows], _SIDES_IN_A_BATCH // int(self._sizes[group]))

    def all_runs(self) -> list[Ints]:
        return [
            run for k in range(len(self._sizes)) for run in self.runs(k, np.flatnonzero(self.labels == k))
        ]

    def on(self, faces: Ints) -> FaceValues:
        """The traces on one run, in the order of the DOF map's `trace`."""
        basis, sobolev = self._basis, self._sobolev
        if basis.dim == 2:
            return FaceValues(basis.arrays.face_cells[faces, 0], *self._on_sides(faces))
        rules: FaceRules = basis.groups[0].shared.rules
        points, weights, values = rules.tabulate(sobolev, faces, self._degree)
        if len(signs := basis.dofmap(sobolev).trace(faces).signs):
            values *= signs.reshape(len(faces), 1, -1, 1)
        return FaceValues(basis.arrays.face_cells[faces, 0], points, weights, values)

    def batches_of(self, group: int, rows: Ints) -> Iterator[FaceValues]:
        return map(self.on, self.runs(group, rows))

    def _on_sides(self, faces: Ints) -> tuple[Floats, Floats, Floats]:
        arrays, (shapes, _, weights) = self._basis.arrays, simplex_rule(1, self._degree)
        is_tangential = self._sobolev is SobolevSpace.HCURL
        ends = arrays.points[
            (arrays.edge_vertices if is_tangential else arrays.face_vertices.reshape(-1, 2))[faces]
        ]
        vectors, (tails, heads) = ends[:, 1:] - ends[:, :1], shapes.T
        lengths = np.linalg.norm(vectors, axis=2, keepdims=True)
        if self._sobolev is SobolevSpace.H1:
            functions, scales = [tails, heads, tails * heads], np.ones_like(lengths)
        else:
            functions, scales = (
                [tails + heads, tails - heads],
                vectors / lengths**2 if is_tangential else 1 / lengths,
            )
        values = np.column_stack(functions)[:, :, None] * scales[:, None]
        return ends[:, :1] + shapes[:, 1:] * vectors, lengths[:, 0] * weights, values
