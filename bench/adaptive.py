"""Rows on adaptive refinement: the time from a coarse mesh to a true error, beside NGSolve's own loop.

Each loop runs until its true error is small enough, which is measured off the clock. The time to the error is
interpolated between its last two steps.
"""

import contextlib
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import ngsolve as ng
import numpy as np
from netgen import occ
from scipy.sparse.linalg import LinearOperator, eigsh

import fastpoly as fp
from bench.measure import interleaved
from bench.results import Line, Result
from bench.settings import THREADS, Settings

#: ∫ |∇u|² over the L-shape for u = r^(2/3) sin(2θ/3), which is 2 ∫ sec^(4/3) θ dθ from 0 to π/4.
_ANGLES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_ENERGY = np.pi / 4 * _WEIGHTS @ np.cos(np.pi / 8 * (_ANGLES + 1)) ** (-4 / 3)
#: The first eigenvalue of Fichera's corner, from Monique Dauge's benchmarks for Maxwell's equations.
_FICHERA = 3.21987401386
_FRACTION = 0.6

ng.SetNumThreads(THREADS)
ng.ngsglobals.msg_level = 0


class _ReachedError(Exception):
    """Ends a loop."""


class _Race:
    """Keeps the clock of one loop."""

    def __init__(self, goal: float) -> None:
        self._goal, self._start, self._steps, self.unknowns = goal, 0.0, [], 0

    def start(self) -> None:
        """Start the clock, once the first mesh is made."""
        self._start = time.perf_counter()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._start += time.perf_counter() - began

    def lap(self, unknowns: int, error: Callable[[], float]) -> None:
        """Stop the clock after a solve, and measure its error."""
        seconds, self.unknowns = time.perf_counter() - self._start, unknowns
        with self.paused():
            self._steps.append((-np.log(error()), np.log(seconds)))
        if self._steps[-1][0] >= -np.log(self._goal):
            raise _ReachedError

    def seconds(self) -> float:
        return float(np.exp(np.interp(-np.log(self._goal), *np.transpose(self._steps[-2:]))))


def _compare(settings: Settings, work: str, goal: float, loops: dict[str, Callable[[_Race], Any]]) -> Line:
    races = {}

    def run(name: str) -> float:
        races[name] = _Race(goal)
        with contextlib.suppress(_ReachedError):
            loops[name](races[name])
        return races[name].seconds()

    seconds = interleaved({name: partial(run, name) for name in loops}, settings)
    note = f"{races['ours'].unknowns:,} unknowns against {races['NGSolve'].unknowns:,}"
    return Line(work, seconds["ours"], "NGSolve", seconds["NGSolve"], (1,), speedup=True, note=note)


def _peer_mesh(dim: int) -> ng.Mesh:
    """The square or cube (−1, 1)^dim, less the part where x > 0 and the other coordinates are negative."""
    if dim == 2:
        shape = occ.MoveTo(-1, -1).Rectangle(2, 2).Face() - occ.MoveTo(0, -1).Rectangle(1, 1).Face()
    else:
        shape = occ.Box((-1, -1, -1), (1, 1, 1)) - occ.Box((0, -1, -1), (1, 0, 0))
    return ng.Mesh(occ.OCCGeometry(shape, dim=dim).GenerateMesh(maxh=dim / 2 - 0.5))


def _peer_refine(mesh: ng.Mesh, density: ng.CF, order: int) -> None:
    """Dörfler's marking, as ours, and Netgen's bisection."""
    integrals = ng.Integrate(density, mesh, order=2 * order, element_wise=True)
    squares = integrals.NumPy()  # a view, which does not keep the vector alive
    falling = np.sort(squares)[::-1]
    least = falling[np.searchsorted(falling.cumsum(), _FRACTION * falling.sum())]
    mesh.SetRefinementFlags((squares >= least).tolist())
    mesh.Refine()


def _potential(x: np.ndarray) -> np.ndarray:
    angles = 0.75 * np.pi + np.arctan2(-x[:, 0] - x[:, 1], x[:, 1] - x[:, 0])
    return np.hypot(*x.T) ** (2 / 3) * np.sin(2 * angles / 3)


def _our_l_shape(order: int, race: _Race) -> None:
    def error(flux: fp.Field) -> float:
        # By Green's formula, which needs no quadrature at the corner.
        return np.sqrt(
            1 + (flux.norm() ** 2 + 2 * flux.space.boundary_load(_potential) @ flux.dofs) / _ENERGY
        )

    def solve(mesh: fp.Mesh) -> Any:
        result = fp.solve_darcy(mesh, pressure=_potential, order=order)
        race.lap(len(result.info.x), partial(error, result.flux))
        return result

    square = fp.meshes.rectangles(4, bounds=[(-1, 1)] * 2)
    mesh = fp.meshes.submesh(square, lambda x: (x[:, 0] < 0) | (x[:, 1] > 0))
    race.start()
    fp.adapt(solve, mesh, rtol=1e-12, fraction=_FRACTION)


def _peer_l_shape(order: int, race: _Race) -> None:
    """The loop of NGSolve's tutorial: H1 elements, and the distance of their flux from H(div)."""
    mesh, radius = _peer_mesh(2), ng.sqrt(ng.x**2 + ng.y**2)
    angle = 0.75 * np.pi + ng.atan2(-ng.x - ng.y, ng.y - ng.x)
    exact = radius ** (2 / 3) * ng.sin(2 * angle / 3)
    slope = 2 / 3 * radius ** (-1 / 3) * ng.CF((-ng.sin(angle / 3), ng.cos(angle / 3)))

    def error(u: ng.GridFunction) -> float:
        across = ng.Integrate(
            u * slope * ng.specialcf.normal(2) * ng.ds(skeleton=True, bonus_intorder=8), mesh
        )
        return np.sqrt(1 + (ng.Integrate(ng.grad(u) ** 2, mesh, order=2 * order) - 2 * across) / _ENERGY)

    race.start()
    with ng.TaskManager():
        while True:
            space = ng.H1(mesh, order=order, dirichlet=".*")
            (trial, test), u = space.TnT(), ng.GridFunction(space)
            matrix = ng.BilinearForm(ng.grad(trial) * ng.grad(test) * ng.dx, symmetric=True).Assemble().mat
            u.Set(exact, ng.BND)
            u.vec.data -= matrix.Inverse(space.FreeDofs(), inverse="sparsecholesky") * (matrix * u.vec)
            race.lap(int(space.FreeDofs().NumSet()), partial(error, u))
            flux = ng.GridFunction(ng.HDiv(mesh, order=order - 1))
            flux.Set(ng.grad(u))
            _peer_refine(mesh, (flux - ng.grad(u)) ** 2, order)


def l_shape(settings: Settings) -> Result:
    """Time the way to a relative error in the flux. A smaller scale raises the errors to match."""
    result = Result()
    for order, error in ((1, 3e-3), (2, 2e-4)):
        goal = error / settings.scale ** (order / 2)
        loops = {"ours": partial(_our_l_shape, order), "NGSolve": partial(_peer_l_shape, order)}
        result.lines.append(
            _compare(settings, f"the L-shape's flux to {goal:.2%}, order {order}", goal, loops)
        )
    return result


def _our_fichera(order: int, race: _Race) -> None:
    def solve(mesh: fp.Mesh) -> Any:
        result = fp.maxwell_eigenmodes(mesh, 1, order=order, rtol=1e-5)
        race.lap(len(result.info.x), lambda: abs(result.eigenvalues[0] / _FICHERA - 1))
        return result

    peer = _peer_mesh(3).ngmesh
    mesh = fp.Mesh.from_blocks(peer.Coordinates(), {"tetra": peer.Elements3D().NumPy()["nodes"][:, :4] - 1})
    race.start()
    fp.adapt(solve, mesh, rtol=1e-12, fraction=_FRACTION)


def _peer_mode(space: ng.FESpace) -> tuple[float, ng.GridFunction]:
    """Shift and invert, from just below the eigenvalue."""
    (u, v), mode, shift = space.TnT(), ng.GridFunction(space), 0.8 * _FICHERA
    mass = ng.BilinearForm(u * v * ng.dx, symmetric=True).Assemble().mat
    shifted = ng.BilinearForm((ng.curl(u) * ng.curl(v) - shift * u * v) * ng.dx, symmetric=True).Assemble()
    inverse, product = shifted.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky"), mass.CreateColVector()

    def operator(matrix: Any) -> LinearOperator:
        def apply(x: np.ndarray) -> np.ndarray:
            mode.vec.FV().NumPy()[:] = x
            product.data = matrix * mode.vec
            return product.FV().NumPy().copy()

        return LinearOperator((space.ndof,) * 2, apply, dtype=float)

    start, weights = np.random.default_rng(0).random(space.ndof), operator(mass)
    values, vectors = eigsh(weights, 1, weights, shift, v0=start, ncv=8, tol=1e-5, OPinv=operator(inverse))
    mode.vec.FV().NumPy()[:] = vectors[:, 0]
    return values[0], mode


def _peer_fichera(order: int, race: _Race) -> None:
    """The same estimate for a mode: the distances of the field from H(div), and of its curl from H(curl)."""
    mesh, options = (
        _peer_mesh(3),
        {"order": 2, "type1": True} if order == 2 else {"order": 0},
    )
    race.start()
    with ng.TaskManager():
        while True:
            space = ng.HCurl(mesh, dirichlet=".*", **options)
            value, mode = _peer_mode(space)
            race.lap(space.ndof, partial(abs, value / _FICHERA - 1))
            field, curl = (
                ng.GridFunction(ng.HDiv(mesh, order=order - 1)),
                ng.GridFunction(ng.HCurl(mesh, **options)),
            )
            field.Set(mode)
            curl.Set(ng.curl(mode))
            _peer_refine(mesh, value * (field - mode) ** 2 + (curl - ng.curl(mode)) ** 2, order)
            with race.paused():  # Netgen crashes in the fourth refinement of one solid mesh
                mesh = ng.Mesh(mesh.ngmesh.Copy())


def fichera(settings: Settings) -> Result:
    """Time the way to a relative error in the first eigenvalue.

    Both sides start from Netgen's tetrahedra. On boxes errors of both signs cancel, which would flatter ours.
    """
    result = Result()
    for order, error in ((1, 2e-2), (2, 1e-2)):
        goal = error / settings.scale ** (2 * order / 3)
        loops = {"ours": partial(_our_fichera, order), "NGSolve": partial(_peer_fichera, order)}
        result.lines.append(
            _compare(settings, f"Fichera's eigenvalue to {goal:.2%}, order {order}", goal, loops)
        )
    return result
