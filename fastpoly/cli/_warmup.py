"""`fastpoly warmup`: small jobs that between them call every kernel, with every type of argument."""

import itertools
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

import fastpoly as fp
from fastpoly._arrays import _MANY_ROWS, take_rows, unchecked_rows
from fastpoly._compiling import notice
from fastpoly._linalg import as_csr, factor_entries, side_by_side
from fastpoly.io import KERNEL_FROM
from fastpoly.meshes import agglomerated, checkerboard, kershaw, warped_hexahedra
from fastpoly_kernels._numba.cache import compile_listeners


def _use_spaces(mesh: fp.Mesh, **options: Any) -> None:
    """Assemble, load and evaluate, with a constant coefficient, a tensor and a function."""
    mesh.report()
    for kind in (fp.HCurl, fp.HDiv) if "construction" in options else (fp.H1, fp.HCurl, fp.HDiv, fp.L2):
        space = kind(mesh, **options)
        is_vector = kind in (fp.HCurl, fp.HDiv)
        value = (lambda x: x) if is_vector else (lambda x: x[:, 0])
        for c in (1.0, 1j, lambda x: 1 + x[:, 0], *([np.eye(mesh.dim) + 0.1] if is_vector else [])):
            terms = {"mass": c} if kind is fp.L2 else {"mass": c, "stiffness": 1.0}
            space.assemble(**terms)
            space.local_matrices(**terms)
        space.load(value)
        field = space.interpolate(value)
        field.error(value)
        field.cell_means()
        field(mesh.points)
        space.mass_derivative(field.dofs)
        space.mixed_mass(space)
        if kind is not fp.L2:
            space.boundary_mass(1.0)
            space.boundary_load(value)
        if isinstance(space, fp.HCurl):
            space.line_load(mesh.points[mesh.edge_vertices[0]])


def _u_shape() -> fp.Mesh:
    """A cell with an empty kernel, and three squares."""
    return fp.meshes.agglomerate(fp.meshes.rectangles((4, 2)), [0, 0, 0, 1, 0, 2, 0, 3])


def _polygons() -> None:
    meshes = fp.meshes
    for mesh in (
        meshes.triangles(2),
        meshes.rectangles(2),
        meshes.voronoi(9, lloyd=1),
        _u_shape(),
    ):
        _use_spaces(mesh)
    _use_spaces(agglomerated(2, 2))
    for coordinates in ("wachspress", "mean_value", "piecewise_linear"):
        _use_spaces(meshes.dual(meshes.triangles(2)), coordinates=coordinates)


def _polyhedra() -> None:
    meshes = fp.meshes
    for generate in (meshes.tetrahedra, meshes.boxes, meshes.prisms, meshes.pyramids, meshes.octahedra):
        _use_spaces(generate(2))
    for family in (kershaw, warped_hexahedra, checkerboard):
        _use_spaces(family(2))
    _use_spaces(meshes.voronoi(8, dim=3, lloyd=1))
    _use_spaces(checkerboard(2), coordinates="piecewise_linear")
    _use_spaces(meshes.extrude(meshes.hexagons(2), 6))
    fp.HDiv(copies := meshes.extrude(meshes.hexagons(4), 60)).mass()
    fp.HDiv(copies).load(lambda x: x)
    _use_spaces(meshes.extrude(_u_shape(), 1))
    thin_l = meshes.agglomerate(meshes.rectangles(4), np.pad(np.ones((3, 3), int), (1, 0)).ravel())
    _use_spaces(meshes.extrude(thin_l, 1))  # a face whose centroid is outside its kernel
    _use_spaces(meshes.dual(meshes.tetrahedra(1)))
    _use_spaces(meshes.octahedra(2), coordinates="mean_value")
    _use_spaces(meshes.pyramids(1), construction="chen_wang")


def _long_rows() -> None:
    """Fans of cells about a vertex, whose row in a matrix has more entries than a byte can number."""
    n = 300
    angles = np.linspace(0, 2 * np.pi, n, endpoint=False)
    points = np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), [0, 0]])
    for rim in (2, 3):
        cells = [[n, *((first + np.arange(rim)) % n)] for first in range(0, n, rim - 1)]
        fan = fp.Mesh.from_polygons(points, cells)
        solid = fp.meshes.extrude(fan, 1)
        for space in (fp.H1(fan), fp.H1(solid), fp.HCurl(solid)):
            space.mass()


def _forms() -> None:
    """Scalar and vector forms, over cells and faces. Some counts of DOFs have their own kernels."""
    meshes = fp.meshes
    form = fp.bilinear_form(lambda u, v, w: fp.dot(u.grad @ w.x, v.value) + fp.dot(u.value, v.value))
    residual = fp.linear_form(lambda v, w: fp.forms.inner(w.u.grad, v.grad))
    for mesh in (meshes.triangles(2), meshes.tetrahedra(1), meshes.prisms(1), meshes.voronoi(9, lloyd=1)):
        for space in (fp.H1(mesh), fp.H1(mesh, components=mesh.dim)):
            for on in (None, "boundary_faces"):
                form.assemble(space, on=on)
                residual.assemble(space, on=on, u=fp.Field(space, np.ones(space.n_dofs)))
    space = fp.H1(meshes.rectangles(16), components=2)
    for c, source in ((1, 1), (1, 1j), (1 + 1j, 1)):
        fp.solve(space.assemble(stiffness=c, mass=1), space.load([source, 0]), space=space, method="amg")


def _repairs() -> None:
    """Build meshes whose cells are turned inside out, share no points, and meet at hanging nodes."""
    for generate, shape in ((fp.meshes.rectangles, "quad"), (fp.meshes.boxes, "hexahedron")):
        big, small = generate(1), generate(2)
        corners = [mesh.points[mesh.cell_vertices.values] for mesh in (big, small)]
        points = np.vstack([-corners[0], corners[1] - np.eye(big.dim)[1:].sum(axis=0)])
        cells = np.arange(len(points)).reshape(-1, 2**big.dim)
        for merge in (False, True):
            fp.Mesh.from_blocks(points, {shape: cells}, merge_points=merge).report()
        fp.meshes.refine(fp.meshes.refine(small, [0]))
    fp.Element(big.points + 0.1 * np.eye(8, 3), list(big.face_vertices)).hcurl([[0.5, 0.5, 0.5]])


def _solvers() -> None:
    """Solve with real and complex matrices and sources, and with coefficients that single precision loses."""
    for mesh in (fp.meshes.rectangles(40), fp.meshes.boxes(9)):
        first = np.eye(mesh.dim)[0]
        for source, c in ((1, 1), (1j, 1), (1, 1 + 1j), (1, 1e-8), (1j, 1e-8)):
            fp.solve_darcy(mesh, permeability=c, source=source, pressure=0, method="amg")
            fp.solve_poisson(mesh, conductivity=c, source=source, dirichlet=0, method="amg")
            fp.solve_maxwell(mesh, beta=c, source=source * first, method="amg")
            fp.solve_grad_div(mesh, beta=c, source=source * first, method="amg")
        for beta in (0, -5):
            fp.solve_maxwell(mesh, beta=beta, source=first, method="amg")
        walls = [name for name in mesh.boundaries if not name.startswith("x")]
        fp.maxwell_eigenmodes(mesh, 1, magnetic=walls, periodic=[("xmin", "xmax")])
        hermitian = np.eye(mesh.dim) + 0.1j * (np.tri(mesh.dim).T - np.tri(mesh.dim))
        for solve in (fp.solve_maxwell, fp.solve_grad_div):
            solve(mesh, beta=hermitian, source=first, method="amg")
        for wavevector, method in itertools.product((None, first), ("direct", "amg")):
            joined = {"periodic": [("xmin", "xmax")], "wavevector": wavevector, "method": method}
            fp.solve_darcy(mesh, source=1, pressure={"ymin": 0}, **joined)
            fp.solve_poisson(mesh, source=1, dirichlet={"ymin": 0}, **joined)
            fp.solve_maxwell(mesh, beta=1, source=first, **joined)
            fp.solve_grad_div(mesh, beta=1, source=first, **joined)
            fp.maxwell_eigenmodes(mesh, 1, rtol=1e-2, **joined)


def _lines() -> None:
    """Cells that the permeability sees as skewed are smoothed line by line."""
    mesh, tensor = fp.meshes.rectangles(100), np.array([[1, 0.99], [0.99, 1]])
    for source, factor in ((1, 1), (1j, 1), (1, 1 + 1j)):
        fp.solve_darcy(mesh, permeability=factor * tensor, source=source, pressure=0, method="amg")


def _special_cycles() -> None:
    """Thin cells are smoothed along lines, and cells with many vertices get sparse auxiliary matrices."""
    thin = fp.meshes.boxes(6, bounds=[(0, 1), (0, 1), (0, 0.01)])
    for mesh in (thin, fp.meshes.voronoi(40, dim=3, lloyd=1)):
        for source, beta in ((1, 1), (1j, 1), (1, 1j), (1, 1e-8j)):
            for solve in (fp.solve_maxwell, fp.solve_grad_div):
                solve(mesh, beta=beta, source=[source, 0, 0], method="amg")
        fp.maxwell_eigenmodes(mesh, 1, rtol=1e-2, method="amg")


def _thin_cells() -> None:
    """The check for false energy."""
    strip = fp.meshes.triangles(2, bounds=[(0, 1), (0, 0.1)])
    fp.solve_darcy(strip, pressure={"xmin": 1, "xmax": 0})
    fp.solve_poisson(strip, dirichlet={"xmin": 1, "xmax": 0})


def _estimates() -> None:
    """Estimates evaluate fields and their bases at points of faces, and cut spaces along faults."""
    for mesh, order in itertools.product((fp.meshes.hexagons(2), fp.meshes.prisms(2)), (1, 2)):
        mesh = mesh.with_boundaries({"fault": np.flatnonzero(mesh.face_cells[:, 1] >= 0)[:1]})
        fp.solve_darcy(mesh, source=1, pressure=0, resistance={"fault": 1}, order=order).estimate_error()
        fp.solve_poisson(mesh, source=1, robin=(1, 0), order=order).estimate_error()
        fp.solve_maxwell(mesh, beta=1, source=np.ones(mesh.dim), order=order).estimate_error()


def _subspaces() -> None:
    """How many nodal subspaces a preconditioner joins depends on the mesh and its boundaries."""
    for count, dtype in itertools.product(range(1, 5), (np.float32, np.float64, np.complex64, np.complex128)):
        block = as_csr(np.ones((1, 1), dtype))
        block.data[:] = 0  # a lone block is copied only to drop its zeros
        side_by_side([block] * count, dtype)


def _large() -> None:
    """Small arrays are left to NumPy and SciPy, and only shuffled meshes are coloured by a kernel."""
    for offsets, values in itertools.product((np.int32, np.int64), (np.int8, np.int32, np.int64)):
        take_rows(
            unchecked_rows(np.array([0, 1, 3], offsets), np.zeros(3, values)), np.zeros(_MANY_ROWS, int)
        )
    grid = fp.meshes.triangles(16)
    cells = np.random.default_rng(0).permutation(grid.cell_vertices.values.reshape(-1, 3))
    fp.H1(fp.Mesh.from_polygons(grid.points, cells)).mass()
    # The factors' entries are counted only when memory is scarce.
    factor_entries(as_csr(np.eye(1)), np.arange(1), 1)
    mesh = fp.meshes.boxes(24)
    for source, beta in ((1, 1), (1j, 1), (1, 1 + 1j)):
        # No solve reaches this tolerance, so each ends by measuring the rounding floor.
        fp.solve_maxwell(mesh, beta=beta, source=[source, 0, 0], method="amg", rtol=1e-16)


def _files() -> None:
    """Read one cell in each format that has kernels. Only long texts are scanned by one."""
    faces = [(0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)]
    padding = b" " * KERNEL_FROM
    in_text, in_binary = (b"FoamFile { format %s; }\n" % form for form in (b"ascii", b"binary"))
    texts = {
        "a.typ2": b"Vertices\n3\n0 0\n1 0\n0 1\ncells\n1\n3 1 2 3\n",
        "a.node": b"4 3 0 0\n0 0 0 0\n1 1 0 0\n2 0 1 0\n3 0 0 1\n",
        "a.ele": b"1 0\n0 4\n" + b"".join(b"%d 3 %d %d %d\n" % (n, *face) for n, face in enumerate(faces)),
        "a.grdecl": b"SPECGRID\n1 1 1 /\nCOORD\n6*0 1 5*0 0 1 4*0 1 1 4*0 /\nZCORN\n4*0 4*1 /\nPERMX\n1 /\n",
        "points": in_text + b"4\n((0 0 0) (1 0 0) (0 1 0)" + padding + b"(0 0 1))\n",
        "owner": in_text + b"4\n(0 0 0 0)\n",
        "neighbour": in_text + b"0\n()\n",
        "boundary": in_text + b"1\n(walls { type wall; nFaces 4; startFace 0; })\n",
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in texts.items():
            (folder / file).write_bytes(text)
        fp.read_mesh(folder / "a.typ2")
        fp.read_mesh(folder / "a.ele")
        fp.read_mesh(folder / "a.grdecl")
        for text in (
            in_text + b"4\n(" + padding + b"".join(b"3(%d %d %d)\n" % face for face in faces),
            in_binary + b"4\n(" + b"".join(b"3(%s)\n" % np.array(face, "<i4").tobytes() for face in faces),
        ):
            (folder / "faces").write_bytes(text + b")\n")
            fp.write_vtu(folder / "a.vtu", fp.read_mesh(folder))


_JOBS = {
    "polygons": _polygons,
    "polyhedra": _polyhedra,
    "long rows": _long_rows,
    "forms": _forms,
    "repairs": _repairs,
    "solvers": _solvers,
    "thin cells": _thin_cells,
    "estimates": _estimates,
    "subspaces": _subspaces,
    "line smoothers": _lines,
    "special cycles": _special_cycles,
    "large meshes": _large,
    "files": _files,
}


def run() -> int:
    """Do every job, and return how many kernels had to be compiled."""
    with tqdm(bar_format="{desc}{n} kernels compiled [{elapsed}]", leave=False, delay=1) as display:
        notice.is_due = False
        compile_listeners.append(lambda _kernel: display.update())
        try:
            with warnings.catch_warnings(action="ignore", category=fp.FastpolyWarning):
                for name, job in _JOBS.items():
                    display.set_description(name, refresh=False)
                    job()
        finally:
            compile_listeners.pop()
        return int(display.n)
