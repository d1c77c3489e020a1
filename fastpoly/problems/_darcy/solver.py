"""Flow through a porous medium."""

import time
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from fastpoly._arrays import Array
from fastpoly._assembly import as_order
from fastpoly._core import Progress
from fastpoly._storage import Storable
from fastpoly.mesh import Mesh
from fastpoly.problems._conditions import (
    Pairs,
)
from fastpoly.problems._darcy.problem import DarcyProblem
from fastpoly.problems._darcy.second_order import SecondOrderDarcyProblem
from fastpoly.problems._darcy.wells import Well
from fastpoly.problems._options import SolveOptions
from fastpoly.problems._results import DarcyResult

#: A solve after `update` starts from the best extrapolation of this many solutions.
_GUESSES = 2


class DarcySolver(Storable):
    """Darcy's problem, set up once for many sources and boundary values.

    It takes the arguments of `solve_darcy`. Conditions on other faces need a new one.

    Examples:
        >>> import fastpoly as fp
        >>> solver = fp.DarcySolver(fp.meshes.hexagons(4), pressure={"xmin": 1.0, "xmax": 0.0})
        >>> result = solver.solve(pressure={"xmin": 3.0, "xmax": 0.0})
        >>> print(round(result.flux.flux_through("xmax"), 6))
        3.0
    """

    def __init__(
        self,
        mesh: Mesh,
        *,
        permeability: Any = 1.0,
        source: Any = 0.0,
        pressure: Any = None,
        flux: Any = None,
        gravity: Any = 0.0,
        storage: Any = 0.0,
        resistance: Any = None,
        load: ArrayLike | None = None,
        wells: Sequence[Well] | None = None,
        periodic: Pairs = None,
        wavevector: ArrayLike | None = None,
        coordinates: str = "auto",
        order: int = 1,
        rtol: float = 1e-8,
        maxiter: int = 2000,
        method: str = "auto",
        progress: Progress = False,
    ) -> None:
        started = time.perf_counter()
        problem = problem_of(order)(
            mesh, permeability=permeability, source=source, pressure=pressure, flux=flux, gravity=gravity,
            storage=storage, resistance=resistance, load=load, coordinates=coordinates, periodic=periodic,
            wavevector=wavevector, wells=wells, reusable=True,
        )  # fmt: skip
        self._set_up(problem, SolveOptions(rtol, maxiter, method, progress), started)

    def _set_up(self, problem: DarcyProblem, options: SolveOptions, started: float) -> None:
        self._hybrid = problem.hybridise(options)
        self._problem, self._options = problem, options
        self._last: Array | None = None
        self._guesses: list[Array] = []
        self._setup_seconds = time.perf_counter() - started

    def _to_state(self) -> dict[str, Any]:
        return {"problem": self._problem.to_state(), "options": self._options._asdict()}

    def _from_state(self, **state: Any) -> None:
        started = time.perf_counter()
        self._set_up(
            problem_of(state["problem"]["space"].order).from_state(state["problem"]),
            SolveOptions(**state["options"]),
            started,
        )

    def solve(
        self,
        *,
        source: Any = None,
        load: ArrayLike | None = None,
        pressure: Any = None,
        flux: Any = None,
        wells: Sequence[Well] | None = None,
    ) -> DarcyResult:
        """Solve. Each argument replaces, for this call, the one given at set-up.

        Args:
            source: As for `solve_darcy`.
            load: As for `solve_darcy`.
            pressure: New values, on the same faces as at set-up.
            flux: New values, on any faces that had a flux or were closed at set-up.
            wells: The same wells, with new values of their pressures and rates.
        """
        result, self._last = self._problem.solve(
            self._hybrid, source, load, pressure, flux, wells, self._guesses, self._setup_seconds
        )
        return result

    def update(self, *, permeability: Any = None, storage: Any = None) -> None:
        """Take new coefficients, as in a step of time. Later solves start from the last solutions.

        A permeability that is in each cell a multiple of the one before, as when only a mobility changes,
        needs no new element matrices and no new well indices.

        Args:
            permeability: As for `solve_darcy`. By default it stays.
            storage: Likewise.

        Examples:
            >>> import fastpoly as fp
            >>> solver = fp.DarcySolver(fp.meshes.hexagons(4), pressure={"xmin": 1.0, "xmax": 0.0})
            >>> solver.update(permeability=5.0)
            >>> print(round(solver.solve().flux.flux_through("xmax"), 6))
            5.0
        """
        started = time.perf_counter()
        guesses = self._guesses if self._last is None else [self._last, *self._guesses[: _GUESSES - 1]]
        self._set_up(self._problem.updated(permeability, storage), self._options, started)
        self._guesses = guesses


def problem_of(order: Any) -> type[DarcyProblem]:
    return DarcyProblem if as_order(order) == 1 else SecondOrderDarcyProblem


def solve_darcy(
    mesh: Mesh,
    *,
    permeability: Any = 1.0,
    source: Any = 0.0,
    pressure: Any = None,
    flux: Any = None,
    gravity: Any = 0.0,
    storage: Any = 0.0,
    resistance: Any = None,
    load: ArrayLike | None = None,
    wells: Sequence[Well] | None = None,
    periodic: Pairs = None,
    wavevector: ArrayLike | None = None,
    coordinates: str = "auto",
    order: int = 1,
    rtol: float = 1e-8,
    maxiter: int = 2000,
    method: str = "auto",
    progress: Progress = False,
) -> DarcyResult:
    """Solve q = −K (∇p − g), s p + div q = f, by the hybridised mixed method.

    Each cell's mass balance holds to rounding, whatever `rtol` is. Boundary faces that no condition names
    are closed. On a connected part with neither a given pressure nor storage, the sources must balance, and
    the mean pressure is zero.

    Args:
        mesh: A 2D or 3D mesh.
        permeability: K = k/μ, a positive definite coefficient.
        source: f, for each unit of volume.
        pressure: p, as one value for the whole boundary or a dict by name. By name, it may be an
            array over that name's faces.
        flux: Likewise, the outward q·n or the vector q.
        gravity: g, the density times the acceleration: a vector source, which may be a `Field`.
        storage: s, a scalar coefficient that is not negative.
        resistance: A dict `{name: r}`. The pressure drops by r q·n across those faces, as at a fault.
            Where r is `inf`, nothing crosses.
        load: Rates by cell, added to the source.
        wells: A list of `Well`, each at a given pressure or rate.
        periodic: Pairs `(a, b)` of boundary names, where b is a moved by some L, or turned.
        wavevector: k in the Bloch condition u(x + L) = exp(−ik·L) u(x).
        coordinates: As for the spaces.
        order: 1 or 2, as for the spaces.
        rtol: The relative residual of the system on the faces. The solve is then refined until
            the two cells at each face agree on its flux to `rtol` / 100 of the norm of the flux.
        maxiter: The most iterations of the solve, and of each refinement.
        method: `"auto"`, `"amg"` or `"direct"`.
        progress: True for a display on stderr, or a function of (stage, iteration, residual).

    Returns:
        `.flux`, `.pressure`, `.wells` and `.info`.

    Raises:
        InputError: If an argument cannot be used, or the sources of a closed part do not balance.
        ConvergenceError: If the solver fails.

    Examples:
        >>> import fastpoly as fp
        >>> mesh = fp.meshes.hexagons(4)
        >>> result = fp.solve_darcy(mesh, permeability=2.0, pressure={"xmin": 1.0, "xmax": 0.0})
        >>> print(round(result.flux.flux_through("xmax"), 6))
        2.0
    """
    started = time.perf_counter()
    problem = problem_of(order)(
        mesh, permeability=permeability, source=source, pressure=pressure, flux=flux, gravity=gravity,
        storage=storage, resistance=resistance, load=load, coordinates=coordinates, periodic=periodic,
        wavevector=wavevector, wells=wells,
    )  # fmt: skip
    hybrid = problem.hybridise(SolveOptions(rtol, maxiter, method, progress))
    return problem.solve(hybrid, setup_seconds=time.perf_counter() - started)[0]
