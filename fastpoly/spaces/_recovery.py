"""Patch recovery (Zienkiewicz and Zhu, 1992), on any cells.

A discrete field's means over cells, and at order 2 its first moments, are far more accurate than its values
at points. So a polynomial of degree order + 1 is fitted to those of the cells around each vertex, and the
fits are blended by the vertices' hat functions. A vertex has a fit for each material that meets there.
"""

from functools import reduce
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array, eye_array

from fastpoly._arrays import plain_array
from fastpoly._assembly import CellValues, basis_of
from fastpoly._core import InputError, parallel_map
from fastpoly._elements import SobolevSpace
from fastpoly.spaces._derived import labels_of
from fastpoly.spaces._field_base import FieldBase
from fastpoly.spaces._functions import Shape
from fastpoly_kernels._numba.jit import Floats, Ints, Scalars

#: By order and dimension, a patch grows until it has this many cells, and they have this many faces. Cells
#: with few faces have noisier means, so more of them are averaged.
_PATCH_SIZES = {(1, 2): (7, 45), (1, 3): (13, 190), (2, 2): (4, 16), (2, 3): (8, 48)}
_MOST_GROWTHS = 4
#: At order 1 slopes are poor, and get this weight. They decide only where a material is one cell thick.
_SLOPE_WEIGHT = 0.01
#: These penalties, on the highest degree and on any other curvature, leave out what the data do not decide.
_RIDGES = 1e-3, 1e-6
_NODES_AT_ONCE = 256


class _Moments(NamedTuple):
    """Means over each cell against 1 and `dim` orthonormal linear functions."""

    centres: Floats  # (n, dim)
    covariances: Floats  # (n, dim, dim)
    of_field: Scalars  # (n, 1 + dim, components)
    of_monomials: Floats  # (n, 1 + dim, monomials), in x − centre


class _Fits(NamedTuple):
    """Polynomials in the coordinates frame (x − vertex), in which the patch is round and of size 1."""

    frames: Floats  # (n, dim, dim)
    coefficients: Scalars  # (n, monomials, components)


class _Monomials:
    """Those up to a degree, each as a product of that many entries of (1, x, y, z)."""

    def __init__(self, dim: int, degree: int) -> None:
        factors = list(combinations_with_replacement(range(1 + dim), degree))
        self._factors = np.array(factors).T
        self._in_tensor = np.ravel_multi_index(tuple(self._factors), (1 + dim,) * degree)
        self._of_tensor = [factors.index(tuple(sorted(each))) for each in np.ndindex((1 + dim,) * degree)]
        self.degrees = np.count_nonzero(self._factors, axis=0)

    def at(self, points: Floats) -> Floats:
        entries = np.concatenate([np.ones((*points.shape[:-1], 1)), points], axis=-1)
        return reduce(np.multiply, (entries[..., each] for each in self._factors))

    def moved(self, moments: Floats, frames: Floats, shifts: Floats) -> Floats:
        """Turn (n, k, monomials) moments in y into those in frame (y + shift)."""
        n, k, side = len(moments), moments.shape[1], 1 + frames.shape[1]
        maps = np.zeros((n, side, side))
        maps[:, 0, 0], maps[:, 1:, 1:], maps[:, 1:, :1] = 1, frames, frames @ shifts[:, :, None]
        tensors = moments[:, :, self._of_tensor]
        for _ in self._factors:  # each step maps the last axis, and puts it first
            tensors = maps @ tensors.reshape(n, -1, side).mT
        return tensors.reshape(n, -1, k)[:, self._in_tensor].mT


class RecoveredField(FieldBase):
    """A field smoothed within each region, as `Field.recovered` returns it. Fits are made as needed.

    Args:
        field: What to smooth.
        materials: A value for each cell. Nothing is smoothed between cells whose values differ.
    """

    def __init__(self, field: FieldBase, *, materials: ArrayLike | None = None) -> None:
        self._field, self._space, mesh = field._snapshot(), field.space, field.space.mesh
        if materials is not None and plain_array(materials, "`materials`").shape[:1] != (mesh.n_cells,):
            raise InputError(f"`materials` must have a value for each of the {mesh.n_cells} cells.")
        regions = np.zeros(mesh.n_cells, np.int64)
        for cells in mesh.regions.values():  # cells stay together only if they share all their regions
            regions[cells] = regions.max() + 1 + np.unique(regions[cells], return_inverse=True)[1]
        labels = self._materials = labels_of([regions, materials, field._materials])
        assert labels is not None
        self._monomials = _Monomials(mesh.dim, self.space.order + 1)
        self._hats = self.space._basis if self.space.order == 1 else basis_of(mesh)
        corners = self._hats.cell_dofs(SobolevSpace.H1)
        keys = np.repeat(labels, np.diff(corners.offsets)) * mesh.n_vertices + corners.values
        # A node is a vertex as one material sees it.
        keys, self._nodes = np.unique(keys, return_inverse=True)
        self._origins = mesh.points[keys % mesh.n_vertices]
        self._cells_around = csr_array((np.ones(len(self._nodes)), self._nodes, corners.offsets)).T.tocsr()
        pairs = mesh.face_cells[mesh.face_cells[:, 1] >= 0]
        pairs = pairs[labels[pairs[:, 0]] == labels[pairs[:, 1]]]
        links = csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(mesh.n_cells,) * 2)
        self._neighbours = csr_array(links + links.T + eye_array(mesh.n_cells))

    def _to_state(self) -> dict[str, Any]:
        return {"field": self._field, "materials": self._materials}

    def __repr__(self) -> str:
        return f"<RecoveredField of {self._field!r}>"

    @property
    def _shape(self) -> Shape:
        return self._field._shape

    @property
    def _is_complex(self) -> bool:
        return self._field._is_complex

    def _sample(self, cells: Ints, points: Floats) -> Scalars:
        if self._field._is_continuous or not len(cells):
            return self._field._sample(cells, points)
        values = np.empty(
            (*points.shape[:2], int(np.prod(self._shape))), complex if self._is_complex else float
        )
        parts = self._hats.at_points(cells, points)
        corners = [self._nodes[batch.places(SobolevSpace.H1)] for _, batch in parts]
        nodes = np.unique(np.concatenate(corners, axis=None))
        frames, coefficients = self._fits(nodes)

        def blend(k: int) -> None:
            (rows, batch), own = parts[k], np.searchsorted(nodes, corners[k])
            z = (batch.points[:, None] - self._origins[corners[k]][:, :, None]) @ frames[own].mT
            fitted = self._monomials.at(z) @ coefficients[own]
            values[rows] = np.einsum("mqn,mnqc->mqc", batch.fresh().values(SobolevSpace.H1)[..., 0], fitted)

        parallel_map(blend, range(len(parts)))
        return values

    def _fits(self, nodes: Ints) -> _Fits:
        mesh, patches = self.space.mesh, self._cells_around[nodes]
        n_cells, n_faces = _PATCH_SIZES[self.space.order, mesh.dim]
        faces = np.diff(mesh.cell_faces.offsets)
        for _ in range(_MOST_GROWTHS):
            is_small = (np.diff(patches.indptr) < n_cells) | (patches.sign() @ faces < n_faces)
            patches = csr_array(patches + diags_array(is_small * 1.0) @ patches @ self._neighbours)
        patches.sort_indices()
        cells = np.unique(patches.indices)
        moments, patches = self._moments(cells), patches[:, cells]
        runs = [slice(start, start + _NODES_AT_ONCE) for start in range(0, len(nodes), _NODES_AT_ONCE)]
        fits = parallel_map(lambda run: self._fit(self._origins[nodes[run]], patches[run], moments), runs)
        return _Fits(*map(np.concatenate, zip(*fits, strict=True)))

    def _moments(self, cells: Ints) -> _Moments:
        def of(batch: CellValues) -> tuple[Any, ...]:
            shares = batch.weights / batch.weights.sum(axis=1, keepdims=True)
            centres = np.einsum("mq,mqd->md", shares, batch.points)
            y = batch.points - centres[:, None]
            covariances = (y.mT * shares[:, None]) @ y
            tests = np.concatenate([np.ones((*shares.shape, 1)), y @ _whitening(covariances).mT], axis=2)
            tests = tests.mT * shares[:, None]
            values, monomials = self._field._on(batch), self._monomials.at(y)
            return batch.cells, centres, covariances, tests @ values, tests @ monomials

        rule = "matrix" if self.space.order == 1 else "load"
        found, *parts = map(np.concatenate, zip(*self._map(of, cells, rule), strict=True))
        return _Moments(*(part[np.argsort(found)] for part in parts))

    def _fit(self, origins: Floats, patches: csr_array, moments: _Moments) -> _Fits:
        """Solve each patch's least-squares problem. The arrays run over the pairs of a node and a cell."""
        dim, counts, starts = origins.shape[1], np.diff(patches.indptr), patches.indptr[:-1]
        centres, covariances, values, rows = (part[patches.indices] for part in moments)
        shifts = centres - np.repeat(origins, counts, axis=0)
        spreads = covariances + shifts[:, :, None] * shifts[:, None]
        frames = _whitening(np.add.reduceat(spreads, starts) / counts[:, None, None])
        frame = np.repeat(frames, counts, axis=0)
        rows = self._monomials.moved(rows, frame, shifts)
        # Far or large cells count less, so that a graded mesh keeps the accuracy of its small ones.
        weights = ((frame @ spreads) * frame).sum(axis=(1, 2))[:, None, None] ** -2 * np.ones(1 + dim)
        weights[:, :, 1:] *= _SLOPE_WEIGHT**2 if self.space.order == 1 else 1
        weighted = rows.mT * weights
        normal = np.add.reduceat(weighted @ rows, starts)
        degrees, diagonal = self._monomials.degrees, np.arange(rows.shape[2])
        ridges = np.select([degrees > self.space.order, degrees > 1], _RIDGES)
        normal[:, diagonal, diagonal] += ridges * normal[:, :1, 0]
        return _Fits(frames, np.linalg.solve(normal, np.add.reduceat(weighted @ values, starts)))


def _whitening(covariances: Floats) -> Floats:
    """Return the maps to coordinates in which these are the identity."""
    sizes, axes = np.linalg.eigh(covariances)
    return axes.mT / np.sqrt(np.maximum(sizes, 1e-15 * sizes[:, -1:]))[:, :, None]
