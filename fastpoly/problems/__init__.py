"""Whole problems, from coefficients and boundary conditions to fields."""

from fastpoly._version_1 import serve_old_paths
from fastpoly.problems._adapt import AdaptResult, AdaptStep, adapt
from fastpoly.problems._conditions import Conditions as Conditions
from fastpoly.problems._conditions import FaceValue as FaceValue
from fastpoly.problems._conservation import SpanningForest as SpanningForest
from fastpoly.problems._darcy.condense import CondensedCells as CondensedCells
from fastpoly.problems._darcy.face_system import connected_parts as connected_parts
from fastpoly.problems._darcy.hybrid import HybridSolver as HybridSolver
from fastpoly.problems._darcy.levels import PressureLevels as PressureLevels
from fastpoly.problems._darcy.second_order_hybrid import SecondOrderHybrid as SecondOrderHybrid
from fastpoly.problems._darcy.solver import DarcySolver, solve_darcy
from fastpoly.problems._darcy.solver import problem_of as problem_of
from fastpoly.problems._darcy.wells import Well
from fastpoly.problems._grad_div import read_grad_div as read_grad_div
from fastpoly.problems._grad_div import solve_grad_div
from fastpoly.problems._magnetics.bh_curve import BHCurve
from fastpoly.problems._magnetics.coil import Coil
from fastpoly.problems._magnetics.problem import solve_magnetics
from fastpoly.problems._magnetics.result import MagneticsResult
from fastpoly.problems._magnetics.result import pivot as pivot
from fastpoly.problems._materials import vanishing_cells as vanishing_cells
from fastpoly.problems._maxwell.driven import read_maxwell as read_maxwell
from fastpoly.problems._maxwell.driven import solve_maxwell
from fastpoly.problems._maxwell.eigenmodes import maxwell_eigenmodes
from fastpoly.problems._poisson import solve_poisson
from fastpoly.problems._results import DarcyResult, EigenmodeResult, ErrorEstimate, FieldResult, WellResult
from fastpoly.problems._vector_problem import VectorProblem as VectorProblem

__all__ = [
    "AdaptResult",
    "AdaptStep",
    "BHCurve",
    "Coil",
    "DarcyResult",
    "DarcySolver",
    "EigenmodeResult",
    "ErrorEstimate",
    "FieldResult",
    "MagneticsResult",
    "Well",
    "WellResult",
    "adapt",
    "maxwell_eigenmodes",
    "solve_darcy",
    "solve_grad_div",
    "solve_magnetics",
    "solve_maxwell",
    "solve_poisson",
]

serve_old_paths(__name__)
