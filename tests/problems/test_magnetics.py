"""Coils, iron and magnets against closed forms."""

import pickle

import numpy as np
import pytest
from scipy.constants import mu_0
from scipy.special import jv

import fastpoly as fp

STEEL = fp.BHCurve([0.2, 1.0, 1.5, 1.8, 2.0], [200, 550, 2100, 10_000, 26_000])


def polar(radii, sectors, angle=2 * np.pi):
    """A disc, or a sector of one, whose polygons have the areas of the circles."""
    step, count = angle / sectors, sectors + (angle < 2 * np.pi)
    rim = np.exp(1j * step * np.arange(count)) * np.sqrt(step / np.sin(step))
    points = np.r_[0, np.outer(radii, rim).ravel()]
    pairs = [(1 + k, 1 + (k + 1) % count) for k in range(sectors)]
    cells = [[0, a, b] for a, b in pairs]
    for ring in count * np.arange(len(radii) - 1):
        for a, b in np.array(pairs) + ring:
            cells += [[a, a + count, b + count], [a, b + count, b]]
    return fp.Mesh.from_polygons(np.c_[points.real, points.imag], cells)


def between(low, high):
    return lambda x: abs(np.hypot(x[:, 0], x[:, 1]) - (low + high) / 2) < (high - low) / 2


def square_ring(x):
    return (abs(abs(x[:, :2] - 0.5).max(axis=1) - 0.25) < 1 / 12) & (abs(x[:, 2] - 0.5) < 1 / 6)


@pytest.mark.parametrize(("order", "angle"), [(1, 2 * np.pi), (2, np.pi / 2)])
def test_the_field_and_the_inductance_of_a_long_solenoid(order, angle):
    a, b, length, turns, current = 0.02, 0.03, 0.01, 50, 2.0
    plan = polar([0.01, *np.linspace(a, b, 7), 0.04], round(angle * 7), angle)
    mesh = fp.meshes.extrude(plan, [0, length]).with_regions({"winding": between(a, b)})
    mesh = mesh.with_boundaries({"far": lambda x: between(0.0395, 1)(x) & (abs(x[:, 2] - length / 2) < 1e-9)})
    coil = fp.Coil(mesh, "winding", ampere_turns=turns * current, turns=turns)
    result = fp.solve_magnetics(mesh, coils=[coil], magnetic=["zmin", "zmax", "far"], order=order)
    assert result.H([[0.005, 0.005, 0.005]])[0] == pytest.approx([0, 0, 1e4], abs=1)
    exact = mu_0 * turns**2 / length * angle / 2 * (a**2 + 2 * a * (b - a) / 3 + (b - a) ** 2 / 6)
    assert result.flux_linkage(coil) / coil.current == pytest.approx(exact, rel=4e-3)
    assert result.energy() == pytest.approx(result.flux_linkage(coil) * current / 2, rel=1e-7)
    sizes = np.linalg.norm(result.J.cell_means()[mesh.regions["winding"]], axis=1)
    assert sizes == pytest.approx(turns * current / (length * (b - a)), rel=0.01)


def test_the_force_and_the_mutual_inductance_of_two_loops():
    from scipy.special import ellipe, ellipk

    def mutual(r, s, z):  # Maxwell's formula for two circles
        m = 4 * r * s / ((r + s) ** 2 + z**2)
        return mu_0 * np.sqrt(r * s / m) * ((2 - m) * ellipk(m) - 2 * ellipe(m))

    # A wedge of 7.5° holds the whole problem.
    plan = polar([0.4, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.4, 1.8, 2.5, 4, 8, 16], 1, np.pi / 24)
    heights = np.array([0.15, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1.2, 2, 4, 8, 16])
    mesh = fp.meshes.extrude(plan, np.r_[-heights[::-1], 0, heights])
    mesh = mesh.with_regions(
        {
            name: lambda x, z=z: between(0.9, 1.1)(x) & (abs(x[:, 2] - z) < 0.1)
            for name, z in [("a", -0.5), ("b", 0.5)]
        }
    )
    lower, upper = fp.Coil(mesh, "a", ampere_turns=1e3), fp.Coil(mesh, "b", ampere_turns=2e3)
    result = fp.solve_magnetics(mesh, coils=[lower, upper], order=2)
    r, s, y, z = np.meshgrid(*[[-0.1 / 3**0.5, 0.1 / 3**0.5]] * 4)  # Gauss's points of both sections
    closer, here, further = (mutual(1 + r, 1 + s, gap + y - z).mean() for gap in (0.999, 1, 1.001))
    pull = 2e6 * (closer - further) / 0.002
    assert [48 * result.force(name)[2] for name in "ab"] == pytest.approx([pull, -pull], rel=0.01)
    alone = fp.solve_magnetics(mesh, coils=[lower], order=2)
    assert 48 * alone.flux_linkage(upper) / 1e3 == pytest.approx(here, rel=0.01)


@pytest.mark.parametrize(("dim", "order"), [(2, 1), (2, 2), (3, 1), (3, 2)])
def test_the_torque_on_a_magnet_in_a_uniform_field(dim, order):
    lines = np.array([0.01, 0.016, 0.03, 0.06, 0.15])
    mesh = fp.meshes.tensor(*[np.r_[-lines[::-1], lines] + 1] * dim)
    mesh = mesh.with_regions({"magnet": lambda x: abs(x - 1).max(axis=1) < 0.01})
    result = fp.solve_magnetics(
        mesh,
        remanence={"magnet": [1.2, 0, 0][:dim]},
        tangential=lambda x: -0.1 * (x[:, 0] if dim == 2 else x[:, :1] * [0, 0, 1]),  # B is 0.1 T along y
        order=order,
    )
    exact = 1.2 / mu_0 * 0.02**dim * 0.1
    torque = result.torque("magnet", about=np.ones(dim))
    assert torque == pytest.approx(exact if dim == 2 else [0, 0, exact], abs=0.005 * exact)
    assert abs(result.force("magnet")).max() < 1e-5 * exact / 0.01


@pytest.mark.parametrize("order", [1, 2])
def test_the_skin_effect_of_a_wire(order):
    radius, sigma, frequency, current = 2e-3, 5.8e7, 2e4, 3 + 4j
    radii = radius * np.r_[np.linspace(0, 1, 48 // order**2 + 1)[1:] ** 0.7, 1.2, 1.5]
    mesh = polar(radii, 48).with_regions({"wire": between(0, radius)})
    solve = {"frequency": frequency, "conductivity": {"wire": sigma, ...: 0}, "order": order}
    result = fp.solve_magnetics(
        mesh, coils=[fp.Coil(mesh, "wire", ampere_turns=current, solid=True)], **solve
    )
    k = np.sqrt(-2j * np.pi * frequency * mu_0 * sigma)
    impedance = k * jv(0, k * radius) / (2 * np.pi * radius * sigma * jv(1, k * radius))
    assert result.loss("wire") == pytest.approx(25 / 2 * impedance.real, rel=5e-3)
    assert 4 * np.pi * frequency * result.energy("wire") == pytest.approx(25 / 2 * impedance.imag, rel=5e-3)
    assert result.J.integral(on="wire") == pytest.approx(current, rel=1e-7)
    stranded = fp.solve_magnetics(mesh, coils=[fp.Coil(mesh, "wire", ampere_turns=current)], **solve)
    assert stranded.loss() == pytest.approx(25 / 2 / (sigma * np.pi * radius**2))


@pytest.mark.parametrize("frequency", [0, 50])
def test_a_wire_attracts_iron_as_its_image(frequency):
    lines = np.r_[0, 0.01 * 2.0 ** np.arange(14)]
    mesh = fp.meshes.tensor(
        np.r_[-lines[:0:-1], lines], np.r_[-lines[::-1], 0.02, 0.1 - lines[3:0:-1], 0.1 + lines]
    )
    wire = {"wire": lambda x: abs(x - [0, 0.1]).max(axis=1) < 0.01, "iron": lambda x: x[:, 1] < 0}
    mesh = mesh.with_regions(wire)
    coils = [fp.Coil(mesh, "wire", ampere_turns=100)]
    result = fp.solve_magnetics(
        mesh, coils=coils, relative_permeability={"iron": 9, ...: 1}, frequency=frequency, order=2
    )
    exact = mu_0 * 100**2 * 0.8 / (2 * np.pi * 0.2) / (2 if frequency else 1)
    assert result.force("wire") == pytest.approx([0, -exact], abs=0.005 * exact)
    assert result.force("iron") == pytest.approx([0, exact], abs=0.02 * exact)


@pytest.mark.parametrize(
    ("make", "order"),
    [
        (lambda: fp.meshes.tetrahedra(6), 1),
        (lambda: fp.meshes.boxes(6), 2),
        (lambda: fp.meshes.extrude(fp.meshes.distorted_quads(12), 6), 1),
        (lambda: fp.meshes.voronoi(250, dim=3, lloyd=2), 1),
    ],
)
def test_a_coils_current_is_conserved_on_any_cells(make, order):
    def torus(x):
        return np.hypot(np.hypot(*(x[:, :2] - 0.5).T) - 0.27, x[:, 2] - 0.5) < 0.17

    mesh = make()
    mesh = mesh.with_regions({"ring": torus if mesh.n_cells == 250 else square_ring})
    coil = fp.Coil(mesh, "ring", ampere_turns=3.0, axis=(0, 0.2, -1))
    J, (left, right) = coil.current_density, mesh.cell_centroids[mesh.face_cells].transpose(1, 0, 2) - 0.5
    assert abs(mesh.div @ J.dofs).max() < 1e-13
    assert not J.dofs[~np.isin(mesh.face_cells, mesh.regions["ring"]).all(axis=1)].any()
    crossings = (np.sign(right[:, 1]) - np.sign(left[:, 1])) / 2 * (left[:, 0] > 0)
    assert crossings @ J.dofs == pytest.approx(-3, rel=1e-12)
    result = fp.solve_magnetics(mesh, coils=[coil], order=order)
    assert result.B([[0.5, 0.5, 0.5]])[0, 2] < 0
    assert result.energy() == pytest.approx(1.5 * result.flux_linkage(coil), rel=2e-3)


def test_a_coil_may_have_a_hole_in_its_side_or_be_a_bar():
    mesh = fp.meshes.boxes((9, 9, 3))
    i, j, k = np.floor(mesh.cell_centroids * [9, 9, 3]).T
    ring = np.maximum(abs(i - 4), abs(j - 4)) == 3
    mesh = mesh.with_regions({"holed": ring & ~((i == 4) & (j == 1) & (k == 1)), "bar": (i == 4) & (j == 4)})
    J = fp.Coil(mesh, "holed", ampere_turns=2.0).current_density
    assert J([[0.5, 7.5 / 9, 0.5]])[0] == pytest.approx([-18, 0, 0], abs=0.2)
    for options in ({"axis": (0, 0, -1)}, {"ends": ("zmax", "zmin")}):
        bar = fp.Coil(mesh, "bar", ampere_turns=2.0, **options)
        assert bar.current_density.flux_through("zmin") == pytest.approx(2)
    with pytest.raises(fp.InputError, match="ends on a `magnetic` wall"):
        fp.solve_magnetics(mesh, coils=[bar], magnetic="zmin")


def test_a_formula_is_projected_on_request():
    def racetrack(x):
        away = np.sign(x[:, :2] - 0.5) * np.maximum(abs(x[:, :2] - 0.5) - 0.1, 0)
        return np.c_[-away[:, 1], away[:, 0], 0 * x[:, 2]] / np.linalg.norm(away, axis=1)[:, None] * 18

    mesh = fp.meshes.boxes(6).with_regions({"ring": square_ring})
    source = {"ring": racetrack}
    with pytest.raises(fp.InputError, match=r"incompatible.*project_source=True"):
        fp.solve_magnetics(mesh, current_density=source)
    result = fp.solve_magnetics(mesh, current_density=source, project_source=True)
    E = fp.solve_maxwell(mesh, alpha=1 / mu_0, beta=0, source=source, project_source=True).field
    assert result.B.error(E.curl()) < 1e-7 * result.B.norm()
    # What is removed is a gradient, and nothing else.
    coil, bump = (
        fp.Coil(mesh, "ring", ampere_turns=1),
        fp.H1(mesh).interpolate(lambda x: (x * (1 - x)).prod(1)),
    )
    spoilt = coil.current_density + fp.spaces.DerivedField(lambda g: 100 * g, bump.grad())
    result = fp.solve_magnetics(mesh, current_density=spoilt, project_source=True)
    assert result.B.error(fp.solve_magnetics(mesh, coils=[coil]).B) < 1e-7 * result.B.norm()


def test_a_curve_is_monotone_and_ends_with_the_slope_of_vacuum():
    B = np.linspace(0, 3, 3001)
    H = STEEL.reluctivity(B) * B
    assert STEEL.reluctivity(STEEL.B[1:]) * STEEL.B[1:] == pytest.approx(STEEL.H[1:])
    assert STEEL.slope(B).min() > 0 and np.diff(H).min() > 0
    assert H[-1] == pytest.approx(26_000 + 1 / mu_0)
    assert STEEL.energy_density(3.0) == pytest.approx(np.trapezoid(H, B), rel=1e-5)
    for points in ([1, 2], [5, 4]), ([1, 1], [4, 5]), ([0, 1], [3, 4]), ([-1, 0, 1], [-5, 0, 5]):
        with pytest.raises(fp.InputError, match="must be monotone"):
            fp.BHCurve(*points)
    with pytest.warns(fp.FastpolyWarning, match="B comes first"):
        fp.BHCurve(STEEL.H, STEEL.B)


@pytest.mark.parametrize(("dim", "order"), [(2, 1), (2, 2), (3, 1), (3, 2)])
@pytest.mark.parametrize("B", [0.1, 1.7, 2.5])
def test_iron_takes_the_field_of_its_curve(dim, order, B):
    # A sheet of current beside a slab sets H, whatever the slab is made of.
    mesh = fp.meshes.rectangles(4) if dim == 2 else fp.meshes.boxes((4, 2, 2))
    mesh = mesh.with_regions({"iron": lambda x: x[:, 0] < 0.5, "sheet": lambda x: x[:, 0] > 0.75})
    H, stages = STEEL.reluctivity(B) * B, []
    ends = {"ends": ("zmin", "zmax")} if dim == 3 else {}
    result = fp.solve_magnetics(
        mesh,
        coils=[fp.Coil(mesh, "sheet", ampere_turns=-H, **ends)],
        relative_permeability={"iron": STEEL, ...: 1},
        magnetic=["xmax", "ymin", "ymax"],
        order=order,
        progress=lambda *report: stages.append(report),
    )
    assert result.B.integral(on="iron")[1] == pytest.approx(B / 2, rel=1e-6)
    assert result.H([[0.3] * dim, [0.6] * dim])[:, 1] == pytest.approx(H, rel=1e-6)
    assert result.energy("iron") == pytest.approx(STEEL.energy_density(B) / 2, rel=1e-5)
    assert stages[-1] == ("Newton", result.newton_steps, result.info.residual) and result.newton_steps <= 8


@pytest.mark.parametrize(
    ("make", "order"),
    [
        (lambda: fp.meshes.hexagons(10), 1),
        (lambda: fp.meshes.voronoi(60, dim=3, lloyd=2), 1),
        (lambda: fp.meshes.voronoi(8, dim=3, lloyd=2), 2),
    ],
)
def test_newtons_method_on_general_cells(make, order):
    mesh = make().with_regions({"iron": lambda x: x[:, 0] < 0.5, "magnet": lambda x: x[:, 0] > 0.5})
    problem = {
        "remanence": {"magnet": [0.5, 1.2, 0][: mesh.dim]},
        "tangential": lambda x: x[:, 0] if mesh.dim == 2 else x[:, [1, 2, 0]],
        "order": order,
    }
    results = [
        fp.solve_magnetics(mesh, relative_permeability={"iron": iron, ...: 1.05}, **problem)
        for iron in (100, fp.BHCurve([50.0], [0.5 / mu_0]), STEEL)
    ]
    assert results[1].B.error(results[0].B) < 1e-6
    assert results[1].energy() == pytest.approx(results[0].energy(), rel=1e-6)
    assert results[2].newton_steps <= 12
    with pytest.raises(fp.ConvergenceError, match="Newton's method did not converge") as caught:
        fp.solve_magnetics(mesh, relative_permeability={"iron": STEEL, ...: 1}, max_newton_steps=2, **problem)
    assert len(caught.value.history) == 3


def test_one_pole_with_a_change_of_sign_stands_for_two():
    def motor(poles):
        mesh = fp.meshes.rectangles((8 * poles, 8), bounds=[(0, poles), (0, 1)])
        (x, y), sign = (mesh.cell_centroids % 1).T, np.where(mesh.cell_centroids[:, 0] < 1, 1.0, -1.0)
        mesh = mesh.with_regions({"rotor": y < 0.375, "yoke": y < 0.25, "stator": y > 0.75})
        result = fp.solve_magnetics(
            mesh,
            remanence=np.outer(sign * (abs(y - 0.3) < 0.05) * (x < 0.5), [0, 1.2]),
            current_density=1e6 * sign * (abs(y - 0.7) < 0.05) * (abs(x - 0.375) < 0.125),
            relative_permeability={"yoke": STEEL, "stator": STEEL, ...: 1},
            periodic=[("xmin", "xmax")],
            wavevector=[np.pi, 0] if poles == 1 else None,
        )
        return result.force("rotor") / poles

    assert motor(1) == pytest.approx(motor(2), rel=1e-6)


def test_tensors_and_complex_permeabilities():
    mesh, mu = fp.meshes.triangles(3), np.array([[5 - 1j, 2], [2, 3]])
    for given in (mu, lambda x: np.broadcast_to(mu, (len(x), 2, 2))):
        # The wall ymax is free, so it must find the H of the uniform field, which has no part along it.
        B = mu_0 * mu @ [0, 1.0]
        result = fp.solve_magnetics(
            mesh,
            frequency=50,
            relative_permeability=given,
            tangential=dict.fromkeys(["xmin", "xmax", "ymin"], lambda x, B=B: x @ [-B[1], B[0]]),
            magnetic="ymax",
        )
        assert result.H([[0.4, 0.9]])[0] == pytest.approx([0, 1], abs=1e-9)
    lossy = fp.solve_magnetics(mesh, frequency=50, relative_permeability=4 - 3j, tangential=lambda x: x[:, 1])
    assert lossy.loss() == pytest.approx(np.pi * 50 * 3 / 25 / mu_0)


@pytest.mark.parametrize("order", [1, 2])
def test_results_pickle_with_functions_as_materials(order):
    mesh = fp.meshes.boxes(6).with_regions(
        {"ring": square_ring, "plate": lambda x: abs(x[:, 2] - 0.25) < 0.05}
    )
    coil = fp.Coil(mesh, "ring", ampere_turns=1e6, turns=5)
    eddy = {"frequency": 5, "conductivity": {"plate": lambda x: 1e6 * (1 + x), ...: 0}}
    static = {"relative_permeability": {"plate": STEEL, ...: 1}, "remanence": {"plate": lambda x: x}}
    for problem in (eddy, static):
        result = fp.solve_magnetics(mesh, coils=[coil], order=order, **problem)
        stored, same_coil = pickle.loads(pickle.dumps((result, coil)))
        for name in "ABHJ":
            assert np.array_equal(getattr(stored, name).cell_means(), getattr(result, name).cell_means())
        assert np.array_equal(stored.force("plate"), result.force("plate"))
        assert (stored.loss(), stored.flux_linkage(same_coil)) == (result.loss(), result.flux_linkage(coil))
        # The coil supplies the loss, and eddy currents repel where iron attracts.
        power = 1j * np.pi * result.frequency * result.flux_linkage(coil) * coil.current
        assert result.loss() == pytest.approx(power.real, rel=1e-5)
        assert result.force("ring")[2] > 0 if result.frequency else result.force("ring")[2] < 0


def test_recovery_keeps_materials_that_have_no_name():
    mesh = fp.meshes.rectangles(6)
    mu = np.where(mesh.cell_centroids[:, 0] < 0.5, 100.0, 1.0)
    walls = {"tangential": {"xmin": 50.5, "xmax": 0}, "magnetic": ["ymin", "ymax"]}
    result = pickle.loads(pickle.dumps(fp.solve_magnetics(mesh, relative_permeability=mu, **walls)))
    assert result.B.recovered()([[0.49, 0.4], [0.51, 0.4]])[:, 1] == pytest.approx([100, 1])


def test_slips_are_named():
    names = {"ring": square_ring, "lump": lambda x: abs(x - 0.5).max(axis=1) < 0.1}
    solid = fp.meshes.boxes(6).with_regions(names | {"two": lambda x: abs(x[:, 0] - 0.5) > 0.3})
    flat = fp.meshes.rectangles(4).with_regions({"a": lambda x: x[:, 0] < 0.5, "b": lambda x: x[:, 0] > 0.5})
    wire, walls = fp.Coil(flat, "a", ampere_turns=1), list(flat.boundaries)
    bar = fp.Coil(flat, "a", ampere_turns=1, solid=True)
    copper = {"frequency": 50, "conductivity": {"a": 6e7, ...: 0}}
    for call, message in [
        (lambda: fp.Coil(solid, "lump", ampere_turns=1), "not a closed loop"),
        (lambda: fp.Coil(solid, "two", ampere_turns=1), "2 separate parts"),
        (lambda: fp.Coil(solid, "ring", ampere_turns=1, axis=(1, 0, 0)), "neither circles"),
        (lambda: fp.Coil(solid, "ring", ampere_turns=1, axis=(0, 0, 0)), "must be a direction"),
        (lambda: fp.Coil(solid, "ring", ampere_turns=1, ends=("xmin", "xmax")), "two separate boundaries"),
        (lambda: fp.Coil(solid, "ring", ampere_turns=np.nan), "one finite number"),
        (lambda: fp.Coil(flat, "a", ampere_turns=1, axis=(0, 1)), "separate part on each side"),
        (lambda: fp.solve_magnetics(solid, coils=[wire]), "another mesh"),
        (lambda: fp.solve_magnetics(flat, coils=["a"]), "takes a Coil"),
        (lambda: fp.solve_magnetics(flat, coils=[wire], magnetic=walls), "add up to 1 A"),
        (lambda: fp.solve_magnetics(flat, coils=[wire.with_ampere_turns(1j)]), "must be real"),
        (lambda: fp.solve_magnetics(flat, coils=[bar], magnetic=walls, **copper), "add up to 1"),
        (lambda: fp.solve_magnetics(flat, coils=[bar, wire], **copper), "cannot share cells"),
        (lambda: fp.solve_magnetics(flat, frequency=-1), "zero or positive"),
        (lambda: fp.solve_magnetics(flat, frequency=50, remanence=[1, 0]), "needs frequency=0"),
        (lambda: fp.solve_magnetics(flat, relative_permeability={"a": STEEL}), "must cover every cell"),
        (lambda: fp.solve_magnetics(flat, conductivity=-1), "zero or positive"),
    ]:
        with pytest.raises(fp.InputError, match=message):
            call()
    pair = fp.Coil(flat, "a", ampere_turns=1, returns="b")
    result = fp.solve_magnetics(flat, coils=[pair], magnetic=walls, relative_permeability=2, order=2)
    assert result.flux_linkage(pair) == pytest.approx(2 * mu_0 / 3)
    with pytest.warns(fp.FastpolyWarning, match="touches other magnetic material"):
        result.force("a")


def test_a_coil_feels_no_force_of_its_own_on_a_lopsided_mesh():
    lines = np.r_[-np.geomspace(30, 0.2, 9), -0.1, 0.1, np.geomspace(0.11, 30, 16)]
    mesh = fp.meshes.tensor(lines, lines).with_regions({"wire": lambda x: abs(x).max(axis=1) < 0.1})
    scale = mu_0 / (2 * np.pi * 0.1)  # the force of 1 A in the field at the wire's surface
    result = fp.solve_magnetics(mesh, coils=[fp.Coil(mesh, "wire", ampere_turns=1)], order=2)
    assert abs(result.force("wire")).max() < 1e-3 * scale


@pytest.mark.parametrize("frequency", [0, 1e-6])
def test_a_slow_current_divides_by_conductance_between_magnetic_walls(frequency):
    mesh = fp.meshes.rectangles((3, 2))
    mesh = mesh.with_regions(
        {name: mesh.cell_centroids[:, 0] // (1 / 3) == k for k, name in enumerate("abc")}
    )
    coil = fp.Coil(mesh, ["a", "b"], returns="c", ampere_turns=5, solid=True)
    sigma = {"a": 4e6, "b": 1e6, "c": 3e6}
    result = fp.solve_magnetics(
        mesh, coils=[coil], frequency=frequency, conductivity=sigma, magnetic=list(mesh.boundaries)
    )
    assert [result.J.integral(on=name) for name in "abc"] == pytest.approx([4, 1, -5], rel=1e-5)
    assert result.torque("a", about=(1, 2, 3)) == result.torque("a", about=(1, 2))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("degrees", [2, 330])
def test_an_arc_of_any_length_circles_its_axis(degrees):
    plan = polar([1, 2, 3], 1 + degrees // 15, np.radians(degrees))
    mesh = fp.meshes.extrude(plan, [-1, 0, 1, 2]).with_regions(
        {"arc": lambda x: between(1, 2)(x) & (abs(x[:, 2] - 0.5) < 0.5)}
    )
    cells = mesh.regions["arc"]
    x, J = (
        mesh.cell_centroids[cells],
        fp.Coil(mesh, "arc", ampere_turns=1).current_density.cell_means()[cells],
    )
    assert np.cross(x, J)[:, 2] / np.hypot(x[:, 0], x[:, 1]) == pytest.approx(1, abs=0.02)


def test_rounded_points_keep_a_plane_of_symmetry():
    turn, forces = np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]]), []
    grid = fp.meshes.rectangles(12)
    x, y = grid.cell_centroids.T
    regions = {"wire": (abs(x - 0.25) < 0.1) & (y < 0.2), "iron": (abs(x - 0.6) < 0.1) & (y < 0.3)}
    for digits in (15, 5):
        mesh = fp.Mesh.from_polygons((grid.points @ turn).round(digits), list(grid.cell_vertices))
        mesh = mesh.with_regions(regions).with_boundaries({"plane": lambda x: abs(x @ turn[1]) < 1e-3})
        wire = fp.Coil(mesh, "wire", ampere_turns=1000)
        result = fp.solve_magnetics(
            mesh, coils=[wire], relative_permeability={"iron": 100, ...: 1}, magnetic="plane"
        )
        forces.append([result.force(name) for name in regions])
    assert np.allclose(*forces, rtol=1e-3, atol=0)


def test_a_formula_whose_currents_cancel_is_taken_between_magnetic_walls():
    mesh = fp.meshes.triangles(24)
    result = fp.solve_magnetics(
        mesh,
        current_density=lambda x: np.exp(12 * x[:, 0]) - np.expm1(12) / 12,
        magnetic=list(mesh.boundaries),
    )
    assert result.H.integral()[1] == pytest.approx(np.expm1(12) * (1 / 144 - 1 / 24) - 1 / 12, rel=0.01)
