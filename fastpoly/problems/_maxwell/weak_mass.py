"""Maxwell's equations where β is not 0, but so small that round-off in the stiffness term exceeds it.

On a curl-free field s the stiffness vanishes, so the equation says sᴴ M E = sᴴ b, with the mass matrix M
alone. The assembled matrix has lost that condition. It is imposed here, before and after the solve.
"""

import numpy as np
from scipy import sparse

from fastpoly._linalg import as_csr
from fastpoly.problems._balance import NEGLIGIBLE
from fastpoly.problems._maxwell.gauge import Gauge
from fastpoly.problems._vector_problem import VectorProblem
from fastpoly.solvers import TIGHT, Solver
from fastpoly_kernels._numba.jit import Flags, Scalars

#: Where β is exactly 0, this share of the least other β stands in for it, so that potentials are unique.
_VOID = 1e-8


class WeakMass:
    """Finds the part of E that is curl-free and vanishes outside the cells with a negligible β."""

    def __init__(self, problem: VectorProblem, is_weak: Flags, is_air: Flags, method: str) -> None:
        """`is_weak` flags those cells, and `is_air` the ones among them where β = 0."""
        self._gauge, self._density = Gauge(problem, is_weak, method), problem.density
        self._mass = mass = problem.space.mass(problem.mass)
        if is_air.any():
            sizes = abs(problem.mass.cell_means()).max(axis=1)
            diagonal = mass.diagonal()
            phase = np.sign(diagonal[np.argmin(np.where(diagonal != 0, abs(diagonal), np.inf))])
            mass = mass + problem.space.mass(is_air * (_VOID * phase * sizes[sizes > 0].min(initial=np.inf)))
        statics = self._gauge.statics
        self._gradients = as_csr(statics.expansion @ statics.gradients)
        self._divergence = sparse.csr_array(self._gradients.conj().T)
        method = "direct" if statics.has_jumps else method
        self._laplacian = Solver(
            self._divergence @ (mass @ self._gradients), space=None, method=method, copy=False
        )
        self._loops = (statics.expansion @ statics.loops).astype(np.result_type(statics.loops, mass.dtype))
        for loop in self._loops.T:
            loop -= self._gradient_with(mass @ loop)
        self._loop_loads = self._loops.conj().T @ mass
        self._static: Scalars | float = 0.0

    def _gradient_with(self, load: Scalars) -> Scalars:
        return self._gradients @ self._laplacian.solve(self._divergence @ load, rtol=TIGHT, quiet=True).x

    def _static_field_with(self, load: Scalars) -> Scalars:
        """Return the static field E with sᴴ M E = sᴴ load, for all static s."""
        field = self._gradient_with(load)
        if not self._loops.size:
            return field
        rest = self._loops.conj().T @ load - self._loop_loads @ field
        return field + self._loops @ np.linalg.solve(self._loop_loads @ self._loops, rest)

    def without_charges(self, load: Scalars, project: bool) -> Scalars:
        """Return the load less its divergence, whose field `corrected` adds back.

        A divergence at the level of round-off or quadrature is dropped: divided by β, it would swamp E.
        With `project`, any divergence is.
        """
        stray, share, _ = self._gauge.examine(load, self._density)
        if project or share <= NEGLIGIBLE:
            return load - stray
        self._static = self._static_field_with(load)
        load = load - self._mass @ self._static
        return load - self._gauge.stray_part(load)

    def corrected(self, field: Scalars) -> Scalars:
        """Return the solution, given that for the load without charges."""
        return field - self._static_field_with(self._mass @ field) + self._static
