"""Integrators, and the one assembler that adds up what they yield."""

from fastpoly._assembly.assembler import Assembler as Assembler
from fastpoly._assembly.assembler import LocalArrays as LocalArrays
from fastpoly._assembly.basis import Basis as Basis
from fastpoly._assembly.basis import as_order as as_order
from fastpoly._assembly.basis import basis_of as basis_of
from fastpoly._assembly.cell_values import CellValues as CellValues
from fastpoly._assembly.cell_values import joined as joined
from fastpoly._assembly.cell_values import own_dofs as own_dofs
from fastpoly._assembly.cell_values import slices as slices
from fastpoly._assembly.energies import CellEnergies as CellEnergies
from fastpoly._assembly.face_values import BOUNDARY_DEGREE as BOUNDARY_DEGREE
from fastpoly._assembly.face_values import FaceValues as FaceValues
from fastpoly._assembly.face_values import PolygonTraces as PolygonTraces
from fastpoly._assembly.face_values import SideTraces as SideTraces
from fastpoly._assembly.integrators import StiffnessAndMass as StiffnessAndMass
from fastpoly._assembly.integrators import Tabulated as Tabulated
from fastpoly._assembly.integrators import run_length as run_length
from fastpoly._assembly.products import local_loads as local_loads
from fastpoly._assembly.products import local_products as local_products
from fastpoly._assembly.schedule import Schedule as Schedule
from fastpoly._assembly.schedule import rows_by_group as rows_by_group
from fastpoly._assembly.second_order_traces import SecondOrderTraces as SecondOrderTraces
