"""The options that commands share, and the table of each problem's own."""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import click

from fastpoly._core import set_num_threads

Decorator = Callable[[Any], Any]


def stacked(*decorators: Decorator) -> Decorator:
    """Return one decorator that applies all of these, in the order in which help should list them."""

    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _set_threads(_context: click.Context, _option: click.Parameter, count: int | None) -> None:
    if count is not None:
        set_num_threads(count)


exaggerate_option = click.option(
    "--exaggerate",
    type=float,
    default=1.0,
    metavar="FACTOR",
    help="Stretch the picture's vertical axis. A negative factor also turns it, for depths.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
threads_option = click.option(
    "--threads",
    type=click.IntRange(1, 4096),
    metavar="N",
    callback=_set_threads,
    expose_value=False,
    help="Number of threads. Default: every core.",
)
mesh_options = stacked(
    click.argument("mesh"),
    click.option(
        "--boundary",
        multiple=True,
        metavar="NAME=TEST",
        help="Name the boundary faces whose centroids pass a test, as in 'inlet=x<1e-9'.",
    ),
    click.option("--region", multiple=True, metavar="NAME=TEST", help="Name cells likewise: 'clay=y>0.5'."),
    click.option(
        "--merge-points",
        metavar="[DISTANCE]",
        help="Merge coincident points of a file, or those within a distance.",
    ),
    click.option(
        "--split-warped",
        metavar="WARP|none",
        help="Split faces of a file that are warped by more than this. 'none' keeps them whole.",
    ),
    click.option("--time", metavar="TIME", help="Which mesh of an OpenFOAM case. Default: the latest."),
    threads_option,
)


class Kind(enum.Enum):
    """How an argument is written. The values are what help shows."""

    CELLS = "[REGION=]VALUE"
    BOUNDARY = "[BOUNDARY=]VALUE"
    PAIR = "[BOUNDARY=]C,G"
    NAMES = "BOUNDARY"


class Argument(NamedTuple):
    """An argument of a problem's Python function, and the option of that name."""

    name: str
    kind: Kind
    help: str
    vector: bool = False  # it cannot be a scalar
    required: bool = False


class Problem(NamedTuple):
    """A `solve` command."""

    function: str  # its name in fastpoly
    fields: tuple[str, ...]  # attributes of its result; --exact is compared with the first
    load_space: str | None  # the space in which `load` is assembled
    help: str
    examples: tuple[str, ...]
    arguments: tuple[Argument, ...]


PROBLEMS = {
    "darcy": Problem(
        "solve_darcy",
        ("pressure", "flux"),
        "L2",
        "Flow in a porous medium: q = -K (grad p - g), s p + div q = f.\n\nFaces not named are closed.",
        (
            "hexagons:64 --pressure xmin=1 --pressure xmax=0 --plot flow.png",
            "triangles:32 --source '2*pi**2*sin(pi*x)*sin(pi*y)' --pressure 0 --exact 'sin(pi*x)*sin(pi*y)'",
            "boxes:8 --region 'clay=z<0.5' --region 'sand=z>0.5' --permeability clay=1e-4 "
            "--permeability 'sand=[1,1,0.1]' --flux xmin=-1 --pressure xmax=0 -o flow.vtu",
            "hexagons:32 --well '[0.2,0.2],radius=1e-3,pressure=1' --well '[0.8,0.8],radius=1e-3,rate=-1'",
        ),
        (
            Argument("permeability", Kind.CELLS, "K, the permeability over the viscosity. Default: 1."),
            Argument("source", Kind.CELLS, "f, per unit volume."),
            Argument("pressure", Kind.BOUNDARY, "The pressure on a boundary."),
            Argument("flux", Kind.BOUNDARY, "The outward q.n on a boundary, or the vector q."),
            Argument("gravity", Kind.CELLS, "g, the density times the acceleration.", vector=True),
            Argument("storage", Kind.CELLS, "s."),
            Argument(
                "resistance",
                Kind.BOUNDARY,
                "r: the pressure drops by r q.n across these faces; inf seals them.",
            ),
        ),
    ),
    "poisson": Problem(
        "solve_poisson",
        ("field",),
        "H1",
        "Diffusion: -div(K grad u) = f.\n\nFaces not named are insulated.",
        (
            "voronoi:1000 --source 1 --dirichlet 0 -o u.vtu",
            "rectangles:32 --conductivity '[[2,1],[1,2]]' --dirichlet xmin=y --robin 'xmax=(10,0)'",
        ),
        (
            Argument("conductivity", Kind.CELLS, "K. Default: 1."),
            Argument("source", Kind.CELLS, "f, per unit volume."),
            Argument("dirichlet", Kind.BOUNDARY, "u on a boundary."),
            Argument("neumann", Kind.BOUNDARY, "K grad u . n on a boundary."),
            Argument("robin", Kind.PAIR, "(c,g) in K grad u . n + c u = g. A lone c has g = 0."),
        ),
    ),
    "maxwell": Problem(
        "solve_maxwell",
        ("field",),
        "HCurl",
        "Electromagnetic fields: curl(alpha curl E - M) + beta E = f.\n\nFaces not named are perfect "
        "conductors. With time dependence exp(i w t), alpha = 1/mu, beta = i w sigma - w^2 eps, f = -i w J.",
        (
            "tetrahedra:8 --beta 1 --source '[0,0,sin(pi*x)*sin(pi*y)]' -o field.vtu",
            "rectangles:64 --beta -100 --tangential 'xmin=[0,1]' --impedance xmax=10j "
            "--exact '[0,exp(-10j*x)]'",
        ),
        (
            Argument("alpha", Kind.CELLS, "Default: 1."),
            Argument("beta", Kind.CELLS, "It may be zero, negative or complex.", required=True),
            Argument("source", Kind.CELLS, "f, per unit volume.", vector=True),
            Argument("magnetization", Kind.CELLS, "M, a scalar in 2D."),
            Argument("tangential", Kind.BOUNDARY, "A vector whose tangential part E takes.", vector=True),
            Argument("magnetic", Kind.NAMES, "A magnetic wall."),
            Argument(
                "impedance",
                Kind.PAIR,
                "(c,g) in (alpha curl E - M) x n + c E_t = g. A lone c has g = 0.",
                vector=True,
            ),
        ),
    ),
    "magnetics": Problem(
        "solve_magnetics",
        ("B", "H", "J", "A"),
        None,
        "Coils, iron, magnets and eddy currents, in SI units: prints energies, losses, forces and "
        "inductances.\n\nRegions not named are air. No flux crosses faces not named. In 2D, currents and the "
        "potential A point along z.",
        (
            "rectangles:32 --region 'wire=abs(x-0.25)<0.1 and abs(y-0.5)<0.1' --coil wire=1000 "
            "--region 'iron=abs(x-0.6)<0.1 and abs(y-0.5)<0.3' --relative-permeability iron=500 --plot B.png",
        ),
        (
            Argument("relative_permeability", Kind.CELLS, "Default: 1."),
            Argument("conductivity", Kind.CELLS, "In S/m. Default: 0."),
            Argument("remanence", Kind.CELLS, "The B of a permanent magnet at H = 0.", vector=True),
            Argument("current_density", Kind.CELLS, "A given J, beside the coils'.", vector=True),
            Argument("tangential", Kind.BOUNDARY, "A vector whose tangential part A takes.", vector=True),
            Argument("magnetic", Kind.NAMES, "A wall that the field meets at a right angle."),
            Argument("impedance", Kind.PAIR, "(c,g) in H x n + c A_t = g. A lone c has g = 0.", vector=True),
        ),
    ),
    "grad-div": Problem(
        "solve_grad_div",
        ("field",),
        "HDiv",
        "Vector diffusion: -grad(alpha div q) + beta q = f.\n\nFaces not named have q.n = 0.",
        ("hexagons:32 --beta 1 --source '[y,x*y]' --natural xmax -o field.vtu",),
        (
            Argument("alpha", Kind.CELLS, "Default: 1."),
            Argument("beta", Kind.CELLS, "A scalar or a tensor.", required=True),
            Argument("source", Kind.CELLS, "f, per unit volume.", vector=True),
            Argument("normal", Kind.BOUNDARY, "A vector whose normal part q takes.", vector=True),
            Argument("natural", Kind.NAMES, "A boundary where div q = 0."),
        ),
    ),
    "eigenmodes": Problem(
        "maxwell_eigenmodes",
        ("modes",),
        None,
        "Resonances: curl(curl E / mu) = lambda eps E.\n\nFaces not named are perfect conductors.",
        (
            "hexagons:32 --count 8 -o modes.vtu",
            "rectangles:32 --permittivity 'where(x<0.5,9,1)' --periodic xmin,xmax --wavevector '[1,0]'",
        ),
        (
            Argument("permittivity", Kind.CELLS, "eps. Default: 1."),
            Argument("permeability", Kind.CELLS, "mu. Default: 1."),
            Argument("magnetic", Kind.NAMES, "A magnetic wall."),
        ),
    ),
}

_SOURCE_OPTIONS = (
    click.option("--load", metavar="FILE", help="An assembled source: a file with a value for each unknown."),
    click.option(
        "--point-load",
        multiple=True,
        metavar="POINT=STRENGTH",
        help="A point source or a dipole, as in '[0.5,0.5]=1'.",
    ),
    click.option("--exact", metavar="VALUE", help="The exact solution: report the L2 error against it."),
)
_LINE_LOAD = click.option(
    "--line-load",
    multiple=True,
    metavar="POINTS[=CURRENT]",
    help="A wire along a polyline, as in '[[0.2,0.5],[0.8,0.5]]=2'.",
)
_WELL = click.option(
    "--well",
    "wells",
    multiple=True,
    metavar="[NAME=]PATH,SETTINGS",
    help="A well, with radius=, pressure= or rate=, and any skin=, as in "
    "'P1=[500,500],radius=0.1,rate=-1e-3'. In 3D, [x,y] is vertical, and [[x,y,z],...] is a path.",
)
_PROJECT_SOURCE = click.option(
    "--project-source",
    is_flag=True,
    help="Remove the part of a current that is not divergence-free, and do not refuse it.",
)
_MAGNETIC_OPTIONS = (
    click.option(
        "--coil",
        "coils",
        multiple=True,
        metavar="REGION=AMPERE_TURNS[,SETTINGS]",
        help="A winding, with any axis=[x,y,z], turns=N and ends=IN:OUT; in 2D, returns=REGION and solid.",
    ),
    click.option("--frequency", default="0", metavar="HZ", help="Default: 0, a static field."),
    click.option(
        "--bh-curve", multiple=True, metavar="REGION=FILE", help="Iron: a table of B in T and H in A/m."
    ),
    click.option(
        "--body", "bodies", multiple=True, metavar="A,B", help="Also report these regions as one body."
    ),
    click.option("--about", metavar="POINT", help="The pivot of the torques. Default: the origin."),
    click.option("--max-newton-steps", type=click.IntRange(1), metavar="N", help="Default: 50."),
    _PROJECT_SOURCE,
)
_EIGEN_OPTIONS = (
    click.option(
        "--count", type=click.IntRange(1), default=6, metavar="N", help="How many modes. Default: 6."
    ),
    click.option("--target", metavar="LAMBDA", help="Find the eigenvalues nearest this, not the lowest."),
)
_ERROR_OPTIONS = (
    click.option(
        "--estimate", is_flag=True, help="Estimate the error, and write it by cell as error_indicator."
    ),
    click.option(
        "--adapt",
        type=click.FloatRange(0, min_open=True),
        metavar="ERROR",
        help="Refine the mesh until the relative estimate is at most this, such as 0.01.",
    ),
    click.option(
        "--max-cells", type=click.IntRange(1), metavar="N", help="The limit of --adapt. Default: 1000000."
    ),
)
_SOLVER_OPTIONS = (
    click.option("--periodic", multiple=True, metavar="A,B", help="Two boundaries to join."),
    click.option("--wavevector", metavar="VECTOR", help="k in u(x + L) = exp(-i k.L) u(x)."),
    click.option(
        "--coordinates",
        type=click.Choice(["auto", "wachspress", "mean_value", "piecewise_quadratic", "piecewise_linear"]),
        help="The barycentric coordinates from which the elements are built.",
    ),
    click.option("--order", type=click.IntRange(1, 2), metavar="1|2", help="The order of the elements."),
    click.option("--method", type=click.Choice(["auto", "amg", "direct"]), help="The linear solver."),
    click.option("--rtol", type=float, metavar="NUMBER", help="The relative residual to reach."),
    click.option(
        "--maxiter", type=click.IntRange(1), metavar="N", help="Give up after this many iterations."
    ),
    click.option("--progress/--no-progress", default=True, help="Show iterations on stderr. Default: on."),
    click.option("-o", "--output", metavar="OUT.vtu", help="Write the mesh and the solution."),
    click.option("--plot", metavar="OUT.png", help="Draw the solution."),
    exaggerate_option,
)


def option_of(name: str) -> str:
    """Return the option for a Python argument."""
    return f"--{name.replace('_', '-')}"


def problem_options(problem: Problem) -> Decorator:
    """Return the decorator that gives a `solve` command all of its options."""
    own = [
        click.option(option_of(name), multiple=True, required=required, metavar=kind.value, help=text)
        for name, kind, text, _, required in problem.arguments
    ]
    if problem.load_space == "HCurl":
        own += [_LINE_LOAD, _PROJECT_SOURCE]
    if problem.function == "solve_darcy":
        own.append(_WELL)
    if problem.function == "solve_magnetics":
        own.extend(_MAGNETIC_OPTIONS)
    else:
        own.extend(_SOURCE_OPTIONS if problem.load_space else _EIGEN_OPTIONS)
        own.extend(_ERROR_OPTIONS)
    return stacked(*own, *_SOLVER_OPTIONS, json_option, mesh_options)
