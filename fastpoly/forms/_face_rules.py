"""Quadrature on faces. Where elements have traces, it is theirs, so that forms equal the built-in terms."""

from collections.abc import Iterator, Sequence

import numpy as np

from fastpoly._assembly import FaceValues, PolygonTraces, SecondOrderTraces, SideTraces
from fastpoly._elements import SobolevSpace
from fastpoly.forms._batches import share_basis
from fastpoly.spaces import Space, face_rule
from fastpoly_kernels._numba.jit import Floats, Ints

_ON_EDGES = SobolevSpace.H1, SobolevSpace.HCURL


class FaceRule:
    """Points on some faces, and there the traces of the spaces that share the basis of `lead`.

    Args:
        degree: That of a plain rule.
        is_corrected: Whether the first-order H1 and H(curl) elements' own rule takes its place.

    Attributes:
        labels: Equal for faces that can be in one batch.
    """

    def __init__(self, lead: Space, faces: Ints, degree: int, is_corrected: bool) -> None:
        self._lead, self._faces, self._degree = lead, faces, degree
        self._traces: dict[SobolevSpace, PolygonTraces | SideTraces | SecondOrderTraces] = {}
        self._uses_traces = lead.order == 2 or is_corrected
        offsets, labels = lead._basis.arrays.face_offsets, None
        if self._uses_traces:
            labels = self._traces_of(SobolevSpace.H1).labels
        self.labels: Ints = offsets[faces + 1] - offsets[faces] if labels is None else labels
        self._groups = np.zeros(len(faces), np.uint8) if labels is None else labels

    def _traces_of(self, sobolev: SobolevSpace) -> PolygonTraces | SideTraces | SecondOrderTraces:
        if sobolev not in self._traces:
            basis, faces = self._lead._basis, self._faces
            kind = SideTraces if basis.dim == 2 else PolygonTraces
            self._traces.setdefault(
                sobolev,
                SecondOrderTraces(basis, sobolev, faces, self._degree)
                if self._lead.order == 2
                else kind(basis, sobolev, faces, basis.dofmap(sobolev).trace(faces)),
            )
        return self._traces[sobolev]

    def _values(self, sobolev: SobolevSpace, rows: Ints) -> Sequence[Floats]:
        batches: Iterator[FaceValues] = self._traces_of(sobolev).batches_of(int(self._groups[rows[0]]), rows)
        return [np.concatenate(arrays) for arrays in zip(*(batch[1:] for batch in batches), strict=True)]

    def place(self, rows: Ints) -> Sequence[Floats]:
        """The (m, q, dim) points and (m, q) weights on the faces at these rows, then any H1 traces."""
        if self._uses_traces:
            return self._values(SobolevSpace.H1, rows)
        return face_rule(self._lead.mesh, self._faces[rows], self._degree)

    def traces(self, space: Space, rows: Ints, placed: Sequence[Floats]) -> Floats | None:
        """The (m, q or 1, k, c) traces of the faces' DOFs, with the mesh's signs, if the rule has them."""
        sobolev = space._sobolev
        if sobolev is SobolevSpace.HDIV and space.order == 1:
            return 1 / space.mesh.face_areas[self._faces[rows], None, None, None]
        if sobolev is SobolevSpace.L2 or not (self._uses_traces and share_basis(space, self._lead)):
            return None
        values = (placed if sobolev is SobolevSpace.H1 else self._values(sobolev, rows))[2]
        if sobolev is SobolevSpace.HCURL and space.mesh.dim == 2:  # its points follow the edge, not the face
            return np.where(
                space.mesh.face_signs[self._faces[rows], None, None, None] > 0, values, values[:, ::-1]
            )
        return values


def has_own_rule(spaces: Sequence[Space]) -> bool:
    """Whether any of these has a trace that is a polygon's element, with that element's rule."""
    return any(space._sobolev in _ON_EDGES for space in spaces)
