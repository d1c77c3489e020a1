"""What the piecewise-quadratic element adds, and how cells of different families fit together."""

import numpy as np
import pytest

import fastpoly as fp
from fastpoly._elements import originals
from fastpoly.spaces import _space
from support import cells
from support.cells import CELLS
from support.meshes import shuffled
from support.space_cases import assert_close

SHEAR = np.array([[1.0, 0.3, 0.0], [-0.2, 0.8, 0.0], [0.4, 0.1, 1.0]])
TURN = np.linalg.qr(np.random.default_rng(0).random((3, 3)))[0]
SPACES = [fp.H1, fp.HCurl, fp.HDiv]


def moved(mesh, points, **options):
    return fp.Mesh.from_faces(points, mesh.face_vertices, *mesh.face_cells.T, **options)


def families(mesh):
    return {
        group.family.__name__.replace("CopiedSplit", "QuadraticSplit").removeprefix("Copied")
        for group in fp.H1(mesh)._basis.groups
    }


def octree():
    labels = np.arange(64).reshape(4, 4, 4)
    labels[:2, :2, :2], labels[2:, 2:, 2:] = 100, 101
    return fp.meshes.agglomerate(fp.meshes.boxes(4), labels.ravel())


def tapered_with_a_poor_cell():
    """Well-shaped hexahedra with trapezoids as faces, two of which are joined into one with flat angles."""
    boxes = fp.meshes.boxes((4, 2, 2))
    points = boxes.points.copy()
    points[:, 2] *= 1 + 0.3 * points[:, 0]
    labels = np.arange(16)
    labels[np.flatnonzero((boxes.cell_centroids[:, 0] < 0.25) & (boxes.cell_centroids[:, 1] < 0.5))] = 99
    return fp.meshes.agglomerate(moved(boxes, points), labels)


def twisted_slab():
    boxes = fp.meshes.boxes(3)
    inside = (boxes.points > 0) & (boxes.points < 1)
    shifts = np.random.default_rng(0).uniform(-1e-3, 1e-3, inside.shape) * inside * [1, 1, 0]
    return moved(boxes, (boxes.points + shifts) * [1, 1, 0.01], split_warped=1e-10)


MESHES = {
    "octree": (octree, {"Boxes", "QuadraticSplitPolyhedra"}),
    "tapered": (tapered_with_a_poor_cell, {"Prisms", "SmoothPolyhedra", "QuadraticSplitPolyhedra"}),
    "prisms": (lambda: fp.meshes.extrude(fp.meshes.voronoi(12), 2), {"Prisms", "SmoothPolyhedra"}),
    "Voronoi": (lambda: fp.meshes.voronoi(12, dim=3), {"QuadraticSplitPolyhedra"}),
    "twisted": (twisted_slab, {"QuadraticSplitPolyhedra"}),
}


@pytest.mark.parametrize("name", MESHES)
@pytest.mark.parametrize("kind", SPACES)
def test_traces_agree_from_both_sides(name, kind):
    make, expected = MESHES[name]
    mesh, rng = shuffled(make(), 0), np.random.default_rng(0)
    assert families(mesh) == expected
    space, faces = kind(mesh), np.flatnonzero(mesh.face_cells[:, 1] >= 0)
    field = fp.Field(space, rng.random(space.n_dofs))
    loops = [mesh.points[mesh.face_vertices[face]] for face in faces]
    points, normals = (
        np.array([rng.dirichlet(np.ones(len(loop))) @ loop for loop in loops]),
        mesh.face_normals[faces],
    )
    planar = [np.ptp(loop @ normal) < 1e-12 for loop, normal in zip(loops, normals, strict=True)]
    sides = [field(points[planar], cells=mesh.face_cells[faces[planar], side]) for side in range(2)]
    trace = {
        fp.H1: lambda v: v,
        fp.HCurl: lambda v: np.cross(v, normals[planar]),
        fp.HDiv: lambda v: np.vecdot(v, normals[planar]),
    }[kind]
    assert np.mean(planar) > 0.9
    assert_close(trace(sides[0]), trace(sides[1]), 1e-10)


def test_a_poor_cell_changes_only_the_cells_that_general_faces_join_to_it():
    mesh = tapered_with_a_poor_cell()
    basis = fp.H1(mesh)._basis
    is_smooth = np.array([group.coordinates == "wachspress" for group in basis.groups])[basis.labels]
    np.testing.assert_array_equal(is_smooth, mesh.cell_centroids[:, 0] > 0.25)
    assert basis.coordinates == "mixed"


@pytest.mark.parametrize("name", ["cube with a split face", "cube with a hanging node", "L-shaped prism"])
@pytest.mark.parametrize("thickness", [1, 1e-4])
def test_fields_that_vary_across_a_layer_are_held(name, thickness):
    cell = CELLS[name]
    # A hanging node on a long edge is no obstacle, since x z is linear along that edge.
    frame = np.diag([1, 1, thickness]) @ TURN
    mesh = fp.Mesh.from_polyhedra(cell.vertices @ frame, [cell.faces])
    along, up = TURN[0], TURN[2] / thickness
    fields = {
        fp.H1: lambda x: (x @ along) * (x @ up),
        fp.HCurl: lambda x: np.outer(x @ up, along),
        fp.HDiv: lambda x: np.outer(x @ up, TURN[2]),
    }
    for kind, field in fields.items():
        assert kind(mesh).interpolate(field).error(field) < 1e-14 / thickness**2 * np.sqrt(thickness)


def test_on_a_prism_a_field_that_is_constant_along_the_axis_stays_so():
    mesh = fp.meshes.extrude(fp.meshes.voronoi(12), [0, 1e-4])
    potential = fp.H1(mesh).interpolate(lambda x: np.sin(3 * x[:, 0]) * np.cos(2 * x[:, 1]))
    points = np.random.default_rng(0).random((50, 3)) * [1, 1, 1e-4]
    assert np.abs(potential.grad()(points)[:, 2]).max() < 1e-9


@pytest.mark.parametrize("name", ["dodecahedron", "frustum", "cube with a hanging node", "L-shaped prism"])
def test_the_element_of_an_affine_image_is_the_image_of_the_element(name):
    cell, frame = CELLS[name], SHEAR @ np.diag([1, 5, 0.01]) @ TURN
    first, second = (
        cells.Cell(v, cell.faces).element(coordinates="piecewise_quadratic")
        for v in (cell.vertices, cell.vertices @ frame)
    )
    points = cells.inner_points(first)
    assert_close(second.h1(points @ frame), first.h1(points), 1e-10)
    assert_close(second.hcurl(points @ frame) @ frame.T, first.hcurl(points), 1e-10)
    assert_close(second.hdiv(points @ frame) * abs(np.linalg.det(frame)), first.hdiv(points) @ frame, 1e-10)


@pytest.mark.parametrize("height", [1e-3, 1e-9])
def test_a_tiny_face_costs_the_matrix_no_digits(height):
    corner = [(1 - height, 1, 1), (1, 1 - height, 1), (1, 1, 1 - height)]
    cube = CELLS["cube"].vertices
    points = np.vstack([cube[cube.sum(axis=1) < 3], corner])
    faces = cells.hull(np.where(np.abs(points - 1 + height) < height / 2, 0.9, points))
    mesh = fp.Mesh.from_polyhedra(np.where(faces.vertices == 0.9, 1 - height, faces.vertices), [faces.faces])
    for space in (fp.HCurl(mesh), fp.HDiv(mesh)):
        dofs = space.interpolate([1.0, 2.0, 3.0]).dofs
        assert dofs @ space.mass() @ dofs == pytest.approx(14 * mesh.cell_volumes[0], rel=1e-12)


def test_a_twisted_side_keeps_the_false_energy_small_and_darcy_exact():
    mesh = twisted_slab()

    def across(x):
        return np.outer(x[:, 2] / 0.01, [1.0, 0.0, 0.0])

    errors = [
        fp.HCurl(mesh, coordinates=c).interpolate(across).error(across) for c in ("auto", "piecewise_linear")
    ]
    assert errors[0] < 0.05 * errors[1]
    flux = fp.solve_darcy(mesh, pressure=lambda x: x @ [1.0, 2.0, 3.0]).flux
    assert flux.error([-1.0, -2.0, -3.0]) < 1e-9 * flux.norm()


def graded_octree():
    """A fine layer between coarse ones, whose cells have two widths."""
    i, j, k = np.indices((4, 4, 6))
    labels = np.where(k // 2 == 1, 100 + (i * 4 + j) * 6 + k, (i // 2 * 2 + j // 2) * 3 + k // 2)
    boxes = fp.meshes.boxes((4, 4, 6))
    mesh = fp.meshes.agglomerate(boxes, labels[*(boxes.cell_centroids * [4, 4, 6]).astype(int).T])
    points = mesh.points * [1, 3, 1]
    points[:, 0] = np.interp(points[:, 0], [0, 0.5, 1], [0, 0.1, 1])
    return moved(mesh, points)


@pytest.mark.parametrize("kind", SPACES)
@pytest.mark.parametrize(
    "make", [graded_octree, lambda: fp.meshes.extrude(fp.meshes.voronoi(6), np.linspace(0, 1, 8) ** 2)]
)
def test_copies_of_a_shape_have_the_matrices_and_loads_that_they_would_have_alone(make, kind, monkeypatch):
    monkeypatch.setattr(originals, "_FEWEST_COPIES", 2)
    monkeypatch.setattr(originals, "_FEWEST_IN_ALL", 1)
    mesh = make()
    shared = kind(shuffled(mesh, 0))
    monkeypatch.setattr(originals, "_FEWEST_COPIES", 10**9)
    alone = kind(shuffled(mesh, 0))
    assert [any(group.shapes for group in space._basis.groups) for space in (shared, alone)] == [True, False]
    rng, n = np.random.default_rng(0), shared.mesh.n_cells
    tensors = rng.random((n, 3, 3))
    for c in (2.0, rng.random((n, 3)), tensors, tensors + tensors.swapaxes(1, 2)):
        terms = {"stiffness": 1j if kind is fp.HDiv else c, "mass": rng.random(n) if kind is fp.H1 else c}
        assert_close(shared.assemble(**terms).data, alone.assemble(**terms).data, 1e-11)
    for source in (np.sin, [1.0, 2.0, 3.0]) if kind is not fp.H1 else (lambda x: np.sin(x).sum(axis=1), 1.0):
        assert_close(shared.load(source), alone.load(source), 1e-12)

    def quadratic(x):
        values = x * x[:, [1, 2, 0]] + x**2 - x[:, ::-1] + 1
        return values.sum(axis=1) if kind is fp.H1 else values

    monkeypatch.setattr(_space, "_FEW_CELLS", 0)
    assert_close(shared.load(quadratic), alone.load(quadratic), 1e-11)


@pytest.mark.parametrize("excess", [(0, 0.6, 1.2), (0, 1.2, 0.6), (0.6, 0, 1.2)])
def test_copies_whose_scales_are_nearly_alike_along_the_axes(excess, monkeypatch):
    monkeypatch.setattr(originals, "_FEWEST_COPIES", 2)
    monkeypatch.setattr(originals, "_FEWEST_IN_ALL", 1)
    cell, scales = CELLS["cube with a hanging node"], 1 + originals._ALIKE * np.array(excess)
    faces = [[len(cell.vertices) + vertex for vertex in face] for face in cell.faces]
    mesh = fp.Mesh.from_polyhedra(np.vstack([cell.vertices, cell.vertices * scales + 2]), [cell.faces, faces])
    space = fp.HDiv(mesh)
    assert all(group.shapes for group in space._basis.groups)
    dofs = space.interpolate([1.0, 2.0, 3.0]).dofs
    assert dofs @ space.mass() @ dofs == pytest.approx(14 * mesh.cell_volumes.sum(), rel=1e-10)
