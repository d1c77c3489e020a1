"""Sources and solutions of Maxwell's equations where β = 0."""

import numpy as np
from scipy.sparse import csr_array

from fastpoly._arrays import show
from fastpoly._core import InputError, cached_property
from fastpoly._linalg import norm
from fastpoly.problems._balance import NEGLIGIBLE
from fastpoly.problems._maxwell.static_fields import StaticFields, StaticProjection
from fastpoly.problems._vector_problem import VectorProblem
from fastpoly.spaces import Source
from fastpoly_kernels._numba.jit import Flags, Scalars

#: A larger share of a source is not put down to quadrature. Rules of these degrees then decide, in turn.
_PLAINLY_INCOMPATIBLE = 0.1
_DEGREES = 7, 15
#: Charges below this share of a load's largest entry are not worth a solve.
_ROUND_OFF = 1e-14


class Gauge:
    """Removes from sources and solutions the static fields on which the matrix vanishes."""

    def __init__(self, problem: VectorProblem, is_air: Flags, method: str) -> None:
        """`is_air` flags the cells where β = 0."""
        space, dofs = problem.space, problem.space._basis.cell_dofs(problem.space._sobolev)
        # A field without energy vanishes wherever a mass term, an impedance or a condition acts on it.
        held = problem.surface.diagonal() != 0
        held[problem.fixed] = True
        held[dofs.values[np.repeat(~is_air, np.diff(dofs.offsets))]] = True
        statics = self.statics = StaticFields(space, held, problem.conditions)
        self._space, self._method = space, method
        self._expansion = statics.expansion
        self._restriction = statics.expansion.conj().T.tocsr()

    @cached_property
    def _mass(self) -> csr_array:
        return self._space.mass()

    @cached_property
    def _projection(self) -> StaticProjection:
        return self.statics.projection(self._restriction @ self._mass @ self._expansion, self._method)

    def examine(self, load: Scalars, density: Source) -> tuple[Scalars, float, int]:
        """Return the stray part of a load, its share beyond quadrature error, and the DOF at its peak."""
        if not (self._restriction @ load).any():
            return np.zeros_like(load), 0.0, 0
        # With the mass matrix lumped, weighted norms are the L² norms of the sources behind the loads.
        weights = 1 / np.sqrt(self._mass.diagonal())
        size = norm(weights * load)
        stray = finer_stray = self.stray_part(load)
        excess = norm(weights * stray)
        # A divergence-free function leaves a stray part too, by quadrature. It shrinks with a finer rule.
        if density.by_cell is None and NEGLIGIBLE * size < excess < _PLAINLY_INCOMPATIBLE * size:
            others = load - self._space.load(density)
            for degree in _DEGREES:
                finer_stray = self.stray_part(others + self._load_by_rule(density, degree))
                before, excess = excess, norm(weights * finer_stray)
                if not NEGLIGIBLE * size < excess < before / 2:
                    break
        return stray, excess / size, int(np.argmax((weights * abs(finer_stray))[: self._space.mesh.n_edges]))

    def compatible(self, load: Scalars, density: Source, name: str) -> Scalars:
        """Return the load, which includes that of `density`, less a small part that no field balances."""
        stray, share, edge = self.examine(load, density)
        if share > NEGLIGIBLE:
            mesh = self._space.mesh
            place = mesh.points[mesh.edge_vertices[edge]].mean(axis=0)
            raise InputError(
                "the source is incompatible: where beta = 0 a current must be divergence-free, with no end "
                f"on a magnetic wall or a floating conductor, but {share:.1e} of its norm is not "
                f"(above {NEGLIGIBLE:.0e}), most of all near {show(place)}. If that is the mesh's error in "
                f"following `{name}`, remove it with `project_source=True`. A `Coil`, a `magnetization` and "
                "a closed `line_load` are exact, if they end on one conductor or nowhere."
            )
        return load - stray

    def without_idle_rows(self, load: Scalars) -> Scalars:
        """Clear the load's round-off in the rows of the matrix that are empty where β = 0.

        Only order 2 has such rows: those of the gradients of the edges' bubbles, which follow the edges' own.
        """
        n = self._space.mesh.n_edges
        load = load.copy()
        load[n : 2 * n][np.diff(self._expansion.indptr)[n : 2 * n] > 0] = 0
        return load

    def divergence_free(self, field: Scalars) -> Scalars:
        """Return the field less its static part."""
        return field - self._static_field_with(self._mass @ field)

    def _static_field_with(self, load: Scalars) -> Scalars:
        return self._expansion @ self._projection.field_with(self._restriction @ load)

    def stray_part(self, load: Scalars) -> Scalars:
        """Return the part of a load that acts on static fields, which the matrix cannot balance."""
        own, statics = self._restriction @ load, self.statics
        charges = np.concatenate([statics.gradients.conj().T @ own, statics.loops.conj().T @ own])
        if abs(charges).max(initial=0) <= _ROUND_OFF * abs(own).max(initial=0):
            return np.zeros_like(load)
        return self._mass @ self._static_field_with(load)

    def _load_by_rule(self, density: Source, degree: int) -> Scalars:
        return self._space._basis.load(
            self._space._sobolev, density.on, degree, is_complex=density.is_complex
        )
