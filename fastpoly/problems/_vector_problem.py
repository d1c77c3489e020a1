"""A problem in H(curl) or H(div), read from its arguments, and its solve."""

from functools import partial
from typing import NamedTuple

from scipy.sparse import csr_array

from fastpoly.problems._conditions import Conditions, FaceValue
from fastpoly.problems._estimates.recovery import VectorData, estimate_vector
from fastpoly.problems._options import SolveOptions
from fastpoly.problems._results import FieldResult
from fastpoly.problems._thin_cells import Gather, alone, warn_of_thin_cells
from fastpoly.solvers import Solver, SolveResult
from fastpoly.spaces import Coefficient, Field, HCurl, HDiv, Source
from fastpoly_kernels._numba.jit import Ints, Scalars


class VectorProblem(NamedTuple):
    """Find u with (α du, dv) + (β u, v) + ⟨c u, v⟩ = load(v), where d is the curl or the divergence."""

    space: HCurl | HDiv
    conditions: Conditions
    stiffness: Coefficient  # α
    mass: Coefficient  # β
    surface: csr_array  # the matrix of ⟨c u, v⟩, from impedance conditions
    density: Source  # the argument `source`
    load: Scalars  # of all sources, `density` among them
    essential: list[FaceValue]  # the essential conditions that have values
    fixed: Ints  # the unknowns of those, and of the closed boundary
    values: Scalars  # by unknown, 0 where it is free
    data: VectorData | None = None  # what an estimate of the error needs

    def matrix(self) -> csr_array:
        matrix = self.space.assemble(stiffness=self.stiffness, mass=self.mass)
        return matrix + self.surface if self.surface.nnz else matrix

    def solver(self, options: SolveOptions) -> Solver:
        """Assemble, and set up the solver in one process."""
        arguments = {**self.conditions.periodicity, **options._asdict()}
        return Solver(self.matrix(), space=self.space, fixed=self.fixed, copy=False, **arguments)

    def solve(self, options: SolveOptions) -> SolveResult:
        """Assemble and solve in one process."""
        # Boundary values swell the right-hand side far beyond the source, so they call for more digits.
        return self.solver(options).solve(self.load, values=self.values, polish=bool(self.values.any()))

    def result(self, info: SolveResult, gather: Gather = alone) -> FieldResult:
        """Wrap the solution, with a warning if thin cells have spoiled it."""
        warn_of_thin_cells(self.space, info.x, self.stiffness, self.mass, "the field", gather)
        result = FieldResult(Field(self.space, info.x), info)
        if self.data is None or gather is not alone:  # one rank sees only a part of the error
            return result
        return result._estimated_by(partial(estimate_vector, self.data, result.field), self.data.periodicity)
