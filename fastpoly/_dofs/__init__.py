"""The global numbering of degrees of freedom (DOFs), and the relations that periodicity puts between them."""

from fastpoly._dofs.dofmap import NO_SIGNS as NO_SIGNS
from fastpoly._dofs.dofmap import DofMap as DofMap
from fastpoly._dofs.periodic import periodic_matrix as periodic_matrix
