"""Which preconditioner a space gets. A new kind of space registers its own with `preconditioner_for`."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fastpoly._arrays import Array
from fastpoly._linalg import (
    Operator,
    Preconditioner,
    aggregation_multigrid,
    make_level,
    multigrid,
    nodal_graph,
)
from fastpoly.solvers._anisotropy import policy_for_cells, policy_for_rows
from fastpoly.solvers._auxiliary_space import ads, ams, nodal_subspaces
from fastpoly.solvers._constraints import Constraints
from fastpoly.solvers._context import SpaceContext
from fastpoly.solvers._junctions import junction_rows, with_exact_junctions
from fastpoly.solvers._nodal_maps import NodalMaps
from fastpoly.spaces import H1, HCurl, HDiv


class PreconditionerFactory(NamedTuple):
    """Passed as `preconditioner=`, it is called only if the solver decides to iterate."""

    #: Takes the matrix of the free unknowns, Hermitian or complex symmetric, and each row's number among all.
    build: Callable[[Operator, Array], Preconditioner]


@singledispatch
def preconditioner_for(
    space: Any, context: SpaceContext, operator: Operator, constraints: Constraints
) -> Preconditioner:
    """Set up the preconditioner that suits the space, for the Hermitian matrix of its free DOFs.

    Raises:
        IndefiniteError: The matrix is clearly not positive semidefinite.
    """
    return multigrid(operator, policy_for_rows(operator))


def first_order_preconditioner(
    context: SpaceContext, operator: Operator, constraints: Constraints
) -> Preconditioner:
    """Dispatch on the context's space."""
    return preconditioner_for(context.space, context, operator, constraints)


def _for_vectors(
    space: H1, context: SpaceContext, operator: Operator, constraints: Constraints
) -> Preconditioner:
    """Multigrid whose coarse spaces hold the rigid motions."""
    nodes, components = np.divmod(constraints.free, space.components)
    motions = space.rigid_motions()[constraints.free]
    if (wave := context.bloch_wave(nodes)) is not None:
        motions = motions * wave[:, None]
    graph = nodal_graph(operator, nodes, components)
    return aggregation_multigrid(operator, graph, nodes, motions, policy_for_cells(space.mesh))


@preconditioner_for.register
def _for_h1(space: H1, context: SpaceContext, operator: Operator, constraints: Constraints) -> Preconditioner:
    if space.components > 1:
        return _for_vectors(space, context, operator, constraints)
    wave, policy = context.bloch_wave(constraints.free), policy_for_rows(operator)
    if wave is None:
        return multigrid(operator, policy)
    # Multigrid interpolates constants exactly, so it works on the envelope u / wave.
    numbers = np.arange(len(wave) + 1, dtype=operator.matrix.indices.dtype)
    identity = csr_array((numbers[:-1], numbers[:-1], numbers))
    return make_level(
        operator,
        [nodal_subspaces(operator, NodalMaps(identity, {"envelope": wave}, constraints.free), policy)],
        policy,
    )


def _ams_with_junctions(
    context: SpaceContext, operator: Operator, constraints: Constraints
) -> Preconditioner:
    rows = junction_rows(operator, "edges", policy_for_cells(context.space.mesh))
    return with_exact_junctions(ams(context, operator, constraints), operator, "edges", rows)


@preconditioner_for.register
def _for_hcurl(
    space: HCurl, context: SpaceContext, operator: Operator, constraints: Constraints
) -> Preconditioner:
    return _ams_with_junctions(context, operator, constraints)


@preconditioner_for.register
def _for_hdiv(
    space: HDiv, context: SpaceContext, operator: Operator, constraints: Constraints
) -> Preconditioner:
    return (ads if space.mesh.dim == 3 else _ams_with_junctions)(context, operator, constraints)
