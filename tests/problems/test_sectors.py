"""Boundaries that are joined by a rotation: a sector must give what the whole ring gives."""

import numpy as np
import pytest

import fastpoly as fp

ENDS = [("a", "b")]


def ring(turns, dim, count=1, *, inner=1.0, twist=0.3, n=3):
    """Return `count` sectors of 1/turns of a ring, with curved ends, about a skew axis off the origin."""
    box = fp.meshes.rectangles((n, 2 * n * count)) if dim == 2 else fp.meshes.boxes((n, 2 * n * count, 2))
    radius = inner + box.points[:, 0]
    angle = 2 * np.pi * count / turns * box.points[:, 1] + twist * radius
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), box.points[:, 2:]])
    shape = "quad" if dim == 2 else "hexahedron"
    mesh = fp.Mesh.from_blocks(
        placed(points), {shape: box.cell_vertices}, merge_points=True, split_warped=None
    )
    if count == turns:
        return mesh
    ends = {"a": box.boundaries["ymin"], "b": box.boundaries["ymax"]}
    return mesh.with_boundaries(
        {name: mesh._find_faces(box.face_vertices[own]).values for name, own in ends.items()}
    )


def frame(dim):
    return np.linalg.qr(np.random.default_rng(0).random((dim, dim)))[0]


def placed(points):
    return points @ frame(points.shape[1]).T + 3


def source(turns, vector):
    """A source that turns with the sector, and has no mirror symmetry."""

    def values(x):
        local = (x - 3) @ frame(x.shape[1])
        wave = 1 + np.sin(turns * np.arctan2(local[:, 1], local[:, 0]) + 1)
        swirl = np.column_stack(
            [local[:, 0] - 2 * local[:, 1], local[:, 1] + 2 * local[:, 0], 1 + local[:, 2:]]
        )
        return (wave[:, None] * swirl) @ frame(x.shape[1]).T if vector else wave

    return values


SOLVES = {
    "poisson": lambda mesh, turns, **k: (
        fp.solve_poisson(mesh, source=source(turns, False), dirichlet=0, **k).field
    ),
    "darcy": lambda mesh, turns, **k: fp.solve_darcy(mesh, source=source(turns, False), pressure=0, **k).flux,
    "maxwell": lambda mesh, turns, **k: fp.solve_maxwell(mesh, beta=1, source=source(turns, True), **k).field,
    "grad-div": lambda mesh, turns, **k: (
        fp.solve_grad_div(mesh, beta=1, source=source(turns, True), **k).field
    ),
}


@pytest.mark.parametrize("problem", SOLVES)
@pytest.mark.parametrize(("dim", "turns"), [(2, 2), (2, 7), (3, 2), (3, 5)])
def test_a_sector_gives_the_field_of_the_whole_ring(problem, dim, turns):
    sector, whole = ring(turns, dim), ring(turns, dim, turns)
    expected = SOLVES[problem](whole, turns, method="direct")(sector.cell_centroids)
    for method in ("direct", "amg"):
        found = SOLVES[problem](sector, turns, periodic=ENDS, method=method)(sector.cell_centroids)
        np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("problem", ["darcy", "maxwell", "grad-div"])
def test_turned_faces_mix_their_moments_at_second_order(problem):
    sector = fp.meshes.prisms(2) if problem == "grad-div" else fp.meshes.tetrahedra(2)
    quarters = [
        sector.points @ np.linalg.matrix_power([[0, 1, 0], [-1, 0, 0], [0, 0, 1]], k) for k in range(4)
    ]
    cells = sector.cell_vertices.values.reshape(sector.n_cells, -1)
    cells = np.vstack([cells + k * sector.n_vertices for k in range(4)])
    shape = "tetra" if cells.shape[1] == 4 else "wedge"
    whole = fp.Mesh.from_blocks(placed(np.vstack(quarters)), {shape: cells}, merge_points=True)
    ends = {"a": sector.boundaries["xmin"], "b": sector.boundaries["ymin"]}
    turned = fp.Mesh.from_blocks(placed(sector.points), {shape: cells[: sector.n_cells]})
    turned = turned.with_boundaries(
        {k: turned._find_faces(sector.face_vertices[v]).values for k, v in ends.items()}
    )
    expected = SOLVES[problem](whole, 4, order=2)(turned.cell_centroids)
    for method in ("direct", "amg"):
        found = SOLVES[problem](turned, 4, periodic=ENDS, order=2, method=method)(turned.cell_centroids)
        # The two meshes place their quadrature points differently.
        np.testing.assert_allclose(found, expected, atol=3e-3 * np.abs(expected).max())


def test_flat_ends_under_a_half_turn_are_no_translates():
    sector, whole = ring(2, 2, twist=0), ring(2, 2, 2, twist=0)
    found = SOLVES["maxwell"](sector, 2, periodic=ENDS)(sector.cell_centroids)
    np.testing.assert_allclose(found, SOLVES["maxwell"](whole, 2)(sector.cell_centroids), atol=1e-6)


def test_a_quarter_of_a_cube_has_the_axis_on_both_ends():
    modes = fp.maxwell_eigenmodes(fp.meshes.boxes(3), 3, periodic=[("xmin", "ymin")]).eigenvalues
    whole = fp.maxwell_eigenmodes(fp.meshes.boxes((6, 6, 3), bounds=(-1, 1, -1, 1, 0, 1)), 30).eigenvalues
    assert modes[0] == pytest.approx(whole[0])
    assert np.abs(modes[:, None] / whole - 1).min(axis=1).max() < 1e-7


def test_a_wavevector_must_lie_along_the_axis():
    space, pairs = fp.H1(fp.meshes.boxes(2)), [("xmin", "ymin"), ("zmin", "zmax")]
    phases = space.periodic(pairs, wavevector=[0, 0, 1]).data
    np.testing.assert_allclose(phases, np.exp(-1j * (space.mesh.points[:, 2] == 1)))
    with pytest.raises(fp.InputError, match="along its axis"):
        space.periodic(pairs, wavevector=[1, 0, 0])
