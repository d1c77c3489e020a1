"""The system of the free DOFs: chooses a method, sets it up, and runs it."""

import contextlib
import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from fastpoly._arrays import Array
from fastpoly._core import cached_property
from fastpoly._linalg import (
    DIRECT,
    KRYLOV,
    KRYLOV_METHODS,
    Conjugated,
    ConvergenceMonitor,
    ExternalPreconditioner,
    Factorisation,
    FactorisationError,
    FactorLimit,
    IndefiniteError,
    LevelSummary,
    Operator,
    Preconditioner,
    SerialBackend,
    Status,
    Symmetry,
    adjoint_of,
    advection_multigrid,
    as_csr,
    bytes_of,
    diagonal_of,
    factor_cost,
    front_width,
    hermitian_part,
    is_scattered,
    local_order,
    make_level,
    rotation_of,
    row_scales,
    submatrix,
    symmetry_of,
    symmetry_of_map,
)
from fastpoly.solvers._constraints import Constraints
from fastpoly.solvers._context import SpaceContext
from fastpoly.solvers._definite import definite_shift
from fastpoly.solvers._dissection import dissection_order
from fastpoly.solvers._preconditioners import PreconditionerFactory, first_order_preconditioner
from fastpoly.solvers._second_order import at_any_order
from fastpoly.solvers._stiff_rows import capped_scales, stiffened
from fastpoly.spaces import L2, HCurl, HDiv

_KRYLOV_FOR = {Symmetry.HERMITIAN: "CG", Symmetry.COMPLEX_SYMMETRIC: "COCG", Symmetry.NONE: "GMRES"}
#: How far each step of refinement lowers the residual, if the rounding floor lets it.
_STEP_RTOL = 1e-6


def is_worth_padding(full: csr_array, context: SpaceContext, constraints: Constraints) -> bool:
    """Whether ignoring the fixed rows of a matrix is cheaper than copying the others.

    Only the auxiliary-space cycles can ignore rows. The copy would be a third of their memory.
    """
    return (
        isinstance(context.space, HCurl | HDiv)
        and context.periodic is None
        and full.nnz > KRYLOV.padding_entries
        and len(constraints.fixed) < KRYLOV.padding_share * constraints.n
        and not is_scattered(full)
    )


class ReducedSystem:
    """A matrix on its free DOFs. One of the `set_up` methods gives it factors or a preconditioner.

    Attributes:
        scales: The size of each row.
        method: The method that the next solve takes.
        krylov: The name of its Krylov method, if it iterates.
        obstacle: Why `auto` could not factorise, if it has tried and failed.
    """

    _preconditioner: Preconditioner

    def __init__(
        self, full: csr_array, context: SpaceContext, constraints: Constraints, copies: bool
    ) -> None:
        self.matrix = constraints.reduce(full, copy=copies)
        self._context, self._constraints = context, constraints
        self._is_auto = False
        self._factors: Factorisation | None = None
        self.krylov: str | None = None
        self.obstacle: str | None = None
        self._rotation: complex | None = None  # set if the preconditioner is not Hermitian
        self._definite_rotation: complex | None = None  # set if it was built from the matrix with no shift

    def set_up(self, full: csr_array, method: str, factory: PreconditionerFactory | None) -> None:
        """Factorise, or build a preconditioner. This may reorder the constraints' free DOFs."""
        self._is_auto = method == "auto"
        diagonal = diagonal_of(self.matrix)
        self.scales = row_scales(self.matrix, diagonal)
        padding = self._constraints.padding
        self.scales[padding] = 0.0
        if method == "direct":
            self._factorise()
        elif not (self._is_within(DIRECT.definite) and self._try_factors()):
            if not len(padding) and (order := local_order(self.matrix)) is not None:
                self._constraints.reorder(order)
                self.matrix, self.scales = submatrix(self.matrix, order, order), self.scales[order]
                diagonal = diagonal[order]
            self._set_up_multigrid(full, diagonal, factory)

    def set_up_with(self, preconditioner: ExternalPreconditioner) -> None:
        """Iterate with the user's preconditioner. CG and COCG need it to be as symmetric as the matrix."""
        self.matrix = self.matrix.astype(
            np.result_type(self.matrix.dtype, preconditioner.operator.dtype), copy=False
        )
        self.scales = row_scales(self.matrix, diagonal_of(self.matrix))
        self._symmetry, self._preconditioner = symmetry_of(self.matrix, self.scales), preconditioner
        inverse_scales = np.divide(1.0, self.scales, out=np.zeros(len(self.scales)), where=self.scales > 0)
        # The loose tolerance allows for a preconditioner in single precision.
        own = symmetry_of_map(lambda b: self.precondition(b.astype(self.matrix.dtype)), inverse_scales, 1e-5)
        is_real = preconditioner.operator.dtype.kind != "c"
        suits = own is self._symmetry or (own is Symmetry.HERMITIAN and is_real)
        self.method, self.krylov = "krylov", _KRYLOV_FOR[self._symmetry if suits else Symmetry.NONE]

    def _set_up_multigrid(
        self, full: csr_array, diagonal: Array, factory: PreconditionerFactory | None
    ) -> None:
        """Build from a Hermitian, semidefinite stand-in, unless factors turn out to suit better."""
        context, constraints, self._factory = self._context, self._constraints, factory
        sizes = self.scales.copy()
        sizes[constraints.padding], diagonal[constraints.padding] = np.inf, 0  # so that they have no say
        self._symmetry = symmetry_of(self.matrix, sizes)
        self.method, self.krylov = "amg", _KRYLOV_FOR[self._symmetry]
        rotation = rotation_of(diagonal, self._symmetry)
        with contextlib.suppress(IndefiniteError):
            self._set_up_definite(rotation)
            self._definite_rotation = rotation
            return
        if self._is_within(DIRECT.indefinite) and self._try_factors():
            return
        if context.space is not None and not isinstance(context.space, L2):
            hermitian = hermitian_part(self.matrix, self._symmetry, rotation)
            shift = constraints.reduce(definite_shift(context.space, full, rotation))
            for factor in (1, 8):  # the shift is a local mean, which an anisotropic coefficient can exceed
                with contextlib.suppress(IndefiniteError):
                    self._preconditioner = self._build(as_csr(hermitian + factor * shift))
                    return
        self._preconditioner = make_level(Operator.of(as_csr(diags_array(self.scales))), [])  # Jacobi

    def _set_up_definite(self, rotation: complex) -> None:
        # The maps of a Bloch wave are complex, so its Galerkin products would not stay symmetric.
        if self._symmetry is Symmetry.COMPLEX_SYMMETRIC and not self._context.has_bloch_phase:
            self._preconditioner = self._build(self.matrix, rotation)
            self._rotation = rotation
        elif self._is_advective(rotation):
            self._preconditioner = advection_multigrid(Operator.of(self.matrix))
            self._rotation = rotation
        else:
            self._preconditioner = self._build(hermitian_part(self.matrix, self._symmetry, rotation))

    def _is_advective(self, rotation: complex) -> bool:
        """Whether the matrix is a real scalar one that is not symmetric."""
        space = self._context.space
        is_scalar = self._factory is None and (space is None or not space._shape)
        return (
            is_scalar and self._symmetry is Symmetry.NONE and self.matrix.dtype.kind != "c" and rotation == 1
        )

    def _build(self, matrix: csr_array, rotation: complex | None = None) -> Preconditioner:
        operator = Operator.of(matrix, rotation=rotation, ignored=self._constraints.padding)
        if self._factory is not None:
            return self._factory.build(operator, self._constraints.free)
        return at_any_order(first_order_preconditioner, self._context, operator, self._constraints)

    @cached_property
    def _exported(self) -> Preconditioner:
        """The preconditioner that users get for SciPy's solvers, which expect a Hermitian one."""
        if self._rotation is not None:
            with contextlib.suppress(IndefiniteError):
                return self._build(hermitian_part(self.matrix, self._symmetry, self._rotation))
        return self._preconditioner

    @cached_property
    def _adjoint_preconditioner(self) -> Preconditioner:
        if self._rotation is None:
            return self._preconditioner.adjoint()
        if self._symmetry is Symmetry.COMPLEX_SYMMETRIC:
            return Conjugated(self._preconditioner)
        return advection_multigrid(Operator.of(self._adjoint))

    def _factorise(self) -> None:
        space = self._context.space
        is_solid = space is not None and space.mesh.dim == 3
        order = partial(dissection_order, space, self._constraints) if is_solid else None
        self._factors = Factorisation(self.matrix, self.scales, order)
        self.method, self.krylov = "direct", None

    def _try_factors(self, monitor: ConvergenceMonitor | None = None) -> bool:
        """Factorise if `auto` may, and return whether there are factors. A failure is not repeated."""
        if self._is_auto and self._factors is None and self.obstacle is None:
            if monitor is not None:
                monitor.report("factorise", 0, 1.0)
            try:
                self._factorise()
            except FactorisationError as error:
                self.obstacle = error.cause
        return self._factors is not None

    @cached_property
    def _front(self) -> float:
        return front_width(self.matrix)

    def _is_within(self, limit: FactorLimit) -> bool:
        n = self.matrix.shape[0]
        return self._is_auto and (
            n <= DIRECT.always_below or (n <= limit.unknowns and self._front <= limit.front)
        )

    def _is_slow(self, monitor: ConvergenceMonitor) -> bool:
        """Whether factors would end the solve sooner than the iteration."""
        if not self._is_auto or self.obstacle or monitor.iterations < DIRECT.fewest_iterations:
            return False
        cost = factor_cost(self.matrix, self._front)
        return monitor.iterations >= DIRECT.patience * cost and monitor.iterations_to_go() > cost

    @cached_property
    def _adjoint(self) -> csr_array:
        is_hermitian = self._factors is None and self._symmetry is Symmetry.HERMITIAN
        return self.matrix if is_hermitian else adjoint_of(self.matrix)

    def levels(self) -> list[LevelSummary]:
        """Describe the matrix, and what was built for it."""
        matrix = LevelSummary("matrix", 0, self.matrix.shape[0], self.matrix.nnz, bytes_of(self.matrix))
        return [matrix, *(self._factors or self._preconditioner).levels("finest")]

    def precondition(self, b: Array, *, adjoint: bool = False) -> Array:
        """Return an approximation of A⁻¹ b, or of A⁻ᴴ b."""
        if self._factors is not None:
            return self._factors.solve(b, adjoint=adjoint)
        x = np.empty_like(b)
        (self._exported.adjoint() if adjoint else self._exported).bind(b.dtype)(b, x)
        return x

    def backend(self, adjoint: bool) -> SerialBackend:
        """Return the matrix, or its adjoint, as a `ConvergenceMonitor` takes it."""
        return SerialBackend(
            self._adjoint if adjoint else self.matrix, self.scales, self._constraints.padding
        )

    def solve(
        self, monitor: ConvergenceMonitor, maxiter: int, adjoint: bool, polish: bool
    ) -> tuple[Status, str]:
        """Run the monitor's solve. Return how it ended, and the method that ended it."""
        method, krylov, factors = self.method, self.krylov, self._factors
        if factors is None and krylov is not None:
            preconditioner = self._adjoint_preconditioner if adjoint else self._preconditioner
            run = partial(self._iteration, krylov, adjoint=adjoint, dtype=monitor.b.dtype)

            def should_stop(n: int) -> bool:
                # Factorising between two steps lets the iteration go on undisturbed if that fails.
                return n >= maxiter or (self._is_slow(monitor) and self._try_factors(monitor))

            status = monitor.iterate(run(preconditioner), should_stop, polish=polish)
            if status in (Status.INCOMPATIBLE, Status.STALLED) and (safer := preconditioner.fallback()):
                monitor.x[:] = 0
                status = monitor.iterate(run(safer), should_stop, polish=polish)
            if self._blames_stiff_rows(status, monitor) and (stiff := self._stiffened) is not None:
                inverse = partial(stiff._approximate, monitor, maxiter, adjoint)
                status = monitor.refine(inverse, self._capped_scales)
            if status.is_success or not (
                self._deserves_factors(status, monitor) and self._try_factors(monitor)
            ):
                return status, method
        assert self._factors is not None
        inverse = partial(self._factors.solve, adjoint=adjoint)
        status = monitor.refine(inverse)
        if not status.is_success and self._capped_scales is not None:
            status = monitor.refine(inverse, self._capped_scales)
        return status, "direct"

    @cached_property
    def _capped_scales(self) -> Array | None:
        is_vector = isinstance(self._context.space, HCurl | HDiv)
        return capped_scales(self.matrix, self.scales) if is_vector else None

    def _blames_stiff_rows(self, status: Status, monitor: ConvergenceMonitor) -> bool:
        """Whether the round-off of stiff rows may have ended an iteration too soon."""
        is_doubtful = status is Status.AT_FLOOR and monitor.history[-1] > KRYLOV.doubtful_floor
        is_suspect = is_doubtful or status in (Status.INCOMPATIBLE, Status.STALLED)
        return is_suspect and self._capped_scales is not None

    @cached_property
    def _stiffened(self) -> "ReducedSystem | None":
        """The system whose diagonal outweighs its round-off, or None if it is indefinite all the same."""
        if self._definite_rotation is not None:
            system = copy.copy(self)
            for name in ("_adjoint", "_adjoint_preconditioner"):
                vars(system).pop(name, None)
            system.matrix = stiffened(self.matrix)
            with contextlib.suppress(IndefiniteError):
                system._set_up_definite(self._definite_rotation)
                return system
        return None

    def _iteration(
        self, krylov: str, preconditioner: Preconditioner, adjoint: bool, dtype: np.dtype[Any]
    ) -> Callable[[Array, Array], Any]:
        matrix, padding = self._adjoint if adjoint else self.matrix, self._constraints.padding
        return partial(KRYLOV_METHODS[krylov], matrix, self.scales, padding, preconditioner.bind(dtype))

    def _approximate(self, outer: ConvergenceMonitor, maxiter: int, adjoint: bool, b: Array) -> Array:
        """Return one step of refinement, and count its iterations as the outer solve's."""
        monitor = ConvergenceMonitor(self.backend(adjoint), b, np.zeros_like(b), _STEP_RTOL, outer.report)
        preconditioner = self._adjoint_preconditioner if adjoint else self._preconditioner
        limit = min(maxiter - outer.iterations, DIRECT.fewest_iterations)
        method = self._iteration(_KRYLOV_FOR[self._symmetry], preconditioner, adjoint, b.dtype)
        monitor.iterate(method, lambda n: n >= limit)
        outer.iterations += monitor.iterations
        return monitor.x

    def _deserves_factors(self, status: Status, monitor: ConvergenceMonitor) -> bool:
        """Whether to factorise after an iteration has failed."""
        if status is Status.INCOMPATIBLE:
            # A contrast near 1e12 can look like a null vector, so cheap factors give a second opinion.
            return self._is_within(DIRECT.indefinite)
        # Whoever allows only a few iterations wants a quick answer, even if it is a failure.
        return status is Status.STALLED or monitor.iterations >= DIRECT.fewest_iterations
