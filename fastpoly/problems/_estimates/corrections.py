"""Corrections to a companion, of one degree more than its space. They take its own error out of the bound."""

import numpy as np
from scipy.sparse import csr_array

from fastpoly._arrays import Array
from fastpoly._assembly import CellValues
from fastpoly.problems._estimates.diffusion import Pair
from fastpoly.problems._estimates.fans import Fans, at_points, fans_of
from fastpoly.problems._estimates.surplus import Surplus, Table, blend, blend_gradients, inverses
from fastpoly.problems._estimates.tensors import as_tensors, means_of, products, rows_of, times

#: The weight of missing the Dirichlet data, in units of K / thickness. It is about what lifting it costs.
_PENALTY = 20.0


class Correction:
    """Some functions w = Σ c b of a `Surplus`, fitted around each vertex so that they narrow the gap."""

    def __init__(self, pair: Pair, held: Array) -> None:
        """The functions vanish on the faces `held`."""
        self._pair, self.surplus = pair, Surplus(pair.space.space)
        parts = [*pair.space.passes.map(self._in_cells), *self._on_faces()]
        # Vertices are numbered afresh, as those of a cut come after the unknowns of the edges.
        is_vertex = pair.space.originals < pair.space.mesh.n_vertices
        self._rows = np.cumsum(is_vertex) - 1
        matrices, loads = (
            sum_over_vertices([(self._rows[part[0]], part[k]) for part in parts], int(is_vertex.sum()))
            for k in (1, 2)
        )
        self._amounts = (inverses(matrices) @ loads[..., None])[..., 0]
        fixed = pair.space.on_faces(np.concatenate([held, pair.space.periodic_faces]))
        self._amounts[self._rows[fixed[is_vertex[fixed]]]] = 0

    def _in_cells(self, batch: CellValues) -> tuple[Array, Array, Array]:
        gradients = self.surplus.gradients(batch)
        matrices, loads = self._fit(
            batch, gradients.surplus, self._pair.gap(batch, gradients.basis)[..., None]
        )
        return self._vertices(batch), matrices, loads

    def _vertices(self, batch: CellValues) -> Array:
        return self._pair.dofs(batch)[:, : batch.element.n_vertices]

    def _own(self, batch: CellValues) -> Array:
        """Return the (m, vertices, functions, A) amounts."""
        return self._amounts[self._rows[self._vertices(batch)]]

    def _fit(self, batch: CellValues, gradients: Array, gap: Array) -> tuple[Array, Array]:
        """Return the cells' normal equations: (m, functions, A, A) and (m, functions, A)."""
        raise NotImplementedError

    def _on_faces(self) -> list[tuple[Array, Array, Array]]:
        return []

    def change_of_gap(self, batch: CellValues, gradients: Table, conductivity: Array) -> Array:
        """Return the (m, q, dim) values."""
        raise NotImplementedError

    def change_of_potential(self, batch: CellValues) -> Array:
        """Return the (m, q) values."""
        return np.zeros(batch.where.points.shape[:2])

    def potential_and_change(self, batch: CellValues) -> Array:
        """Return the (m, q, 2) values."""
        return np.dstack([self._pair.potential_on(batch), self.change_of_potential(batch)])


def sum_over_vertices(parts: list[tuple[Array, Array]], count: int) -> Array:
    """Share the values of cells or faces among their (m, n) vertices."""
    sizes = np.concatenate([np.full(len(vertices), vertices.shape[1]) for vertices, _ in parts])
    columns = np.concatenate([vertices.ravel() for vertices, _ in parts])
    shares = csr_array(
        (np.repeat(1 / sizes, sizes), columns, np.append(0, sizes.cumsum())), shape=(len(sizes), count)
    )
    values = np.concatenate([each for _, each in parts])
    return (shares.T @ values.reshape(len(values), -1)).reshape(count, *values.shape[1:])


class PotentialCorrection(Correction):
    """The potential gains w."""

    def __init__(self, pair: Pair, held: Array) -> None:
        self._conductivity = means_of(pair.problem.conductivity).real
        super().__init__(pair, held)

    def _fit(self, batch: CellValues, gradients: Array, gap: Array) -> tuple[Array, Array]:
        fluxes = times(rows_of(self._conductivity, batch.cells)[:, None], gradients)
        both = products(batch.weights, gradients, np.concatenate([fluxes, -gap], axis=3))[:, None]
        return both[..., :-1].real, both[..., -1]

    def _on_faces(self) -> list[tuple[Array, Array, Array]]:
        return [
            self._penalty(fans) for fans in fans_of(self._pair.space.mesh, self._pair.problem.dirichlet.faces)
        ]

    def _penalty(self, fans: Fans) -> tuple[Array, Array, Array]:
        pair, mesh, cells = self._pair, fans.mesh, fans.cells()
        points, weights, _ = fans.rule(5)

        def values(batch: CellValues) -> Array:
            table = self.surplus.values(batch)
            return np.concatenate(
                [table.surplus, table.basis @ pair.potential[pair.dofs(batch), None]], axis=2
            )

        found = at_points(pair.space.space, cells, points, values)
        functions, misses = found[..., :-1].real, pair.problem.dirichlet.at(fans, points) - found[..., -1]
        normals, tensors = (
            mesh.face_normals[fans.faces],
            as_tensors(rows_of(self._conductivity, cells), mesh.dim),
        )
        across = (normals[:, None] @ tensors @ normals[:, :, None])[:, 0, 0]
        weights = (
            weights * (_PENALTY * across * mesh.face_areas[fans.faces] / mesh.cell_volumes[cells])[:, None]
        )
        both = products(weights, functions[:, :, None], np.dstack([functions, misses])[:, :, None])[:, None]
        vertices = pair.space.in_cells(cells[:, None], fans.ends.reshape(len(cells), -1))
        return vertices, both[..., :-1].real, both[..., -1]

    def change_of_gap(self, batch: CellValues, gradients: Table, conductivity: Array) -> Array:
        gradient = blend_gradients(self.surplus.values(batch), gradients, self._own(batch))
        return times(conductivity, gradient)[..., 0]

    def change_of_potential(self, batch: CellValues) -> Array:
        return blend(self.surplus.values(batch), self._own(batch)[:, :, 0])

    def potential_and_change(self, batch: CellValues) -> Array:
        pair, table = self._pair, self.surplus.values(batch)  # one table serves both
        potential = table.basis @ pair.potential[pair.dofs(batch), None]
        return np.dstack([potential, blend(table, self._own(batch)[:, :, 0])])


class FluxCorrection(Correction):
    """The flux gains the curl of w, which has three components in 3D. So it balances as before."""

    def __init__(self, pair: Pair, held: Array) -> None:
        dim = pair.space.mesh.dim
        self._resistivity = means_of(pair.problem.resistivity)
        # For each component, the matrix that takes its gradient to its curl.
        self._turns = (
            np.array([[[0.0, 1.0], [-1.0, 0.0]]]) if dim == 2 else np.cross(np.eye(3)[:, None], np.eye(3))
        )
        super().__init__(pair, held)

    def _fit(self, batch: CellValues, gradients: Array, gap: Array) -> tuple[Array, Array]:
        m, q, dim, count = gradients.shape
        weights = as_tensors(rows_of(self._resistivity, batch.cells), dim)
        flat = gradients.reshape(m, q, 1, -1)
        both = products(batch.weights, flat, np.concatenate([flat, gap.swapaxes(2, 3)], axis=3))
        moments = both[..., :-dim].real.reshape(m, dim, count, dim, count).transpose(0, 1, 3, 2, 4)
        pulls = self._turns.swapaxes(1, 2) @ weights[:, None]
        matrices = (pulls @ self._turns).reshape(len(pulls), -1, dim * dim) @ moments.reshape(
            m, dim * dim, -1
        )
        gaps = both[..., -dim:].reshape(m, dim, count, dim).swapaxes(2, 3).reshape(m, dim * dim, count)
        return matrices.reshape(m, -1, count, count), -pulls.reshape(len(pulls), -1, dim * dim) @ gaps

    def change_of_gap(self, batch: CellValues, gradients: Table, conductivity: Array) -> Array:
        slopes = blend_gradients(self.surplus.values(batch), gradients, self._own(batch))
        curls = slopes.reshape(-1, slopes[0, 0].size) @ self._turns.T.swapaxes(1, 2).reshape(
            -1, slopes.shape[2]
        )
        return curls.reshape(slopes.shape[:3])
