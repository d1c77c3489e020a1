"""What the problems return."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fastpoly._arrays import Array, read_only
from fastpoly._core import InputError
from fastpoly._storage import Storable
from fastpoly.solvers import SolveResult
from fastpoly.spaces import Field
from fastpoly_kernels._numba.jit import Floats


@dataclass(frozen=True, eq=False)
class ErrorEstimate(Storable):
    """How far a solution is from the exact one, in the energy norm.

    Attributes:
        total: The estimate of that distance.
        relative: `total` over the solution's own norm.
        by_cell: Where the error lies. The squares add up to that of `total`.
        is_bound: Whether `total` is guaranteed to be no less than the distance.
        caveat: Why it is not, or None.
    """

    total: float
    relative: float
    by_cell: Floats = dataclasses.field(repr=False)
    is_bound: bool
    caveat: str | None

    @classmethod
    def _of(cls, squares: Floats, norm: float, caveat: str | None) -> "ErrorEstimate":
        total = float(np.sqrt(squares.sum()))
        relative = float(total / norm) if norm else np.inf if total else 0.0
        return cls(total, relative, read_only(np.sqrt(squares)), caveat is None, caveat)


class Estimable(Storable):
    """A result that can tell its error. The problem may hold the user's functions, so it is not pickled."""

    _estimator: Callable[[], ErrorEstimate] | None = None
    _estimate: ErrorEstimate | None = None
    _periodic_pairs: Any = None

    def estimate_error(self) -> ErrorEstimate:
        """Estimate the error in the energy norm. For Darcy's and Poisson's problems it is a guaranteed bound.

        The first call does the work. It calls the functions that the problem was given, so they must still
        return the same values.

        Returns:
            `.total`, `.relative`, `.by_cell`, `.is_bound` and `.caveat`.

        Raises:
            InputError: If the result was pickled before this was called, or comes from a distributed solve.

        Examples:
            >>> import fastpoly as fp
            >>> estimate = fp.solve_darcy(fp.meshes.rectangles(16), source=1.0, pressure=0.0).estimate_error()
            >>> print(f"{estimate.relative:.2f}", estimate.is_bound)
            0.06 True
        """
        if self._estimate is None:
            if self._estimator is None:
                raise InputError(
                    "this result does not hold its problem, which an estimate of the error needs. It was "
                    "pickled or deep-copied before one was made, or it comes from a pickled DarcySolver or a "
                    "distributed solve. Solve again in one process, and call `estimate_error()` before "
                    "pickling."
                )
            vars(self).update(_estimate=self._estimator(), _estimator=None)
        return self._estimate  # type: ignore[return-value]

    def _estimated_by(self, estimator: Callable[[], ErrorEstimate], periodicity: dict[str, Any]) -> Self:
        vars(self).update(_estimator=estimator, _periodic_pairs=periodicity["periodic"])
        return self

    def _fields(self) -> list[Field]:
        """Return a field of each space in which the problem was solved."""
        raise NotImplementedError

    def _added_by_user(self, state: dict[str, Any]) -> dict[str, Any]:
        kept = {"_estimate": self._estimate} if self._estimate else {}
        return super()._added_by_user(state) | kept

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


@dataclass(frozen=True, eq=False)
class WellResult(Storable):
    """What one well does.

    Attributes:
        name: The well's name, or None.
        rate: The total into the rock.
        pressure: In the bore, at the first point of the path.
        cells: Those that the path passes through, in its order.
        cell_rates: The rate into each of them.
        indices: The well index of each: its rate for a unit excess of the bore's pressure over the cell's.
    """

    name: str | None
    rate: Any
    pressure: Any
    cells: Array = dataclasses.field(repr=False)
    cell_rates: Array = dataclasses.field(repr=False)
    indices: Array = dataclasses.field(repr=False)


@dataclass(frozen=True, eq=False)
class DarcyResult(Estimable):
    """A solution of Darcy's problem.

    Attributes:
        flux: The flux q, in `HDiv`.
        pressure: The pressure p, in `L2`.
        info: The solver's result, for the system on the faces.
        wells: For each well, its `.rate` into the rock, `.pressure`, `.cells`, `.cell_rates` and `.indices`.
    """

    flux: Field
    pressure: Field
    info: SolveResult
    wells: tuple[WellResult, ...] = ()

    def _fields(self) -> list[Field]:
        return [self.flux, self.pressure]


@dataclass(frozen=True, eq=False)
class FieldResult(Estimable):
    """A solution that is one field.

    Attributes:
        field: The solution.
        info: The solver's result.
    """

    field: Field
    info: SolveResult

    def _fields(self) -> list[Field]:
        return [self.field]


@dataclass(frozen=True, eq=False)
class EigenmodeResult(Estimable):
    """Eigenvalues and their modes.

    Attributes:
        eigenvalues: The values of λ, ascending.
        modes: A field in `HCurl` for each. They are orthonormal in the product weighted by the permittivity.
        n_static: The number of harmonic modes with λ = 0, which were left out.
        info: The solver's result. `x` has a column for each mode, and `residual` is the largest of theirs.
    """

    eigenvalues: Floats
    modes: list[Field]
    n_static: int
    info: SolveResult

    def _fields(self) -> list[Field]:
        return self.modes[:1]
