"""refine and tensor."""

import pickle

import numpy as np
import pytest

import fastpoly as fp
from fastpoly import meshes
from fastpoly.meshes import refine
from support.meshes import shuffled
from support.small_meshes import assert_valid


def mapped(mesh, move, **options):
    points = move(np.array(mesh.points))
    if mesh.dim == 2:
        return fp.Mesh.from_polygons(points, mesh.cell_vertices)
    return fp.Mesh.from_faces(points, mesh.face_vertices, *mesh.face_cells.T, **options)


def thin_and_far(x):
    """A sheared and turned slab, a thousand times as wide as thick, at map coordinates."""
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(x.shape[1],) * 2))[0]
    return (x + 0.3 * x[:, -1:]) * [1000, 700, 1][-x.shape[1] :] @ turn + 4e5


def twisted(x):
    return x + 0.06 * np.sin(5 * x[:, [1, 2, 0]] + 3 * x[:, [2, 0, 1]])


def u_shape():
    return meshes.agglomerate(meshes.rectangles(3), [0, 0, 0, 0, 1, 0, 0, 1, 0])


OWN_KIND = {
    "triangles": lambda: meshes.triangles(2),
    "quadrilaterals": lambda: meshes.distorted_quads(4),
    "thin triangles": lambda: mapped(meshes.triangles(2), thin_and_far),
    "tetrahedra": lambda: meshes.tetrahedra(1),
    "prisms": lambda: meshes.prisms(2),
    "boxes": lambda: meshes.boxes(2),
    "octree": lambda: meshes.checkerboard(2),
    "thin prisms": lambda: mapped(meshes.prisms(2), thin_and_far),
    "thin boxes": lambda: mapped(meshes.boxes(2), thin_and_far),
    "split faces": lambda: mapped(meshes.boxes(2), twisted),
    "split prisms": lambda: mapped(meshes.prisms(2), twisted),
    "whole warped faces": lambda: mapped(meshes.boxes(2), twisted, split_warped=None),
}
OTHERS = {
    "voronoi": lambda: meshes.voronoi(12),
    "hexagons": lambda: meshes.hexagons(2),
    "empty kernel": u_shape,
    "pyramids": lambda: meshes.pyramids(1),
    "octahedra": lambda: meshes.octahedra(1),
    "hexagonal prisms": lambda: meshes.extrude(meshes.hexagons(2), 2),
    "polyhedra": lambda: meshes.voronoi(6, dim=3, lloyd=2),
    "dual": lambda: meshes.dual(meshes.tetrahedra(1)),
}


def roundness(mesh):
    return (mesh.cell_volumes / mesh.cell_diameters**mesh.dim).min()


def families(mesh):
    return set(np.bincount(mesh.parent_cells).tolist())


def towards(mesh, point, levels, **options):
    for _ in range(levels):
        mesh = refine(mesh, mesh.locate([point[: mesh.dim]]), **options)
    return mesh


@pytest.mark.parametrize("name", OWN_KIND | OTHERS)
def test_children_fill_their_parents_and_neighbours_differ_by_one_level(name):
    mesh, rng = (OWN_KIND | OTHERS)[name](), np.random.default_rng(0)
    mesh = mesh if "warped" in name or "split" in name else shuffled(mesh)
    mesh = mesh.with_regions({"first": [0]}).with_cell_data({"x": mesh.cell_centroids})
    mesh = mesh.with_boundaries({"inner": np.flatnonzero(mesh.face_cells[:, 1] >= 0)[:2]})
    levels = np.zeros(mesh.n_cells, int)
    for _ in range(4):
        chosen = [rng.integers(mesh.n_cells), rng.choice(np.flatnonzero(levels == levels.max()))]
        fine = refine(mesh, np.isin(np.arange(mesh.n_cells), chosen))
        parents, counts = fine.parent_cells, np.bincount(fine.parent_cells)
        assert (counts[chosen] > 1).all()
        assert name in OTHERS or families(fine) == {1, 2**mesh.dim}
        np.testing.assert_array_equal(fine.points[: mesh.n_vertices], mesh.points)
        np.testing.assert_array_equal(
            fine.regions["first"], np.flatnonzero(np.isin(parents, mesh.regions["first"]))
        )
        np.testing.assert_array_equal(fine.cell_data["x"], mesh.cell_data["x"][parents])
        if name == "whole warped faces":  # their fans move with the hanging nodes
            assert fine.cell_volumes.sum() == pytest.approx(mesh.cell_volumes.sum(), rel=1e-3)
        else:
            np.testing.assert_allclose(np.bincount(parents, fine.cell_volumes), mesh.cell_volumes, rtol=1e-8)
            children = counts[parents] > 1
            np.testing.assert_array_equal(mesh.locate(fine.cell_centroids[children]), parents[children])
            for boundary, faces in mesh.boundaries.items():
                area = fine.face_areas[fine.boundaries[boundary]].sum()
                assert area == pytest.approx(mesh.face_areas[faces].sum())
        mesh, levels = fine, (levels + (counts > 1))[parents]
        pairs = levels[mesh.face_cells[mesh.face_cells[:, 1] >= 0]]
        assert name == "octree" or np.ptp(pairs, axis=1).max() <= 1
    if "thin" not in name and "warped" not in name:
        assert_valid(mesh)
        assert mapped(mesh, lambda x: x).report()["repairs"] == []


@pytest.mark.parametrize("name", ["triangles", "tetrahedra", "prisms", "boxes", "pyramids", "split faces"])
def test_shapes_do_not_decay(name):
    mesh = (OWN_KIND | OTHERS)[name]()
    share = 0.5 if name == "split faces" else 1 - 1e-9
    assert roundness(towards(mesh, [0.37, 0.41, 0.53], 12)) > share * roundness(mesh)


@pytest.mark.parametrize("name", ["triangles", "tetrahedra", "prisms", "boxes"])
def test_hanging_nodes_leave_no_trace_once_all_cells_are_split(name):
    mesh = OWN_KIND[name]()
    half = refine(mesh, [0])
    whole, uniform = refine(half, half.parent_cells > 0), refine(mesh)
    assert whole.report()["cell_types"] == uniform.report()["cell_types"]
    assert (whole.n_vertices, whole.n_faces) == (uniform.n_vertices, uniform.n_faces)


@pytest.mark.parametrize("name", ["triangles", "prisms", "split faces"])
def test_stored_meshes_refine_as_their_originals(name, tmp_path):
    mesh = towards(OWN_KIND[name](), [0.37, 0.41, 0.53], 2)
    fp.write_vtu(tmp_path / "mesh.vtu", mesh)
    for copy in pickle.loads(pickle.dumps(mesh)), fp.read_mesh(tmp_path / "mesh.vtu"):
        assert families(refine(copy)) == {2**mesh.dim}
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(mesh)).parent_cells, mesh.parent_cells)


def test_an_octree_in_single_precision_splits_into_cubes():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    mesh = mapped(meshes.checkerboard(2), lambda x: (x @ turn + 3).astype(np.float32))
    assert families(refine(mesh)) == {8}


@pytest.mark.parametrize(("name", "order"), [("voronoi", 1), ("triangles", 2), ("prisms", 1)])
def test_the_patch_test_holds_after_twelve_levels(name, order):
    mesh = towards((OWN_KIND | OTHERS)[name](), [0.37, 0.41, 0.53], 12)

    def exact(x):
        return x[:, 0] - 2 * x[:, -1] + (order - 1) * x[:, 0] * x[:, 1]

    field = fp.solve_poisson(mesh, dirichlet=exact, order=order, method="direct").field
    np.testing.assert_allclose(field(mesh.cell_centroids), exact(mesh.cell_centroids), atol=1e-11)


def test_thin_tetrahedra_with_hanging_nodes_are_solved_on_at_second_order():
    mesh = refine(meshes.tetrahedra(1, bounds=[(0, 1), (0, 1), (0, 0.005)]), [0])
    with pytest.warns(fp.FastpolyWarning, match="thin cells"):
        field = fp.solve_poisson(mesh, dirichlet=lambda x: x[:, 0], order=2, method="direct").field
    np.testing.assert_allclose(field(mesh.cell_centroids), mesh.cell_centroids[:, 0], atol=1e-9)


@pytest.mark.parametrize("direction", ["along", "across"])
@pytest.mark.parametrize("plan", [None, meshes.rectangles, meshes.triangles, meshes.hexagons])
def test_layers_split_one_way(plan, direction):
    mesh = meshes.extrude(plan(2), [0, 0.01, 0.03]) if plan else meshes.tensor([0, 1, 2], [0, 0.01, 0.03])
    mesh = shuffled(mesh)

    def heights(mesh):
        return np.array([np.ptp(mesh.points[cell, -1]) for cell in mesh.cell_vertices])

    for cells in [0], [1], None:
        fine = refine(mesh, cells, direction=direction)
        counts = np.bincount(fine.parent_cells)
        assert counts[cells].min() > 1
        layers = np.minimum(counts, 2) if direction == "across" else 1
        assert direction == "along" or counts.max() == 2
        np.testing.assert_allclose(heights(fine), (heights(mesh) / layers)[fine.parent_cells])
        mesh = fine
    assert_valid(mesh)


@pytest.mark.parametrize(("direction", "children"), [("along", 4), ("across", 2)])
def test_layers_between_skew_pillars_split_one_way(direction, children):
    def skewed(points):
        x, y, z = points.T
        return np.column_stack([x + 0.004 * z * np.sin(5 * y), y + 0.004 * z * x**2, 0.02 * z + 0.1 * x * y])

    mesh = mapped(meshes.boxes(2), skewed, split_warped=1e-9).with_boundaries(
        {"wall": lambda x: x[:, 0] < 0.1}
    )
    fine = mesh
    for _ in range(2):
        fine = refine(fine, direction=direction)
        assert families(fine) == {children}
    assert_valid(fine)
    assert fine.report()["largest_warp"] < 1e-9
    assert fine.cell_volumes.sum() == pytest.approx(mesh.cell_volumes.sum(), rel=1e-3)
    areas = [each.face_areas[each.boundaries["wall"]].sum() for each in (mesh, fine)]
    assert areas[1] == pytest.approx(areas[0], rel=0.05)


@pytest.mark.parametrize("mesh", [meshes.rectangles(1), meshes.boxes(1)], ids=["2D", "3D"])
def test_a_normal_says_how_the_layers_lie(mesh):
    for normal, axis in (None, -1), (np.eye(mesh.dim)[0], 0):
        fine = refine(refine(mesh, direction="across", normal=normal), direction="across", normal=normal)
        assert sorted(fine.cell_centroids[:, axis]) == pytest.approx([0.125, 0.375, 0.625, 0.875])


@pytest.mark.parametrize("generate", [meshes.hexagons, meshes.boxes, meshes.tetrahedra])
def test_periodic_partners_are_cut_alike(generate):
    mesh = generate(2)
    pairs = [(f"{axis}min", f"{axis}max") for axis in "xyz"[: mesh.dim]]
    fine = towards(mesh, [0.01, 0.02, 0.03], 3, periodic=pairs)
    assert fp.H1(fine).periodic(pairs).shape[1] < fine.n_vertices
    assert fine.cell_volumes[fine.locate([[0.999, 0.02, 0.03][: mesh.dim]])] < mesh.cell_volumes.min() / 2
    assert fp.H1(refine(mesh)).periodic(pairs).shape[1] > mesh.n_vertices / 2
    with pytest.raises(fp.InputError, match=r"meshes\.refine"):
        fp.H1(refine(mesh, [0])).periodic(pairs)


@pytest.mark.parametrize("kind", [fp.H1, fp.HCurl, fp.HDiv, fp.L2])
@pytest.mark.parametrize("name", ["triangles", "tetrahedra"])
def test_fields_pass_to_the_refinement_without_a_search(name, kind, monkeypatch):
    mesh = OWN_KIND[name]()
    space, fine = kind(mesh), refine(mesh)
    field = fp.Field(space, np.random.default_rng(0).random(space.n_dofs))
    monkeypatch.setattr(fp.Mesh, "locate", None)
    moved = kind(fine).interpolate(pickle.loads(pickle.dumps(field)))
    monkeypatch.undo()
    np.testing.assert_allclose(moved(fine.cell_centroids), field(fine.cell_centroids), atol=1e-11)


def test_a_field_of_another_mesh_on_the_same_points_is_searched():
    mesh = meshes.triangles(2)
    other = fp.Mesh.from_polygons(mesh.points, mesh.cell_vertices[::-1])
    field, fine = fp.L2(other).interpolate(np.arange(8.0)), refine(mesh, [0])
    np.testing.assert_allclose(fp.L2(fine).interpolate(field).cell_means().ravel(), 7 - fine.parent_cells)


def test_a_polyhedron_without_a_kernel_stays_whole_with_a_warning():
    with pytest.warns(fp.FastpolyWarning, match=r"empty kernel could not be split: \(0\)"):
        fine = refine(meshes.extrude(u_shape(), 1))
    assert np.bincount(fine.parent_cells).tolist() == [1, 8]
    assert_valid(fine, 1)


def test_cells_are_chosen_as_for_a_submesh():
    mesh = meshes.boxes((3, 1, 1)).with_regions({"last": [2]})
    for cells in "last", [2, 2], [False, False, True], lambda x: x[:, 0] > 0.7:
        assert np.bincount(refine(mesh, cells).parent_cells).tolist() == [1, 1, 8]
    for each in mesh, meshes.hexagons(1):
        assert refine(each, []).parent_cells.tolist() == list(range(each.n_cells))


def test_the_result_does_not_depend_on_the_threads():
    mesh, before, results = refine(meshes.boxes(14), np.arange(14**3) % 7 == 0), fp.get_num_threads(), []
    for threads in 1, 3:
        fp.set_num_threads(threads)
        results.append(refine(mesh)._arrays)
    fp.set_num_threads(before)
    assert all(map(np.array_equal, *results))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: refine(meshes.boxes(1), [5]), "out of range"),
        (lambda: refine(meshes.boxes(1), direction="z"), "direction must be"),
        (lambda: refine(meshes.boxes(1), normal=(0, 0, 1)), "Add direction"),
        (lambda: refine(meshes.boxes(1), direction="along", normal=(0, 0, 0)), "not zero"),
        (lambda: towards(meshes.rectangles(1), [1, 1], 60), "too short to be halved"),
        (lambda: meshes.tensor([0, 1], [0, 2, 2]), r"y\[2\] is 2"),
        (lambda: meshes.tensor([0, np.nan], [0, 1]), r"x\[1\] is nan"),
        (lambda: meshes.tensor([0, 1], [0, 1], 3), "z must be two or more"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(fp.InputError, match=message):
        call()


def test_tensor_grids_lie_on_their_lines():
    lines = [0, 1, 3], [-1, 0.5], [2, 2.25, 3]
    mesh = meshes.tensor(*lines)
    np.testing.assert_allclose(mesh.cell_volumes, np.einsum("k,j,i", *map(np.diff, lines)).ravel())
    assert mesh.face_centroids[mesh.boundaries["zmax"]].tolist() == [[0.5, -0.25, 3], [2, -0.25, 3]]
    assert list(meshes.tensor(*lines[:2]).boundaries) == ["xmin", "xmax", "ymin", "ymax"]
