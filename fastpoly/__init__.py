"""Conforming H(curl) and H(div) finite elements on any polygonal or polyhedral mesh.

The names listed here are the public interface. Each is imported on first use, so that start-up is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fastpoly._version_1 import serve_old_paths

if TYPE_CHECKING:
    from fastpoly import forms as forms
    from fastpoly import meshes as meshes
    from fastpoly._core import ConvergenceError as ConvergenceError
    from fastpoly._core import FastpolyError as FastpolyError
    from fastpoly._core import FastpolyWarning as FastpolyWarning
    from fastpoly._core import InputError as InputError
    from fastpoly._core import MeshError as MeshError
    from fastpoly._core import MissingDependencyError as MissingDependencyError
    from fastpoly._core import OutputError as OutputError
    from fastpoly._core import get_num_threads as get_num_threads
    from fastpoly._core import set_num_threads as set_num_threads
    from fastpoly.forms import bilinear_form as bilinear_form
    from fastpoly.forms import dot as dot
    from fastpoly.forms import functional as functional
    from fastpoly.forms import linear_form as linear_form
    from fastpoly.io import read_mesh as read_mesh
    from fastpoly.io import to_pyvista as to_pyvista
    from fastpoly.io import write_vtu as write_vtu
    from fastpoly.mesh import Mesh as Mesh
    from fastpoly.mesh import Ragged as Ragged
    from fastpoly.plotting import plot as plot
    from fastpoly.problems import BHCurve as BHCurve
    from fastpoly.problems import Coil as Coil
    from fastpoly.problems import DarcySolver as DarcySolver
    from fastpoly.problems import Well as Well
    from fastpoly.problems import adapt as adapt
    from fastpoly.problems import maxwell_eigenmodes as maxwell_eigenmodes
    from fastpoly.problems import solve_darcy as solve_darcy
    from fastpoly.problems import solve_grad_div as solve_grad_div
    from fastpoly.problems import solve_magnetics as solve_magnetics
    from fastpoly.problems import solve_maxwell as solve_maxwell
    from fastpoly.problems import solve_poisson as solve_poisson
    from fastpoly.solvers import Solver as Solver
    from fastpoly.solvers import solve as solve
    from fastpoly.spaces import H1 as H1
    from fastpoly.spaces import L2 as L2
    from fastpoly.spaces import Element as Element
    from fastpoly.spaces import Field as Field
    from fastpoly.spaces import HCurl as HCurl
    from fastpoly.spaces import HDiv as HDiv

__version__ = "0.2.0"

_NAMES = {
    "_core": (
        "ConvergenceError",
        "FastpolyError",
        "FastpolyWarning",
        "InputError",
        "MeshError",
        "MissingDependencyError",
        "OutputError",
        "get_num_threads",
        "set_num_threads",
    ),
    "mesh": ("Mesh", "Ragged"),
    "spaces": ("Element", "Field", "H1", "HCurl", "HDiv", "L2"),
    "forms": ("bilinear_form", "dot", "functional", "linear_form"),
    "solvers": ("Solver", "solve"),
    "problems": (
        "BHCurve",
        "Coil",
        "DarcySolver",
        "Well",
        "adapt",
        "maxwell_eigenmodes",
        "solve_darcy",
        "solve_grad_div",
        "solve_magnetics",
        "solve_maxwell",
        "solve_poisson",
    ),
    "io": ("read_mesh", "to_pyvista", "write_vtu"),
    "plotting": ("plot",),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}

__all__ = sorted([*_HOMES, "forms", "meshes"])


def __getattr__(name: str) -> Any:
    if name in ("forms", "meshes", "distributed"):
        return importlib.import_module(f"fastpoly.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'fastpoly' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"fastpoly.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


serve_old_paths(__name__)
