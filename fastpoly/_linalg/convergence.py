"""The one definition of convergence, for a solve in one process or in many.

A solve has converged when the true residual ‖b - Ax‖ is below rtol ‖b‖, or below the round-off floor
10 ε ‖|A||x|‖, which is what double precision can attain.
"""

import contextlib
import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_array

from fastpoly._arrays import Array
from fastpoly._core import ConvergenceError, InputError, Report, warn
from fastpoly._linalg.krylov import NullVectorError, Steps
from fastpoly._linalg.policy import KRYLOV
from fastpoly._linalg.sparse import EPSILON, absolute_product_norm, multiply, norm

#: Starts a Krylov method from x and its residual, and improves both in place.
Method = Callable[[Array, Array], Steps]
#: Whether this many iterations are as many as a solve may take.
Limit = Callable[[int], bool]


class Backend(Protocol):
    """A matrix, and reductions over its vectors. Under MPI, a vector holds the rows that a rank owns."""

    #: The size of each row.
    scales: Array

    def multiply(self, x: Array) -> Array:
        """Return A x."""

    def absolute_product_norm(self, x: Array) -> float:
        """Return ‖|A||x|‖."""

    def norm(self, x: Array) -> float:
        """Return the Euclidean norm."""

    def largest(self, x: Array) -> float:
        """Return the maximum norm."""

    def dot(self, x: Array, y: Array) -> Any:
        """Return xᴴ y."""


@dataclass
class SerialBackend:
    """The `Backend` of a matrix in this process. Its `ignored` rows count as zero, and so must x there."""

    matrix: csr_array
    scales: Array
    ignored: Array

    def multiply(self, x: Array) -> Array:
        product = multiply(self.matrix, x)
        product[self.ignored] = 0
        return product

    def absolute_product_norm(self, x: Array) -> float:
        return absolute_product_norm(self.matrix, x)

    def norm(self, x: Array) -> float:
        return norm(x)

    def largest(self, x: Array) -> float:
        return float(np.abs(x).max())

    def dot(self, x: Array, y: Array) -> Any:
        return np.einsum("i,i->", x.conj(), y)


class Status(enum.Enum):
    """How a solve ended."""

    CONVERGED = enum.auto()
    AT_FLOOR = enum.auto()
    INCOMPATIBLE = enum.auto()
    STALLED = enum.auto()
    OUT_OF_ITERATIONS = enum.auto()

    @property
    def is_success(self) -> bool:
        return self in (Status.CONVERGED, Status.AT_FLOOR)


@dataclass
class ConvergenceMonitor:
    """Drives one solve of A x = b, for a b that is not zero, and improves x in place.

    Attributes:
        highest_floor: A residual above this is never put down to round-off. It is for methods that do not
            show their iterates, whose growth would otherwise tell a singular matrix.
        history: Relative residuals. The first and the last are true ones.
        reduction: The factor by which the method that is running should lower the residual.
    """

    backend: Backend
    b: Array
    x: Array
    rtol: float
    report: Report
    highest_floor: float = math.inf
    iterations: int = 0
    history: list[float] = field(default_factory=list)
    reduction: float = 1.0

    def __post_init__(self) -> None:
        self._b_norm = self.backend.norm(self.b)

    def count(self, residual_norm: float) -> None:
        """Record an iteration."""
        self.iterations += 1
        self.history.append(residual_norm / self._b_norm)
        self.report("solve", self.iterations, self.history[-1])

    def iterations_to_go(self) -> float:
        """Estimate the iterations still needed, from the rate over the second half of those so far."""
        half = len(self.history) // 2
        earlier, best = min(self.history[: half + 1]), min(self.history)
        if best <= self.rtol:
            return 0.0
        if not best < earlier:
            return math.inf
        return half * math.log(best / max(self.rtol, EPSILON)) / math.log(earlier / best)

    def _true_residual(self) -> Array:
        """Return b - A x, and make its norm the last of the history."""
        r = self.b - self.backend.multiply(self.x) if self.backend.largest(self.x) else self.b.copy()
        self.history[-1:], self._residual = [self.backend.norm(r) / self._b_norm], r
        return r

    def _size(self, x: Array, weights: Array | None = None) -> float:
        """Return a norm of x in the units of b."""
        return self.backend.norm((self.backend.scales if weights is None else weights) * x)

    def _is_below_floor(self) -> bool:
        floor = 10 * EPSILON * self.backend.absolute_product_norm(self.x) / self._b_norm
        return self.history[-1] <= min(floor, self.highest_floor)

    def refine(self, solve: Callable[[Array], Array], weights: Array | None = None) -> Status:
        """Solve by iterative refinement with the inverse of a slightly shifted matrix.

        `weights` take the place of the rows' sizes in judging whether x has settled.
        """
        self.x[:] = 0
        r = self._true_residual()
        for step in range(KRYLOV.refinement_steps):
            correction = solve(r)
            self.x += correction
            self.history.append(math.nan)
            r = self._true_residual()
            if step == 0:  # the error of the shift is still in x
                continue
            if self.history[-1] <= self.rtol:
                return Status.CONVERGED
            # With an incompatible source every step adds the same null vector, and the floor rises with x.
            settled = self._size(correction, weights) <= 0.1 * self._size(self.x, weights)
            if settled and self._is_below_floor():
                return Status.AT_FLOOR
        return Status.STALLED if settled else Status.INCOMPATIBLE

    def iterate(self, method: Method, should_stop: Limit, *, polish: bool = False) -> Status:
        """Solve by a Krylov method. With `polish`, go on beyond `rtol` for as long as that helps."""
        self._drop_null_guess()
        status = self._converge(method, should_stop)
        if not status.is_success:
            return status
        self._polish(method, should_stop, KRYLOV.polish_factor * self.rtol if polish else math.inf)
        return Status.CONVERGED if self.history[-1] <= self.rtol else Status.AT_FLOOR

    def _drop_null_guess(self) -> None:
        """Start from zero if the guess is a null vector, up to round-off. It would only raise the floor."""
        backend, x = self.backend, self.x
        if backend.largest(x):
            energy = abs(backend.dot(x, backend.multiply(x)))
            if not energy > 100 * EPSILON * backend.norm(np.sqrt(backend.scales) * x) ** 2:
                x[:] = 0

    def _converge(self, method: Method, should_stop: Limit) -> Status:
        """Run the method, and restart it whenever its recursive residual has drifted from the true one."""
        r = self._true_residual()
        iterates = [(0.0, 1.0)]  # the size of each, with its residual
        while self.history[-1] > self.rtol:
            if should_stop(self.iterations):
                return Status.OUT_OF_ITERATIONS
            start, found_null_vector = self.history[-1], False
            self.reduction = max(self.rtol, EPSILON) / start
            try:
                self._run(method(self.x, r), should_stop, iterates)
            except NullVectorError:
                found_null_vector = True
            r = self._true_residual()
            if self.history[-1] <= self.rtol:
                break
            if self._is_below_floor():
                # The floor grows with x, so a growing null-space component can make a failed solve look
                # converged. Accept only a residual below a third of its best while x was ten times smaller.
                size = self._size(self.x)
                before = min(
                    (residual for earlier, residual in iterates if earlier <= size / 10), default=1.0
                )
                return Status.AT_FLOOR if self.history[-1] < before / 3 else Status.INCOMPATIBLE
            if found_null_vector:
                return Status.INCOMPATIBLE
            if not should_stop(self.iterations) and not self.history[-1] < start / 2:
                return Status.STALLED
        return Status.CONVERGED if self.history[-1] <= self.rtol else Status.STALLED

    def _run(self, steps: Steps, should_stop: Limit, iterates: list[tuple[float, float]]) -> None:
        """Take steps until it is time to look at the true residual."""
        good_enough = None
        for residual_norm, size in steps:
            self.count(residual_norm)
            residual, roundoff = self.history[-1], EPSILON * size / self._b_norm
            iterates.append((size, residual))
            if good_enough is not None and not residual < self.history[-2]:
                self.x[:] = good_enough
                return
            if not residual > max(self.rtol, roundoff) or should_stop(self.iterations):
                return
            if residual <= 10 * roundoff:  # surely below the floor, but go on for as long as that helps
                good_enough = self.x.copy()

    def _polish(self, method: Method, should_stop: Limit, goal: float) -> None:
        """Go on from a converged x until every row is solved and the residual is below `goal`, if that helps.

        Huge rows, as from a penalty, can fill the norm of b, so that the residual says nothing of the others.
        The change that a Jacobi step would make to x weighs all rows alike, so it must be small too.
        """
        backend, r = self.backend, self._residual
        unit = backend.largest(self.x)  # keeps squares in range
        weights = np.divide(1 / unit, backend.scales, out=np.zeros(len(r)), where=backend.scales > 0)
        tolerance, goal = max(self.rtol, 1000 * EPSILON), max(goal, 10 * EPSILON)

        def shortfall(slack: float) -> float:
            jacobi_step = backend.norm(weights * r) / backend.norm(self.x / unit)
            return max(jacobi_step / (slack * tolerance), backend.norm(r) / self._b_norm / goal)

        if should_stop(self.iterations) or not shortfall(10) > 1:
            return
        least = shortfall(0.1)
        self.reduction = 1 / least
        best, idle, patience = self.x.copy(), 0, KRYLOV.idle_steps + self.iterations // 10
        with contextlib.suppress(NullVectorError):
            for residual_norm, _ in method(self.x, r):
                self.count(residual_norm)
                idle += 1
                # The iterates of a singular system drift in the end, so only those that still pass are kept.
                if (now := shortfall(0.1)) < least and self._passes():
                    best[:], least, idle = self.x, now, 0
                if least <= 1 or idle >= patience or should_stop(self.iterations):
                    break
        self.x[:] = best
        self._true_residual()

    def _passes(self) -> bool:
        self._true_residual()
        return self.history[-1] <= self.rtol or self._is_below_floor()

    def conclude(self, status: Status, solution: Array, advice: str, *, quiet: bool) -> None:
        """Raise unless the solve succeeded, and warn if the floor decided. `advice` is what else to try."""
        if not status.is_success:
            raise ConvergenceError(self._failure(status, advice), self.history, solution)
        if not np.isfinite(solution).all():
            raise InputError("the solution overflows double precision. Choose other units for A or b.")
        if status is Status.AT_FLOOR and not quiet:
            warn(
                "the solve stopped at the rounding floor, with a relative residual of "
                f"{self.history[-1]:.1e} where rtol is {self.rtol:g}. "
                "Double precision allows little better for this matrix."
            )

    def _failure(self, status: Status, advice: str) -> str:
        reached = f"the relative residual is {self.history[-1]:.1e}, and rtol is {self.rtol:g}"
        if status is Status.INCOMPATIBLE:
            return (
                "the matrix is singular, and the source is incompatible with it, so there is no solution "
                f"(the relative residual got no lower than {np.nanmin(self.history):.1e}). Fix some "
                "unknowns, add a mass term, or make the source compatible: it must sum to zero in a closed "
                "domain, and be free of divergence where a curl-curl problem has no mass term. For waves, "
                "move off resonance. A contrast of 1e12 or more in a coefficient can make a matrix singular "
                "to rounding: lower it."
            )
        if status is Status.STALLED:
            return (
                f"the solve stalled: {reached}. The matrix is singular or nearly so. "
                f"Check the fixed unknowns and that the source is compatible, or {advice}."
            )
        return (
            f"too few iterations: after {self.iterations} {reached}. Raise maxiter, or {advice}. If the "
            "history has stopped falling, the system may be singular with an incompatible source."
        )
