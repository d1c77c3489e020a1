"""Solve, estimate, mark and refine, until the error is small enough."""

import numbers
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastpoly._arrays import Array, row_numbers, take_rows
from fastpoly._core import FastpolyError, InputError, Progress, reporting, warn
from fastpoly._storage import Storable
from fastpoly.mesh import Mesh
from fastpoly.meshes import refine
from fastpoly.problems._results import ErrorEstimate, Estimable

#: The last step aims this far below the tolerance, as a step that just misses it costs a whole solve more.
_AIM = 0.85
#: Cells whose error is so many times that of the worst unmarked ones are split a second time, and a third.
_STANDING_OUT = 2.0, 3.0
#: A cell is not split once it is this small beside its coordinates, which would round its children's shapes.
_SMALLEST = 1e-11
#: Nor once it is this small beside the mesh, so that the powers of its size stay in range.
_DEEPEST = 1e-30


@dataclass(frozen=True)
class AdaptStep(Storable):
    """One solve of `adapt`.

    Attributes:
        cells: Of its mesh.
        unknowns: Of its fields together.
        estimate: The `total` of its `ErrorEstimate`.
        relative: That estimate's `relative`.
        seconds: To make its mesh, solve and estimate.
    """

    cells: int
    unknowns: int
    estimate: float
    relative: float
    seconds: float


@dataclass(frozen=True, eq=False)
class AdaptResult(Storable):
    """What `adapt` reached. It prints as a table of the steps.

    Attributes:
        result: Of the last solve.
        mesh: The mesh of that solve.
        estimate: Of that result.
        history: An `AdaptStep` for each solve.
        converged: Whether the estimate met `rtol`.
    """

    result: Any
    mesh: Mesh
    estimate: ErrorEstimate
    history: list[AdaptStep] = field(repr=False)
    converged: bool

    def __str__(self) -> str:
        rows = [
            f"{step.cells:>11,} {step.unknowns:>11,} {step.estimate:>10.3e} "
            f"{step.relative:>9.2e} {step.seconds:>8.2f}"
            for step in self.history
        ]
        return "\n".join(
            [f"{'cells':>11} {'unknowns':>11} {'estimate':>10} {'relative':>9} {'seconds':>8}", *rows]
        )


def adapt(
    solve: Callable[[Mesh], Any],
    mesh: Mesh,
    *,
    rtol: float = 0.01,
    max_cells: int = 1_000_000,
    fraction: float = 0.6,
    progress: Progress = False,
) -> AdaptResult:
    """Refine a mesh where the error is largest, until its estimate is at most `rtol` of the solution.

    Names and cell data pass to each new mesh, so `solve` should take coefficients by name, as functions or
    from `mesh.cell_data`. A field of an earlier mesh may be given as it is, or brought over by `interpolate`.

    Args:
        solve: A function from a mesh to the result of a problem on it.
        mesh: The first mesh.
        rtol: The `relative` estimate to reach.
        max_cells: No mesh gets more. If they do not suffice, there is a warning and `converged` is false.
        fraction: Each step splits at most the worst cells that hold this share of the squared estimate.
        progress: True for a display on stderr, or a function of (stage, step, relative estimate).

    Returns:
        `.result`, `.mesh`, `.estimate`, `.history` and `.converged`.

    Raises:
        InputError: If an argument cannot be used.

    Examples:
        >>> import fastpoly as fp
        >>> def solve(mesh):
        ...     return fp.solve_darcy(mesh, source=1.0, pressure=0.0)
        >>> run = fp.adapt(solve, fp.meshes.hexagons(4), rtol=0.1)
        >>> run.converged, run.estimate.is_bound, run.estimate.relative <= 0.1
        (True, True, True)
    """
    _check(solve, mesh, rtol, max_cells, fraction)
    history: list[AdaptStep] = []
    started, is_full = time.perf_counter(), False
    with reporting(progress) as report:
        while True:
            report(
                f"solving on {mesh.n_cells:,} cells", len(history), history[-1].relative if history else 1.0
            )
            result, estimate = _solve_and_estimate(solve, mesh, len(history))
            unknowns = sum(each.space.n_dofs for each in result._fields())
            seconds, started = time.perf_counter() - started, time.perf_counter()
            history.append(AdaptStep(mesh.n_cells, unknowns, estimate.total, estimate.relative, seconds))
            report("estimated", len(history), estimate.relative)
            if estimate.relative <= rtol:
                return AdaptResult(result, mesh, estimate, history, True)
            order = result._fields()[0].space.order
            cells = _marked(mesh, estimate, rtol, fraction, order)
            finer, was_cut_short = (None, True) if is_full else _refined(mesh, cells, max_cells, result)
            if finer is None:
                break
            finer = _deepened(mesh, finer, estimate.by_cell, cells, max_cells, result)
            mesh, is_full = finer, was_cut_short
            del result  # or two solutions would be held at once
    cause = (
        f"it reached max_cells = {max_cells:,.0f}. Raise that{', or use order=2' * (order == 1)}"
        if was_cut_short
        else "the cells that hold the error cannot be split further. The energy there may be infinite"
    )
    warn(f"adapt stopped at a relative estimate of {estimate.relative:.2g}, above rtol = {rtol:g}: {cause}.")
    return AdaptResult(result, mesh, estimate, history, False)


def _check(solve: Any, mesh: Any, rtol: Any, max_cells: Any, fraction: Any) -> None:
    if not callable(solve) or not isinstance(mesh, Mesh):
        raise InputError(
            f"adapt takes a function and then a Mesh, not a {type(solve).__name__} and a "
            f"{type(mesh).__name__}. For example: adapt(lambda mesh: solve_darcy(mesh, pressure=f), mesh)."
        )
    for name, value, most in (
        ("rtol", rtol, np.inf),
        ("max_cells", max_cells, np.inf),
        ("fraction", fraction, 1),
    ):
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= most:
            raise InputError(f"`{name}` must be a positive number{' up to 1' * (most == 1)}, not {value!r}.")


def _solve_and_estimate(
    solve: Callable[[Mesh], Any], mesh: Mesh, step: int
) -> tuple[Estimable, ErrorEstimate]:
    try:
        result = solve(mesh)
    except FastpolyError as error:
        if step:
            error.add_note(
                f"Raised in adapt, on the mesh of {mesh.n_cells:,} cells after {step} refinements. An array "
                "by cell must come from that mesh's `cell_data`."
            )
        raise
    if not isinstance(result, Estimable):
        raise InputError(
            "`solve` must return a result that has `estimate_error`, as those of Darcy, Poisson, Maxwell, "
            f"grad-div and eigenmodes have, not a {type(result).__name__}."
        )
    estimate = result.estimate_error()
    if len(estimate.by_cell) != mesh.n_cells:
        raise InputError(
            f"`solve` was given a mesh of {mesh.n_cells:,} cells, but solved on one of "
            f"{len(estimate.by_cell):,}. It must use its argument."
        )
    return result, estimate


def _marked(mesh: Mesh, estimate: ErrorEstimate, rtol: float, fraction: float, order: int) -> Array:
    """Return the cells of Dörfler's choice, the worst first; or none, if the error is in tiny ones."""
    squares = (estimate.by_cell / estimate.total) ** 2
    reach = abs(mesh.cell_centroids).max(axis=1)
    is_tiny = mesh._geometry.cell_thickness < np.maximum(_SMALLEST * reach, _DEEPEST * reach.max())
    stuck = squares[is_tiny].sum()
    if stuck > max((rtol / estimate.relative) ** 2, 0.5):
        return np.empty(0, int)
    squares[is_tiny] = 0
    # Splitting a cell leaves 4^-order of its square, if the solution is smooth there.
    needed = (1 - (_AIM * rtol / estimate.relative) ** 2) / (1 - 4.0**-order)
    cells = np.argsort(-squares, kind="stable")
    sums = np.cumsum(squares[cells])
    last = cells[min(np.searchsorted(sums, min(fraction, needed) * sums[-1]), len(cells) - 1)]
    # Cells that differ only by rounding go together, which keeps a symmetric mesh so.
    least = (1 - 1e-6) * squares[last]
    # A strong singularity spreads its error far, where splitting does not help. So leave the cells that are
    # as good as the children of the worst one would be, at first order, if it were smooth.
    return cells[: np.count_nonzero(squares >= max(least, squares.max() / (4 * 2**mesh.dim)))]


def _refined(mesh: Mesh, cells: Array, max_cells: float, result: Estimable) -> tuple[Mesh | None, bool]:
    """Split as many of the leading cells as `max_cells` allows. Tell whether that left some out."""
    count = int(min(len(cells), max(max_cells - mesh.n_cells, 0) / (2**mesh.dim - 1)))
    while count:
        finer = refine(mesh, np.sort(cells[:count]), periodic=result._periodic_pairs)
        if finer.n_cells <= max_cells:
            return finer if finer.n_cells > mesh.n_cells else None, count < len(cells)
        count = int(0.9 * count * (max_cells - mesh.n_cells) / (finer.n_cells - mesh.n_cells))
    return None, len(cells) > 0


def _deepened(
    mesh: Mesh, finer: Mesh, errors: Array, marked: Array, max_cells: float, result: Estimable
) -> Mesh:
    """Split again at the vertices whose cells all stand out, or each level would cost a solve."""
    vertices, heat = mesh.cell_vertices, np.full(mesh.n_vertices, np.inf)
    np.minimum.at(heat, vertices.values, errors[row_numbers(vertices)])
    # The marked cells may be only some of those around one vertex, so look beyond those.
    usual = np.sort(errors)[max(mesh.n_cells - len(marked) - 2**mesh.dim, 0)]
    heat[np.setdiff1d(np.arange(mesh.n_vertices), take_rows(vertices, marked).values)] = 0
    for ratio in _STANDING_OUT:
        is_hot = np.pad(heat > max(ratio * usual, heat.max() / 2), (0, finer.n_vertices - len(heat)))
        cells = np.unique(row_numbers(finer.cell_vertices)[is_hot[finer.cell_vertices.values]])
        if (
            not len(cells)
            or (deeper := refine(finer, cells, periodic=result._periodic_pairs)).n_cells > max_cells
        ):
            break
        assert finer.parent_cells is not None
        finer = deeper._with(parent_cells=finer.parent_cells[deeper.parent_cells])
    return finer
