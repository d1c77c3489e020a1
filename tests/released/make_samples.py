"""Store everything that a user can store, and what is seen of it, in `samples-VERSION.zip`.

Run it with the release installed: `PYTHONPATH=tests python tests/released/make_samples.py`.
A file that exists is never made again, since it stands for what users have on their disks.
"""

import pickle
import tempfile
import zipfile
from pathlib import Path

import numpy as np

import fastpoly as fp
from support.stored import observe

PAIRS = [("xmin", "xmax")]
CUBE = np.array([[x, y, z] for x in (0, 1.0) for y in (0, 1.1) for z in (0, 1.2)])


def rebuilt(mesh, points, **options):
    made = fp.Mesh.from_faces(points, mesh.face_vertices, *mesh.face_cells.T, **options)
    return made.with_boundaries({"xmin": lambda x: x[:, 0] < 1e-9, "xmax": lambda x: x[:, 0] > 1 - 1e-9})


def named(mesh):
    left = mesh.cell_centroids[:, 0] < 0.5
    data = {"porosity": np.linspace(0.1, 0.3, mesh.n_cells), "layer": np.arange(mesh.n_cells) % 3}
    return mesh.with_regions({"sand": left, "grès fin": ~left}).with_cell_data(data)


def make_meshes():
    boxes, squares = fp.meshes.boxes(2), fp.meshes.rectangles(4)
    moved = boxes.points + 0.1 * (boxes.points == 0.5).all(axis=1, keepdims=True) * [1, 0.5, -0.7]
    corner = np.arange(16)
    corner[[1, 4]] = 0
    meshes = {
        "polygons": fp.meshes.voronoi(16, seed=3),
        "hexagons": fp.meshes.hexagons(3),
        "non-convex": fp.meshes.agglomerate(squares, np.unique(corner, return_inverse=True)[1]),
        "polyhedra": fp.meshes.voronoi(8, dim=3, seed=1),
        "boxes": boxes,
        "tetrahedra": fp.meshes.tetrahedra(1),
        "split": rebuilt(boxes, moved),
        "warped": rebuilt(boxes, moved, split_warped=None),
        "submesh": fp.meshes.submesh(boxes, [0, 1, 3]),
    }
    return {name: named(mesh) for name, mesh in meshes.items()}


def fields_on(mesh, **options):
    kinds = (fp.HCurl, fp.HDiv) if "construction" in options else (fp.H1, fp.HCurl, fp.HDiv, fp.L2)
    spaces = [kind(mesh, **options) for kind in kinds]
    return [fp.Field(space, np.sin(1.0 + np.arange(space.n_dofs))) for space in spaces]


def spaces_and_fields(meshes):
    for name, mesh in meshes.items():
        yield f"mesh {name}", mesh
        yield f"fields {name}", fields_on(mesh)
    for coordinates in ("wachspress", "mean_value", "piecewise_linear"):
        yield f"fields {coordinates}", fields_on(meshes["polygons"], coordinates=coordinates)
    yield "fields chen_wang", fields_on(meshes["boxes"], construction="chen_wang")
    space = fp.HCurl(meshes["polygons"])
    yield "complex field", (1 + 2j) * space.interpolate([1.0, 2.0])
    yield "space", space
    yield "tabulation", next(space.tabulate(2))
    yield "ragged", [fp.Ragged([0, 2, 5], [1, 2, 3, 4, 5]), space.mesh.cell_faces]
    yield "local matrices", space.local_matrices(mass=1.0)
    yield "report", meshes["split"].report()
    yield "pentagon", fp.Element([[0, 0], [2, 0], [3, 1], [1, 2], [-1, 1]])
    yield "clockwise dart", fp.Element([[0, 0], [1, 3], [2, 0], [1, 0.5]])
    yield "cube", fp.Element(CUBE)
    yield "cube edge_forms", fp.Element(CUBE, construction="edge_forms")
    loops = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]]
    yield "warped cube", fp.Element(CUBE + 0.1 * np.eye(8, 3), loops)


def solvers(meshes):
    plane, solid = meshes["polygons"], meshes["boxes"]
    squares = fp.meshes.rectangles(4)
    cases = {
        "H1": (fp.H1(plane), 1.0, {}),
        "HCurl": (fp.HCurl(meshes["split"]), 1.0, {}),
        "HDiv": (fp.HDiv(solid), 1.0, {}),
        "complex": (fp.HCurl(plane), 1 + 1j, {}),
        "periodic": (fp.H1(squares), 1.0, {"periodic": PAIRS}),
        "Bloch": (fp.HCurl(squares), 1.0, {"periodic": PAIRS, "wavevector": [0.7, 0]}),
        "Bloch HDiv": (fp.HDiv(squares), 1.0, {"periodic": PAIRS, "wavevector": [0.7, 0]}),
    }
    for name, (space, mass, options) in cases.items():
        A, fixed = (
            space.assemble(stiffness=1.0, mass=mass),
            space.boundary_dofs("ymin" if options else "xmin"),
        )
        for method in ("direct", "amg"):
            solver = fp.Solver(A, space=space, fixed=fixed, method=method, rtol=1e-11, **options)
            yield f"solver {name} {method}", (solver, space.n_dofs)
            if name in ("HCurl", "Bloch"):  # by now it has been observed, and so has solved
                yield f"solver {name} {method} used", (solver, space.n_dofs)
    space = fp.H1(plane)
    A = space.assemble(stiffness=1.0, mass=1.0)
    yield "solver no space", (fp.Solver(A, space=None, rtol=1e-11, method="amg"), space.n_dofs)
    A.data *= 1 + 0.1 * np.cos(np.arange(A.nnz))
    yield "solver unsymmetric", (fp.Solver(A, space=space, fixed=[3, 1], maxiter=77), space.n_dofs)
    yield "solver L2", (fp.Solver(fp.L2(plane).mass(), space=fp.L2(plane)), plane.n_cells)


def darcy_solvers(meshes):
    plane, squares = meshes["polygons"], fp.meshes.rectangles(4)
    driven = {"pressure": {"xmin": lambda x: 1 + x[:, 1], "xmax": 0.0}}
    cases = {
        "plain": (plane, driven),
        "everything": (
            plane.with_boundaries({"fault": np.flatnonzero(plane.face_cells[:, 1] >= 0)[:4]}),
            driven
            | {
                "permeability": lambda x: (1 + x[:, 0, None, None]) * np.array([[2, 0.5], [0.5, 1]]),
                "flux": {"ymin": lambda x: x[:, 0]},
                "source": lambda x: x[:, 1],
                "gravity": [0.0, -2.0],
                "storage": {"sand": 0.5, "grès fin": 0.0},
                "resistance": {"fault": 3.0, "xmax": 0.5},
                "load": np.eye(plane.n_cells)[2],
            },
        ),
        "sealed": (plane, {"flux": {"xmin": -1.0, "xmax": 1.0}}),
        "split": (meshes["split"], driven | {"permeability": {"sand": 1.0, "grès fin": 0.01}}),
        "tetrahedra": (fp.meshes.tetrahedra(2), driven),
        "periodic": (squares, {"pressure": {"ymin": 1.0}, "source": 1.0, "periodic": PAIRS}),
        "Bloch": (
            squares,
            {"pressure": {"ymin": 0.0}, "source": 1.0, "periodic": PAIRS, "wavevector": [1, 0]},
        ),
    }
    for name, (mesh, options) in cases.items():
        for method in ("direct", "amg"):
            solver = fp.DarcySolver(mesh, method=method, rtol=1e-11, **options)
            yield f"darcy {name} {method}", solver
            if name == "everything":
                yield f"darcy {name} {method} used", solver


def results_and_errors(meshes):
    plane = meshes["polygons"]
    yield "darcy result", fp.solve_darcy(plane, pressure={"xmin": 1.0, "xmax": 0.0})
    yield "poisson result", fp.solve_poisson(plane, source=1.0, dirichlet=0.0)
    yield "maxwell result", fp.solve_maxwell(plane, beta=1j, source=[1.0, 2.0])
    yield "eigenmodes", fp.maxwell_eigenmodes(plane, 2)
    yield "solve result", fp.solve(fp.H1(plane).mass(), np.ones(plane.n_vertices), space=None)
    kinds = fp.FastpolyError, fp.InputError, fp.MeshError, fp.OutputError, fp.MissingDependencyError
    yield "errors", [kind("why") for kind in (*kinds, fp.FastpolyWarning)]
    yield "convergence error", fp.ConvergenceError("why", [1.0, 0.5], np.arange(3.0))
    try:
        fp.Mesh.from_polyhedra(CUBE, [[[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4]]])
    except fp.MeshError as error:
        yield "open cell error", error


def thin_and_second_order(meshes):
    layers = fp.meshes.extrude(fp.meshes.voronoi(5, seed=2), [0, 0.01, 0.03])
    hanging = fp.meshes.refine(meshes["boxes"], [0])
    yield "fields layers", fields_on(layers)
    yield "fields hanging", fields_on(hanging)
    for name in ("polygons", "non-convex", "polyhedra", "boxes", "tetrahedra", "split"):
        yield f"order 2 {name}", fields_on(meshes[name], order=2)
    yield "order 2 layers", fields_on(layers, order=2)
    yield "order 2 hanging", fields_on(hanging, order=2)
    yield "order 2 thin hanging", fields_on(rebuilt(hanging, hanging.points * [1, 1, 0.01]), order=2)
    yield "order 2 cube", fp.Element(CUBE, order=2)
    driven = {"pressure": {"xmin": 1.0, "xmax": 0.0}, "rtol": 1e-11}
    yield "order 2 darcy", fp.DarcySolver(meshes["polygons"], storage=0.5, order=2, **driven)


def wells_magnets_and_estimates(meshes):
    plane, squares = meshes["polygons"], fp.meshes.rectangles(6)
    wells = [fp.Well([0.4, 0.4], radius=1e-3, rate=2.0, skin=1.0, name="Süd")]
    solver = fp.DarcySolver(squares, pressure=0.0, wells=wells, rtol=1e-11)
    yield "wells", [wells, solver, solver.solve().wells]
    yield (
        "adaptation",
        fp.adapt(lambda mesh: fp.solve_darcy(mesh, source=1.0, pressure=0.0), plane, rtol=0.15),
    )
    yield "vector field", fp.H1(plane, components=2).interpolate(lambda x: x[:, ::-1] ** 2)
    device = squares.with_regions({"wire": [13], "iron": [15, 21]})
    coil, steel = fp.Coil(device, "wire", ampere_turns=1e5, turns=20), fp.BHCurve([1, 2], [500, 2e4])
    result = fp.solve_magnetics(device, coils=[coil], relative_permeability={"iron": steel, ...: 1})
    yield "magnetics", [coil, steel, result, result.B.recovered()]


def main():
    meshes = make_meshes()
    path = Path(__file__).with_name(f"samples-{fp.__version__}.zip")
    with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as archive, tempfile.TemporaryDirectory() as folder:
        groups = spaces_and_fields, solvers, darcy_solvers, results_and_errors
        for group in (*groups, thin_and_second_order, wells_magnets_and_estimates):
            for name, thing in group(meshes):
                archive.writestr(f"{name}.pickle", pickle.dumps(thing, 4))
                archive.writestr(f"{name}.seen", pickle.dumps(observe(thing), 4))
        for name in ("polygons", "polyhedra", "split"):
            file = Path(folder, f"{name}.vtu")
            fp.write_vtu(file, meshes[name], dict(zip("uEqp", fields_on(meshes[name]), strict=True)))
            archive.write(file, file.name)
            archive.writestr(f"{file.name}.seen", pickle.dumps(observe(fp.read_mesh(file)), 4))


if __name__ == "__main__":
    main()
