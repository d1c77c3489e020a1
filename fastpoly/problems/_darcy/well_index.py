"""The cells of each well, and its index in each, found from the element itself.

The cells around a well are solved with the boundary values of an exact line source. What the bore's exact
pressure exceeds a cell's computed one by is the resistance between them. See docs/development/darcy.md.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fastpoly._arrays import Array, distinct, row_numbers, show, take_rows
from fastpoly._core import InputError
from fastpoly._linalg import Parts
from fastpoly.mesh import Mesh
from fastpoly.meshes import submesh
from fastpoly.problems._darcy.condense import CondensedCells
from fastpoly.problems._darcy.face_system import SerialFaceSystem
from fastpoly.problems._darcy.hybrid import HybridSolver
from fastpoly.problems._darcy.line_source import LineSource
from fastpoly.problems._darcy.masses import CellMasses
from fastpoly.problems._darcy.perforations import NO_WELLS, Perforations
from fastpoly.problems._darcy.periodic import PeriodicFaces
from fastpoly.problems._darcy.second_order_wells import pressures_near_line
from fastpoly.problems._darcy.wells import Well
from fastpoly.problems._options import SolveOptions
from fastpoly.spaces import Coefficient, HDiv, Source, as_coefficient, face_means

#: A patch reaches this many cell diameters from the well.
_REACH = 2.5
#: Cells share a patch while their anisotropy stays within this factor, and the path this close to straight.
_SAME_ANISOTROPY, _STRAIGHT = 1.2, 0.02
#: At order 2, a place moves towards its centroid by these shares in turn, until the resistance is 1.
_RETREATS = 0.0, 0.25, 0.5, 1.0
_OUTLETS, _WALLS = "outlets near a well", "walls near a well"


class _Crossings(NamedTuple):
    """The cells on a path, in its order, with the longest stretch in each."""

    cells: Array
    middles: Array
    directions: Array  # unit vectors; unused in 2D
    lengths: Array  # of all stretches in the cell; 1 in 2D


class _Patch(NamedTuple):
    """Some consecutive cells of a well, and those around them."""

    source: LineSource
    perforated: Array
    cells: Array  # in rising order
    tensor: Array
    width: float  # of the perforated cells, across the line
    places: Array  # on the path, by perforated cell
    skin: float


def perforate(
    space: HDiv, wells: Sequence[Well], resistivity: Coefficient, outlets: Array, walls: Array, places: Array
) -> Perforations:
    """Return the perforations, with no heads. `outlets` have a given pressure, and `walls` no flow.

    `places` is empty, or holds those of earlier perforations, which then stay.
    """
    if not wells:
        return NO_WELLS
    if resistivity.is_complex:
        raise InputError("`wells` need a real `permeability`.")
    mesh, factors, paths = space.mesh, [], []
    patches: list[_Patch] = []
    for number, well in enumerate(wells):
        path = _crossings(mesh, well, _label(well, number))
        tensors = _permeabilities(resistivity, path.cells)
        means = np.linalg.det(tensors / tensors[:, :1, :1]) ** (1 / mesh.dim) * tensors[:, 0, 0]
        tensors /= means[:, None, None]
        # The length of the path, in coordinates in which the rock is isotropic.
        stretches = np.einsum("md,mde,me->m", path.directions, np.linalg.inv(tensors), path.directions)
        factors.append(2 * np.pi * means * path.lengths * (np.sqrt(stretches) if mesh.dim == 3 else 1))
        patches += _patches(mesh, well, path, tensors)
        paths.append(path.cells)
    if len(places):
        runs = np.split(
            places.copy(), np.cumsum([len(patch.perforated) for patch in patches[:-1]], dtype=int)
        )
        patches = [patch._replace(places=run, skin=np.inf) for patch, run in zip(patches, runs, strict=True)]
    # Cutting out a submesh takes a pass over the whole, so all patches are cut out together first.
    near = distinct(np.concatenate([patch.cells for patch in patches]))
    tubes = submesh(mesh._with(boundaries={_OUTLETS: outlets, _WALLS: walls}), near)
    logarithms = np.concatenate(
        [_calibrate(submesh(tubes, np.searchsorted(near, each.cells)), each, space) for each in patches]
    )
    cells, owners = np.concatenate(paths), np.repeat(np.arange(len(wells)), [len(each) for each in paths])
    resistances = logarithms + np.array([well.skin for well in wells])[owners]
    if (wrong := np.flatnonzero(~(resistances > 0))).size:
        well, k = wells[owners[wrong[0]]], wrong[0]
        raise InputError(
            f"cell {cells[k]} is too small for {_label(well, owners[k])}: radius × exp(−skin) is "
            f"{well.radius * np.exp(-well.skin):.3g}, and must be below "
            f"{well.radius * np.exp(logarithms[k]):.3g} there. Use larger cells, or mesh the bore as a "
            "boundary and give it a `pressure`."
        )
    has_pressure = np.array([well.rate is None for well in wells])
    indices = np.concatenate(factors) / resistances
    found = Perforations(owners, cells, indices, np.zeros(len(cells)), has_pressure)
    return found if space.order == 1 else found._replace(places=np.vstack([each.places for each in patches]))


def heads_along(mesh: Mesh, wells: Sequence[Well], perforations: Perforations, gravity: Source) -> Array:
    """Return ∫ g·dx from the start of each well, through its cells' centroids, or their `places`."""
    heads = [np.empty(0)]
    for number, well in enumerate(wells):
        is_own = perforations.wells == number
        cells = perforations.cells[is_own]
        points = perforations.places[is_own] if len(perforations.places) else mesh.cell_centroids[cells]
        forces = gravity.sampler.at(cells, points[:, None])[:, 0]
        forces = (forces + np.vstack([forces[:1], forces[:-1]])) / 2
        heads.append(np.cumsum((forces * np.diff(points, axis=0, prepend=well.path[:1])).sum(axis=1)))
    return np.concatenate(heads)


def _label(well: Well, number: int) -> str:
    return f"`wells[{number}]`" if well.name is None else f"the well {well.name!r}"


def _permeabilities(resistivity: Coefficient, cells: Array) -> Array:
    """Return the symmetric part of the tensor at the centroid of each cell."""
    dim = resistivity.mesh.dim
    values = resistivity.at(cells, resistivity.mesh.cell_centroids[cells, None])[:, 0]
    is_tensor = values.shape[1] == dim * dim
    tensors = np.linalg.inv(values.reshape(-1, dim, dim) if is_tensor else values[:, :, None] * np.eye(dim))
    return (tensors + tensors.swapaxes(1, 2)) / 2


def _crossings(mesh: Mesh, well: Well, label: str) -> _Crossings:
    if well.path.shape[1] != mesh.dim:
        raise InputError(f"the path of {label} is in {well.path.shape[1]}D, but the mesh is {mesh.dim}D.")
    found = _stretches(mesh, well.path)
    if len(found.cells):
        # A path along a face or an edge is moved a hair into one of the cells, in no special direction.
        cell = found.cells[np.argmax(found.lengths)]
        corners = mesh.points[mesh.cell_vertices[cell]]
        inside = np.average(corners, axis=0, weights=2 + np.sin(np.arange(len(corners)) ** 2))
        found = _stretches(mesh, well.path + 1e-5 * (inside - found.middles[np.argmax(found.lengths)]))
    if not len(found.cells):
        raise InputError(
            f"the path of {label}, which starts at {show(well.path[0])}, passes through no cell. The mesh "
            f"spans {show(mesh.points.min(axis=0))} to {show(mesh.points.max(axis=0))}."
        )
    cells, first, places = np.unique(found.cells, return_index=True, return_inverse=True)
    longest, lengths = Parts(len(cells), places).largest(found.lengths), np.bincount(places, found.lengths)
    # That move leaves slivers of path in cells that it only touched.
    order = np.argsort(first)
    order = order[lengths[order] > 1e-4 * np.minimum(lengths.max(), mesh.cell_diameters[cells[order]])]
    return _Crossings(
        cells[order], found.middles[longest[order]], found.directions[longest[order]], lengths[order]
    )


def _stretches(mesh: Mesh, path: Array) -> _Crossings:
    """Return each straight stretch of a path that lies in one cell."""
    if mesh.dim == 2:
        cells = mesh.locate(path)
        return _Crossings(*(each[cells >= 0] for each in (cells, path, 0 * path, np.ones(1))))
    found = [(np.empty(0, int), np.empty((0, 3)), np.empty((0, 3)), np.empty(0))]
    for start, step in zip(path, np.diff(path, axis=0), strict=False):
        if length := np.linalg.norm(step):
            cells, enters, leaves = mesh._locator.cells_along(start, start + step)
            middles = start + (enters + leaves)[:, None] / 2 * step
            found.append(
                (cells, middles, np.tile(step / length, (len(cells), 1)), (leaves - enters) * length)
            )
    return _Crossings(*map(np.concatenate, zip(*found, strict=True)))


def _patches(mesh: Mesh, well: Well, path: _Crossings, tensors: Array) -> Iterator[_Patch]:
    """Cut a well into runs of cells that one line source in one rock can serve."""
    start, corners = 0, take_rows(mesh.cell_vertices, path.cells)
    while start < len(path.cells):
        direction = path.directions[start] if mesh.dim == 3 else None
        source = LineSource(path.middles[start], direction, tensors[start], well.radius)
        places, heights = source.coordinates(mesh.points[corners.values])
        centres = source.coordinates(mesh.cell_centroids[path.cells])[0]
        widths = 2 * np.maximum.reduceat(abs(places - centres[row_numbers(corners)]), corners.offsets[:-1])
        ratios = np.linalg.eigvalsh(source.frame @ tensors @ source.frame.T)
        fits = ratios[:, -1] <= _SAME_ANISOTROPY * ratios[:, 0]
        fits &= abs(source.coordinates(path.middles)[0]) <= _STRAIGHT * widths
        fits &= np.linalg.norm(path.directions - path.directions[start], axis=1) <= 5 * _STRAIGHT
        stop = start + 1 + int(np.argmin(np.append(fits[start + 1 :], False)))
        perforated, width = path.cells[start:stop], widths[start:stop].max()
        heights = heights[corners.offsets[start] : corners.offsets[stop]]
        across, along = source.coordinates(mesh.cell_centroids)
        is_near = (abs(across) < _REACH * width) & (along >= heights.min()) & (along <= heights.max())
        neighbours = mesh.face_cells[take_rows(mesh.cell_faces, perforated).values]
        is_near[neighbours[neighbours >= 0]] = True
        yield _Patch(
            source,
            perforated,
            np.flatnonzero(is_near),
            tensors[start],
            width,
            path.middles[start:stop].copy(),
            well.skin,
        )
        start = stop


def _calibrate(mesh: Mesh, patch: _Patch, whole: HDiv) -> Array:
    """Return ln(r₀ / radius) by perforated cell, whose pressure is the exact one at the distance r₀.

    At order 2 that is the pressure at the patch's `places`, which this may move.
    """
    source, reach, boundary = patch.source, _REACH * patch.width, mesh.boundary_faces
    outlets, walls = (mesh.boundaries.get(name, boundary[:0]) for name in (_OUTLETS, _WALLS))
    source.reflect_in(mesh, walls, patch.width, 2 * reach)
    # The pressure is given far from the line, and at least once in each part. Near it, the exact mean on a
    # face is not what the element would have there, so the flux is given.
    distances = abs(source.coordinates(mesh.face_centroids[boundary])[0])
    count, labels = mesh._parts
    farthest = boundary[Parts(count, labels[mesh.face_cells[boundary, 0]]).largest(distances)]
    outlets = distinct(
        np.concatenate([outlets, farthest, np.setdiff1d(boundary[distances > 0.7 * reach], walls)])
    )

    space, fluxes = HDiv(mesh, coordinates=whole.coordinates, order=whole.order), source.fluxes(mesh)
    masses = CellMasses.integrate(
        space, as_coefficient(mesh, np.tile(patch.tensor, (mesh.n_cells, 1, 1)), "permeability").inverse()
    )
    perforated, options = (
        np.searchsorted(patch.cells, patch.perforated),
        SolveOptions(1e-5, 2000, "auto", False),
    )
    in_bore = source.pressure(source.origin[None])
    if space.order == 2:
        # A cell's source lies where the line crosses it.
        length = 2 * np.linalg.norm(np.ptp(mesh.points, axis=0))
        axis = np.linalg.inv(source.frame)[:, -1] * (mesh.dim == 3)
        steps = np.outer([-length, length], axis / (np.linalg.norm(axis) or 1))
        line, places = _stretches(mesh, source.origin + steps[: mesh.dim - 1]), np.array(mesh.cell_centroids)
        places[line.cells], is_weak = line.middles, np.ones(len(perforated), bool)
        # Near a corner, the computed pressure can exceed that in the bore.
        for share in _RETREATS:
            patch.places[is_weak] += share * (mesh.cell_centroids[perforated] - patch.places)[is_weak]
            places[perforated] = patch.places
            in_cells = pressures_near_line(space, masses, source, outlets, places, options)
            is_weak = 2 * np.pi * (in_bore - in_cells[perforated]) + patch.skin < 1
            if not is_weak.any():
                break
    else:
        cells = CondensedCells(space, masses, np.zeros(mesh.n_cells), np.empty(0))
        system = SerialFaceSystem(cells, outlets, PeriodicFaces(mesh, None), options)
        pressures = face_means(mesh, source.pressure, outlets, "pressure")
        solver = HybridSolver(cells, system, outlets)
        in_cells = solver.solve(mesh.div @ fluxes, pressures, fluxes[boundary])[0].pressure
    return 2 * np.pi * (in_bore - in_cells[perforated])
