"""The path of a stranded winding's current, from the shape of its region alone.

A cut across the winding drives the flow of a solid conductor, which crowds to the inside of bends. Scaling
that flow to unit length, and projecting it on the divergence-free fields, evens it out within a few rounds.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from fastpoly._arrays import show, take_rows
from fastpoly._core import InputError
from fastpoly._linalg import null_space, peeling_order, without_zeros
from fastpoly.mesh import Mesh
from fastpoly.meshes import submesh
from fastpoly.problems._darcy.solver import DarcySolver
from fastpoly.solvers import Solver
from fastpoly.spaces import Field, HDiv
from fastpoly_kernels._numba.jit import Floats, Ints

#: The flow is evened out until a round changes it by less than this, or for this many rounds.
_SETTLED, _MOST_ROUNDS = 2e-3, 12
#: Neighbouring faces belong to one flat patch if the cosine of their angle is above this.
_FLAT = 0.9
#: Directions whose cosine is below this count as perpendicular.
_ACROSS = 0.05


def unit_current(
    mesh: Mesh, cells: Ints, axis: Floats, ends: list[Ints] | None, title: str
) -> tuple[Floats, Ints]:
    """Return the flux through each face of a current of 1 A, and the faces through which it comes and goes.

    `ends` holds the faces of two boundaries, or is None to have the ends found. `title` is for errors.
    """
    part = submesh(mesh, cells)
    faces = np.flatnonzero(np.isin(mesh.face_cells, cells).any(axis=1))[part.face_parent]
    cuts = _cuts(part, title)
    if ends is not None:
        sides = [np.flatnonzero(np.isin(faces, end) & (part.face_cells[:, 1] < 0)) for end in ends]
        if not all(map(len, sides)) or np.intersect1d(sides[0], sides[1]).size:
            raise InputError(f"`ends` must name two separate boundaries on each of which {title} ends.")
    else:
        sides = [] if len(cuts) else _ends(part, np.flatnonzero(mesh.face_cells[faces, 1] < 0), axis, title)
    open_faces = np.concatenate([np.empty(0, np.intp), *sides])
    if sides:
        cuts = np.zeros((1, part.n_faces))
        cuts[0, sides[0]] = -1
    space, project = _projection(part, open_faces)
    flows = np.array([project(cut) for cut in cuts])
    weights = np.ones(1) if ends is not None else _windings(space, cuts, flows, sides, axis, title)
    cut, flow = weights @ cuts, np.einsum("k,kf->f", weights, flows)
    flow /= (cut * flow).sum()
    for _ in range(_MOST_ROUNDS):
        means = Field(space, flow).cell_means()
        sizes = np.linalg.norm(means, axis=1, keepdims=True)
        # Dead ends, as in a staircase of cells, have no direction and stay without current.
        last, flow = flow, project(space.load(means / np.maximum(sizes, 1e-3 * np.median(sizes) + 1e-300)))
        flow /= (cut * flow).sum()
        if ((flow - last) ** 2).sum() < _SETTLED**2 * (flow**2).sum():
            break
    fluxes = np.zeros(mesh.n_faces)
    fluxes[faces] = flow * np.sign(np.einsum("fd,fd->f", part.face_normals, mesh.face_normals[faces]))
    return fluxes, faces[open_faces]


def _cuts(part: Mesh, title: str) -> Floats:
    """Return a surface across each loop of the region, as a row of ±1 on its faces."""
    inner = np.flatnonzero(part.face_cells[:, 1] >= 0)
    _, tree = peeling_order(csr_array(part.div[:, inner].T), np.zeros(part.n_cells, bool))
    if (count := np.count_nonzero(tree < 0)) > 1:
        raise InputError(
            f"{title} has {count} separate parts, but a coil is one connected winding. Name each part with "
            "`mesh.with_regions`, and make a Coil of each."
        )
    # A cut has its rim on the region's surface, and can be moved off a tree that joins the cells.
    rims = take_rows(part.face_edges, part.boundary_faces).values
    edges = np.setdiff1d(np.arange(part.n_edges), rims)
    surfaces = null_space(without_zeros(part.curl[inner][:, edges].T), np.isin(np.arange(len(inner)), tree))
    cuts = np.zeros((surfaces.shape[1], part.n_faces))
    cuts[:, inner] = surfaces.T.toarray()
    return cuts


def _ends(part: Mesh, outer: Ints, axis: Floats, title: str) -> list[Ints]:
    """Return the ends: two flat patches of the faces `outer`, which are on the whole mesh's boundary."""
    normals = part.face_normals[outer]
    touching = (abs(part.curl[outer]) @ abs(part.curl[outer]).T).tocoo()
    touching.data = np.einsum("fd,fd->f", normals[touching.row], normals[touching.col]) > _FLAT
    touching.eliminate_zeros()
    count, labels = connected_components(touching, directed=False)
    patches = [outer[labels == label] for label in range(count)]
    cosines = np.array([abs(normals[labels == label] @ axis).mean() for label in range(count)])
    # Any others are planes of symmetry along the winding. The ends of an arc lie in planes through its axis.
    for chosen in (cosines >= 0, cosines < _ACROSS, cosines > _FLAT):
        if np.count_nonzero(chosen) == 2:
            ends = [patches[k] for k in np.flatnonzero(chosen)]
            first, second = (take_rows(part.face_edges, end).values for end in ends)
            if not np.intersect1d(first, second).size:
                return ends
    cure = "Name its two ends with `ends=`." if count else "Check that its cells join face to face."
    raise InputError(
        f"{title} is not a closed loop, and it meets the mesh's boundary in {count} flat patches, not in two "
        f"ends. {cure}"
    )


def _projection(part: Mesh, open_faces: Ints) -> tuple[HDiv, Callable[[Floats], Floats]]:
    """Return the map from a field's load to the nearest flow without divergence that stays in the region."""
    space = HDiv(part)
    mass, walls = space.mass(), np.setdiff1d(part.boundary_faces, open_faces)
    jacobi = diags_array(1 / np.delete(mass.diagonal(), walls))
    masses = Solver(mass, space=None, fixed=walls, preconditioner=jacobi, rtol=1e-6)
    darcy = (
        DarcySolver(part.with_boundaries({"ends": open_faces}), pressure={"ends": 0.0})
        if len(open_faces)
        else DarcySolver(part)
    )

    def project(load: Floats) -> Floats:
        flow = masses.solve(load).x
        sources = -(part.div @ flow)
        with warnings.catch_warnings():  # this flow only corrects the other, so its own energy is no concern
            warnings.filterwarnings("ignore", "thin cells")
            return flow + darcy.solve(load=sources - (0 if len(open_faces) else sources.mean())).flux.dofs

    return space, project


def _windings(space: HDiv, cuts: Floats, flows: Floats, ends: list[Ints], axis: Floats, title: str) -> Floats:
    """Return how often each loop circles the axis: ±1, or 0 around a mere hole in the winding's side."""
    part = space.mesh
    arms = part.cell_centroids - np.average(part.cell_centroids, axis=0, weights=part.cell_volumes)
    currents = np.array([Field(space, flow).cell_means() * part.cell_volumes[:, None] for flow in flows])
    sizes = np.linalg.norm(currents, axis=2)
    if ends:  # a short arc shows its sense only by the turn from one end to the other
        inlet, outlet = (part.face_normals[end].mean(axis=0) for end in ends)
        chord = np.linalg.norm(np.subtract(*(part.face_centroids[end].mean(axis=0) for end in ends)))
        # The ends of a nearly whole circle, or the leads of a helix, may be as parallel as a short arc's.
        is_short = (inlet * outlet).sum() < -0.5 and 2 * chord > sizes.sum() / abs((cuts * flows).sum())
        if is_short and abs(turn := (np.cross(outlet, inlet) * axis).sum()) > 1e-3:
            return np.sign([turn])
    # A bar circles nothing, and its current runs along the axis instead.
    for drive, scale in ((np.cross(axis, arms), np.linalg.norm(arms, axis=1)), (axis + 0 * arms, 1.0)):
        work = np.einsum("kcd,cd->k", currents, drive)
        if (abs(work) > _ACROSS * (sizes * scale).sum(axis=1)).any():
            voltages = np.linalg.solve(np.einsum("jf,kf->jk", cuts, flows), work)
            return np.round(voltages / abs(voltages).max())
    raise InputError(
        f"{title} neither circles `axis` = {show(axis)} nor runs along it, so its current has no direction. "
        "Give the axis of the winding, or for an open one `ends=`."
    )
